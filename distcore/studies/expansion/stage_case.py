"""A stage of a plan as a case of its own, for the other studies."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distcore.case.branches import with_statuses
from distcore.case.forecast import year_name
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import has_model
from distcore.network.model import BASE_KVA
from distcore.studies.expansion.equipment import with_equipment

if TYPE_CHECKING:
    from distcore.studies.expansion.plan import ExpansionPlan

_KEPT_CASES = 6


def stage_case(plan: ExpansionPlan, stage: int) -> Case:
    """With the works done, that stage's demand and switching, and the later stages still to be planned."""
    problem, case = plan.problem, plan.problem.case
    load_kva, owned = problem.load[:, : len(case.table("buses"))] * BASE_KVA, np.flatnonzero(plan.bought <= stage)
    later, buses = np.nonzero((load_kva[stage + 1 :] != 0) | (load_kva[stage] != 0))
    demand = {
        "bus": problem.network.bus_ids[buses],
        "stage": np.array(problem.stage_ids[stage + 1 :], dtype=object)[later],
        "p_kw": load_kva[stage + 1 + later, buses].real,
        "q_kvar": load_kva[stage + 1 + later, buses].imag,
    }
    stations, options = _substations(plan, stage)
    status = np.where(plan.closed[stage], "closed", np.where(plan.standing[stage], "open", "candidate"))
    installed = [problem.options.names[n] for n in owned if problem.options.holds_voltage[n]]
    built = case.with_tables(
        buses=case.given("buses").assign(p_kw=load_kva[stage].real, q_kvar=load_kva[stage].imag),
        lines=_lines(plan, stage),
        substations=stations,
        substation_options=options,
        voltage_options=case.given("voltage_options")[lambda offers: ~offers["option"].isin(installed)],
        stages=case.given("stages")[stage + 1 :],
        demand=pd.DataFrame(demand),
        area_growth=pd.DataFrame(),  # the table demand now has all of the forecast
        new_connections=pd.DataFrame(),
    )
    name = f"{case.name}, stage {problem.stage_ids[stage]}"
    start = {"start_year": year_name(case, problem.years[: stage + 1].sum()) + 1} if case.settings.start_year else {}
    switched = with_statuses(built, pd.Series(status, problem.network.line_ids))
    return with_equipment(switched, [problem.options.equipment[n] for n in owned], True).with_settings(
        name=name, **start
    )


def case_for_flows(plan: ExpansionPlan, stage: int) -> Case:
    """For the unbalanced flow, which is given its demand and switching. Stages with the same works share one model."""
    problem, kept = plan.problem, _kept_cases(plan.problem.case)
    parts = [plan.conductor[stage], plan.bought <= stage, plan.standing[stage], problem.load[stage].real != 0]
    if not has_model(problem.case):  # demand without stated phases takes those that reach it
        parts.append(plan.closed[stage])
    key = *problem.conductors.names, *problem.options.names, *(part.tobytes() for part in parts)
    kept[key] = case = kept.pop(key, None) or stage_case(plan, stage)
    for old in list(kept)[:-_KEPT_CASES]:
        kept.pop(old, None)
    return case


@cached_per_case
def _kept_cases(case: Case) -> dict[object, Case]:
    """The one that was used last comes last."""
    return {}


def _lines(plan: ExpansionPlan, stage: int) -> pd.DataFrame:
    lines = plan.problem.case.given("lines")
    installed = plan.conductor[stage, : len(lines)]
    lines["conductor"] = np.where(
        installed > 0, np.array(plan.problem.conductors.names)[installed], lines.get("conductor", "")
    )
    for column in {"r_ohm", "x_ohm", "max_a"}.intersection(lines):  # they now follow from the conductor
        lines[column] = lines[column].mask(installed > 0, math.nan)
    return lines


def _substations(plan: ExpansionPlan, stage: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem, owned = plan.problem, plan.bought <= stage
    stations, offers = problem.case.given("substations"), problem.case.given("substation_options")
    capacity = problem.capacity(owned) / problem.network.limit_share
    stations["capacity_kva"], stations["status"] = capacity * BASE_KVA, np.where(capacity > 0, "existing", "candidate")
    numbers = np.flatnonzero(owned & ~problem.options.holds_voltage)
    bought = [(stations["bus"][problem.options.station[n]], problem.options.names[n]) for n in numbers]
    if "requires" in offers:
        offers["requires"] = offers["requires"].mask(
            pd.MultiIndex.from_frame(offers[["bus", "requires"]]).isin(bought), ""
        )
    return stations, offers.loc[[offer not in bought for offer in zip(offers["bus"], offers["option"], strict=True)]]
