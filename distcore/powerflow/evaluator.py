"""Many snapshots on one switch state: the power flow and the limit check of each."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels import batch
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots
from distcore.powerflow.flow import Circuit, Flow
from distcore.powerflow.limits import Limits

_NO_ROWS, _NO_COLUMNS = np.zeros((0, 0)), np.zeros(0, np.int64)


class FlowSummary(NamedTuple):
    """By snapshot, in per unit. NaN past voltage collapse. A loading is a share of the rating, and 0 without one."""

    losses: Array
    lowest_voltage: Array
    highest_voltage: Array
    highest_line_loading: Array
    mean_line_loading: Array  # of the closed lines
    highest_source_loading: Array
    reverse_flow: Array  # the active power that flows back through the substations
    violations: Array  # how many limits are broken
    worst_margin: Array  # by how much the worst of them is, as in `limits.margins`; 0 if none is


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

    `host` gives, by bus, the bus at which its demand, generation and shunt are connected, or -1 for none. By default
    that is the bus itself. Raises NoAnswerError if the switch state is a short circuit.
    """

    def __init__(self, network: Network, closed: Array, host: Array | None = None) -> None:
        self._network = network
        self._circuit = circuit = Circuit(network, closed)
        self._limits = limits_by_place(circuit, Limits.of(network))
        place = circuit.place if host is None else np.append(circuit.place, -1)[host]
        shunt = (network.shunt_at_buses(network.half_shunt * closed).conj() - 1j * network.bank_shunt)[
            circuit.forest.order
        ]
        if network.shunt.any():
            np.subtract.at(shunt, place[place >= 0], 1j * network.shunt[place >= 0])
        self._connections = batch.Connections(place, place[network.unit_bus], network.i_share, network.z_share, shunt)
        self._nothing_added = np.zeros((1, len(place)), complex)

    @property
    def live(self) -> Array:
        """By bus: it has supply."""
        return self._connections.bus_place >= 0

    def summary(self, snapshots: Snapshots, give_up_early: bool = False) -> FlowSummary:
        """`give_up_early` saves time where many snapshots are past collapse, and may miss a flow close to it."""
        return self._evaluate(snapshots, self._limits, give_up_early=give_up_early)

    def losses(self, snapshots: Snapshots, voltages: Array) -> Array:
        """Without checking any limit. It fills in `voltages`, by snapshot and bus, wherever there is one."""
        return self._evaluate(snapshots, np.zeros(0), voltages=voltages).losses

    def margins(self, snapshots: Snapshots) -> Array:
        """By snapshot, with the columns of `margin_columns`: -1 where out of service, and inf past collapse."""
        margins = np.full((len(snapshots), 3 * len(self.live) + len(self._network.closed)), -1.0)
        margins[np.isnan(self._evaluate(snapshots, self._limits, margins=margins).losses)] = np.inf
        return margins

    def flow(self, snapshots: Snapshots, index: int) -> Flow | None:
        """The whole flow of one snapshot, at the network's own source voltages. None past collapse."""
        self._evaluate(snapshots.only(index), self._limits)  # this leaves its load in the circuit
        return self._circuit.solve()

    @cached_property
    def _margin_column(self) -> Array:
        order, count = self._circuit.forest.order, len(self.live)
        sources, lines = self._network.source_bus, self._circuit.lines_by_place
        return np.concatenate((order, count + order, 2 * count + sources, 3 * count + lines))

    def _evaluate(
        self,
        snapshots: Snapshots,
        limits: Array,
        voltages: Array = _NO_ROWS,
        margins: Array = _NO_ROWS,
        give_up_early: bool = False,
    ) -> FlowSummary:
        circuit, added, source_voltage = self._circuit, snapshots.added_output, snapshots.source_voltage
        arrays = batch.SnapshotArrays(
            snapshots.load,
            snapshots.unit_output,
            self._nothing_added if added is None else added,
            self._network.source_voltage[None] if source_voltage is None else source_voltage,
        )
        work = np.empty((len(batch.WORK_ROWS), len(circuit.flat_start)), complex)
        work[batch.START] = circuit.flat_start
        summary = np.full((len(snapshots), len(FlowSummary._fields)), np.nan)
        outputs = batch.Outputs(summary, voltages, margins, self._margin_column if len(margins) else _NO_COLUMNS)
        scratch = np.empty(len(limits))
        batch.evaluate_snapshots(
            circuit.radial,
            circuit.loops,
            self._connections,
            arrays,
            limits,
            work,
            scratch,
            outputs,
            give_up_early,
        )
        return FlowSummary(*summary.T)
