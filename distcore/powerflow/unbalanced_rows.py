"""From the engine's arrays, by node and conductor, to the rows of a case's tables."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from distcore.arrays import Array
from distcore.network.model import BASE_KVA, Network
from distcore.opendss.conductors import Conductors
from distcore.opendss.editing import CaseModel
from distcore.opendss.flows import Solutions, Wiring
from distcore.opendss.model import Element
from distcore.opendss.wires import unchecked_transformers
from distcore.powerflow.unbalanced_flow import ByRow

_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 0], [1, 2], [2, 1]]))


class Grouping:
    """Reduces the last axis of an array by a key. Items with the key -1 are left out."""

    def __init__(self, keys: Array, count: int) -> None:
        self._order = np.argsort(keys, kind="stable")[(keys < 0).sum() :]
        self._keys, self._starts = np.unique(keys[self._order], return_index=True)
        self._count = count

    def __call__(self, operation: np.ufunc, values: Array, empty: float = 0) -> Array:
        reduced = np.full((*values.shape[:-1], self._count), empty, values.dtype)
        if len(self._order):
            reduced[..., self._keys] = operation.reduceat(values[..., self._order], self._starts, axis=-1)
        return reduced


def _delta_windings(element: Element, codes: dict[str, Element]) -> set[int]:
    winding, connections = 0, dict[int, str]()
    code = codes.get(f"xfmrcode.{element.get('xfmrcode').lower()}")
    for name, value in (*(code.properties if code else ()), *element.properties):
        if name == "wdg":
            winding = int(float(value)) - 1
        elif name in ("conn", "conns"):
            connections |= enumerate(value.lower().split(), winding if name == "conn" else 0)
    return {winding for winding, connection in connections.items() if connection.startswith(("d", "ll"))}


class Rows:
    """Which nodes, conductors and elements each row of the tables stands for. The network is unfolded."""

    def __init__(self, made: CaseModel, wiring: Wiring, network: Network) -> None:
        model, bus_count, line_count = made.model, len(network.bus_ids), len(network.line_ids)
        units = model.of_kind("transformer", "autotrans")
        self.conductors = wires = Conductors(
            wiring, ((unit.label, winding) for unit in units for winding in _delta_windings(unit, model.by_label))
        )
        own = {name: bus for bus, name in made.bus_names.items()}
        homes = [own.get(name) or model.folded.get(name) for name in wires.bus_names]
        self.node_row = np.where(wires.is_phase, network.bus_ids.get_indexer(homes)[wires.bus], -1)
        place = {name: index for index, name in enumerate(wires.bus_names)}
        self.own_bus = np.array([place.get(made.bus_names[bus], 0) for bus in network.bus_ids])
        self.own_nodes = wires.phase_node[self.own_bus]  # by bus and phase
        self.node_places = np.array([self._place(node, own) for node in range(len(wiring.nodes))], object)
        self.base_v = np.nan_to_num(wiring.base_v, nan=1) * np.where(wires.against, np.sqrt(3), 1)
        self._by_bus = Grouping(self.node_row, bus_count)

        def rows_of(labels: list[str], ids: list[str], *tables: str) -> Array:
            places, rows = (
                {name: index for index, name in enumerate(ids)},
                (model.by_label[each].row for each in labels),
            )
            return np.array([places.get(row[1], -1) if row and row[0] in tables else -1 for row in rows], int)

        branch_line = rows_of([each.label for each in wiring.branches], network.line_ids, "lines", "transformers")
        line = np.repeat(branch_line, [each.nodes.size for each in wiring.branches]).astype(int)
        bus, phase = wires.bus[wires.node], wires.number[wires.node] - 1
        start, end = (np.append(self.own_bus[ends], -1) for ends in network.graph.ends)
        self._by_line = Grouping(line, line_count)
        self._at_start = Grouping(np.where(bus == start[line], line, -1), line_count)
        is_winding = np.append(network.is_transformer, False)[line]
        for third in np.setdiff1d(np.flatnonzero(network.is_transformer), line):  # a third winding has a row of its own
            line = np.where(is_winding & (start[line] == start[third]) & (bus == end[third]), third, line)
        at_to = bus == end[line]
        is_rated = (line >= 0) & wires.is_phase[wires.node] & (at_to | ~is_winding)
        # The units of a bank may share a conductor, so the currents at each end are added up first.
        self.end_of = np.where(is_rated, (3 * line + phase) * 2 + at_to, -1)  # by conductor
        self._by_end = Grouping(self.end_of, 6 * line_count)
        self.rating_share = self._rating_shares(wiring, network)
        labels = [each.label for each in wiring.injections]
        self.load_bus, self.unit = (
            rows_of(labels, network.bus_ids, "buses"),
            rows_of(labels, network.unit_ids, "generators"),
        )
        self.load_count = sum(label.startswith("load.") for label in labels)
        self.source = rows_of(
            [each.label for each in wiring.sources], network.bus_ids[network.source_bus], "substations"
        )
        self._by_source = Grouping(self.source, len(network.source_bus))
        self._injection_nodes = np.concatenate([np.zeros(0, int), *(each.nodes[0] for each in wiring.injections)])
        self._injection = np.repeat(np.arange(len(labels)), [each.nodes.shape[1] for each in wiring.injections]).astype(
            int
        )
        self._is_between = np.array([each.phases == 1 for each in wiring.injections], bool)
        self._base_a = network.base_a
        unchecked = {unit.label for unit in unchecked_transformers(model)}
        self._unchecked = [each for each in wiring.branches if each.label in unchecked and each.normal_a > 0]
        primaries = [np.resize(wires.places[each.label][0, : each.phases], 3) for each in self._unchecked]
        self._primaries = np.array(primaries, int).reshape(-1, 3)

    def winding_loading(self, current: Array) -> dict[str, float]:
        """Of the primaries of the `unchecked_transformers`, as a share of their normal ratings."""
        pairs = zip(self._unchecked, np.abs(current[self._primaries]).max(axis=1).tolist(), strict=True)
        return {unit.label.partition(".")[2]: amperes / unit.normal_a for unit, amperes in pairs}

    def _rating_shares(self, wiring: Wiring, network: Network) -> Array:
        """By line and phase: what it may carry, over the current that the row's rating gives with equal phases.

        That is 1, unless the row stands for single-phase lines or transformers that differ, or lie between two phases.
        """
        wires, banks = self.conductors, defaultdict(list)
        for unit in (unit for unit in wiring.branches if unit.rating):
            ends = self.end_of[wires.places[unit.label]]
            if ends.max() >= 0 and network.is_transformer[ends.max() // 6] == unit.label.startswith("transformer."):
                banks[ends.max() // 6].append((unit, ends))
        shares = np.ones((len(network.line_ids), 3))
        for line, units in banks.items():
            if not network.is_transformer[line]:  # the row has the lowest rating
                for unit, ends in units:
                    shares[line, ends[ends >= 0] // 2 % 3] = unit.rating / min(each.rating for each, _ in units)
                continue
            phase_count = len({node for unit, _ in units for node in unit.nodes[0] if wires.is_phase[node]})
            phase_kva, coils = sum(unit.rating for unit, _ in units) / phase_count, defaultdict(list)
            for unit, ends in units:
                windings = [winding[winding >= 0] // 2 % 3 for winding in ends if winding.max() >= 0]
                for phases in windings:
                    for phase in phases:
                        coils[phase].append(unit.rating / phase_kva / len(windings) / np.sqrt(2 * len(phases) - 1))
            shares[line] = np.inf  # for the jumper of an open-delta regulator
            for phase, own in coils.items():
                shares[line, phase] = sum(own) * (np.sqrt(3) / 2 if len(own) > 1 else 1)
        return shares

    def _place(self, node: int, own: dict[str, str]) -> str:
        wires = self.conductors
        if not wires.is_phase[node]:
            return ""
        letters = ["ABC"[wires.number[each] - 1] for each in (node, wires.against[node]) if each]
        words = (
            f"leg {wires.number[node]}"
            if wires.is_leg[node]
            else f"phase{'s' * (len(letters) - 1)} {'-'.join(letters)}"
        )
        return words if (name := wires.bus_names[wires.bus[node]]) in own else f"secondary {name}, {words}"

    def fed_share(self, live: Array) -> Array:
        """By injection: the share of its phases that have supply. One between two phases needs both."""
        nodes, count = self._injection_nodes, len(self._is_between)
        fed, phases = (np.bincount(self._injection, marks[nodes], count) for marks in (live, self.conductors.is_phase))
        share = fed / phases.clip(min=1)
        return np.where(self._is_between, np.floor(share), share)

    def node_voltages(self, solutions: Solutions, live: Array) -> Array:
        """In per unit. NaN except on live phases."""
        against, voltage = self.conductors.against, solutions.voltage
        return np.where(live & (live[against] | (against == 0)), (voltage - voltage[:, against]) / self.base_v, np.nan)

    def by_row(self, solutions: Solutions, live: Array, generated: Array, unserved: Array) -> ByRow:
        """With a first axis by operating point."""
        voltage, current = self.node_voltages(solutions, live), solutions.current
        power = solutions.voltage[:, self.conductors.node] * current.conj() / (1000 * BASE_KVA)
        amperes = np.abs(self._by_end(np.add, current, np.nan)).reshape(len(current), -1, 3, 2)
        amperes = np.fmax(amperes[..., 0], amperes[..., 1])
        rated = amperes / self.rating_share
        magnitude, phase_voltage = np.abs(voltage), voltage[:, self.own_nodes]
        sequences = np.abs(phase_voltage @ _SEQUENCES)
        losses = solutions.losses_kw / BASE_KVA
        return ByRow(
            losses=losses,
            supplied=self._by_source(np.add, solutions.supplied) / BASE_KVA,
            generated=generated,
            served=solutions.supplied.real.sum(axis=1) / BASE_KVA + generated.real.sum(axis=1) - losses,
            unserved=unserved,
            phase_voltage=phase_voltage,
            lowest=np.nan_to_num(self._by_bus(np.fmin, magnitude)),
            highest=np.nan_to_num(self._by_bus(np.fmax, magnitude)),
            unbalance=sequences.min(axis=-1) / sequences.max(axis=-1),  # whichever way the phases turn
            phase_current_a=amperes,
            rated_current_a=rated,
            end_current=np.nan_to_num(np.fmax.reduce(rated, axis=-1)) / self._base_a,
            entering=self._at_start(np.add, power),
            line_losses=self._by_line(np.add, power.real),
        )
