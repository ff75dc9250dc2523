"""A quick bound for networks whose planning model takes long to solve even once.

It keeps only the active power, the ratings of the lines and one parent for each bus. See (E31) in docs/equations.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.equipment import demand_range, series_current_limit
from distcore.optimization.formulations.tap_changers import TapRanges, tap_ranges
from distcore.optimization.solver import row_prices
from distcore.studies.expansion.controls import by_folded_line
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.ranges import YearGroup, conductors_of, line_arcs, stage_ranges

_FLOW_SHARES = np.geomspace(1e-3, 1, 18)  # of the largest flow: where the linear program prices each arc


class _Copies(NamedTuple):
    """By direction and conductor of a line. Carrying P to the child costs `fixed` + `factor` P^2."""

    arc: Array
    parent: Array
    child: Array
    low: Array
    high: Array
    fixed: Array
    factor: Array


def first_bound(problem: ExpansionProblem, stage: int, clock: Clock) -> float:
    """On this stage's term of (E22). Any prices of 0 or more give a valid one, so the solver's accuracy is no risk."""
    copies, demand = _copies_and_demand(problem, stage)
    if (copies.factor < 0).any() or not (copies.factor + copies.fixed).any():
        return 0.0
    is_sink = ~np.isin(np.arange(len(demand)), problem.network.source_bus)
    needed = problem.needed[stage] & is_sink
    price = _prices(copies, demand, is_sink, needed, clock).clip(min=0) * is_sink
    rise = price[copies.child] - price[copies.parent]
    flow = np.clip(rise / (2 * copies.factor).clip(min=1e-200), copies.low, copies.high)
    cost = copies.fixed + copies.factor * flow**2 - rise * flow + (price * demand)[copies.child]
    least = np.where(needed, math.inf, 0.0)
    np.minimum.at(least, copies.child, cost)
    return max(float(least[np.isfinite(least)].sum()), 0.0)


def _copies_and_demand(unfolded: ExpansionProblem, stage: int) -> tuple[_Copies, Array]:
    """Losses are convex in the flow, so the stage's years cost at least what their mean flow does."""
    folding = folding_of(unfolded)
    problem, conductors = folding.problem, folding.problem.conductors
    network, arcs, years = problem.network, line_arcs(problem), problem.years_of(stage)
    hours = problem.yearly(stage)[1]
    taps = TapRanges(*(by_folded_line(folding, values) for values in tap_ranges(unfolded.network)))
    end_shunts = sum(np.abs(each.end_shunts).sum() for each in folding.combinations.values())
    unrated = {line for each in folding.combinations.values() for line in each.couplers}
    unrated.update(np.flatnonzero(problem.rings.links).tolist(), folding.combinations)
    by_year = [
        stage_ranges(problem, YearGroup(year.network, 0.0), arcs, end_shunts, taps) for year in years.on(network)
    ]
    limits = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
    weights = hours if hours.any() else None
    demand = np.average([demand_range(each.most_support, *limits)[0].real for each in by_year], 0, weights)
    low = np.average([each.min_inflow.real for each in by_year], 0, weights)
    highest = np.max([each.max_squared_voltage for each in by_year], axis=0)
    most_current = max(each.max_current for each in by_year)
    net = np.r_[problem.discount, 0][:, None] - problem.credit_share(conductors.life_years)
    share, loss_price, rows = max((net[stage] - net[stage + 1]).min(), 0), hours.sum() * problem.loss_price, []
    for number, (line, parent, child) in enumerate(arcs):
        sqrt_ratio = float(network.sqrt_ratios(np.array(line), np.array(child)))
        spans = taps.squared_spans(line, is_reversed=network.graph.to_bus[line] != child)
        squared_voltage, vmax = highest[child] / spans[1][0], limits[1] / math.sqrt(min(spans[0][0], spans[1][0]))
        for conductor in conductors_of(problem, line):
            rating = math.inf if line in unrated else conductors.rating[line, conductor] * taps.most_gain[line, 1]
            current = min(series_current_limit(rating, network.half_shunt[line], sqrt_ratio, vmax), most_current)
            high = max(current * math.sqrt(squared_voltage), low[child])
            fixed = share * conductors.least_cost[line, conductor] if conductor else 0
            factor = loss_price * conductors.impedance[line, conductor].real * sqrt_ratio**2 / squared_voltage
            rows.append((number, parent, child, low[child], high, fixed, factor))
    table = np.array(rows, float).reshape(-1, len(_Copies._fields)).T
    return _Copies(*table[:3].astype(int), *table[3:]), demand


def _prices(copies: _Copies, demand: Array, is_sink: Array, needed: Array, clock: Clock) -> Array:
    """Of power at each bus, from a linear program in which each bus takes a mix of some flows on its arcs."""
    points = np.abs(demand).sum() * np.r_[-_FLOW_SHARES[::2], 0, _FLOW_SHARES, 2]
    flows = np.c_[np.clip(points, copies.low[:, None], copies.high[:, None]), copies.low]
    copy, flow = np.repeat(np.arange(len(flows)), flows.shape[1]), flows.ravel()
    cost = copies.fixed[copy] + copies.factor[copy] * flow**2
    order = np.lexsort((cost, flow, copies.arc[copy]))
    kept = order[np.r_[True, (np.diff(copies.arc[copy][order]) != 0) | (np.diff(flow[order]) != 0)]]  # the cheapest
    child, parent, flow, count = copies.child[copy[kept]], copies.parent[copy[kept]], flow[kept], len(demand)
    entries = np.r_[flow - demand[child], -flow, np.ones(len(kept))]
    places = np.r_[child, parent, count + child], np.tile(np.arange(len(kept)), 3)
    low, high = np.r_[np.where(is_sink, 0, -math.inf), needed], np.r_[np.full(count, math.inf), np.ones(count)]
    unit = max(float(cost[kept].mean()), 1e-9) / 100
    matrix = csc_array((entries, places), (2 * count, len(kept)))
    return row_prices(cost[kept] / unit, matrix, low, high, clock.is_over)[:count] * unit
