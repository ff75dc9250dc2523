"""Other plans than the best: those nearly as good, and the best for each number of operations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distcore.optimization.clock import Clock
from distcore.optimization.progress import Progress
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.optimization.switching.search import LocalSearch
from distcore.studies.reconfiguration.arrangements import BankEnumeration
from distcore.studies.reconfiguration.result import Alternative

LISTED = 5
_MOST_BUDGETS = 14
_PATIENCE = 6


def near_best(
    problem: SwitchingProblem, incumbent: SwitchingIncumbent, best: SwitchingPlan, clock: Clock, count: int = LISTED
) -> tuple[SwitchingPlan, ...]:
    """The next best among the states that the search met and those one swap away.

    The clock limits only the checks over a year.
    """
    states, quick = incumbent.good_states()[: 2 * count], problem.for_search()
    if best.flows[0].live[problem.reachable].all():
        neighbours = LocalSearch(quick, best.closed, best.output).best_neighbours(5 * count)
        states += [(closed, best.output) for closed in neighbours]
    by_switching = {closed.tobytes(): (closed, output) for closed, output in reversed(states)}
    candidates = [plan for state in by_switching.values() if (plan := quick.check_ac(*state))]
    # States that differ only round a bus without load are the same plan.
    distinct, ranked = {round(best.losses_kw, 4): best}, set()
    for candidate in sorted(candidates, key=lambda plan: (round(plan.losses_kw, 4), plan.operations)):
        is_allowed = candidate.feasible and problem.within_budget(candidate.operations)
        if not is_allowed or round(candidate.losses_kw, 4) in ranked or (candidate.closed == best.closed).all():
            continue
        if len(distinct) > count or (quick is not problem and clock.is_over()):
            break
        plan = candidate if quick is problem else problem.check_ac(candidate.closed, candidate.output)
        if plan and plan.feasible:
            ranked.add(round(candidate.losses_kw, 4))
            distinct.setdefault(round(plan.losses_kw, 4), plan)
    return tuple(sorted(list(distinct.values())[1:], key=lambda plan: plan.losses_kw))


def best_by_operations(
    problem: SwitchingProblem,
    clock: Clock,
    on_progress: Callable[[Progress], None] | None = None,
    search: Callable[[SwitchingProblem, Clock, SwitchingPlan | None], SwitchingPlan | None] | None = None,
) -> tuple[Alternative, ...]:
    """Searched, not proved. Each plan saves more than all those with fewer operations."""
    search = search or _searched
    unlimited = search(problem, clock.part(clock.remaining_s / 4), None)
    if not unlimited:
        return ()
    fewest = problem.operations(problem.nearest_radial())
    step = 1 if problem.network.folded or problem.bank_choices.banks else 2  # moving an open point takes two
    swaps = (unlimited.operations - fewest) // step
    counts = {*range(min(swaps, _MOST_BUDGETS // 2)), *np.geomspace(_MOST_BUDGETS // 2, max(swaps, 1), 8).round()}
    budgets = sorted(fewest + step * int(count) for count in counts if count < swaps)
    plans, previous = [], None
    for done, budget in enumerate(budgets):
        budget_clock = clock.part(clock.remaining_s / (len(budgets) - done))
        previous = search(problem.with_budget(budget), budget_clock, previous)
        plans.append(previous)
        if on_progress:
            on_progress(Progress(clock.elapsed_s, share_done=len(plans) / len(budgets)))
    front: list[SwitchingPlan] = []
    for plan in sorted(filter(None, [*plans, unlimited]), key=lambda plan: (plan.operations, plan.losses_kw)):
        if plan.feasible and (not front or plan.losses_kw < front[-1].losses_kw * (1 - 1e-6)):
            front.append(plan)
    return tuple(Alternative.of(plan) for plan in front)


def _searched(problem: SwitchingProblem, clock: Clock, known: SwitchingPlan | None) -> SwitchingPlan | None:
    arrangements = BankEnumeration(problem, known=known)
    arrangements.search(clock, _PATIENCE)
    return arrangements.leader.incumbent.best
