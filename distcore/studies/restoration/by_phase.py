"""Restoration in a three-phase case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distcore.arrays import Array
from distcore.kernels.constants import SAME_KW
from distcore.network.radial_states import radial_states
from distcore.optimization.by_phase import Judged, SearchLimits, check_each, few_states, search_and_check
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import try_flow
from distcore.powerflow.phase_rules import is_misfed
from distcore.studies.restoration.search import RestorationIncumbent

_SEARCH_S = 1.0


def search_by_phase(
    incumbent: RestorationIncumbent, search_equivalent: Callable[[RestorationIncumbent, Clock], None], clock: Clock
) -> None:
    """The incumbent's event is judged by phase, and it has been offered the isolated state."""
    event = incumbent.event
    start = event.narrowed(event.pre_fault.equivalent_limits)

    def search(limits: SearchLimits, clock: Clock) -> list[Array]:
        network, found = limits.equivalent, list[Array]()
        switchable = event.switchable & network.switchable
        balanced = RestorationIncumbent(
            replace(event, network=network, limits=limits.imposed_on(start), switchable=switchable)
        )
        balanced.on_change = lambda: found.append(balanced.best.flow.closed) if balanced.best else None
        search_equivalent(balanced, clock.part(_SEARCH_S))
        return found[::-1]

    def check(closed: Array) -> Judged:
        if not could_beat(closed) or incumbent.offer_state(closed):
            return []
        return [(flow, event.limits) for network in event.conditions(closed) if (flow := try_flow(network, closed))]

    def rank(closed: Array) -> tuple[float, tuple[int, int]]:
        return float(event.pre_fault.weight_kw[~event.live(closed)].sum()), event.effort(closed)

    def could_beat(closed: Array) -> bool:
        (weighted_kw, effort), best = rank(closed), incumbent.best
        if best is None or abs(weighted_kw - best.weighted_kw) > SAME_KW:
            return best is None or weighted_kw < best.weighted_kw
        return effort < (best.operations, best.second_choices)

    def feeds_enough(live: Array) -> bool:
        return bool(event.pre_fault.weight_kw[~live].sum() <= incumbent.objective + SAME_KW)

    search_and_check(SearchLimits.of(event.network, start), search, check, clock)
    if incumbent.best and incumbent.best.operations <= 1 and incumbent.is_within(0):
        incumbent.fewest_operations = True  # the only plan with fewer is the isolated state
        return
    if not incumbent.best:
        incumbent.offer_state(event.network.closed & ~event.switchable)
    # The rank of a state needs no power flow, so only those that would beat the best plan are checked, the best first.
    states, are_all = few_states(
        radial_states(event.network, event.switchable, feeds_enough, True, event.may_loop),
        lambda closed: could_beat(closed) and not is_misfed(event.network, closed),
        clock.part(min(clock.remaining_s / 2, _SEARCH_S)),
    )
    better = filter(could_beat, sorted(states, key=rank))
    is_covered = check_each(better, incumbent.offer_state, clock) and are_all
    if not incumbent.best:  # no switch helps, but the protection that has tripped can stay open
        incumbent.offer_state(event.network.closed & ~event.to_reclose)
    elif is_covered and not (incumbent.best.flow.closed != event.network.closed)[~event.switchable].any():
        incumbent.bound, incumbent.fewest_operations = incumbent.objective, True
