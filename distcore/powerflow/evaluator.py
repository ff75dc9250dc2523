"""Many snapshots on one switch state: the power flow and the limit check of each."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots
from distcore.powerflow.block_solver import BlockSolver
from distcore.powerflow.flow import Circuit, Flow, flow_with_controls
from distcore.powerflow.limits import Limits


class FlowSummary(NamedTuple):
    """By snapshot, in per unit. NaN past voltage collapse. A loading is a share of the limit, and 0 without one."""

    losses: Array
    lowest_voltage: Array
    highest_voltage: Array
    highest_line_loading: Array
    mean_line_loading: Array  # of the closed lines
    highest_source_loading: Array
    reverse_flow: Array  # the active power that flows back through the substations
    violations: Array  # how many limits are broken
    worst_margin: Array  # by how much the worst of them is, as in `limits.margins`; 0 if none is
    supplied: Array  # the active power from the substations, less what flows back
    generated: Array  # by the generators that have supply, added output included
    curtailed: Array  # by volt-watt curves


class Solved(NamedTuple):
    """By snapshot, as from the methods `summary`, `margins` and `settled` of `Evaluator`."""

    summary: FlowSummary
    margins: Array
    positions: Array


def limits_by_place(circuit: Circuit, limits: Limits) -> Array:
    """In the order of `kernels.batch`."""
    order, capacity = circuit.forest.order, np.maximum(limits.capacity, 1e-12)
    return np.concatenate(
        (limits.lowest[order], limits.highest[order], capacity, limits.rating[circuit.lines_by_place])
    )


def margin_columns(buses: Array, lines: Array) -> Array:
    """Values by bus and by line in the order of `Evaluator.margins`: low voltage, high voltage, capacity, rating."""
    return np.concatenate((buses, buses, buses, lines))


class Evaluator:
    """One switch state of a network, ready for any snapshots of it. Unfold the network first if its limits count.

    Every result is that after the controls have acted, from where the network has its taps and capacitors.

    `host` gives, by bus, the bus at which its demand, generation and shunt are connected, or -1 for none. By default
    that is the bus itself. Raises NoAnswerError if the switch state is a short circuit.
    """

    def __init__(self, network: Network, closed: Array, host: Array | None = None) -> None:
        if network.controls:  # each member of a bank has its own tap
            network, closed = unfold(network), network.in_service(closed)
        self._network, self._host = network, host
        self._circuit = circuit = Circuit(network, closed)
        self._limits = limits_by_place(circuit, Limits.of(network))
        self._solver = BlockSolver(circuit, host)

    @property
    def live(self) -> Array:
        """By bus: it has supply."""
        return self._solver.layout.bus_place >= 0

    def summary(self, snapshots: Snapshots, give_up_early: bool = False) -> FlowSummary:
        """`give_up_early` saves time where many snapshots are past collapse, and may miss a flow close to it."""
        return self._evaluate(snapshots, give_up_early)

    def losses(self, parts: Iterable[Snapshots], voltages: Array) -> Array:
        """Of snapshots that come in parts. It also fills in `voltages`, by snapshot and bus, wherever there is one."""
        solver, losses, first, block = self._solver, np.empty(len(voltages)), 0, None
        for part in parts:
            rows, first = slice(first, first + len(part)), first + len(part)
            outputs = solver.outputs(len(part), voltages=voltages[rows])
            block = solver.run(solver.arrays(part), outputs, self._limits, block=block)
            losses[rows] = FlowSummary(*outputs.summary.T).losses
        return losses

    def margins(self, snapshots: Snapshots) -> Array:
        """By snapshot, with the columns of `margin_columns`: -1 where out of service, and inf past collapse."""
        return self.solved(snapshots).margins

    def solved(self, snapshots: Snapshots, with_margins: bool = True, give_up_early: bool = False) -> Solved:
        """The summary, the margins and the settled positions from one run. Without margins, those have no columns."""
        margins = np.full((len(snapshots), (3 * len(self.live) + len(self._network.closed)) * with_margins), -1.0)
        wanted = self._solver.stepper_outputs(len(snapshots))
        wanted |= {"margins": margins, "margin_column": self._margin_column} if with_margins else {}
        summary = self._evaluate(snapshots, give_up_early, **wanted)
        margins[np.isnan(summary.losses)] = np.inf
        return Solved(summary, margins, wanted["positions"])

    def flow(self, snapshots: Snapshots, index: int) -> Flow | None:
        """The whole flow of one snapshot. None past collapse."""
        return flow_with_controls(snapshots.network_at(self._network, index), self._circuit.closed, self._host)

    @cached_property
    def _margin_column(self) -> Array:
        order, count = self._circuit.forest.order, len(self.live)
        sources, lines = self._network.source_bus, self._circuit.lines_by_place
        return np.concatenate((order, count + order, 2 * count + sources, 3 * count + lines))

    def _evaluate(self, snapshots: Snapshots, give_up_early: bool = False, **wanted: Array) -> FlowSummary:
        outputs = self._solver.outputs(len(snapshots), **wanted)
        self._solver.run(self._solver.arrays(snapshots), outputs, self._limits, give_up_early=give_up_early)
        return FlowSummary(*outputs.summary.T)
