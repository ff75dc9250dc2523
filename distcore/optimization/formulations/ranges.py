"""One load level in the model's units, with the ranges that no feasible radial state can leave."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.tangents import SegmentData
from distcore.network.model import BASE_KVA, Network, ZipLoad
from distcore.optimization.formulations.chains import Branch
from distcore.optimization.switching.problem import Problem, WeightedSnapshot


@dataclass(frozen=True)
class Ranges:
    network: Network
    scale: float  # model units of power in one per-unit
    draw: ZipLoad  # without the dispatched units
    low: float  # squared voltage
    high: float
    least_draw: Array  # by bus, real and imaginary part each at its least
    most_backward: Array  # by bus: what a subtree from there can send back, if no line has a negative reactance
    least_flow: complex
    most_flow: complex
    consumes_only: bool  # no bus can export active or reactive power, so all flows point away from the substations

    def piece(self, branch: Branch) -> SegmentData:
        network, scale, lines = self.network, self.scale, branch.line
        own = np.ones(len(branch.bus))
        if len(branch.spine):
            own[[0, -1]] = 0
        impedance, shunt, rating = (
            np.r_[0, values[lines[1:]]] for values in (network.impedance, network.half_shunt, network.rating)
        )
        step = np.r_[1, network.steps(lines[1:], branch.bus[1:])]
        # A rating applies at the ends of a line, where the current differs from its series current by the charging.
        most_current = (rating * (1 + LIMIT_TOLERANCE) + np.abs(shunt) * math.sqrt(self.high) / step) * scale / step
        most_current[0] = math.inf
        impedance = impedance * step**2
        heat = np.abs(impedance) if len(lines) == 2 == len(branch.spine) + 1 else impedance.real
        power, current_part, impedance_part = (own * part[branch.bus] * scale for part in self.draw)
        weight_per_loss = heat.sum() / impedance.real.sum() if impedance.real.any() else float(not heat.any())
        electrical = impedance / scale, shunt * scale, step, heat / scale, weight_per_loss, most_current**2
        limits = *self.voltage_limits(branch.bus), self.low, self.high
        return SegmentData(branch.up, *electrical, power, current_part, impedance_part, *limits)

    def voltage_limits(self, buses: Array | int) -> tuple[Array, Array]:
        """Squared, of these buses."""
        low = (self.network.lowest[buses] - LIMIT_TOLERANCE) ** 2
        return low, np.minimum((self.network.highest[buses] + LIMIT_TOLERANCE) ** 2, self.high)


def ranges_of(problem: Problem, level: WeightedSnapshot, scale: float, most_losses_kw: float) -> Ranges:
    """Valid for every feasible state whose mean losses are at most `most_losses_kw`."""
    units, fed = problem.units_at(level), problem.reachable
    output = level.network.unit_output.copy()
    output[units.index] = 0
    network = level.limited_network.with_output(output)
    draw, impedance = network.draw, network.impedance
    most_made, least_made = np.zeros((2, len(fed)), complex)
    np.add.at(most_made, network.unit_bus[units.index], units.p_max + 1j * units.q_max)
    np.add.at(least_made, network.unit_bus[units.index], units.p_min + 1j * units.q_min)
    ends = np.r_[network.graph.from_bus, network.graph.to_bus]
    away = fed.copy()
    away[network.source_bus] = False

    def extremes(bottom: float, top: float) -> tuple[Array, Array]:
        terms = np.array([[draw.current * v, draw.impedance * v * v] for v in (bottom, top)])
        least = terms.real.min(axis=0).sum(axis=0) + 1j * terms.imag.min(axis=0).sum(axis=0)
        least -= 1j * network.most_charging * top**2
        most = terms.real.max(axis=0).sum(axis=0) + 1j * terms.imag.max(axis=0).sum(axis=0)
        most += network.most_magnetising * top**2
        return (draw.power + least - most_made) * away, (draw.power + most - least_made) * away

    bottom, top = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    least, most = extremes(bottom, top)
    exports = complex(least.real.clip(max=0).sum(), least.imag.clip(max=0).sum())
    inductive = bool((impedance.imag >= 0).all())
    backward = _most_backward(network, least.real) + 1j * _most_backward(network, least.imag)
    if inductive and network.most_gain == 1:  # then a voltage rises only along lines on which power flows back
        feeding = np.zeros((2, len(fed)))
        for most_ohms, ohms in zip(feeding, (impedance.real, impedance.imag), strict=True):
            np.maximum.at(most_ohms, ends, np.tile(ohms, 2))
        rise = 2 * (feeding[0] @ backward.real + feeding[1] @ backward.imag)
        top = min(top, math.sqrt(np.abs(network.source_voltage).max() ** 2 + rise))
    top = max(top, bottom + 1e-9)
    least, most = extremes(bottom, top)
    largest = np.hypot(np.maximum(-least.real, most.real), np.maximum(-least.imag, most.imag))
    apparent = largest.sum() * network.most_gain * top / bottom  # no line carries more than all currents together
    most_flow, least_flow = complex(apparent, apparent), complex(exports.real, exports.imag if inductive else -apparent)
    if level.weight > 0 and math.isfinite(most_losses_kw):
        active = most.real.clip(min=0).sum() + most_losses_kw / BASE_KVA / level.weight
        most_flow = complex(min(apparent, active), apparent)
    flows = least * scale, backward * scale, least_flow * scale, most_flow * scale
    return Ranges(network, scale, draw, bottom**2, top**2, *flows, inductive and exports == 0)


def _most_backward(network: Network, least_draw: Array) -> Array:
    """By bus: the most that any subtree from there can send back.

    What a subtree sends back is its exports less its loads. Each load is credited to its nearest exporter alone, and
    exporters are pooled until no pool's export is left at its border. So only a bus's own pool can reach it.
    """
    exporters, graph, count = np.flatnonzero(least_draw < 0), network.graph, len(least_draw)
    if not len(exporters):
        return np.zeros(count)
    start, end = np.r_[graph.from_bus, graph.to_bus], np.r_[graph.to_bus, graph.from_bus]
    inner = ~np.isin(start, network.source_bus) & ~np.isin(end, network.source_bus)
    tail, head = np.array(np.divmod(np.unique(start[inner] * count + end[inner]), count), np.int32)
    steps = coo_array((least_draw[head].clip(min=1e-15), (tail, head)), (count, count)).tocsr()
    absorbed, _, owner = dijkstra(steps, indices=exporters, min_only=True, return_predecessors=True)
    owned = np.flatnonzero(owner >= 0)
    pool, backward = np.where(owner >= 0, owner, np.arange(count)), np.zeros(count)
    while True:
        exported = np.bincount(pool[exporters], -least_draw[exporters], count)
        backward[owned] = (exported[pool[owned]] - absorbed[owned]).clip(min=0)
        spills = (pool[tail] != pool[head]) & (backward[tail] > 0)
        if not spills.any():
            return backward
        joins = coo_array((np.ones(spills.sum()), (pool[tail[spills]], pool[head[spills]])), (count, count))
        pool = connected_components(joins, directed=False)[1][pool]
