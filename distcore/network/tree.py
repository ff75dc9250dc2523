"""The live part of a network as trees that grow from the substations."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import Forest, Graph, grow_forest


def reach(graph: Graph, lines: Array, starts: Array, one_way: Array) -> Array:
    """By bus: these lines lead there from a start. Those that are `one_way` lead only to their to bus."""
    while True:
        reached = grow_forest(graph, lines & ~one_way, starts).root >= 0
        onwards = graph.to_bus[lines & one_way & reached[graph.from_bus] & ~reached[graph.to_bus]]
        if not len(onwards):
            return reached
        starts = np.union1d(starts, onwards)


def fed_buses(forest: Forest) -> Array:
    """The buses that a line feeds, each after its parent."""
    return forest.order[forest.parent[forest.order] >= 0]


def loop_of(forest: Forest, graph: Graph, chord: int) -> tuple[list[int], list[int]]:
    """The buses whose feeding lines close a loop with the chord, going up from its from end and from its to end."""
    sides: tuple[list[int], list[int]] = ([], [])
    ends = [int(graph.from_bus[chord]), int(graph.to_bus[chord])]
    while ends[0] != ends[1] and (forest.depth[ends[0]] or forest.depth[ends[1]]):
        side = int(forest.depth[ends[1]] > forest.depth[ends[0]])
        sides[side].append(ends[side])
        ends[side] = int(forest.parent[ends[side]])
    return sides


def loop_lines(forest: Forest, graph: Graph, chord: int) -> Array:
    """The lines that close a loop with the chord, without the chord itself."""
    start_side, end_side = loop_of(forest, graph, chord)
    return forest.via[start_side + end_side]


def lines_on_loops(graph: Graph, lines: Array, source_bus: Array) -> Array:
    """By line: among these lines, it lies on a loop or on a path between two substations, live or not."""
    on_loop, starts = np.zeros(len(lines), bool), source_bus
    left = lines.copy()
    while True:
        forest = grow_forest(graph, left, starts)
        for chord in forest.chords.tolist():
            on_loop[[chord, *loop_lines(forest, graph, chord)]] = True
        left &= forest.root[graph.from_bus] < 0
        if not left.any():
            return on_loop
        starts = graph.from_bus[left][:1]
