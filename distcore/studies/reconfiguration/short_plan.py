"""The few operations that give most of a plan's saving, as a plan of their own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from distcore.case.model import Case
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.search import LocalSearch
from distcore.optimization.switching.series import TimeStep
from distcore.optimization.switching.year_problem import YearProblem
from distcore.powerflow.result import flow_of
from distcore.powerflow.settled_case import case_in_state
from distcore.studies.reconfiguration.result import LEAST_CHANGE_KW, Reconfiguration, plans_behind, result_of
from distcore.studies.reliability.criterion import Security, checked_security

SHARE = 0.75  # of the whole plan's saving
_MOST_EXCHANGES, _SWAPS_CHECKED, _MOST_ROUNDS = 10, 12, 3
_ORDERING_S, _N_1_S = 5.0, 3.0


def short_plan(case: Case, result: Reconfiguration) -> Reconfiguration | None:
    """It keeps the same limits as the result, and every step of its order is safe. None if no shorter one is found.

    The search is greedy and has no random part, so a reopened study gives the same plan.
    """
    problem, whole, *_ = plans_behind(result)
    # A saving that comes from another active output is not all a gain.
    changes_output = result.curtailed_kw + result.added_output_kw >= LEAST_CHANGE_KW
    today_kw = result.losses_before_kw
    if result.status == "infeasible" or problem.max_operations is not None or changes_output or today_kw is None:
        return None
    enough_kw = whole.losses_kw + (1 - SHARE) * abs(today_kw - whole.losses_kw)
    watched: list[TimeStep] = []
    for _round in range(_MOST_ROUNDS):
        quick = problem.for_search(watched) if isinstance(problem, YearProblem) else problem
        for found in _exchanges(quick, whole):
            if not found.feasible or found.losses_kw > enough_kw or not found.operations:
                continue
            plan = found if quick is problem else problem.check_ac(found.closed, found.output)
            if isinstance(problem, YearProblem) and plan and not plan.feasible:
                watched += problem.failing_steps(found.closed, found.output)
                break
            if plan and plan.losses_kw <= enough_kw and (short := _in_order(result, problem, plan)):
                if short.violations and not result.violations:  # they are allowed, but the whole plan mends them
                    continue
                return _with_n_1(case, short, result.n_1, isinstance(problem, YearProblem)) if result.n_1 else short
        else:
            break
    return None


def _with_n_1(case: Case, short: Reconfiguration, whole: Security, profiles: bool) -> Reconfiguration | None:
    """None if the whole plan meets the criterion, and the short one is not shown to."""
    n_1 = checked_security(case_in_state(case, flow_of(short.after)), profiles, Clock(_N_1_S))
    return None if whole.is_met and not n_1.is_met else replace(short, n_1=n_1)


def _in_order(result: Reconfiguration, problem: SwitchingProblem, plan: SwitchingPlan) -> Reconfiguration | None:
    """None unless its order is safe, and interrupts supply only if the whole plan's does too."""
    short = replace(result_of(problem, plan, _ORDERING_S), seconds=result.seconds)
    may_interrupt = any(step.interrupted_buses for step in result.steps)
    return short if all(step.safe and (may_interrupt or not step.interrupted_buses) for step in short.steps) else None


def _exchanges(problem: SwitchingProblem, whole: SwitchingPlan) -> Iterator[SwitchingPlan]:
    """From today's state, the best branch exchange again and again, while that takes fewer operations than `whole`."""
    plan = problem.check_ac(problem.nearest_radial(), whole.output)
    for _ in range(_MOST_EXCHANGES + 1):
        if not plan or plan.operations >= whole.operations:
            return
        yield plan
        start = plan
        count = _SWAPS_CHECKED * (1 if start.feasible else 4)  # the exchange that mends a limit may save little
        for closed in LocalSearch(problem, start.closed, start.output).best_neighbours(count):
            if (other := problem.check_ac(closed, whole.output)) and other.beats(plan):
                plan = other
        if plan is start:
            return
