"""Reconfiguration of a three-phase case."""

from __future__ import annotations

from collections.abc import Callable

from distcore.arrays import Array
from distcore.network.model import Network
from distcore.network.radial_states import radial_states
from distcore.optimization.by_phase import MOST_CHECKED, Judged, SearchLimits, check_each, few_states, search_and_check
from distcore.optimization.clock import Clock
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.search import LocalSearch
from distcore.optimization.switching.year_problem import YearProblem
from distcore.powerflow.phase_rules import is_misfed
from distcore.studies.reconfiguration.alternatives import LISTED, near_best
from distcore.studies.reconfiguration.arrangements import BankEnumeration

_PATIENCE = 8
_SEARCH_S = 3.0


class PhaseSearch(Incumbent[SwitchingPlan]):
    """`problem` is judged by phase. `define` gives the same problem on another network, which is searched."""

    def __init__(self, problem: SwitchingProblem, define: Callable[[Network], SwitchingProblem]) -> None:
        super().__init__()
        self._problem, self._define = problem, define
        self._good: dict[float, SwitchingPlan] = {}  # by losses, since some states differ only round an unused bus

    @property
    def alternatives(self) -> tuple[SwitchingPlan, ...]:
        return tuple(plan for _, plan in sorted(self._good.items()))[1:]

    def run(self, tries_every_state: bool, clock: Clock) -> SwitchingPlan | None:
        problem = self._problem
        self.offer_state(problem, problem.nearest_radial(), problem.start_output)
        limits = SearchLimits.of(problem.network)
        search_and_check(limits, self._search, self._check, clock)
        if not (tries_every_state and self._check_every_state(clock)):
            self._exchange(self._define(limits.equivalent), clock)
        return self.best

    def offer_state(self, problem: SwitchingProblem, closed: Array, output: Array) -> SwitchingPlan | None:
        plan = problem.check_ac(closed, output)
        if plan and problem.within_budget(plan.operations):
            self.offer(plan)
            if plan.feasible and plan.beats(self._good.get(losses_kw := round(plan.losses_kw, 3))):
                self._good = dict(sorted((self._good | {losses_kw: plan}).items())[: LISTED + 1])
        return plan

    def _search(self, limits: SearchLimits, clock: Clock) -> list[SwitchingPlan]:
        arrangements = BankEnumeration(self._define(limits.equivalent).with_budget(self._problem.max_operations))
        arrangements.search(clock.part(_SEARCH_S), _PATIENCE)
        problem, incumbent, _ = arrangements.leader
        if not (best := incumbent.best):
            return []
        if not best.feasible:  # it may hold by phase all the same, but tighter limits cannot help
            self._check(best)
            return []
        return [best, *near_best(problem, incumbent, best, clock, MOST_CHECKED)]

    def _check(self, found: SwitchingPlan) -> Judged:
        problem = _with_banks_of(self._problem, found)
        if not (plan := self.offer_state(problem, found.closed, found.output)) or plan.feasible:
            return []
        problem, plan = problem.showing(plan)
        return [(flow, level.limits) for flow, level in zip(plan.flows, problem.levels, strict=True)]

    def _exchange(self, equivalent: SwitchingProblem, clock: Clock) -> None:
        """Descend from the best plan by the branch exchanges that the equivalent rates best, each checked by phase."""
        start = None
        while (best := self.best) and best is not start and best.flows[0].live[equivalent.reachable].all():
            start, problem = best, _with_banks_of(self._problem, best)
            local = LocalSearch(_with_banks_of(equivalent, best).for_search(), best.closed, best.output)
            for closed in local.best_neighbours(MOST_CHECKED):
                if self.best is best and not clock.is_over() and self._is_allowed(problem, closed):
                    self.offer_state(problem, closed, best.output)

    @staticmethod
    def _is_allowed(problem: SwitchingProblem, closed: Array) -> bool:
        return problem.within_budget(problem.operations(closed)) and not is_misfed(problem.network, closed)

    def _check_every_state(self, clock: Clock) -> bool:
        """Check every radial state, if there are few. That is a proof only if the states are all there is to choose."""
        problem, network = self._problem, self._problem.network
        output = self.best.output if self.best else problem.start_output
        states, are_all = few_states(
            radial_states(
                network, problem.switchable, lambda live: bool(live[problem.must_feed].all()), problem.allow_dark
            ),
            lambda closed: self._is_allowed(problem, closed),
            clock.part(min(clock.remaining_s / 4, _SEARCH_S)),
        )
        is_covered = are_all and check_each(states, lambda closed: self.offer_state(problem, closed, output), clock)
        has_more = len(problem.units.index) or problem.bank_choices.banks or isinstance(problem, YearProblem)
        if is_covered and not has_more:
            self.raise_bound(self.objective)
        return is_covered


def _with_banks_of(problem: SwitchingProblem, plan: SwitchingPlan) -> SwitchingProblem:
    return problem.with_banks(problem.bank_choices.chosen_in(problem.network, plan.in_service))
