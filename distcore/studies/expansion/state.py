"""The problem and a plan in the making, laid out for the compiled search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.network.members import Members
from distcore.network.model import Graph, Network
from distcore.studies.expansion.folding import Folding, folding_of
from distcore.studies.expansion.problem import Problem

UNUSED = -1.0
COST, EXCESS = 0, 1
_LITTLE_GROWTH = 0.1  # within a stage


class Lists(NamedTuple):
    """List n is `items[first[n] : first[n + 1]]`."""

    first: Array
    items: Array


class Parallel(NamedTuple):
    """The combinations of a `Folding`, by line. They are the lines from `start` on."""

    start: int
    members: Members
    slot: Array  # by row of `members`
    couplers: Lists
    stations: Lists
    end_shunts: Array
    locked: Lists  # of each list, one line is closed


class Grid(NamedTuple):
    """Every array here adds to the time of each call of a kernel."""

    graph: Graph
    parallel: Parallel
    candidate: Array
    usable: Array
    locked: Array
    stays_closed: Array  # it stands today, and it or one of its members has no switch
    one_way: Array
    half_shunt: Array
    step: Array
    impedance: Array  # this and the next three by line and slot
    rating: Array
    first_cost: Array
    later_cost: Array
    entry_cost: Array  # the least that it takes to use a line
    draw: Array  # by stage, condition, part of `Draw` and bus
    share_of_hours: Array  # by stage and condition
    needed: Array  # by stage and bus
    station_bus: Array
    station_voltage: Array
    station_capacity: Array
    running_price: Array
    option_station: Array
    option_capacity: Array
    option_cost: Array
    option_requires: Array
    discount: Array
    hours: Array
    budget: Array
    loss_price: float
    lowest: Array
    highest: Array
    typical_cost: float  # of one work, which sets the scale of heat and penalties
    overspend_price: float  # above 0, a budget may be broken at this price


class State(NamedTuple):
    """All fields are views of `raw`, so that one copy moves them all."""

    raw: Array
    tree: Array  # by stage and line: a forest that spans all buses; a branch without demand is not built
    wire: Array
    owed: Array  # by stage and line: the slot that a combination in use counts on, or -1
    square: Array  # by stage and line: the mean squared current that causes the losses
    peak: Array  # the highest current in any condition, or UNUSED
    bought: Array
    capacity: Array  # this and the next by stage and substation
    load: Array
    pledge: Array  # by line: a stage (-1 for none) and the slot that it must then have, for voltage or budget
    by_stage: Array  # COST of substations and iron losses; EXCESS over the limits of buses and substations
    score: Array  # COST and EXCESS of the whole plan


def grid_of(problem: Problem, overspend_price: float, with_lowest: bool = False) -> Grid:
    """`with_lowest` also checks the limits in each stage's year of lowest demand."""
    folding = folding_of(problem)
    problem = folding.problem
    network, wires, options = problem.network, problem.wires, problem.options
    conditions, shares = zip(*(_conditions(problem, stage, with_lowest) for stage in problem.stages), strict=True)
    draws = np.array([[condition.draw for condition in stage] for stage in conditions])
    # Until a candidate is sized, it carries its flow as the conductor with the least resistance would.
    thickest = np.where(np.isfinite(wires.first_cost), wires.impedance.real, math.inf).argmin(axis=1)
    impedance = wires.impedance.copy()
    impedance[problem.candidate, 0] = impedance[np.arange(len(thickest)), thickest][problem.candidate]
    rating = wires.rating.copy()  # the members of a combination are judged, not the whole; nor is a ring's flow known
    rating[list(folding.combinations)] = rating[np.flatnonzero(problem.rings.links)] = math.inf
    cheapest = wires.first_cost.min(axis=1)
    prices = cheapest[np.isfinite(cheapest) & (cheapest > 0)]
    usual_losses = 0.02 * problem.loss_price * problem.hours @ np.abs(problem.load).mean(axis=1)
    entry_cost, stays_closed = np.where(problem.candidate, cheapest, 0.0), problem.locked & ~problem.candidate
    stays_closed[[line for lines in folding.locked.values() for line in lines]] = True
    for line, combination in folding.combinations.items():
        entry_cost[line] = sum(wires.least_cost[member, slot] for member, slot in combination.slots.items() if slot)
    return Grid(
        network.graph,
        _parallel(folding),
        problem.candidate,
        problem.usable,
        problem.locked,
        stays_closed,
        network.one_way,
        network.half_shunt,
        network.step,
        np.ascontiguousarray(impedance),
        np.ascontiguousarray(rating),
        np.ascontiguousarray(wires.first_cost),
        np.ascontiguousarray(wires.later_cost),
        entry_cost,
        draws,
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
        problem.discount,
        problem.hours,
        problem.budget,
        float(problem.loss_price),
        network.lowest,
        network.highest,
        float(max(prices.mean() if len(prices) else 0, usual_losses, 1e-3 * options.cost.max(initial=0)) or 1),
        float(overspend_price),
    )


def _conditions(problem: Problem, stage: int, with_lowest: bool) -> tuple[list[Network], list[float]]:
    """With the share of the stage's hours for which the losses of each are paid.

    Under growth, the highest demand and one lower stand for all years: together they have the years' mean demand and
    mean squared demand (Gauss-Radau quadrature). Where the years differ little, the highest is enough.
    """
    peak, *others = problem.conditions(stage)
    shares, hours = problem.yearly(stage)
    others += [problem.in_year(stage, shares[-1])] * with_lowest
    mean, square = (float(hours @ (1 - shares) ** power / (hours.sum() or 1)) for power in (1, 2))
    if abs(problem.growth) * (problem.years.max() - 1) <= _LITTLE_GROWTH:
        return [peak, *others], [1 - 2 * mean + square, *[0.0] * len(others)]
    below, weight = (square / mean, mean**2 / square) if square else (0.0, 0.0)
    return [peak, problem.in_year(stage, 1 - below), *others], [1 - weight, weight, *[0.0] * len(others)]


def _lists(lists: list[list[int]]) -> Lists:
    items = np.array([item for items in lists for item in items], np.int64)
    return Lists(np.cumsum([0, *map(len, lists)], dtype=np.int64), items)


def _parallel(folding: Folding) -> Parallel:
    added = list(folding.combinations.values())
    start = len(folding.problem.usable) - len(added)
    none: list[list[int]] = [[]] * start
    rows = _lists(none + [np.repeat(list(combination.slots), 2).tolist() for combination in added])
    factors = [np.zeros((0, 2), complex), *(combination.end_currents.reshape(-1, 2) for combination in added)]
    return Parallel(
        start,
        Members(*rows, np.concatenate(factors)),
        np.repeat([slot for combination in added for slot in combination.slots.values()], 2).astype(np.int64),
        _lists(none + [combination.couplers for combination in added]),
        _lists(none + [combination.stations for combination in added]),
        np.array([(0.0, 0.0)] * start + [combination.end_shunts for combination in added]).reshape(-1, 2),
        _lists(list(folding.locked.values())),
    )


def new_state(grid: Grid, like: State | None = None) -> State:
    stages, lines = len(grid.hours), len(grid.usable)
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
    ]
    ends = np.cumsum([0, *(math.prod(shape) * np.dtype(kind).itemsize // 8 + 1 for shape, kind in fields)])
    raw = like.raw.copy() if like else np.zeros(ends[-1], np.int64)
    views: list[Array] = [
        raw[start:].view(kind)[: math.prod(shape)].reshape(shape)
        for start, (shape, kind) in zip(ends, fields, strict=False)
    ]
    return State(raw, *views)
