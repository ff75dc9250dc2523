"""The bound: no radial state within the limits has lower AC losses."""

from __future__ import annotations

import math
import threading

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.driver import prove
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chain_prices import ChainPrices, NotCovered, most_levels
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.controls import tap_relaxations
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.gap import contradicts, cutoff_for
from distcore.optimization.price_tree import PriceTree
from distcore.optimization.solver import Solution
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.series import TimeStep
from distcore.optimization.switching.year_search import YearSearch
from distcore.studies.reconfiguration.moments import moment_bound_kw

_FEW_CHAINS = 15  # with fewer, the branch and cut needs no help
_MANY_CHAINS = 100  # with fewer, the branch and cut soon passes the moment bound
_FIRST_CLUSTERS, _MOST_CLUSTERS = 4, 32
_COARSE_GAP = 0.01
_ONE_MODEL_S = 8  # with less time, a second model seldom catches up with the first
# The time of a proof grows with about these powers of the number of clusters.
_CUT_EXPONENT, _PRICE_EXPONENT = 1.45, 2
_FIRST_STEPS, _MOST_FAILURES = 2, 3


def meshed_bound_kw(problem: SwitchingProblem) -> float:
    """(C17): a lower bound from the flow of least losses with all usable lines closed."""
    network, graph, total = problem.network, problem.network.graph, 0.0
    lines = np.flatnonzero(network.closed | problem.switchable)
    free = np.setdiff1d(np.flatnonzero(problem.reachable), network.source_bus)
    ends = np.r_[graph.from_bus[lines], graph.to_bus[lines]], np.tile(np.arange(len(lines)), 2)
    incidence = coo_array((np.repeat([1.0, -1.0], len(lines)), ends), (len(network.load), len(lines))).tocsr()[free]
    resistance = (network.impedance.real * np.minimum(network.sqrt_ratio, 1 / network.sqrt_ratio) ** 2)[lines]
    for line, tap in tap_relaxations(network).items():
        resistance[lines == line] /= tap.widest_gain**4
    least = 1e-7 * resistance.max(initial=0)  # for ideal links; what it can add to the losses is taken off below
    if not least or not len(free):
        return 0.0
    laplacian = (incidence @ diags_array(1 / resistance.clip(min=least)) @ incidence.T).tocsc()
    solve, is_inductive = splu(laplacian).solve, (network.impedance.imag >= 0).all()
    for level in (level for level in problem.levels if level.weight):
        ranges = ranges_of(problem, level, 1.0, math.inf)
        low, high = (np.c_[demand.real, demand.imag][free] for demand in (ranges.min_demand, ranges.max_demand))
        # Any prices give a bound. These are the best for the demand in its range that is nearest to 0.
        prices = solve(np.clip(0, low, high))
        prices[:, 1] = prices[:, 1].clip(min=0) * is_inductive
        value = 2 * np.minimum(prices * low, prices * high).sum() - (prices * (laplacian @ prices)).sum()
        largest_flow = np.hypot(*low.sum(axis=0)) if ranges.consumes_only else abs(ranges.max_flow)
        added = least * (resistance < least).sum() * largest_flow**2
        total += level.weight * max(value - added, 0) / (ranges.max_squared_voltage - 2 * prices[:, 0].min(initial=0))
    return total * BASE_KVA * (1 - 1e-6)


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
