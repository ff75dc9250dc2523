"""One load level in the model's units, with the ranges that no feasible radial state can leave.

Labels such as (C15) refer to docs/equations.md.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.tangents import SegmentData
from distcore.network.model import BASE_KVA, Network, components
from distcore.optimization.formulations.chains import Segment
from distcore.optimization.formulations.controls import Injections, TapRelaxation, control_injections, tap_relaxations
from distcore.optimization.formulations.equipment import demand_range, series_current_limit, squared_voltage_limits
from distcore.optimization.switching.problem import SwitchingProblem, Units, WeightedSnapshot
from distcore.optimization.switching.reduction import Spread


@dataclass(frozen=True)
class Ranges:
    network: Network  # with the dispatched generators at 0
    scale: float  # model units of power in one per-unit
    min_squared_voltage: float
    max_squared_voltage: float
    max_mean_squared_voltage: float  # lower than that in a cluster whose mean exports less than some of its steps
    min_demand: Array  # by bus: the least net P and the least net Q
    max_demand: Array
    max_reverse_flow: Array  # by bus: what its subtree can send back, if no line has a negative reactance
    min_flow: complex  # through any line
    max_flow: complex
    consumes_only: bool  # no bus can export active or reactive power, so all flows point away from the substations
    demand_error: Array  # by bus, in per unit, as are the injections
    injections: Injections
    taps: dict[int, TapRelaxation]  # by line
    # By line with a tap changer: the highest squared voltage at its to bus, if it feeds that.
    ceilings: dict[int, float]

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
        error = has_load * self.demand_error[segment.bus] * scale
        return SegmentData(segment.parent, *electrical, power, current_part, impedance_part, error, *limits)

    def min_flow_into(self, bus: int) -> complex:
        """(C15): the least P and the least Q that the line which feeds this bus can deliver."""
        back, is_inductive = self.max_reverse_flow[bus], (self.network.impedance.imag >= 0).all()
        return complex(-back.real, -back.imag if is_inductive else self.min_flow.imag)

    def within_taps(self, line: int, spans: dict[int, tuple[float, float]]) -> Ranges:
        """For a regulated transformer, whose two ends have these squared voltages inside its ideal ratio."""
        network, buses = self.network, list(spans)
        lowest, highest, rating = network.lowest.copy(), network.highest.copy(), network.rating.copy()
        lowest[buses], highest[buses] = np.sqrt(list(spans.values())).T
        rating[line] *= self.taps[line].widest_gain ** 2  # the rating is that of one winding, on any tap
        network = replace(network, lowest=lowest, highest=highest, rating=rating)
        top = max(self.max_squared_voltage, *(high for _, high in spans.values()))
        return replace(self, network=network, max_squared_voltage=top, max_mean_squared_voltage=top)

    def voltage_limits(self, buses: Array | int) -> tuple[Array, Array]:
        """Squared, of these buses."""
        low, high = squared_voltage_limits(self.network, buses)
        return low, np.minimum(high, self.max_mean_squared_voltage)


def ranges_of(problem: SwitchingProblem, level: WeightedSnapshot, scale: float, max_losses_kw: float) -> Ranges:
    """(C15), (C16): valid for every feasible state whose mean losses are at most `max_losses_kw`."""
    units, spread = problem.units_at(level), level.spread
    output = level.network.unit_output.copy()
    output[units.index] = 0
    network = level.limited_network.with_output(output)
    vmin, vmax = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    taps, injections = tap_relaxations(network), control_injections(network, spread, vmax)

    def net_demand(of: Network, dispatched: Units, error: Array | float) -> tuple[Array, Array]:
        least, most = _net_demand_range(of, dispatched, vmin, vmax)
        counts = problem.reachable.copy()
        counts[network.source_bus] = False
        return (least - error - injections.most) * counts, (most + error - injections.least) * counts

    inductive = bool((network.impedance.imag >= 0).all())

    def highest_pu(reverse: Array) -> float:
        if not inductive or network.most_gain != 1 or taps:
            return vmax
        return max(min(vmax, highest_voltage_pu(network, reverse)), vmin + 1e-9)

    # `vmax` holds in each step of a cluster, and the ranges after it for the cluster's mean.
    extreme = replace(network, load=spread.least_load, unit_output=spread.most_output) if spread else network
    least, _ = net_demand(extreme, Units.none() if spread else units, 0)
    ceilings = _tap_ceilings(network, taps, -_exports(least)) if inductive else {}
    reverse = _max_reverse_flows(network, least)
    vmax = highest_pu(reverse)

    error = _demand_error(network, spread, vmin, vmax)
    least, most = net_demand(network, units, error)
    exports, reverse = _exports(least), _max_reverse_flows(network, least) if spread else reverse
    largest = np.hypot(np.maximum(-least.real, most.real), np.maximum(-least.imag, most.imag)).sum()
    if spread:  # demands that change sign have more current than their mean
        largest += 2 * (np.abs(spread.load).sum() + np.abs(spread.output).sum()) * max(vmax, 1) ** 2
    gain = network.most_gain * math.prod(tap.widest_gain**2 for tap in taps.values())
    apparent = largest * gain * vmax / vmin  # no line carries more than all currents together
    max_flow, min_flow = complex(apparent, apparent), complex(exports.real, exports.imag if inductive else -apparent)
    if level.weight > 0 and math.isfinite(max_losses_kw):
        active = most.real.clip(min=0).sum() + max_losses_kw / BASE_KVA / level.weight
        max_flow = complex(min(apparent, active), apparent)
    return Ranges(
        network=network,
        scale=scale,
        min_squared_voltage=vmin**2,
        max_squared_voltage=vmax**2,
        max_mean_squared_voltage=(highest_pu(reverse) if spread else vmax) ** 2,
        min_demand=least * scale,
        max_demand=most * scale,
        max_reverse_flow=reverse * scale,
        min_flow=min_flow * scale,
        max_flow=max_flow * scale,
        consumes_only=inductive and exports == 0,
        demand_error=error,
        injections=injections,
        taps=taps,
        ceilings=ceilings,
    )


def _exports(least_demand: Array) -> complex:
    """Negative, or 0."""
    return complex(least_demand.real.clip(max=0).sum(), least_demand.imag.clip(max=0).sum())


def _demand_error(network: Network, spread: Spread | None, vmin: float, vmax: float) -> Array:
    """(C19): by bus, how far the mean of a voltage-dependent load can lie from the mean load at the mean voltage."""
    half_ranges = network.z_share * (vmax**2 - vmin**2) / 2 + network.i_share * (vmax - vmin) / 2
    return half_ranges * (spread.load if spread else 0j)


def _tap_ceilings(network: Network, taps: dict[int, TapRelaxation], back: complex) -> dict[int, float]:
    highest = network.highest + LIMIT_TOLERANCE
    highest[network.source_bus] = np.abs(network.source_voltage)
    return {line: tap.squared_ceiling(network, line, highest, back) for line, tap in taps.items()}


def _net_demand_range(network: Network, units: Units, vmin: float, vmax: float) -> tuple[Array, Array]:
    """By bus: the least and the most P and Q, at any dispatch and with any lines closed."""
    least, most = demand_range(network, vmin, vmax)
    least = least - 1j * network.most_charging * vmax**2
    most = most + network.most_magnetising * vmax**2
    np.subtract.at(least, network.unit_bus[units.index], units.p_max + 1j * units.q_max)
    np.subtract.at(most, network.unit_bus[units.index], units.p_min + 1j * units.q_min)
    return least, most


def highest_voltage_pu(network: Network, reverse_flow: Array) -> float:
    """(C16): without series capacitors or taps, the voltage rises only along lines on which power flows back.

    On any one path, those lines feed a single connected group of buses that can send power back.
    """
    graph, rise = network.graph, 0.0
    for part in (np.real, np.imag):
        if (back := part(reverse_flow)).any():
            largest = np.zeros(len(back))  # by bus: of the lines that could feed it
            np.maximum.at(largest, np.r_[graph.from_bus, graph.to_bus], np.tile(part(network.impedance), 2))
            groups = components(graph, (back[graph.from_bus] > 0) & (back[graph.to_bus] > 0))
            rise += 2 * np.bincount(groups, largest * back).max()
    return math.sqrt(np.abs(network.source_voltage).max() ** 2 + rise)


def _max_reverse_flows(network: Network, min_demand: Array) -> Array:
    return max_reverse_flow(network, min_demand.real) + 1j * max_reverse_flow(network, min_demand.imag)


def max_reverse_flow(network: Network, min_demand: Array) -> Array:
    """By bus: the most that any subtree from there can send back.

    What a subtree sends back is its exports less its loads. Each load is credited to its nearest exporter alone, and
    exporters are pooled until no pool's export is left at its border. So only a bus's own pool can reach it.
    """
    if not (min_demand < 0).any():
        return np.zeros(len(min_demand))
    ends = network.graph.ends
    inner = ends[:, ~np.isin(ends, network.source_bus).any(axis=0)]
    return _pooled_exports(inner.astype(np.int64).tobytes(), min_demand.astype(float).tobytes()).copy()


@functools.lru_cache(16)  # most faults of a network ask for the same
def _pooled_exports(ends_bytes: bytes, demand_bytes: bytes) -> Array:
    ends, min_demand = np.frombuffer(ends_bytes, np.int64).reshape(2, -1), np.frombuffer(demand_bytes)
    exporters, count = np.flatnonzero(min_demand < 0), len(min_demand)
    origin, target = np.array(np.divmod(np.unique(ends * count + ends[::-1]), count), np.int32)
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
