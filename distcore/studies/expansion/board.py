"""Where the search and the proof post the best plan and the best bound."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

from distcore.studies.expansion.plan import Plan


class Board:
    def __init__(self, on_change: Callable[[Board], None] = lambda board: None) -> None:
        self.best: Plan | None = None
        self.bound = -math.inf
        self._on_change, self._lock = on_change, threading.Lock()

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else math.inf

    def is_within(self, gap: float) -> bool:
        """Also true once it is proved that there is no plan."""
        return self.bound >= self.cost * (1 - gap) - 1e-9

    def offer(self, plan: Plan) -> None:
        if plan.feasible:
            with self._lock:
                if plan.cost < self.cost:
                    self.best = plan
                    self._on_change(self)

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            if bound > self.bound:
                self.bound = bound
                self._on_change(self)
