"""One power flow on a Network, as arrays. Studies use this; users get `PowerFlow`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError, VoltageCollapseError
from distcore.kernels.block import Steppers
from distcore.kernels.constants import LOOP_REGULARISER_PU
from distcore.kernels.graph import Forest, grow_forest
from distcore.kernels.lanes import first_lane
from distcore.kernels.sweep import NO_LOOPS, TOLERANCE_PU, Loops, RadialArrays, solve_radial
from distcore.network.banks import unfold
from distcore.network.model import BASE_KVA, Network
from distcore.network.phases import backfed
from distcore.network.regulation import fixed_at
from distcore.network.snapshots import Snapshots
from distcore.network.tree import loop_of
from distcore.powerflow.block_solver import BlockSolver
from distcore.words import listed

_SAME_SOLUTION_PU = 1e-5


class Settling(NamedTuple):
    """What the controls did. The arrays are by tap changer and then by capacitor."""

    start: Network  # with its controls, before they acted
    steppers: Steppers
    positions: Array
    status: Array  # as in `kernels.controls`
    held_bus: Array  # -1 for one that does not act


@dataclass(frozen=True, eq=False)
class Flow:
    network: Network  # without controls: its taps, capacitors and generators are as they settled
    closed: Array
    forest: Forest
    voltage: Array  # by bus; 0 without supply
    current: Array  # by line: through its impedance, from its from bus to its to bus
    source_power: Array
    settling: Settling | None = None

    @property
    def live(self) -> Array:
        return self.forest.root >= 0

    @property
    def highest_pu(self) -> Array:
        """By bus. In an unbalanced flow this is the highest phase, and `voltage` is the lowest."""
        return np.abs(self.voltage)

    @property
    def entering(self) -> Array:
        """By line: the power that enters at its from bus."""
        start, _ = self.end_voltages
        return start * np.conj(self.current + self.network.half_shunt * self.closed * start)

    def place_of(self, kind: str, index: int) -> str:
        """The phase on which a limit of this kind is nearest at this element. A balanced flow has none."""
        return ""

    @cached_property
    def line_losses(self) -> Array:
        network = self.network
        losses = network.impedance.real * np.abs(self.current) ** 2
        if network.half_shunt.real.any():
            losses += network.half_shunt.real * self.closed * (np.abs(self.end_voltages) ** 2).sum(axis=0)
        return losses

    @property
    def end_voltages(self) -> tuple[Array, Array]:
        """At each line's from and to end, on the inner side of a transformer's two ideal ratios."""
        graph, sqrt_ratio = self.network.graph, self.network.sqrt_ratio
        return self.voltage[graph.from_bus] * sqrt_ratio, self.voltage[graph.to_bus] / sqrt_ratio

    @property
    def losses_kw(self) -> float:
        return float(self.line_losses.sum() * BASE_KVA)

    @property
    def unserved_kw(self) -> float:
        return float(self.network.load.real[~self.live].clip(min=0).sum() * BASE_KVA)

    @cached_property
    def end_current(self) -> Array:
        """The larger of the currents at a line's two ends."""
        if (shunt := self.network.half_shunt * self.closed).any():
            start, end = self.end_voltages
            return np.maximum(np.abs(self.current + shunt * start), np.abs(self.current - shunt * end))
        return np.abs(self.current)

    @cached_property
    def _unfolded(self) -> Flow | None:
        flow = try_flow(unfold(self.network), self.network.in_service(self.closed)) if self.network.folded else None
        return replace(flow, settling=self.settling) if flow and self.settling else flow

    @property
    def whole(self) -> Flow:
        """The same state with every member of a bank or circuit standing for itself. Limits are judged on this."""
        return self._unfolded or self  # it can fail only at the very edge of collapse, far outside any limit

    @property
    def backfed(self) -> Array:
        """By bus: it is fed from a lower voltage level, which no plan may do unless that is so today."""
        network = self.network
        if not network.one_way.any():
            return np.zeros(len(network.load), bool)
        return backfed(network, self.closed, self.live)

    @property
    def is_misfed(self) -> bool:
        """No plan may do that: a bus is fed backwards or, by phase, lacks a phase or gets them in reverse order."""
        return bool(self.backfed.any())


class Circuit:
    """A network in one switch state, laid out for the sweep. Its controls stay where they start."""

    def __init__(self, network: Network, closed: Array) -> None:
        self.network, self.closed = network, closed
        self.forest = forest = grow_forest(network.graph, closed, network.source_bus)
        order, roots = forest.order, len(network.source_bus)
        self.place = place = np.full(len(network.bus_ids), -1)
        place[order] = np.arange(len(order))
        self.lines = forest.via[order[roots:]]
        self.flat_start = network.source_voltage[forest.root[order]]
        zip_load = network.zip_load
        self.radial = RadialArrays(
            roots,
            place[forest.parent[order]].astype(np.uint32),  # unsigned, which spares the kernel a test per access
            np.concatenate((np.zeros(roots), network.impedance[self.lines])),
            np.concatenate((np.zeros(roots), network.half_shunt[self.lines])),
            np.concatenate((np.ones(roots), network.sqrt_ratios(self.lines, order[roots:]))),
            zip_load.power[order],
            zip_load.current[order],
            (zip_load.impedance + network.shunt_at_buses(network.half_shunt * closed).conj())[order],
        )
        self.loops = self._loops() if len(forest.chords) else NO_LOOPS

    @property
    def lines_by_place(self) -> Array:
        """The line to each bus after the substations, and then the line that closes each loop."""
        return np.concatenate((self.lines, self.forest.chords))

    def _loops(self) -> Loops:
        network, graph, chords = self.network, self.network.graph, self.forest.chords
        sides = [loop_of(self.forest, graph, chord) for chord in chords]
        buses = np.unique([bus for side in sides for bus in side[0] + side[1]]).astype(int)
        signs = np.zeros((len(chords), len(buses)))
        for loop, (chord, (start_side, end_side)) in enumerate(zip(chords, sides, strict=True)):
            signs[loop, np.searchsorted(buses, start_side)] = 1
            signs[loop, np.searchsorted(buses, end_side)] = -1
            self._refuse_short_circuit(chord, [chord, *self.forest.via[start_side + end_side]])
        matrix = (signs * network.impedance[self.forest.via[buses]]) @ signs.T
        matrix += np.diag(network.impedance[chords] + LOOP_REGULARISER_PU)
        start, end = self.place[graph.from_bus[chords]], self.place[graph.to_bus[chords]]
        own = network.impedance[chords], network.half_shunt[chords], network.sqrt_ratio[chords]
        inverse = np.ascontiguousarray(np.linalg.inv(matrix))
        return Loops(start, end, *own, inverse, *np.zeros((2, len(chords)), complex))

    def _refuse_short_circuit(self, chord: int, lines: list[int]) -> None:
        network = self.network
        if len(across := network.line_ids[lines][network.out_of_phase[lines]]):
            raise NoAnswerError(
                f"Line {across[0]} ties feeders whose transformers shift the phase differently, which is a short "
                "circuit. Open it, or correct shift_deg."
            )
        ends = self.place[[network.graph.from_bus[chord], network.graph.to_bus[chord]]]
        if self.flat_start[ends[0]] != self.flat_start[ends[1]] and not network.impedance[lines].any():
            raise NoAnswerError(
                f"Substations at different voltages are joined without impedance, by {listed(network.line_ids[lines])}."
                " Open one of these lines or give it an impedance."
            )

    def with_loads_at(self, host: Array | None) -> Circuit:
        """This circuit, changed so that each bus's demand, generation and shunt are at its host, or nowhere for -1."""
        if host is None:
            return self
        radial, place = self.radial, np.append(self.place, -1)[host]
        parts = radial.power, radial.current_part, radial.impedance_part
        for by_place, by_bus in zip(parts, replace(self.network, bank_shunt=0.0).zip_load, strict=True):
            by_place -= by_bus[self.forest.order]
            np.add.at(by_place, place[place >= 0], by_bus[place >= 0])
        return self

    def solve(self) -> Flow | None:
        """None past voltage collapse."""
        solved, into, scratch = np.empty((3, len(self.flat_start)), complex)
        if not solve_radial(self.radial, self.loops, self.flat_start, solved, into, scratch, TOLERANCE_PU):
            return None
        return self.flow(solved, into, self.loops.current)

    def flow(self, solved: Array, into: Array, loop_current: Array) -> Flow:
        """From the voltage of each place, the current into it, and the current of each chord."""
        network, forest, roots = self.network, self.forest, self.radial.roots
        voltage, current = np.zeros(len(network.bus_ids), complex), np.zeros(len(network.line_ids), complex)
        voltage[forest.order] = solved
        forwards = network.graph.to_bus[self.lines] == forest.order[roots:]
        current[self.lines] = np.where(forwards, into[roots:], -into[roots:])
        current[forest.chords] = loop_current
        return Flow(network, self.closed, forest, voltage, current, solved[:roots] * into[:roots].conj())


def flow_with_controls(network: Network, closed: Array, host: Array | None = None) -> Flow | None:
    """None past voltage collapse. `host` is as for `Evaluator`. Raises NoAnswerError for a short circuit."""
    if not network.controls:
        return Circuit(network, closed).with_loads_at(host).solve()
    whole = Circuit(unfold(network), network.in_service(closed))
    solver, unit_output = BlockSolver(whole, host), network.unit_output[None].astype(complex)
    outputs = solver.outputs(1, unit_output=unit_output, **solver.stepper_outputs(1))
    block = solver.run(solver.arrays(Snapshots.of(network)), outputs)
    if np.isnan(outputs.summary[0, 0]):
        return None
    held_bus = np.append(whole.forest.order, -1)[solver.steppers.place]
    settling = Settling(network, solver.steppers, outputs.positions[0], outputs.status[0], held_bus)
    fixed, voltage = fixed_at(network, settling.positions, unit_output[0]), first_lane(block.voltage)
    flow = Circuit(fixed, closed).with_loads_at(host).solve()
    if not flow or np.abs(flow.voltage[whole.forest.order] - voltage).max(initial=0) > _SAME_SOLUTION_PU:
        # Near collapse, a state that only the generators' controls keep stable is not found with fixed outputs.
        currents = np.split(first_lane(block.current), [len(voltage)])
        flow = replace(whole.flow(voltage, *currents), network=unfold(fixed))
    return replace(flow, settling=settling)


def _solved(network: Network, closed: Array) -> Flow | None:
    if not network.by_phase or not len(network.source_bus):
        return flow_with_controls(network, closed)
    from distcore.powerflow.planned_flow import planned_flow  # a balanced case never loads the engine

    return planned_flow(network, Circuit(network, closed))


def try_flow(network: Network, closed: Array) -> Flow | None:
    """The flow with these lines closed, or None if there is none."""
    try:
        return _solved(network, closed)
    except NoAnswerError:
        return None


def solve_flow(network: Network, closed: Array) -> Flow:
    """The flow with these lines closed. Past voltage collapse, the error says how much can be carried."""
    if flow := _solved(network, closed):
        return flow
    carried, too_much = 0.0, 1.0
    while too_much - carried > 1e-3 * too_much and too_much > 1e-9:
        share = (carried + too_much) / 2
        if try_flow(network.scaled(share, 1).with_output(network.unit_output * share), closed):
            carried = share
        else:
            too_much = share
    if network.controls and not network.by_phase and (not carried or try_flow(network.without_controls(), closed)):
        raise VoltageCollapseError(
            "The power flow finds no state in which the voltage controls settle. Check their set points, and the "
            "reactive limits of generators that hold different voltages close together.",
            carried,
        )
    what = "demand and generation" if network.unit_output.any() else "demand"
    raise VoltageCollapseError(
        f"The voltage collapses: as switched, the network can carry only {100 * carried:.3g} % of its {what}. "
        "Check that power is in kW, impedance in ohms and voltage in kV.",
        carried,
    )
