"""The state of the switching search: a radial network that is solved in AC one feeder at a time.

A "violation" measures how far limits are broken; it is 0 within them. A "level" is one snapshot of demand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Complexes, Complexes2D, Floats, Floats2D, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import LIMIT_TOLERANCE, VOLTAGE_WEIGHT
from distcore.kernels.graph import Graph, sqrt_ratio_towards
from distcore.kernels.members import Members, fullest_member
from distcore.kernels.sweep import Loops, RadialArrays, line_at, set_branch, squared, sweep

_COLLAPSED = 1e3  # the violation of a feeder whose voltage collapses
_BACKFED = 10.0  # the violation for a transformer that feeds its high-voltage side
_SLACK = LIMIT_TOLERANCE / 2  # stricter than the final check, so that rounding cannot turn its verdict


@by_reference
class SwitchingGrid(NamedTuple):
    """What the search cannot change. The ZIP loads and the limits have a row for each level."""

    graph: Graph
    impedance: Complexes
    half_shunt: Complexes
    sqrt_ratio: Floats
    members: Members
    rating: Floats2D
    one_way: Bools
    switchable: Bools
    operations: Ints  # by line: how many it takes to switch it
    closed_today: Bools
    source_bus: Ints
    source_number: Ints  # by bus: the number of its substation, or -1
    source_voltage: Complexes
    source_capacity: Floats2D
    power: Complexes2D
    current_part: Complexes2D
    impedance_part: Complexes2D
    weight: Floats
    lowest: Floats2D
    highest: Floats2D
    max_operations: int


@by_reference
class Trees(NamedTuple):
    """One radial switch state and its power flow. A feeder is known by its head: its line at the substation."""

    closed: Bools
    ties: Ints  # the open switchable lines
    parent: Ints
    via: Ints
    head: Ints
    voltage: Complexes2D  # by level and bus
    current: Complexes2D  # by level and bus: in the line that feeds the bus
    losses: Floats  # by head
    violation: Floats  # by head
    head_power: Complexes2D  # by level and head
    supply: Complexes2D  # by level and substation


@by_reference
class Scratch(NamedTuple):
    """Arrays in which one feeder is solved. They are indexed by place: a bus's position in `radial`."""

    radial: RadialArrays
    loops: Loops
    bus: Ints
    line: Ints
    voltage: Complexes
    current: Complexes
    next_voltage: Complexes
    supply: Complexes2D


@helper
def head_source(grid: SwitchingGrid, head: int) -> int:
    """The number of the substation at an end of this line, or -1."""
    return max(grid.source_number[grid.graph.from_bus[head]], grid.source_number[grid.graph.to_bus[head]])


@helper
def _lay_out(graph: Graph, closed: Array, scratch: Scratch, root: int, head: int) -> int:
    """List the feeder's buses in `scratch`, parents first. Returns how many there are, with the substation."""
    buses, lines, up = scratch.bus, scratch.line, scratch.radial.up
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


@helper
def _penalty(violation: float, weight: float) -> float:
    """Grows faster than the violation, so that the search spreads out what it cannot remove."""
    beyond = weight * (violation - _SLACK)
    return beyond * (1 + 100 * beyond) if beyond > 0 else 0.0


@helper
def solve_feeder(grid: SwitchingGrid, trees: Trees, scratch: Scratch, head: int, keep: bool) -> tuple[float, float]:
    """Returns a feeder's mean losses and its violation, and adds its power to `scratch.supply`.

    With `keep`, the solution is stored in `trees`.
    """
    source = head_source(grid, head)
    size = _lay_out(grid.graph, trees.closed, scratch, grid.source_bus[source], head)
    radial, buses, lines, voltage, current = scratch.radial, scratch.bus, scratch.line, scratch.voltage, scratch.current
    losses, violation = 0.0, 0.0
    for place in range(1, size):
        if grid.one_way[lines[place]] and grid.graph.from_bus[lines[place]] == buses[place]:
            violation += _BACKFED
    for level in range(len(grid.weight)):
        voltage[0], radial.impedance_part[0] = grid.source_voltage[source], 0
        for place in range(1, size):
            bus, line = buses[place], lines[place]
            radial.power[place], radial.current_part[place] = grid.power[level, bus], grid.current_part[level, bus]
            radial.impedance_part[place] = grid.impedance_part[level, bus]
            sqrt_ratio = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus)
            set_branch(radial, place, grid.impedance[line], grid.half_shunt[line], sqrt_ratio)
            voltage[place] = trees.voltage[level, bus]
        solved = sweep(radial, scratch.loops, size, voltage, current, scratch.next_voltage, 1e-8, 80, 1.0)
        if not solved:  # estimate the currents at flat voltage, so that collapsed states can be compared
            for place in range(1, size):
                voltage[place] = voltage[0]
            sweep(radial, scratch.loops, size, voltage, current, scratch.next_voltage, 1e-8, 1, 0.0)
        lost, under, over, loading, under_at, over_at = 0.0, -np.inf, -np.inf, 0.0, 1, 1
        for place in range(1, size):
            bus, line, square = buses[place], lines[place], squared(voltage[place])
            in_line, through = line_at(radial, scratch.loops, size, voltage, current, place)
            lost += in_line
            if grid.lowest[level, bus] ** 2 - square >= under:
                under, under_at = grid.lowest[level, bus] ** 2 - square, place
            if square - grid.highest[level, bus] ** 2 > over:
                over, over_at = square - grid.highest[level, bus] ** 2, place
            if grid.members.first[line] < grid.members.first[line + 1]:
                start, end = voltage[radial.up[place]], voltage[place]
                if grid.graph.from_bus[line] == bus:
                    start, end = end, start
                loading = max(loading, fullest_member(grid.members, grid.rating[level], line, start, end))
            elif through > loading * grid.rating[level, line] ** 2:
                loading = through / grid.rating[level, line] ** 2
        too_low = _penalty(grid.lowest[level, buses[under_at]] - abs(voltage[under_at]), VOLTAGE_WEIGHT)
        too_high = _penalty(abs(voltage[over_at]) - grid.highest[level, buses[over_at]], VOLTAGE_WEIGHT)
        too_full = _penalty(np.sqrt(loading) - 1, 1.0)
        losses += grid.weight[level] * lost
        violation += too_low + too_high + too_full + (0 if solved else _COLLAPSED * (1 + lost))
        power = voltage[0] * current[0].conjugate()
        scratch.supply[level, source] += power
        if keep:
            trees.head_power[level, head] = power
            for place in range(1, size):
                bus = buses[place]
                trees.voltage[level, bus], trees.current[level, bus] = voltage[place], current[place]
                trees.parent[bus], trees.via[bus], trees.head[bus] = buses[radial.up[place]], lines[place], head
    if keep:
        trees.losses[head], trees.violation[head] = losses, violation
    return losses, violation


@helper
def supply_violation(grid: SwitchingGrid, supply: Array) -> float:
    """The violation of the substations' capacities."""
    violation = 0.0
    for level in range(supply.shape[0]):
        for source in range(supply.shape[1]):
            if grid.source_capacity[level, source] < np.inf:
                violation += _penalty(abs(supply[level, source]) / grid.source_capacity[level, source] - 1, 1.0)
    return violation


@helper
def copy_supply(source: Array, target: Array) -> None:
    for level in range(source.shape[0]):
        for station in range(source.shape[1]):
            target[level, station] = source[level, station]


@kernel
def solve_all(grid: SwitchingGrid, trees: Trees, scratch: Scratch) -> None:
    """Solve every feeder of `trees.closed`, and update the rest of `trees`."""
    for line in range(len(trees.closed)):
        trees.losses[line] = trees.violation[line] = 0
    for source, bus in enumerate(grid.source_bus):
        magnitude = abs(grid.source_voltage[source])
        for level in range(len(grid.weight)):
            varying = grid.current_part[level, bus] + grid.impedance_part[level, bus] * magnitude
            scratch.supply[level, source] = grid.power[level, bus] + varying * magnitude
        for entry in range(grid.graph.first[bus], grid.graph.first[bus + 1]):
            if trees.closed[grid.graph.line[entry]]:
                solve_feeder(grid, trees, scratch, grid.graph.line[entry], True)
    copy_supply(scratch.supply, trees.supply)
