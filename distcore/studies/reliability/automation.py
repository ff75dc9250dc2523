"""Ranks the switches whose remote control would cut SAIDI most.

The final state after each fault stays as the sweep found it. Automation only changes who is back within minutes, which
is found by solving each fault's remote stage again.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.optimization.clock import Clock
from distcore.studies.reliability.fault import FaultSummary
from distcore.studies.reliability.indices import customer_counts, failure_data, switching_hours
from distcore.studies.restoration.isolation import isolate
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.search import RestorationIncumbent
from distcore.studies.restoration.solve import search_and_prove

_SEARCH_S = 0.5  # for one remote stage
_SAME_H = 1e-9
Lines = frozenset[int]


class Ranking(NamedTuple):
    """Each step is a switch, with the protection above it if that must be remote too."""

    steps: tuple[tuple[int, ...], ...] = ()
    saved_h: tuple[float, ...] = ()  # by step: the SAIDI that it saves, on top of the steps before it
    is_complete: bool = True  # False if time ran out


class _Fault(NamedTuple):
    rate: float
    switched: Array  # the buses that its final plan interrupts and brings back
    waiting: Array
    tripped: tuple[int, ...]


class _Section(NamedTuple):
    """Faults between the same remote switches, which share one remote stage."""

    faults: tuple[int, ...]
    slow_h: float  # the SAIDI that they add, beyond what they would if all switching were remote
    helpers: Array  # by line: automating it could change that stage


class Automation:
    def __init__(self, case: Case, pre_fault: PreFault, plans: Mapping[int, FaultSummary], typical_rates: bool) -> None:
        self._pre_fault, network = pre_fault, pre_fault.network
        customers = customer_counts(case, [])
        self._share = customers / max(customers.sum(), 1e-9)
        self._remote_h, self._crews_h = switching_hours(case)
        rates = failure_data(case, typical_rates, [])["failures_per_year"]
        self._faults: dict[int, _Fault] = {}
        for line, plan in plans.items():
            event = isolate(pre_fault, np.array([line]), np.zeros(0, int))
            closed = event.network.closed ^ np.isin(np.arange(len(network.closed)), plan.operated)
            is_back = event.lost_supply(closed) & event.live(closed) & pre_fault.flow.live & plan.within_limits
            tripped = tuple(np.flatnonzero(network.closed & ~event.closed_after_trip).tolist())
            self._faults[line] = _Fault(rates[network.line_ids[line]], np.flatnonzero(is_back), plan.waiting, tripped)
        self._all_sections = functools.cache(functools.partial(self._sections, self._faults))

    def rank(self, count: int, clock: Clock) -> Ranking:
        """Greedily: each step saves the most for each switch that it automates, given the steps before it."""
        steps: list[tuple[int, ...]] = []
        known: dict[tuple[tuple[int, ...], Lines], float] = {}
        is_complete = not clock.is_over()
        while len(steps) < count and is_complete:
            step, is_complete = self._best_step(frozenset().union(*steps), known, clock)
            if not step:
                break
            steps.append(step)
        return self.assess(steps, is_complete)

    def assess(self, steps: Sequence[tuple[int, ...]], is_complete: bool) -> Ranking:
        chosen = (frozenset().union(*steps[:count]) for count in range(len(steps) + 1 if steps else 0))
        slow_h = [sum(section.slow_h for section in self._all_sections(lines)) for lines in chosen]
        return Ranking(tuple(steps), tuple((-np.diff(slow_h)).tolist()), is_complete)

    def _best_step(
        self, chosen: Lines, known: dict[tuple[tuple[int, ...], Lines], float], clock: Clock
    ) -> tuple[tuple[int, ...] | None, bool]:
        """The best step, and whether there was time to rule out all others. The most promising are tried first."""
        sections = [section for section in self._all_sections(chosen) if section.slow_h > _SAME_H]
        helpers = np.array([section.helpers for section in sections]).reshape(-1, len(self._pre_fault.remote))
        slow_h = np.array([section.slow_h for section in sections])
        # No step saves more than all that is slow in the sections that it could help.
        most_h = {step: slow_h @ helpers[:, step].any(axis=1) / len(step) for step in self._steps(chosen)}
        best, best_h = None, 0.0
        for step in sorted(most_h, key=lambda step: -most_h[step]):
            helped = [section for section in sections if section.helpers[list(step)].any()]
            saved_h = most_h[step]
            for section in sorted(helped, key=lambda section: -section.slow_h):
                if saved_h <= best_h + _SAME_H:
                    break
                if clock.is_over():
                    return best, False
                key = section.faults, frozenset(step).union(line for line in chosen if self._is_near(line, section))
                if key not in known:
                    known[key] = sum(part.slow_h for part in self._sections(section.faults, chosen | set(step)))
                saved_h -= known[key] / len(step)
            if saved_h > best_h + _SAME_H:
                best, best_h = step, saved_h
        return best, True

    def _is_near(self, line: int, section: _Section) -> bool:
        """A remote stage that was solved with other far switches still holds."""
        fault, ends = self._faults[section.faults[0]], self._pre_fault.network.graph.ends[:, line].tolist()
        return section.helpers[line] or any(bus in fault.switched or bus in fault.waiting for bus in ends)

    def _steps(self, chosen: Lines) -> list[tuple[int, ...]]:
        """A switch alone, or with the protection above it: opening it helps little unless that can be closed again."""
        pre_fault = self._pre_fault
        is_manual = pre_fault.isolates_at.any(axis=0) & ~pre_fault.remote
        is_manual[list(chosen)] = False
        steps: list[tuple[int, ...]] = []
        for line in np.flatnonzero(is_manual & (pre_fault.network.closed | pre_fault.switchable)).tolist():
            tripped = self._faults[line].tripped if line in self._faults else ()
            above = [other for other in tripped if other != line and is_manual[other]]
            steps += [(line,), (line, *above)] if above else [(line,)]
        return steps

    def _sections(self, faults: Iterable[int], automated: Lines) -> list[_Section]:
        remote = self._pre_fault.remote.copy()
        remote[list(automated)] = True
        pre_fault = replace(self._pre_fault, remote=remote).by_remote_control
        ends, has_device = pre_fault.network.graph.ends, pre_fault.isolates_at.any(axis=0)
        zones, sections = defaultdict[tuple[int, ...], list[int]](list), []
        for line in faults:
            zones[self._faults[line].tripped] += [line] * bool(self._faults[line].rate)
        for lines in zones.values():
            while lines:
                event = isolate(pre_fault, np.array(lines[:1]), np.zeros(0, int))
                is_shared = event.dead[ends[0]] & event.dead[ends[1]] & ~has_device
                is_shared[lines[0]] = True
                members, lines = [n for n in lines if is_shared[n]], [n for n in lines if not is_shared[n]]
                sections.append(self._solved(RestorationIncumbent(event), tuple(members)))
        return sections

    def _solved(self, first: RestorationIncumbent, faults: tuple[int, ...]) -> _Section:
        event, pre_fault = first.event, first.event.pre_fault
        lost, live = event.interrupted, ~event.interrupted
        if could_help := (event.reachable & event.interrupted & pre_fault.has_customers).any():
            search_and_prove(first, 0, Clock(_SEARCH_S), is_one_of_many=True)
        if first.best and (first.best.flow.live & event.interrupted & pre_fault.has_customers).any():
            lost, live = event.lost_supply(first.best.flow.closed) & pre_fault.flow.live, first.best.flow.live
        hours = self._share * lost * np.where(live, self._remote_h, self._crews_h)
        slow_h = 0.0
        for rate, switched, waiting, _ in (self._faults[line] for line in faults):
            only_later = self._share[switched] @ ~lost[switched] * self._crews_h
            at_best = self._share[switched].sum() * self._remote_h
            slow_h += rate * (hours.sum() - hours[waiting].sum() + only_later - at_best)
        # Where a limit is what holds the stage back, a switch anywhere may make room.
        is_limited = could_help and (not first.best or not first.is_within(0) or (lost & ~event.interrupted).any())
        graph = pre_fault.network.graph
        helpers = event.interrupted[graph.from_bus] | event.interrupted[graph.to_bus] | is_limited
        return _Section(faults, slow_h, helpers)
