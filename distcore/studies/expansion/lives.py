"""Upkeep, renewal, and the credit for what is left of an asset at the horizon. (A2) to (A4) are in docs/equations.md.

Assets lose their value in a straight line over their lives. A conductor that is replaced earns no credit, and needs no
further renewal. None of the three counts against a budget.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from distcore.arrays import Array
from distcore.optimization.solver import Model, Terms, weighted_sum

if TYPE_CHECKING:
    from distcore.studies.expansion.decisions import StageInvestment
    from distcore.studies.expansion.plan import ExpansionPlan
    from distcore.studies.expansion.problem import ExpansionProblem


def lifetime_shares(plan: ExpansionPlan) -> Array:
    """(A2) for a plan, by stage. It counts the credits of replaced conductors too, and no renewal of conductors."""
    problem, stages = plan.problem, np.arange(len(plan.conductor))[:, None]
    by_conductor = -np.diff(problem.credit_share(problem.conductors.life_years), axis=0)
    of_lines = [
        (by_conductor[:, plan.conductor[stage]] @ plan.line_spending[stage]) * (stages[:, 0] >= stage)
        for stage in problem.stages
    ]
    of_options = -np.diff(problem.option_lifetime, axis=0) * (plan.bought <= stages)
    return plan.line_upkeep.sum(axis=1) * problem.annuity - np.sum(of_lines, axis=0) + of_options.sum(axis=1)


def lifetime_terms(
    model: Model, problem: ExpansionProblem, investments: Mapping[int, StageInvestment], unit: float
) -> Terms:
    """(A2): what upkeep and credits add to the objective of a run of stages, in `unit`s of money.

    As in (E22), the run pays for an asset its net cost if bought at the run's start, less that if bought at its end.
    """
    conductors, terms = problem.conductors, Terms()
    start, stop = min(investments), max(investments) + 1
    credit = problem.credit_share(conductors.life_years)
    for stage, investment in investments.items():
        years = problem.annuity[stage]
        of_options = problem.option_lifetime[stage] - problem.option_lifetime[stage + 1]
        terms += zip(investment.owns, of_options.tolist(), strict=True)
        for line, has in investment.has.items():
            terms += [(binary, conductors.upkeep[line, c] * years) for c, binary in has.items()]
            if stage > start or not start:
                works = investment.works[line]
                terms += [(work, -price * (credit[stage, c] - credit[stop, c])) for c, price, work in works]
            elif credit.any():
                terms += _earlier_works(problem, line, investment, start, stop)
    if np.isfinite(conductors.life_years).any() and range(start, stop) == problem.stages:
        until = problem.renewal_share(conductors.life_years, problem.starts[:-1, None, None], problem.starts[:, None])
        renewal = np.diff(until, axis=1)
        for line in investments[start].has:
            by_stage = [each.works[line] for each in investments.values()]
            terms += _forfeits(model, credit, by_stage, unit) + _renewals(model, renewal, by_stage, unit)
    return [(variable, float(cost) / unit) for variable, cost in terms if cost]


def _earlier_works(problem: ExpansionProblem, line: int, investment: StageInvestment, start: int, stop: int) -> Terms:
    """For a conductor from before these stages: the least net cost of any works, in place of their least price."""
    conductors, discount = problem.conductors, np.r_[problem.discount, 0]
    net = discount[:, None] - problem.credit_share(conductors.life_years)
    share = np.maximum(net[start] - net[stop], 1e-12)  # never 0, since a work that is not allowed costs infinity
    first, later = conductors.first_cost[line] * share, conductors.later_cost[line] * share
    least = np.minimum(first, first.min() + later)
    charged = discount[start] - discount[stop]
    return [(work, least[c] - price * charged) for c, price, work in investment.works[line]]


def _forfeits(model: Model, credit: Array, by_stage: list[list], unit: float) -> Terms:
    """(A3): a line's work loses its credit if the line has another in a later stage."""
    terms = Terms()
    for stage, works in enumerate(by_stage[:-1]):
        earned = [(work, price * credit[stage, c] / unit) for c, price, work in works]
        if most := max((value for _, value in earned), default=0):
            terms.append((lost := model.variable(), unit))
            for later in by_stage[stage + 1 :]:
                again = [(work, most) for *_, work in later]
                model.require("credit_lost", weighted_sum([*earned, *again, (lost, -1.0)]) <= most)
    return terms


def _renewals(model: Model, renewal: Array, by_stage: list[list], unit: float) -> Terms:
    """(A4): a line's work is renewed in each stage before its next. `renewal` is by those two stages and conductor."""
    terms = Terms()
    for stage, later in np.argwhere(renewal.any(axis=2)).tolist():
        due = [(work, price * renewal[stage, later, c] / unit) for c, price, work in by_stage[stage]]
        if most := max((value for _, value in due), default=0):
            terms.append((paid := model.variable(), unit))
            replaced = [(work, -most) for works in by_stage[stage + 1 : later + 1] for *_, work in works]
            model.require("renewal_paid", weighted_sum([*due, *replaced, (paid, -1.0)]) <= 0)
    return terms
