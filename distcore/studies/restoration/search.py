"""Drives the compiled search: a few operations at a time for a good plan, then ever deeper for a proof."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE, SAME_KW
from distcore.kernels.restoration import branching
from distcore.network.tree import lines_on_loops
from distcore.optimization.clock import Clock
from distcore.optimization.switching.kernel_inputs import make_grid, make_scratch
from distcore.studies.restoration.event import Event, Outcome
from distcore.studies.restoration.kernel_inputs import make_pruning_bound, make_rules, make_state_check

_DEEPEST = 64
_BUS_VISITS_A_CALL = 200_000


class Standing:
    """The best plan so far, and what is proved about it."""

    def __init__(self, event: Event, on_change: Callable[[Standing], None] = lambda standing: None) -> None:
        self.event, self._on_change = event, on_change
        self.best: Outcome | None = None
        self.bound_kw = event.unreachable_kw  # weighted
        self.fewest_operations = False  # no plan that serves as much has fewer

    def offer(self, closed: Array) -> Outcome | None:
        outcome = self.event.judge(closed)
        if outcome and outcome.beats(self.best):
            # It still holds that nothing with fewer operations serves as much, only if this plan has no more.
            self.fewest_operations &= self.best is not None and outcome.operations <= self.best.operations
            self.best = outcome
            self._on_change(self)
        return outcome

    @property
    def best_kw(self) -> float:
        return self.best.weighted_kw if self.best else math.inf

    def serves_the_most(self, gap: float) -> bool:
        return bool(self.bound_kw >= self.best_kw * (1 - gap) - SAME_KW)

    def is_proved(self, gap: float) -> bool:
        return bool(self.fewest_operations) and self.serves_the_most(gap)


def is_monotone(event: Event) -> bool:
    """Whether adding load to a feeder can only lower its voltages and raise its currents."""
    network, limits, draw = event.network, event.limits, event.network.draw
    if event.may_loop.any() and not _loops_are_circuits(event):
        return False
    powers = draw.power, draw.power + network.generation  # with the generators on and off
    consumes = all((part.real >= 0).all() and (part.imag >= 0).all() for part in (*powers, *draw[1:]))
    passive = (network.impedance.imag >= 0).all() and not network.half_shunt.any() and network.most_gain == 1
    # A load that falls with the voltage can relieve its own line.
    steady = not (draw.current.any() or draw.impedance.any()) or np.isinf(np.r_[limits.rating, limits.capacity]).all()
    below_ceiling = np.abs(network.source_voltage).max(initial=0) <= limits.highest.min() + LIMIT_TOLERANCE / 2
    return bool(consumes and passive and steady and below_ceiling)


def _loops_are_circuits(event: Event) -> bool:
    """Lines in parallel share their load in fixed parts, which the lines of any other loop do not."""
    network, lines = event.network, np.flatnonzero(event.may_loop)
    one_of_each = np.zeros(len(network.closed), bool)
    one_of_each[lines[np.unique(np.sort(network.graph.ends[:, lines], axis=0), axis=1, return_index=True)[1]]] = True
    has_others = lines_on_loops(network.graph, one_of_each, network.source_bus).any()
    return not has_others and not network.is_transformer[lines].any()


class Search:
    def __init__(self, standing: Standing) -> None:
        self._standing, self._event = standing, standing.event
        problem = self._event.as_switching
        self._grid, self._rules = make_grid(problem, problem.start_output), make_rules(self._event)
        buses, lines = len(problem.reachable), len(problem.switchable)
        self._closed, self._scratch = problem.network.closed.copy(), make_scratch(self._grid)
        self._state_check = make_state_check(buses, lines, len(problem.network.source_bus))
        self._bound = make_pruning_bound(problem, self._event.may_loop)
        frames = lines + _DEEPEST + 4
        self._stack = branching.SearchStack(
            choices=np.empty((_DEEPEST + 4) * (lines + 1), np.int64),
            first=np.zeros(frames, np.int64),
            tried=np.zeros(frames, np.int64),
            mends_feeder=np.zeros(frames, bool),
            settled=np.zeros(lines, bool),
            weight_kw=self._event.healthy.weight_kw,
            counts=np.zeros(8, np.int64),
            best_kw=np.zeros(1),
            best_closed=np.zeros(lines, bool),
            marks=np.zeros(buses, np.int64),
            queue=np.zeros(buses, np.int64),
            areas_kw=np.zeros(buses + 1),
        )

    def _explore(self, start: Outcome | None, depth: int, monotone: bool, clock: Clock) -> bool:
        """Try all that `depth` operations can do, from a plan or from the isolated state. True if it was all."""
        stack, standing = self._stack, self._standing
        self._closed[:] = start.flow.closed if start else self._event.network.closed
        stack.settled[:], stack.counts[:] = ~self._grid.switchable, 0
        stack.choices[0], stack.first[:2], stack.tried[0] = -1, (0, 1), 0
        stack.counts[[branching.MOST_MADE, branching.MONOTONE]] = depth, monotone
        stack.counts[branching.MADE_BEFORE] = start.operations if start else 0
        stack.counts[branching.BEST_OPERATIONS] = standing.best.operations if standing.best else len(stack.settled) + 1
        stack.best_kw[0] = standing.best_kw
        bound = self._bound._replace(backward=0 * self._bound.backward) if monotone else self._bound
        # The clock is read between calls. Those of a shallow search are longer, so that it ends however late it is.
        visits = max(_BUS_VISITS_A_CALL // len(stack.marks) // (1 if depth <= 2 else 8), 50)
        while True:
            state = self._closed, self._scratch, self._state_check
            finished = branching.advance(self._grid, self._rules, *state, bound, stack, visits)
            if stack.counts[branching.IMPROVED]:
                stack.counts[branching.IMPROVED] = 0
                standing.offer(stack.best_closed)
            if finished or clock.is_over():
                return finished

    def improve(self, deepest: int, clock: Clock) -> None:
        """Add a few operations at a time, for as long as that feeds more. Closing a tie is tried however late it is."""
        standing, depth = self._standing, 1
        while depth <= deepest and not standing.serves_the_most(0) and (depth <= 2 or not clock.is_over()):
            before = standing.best
            self._explore(before, depth, True, clock)
            depth = depth + 1 if standing.best is before else 1

    def deepen(self, monotone: bool, clock: Clock) -> None:
        """Sets of 1, 2, 3 ... operations. Taking a network for monotone that is not finds plans, but proves nothing."""
        standing = self._standing
        for depth in range(1, _DEEPEST + 1):
            before = standing.best
            if not self._explore(None, depth, monotone, clock):
                return
            best = standing.best
            complete = not self._stack.counts[branching.CUT_SHORT]
            # The proof is the kernel's, so its best must be the one that the full AC check let through.
            agreed = standing.best_kw <= self._stack.best_kw[0] + SAME_KW
            fewest = best is not None and best.operations <= depth + 1
            if agreed and (not monotone or is_monotone(self._event)):
                standing.fewest_operations |= complete or fewest
                standing.bound_kw = standing.best_kw if complete else standing.bound_kw
            if complete or (fewest and standing.serves_the_most(0)):
                return
            if best is not before:
                self.improve(4, clock.part(clock.remaining_s / 10))

    def shed_all(self) -> None:
        """A start where even the isolated state breaks a limit: open each feeder at its first switches."""
        self._standing.offer(self._event.network.closed & ~self._event.switchable)
