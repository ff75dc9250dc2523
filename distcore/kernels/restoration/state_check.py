"""Checks one switch state: what is supplied, whether there is a new loop, and which feeders break a limit."""

from __future__ import annotations

from distcore.arrays import Array
from distcore.kernels.compiler import helper
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import Graph
from distcore.kernels.restoration.feeder_check import CONDITIONS, EventRules, StateCheck, check_feeder
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid


@helper
def _closes_new_loop(may_loop: Array, state: StateCheck, line: int, one: int, other: int) -> bool:
    """Whether this line, between two buses that are fed already, closes a loop that is not allowed."""
    is_allowed = may_loop[line]
    while is_allowed and one != other and max(state.depth[one], state.depth[other]) > 0:
        if state.depth[one] < state.depth[other]:
            one, other = other, one
        is_allowed, one = may_loop[state.via[one]], state.parent[one]
    return not is_allowed


@helper
def _lay_out(
    graph: Graph, closed: Array, rules: EventRules, state: StateCheck, root: int, outlet: int, start: int
) -> tuple[int, int, int, int]:
    """Append to `state.order` the feeder that leaves a substation by this entry of the graph.

    Returns the new size of the order, the number of chords, the feeder's mark, and a line that closes a new loop or -1.
    """
    feeder, size, chords, mark = state.feeder, start, 0, 0
    bus, first, last, done = root, outlet, outlet + 1, start
    while True:
        for entry in range(first, last):
            line, child = graph.line[entry], graph.neighbour[entry]
            if not closed[line] or line == state.via[bus]:
                continue
            if feeder[child] == -2:
                state.order[size], state.parent[child], state.via[child], feeder[child] = child, bus, line, start
                state.depth[child] = state.depth[bus] + 1
                state.is_moved[child] = state.is_moved[bus] or not rules.keeps_supply[line]
                size, mark = size + 1, mark ^ state.line_mark[line]
            elif _closes_new_loop(rules.may_loop, state, line, bus, child):
                return size, chords, mark, line
            elif bus != root and (feeder[child] == -1 or bus == graph.from_bus[line]):  # met from both ends, taken once
                state.chords[chords] = line
                chords, mark = chords + 1, mark ^ state.line_mark[line]
        if done == size:
            return size, chords, mark, -1
        bus, done = state.order[done], done + 1
        first, last = graph.first[bus], graph.first[bus + 1]


@helper
def check_state(
    grid: SwitchingGrid, rules: EventRules, closed: Array, scratch: Scratch, state: StateCheck
) -> tuple[int, int, int, bool]:
    """Fill `state` for these closed lines, stopping at the first new loop.

    Returns how many buses `state.order` holds, a line that closes a new loop or -1, how many feeders break a limit,
    and whether a substation is overloaded.
    """
    graph, supply, known_power = grid.graph, state.supply, state.known_power
    for bus in range(len(state.feeder)):
        state.feeder[bus], state.parent[bus] = -1 if grid.source_number[bus] >= 0 else -2, -1
    for source, root in enumerate(grid.source_bus):
        magnitude = abs(grid.source_voltage[source])
        varying = (grid.current_part[0, root] + grid.impedance_part[0, root] * magnitude) * magnitude
        for condition in range(CONDITIONS):
            supply[source, condition] = grid.power[0, root] + varying
    size, broken = 0, 0
    for source, root in enumerate(grid.source_bus):
        for outlet in range(graph.first[root], graph.first[root + 1]):
            if not closed[graph.line[outlet]]:
                continue
            start = size
            size, chords, mark, new_loop = _lay_out(graph, closed, rules, state, root, outlet, start)
            if new_loop >= 0:
                return size, new_loop, 0, False
            if size == start:
                continue
            slot = mark % len(state.known_mark)
            if state.known_mark[slot] != mark:
                state.known_worst[slot], roots = check_feeder(grid, rules, scratch, state, start, size, chords)
                state.known_mark[slot] = mark if roots == 1 else 0  # there is room for one substation's power only
                for condition in range(CONDITIONS):
                    known_power[slot, condition] = state.root_power[0, condition]
                    for place in range(1, roots):
                        supply[grid.source_number[scratch.bus[place]], condition] += state.root_power[place, condition]
            for condition in range(CONDITIONS):
                supply[source, condition] += known_power[slot, condition]
            state.broken[start] = state.known_worst[slot]
            broken += state.broken[start] >= 0
    overloaded = False
    for source in range(len(grid.source_bus)):
        for condition in range(CONDITIONS):
            overloaded |= abs(supply[source, condition]) > rules.capacity[source] * (1 + LIMIT_TOLERANCE / 2)
    return size, -1, broken, overloaded
