"""Spares the AC power flow for the steps in which a new unit at one bus is proved to keep the limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels import enclosure
from distcore.network.banks import unfold
from distcore.powerflow.evaluator import limits_by_place
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import Limits
from distcore.studies.hosting.flow_check import TOLERANCE
from distcore.studies.hosting.steps import YearSteps, blocks

_SMALLEST_GROUP = 8  # an attempt at a proof costs as much as a few AC power flows
_MOST_CELLS = 1_500_000  # groups times buses


class Screen:
    """For today's switch state, and a new unit whose complex power at a rating of 1 is `shape`.

    The proof in `kernels.enclosure` needs a radial network without controls, and a step that keeps the limits today.
    Every other step is left to the AC power flow, unless the new unit has no output then.
    """

    def __init__(self, steps: YearSteps, shape: complex) -> None:
        network = unfold(steps.network)
        bare = replace(network, load=0 * network.load, unit_output=0 * network.unit_output)
        self._circuit = circuit = Circuit(bare, network.closed)
        is_provable = steps.today.violations == 0
        is_provable &= not (network.controls or len(circuit.forest.chords) or steps.max_step_pu)
        self._always = np.flatnonzero((steps.scale != 0) & ~is_provable)
        self._screened = screened = np.flatnonzero((steps.scale != 0) & is_provable)
        self.least_flows = max(len(self._always), 100)  # about what each bus takes
        if not len(screened):
            return
        order, limits = circuit.forest.order, limits_by_place(circuit, Limits.of(network))
        limits[: 2 * len(order)] += np.repeat([-TOLERANCE, TOLERANCE], len(order))
        shares, source_pu = (network.i_share[order], network.z_share[order]), np.abs(network.source_voltage)
        least_supply = -np.inf if steps.reverse_flow else 0.0
        self._equipment = enclosure.Equipment(circuit.radial, *shares, source_pu, limits, least_supply)
        depth = int(np.log2(max(min(len(screened) / _SMALLEST_GROUP, _MOST_CELLS / len(order) / 2), 1)))
        leaves = _similar_steps(steps, screened, depth)
        self._screened, self._sizes = np.concatenate(leaves), [len(leaf) for leaf in leaves]
        self._groups = _ranges(steps, leaves, circuit, shape)
        self._work = np.empty((len(enclosure.WORK_ROWS), len(order)))

    def unproved(self, bus: int, rating: float) -> Array:
        """The steps that need an AC power flow."""
        if not len(self._screened):
            return self._always
        unproved = np.empty(2 * len(self._sizes), bool)
        enclosure.mark_unproved(self._equipment, self._groups, self._circuit.place[bus], rating, self._work, unproved)
        return np.concatenate((self._always, self._screened[np.repeat(unproved[len(self._sizes) :], self._sizes)]))


def _similar_steps(steps: YearSteps, chosen: Array, depth: int) -> list[Array]:
    """Halve the steps `depth` times, each time along the profile that varies most among them, weighed by its power."""
    year = steps.year
    power = np.abs(year.load).sum(axis=1) + np.abs(year.unit_output).sum(axis=1)
    largest = np.argsort(-power)[:8]
    weighted = year.values[:, largest] * np.sqrt(power[largest] / (power.max() or 1))
    states, times = np.divmod(np.arange(len(steps)), len(year))
    features = np.c_[weighted[times], 3 * steps.scale / np.abs(steps.scale).max(), 0.3 * states]
    groups = [chosen]
    for _ in range(depth):
        ordered = (group[features[group, np.ptp(features[group], axis=0).argmax()].argsort()] for group in groups)
        groups = [half for group in ordered for half in (group[: len(group) // 2], group[len(group) // 2 :])]
    return groups


def _ranges(steps: YearSteps, leaves: list[Array], circuit: Circuit, shape: complex) -> enclosure.Groups:
    network, order, count = circuit.network, circuit.forest.order, len(leaves)
    ranges = [np.zeros((2 * count, width), complex) for width in (*[len(order)] * 4, 1, 1)]
    for block in blocks(count, len(network.load) * len(leaves[0])):
        chosen, sizes = np.concatenate(leaves[block]), [len(leaf) for leaf in leaves[block]]
        snapshots, output = steps.at(chosen), np.zeros((len(chosen), len(network.load)), complex)
        np.add.at(output.T, network.unit_bus, snapshots.unit_output.T)
        added, firsts = steps.scale[chosen, None] * complex(shape), np.cumsum([0, *sizes[:-1]])
        parts = snapshots.load.take(order, axis=1), output.take(order, axis=1), added
        for part, low, high in zip(parts, ranges[::2], ranges[1::2], strict=True):
            low[count:][block] = np.minimum.reduceat(part.view(float), firsts).view(complex)
            high[count:][block] = np.maximum.reduceat(part.view(float), firsts).view(complex)
    while count := count // 2:
        for values, extreme in zip(ranges, (np.minimum, np.maximum) * 3, strict=True):
            halves = values.view(float)[2 * count : 4 * count]
            values.view(float)[count : 2 * count] = extreme(halves[::2], halves[1::2])
    return enclosure.Groups(*ranges[:4], ranges[4].ravel(), ranges[5].ravel())  # type: ignore[call-arg]
