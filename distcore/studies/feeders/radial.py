"""A radial switching from an order of preference, and the lines that are switched together or not at all."""

from __future__ import annotations

import heapq

import numpy as np

from distcore.arrays import Array
from distcore.network.model import Network
from distcore.network.tree import reach


def radial(network: Network, fixed: Array, preferred: Array) -> Array:
    """The closed lines: those that are `fixed`, and of the `preferred`, best first, each that feeds one more bus.

    No voltage level is fed from a lower one. What stays without supply keeps its switching.
    """
    graph, closed = network.graph, fixed.copy()
    # Whatever fed a bus below a transformer that cannot be opened would feed back through it.
    below = reach(graph, fixed, np.unique(graph.to_bus[fixed & network.one_way]), network.one_way)
    rank = np.full(len(fixed), -1)
    rank[preferred], rank[fixed] = np.arange(1, len(preferred) + 1), 0
    lines, ends = graph.line, graph.neighbour
    barred = (network.one_way[lines] & (graph.from_bus[lines] == ends)) | (below[ends] & ~fixed[lines])
    ways = list(zip(np.where(barred, -1, rank[lines]).tolist(), lines.tolist(), ends.tolist(), strict=True))
    first, live = graph.first.tolist(), np.zeros(len(network.bus_ids), bool)
    waiting = [(-1, -1, bus) for bus in sorted(network.source_bus.tolist())]
    while waiting:
        _, line, bus = heapq.heappop(waiting)
        if not live[bus]:
            live[bus] = True
            if line >= 0:
                closed[line] = True
            for way in ways[first[bus] : first[bus + 1]]:
                if way[0] >= 0 and not live[way[2]]:
                    heapq.heappush(waiting, way)
    return closed | (network.closed & ~live[graph.from_bus] & ~live[graph.to_bus])


def leaders(network: Network) -> Array:
    """By line: the one that it is switched with, which is itself unless it is in a bank or a circuit."""
    return network.folded.leader if network.folded else np.arange(len(network.closed))


def inside_substations(network: Network) -> Array:
    """By line: a closed transformer or coupler of a substation with transformers, which no feeder switches."""
    graph, is_link = network.graph, network.is_transformer | (network.impedance == 0)
    at_busbars = network.busbar[graph.from_bus] & network.busbar[graph.to_bus]
    between_supplies = np.isin(graph.from_bus, network.source_bus) & np.isin(graph.to_bus, network.source_bus)
    return network.in_service(network.closed) & is_link & at_busbars & ~between_supplies
