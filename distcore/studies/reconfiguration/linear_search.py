"""Solves the linear model by branch and bound. HiGHS's own cannot be stopped during its first relaxation."""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from distcore.arrays import Array
from distcore.optimization.branching import BranchAndCut, Split
from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.gap import cutoff_for, gap_between
from distcore.optimization.solver import Model, Relaxation, Solution
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.studies.reconfiguration.linearized import LinearEstimate, LinearModel


def linear_answer(
    problem: SwitchingProblem, searched: SwitchingPlan | None, gap: float, clock: Clock
) -> tuple[SwitchingPlan | None, LinearEstimate | None, list[str]]:
    """The model's answer and its own figures, if it gives one in time, with the notes for the user."""
    try:
        found = searched and solve_linearized(problem, searched, gap, clock)
    except OutOfTime:
        found = None
    if not searched or not found:
        note = "The linearized model gave no answer that holds in AC in time, so this one is the search's."
        return None, None, [note]
    plan, estimate = found
    reached = "with no known gap" if estimate.gap is None else f"to a gap of {100 * estimate.gap:.2g} %"
    notes = [f"The linearized model was solved {reached}. It is an approximation, so it proves nothing about AC."]
    if searched.objective < plan.losses_kw * (1 - max(gap, 1e-6)):
        notes.append(f"The search found a better switching, with {searched.objective:,.1f} kW. Use the exact method.")
    return plan, estimate, notes


def solve_linearized(
    problem: SwitchingProblem, searched: SwitchingPlan, gap: float, clock: Clock
) -> tuple[SwitchingPlan, LinearEstimate] | None:
    """The model's best answer that holds in AC."""
    linear = LinearModel(problem, searched, clock)
    columns, searched_values = linear.searched_binaries()
    fixed = Relaxation(linear.model, columns, clock.is_over).solve(searched_values)
    start = fixed.values if fixed and math.isfinite(fixed.objective) else None
    search = LinearSearch(start, fixed.objective if fixed else math.inf, gap)
    reached = search.run(linear.model, columns, linear.splits(), clock)
    for values, model_gap in ((search.best, reached), (start, None)):
        if values is not None:
            closed, output = linear.state_of(values)
            plan = problem.check_ac(closed, output)
            if plan and not plan.feasible:  # the model's error took a generator's output just over a limit
                plan = problem.check_ac(closed, best_output(problem, closed, output, clock.stopped))
            if plan and plan.feasible:
                return plan, linear.estimate(values, model_gap)
    return None


class LinearSearch:
    """Holds the best solution so far. The model is complete, so there are no cuts to add."""

    def __init__(self, start: Array | None, objective: float, gap: float) -> None:
        self.best, self._objective, self._gap = start, objective, gap
        self._lock = threading.Lock()

    def run(self, model: Model, binaries: Array, splits: list[Split], clock: Clock) -> float | None:
        """In two threads. Returns the gap that was reached, if there is a solution and a bound."""
        done = threading.Event()
        tree = BranchAndCut(model, binaries, splits, self, clock.part(math.inf, done).is_over)
        with ThreadPoolExecutor(1) as pool:
            second = pool.submit(tree.work)
            try:
                tree.work()
            finally:
                done.set()
        second.result()
        return gap_between(self._objective, tree.bound) if math.isfinite(self._objective - tree.bound) else None

    def cutoff(self) -> float:
        return cutoff_for(self._objective, self._gap)

    def separate(self, solution: Solution, is_integral: bool) -> int:
        return 0

    def evaluate(self, solution: Solution) -> float:
        with self._lock:
            if solution.objective < self._objective:
                self.best, self._objective = solution.values, solution.objective
        return solution.objective

    def report(self, bound: float) -> None:
        pass
