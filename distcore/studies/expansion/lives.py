"""Upkeep, and the credit for what is left of an asset at the horizon. Labels such as (A2) refer to docs/equations.md.

Assets lose their value in a straight line over their lives. A conductor that is replaced earns no credit. Neither item
counts against a budget.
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
    """(A2) for a plan, by stage. It counts the credits of replaced conductors too."""
    problem, stages = plan.problem, np.arange(len(plan.conductor))[:, None]
    by_conductor = -np.diff(problem.credit_share(problem.conductors.life_years), axis=0)
    of_lines = [
        (by_conductor[:, plan.conductor[stage]] @ plan.line_spending[stage]) * (stages[:, 0] >= stage)
        for stage in problem.stages
    ]
    of_options = -np.diff(problem.option_credit, axis=0) * (plan.bought <= stages)
    return plan.upkeep * problem.annuity - np.sum(of_lines, axis=0) - of_options.sum(axis=1)


def lifetime_terms(
    model: Model, problem: ExpansionProblem, investments: Mapping[int, StageInvestment], unit: float
) -> Terms:
    """(A2): what upkeep and credits add to the objective of a run of stages, in `unit`s of money.

    As in (E22), the run pays for an asset its net cost if bought at the run's start, less that if bought at its end.
    """
    conductors, options, terms = problem.conductors, problem.options, Terms()
    start, stop = min(investments), max(investments) + 1
    credit, option_credit = problem.credit_share(conductors.life_years), problem.credit_share(options.life_years)
    for stage, investment in investments.items():
        years = problem.annuity[stage]
        of_options = options.upkeep * years - options.cost * (option_credit[stage] - option_credit[stage + 1])
        terms += zip(investment.owns, of_options.tolist(), strict=True)
        for line, has in investment.has.items():
            terms += [(binary, conductors.upkeep[line, c] * years) for c, binary in has.items()]
            if stage > start or not start:
                works = investment.works[line]
                terms += [(work, -price * (credit[stage, c] - credit[stop, c])) for c, price, work in works]
            elif credit.any():
                terms += _earlier_works(problem, line, investment, start, stop)
    if credit.any() and range(start, stop) == problem.stages:
        for line in investments[start].has:
            terms += _forfeits(model, credit, [each.works[line] for each in investments.values()], unit)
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
