"""The search for the one switching that hosts the most."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.network.model import Network
from distcore.optimization.by_phase import SearchLimits
from distcore.optimization.clock import Clock
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingProblem, WeightedSnapshot
from distcore.optimization.switching.search import LocalSearch
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.headroom import Breach, condition_of, first_breach


class Effort(NamedTuple):
    """Of the search for the switching that hosts the most."""

    precision: float  # it ends when its next target is less than this share above the best
    bus_rounds: int  # for each target: rounds of annealing times buses


QUICK, THOROUGH = Effort(0.02, 1_500), Effort(0.003, 3_000)


def may_operate(network: Network, closed: Array) -> bool:
    """Radial, with no bus cut off that is supplied today, and none fed from a lower voltage level."""
    unloaded = network.scaled(0, 0).without_generation()
    flow, today = try_flow(unloaded, closed), try_flow(unloaded, network.closed)
    if flow is None or (today and (today.live & ~flow.live).any()):
        return False
    return not len(flow.forest.chords) and not flow.is_misfed


def why_never_radial(problem: SwitchingProblem) -> str:
    """Why no switching can be searched for. Empty if one can."""
    try:
        problem.nearest_radial()
    except NoAnswerError as error:
        return str(error)
    return ""


def hosting_most(
    problem: SwitchingProblem,
    conditions: Sequence[DgSnapshot],
    before: Breach | None,
    most: float,
    effort: Effort,
    clock: Clock,
    known: Iterable[Array] = (),
    on_better: Callable[[Array, Breach | None], None] = lambda closed, breach: None,
) -> tuple[Array, Breach | None]:
    """The one switching found that takes penetration furthest beyond today's breach, with its own breach.

    It holds in every condition, at every lower penetration and without the added generation.
    """
    network = conditions[0].network
    best, after, evaluated = network.closed, before, {network.closed.tobytes(): before}

    def offer(closed: Array) -> Breach | None:
        nonlocal best, after
        if (key := closed.tobytes()) not in evaluated:
            found = evaluated[key] = first_breach(conditions, closed, most)
            is_better = after and (not found or found.penetration > after.penetration * 1.002 + 0.01)
            if is_better and may_operate(network, closed):
                best, after = closed, found
                on_better(best, after)
        return evaluated[key]

    for closed in sorted(known, key=problem.operations):
        if after and not clock.is_over():
            offer(closed)
    try:
        radial = problem.nearest_radial()
    except NoAnswerError:
        return best, after
    # Search for a switching that keeps the limits at a target above the best so far, and halve the increase when none
    # is found. The search sees only the conditions that have set a limit so far, with the generation or without it.
    binding, increase = {(conditions[-1], False): None}, 0.5
    sites = np.flatnonzero(np.any([condition.added for condition in conditions], axis=(0, 1)))  # some have no output
    while after and increase > effort.precision and not clock.is_over():
        binding[condition_of(after, conditions), True], last = None, after
        target = min(max(after.penetration, 1) * (1 + increase), most)
        networks = [condition.at(target * with_dg, sites=sites) for condition, with_dg in binding]
        at_target = with_snapshots(problem, networks, [_tolerated(condition) for condition, _ in binding])
        found = offer(short_search(at_target, radial if after is before else best, effort, clock))
        if found and (newly_binding := (condition_of(found, conditions), found.penetration > 0)) not in binding:
            binding[newly_binding] = None
        elif after is last:
            increase = (target / max(after.penetration, 1) - 1) / 2
    return best, after


def _tolerated(condition: DgSnapshot) -> Limits:
    """On the network that is searched."""
    network = condition.network
    return (replace(condition, network=replace(network, by_phase=None)) if network.by_phase else condition).tolerated


def with_snapshots(
    problem: SwitchingProblem, networks: Sequence[Network], tolerated: Sequence[Limits] = ()
) -> SwitchingProblem:
    if networks[0].by_phase:  # the search is on the balanced equivalent, and its caller checks the answer by phase
        networks = [SearchLimits.of(network).equivalent for network in networks]
    weight = 1 / len(networks)
    levels = tuple(
        WeightedSnapshot("", 0, network, weight, limits) for network, limits in zip_longest(networks, tolerated)
    )
    return replace(problem, network=networks[0], levels=levels)


def short_search(problem: SwitchingProblem, start: Array, effort: Effort, clock: Clock) -> Array:
    """A fixed number of rounds, since each costs many flows when no switching keeps the limits."""
    search = LocalSearch(problem, start, problem.start_output)
    incumbent, random = SwitchingIncumbent(problem), np.random.default_rng(0)
    for _ in range(np.clip(effort.bus_rounds // len(problem.reachable), 6, 80) // 2):
        if not clock.is_over():
            search.perturb_and_descend(2, False, random, incumbent)
    return search.closed
