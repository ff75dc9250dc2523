"""Whether the lines that must stay closed break a limit, whatever is done with the others.

Each bus draws its least, and each line still undecided brings in the most that could be exported through it. Losses
are added only as far as they are certain. So true flows are no lower and true voltages no higher than these.
Nothing is certain of how the lines on a loop share their flow, so beyond one, a voltage starts again from its limit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import squared
from distcore.network.model import components
from distcore.network.tree import step_towards
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.switching.feeders import Grid
from distcore.optimization.switching.problem import Problem
from distcore.powerflow.limits import LIMIT_TOLERANCE

_SWEEPS = 4


class Outlook(NamedTuple):
    applies: bool  # a series capacitor can raise a voltage, and then nothing is certain
    least_draw: Array
    backward: Array
    capacity: Array  # no limit where substations can share a load
    # Scratch, by place in the trees.
    bus: Array
    line: Array
    up: Array
    own: Array
    flow: Array
    voltage: Array  # squared
    current: Array  # squared
    reached: Array  # by bus


def make_outlook(problem: Problem, may_loop: Array) -> Outlook:
    network, count = problem.network, len(problem.reachable)
    ranges = ranges_of(problem, problem.levels[0], 1.0, math.inf)
    least, held = ranges.least_draw.copy(), np.abs(network.source_voltage)
    power, by_current, by_impedance = (part[network.source_bus] for part in network.draw)
    charging = network.most_charging[network.source_bus]
    least[network.source_bus] = power + by_current * held + (by_impedance - 1j * charging) * held**2
    (bus, line, up), (own, flow), (voltage, current) = (
        np.zeros((3, count), np.int64),
        np.zeros((2, count), complex),
        np.zeros((2, count)),
    )
    applies = bool((network.impedance.imag >= 0).all())
    area = components(network.graph, may_loop)[network.source_bus] if may_loop.any() else network.source_bus
    capacity = np.where(np.bincount(area)[area] > 1, np.inf, network.source_capacity)
    scratch = bus, line, up, own, flow, voltage, current, np.zeros(count, bool)
    return Outlook(applies, least, ranges.most_backward, capacity, *scratch)


@compiled
def _forward(flow: complex) -> float:
    return max(flow.real, 0.0) ** 2 + max(flow.imag, 0.0) ** 2


@compiled
def _lay_out(grid: Grid, closed: Array, settled: Array, outlook: Outlook) -> int:
    graph, buses, size, done = grid.graph, outlook.bus, len(grid.source_bus), 0
    for bus in range(len(outlook.reached)):
        outlook.reached[bus] = grid.source_number[bus] >= 0
    for place in range(size):
        buses[place], outlook.voltage[place] = grid.source_bus[place], squared(grid.source_voltage[place])
    while done < size:
        outlook.own[done], outlook.current[done] = outlook.least_draw[buses[done]], 0.0
        for entry in range(graph.first[buses[done]], graph.first[buses[done] + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            if outlook.reached[other]:
                continue
            if not settled[line]:
                outlook.own[done] -= outlook.backward[other]
            elif closed[line]:
                buses[size], outlook.line[size], outlook.up[size], outlook.reached[other] = other, line, done, True
                size += 1
        done += 1
    return size


@compiled
def breaks_at_best(grid: Grid, may_loop: Array, closed: Array, settled: Array, outlook: Outlook) -> bool:
    size, roots = _lay_out(grid, closed, settled, outlook), len(grid.source_bus)
    flow, voltage, current, up = outlook.flow, outlook.voltage, outlook.current, outlook.up
    for _ in range(_SWEEPS if outlook.applies else 0):
        for place in range(size):
            flow[place] = outlook.own[place]
        for place in range(size - 1, roots - 1, -1):
            flow[up[place]] += flow[place] + grid.impedance[outlook.line[place]] * current[place]
        for place in range(roots):
            if _forward(flow[place]) > (outlook.capacity[place] * (1 + LIMIT_TOLERANCE)) ** 2:
                return True
        for place in range(roots, size):
            line, bus = outlook.line[place], outlook.bus[place]
            if may_loop[line]:
                voltage[place] = (grid.highest[0, bus] + LIMIT_TOLERANCE) ** 2
                continue
            if grid.one_way[line] and grid.graph.from_bus[line] == bus:
                return True
            z, gain = grid.impedance[line], step_towards(grid.graph, grid.step, line, bus) ** 2
            drop = 2 * (z.real * flow[place].real + z.imag * flow[place].imag) + squared(z) * current[place]
            voltage[place] = gain * (gain * voltage[up[place]] - drop)
            if voltage[place] < (grid.lowest[0, bus] - LIMIT_TOLERANCE) ** 2:
                return True
            current[place] = _forward(flow[place]) * gain / voltage[place]
            if current[place] > (grid.rating[0, line] * (1 + LIMIT_TOLERANCE) + 2 * abs(grid.half_shunt[line])) ** 2:
                return True
    return False
