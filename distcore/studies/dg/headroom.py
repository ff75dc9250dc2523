"""How far penetration can rise before a limit breaks, as switched and with the switches free."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distcore.compiled import Array
from distcore.errors import NoAnswerError
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits
from distcore.powerflow.network import Network
from distcore.studies.clock import Clock
from distcore.studies.dg.conditions import PRESENT, Check, Condition, room_up_to
from distcore.studies.dg.injections import NO_LIMIT
from distcore.studies.switching.board import Board
from distcore.studies.switching.problem import Level, Plan, Problem
from distcore.studies.switching.search import Search

ACCEPTED_RISK = 0.05  # the share of random placements that may break a limit
_MOST_REPEATS = 8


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


def first_breach(conditions: Sequence[Condition], closed: Array, most: float) -> Breach | None:
    """Of one switch state, from no added generation upwards, in all the conditions. None if all fits up to `most`."""
    room, checks = room_up_to(most / 100, len(conditions[0].added)), []
    for number, condition in enumerate(conditions):
        checks.append(check := Check(condition, closed))
        check.narrow(room, condition.added.take(check.circuit.forest.order, axis=1), number)
        if not room.fits.any() and NO_LIMIT not in room.cause:
            break
    first = np.argsort(room.fits, kind="stable")[: int(ACCEPTED_RISK * len(room.fits)) + 1]
    if room.cause[first[-1]] == NO_LIMIT:
        return None
    ((number, cause), _), *_ = Counter(zip(room.condition[first], room.cause[first], strict=True)).most_common(1)
    condition, penetration = conditions[number], float(100 * room.fits[first[-1]])
    return Breach(penetration, condition.name, *checks[number].limit(cause), condition.generators)


def condition_of(breach: Breach, conditions: Sequence[Condition]) -> Condition:
    return next(c for c in conditions if (c.name, c.generators) == (breach.condition, breach.generators))


def may_operate(network: Network, closed: Array) -> bool:
    """Radial, with no bus cut off that is supplied today, and none fed from a lower voltage level."""
    unloaded = network.scaled(0, 0).with_output(0 * network.unit_output)
    flow, today = try_flow(unloaded, closed), try_flow(unloaded, network.closed)
    if flow is None or (today and (today.live & ~flow.live).any()):
        return False
    return not len(flow.forest.chords) and not flow.backfed.any()


def hosting_most(
    problem: Problem,
    conditions: Sequence[Condition],
    before: Breach | None,
    most: float,
    precision: float,
    clock: Clock,
    known: Iterable[Array] = (),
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
        return judged[key]

    for closed in sorted(known, key=problem.operations):
        if after and not clock.is_over():
            offer(closed)
    # The search sees only the conditions that have set a limit so far, each with the generation or without it.
    seen, reach, share_s = {(conditions[-1], False): None}, 0.5, clock.remaining_s / 6
    while after and reach > precision and not clock.is_over():
        seen[condition_of(after, conditions), True], last = None, after
        aim = min(max(after.penetration, 1) * (1 + reach), most)
        networks = [condition.at(aim * with_dg) for condition, with_dg in seen]
        limits = _loosest([condition.tolerated for condition, _ in seen])
        if any(condition.is_broken_today for condition, _ in seen):
            networks = [limits.imposed_on(each) for each in networks]
        searched = searched_switching(problem, networks, None, clock.part(share_s))
        found = None if searched is None else offer(searched)
        if found and (unseen := (condition_of(found, conditions), found.penetration > 0)) not in seen:
            seen[unseen] = None
        elif after is last:
            reach = (aim / max(after.penetration, 1) - 1) / 2
    return best, after


def _loosest(limits: Sequence[Limits]) -> Limits:
    lowest, *upper = zip(*limits, strict=True)
    return Limits(np.min(lowest, axis=0), *(np.max(each, axis=0) for each in upper))


class _SettlingBoard(Board):
    """Beyond the limits, rounding can pass for progress without end. This notices that a state keeps coming back."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.settled, self._offers = threading.Event(), Counter[bytes]()

    def offer(self, closed: Array, output: Array) -> Plan | None:
        self._offers[closed.tobytes()] += 1
        if self._offers[closed.tobytes()] > _MOST_REPEATS:
            self.settled.set()
        return super().offer(closed, output)


def searched_switching(
    problem: Problem, networks: Sequence[Network], start: Array | None, clock: Clock
) -> Array | None:
    """The least losses over these networks within the limits, or the nearest to that. None if nothing is radial."""
    levels = tuple(Level("", 0, 1 / len(networks), network) for network in networks)
    problem = replace(problem, network=networks[0], levels=levels)
    board = _SettlingBoard(problem)
    try:
        nearest = problem.nearest_radial()
    except NoAnswerError:
        return None
    board.offer(nearest, problem.start_output)
    Search(problem, board, nearest if start is None else start).run(clock.part(clock.remaining_s, board.settled), 2)
    return board.best.closed if board.best else None
