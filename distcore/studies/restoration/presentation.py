"""The tables, map marks and chart of a restoration plan."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.network.model import BASE_KVA
from distcore.results import network, palette
from distcore.results.charts import xy_chart
from distcore.results.network_map import Mark
from distcore.studies.restoration.order import Operation
from distcore.studies.restoration.result import Moment, Restoration, pre_fault_behind, stages_behind
from distcore.words import listed

RECLOSE = "Reclose"
_TRIPPED = "Leave open; it has tripped"
_CAUSES = {
    "dark_before": "Without supply before the fault",
    "no_switch": "No switch",
    "isolated": "In the faulted section",
    "no_path": "No path",
    "backfeed": "Only backwards",
    "dead_phase": "A phase is missing",
    "phase_rotation": "The phase rotation would reverse",
    "no_priority": "No priority",
    "collapse": "Voltage collapse",
    "not_found": "Not found in time",
    "low_voltage": "Low voltage",
    "high_voltage": "High voltage",
    "line_rating": "Line rating",
    "transformer_rating": "Transformer rating",
    "substation_capacity": "Substation capacity",
}


def moments_of(result: Restoration) -> list[Moment]:
    """The fault, and then the isolation and each operation of every stage."""
    return [result.moments[0], *(moment for stage in stages_behind(result) for moment in stage.moments[1:])]


def numbered(stages: Sequence[Restoration]) -> list[tuple[str, Operation]]:
    """The operations of these stages in turn, each with its number. Undoing the remote isolation is not counted."""
    numbers, isolation = itertools.count(1), stages[0].isolation
    return [
        (RECLOSE if step.line in isolation and step.action == "close" else str(next(numbers)), step)
        for stage in stages
        for step in stage.operations
    ]


def step_names(result: Restoration) -> list[str]:
    """A name for each of `moments_of`."""
    names, steps = ["Fault"], iter(numbered(stages_behind(result)))
    titles = ("Remote isolation", "Crews' isolation") if result.remote_stage else ("Isolation",)
    for title, stage in zip(titles, stages_behind(result), strict=False):
        names.append(title)
        for number, step in itertools.islice(steps, len(stage.operations)):
            names.append(f"{RECLOSE if number == RECLOSE else f'{number}. {step.action.capitalize()}'} {step.line}")
    return names


def marks(result: Restoration, moment: int) -> list[Mark]:
    isolation, actions, steps_left = list[str](), dict[str, str](), moment
    for stage in stages_behind(result):
        isolation += stage.isolation if steps_left > 0 else []
        for step in stage.operations[: max(steps_left - 1, 0)]:
            if step.line in isolation:
                isolation.remove(step.line)
            elif not actions.pop(step.line, None):  # a second operation undoes the first
                actions[step.line] = step.action
        steps_left -= 1 + len(stage.operations)
    isolation = [line for line in isolation if line not in result.faulted_lines]
    return [
        Mark("Isolating switch", "line", isolation, "square", palette.OPENED),
        Mark("Closed", "line", [line for line in actions if actions[line] == "close"], "cross", palette.CLOSED),
        Mark("Opened", "line", [line for line in actions if actions[line] == "open"], "x", palette.OPENED),
        Mark("Fault", "line", result.faulted_lines, "hexagram", palette.BROKEN),
        Mark("Failed substation", "bus", result.failed_substations, "hexagram", palette.BROKEN),
    ]


def order_table(case: Case, result: Restoration, direct: bool = False) -> pd.DataFrame:
    """The steps of its stages in turn, numbered through. With `direct`, the order without a remote stage."""
    stages = (result,) if direct else stages_behind(result)
    numbers, pre_fault = (number for number, _ in numbered(stages)), pre_fault_behind(stages[0])
    rows = [row for stage in stages for row in _rows(stage, numbers)]
    figures = ["left_dark_kw", "customers_out", "lowest_voltage_pu", "highest_loading"]
    table = pd.DataFrame(rows, columns=["when", "step", "action", "line", "switch_at", *figures])
    table["switch_at"] = [network.ends_in_words(buses) for buses in table["switch_at"]]
    table.insert(4, "between", network.ends_of(case, table["line"]))
    if pre_fault.has_remote:
        is_remote = table["line"].isin(pre_fault.network.line_ids[pre_fault.remote])
        by = is_remote.map({True: "Remote", False: "By hand"}).mask(table["action"] == _TRIPPED, "")
        table.insert(4, "switch", by)
    return table if pre_fault.remote_only else table.drop(columns="when")


def _rows(stage: Restoration, numbers: Iterator[str]) -> list[dict[str, Any]]:
    pre_fault, rows = pre_fault_behind(stage), list[dict[str, Any]]()
    for line, buses in stage.isolation_at.items():
        # A line that has tripped at one end may have to be opened at the other, unless nobody is there to do it.
        is_unattended = pre_fault.remote_only and not pre_fault.remote[pre_fault.network.line_ids.get_loc(line)]
        stays_open = is_unattended and line in stage.moments[0].open_lines
        rows.append({"step": "Isolate", "action": _TRIPPED if stays_open else "Open", "line": line, "switch_at": buses})
    for count, (step, moment) in enumerate(zip((None, *stage.operations), stage.moments[1:], strict=True)):
        if step:
            action = step.action.capitalize() + " in parallel" * step.parallel
            action += "" if step.safe else " (UNSAFE: breaks a limit)"
            if step.action == "open" and step.line in stage.moments[count].open_lines:
                action = _TRIPPED
            rows.append({"step": next(numbers), "action": action, "line": step.line, "switch_at": step.at_buses})
        if count == stage.reclose_after:
            rows += [
                {"step": RECLOSE, "action": "Close the tripped protection", "line": line, "switch_at": buses}
                for line, buses in stage.reclose_at.items()
            ]
        if rows:
            rows[-1] |= {"left_dark_kw": moment.cut_off_kw, "customers_out": moment.customers_out}
            rows[-1] |= {name: getattr(moment.flow, name, None) for name in ("lowest_voltage_pu", "highest_loading")}
    return [row | {"when": "Within minutes" if pre_fault.remote_only else "With the crews"} for row in rows]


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
    moments, lost = moments_of(result), result.interrupted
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
    ticks = [name.partition(".")[0] for name in step_names(result)]
    axis = {"title": {"text": "Step"}, "tickvals": list(range(len(moments))), "ticktext": ticks, "zeroline": False}
    shares = {"title": {"text": "Restored (%)"}, "autorangeoptions": {"include": [-3, 104]}}
    return xy_chart(traces, "", "Restored (%)", 340, xaxis=axis, yaxis=shares, showlegend=True)
