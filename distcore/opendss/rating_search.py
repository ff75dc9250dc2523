"""The largest rating of new units that keeps the limits, in few trials. Each trial is a power flow of the engine.

Phasors change almost in proportion to the rating, so two flows say where the first limit lies. That only chooses the
next trial: a rating is returned only if a flow has kept every limit at it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from distcore.arrays import Array

NO_LIMIT, COLLAPSE = -1, -2
PRECISION = 0.005
_LEAST_KW, _FIRST_KW = 0.05, 100.0
_GROWTH = 8  # the most that a trial exceeds the largest rating known to fit
_PREDICTED_TRIALS = 8  # then it bisects, since a tap step or a collapse is in the way


class Trial(NamedTuple):
    kw: float
    values: Array  # complex, in the order of the `Bounds`


class Limit(NamedTuple):
    """`cause` is the place of the value whose upper bound breaks, or that plus their count for a lower bound."""

    kw: float
    cause: int


class Bounds:
    """On the magnitudes of complex values. One that is broken `today` may get no worse in the direction that it has."""

    def __init__(self, today: Array, lowest: Array, highest: Array, slack: float, floor: Array, ceiling: Array) -> None:
        """`floor` and `ceiling` are further bounds, which hold whatever is broken today."""
        size, self.today = np.abs(today), today
        self._over = np.flatnonzero(size > highest)
        self._own = highest[self._over]
        self._highest = np.maximum(highest, size + slack).clip(max=ceiling) ** 2
        self._lowest = np.minimum(lowest, size - slack).clip(min=floor).clip(min=0) ** 2
        self.is_further = np.r_[self._highest == ceiling**2, (floor > 0) & (self._lowest == floor**2)]  # by cause
        self.is_broken_today = np.r_[size > highest, size < lowest]
        self._floored = np.flatnonzero(self._lowest)

    def _highest_for(self, values: Array) -> Array:
        is_reversed = (values[self._over] * self.today[self._over].conj()).real < 0
        if not is_reversed.any():
            return self._highest
        highest = self._highest.copy()
        highest[self._over[is_reversed]] = self._own[is_reversed] ** 2
        return highest

    def broken(self, values: Array | None) -> int:
        """The cause that is furthest out of bounds."""
        if values is None:
            return COLLAPSE
        squares = values.real**2 + values.imag**2
        shares = np.concatenate((squares / self._highest_for(values), self._lowest / (squares + 1e-300)))
        worst = int(shares.argmax())
        return worst if shares[worst] > 1 else NO_LIMIT

    def predicted(self, other: Trial, last: Trial) -> Limit:
        """Where the straight line through two trials first leaves the bounds, as the rating rises."""
        values, slope, floored = last.values, (last.values - other.values) / (last.kw - other.kw), self._floored
        speed = slope.real**2 + slope.imag**2 + 1e-60
        nearest = -(values.real * slope.real + values.imag * slope.imag) / speed  # where the magnitude is least
        inside = nearest**2 - (values.real**2 + values.imag**2) / speed
        with np.errstate(invalid="ignore"):
            above = nearest + np.sqrt(inside + self._highest_for(values) / speed)
            below = nearest[floored] - np.sqrt(inside[floored] + self._lowest[floored] / speed[floored])
        steps = np.concatenate((above, below))
        steps[~(steps > -last.kw)] = math.inf
        first = int(steps.argmin())
        cause = first if first < len(values) else len(values) + int(floored[first - len(values)])
        return Limit(last.kw + float(steps[first]), cause)


class Flows(Protocol):
    """Power flows with the new units at a rating. The values are None if a flow does not converge."""

    has_moved: bool  # whether the last `acting` moved a control

    def held(self, kw: float) -> Array | None:
        """With the controls where they are."""

    def acting(self, kw: float) -> Array | None:
        """With the controls acting from today's positions."""


def _is_near(low: float, high: float) -> bool:
    return high <= low * (1 + PRECISION) + _LEAST_KW


def _search(
    solve: Callable[[float], Array | None], bounds: Bounds, low: Trial, guess: float, most: float, cause: int = NO_LIMIT
) -> Limit:
    """Between a trial that fits and `most`, at which `cause` is broken if one is given."""
    fits, last, kw, count = low.kw, low, min(guess, most), 0
    while cause == NO_LIMIT or not _is_near(fits, most):
        values, count = solve(kw), count + 1
        if (broken := bounds.broken(values)) != NO_LIMIT:
            most, cause = kw, broken
        elif (fits := kw) >= most:
            break
        aim = math.nan
        if values is not None:
            limit, last = bounds.predicted(last, Trial(kw, values)), Trial(kw, values)
            if broken == NO_LIMIT and _is_near(kw, limit.kw) and limit.kw < most:
                return Limit(kw, limit.cause)
            aim = limit.kw * (1 - PRECISION / 2)
        if cause == NO_LIMIT:
            kw = min(max(aim, fits * (1 + PRECISION / 2)), _GROWTH * max(fits, _FIRST_KW), most)
        else:
            kw = aim if fits < aim < most and count < _PREDICTED_TRIALS else (fits + most) / 2
    return Limit(fits, cause)


def largest_rating(flows: Flows, bounds: Bounds, low: Trial, guess: float, most: float) -> Limit:
    """From the trial without output up to `most`. The controls must be at today's positions.

    Moving a tap makes the engine factorise its matrix again, so the search holds the controls, and lets them act at
    the limit that it finds. If that makes room, it goes on from there. So it never skips a range of ratings in which
    a limit is broken before a control reacts.
    """
    kw = guess or _FIRST_KW
    while True:
        limit = _search(flows.held, bounds, low, kw, most)
        if limit.kw <= low.kw:
            return limit
        values = flows.acting(limit.kw)
        if not flows.has_moved and not low.kw:
            return limit
        if (cause := bounds.broken(values)) != NO_LIMIT:
            return _search(flows.acting, bounds, low, (low.kw + limit.kw) / 2, limit.kw, cause)
        if limit.cause == NO_LIMIT or _is_near(low.kw, limit.kw):
            return limit
        assert values is not None
        low, kw = Trial(limit.kw, values), limit.kw * (1 + PRECISION)
