"""The tables, map marks and chart of a restoration plan."""

from __future__ import annotations

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.network.model import BASE_KVA
from distcore.results import network, palette
from distcore.results.charts import xy_chart
from distcore.results.network_map import Mark
from distcore.studies.restoration.result import Restoration, pre_fault_behind
from distcore.words import listed

_CAUSES = {
    "dark_before": "Without supply before the fault",
    "no_switch": "No switch",
    "isolated": "In the faulted section",
    "no_path": "No path",
    "backfeed": "Only backwards",
    "dead_phase": "A phase is missing",
    "no_priority": "No priority",
    "collapse": "Voltage collapse",
    "not_found": "Not found in time",
    "low_voltage": "Low voltage",
    "high_voltage": "High voltage",
    "line_rating": "Line rating",
    "transformer_rating": "Transformer rating",
    "substation_capacity": "Substation capacity",
}


def step_names(result: Restoration) -> list[str]:
    """A name for each of the result's `moments`."""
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


def order_table(case: Case, result: Restoration) -> pd.DataFrame:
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


def unserved_table(result: Restoration) -> pd.DataFrame:
    rows = [
        (listed(area.buses, 5), area.unserved_kw, _CAUSES[area.cause], area.explanation) for area in result.dark_areas
    ]
    return pd.DataFrame(rows, columns=["buses", "unserved_kw", "cause", "why"])


def interruption_table(case: Case, result: Restoration) -> pd.DataFrame:
    """The buses that the switching interrupts, so that their customers can be notified."""
    buses = case.table("buses").assign(p_kw=pre_fault_behind(result).network.load.real * BASE_KVA).set_index("bus")
    buses = buses.loc[list(result.interrupted_by_switching.buses), ["p_kw", "customers"]]
    waits = buses.index.isin(result.left_without_supply.buses)
    return buses.assign(until=["The repair" if bus_waits else "A later step" for bus_waits in waits]).reset_index()


def restored_chart(result: Restoration, moment: int) -> go.Figure:
    """The restored share of all that the fault and the switching interrupt, step by step."""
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
            "y": [100 * (1 - value / total) if total else 100 for value in out],
            "line": {"shape": "hv", "color": colour, "dash": dash},
            "marker": {"size": [13 if step == moment else 6 for step in range(len(moments))]},
            "hovertemplate": "%{y:.1f} %",
        }
        for name, out, total, colour, dash in series
    ]
    ticks = ["Fault", "Isolation", *map(str, range(1, len(moments) - 1))]
    axis = {"title": {"text": "Step"}, "tickvals": list(range(len(moments))), "ticktext": ticks, "zeroline": False}
    shares = {"title": {"text": "Restored (%)"}, "autorangeoptions": {"include": [-3, 104]}}
    return xy_chart(traces, "", "Restored (%)", 340, xaxis=axis, yaxis=shares, showlegend=True)
