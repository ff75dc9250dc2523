"""Every line and substation fault in turn (N-1)."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.network.model import Network
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.runner.parallel_map import ParallelMap
from distcore.studies.base import Context
from distcore.studies.json_rows import records
from distcore.studies.options import Options
from distcore.studies.reliability.indices import Reliability, has_failure_data, reliability
from distcore.studies.restoration.isolation import isolate
from distcore.studies.restoration.pre_fault import PreFault, pre_fault_state
from distcore.studies.restoration.search import RestorationIncumbent
from distcore.studies.restoration.solve import search_and_prove, warm_up
from distcore.words import counted, listed

_FIRST_LOOK_S, _MOST_FAULT_S = 0.1, 4.0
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


class FaultTask(NamedTuple):
    is_line: bool
    position: int
    gap: float
    latest_start: float  # by the wall clock, which workers share; after it a fault is only isolated
    seconds: float = _FIRST_LOOK_S
    known: FaultSummary | None = None


def incumbent_of(pre_fault: PreFault, task: FaultTask) -> RestorationIncumbent:
    faulted = np.array([task.position])
    incumbent = RestorationIncumbent(isolate(pre_fault, *((faulted, _NONE) if task.is_line else (_NONE, faulted))))
    if task.known:
        closed = incumbent.event.network.closed.copy()
        closed[task.known.operated] ^= True
        incumbent.offer_state(closed)
        incumbent.bound, incumbent.fewest_operations = task.known.bound_kw, task.known.fewest_operations
    return incumbent


def _solve_fault(pre_fault: PreFault, task: FaultTask, stop: threading.Event | None = None) -> FaultSummary:
    warm_up()
    incumbent = incumbent_of(pre_fault, task)
    if has_time := time.time() < task.latest_start:
        search_and_prove(incumbent, task.gap, Clock(task.seconds, stop), by_model=task.seconds > 10 * _FIRST_LOOK_S)
    else:
        incumbent.offer_state(incumbent.event.network.closed)
        incumbent.fewest_operations = incumbent.best is not None and incumbent.is_within(0)
    return summary_of(incumbent, task.gap, has_time or bool(task.known and task.known.searched))


def summary_of(incumbent: RestorationIncumbent, gap: float, searched: bool) -> FaultSummary:
    event, network, pre_fault = incumbent.event, incumbent.event.network, incumbent.event.pre_fault
    # Without a plan, all that the protection cut off waits for the repair.
    closed = incumbent.best.flow.closed if incumbent.best else network.closed & ~event.to_reclose
    live, left_on = event.live(closed), event.live(network.closed)
    lost_supply = pre_fault.flow.live & event.lost_supply(closed)  # those shed or moved for others' sake too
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
    )


@dataclass(frozen=True, eq=False, repr=False)
class Contingency:
    """A stopped sweep holds the faults that were finished; `reliability` needs all of the lines'."""

    seconds: float
    fault_count: int
    _case: Case
    _pre_fault: PreFault
    _solved: tuple[FaultTask, ...]
    _typical_rates: bool

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        return "optimal" if self.proved_count == self.fault_count else "feasible"

    @property
    def planned_count(self) -> int:
        return len(self._solved)

    @property
    def proved_count(self) -> int:
        return sum(bool(task.known and task.known.proved) for task in self._solved)

    @property
    def faults(self) -> pd.DataFrame:
        """A row a closed line or transformer."""
        return self._table(True)

    @property
    def substation_faults(self) -> pd.DataFrame:
        return self._table(False)

    def _plans(self, is_line: bool) -> dict[str, FaultSummary]:
        network = self._pre_fault.flow.network
        ids = network.line_ids if is_line else network.bus_ids
        return {ids[task.position]: task.known for task in self._solved if task.is_line == is_line and task.known}

    def _table(self, is_line: bool) -> pd.DataFrame:
        plans = self._plans(is_line)
        columns = {
            "interrupted_kw": [
                self._pre_fault.demand_kw(np.r_[plan.switched, plan.waiting]) for plan in plans.values()
            ],
            "interrupted_by_switching_kw": [plan.by_switching_kw for plan in plans.values()],
            "left_dark_kw": [plan.left_dark_kw for plan in plans.values()],
            "unserved_kw": [plan.unserved_kw for plan in plans.values()],
            "weighted_unserved_kw": [plan.weighted_kw for plan in plans.values()],
            "operations": [len(plan.operated) for plan in plans.values()],
            "proved": [plan.proved for plan in plans.values()],
            "searched": [plan.searched for plan in plans.values()],
            "within_limits": [plan.within_limits for plan in plans.values()],
            "restored": [plan.restored for plan in plans.values()],
        }
        return pd.DataFrame(columns, pd.Index(list(plans), name="line" if is_line else "substation"))

    @property
    def restorable_share(self) -> float | None:
        """Of the line faults: those after which all who had supply have it again, within the limits."""
        plans = self._plans(True).values()
        return sum(plan.restored for plan in plans) / len(plans) if plans else None

    @property
    def ties(self) -> pd.DataFrame:
        """For each open line: how many plans close it, and its share of the load that they bring back."""
        network = self._pre_fault.flow.network
        uses, restored_kw = defaultdict[int, int](int), defaultdict[int, float](float)
        for task in self._solved:
            if task.known and len(closed := task.known.operated[~network.closed[task.known.operated]]):
                for line in closed.tolist():
                    uses[line] += 1
                    restored_kw[line] += task.known.regained_kw / len(closed)
        ties = np.flatnonzero(~self._pre_fault.flow.closed).tolist()
        columns = {"faults_served": [uses[line] for line in ties], "restored_kw": [restored_kw[line] for line in ties]}
        return pd.DataFrame(columns, network.line_ids[ties].rename("tie")).sort_values("restored_kw", ascending=False)

    @cached_property
    def reliability(self) -> Reliability | None:
        plans = self._plans(True)
        if len(plans) < self._pre_fault.flow.closed.sum() or not (self._typical_rates or has_failure_data(self._case)):
            return None
        faults = ((line, plan.switched, plan.waiting) for line, plan in plans.items())
        found = reliability(self._case, faults, self._typical_rates)
        return replace(found, assumed=(*self.caveats, *found.assumed))

    @property
    def unsearched_count(self) -> int:
        """The line faults that were only isolated, for lack of time."""
        return sum(not plan.searched for plan in self._plans(True).values())

    @property
    def caveats(self) -> tuple[str, ...]:
        """What must be said beside any figure that is summed over the faults."""
        unsafe = sum(plan.searched and not plan.within_limits for plan in self._plans(True).values())
        caveats = []
        if self.unsearched_count:
            caveats.append(
                f"Time ran out before {counted(self.unsearched_count, 'line fault')} could be searched. Such a fault "
                "counts as not restored, so the figures may be much worse than the network is. Raise the time limit."
            )
        if unsafe:
            caveats.append(
                f"After {counted(unsafe, 'line fault')}, no plan was found that keeps the limits. The figures count "
                "only those whom the protection cuts off, and not the load that would have to be shed."
            )
        if reliant := [line for line, plan in self._plans(True).items() if plan.relies_on_dg]:
            caveats.append(
                f"The plans for faults on {listed(reliant, 5)} rely on the generators that keep running. With those "
                "off, less is restored than the figures say."
            )
        return tuple(caveats)

    @property
    def ens_kwh(self) -> float | None:
        return self.reliability.ens_kwh if self.reliability else None

    def to_dict(self) -> dict[str, Any]:
        """What `distcore contingency --json` prints."""
        answer: dict[str, Any] = {"status": self.status, "seconds": self.seconds, "fault_count": self.fault_count}
        tables = {"faults": self.faults, "substation_faults": self.substation_faults, "ties": self.ties}
        answer |= {name: getattr(self, name) for name in ("restorable_share", "unsearched_count", "caveats")}
        if found := self.reliability:
            answer |= {name: getattr(found, name) for name in ("saifi", "saidi_h", "caidi_h", "ens_kwh", "assumed")}
            tables["buses"] = found.buses
        return answer | {name: records(table) for name, table in tables.items()}

    def __repr__(self) -> str:
        return f"<Contingency: {self.status}, {len(self._solved)} of {self.fault_count} faults>"


def summaries_behind(result: Contingency) -> tuple[Network, dict[str, FaultSummary], dict[str, FaultSummary]]:
    """For this study's own modules: the network before any fault, the line faults and the substation faults by id."""
    return result._pre_fault.flow.network, result._plans(is_line=True), result._plans(is_line=False)


def contingency(
    case: Case,
    *,
    strict: bool = False,
    locked: Iterable[str] = (),
    keep_supplied: bool = False,
    ride_through: bool = False,
    typical_rates: bool = False,
    time_limit_s: float = 50,
    gap: float = 0.001,
    workers: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[Contingency], None] | None = None,
) -> Contingency:
    """Restore every line, transformer and substation fault in turn (N-1), and work out the reliability indices.

    Each fault first gets a short search. Those that are not proved by then share the time that is left.

    Args:
        case: The network, as switched before any fault.
        strict: Enforce every limit as given. Otherwise one that was broken before the fault may stay as bad.
        locked: Ids of lines and transformers to treat as having no switch.
        keep_supplied: Interrupt nobody whom the fault left supplied.
        ride_through: Generators stay on when they lose supply.
        typical_rates: Assume typical failure rates for lines that have none.
        time_limit_s: For the whole study.
        gap: The proof ends when the answer is within this share of the bound.
        workers: The number of local processes. By default one a core, and at most 8.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        stop: Ends the study when it is set, with the faults that are finished.
        on_progress: Receives the result so far.

    Returns:
        The outcome of each fault, the ties that they use and, with failure rates, the indices.

    Raises:
        InputError: An option is out of range, an id is unknown, or the scheduler does not answer.
        NoAnswerError: Today's network has no power flow, or the workers were lost.
    """
    check_effort(time_limit_s, gap)
    pre_fault = pre_fault_state(case, strict, locked, keep_supplied, ride_through=ride_through)
    warm_up()
    with ParallelMap(pre_fault, workers, scheduler) as sweep:
        sweep.prepare_workers(warm_up, Clock(math.inf, stop).stopped)  # compiling does not count against the time limit
        clock = Clock(time_limit_s, stop)
        tasks = _tasks(pre_fault.flow.network, gap, time_limit_s)

        def so_far() -> Contingency:
            finished = tuple(task for task in tasks if task.known)
            return Contingency(clock.elapsed_s, len(tasks), case, pre_fault, finished, typical_rates)

        def run(numbers: Sequence[int], seconds: float, should_stop: Callable[[], bool]) -> None:
            timed = [tasks[number]._replace(seconds=seconds) for number in numbers]
            plans = sweep.run(_solve_fault, timed, should_stop, partial(_solve_fault, stop=stop))
            for done, (place, plan) in enumerate(plans, 1):
                tasks[numbers[place]] = tasks[numbers[place]]._replace(known=plan)
                if on_progress and (len(numbers) - done) % (1 + len(numbers) // 200) == 0:
                    on_progress(so_far())

        if on_progress:
            on_progress(so_far())
        run(range(len(tasks)), min(_FIRST_LOOK_S, time_limit_s * sweep.workers / len(tasks)), clock.stopped)
        if hard := [number for number, task in enumerate(tasks) if task.known and not task.known.proved]:
            share_s = 0.9 * (clock.remaining_s - 2) / -(-len(hard) // sweep.workers)
            if share_s > 2 * _FIRST_LOOK_S:
                run(hard, min(share_s, _MOST_FAULT_S), clock.is_over)
        return so_far()


def _tasks(network: Network, gap: float, time_limit_s: float) -> list[FaultTask]:
    isolating_s = 2e-7 * len(network.load) * network.closed.sum()  # about what it takes just to isolate them all
    latest = time.time() + max(time_limit_s - isolating_s, time_limit_s / 3)
    lines = [FaultTask(True, line, gap, latest) for line in np.flatnonzero(network.closed).tolist()]
    return lines + [FaultTask(False, bus, gap, latest) for bus in network.source_bus.tolist()]


def solve(case: Case, options: Options, context: Context) -> Contingency:
    def progress(so_far: Contingency) -> Progress:
        share = (so_far.planned_count + so_far.proved_count) / max(2 * so_far.fault_count, 1)
        is_planned = so_far.planned_count == so_far.fault_count
        return Progress(so_far.seconds, best=so_far, share_done=share, result=so_far if is_planned else None)

    options = options | ({"workers": 1} if context.is_preview else {})
    return contingency(case, **options, stop=context.stop, on_progress=context.reporter(progress))
