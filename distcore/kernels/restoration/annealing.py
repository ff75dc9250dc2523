"""Simulated annealing over transfers and shedding, for plans with more operations than the exact searches reach.

A state may break limits. It then pays for an estimate of the power that would have to be shed to keep them. Its flow
is one sweep from the voltages of the last state, so the caller checks each plan in AC.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Bools, Complexes, Floats, Ints2D, RandomBits
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import SAME_KW
from distcore.kernels.copying import copy_into
from distcore.kernels.graph import sqrt_ratio_towards
from distcore.kernels.restoration.feeder_check import EventRules
from distcore.kernels.sweep import squared
from distcore.kernels.switching.annealing import uniform
from distcore.kernels.switching.feeders import SwitchingGrid

TRIAL, PRESENT = range(2)  # the rows of a layout
_DARK = -1  # as a depth
_SHEDDING_SHARE = 0.4  # of the moves


@by_reference
class Annealing(NamedTuple):
    """Only trees are solved, so each line of the grid must stand for all that are closed in parallel with it."""

    weight_kw: Floats
    closed: Bools
    best_closed: Bools
    random: RandomBits
    order: Ints2D  # the live buses, parents first
    parent: Ints2D  # this and the next two are by bus
    via: Ints2D
    depth: Ints2D
    open_entries: Ints2D  # of the graph: from a live bus along an open switch
    is_moved: Bools  # this and the rest are by bus
    flow: Complexes
    last_voltage: Floats  # squared, as is the next
    voltage: Floats
    path_impedance: Floats
    excess: Floats  # the power to shed for the voltages below it
    excess_impedance: Floats  # of the path to where most of that is
    below_kw: Floats  # weighted, in the present state


@helper
def _lay_out(grid: SwitchingGrid, rules: EventRules, state: Annealing) -> tuple[int, int, float, float]:
    """Returns the numbers of live buses, open entries and operations, and the weighted demand that is served."""
    graph, order, depth, entries = grid.graph, state.order[TRIAL], state.depth[TRIAL], state.open_entries[TRIAL]
    parent, via, size, done, count, operations, served_kw = state.parent[TRIAL], state.via[TRIAL], 0, 0, 0, 0.0, 0.0
    for bus in range(len(depth)):
        depth[bus] = _DARK
    for bus in grid.source_bus:
        order[size], depth[bus], state.is_moved[bus], size = bus, 0, False, size + 1
    while done < size:
        bus, done = order[done], done + 1
        served_kw += state.weight_kw[bus]
        for entry in range(graph.first[bus], graph.first[bus + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            if not state.closed[line]:
                entries[count], count = entry, count + grid.switchable[line]
            elif depth[other] == _DARK:
                order[size], parent[other], via[other], depth[other], size = other, bus, line, depth[bus] + 1, size + 1
                state.is_moved[other] = state.is_moved[bus] | (not rules.keeps_supply[line])
                operations += not grid.closed_today[line]
    for entry in entries[:count]:
        operations += grid.closed_today[graph.line[entry]] * (1.0 if depth[graph.neighbour[entry]] == _DARK else 0.5)
    return size, count, operations, served_kw


@helper
def _excess(grid: SwitchingGrid, rules: EventRules, state: Annealing, size: int) -> float:
    """Solve the trial state. Returns about how much power must be shed, which is 0 within the limits."""
    order, parent, via, roots = state.order[TRIAL], state.parent[TRIAL], state.via[TRIAL], len(grid.source_bus)
    flow, last, voltage, excess, total = state.flow, state.last_voltage, state.voltage, state.excess, 0.0
    for bus in range(len(flow)):
        flow[bus] = grid.power[0, bus] + (rules.running[bus] if state.is_moved[bus] else 0j)
        flow[bus] += grid.current_part[0, bus] * ((1 + last[bus]) / 2) + grid.impedance_part[0, bus] * last[bus]
    for number in range(size - 1, roots - 1, -1):
        bus = order[number]
        line = via[bus]
        gain, shunt = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus) ** 2, grid.half_shunt[line].conjugate()
        power = flow[bus] + shunt * last[bus]
        current, rating = squared(power) * gain / last[bus], grid.rating[0, line]
        if grid.one_way[line] and grid.graph.from_bus[line] == bus:
            rating = 0.0
        if current > rating**2:  # what is shed here burdens nothing above
            total += np.sqrt(current) - rating
            power, current = power * (rating / np.sqrt(current)), rating**2
        z = grid.impedance[line]
        voltage[bus] = 2 * (z.real * power.real + z.imag * power.imag) + squared(z) * current  # its drop, for now
        flow[parent[bus]] += power + z * current + shunt * last[parent[bus]]
    for source, bus in enumerate(grid.source_bus):
        voltage[bus], state.path_impedance[bus] = squared(grid.source_voltage[source]), 1e-9
        total += max(np.sqrt(squared(flow[bus])) - rules.capacity[source], 0.0)
    is_broken = False
    for bus in order[roots:size]:
        gain, z = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, via[bus], bus) ** 2, grid.impedance[via[bus]]
        voltage[bus] = gain * (gain * voltage[parent[bus]] - voltage[bus])
        impedance = state.path_impedance[bus] = state.path_impedance[parent[bus]] + z.real + abs(z.imag) / 3
        beyond = max(grid.lowest[0, bus] ** 2 - voltage[bus], voltage[bus] - grid.highest[0, bus] ** 2)
        excess[bus], state.excess_impedance[bus] = beyond / (2 * impedance) if beyond > 0 else 0.0, impedance
        is_broken |= beyond > 0
    for number in range(size - 1 if is_broken else -1, roots - 1, -1):
        bus = order[number]
        up = parent[bus]
        if state.depth[TRIAL, bus] == 1:
            total += excess[bus]
        elif excess[bus]:  # shedding for the worse of two branches relieves the other, along the path that they share
            more, less = (bus, up) if excess[bus] > excess[up] else (up, bus)
            relief = excess[more] * state.path_impedance[up] / state.excess_impedance[less]
            excess[up] = excess[more] + max(excess[less] - relief, 0.0)
            state.excess_impedance[up] = state.excess_impedance[more]
    return total


@helper
def _accept(grid: SwitchingGrid, rules: EventRules, state: Annealing, size: int) -> float:
    """Make the solved trial state the present one. Returns its excess, from a second sweep."""
    order = state.order[TRIAL]
    for bus in order[:size]:
        state.last_voltage[bus], state.below_kw[bus] = max(state.voltage[bus], 0.5), state.weight_kw[bus]
    for number in range(size - 1, len(grid.source_bus) - 1, -1):
        state.below_kw[state.parent[TRIAL, order[number]]] += state.below_kw[order[number]]
    for layout in (state.order, state.parent, state.via, state.depth, state.open_entries):
        copy_into(layout[TRIAL], layout[PRESENT])
    return _excess(grid, rules, state, size)


@helper
def _line_to_open(grid: SwitchingGrid, state: Annealing, line: int, far: int) -> int:
    """To go with closing this line to that bus: one of its loop, or one in the dark area, or the same line for none."""
    graph, parent, depth = grid.graph, state.parent[PRESENT], state.depth[PRESENT]
    if depth[far] == _DARK:
        opened = line
        while uniform(state.random) < 0.7:
            entry = graph.first[far] + int(uniform(state.random) * (graph.first[far + 1] - graph.first[far]))
            if state.closed[graph.line[entry]]:
                opened, far = graph.line[entry], graph.neighbour[entry]
        return opened
    one, other, length = far, graph.from_bus[line] + graph.to_bus[line] - far, 0
    while one != other and depth[one] + depth[other]:
        if depth[one] >= depth[other]:
            one, length = parent[one], length + grid.switchable[state.via[PRESENT, one]]
        else:
            other = parent[other]
    steps = int(length * uniform(state.random) ** 2)  # small transfers are the likelier to hold
    while length and (steps or not grid.switchable[state.via[PRESENT, far]]):
        far, steps = parent[far], steps - grid.switchable[state.via[PRESENT, far]]
    return state.via[PRESENT, far] if length else -1


@kernel
def anneal(
    grid: SwitchingGrid,
    rules: EventRules,
    state: Annealing,
    moves: int,
    temperature_kw: float,
    operation_kw: float,
    excess_kw: float,
    tolerated: float,
    best_kw: float,
    best_operations: float,
) -> tuple[bool, float]:
    """Try moves from `state.closed`, at these costs of an operation and of an excess of 1 per unit.

    Returns whether `state.best_closed` has a better plan than the given one, with no more than the tolerated excess,
    and the excess of the last state.
    """
    closed, total_kw, cost, shed_cost, excess, is_better = state.closed, 0.0, np.inf, 0.0, 0.0, False
    for weight_kw in state.weight_kw:
        total_kw += weight_kw
    size = count = 0
    for move in range(moves + 1):  # the first solves the start
        closing, opening, most_cost = -1, -1, cost - temperature_kw * np.log(uniform(state.random))
        if move and (not count or uniform(state.random) < _SHEDDING_SHARE):
            bus = state.order[PRESENT, int(uniform(state.random) * size)]
            opening = state.via[PRESENT, bus]
            if not state.depth[PRESENT, bus] or shed_cost + state.below_kw[bus] > most_cost:
                continue
        elif move:
            entry = state.open_entries[PRESENT, int(uniform(state.random) * count)]
            closing = grid.graph.line[entry]
            opening = _line_to_open(grid, state, closing, grid.graph.neighbour[entry])
        if move and (opening < 0 or not grid.switchable[opening]):
            continue
        if move:
            closed[opening] = False
        if closing >= 0:
            closed[closing] = True
        new_size, new_count, operations, served_kw = _lay_out(grid, rules, state)
        unserved_kw = total_kw - served_kw
        new_cost = unserved_kw + operation_kw * operations
        if new_cost <= most_cost and new_cost + excess_kw * _excess(grid, rules, state, new_size) <= most_cost:
            size, count, excess = new_size, new_count, _accept(grid, rules, state, new_size)
            shed_cost, cost = new_cost, new_cost + excess_kw * excess
            to_beat_kw = best_kw + (SAME_KW if operations < best_operations else -SAME_KW)
            if excess <= tolerated and unserved_kw < to_beat_kw:
                best_kw, best_operations, is_better = unserved_kw, operations, True
                copy_into(closed, state.best_closed)
        elif move:
            closed[opening] = True
            if closing >= 0:
                closed[closing] = False
    return is_better, excess
