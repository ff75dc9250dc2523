"""The bound: no radial state within the limits has lower AC losses."""

from __future__ import annotations

import math
import threading

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from distcore.network.model import BASE_KVA
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.driver import prove
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.controls import tap_relaxations
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.gap import contradicts, cutoff_for
from distcore.optimization.solver import Solution
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.series import TimeStep
from distcore.optimization.switching.year_search import YearSearch

_FIRST_CLUSTERS, _MOST_CLUSTERS = 4, 32
_COARSE_GAP = 0.01
_ONE_MODEL_S = 8  # with less time, a second model seldom catches up with the first
_COST_EXPONENT = 1.45  # the time of a proof grows with about this power of the number of clusters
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
    """The branch and cut on the chain model, with its first tangents at the best states of the search."""

    def __init__(self, problem: SwitchingProblem, incumbent: SwitchingIncumbent, gap: float, clock: Clock) -> None:
        self._problem, self._incumbent, self._gap, self._clock = problem, incumbent, gap, clock
        self._relaxed = problem  # whose levels the model has
        self._tree: BranchAndCut | None = None
        self._building = threading.Lock()

    def _build(self) -> BranchAndCut:
        problem, incumbent, clock = self._relaxed, self._incumbent, self._clock
        reference_kw = (
            incumbent.best.losses_kw if incumbent.best else 0.02 * BASE_KVA * np.abs(problem.network.load).sum()
        )
        self._model = model = ChainModel(problem, cut_into_chains(problem), reference_kw, incumbent.objective, clock)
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
            self._tree = self._tree or self._build()
        self._tree.work()

    def admits_best(self, clock: Clock) -> bool:
        plan = self._incumbent.best_as_offered
        if not self._tree or not plan or not plan.feasible or not self._problem.within_budget(plan.operations):
            return True
        if plan.losses_kw > self._incumbent.objective_elsewhere:
            return True  # the model may cut off what loses more than the best plan with other banks
        return not contradicts(plan.losses_kw, self._model.objective_at(plan.flows[0], clock) * self._model.kw_per_unit)

    def cutoff(self) -> float:
        return cutoff_for(self._incumbent.objective, self._gap) / self._model.kw_per_unit

    def separate(self, solution: Solution, is_integral: bool) -> int:
        # Far from the cutoff, a small error changes nothing, and each cut slows every later solve.
        distance = min(1 - solution.objective / max(self.cutoff(), 1e-9), 0.1)
        error_share = self._gap / 20 if is_integral else max(self._gap / 3, distance / 15, 1e-4)
        return self._model.separate(solution.values, error_share)

    def evaluate(self, solution: Solution) -> float:
        problem = self._problem
        closed, output = self._model.state_of(solution.values)
        plan = self._incumbent.offer_state(closed, best_output(problem, closed, output, self._clock.is_over))
        return self._least_objective(solution, plan)

    def _least_objective(self, solution: Solution, plan: SwitchingPlan | None) -> float:
        if len(self._problem.units.index):  # another output might do better than the one found
            return solution.objective
        return plan.losses_kw / self._model.kw_per_unit if plan and plan.feasible else math.inf

    def report(self, bound: float) -> None:
        self._incumbent.raise_bound(bound * self._model.kw_per_unit)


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
        self._ceiling, self._failures, self._earlier_tree = math.inf, 0, previous._tree if previous else None

    def _build(self) -> BranchAndCut:
        tree, best = super()._build(), self._incumbent.best_as_offered
        if self._earlier_tree:
            tree.learn_from(self._earlier_tree)
            self._earlier_tree = None
        if best and best.feasible and not self._is_last:
            own_optimum = self._model.objective_at(best.flows[0], self._clock)
            self._ceiling = own_optimum * (1 - _COARSE_GAP) if own_optimum > 0 else math.inf
        return tree

    def _should_stop(self) -> bool:
        return self._clock.is_over() or self.is_outdated

    @property
    def is_outdated(self) -> bool:
        """It has wasted some solutions for lack of a step, or a first plan has been found since it was built."""
        lacks_steps = self._failures >= _MOST_FAILURES and len(self._steps) > self._step_count
        return lacks_steps or (not self._had_plan and math.isfinite(self._incumbent.objective))

    def cutoff(self) -> float:
        return min(super().cutoff(), self._ceiling)

    def evaluate(self, solution: Solution) -> float:
        closed, output = self._model.state_of(solution.values)
        if len(self._problem.units.index):
            output = best_output(self._search.reduced_problem(), closed, output, self._clock.is_over)
        plan = self._incumbent.offer_state(closed, output)
        if plan and not plan.feasible:
            self._search.watch(closed, output)
            self._failures += 1
            worst = self._search.problem.failing_steps(closed, output)[:1]
            self._steps += [step for step in worst if step not in self._steps]
        return self._least_objective(solution, plan)


def prove_year(search: YearSearch, incumbent: SwitchingIncumbent, patience: int, gap: float, clock: Clock) -> bool:
    """As `driver.prove`. A coarse model comes first, and its time decides how many clusters the last one gets."""
    count, is_last, proofs = _FIRST_CLUSTERS, clock.remaining_s < _ONE_MODEL_S, list[YearProof]()

    def make_proof(its_clock: Clock) -> YearProof:
        proofs[:] = [YearProof(search, incumbent, count, is_last, proofs[0] if proofs else None, gap, its_clock)]
        return proofs[0]

    while not clock.is_over() and not incumbent.is_within(gap):
        started_s = clock.elapsed_s
        if not prove(incumbent, search, patience, make_proof, clock):
            return False
        patience = max(patience // 4, 2)
        if proofs[0].is_outdated:
            continue
        if is_last:
            break
        growth = (clock.remaining_s / (clock.elapsed_s - started_s)) ** (1 / _COST_EXPONENT)
        count, is_last = int(np.clip(count * growth, count, _MOST_CLUSTERS)), True
    return True
