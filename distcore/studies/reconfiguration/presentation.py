"""The tables and the saving curve of a reconfiguration."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.powerflow.limits import Violation
from distcore.results import network
from distcore.results.charts import selectable_curve, xy_chart
from distcore.results.sentences import kilowatts
from distcore.results.tables import violation_table
from distcore.studies.reconfiguration.binding_limits import NOT_DISPATCHED
from distcore.studies.reconfiguration.order import Step
from distcore.studies.reconfiguration.result import Alternative, Reconfiguration, worst_first, year_behind
from distcore.words import listed

ORDER, CRITICAL_STEPS, SHORT_PLAN = "Switching order", "Critical times", "Fewer operations"


def comparable_losses_kw(result: Reconfiguration) -> float | None:
    """Today's losses, or None if they are low only because some demand is without supply."""
    return None if result.before is None or result.before.unserved_kw else result.losses_before_kw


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
    if (generators["limited_by"] == NOT_DISPATCHED).all():
        del tables["Generators"]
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
