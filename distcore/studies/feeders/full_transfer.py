"""A full transfer in the plan: a feeder loses its supply at one end, and the other end feeds all of its route."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distcore.arrays import Array
from distcore.network.tree import loop_lines
from distcore.optimization.clock import Clock
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.radial import inside_substations
from distcore.studies.feeders.subproblems import (
    after_fault,
    as_today,
    best_plan,
    on_top_of,
    with_options,
    with_works_of,
)

_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Transfer:
    """The arrays are by line of the expansion problem."""

    feeder: Candidate
    source: str  # the end that is left
    lost: Array  # the first section out of the other end, which has a breaker, and those in parallel with it
    route: Array  # the sections from there to the source
    closed: Array

    @property
    def name(self) -> str:
        return f"{' to '.join(self.feeder.pair)} fed from {self.source} alone"

    def state(self, plan: ExpansionPlan) -> ExpansionPlan:
        """A plan of one stage as switched for this transfer, with the emergency ratings."""
        closed = plan.standing & (self.closed | plan.problem.locked) & ~self.lost
        return replace(plan, problem=after_fault(plan.problem), closed=closed)


def transfers_of(problem: ExpansionProblem, feeders: Sequence[Candidate]) -> Iterator[Transfer]:
    """Two for each feeder. Their `closed` is still to be found."""
    network, graph = problem.network, problem.network.graph
    outside, ends = ~inside_substations(network), np.sort(graph.ends, axis=0)
    for feeder in feeders:
        sections = network.line_ids.get_indexer(list(feeder.lines))
        for source, lines in ((feeder.route[-1], sections), (feeder.route[0], sections[::-1])):
            first = int(np.argmax(outside[lines]))
            lost = (ends == ends[:, [lines[first]]]).all(axis=0)
            yield Transfer(feeder, source, lost, np.isin(np.arange(len(lost)), lines[first + 1 :]) & outside, ~outside)


def provide_for(plan: ExpansionPlan, transfer: Transfer, clock: Clock) -> tuple[ExpansionPlan, Transfer]:
    """Find the transfer's switching, and add to a plan of one stage the cheapest works with which it holds.

    Other switches may move load off the feeder or its substation. If no works make it hold, none are added.
    """
    problem, route = after_fault(on_top_of(plan)), transfer.route & plan.standing[0]
    closed = (plan.closed[0] | route) & ~transfer.lost
    network = replace(problem.network, closed=closed, switchable=problem.network.switchable & ~route)
    problem = replace(problem, network=network, usable=problem.usable & ~transfer.lost)
    if (start := as_today(problem)).holds:
        return plan, replace(transfer, closed=closed)
    if (step := best_plan(problem, clock, _PATIENCE, start, any_free=True)).holds:
        return with_works_of(plan, step, plan), replace(transfer, closed=step.closed[0])
    nothing, conductors = np.zeros(len(step.bought), bool), problem.conductors
    conductors = replace(conductors, first_cost=conductors.first_cost + np.inf)
    as_built = replace(problem, conductors=conductors, usable=problem.usable & ~problem.candidate)
    as_built = with_options(as_built, nothing, nothing)
    return plan, replace(transfer, closed=best_plan(as_built, clock, 0, as_today(as_built)).closed[0])


def with_fewer_operations(plan: ExpansionPlan, transfer: Transfer) -> Transfer:
    """Undo pairs of operations while the limits hold. The `plan` has one stage."""
    state, before, network = transfer.state(plan), None, plan.problem.network
    may_open = ~plan.closed[0] & ~transfer.route & network.switchable
    while state is not before and state.holds:
        before = state
        for line in np.flatnonzero(plan.closed[0] & ~transfer.lost & ~state.closed[0]).tolist():
            flow = state.flows[0][0]
            assert flow
            loop = loop_lines(flow.forest, network.graph, line)
            for opened in loop[may_open[loop]]:
                closed = state.closed.copy()
                closed[0, [line, opened]] = True, False
                if (trial := replace(state, closed=closed)).holds:
                    state = trial
                    break
    return replace(transfer, closed=state.closed[0])
