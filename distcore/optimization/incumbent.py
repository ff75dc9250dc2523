"""The best plan and the best lower bound found so far, shared by a study's search and its proof."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from distcore.optimization.gap import is_within_gap


class CheckedPlan(Protocol):
    """A plan that has been through the AC power flow."""

    @property
    def objective(self) -> float:
        """Infinite if it breaks a limit."""

    def beats(self, other: Any) -> bool:
        """`other` is a plan of the same kind, or None."""


Plan = TypeVar("Plan", bound=CheckedPlan)


class Incumbent(Generic[Plan]):
    """Several threads may use it at once. `on_change` is called after each better plan or bound."""

    def __init__(self, on_change: Callable[[], None] | None = None) -> None:
        self.best: Plan | None = None
        self.bound = -math.inf
        self.objective_elsewhere = math.inf  # of a plan for another part of the same problem
        self.on_change = on_change
        self._is_bound_discarded = False
        self._lock = threading.RLock()

    @property
    def objective(self) -> float:
        """The best that is known to keep all limits."""
        best = self.best
        return min(best.objective if best else math.inf, self.objective_elsewhere)

    @property
    def useful_bound(self) -> float | None:
        """For a report of progress: None until the bound says something."""
        return min(self.bound, self.objective) if 0 < self.bound < math.inf else None

    def is_within(self, gap: float) -> bool:
        return is_within_gap(self.objective, self.bound, gap)

    def offer(self, plan: Plan) -> bool:
        """Keep the plan if it is the best so far, and return whether it is."""
        with self._lock:
            if is_better := plan.beats(self.best):
                self._replace_best(plan)
                self._changed()
        return is_better

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            if bound > self.bound and not self._is_bound_discarded:
                self.bound = bound
                self._changed()

    def discard_bound(self) -> None:
        """For good: a thread that is still working cannot raise it again."""
        with self._lock:
            self.bound, self._is_bound_discarded = -math.inf, True

    def _replace_best(self, plan: Plan) -> None:
        self.best = plan

    def _changed(self) -> None:
        if self.on_change:
            self.on_change()
