"""Proves the independent parts of a network apart. In one branch and cut, their numbers of nodes would multiply.

Labels such as (C40) refer to docs/equations.md.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.warm_up import warm_up
from distcore.network.model import components
from distcore.optimization.clock import Clock
from distcore.optimization.gap import contradicts, is_within_gap
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.search import SwitchingSearch
from distcore.runner.parallel_map import ParallelMap

# Takes a problem with its incumbent and search, the clock and a number of threads. Returns whether its bound holds.
Prover = Callable[[SwitchingProblem, SwitchingIncumbent, SwitchingSearch, Clock, int], bool]
_LEAST_TIES = 8  # smaller parts are proved together, which is quicker
_TRIAL_S = 1.0  # for each part at first, to find the hard ones
_WORTH_WORKERS_S = 20.0  # less time does not repay starting them
_RETURN_S = 2.0  # for a worker to check its bound and send it


class Part(NamedTuple):
    """The problem with all other parts switched off, and the best that is known of it."""

    problem: SwitchingProblem
    closed: Array
    output: Array
    losses_kw: float
    bound_kw: float = 0.0  # -inf once it has been discarded
    has_ended: bool = False  # more time would not raise the bound


def independent_parts(problem: SwitchingProblem, plan: SwitchingPlan | None) -> list[Part]:
    """(C40): each with its share of `plan`, the smallest first. Empty if the problem does not split."""
    network, graph = problem.network, problem.network.graph
    if not plan or not plan.feasible or problem.max_operations is not None or network.controls:
        return []
    is_shared = np.zeros(len(problem.reachable), bool)
    is_shared[network.source_bus[np.isinf(network.source_capacity)]] = True
    usable = (network.closed | problem.switchable) & problem.reachable[graph.from_bus]
    of_bus = components(graph, usable & ~is_shared[graph.from_bus] & ~is_shared[graph.to_bus])
    of_line = of_bus[np.where(is_shared[graph.from_bus], graph.to_bus, graph.from_bus)]
    ties = np.bincount(of_line[usable & ~plan.closed], minlength=len(of_bus))
    groups: list[list[int]] = [[]]
    for number in sorted(set(of_bus[problem.reachable].tolist()), key=lambda number: ties[number]):
        if ties[groups[-1]].sum() >= _LEAST_TIES:
            groups.append([])
        groups[-1].append(number)
    parts = []
    for group in groups if len(groups) > 1 else ():
        lines, buses = usable & np.isin(of_line, group), np.isin(of_bus, group)
        alone = _alone(problem, lines, buses)
        output = alone.start_output.copy()
        output[:, alone.units.index] = plan.output[:, alone.units.index]
        if not (share := alone.check_ac(plan.closed & lines, output)) or not share.feasible:
            return []
        parts.append(Part(alone, share.closed, output, share.losses_kw))
    return parts if math.isclose(sum(part.losses_kw for part in parts), plan.losses_kw, rel_tol=1e-7) else []


def _alone(problem: SwitchingProblem, lines: Array, buses: Array) -> SwitchingProblem:
    network, reachable = problem.network, buses.copy()
    reachable[network.source_bus] = True
    units = problem.units.only(buses[network.unit_bus[problem.units.index]])
    network = replace(network, closed=network.closed & lines, switchable=network.switchable & lines)
    today = network.in_service(network.closed)
    return replace(problem, reachable=reachable, units=units, closed_today=today).on_network(network)


def _improve(
    prover: Prover,
    task: tuple[Part, float, int],
    clock: Clock,
    on_change: Callable[[Part], None] = lambda part: None,
) -> Part:
    """Search and prove one part, for at most some seconds and with some threads."""
    part, seconds, threads = task
    clock, incumbent = clock.part(seconds), SwitchingIncumbent(part.problem)
    incumbent.offer_state(part.closed, part.output)

    def now() -> Part:
        best, bound_kw = incumbent.best, max(part.bound_kw, incumbent.bound)
        assert best
        return Part(part.problem, best.closed, best.output, best.losses_kw, min(bound_kw, best.losses_kw))

    incumbent.on_change = lambda: on_change(now())
    search = SwitchingSearch(part.problem, incumbent, part.problem.nearest_radial())
    is_valid = prover(part.problem, incumbent, search, clock, threads)
    incumbent.on_change = None
    if not is_valid or contradicts(incumbent.objective, part.bound_kw):
        return now()._replace(bound_kw=-math.inf, has_ended=True)
    return now()._replace(has_ended=not clock.is_over())


class PartsProof:
    """The whole's incumbent gets the parts' best states together, and the sum of their bounds."""

    def __init__(self, parts: list[Part], incumbent: SwitchingIncumbent, prover: Prover, gap: float) -> None:
        self._parts, self._incumbent, self._prover, self._gap = parts, incumbent, prover, gap

    def prove(self, clock: Clock, workers: int, scheduler: str | None) -> bool:
        """Returns whether the bound can be trusted."""
        with ParallelMap(self._prover, workers, scheduler) as sweep:
            self._in_turn(clock.part(clock.remaining_s / 4), workers, _TRIAL_S)
            if sweep.workers > 1 and len(self._unfinished()) > 1 and clock.remaining_s > _WORTH_WORKERS_S:
                self._side_by_side(sweep, clock, min(workers, sweep.workers))
        self._in_turn(clock, workers, math.inf)
        incumbent, bound_kw = self._incumbent, sum(part.bound_kw for part in self._parts)
        if bound_kw == -math.inf or (incumbent.best and contradicts(incumbent.best.objective, bound_kw)):
            incumbent.discard_bound()
            return False
        return True

    def _unfinished(self) -> list[int]:
        if self._incumbent.is_within(self._gap):
            return []
        return [
            number
            for number, part in enumerate(self._parts)
            if not part.has_ended and not is_within_gap(part.losses_kw, part.bound_kw, self._gap)
        ]

    def _in_turn(self, clock: Clock, threads: int, most_s: float) -> None:
        """Each has its share of the time that the smaller ones have left."""
        for done, number in enumerate(numbers := self._unfinished()):
            if not clock.is_over() and number in self._unfinished():
                task = self._parts[number], min(clock.remaining_s / (len(numbers) - done), most_s), threads
                self._update(number, _improve(self._prover, task, clock, functools.partial(self._update, number)))

    def _side_by_side(self, sweep: ParallelMap[Prover], clock: Clock, cores: int) -> None:
        """Does nothing if the workers are slow to start, as on a busy machine or where they have to compile."""
        numbers, starting = self._unfinished(), clock.part(clock.remaining_s / 3)
        sweep.start_workers(warm_up, starting.is_over, len(numbers))
        if starting.is_over():
            return
        rounds = math.ceil(len(numbers) / sweep.workers)
        seconds = 0.95 * (clock.remaining_s - _RETURN_S) / rounds
        tasks = [(self._parts[number], seconds, cores // len(numbers)) for number in numbers]
        for at, part in sweep.run(_improve, tasks, clock.is_over, clock):
            self._update(numbers[at], part)

    def _update(self, number: int, part: Part) -> None:
        parts, incumbent = self._parts, self._incumbent
        is_better, parts[number] = part.losses_kw < parts[number].losses_kw, part
        if is_better and (best := incumbent.best):
            closed, output = best.closed.copy(), best.output.copy()
            for each in parts:
                lines, units = each.problem.switchable, each.problem.units.index
                closed[lines], output[:, units] = each.closed[lines], each.output[:, units]
            incumbent.offer_state(closed, output)
        incumbent.raise_bound(min(sum(each.bound_kw for each in parts), incumbent.objective))
