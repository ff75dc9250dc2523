"""The study from end to end: search, prove, and put the operations in order."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError, NoAnswerError, ValidationIssue
from distcore.kernels.warm_up import warm_up
from distcore.network.building import network_of
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.gap import status_and_bound
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.progress import Progress
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.year_problem import YearProblem
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.powerflow.settled_case import case_in_state
from distcore.runner.parallel_map import worker_count
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.reconfiguration.alternatives import best_by_operations, near_best
from distcore.studies.reconfiguration.arrangements import FULL_PATIENCE, BankEnumeration
from distcore.studies.reconfiguration.by_phase import PhaseSearch
from distcore.studies.reconfiguration.failure import nothing_found, refuse_forced_backfeeding, why_infeasible
from distcore.studies.reconfiguration.linear_search import linear_answer
from distcore.studies.reconfiguration.result import Alternative, Reconfiguration, plans_behind, result_of
from distcore.studies.reconfiguration.rules import Rules
from distcore.studies.reliability.criterion import checked_security
from distcore.words import counted, listed, quoted

Method = Literal["exact", "search", "linearized"]
METHODS: tuple[Method, ...] = ("exact", "search", "linearized")
_FIRST_PATIENCE = 8
_ALTERNATIVES_S = 0.5  # for checking them over a year
_N_1_S = 10  # for checking the answer against the N-1 criterion


def reconfigure(
    case: Case,
    *,
    time_limit_s: float = 60,
    gap: float = 0.001,
    max_operations: int | None = None,
    locked: Iterable[str] = (),
    dispatch: bool = True,
    allow_dark: bool = False,
    keep_active_output: bool = False,
    allow_existing: bool = False,
    without_dg: bool = False,
    profiles: bool = False,
    method: Method = "exact",
    workers: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Reconfiguration:
    """Find the radial switching and generator dispatch with the least AC losses within all limits.

    Args:
        case: The network. With a table `levels`, one switching must hold at every level.
        time_limit_s: For the search and the proof. The final checks can take a second or two more.
        gap: The relative optimality gap, (losses - lower bound) / losses, at which the proof ends.
        max_operations: The most lines that may be opened or closed. None sets no limit.
        locked: Ids of lines and transformers that stay as they are today.
        dispatch: Whether dispatchable generators may change their output.
        allow_dark: Whether a bus with nothing connected to it may be left without supply.
        keep_active_output: Dispatch changes only reactive output.
        allow_existing: A limit that is broken today may stay as bad.
        without_dg: The limits must also hold with every generator off.
        profiles: One switching for every step of the case's profiles, in place of its peak or its load levels.
        method: "exact" searches and proves, "search" gives no bound, and "linearized" is the model of Franco et al.
        workers: The number of cores for the proof. By default all, and at most 8.
        scheduler: The address of a Dask scheduler, which gets the independent parts of the network if it has any.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives a `Progress` after each better answer or bound, perhaps in another thread.

    Returns:
        The switching, its order of steps, its AC figures and its bound. If the case has an N-1 criterion, also
        whether the switching meets it.

    Raises:
        InputError: An option is out of range, or an id is unknown.
        NoAnswerError: No switching was found that keeps the limits. Its `nearest` is the one that comes closest.
    """
    _check_options(case, time_limit_s, gap, max_operations, allow_dark or profiles, method)
    workers = worker_count(workers)
    warm_up()
    clock = Clock(time_limit_s, stop)
    rules = Rules(
        _ids(locked), max_operations, dispatch, allow_dark, keep_active_output, allow_existing, without_dg, profiles
    )
    problem = rules.problem(case)
    refuse_forced_backfeeding(problem)
    start = problem.nearest_radial()
    if not problem.within_budget(needed := problem.operations(start)) and not problem.allow_dark:
        raise NoAnswerError(
            f"Feeding every bus radially takes at least {counted(needed, 'operation')}, and the limit is "
            f"{problem.max_operations}. Allow more operations."
        )
    n_1_s = 0 if case.settings.n_1 == "none" else min(time_limit_s / 4, _N_1_S)
    solving = clock.part(clock.remaining_s - n_1_s) if n_1_s else clock
    if problem.network.by_phase:
        result = _run_by_phase(
            PhaseSearch(problem, functools.partial(rules.problem, case)), problem, gap, method, solving, on_progress
        )
    else:
        result = _run(problem, start, gap, method, solving, on_progress, workers, scheduler)
    if not n_1_s:
        return result
    checking = Clock(max(n_1_s, min(clock.remaining_s, _N_1_S)), stop)
    n_1 = checked_security(case_in_state(case, flow_of(result.after)), profiles, checking)
    return replace(result, seconds=clock.elapsed_s, n_1=n_1)


def saving_curve(
    case: Case,
    *,
    time_limit_s: float = 5,
    locked: Iterable[str] = (),
    dispatch: bool = True,
    keep_active_output: bool = False,
    allow_existing: bool = False,
    without_dg: bool = False,
    profiles: bool = False,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> tuple[Alternative, ...]:
    """Search for the least losses at each number of operations. The plans are checked in AC, but not proved optimal.

    Args:
        case, locked, dispatch, keep_active_output, allow_existing, without_dg, profiles: As for `reconfigure`.
        time_limit_s: For the whole curve.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives a `Progress` with the share that is done.

    Returns:
        Plans from the fewest operations upwards, each with lower losses than the one before. Empty if none holds.

    Raises:
        InputError: An option is out of range, or an id is unknown.
        NoAnswerError: The network has no substation, or a loop that no switch can open.
    """
    check_effort(time_limit_s, 0)
    warm_up()
    rules = Rules(_ids(locked), None, dispatch, False, keep_active_output, allow_existing, without_dg, profiles)

    def by_phase(problem: SwitchingProblem, clock: Clock, _: object) -> SwitchingPlan | None:
        return PhaseSearch(problem, functools.partial(rules.problem, case)).run(False, clock)

    problem = rules.problem(case)
    search = by_phase if problem.network.by_phase else None
    return best_by_operations(problem, Clock(time_limit_s, stop), on_progress, search)


def _ids(ids: Iterable[str]) -> list[str]:
    return [ids] if isinstance(ids, str) else list(ids)


def _check_options(
    case: Case, seconds: float, gap: float, operations: int | None, beyond_linear: bool, method: str
) -> None:
    check_effort(seconds, gap)
    beyond_linear |= len(case.table("levels")) > 1 or bool(network_of(case).controls or checked_network(case).by_phase)
    checks = (
        (operations is None or operations >= 0, f"The most operations is {operations}.", "Give 0 or more."),
        (method in METHODS, f"There is no method {quoted(method)}.", f"Choose from {listed(METHODS)}."),
        (
            method != "linearized" or not beyond_linear,
            "The linearized method covers one load level, balanced, with every bus fed and no voltage controls.",
            "Use the exact method for phases, load levels, profiles and controls, or to leave transfer buses unfed.",
        ),
    )
    if faults := [ValidationIssue(problem, remedy) for holds, problem, remedy in checks if not holds]:
        raise InputError(faults)


def _run(
    problem: SwitchingProblem,
    start: Array,
    gap: float,
    method: Method,
    clock: Clock,
    on_progress: Callable[[Progress], None] | None,
    workers: int,
    scheduler: str | None,
) -> Reconfiguration:
    # Keep time for the switching order, which takes about two power flows for each tie and load level.
    is_yearly = isinstance(problem, YearProblem)
    flows_per_state = (len(problem.levels) + 4 * is_yearly) * (4 if problem.network.controls else 1)
    ordering_s = 5e-7 * flows_per_state * (len(problem.reachable) + 1000) * int((~start).sum())
    solving = clock.part(
        max(clock.remaining_s - ordering_s - 0.05 - _ALTERNATIVES_S * is_yearly, clock.remaining_s / 2)
    )
    report = functools.partial(_report, on_progress, clock, 2 * ordering_s + 0.5)
    arrangements = BankEnumeration(
        problem, lambda found: report(found.leader.problem, found.leader.incumbent, found.bound_kw)
    )
    arrangements.search(solving.part(min(solving.remaining_s / 3, 5 if is_yearly else 1.5)), _FIRST_PATIENCE)
    notes: list[str] = []
    plan, estimate = None, None
    if method == "exact":
        notes += arrangements.prove(gap, solving, workers, scheduler)
    elif method == "search":
        arrangements.search(solving, FULL_PATIENCE)
    else:
        arrangements.search(solving.part(solving.remaining_s / 4), FULL_PATIENCE)
        leader = arrangements.leader
        plan, estimate, notes = linear_answer(leader.problem, leader.incumbent.best, gap, solving)
    leader, least_kw = arrangements.leader, arrangements.bound_kw
    plan = plan or leader.incumbent.best
    if plan is None:
        raise nothing_found(problem)
    has_ended_early = not solving.is_over() and not problem.bank_choices.banks
    result = replace(result_of(problem, plan, 2 * ordering_s + 0.5), notes=tuple(notes), _estimate=estimate)
    result = _judged(result, least_kw, gap, clock)
    if result.status == "feasible" and result.bound_kw and len(problem.units.index) and has_ended_early:
        notes.append("The proof has ended, so more time will not close the gap. With dispatch, a gap can remain.")
    others = near_best(leader.problem, leader.incumbent, plan, Clock(2 * _ALTERNATIVES_S))
    return replace(result, seconds=clock.elapsed_s, notes=tuple(notes), _next_best=others)


def _run_by_phase(
    search: PhaseSearch,
    problem: SwitchingProblem,
    gap: float,
    method: Method,
    clock: Clock,
    on_progress: Callable[[Progress], None] | None,
) -> Reconfiguration:
    search.on_change = lambda: _report(on_progress, clock, 2, problem, search, search.bound)
    if not (plan := search.run(method == "exact", clock.part(0.85 * clock.remaining_s))):
        raise nothing_found(problem)
    result = result_of(problem, plan, max(min(clock.remaining_s, 10), 2))
    return _judged(replace(result, _next_best=search.alternatives), search.bound, gap, clock)


def _judged(result: Reconfiguration, least_kw: float, gap: float, clock: Clock) -> Reconfiguration:
    """With its status, bound and time. Raises NoAnswerError unless it supplies all demand within the limits."""
    problem, plan, *_ = plans_behind(result)
    if not plan.feasible or len(problem.cut_off):
        nearest = replace(
            result, status="infeasible", seconds=clock.elapsed_s, _is_proved_infeasible=least_kw == math.inf
        )
        raise NoAnswerError(why_infeasible(nearest), nearest)
    status, bound_kw = status_and_bound(plan.losses_kw, least_kw, gap)
    return replace(result, status=status, bound_kw=bound_kw, seconds=clock.elapsed_s)


def _report(
    on_progress: Callable[[Progress], None] | None,
    clock: Clock,
    ordering_s: float,
    problem: SwitchingProblem,
    incumbent: Incumbent[SwitchingPlan],
    bound_kw: float,
) -> None:
    if not on_progress:
        return
    best, losses_kw = incumbent.best, incumbent.objective

    def so_far(plan: SwitchingPlan) -> Reconfiguration:
        """Without the bound, which is checked only at the end."""
        return replace(result_of(problem, plan, ordering_s), seconds=clock.elapsed_s)

    progress = Progress(
        clock.elapsed_s,
        losses_kw if math.isfinite(losses_kw) else None,
        min(bound_kw, losses_kw) if 0 < bound_kw < math.inf else None,
        PowerFlow(best.flows[0]) if best else None,
        so_far=functools.partial(so_far, best) if best and best.feasible and not len(problem.cut_off) else None,
    )
    on_progress(progress)


def solve(case: Case, options: Options, context: Context) -> Reconfiguration:
    return reconfigure(case, **options, stop=context.stop, on_progress=context.on_progress)
