"""How every study plans on a three-phase case: search on the balanced equivalent, and check by phase.

A bound on the balanced equivalent says nothing about the unbalanced problem. So an answer is optimal only if every
state that could beat it was checked by phase.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.banks import fold, unfold
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits, margins
from distcore.powerflow.phase_rules import searchable

Plan = TypeVar("Plan")
Judged = list[tuple[Flow, Limits | None]]  # a plan's flows by phase, each with the limits that it must keep
MOST_CHECKED = 15  # plans from one search
_MOST_SEARCHES = 8
_MOST_STATES, _MOST_VISITS = 2_000, 20_000
_REGULATED_PU = 0.03  # what regulators may still give, which the equivalent holds at today's taps
_LEAST_STEP, _MOST_STEP_PU = 5e-4, 0.02


@dataclass(frozen=True, eq=False)
class SearchLimits:
    """The limits of a search on the equivalent. They start wide, and tighten wherever a plan fails by phase."""

    network: Network  # as it is checked
    lowest: Array
    highest: Array
    rating_share: Array  # by line
    capacity_share: Array  # by bus

    @classmethod
    def of(cls, network: Network, limits: Limits | None = None) -> SearchLimits:
        assert network.by_phase
        limits, slack_pu = limits or Limits.of(network), _REGULATED_PU * network.by_phase.has_controls
        shares = np.ones(len(network.closed)), np.ones(len(network.load))
        return cls(network, limits.lowest - slack_pu, limits.highest + slack_pu, *shares)

    def imposed_on(self, limits: Limits) -> Limits:
        capacity = limits.capacity * self.capacity_share[self.network.source_bus]
        return Limits(self.lowest, self.highest, limits.rating * self.rating_share, capacity)

    @property
    def equivalent(self) -> Network:
        """The balanced network with these limits, in which no line may feed a bus that has further phases."""
        whole = searchable(unfold(self.network))
        whole = self.imposed_on(Limits.of(whole)).imposed_on(whole)
        return fold(whole) if self.network.folded else whole

    def tightened(self, failure: Judged, share: float) -> SearchLimits:
        """Past the failed plan's figures on the equivalent, by a share of its excess: a better plan errs less."""
        lowest, highest = self.lowest.copy(), self.highest.copy()
        rating_share, capacity_share = self.rating_share.copy(), self.capacity_share.copy()
        for flow, limits in failure:
            low, high, line, source = (
                np.where(margin > LIMIT_TOLERANCE, share * margin + _LEAST_STEP, np.nan)
                for margin in margins(flow, limits).values()
            )
            network = replace(flow.whole.network, by_phase=None)
            if not (balanced := try_flow(network, flow.whole.closed)):
                continue
            lowest = np.fmax(lowest, np.abs(balanced.voltage) + low.clip(max=share * _MOST_STEP_PU))
            highest = np.fmin(highest, np.abs(balanced.voltage) - high.clip(max=share * _MOST_STEP_PU))
            lines, sources = self.network.line_ids.get_indexer(network.line_ids), network.source_bus
            rating_share[lines] = _less(rating_share[lines], balanced.end_current / network.rating, line)
            loading = np.abs(balanced.source_power) / network.source_capacity
            capacity_share[sources] = _less(capacity_share[sources], loading, source)
        return replace(self, lowest=lowest, highest=highest, rating_share=rating_share, capacity_share=capacity_share)


def _less(share: Array, loading: Array, excess: Array) -> Array:
    return np.fmin(share, np.where(loading > 0, loading / (1 + excess), np.nan))


def failing(judged: Judged) -> Judged:
    return [
        (flow, limits)
        for flow, limits in judged
        if any((margin > LIMIT_TOLERANCE).any() for margin in margins(flow, limits).values())
    ]


def search_and_check(
    limits: SearchLimits,
    search: Callable[[SearchLimits, Clock], Sequence[Plan]],
    check: Callable[[Plan], Judged],
    clock: Clock,
    share: float = 0.5,
) -> SearchLimits:
    """Search again with tighter limits, until the best plan of a search holds by phase. Returns the last limits.

    `search` gives plans that hold on the equivalent, the best first. `check` judges one, and keeps it if it is good.
    Each step tightens by `share` of the excess.
    """
    failure = Judged()
    for _ in range(_MOST_SEARCHES):
        tighter = limits.tightened(failure, share)
        if plans := search(tighter, clock.part(clock.remaining_s / 3)):
            limits, failure = tighter, failing(check(plans[0]))
            for plan in itertools.takewhile(lambda _: not clock.is_over(), plans[1:MOST_CHECKED]):
                check(plan)
        else:  # the step was too large
            share /= 4
        if not failure or share < 0.01 or clock.is_over():
            break
    return limits


def few_states(
    states: Iterator[Array | None], wanted: Callable[[Array], bool], clock: Clock
) -> tuple[list[Array], bool]:
    """The wanted ones of `radial_states`, and whether those are all. It gives up where there are many."""
    found: list[Array] = []
    for visits, state in enumerate(states):
        if len(found) >= _MOST_STATES or visits >= _MOST_VISITS or clock.is_over():
            return found, False
        if state is not None and wanted(state):
            found.append(state)
    return found, True


def check_each(states: Iterable[Array], check: Callable[[Array], object], clock: Clock) -> bool:
    """Returns whether the time was enough for all."""
    for state in states:
        if clock.is_over():
            return False
        check(state)
    return True
