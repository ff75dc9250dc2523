"""The proof over a year: the chain model on clusters of steps, first a few and then as many as the time allows."""

from __future__ import annotations

import math

from distcore.arrays import Array
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.driver import prove
from distcore.optimization.formulations.chain_prices import most_levels
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.price_tree import PriceTree
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan
from distcore.optimization.switching.series import TimeStep
from distcore.optimization.switching.year_search import YearSearch
from distcore.studies.reconfiguration.proof import ReconfigurationProof

_FIRST_CLUSTERS, _MOST_CLUSTERS = 4, 32
_COARSE_GAP = 0.01
_ONE_MODEL_S = 8  # with less time, a second model seldom catches up with the first
# The time of a proof grows with about these powers of the number of clusters.
_CUT_EXPONENT, _PRICE_EXPONENT = 1.45, 2
_FIRST_STEPS, _MOST_FAILURES = 2, 3


class YearProof(ReconfigurationProof):
    """On the means of clusters of steps, with the limits of the steps that have ruled out a promising state.

    Such a model falls short of the year's losses. One that is not `is_last` stops near its own optimum.
    """

    def __init__(
        self,
        search: YearSearch,
        incumbent: SwitchingIncumbent,
        cluster_count: int,
        is_last: bool,
        previous: YearProof | None,
        gap: float,
        clock: Clock,
    ) -> None:
        super().__init__(search.problem, incumbent, gap, clock)
        self._search, self._is_last = search, is_last
        # Each step costs as much as a cluster, so more join only when the model's own solutions fail in them.
        self._steps: list[TimeStep] = list(previous._steps) if previous else list(search.watched)[:_FIRST_STEPS]
        self._step_count = len(self._steps)
        # Until a plan is known, only the limits matter, and the smallest model is the quickest to rule all states out.
        self._had_plan = math.isfinite(incumbent.objective)
        self._relaxed = search.problem.for_bound(cluster_count if self._had_plan else 1, self._steps)
        self._reduced, self._wants_moments = cut_into_chains(self._relaxed), False
        self._ceiling_kw, self._failures, self._earlier_tree = math.inf, 0, previous._tree if previous else None
        self._earlier_prices = previous._prices if previous else None
        if previous and previous._had_plan:  # the price tree leaves out the single steps
            self._wants_prices &= not previous._tree and previous._failures < _MOST_FAILURES

    def _build_prices(self) -> PriceTree | None:
        prices, best = super()._build_prices(), self._incumbent.best_as_offered
        if prices and self._earlier_prices:
            prices.learn_from(self._earlier_prices)
        self._earlier_prices = None
        if prices and best and best.feasible and not self._is_last:
            self._stop_near(prices.bound_at_kw(best))
        return prices

    def _stop_near(self, own_optimum_kw: float) -> None:
        if own_optimum_kw > 0:
            self._ceiling_kw = min(self._ceiling_kw, own_optimum_kw * (1 - _COARSE_GAP))

    def _build(self) -> BranchAndCut:
        tree, best = super()._build(), self._incumbent.best_as_offered
        if self._earlier_tree:
            tree.learn_from(self._earlier_tree)
            self._earlier_tree = None
        if best and best.feasible and not self._is_last:
            self._stop_near(self._linear_objective_kw(best, self._clock))
        return tree

    def _should_stop(self) -> bool:
        return self._clock.is_over() or self.is_outdated

    @property
    def is_outdated(self) -> bool:
        """It has wasted some solutions for lack of a step, or a first plan has been found since it was built."""
        lacks_steps = self._failures >= _MOST_FAILURES and len(self._steps) > self._step_count
        return lacks_steps or (not self._had_plan and math.isfinite(self._incumbent.objective))

    def affordable_clusters(self, count: int, time_ratio: float) -> int:
        """For the next model, which has this many times as long as this one took on `count` clusters."""
        exponent, most = _CUT_EXPONENT, _MOST_CLUSTERS
        if self._prices and not self._tree:
            exponent, most = _PRICE_EXPONENT, min(most, most_levels(len(self._reduced.chains)))
        return max(min(int(count * time_ratio ** (1 / exponent)), most), count)

    def cutoff_kw(self) -> float:
        return min(super().cutoff_kw(), self._ceiling_kw)

    def _offer(self, closed: Array, output: Array) -> SwitchingPlan | None:
        if len(self._problem.units.index):
            output = best_output(self._search.reduced_problem(), closed, output, self._clock.is_over)
        plan = self._incumbent.offer_state(closed, output)
        if plan and not plan.feasible:
            self._search.watch(closed, output)
            self._failures += 1
            worst = self._search.problem.failing_steps(closed, output)[:1]
            self._steps += [step for step in worst if step not in self._steps]
        return plan


def prove_year(
    search: YearSearch, incumbent: SwitchingIncumbent, patience: int, gap: float, clock: Clock, threads: int
) -> bool:
    """As `driver.prove`. A coarse model comes first, and its time decides how many clusters the last one gets."""
    count, is_last, proofs = _FIRST_CLUSTERS, clock.remaining_s < _ONE_MODEL_S, list[YearProof]()

    def make_proof(its_clock: Clock) -> YearProof:
        proofs[:] = [YearProof(search, incumbent, count, is_last, proofs[0] if proofs else None, gap, its_clock)]
        return proofs[0]

    while not clock.is_over() and not incumbent.is_within(gap):
        started_s = clock.elapsed_s
        if not prove(incumbent, search, patience, make_proof, clock, threads):
            return False
        patience = max(patience // 4, 2)
        if proofs[0].is_outdated:
            continue
        if is_last:
            break
        time_ratio = min(clock.remaining_s / (clock.elapsed_s - started_s), 1e6)
        count, is_last = proofs[0].affordable_clusters(count, time_ratio), True
    return True
