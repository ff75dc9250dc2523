"""The unbalanced power flow of a three-phase case, which OpenDSS solves.

    solver = solver_of(case)
    flow = solver.try_flow(network, closed)

The network is the case's own, or one made from it with other demand, outputs, source voltages, limits or added
generators. The result is a `Flow`, so `limits.margins`, `limits.violations` and `PowerFlow` take it as it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import PHASES, bus_phases
from distcore.errors import VoltageCollapseError
from distcore.kernels.graph import Forest, grow_forest
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network
from distcore.network.phases import phases_of
from distcore.network.year import Year, year_of
from distcore.opendss.editing import case_model, own_shape
from distcore.opendss.engine import ask
from distcore.opendss.flows import FAILED, HUNTING, Describe, Solutions, Solve, Wired
from distcore.opendss.from_tables import connection, generator
from distcore.opendss.language import is_yes
from distcore.opendss.model import Element, Model
from distcore.powerflow import control_states as states
from distcore.powerflow.flow import Circuit
from distcore.powerflow.unbalanced_flow import ByRow, UnbalancedFlow
from distcore.powerflow.unbalanced_rows import Rows

_COLLAPSED_PU = 0.4  # the engine still converges below this, but only because it turns the loads into impedances


class State(NamedTuple):
    """A switch state, as the solver needs it."""

    closed: Array
    forest: Forest
    opened: frozenset[Any]
    live: Array  # by node
    reversed: frozenset[str]  # the labels of the controls that watch the side which feeds their regulator
    locked: frozenset[str]  # those of them that keep their tap


@cached_per_case
def solver_of(case: Case) -> Solver:
    return Solver(case)


class Solver:
    """Every solution starts from the model's own taps and capacitors, so that it does not depend on earlier ones."""

    def __init__(self, case: Case) -> None:
        self.case, self.made, self.network = case, case_model(case), unfold(network_of(case))
        self.model = self.made.model
        self.wiring = ask(self.model, Describe())
        self.rows = Rows(self.made, self.wiring, self.network)
        self.stepper_rows = [
            (self.model.by_label[stepper.moves].row or ("", stepper.moves))[1] for stepper in self.wiring.steppers
        ]
        self._from_tables = {row_id for table, row_id in self.made.remade if table == "transformers"}
        self._needs_dead_lines_open, is_open = False, ~self.network.closed
        self._always_open = frozenset(self.model.opened) - {
            o for line in self.network.line_ids[is_open] for o in self.made.openings(line)
        }

    def try_flow(
        self,
        network: Network,
        closed: Array,
        step: int | None = None,
        added_phases: Sequence[str] = (),
        start: Array | None = None,
    ) -> UnbalancedFlow | None:
        """None if the flow does not converge.

        Args:
            network: It gives the operating point and the limits. A bus's loads keep their shares of its demand.
            closed: By line. A bus that they do not join to a substation is dead, and its generators are off.
            step: The step of the profiles that the network is at, if any. Then each load follows its own profile.
            added_phases: Those of the generators that the network has beyond the case's; by default the demand's.
            start: Other positions from which the controls start, as `Solutions.positions` has them.
        """
        network, state = unfold(network), self.state(network.in_service(closed))
        point = network, network.load[None], network.unit_output[None], step, added_phases, start
        solutions, rows = self.solve(state, *point)
        if solutions.status[0] == FAILED:
            return None
        one = ByRow(*(each[0] for each in rows))
        angle = np.nan_to_num(np.angle(one.phase_voltage * np.exp(2j * np.pi / 3 * np.arange(3))))
        angle = angle[np.arange(len(angle)), np.isfinite(one.phase_voltage).argmax(axis=1)]
        node_pu = np.abs(self.rows.node_voltages(solutions, state.live)[0])
        is_dead = ~state.live[self.rows.own_nodes] & self._needed & (state.forest.root >= 0)[:, None]
        table = list(self._controls(state, solutions, one))
        return UnbalancedFlow(
            replace(network, unit_output=one.generated).without_controls(),
            state.closed,
            state.forest,
            one.lowest * np.exp(1j * angle),
            one.end_current.astype(complex),
            one.supplied,
            rows=one,
            node_pu=node_pu,
            node_row=self.rows.node_row,
            node_places=self.rows.node_places,
            dead_phases=is_dead @ np.array([1, 2, 4]),
            reversed_regulators=tuple(
                dict.fromkeys(row["element"] for row in table if row["state"] in states.BACKWARDS)
            ),
            control_rows=table,
            winding_loading=self.rows.winding_loading(solutions.current[0]),
        )

    def flow(
        self, network: Network, closed: Array, step: int | None = None, start: Array | None = None
    ) -> UnbalancedFlow:
        """As `try_flow`, but it raises NoAnswerError, which says how much the network can carry."""
        Circuit(network, closed)  # refuses a short circuit
        if flow := self.try_flow(network, closed, step, start=start):
            return flow
        carried = 0.0
        for part in 0.5 ** np.arange(1, 8):
            share = carried + part
            if self.try_flow(network.scaled(share, 1).with_output(network.unit_output * share), closed, step):
                carried = share
        raise VoltageCollapseError(
            f"The unbalanced power flow has no solution: as switched, it converges with only {100 * carried:.0f} % of "
            "the demand and generation. Check the units, and the phases of the lines and loads.",
            float(carried),
        )

    @cached_property
    def year(self) -> Year:
        return year_of(self.case, self.network)

    @cached_property
    def _needed(self) -> Array:
        """By bus and phase. A line may have conductors that are dead today and feed nothing."""
        nodes, today = self.rows.own_nodes, self.state(self.network.closed)
        stated = phases_of(self.case).of_buses[:, None] >> np.arange(3) & 1 > 0
        return (nodes > 0) & stated & (today.live[nodes] | (today.forest.root < 0)[:, None])

    def state(self, closed: Array) -> State:
        network = self.network
        opened = self._always_open.union(*map(self.made.openings, network.line_ids[~closed]))
        forest, backwards = grow_forest(network.graph, closed, network.source_bus), dict[str, bool]()
        for stepper, line in zip(self.wiring.steppers, network.line_ids.get_indexer(self.stepper_rows), strict=True):
            control = self.model.by_label[stepper.label]
            if stepper.watched and line >= 0 and self.model.acts(control) and not is_yes(control.get("reversible")):
                watched = self.model.by_label[stepper.moves].buses[stepper.watched - 1]
                fed = [
                    bus for bus in (network.graph.from_bus[line], network.graph.to_bus[line]) if forest.via[bus] == line
                ]
                if fed and self.made.bus_names[network.bus_ids[fed[0]]] != watched:
                    backwards[stepper.label] = self._is_locked(closed, line, fed[0])
        locked = frozenset(label for label, is_locked in backwards.items() if is_locked)
        return State(closed, forest, opened, self.rows.conductors.live(opened), frozenset(backwards), locked)

    def _is_locked(self, closed: Array, line: int, fed_bus: int) -> bool:
        """While it is fed backwards. One from a script runs away as in OpenDSS, unless nothing lies behind it."""
        network, others = self.network, closed & (np.arange(len(closed)) != line)
        behind = grow_forest(network.graph, others, np.array([fed_bus])).root >= 0
        is_idle = not (network.load[behind].any() or behind[network.unit_bus].any())
        return is_idle or network.line_ids[line] in self._from_tables

    def with_dead_lines_open(self, state: State) -> State:
        """The same flow. Dead lines with nothing to ground can make the engine's matrix singular."""
        is_dead = state.closed & (state.forest.root[self.network.graph.from_bus] < 0)
        return state._replace(opened=state.opened.union(*map(self.made.openings, self.network.line_ids[is_dead])))

    def model_today(self) -> Model:
        """With what the solver sets for the case's own switching, so that a plain solution of it is the same."""
        state, count = self.state(self.network.closed), self.rows.load_count
        dead = zip(self.wiring.injections[count:], self.rows.fed_share(state.live)[count:] == 0, strict=True)
        edited = [self.model.by_label[label].edited(maxtapchange=0) for label in state.locked]
        edited += [self.model.by_label[unit.label].edited(enabled=False) for unit, is_dead in dead if is_dead]
        point = self.network, self.network.load[None], self.network.unit_output[None]
        if ask(self.model, self.request(state, *point)[0]).status[0] == FAILED:
            state = self.with_dead_lines_open(state)
        opened = dict.fromkeys([*self.model.opened, *sorted(state.opened)])
        return replace(self.model.with_elements(edited), opened=tuple(opened))

    def request(
        self,
        state: State,
        network: Network,
        load: Array,
        unit_output: Array,
        step: int | None = None,
        added_phases: Sequence[str] = (),
        start: Array | None = None,
    ) -> tuple[Solve, Array]:
        """What `solve` asks of the engine, and the place of each added element among the generators and then buses."""
        own, rows, count = self.network, self.rows, self.rows.load_count
        units, fed = len(own.unit_output), rows.fed_share(state.live)
        steps = (step or 0) + np.arange(len(load))
        values = None if step is None else self.year.values[steps]
        hours = (steps + 1) * (0.0 if step is None else self.year.step_h)  # OpenDSS's clock stands at a step's end
        power = np.tile(self.wiring.power, (len(load), 1))
        power[:, :count] = _times(power[:, :count], self._load_factors(load, values))
        gain = np.c_[_ratio(unit_output[:, :units], own.unit_output), np.full(len(load), 1 + 1j)]
        power[:, count:] = _times(power[:, count:], gain[:, rows.unit[count:]]) * (fed[count:] > 0)
        # What has no element to scale, or is new, is one more generator. Negative output is demand.
        more = np.c_[
            _unscaled(unit_output[:, :units], own.unit_output), unit_output[:, units:], -_unscaled(load, own.load)
        ]
        buses, wanted = np.r_[network.unit_bus, np.arange(load.shape[1])], np.flatnonzero(more.any(axis=0))
        stated = dict(enumerate([*self._unit_phases, *added_phases]))
        added = [
            self.added_unit(buses[each], stated.get(int(each), "") if each < len(network.unit_bus) else "", state.live)
            for each in wanted
        ]
        is_on = np.array([unit is not None for unit in added], bool)
        elements = tuple(
            replace(unit, name=f"distcore_added_{place}") for place, unit in enumerate(filter(None, added))
        )
        source_pu = {
            source.label: float(self.model.by_label[source.label].get("pu", "1"))
            * float(abs(network.source_voltage[row] / own.source_voltage[row]) if row >= 0 else 1)
            for source, row in zip(self.wiring.sources, rows.source, strict=True)
        }
        more_kva = more[:, wanted[is_on]] * BASE_KVA
        solve = Solve(state.opened, power, hours, elements, more_kva, source_pu, state.locked, start)
        return solve, wanted[is_on]

    def solve(
        self,
        state: State,
        network: Network,
        load: Array,
        unit_output: Array,
        step: int | None = None,
        added_phases: Sequence[str] = (),
        start: Array | None = None,
    ) -> tuple[Solutions, ByRow]:
        """Operating points in order: `load` and `unit_output` have a row for each. `step` is that of the first."""
        own, rows, count = self.network, self.rows, self.rows.load_count
        state = self.with_dead_lines_open(state) if self._needs_dead_lines_open else state
        request, places = self.request(state, network, load, unit_output, step, added_phases, start)
        solutions, power, fed = ask(self.model, request), request.power, rows.fed_share(state.live)
        if (solutions.status == FAILED).all() and (opened := self.with_dead_lines_open(state).opened) != state.opened:
            solutions = ask(self.model, replace(request, opened=opened))
            self._needs_dead_lines_open |= (solutions.status != FAILED).any()  # a failure costs a rebuild
        generated = np.zeros((len(load), len(network.unit_bus) + load.shape[1]), complex)
        generated[:, places] = request.added_kva / BASE_KVA
        known = (rows.unit[count:] >= 0) & (fed[count:] > 0)
        np.add.at(generated.T, rows.unit[count:][known], solutions.generated[:, known].T / BASE_KVA)
        generated, new_load = np.split(generated, [len(network.unit_bus)], axis=1)
        unserved = power[:, :count].real.clip(min=0) @ (1 - fed[:count]) / BASE_KVA
        unserved += (_unscaled(load, own.load) + new_load).real.clip(min=0).sum(axis=1)
        with np.errstate(all="ignore"):  # a solution that failed may hold anything
            by_row = rows.by_row(solutions, state.live, generated, unserved)
        is_collapsed = ((by_row.lowest < _COLLAPSED_PU) & (by_row.highest > 0)).any(axis=1)
        solutions.status[is_collapsed | ~by_row.highest.any(axis=1)] = FAILED
        return solutions, by_row

    @cached_property
    def _unit_phases(self) -> list[str]:
        return list(self.case.table("generators")["phases"])

    def added_unit(self, bus: int, phases: str, live: Array) -> Element | None:
        """None if a phase of it is dead."""
        name, wires = self.network.bus_ids[bus], self.rows.conductors
        phases = phases or self._demand_phases(name)
        nodes = self.rows.own_nodes[bus, [PHASES.index(phase) for phase in phases]]
        if not live[nodes].all():
            return None
        name = self.made.bus_names[name]
        return generator("added", connection(name, phases, self.model.base_kv[name], wires.is_three_wire[nodes[0]]))

    def _demand_phases(self, bus: str) -> str:
        """Those to which its loads and service transformers are connected, or else all that it has."""
        wires, own = self.rows.conductors, self.rows.own_bus[self.network.bus_ids.get_loc(bus)]
        taking = (e for e in self.model.elements_of("buses", bus) if e.kind in ("load", "transformer"))
        nodes = [node for e in taking if e.label in self._wired for node in self._wired[e.label].nodes.flat]
        numbers = {wires.number[node] for node in nodes if wires.bus[node] == own and wires.is_phase[node]}
        return "".join(PHASES[number - 1] for number in sorted(numbers)) or bus_phases(self.case)[bus]

    @cached_property
    def _wired(self) -> dict[str, Wired]:
        return {each.label: each for each in (*self.wiring.branches, *self.wiring.injections)}

    def _load_factors(self, load: Array, values: Array | None) -> Array:
        """By operating point and load of the model: the factors of kW and of kvar, as one complex number."""
        bus, one = self.rows.load_bus[: self.rows.load_count], np.full((len(load), 1), 1 + 1j)
        factors = np.c_[_ratio(load, self.network.load), one][:, bus]
        if values is None:
            return factors
        # A load follows its own profile. A study may have scaled the bus's demand on top of the profiles.
        follows, own = self._own_profiles
        in_step = values @ self.year.load
        scale = np.c_[_ratio(load, in_step), one][:, bus]
        return np.where(follows, _times(values[:, own] @ [1, 1j], scale), factors)

    @cached_property
    def _own_profiles(self) -> tuple[Array, Array]:
        """By load: whether its bus's profiles are as imported, and the places of its own among the year's."""
        place = {name.lower(): index for index, name in enumerate(self.year.names)}
        loads = [self.model.by_label[each.label] for each in self.wiring.injections[: self.rows.load_count]]
        names = [load.get("yearly").lower() for load in loads]
        follows = [
            load.row in self.made.own_profiles and (name in place or not name)
            for load, name in zip(loads, names, strict=True)
        ]
        return np.array(follows, bool), np.array([own_shape(load, place) for load in loads], int).reshape(-1, 2)

    def _controls(self, state: State, solutions: Solutions, rows: ByRow) -> Iterator[dict[str, Any]]:
        wires = self.rows.conductors
        acting = {stepper.moves for stepper in self.wiring.steppers if stepper.label not in state.reversed}
        for stepper, row_id, position in zip(
            self.wiring.steppers, self.stepper_rows, solutions.positions[0].tolist(), strict=True
        ):
            if stepper.label in state.reversed and stepper.moves in acting:
                continue  # the other control of a bidirectional regulator is at work
            nodes = wires.node[wires.places[stepper.moves][max(stepper.watched - 1, 0)]]
            nodes = nodes[wires.is_phase[nodes]]
            bus, phases = self.rows.node_row[nodes[0]], sorted(wires.number[nodes] - 1)
            condition = states.HUNTS if solutions.status[0] == HUNTING else states.REGULATING
            if stepper.is_at_end(position):
                condition = states.OUT_OF_RANGE
            if stepper.label in state.reversed:
                condition = states.REVERSED if stepper.label in state.locked else states.RUNNING_AWAY
            setting = {"tap_percent": round(100 * (position - 1), 9)} if stepper.winding else {"steps_on": position}
            yield setting | {
                "control": "tap changer" if stepper.winding else "capacitor",
                "element": row_id,
                "phases": "".join(PHASES[phase] for phase in phases),
                "bus": self.network.bus_ids[bus],
                "state": condition if state.live[nodes].all() else states.OUT_OF_SERVICE,
                "voltage_pu": abs(rows.phase_voltage[bus, phases[0]]),
            }


def _times(power: Array, factors: Array) -> Array:
    return power.real * factors.real + 1j * power.imag * factors.imag


def _ratio(power: Array, base: Array) -> Array:
    """Of the active and the reactive parts, as one complex number. Without a reactive base, both follow the active."""
    active = np.divide(power.real, base.real, out=np.ones(power.shape), where=base.real != 0)
    return active + 1j * np.divide(power.imag, base.imag, out=active.copy(), where=base.imag != 0)


def _unscaled(power: Array, base: Array) -> Array:
    return power.real * (base.real == 0) + 1j * power.imag * (base.imag == 0)
