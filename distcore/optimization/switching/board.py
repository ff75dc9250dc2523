"""What the search and the proof, each in its own thread, know so far."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

from distcore.arrays import Array
from distcore.optimization.switching.problem import Plan, Problem
from distcore.optimization.switching.transfer_buses import darken_dead_ends

_KEPT_STATES = 400


class Board:
    def __init__(self, problem: Problem, on_change: Callable[[Board], None] = lambda board: None) -> None:
        self._problem = problem
        self.best: Plan | None = None
        self.best_as_offered: Plan | None = None  # before its dead ends were left dark
        self.bound_kw = -math.inf
        self.rival_kw = math.inf  # the least losses known with other banks of transformers
        self._states: dict[bytes, tuple[float, Array, Array]] = {}
        self._lock = threading.Lock()
        self._on_change = on_change

    @property
    def best_kw(self) -> float:
        """The losses of the best plan within the limits."""
        best = self.best
        return min(best.losses_kw if best and best.feasible else math.inf, self.rival_kw)

    def offer(self, closed: Array, output: Array) -> Plan | None:
        """Judge a state in AC and keep it if it is the best. Returns its plan."""
        plan = self._problem.judge(closed, output)
        final = plan and darken_dead_ends(self._problem, plan)
        if final and self._problem.within_budget(final.operations):
            with self._lock:
                if is_better := final.beats(self.best):
                    self.best, self.best_as_offered = final, plan
            if final.feasible:
                self.note(final.losses_kw, final.closed, output)
            if is_better:
                self._on_change(self)
        return plan

    def raise_bound(self, bound_kw: float) -> None:
        if bound_kw > self.bound_kw:
            self.bound_kw = bound_kw
            self._on_change(self)

    def note(self, merit_kw: float, closed: Array, output: Array) -> None:
        """Keep a good state: a place for tangents, and perhaps an alternative to list."""
        with self._lock:
            if merit_kw < self._states.get(closed.tobytes(), (math.inf,))[0]:
                self._states[closed.tobytes()] = (merit_kw, closed, output)
            if len(self._states) > 2 * _KEPT_STATES:
                self._states = dict(sorted(self._states.items(), key=lambda item: item[1][0])[:_KEPT_STATES])

    def good_states(self) -> list[tuple[Array, Array]]:
        """Switch states with their generator output, the best first."""
        with self._lock:
            return [state[1:] for state in sorted(self._states.values(), key=lambda state: state[0])]
