"""The proof by branch and bound that no radial state within the limits has lower AC losses."""

from __future__ import annotations

import math
import threading

import numpy as np

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chain_prices import ChainPrices, NotCovered
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.gap import contradicts, cutoff_for
from distcore.optimization.price_tree import PriceTree
from distcore.optimization.solver import Solution
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.studies.reconfiguration.moments import moment_bound_kw

_FEW_CHAINS = 15  # with fewer, the branch and cut needs no help
_MANY_CHAINS = 100  # with fewer, the branch and cut soon passes the moment bound


class ReconfigurationProof:
    """The price tree, and where that does not close the gap, the branch and cut. Both solve the chain model."""

    def __init__(self, problem: SwitchingProblem, incumbent: SwitchingIncumbent, gap: float, clock: Clock) -> None:
        self._problem, self._incumbent, self._gap, self._clock = problem, incumbent, gap, clock
        self._relaxed = problem  # whose levels the model has
        self._reduced = cut_into_chains(problem)
        self._wants_moments = len(self._reduced.chains) >= _MANY_CHAINS
        self._wants_prices = len(self._reduced.chains) >= _FEW_CHAINS and problem.max_operations is None
        self._prices: PriceTree | None = None
        self._tree: BranchAndCut | None = None
        self._building = threading.Lock()

    def _build_prices(self) -> PriceTree | None:
        problem, incumbent, best = self._relaxed, self._incumbent, self._incumbent.best_as_offered
        plan = best and problem.check_ac(best.closed, best.output)
        if not plan or math.isinf(incumbent.objective):
            return None
        try:
            model = ChainPrices(problem, self._reduced, plan, incumbent.objective, self._clock)
        except NotCovered:
            return None
        return PriceTree(model, self, self._gap, self._should_stop)

    def _build(self) -> BranchAndCut:
        """With its first tangents at the best states of the search."""
        problem, incumbent, clock = self._relaxed, self._incumbent, self._clock
        reference_kw = (
            incumbent.best.losses_kw if incumbent.best else 0.02 * BASE_KVA * np.abs(problem.network.load).sum()
        )
        self._model = model = ChainModel(problem, self._reduced, reference_kw, incumbent.objective, clock)
        if (best := incumbent.best_as_offered) and (plan := problem.check_ac(best.closed, best.output)):
            model.add_tangents_at(plan.flows, self._gap / 50)
        for closed, output in incumbent.good_states()[:12]:
            if plan := problem.check_ac(closed, output):
                model.add_tangents_at(plan.flows, 3e-4)
        model.add_initial_tangents()
        return BranchAndCut(model.model, model.binaries, model.splits(), self, self._should_stop)

    def _should_stop(self) -> bool:
        return self._clock.is_over()

    def work(self) -> None:
        with self._building:
            self._clock.check()
            if self._wants_moments and (best := self._incumbent.best):
                self._wants_moments = False
                bound_kw = moment_bound_kw(self._problem, self._reduced, best, self._clock)
                self._incumbent.raise_bound(min(bound_kw, self._incumbent.objective_elsewhere))
            if not self._prices and not self._tree and self._incumbent.is_within(self._gap):
                return
            if self._wants_prices:
                self._wants_prices, self._prices = False, self._build_prices()
        if (self._prices and self._prices.work()) or self._should_stop():
            return
        with self._building:
            self._clock.check()
            self._tree = self._tree or self._build()
        self._tree.work()

    def admits_best(self, clock: Clock) -> bool:
        plan = self._incumbent.best_as_offered
        if not plan or not plan.feasible or not self._problem.within_budget(plan.operations):
            return True
        if plan.losses_kw > self._incumbent.objective_elsewhere:
            return True  # the model may cut off what loses more than the best plan with other banks
        if self._prices and contradicts(plan.losses_kw, self._prices.bound_at_kw(plan)):
            return False
        return not self._tree or not contradicts(plan.losses_kw, self._linear_objective_kw(plan, clock))

    def _linear_objective_kw(self, plan: SwitchingPlan, clock: Clock) -> float:
        return self._model.objective_at(plan.flows[0], clock) * self._model.kw_per_unit

    def cutoff_kw(self) -> float:
        return cutoff_for(self._incumbent.objective, self._gap)

    def cutoff(self) -> float:
        return self.cutoff_kw() / self._model.kw_per_unit

    def separate(self, solution: Solution, is_integral: bool) -> int:
        # Far from the cutoff, a small error changes nothing, and each cut slows every later solve.
        distance = min(1 - solution.objective / max(self.cutoff(), 1e-9), 0.1)
        error_share = self._gap / 20 if is_integral else max(self._gap / 3, distance / 15, 1e-4)
        return self._model.separate(solution.values, error_share, is_integral)

    def evaluate(self, solution: Solution) -> float:
        losses_kw = self.losses_kw(*self._model.state_of(solution.values))
        return solution.objective if losses_kw is None else losses_kw / self._model.kw_per_unit

    def losses_kw(self, closed: Array, output: Array) -> float | None:
        plan = self._offer(closed, output)
        if len(self._problem.units.index):  # another output might do better than the one found
            return None
        return plan.objective if plan else math.inf

    def _offer(self, closed: Array, output: Array) -> SwitchingPlan | None:
        return self._incumbent.offer_state(closed, best_output(self._problem, closed, output, self._clock.is_over))

    def report(self, bound: float) -> None:
        self.report_kw(bound * self._model.kw_per_unit)

    def report_kw(self, bound_kw: float) -> None:
        self._incumbent.raise_bound(bound_kw)
