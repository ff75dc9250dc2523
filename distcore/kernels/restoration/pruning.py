"""Whether the lines that must stay closed break a limit, whatever is done with the others.

Each bus draws its least, and each line still undecided brings in the most that could be exported through it. Losses
are added only as far as they are certain. So true flows are no lower and true voltages no higher than these.
Nothing is certain of how the lines on a loop share their flow, so beyond one, a voltage starts again from its limit.
A tap changer gives the highest voltage that its range and its band allow.
"""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Array, Bools, Complexes, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import sqrt_ratio_towards
from distcore.kernels.sweep import squared
from distcore.kernels.switching.feeders import SwitchingGrid

_SWEEPS = 4


@by_reference
class PruningBound(NamedTuple):
    applies: bool  # a series capacitor can raise a voltage, and then nothing is certain
    highest_pu: float  # of any bus in any state
    least_draw: Complexes
    backward: Complexes
    most_current: Floats  # by line, in its series impedance
    capacity: Floats  # no limit where substations can share a load
    boost: Floats  # by line: the most by which a tap changer multiplies the grid's squared ratio, which is its lowest
    ceiling: Floats  # by line: a tap changer leaves its to bus no higher, unless it is at its lowest ratio
    every_line: Bools  # all True, to bound one state
    # Scratch, by place in the trees.
    bus: Ints
    line: Ints
    up: Ints
    own: Complexes
    flow: Complexes
    voltage: Floats  # squared
    current: Floats  # squared
    reached: Bools  # by bus


@helper
def _forward(flow: complex) -> float:
    """The squared magnitude of the part of a flow that points away from the substation."""
    return max(flow.real, 0.0) ** 2 + max(flow.imag, 0.0) ** 2


@helper
def lay_out(grid: SwitchingGrid, closed: Array, settled: Array, bound: PruningBound) -> int:
    """List the buses that settled, closed lines reach, with the least that each draws. Returns how many."""
    graph, buses, size, done = grid.graph, bound.bus, len(grid.source_bus), 0
    for bus in range(len(bound.reached)):
        bound.reached[bus] = grid.source_number[bus] >= 0
    for place in range(size):
        buses[place], bound.voltage[place] = grid.source_bus[place], squared(grid.source_voltage[place])
    while done < size:
        bound.own[done], bound.current[done] = bound.least_draw[buses[done]], 0.0
        for entry in range(graph.first[buses[done]], graph.first[buses[done] + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            if bound.reached[other]:
                continue
            if not settled[line]:
                bound.own[done] -= bound.backward[other]
            elif closed[line]:
                buses[size], bound.line[size], bound.up[size], bound.reached[other] = other, line, done, True
                size += 1
        done += 1
    return size


@helper
def violating_bus(grid: SwitchingGrid, may_loop: Array, closed: Array, settled: Array, bound: PruningBound) -> int:
    """A bus at which every state that keeps the settled lines as they are breaks a limit, or -1."""
    return violating_bus_of(grid, may_loop, bound, lay_out(grid, closed, settled, bound))


@helper
def violating_bus_of(grid: SwitchingGrid, may_loop: Array, bound: PruningBound, size: int) -> int:
    """The same for trees that are laid out. Without one, `bound.voltage` has the most that each place can have."""
    roots = len(grid.source_bus)
    flow, voltage, current, up = bound.flow, bound.voltage, bound.current, bound.up
    for _ in range(_SWEEPS if bound.applies else 0):
        for place in range(size):
            flow[place] = bound.own[place]
        for place in range(size - 1, roots - 1, -1):
            flow[up[place]] += flow[place] + grid.impedance[bound.line[place]] * current[place]
        for place in range(roots):
            if _forward(flow[place]) > (bound.capacity[place] * (1 + LIMIT_TOLERANCE)) ** 2:
                return bound.bus[place]
        for place in range(roots, size):
            line, bus = bound.line[place], bound.bus[place]
            is_reversed, boost = grid.graph.from_bus[line] == bus, bound.boost[line]
            if grid.one_way[line] and is_reversed and not may_loop[line]:
                return bus
            if may_loop[line] or (is_reversed and boost > 1):
                highest = grid.highest[0, bus] + LIMIT_TOLERANCE
                voltage[place] = (highest if is_reversed else min(highest, bound.ceiling[line])) ** 2
                continue
            z, gain = grid.impedance[line], sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus) ** 2
            drop = 2 * (z.real * flow[place].real + z.imag * flow[place].imag) + squared(z) * current[place]
            voltage[place] = gain * (gain * voltage[up[place]] - drop)
            if boost > 1:  # the drop grows with the ratio if the taps are on the low-voltage side
                at_top = boost * gain**2 * voltage[up[place]] - gain * min(drop, boost * drop)
                voltage[place] = min(at_top, max(voltage[place], bound.ceiling[line] ** 2))
            if voltage[place] < (grid.lowest[0, bus] - LIMIT_TOLERANCE) ** 2:
                return bus
            current[place] = _forward(flow[place]) * gain / voltage[place]
            if current[place] > bound.most_current[line] ** 2:
                return bus
    return -1
