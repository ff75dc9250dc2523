"""What flows and voltages any radial state of a stage stays within. The tighter these are, the better the bound."""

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
from distcore.studies.expansion.problem import Problem

Way = tuple[int, int, int]  # a line, the bus that feeds it, and the bus that it feeds
_MOST_EXPORTERS = 60  # each costs a search of shortest paths
_MOST_STEPS = 60_000
_GROUP_SPAN = 0.06  # years whose demand differs by this share lose about 0.03 % of their cost in the mean


class Demand(NamedTuple):
    """The mean demand of some years of a stage.

    The relaxed flows are a convex set, so the mean of those years' flows is one for this demand, at their mean cost.
    """

    network: Network
    hours: float  # 0 where only the limits count
    extremes: tuple[float, ...] = (1.0,)  # the lowest and highest of the years, and
    deviation: float = 0.0  # their mean absolute deviation, as shares of the mean


@dataclass(frozen=True, eq=False)
class Ranges:
    least_inflow: Array  # by bus, when it is fed: P + jQ
    most_current: float
    low: Array  # voltages are squared
    high: Array
    wants_high_voltage: bool  # then no solution gains from a voltage below the true one


def slots_of(problem: Problem, line: int) -> list[int]:
    """What a line can be while it is closed."""
    priced = np.flatnonzero(np.isfinite(problem.wires.least_cost[line])).tolist()
    return priced if problem.candidate[line] else [0, *priced]


def demands_of(problem: Problem, stage: int, most_groups: int) -> list[Demand]:
    """The year of highest demand, the other years in groups of similar demand, and the first again without DG."""
    (peak, *without_dg), (shares, hours) = problem.conditions(stage), problem.yearly(stage)
    demands = [Demand(peak, float(hours[0]))]
    count = min(len(shares) - 1, math.ceil(-math.log(shares[-1]) / _GROUP_SPAN), most_groups)
    for group in np.array_split(np.arange(1, len(shares)), count) if count and hours.any() else ():
        mean = np.average(shares[group], weights=hours[group])
        ratios = shares[group] / mean
        deviation = float(np.average(np.abs(ratios - 1), weights=hours[group])) if len(group) > 1 else 0.0
        demands.append(Demand(problem.in_year(stage, mean), hours[group].sum(), (ratios[-1], ratios[0]), deviation))
    return demands + [Demand(network, 0.0) for network in without_dg]


def ways_of(problem: Problem) -> list[Way]:
    """The directions in which lines can feed: never into a substation that exists, out of a dead end, or up a level."""
    network, graph = problem.network, problem.network.graph
    existing = set(network.source_bus[network.source_capacity > 0].tolist())
    lines = np.flatnonzero(problem.usable & problem.reachable[graph.from_bus]).tolist()
    ends = {line: (int(graph.from_bus[line]), int(graph.to_bus[line])) for line in lines}
    ways = [(line, *pair) for line in lines for pair in (ends[line], ends[line][::-1]) if pair[1] not in existing]
    ways = [way for way in ways if not network.one_way[way[0]] or way[1:] == ends[way[0]]]
    feeds = nx.DiGraph([way[1:] for way in ways] + [(-1, bus) for bus in network.source_bus.tolist()])
    gate = nx.immediate_dominators(feeds, -1)  # every path to a bus passes its gate
    return [(line, head, tail) for line, head, tail in ways if gate.get(head) != tail]


def ranges_of(problem: Problem, demand: Demand, ways: list[Way], end_shunts: float) -> Ranges:
    """`end_shunts` is the most susceptance that combinations leave at their ends."""
    network, wires = demand.network, problem.wires
    draw, vmin, vmax = network.draw, network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    # The members of a circuit have all its charging, and so its combinations need not count.
    is_counted = network.is_transformer | ~network.line_ids.duplicated()
    shunts = replace(network, half_shunt=network.half_shunt * is_counted)
    charging = (shunts.most_charging.sum() + end_shunts) * vmax**2
    magnetising = np.abs(shunts.most_magnetising).sum() * vmax**2
    extremes = np.array([(draw.current * pu, draw.impedance * pu**2) for pu in (vmin, vmax)])
    most_current = max(
        (np.abs(year.power) / vmin + np.abs(year.current) + np.abs(year.impedance) * vmax).sum()
        for year in (replace(network, load=network.load * share).draw for share in demand.extremes)
    )
    most_current = (most_current + (charging + magnetising) / vmax) * network.most_gain
    p = draw.power.real + extremes.real.min(axis=0).sum(axis=0)
    q = draw.power.imag + extremes.imag.min(axis=0).sum(axis=0)
    least = _least_inflow(p, ways) + 1j * (_least_inflow(q, ways) - charging)
    if (wires.impedance.imag < 0).any():  # a series capacitor is a source of reactive power
        least, high = least.real - 1j * most_current * vmax, np.full(len(least), math.inf)
    elif network.most_gain > 1:
        high = np.full(len(least), math.inf)
    else:
        exports = complex(p.clip(max=0).sum(), q.clip(max=0).sum() - charging)
        high = _highest_voltages(problem, ways, least, p.clip(min=0) + 1j * q.clip(min=0), exports)
    low, highest = (network.lowest - LIMIT_TOLERANCE) ** 2, (network.highest + LIMIT_TOLERANCE) ** 2
    rises_too_far = bool((high > highest).any())
    is_plain = not (draw.current.any() or draw.impedance.any() or charging or magnetising or rises_too_far)
    return Ranges(least, float(most_current), low, high.clip(low, highest), is_plain)


def _least_inflow(draw: Array, ways: list[Way]) -> Array:
    """What a bus and those behind it draw at least. To take in an exporter, they take in the demand on the way."""
    exporters = np.flatnonzero(draw < 0)
    if len(exporters) > _MOST_EXPORTERS:
        return draw.clip(min=0) + draw[exporters].sum()
    towards = nx.DiGraph()
    towards.add_nodes_from(range(len(draw)))
    towards.add_weighted_edges_from((tail, head, max(draw[tail], 0)) for _, head, tail in ways)
    on_the_way = np.full((len(exporters), len(draw)), math.inf)
    for row, exporter in enumerate(exporters.tolist()):
        for bus, demand in nx.single_source_dijkstra_path_length(towards, exporter).items():
            on_the_way[row, bus] = demand
    nearest_first = np.argsort(on_the_way, axis=0)
    net = np.sort(on_the_way, axis=0) + np.cumsum(draw[exporters][nearest_first], axis=0)
    return draw.clip(min=0) + net.min(axis=0, initial=0)


def _highest_voltages(problem: Problem, ways: list[Way], least: Array, own: Array, exports: complex) -> Array:
    """Follow every path back from a bus until its demand outweighs all exports: beyond that, voltage only falls."""
    network, feeding = problem.network, defaultdict(list)
    for line, head, tail in ways:
        feeding[tail].append((head, problem.wires.impedance[line, slots_of(problem, line)].tolist()))
    sources, lows, demands = set(network.source_bus.tolist()), least.tolist(), own.tolist()
    rises = np.full(len(least), -math.inf)
    for bus in range(len(least)):
        paths: list[tuple[tuple[int, ...], complex, float]] = [((bus,), exports, 0.0)]
        for _ in range(max(_MOST_STEPS // len(least), 2)):
            if not paths:
                break
            path, behind, rise = paths.pop()
            behind += demands[path[-1]]
            is_outweighed = behind.real >= 0 and behind.imag >= 0
            if path[-1] in sources or is_outweighed:
                rises[bus] = max(rises[bus], rise)
            p, q = max(behind.real, lows[path[-1]].real), max(behind.imag, lows[path[-1]].imag)
            for head, impedances in () if is_outweighed else feeding[path[-1]]:
                if head not in path:
                    paths.append(((*path, head), behind, rise - 2 * min(z.real * p + z.imag * q for z in impedances)))
        if paths:
            rises[bus] = math.inf
    return np.abs(network.source_voltage).max() ** 2 + rises
