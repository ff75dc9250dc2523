"""A plan's demand, losses and spending, year by year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.forecast import year_ends, year_name
from distcore.network.model import BASE_KVA
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import HOURS_A_YEAR


def by_year(plan: ExpansionPlan) -> pd.DataFrame:
    """Amounts are as paid: investment at the start of its year, and the rest at the end.

    The last year's `residual_value` is what is left of the new assets. It counts in the present value only.
    """
    problem = plan.problem
    table = pd.concat([_stage_by_year(plan, stage) for stage in problem.stages], ignore_index=True)
    credit = plan.credit.sum() * (table.index == table.index[-1])
    table["residual_value"] = credit * (1 + problem.case.settings.interest_rate) ** problem.years.sum()
    table["present_value"] = table.pop("present_value") - credit
    return table


def _stage_by_year(plan: ExpansionPlan, stage: int) -> pd.DataFrame:
    problem = plan.problem
    ends, loads = year_ends(problem.years[stage]), problem.year_loads[stage]
    flows = plan.flows_in(stage, [replace(problem.network, load=load) for load in loads])
    prices = problem.running_price[problem.capacity(plan.bought <= stage) > 0]
    losses_kw = np.array([flow.losses_kw if flow else np.nan for flow in flows])
    running = np.array([prices @ abs(flow.source_power) ** 2 if flow else np.nan for flow in flows])
    is_first, parts = np.arange(len(ends)) == 0, np.diff(np.r_[0, ends])
    hours = HOURS_A_YEAR * problem.loss_factor.value
    yearly = {"losses_cost": hours * losses_kw * problem.loss_price / BASE_KVA, "running_cost": hours * running}
    renewed = [plan.renewal_until(problem.starts[stage] + end) for end in (0, *ends)]
    yearly |= {"upkeep": plan.upkeep[stage], "renewal": np.diff(renewed) / problem.year_worth(stage).clip(min=1e-300)}
    table = {
        "year": [year_name(problem.case, end) for end in problem.years[:stage].sum() + ends],
        "stage": problem.stage_ids[stage],
        "demand_kw": loads.real.sum(axis=1) * BASE_KVA * np.ones(len(ends)),
        "losses_kwh": hours * losses_kw * parts,
        "investment": plan.investment[stage] * is_first,
        **{name: amount * parts for name, amount in yearly.items()},
    }
    present_value = table["investment"] * problem.discount[stage] + sum(yearly.values()) * problem.year_worth(stage)
    spending = table["investment"] + sum(yearly.values()) * parts
    return pd.DataFrame(table | {"spending": spending, "present_value": present_value})
