"""The incumbent of a search for a switching, which also remembers the good states that it has met."""

from __future__ import annotations

import math
from collections.abc import Callable

from distcore.arrays import Array
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.transfer_buses import disconnect_dead_ends

_KEPT_STATES = 400


class SwitchingIncumbent(Incumbent[SwitchingPlan]):
    """Until a plan keeps the limits, `best` is the one that comes nearest."""

    def __init__(self, problem: SwitchingProblem, on_change: Callable[[], None] | None = None) -> None:
        super().__init__(on_change)
        self._problem = problem
        self.best_as_offered: SwitchingPlan | None = None  # before its dead ends were disconnected
        self._states: dict[bytes, tuple[float, Array, Array]] = {}

    def offer_state(self, closed: Array, output: Array) -> SwitchingPlan | None:
        """Check a state in AC, and keep it if it is the best. Returns its plan."""
        plan = self._problem.check_ac(closed, output)
        final = plan and disconnect_dead_ends(self._problem, plan)
        if final and self._problem.within_budget(final.operations):
            with self._lock:
                if self.offer(final):
                    self.best_as_offered = plan
            if final.feasible:
                self.remember(final.losses_kw, final.closed, output)
        return plan

    def remember(self, objective_kw: float, closed: Array, output: Array) -> None:
        """A good state is a place for tangents, and perhaps an alternative to list."""
        with self._lock:
            if objective_kw < self._states.get(closed.tobytes(), (math.inf,))[0]:
                self._states[closed.tobytes()] = (objective_kw, closed, output)
            if len(self._states) > 2 * _KEPT_STATES:
                self._states = dict(sorted(self._states.items(), key=lambda item: item[1][0])[:_KEPT_STATES])

    def good_states(self) -> list[tuple[Array, Array]]:
        """Switch states with their generator output, the best first."""
        with self._lock:
            return [state[1:] for state in sorted(self._states.values(), key=lambda state: state[0])]
