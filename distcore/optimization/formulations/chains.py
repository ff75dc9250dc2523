"""Divides the network into chains at its junctions.

Each dead-end lateral is attached, with its lines and loads, to the segment of the bus that feeds it.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from distcore.arrays import Array
from distcore.network.model import Network
from distcore.optimization.formulations.controls import controlled_buses
from distcore.optimization.switching.problem import SwitchingProblem

_LONGEST_CHAIN = 60  # the work on a chain's tangents grows with the square of its length
_MAX_X_PER_R = 10  # beyond it, more current in a line can mean less loss elsewhere, and tangents lose their proof


@dataclass(frozen=True)
class Segment:
    """A tree in which each bus comes after its parent, so that every prefix is a tree too. It starts at a junction."""

    bus: Array
    parent: Array  # by position in `bus`
    line: Array  # from the parent
    trunk: Array  # of a chain: the positions of the buses that its own lines feed, with the far junction last

    @property
    def start(self) -> int:
        return int(self.bus[0])

    @property
    def end(self) -> int:
        """Of a chain: the far junction."""
        return int(self.bus[-1])


@dataclass(frozen=True)
class Chain:
    """The lines between two junctions, and the segment that they form when fed from either end."""

    lines: Array
    forwards: Segment
    backwards: Segment

    @property
    def ends(self) -> tuple[int, int]:
        return self.forwards.start, self.backwards.start


@dataclass(frozen=True)
class ReducedNetwork:
    junctions: dict[int, Segment]  # each with its laterals
    chains: list[Chain]
    lateral_lines: Array
    optional: set[int]  # the junctions that may stay without supply


def cut_into_chains(problem: SwitchingProblem, shedding: bool = False) -> ReducedNetwork:
    """With `shedding`, any bus behind a switch may lose supply, so every switch is a chain of its own."""
    network, graph = problem.network, problem.network.graph
    usable = (network.closed | problem.switchable) & problem.reachable[graph.from_bus]
    links: dict[int, dict[int, int]] = {bus: {} for bus in np.flatnonzero(problem.reachable).tolist()}
    for line in np.flatnonzero(usable).tolist():
        start, end = int(graph.from_bus[line]), int(graph.to_bus[line])
        links[start][line], links[end][line] = end, start
    reactive = usable & (np.abs(network.impedance.imag) > _MAX_X_PER_R * network.impedance.real)
    may_be_unsupplied = problem.allow_dark and not _can_feed_transfer_buses_freely(problem, usable)
    optional = set(np.flatnonzero(network.is_transfer_bus & problem.reachable & may_be_unsupplied).tolist())
    if shedding:
        optional = {*graph.from_bus[problem.switchable].tolist(), *graph.to_bus[problem.switchable].tolist()}
    special = (
        network.source_bus,
        network.unit_bus[problem.units.index],
        graph.from_bus[reactive],
        graph.to_bus[reactive],
        controlled_buses(network),
    )
    kept = optional.union(np.concatenate(special).tolist())
    children = _fold_laterals(links, kept)
    junctions = {bus: _segment([bus], [], children) for bus in links if bus in kept or len(links[bus]) != 2}
    chains, walked, waiting = [], set(), list(junctions)
    for junction in waiting:
        for first in links[junction]:
            if first not in walked:
                buses, lines = [junction, links[junction][first]], [first]
                while buses[-1] not in junctions:
                    if len(lines) == _LONGEST_CHAIN:
                        junctions[buses[-1]] = _segment(buses[-1:], [], children)
                        waiting.append(buses[-1])
                        break
                    lines.append(next(line for line in links[buses[-1]] if line != lines[-1]))
                    buses.append(links[buses[-1]][lines[-1]])
                walked.update(lines)
                both_ways = _segment(buses, lines, children), _segment(buses[::-1], lines[::-1], children)
                chains.append(Chain(np.array(lines), *both_ways))
    lateral_lines = np.array([line for pairs in children.values() for _, line in pairs], dtype=int)
    optional = (
        set(junctions) - set(network.source_bus.tolist()) if shedding else {b for b in optional if not children[b]}
    )
    return ReducedNetwork(junctions, chains, lateral_lines, optional)


def _can_feed_transfer_buses_freely(problem: SwitchingProblem, usable: Array) -> bool:
    """Whether every plan that leaves transfer buses without supply has an equal one that feeds them as dead ends.

    A dead end then takes no current and has its parent's voltage and limits, so the model may require its supply.
    """
    network = problem.network
    lines = usable & network.is_transfer_bus[network.graph.ends].any(axis=0)
    if problem.max_operations is not None or network.half_shunt[lines].any() or network.is_transformer[lines].any():
        return False
    start, end = network.graph.ends[:, lines]
    limits = [limit for level in problem.levels for limit in (level.limits.lowest, level.limits.highest)]
    return all((limit[start] == limit[end]).all() for limit in limits)


def _fold_laterals(links: dict[int, dict[int, int]], kept: set[int]) -> dict[int, list[tuple[int, int]]]:
    """Take the dead ends out of `links`; returns each bus's children on laterals, as (bus, line) pairs."""
    children = defaultdict(list)
    leaves = [bus for bus in links if len(links[bus]) == 1 and bus not in kept]
    while leaves:
        leaf = leaves.pop()
        ((line, parent),) = links.pop(leaf).items()
        del links[parent][line]
        children[parent].append((leaf, line))
        if len(links[parent]) == 1 and parent not in kept:
            leaves.append(parent)
    return children


def _segment(path: list[int], lines: list[int], children: dict[int, list[tuple[int, int]]]) -> Segment:
    """A chain with the laterals of its inner buses or, given one bus, that junction with its own."""
    bus, parent, line, trunk = [path[0]], [0], [0], [0]

    def add_laterals() -> None:
        position = len(bus) - 1
        while position < len(bus):
            for child, child_line in children.get(bus[position], ()):
                bus.append(child)
                parent.append(position)
                line.append(child_line)
            position += 1

    if not lines:
        add_laterals()
    for step, own_line in enumerate(lines, 1):
        parent.append(trunk[-1])
        trunk.append(len(bus))
        bus.append(path[step])
        line.append(own_line)
        if step < len(lines):
            add_laterals()
    return Segment(
        np.array(bus), np.array(parent, dtype=np.uint32), np.array(line), np.array(trunk[1:], dtype=np.int64)
    )


def backfeeding(network: Network, chain: Chain) -> tuple[Array, Array]:
    """(C3): by line, whether its low-voltage side would feed it if the chain were fed forwards, and backwards."""
    one_way = network.one_way[chain.lines]
    up = one_way & (network.graph.from_bus[chain.lines] == chain.forwards.bus[chain.forwards.trunk])
    return up, one_way & ~up
