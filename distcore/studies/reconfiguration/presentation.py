"""The tables and the saving curve of a reconfiguration, and the wording that its page and command share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.network.snapshots import LIGHT_SHARE, at_full_output
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits, Violation, worst_of_each_kind
from distcore.results import network
from distcore.results.charts import selectable_curve, xy_chart
from distcore.results.sentences import broken_words, kilowatts, percent
from distcore.results.tables import violation_table
from distcore.studies.reconfiguration.order import Step
from distcore.studies.reconfiguration.result import Alternative, Reconfiguration, plans_behind, year_behind
from distcore.words import counted, listed

CRITICAL_STEPS, SHORT_PLAN = "Critical times", "Fewer operations"
_MOST_STEPS_NAMED = 6


def worst_first(violation: Violation) -> float:
    return -abs(violation.value / violation.limit - 1)


def without_dg_warning(result: Reconfiguration) -> str:
    """Warn if the answer breaks a further limit with every generator off."""
    if (found := result.violations_without_dg) is None:
        return "This switching relies on the generators: with all of them off, the voltage collapses."
    known = {(v.kind, v.element): v.value for v in sorted(result.violations, key=worst_first, reverse=True)}
    worse = [v for v in found if abs(v.value - v.limit) > abs(known.get((v.kind, v.element), v.limit) - v.limit) + 1e-6]
    worst = worst_of_each_kind(sorted(worse, key=worst_first))
    return f"This switching relies on the generators: with all of them off, {listed(worst)}." if worst else ""


def light_demand_warning(case: Case, result: Reconfiguration) -> str:
    """A switching for the peak alone may put generation where it breaks a limit once the demand is light."""
    if not result.operations or year_behind(result) or len(case.table("levels")):
        return ""
    problem, plan, *_ = plans_behind(result)
    if not (problem.network.unit_output.any() or (problem.network.load.real < 0).any()):
        return ""
    networks = problem.network, plan.network.with_output(plan.output[0])
    light = [at_full_output(network, network.unit_output.real, LIGHT_SHARE) for network in networks]
    if not (today := try_flow(light[0], light[0].closed)):
        return ""
    broken = broken_words(try_flow(light[1], plan.closed), Limits.of(light[0]).admitting(today))
    when = f"At {percent(LIGHT_SHARE)} of the demand, with the generation as it is"
    return broken and f"{when}, this switching is worse than today's: {broken}. Give load levels or profiles."


def comparable_losses_kw(result: Reconfiguration) -> float | None:
    """Today's losses, or None if they are low only because some demand is without supply."""
    return None if result.before is None or result.before.unserved_kw else result.losses_before_kw


def steps_in_words(result: Reconfiguration, table: str) -> str:
    """A short order in full, since its steps must not be swapped; a long one by the table that has it."""
    if len(result.steps) > _MOST_STEPS_NAMED:
        return f"Operate {counted(result.operations, 'switch')}, as listed under “{table}”"
    words = ", ".join(
        "redispatch the generators" if step.line is None else f"{step.action} {step.line}" for step in result.steps
    )
    return f"Switch in this order: {words}" if result.operations else words.capitalize()


def order_table(case: Case, result: Reconfiguration) -> pd.DataFrame:
    ends = network.ends_of(case, (step.line for step in result.steps))
    switch_at = [network.ends_in_words(step.at_buses) for step in result.steps]
    unserved_kw = result.before.unserved_kw if result.before else 0.0
    rows = [
        {
            "step": number,
            "action": "Redispatch" if step.action == "dispatch" else step.action.capitalize(),
            "line": step.line or "",
            "between": ends[number - 1],
            "switch_at": switch_at[number - 1],
            **{name: asdict(step)[name] for name in ("losses_kw", "lowest_voltage_pu", "highest_loading")},
            "state_after": _state_after(step, unserved_kw),
        }
        for number, step in enumerate(result.steps, 1)
    ]
    return pd.DataFrame(rows)


def _state_after(step: Step, unserved_today_kw: float) -> str:
    if step.losses_kw is None:
        return "UNSAFE: voltage collapse"
    state = "Radial" if step.radial else "Loop closed"
    if step.unserved_kw:
        cause = "interrupted" if step.unserved_kw > unserved_today_kw else "without supply"
        state += f", {kilowatts(step.unserved_kw)} {cause}"
    elif step.interrupted_buses:
        state += f", {listed(step.interrupted_buses, 3)} interrupted"
    return state if step.safe else f"UNSAFE: breaks a limit. {state}"


def plans_table(result: Reconfiguration, plans: Iterable[Alternative]) -> pd.DataFrame:
    """Other plans, each by how it differs from the answer."""
    answer, today_kw = result.open_lines, comparable_losses_kw(result)
    unit, hours = ("kwh", result.loss_hours) if year_behind(result) else ("kw", 1)
    rows = [
        {
            "operations": plan.operations,
            f"losses_{unit}": plan.losses_kw * hours,
            f"saving_{unit}": None if today_kw is None else (today_kw - plan.losses_kw) * hours,
            "open_instead": listed([line for line in plan.open_lines if line not in answer], 6),
            "closed_instead": listed([line for line in answer if line not in plan.open_lines], 6),
        }
        for plan in plans
    ]
    return pd.DataFrame(rows)


def detail_tables(result: Reconfiguration) -> dict[str, pd.DataFrame]:
    """The tables that this result has rows for, by title."""
    names = {"p_before_kw": "output_before_kw", "p_kw": "output_kw", "q_kvar": "output_kvar", "limit": "limited_by"}
    generators, levels = result.generators.rename(columns=names), result.levels.reset_index()
    is_yearly = year_behind(result) is not None
    has_levels = len(levels) > 1 and not is_yearly
    times = levels.drop(columns="hours").rename(columns={"level": "time"})
    tables = {
        "Broken limits": violation_table(_worst_by_element(result.violations) if is_yearly else result.violations),
        "Generators": generators if has_levels else generators.drop(columns="level"),
        "Load levels": levels if has_levels else pd.DataFrame(),
        CRITICAL_STEPS: times if is_yearly else pd.DataFrame(),
        "Near-best alternatives": plans_table(result, result.alternatives),
    }
    if (error := result.linear_error) is not None:
        error = error.rename(columns={"linear": "Linear model", "ac": "AC power flow"}).round(6)
        error.insert(0, "figure", ["Losses (kW)", "Lowest voltage (pu)", "Highest current (A)"])
        tables["Linear model against AC"] = error.reset_index(drop=True)
    return {title: table for title, table in tables.items() if len(table)}


def _worst_by_element(found: list[Violation]) -> list[Violation]:
    worst: dict[tuple[str, str], Violation] = {}
    for violation in sorted(found, key=worst_first):
        worst.setdefault((violation.kind, violation.element), violation)
    return list(worst.values())


def saving_chart(plans: Sequence[Alternative], result: Reconfiguration) -> go.Figure:
    """The saving against the number of operations, or the losses if today's are not comparable."""
    today_kw = comparable_losses_kw(result)
    unit, scale = ("MWh", result.loss_hours / 1000) if year_behind(result) else ("kW", 1)
    values = [scale * (plan.losses_kw if today_kw is None else today_kw - plan.losses_kw) for plan in plans]
    operations = [plan.operations for plan in plans]
    labels, chosen = [f"{kw:,.1f}" for kw in values], [count == result.operations for count in operations]
    trace = selectable_curve(operations, values, labels, chosen, "%{x} operations: %{y:,.2f} " + unit)
    axis = {"title": {"text": "Switching operations"}, "tickvals": operations}
    margin = {"l": 0, "r": 10, "t": 30, "b": 0}
    return xy_chart([trace], "", f"{'Losses' if today_kw is None else 'Saving'} ({unit})", xaxis=axis, margin=margin)
