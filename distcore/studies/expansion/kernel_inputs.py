"""The problem and a plan in the making, laid out for the compiled search."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels.expansion.state import Combinations, ExpansionGrid, PlanState, RaggedLists, StageScratch
from distcore.kernels.graph import empty_forest
from distcore.kernels.members import Members
from distcore.network.model import Network
from distcore.studies.expansion.folding import Folding, folding_of
from distcore.studies.expansion.problem import ExpansionProblem

_LITTLE_GROWTH = 0.1  # within a stage


def grid_of(problem: ExpansionProblem, overspend_price: float, with_lowest: bool = False) -> ExpansionGrid:
    """`with_lowest` also checks the limits in each stage's other years that can decide them."""
    folding = folding_of(problem)
    problem = folding.problem
    network, conductors, options = problem.network, problem.conductors, problem.options
    conditions, shares = zip(*(conditions_of(problem, stage, with_lowest) for stage in problem.stages), strict=True)
    draws = np.array([[condition.zip_load for condition in stage] for stage in conditions])
    # Until a candidate is sized, it carries its flow as the conductor with the least resistance would.
    thickest = np.where(np.isfinite(conductors.first_cost), conductors.impedance.real, math.inf).argmin(axis=1)
    impedance = conductors.impedance.copy()
    impedance[problem.candidate, 0] = impedance[np.arange(len(thickest)), thickest][problem.candidate]
    rating = (
        conductors.rating.copy()
    )  # the members of a combination are judged, not the whole; nor is a ring's flow known
    rating[list(folding.combinations)] = rating[np.flatnonzero(problem.rings.links)] = math.inf
    cheapest = conductors.first_cost.min(axis=1)
    prices = cheapest[np.isfinite(cheapest) & (cheapest > 0)]
    usual_losses = 0.02 * problem.loss_price * problem.hours @ np.abs(problem.load).mean(axis=1)
    entry_cost, stays_closed = np.where(problem.candidate, cheapest, 0.0), problem.locked & ~problem.candidate
    stays_closed[[line for lines in folding.locked.values() for line in lines]] = True
    for line, combination in folding.combinations.items():
        entry_cost[line] = sum(
            conductors.least_cost[member, conductor]
            for member, conductor in combination.conductor_of.items()
            if conductor
        )
    for line in folding.needs:  # after a purchase, the bank with most members replaces the old one
        entry_cost[line] = -1 - len(folding.combinations[line].conductor_of) if line in folding.combinations else -1
    needs_by_line = [folding.needs.get(line, []) for line in range(len(problem.usable))]
    return ExpansionGrid(
        network.graph,
        _parallel(folding),
        problem.candidate,
        problem.usable,
        problem.locked,
        stays_closed,
        network.one_way,
        network.half_shunt,
        network.sqrt_ratio,
        np.ascontiguousarray(impedance),
        np.ascontiguousarray(rating),
        np.ascontiguousarray(conductors.first_cost),
        np.ascontiguousarray(conductors.later_cost),
        np.ascontiguousarray(conductors.upkeep),
        problem.credit_share(conductors.life_years) - problem.renewal_to_horizon(conductors.life_years),
        entry_cost,
        _lists([[2 * option + owned for option, owned in needs] for needs in needs_by_line]),
        draws,
        np.ones((len(draws) * bool(network.controls), draws.shape[1], len(network.closed), 2)),
        np.array(shares),
        problem.needed,
        network.source_bus,
        network.source_voltage,
        network.source_capacity,
        problem.running_price,
        options.station,
        options.capacity,
        options.cost,
        options.requires,
        problem.option_lifetime,
        np.flatnonzero(options.holds_voltage),
        problem.annuity,
        problem.discount,
        problem.hours,
        problem.budget,
        float(problem.loss_price),
        network.lowest,
        network.highest,
        float(max(prices.mean() if len(prices) else 0, usual_losses, 1e-3 * options.cost.max(initial=0)) or 1),
        float(overspend_price),
        _scratch(network, len(problem.hours), impedance.shape[1]),
    )


def _scratch(network: Network, stages: int, conductor_count: int) -> StageScratch:
    buses = len(network.bus_ids)
    return StageScratch(
        forest=empty_forest(network.graph),
        place=np.zeros(buses, np.int64),
        bus=np.zeros(buses, np.int64),
        up=np.zeros(buses, np.uint32),
        sqrt_ratio=np.ones(buses),
        values=np.zeros((8, buses), complex),
        stations=np.zeros(len(network.source_bus), np.int64),
        least_cost=np.zeros(conductor_count),
        credit=np.zeros(conductor_count),
        came_from=np.zeros((stages, conductor_count), np.int64),
    )


def conditions_of(problem: ExpansionProblem, stage: int, with_lowest: bool) -> tuple[list[Network], list[float]]:
    """With the share of the stage's hours for which the losses of each are paid.

    Under growth, the highest demand and one lower stand for all years: together they have the years' mean demand and
    mean squared demand (Gauss-Radau quadrature). Where the years differ little, the highest is enough.
    """
    peak, *others = problem.conditions(stage)
    shares, hours = problem.yearly(stage)
    if with_lowest:  # every stage has as many conditions
        loads = [_turning_years(problem, each) for each in problem.stages]
        others += [
            replace(problem.network, load=loads[stage][n % len(loads[stage])]) for n in range(max(map(len, loads)))
        ]
    mean, square = (float(hours @ (1 - shares) ** power / (hours.sum() or 1)) for power in (1, 2))
    if min(problem.yearly(each)[0][-1] for each in problem.stages) >= 1 / (1 + _LITTLE_GROWTH):
        return [peak, *others], [1 - 2 * mean + square, *[0.0] * len(others)]
    below, weight = (square / mean, mean**2 / square) if square else (0.0, 0.0)
    return [peak, problem.in_year(stage, 1 - below), *others], [1 - weight, weight, *[0.0] * len(others)]


def _turning_years(problem: ExpansionProblem, stage: int) -> Array:
    """Besides the highest demand: that of the first and last year, and of those on either side of a new connection."""
    loads = problem.year_loads[stage]
    bends = np.abs(np.diff(loads, 2, axis=0)) > 0.75 * np.abs(np.diff(loads, axis=0))[1:] + 1e-12
    loads = loads[np.unique(np.r_[0, 1 + np.flatnonzero(bends.any(axis=1)), len(loads) - 1])]
    is_other = (loads != problem.load[stage]).any(axis=1)
    return loads[is_other] if is_other.any() else loads[:1]


def _lists(lists: list[list[int]]) -> RaggedLists:
    items = np.array([item for items in lists for item in items], np.int64)
    return RaggedLists(np.cumsum([0, *map(len, lists)], dtype=np.int64), items)


def _parallel(folding: Folding) -> Combinations:
    added = list(folding.combinations.values())
    start = len(folding.problem.usable) - len(added)
    none: list[list[int]] = [[]] * start
    rows = _lists(none + [np.repeat(list(combination.conductor_of), 2).tolist() for combination in added])
    factors = [np.zeros((0, 2), complex), *(combination.end_currents.reshape(-1, 2) for combination in added)]
    return Combinations(
        start,
        Members(*rows, np.concatenate(factors)),
        np.repeat([conductor for combination in added for conductor in combination.conductor_of.values()], 2).astype(
            np.int64
        ),
        _lists(none + [combination.couplers for combination in added]),
        _lists(none + [combination.stations for combination in added]),
        np.array([(0.0, 0.0)] * start + [combination.end_shunts for combination in added]).reshape(-1, 2),
        _lists(list(folding.locked.values())),
    )


def new_state(grid: ExpansionGrid, like: PlanState | None = None, outages: int = 0) -> PlanState:
    stages, lines, outages = len(grid.hours), len(grid.usable), like.has_backup.shape[1] if like else outages
    fields: list[tuple[tuple[int, ...], type]] = [
        ((stages, lines), bool),
        ((stages, lines), np.int16),
        ((stages, lines), np.int16),
        ((stages, lines), float),
        ((stages, lines), float),
        ((len(grid.option_cost),), np.int64),
        ((stages, len(grid.station_bus)), float),
        ((stages, len(grid.station_bus)), float),
        ((lines, 2), np.int16),
        ((stages, 2), float),
        ((2,), float),
        ((stages, lines), float),
        ((stages, outages), bool),
        ((stages, outages), float),
        ((stages, outages, lines), bool),
        ((stages, outages, lines), np.float32),
        ((stages, outages, len(grid.station_bus)), float),
    ]
    ends = np.cumsum([0, *(math.prod(shape) * np.dtype(kind).itemsize // 8 + 1 for shape, kind in fields)])
    raw = like.raw.copy() if like else np.zeros(ends[-1], np.int64)
    views: list[Array] = [
        raw[start:].view(kind)[: math.prod(shape)].reshape(shape)
        for start, (shape, kind) in zip(ends, fields, strict=False)
    ]
    return PlanState(raw, *views)
