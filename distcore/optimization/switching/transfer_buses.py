"""Disconnects dead ends of transfer buses, which have nothing connected to them, as in Lavorato et al. (2012)."""

from __future__ import annotations

from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem


def disconnect_dead_ends(problem: SwitchingProblem, plan: SwitchingPlan) -> SwitchingPlan:
    """Cut off each dead end of transfer buses at its first switch, unless that is worse or over the budget."""
    if not problem.allow_dark:
        return plan
    network, forest = problem.network, plan.flows[0].forest
    needed = problem.must_feed.copy()
    for bus in forest.order[len(network.source_bus) :][::-1]:
        needed[forest.parent[bus]] |= needed[bus]
    for bus in forest.order[~needed[forest.order]]:
        if not plan.flows[0].live[bus] or not problem.switchable[forest.via[bus]]:
            continue
        closed = plan.closed.copy()
        closed[forest.via[bus]] = False
        trial = problem.check_ac(closed, plan.output)
        affordable = trial and (trial.operations <= plan.operations or problem.within_budget(trial.operations))
        if trial and affordable and (trial.violation, trial.losses_kw) <= (plan.violation, plan.losses_kw * (1 + 1e-9)):
            plan = trial
    return plan
