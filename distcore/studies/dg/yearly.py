"""DG levels over every step of the profiles: what fits and what each level costs, without a remedy and with each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.kernels.headroom import NO_LIMIT
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.optimization.switching.year_search import searched_for_year
from distcore.powerflow.evaluator import FlowSummary
from distcore.studies.dg.conditions import DgSnapshot
from distcore.studies.dg.flow_check import FlowCheck
from distcore.studies.dg.headroom import Breach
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
from distcore.studies.dg.search import Effort, hosting_most, may_operate
from distcore.studies.dg.steps import YearSteps, blocks
from distcore.studies.dg.yearly_capacity import curtailed_rating, firm_ratings, ratings_by_step
from distcore.studies.json_rows import records

HIGHEST_PENETRATION = 10_240  # per cent: what a search tries at most, where no level bounds it
FIGURES = ("losses_kwh", "violation_hours", "available_kwh", "exported_kwh", "curtailed_kwh", "vmin_pu", "vmax_pu")
_ONLY = np.zeros(1, np.int64)  # the number of the one pattern


class YearLimit(NamedTuple):
    breach: Breach | None
    step: int  # of the `YearSteps`

    @property
    def penetration(self) -> float:
        return self.breach.penetration if self.breach else math.inf


@dataclass(frozen=True, eq=False)
class Spread:
    """New units over the steps. `ratings` are theirs at a penetration of 100 %, by bus."""

    steps: YearSteps
    ratings: Array
    _limits: dict[bytes, YearLimit] = field(default_factory=dict, init=False)
    _figures: dict[tuple[bytes, float], dict[str, float]] = field(default_factory=dict, init=False)

    def sites(self, patterns: Array) -> Array:
        return self.ratings[None]

    def check(self, closed: Array | None = None) -> FlowCheck:
        return FlowCheck(self.steps, self.sites, closed)

    def snapshots(self, steps: Iterable[int]) -> list[DgSnapshot]:
        """The one with the most net demand comes last."""
        ordered = sorted(set(steps), key=lambda step: (self.steps.net_demand[step], step))
        return [self.steps.snapshot(step, self.ratings) for step in ordered]

    def limit_of(self, check: FlowCheck) -> YearLimit:
        (fits,), (cause,), (step,) = firm_ratings(check, _ONLY, HIGHEST_PENETRATION / 100, self.steps.extremes)
        if cause == NO_LIMIT:
            return YearLimit(None, self.steps.extremes[0])
        time, generators = self.steps.names(step)
        return YearLimit(Breach(float(100 * fits), time, *check.limit(cause, step, 0, fits), generators), int(step))

    def limit(self, closed: Array) -> YearLimit:
        """In this switch state, without another remedy."""
        if (key := closed.tobytes()) not in self._limits:
            self._limits[key] = self.limit_of(self.check(closed))
        return self._limits[key]

    def figures_of(self, check: FlowCheck, penetration: float, most: Array | float = math.inf) -> dict[str, float]:
        """With the existing generators as given. `most` is, by step, the rating to whose output the new units are cut.

        A step past voltage collapse counts as outside the limits, and leaves the losses and exports unknown.
        """
        year, steps = self.steps.year, np.arange(len(self.steps.year))
        ratings = np.minimum(np.full(len(steps), penetration / 100), most)
        parts = (
            check.solve(steps[rows], 0 * steps[rows], ratings[rows], is_trial=False).summary
            for rows in blocks(len(steps), check.bus_count)
        )
        summary, to_kwh = FlowSummary(*np.hstack([np.array(part) for part in parts])), BASE_KVA * year.step_h
        output = self.steps.scale[steps].clip(min=0) * self.ratings.real.sum()
        figures = (
            summary.losses.sum() * to_kwh,
            (summary.violations != 0).sum() * year.step_h,
            output.sum() * penetration / 100 * to_kwh,
            summary.reverse_flow.sum() * to_kwh,
            (output @ (penetration / 100 - ratings) + np.nansum(summary.curtailed)) * to_kwh,
            np.fmin.reduce(summary.lowest_voltage),
            np.fmax.reduce(summary.highest_voltage),
        )
        return dict(zip(FIGURES, map(float, figures), strict=True))

    def figures(self, closed: Array, penetration: float) -> dict[str, float]:
        """In this switch state, without another remedy."""
        if (key := (closed.tobytes(), penetration)) not in self._figures:
            self._figures[key] = self.figures_of(self.check(closed), penetration)
        return self._figures[key]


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


def hosting_most_in_year(
    problem: SwitchingProblem,
    spread: Spread,
    effort: Effort,
    clock: Clock,
    on_better: Callable[[Array, Breach | None], None] = lambda closed, breach: None,
) -> Array:
    """Search on a few steps, check the answer in all, add the step that limits it, and repeat."""
    steps, best = spread.steps, spread.steps.network.closed
    before = spread.limit(best)
    binding = {before.step, steps.extremes[0], int(steps.net_demand.argmax())}
    while before.breach and not clock.is_over():
        closed, claimed = hosting_most(
            problem, spread.snapshots(binding), before.breach, HIGHEST_PENETRATION, effort, clock, [best]
        )
        found = spread.limit(closed)
        if found.penetration > spread.limit(best).penetration:
            best = closed
            on_better(best, found.breach)
        if found.step in binding or (claimed and found.penetration > (1 - effort.precision) * claimed.penetration):
            break
        binding.add(found.step)
    return best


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
