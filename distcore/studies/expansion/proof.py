"""The bound: no plan within the limits and budgets costs less in AC.

Each stage is bounded on its own first, which is quick and loses only what ties the stages together. The model of all
stages takes over when they have little more to give; on small cases it closes the gap. On a large network, even one
stage's model can outlast the time limit, so simpler bounds come before them.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from distcore.arrays import Array
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.gap import cutoff_for
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.solver import Solution
from distcore.studies.expansion.backups import with_any_backups
from distcore.studies.expansion.copies import RelaxedNetwork
from distcore.studies.expansion.first_bound import FirstBound
from distcore.studies.expansion.fixed_flows import FixedFlows, has_fixed_flows
from distcore.studies.expansion.model import PlanningModel
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem

_TURN_S = 0.2
_LARGE = 200  # lines times their conductors, from which the simpler bounds are worth their time


def unit_for(plan: ExpansionPlan) -> float:
    """A unit of money in which plans cost about 1000, where the solver's tolerances fit."""
    cost = plan.cost if math.isfinite(plan.cost) else plan.investment.sum()
    return max(cost, 1e-3) / 1000


class _StageProof:
    """The branch and cut on the model of some stages. It is worked on in turns, by any thread."""

    def __init__(self, proof: ExpansionProof, stages: range, gap: float) -> None:
        self._proof, self.stages, self._gap = proof, stages, gap
        self._unit, self._incumbent = proof.unit, proof.incumbent
        self._steps = self._explore()
        self._compared: ExpansionPlan | None = None
        self.bound, self.ceiling, self.spent_s = 0.0, math.inf, 0.0  # its optimum lies between the first two
        self.is_done = self.is_taken = False

    def _explore(self) -> Iterator[None]:
        self._model = model = PlanningModel(self._proof.problem, self.stages, self._unit, self._proof.clock)
        # Even without a plan the simplex needs a cutoff, or it takes long over a model that has no solution.
        self._beyond_any = 1.01 * model.most_cost / self._unit + 1
        tree = BranchAndCut(model.model, model.binaries, model.splits, self, self._proof.clock.is_over)
        yield from tree.steps()
        self.report(tree.bound)

    def admits(self, plan: ExpansionPlan, clock: Clock) -> bool:
        return not self.bound or clock.is_over() or self._model.admits(plan, clock)

    def take_turn(self) -> None:
        started = time.perf_counter()
        for _ in self._steps:
            if time.perf_counter() > started + _TURN_S:
                break
        else:
            self.is_done = True
        self.spent_s += time.perf_counter() - started

    def cutoff(self) -> float:
        if (best := self._incumbent.best) and best is not self._compared:
            self._compared, self.ceiling = best, min(self.ceiling, self._model.share_of(best))
        return min(cutoff_for(self.ceiling, self._gap) / self._unit, self._beyond_any)

    def separate(self, solution: Solution, is_integral: bool) -> int:
        if is_integral:
            return self._model.separate(solution.values, max(min(self._gap / 10, 1e-4), 1e-6), 0)
        # Far from the cutoff, a small error changes nothing, and each cut slows every later solve.
        distance = min(self.cutoff() - solution.objective, 0.1 * solution.objective)
        return self._model.separate(solution.values, 2e-3, max(distance / 1000, 1e-6))

    def evaluate(self, solution: Solution) -> float:
        """A plan that fails in AC is cut off, and the search goes on in the tighter model."""
        if self.stages != self._proof.problem.stages:
            self.ceiling = min(self.ceiling, solution.objective * self._unit)
            return solution.objective
        plan = self._model.plan_in(solution.values)
        if plan.problem.outages and all(map(plan.holds_normally_in, self.stages)):
            plan, failed, is_certain = with_any_backups(plan, self._proof.clock)
            if failed and not is_certain:
                return plan.cost / self._unit
            if failed and not any(each.unit_output.any() for each in plan.problem.conditions(failed.stage)):
                # No generator trips, so the normal switching does not matter.
                self._model.exclude_outage(solution.values, failed.stage, failed.outage.line)
        self._incumbent.offer(plan)
        return plan.cost / self._unit if plan.feasible else math.inf

    def report(self, bound: float) -> None:
        self.bound = max(self.bound, bound * self._unit if bound < self._beyond_any else math.inf)
        self._incumbent.raise_bound(self._proof.bound)


class ExpansionProof:
    """`suggest` receives a promising schedule of options."""

    def __init__(
        self,
        problem: ExpansionProblem,
        incumbent: Incumbent[ExpansionPlan],
        unit: float,
        gap: float,
        suggest: Callable[[Array], None],
        clock: Clock,
    ) -> None:
        self.problem, self.incumbent, self.unit, self.clock = problem, incumbent, unit, clock
        self._gap, self._lock = gap, threading.Lock()
        # The last stage has most of the cost, but the first is the quickest to show that there is no plan.
        apart = problem.stages[:: -1 if incumbent.best else 1] if len(problem.stages) > 1 else ()
        self._apart = [_StageProof(self, range(stage, stage + 1), gap / 2) for stage in apart]
        self._whole = _StageProof(self, problem.stages, gap)
        is_large = problem.usable.sum() + np.isfinite(problem.conductors.least_cost).sum() >= _LARGE
        self._first_to_do, self._suggest = iter([self._begin_first_bound] * int(is_large)), suggest
        self._suggested, self._first_spent_s, self._fixed_bound = set[bytes](), 0.0, 0.0
        self._first: FirstBound | None = None
        self._fixed_flows: FixedFlows | None = None

    @property
    def bound(self) -> float:
        first = self._first
        by_stage = first.by_stage.copy() if first else np.zeros(len(self.problem.stages))
        for part in self._apart:
            by_stage[part.stages.start] = max(by_stage[part.stages.start], part.bound)
        return max(self._whole.bound, self._fixed_bound, first.bound if first else 0, float(by_stage.sum()))

    @property
    def is_done(self) -> bool:
        return self._whole.is_done or self.incumbent.is_within(self._gap)

    def admits_best(self, clock: Clock) -> bool:
        if not (plan := self.incumbent.best):
            return True
        parts = [self._whole] if self._whole.bound >= self.bound else self._apart
        return (
            (not self._fixed_flows or self._fixed_flows.admits(plan))
            and (not self._first or self._first.admits(plan, clock))
            and all(part.admits(plan, clock) for part in parts)
        )

    def work(self) -> None:
        """Until the gap is closed or the time is over. Several threads may call this at once."""
        for task in self._first_to_do:
            task()
        while not self.is_done and not self.clock.is_over():
            if self._is_first_bounds_turn() and self._step_first_bound():
                continue
            if not (part := self._next_part()):
                time.sleep(0.02)
                continue
            part.take_turn()
            part.is_taken = False

    def _begin_first_bound(self) -> None:
        if not (relaxed := RelaxedNetwork(self.problem)).is_passive:
            return
        if has_fixed_flows(relaxed):
            self._fixed_flows = FixedFlows(relaxed, self.unit, self.clock)
            for plan in self._fixed_flows.rounds(self.problem, min(max(self._gap / 2, 1e-4), 5e-4), self._raise_fixed):
                self.incumbent.offer(plan)
                if self.is_done:
                    return
        self._first = FirstBound(relaxed, self.unit, self.clock)

    def _raise_fixed(self, bound: float) -> None:
        self._fixed_bound = max(self._fixed_bound, bound)
        self.incumbent.raise_bound(self.bound)

    def _is_first_bounds_turn(self) -> bool:
        """It has all the time while it gains, and then half."""
        others_s = sum(part.spent_s for part in (*self._apart, self._whole))
        return bool(
            self._first and (self._first.is_gaining(self.incumbent.objective) or self._first_spent_s < others_s)
        )

    def _step_first_bound(self) -> bool:
        first, started = self._first, time.perf_counter()
        if not first or not first.step(self.incumbent.best, cutoff_for(self.incumbent.objective, self._gap)):
            return False
        self._first_spent_s += time.perf_counter() - started
        self.incumbent.raise_bound(self.bound)
        if (schedule := first.schedule) is not None and schedule.tobytes() not in self._suggested:
            self._suggested.add(schedule.tobytes())
            if not self.problem.options.too_early(schedule).any():
                self._suggest(schedule)
        return True

    def _next_part(self) -> _StageProof | None:
        """The one with the most left to gain for the time that it has had."""
        with self._lock:
            unfinished = [part for part in self._apart if not part.is_done]
            left = np.array([min(part.ceiling, 2 * part.bound + 1) - part.bound for part in unfinished])
            claims = {
                part: gain / part.spent_s if part.spent_s else math.inf
                for part, gain in zip(unfinished, left, strict=True)
            }
            gap = self.incumbent.objective - sum(part.bound for part in self._apart)
            if all(part.spent_s for part in unfinished) and (left.sum() < gap / 4 or not unfinished):
                claims[self._whole] = min(gap, 1e30) / (self._whole.spent_s + 1)
            if part := max((part for part in claims if not part.is_taken), key=claims.__getitem__, default=None):
                part.is_taken = True
            return part
