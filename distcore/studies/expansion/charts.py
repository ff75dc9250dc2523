"""An expansion plan on the map and in charts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from distcore.results import palette
from distcore.results.charts import LIMIT_STYLE, limit_line, selectable_curve, xy_chart
from distcore.results.network_map import Mark, Shading, Stroke, escape_html
from distcore.studies.expansion.presentation import currency_of
from distcore.studies.expansion.problem import stage_number
from distcore.studies.expansion.reserve_ties import ReliabilityPoint
from distcore.studies.expansion.result import (
    ADDED_CAPACITY,
    BUS_WORKS,
    NEW_BANK,
    NEW_LINE,
    NEW_REGULATOR,
    NEW_SUBSTATION,
    NEW_TRANSFORMER,
    RECONDUCTOR,
    RESERVE_TIE,
    Expansion,
    plan_behind,
)

# Work: label, symbol and colour.
_LOOKS = {
    NEW_LINE: ("New line", "cross", palette.CLOSED),
    RECONDUCTOR: ("Reconductored", "triangle-up", palette.FEEDERS[1]),
    RESERVE_TIE: ("Reserve tie", "diamond", palette.FEEDERS[4]),
    NEW_SUBSTATION: ("New substation", "hexagram", palette.CLOSED),
    ADDED_CAPACITY: ("Added capacity", "hexagram", palette.FEEDERS[1]),
    NEW_TRANSFORMER: ("New transformer", "hexagram", palette.FEEDERS[2]),
    NEW_REGULATOR: ("Voltage regulator", "triangle-down", palette.FEEDERS[3]),
    NEW_BANK: ("Capacitor bank", "square", palette.FEEDERS[5]),
}


def works_on_map(result: Expansion, stage: str, since_today: bool = False) -> tuple[list[Mark], list[Stroke], Shading]:
    """Marks, strokes and shading for this stage's investments or, with `since_today`, for all up to it."""
    plan, works, number = plan_behind(result), result.works, stage_number(plan_behind(result).problem.stage_ids, stage)
    line_ids, closed = plan.problem.network.line_ids, plan.closed[number] & plan.problem.is_own
    now = works[works["stage"].isin(plan.problem.stage_ids[0 if since_today else number : number + 1])]
    marks, strokes = [], []
    for kind, (label, symbol, colour) in _LOOKS.items():
        ids = list(now["element"][now["work"] == kind].unique())
        marks.append(Mark(label, "bus" if kind in BUS_WORKS else "line", ids, symbol, colour))
        strokes += [] if kind in BUS_WORKS else [Stroke("", ids, colour)]
    standing = plan.standing | ~plan.problem.is_own  # equipment has its marks
    later = line_ids[standing[-1] & ~standing[number]]
    strokes.append(Stroke("To be built later", list(later), palette.CLOSED, "dot", 0.8))
    strokes.append(Stroke("Not built", list(line_ids[~standing[-1]]), palette.FAINT, "dot", 0.4))
    worked = (plan.conductor_before[number] > 0) & (not since_today)
    classes = [
        ("No investment", palette.NEUTRAL, list(line_ids[closed & (plan.conductor[number] == 0)])),
        ("Earlier investment", palette.ACCENT, list(line_ids[closed & worked])),
    ]
    on_lines = works[~works["work"].isin(BUS_WORKS)]
    notes = {
        line: "; ".join(f"{work.stage}: {work.work}, {work.choice}" for work in rows.itertuples())
        for line, rows in on_lines.groupby("element")
    }
    return marks, strokes, Shading("line", classes, notes)


def _by_stage(result: Expansion, traces: list[dict[str, Any]], y_title: str, **more: Any) -> go.Figure:
    names = [escape_html(stage) for stage in result.stages.index]
    axis = {"title": {"text": "Stage"}, "type": "category", "categoryorder": "array", "categoryarray": names}
    traces = [{"x": names} | trace for trace in traces]
    return xy_chart(traces, "", y_title, 340, xaxis=axis, hovermode="x unified", showlegend=True, **more)


def _limit(name: str, values: Sequence[float], shape: str) -> dict[str, Any]:
    mode = "lines" if len(values) > 1 else "markers"
    return {"type": "scatter", "mode": mode, "name": name, "y": values, "line": LIMIT_STYLE, "yhoverformat": shape}


def spending_chart(result: Expansion) -> go.Figure:
    stages, works, traces = result.stages, result.works, list[dict[str, Any]]()
    colours = {NEW_SUBSTATION: palette.ACCENT, ADDED_CAPACITY: palette.FEEDERS[6]}
    for kind, (label, _, colour) in _LOOKS.items():
        if (spent := works[works["work"] == kind].groupby("stage")["cost"].sum()).any():
            bar = {"type": "bar", "name": label, "y": spent.reindex(stages.index, fill_value=0).tolist(), "width": 0.5}
            traces.append(bar | {"marker": {"color": colours.get(kind, colour)}, "yhoverformat": ",.0f"})
    if stages["budget"].notna().any():
        marker = {"symbol": "line-ew", "size": 44, "line": {"color": palette.BROKEN, "width": 3}}
        traces.append(_limit("Budget", stages["budget"].tolist(), ",.0f") | {"mode": "markers", "marker": marker})
    return _by_stage(result, traces, f"Investment ({escape_html(currency_of(result))})", barmode="stack")


def loading_chart(result: Expansion) -> go.Figure:
    """Each substation's loading by stage, or its load in kVA if any has no capacity."""
    table, stages, traces = result.substations, result.stages.index, []
    as_share = bool(table["loading"].notna().all())
    for number, (name, rows) in enumerate(table.groupby("substation", sort=False)):
        values = rows.set_index("stage").reindex(stages)
        trace = {"type": "bar", "name": escape_html(name), "yhoverformat": ",.0f"}
        trace["y"] = (100 * values["loading"] if as_share else values["supply_kva"]).tolist()
        traces.append(trace | {"marker": {"color": palette.FEEDERS[number % len(palette.FEEDERS)]}})
    y_title = "Substation loading (%)" if as_share else "Substation load (kVA)"
    return _by_stage(result, traces, y_title, shapes=[limit_line(100)] if as_share else [])


def voltage_chart(result: Expansion) -> go.Figure:
    """The lowest voltage of each stage, with the limit of the bus where it occurs."""
    lowest, floors = result.stages["lowest_voltage_pu"].tolist(), []
    for flows in plan_behind(result).flows:
        by_bus = np.min([np.where(flow.live, abs(flow.voltage), np.inf) for flow in flows if flow], axis=0)
        floors.append(float(plan_behind(result).problem.network.lowest[by_bus.argmin()]))
    trace = {"type": "scatter", "mode": "lines+markers", "name": "Lowest voltage", "y": lowest, "yhoverformat": ".4f"}
    trace |= {"line": {"color": palette.ACCENT}, "marker": {"size": 10}}
    return _by_stage(result, [trace, _limit("Lowest allowed there", floors, ".4f")], "Voltage (pu)")


def reliability_chart(points: Sequence[ReliabilityPoint], chosen: int) -> go.Figure:
    costs, ens_kwh = [point.plan.total_cost for point in points], [point.ens_kwh for point in points]
    labels = [f"+ {escape_html(point.ties[-1])}" if point.ties else "As planned" for point in points]
    is_chosen = [len(point.ties) == chosen for point in points]
    trace = selectable_curve(costs, ens_kwh, labels, is_chosen, "%{text}: %{y:,.0f} kWh a year, at %{x:,.0f}")
    axis = {"title": {"text": f"Total cost ({escape_html(currency_of(points[0].plan))})"}}
    margin = {"l": 0, "r": 20, "t": 30, "b": 0}
    return xy_chart([trace], "", "Energy not supplied (kWh a year)", xaxis=axis, margin=margin)
