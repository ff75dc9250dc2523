"""Drives the compiled search: greedily for a good plan, and then by iterative deepening for a proof."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE, SAME_KW
from distcore.kernels.restoration import branching
from distcore.kernels.restoration.pruning import PruningBound
from distcore.network.tree import lines_on_loops
from distcore.optimization.clock import Clock
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.switching.kernel_inputs import make_grid, make_scratch
from distcore.studies.restoration.event import Event, RestorationPlan
from distcore.studies.restoration.kernel_inputs import (
    idle_pruning_bound,
    make_pruning_bound,
    make_rules,
    make_state_check,
    most_loops,
    with_most_support,
)

_DEEPEST = 64
_BUS_VISITS_A_CALL = 200_000
_BRIEF_BUS_VISITS, _BRIEF_LEAST_VISITS = 80_000, 100
_MOST_TIE_VISITS = 20_000
_FREE_VERDICTS = 20  # that a shallow search may ask for after its time is over


class RestorationIncumbent(Incumbent[RestorationPlan]):
    """Its objective is the weighted unserved load. The number of operations is a second one, which breaks ties."""

    def __init__(self, event: Event) -> None:
        super().__init__()
        self.event, self.bound = event, event.unreachable_kw
        self.fewest_operations = False  # it is proved that no plan that serves as much has fewer

    def offer_state(self, closed: Array) -> RestorationPlan | None:
        """Check a state in AC, and keep it if it is the best."""
        if outcome := self.event.check_ac(closed):
            self.offer(outcome)
        return outcome

    def _replace_best(self, plan: RestorationPlan) -> None:
        self.fewest_operations &= self.best is not None and plan.operations <= self.best.operations
        self.best = plan

    def is_proved(self, gap: float) -> bool:
        return bool(self.fewest_operations) and self.is_within(gap)


def is_monotone(event: Event) -> bool:
    """Whether adding load to a feeder can only lower its voltages and raise its currents."""
    network, limits, draw = event.network, event.limits, event.network.zip_load
    if network.controls or (event.may_loop.any() and not _loops_are_circuits(event)):
        return False
    # With the generators on and off, and what cold load adds.
    powers = draw.power, draw.power + network.generation, event.pre_fault.cold_surplus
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


class RestorationSearch:
    def __init__(self, incumbent: RestorationIncumbent, by_verdict: bool = False) -> None:
        self.incumbent, self._event = incumbent, incumbent.event
        self.rules = make_rules(self._event, by_verdict or bool(self._event.network.controls))
        problem = with_most_support(self._event.as_switching)
        self.grid = make_grid(problem, problem.start_output)
        buses, lines = len(problem.reachable), len(problem.switchable)
        self._closed, self.scratch = problem.network.closed.copy(), make_scratch(self.grid, most_loops(self._event))
        self.state_check = make_state_check(buses, lines, len(problem.network.source_bus))
        self._verdicts: dict[bytes, int] = {}  # by switch state
        self._visits_left = math.inf
        self._paused: tuple[int, bool] | None = None  # the depth and kind of a search from the isolated state
        frames = lines + _DEEPEST + 4
        self._stack = branching.SearchStack(
            choices=np.empty((_DEEPEST + 4) * (lines + 1), np.int64),
            first=np.zeros(frames, np.int64),
            tried=np.zeros(frames, np.int64),
            mends_feeder=np.zeros(frames, bool),
            settled=np.zeros(lines, bool),
            weight_kw=self._event.pre_fault.weight_kw,
            counts=np.zeros(branching.VERDICT + 1, np.int64),
            best_kw=np.zeros(1),
            best_closed=np.zeros(lines, bool),
            marks=np.zeros(buses, np.int64),
            queue=np.zeros(buses, np.int64),
            path=np.zeros(buses, np.int64),
            areas_kw=np.zeros(buses + 1),
            below_kw=np.zeros(buses),
        )

    @cached_property
    def bound(self) -> PruningBound:
        return make_pruning_bound(self._event)

    @contextlib.contextmanager
    def briefly(self) -> Iterator[None]:
        """Limits the states visited beyond single operations, so that the outcome is the same on every machine."""
        self._visits_left = max(_BRIEF_BUS_VISITS // len(self._stack.marks), _BRIEF_LEAST_VISITS)
        yield
        self._visits_left = math.inf

    @property
    def has_visits_left(self) -> bool:
        return self._visits_left > 0

    def _bound_for(self, depth: int, monotone: bool) -> PruningBound:
        if depth == 1 and not self.rules.has_controls:  # trying each operation is quicker than making the bound
            return idle_pruning_bound(len(self._stack.marks))
        return self.bound._replace(backward=0 * self.bound.backward) if monotone else self.bound

    def _explore(
        self, start: Array | None, depth: int, monotone: bool, clock: Clock, ties_among: Array | None = None
    ) -> bool:
        """Search all sets of up to `depth` operations, from this state or the isolated one. False if time ran out.

        With `ties_among`, it operates only those lines, and also offers each plan that is as good as the best.
        """
        stack, incumbent = self._stack, self.incumbent
        if depth > 1 and not self.has_visits_left:
            return False
        task = (depth, monotone) if start is None and ties_among is None else None
        if is_new := not task or task != self._paused:
            self._restart(start, depth, monotone, ties_among)
        if is_new or self._is_best_confirmed():  # else it must not forget the plan that it has pruned with
            stack.best_kw[0], best = incumbent.objective, incumbent.best
            stack.counts[branching.BEST_OPERATIONS] = best.operations if best else len(stack.settled) + 1
        bound = self._bound_for(depth, monotone)
        # The clock is read between calls. A shallow search gets longer calls, so that it always finishes.
        visits = max(_BUS_VISITS_A_CALL // len(stack.marks) // (1 if depth <= 2 else 8), 50)
        visits = int(min(visits, self._visits_left)) if depth > 1 else visits
        free_verdicts = _FREE_VERDICTS * (depth <= 2)
        for call in itertools.count():
            if ties_among is not None:  # the kernel keeps only a plan that beats its best, so it pauses at each state
                stack.counts[branching.BEST_OPERATIONS], visits = depth + 1, 1
            state = self._closed, self.scratch, self.state_check
            finished = branching.advance(self.grid, self.rules, *state, bound, stack, visits)
            if depth > 1 and not finished:
                self._visits_left -= 1 if stack.counts[branching.VERDICT] == branching.ASKED else visits
            if stack.counts[branching.IMPROVED] and not self.rules.has_controls:  # else `_verdict` has offered it
                stack.counts[branching.IMPROVED] = 0
                incumbent.offer_state(stack.best_closed)
            if stack.counts[branching.VERDICT] == branching.ASKED:
                stack.counts[branching.VERDICT], free_verdicts = self._verdict(), free_verdicts - 1
                if free_verdicts >= 0:
                    continue
            if finished or clock.is_over() or (depth > 1 and not self.has_visits_left):
                break
            if ties_among is not None and self._has_enough_ties(call):
                break
        self._paused = None if finished else task
        return finished

    def _is_best_confirmed(self) -> bool:
        """The kernel prunes with its best plan, so its proof needs one as good that the full AC check let through."""
        best, best_kw = self.incumbent.best, self._stack.best_kw[0]
        has_no_more = not best or best.operations <= self._stack.counts[branching.BEST_OPERATIONS]
        return bool(self.incumbent.objective <= best_kw + (SAME_KW if has_no_more else -SAME_KW))

    def _restart(self, start: Array | None, depth: int, monotone: bool, lines: Array | None) -> None:
        stack = self._stack
        self._closed[:] = self._event.network.closed if start is None else start
        stack.settled[:], stack.counts[:] = ~self.grid.switchable, 0
        stack.settled[:] |= False if lines is None else ~lines
        stack.choices[0], stack.first[:2], stack.tried[0] = -1, (0, 1), 0
        stack.counts[[branching.MOST_MADE, branching.MONOTONE]] = depth, monotone
        stack.counts[branching.VERDICT] = branching.NOT_ASKED
        stack.counts[branching.MADE_BEFORE] = self._event.effort(self._closed)[0]

    def _has_enough_ties(self, calls: int) -> bool:
        best = self.incumbent.best
        return calls >= _MOST_TIE_VISITS or not best or not best.second_choices

    def break_ties(self, clock: Clock) -> None:
        """Among the plans that serve as much with as few operations, look for one with fewer second choices."""
        for lines in (~self._event.second_choice, self._event.switchable):
            if (best := self.incumbent.best) and best.second_choices and best.operations <= _DEEPEST:
                self._explore(None, best.operations, is_monotone(self._event), clock, lines)

    def _verdict(self) -> int:
        """On the present state, with the controls acting. A substation's bus stands for any feeder."""
        if (key := np.packbits(self._closed).tobytes()) not in self._verdicts:
            plan, worst_bus = self._event.judge(self._closed)
            anywhere = self._event.network.source_bus.max(initial=0)
            self._verdicts[key] = branching.HOLDS if plan else anywhere if worst_bus is None else worst_bus
            if plan:
                self.incumbent.offer(plan)
        return self._verdicts[key]

    def improve(self, deepest: int, clock: Clock) -> None:
        """Add a few operations at a time, while that feeds more. Up to two are tried even after the time limit."""
        incumbent, depth = self.incumbent, 1
        while depth <= deepest and not incumbent.is_within(0) and (depth <= 2 or not clock.is_over()):
            before = incumbent.best
            self._explore(before.flow.closed if before else None, depth, True, clock)
            depth = depth + 1 if incumbent.best is before else 1

    def mend(self, closed: Array, clock: Clock) -> None:
        """Look for one more operation that brings this state within the limits."""
        self._explore(closed, 1, True, clock)

    def undo_needless(self) -> None:
        """Take back each closing that the best plan can do without, alone or together with an opening."""
        incumbent, today, ends = self.incumbent, self._event.network.closed, self.grid.graph.ends
        for tie in np.flatnonzero(incumbent.best.flow.closed & ~today) if incumbent.best else ():
            assert incumbent.best
            closed = incumbent.best.flow.closed.copy()
            closed[tie] = False
            live = self._event.live(closed)
            rejoins = (live[ends] & (incumbent.best.flow.live & ~live)[ends[::-1]]).any(axis=0)
            incumbent.offer_state(closed)
            for line in np.flatnonzero(rejoins & today & ~closed & self.grid.switchable):
                incumbent.offer_state(closed | (np.arange(len(closed)) == line))

    def deepen(self, monotone: bool, clock: Clock, gap: float = 0, deepest: int = _DEEPEST) -> None:
        """Search all sets of 1, 2, 3 and more operations. If time ran out, the next call goes on from there.

        With `monotone` the search is faster. If the network is not monotone, it then finds plans but proves nothing.
        """
        incumbent = self.incumbent
        first = self._paused[0] if self._paused and self._paused[1] == monotone else 1
        for depth in range(first, deepest + 1):
            before = incumbent.best
            if not self._explore(None, depth, monotone, clock):
                return
            best, agreed = incumbent.best, self._is_best_confirmed()
            complete = not self._stack.counts[branching.CUT_SHORT]
            fewest = best is not None and best.operations <= depth + 1
            if agreed and (not monotone or is_monotone(self._event)):
                incumbent.fewest_operations |= complete or fewest
                incumbent.bound = incumbent.objective if complete else incumbent.bound
            if complete or (fewest and incumbent.is_within(gap)) or (not agreed and self._event.pre_fault.parallel):
                return
            if best is not before and deepest == _DEEPEST:
                self.improve(4, clock.part(clock.remaining_s / 10))

    def shed_all(self) -> None:
        """A start where even the isolated state breaks a limit: open each feeder at its first switches."""
        self.incumbent.offer_state(self._event.network.closed & ~self._event.switchable)
