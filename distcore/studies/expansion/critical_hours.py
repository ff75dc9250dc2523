"""The search for a plan that holds in every step of the profiles: plan for a few, check all, and add the worst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distcore.optimization.clock import Clock
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.search import ExpansionSearch

_MOST_STEPS = 12  # each slows every move of the search


class _StepAdded(Exception):
    """Ends a run, whose compiled search has a fixed number of conditions."""


class CriticalHoursSearch:
    """Used as `ExpansionSearch` is. It starts again whenever a plan fails in a step that it has not planned for."""

    def __init__(
        self,
        problem: ExpansionProblem,
        offer: Callable[[ExpansionPlan], object],
        overspend_price: float = 0.0,
        start: ExpansionPlan | None = None,
    ) -> None:
        self._problem, self._offer, self._overspend_price, self._start = problem, offer, overspend_price, start
        self._begin()

    def _begin(self) -> None:
        while True:
            try:
                start = self._start and replace(self._start, problem=self._problem)
                self._search = ExpansionSearch(self._problem, self._check, self._overspend_price, start)
                return
            except _StepAdded:
                continue

    def _check(self, plan: ExpansionPlan) -> None:
        self._offer(plan)
        steps = self._problem.critical_steps or ()
        for stage in plan.problem.stages if len(steps) < _MOST_STEPS else ():
            if (step := plan.failing_step(stage)) and step not in steps:
                self._problem = replace(self._problem, critical_steps=(*steps, step))
                raise _StepAdded

    @property
    def nearest(self) -> ExpansionPlan:
        return self._search.nearest

    @property
    def has_searched_enough(self) -> bool:
        return self._search.has_searched_enough

    def run(self, clock: Clock, patience: float) -> None:
        while True:
            try:
                return self._search.run(clock, patience)
            except _StepAdded:
                self._begin()
