"""How much generation can be added in one snapshot and switch state before the first limit breaks.

The margins are those of `batch.check_limits`, then one for each substation's reverse flow, then one for each overload
that is tolerated in one direction only.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Complexes, Complexes2D, Floats, Floats2D, Ints
from distcore.kernels.batch import CURRENT, FEW_SWEEPS, VOLTAGE, check_limits, solve_from_start
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.copying import copy_into
from distcore.kernels.sweep import Loops, RadialArrays

NO_LIMIT, COLLAPSE = -1, -2  # any other cause is the index of a margin
_WITHOUT, _AT_FIT, _FIRST, _SECOND, _THIRD = MARGIN_ROWS = range(5)  # without the generation, at the result, scratch
_TOLERANCE = LIMIT_TOLERANCE / 2  # stricter than the full flow's check, so that rounding cannot turn its verdict
_PRECISION = 1e-3
_MOST_SECANTS = 10


@by_reference
class DirectionalLimits(NamedTuple):
    least_supply: Floats  # by substation: of active power
    overloaded: Ints  # the places whose rating was raised to tolerate today's overload
    direction: Floats  # of each of those: the sign of its active power today
    own_rating: Floats  # of each of those: what holds in the other direction


@by_reference
class TrialFlow(NamedTuple):
    """All that is needed to solve and check one amount of added generation."""

    radial: RadialArrays
    loops: Loops
    limits: Floats
    directional: DirectionalLimits
    base_power: Complexes  # by place: the constant-power load without the added generation
    work: Complexes2D  # as in `batch`; it starts from the flow without the added generation


@by_reference
class Headroom(NamedTuple):
    """By row of added generation: the multiple of it that fits, what breaks beyond that, and in which snapshot."""

    fits: Floats
    cause: Ints
    snapshot: Ints


@helper
def _active_power(radial: RadialArrays, loops: Loops, work: Array, place: int) -> float:
    """Out of a substation, or half way along a line: away from the substation, or from the start of a loop's chord."""
    voltage, current = work[VOLTAGE], work[CURRENT]
    if place < radial.roots:
        return (voltage[place] * current[place].conjugate()).real
    if place < len(voltage):
        near, far = voltage[radial.up[place]], voltage[place]
        sqrt_ratio, through = radial.sqrt_ratio[place], current[place]
    else:
        loop = place - len(voltage)
        near, far = voltage[loops.start[loop]], voltage[loops.end[loop]]
        sqrt_ratio, through = loops.sqrt_ratio[loop], loops.current[loop]
    return ((near * sqrt_ratio + far / sqrt_ratio) * through.conjugate()).real / 2


@helper
def _worst_limit(trial: TrialFlow, added: Array, multiple: float, margins: Array) -> int:
    """Solve with this multiple of the added generation, and fill in the margins. Returns the cause."""
    radial, loops, limits, directional, work = trial.radial, trial.loops, trial.limits, trial.directional, trial.work
    for place in range(len(added)):
        radial.power[place] = trial.base_power[place] - multiple * added[place]
    if not solve_from_start(radial, loops, work, FEW_SWEEPS, 1.0):
        return COLLAPSE
    check_limits(radial, loops, work, limits, margins)
    for source in range(radial.roots):
        shortfall = directional.least_supply[source] - _active_power(radial, loops, work, source)
        margins[len(limits) + source] = max(shortfall, -1e9)
    for entry in range(len(directional.overloaded)):
        place, rating = directional.overloaded[entry], directional.own_rating[entry]
        backwards = -directional.direction[entry] * _active_power(radial, loops, work, place)
        carried = (margins[2 * len(added) + place] + 1) * limits[2 * len(added) + place]
        margins[len(limits) + radial.roots + entry] = min(carried - rating, backwards) / rating  # above 0 if both are
    cause, worst = NO_LIMIT, _TOLERANCE
    for index in range(len(margins)):
        if margins[index] > worst:
            cause, worst = index, margins[index]
    return cause


@helper
def _first_crossing(one: float, at_one: Array, other: float, at_other: Array) -> float:
    """Where the first margin reaches its limit, if each goes on straight through its values at two multiples."""
    first, span = np.inf, other - one
    for index in range(len(at_one)):
        rise = at_other[index] - at_one[index]
        if rise * span > 0:
            first = min(first, other + (_TOLERANCE - at_other[index]) * span / rise)
    return first


@helper
def _bracket(trial: TrialFlow, added: Array, multiple: float, most: float, margins: Array) -> tuple[float, int]:
    """A multiple that fits, just below one that does not, with the cause. By secants, and then by bisection."""
    before, now = margins[_FIRST], margins[_SECOND]
    copy_into(margins[_WITHOUT], before)
    fits, breaks, cause, last, tried = 0.0, np.inf, NO_LIMIT, 0.0, 0
    while fits < most and fits < (1 - _PRECISION) * breaks - 1e-8:
        found = _worst_limit(trial, added, multiple, now)
        if found == NO_LIMIT:
            fits = multiple
            copy_into(now, margins[_AT_FIT])
        else:
            breaks, cause = multiple, found
        crossing, tried = np.inf, tried + 1
        if found != COLLAPSE and tried <= _MOST_SECANTS:
            crossing = _first_crossing(last, before, multiple, now)
            last, before, now = multiple, now, before
        if (1 - _PRECISION) * fits < crossing < (1 + _PRECISION) * breaks:
            # Try just below the crossing, but far enough from both ends to close the bracket.
            multiple = max(crossing * (1 - 0.3 * _PRECISION), fits * (1 + 0.9 * _PRECISION))
            multiple = min(multiple, breaks * (1 - 0.9 * _PRECISION))
        else:
            multiple = (fits + breaks) / 2
        if breaks == np.inf:
            multiple = min(multiple, 8 * fits, most)
    return fits, cause


@helper
def _may_peak(left: Array, middle: Array, right: Array) -> bool:
    """Whether a margin would pass its limit between the ends if it were twice as curved as the middle shows."""
    for index in range(len(left)):
        rise, curvature = right[index] - left[index], 2 * middle[index] - left[index] - right[index]
        if abs(rise) < 4 * curvature:
            share = 0.5 + rise / (8 * curvature)
            if left[index] + share * (rise + 4 * curvature * (1 - share)) > _TOLERANCE:
                return True
    return False


@helper
def _breach_below(trial: TrialFlow, added: Array, fits: float, margins: Array) -> float:
    """A smaller multiple that breaks a limit, or 0. A voltage can rise past its limit and fall back as output grows."""
    left, middle, right = margins[_FIRST], margins[_SECOND], margins[_THIRD]
    copy_into(margins[_WITHOUT], left)
    copy_into(margins[_AT_FIT], right)
    low, high = 0.0, fits
    while low < fits:
        half = (low + high) / 2
        if _worst_limit(trial, added, half, middle) != NO_LIMIT:
            return half
        if high - low > _PRECISION * fits and _may_peak(left, middle, right):
            high, middle, right = half, right, middle
            continue
        low, high, left, right = high, min(3 * high - 2 * low, fits), right, left
        if high == fits:
            copy_into(margins[_AT_FIT], right)
        elif _worst_limit(trial, added, high, right) != NO_LIMIT:
            return high
    return 0.0


@kernel
def lower_headroom(trial: TrialFlow, added: Complexes2D, headroom: Headroom, snapshot: int, margins: Floats2D) -> None:
    """Lower the headroom of each row of `added`, which is generation by place, to within 0.1 % of its first limit here.

    `margins` is scratch, with the rows `MARGIN_ROWS`.
    """
    without, guess = _worst_limit(trial, trial.base_power, 0.0, margins[_WITHOUT]), 1.0
    for row in range(len(added)):
        most = headroom.fits[row]
        fits, cause = 0.0, without
        multiple = min(guess, most) if headroom.cause[row] == NO_LIMIT else most
        while without == NO_LIMIT and multiple > 0:
            fits, cause = _bracket(trial, added[row], multiple, most, margins)
            multiple = _breach_below(trial, added[row], fits, margins)
        if cause != NO_LIMIT:
            headroom.fits[row], headroom.cause[row], headroom.snapshot[row] = fits, cause, snapshot
            guess = max(fits, 1e-3)
