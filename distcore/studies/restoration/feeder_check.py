"""The compiled AC check of one feeder, with the loops that it may have, and with its generators off and on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import Ladder, Loops, hang, line_at, squared, sweep
from distcore.network.tree import step_towards
from distcore.optimization.switching.feeders import Bench, Grid
from distcore.powerflow.flow import LOOP_REGULARISER_PU
from distcore.powerflow.limits import LIMIT_TOLERANCE
from distcore.studies.restoration.event import Event

# The generators that are off: those that the fault tripped; none; those that the fault or the switching tripped.
AFTER_TRIP, ALL_ON, AFTER_SWITCHING = range(CONDITIONS := 3)
_SLACK = LIMIT_TOLERANCE / 2  # stricter than the final check, so that rounding cannot turn its verdict
_REMEMBERED = 1 << 16


class Rules(NamedTuple):
    """What the search needs of an `Event` beyond the `Grid`, whose first level has the tripped generators off."""

    may_loop: Array
    keeps_supply: Array
    must_stay_supplied: Array
    tripped: Array  # by bus: the generation that the fault took off
    running: Array  # by bus: the generation that an interruption would take off
    capacity: Array


class Survey(NamedTuple):
    """One switch state, laid out."""

    order: Array  # the live buses other than substations, feeder by feeder, parents first
    parent: Array
    via: Array
    depth: Array
    feeder: Array  # by bus: where its feeder starts in `order`; -1 at a substation, -2 if dark
    is_moved: Array  # by bus: the switching interrupts it
    broken: Array  # by the start of a feeder: its worst bus, or -1 within the limits
    supply: Array  # by substation and condition
    # Of the feeder that is being checked.
    chords: Array
    place: Array  # by bus: its number in the ladder
    root_power: Array  # by the ladder's root and condition
    # Feeders that were checked before, filed under the sum of their lines' random marks.
    line_mark: Array
    known_mark: Array
    known_worst: Array
    known_power: Array


def make_rules(event: Event) -> Rules:
    network, running = event.network, event.after_trip.generation
    # A line straight between two substations is in no feeder, so the search leaves their capacities to the final check.
    direct = network.closed & np.isin(network.graph.ends, network.source_bus).all(axis=0)
    capacity = np.where(np.isin(network.source_bus, network.graph.ends[:, direct]), np.inf, event.limits.capacity)
    generation = network.generation - running, running * (not event.healthy.ride_through)
    return Rules(event.may_loop, event.keeps_supply, event.must_stay_supplied, *generation, capacity)


def make_survey(bus_count: int, line_count: int, source_count: int) -> Survey:
    order, parent, via, depth, feeder, broken, place = np.zeros((7, bus_count), np.int64)
    via[:] = -1
    supply, root_power = np.zeros((2, source_count, CONDITIONS), complex)
    layout = order, parent, via, depth, feeder, np.zeros(bus_count, bool), broken, supply
    marks = np.random.default_rng(0).integers(1, 2**63, line_count)
    known = *np.zeros((2, _REMEMBERED), np.int64), np.zeros((_REMEMBERED, CONDITIONS), complex)
    return Survey(*layout, np.zeros(line_count, np.int64), place, root_power, marks, *known)


@compiled
def _number_buses(grid: Grid, bench: Bench, survey: Survey, start: int, end: int, chords: int) -> int:
    """The ladder starts with the substations that feed it. Returns how many those are."""
    buses, place, roots = bench.bus, survey.place, 1
    buses[0] = survey.parent[survey.order[start]]
    place[buses[0]] = 0
    for chord in survey.chords[:chords]:
        for bus in (grid.graph.from_bus[chord], grid.graph.to_bus[chord]):
            if grid.source_number[bus] >= 0 and not (place[bus] < roots and buses[place[bus]] == bus):
                buses[roots], place[bus] = bus, roots
                roots += 1
    for number in range(roots, roots + end - start):
        bus = survey.order[start + number - roots]
        buses[number], place[bus], bench.line[number] = bus, number, survey.via[bus]
        bench.ladder.up[number] = place[survey.parent[bus]]
    return roots


@compiled
def _backfed_bus(grid: Grid, bench: Bench, survey: Survey, roots: int, size: int, chords: int) -> int:
    """A bus that can be reached only through a transformer from its low-voltage side, or -1."""
    graph, is_doubtful = grid.graph, False
    for place in range(roots, size):
        is_doubtful |= grid.one_way[bench.line[place]] and graph.from_bus[bench.line[place]] == bench.bus[place]
    if not is_doubtful:
        return -1
    is_fed, has_grown = np.arange(size) < roots, True
    while has_grown:
        has_grown = False
        for number in range(roots, size + chords):
            line = bench.line[number] if number < size else survey.chords[number - size]
            start, end = survey.place[graph.from_bus[line]], survey.place[graph.to_bus[line]]
            if is_fed[start] != is_fed[end] and (is_fed[start] or not grid.one_way[line]):
                is_fed[start] = is_fed[end] = has_grown = True
    for place in range(roots, size):
        if not is_fed[place]:
            return bench.bus[place]
    return -1


@compiled
def _loops(grid: Grid, bench: Bench, survey: Survey, roots: int, size: int, count: int) -> Loops:
    """As `Circuit` makes them."""
    start, end, step = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    impedance, half_shunt = np.empty(count, np.complex128), np.empty(count, np.complex128)
    signs, matrix = np.zeros((count, size)), np.zeros((count, count), np.complex128)
    for loop in range(count):
        line = survey.chords[loop]
        start[loop], end[loop] = survey.place[grid.graph.from_bus[line]], survey.place[grid.graph.to_bus[line]]
        impedance[loop], half_shunt[loop], step[loop] = grid.impedance[line], grid.half_shunt[line], grid.step[line]
        matrix[loop, loop] = impedance[loop] + LOOP_REGULARISER_PU
        for place, sign in ((start[loop], 1), (end[loop], -1)):
            while place >= roots:
                signs[loop, place] += sign
                place = np.int64(bench.ladder.up[place])
    for loop in range(count):
        for place in range(roots, size):
            for other in range(count if signs[loop, place] else 0):
                matrix[loop, other] += signs[loop, place] * signs[other, place] * grid.impedance[bench.line[place]]
    _invert(matrix)
    return Loops(start, end, impedance, half_shunt, step, matrix, np.zeros(count, np.complex128))


@compiled
def _invert(matrix: Array) -> None:
    """Gauss-Jordan elimination in place. A loop impedance matrix needs no pivoting."""
    for pivot in range(len(matrix)):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]


@compiled
def _set_draw(
    grid: Grid, rules: Rules, bench: Bench, survey: Survey, loops: Loops, roots: int, size: int, condition: int
) -> None:
    ladder = bench.ladder
    for place in range(roots):
        ladder.power[place] = ladder.current_part[place] = ladder.impedance_part[place] = 0
        bench.voltage[place] = grid.source_voltage[grid.source_number[bench.bus[place]]]
    for place in range(roots, size):
        bus, line = bench.bus[place], bench.line[place]
        ladder.power[place], ladder.current_part[place] = grid.power[0, bus], grid.current_part[0, bus]
        if condition == ALL_ON:
            ladder.power[place] -= rules.tripped[bus]
        elif condition == AFTER_SWITCHING and survey.is_moved[bus]:
            ladder.power[place] += rules.running[bus]
        ladder.impedance_part[place], bench.voltage[place] = grid.impedance_part[0, bus], bench.voltage[0]
        hang(ladder, place, grid.impedance[line], grid.half_shunt[line], step_towards(grid.graph, grid.step, line, bus))
    for loop in range(len(loops.start)):
        ladder.impedance_part[loops.start[loop]] += loops.half_shunt[loop].conjugate() * loops.step[loop] ** 2
        ladder.impedance_part[loops.end[loop]] += loops.half_shunt[loop].conjugate() * loops.step[loop] ** -2
        loops.current[loop] = 0


@compiled
def _worst_place(grid: Grid, bench: Bench, survey: Survey, loops: Loops, roots: int, size: int) -> int:
    """The far end of the fullest line if it is overloaded, else the bus furthest beyond a voltage limit, else -1."""
    fullest, loading, furthest, excess = -1, (1 + _SLACK) ** 2, -1, 0.0
    for place in range(roots, size + len(loops.start)):
        line = bench.line[place] if place < size else survey.chords[place - size]
        through = line_at(bench.ladder, loops, size, bench.voltage, bench.current, place)[1]
        if through > loading * grid.rating[0, line] ** 2:
            fullest = place if place < size else max(loops.start[place - size], loops.end[place - size])
            loading = through / grid.rating[0, line] ** 2
    for place in range(roots, size):
        bus, square = bench.bus[place], squared(bench.voltage[place])
        beyond = max((grid.lowest[0, bus] - _SLACK) ** 2 - square, square - (grid.highest[0, bus] + _SLACK) ** 2)
        if beyond > excess:
            furthest, excess = place, beyond
    return fullest if fullest >= 0 else furthest


@compiled
def check_feeder(
    grid: Grid, rules: Rules, bench: Bench, survey: Survey, start: int, end: int, chords: int
) -> tuple[int, int]:
    """Of the feeder at `survey.order[start:end]`: its worst bus or -1 within the limits, and how many substations feed
    it. Their power is left in `survey.root_power`."""
    roots = _number_buses(grid, bench, survey, start, end, chords)
    size, own, voltage, current = roots + end - start, bench.ladder, bench.voltage, bench.current
    ladder = Ladder(
        roots, own.up, own.impedance, own.half_shunt, own.step, own.power, own.current_part, own.impedance_part
    )
    loops = _loops(grid, bench, survey, roots, size, chords) if chords else bench.loops
    worst, has_tripped, has_moved = _backfed_bus(grid, bench, survey, roots, size, chords), False, False
    for bus in bench.bus[roots:size]:
        has_tripped |= rules.tripped[bus] != 0
        has_moved |= survey.is_moved[bus] and rules.running[bus] != 0
    for condition in range(CONDITIONS):
        is_new = worst < 0 and (has_tripped if condition == ALL_ON else has_moved or condition == AFTER_TRIP)
        if is_new:
            _set_draw(grid, rules, bench, survey, loops, roots, size, condition)
            solved = sweep(ladder, loops, size, voltage, current, bench.scratch, 1e-8, 80, 1.0)
            place = _worst_place(grid, bench, survey, loops, roots, size) if solved else size - 1
            worst = bench.bus[place] if place >= 0 else -1
        for root in range(roots):
            power = voltage[root] * current[root].conjugate() if is_new else survey.root_power[root, AFTER_TRIP]
            survey.root_power[root, condition] = power if worst < 0 else 0
    return worst, roots
