"""The search for the switching with the least losses at a DG level."""

from __future__ import annotations

import math
from collections.abc import Iterable

from distcore.arrays import Array
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.optimization.switching.search import SwitchingSearch
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import worst_excess
from distcore.studies.hosting.switching import (
    QUICK,
    may_operate,
    short_search,
    with_snapshots,
)


def searched_switching(
    problem: SwitchingProblem, network: Network, nearest: Array, neighbour: Array | None, clock: Clock
) -> Array | None:
    """The least losses within the limits, or the nearest to that.

    `nearest` is the radial state nearest to today's. `neighbour` is the best of the level below. If it keeps the
    limits, it is so close to this level's best that the search needs no restarts.
    """
    problem = with_snapshots(problem, [network])
    incumbent = SwitchingIncumbent(problem)
    incumbent.offer_state(nearest, problem.start_output)
    start = nearest if neighbour is None else neighbour
    plan = incumbent.offer_state(start, problem.start_output)
    if breaks_limits := not (plan and plan.feasible):
        incumbent.offer_state(short_search(problem, start, QUICK, clock), problem.start_output)
    if incumbent.best and incumbent.best.feasible:
        attempts = math.inf if breaks_limits or neighbour is None else 1
        SwitchingSearch(problem, incumbent, incumbent.best.closed).run(clock, 1 if breaks_limits else 2, attempts)
    return incumbent.best.closed if incumbent.best else None


def best_by_phase(network: Network, switchings: Iterable[Array | None]) -> Array | None:
    """The radial one that breaks the limits least in the unbalanced flow, and then loses least. None if none is."""
    distinct = {closed.tobytes(): closed for closed in switchings if closed is not None}.values()
    ranked = [
        ((worst_excess(flow).sum().round(6), flow.losses_kw), closed)
        for closed in distinct
        if (flow := try_flow(network, closed)) and may_operate(network, closed)
    ]
    return min(ranked, key=lambda each: each[0])[1] if ranked else None
