"""A candidate's lifetime cost, which puts a price on the losses that DEA only compares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distcore.case.forecast import annuity_factor
from distcore.case.model import Case
from distcore.studies.expansion.problem import HOURS_A_YEAR
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.inputs import ASSUMED_YEARS


def with_losses_priced(candidates: Sequence[Candidate], case: Case) -> tuple[Candidate, ...]:
    """A candidate's mean losses at its open point count as the peak losses of every year up to the horizon."""
    settings, years = case.settings, float(case.table("stages")["years"].sum()) or ASSUMED_YEARS
    annuity = annuity_factor(case, np.array(years))
    per_kw = annuity * HOURS_A_YEAR * settings.loss_factor * settings.energy_price_per_kwh
    costs = (float(per_kw * each.arrangements["mean_losses_kw"][each.open_line]) for each in candidates)
    return tuple(
        replace(each, losses_cost=cost if math.isfinite(cost) else None)
        for each, cost in zip(candidates, costs, strict=True)
    )


def cheapest_of_each_pair(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The one with the least lifetime cost. A flagged one counts only if all of its pair are flagged."""

    def order(candidate: Candidate) -> tuple[bool, float]:
        return bool(candidate.flag), math.inf if candidate.lifetime_cost is None else candidate.lifetime_cost

    return sorted(
        {each.pair: each for each in sorted(candidates, key=order)[::-1]}.values(), key=lambda each: each.rank
    )
