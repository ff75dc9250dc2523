"""DG levels over every step of the profiles: what fits and what each level costs, without a remedy and with each."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.optimization.switching.year_search import searched_for_year
from distcore.studies.dg.remedies import (
    ASSUMPTIONS,
    CURTAILMENT,
    NO_REMEDY,
    REMEDIES,
    REMEDY_KEYS,
    SWITCHING,
    TAP_CONTROL,
    VOLT_VAR,
    TapControl,
    VoltVar,
)
from distcore.studies.hosting.headroom import Breach
from distcore.studies.hosting.spread import HIGHEST_PENETRATION, Spread, hosting_most_in_year
from distcore.studies.hosting.switching import Effort, may_operate
from distcore.studies.hosting.yearly_capacity import curtailed_rating, ratings_by_step
from distcore.studies.json_rows import records


class Switchings(NamedTuple):
    """The closed lines that host the most, and the best found for each level."""

    hosting_most: Array
    by_level: Mapping[float, Array]


@dataclass(frozen=True, eq=False, repr=False)
class DgYear:
    """`table` has a row for each level and remedy. `fits` is, by remedy, the penetration that fits; inf for any.

    `breaches` has the limit that each remedy then meets. Curtailment has none: it ends at the share `curtailment`.
    """

    table: pd.DataFrame
    fits: dict[str, float]
    breaches: dict[str, Breach | None]
    curtailment: float
    spread: Spread
    switchings: Switchings | None

    def curve(self, remedy: str = NO_REMEDY) -> pd.DataFrame:
        return self.table[self.table["remedy"] == remedy].set_index("penetration")

    def open_lines(self, level: float) -> list[str] | None:
        """Of the remedy switching, if it was studied."""
        return self.switchings and self.spread.steps.network.open_ids(self.switchings.by_level[level])

    def to_dict(self) -> dict[str, Any]:
        remedies = {}
        for remedy, fits in self.fits.items():
            breach, levels = self.breaches.get(remedy), records(self.curve(remedy).drop(columns="remedy"))
            if remedy == SWITCHING:
                levels = [level | {"open_lines": self.open_lines(level["penetration"])} for level in levels]
            fitting = {"penetration": fits if fits < math.inf else None, "breach": breach and asdict(breach)}
            remedies[REMEDY_KEYS[remedy]] = fitting | {"assumes": ASSUMPTIONS[remedy], "levels": levels}
        steps = self.spread.steps
        basis = {"steps": len(steps.year), "new_profile": steps.profile or None, "curtailment": self.curtailment}
        return basis | {"assumed_profiles": list(steps.assumed), "remedies": remedies}


def compare_remedies(
    spread: Spread,
    levels: Sequence[float],
    curtailment: float,
    find_switchings: Callable[[], Switchings | None],
    is_wanted: Callable[[str], bool],
    on_result: Callable[[DgYear], None] = lambda year: None,
) -> DgYear:
    """`is_wanted` is asked before each remedy. Switching comes last, since its search takes the time that is left.

    `on_result` receives the result so far before each remedy.
    """
    today = spread.steps.network.closed
    limits = {NO_REMEDY: spread.limit(today)}
    figures = {NO_REMEDY: [spread.figures(today, level) for level in levels]}
    curtailed: dict[str, float] = {}

    def result(switchings: Switchings | None = None) -> DgYear:
        fits = curtailed | {remedy: limit.penetration for remedy, limit in limits.items()}
        fits = {remedy: fits[remedy] for remedy in REMEDIES if remedy in fits}
        rows = [
            {"penetration": level, "remedy": remedy} | figures[remedy][number]
            for number, level in enumerate(levels)
            for remedy in fits
        ]
        breaches = {remedy: limit.breach for remedy, limit in limits.items()}
        return DgYear(pd.DataFrame(rows), fits, breaches, curtailment, spread, switchings)

    def begins(remedy: str) -> bool:
        on_result(result())
        return is_wanted(remedy)

    if begins(CURTAILMENT):
        curtailed[CURTAILMENT], figures[CURTAILMENT] = _curtailed(spread, levels, curtailment)
    for remedy, kind in ((TAP_CONTROL, TapControl), (VOLT_VAR, VoltVar)):
        if begins(remedy):
            check = kind(spread.steps, spread.sites)
            limits[remedy] = spread.limit_of(check)
            figures[remedy] = [spread.figures_of(check, level) for level in levels]
    if switchings := find_switchings() if begins(SWITCHING) else None:
        limits[SWITCHING] = spread.limit(switchings.hosting_most)
        figures[SWITCHING] = [spread.figures(switchings.by_level[level], level) for level in levels]
    return result(switchings)


def _curtailed(spread: Spread, levels: Sequence[float], share: float) -> tuple[float, list[dict[str, float]]]:
    """The penetration that loses this share of its energy, and the figures of each level, whatever share that loses."""
    today, check = spread.steps.network.closed, spread.check()
    firm, most = spread.limit(today), np.full(1, np.inf)
    rating = curtailed_rating(check, 0, firm.penetration / 100, firm.step, share)
    if levels[-1] > firm.penetration:
        most = ratings_by_step(check, 0, levels[-1] / 100, firm.penetration / 100 * abs(spread.steps.scale[firm.step]))
    figures = [
        spread.figures_of(check, level, most) if level > firm.penetration else spread.figures(today, level)
        for level in levels
    ]
    return 100 * rating if 100 * rating < HIGHEST_PENETRATION else math.inf, figures


def searched_switchings(
    problem: SwitchingProblem, spread: Spread, levels: Sequence[float], effort: Effort, clock: Clock
) -> Switchings:
    """For each level, the switching found with the fewest hours outside the limits, and then the least losses."""
    network, today = spread.steps.network, spread.steps.network.closed
    most = hosting_most_in_year(problem, spread, effort, clock.part(clock.remaining_s / 2))
    by_level, start = {}, None
    for number, level in enumerate(levels):
        candidates = [today, most] if level > spread.limit(today).penetration else [today]
        if level <= spread.limit(most).penetration and not clock.is_over():  # else no switching is known to hold
            year = spread.steps.year_with(spread.ratings * level / 100)
            part = clock.part(clock.remaining_s / (len(levels) - number))
            plan = searched_for_year(problem, year, part, network=network, start=start)
            start = plan.closed if plan and may_operate(network, plan.closed) else start
        candidates += [] if start is None else [start]
        figures = (spread.figures(closed, level) for closed in candidates)
        ranks = [(each["violation_hours"], np.nan_to_num(each["losses_kwh"], nan=np.inf)) for each in figures]
        by_level[level] = candidates[ranks.index(min(ranks))]
    return Switchings(most, by_level)
