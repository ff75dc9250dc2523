"""The ranges of flows and voltages that no radial state of a stage leaves. The tighter they are, the better the bound.

Labels such as (E23) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import Network
from distcore.network.regulation import control_range
from distcore.optimization.formulations.equipment import demand_range, squared_voltage_limits
from distcore.optimization.formulations.tap_changers import TapRanges
from distcore.studies.expansion.conditions import goes_beyond
from distcore.studies.expansion.problem import ExpansionProblem

_MAX_EXPORTERS = 60  # each costs a search of shortest paths
_MAX_PATH_STEPS = 60_000
_GROUP_SPAN = 0.06  # years whose demand differs by this share lose about 0.03 % of their cost in the mean


class LineArc(NamedTuple):
    """A direction in which a line can feed."""

    line: int
    parent: int
    child: int


class YearGroup(NamedTuple):
    """The mean demand of some years of a stage.

    The relaxation is convex, so the mean of those years' flows is feasible for this demand, at their mean cost.
    """

    network: Network
    hours: float  # 0 where only the limits count
    loads: tuple[Array, ...] = ()  # of the years themselves
    deviation: Array | None = None  # by bus: their mean absolute deviation from the mean, in P and in Q


@dataclass(frozen=True, eq=False)
class StageRanges:
    min_inflow: Array  # by bus, when it is fed: P + jQ
    max_current: float
    min_squared_voltage: Array  # by bus
    max_squared_voltage: Array
    prefers_high_voltage: bool  # no solution gains from a voltage below the true one
    taps: TapRanges
    least_support: Network  # every control lowers the voltage as far as it can
    most_support: Network


def conductors_of(problem: ExpansionProblem, line: int) -> list[int]:
    """The conductors that a line can have while it is closed; 0 is the one that it has today."""
    priced = np.flatnonzero(np.isfinite(problem.conductors.least_cost[line])).tolist()
    return priced if problem.candidate[line] else [0, *priced]


def year_groups(problem: ExpansionProblem, stage: int, max_groups: int) -> list[YearGroup]:
    """The year of highest demand, the other years in groups of similar demand, and the other conditions.

    One that does not go beyond the peak would enlarge the model for little, so it is left to the AC check.
    """
    (peak, *others), (shares, hours) = problem.conditions(stage), problem.yearly(stage)
    groups = [YearGroup(peak, float(hours[0]))]
    count = min(len(shares) - 1, max(math.ceil(-math.log(shares[-1]) / _GROUP_SPAN), 1), max_groups)
    for group in np.array_split(np.arange(1, len(shares)), count) if count and hours.any() else ():
        loads, own = problem.years_of(stage).load[group], hours[group]
        mean = np.average(loads, axis=0, weights=own)
        apart = np.abs((loads - mean).real) + 1j * np.abs((loads - mean).imag)
        deviation = np.average(apart, axis=0, weights=own) if len(group) > 1 else None
        groups.append(YearGroup(replace(problem.network, load=mean), own.sum(), tuple(loads), deviation))
    return groups + [YearGroup(network, 0.0) for network in others if goes_beyond(network, peak)]


def line_arcs(problem: ExpansionProblem) -> list[LineArc]:
    """The directions in which lines can feed: never into a substation that exists, out of a dead end, or up a level."""
    network, graph = problem.network, problem.network.graph
    existing = set(network.source_bus[network.source_capacity > 0].tolist())
    lines = np.flatnonzero(problem.usable & problem.reachable[graph.from_bus]).tolist()
    ends = {line: (int(graph.from_bus[line]), int(graph.to_bus[line])) for line in lines}
    arcs = [
        LineArc(line, *pair) for line in lines for pair in (ends[line], ends[line][::-1]) if pair[1] not in existing
    ]
    arcs = [arc for arc in arcs if not network.one_way[arc.line] or arc[1:] == ends[arc[0]]]
    feeds = nx.DiGraph([arc[1:] for arc in arcs] + [(-1, bus) for bus in network.source_bus.tolist()])
    dominator = nx.immediate_dominators(feeds, -1)  # every path to a bus passes its dominator
    return [arc for arc in arcs if dominator.get(arc.parent) != arc.child]


def with_shunts_counted_once(network: Network) -> Network:
    """The members of a circuit have all its charging, and so its combinations need not count."""
    is_counted = network.is_transformer | ~network.line_ids.duplicated()
    return replace(network, half_shunt=network.half_shunt * is_counted)


def _most_shunts(network: Network, end_shunts: float, taps: TapRanges) -> tuple[float, float]:
    """All charging, and all magnetising power. `end_shunts` is the most that combinations leave at their ends."""
    shunts, vmax = with_shunts_counted_once(network), network.vmax + LIMIT_TOLERANCE
    magnetising = np.abs(shunts.most_magnetising).sum() * (vmax * _tap_gain(taps).max(initial=1)) ** 2
    return (shunts.most_charging.sum() + end_shunts) * vmax**2, magnetising


def _tap_gain(taps: TapRanges) -> Array:
    return np.maximum(taps.most_gain, 1 / taps.least_gain).prod(axis=1)


def _most_gain(network: Network, taps: TapRanges) -> float:
    widest = np.maximum(network.sqrt_ratio, 1 / network.sqrt_ratio) * np.sqrt(_tap_gain(taps))
    return replace(network, sqrt_ratio=widest).most_gain


def most_current(years: YearGroup, end_shunts: float, taps: TapRanges) -> float:
    """That of all demand and all shunts together, which no line exceeds."""
    network = years.network
    vmin, vmax = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    least_support, most_support = control_range(network)
    power_span, _, shunt_span = np.abs(np.subtract(least_support.zip_load, most_support.zip_load)).sum(axis=1)
    current = max(
        (np.abs(year.power) / vmin + np.abs(year.current) + np.abs(year.impedance) * vmax).sum()
        for year in (replace(least_support, load=load).zip_load for load in years.loads or [network.load])
    )
    current += sum(_most_shunts(network, end_shunts, taps)) / vmax + power_span / vmin + shunt_span * vmax
    return float(current * _most_gain(network, taps) * taps.most_gain[:, 1].max(initial=1))


def stage_ranges(
    problem: ExpansionProblem, years: YearGroup, arcs: list[LineArc], end_shunts: float, taps: TapRanges
) -> StageRanges:
    """(E23), (E24)."""
    network, conductors = years.network, problem.conductors
    draw, vmin, vmax = network.zip_load, network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    charging, magnetising = _most_shunts(network, end_shunts, taps)
    least_support, most_support = control_range(network)
    max_current = most_current(years, end_shunts, taps)
    min_demand, _ = demand_range(most_support, vmin, vmax)
    p, q = min_demand.real, min_demand.imag
    least = min_inflow(p, arcs) + 1j * (min_inflow(q, arcs) - charging)
    if (conductors.impedance.imag < 0).any():  # a series capacitor is a source of reactive power
        least, high = least.real - 1j * max_current * vmax, np.full(len(least), math.inf)
    elif _most_gain(network, taps) > 1:
        high = np.full(len(least), math.inf)
    else:
        exports = complex(p.clip(max=0).sum(), q.clip(max=0).sum() - charging)
        high = _highest_voltages(problem, arcs, least, p.clip(min=0) + 1j * q.clip(min=0), exports)
    low, highest = squared_voltage_limits(network)
    rises_too_far = bool((high > highest).any())
    is_plain = not (draw.current.any() or draw.impedance.any() or charging or magnetising or rises_too_far)
    voltages = low, high.clip(low, highest), is_plain and not network.controls
    return StageRanges(least, max_current, *voltages, taps, least_support, most_support)


def min_inflow(draw: Array, arcs: list[LineArc]) -> Array:
    """(E23): the least that a bus and its subtree draw. A subtree with an exporter also has the demand on its path."""
    exporters = np.flatnonzero(draw < 0)
    if len(exporters) > _MAX_EXPORTERS:
        return draw.clip(min=0) + draw[exporters].sum()
    towards = nx.DiGraph()
    towards.add_nodes_from(range(len(draw)))
    towards.add_weighted_edges_from((child, parent, max(draw[child], 0)) for _, parent, child in arcs)
    on_the_way = np.full((len(exporters), len(draw)), math.inf)
    for row, exporter in enumerate(exporters.tolist()):
        for bus, demand in nx.single_source_dijkstra_path_length(towards, exporter).items():
            on_the_way[row, bus] = demand
    nearest_first = np.argsort(on_the_way, axis=0)
    net = np.sort(on_the_way, axis=0) + np.cumsum(draw[exporters][nearest_first], axis=0)
    return draw.clip(min=0) + net.min(axis=0, initial=0)


def _highest_voltages(
    problem: ExpansionProblem, arcs: list[LineArc], least: Array, own: Array, exports: complex
) -> Array:
    """(E24): follow each path up from a bus until its demand outweighs all exports; above that, the voltage drops."""
    network, feeding = problem.network, defaultdict(list)
    for line, parent, child in arcs:
        feeding[child].append((parent, problem.conductors.impedance[line, conductors_of(problem, line)].tolist()))
    sources, lows, demands = set(network.source_bus.tolist()), least.tolist(), own.tolist()
    rises = np.full(len(least), -math.inf)
    for bus in range(len(least)):
        paths: list[tuple[tuple[int, ...], complex, float]] = [((bus,), exports, 0.0)]
        for _ in range(max(_MAX_PATH_STEPS // len(least), 2)):
            if not paths:
                break
            path, behind, rise = paths.pop()
            behind += demands[path[-1]]
            is_outweighed = behind.real >= 0 and behind.imag >= 0
            if path[-1] in sources or is_outweighed:
                rises[bus] = max(rises[bus], rise)
            p, q = max(behind.real, lows[path[-1]].real), max(behind.imag, lows[path[-1]].imag)
            for parent, impedances in () if is_outweighed else feeding[path[-1]]:
                if parent not in path:
                    paths.append(((*path, parent), behind, rise - 2 * min(z.real * p + z.imag * q for z in impedances)))
        if paths:
            rises[bus] = math.inf
    return np.abs(network.source_voltage).max() ** 2 + rises
