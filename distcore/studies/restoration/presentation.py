"""A restoration in sentences, tables, marks and its curve."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.powerflow.limits import worst_of_each_kind
from distcore.results import network, palette
from distcore.results.charts import xy_chart
from distcore.results.network_map import Mark
from distcore.results.sentences import duration, kilowatts, percent, rounded_down
from distcore.studies.restoration.result import Interruption, Restoration
from distcore.words import counted, listed, named

_CAUSES = {
    "dark_before": "Dark before",
    "no_switch": "No switch",
    "isolated": "In the faulted section",
    "no_path": "No path",
    "backfeed": "Only from a lower voltage",
    "no_priority": "No priority",
    "collapse": "Voltage collapse",
    "not_found": "Not found in time",
    "low_voltage": "Low voltage",
    "high_voltage": "High voltage",
    "line_rating": "Line rating",
    "transformer_rating": "Transformer rating",
    "substation_capacity": "Substation capacity",
}


def headline(case: Case, result: Restoration) -> str:
    names = [
        *(network.branch_name(case, line) for line in result.faulted_lines),
        *(named("substation", bus) for bus in result.failed_substations),
    ]
    fault, count = f"Fault at {listed(names, 3)}", counted(len(result.operations), "operation")
    lost_kw, left = result.interrupted.demand_kw, result.left_without_supply
    left_kw, isolated_kw = left.demand_kw, result.moments[1].cut_off_kw
    if not left.buses:
        if not result.interrupted.buses:
            purpose = "feed what had no supply before" if result.newly_energised else "keep the limits"
            return f"{fault}: nobody loses supply" + (
                f", but it takes {count} to {purpose}." if result.operations else "."
            )
        everyone = f"all {kilowatts(lost_kw)} is" if lost_kw else "everyone is"
        return f"{fault}: {everyone} back after {count if result.operations else 'isolating it'}."
    if not left_kw:
        return f"{fault}: all demand is supplied after {count}, but not {in_words(left)}, until the repair."
    if left_kw < min(isolated_kw, lost_kw):
        back = f"{percent(1 - left_kw / lost_kw)} of {kilowatts(lost_kw)}"
        return f"{fault}: after {count}, {back} is back and {kilowatts(left_kw)} waits for the repair."
    if result.operations:
        why = f"after {count} to keep limits and priorities"
    elif any(area.cause == "no_priority" and area.unserved_kw for area in result.dark_areas):
        why = "and no switching brings back load with a priority above 0"
    elif result.status != "optimal":
        why = "and no switching was found that helps"
    else:
        why = f"and no {_restricted('switching', result)} helps"
    return f"{fault}: {kilowatts(left_kw)} waits for the repair, {why}."


def _restricted(noun: str, result: Restoration) -> str:
    return f"{noun} that {listed(result.restrictions)}" if result.restrictions else noun


def in_words(interruption: Interruption) -> str:
    """'1,200 customers and 800 kW at A and B'."""
    amounts = [counted(round(interruption.customers), "customer")] if interruption.customers else []
    amounts += [kilowatts(interruption.demand_kw)] if interruption.demand_kw else []
    return f"{listed(amounts) or 'the export'} at {listed(interruption.buses, 5)}"


def safety_warnings(result: Restoration) -> list[str]:
    """What the operator must know before carrying out the plan."""
    found = []
    if unsafe := [str(number) for number, step in enumerate(result.operations, 1) if not step.safe]:
        found.append(f"A limit is broken after step {listed(unsafe)}, and no order was found that avoids it.")
    if (others := result.interrupted_by_switching).buses:
        found.append(f"The switching itself interrupts {in_words(others)}, which the fault left supplied.")
    if buses := result.newly_energised:
        found.append(
            f"It energises {listed(buses, 5)}, without supply before the fault. Check that nobody works there."
        )
    if (broken := result.violations_without_dg) != []:
        outcome = "the voltage collapses" if broken is None else listed(worst_of_each_kind(broken))
        found.append(f"This plan relies on the generators: with all of them off, {outcome}.")
    return found


def notes(case: Case, result: Restoration) -> list[str]:
    found = []
    if units := result.tripped_generators:
        found.append(
            f"Generators that lose supply stay off during all steps: {listed(units, 5)}. The figures are without "
            "them, and the final state also keeps the limits once they are back."
        )
    if units := result.disconnected_generators:
        found.append(f"These generators stay disconnected until the repair: {listed(units, 5)}.")
    if loops := result.kept_loops:
        found.append(
            f"Loops that are closed today are kept, so no plan operates {listed(loops, 5)}. Opening one may serve more."
        )
    if not case.table("levels").empty:
        found.append("The plan is for the demand and generation in the case's tables, and not for each load level.")
    return found


def proof_sentence(result: Restoration) -> str:
    checked = f"Every step was checked by AC power flow; {duration(result.seconds)}."
    plan = _restricted("plan", result)
    is_weighted = abs(result.weighted_unserved_kw - result.unserved_kw) > 1e-6
    more = "serves more, weighted by priority" if is_weighted else "serves more"
    if result.status == "optimal":
        return f"Proved optimal: no {plan} {more}, or as much with fewer operations. {checked}"
    if result.bound_kw >= result.weighted_unserved_kw - 1e-6:
        return f"No {plan} {more}, but one with fewer operations may exist. {checked}"
    if result.bound_kw < 0.01:
        return f"Best found, not proved: a plan that serves more may exist. {checked}"
    least = kilowatts(rounded_down(math.floor(100 * result.bound_kw) / 100, 3))
    figures = f"{kilowatts(result.weighted_unserved_kw)} dark, and none can leave less than {least}"
    return f"Best found, not proved: weighted by priority it leaves {figures}. {checked}"


def step_names(result: Restoration) -> list[str]:
    """One for each of the result's moments."""
    steps = (f"{n}. {step.action.capitalize()} {step.line}" for n, step in enumerate(result.operations, 1))
    return ["Fault", "Isolation", *steps]


def marks(result: Restoration, moment: int) -> list[Mark]:
    done = result.operations[: max(moment - 1, 0)]
    isolation = [line for line in result.isolation if line not in result.faulted_lines] if moment else []
    return [
        Mark("Isolating switch", "line", isolation, "square", palette.OPENED),
        Mark("Closed", "line", [step.line for step in done if step.action == "close"], "cross", palette.CLOSED),
        Mark("Opened", "line", [step.line for step in done if step.action == "open"], "x", palette.OPENED),
        Mark("Fault", "line", result.faulted_lines, "hexagram", palette.BROKEN),
        Mark("Failed substation", "bus", result.failed_substations, "hexagram", palette.BROKEN),
    ]


def sheet_table(case: Case, result: Restoration) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {"step": "Isolate", "action": "Open", "line": line, "switch_at": buses}
        for line, buses in result.isolation_at.items()
    ]
    for number, (step, moment) in enumerate(zip((None, *result.operations), result.moments[1:], strict=True)):
        if step:
            action = step.action.capitalize() + ("" if step.safe else " (UNSAFE: breaks a limit)")
            if step.action == "open" and step.line in result.moments[number].open_lines:
                action = "Leave open; it has tripped"
            rows.append({"step": str(number), "action": action, "line": step.line, "switch_at": step.at_buses})
        if number == result.reclose_after:
            rows += [
                {"step": "Reclose", "action": "Close the tripped protection", "line": line, "switch_at": buses}
                for line, buses in result.reclose_at.items()
            ]
        if rows:
            rows[-1] |= {"left_dark_kw": moment.cut_off_kw, "customers_out": moment.customers_out}
            rows[-1] |= {name: getattr(moment.flow, name, None) for name in ("lowest_voltage_pu", "highest_loading")}
    figures = ["left_dark_kw", "customers_out", "lowest_voltage_pu", "highest_loading"]
    table = pd.DataFrame(rows, columns=["step", "action", "line", "switch_at", *figures])
    table["switch_at"] = [network.ends_in_words(buses) for buses in table["switch_at"]]
    table.insert(3, "between", network.ends_of(case, table["line"]))
    return table


def dark_table(result: Restoration) -> pd.DataFrame:
    rows = [
        (listed(area.buses, 5), area.unserved_kw, _CAUSES[area.cause], area.explanation) for area in result.dark_areas
    ]
    return pd.DataFrame(rows, columns=["buses", "unserved_kw", "cause", "why"])


def interruption_table(case: Case, result: Restoration) -> pd.DataFrame:
    """Those whom the switching interrupts, so that they can be told."""
    buses = case.table("buses").set_index("bus").loc[list(result.interrupted_by_switching.buses), ["p_kw", "customers"]]
    waits = buses.index.isin(result.left_without_supply.buses)
    return buses.assign(until=["The repair" if bus_waits else "A later step" for bus_waits in waits]).reset_index()


def restored_chart(result: Restoration, moment: int) -> go.Figure:
    """As shares of all that the fault and the switching interrupt."""
    moments, lost = result.moments, result.interrupted
    series = [("Load", [step.cut_off_kw for step in moments], lost.demand_kw, palette.ACCENT, "solid")]
    if lost.customers:
        customers_out = [step.customers_out or 0 for step in moments]
        series.append(("Customers", customers_out, lost.customers, palette.FEEDERS[1], "dot"))
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": list(range(len(moments))),
            "y": [100 * (1 - value / total) if total else 100 for value in dark],
            "line": {"shape": "hv", "color": colour, "dash": dash},
            "marker": {"size": [13 if step == moment else 6 for step in range(len(moments))]},
            "hovertemplate": "%{y:.1f} %",
        }
        for name, dark, total, colour, dash in series
    ]
    ticks = ["Fault", "Isol.", *map(str, range(1, len(moments) - 1))]
    axis = {"title": {"text": "Step"}, "tickvals": list(range(len(moments))), "ticktext": ticks, "zeroline": False}
    shares = {"title": {"text": "Restored (%)"}, "autorangeoptions": {"include": [-3, 104]}}
    return xy_chart(traces, "", "Restored (%)", 340, xaxis=axis, yaxis=shares, showlegend=True)
