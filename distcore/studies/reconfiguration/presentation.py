"""A reconfiguration in sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.optimization.switching.problem import PEAK
from distcore.powerflow.limits import worst_of_each_kind
from distcore.powerflow.result import PowerFlow
from distcore.results import network, palette
from distcore.results.charts import (
    xy_chart,
)
from distcore.results.sentences import (
    Figure,
    assumptions,
    bound_sentence,
    duration,
    kilowatts,
    money,
    per_unit,
    percent,
)
from distcore.results.tables import violation_table
from distcore.studies.reconfiguration.order import Step
from distcore.studies.reconfiguration.result import Alternative, Reconfiguration
from distcore.words import counted, listed


def yearly_cost(case: Case, result: Reconfiguration, losses_kw: float) -> float:
    return losses_kw * result.loss_hours * case.settings.energy_price_per_kwh


def free_saving_kw(result: Reconfiguration) -> float | None:
    """What switching and reactive output save by themselves. Only this is given a value in money."""
    before_kw, after_kw = result.losses_before_kw, result.losses_at_todays_output_kw
    return None if before_kw is None or after_kw is None else before_kw - after_kw


def output_change_words(result: Reconfiguration) -> str:
    """Empty if the generators' active output stays as it is."""
    changes = {"give up": result.curtailed_kw, "add": result.added_output_kw}
    words = [f"{verb} {kilowatts(kw)}" for verb, kw in changes.items() if kw >= 0.005]
    return f"generators {listed(words)} of active output" if words else ""


def without_dg_warning(result: Reconfiguration) -> str:
    """Empty if the answer breaks no further limit with every generator off."""
    if (found := result.violations_without_dg) is None:
        return "This switching relies on the generators: with all of them off, the voltage collapses."
    known = {(violation.kind, violation.element): violation.value for violation in result.violations}
    worse = [v for v in found if abs(v.value - v.limit) > abs(known.get((v.kind, v.element), v.limit) - v.limit) + 1e-6]
    worst = worst_of_each_kind(sorted(worse, key=lambda violation: -abs(violation.value / violation.limit - 1)))
    return f"This switching relies on the generators: with all of them off, {listed(worst)}." if worst else ""


def comparable_losses_kw(result: Reconfiguration) -> float | None:
    """Today's losses, unless they are low only because demand is dark."""
    return None if result.before is None or result.before.unserved_kw else result.losses_before_kw


def headline(case: Case, result: Reconfiguration) -> str:
    before, before_kw, losses = result.before, result.losses_before_kw, kilowatts(result.losses_kw)
    actions = [f"operate {counted(result.operations, 'switch')}"] if result.operations else []
    actions += ["redispatch the generators"] if any(step.action == "dispatch" for step in result.steps) else []
    action = " and ".join(actions).capitalize()
    if result.status == "infeasible":
        return f"The nearest to an answer: {action.lower() or 'leave the switches as they are'}."
    if not actions:
        best = (
            f"today's state is the best that {listed(result.restrictions)}"
            if result.restrictions
            else "today's state is the best"
        )
        return f"Leave the switches as they are: {best if result.status == 'optimal' else 'nothing better was found'}."
    change = output_change_words(result)
    apart = f" For that, {change}, which is not priced here." if change else ""
    if before is None or before_kw is None:
        return f"{action} to bring the network out of voltage collapse, with {losses} of losses.{apart}"
    if before.unserved_kw:  # today's losses are low for the wrong reason, so there is no saving to speak of
        return f"{action} to feed {kilowatts(before.unserved_kw)} that is dark, with {losses} of losses.{apart}"
    saving_kw = before_kw - result.losses_kw
    worth = money(abs(yearly_cost(case, result, saving_kw)), case.settings.currency)
    mends = _what_it_mends(result, before)
    if change:
        free_kw = free_saving_kw(result) or 0.0
        value = money(yearly_cost(case, result, free_kw), case.settings.currency)
        by_itself = f"{kilowatts(free_kw)}, worth {value} a year" if free_kw > 1e-6 * before_kw else "nothing"
        purpose = f"to {mends}, with losses of" if mends else "for losses of"
        return (
            f"{action} {purpose} {losses} in place of {kilowatts(before_kw)}.{apart} "
            f"Switching and reactive output alone save {by_itself}."
        )
    if saving_kw > 1e-6 * before_kw:
        also = f", and to {mends}" if mends else ""
        return f"{action} to cut losses by {percent(saving_kw / before_kw)}, worth {worth} a year{also}."
    purpose = mends or (
        "leave unused buses dark" if result.after.buses["voltage_pu"].isna().any() else "feed every bus"
    )
    rise = f"rise by {kilowatts(-saving_kw)}, or {worth} a year" if saving_kw < -1e-6 * before_kw else "stay the same"
    return f"{action} to {purpose}. Losses {rise}."


def _what_it_mends(result: Reconfiguration, before: PowerFlow) -> str:
    if not before.radial:
        return "make the network radial"
    if result.breaks_limits_today and not result.violations:
        return "keep all limits"
    return "keep all limits with the generators off" if result.mends_reliance_on_dg else ""


def proof_sentence(result: Reconfiguration) -> str:
    checked = f"Checked by AC power flow; {duration(result.seconds)}."
    if result.status == "infeasible":
        return f"This switching does not keep all limits. {checked}"
    limits = "breaks no limit further than today" if result.allows_existing else "keeps the limits"
    limits += " with the generators on and off" if result.is_without_dg else ""
    within = f"that {listed([*result.restrictions, limits])}"
    floor = f"no switching {within} loses less than {math.floor(100 * (result.bound_kw or 0)) / 100:,.2f} kW"
    return f"{bound_sentence(result.status == 'optimal', result.gap, floor, 'a better switching')} {checked}"


def interruption_warning(case: Case, result: Reconfiguration) -> str:
    """Empty if every tie can close before its loop is opened."""
    names = list(dict.fromkeys(bus for step in result.steps for bus in step.interrupted_buses))
    if not names:
        return ""
    buses, units = case.table("buses").set_index("bus").loc[names], case.table("generators")
    amounts = [counted(round(buses["customers"].sum()), "customer")] if buses["customers"].sum() else []
    amounts.append(f"{kilowatts(buses['p_kw'].clip(lower=0).sum())} of demand")
    who = f"{listed(amounts)} at {listed(names, 5)}"
    warning = f"A closed loop would break a limit, so the switching briefly interrupts {who}."
    if len(tripped := units["generator"][units["bus"].isin(names)]):
        warning += f" That trips {listed(tripped, 5)}: start again after the last step to reach the answer's figures."
    return warning


def order_sentence(result: Reconfiguration) -> str:
    if unsafe := [number for number, step in enumerate(result.steps, 1) if not step.safe]:
        return f"No order was found that is safe at this load: see step {listed(unsafe)}. Switch at lighter load."
    loops = (
        " Between a closing and the next opening, two feeders run in parallel; check that the fault level and the "
        "protection allow that."
    )
    return "Every step was checked in AC, and none breaks a limit further than today or the answer does." + (
        loops if any(not step.radial for step in result.steps) else ""
    )


def assumed(case: Case) -> str:
    yearly = ["loss_factor"] if case.table("levels").empty else []
    return assumptions(case, "vmin_pu", "vmax_pu", "energy_price_per_kwh", *yearly, "currency")


def levels_sentence(result: Reconfiguration) -> str:
    if result.levels.index.tolist() == [PEAK]:
        return ""
    return (
        f"Losses are means over the {result.loss_hours:,.0f} hours of the load levels, and yearly figures count those "
        "hours only. Voltage, loading and the map are at the level of highest demand."
    )


def key_figures(case: Case, result: Reconfiguration) -> list[Figure]:
    before, after, before_kw = result.before, result.after, result.losses_before_kw
    costs = [
        None if kw is None else yearly_cost(case, result, kw) for kw in (before_kw, result.losses_at_todays_output_kw)
    ]
    cost_label = "Yearly cost of losses" + (" at today's output" if output_change_words(result) else "")
    voltages = before.lowest_voltage_pu if before else None, after.lowest_voltage_pu
    figures = [
        Figure("Mean losses" if len(result.levels) > 1 else "Losses", before_kw, result.losses_kw, kilowatts),
        Figure(cost_label, costs[0], costs[1], lambda amount: money(amount, case.settings.currency)),
        Figure("Lowest voltage", voltages[0], voltages[1], per_unit, lower_is_better=False),
    ]
    if result.curtailed_kw >= 0.005:
        figures.append(Figure.plain("Active output given up", result.curtailed_kw, kilowatts))
    if after.highest_loading is not None:
        return [
            *figures,
            Figure("Highest loading", before.highest_loading if before else None, after.highest_loading, percent),
        ]
    amperes = [float(flow.lines["current_a"].to_numpy().max(initial=0)) if flow else None for flow in (before, after)]
    return [*figures, Figure("Highest current (no ratings given)", amperes[0], amperes[1], "{:,.0f} A".format)]


def order_table(case: Case, result: Reconfiguration) -> pd.DataFrame:
    ends = network.ends_of(case, (step.line for step in result.steps))
    switch_at = [network.ends_in_words(step.at_buses) for step in result.steps]
    dark_kw = result.before.unserved_kw if result.before else 0.0
    rows = [
        {
            "step": number,
            "action": "Redispatch" if step.action == "dispatch" else step.action.capitalize(),
            "line": step.line or "",
            "between": ends[number - 1],
            "switch_at": switch_at[number - 1],
            **{name: asdict(step)[name] for name in ("losses_kw", "lowest_voltage_pu", "highest_loading")},
            "state_after": _state_after(step, dark_kw),
        }
        for number, step in enumerate(result.steps, 1)
    ]
    return pd.DataFrame(rows)


def _state_after(step: Step, dark_today_kw: float) -> str:
    if step.losses_kw is None:
        return "UNSAFE: voltage collapse"
    state = "Radial" if step.radial else "Loop closed"
    if step.unserved_kw:
        state += f", {kilowatts(step.unserved_kw)} {'interrupted' if step.unserved_kw > dark_today_kw else 'dark'}"
    elif step.interrupted_buses:
        state += f", {listed(step.interrupted_buses, 3)} interrupted"
    return state if step.safe else f"UNSAFE: breaks a limit. {state}"


def plans_table(result: Reconfiguration, plans: Iterable[Alternative]) -> pd.DataFrame:
    """Other plans, each by how it differs from the answer."""
    answer, today_kw = result.open_lines, comparable_losses_kw(result)
    rows = [
        {
            "operations": plan.operations,
            "losses_kw": plan.losses_kw,
            "saving_kw": None if today_kw is None else today_kw - plan.losses_kw,
            "open_instead": listed([line for line in plan.open_lines if line not in answer], 6),
            "closed_instead": listed([line for line in answer if line not in plan.open_lines], 6),
        }
        for plan in plans
    ]
    return pd.DataFrame(rows)


def detail_tables(result: Reconfiguration) -> dict[str, pd.DataFrame]:
    """The tables that this result has rows for, by title."""
    names = {"p_before_kw": "output_before_kw", "p_kw": "output_kw", "q_kvar": "output_kvar", "limit": "held_by"}
    generators, has_levels = result.generators.rename(columns=names), len(result.levels) > 1
    tables = {
        "Broken limits": violation_table(result.violations),
        "Generators": generators if has_levels else generators.drop(columns="level"),
        "Load levels": result.levels.reset_index() if has_levels else pd.DataFrame(),
        "Near-best alternatives": plans_table(result, result.alternatives),
    }
    if (error := result.linear_error) is not None:
        error = error.rename(columns={"linear": "Linear model", "ac": "AC power flow"}).round(6)
        error.insert(0, "figure", ["Losses (kW)", "Lowest voltage (pu)", "Highest current (A)"])
        tables["Linear model against AC"] = error.reset_index(drop=True)
    return {title: table for title, table in tables.items() if len(table)}


def saving_chart(plans: Sequence[Alternative], today_kw: float | None, chosen_operations: int) -> go.Figure:
    """Without comparable losses today, the losses themselves."""
    values = [plan.losses_kw if today_kw is None else today_kw - plan.losses_kw for plan in plans]
    operations = [plan.operations for plan in plans]
    trace = {
        "type": "scatter",
        "mode": "lines+markers+text",
        "x": operations,
        "y": values,
        "text": [f"{kw:,.1f}" for kw in values],
        "textposition": "top center",
        "cliponaxis": False,
        "line": {"color": palette.ACCENT},
        "marker": {
            "opacity": 1,
            "size": [18 if count == chosen_operations else 12 for count in operations],
            "symbol": ["diamond" if count == chosen_operations else "circle" for count in operations],
            "color": [palette.CLOSED if count == chosen_operations else palette.ACCENT for count in operations],
        },
        "unselected": {"marker": {"opacity": 1}},
        "hovertemplate": "%{x} operations: %{y:,.2f} kW<extra></extra>",
    }
    axis = {"title": {"text": "Operations"}, "tickvals": operations}
    margin = {"l": 0, "r": 10, "t": 30, "b": 0}
    return xy_chart([trace], "", "Losses (kW)" if today_kw is None else "Saving (kW)", xaxis=axis, margin=margin)
