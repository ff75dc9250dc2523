"""One fault of the sweep: the task that a worker gets, and the summary that it sends back."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import SAME_KW
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock
from distcore.studies.restoration.isolation import isolate
from distcore.studies.restoration.paths import choose_shedding
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.search import RestorationIncumbent, RestorationSearch
from distcore.studies.restoration.solve import Reach, search_and_prove
from distcore.studies.restoration.stages import adopt_if_better, crew_stage, ordered_stages, remote_stage

SHORT_SEARCH_S = 0.1
_ALIKE = 2 / 3  # the least ratio of the unserved demands of two faults that are taken to be alike
_NONE = np.zeros(0, int)


class FaultSummary(NamedTuple):
    """A fault's plan in a form that is small enough to send and keep. Arrays hold positions."""

    operated: Array
    switched: Array  # buses that lose supply, by the fault or by the switching, and get it back
    waiting: Array  # buses that lose supply until the repair
    regained_kw: float  # by the operations, beyond what isolation alone brings back
    left_dark_kw: float  # of the demand that had supply before
    unserved_kw: float
    weighted_kw: float
    bound_kw: float
    fewest_operations: bool
    proved: bool
    searched: bool
    within_limits: bool
    restored: bool  # all who had supply have it again, within the limits
    by_switching_kw: float  # the demand that the fault left supplied and the switching interrupts
    relies_on_dg: bool  # it breaks a further limit with every generator off
    restored_remotely_kw: float  # of the demand that the fault interrupts
    quick: Array  # those of `switched` that remote switches bring back
    twice: Array  # buses that are back after the remote stage, and that the crews' switching cuts off again
    remote_stage: FaultSummary | None  # if it brings anyone back before the crews

    @property
    def is_settled(self) -> bool:
        """More time would change nothing."""
        return self.proved and (not self.remote_stage or self.remote_stage.proved)


class FaultTask(NamedTuple):
    is_line: bool
    position: int
    gap: float
    seconds: float = SHORT_SEARCH_S
    known: FaultSummary | None = None
    borrowed: tuple[Array, ...] = ()  # the operated lines of other faults' plans, to try first
    reach: Reach = Reach.ALL
    # If given, only a plan is wanted. It is not searched for if a borrowed one leaves about this much unserved.
    expected_kw: float | None = None


def incumbent_of(pre_fault: PreFault, task: FaultTask) -> RestorationIncumbent:
    faulted = np.array([task.position])
    event = isolate(pre_fault, *((faulted, _NONE) if task.is_line else (_NONE, faulted)))
    return _resumed(RestorationIncumbent(event), task.known)


def _resumed(incumbent: RestorationIncumbent, known: FaultSummary | None) -> RestorationIncumbent:
    if known:
        closed = incumbent.event.network.closed.copy()
        closed[known.operated] ^= True
        incumbent.offer_state(closed)
        incumbent.bound, incumbent.fewest_operations = known.bound_kw, known.fewest_operations
    return incumbent


def _borrow(incumbent: RestorationIncumbent, task: FaultTask, clock: Clock) -> None:
    """Try each plan as it is, with one more operation, and with other load shed."""
    event, search = incumbent.event, None
    for operated in task.borrowed:
        if clock.is_over():
            break
        closed = event.network.closed.copy()
        closed[operated] ^= event.switchable[operated]
        holds = incumbent.offer_state(closed)
        if not incumbent.is_within(0) and not event.network.by_phase:
            search = search or RestorationSearch(incumbent)
            if not holds:
                search.mend(closed, clock)
            if holds or not _is_as_expected(incumbent, task):
                choose_shedding(search, closed, clock)


def _is_as_expected(incumbent: RestorationIncumbent, task: FaultTask) -> bool:
    """A plan that leaves far less unserved than expected shows that this fault is of another kind."""
    if task.expected_kw is None:
        return False
    return incumbent.is_within(task.gap) or _ALIKE * task.expected_kw <= incumbent.objective <= task.expected_kw


def solve_in_turn(pre_fault: PreFault, tasks: Sequence[FaultTask], clock: Clock) -> list[FaultSummary]:
    """Each also borrows the plan of the one before it, since faults along one feeder have nearly the same plans."""
    plans = [solve_fault(pre_fault, tasks[0], clock)]
    for task in tasks[1:]:
        expected_kw = None if task.expected_kw is None else plans[-1].weighted_kw + SAME_KW
        task = task._replace(borrowed=(plans[-1].operated,), expected_kw=expected_kw)
        plans.append(solve_fault(pre_fault, task, clock))
    return plans


def solve_fault(pre_fault: PreFault, task: FaultTask, clock: Clock) -> FaultSummary:
    """Once the sweep's `clock` has run out, a fault is only isolated."""
    warm_up()
    incumbent, has_time = incumbent_of(pre_fault, task), clock.remaining_s > 0
    if not incumbent.is_proved(task.gap):
        _borrow(incumbent, task, clock)
    own = clock.part(task.seconds)
    if not has_time:
        incumbent.offer_state(incumbent.event.network.closed)
        incumbent.fewest_operations |= bool(incumbent.best and not incumbent.best.operations and incumbent.is_within(0))
    elif not incumbent.is_proved(task.gap) and not _is_as_expected(incumbent, task):
        serves_all = threading.Event()
        if task.expected_kw is not None:
            incumbent.on_change = lambda: serves_all.set() if incumbent.is_within(task.gap) else None
        search_and_prove(incumbent, task.gap, own.part(math.inf, serves_all), True, task.reach)
    searched = has_time or bool(task.known and task.known.searched)
    if first := remote_stage(incumbent) if searched else None:
        _resumed(first, task.known and task.known.remote_stage)
        if not first.is_proved(task.gap):
            reach = task.reach if first.best else task.reach | Reach.FEW_OPERATIONS
            search_and_prove(first, task.gap, clock.part(max(own.remaining_s, task.seconds / 10)), True, reach)
        adopt_if_better(first, incumbent)
    return summary_of(incumbent, task.gap, searched, first if ordered_stages(first, incumbent) else None)


def summary_of(
    incumbent: RestorationIncumbent, gap: float, searched: bool, first: RestorationIncumbent | None = None
) -> FaultSummary:
    """`first` is the remote stage."""
    event, network, pre_fault = incumbent.event, incumbent.event.network, incumbent.event.pre_fault
    # Without a plan, all that the protection cut off waits for the repair.
    closed = incumbent.best.flow.closed if incumbent.best else network.closed & ~event.to_reclose
    live, left_on = event.live(closed), event.live(network.closed)
    lost_supply = pre_fault.flow.live & event.lost_supply(closed)  # those shed or moved for others' sake too
    quick, twice, early = lost_supply & live & pre_fault.remote_only, _NONE, None
    if first and (crews := crew_stage(first, incumbent)) and crews.best:
        early = summary_of(first, gap, True)
        lost_supply = pre_fault.flow.live & crews.event.lost_supply(crews.best.flow.closed)
        quick[early.switched] = live[early.switched]
        twice = early.switched[crews.event.cut_off_by_switching(crews.best.flow.closed)[early.switched]]
    waiting = lost_supply & ~live
    return FaultSummary(
        np.flatnonzero(closed != network.closed) if incumbent.best else _NONE,
        np.flatnonzero(lost_supply & live).astype(np.int32),
        np.flatnonzero(waiting).astype(np.int32),
        pre_fault.demand_kw(pre_fault.flow.live & live & ~left_on),
        pre_fault.demand_kw(pre_fault.flow.live & ~live),
        pre_fault.demand_kw(~live),
        float(pre_fault.weight_kw[~live].sum()),
        incumbent.bound,
        incumbent.fewest_operations,
        incumbent.is_proved(gap),
        searched or incumbent.is_proved(gap),
        incumbent.best is not None,
        incumbent.best is not None and not (waiting & pre_fault.has_customers).any(),
        pre_fault.demand_kw(lost_supply & ~event.interrupted),
        incumbent.best is not None and event.violations_without_dg(closed) != [],
        early.restored_remotely_kw if early else pre_fault.demand_kw(quick & event.interrupted),
        np.flatnonzero(quick).astype(np.int32),
        twice,
        early,
    )
