"""One load level in the model's units, with the ranges that no feasible radial state can leave.

Labels such as (C15) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.tangents import SegmentData
from distcore.network.model import BASE_KVA, Network
from distcore.optimization.formulations.chains import Segment
from distcore.optimization.formulations.equipment import demand_range, series_current_limit, squared_voltage_limits
from distcore.optimization.switching.problem import SwitchingProblem, Units, WeightedSnapshot


@dataclass(frozen=True)
class Ranges:
    network: Network  # with the dispatched generators at 0
    scale: float  # model units of power in one per-unit
    min_squared_voltage: float
    max_squared_voltage: float
    min_demand: Array  # by bus: the least net P and the least net Q
    max_reverse_flow: Array  # by bus: what its subtree can send back, if no line has a negative reactance
    min_flow: complex  # through any line
    max_flow: complex
    consumes_only: bool  # no bus can export active or reactive power, so all flows point away from the substations

    def segment_data(self, segment: Segment) -> SegmentData:
        """A segment's lines and loads in the model's units. A junction's load belongs to its own segment only."""
        network, scale, lines = self.network, self.scale, segment.line
        has_load = np.ones(len(segment.bus))
        if len(segment.trunk):
            has_load[[0, -1]] = 0
        impedance, shunt, rating = (
            np.r_[0, values[lines[1:]]] for values in (network.impedance, network.half_shunt, network.rating)
        )
        sqrt_ratio = np.r_[1, network.sqrt_ratios(lines[1:], segment.bus[1:])]
        max_current = series_current_limit(rating, shunt, sqrt_ratio, math.sqrt(self.max_squared_voltage)) * scale
        max_current[0] = math.inf
        impedance = impedance * sqrt_ratio**2
        # A chain of one line may be a reactor without resistance, so its squared current is weighted by |z|.
        weight = np.abs(impedance) if len(lines) == 2 == len(segment.trunk) + 1 else impedance.real
        weight_per_loss = weight.sum() / impedance.real.sum() if impedance.real.any() else float(not weight.any())
        electrical = impedance / scale, shunt * scale, sqrt_ratio, weight / scale, weight_per_loss, max_current**2
        power, current_part, impedance_part = (has_load * part[segment.bus] * scale for part in network.zip_load)
        limits = *self.voltage_limits(segment.bus), self.min_squared_voltage, self.max_squared_voltage
        return SegmentData(segment.parent, *electrical, power, current_part, impedance_part, *limits)

    def voltage_limits(self, buses: Array | int) -> tuple[Array, Array]:
        """Squared, of these buses."""
        low, high = squared_voltage_limits(self.network, buses)
        return low, np.minimum(high, self.max_squared_voltage)


def ranges_of(problem: SwitchingProblem, level: WeightedSnapshot, scale: float, max_losses_kw: float) -> Ranges:
    """(C15), (C16): valid for every feasible state whose mean losses are at most `max_losses_kw`."""
    units = problem.units_at(level)
    output = level.network.unit_output.copy()
    output[units.index] = 0
    network = level.limited_network.with_output(output)

    vmin, vmax = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    least, _ = _net_demand_range(network, units, problem.reachable, vmin, vmax)
    exports = complex(least.real.clip(max=0).sum(), least.imag.clip(max=0).sum())
    reverse = _max_reverse_flow(network, least.real) + 1j * _max_reverse_flow(network, least.imag)
    inductive = bool((network.impedance.imag >= 0).all())
    if inductive and network.most_gain == 1:
        vmax = min(vmax, _highest_voltage_pu(network, reverse))
    vmax = max(vmax, vmin + 1e-9)

    least, most = _net_demand_range(network, units, problem.reachable, vmin, vmax)
    largest = np.hypot(np.maximum(-least.real, most.real), np.maximum(-least.imag, most.imag))
    apparent = largest.sum() * network.most_gain * vmax / vmin  # no line carries more than all currents together
    max_flow, min_flow = complex(apparent, apparent), complex(exports.real, exports.imag if inductive else -apparent)
    if level.weight > 0 and math.isfinite(max_losses_kw):
        active = most.real.clip(min=0).sum() + max_losses_kw / BASE_KVA / level.weight
        max_flow = complex(min(apparent, active), apparent)
    flows = least * scale, reverse * scale, min_flow * scale, max_flow * scale
    return Ranges(network, scale, vmin**2, vmax**2, *flows, inductive and exports == 0)


def _net_demand_range(network: Network, units: Units, fed: Array, vmin: float, vmax: float) -> tuple[Array, Array]:
    """By bus: the least and the most P and Q, at any dispatch and with any lines closed. It is 0 at substations."""
    least, most = demand_range(network, vmin, vmax)
    least = least - 1j * network.most_charging * vmax**2
    most = most + network.most_magnetising * vmax**2
    np.subtract.at(least, network.unit_bus[units.index], units.p_max + 1j * units.q_max)
    np.subtract.at(most, network.unit_bus[units.index], units.p_min + 1j * units.q_min)
    counts = fed.copy()
    counts[network.source_bus] = False
    return least * counts, most * counts


def _highest_voltage_pu(network: Network, reverse_flow: Array) -> float:
    """(C16): without series capacitors or taps, the voltage rises only along lines on which power flows back."""
    ends = np.r_[network.graph.from_bus, network.graph.to_bus]
    max_r, max_x = np.zeros((2, len(reverse_flow)))  # by bus: of the lines that could feed it
    np.maximum.at(max_r, ends, np.tile(network.impedance.real, 2))
    np.maximum.at(max_x, ends, np.tile(network.impedance.imag, 2))
    rise = 2 * (max_r @ reverse_flow.real + max_x @ reverse_flow.imag)
    return math.sqrt(np.abs(network.source_voltage).max() ** 2 + rise)


def _max_reverse_flow(network: Network, min_demand: Array) -> Array:
    """By bus: the most that any subtree from there can send back.

    What a subtree sends back is its exports less its loads. Each load is credited to its nearest exporter alone, and
    exporters are pooled until no pool's export is left at its border. So only a bus's own pool can reach it.
    """
    exporters, graph, count = np.flatnonzero(min_demand < 0), network.graph, len(min_demand)
    if not len(exporters):
        return np.zeros(count)
    start, end = np.r_[graph.from_bus, graph.to_bus], np.r_[graph.to_bus, graph.from_bus]
    inner = ~np.isin(start, network.source_bus) & ~np.isin(end, network.source_bus)
    origin, target = np.array(np.divmod(np.unique(start[inner] * count + end[inner]), count), np.int32)
    steps = coo_array((min_demand[target].clip(min=1e-15), (origin, target)), (count, count)).tocsr()
    absorbed, _, owner = dijkstra(steps, indices=exporters, min_only=True, return_predecessors=True)
    owned = np.flatnonzero(owner >= 0)
    pool, reverse = np.where(owner >= 0, owner, np.arange(count)), np.zeros(count)
    while True:
        exported = np.bincount(pool[exporters], -min_demand[exporters], count)
        reverse[owned] = (exported[pool[owned]] - absorbed[owned]).clip(min=0)
        spills = (pool[origin] != pool[target]) & (reverse[origin] > 0)
        if not spills.any():
            return reverse
        joins = coo_array((np.ones(spills.sum()), (pool[origin[spills]], pool[target[spills]])), (count, count))
        pool = connected_components(joins, directed=False)[1][pool]
