"""The compiled AC check of one feeder, with the loops that it may have, and with its generators off and on."""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Array, Bools, Complexes, Complexes2D, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper
from distcore.kernels.constants import LIMIT_TOLERANCE, LOOP_REGULARISER_PU
from distcore.kernels.graph import sqrt_ratio_towards
from distcore.kernels.sweep import Loops, RadialArrays, line_at, set_branch, squared, sweep
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid

# The generators that are off: those that the fault tripped; none; those that the fault or the switching tripped.
AFTER_TRIP, ALL_ON, AFTER_SWITCHING = range(3)
CONDITIONS = 3
_SLACK = LIMIT_TOLERANCE / 2  # stricter than the final check, so that rounding cannot turn its verdict


@by_reference
class EventRules(NamedTuple):
    """What the search must know of a fault, beyond the grid. The grid has the tripped generators off."""

    may_loop: Bools
    keeps_supply: Bools
    must_stay_supplied: Bools
    tripped: Complexes  # by bus: the generation that the fault took off
    running: Complexes  # by bus: the generation that an interruption would take off
    capacity: Floats
    has_controls: bool  # then no feeder is solved here


@by_reference
class StateCheck(NamedTuple):
    """The layout of one switch state, and the results of checking it."""

    order: Ints  # the live buses other than substations, feeder by feeder, parents first
    parent: Ints
    via: Ints
    depth: Ints
    feeder: Ints  # by bus: where its feeder starts in `order`; -1 at a substation, -2 if dark
    is_moved: Bools  # by bus: the switching interrupts it
    broken: Ints  # by the start of a feeder: its worst bus, or -1 within the limits
    supply: Complexes2D  # by substation and condition
    # Of the feeder that is being checked.
    chords: Ints
    place: Ints  # by bus: its position in the radial arrays
    root_power: Complexes2D  # by place of a substation, and condition
    marks: Ints  # scratch, by place
    # A hash table of the feeders checked before. A feeder's key is the exclusive or of its lines' random marks.
    line_mark: Ints
    known_mark: Ints
    known_worst: Ints
    known_power: Complexes2D


@helper
def _number_buses(grid: SwitchingGrid, scratch: Scratch, state: StateCheck, start: int, end: int, chords: int) -> int:
    """Give the feeder's buses their places, starting with the substations that feed it. Returns how many those are."""
    buses, place, roots = scratch.bus, state.place, 1
    buses[0] = state.parent[state.order[start]]
    place[buses[0]] = 0
    for chord in state.chords[:chords]:
        for bus in (grid.graph.from_bus[chord], grid.graph.to_bus[chord]):
            if grid.source_number[bus] >= 0 and not (place[bus] < roots and buses[place[bus]] == bus):
                buses[roots], place[bus] = bus, roots
                roots += 1
    for number in range(roots, roots + end - start):
        bus = state.order[start + number - roots]
        buses[number], place[bus], scratch.line[number] = bus, number, state.via[bus]
        scratch.radial.up[number] = place[state.parent[bus]]
    return roots


@helper
def _backfed_bus(grid: SwitchingGrid, scratch: Scratch, state: StateCheck, roots: int, size: int, chords: int) -> int:
    """A bus that can be reached only through a transformer from its low-voltage side, or -1."""
    graph, is_doubtful = grid.graph, False
    for place in range(roots, size):
        is_doubtful |= grid.one_way[scratch.line[place]] and graph.from_bus[scratch.line[place]] == scratch.bus[place]
    if not is_doubtful:
        return -1
    is_fed, has_grown = state.marks, True
    for place in range(size):
        is_fed[place] = place < roots
    while has_grown:
        has_grown = False
        for number in range(roots, size + chords):
            line = scratch.line[number] if number < size else state.chords[number - size]
            start, end = state.place[graph.from_bus[line]], state.place[graph.to_bus[line]]
            if is_fed[start] != is_fed[end] and (is_fed[start] == 1 or not grid.one_way[line]):
                is_fed[start] = is_fed[end] = has_grown = True
    for place in range(roots, size):
        if not is_fed[place]:
            return scratch.bus[place]
    return -1


@helper
def _set_loops(grid: SwitchingGrid, scratch: Scratch, state: StateCheck, roots: int, size: int, count: int) -> Loops:
    """The loops that the feeder's chords close, as `Circuit` makes them, in the arrays of `scratch.loops`."""
    start, end, impedance, half_shunt, sqrt_ratio, matrix, current, mismatch = scratch.loops
    up, direction = scratch.radial.up, state.marks
    for loop in range(count):
        line = state.chords[loop]
        start[loop], end[loop] = state.place[grid.graph.from_bus[line]], state.place[grid.graph.to_bus[line]]
        impedance[loop], half_shunt[loop] = grid.impedance[line], grid.half_shunt[line]
        sqrt_ratio[loop] = grid.sqrt_ratio[line]
    # An entry of the loop impedance matrix sums the lines that two loops share, signed by their directions.
    for loop in range(count):
        for place in range(size):
            direction[place] = 0
        for place, sign in ((start[loop], 1), (end[loop], -1)):
            while place >= roots:
                direction[place] += sign
                place = up[place]
        for other in range(count):
            matrix[loop, other] = impedance[loop] + LOOP_REGULARISER_PU if other == loop else 0j
            for place, sign in ((start[other], 1), (end[other], -1)):
                while place >= roots:
                    matrix[loop, other] += sign * direction[place] * grid.impedance[scratch.line[place]]
                    place = up[place]
    _invert(matrix, count)
    return Loops(start[:count], end, impedance, half_shunt, sqrt_ratio, matrix, current, mismatch)


@helper
def _invert(matrix: Array, size: int) -> None:
    """Gauss-Jordan elimination of the first `size` rows and columns, in place. Loop impedances need no pivoting."""
    for pivot in range(size):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@helper
def _set_loads(
    grid: SwitchingGrid,
    rules: EventRules,
    scratch: Scratch,
    state: StateCheck,
    loops: Loops,
    roots: int,
    size: int,
    condition: int,
) -> None:
    """Set the loads and lines of the radial arrays for one condition of the generators, at a flat start."""
    radial = scratch.radial
    for place in range(roots):
        radial.power[place] = radial.current_part[place] = radial.impedance_part[place] = 0
        scratch.voltage[place] = grid.source_voltage[grid.source_number[scratch.bus[place]]]
    for place in range(roots, size):
        bus, line = scratch.bus[place], scratch.line[place]
        radial.power[place], radial.current_part[place] = grid.power[0, bus], grid.current_part[0, bus]
        if condition == ALL_ON:
            radial.power[place] -= rules.tripped[bus]
        elif condition == AFTER_SWITCHING and state.is_moved[bus]:
            radial.power[place] += rules.running[bus]
        radial.impedance_part[place], scratch.voltage[place] = grid.impedance_part[0, bus], scratch.voltage[0]
        sqrt_ratio = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus)
        set_branch(radial, place, grid.impedance[line], grid.half_shunt[line], sqrt_ratio)
    for loop in range(len(loops.start)):
        radial.impedance_part[loops.start[loop]] += loops.half_shunt[loop].conjugate() * loops.sqrt_ratio[loop] ** 2
        radial.impedance_part[loops.end[loop]] += loops.half_shunt[loop].conjugate() * loops.sqrt_ratio[loop] ** -2
        loops.current[loop] = 0


@helper
def _worst_place(grid: SwitchingGrid, scratch: Scratch, state: StateCheck, loops: Loops, roots: int, size: int) -> int:
    """The far end of the fullest line if it is overloaded, else the bus furthest beyond a voltage limit, else -1."""
    fullest, loading, furthest, violation = -1, (1 + _SLACK) ** 2, -1, 0.0
    for place in range(roots, size + len(loops.start)):
        line = scratch.line[place] if place < size else state.chords[place - size]
        through = line_at(scratch.radial, loops, size, scratch.voltage, scratch.current, place)[1]
        if through > loading * grid.rating[0, line] ** 2:
            fullest = place if place < size else max(loops.start[place - size], loops.end[place - size])
            loading = through / grid.rating[0, line] ** 2
    for place in range(roots, size):
        bus, square = scratch.bus[place], squared(scratch.voltage[place])
        beyond = max((grid.lowest[0, bus] - _SLACK) ** 2 - square, square - (grid.highest[0, bus] + _SLACK) ** 2)
        if beyond > violation:
            furthest, violation = place, beyond
    return fullest if fullest >= 0 else furthest


@helper
def check_feeder(
    grid: SwitchingGrid, rules: EventRules, scratch: Scratch, state: StateCheck, start: int, end: int, chords: int
) -> tuple[int, int]:
    """Solve the feeder at `state.order[start:end]` in each condition. Its power is left in `state.root_power`.

    Returns its worst bus, or -1 within the limits, and how many substations feed it.
    """
    roots = _number_buses(grid, scratch, state, start, end, chords)
    size, own, voltage, current = roots + end - start, scratch.radial, scratch.voltage, scratch.current
    radial = RadialArrays(
        roots, own.up, own.impedance, own.half_shunt, own.sqrt_ratio, own.power, own.current_part, own.impedance_part
    )
    loops = _set_loops(grid, scratch, state, roots, size, chords)
    worst, has_tripped, has_moved = _backfed_bus(grid, scratch, state, roots, size, chords), False, False
    for bus in scratch.bus[roots:size]:
        has_tripped |= rules.tripped[bus] != 0
        has_moved |= state.is_moved[bus] and rules.running[bus] != 0
    for condition in range(CONDITIONS):
        is_new = worst < 0 and (has_tripped if condition == ALL_ON else has_moved or condition == AFTER_TRIP)
        is_new &= not rules.has_controls
        if is_new:
            _set_loads(grid, rules, scratch, state, loops, roots, size, condition)
            solved = sweep(radial, loops, size, voltage, current, scratch.next_voltage, 1e-8, 80, 1.0)
            place = _worst_place(grid, scratch, state, loops, roots, size) if solved else size - 1
            worst = scratch.bus[place] if place >= 0 else -1
        for root in range(roots):
            power = voltage[root] * current[root].conjugate() if is_new else state.root_power[root, AFTER_TRIP]
            state.root_power[root, condition] = power if worst < 0 else 0
    return worst, roots
