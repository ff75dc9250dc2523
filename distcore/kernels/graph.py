"""The network as a graph, and the trees that its closed lines form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled, inlined


class Graph(NamedTuple):
    """Entries `first[bus]` up to `first[bus + 1]` of `line` and `neighbour` are the lines at that bus."""

    first: Array
    line: Array
    neighbour: Array
    from_bus: Array
    to_bus: Array

    @property
    def ends(self) -> Array:
        """By end (from, to) and line."""
        return np.array([self.from_bus, self.to_bus])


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


@inlined
def sqrt_ratio_towards(graph: Graph, sqrt_ratio: Array, line: int, bus: int) -> float:
    return sqrt_ratio[line] if sqrt_ratio[line] == 1 or graph.to_bus[line] == bus else 1 / sqrt_ratio[line]
