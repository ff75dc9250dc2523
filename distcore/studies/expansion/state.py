"""The problem and a plan in the making, laid out for the compiled search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcore.compiled import Array
from distcore.powerflow.network import Graph
from distcore.powerflow.sweep import NO_LOOPS, Loops
from distcore.studies.expansion.problem import Problem

UNUSED = -1.0
COST, EXCESS = 0, 1


class Grid(NamedTuple):
    graph: Graph
    no_loops: Loops
    candidate: Array
    usable: Array
    locked: Array
    half_shunt: Array
    step: Array
    impedance: Array  # this and the next three by line and slot
    rating: Array
    first_cost: Array
    later_cost: Array
    entry_cost: Array  # the least that it takes to use a line
    power: Array  # by stage, condition and bus
    current_part: Array  # this and the next two by stage and bus
    impedance_part: Array
    needed: Array
    station_bus: Array
    station_voltage: Array
    station_capacity: Array
    running_price: Array
    option_station: Array
    option_capacity: Array
    option_cost: Array
    discount: Array
    hours: Array
    budget: Array
    loss_price: float
    vmin: float
    vmax: float
    typical_cost: float  # of one work, which sets the scale of heat and penalties
    overspend_price: float  # above 0, a budget may be broken at this price


class State(NamedTuple):
    """All fields are views of `raw`, so that one copy moves them all."""

    raw: Array
    tree: Array  # by stage and line: a forest that spans all buses; a branch without demand is not built
    wire: Array
    square: Array  # by stage and line: the squared current that causes the losses
    peak: Array  # the highest current in any condition, or UNUSED
    bought: Array
    capacity: Array  # this and the next by stage and substation
    load: Array
    pledge: Array  # by line: a stage (-1 for none) and the slot that it must then have, for voltage or budget
    by_stage: Array  # COST of substations and iron losses; EXCESS over the limits of buses and substations
    score: Array  # COST and EXCESS of the whole plan


def grid_of(problem: Problem, overspend_price: float) -> Grid:
    network, wires, options = problem.network, problem.wires, problem.options
    draws = [[condition.draw for condition in problem.conditions(stage)] for stage in problem.stages]
    # Until a candidate is sized, it carries its flow as the conductor with the least resistance would.
    thickest = np.where(np.isfinite(wires.first_cost), wires.impedance.real, math.inf).argmin(axis=1)
    impedance = wires.impedance.copy()
    impedance[problem.candidate, 0] = impedance[np.arange(len(thickest)), thickest][problem.candidate]
    cheapest = wires.first_cost.min(axis=1)
    prices = cheapest[np.isfinite(cheapest) & (cheapest > 0)]
    usual_losses = 0.02 * problem.loss_price * problem.hours @ np.abs(problem.load).mean(axis=1)
    return Grid(
        network.graph,
        NO_LOOPS,
        problem.candidate,
        problem.usable,
        problem.locked,
        network.half_shunt,
        network.step,
        np.ascontiguousarray(impedance),
        np.ascontiguousarray(wires.rating),
        np.ascontiguousarray(wires.first_cost),
        np.ascontiguousarray(wires.later_cost),
        np.where(problem.candidate, cheapest, 0.0),
        np.array([[draw.power for draw in conditions] for conditions in draws]),
        np.array([conditions[0].current for conditions in draws]),
        np.array([conditions[0].impedance for conditions in draws]),
        problem.needed,
        network.source_bus,
        network.source_voltage,
        network.source_capacity,
        problem.running_price,
        options.station,
        options.capacity,
        options.cost,
        problem.discount,
        problem.hours,
        problem.budget,
        float(problem.loss_price),
        float(network.vmin),
        float(network.vmax),
        float(max(prices.mean() if len(prices) else 0, usual_losses, 1e-3 * options.cost.max(initial=0)) or 1),
        float(overspend_price),
    )


def new_state(grid: Grid, like: State | None = None) -> State:
    stages, lines = len(grid.hours), len(grid.usable)
    fields: list[tuple[tuple[int, ...], type]] = [
        ((stages, lines), bool),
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
