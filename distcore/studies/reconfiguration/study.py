"""The study from end to end: search, prove, put the operations in order, and explain a failure."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np

from distcore.case.model import Case
from distcore.errors import Fault, InputError, NoAnswerError
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, worst_of_each_kind
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.clock import Clock, OutOfTime, check_effort
from distcore.studies.reconfiguration.alternatives import best_by_operations, near_best
from distcore.studies.reconfiguration.linearized import LinearEstimate, solve_linearized
from distcore.studies.reconfiguration.order import switching_order
from distcore.studies.reconfiguration.proof import Proof, meshed_bound_kw
from distcore.studies.reconfiguration.result import Alternative, Progress, Reconfiguration
from distcore.studies.ring import ring_case
from distcore.studies.switching.board import Board
from distcore.studies.switching.problem import Plan, Problem, define_problem
from distcore.studies.switching.search import Search
from distcore.words import counted, listed, quoted

Method = Literal["exact", "search", "linearized"]
METHODS: tuple[Method, ...] = ("exact", "search", "linearized")
_FIRST_PATIENCE, _FULL_PATIENCE = 8, 70


def reconfigure(
    case: Case,
    *,
    time_limit_s: float = 60,
    gap: float = 0.001,
    max_operations: int | None = None,
    locked: Iterable[str] = (),
    dispatch: bool = True,
    allow_dark: bool = False,
    method: Method = "exact",
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Reconfiguration:
    """The radial switching with the least AC losses that keeps all limits.

    Raises NoAnswerError if none is found; its `nearest` is then the switching that comes closest.
    """
    _check_options(case, time_limit_s, gap, max_operations, allow_dark, method)
    warm_up()
    clock = Clock(time_limit_s, stop)
    return _run(define_problem(case, locked, max_operations, dispatch, allow_dark), gap, method, clock, on_progress)


def saving_curve(
    case: Case,
    *,
    time_limit_s: float = 5,
    locked: Iterable[str] = (),
    dispatch: bool = True,
    stop: threading.Event | None = None,
) -> tuple[Alternative, ...]:
    """The best switching found for each number of operations, from the fewest that keep the limits upwards."""
    check_effort(time_limit_s, 0)
    warm_up()
    return best_by_operations(define_problem(case, locked, dispatch=dispatch), Clock(time_limit_s, stop))


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    _run(define_problem(ring_case()), 0.01, "exact", Clock(math.inf), None)


def _check_options(case: Case, seconds: float, gap: float, operations: int | None, dark: bool, method: str) -> None:
    check_effort(seconds, gap)
    checks = (
        (operations is None or operations >= 0, f"The most operations is {operations}.", "Give 0 or more."),
        (method in METHODS, f"There is no method {quoted(method)}.", f"Choose from {listed(METHODS)}."),
        (
            method != "linearized" or not (dark or len(case.table("levels")) > 1),
            "The linearized method covers one load level, with every bus fed.",
            "Use the exact method for load levels or dark transfer buses.",
        ),
    )
    if faults := [Fault(problem, remedy) for holds, problem, remedy in checks if not holds]:
        raise InputError(faults)


def _run(
    problem: Problem, gap: float, method: Method, clock: Clock, on_progress: Callable[[Progress], None] | None
) -> Reconfiguration:
    start = problem.nearest_radial()
    if not problem.within_budget(needed := problem.operations(start)) and not problem.allow_dark:
        raise NoAnswerError(
            f"Feeding every bus radially takes at least {counted(needed, 'operation')}, and the limit is "
            f"{problem.max_operations}. Allow more operations."
        )
    # Putting the operations in order takes about two flows a tie and level, at the very end.
    ordering_s = 5e-7 * len(problem.levels) * (len(problem.reachable) + 1000) * int((~start).sum())
    solving = clock.part(max(clock.remaining_s - ordering_s - 0.05, clock.remaining_s / 2))
    board = Board(problem, lambda board: on_progress(_progress(board, clock)) if on_progress else None)
    search = Search(problem, board, start)
    search.run(solving.part(min(solving.remaining_s / 3, 1.5)), _FIRST_PATIENCE)
    notes: list[str] = []
    plan, estimate = None, None
    if _substation_out_of_limits(problem):
        board.raise_bound(math.inf)
    elif method == "exact":
        if not _prove(problem, board, search, gap, solving):
            board.bound_kw = -math.inf
            notes.append("The model did not admit this AC-checked answer, so its bound was discarded.")
    elif method == "search":
        search.run(solving, _FULL_PATIENCE)
    else:
        search.run(solving.part(solving.remaining_s / 4), _FULL_PATIENCE)
        plan, estimate = _linearize(problem, board, gap, solving, notes)
    plan = plan or board.best
    if plan is None:
        raise _nothing_found(problem, start)
    bound_kw = min(max(board.bound_kw, 0.0), plan.losses_kw) if board.bound_kw > 0 or plan.losses_kw < 1e-9 else None
    is_answer = plan.feasible and not len(problem.cut_off)
    proved = bound_kw is not None and bound_kw >= plan.losses_kw * (1 - gap) - 1e-9
    steps = switching_order(problem, plan, Clock(2 * ordering_s + 0.5))
    alternatives = near_best(problem, board, plan) if is_answer else ()
    result = Reconfiguration(
        "infeasible" if not is_answer else "optimal" if proved else "feasible",
        bound_kw if is_answer else None,
        clock.elapsed_s,
        steps,
        tuple(notes),
        problem,
        plan,
        alternatives,
        problem.today(),
        estimate,
    )
    if not is_answer:
        raise NoAnswerError(_why_infeasible(problem, result, board.bound_kw == math.inf), result)
    return result


def _progress(board: Board, clock: Clock) -> Progress:
    best, losses_kw, bound_kw = board.best, board.best_kw, board.bound_kw
    return Progress(
        clock.elapsed_s,
        losses_kw if math.isfinite(losses_kw) else None,
        min(bound_kw, losses_kw) if 0 < bound_kw < math.inf else None,
        PowerFlow(best.flows[0]) if best else None,
    )


def _substation_out_of_limits(problem: Problem) -> bool:
    network, held = problem.network, np.abs(problem.network.source_voltage)
    return bool(held.min() < network.vmin - LIMIT_TOLERANCE or held.max() > network.vmax + LIMIT_TOLERANCE)


def _prove(problem: Problem, board: Board, search: Search, gap: float, clock: Clock) -> bool:
    """This thread proves; a second one searches on, and joins in when the search has no more to give.

    Returns whether the bound on the board can be trusted.
    """
    board.raise_bound(meshed_bound_kw(problem))
    if board.bound_kw >= board.best_kw * (1 - gap) - 1e-9:
        return True
    prepared, done = threading.Event(), threading.Event()
    clock = clock.part(math.inf, done)
    proof = Proof(problem, board, gap, clock)

    def help_out() -> None:
        search.run(clock, _FULL_PATIENCE)
        prepared.wait()
        proof.work()

    with ThreadPoolExecutor(1) as pool:
        helper = pool.submit(help_out)
        try:
            proof.prepare()
            prepared.set()
            proof.work()
        except OutOfTime:
            pass
        finally:
            done.set()
            prepared.set()
    helper.result()
    return board.bound_kw <= board.best_kw * (1 + 1e-5) + 1e-6 and proof.is_sound()


def _linearize(
    problem: Problem, board: Board, gap: float, clock: Clock, notes: list[str]
) -> tuple[Plan | None, LinearEstimate | None]:
    try:
        found = board.best and solve_linearized(problem, board.best, gap, clock)
    except OutOfTime:
        found = None
    if not found:
        notes.append("The linearized model gave no answer that holds in AC in time, so this one is the search's.")
        return None, None
    reached = "with no bound of its own" if found[1].gap is None else f"to a gap of {100 * found[1].gap:.2g} %"
    notes.append(f"The linearized model was solved {reached}. It is an approximation, so it proves nothing about AC.")
    return found


def _nothing_found(problem: Problem, start: np.ndarray) -> NoAnswerError:
    try:
        for level in problem.levels:
            solve_flow(level.network, start)
    except NoAnswerError as collapse:
        return NoAnswerError(f"No radial switching was found that carries the load. {collapse}")
    return NoAnswerError(f"No radial switching was found within {counted(problem.max_operations or 0, 'operation')}.")


def _why_infeasible(problem: Problem, nearest: Reconfiguration, proved: bool) -> str:
    network, cut_off, reasons = problem.network, problem.cut_off, []
    if len(cut_off):
        demand_kw = network.load.real[cut_off].sum() * BASE_KVA
        reasons.append(
            f"No switching can feed {counted(len(cut_off), 'bus')} with {demand_kw:,.0f} kW of demand "
            f"({listed(network.bus_ids[cut_off])}): no path of built lines that may be closed leads "
            "there. Add or unlock a line, or take that demand out."
        )
    if broken := sorted(nearest.violations, key=lambda violation: -abs(violation.value / violation.limit - 1)):
        budget = "" if problem.max_operations is None else f" within {counted(problem.max_operations, 'operation')}"
        verdict = f"No radial switching{budget} keeps all limits"
        reasons.append(
            f"{verdict}." if proved else f"No radial switching{budget} was found that keeps all limits; one may exist."
        )
        reasons.append(
            f"In the nearest found, with {counted(nearest.operations, 'operation')}, "
            f"{listed(worst_of_each_kind(broken))}. Relax that limit, or reinforce the network."
        )
    return " ".join(reasons)
