"""The limits that added generation must keep in one snapshot and switch state, and the first that it breaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels import batch, headroom
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.kernels.headroom import COLLAPSE, NO_LIMIT, DirectionalLimits, Headroom, TrialFlow
from distcore.powerflow.evaluator import limits_by_place
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import Limits, rating_kind
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.flow_check import FlowCheck
from distcore.studies.hosting.steps import Steps, supplied_by
from distcore.studies.hosting.yearly_capacity import firm_ratings


def headroom_up_to(most: float, rows: int) -> Headroom:
    """Before any limit has been checked."""
    return Headroom(np.full(rows, float(most)), np.full(rows, NO_LIMIT), np.zeros(rows, np.int64))


def headroom_check(
    snapshot: DgSnapshot, closed: Array, stations: Array | slice = slice(None)
) -> HeadroomCheck | ControlledCheck:
    """For one snapshot in one switch state. With `stations`, only the part of the network that those supply."""
    return (ControlledCheck if snapshot.network.controls else HeadroomCheck)(snapshot, closed, stations)


class ControlledCheck:
    """With the voltage controls acting at every trial."""

    def __init__(self, snapshot: DgSnapshot, closed: Array, stations: Array | slice) -> None:
        network = snapshot.network if isinstance(stations, slice) else supplied_by(snapshot.network, stations)
        self._steps = Steps(network, snapshot.reverse_flow, snapshot.max_step_pu, np.ones(1))
        self._closed = snapshot.network.in_service(closed)
        self.buses = grow_forest(network.graph, self._closed, network.source_bus).order
        self._limits: list[tuple[str, str | None]] = []  # by cause

    def lower(self, found: Headroom, added: Array, snapshot_number: int) -> None:
        by_bus = np.zeros((len(added), len(self._steps.network.load)), complex)
        by_bus[:, self.buses] = added
        check = FlowCheck(self._steps, by_bus.__getitem__, self._closed)
        fits, cause, _ = firm_ratings(check, np.arange(len(added)), found.fits, [0])
        for row in np.flatnonzero(cause != NO_LIMIT).tolist():
            if (limit := check.limit(cause[row], 0, row, fits[row])) not in self._limits:
                self._limits.append(limit)
            found.fits[row], found.cause[row] = fits[row], self._limits.index(limit)
            found.snapshot[row] = snapshot_number

    def limit(self, cause: int) -> tuple[str, str | None]:
        return ("none", None) if cause == NO_LIMIT else self._limits[cause]


class HeadroomCheck:
    """For a network without controls, on which the whole search runs in compiled code."""

    def __init__(self, snapshot: DgSnapshot, closed: Array, stations: Array | slice = slice(None)) -> None:
        self._snapshot, self._stations, network = snapshot, stations, snapshot.whole
        if not isinstance(stations, slice):
            supply = {name: getattr(network, name)[stations] for name in ("source_bus", "source_voltage")}
            network = replace(network, **supply)
        self._circuit = circuit = Circuit(network, snapshot.network.in_service(closed))
        self.buses = circuit.forest.order  # by place
        size, self._tolerated = len(self.buses), self._by_place(snapshot.tolerated)
        work, limits = np.empty((len(batch.WORK_ROWS), size), complex), self._tolerated.copy()
        before = circuit.solve()
        work[batch.START] = before.voltage[self.buses] if before else circuit.flat_start
        if before and snapshot.today and snapshot.max_step_pu:
            magnitude = np.abs(work[batch.START])
            limits[:size] = np.maximum(limits[:size], magnitude - snapshot.max_step_pu)
            limits[size : 2 * size] = np.minimum(limits[size : 2 * size], magnitude + snapshot.max_step_pu)
        base_power = circuit.radial.power.copy()
        self._trial = TrialFlow(circuit.radial, circuit.loops, limits, self._directional_limits(), base_power, work)

    def _by_place(self, limits: Limits) -> Array:
        return limits_by_place(self._circuit, limits._replace(capacity=limits.capacity[self._stations]))

    def _directional_limits(self) -> DirectionalLimits:
        """Reverse flow if it is barred, and today's overloads: each is tolerated only in the direction that it has."""
        circuit, today, first_rating = self._circuit, self._snapshot.today, 2 * len(self.buses)
        least_supply = np.full(circuit.radial.roots, -np.inf)
        if today and not self._snapshot.reverse_flow:
            least_supply = today.source_power.real[self._stations].clip(max=0)
        own_rating = self._by_place(Limits.of(circuit.network))[first_rating:]
        overloaded = np.flatnonzero(self._tolerated[first_rating:] > own_rating)
        direction = np.ones(len(overloaded))
        if today and len(overloaded):
            lines, to_bus, (start, end) = circuit.lines_by_place, circuit.network.graph.to_bus, today.end_voltages
            fed = np.concatenate((self.buses[circuit.radial.roots :], to_bus[circuit.forest.chords]))
            forwards = ((start + end) * today.current.conj()).real[lines]
            onwards = np.where(to_bus[lines] == fed, forwards, -forwards)
            power = np.concatenate((today.source_power.real[self._stations], onwards))[overloaded]
            direction[power < -LIMIT_TOLERANCE] = -1
        return DirectionalLimits(least_supply, overloaded, direction, own_rating[overloaded])

    def lower(self, found: Headroom, added: Array, snapshot_number: int) -> None:
        """Lower the headroom to what fits here. `added` is by row and place."""
        trial = self._trial
        count = len(trial.limits) + trial.radial.roots + len(trial.directional.overloaded)
        headroom.lower_headroom(trial, added, found, snapshot_number, np.empty((len(headroom.MARGIN_ROWS), count)))

    def limit(self, cause: int) -> tuple[str, str | None]:
        """The limit's name and its element's id."""
        if cause < 0:
            return "collapse" if cause == COLLAPSE else "none", None
        circuit, network, limits = self._circuit, self._circuit.network, self._trial.limits
        size, roots = len(self.buses), circuit.radial.roots
        if cause < 2 * size:
            name = "low_voltage" if cause < size else "high_voltage"
            is_step = limits[cause] != self._tolerated[cause]
            return "voltage_step" if is_step else name, network.bus_ids[self.buses[cause % size]]
        if cause < len(limits):
            place = cause - 2 * size
        elif cause < len(limits) + roots:
            return "reverse_flow", network.bus_ids[self.buses[cause - len(limits)]]
        else:
            place = self._trial.directional.overloaded[cause - len(limits) - roots]
        if place < roots:
            return "substation_capacity", network.bus_ids[self.buses[place]]
        line = circuit.lines_by_place[place - roots]
        return rating_kind(network, line), network.line_ids[line]
