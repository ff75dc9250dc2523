"""The largest rating that fits in a step, for many steps and sites at once. It holds with any voltage control.

A row is one step with one pattern of new units. All arrays are by row, and ratings are multiples of the pattern.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.headroom import COLLAPSE, NO_LIMIT
from distcore.studies.hosting.flow_check import TOLERANCE, FlowCheck
from distcore.studies.hosting.steps import blocks

PRECISION = 1e-3
FAILS = 1.5 * TOLERANCE  # so that rounding cannot fail a rating that the search has passed
_LEAST, _FIRST_TRY, _FAR = 1e-8, 0.05, 100  # a search does not start far out, where flows are slow to diverge
_MOST_SECANTS = 12
_PARTS = 8  # into which the range below a rating is divided, to look for a smaller one that fails


class Fitting(NamedTuple):
    """The rating that fits, and the limit that a little more breaks: a column of `FlowCheck.excess`, or below 0."""

    fits: Array
    cause: Array


def first_limits(check: FlowCheck, steps: Array, patterns: Array, most: Array) -> Fitting:
    """Up to `most`. No smaller rating was found to fail."""
    found, rows, most = Fitting(most.copy(), np.full(len(most), NO_LIMIT)), np.arange(len(most)), most.copy()
    while len(rows):
        found.fits[rows], cause = limits_below(check, steps[rows], patterns[rows], most[rows])
        found.cause[rows] = np.where(cause == NO_LIMIT, found.cause[rows], cause)
        rows = rows[found.fits[rows] > 0]
        failing, _ = lowest_failures(check, steps[rows], patterns[rows], found.fits[rows], _PARTS, PRECISION / 10)
        is_lower = failing < found.fits[rows]
        rows = rows[is_lower]
        most[rows] = failing[is_lower]
    return found


def limits_below(check: FlowCheck, steps: Array, patterns: Array, most: Array, guess: Array | None = None) -> Fitting:
    """A rating that fits, within 0.1 % of one that does not; or `most`, if that fits. By secants and bisection.

    With a `guess`, a row ends as soon as its secant puts the limit that near, and its cause means nothing.
    """
    found = Fitting(np.zeros(len(steps)), np.full(len(steps), NO_LIMIT))
    for rows in blocks(len(steps), 4 * check.bus_count):  # there are about four margins a bus
        guesses = None if guess is None else guess[rows]
        found.fits[rows], found.cause[rows] = _bracket(check, steps[rows], patterns[rows], most[rows], guesses)
    return found


def _bracket(check: FlowCheck, steps: Array, patterns: Array, most: Array, guess: Array | None) -> Fitting:
    found, rows = Fitting(np.zeros(len(steps)), np.full(len(steps), NO_LIMIT)), np.arange(len(steps))
    breaks, rating = np.full(len(steps), np.inf), np.where(most < _FAR, most, _FIRST_TRY)
    last, before, tried = rating, np.zeros(0), 0
    while len(rows):
        now, _ = check.excess(steps[rows], patterns[rows], rating)
        cause = now.argmax(axis=1)
        worst = now[np.arange(len(rows)), cause]
        holds = worst <= TOLERANCE
        found.fits[rows[holds]], breaks[rows[~holds]] = rating[holds], rating[~holds]
        found.cause[rows[~holds]] = np.where(np.isinf(worst), COLLAPSE, cause)[~holds]
        low, high = found.fits[rows], breaks[rows]
        is_open = (low < most[rows]) & (low < (1 - PRECISION) * high - _LEAST)
        if 0 < tried <= _MOST_SECANTS:
            crossing = _first_crossing(last, before, rating, now)
            is_open &= guess is None or ~(holds & (np.abs(crossing - rating) < PRECISION * rating))
        else:
            crossing = np.full(len(rows), np.inf) if tried or guess is None else guess
        # Try just below the crossing, but far enough from both ends to close the bracket.
        near = np.maximum(crossing * (1 - 0.3 * PRECISION), np.maximum(low * (1 + 0.9 * PRECISION), low + _LEAST / 2))
        is_inside = ((1 - PRECISION) * low <= crossing.clip(min=0)) & (crossing < (1 + PRECISION) * high)
        following = np.where(is_inside, np.minimum(near, high * (1 - 0.9 * PRECISION)), (low + high) / 2)
        following = np.where(np.isinf(high), np.minimum(following, np.minimum(8 * low, most[rows])), following)
        rows, last, before, rating, tried = rows[is_open], rating[is_open], now[is_open], following[is_open], tried + 1
    return found


def _first_crossing(one: Array, at_one: Array, other: Array, at_other: Array) -> Array:
    """Where the first margin reaches its limit, if each goes on straight through its values at two ratings."""
    with np.errstate(all="ignore"):  # past collapse, margins are infinite
        rise = (at_other - at_one) * np.sign(other - one)[:, None]
        spans = np.divide(TOLERANCE - at_other, rise, out=np.full(rise.shape, np.inf), where=rise > 0)
        return np.nan_to_num(other + spans.min(axis=1) * np.abs(other - one), nan=np.inf, posinf=np.inf)


def lowest_failures(
    check: FlowCheck, steps: Array, patterns: Array, ratings: Array, parts: int, resolution: float
) -> tuple[Array, Array]:
    """The lowest rating up to these that is found to break a limit, else infinity; and the worst excess found.

    A limit can break just before a tap or capacitor moves and hold again after it. So wherever two ratings leave the
    controls in different positions, the range between them is bisected, down to that share of the rating. A range is
    left out if both its ends are further from every limit than those moves can reach.
    """
    failing, worst = np.full(len(steps), np.inf), np.full(len(steps), -np.inf)

    def verdicts_at(rows: Array, tried: Array) -> Array:
        verdicts = check.verdicts(steps[rows], patterns[rows], tried)
        np.minimum.at(failing, rows, np.where(verdicts[:, 0] > FAILS, tried, np.inf))
        np.maximum.at(worst, rows, verdicts[:, 0])
        return verdicts

    grid, rows = np.outer(ratings, np.linspace(0, 1, parts + 1)), np.repeat(np.arange(len(steps)), parts)
    low, high = grid[:, :-1].ravel(), grid[:, 1:].ravel()
    at_high = verdicts_at(rows, high)
    at_low = np.roll(at_high, 1, axis=0)
    at_low[::parts] = check.without[steps]
    while True:
        reach = np.abs(at_high[:, 1:] - at_low[:, 1:]) @ check.reach
        kept = (reach > 0) & (np.maximum(at_low[:, 0], at_high[:, 0]) + reach > 0)
        if not (kept := kept & (high - low > resolution * ratings[rows]) & (high < failing[rows])).any():
            return failing, worst
        rows, low, high, at_low, at_high = (each[kept] for each in (rows, low, high, at_low, at_high))
        middle = (low + high) / 2
        at_middle = verdicts_at(rows, middle)
        rows, low, high = np.r_[rows, rows], np.r_[low, middle], np.r_[middle, high]
        at_low, at_high = np.r_[at_low, at_middle], np.r_[at_middle, at_high]
