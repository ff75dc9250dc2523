"""A compiled look at one switch state: what is fed, whether there is a new loop, and which feeders break a limit."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.network.model import Graph
from distcore.optimization.switching.feeders import Bench, Grid
from distcore.powerflow.limits import LIMIT_TOLERANCE
from distcore.studies.restoration.feeder_check import CONDITIONS, Rules, Survey, check_feeder


@compiled
def _closes_new_loop(may_loop: Array, survey: Survey, line: int, one: int, other: int) -> bool:
    """Whether this line, between two buses that are fed already, closes a loop that is not allowed."""
    is_allowed = may_loop[line]
    while is_allowed and one != other and max(survey.depth[one], survey.depth[other]) > 0:
        if survey.depth[one] < survey.depth[other]:
            one, other = other, one
        is_allowed, one = may_loop[survey.via[one]], survey.parent[one]
    return not is_allowed


@compiled
def _lay_out(
    graph: Graph, closed: Array, rules: Rules, survey: Survey, root: int, outlet: int, start: int
) -> tuple[int, int, int, int]:
    """Append to `survey.order` the feeder that leaves a substation by this entry of the graph.

    Returns the new size of the order, the number of chords, the feeder's mark, and a line that closes a new loop or -1.
    """
    feeder, size, chords, mark = survey.feeder, start, 0, 0
    bus, first, last, done = root, outlet, outlet + 1, start
    while True:
        for entry in range(first, last):
            line, child = graph.line[entry], graph.neighbour[entry]
            if not closed[line] or line == survey.via[bus]:
                continue
            if feeder[child] == -2:
                survey.order[size], survey.parent[child], survey.via[child], feeder[child] = child, bus, line, start
                survey.depth[child] = survey.depth[bus] + 1
                survey.is_moved[child] = survey.is_moved[bus] or not rules.keeps_supply[line]
                size, mark = size + 1, mark ^ survey.line_mark[line]
            elif _closes_new_loop(rules.may_loop, survey, line, bus, child):
                return size, chords, mark, line
            elif bus != root and (feeder[child] == -1 or bus == graph.from_bus[line]):  # met from both ends, taken once
                survey.chords[chords] = line
                chords, mark = chords + 1, mark ^ survey.line_mark[line]
        if done == size:
            return size, chords, mark, -1
        bus, done = survey.order[done], done + 1
        first, last = graph.first[bus], graph.first[bus + 1]


@compiled
def take_survey(grid: Grid, rules: Rules, closed: Array, bench: Bench, survey: Survey) -> tuple[int, int, int, bool]:
    """How many buses `survey.order` holds, a line that closes a new loop or -1, how many feeders break a limit, and
    whether a substation is overloaded. At a new loop it stops short."""
    graph, supply, known_power = grid.graph, survey.supply, survey.known_power
    for bus in range(len(survey.feeder)):
        survey.feeder[bus], survey.parent[bus] = -1 if grid.source_number[bus] >= 0 else -2, -1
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
            size, chords, mark, new_loop = _lay_out(graph, closed, rules, survey, root, outlet, start)
            if new_loop >= 0:
                return size, new_loop, 0, False
            if size == start:
                continue
            slot = mark % len(survey.known_mark)
            if survey.known_mark[slot] != mark:
                survey.known_worst[slot], roots = check_feeder(grid, rules, bench, survey, start, size, chords)
                survey.known_mark[slot] = mark if roots == 1 else 0  # there is room for one substation's power only
                for condition in range(CONDITIONS):
                    known_power[slot, condition] = survey.root_power[0, condition]
                    for place in range(1, roots):
                        supply[grid.source_number[bench.bus[place]], condition] += survey.root_power[place, condition]
            for condition in range(CONDITIONS):
                supply[source, condition] += known_power[slot, condition]
            survey.broken[start] = survey.known_worst[slot]
            broken += survey.broken[start] >= 0
    overloaded = False
    for source in range(len(grid.source_bus)):
        for condition in range(CONDITIONS):
            overloaded |= np.abs(supply[source, condition]) > rules.capacity[source] * (1 + LIMIT_TOLERANCE / 2)
    return size, -1, broken, overloaded
