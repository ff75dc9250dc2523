"""How far penetration can rise before a limit breaks, as switched and with the switches free."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.kernels.headroom import NO_LIMIT
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import Problem, WeightedSnapshot
from distcore.optimization.switching.search import LocalSearch, Search
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits, Violation, violations
from distcore.studies.dg.conditions import PRESENT, DgSnapshot
from distcore.studies.dg.limit_check import HeadroomCheck, headroom_up_to

ACCEPTED_RISK = 0.05  # the share of random placements that may break a limit


@dataclass(frozen=True)
class Breach:
    """The first limit to break as penetration rises. `penetration` is the most that still fits, in per cent.

    `generators` is the output of the existing ones in that condition: present, full or off.
    """

    penetration: float
    condition: str
    limit: str
    element: str | None
    generators: str = PRESENT


class Effort(NamedTuple):
    """Of the search for the switching that hosts the most."""

    precision: float  # it ends when it would aim no further than this share beyond the best
    bus_rounds: int  # for each aim: rounds of annealing times buses


QUICK, THOROUGH = Effort(0.02, 1_500), Effort(0.003, 3_000)


def first_breach(conditions: Sequence[DgSnapshot], closed: Array, most: float) -> Breach | None:
    """Of one switch state, from no added generation upwards, in all the conditions. None if all fits up to `most`."""
    room, checks = headroom_up_to(most / 100, len(conditions[0].added)), []
    for number, condition in enumerate(conditions):
        checks.append(check := HeadroomCheck(condition, closed))
        check.lower(room, condition.added.take(check.buses, axis=1), number)
        if not room.fits.any() and NO_LIMIT not in room.cause:
            break
    first = np.argsort(room.fits, kind="stable")[: int(ACCEPTED_RISK * len(room.fits)) + 1]
    if room.cause[first[-1]] == NO_LIMIT:
        return None
    ((number, cause), _), *_ = Counter(zip(room.snapshot[first], room.cause[first], strict=True)).most_common(1)
    condition, penetration = conditions[number], float(100 * room.fits[first[-1]])
    return Breach(penetration, condition.name, *checks[number].limit(cause), condition.generators)


def condition_of(breach: Breach, conditions: Sequence[DgSnapshot]) -> DgSnapshot:
    return next(c for c in conditions if (c.name, c.generators) == (breach.condition, breach.generators))


def already_broken(breach: Breach, conditions: Sequence[DgSnapshot]) -> Violation | None:
    """The violation of this breach's limit without any added generation, if there is one."""
    for condition in conditions:
        if (condition.name, condition.generators) == (breach.condition, breach.generators) and condition.today:
            found = violations(condition.today)
            return next((each for each in found if (each.kind, each.element) == (breach.limit, breach.element)), None)
    return None


def may_operate(network: Network, closed: Array) -> bool:
    """Radial, with no bus cut off that is supplied today, and none fed from a lower voltage level."""
    unloaded = network.scaled(0, 0).with_output(0 * network.unit_output)
    flow, today = try_flow(unloaded, closed), try_flow(unloaded, network.closed)
    if flow is None or (today and (today.live & ~flow.live).any()):
        return False
    return not len(flow.forest.chords) and not flow.backfed.any()


def why_never_radial(problem: Problem) -> str:
    """Why no switching can be searched for. Empty if one can."""
    try:
        problem.nearest_radial()
    except NoAnswerError as error:
        return str(error)
    return ""


def hosting_most(
    problem: Problem,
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
    best, after, judged = network.closed, before, {network.closed.tobytes(): before}

    def offer(closed: Array) -> Breach | None:
        nonlocal best, after
        if (key := closed.tobytes()) not in judged:
            found = judged[key] = first_breach(conditions, closed, most)
            is_better = after and (not found or found.penetration > after.penetration * 1.002 + 0.01)
            if is_better and may_operate(network, closed):
                best, after = closed, found
                on_better(best, after)
        return judged[key]

    for closed in sorted(known, key=problem.operations):
        if after and not clock.is_over():
            offer(closed)
    try:
        radial = problem.nearest_radial()
    except NoAnswerError:
        return best, after
    # The search sees only the conditions that have set a limit so far, each with the generation or without it.
    seen, reach = {(conditions[-1], False): None}, 0.5
    while after and reach > effort.precision and not clock.is_over():
        seen[condition_of(after, conditions), True], last = None, after
        aim = min(max(after.penetration, 1) * (1 + reach), most)
        networks = [condition.at(aim * with_dg) for condition, with_dg in seen]
        aimed = _over(problem, networks, [condition.tolerated for condition, _ in seen])
        found = offer(_walk(aimed, radial if after is before else best, effort, clock))
        if found and (unseen := (condition_of(found, conditions), found.penetration > 0)) not in seen:
            seen[unseen] = None
        elif after is last:
            reach = (aim / max(after.penetration, 1) - 1) / 2
    return best, after


def _over(problem: Problem, networks: Sequence[Network], tolerated: Sequence[Limits] = ()) -> Problem:
    weight = 1 / len(networks)
    levels = tuple(
        WeightedSnapshot("", 0, network, weight, limits) for network, limits in zip_longest(networks, tolerated)
    )
    return replace(problem, network=networks[0], levels=levels)


def _walk(problem: Problem, start: Array, effort: Effort, clock: Clock) -> Array:
    """A search of fixed length, for where the limits may be out of reach: there each round costs many flows."""
    walk, incumbent, random = (
        LocalSearch(problem, start, problem.start_output),
        SwitchingIncumbent(problem),
        np.random.default_rng(0),
    )
    for _ in range(np.clip(effort.bus_rounds // len(problem.reachable), 6, 80) // 2):
        if not clock.is_over():
            walk.perturb_and_descend(2, False, random, incumbent)
    return walk.closed


def searched_switching(
    problem: Problem, networks: Sequence[Network], start: Array | None, clock: Clock
) -> Array | None:
    """The least losses over these networks within the limits, or the nearest to that. None if nothing is radial."""
    problem = _over(problem, networks)
    incumbent = SwitchingIncumbent(problem)
    try:
        nearest = problem.nearest_radial()
    except NoAnswerError:
        return None
    incumbent.offer_state(nearest, problem.start_output)
    start = nearest if start is None else start
    plan = incumbent.offer_state(start, problem.start_output)
    if is_strained := not (plan and plan.feasible):
        incumbent.offer_state(_walk(problem, start, QUICK, clock), problem.start_output)
    if incumbent.best and incumbent.best.feasible:
        Search(problem, incumbent, incumbent.best.closed).run(clock, 1 if is_strained else 2)
    return incumbent.best.closed if incumbent.best else None
