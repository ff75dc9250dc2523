"""Compiled: many flows of one switch state under added generation, and the first limit that it breaks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.sweep import Loops, RadialArrays, line_at, solve_radial, squared, sweep, with_own_load

LOSSES, LOWEST, HIGHEST, LOADING, REVERSE, BROKEN = range(6)  # the figures of a flow
NO_LIMIT, COLLAPSE = -1, -2  # any other cause is the index of a margin
_TOLERANCE_PU, _MOST_SWEEPS = 1e-8, 200
_SLACK = LIMIT_TOLERANCE / 2  # stricter than the full flow's check, so that rounding cannot turn its verdict
_PRECISION = 1e-3
_MOST_SECANTS = 10


class Bounds(NamedTuple):
    """By place in the ladder. A flow has a margin for each entry of the first five, in this order."""

    lowest: Array
    highest: Array
    rating: Array  # the substations' capacities, the lines to the other places, then the loops' chords
    least_supply: Array
    overloaded: Array  # the entries of `rating` that were raised to admit today's overload
    direction: Array  # of each of those: the sign of its active power today
    own_rating: Array  # of each of those: what holds in the other direction


class Room(NamedTuple):
    """By row of added generation: the multiple of it that fits, what breaks beyond that, and in which condition."""

    fits: Array
    cause: Array
    condition: Array


class _Bench(NamedTuple):
    radial: RadialArrays
    loops: Loops
    bounds: Bounds
    power: Array  # drawn without the added generation
    start: Array
    work: Array  # voltage, current and scratch


@compiled
def _bench(radial: RadialArrays, loops: Loops, bounds: Bounds, start: Array) -> tuple[_Bench, int]:
    """With the number of margins."""
    work = np.empty((3, len(start)), np.complex128)
    count = 2 * len(start) + len(bounds.rating) + radial.roots + len(bounds.overloaded)
    return _Bench(with_own_load(radial), loops, bounds, radial.power, start.copy(), work), count


@compiled
def _active_power(radial: RadialArrays, loops: Loops, voltage: Array, current: Array, place: int) -> float:
    """Out of a substation, or half way along a line: away from the substation, or from a chord's start."""
    if place < radial.roots:
        return (voltage[place] * current[place].conjugate()).real
    if place < len(voltage):
        near, far, step, through = voltage[radial.up[place]], voltage[place], radial.sqrt_ratio[place], current[place]
    else:
        loop = place - len(voltage)
        near, far = voltage[loops.start[loop]], voltage[loops.end[loop]]
        step, through = loops.sqrt_ratio[loop], loops.current[loop]
    return ((near * step + far / step) * through.conjugate()).real / 2


@compiled
def _solve(bench: _Bench, added: Array, multiple: float, margins: Array) -> tuple[int, float]:
    """Fills in how far each limit is exceeded. Returns the cause, which is the worst of them, and the losses."""
    radial, loops, bounds, power, start, work = bench
    voltage, current, size = work[0], work[1], len(start)
    for place in range(size):
        voltage[place], radial.power[place] = start[place], power[place] - multiple * added[place]
    for loop in range(len(loops.start)):
        loops.current[loop] = 0
    if not sweep(radial, loops, size, voltage, current, work[2], _TOLERANCE_PU, _MOST_SWEEPS, 1.0):
        return COLLAPSE, np.nan
    for place in range(size):
        magnitude = np.sqrt(squared(voltage[place]))
        margins[place], margins[size + place] = bounds.lowest[place] - magnitude, magnitude - bounds.highest[place]
    losses, ratings, supplies = 0.0, 2 * size, 2 * size + len(bounds.rating)
    for place in range(radial.roots):
        supply = voltage[place] * current[place].conjugate()
        margins[ratings + place] = abs(supply) / bounds.rating[place] - 1
        margins[supplies + place] = max(bounds.least_supply[place] - supply.real, -1e9)
    for place in range(radial.roots, len(bounds.rating)):
        lost, through = line_at(radial, loops, size, voltage, current, place)
        losses += lost
        margins[ratings + place] = np.sqrt(through) / bounds.rating[place] - 1
    for entry in range(len(bounds.overloaded)):
        place, rating = bounds.overloaded[entry], bounds.own_rating[entry]
        backwards = -bounds.direction[entry] * _active_power(radial, loops, voltage, current, place)
        carried = (margins[ratings + place] + 1) * bounds.rating[place]
        margins[supplies + radial.roots + entry] = min(carried - rating, backwards) / rating  # above 0 if both are
    cause, worst = NO_LIMIT, _SLACK
    for index in range(len(margins)):
        if margins[index] > worst:
            cause, worst = index, margins[index]
    return cause, losses


@compiled
def solve_injections(radial: RadialArrays, loops: Loops, bounds: Bounds, start: Array, added: Array) -> Array:
    """The figures for each row of `added`, which is generation by place. NaN past collapse, which breaks a limit."""
    bench, count = _bench(radial, loops, bounds, start)
    table, margins = np.zeros((len(added), BROKEN + 1)), np.empty(count)
    voltage, current = bench.work[0], bench.work[1]
    for sample in range(len(added)):
        figures = table[sample]
        cause, figures[LOSSES] = _solve(bench, added[sample], 1.0, margins)
        if cause == COLLAPSE:
            figures[:] = np.nan
            figures[BROKEN] = 1
            continue
        figures[LOWEST] = np.inf
        for place in range(len(start)):
            magnitude = np.sqrt(squared(voltage[place]))
            figures[LOWEST], figures[HIGHEST] = min(figures[LOWEST], magnitude), max(figures[HIGHEST], magnitude)
        for place in range(len(bounds.rating)):
            figures[LOADING] = max(figures[LOADING], margins[2 * len(start) + place] + 1)
        for place in range(radial.roots):
            figures[REVERSE] += max(-_active_power(radial, loops, voltage, current, place), 0)
        for margin in margins:
            figures[BROKEN] += margin > LIMIT_TOLERANCE
    return table


@compiled
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):  # compiles much faster than a slice assignment
        target[index] = source[index]


@compiled
def _first_crossing(one: float, at_one: Array, other: float, at_other: Array) -> float:
    """Where the first margin reaches its limit, if each goes on straight through its values at two multiples."""
    first, span = np.inf, other - one
    for index in range(len(at_one)):
        rise = at_other[index] - at_one[index]
        if rise * span > 0:
            first = min(first, other + (_SLACK - at_other[index]) * span / rise)
    return first


@compiled
def _bracket(bench: _Bench, added: Array, trial: float, most: float, rows: Array) -> tuple[float, int]:
    """A multiple that fits, just below one that does not, by secants and then by bisection. `rows[0]` has the margins
    without the generation, and `rows[1]` receives those at the result."""
    kept, before, now = rows[1], rows[2], rows[3]
    _copy(rows[0], before)
    fits, breaks, cause, last, tried = 0.0, np.inf, NO_LIMIT, 0.0, 0
    while fits < most and fits < (1 - _PRECISION) * breaks - 1e-8:
        found, _ = _solve(bench, added, trial, now)
        if found == NO_LIMIT:
            fits = trial
            _copy(now, kept)
        else:
            breaks, cause = trial, found
        aim, tried = np.inf, tried + 1
        if found != COLLAPSE and tried <= _MOST_SECANTS:
            aim = _first_crossing(last, before, trial, now)
            last, before, now = trial, now, before
        if (1 - _PRECISION) * fits < aim < (1 + _PRECISION) * breaks:  # just below it, or so as to close the bracket
            aim = max(aim * (1 - 0.3 * _PRECISION), fits * (1 + 0.9 * _PRECISION))
            trial = min(aim, breaks * (1 - 0.9 * _PRECISION))
        else:
            trial = (fits + breaks) / 2
        if breaks == np.inf:
            trial = min(trial, 8 * fits, most)
    return fits, cause


@compiled
def _may_peak(left: Array, middle: Array, right: Array) -> bool:
    """Whether a margin would pass its limit between the ends if it were twice as curved as the middle shows."""
    for index in range(len(left)):
        rise, bulge = right[index] - left[index], 2 * middle[index] - left[index] - right[index]
        if abs(rise) < 4 * bulge:
            share = 0.5 + rise / (8 * bulge)
            if left[index] + share * (rise + 4 * bulge * (1 - share)) > _SLACK:
                return True
    return False


@compiled
def _breach_below(bench: _Bench, added: Array, fits: float, rows: Array) -> float:
    """A smaller multiple that breaks a limit, or 0. A voltage can rise past its limit and fall back as output grows."""
    left, middle, right = rows[2], rows[3], rows[4]
    _copy(rows[0], left)
    _copy(rows[1], right)
    low, high = 0.0, fits
    while low < fits:
        half = (low + high) / 2
        if _solve(bench, added, half, middle)[0] != NO_LIMIT:
            return half
        if high - low > _PRECISION * fits and _may_peak(left, middle, right):
            high, middle, right = half, right, middle
            continue
        low, high, left, right = high, min(3 * high - 2 * low, fits), right, left
        if high == fits:
            _copy(rows[1], right)
        elif _solve(bench, added, high, right)[0] != NO_LIMIT:
            return high
    return 0.0


@compiled
def narrow_room(
    radial: RadialArrays, loops: Loops, bounds: Bounds, start: Array, added: Array, room: Room, condition: int
) -> None:
    """Lower the room of each row of `added`, which is generation by place, to within 0.1 % of its first limit here."""
    bench, count = _bench(radial, loops, bounds, start)
    rows, guess, without = np.empty((5, count)), 1.0, COLLAPSE
    if solve_radial(radial, loops, start, bench.start, bench.work[1], _TOLERANCE_PU / 100):
        without, _ = _solve(bench, start, 0.0, rows[0])
    for row in range(len(added)):
        most = fits = room.fits[row]
        cause, trial = without, min(guess, most) if room.cause[row] == NO_LIMIT else most
        if without != NO_LIMIT:
            fits = 0.0
        while without == NO_LIMIT and trial > 0:
            fits, cause = _bracket(bench, added[row], trial, most, rows)
            trial = _breach_below(bench, added[row], fits, rows)
        if cause != NO_LIMIT:
            room.fits[row], room.cause[row], room.condition[row] = fits, cause, condition
            guess = max(fits, 1e-3)
