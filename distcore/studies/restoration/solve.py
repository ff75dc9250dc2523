"""One event from end to end: isolate, search, prove, and put the operations in order."""

from __future__ import annotations

import enum
import math
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Literal

from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.gap import gap_between
from distcore.optimization.progress import Progress
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.restoration.annealing import Annealer
from distcore.studies.restoration.by_phase import search_by_phase
from distcore.studies.restoration.causes import dark_areas
from distcore.studies.restoration.event import Event, RestorationPlan
from distcore.studies.restoration.isolation import find_faults, isolate
from distcore.studies.restoration.model import prove_by_model, radial_problem
from distcore.studies.restoration.order import Order, order_of
from distcore.studies.restoration.paths import PathSearch, choose_shedding
from distcore.studies.restoration.pre_fault import pre_fault_state
from distcore.studies.restoration.result import Restoration
from distcore.studies.restoration.search import RestorationIncumbent, RestorationSearch, is_monotone
from distcore.studies.restoration.stages import adopt_if_better, ordered_stages, remote_stage
from distcore.words import listed

_FEW = 3  # up to this many operations, trying each set of them is the quickest proof
_LEAST_ROUND_S = 0.05
_LEAST_PATIENCE = 0.08  # of its time: how long one fault of many goes on without halving its gap
_ANNEALING_FROM_S = 0.12  # most proofs are over sooner


class Reach(enum.Flag):
    """The plans that a search covers."""

    FEW_OPERATIONS = enum.auto()
    MANY_OPERATIONS = enum.auto()
    ALL = FEW_OPERATIONS | MANY_OPERATIONS


def restore(
    case: Case,
    lines: Iterable[str] = (),
    *,
    substations: Iterable[str] = (),
    strict: bool = False,
    locked: Iterable[str] = (),
    keep_supplied: bool = False,
    ride_through: bool = False,
    remote_only: bool = False,
    cold_load: float = 1,
    parallel: bool = False,
    priorities: Mapping[str, float] | None = None,
    profiles: bool = False,
    hour: str | None = None,
    time_limit_s: float = 10,
    gap: float = 0.001,
    stop: threading.Event | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    on_plan: Callable[[Progress], None] | None = None,
) -> Restoration:
    """Isolate a fault, and find the plan with the least priority-weighted unserved load and then the fewest operations.

    Among such plans it prefers remote switches. If those alone bring some supply back, the result also has that first
    stage, and the crews' way from there to the plan's final state.

    Args:
        case: The network, as switched before the fault.
        lines: Ids of the faulted lines and transformers.
        substations: Buses of the failed substations.
        strict: Enforce every limit as given. Otherwise one that was broken before the fault may stay as bad.
        locked: Ids of lines and transformers to treat as having no switch.
        keep_supplied: Interrupt nobody whom the fault left supplied.
        ride_through: Generators stay on when they lose supply.
        remote_only: Isolate and restore with remote switches alone.
        cold_load: Multiplies the demand of each bus that was interrupted.
        parallel: Move load that has supply through a brief parallel, if its meshed power flow keeps the limits.
        priorities: By bus, the weight of a kW, in place of the case's.
        profiles: Take demand and generation from the case's profiles, at their peak unless `hour` says otherwise.
        hour: "peak", a date and time such as "2025-01-15 18:00", a date for that day's peak, or the hours since the
            profiles' start. It implies `profiles`.
        time_limit_s: For the whole study.
        gap: The relative optimality gap of the weighted unserved load at which the proof ends.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives the unserved kW and the number of operations of each better plan.
        on_plan: Receives the same as a `Progress`, whose `so_far` gives the whole result.

    Returns:
        The isolation, the operations in order with the state after each, and why any load stays without supply.

    Raises:
        InputError: No fault is given, an id is unknown, a faulted line is open, or the hour is not in the profiles.
        NoAnswerError: No plan was found that keeps the limits.
    """
    check_effort(time_limit_s, gap)
    pre_fault = pre_fault_state(
        case, strict, locked, keep_supplied, priorities, ride_through, profiles, hour, remote_only, cold_load, parallel
    )
    faults = find_faults(pre_fault.network, lines, substations)
    warm_up()
    clock = Clock(time_limit_s, stop)

    def so_far(plan: RestorationPlan) -> Restoration:
        unproved = RestorationIncumbent(incumbent.event)
        unproved.best = plan
        return replace(described(unproved, gap), seconds=clock.elapsed_s)

    def report() -> None:
        if on_progress and incumbent.best:
            on_progress(incumbent.best.flow.unserved_kw, incumbent.best.operations)
        if on_plan and (best := incumbent.best):
            on_plan(Progress(objective=best.flow.unserved_kw, best=best.operations, so_far=lambda: so_far(best)))

    incumbent = RestorationIncumbent(isolate(pre_fault, *faults))
    incumbent.on_change = report
    searching = clock.part(max(time_limit_s - 0.3, 0.8 * time_limit_s))
    has_stages = pre_fault.has_remote and not remote_only
    search_and_prove(incumbent, gap, searching.part(searching.remaining_s * (0.8 if has_stages else 1)))
    if first := remote_stage(incumbent):
        search_and_prove(first, gap, searching)
        adopt_if_better(first, incumbent)
    result = in_stages(described(incumbent, gap), incumbent, first, gap)
    return replace(result, seconds=clock.elapsed_s)


def search_and_prove(
    incumbent: RestorationIncumbent, gap: float, clock: Clock, is_one_of_many: bool = False, reach: Reach = Reach.ALL
) -> None:
    """Improve the incumbent plan and its lower bound until the gap closes or time runs out.

    One fault of many does without the model, and ends once its gap has stopped closing.
    """
    _search_and_prove(incumbent, gap, clock, is_one_of_many, reach)
    event, best = incumbent.event, incumbent.best
    is_final = Reach.MANY_OPERATIONS in reach or incumbent.is_proved(gap)
    if best and best.second_choices and is_final and not event.network.by_phase:
        RestorationSearch(incumbent).break_ties(clock)
    if not all(found.lines or found.is_exhaustive for found in event.parallel_orders.values()):
        # A state was rejected for which an order with parallels may exist.
        incumbent.bound, incumbent.fewest_operations = event.unreachable_kw, False


def _search_and_prove(
    incumbent: RestorationIncumbent, gap: float, clock: Clock, is_one_of_many: bool, reach: Reach
) -> None:
    event = incumbent.event
    if not incumbent.best or Reach.FEW_OPERATIONS in reach:
        incumbent.offer_state(event.network.closed)
    if incumbent.best and not incumbent.best.operations and incumbent.is_within(0):
        incumbent.fewest_operations = True
        return
    if event.network.by_phase:
        search_by_phase(incumbent, lambda balanced, part: search_and_prove(balanced, gap, part, True), clock)
        return
    search = RestorationSearch(incumbent)
    if Reach.FEW_OPERATIONS in reach:
        _search_few_operations(search, gap, clock)
    goes_on = Reach.MANY_OPERATIONS in reach and not incumbent.is_proved(gap)
    if goes_on and not _search_paths(search, gap, clock, is_one_of_many):
        _search_operations(search, gap, clock, by_model=not is_one_of_many)
    if not incumbent.best:  # no switch helps, but the protection that has tripped can stay open
        incumbent.bound = event.unreachable_kw  # the search may have left it infinite, which would end the next one
        incumbent.offer_state(event.network.closed & ~event.to_reclose)
        search.improve(2, clock)
    if not incumbent.best or (incumbent.best.flow.closed != event.network.closed)[~event.switchable].any():
        # Neither the search nor the model covers plans that leave the protection open.
        incumbent.bound, incumbent.fewest_operations = event.unreachable_kw, False


def _search_few_operations(search: RestorationSearch, gap: float, clock: Clock) -> None:
    incumbent, event = search.incumbent, search.incumbent.event
    if event.network.controls:  # a good start spares the search most of its power flows with controls, which are slow
        frozen = RestorationIncumbent(event.with_controls_frozen())
        RestorationSearch(frozen).improve(4, clock.part(clock.remaining_s / 5))
        if frozen.best:
            incumbent.offer_state(frozen.best.flow.closed)
    if event.pre_fault.parallel:  # the search assumes that every parallel holds, so start from a plan that needs none
        plain = RestorationIncumbent(replace(event, pre_fault=replace(event.pre_fault, parallel=False)))
        RestorationSearch(plain).improve(4, clock.part(clock.remaining_s / 5))
        if plain.best:
            incumbent.offer_state(plain.best.flow.closed)
    with search.briefly():
        search.improve(_FEW, clock.part(clock.remaining_s / 5))
        is_small = search.has_visits_left
    if not incumbent.best:
        search.shed_all()
        search.improve(_FEW, clock.part(clock.remaining_s / 5))
    if incumbent.best and incumbent.best.operations == 1 and incumbent.is_within(0):
        incumbent.fewest_operations = True  # the only plan with fewer is the isolated state, which served less
        return
    if is_small or incumbent.is_within(gap):
        with search.briefly():
            search.deepen(is_monotone(event), clock.part(clock.remaining_s / 5), gap, _FEW)


def _search_paths(search: RestorationSearch, gap: float, clock: Clock, may_give_up: bool) -> bool:
    """Returns whether nothing is left for another method to try."""
    if not search.bound.applies:
        return False
    incumbent, annealer = search.incumbent, Annealer(search)
    if not incumbent.is_within(gap) and not clock.is_over():
        annealer.run_briefly()
        if incumbent.best:
            choose_shedding(search, incumbent.best.flow.closed, Clock(math.inf))
    if incumbent.best and incumbent.best.operations <= _FEW and incumbent.is_within(gap) and not clock.is_over():
        search.deepen(is_monotone(incumbent.event), clock.part(min(clock.remaining_s / 2, _LEAST_ROUND_S)), gap, _FEW)
    if incumbent.is_proved(gap) or clock.is_over():
        return True
    paths, deepening = PathSearch(search, gap), RestorationSearch(incumbent)  # each keeps its own place
    is_conclusive = paths.is_exact and not incumbent.event.pre_fault.parallel
    clock = clock.part(clock.remaining_s * (1 if is_conclusive else 0.5))
    whole_s, gap_to_beat, patience = clock.remaining_s, math.inf, clock
    while paths.work(clock.part(round_s := max(_LEAST_ROUND_S, clock.elapsed_s / 4))) and not incumbent.is_proved(gap):
        if clock.elapsed_s > _ANNEALING_FROM_S:
            annealer.work(clock.part(_annealing_share(incumbent, gap) * round_s))
        if share := _deepening_share(incumbent, gap, is_conclusive):
            deepening.deepen(is_monotone(incumbent.event), clock.part(share * round_s), gap)
        left = gap_between(incumbent.objective, incumbent.bound) if incumbent.best else None
        if left is not None and left < gap_to_beat and may_give_up:
            # A wide gap is worth a longer wait. Without any, the number of operations is still to be proved.
            share = (
                (1 if _has_short_plan(incumbent) else 0.3) if incumbent.is_within(gap) else _LEAST_PATIENCE + left / 2
            )
            gap_to_beat, patience = left / 2, clock.part(whole_s * share)
        if patience.is_over() or incumbent.is_proved(gap):
            return is_conclusive or incumbent.is_proved(gap)
    return incumbent.is_proved(gap)


def _deepening_share(incumbent: RestorationIncumbent, gap: float, is_conclusive: bool) -> float:
    """The time of the search over operations, as a multiple of the path search's. It proves short plans sooner."""
    if not incumbent.best or not incumbent.is_within(gap):
        return 0 if is_conclusive else 1
    return 4 if _has_short_plan(incumbent) else 0.25


def _has_short_plan(incumbent: RestorationIncumbent) -> bool:
    return bool(incumbent.best and incumbent.best.operations <= _FEW + 2)


def _annealing_share(incumbent: RestorationIncumbent, gap: float) -> float:
    """Its time, as a multiple of the path search's. That finds the better plans where its bound is tight."""
    if not incumbent.best:
        return 0
    if incumbent.is_within(gap):
        return 2 * (incumbent.best.operations > 2 * _FEW)
    return 4 * min(gap_between(incumbent.objective, incumbent.bound) or 0, 1)


def _search_operations(search: RestorationSearch, gap: float, clock: Clock, by_model: bool) -> None:
    """For what the search over paths cannot settle, such as the states of voltage controls and of loops."""
    incumbent, event = search.incumbent, search.incumbent.event
    search.improve(4, clock.part(clock.remaining_s / 5))
    if not search.bound.applies and clock.remaining_s > _ANNEALING_FROM_S:  # else it has run beside the path search
        Annealer(search).work(clock.part(clock.remaining_s / 4), rounds=2)
    if not is_monotone(event):
        search.deepen(True, clock.part(clock.remaining_s / 4), gap)
    for_model = radial_problem(event) if by_model else None
    search.deepen(is_monotone(event), clock.part(clock.remaining_s * (0.7 if for_model else 1)), gap)
    if event.pre_fault.parallel and not incumbent.is_proved(gap):  # a parallel that the search assumed has failed
        RestorationSearch(incumbent, by_verdict=True).deepen(False, clock.part(clock.remaining_s * 0.7), gap)
    if for_model and not incumbent.is_proved(gap):
        prove_by_model(incumbent, for_model, gap, clock)


def described(incumbent: RestorationIncumbent, gap: float, order: Order | None = None) -> Restoration:
    """With the best order of its operations, unless one is given."""
    event, best = incumbent.event, incumbent.best
    if best is None:
        raise NoAnswerError(why_no_plan(event))
    order, areas = order or order_of(event, best), dark_areas(event, best)
    bound_kw = min(incumbent.bound, best.weighted_kw)
    is_proved = incumbent.is_proved(gap) and len(order.operations) == best.operations
    status: Literal["optimal", "feasible"] = "optimal" if is_proved else "feasible"
    return Restoration(status, bound_kw, 0.0, areas, order, event, best)


def in_stages(
    result: Restoration, final: RestorationIncumbent, first: RestorationIncumbent | None, gap: float
) -> Restoration:
    """With the remote stage and the crews' stage, if there are such."""
    return replace(result, _stages=tuple(described(stage, gap, order) for stage, order in ordered_stages(first, final)))


def why_no_plan(event: Event) -> str:
    closed = event.network.closed & ~(event.switchable & ~event.pre_fault.may_loop) & ~event.to_reclose
    flows = [solve_flow(network, closed) for network in event.conditions(closed)]
    if flows[0].backfed.any():
        backfed = listed(event.network.bus_ids[flows[0].backfed])
        return (
            f"No switching was found that keeps a lower voltage level from feeding {backfed}. Add or unlock a switch."
        )
    broken = worst_of_each_kind([violation for flow in flows for violation in violations(flow, event.limits)])
    rule = "let supplied customers be interrupted" if event.pre_fault.keep_supplied else "add or unlock a switch"
    if not broken:
        return f"No switching was found that keeps the limits. Raise the time limit, or {rule}."
    return (
        "No switching was found that keeps the limits. With every switch open that may be, "
        f"{listed(broken)}. Relax that limit, or {rule}."
    )


def solve(case: Case, options: Options, context: Context) -> Restoration:
    return restore(case, **options, stop=context.stop, on_plan=context.on_progress)
