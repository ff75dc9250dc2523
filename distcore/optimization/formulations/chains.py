"""The network cut into chains: dead-end laterals fold into the buses they hang from, the rest is cut at junctions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from distcore.arrays import Array
from distcore.optimization.switching.problem import Problem

_LONGEST_CHAIN = 60  # the work on a chain's tangents grows with the square of its length
_MOST_X_PER_R = 10  # beyond it, more current in a line can mean less loss elsewhere, and tangents lose their proof


@dataclass(frozen=True)
class Branch:
    """A tree in which each bus comes after its parent, so that every prefix is a tree too. Bus 0 is its head."""

    bus: Array
    up: Array
    line: Array
    spine: Array  # of a chain: the places of the buses that its own lines feed, the far junction last


@dataclass(frozen=True)
class Chain:
    lines: Array
    forwards: Branch
    backwards: Branch

    @property
    def ends(self) -> tuple[int, int]:
        return int(self.forwards.bus[0]), int(self.backwards.bus[0])


@dataclass(frozen=True)
class Skeleton:
    junctions: dict[int, Branch]  # each with its laterals
    chains: list[Chain]
    lateral_lines: Array
    optional: set[int]  # the junctions that may stay dark


def cut_into_chains(problem: Problem, shedding: bool = False) -> Skeleton:
    """With `shedding`, whatever lies behind a switch may be dark, so every switch is a chain of its own."""
    network, graph = problem.network, problem.network.graph
    usable = (network.closed | problem.switchable) & problem.reachable[graph.from_bus]
    links: dict[int, dict[int, int]] = {bus: {} for bus in np.flatnonzero(problem.reachable).tolist()}
    for line in np.flatnonzero(usable).tolist():
        start, end = int(graph.from_bus[line]), int(graph.to_bus[line])
        links[start][line], links[end][line] = end, start
    reactive = usable & (np.abs(network.impedance.imag) > _MOST_X_PER_R * network.impedance.real)
    # Feeding a transfer bus costs nothing, unless lines have charging or operations are counted.
    dark_matters = problem.allow_dark and (network.half_shunt.any() or problem.max_operations is not None)
    optional = set(np.flatnonzero(network.idle & problem.reachable & dark_matters).tolist())
    if shedding:
        optional = {*graph.from_bus[problem.switchable].tolist(), *graph.to_bus[problem.switchable].tolist()}
    special = (
        network.source_bus,
        network.unit_bus[problem.units.index],
        graph.from_bus[reactive],
        graph.to_bus[reactive],
    )
    kept = optional.union(np.concatenate(special).tolist())
    hanging = _fold_laterals(links, kept)
    junctions = {bus: _branch([bus], [], hanging) for bus in links if bus in kept or len(links[bus]) != 2}
    chains, walked, waiting = [], set(), list(junctions)
    for junction in waiting:
        for first in links[junction]:
            if first not in walked:
                buses, lines = [junction, links[junction][first]], [first]
                while buses[-1] not in junctions:
                    if len(lines) == _LONGEST_CHAIN:
                        junctions[buses[-1]] = _branch(buses[-1:], [], hanging)
                        waiting.append(buses[-1])
                        break
                    lines.append(next(line for line in links[buses[-1]] if line != lines[-1]))
                    buses.append(links[buses[-1]][lines[-1]])
                walked.update(lines)
                both_ways = _branch(buses, lines, hanging), _branch(buses[::-1], lines[::-1], hanging)
                chains.append(Chain(np.array(lines), *both_ways))
    lateral_lines = np.array([line for children in hanging.values() for _, line in children], dtype=int)
    optional = (
        set(junctions) - set(network.source_bus.tolist()) if shedding else {b for b in optional if not hanging[b]}
    )
    return Skeleton(junctions, chains, lateral_lines, optional)


def _fold_laterals(links: dict[int, dict[int, int]], kept: set[int]) -> dict[int, list[tuple[int, int]]]:
    """Take the dead ends out of `links`; returns the (bus, line) pairs that hang from each bus."""
    hanging = defaultdict(list)
    leaves = [bus for bus in links if len(links[bus]) == 1 and bus not in kept]
    while leaves:
        leaf = leaves.pop()
        ((line, parent),) = links.pop(leaf).items()
        del links[parent][line]
        hanging[parent].append((leaf, line))
        if len(links[parent]) == 1 and parent not in kept:
            leaves.append(parent)
    return hanging


def _branch(path: list[int], lines: list[int], hanging: dict[int, list[tuple[int, int]]]) -> Branch:
    """A chain with the laterals of its inner buses or, given one bus, that junction with its own."""
    bus, up, line, spine = [path[0]], [0], [0], [0]

    def add_laterals() -> None:
        place = len(bus) - 1
        while place < len(bus):
            for child, child_line in hanging.get(bus[place], ()):
                bus.append(child)
                up.append(place)
                line.append(child_line)
            place += 1

    if not lines:
        add_laterals()
    for step, own_line in enumerate(lines, 1):
        up.append(spine[-1])
        spine.append(len(bus))
        bus.append(path[step])
        line.append(own_line)
        if step < len(lines):
            add_laterals()
    return Branch(np.array(bus), np.array(up, dtype=np.uint32), np.array(line), np.array(spine[1:], dtype=np.int64))
