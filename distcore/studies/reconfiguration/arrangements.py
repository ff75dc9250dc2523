"""Search and proof over every arrangement of the transformer banks. Most networks have just one: today's."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcore.errors import NoAnswerError
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.driver import BOUND_DISCARDED, prove
from distcore.optimization.formulations.controls import why_no_relaxation
from distcore.optimization.gap import contradicts
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.search import SwitchingSearch
from distcore.optimization.switching.spares import Bank
from distcore.optimization.switching.year_search import YearSearch, search_for
from distcore.studies.reconfiguration.meshed_bound import meshed_bound_kw
from distcore.studies.reconfiguration.parts import PartsProof, independent_parts
from distcore.studies.reconfiguration.proof import ReconfigurationProof
from distcore.studies.reconfiguration.year_proof import prove_year

FULL_PATIENCE = 70
_MOST_PROVED = 64  # arrangements


class Arrangement(NamedTuple):
    problem: SwitchingProblem
    incumbent: SwitchingIncumbent
    search: SwitchingSearch | YearSearch


class BankEnumeration:
    """Solves one subproblem for each arrangement of the banks, and keeps the best plan and the least lower bound."""

    def __init__(
        self,
        problem: SwitchingProblem,
        on_change: Callable[[BankEnumeration], None] = lambda arrangements: None,
        known: SwitchingPlan | None = None,
    ) -> None:
        self._problem, self._choices, self._on_change = problem, problem.bank_choices, on_change
        self._count = math.prod(map(len, self._choices.banks))
        self._arrangements: dict[tuple[Bank, ...], Arrangement | None] = {}
        self._leading = self._choices.chosen_in(problem.network, known.in_service) if known else self._choices.today
        self._arrangement(self._leading, known)

    @property
    def leader(self) -> Arrangement:
        """The one with the best plan."""
        leader = self._arrangements[self._leading]
        assert leader
        return leader

    @property
    def bound_kw(self) -> float:
        """The least of all arrangements' bounds. Infinite if it is proved that none has a plan within the limits."""
        if _substation_out_of_limits(self._problem):
            return math.inf
        if len(self._arrangements) < self._count or not self._choices.is_complete:
            return -math.inf
        return min(arrangement.incumbent.bound for arrangement in list(self._arrangements.values()) if arrangement)

    def _arrangement(self, chosen: tuple[Bank, ...], known: SwitchingPlan | None = None) -> Arrangement | None:
        """None if it has no radial state within the most operations."""
        if chosen in self._arrangements:
            return self._arrangements[chosen]
        problem, is_first = self._problem.with_banks(chosen), not self._arrangements
        try:
            start = known.closed if known else problem.nearest_radial()
        except NoAnswerError:
            if is_first:
                raise
            return self._arrangements.setdefault(chosen, None)
        fewest = problem.operations(problem.network.closed if problem.allow_dark else start)
        if not is_first and not problem.within_budget(fewest):
            return self._arrangements.setdefault(chosen, None)
        incumbent = SwitchingIncumbent(problem, lambda: self._changed(chosen))
        arrangement = Arrangement(problem, incumbent, search_for(problem, incumbent, start))
        self._arrangements[chosen] = arrangement
        if known:
            incumbent.offer_state(known.closed, known.output)
        self._changed(chosen)
        return arrangement

    def _changed(self, chosen: tuple[Bank, ...]) -> None:
        if arrangement := self._arrangements.get(chosen):
            if arrangement.incumbent.best and arrangement.incumbent.best.beats(self.leader.incumbent.best):
                self._leading = chosen
            self._on_change(self)

    def search(self, clock: Clock, patience: int) -> None:
        """The leading arrangement, and then the other banks at one place after another."""
        left = 1 + sum(len(banks) - 1 for banks in self._choices.banks)
        self.leader.search.run(clock.part(clock.remaining_s / min(left, 2)), patience)
        for place, banks in enumerate(self._choices.banks):
            for bank in [bank for bank in banks if bank != self._leading[place]]:
                left -= 1
                chosen = (*self._leading[:place], bank, *self._leading[place + 1 :])
                if not clock.stopped() and (arrangement := self._arrangement(chosen)):
                    arrangement.search.run(clock.part(clock.remaining_s / left), patience)

    def prove(self, gap: float, clock: Clock, workers: int, scheduler: str | None) -> list[str]:
        """Raise `bound_kw` as far as the time allows. Returns the reasons, if any, why there is no bound."""
        if _substation_out_of_limits(self._problem):
            return []
        if self._count > _MOST_PROVED or not self._choices.is_complete:
            self.search(clock, FULL_PATIENCE)
            return ["Too many transformers may be switched in parallel to bound every way. Lock some to get a bound."]
        # The leader is usually the hardest, so it comes last and has all the time that the others leave.
        in_turn = sorted(itertools.product(*self._choices.banks), key=lambda chosen: chosen == self._leading)
        reasons = set()
        for done, chosen in enumerate(in_turn):
            if (chosen in self._arrangements or not clock.is_over()) and (arrangement := self._arrangement(chosen)):
                arrangement.incumbent.objective_elsewhere = self.leader.incumbent.objective
                its_clock = clock.part(clock.remaining_s / (len(in_turn) - done))
                if reason := why_no_relaxation(arrangement.problem.network):
                    arrangement.search.run(its_clock, FULL_PATIENCE)
                    reasons.add(reason)
                elif not _prove_in_parts(arrangement, gap, its_clock, workers, scheduler):
                    reasons.add(BOUND_DISCARDED)
        return sorted(reasons)


def _substation_out_of_limits(problem: SwitchingProblem) -> bool:
    buses, held = problem.network.source_bus, np.abs(problem.network.source_voltage)
    return any(
        (np.maximum(level.limits.lowest[buses] - held, held - level.limits.highest[buses]) > LIMIT_TOLERANCE).any()
        for level in problem.levels
    )


def _prove_in_parts(arrangement: Arrangement, gap: float, clock: Clock, workers: int, scheduler: str | None) -> bool:
    """Returns whether the incumbent's bound can be trusted."""
    problem, incumbent, search = arrangement
    if isinstance(search, SwitchingSearch) and (parts := independent_parts(problem, incumbent.best)):
        return PartsProof(parts, incumbent, functools.partial(_prove, gap), gap).prove(clock, workers, scheduler)
    return _prove(gap, *arrangement, clock, workers)


def _prove(
    gap: float,
    problem: SwitchingProblem,
    incumbent: SwitchingIncumbent,
    search: SwitchingSearch | YearSearch,
    clock: Clock,
    threads: int,
) -> bool:
    incumbent.raise_bound(
        meshed_bound_kw(search.problem.for_bound(16, ()) if isinstance(search, YearSearch) else problem)
    )
    if incumbent.best and contradicts(incumbent.best.objective, incumbent.bound):
        incumbent.discard_bound()
        return False
    if isinstance(search, YearSearch):
        return prove_year(search, incumbent, FULL_PATIENCE // 3, gap, clock, threads)
    make_proof = functools.partial(ReconfigurationProof, problem, incumbent, gap)
    return incumbent.is_within(gap) or prove(incumbent, search, FULL_PATIENCE, make_proof, clock, threads)
