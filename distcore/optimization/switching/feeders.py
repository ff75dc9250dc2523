"""The search's compiled state: a radial network that is solved in AC one feeder at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import NO_LOOPS, Ladder, Loops, hang, line_at, squared, sweep
from distcore.network.members import Members, fullest_member, members_of
from distcore.network.model import Graph
from distcore.network.tree import step_towards
from distcore.optimization.switching.problem import VOLTAGE_WEIGHT, Problem
from distcore.powerflow.limits import LIMIT_TOLERANCE

_COLLAPSED = 1e3  # the excess of a feeder that has no power flow
_BACKFED = 10.0  # the excess for a transformer that feeds its high-voltage side
_SLACK = LIMIT_TOLERANCE / 2  # stricter than the final check, so that rounding cannot turn its verdict


class Grid(NamedTuple):
    """What the search cannot change. The three parts of the draw and the four limits are by level too."""

    graph: Graph
    impedance: Array
    half_shunt: Array
    step: Array
    members: Members
    rating: Array
    one_way: Array
    switchable: Array
    operations: Array  # by line: how many it takes to switch it
    closed_today: Array
    source_bus: Array
    source_number: Array  # by bus, else -1
    source_voltage: Array
    source_capacity: Array
    power: Array
    current_part: Array
    impedance_part: Array
    weight: Array
    lowest: Array
    highest: Array
    max_operations: int


class Trees(NamedTuple):
    """A feeder is named by its head, the line by which it leaves the substation."""

    closed: Array
    ties: Array  # the open switchable lines
    parent: Array
    via: Array
    head: Array
    voltage: Array  # by level and bus
    current: Array  # by level and bus: in the line that feeds the bus
    losses: Array  # by head
    excess: Array  # by head
    head_power: Array  # by level and head
    supply: Array  # by level and substation


class Bench(NamedTuple):
    """Room to solve one feeder in."""

    ladder: Ladder
    loops: Loops
    bus: Array
    line: Array
    voltage: Array
    current: Array
    scratch: Array
    supply: Array


def make_grid(problem: Problem, output: Array) -> Grid:
    network = problem.network
    draws = [level.network.with_output(row).draw for level, row in zip(problem.levels, output, strict=True)]
    source_number = np.full(len(network.bus_ids), -1)
    source_number[network.source_bus] = np.arange(len(network.source_bus))
    power, current_part, impedance_part = (np.array(part) for part in zip(*draws, strict=True))
    lowest, highest, rating, capacity = map(np.array, zip(*(level.limits for level in problem.levels), strict=True))
    return Grid(
        network.graph,
        network.impedance,
        network.half_shunt,
        network.step,
        members_of(network),
        rating,
        network.one_way,
        problem.switchable,
        network.operations_to_switch,
        network.closed,
        network.source_bus,
        source_number,
        network.source_voltage,
        np.where(np.isfinite(network.source_capacity), capacity, np.inf),
        power,
        current_part,
        impedance_part,
        np.array([level.weight for level in problem.levels], dtype=float),
        lowest,
        highest,
        len(network.closed) if problem.spare_operations is None else problem.spare_operations,
    )


def make_trees(grid: Grid, closed: Array) -> Trees:
    (levels, buses), lines = grid.power.shape, len(closed)
    parent, via, head = np.full((3, buses), -1)
    voltage, current = np.ones((levels, buses), complex), np.zeros((levels, buses), complex)
    head_power, supply = np.zeros((levels, lines), complex), np.zeros((levels, len(grid.source_bus)), complex)
    ties = np.flatnonzero(grid.switchable & ~closed)
    losses, excess = np.zeros((2, lines))
    return Trees(closed.copy(), ties, parent, via, head, voltage, current, losses, excess, head_power, supply)


def make_bench(grid: Grid) -> Bench:
    size = grid.power.shape[1] + 1
    (impedance, shunt), draw = np.zeros((2, size), complex), np.zeros((3, size), complex)
    ladder = Ladder(1, np.zeros(size, np.uint32), impedance, shunt, np.ones(size), *draw)
    supply = np.zeros((len(grid.weight), len(grid.source_bus)), complex)
    (buses, lines), (voltage, current, scratch) = np.zeros((2, size), np.int64), np.zeros((3, size), complex)
    return Bench(ladder, NO_LOOPS, buses, lines, voltage, current, scratch, supply)


@compiled
def head_source(grid: Grid, head: int) -> int:
    return max(grid.source_number[grid.graph.from_bus[head]], grid.source_number[grid.graph.to_bus[head]])


@compiled
def _lay_out(graph: Graph, closed: Array, bench: Bench, root: int, head: int) -> int:
    buses, lines, up = bench.bus, bench.line, bench.ladder.up
    buses[0], buses[1], lines[1], up[1] = root, graph.from_bus[head] + graph.to_bus[head] - root, head, 0
    done, size = 1, 2
    while done < size:
        for entry in range(graph.first[buses[done]], graph.first[buses[done] + 1]):
            line = graph.line[entry]
            if closed[line] and line != lines[done]:
                buses[size], lines[size], up[size] = graph.neighbour[entry], line, done
                size += 1
        done += 1
    return size


@compiled
def _penalty(excess: float, weight: float) -> float:
    """Grows faster than the excess, so that the search evens out what it cannot remove."""
    beyond = weight * (excess - _SLACK)
    return beyond * (1 + 100 * beyond) if beyond > 0 else 0.0


@compiled
def solve_feeder(grid: Grid, trees: Trees, bench: Bench, head: int, keep: bool) -> tuple[float, float]:
    """The feeder's mean losses and excess. Adds its power to `bench.supply`; with `keep`, stores all in `trees`."""
    source = head_source(grid, head)
    size = _lay_out(grid.graph, trees.closed, bench, grid.source_bus[source], head)
    ladder, buses, lines, voltage, current = bench.ladder, bench.bus, bench.line, bench.voltage, bench.current
    losses, excess = 0.0, 0.0
    for place in range(1, size):
        if grid.one_way[lines[place]] and grid.graph.from_bus[lines[place]] == buses[place]:
            excess += _BACKFED
    for level in range(len(grid.weight)):
        voltage[0], ladder.impedance_part[0] = grid.source_voltage[source], 0
        for place in range(1, size):
            bus, line = buses[place], lines[place]
            ladder.power[place], ladder.current_part[place] = grid.power[level, bus], grid.current_part[level, bus]
            ladder.impedance_part[place] = grid.impedance_part[level, bus]
            step = step_towards(grid.graph, grid.step, line, bus)
            hang(ladder, place, grid.impedance[line], grid.half_shunt[line], step)
            voltage[place] = trees.voltage[level, bus]
        solved = sweep(ladder, bench.loops, size, voltage, current, bench.scratch, 1e-8, 80, 1.0)
        if not solved:  # the currents at a flat voltage still show the way out of collapse
            for place in range(1, size):
                voltage[place] = voltage[0]
            sweep(ladder, bench.loops, size, voltage, current, bench.scratch, 1e-8, 1, 0.0)
        lost, under, over, loading, under_at, over_at = 0.0, -np.inf, -np.inf, 0.0, 1, 1
        for place in range(1, size):
            bus, line, square = buses[place], lines[place], squared(voltage[place])
            in_line, through = line_at(ladder, bench.loops, size, voltage, current, place)
            lost += in_line
            if grid.lowest[level, bus] ** 2 - square >= under:
                under, under_at = grid.lowest[level, bus] ** 2 - square, place
            if square - grid.highest[level, bus] ** 2 > over:
                over, over_at = square - grid.highest[level, bus] ** 2, place
            if grid.members.first[line] < grid.members.first[line + 1]:
                start, end = voltage[ladder.up[place]], voltage[place]
                if grid.graph.from_bus[line] == bus:
                    start, end = end, start
                loading = max(loading, fullest_member(grid.members, grid.rating[level], line, start, end))
            elif through > loading * grid.rating[level, line] ** 2:
                loading = through / grid.rating[level, line] ** 2
        too_low = _penalty(grid.lowest[level, buses[under_at]] - abs(voltage[under_at]), VOLTAGE_WEIGHT)
        too_high = _penalty(abs(voltage[over_at]) - grid.highest[level, buses[over_at]], VOLTAGE_WEIGHT)
        too_full = _penalty(np.sqrt(loading) - 1, 1.0)
        losses += grid.weight[level] * lost
        excess += too_low + too_high + too_full + (0 if solved else _COLLAPSED * (1 + lost))
        power = voltage[0] * current[0].conjugate()
        bench.supply[level, source] += power
        if keep:
            trees.head_power[level, head] = power
            for place in range(1, size):
                bus = buses[place]
                trees.voltage[level, bus], trees.current[level, bus] = voltage[place], current[place]
                trees.parent[bus], trees.via[bus], trees.head[bus] = buses[ladder.up[place]], lines[place], head
    if keep:
        trees.losses[head], trees.excess[head] = losses, excess
    return losses, excess


@compiled
def supply_excess(grid: Grid, supply: Array) -> float:
    excess = 0.0
    for level in range(supply.shape[0]):
        for source in range(supply.shape[1]):
            if grid.source_capacity[level, source] < np.inf:
                excess += _penalty(abs(supply[level, source]) / grid.source_capacity[level, source] - 1, 1.0)
    return excess


@compiled
def copy_supply(source: Array, target: Array) -> None:
    for level in range(source.shape[0]):
        for station in range(source.shape[1]):
            target[level, station] = source[level, station]


@compiled
def solve_all(grid: Grid, trees: Trees, bench: Bench) -> None:
    """Bring everything in `trees` in line with `trees.closed`."""
    for line in range(len(trees.closed)):
        trees.losses[line] = trees.excess[line] = 0
    for source, bus in enumerate(grid.source_bus):
        magnitude = abs(grid.source_voltage[source])
        for level in range(len(grid.weight)):
            varying = grid.current_part[level, bus] + grid.impedance_part[level, bus] * magnitude
            bench.supply[level, source] = grid.power[level, bus] + varying * magnitude
        for entry in range(grid.graph.first[bus], grid.graph.first[bus + 1]):
            if trees.closed[grid.graph.line[entry]]:
                solve_feeder(grid, trees, bench, grid.graph.line[entry], True)
    copy_supply(bench.supply, trees.supply)
