"""Solves the linear model by branch and bound. HiGHS's own cannot be stopped during its first relaxation."""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from distcore.arrays import Array
from distcore.optimization.branching import BranchAndCut, Split
from distcore.optimization.clock import Clock
from distcore.optimization.gap import cutoff_for, gap_between
from distcore.optimization.solver import Model, Solution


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
