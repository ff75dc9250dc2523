"""The passes over all faults, from a search of a few operations to a long one for those that are still unproved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from distcore.optimization.clock import Clock
from distcore.runner.parallel_map import ParallelMap
from distcore.studies.reliability.fault import SHORT_SEARCH_S, FaultTask, solve_in_turn
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.solve import Reach

_FIRST_PLAN_BUS_S, _LEAST_PLAN_S = 20.0, 0.03
_MOST_FAULT_S = 3.0
_MOST_BORROWED = 6
_LONGEST_RUN = 16
_BY_PHASE_COST = 50  # of isolating a fault, in that of a balanced case


class Sweep:
    def __init__(self, pre_fault: PreFault, gap: float, workers: ParallelMap[PreFault], clock: Clock) -> None:
        network, self._pre_fault, self._workers, self._clock = pre_fault.network, pre_fault, workers, clock
        self.tasks = [FaultTask(True, line, gap) for line in np.flatnonzero(network.closed).tolist()]
        self.tasks += [FaultTask(False, bus, gap) for bus in network.source_bus.tolist()]
        self.is_rough = True  # some plans may still be far from the best
        self.on_change: Callable[[], None] = lambda: None
        isolating_s = 2e-7 * len(network.load) * network.closed.sum()  # about what it takes just to isolate them all
        isolating_s *= _BY_PHASE_COST if network.by_phase else 1
        self._searching = clock.part(max(clock.remaining_s - isolating_s, clock.remaining_s / 3))

    def plan_all(self) -> None:
        """Give every fault a good plan, and prove the easy ones."""
        clock, is_by_phase = self._clock, bool(self._pre_fault.network.by_phase)
        seconds = min(SHORT_SEARCH_S, clock.remaining_s * self._workers.workers / len(self.tasks))
        # By phase, even isolating every fault may take far too long. Then the rest are not studied.
        ends = clock.is_over if is_by_phase else clock.stopped
        self._run([[number] for number in range(len(self.tasks))], ends, seconds=seconds, reach=Reach.FEW_OPERATIONS)
        if not is_by_phase:  # which has only one search
            # On a large network the annealing, which always runs to its end, finds all that a short search can.
            seconds = float(np.clip(_FIRST_PLAN_BUS_S / len(self._pre_fault.weight_kw), _LEAST_PLAN_S, SHORT_SEARCH_S))
            self._run(self._runs(_LONGEST_RUN), clock.is_over, seconds=seconds, expected_kw=0.0)
        self.is_rough = False
        self.on_change()

    def prove_the_rest(self, share_of_time: float) -> None:
        clock = self._clock
        if not self._pre_fault.network.by_phase:
            widest_first = sorted(self._unsettled(), key=self._gap_kw, reverse=True)
            self._run([[number] for number in widest_first], clock.is_over)
        hard = self._unsettled()
        share_s = share_of_time * (clock.remaining_s - 2) / max(-(-len(hard) // self._workers.workers), 1)
        if share_s <= 2 * SHORT_SEARCH_S:
            return
        longest = max(len(hard) // (2 * self._workers.workers), 1)  # so that the workers end at about the same time
        self._run(self._runs(longest), clock.is_over, seconds=min(share_s, _MOST_FAULT_S))
        if len(hard := self._unsettled()) > 1:
            self._lend_plans(hard)
            self._run([[number] for number in hard], clock.is_over)

    def _run(self, runs: Sequence[Sequence[int]], should_stop: Callable[[], bool], **how: Any) -> None:
        """Each run of faults is solved in turn by one worker."""
        how = {"reach": Reach.MANY_OPERATIONS, "seconds": SHORT_SEARCH_S, **how}
        items = [[self.tasks[number]._replace(**how) for number in run] for run in runs]
        for done, (place, plans) in enumerate(self._workers.run(solve_in_turn, items, should_stop, self._searching), 1):
            for number, plan in zip(runs[place], plans, strict=True):
                self.tasks[number] = self.tasks[number]._replace(known=plan, borrowed=())
            if (len(runs) - done) % (1 + len(runs) // 200) == 0:
                self.on_change()

    def _unsettled(self) -> list[int]:
        return [number for number, task in enumerate(self.tasks) if task.known and not task.known.is_settled]

    def _gap_kw(self, number: int) -> float:
        plan = self.tasks[number].known
        return plan.weighted_kw - plan.bound_kw if plan else 0.0

    def _runs(self, longest: int) -> list[list[int]]:
        """The unsettled faults, in runs away from the substations. A run ends where it would have to fork."""
        forest, unsettled = self._pre_fault.flow.forest, self._unsettled()
        on_line = {self.tasks[number].position: number for number in unsettled if self.tasks[number].is_line}
        parent, via = forest.parent.tolist(), forest.via.tolist()
        above: dict[int, int | None] = {-1: None}  # by bus: the nearest of these faults on the way to it
        below: dict[int | None, list[int]] = {}
        for bus in forest.order.tolist():
            above[bus] = on_line.get(via[bus], above[parent[bus]])
            if via[bus] in on_line:
                below.setdefault(above[parent[bus]], []).append(on_line[via[bus]])
        runs, starts = [], below.get(None, [])
        for start in starts:
            runs.append(run := [start])
            while len(following := below.get(run[-1], [])) == 1 and len(run) < longest:
                run += following
            starts += following
        return runs + [[number] for number in sorted(set(unsettled).difference(*runs))]

    def _lend_plans(self, numbers: Sequence[int]) -> None:
        """Each gets the plans of the faults that leave most nearly as much unserved."""
        plans = [plan for number in numbers if (plan := self.tasks[number].known)]
        unserved_kw = np.array([plan.weighted_kw for plan in plans])
        for number, own_kw in zip(numbers, unserved_kw, strict=True):
            nearest = np.argsort(np.abs(unserved_kw - own_kw))[: _MOST_BORROWED + 1]
            self.tasks[number] = self.tasks[number]._replace(borrowed=tuple(plans[other].operated for other in nearest))
