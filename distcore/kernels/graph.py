"""The network as a graph, and the trees that its closed lines form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import inlined, kernel


@by_reference
class Graph(NamedTuple):
    """Entries `first[bus]` up to `first[bus + 1]` of `line` and `neighbour` are the lines at that bus."""

    first: Ints
    line: Ints
    neighbour: Ints
    from_bus: Ints
    to_bus: Ints

    @property
    def ends(self) -> Array:
        """By end (from, to) and line."""
        return np.array([self.from_bus, self.to_bus])


class Forest(NamedTuple):
    order: Ints  # the live buses: substations first, and every bus after its parent
    parent: Ints  # by bus; -1 at a substation or a dark bus
    via: Ints  # by bus: the line to its parent
    root: Ints  # by bus: its substation's number; -1 if dark
    depth: Ints
    chords: Ints  # closed, live lines that are in no tree: one for each loop


def empty_forest(graph: Graph) -> Forest:
    """Arrays of the right lengths for `fill_forest`."""
    order, parent, via, root, depth = np.empty((5, len(graph.first) - 1), np.int64)
    return Forest(order, parent, via, root, depth, np.empty(len(graph.from_bus), np.int64))


def grow_forest(graph: Graph, closed: Array, source_bus: Array) -> Forest:
    """The trees that the closed lines form from these buses, found breadth first."""
    forest = empty_forest(graph)
    size, loops = fill_forest(graph, closed, source_bus, forest)
    return Forest(forest.order[:size], forest.parent, forest.via, forest.root, forest.depth, forest.chords[:loops])


@kernel
def fill_forest(graph: Graph, closed: Bools, source_bus: Ints, forest: Forest) -> tuple[int, int]:
    """`grow_forest` in place. Returns how many entries of `order` and of `chords` it filled."""
    order, parent, via, root, depth, chords = forest
    for bus in range(len(root)):
        parent[bus], via[bus], root[bus], depth[bus] = -1, -1, -1, 0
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
    loops = 0
    for line in range(len(closed)):
        start, end = graph.from_bus[line], graph.to_bus[line]
        if closed[line] and root[start] >= 0 and via[start] != line and via[end] != line:
            chords[loops] = line
            loops += 1
    return size, loops


@inlined
def sqrt_ratio_towards(graph: Graph, sqrt_ratio: Array, line: int, bus: int) -> float:
    """The root of the line's voltage ratio, in the direction of this bus at its end."""
    return sqrt_ratio[line] if sqrt_ratio[line] == 1 or graph.to_bus[line] == bus else 1 / sqrt_ratio[line]
