"""The live part of a network as trees that grow from the substations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled, inlined
from distcore.network.model import Graph


class Forest(NamedTuple):
    order: Array  # the live buses: substations first, and every bus after its parent
    parent: Array  # by bus; -1 at a substation or a dark bus
    via: Array  # by bus: the line to its parent
    root: Array  # by bus: its substation's number; -1 if dark
    depth: Array
    chords: Array  # closed, live lines that are in no tree: one for each loop


@compiled
def grow_forest(graph: Graph, closed: Array, source_bus: Array) -> Forest:
    count = len(graph.first) - 1
    order, depth = np.empty(count, np.int64), np.zeros(count, np.int64)
    parent, via, root = np.full(count, -1), np.full(count, -1), np.full(count, -1)
    size = len(source_bus)
    for number in range(size):
        order[number] = source_bus[number]
        root[source_bus[number]] = number
    done = 0
    while done < size:
        bus = order[done]
        done += 1
        for entry in range(graph.first[bus], graph.first[bus + 1]):
            child = graph.neighbour[entry]
            if closed[graph.line[entry]] and root[child] < 0:
                parent[child], via[child], root[child] = bus, graph.line[entry], root[bus]
                depth[child] = depth[bus] + 1
                order[size] = child
                size += 1
    chords, loops = np.empty(len(closed), np.int64), 0
    for line in range(len(closed)):
        start, end = graph.from_bus[line], graph.to_bus[line]
        if closed[line] and root[start] >= 0 and via[start] != line and via[end] != line:
            chords[loops] = line
            loops += 1
    return Forest(order[:size], parent, via, root, depth, chords[:loops])


def reach(graph: Graph, lines: Array, starts: Array, one_way: Array) -> Array:
    """By bus: these lines lead there from a start. Those that are `one_way` lead only to their to bus."""
    while True:
        reached = grow_forest(graph, lines & ~one_way, starts).root >= 0
        onwards = graph.to_bus[lines & one_way & reached[graph.from_bus] & ~reached[graph.to_bus]]
        if not len(onwards):
            return reached
        starts = np.union1d(starts, onwards)


@inlined
def step_towards(graph: Graph, step: Array, line: int, bus: int) -> float:
    return step[line] if step[line] == 1 or graph.to_bus[line] == bus else 1 / step[line]


def loop_of(forest: Forest, graph: Graph, chord: int) -> tuple[list[int], list[int]]:
    """The buses whose feeding lines close a loop with the chord, going up from its from end and from its to end."""
    sides: tuple[list[int], list[int]] = ([], [])
    ends = [int(graph.from_bus[chord]), int(graph.to_bus[chord])]
    while ends[0] != ends[1] and (forest.depth[ends[0]] or forest.depth[ends[1]]):
        side = int(forest.depth[ends[1]] > forest.depth[ends[0]])
        sides[side].append(ends[side])
        ends[side] = int(forest.parent[ends[side]])
    return sides


def lines_on_loops(graph: Graph, lines: Array, source_bus: Array) -> Array:
    """By line: among these lines, it lies on a loop or on a path between two substations, live or not."""
    on_loop, starts = np.zeros(len(lines), bool), source_bus
    left = lines.copy()
    while True:
        forest = grow_forest(graph, left, starts)
        for chord in forest.chords.tolist():
            start_side, end_side = loop_of(forest, graph, chord)
            on_loop[[chord, *forest.via[start_side + end_side]]] = True
        left &= forest.root[graph.from_bus] < 0
        if not left.any():
            return on_loop
        starts = graph.from_bus[left][:1]
