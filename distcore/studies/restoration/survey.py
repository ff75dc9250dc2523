"""A compiled look at one switch state: what is fed, whether there is a loop, and which feeders break a limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.compiled import Array, compiled
from distcore.studies.switching.feeders import Bench, Grid, Trees, solve_feeder, supply_excess

_REMEMBERED = 1 << 16


class Survey(NamedTuple):
    order: Array  # the live buses other than substations, feeder by feeder, parents first
    parent: Array
    via: Array
    feeder: Array  # by bus: where its feeder starts in `order`; -1 at a substation, -2 if dark
    broken: Array  # by the start of a feeder: its worst bus, or -1 within the limits
    # Feeders that were solved before, filed under the sum of their lines' random marks.
    line_mark: Array
    known_mark: Array
    known_worst: Array
    known_power: Array


def make_survey(bus_count: int, line_count: int) -> Survey:
    order, parent, via, feeder, broken = np.zeros((5, bus_count), np.int64)
    marks = np.random.default_rng(0).integers(1, 2**63, line_count)
    known = np.zeros(_REMEMBERED, np.int64), np.zeros(_REMEMBERED, np.int64), np.zeros(_REMEMBERED, complex)
    return Survey(order, parent, via, feeder, broken, marks, *known)


@compiled
def take_survey(grid: Grid, trees: Trees, bench: Bench, survey: Survey) -> tuple[int, int, int, bool]:
    """Of `trees.closed`: how many buses `order` holds, a line that closes a loop or -1, how many feeders are broken,
    and whether a substation is overloaded. At a loop it stops short."""
    graph, closed, order, feeder = grid.graph, trees.closed, survey.order, survey.feeder
    for bus in range(len(feeder)):
        feeder[bus], survey.parent[bus] = -1 if grid.source_number[bus] >= 0 else -2, -1
    size, broken = 0, 0
    for source, root in enumerate(grid.source_bus):
        magnitude = abs(grid.source_voltage[source])
        supply = (
            grid.power[0, root] + (grid.current_part[0, root] + grid.impedance_part[0, root] * magnitude) * magnitude
        )
        for outlet in range(graph.first[root], graph.first[root + 1]):
            head, start, mark = graph.line[outlet], size, 0
            bus, first, last, done = root, outlet, outlet + 1, size
            while closed[head]:
                for entry in range(first, last):
                    line, child = graph.line[entry], graph.neighbour[entry]
                    if closed[line] and (bus == root or line != survey.via[bus]):
                        if feeder[child] > -2:
                            return size, line, 0, False
                        order[size], survey.parent[child], survey.via[child], feeder[child] = child, bus, line, start
                        size, mark = size + 1, mark ^ survey.line_mark[line]
                if done == size:
                    break
                bus, done = order[done], done + 1
                first, last = graph.first[bus], graph.first[bus + 1]
            if size > start:
                slot = mark % len(survey.known_mark)
                if survey.known_mark[slot] != mark:
                    bench.supply[0, source] = 0
                    _, excess = solve_feeder(grid, trees, bench, head, False)
                    survey.known_mark[slot], survey.known_power[slot] = mark, bench.supply[0, source]
                    survey.known_worst[slot] = bench.worst_bus[0] if excess > 0 else -1
                survey.broken[start] = survey.known_worst[slot]
                supply, broken = supply + survey.known_power[slot], broken + (survey.known_worst[slot] >= 0)
        trees.supply[0, source] = supply
    return size, -1, broken, supply_excess(grid, trees.supply) > 0
