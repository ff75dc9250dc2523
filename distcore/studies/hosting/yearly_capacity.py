"""The largest rating of new units over all steps: firm, or with a share of their energy curtailed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.headroom import NO_LIMIT
from distcore.studies.hosting.flow_check import TOLERANCE, UNLIMITED_PU, FlowCheck
from distcore.studies.hosting.rating_search import FAILS, PRECISION, first_limits, limits_below, lowest_failures
from distcore.studies.hosting.steps import YearSteps

Unproved = Callable[[int, float], Array]  # from a pattern and its rating to the steps that need an AC power flow
_SAMPLED_STEPS, _FIRST_STEPS = 64, 256


class Firm(NamedTuple):
    """By pattern: the rating that fits in every step, the limit that a little more breaks, and in which step."""

    fits: Array
    cause: Array
    step: Array


def firm_ratings(
    check: FlowCheck, patterns: Array, most: Array | float, likely: Sequence[int], unproved: Unproved | None = None
) -> Firm:
    """Search the `likely` steps, check the result in all, search the worst that fails, and so on until none does."""
    count = len(patterns)
    firm = Firm(np.full(count, most, float), np.full(count, NO_LIMIT), np.zeros(count, np.int64))
    if (without := check.without[:, 0]).max() > FAILS:
        step = int(without.argmax())
        return Firm(0 * firm.fits, np.full(count, check.cause_at(step, patterns[0], 0)), np.full(count, step))

    def lower(rows: Array, steps: Array, ceiling: Array) -> None:
        fits, cause = first_limits(check, steps, patterns[rows], ceiling)
        is_lower = (cause != NO_LIMIT) & (fits < firm.fits[rows])
        for found, values in zip(firm, (fits, cause, steps), strict=True):
            found[rows[is_lower]] = values[is_lower]

    def lower_to_worst(rows: Array, candidates: list[Array]) -> list[Array]:
        """Returns, for each of the rows, the steps that failed."""
        owners, steps = np.repeat(rows, [len(each) for each in candidates]), np.concatenate(candidates)
        failing, excess = lowest_failures(check, steps, patterns[owners], firm.fits[owners], 1, PRECISION)
        failed = np.flatnonzero(np.isfinite(failing))
        failed = failed[np.lexsort((-excess[failed], failing[failed], owners[failed]))]
        worst = failed[np.unique(owners[failed], return_index=True)[1]]
        lower(owners[worst], steps[worst], failing[worst])
        np.minimum.at(firm.fits, owners[worst], failing[worst] * (1 - PRECISION / 10))  # whatever rounding does
        return [steps[failed[owners[failed] == row]] for row in rows]

    def lower_until_none_fails(rows: Array, candidates: list[Array]) -> Array:
        """Only those that failed are tried again. Returns the rows in which any did."""
        failed = lower_to_worst(rows, candidates)
        rows, failed = rows[[len(each) > 0 for each in failed]], [each for each in failed if len(each)]
        while any(map(len, failed)):
            failed = lower_to_worst(rows, failed)
        return rows

    rows, active, size = np.arange(count), np.flatnonzero(check.steps.scale), np.abs(check.steps.scale)
    for step in likely:
        lower(rows, np.full(count, step), firm.fits)
    is_first = True
    while len(rows := rows[firm.fits[rows] > 0]):
        steps = [unproved(patterns[row], firm.fits[row]) if unproved else active for row in rows]
        if is_first and min(map(len, steps)) > 4 * _FIRST_STEPS:  # so that one pass through all is usually enough
            lower_until_none_fails(rows, [each[np.argsort(-size[each])[:_FIRST_STEPS]] for each in steps])
        else:
            rows = lower_until_none_fails(rows, steps)
        is_first = False
    _prefer_present_state(check, patterns, firm)
    return firm


def _prefer_present_state(check: FlowCheck, patterns: Array, firm: Firm) -> None:
    """Name another state of the existing generators only where the limit would not break without it."""
    count = len(check.steps.year) if isinstance(check.steps, YearSteps) else len(check.steps)
    if len(rows := np.flatnonzero((firm.step >= count) & (firm.cause >= 0))):
        excess, _ = check.excess(firm.step[rows] % count, patterns[rows], firm.fits[rows] * (1 + PRECISION))
        firm.step[rows[excess[np.arange(len(rows)), firm.cause[rows]] > TOLERANCE]] %= count


def ratings_by_step(
    check: FlowCheck, pattern: int, rating: float, firm_output: float, steps: Array | None = None
) -> Array:
    """By step of the year: the rating whose output fits then, if that is less than `rating`, and else infinity.

    Only `steps` are checked, if they are given. `firm_output` is a first guess at the output that fits.
    """
    assert isinstance(check.steps, YearSteps)
    scale, fits = np.abs(check.steps.scale), np.full(len(check.steps), np.inf)
    steps = np.flatnonzero(scale) if steps is None else steps
    guess = np.minimum(1.05 * firm_output / scale[steps], 0.99 * rating)
    found = limits_below(check, steps, np.full(len(steps), pattern), np.full(len(steps), rating), guess).fits
    fits[steps] = np.where(found < rating, found, np.inf)
    return fits.reshape(-1, len(check.steps.year)).min(axis=0)  # over the states of the existing generators


def curtailed_rating(
    check: FlowCheck, pattern: int, firm: float, firm_step: int, share: float, unproved: Unproved | None = None
) -> float:
    """The largest rating that loses at most this share of its energy if it is cut, in each step, to what fits."""
    assert isinstance(check.steps, YearSteps)
    count, scale = len(check.steps.year), np.abs(check.steps.scale)
    if not share or firm >= UNLIMITED_PU:
        return firm
    energy, output = scale[:count], firm * scale[firm_step]
    # Steps that each stand for an equal part of the energy give an estimate, so that few steps are searched in vain.
    order, parts = energy.argsort(), (np.arange(_SAMPLED_STEPS) + 0.5) / _SAMPLED_STEPS
    sample = order[np.searchsorted(energy[order].cumsum(), parts * energy.sum())]
    trial = max(4 * firm, 1e-3)
    while trial < UNLIMITED_PU:
        fits = ratings_by_step(check, pattern, trial, output, np.unique(sample))[sample]
        if (estimate := _largest_rating(fits, np.ones(len(sample)), share)) <= trial:
            trial = max(1.03 * estimate, 1e-3)
            break
        trial *= 8
    while trial < UNLIMITED_PU:
        fits = ratings_by_step(check, pattern, trial, output, unproved and unproved(pattern, trial))
        if (rating := _largest_rating(fits, energy, share)) <= trial:
            return max(rating, firm)
        trial = min(rating, 2 * trial)  # the steps that were not searched can only lower it
    return UNLIMITED_PU


def _largest_rating(fits: Array, energy: Array, share: float) -> float:
    """A rating R delivers sum(energy x min(R, fits)), which is the least of the lines that cut the k lowest steps."""
    order = fits.argsort()[: np.isfinite(fits).sum()]
    beyond = energy[order].cumsum() - share * energy.sum()
    delivered = (energy[order] * fits[order]).cumsum()
    return float((delivered[beyond > 0] / beyond[beyond > 0]).min(initial=np.inf))
