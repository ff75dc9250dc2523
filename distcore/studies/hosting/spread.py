"""New units spread over the network, in every step of the profiles: what fits, and the switching that hosts most."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.headroom import NO_LIMIT
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.powerflow.evaluator import FlowSummary
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.flow_check import FlowCheck
from distcore.studies.hosting.headroom import Breach
from distcore.studies.hosting.steps import YearSteps, blocks
from distcore.studies.hosting.switching import Effort, hosting_most
from distcore.studies.hosting.yearly_capacity import firm_ratings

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
