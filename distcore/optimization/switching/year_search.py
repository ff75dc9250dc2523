"""The search over a year: optimise within the limits of a few steps, check all, add the worst, and repeat."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.network.model import Network
from distcore.network.year import Year
from distcore.optimization.clock import Clock
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem, Units
from distcore.optimization.switching.search import SwitchingSearch
from distcore.optimization.switching.series import TimeStep
from distcore.optimization.switching.year_problem import YearProblem, over_year

_RUNNERS_UP = 3
_STEPS_WITHOUT_ANSWER = 5
_RANKING_ERROR = 1e-3  # by about this share, the sigma points can misjudge one state against another


class YearSearch:
    """Offers its best states to the incumbent of the whole year. `watched` are the steps that have ruled one out."""

    def __init__(self, problem: YearProblem, incumbent: SwitchingIncumbent, start: Array) -> None:
        self.problem, self._incumbent, self._start = problem, incumbent, start
        self.watched: dict[TimeStep, None] = {}
        self._searched_steps = -1
        started = time.perf_counter()
        incumbent.offer_state(start, problem.start_output)
        self._check_s = time.perf_counter() - started  # kept in hand for the last check

    def watch(self, closed: Array, output: Array) -> bool:
        """Add the steps in which a promising state fails. Returns whether any is new."""
        new = [step for step in self.problem.failing_steps(closed, output) if step not in self.watched]
        self.watched.update(dict.fromkeys(new))
        return bool(new)

    def reduced_problem(self) -> SwitchingProblem:
        return self.problem.for_search(list(self.watched))

    def run(self, clock: Clock, patience: int) -> None:
        """Short searches find the steps that matter, and only then comes the patient one."""
        for effort in sorted({min(patience, 1), patience}):
            while not clock.is_over() and self._round(clock, effort):
                pass

    def _round(self, clock: Clock, patience: int) -> bool:
        """Returns whether its best state failed in a step that it had not seen."""
        if self._searched_steps != len(self.watched):
            self._restart()
        # On a large network the search would take all the time, and leave none for another round.
        self._search.run(clock.part(max(clock.remaining_s - self._check_s, 0) / (1 if patience > 1 else 2)), patience)
        if not (best := self._found.best_as_offered):
            return False
        self._incumbent.offer_state(best.closed, best.output)
        # Where nothing keeps the limits, a few more steps still bring the nearest state nearer.
        if (best.feasible or len(self.watched) < _STEPS_WITHOUT_ANSWER) and self.watch(best.closed, best.output):
            return True
        for rank, state in enumerate(self._found.good_states()[:12]):
            if (plan := self._reduced.check_ac(*state)) and plan.feasible:
                self._incumbent.remember(plan.losses_kw, *state)
                is_close = best.losses_kw * (1 + 1e-7) < plan.losses_kw < best.losses_kw * (1 + _RANKING_ERROR)
                if is_close and rank <= _RUNNERS_UP and not clock.is_over():
                    self._incumbent.offer_state(*state)
        return False

    def _restart(self) -> None:
        self._searched_steps = len(self.watched)
        self._reduced = self.reduced_problem()
        self._found = SwitchingIncumbent(self._reduced)
        self._search = SwitchingSearch(self._reduced, self._found, self._start)
        if best := self._incumbent.best_as_offered:
            self._found.offer_state(best.closed, best.output)


def search_for(problem: SwitchingProblem, incumbent: SwitchingIncumbent, start: Array) -> SwitchingSearch | YearSearch:
    if isinstance(problem, YearProblem):
        return YearSearch(problem, incumbent, start)
    return SwitchingSearch(problem, incumbent, start)


def searched_for_year(
    problem: SwitchingProblem, year: Year, clock: Clock, *, network: Network | None = None, start: Array | None = None
) -> SwitchingPlan | None:
    """A short search, without dispatch, for the least losses over a year within the limits, or the nearest to that.

    `problem` says what may be switched. `network` is the one that the year belongs to, if that has other generators or
    controls than the problem's. The plan's `closed` is the answer. None if no radial state has a flow in every step.
    """
    network = network or problem.network
    if year.added_output is not None:
        buses = np.flatnonzero(year.added_output.any(axis=0))
        network = network.with_units(buses, np.zeros(len(buses), complex))
        year = replace(year, unit_output=np.c_[year.unit_output, year.added_output[:, buses]], added_output=None)
    try:
        whole = over_year(replace(problem, network=network, units=Units.none()), year)
    except NoAnswerError:
        return None
    incumbent = SwitchingIncumbent(whole)
    YearSearch(whole, incumbent, whole.nearest_radial() if start is None else start).run(clock, 1)
    return incumbent.best
