"""The day-by-hour heat map and the duration curves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from distcore.arrays import Array
from distcore.network.year import Year
from distcore.results import palette
from distcore.results.charts import limit_line, xy_chart

_MAX_COLUMNS, _CURVE_POINTS = 400, 400


class Measure(NamedTuple):
    column: str  # of `TimeSeries.by_step`
    unit: str
    decimals: int
    is_low_worse: bool = False
    scale: float = 1


MEASURES = {
    "Lowest voltage": Measure("lowest_voltage_pu", "pu", 4, True),
    "Highest voltage": Measure("highest_voltage_pu", "pu", 4),
    "Highest loading": Measure("highest_loading", "%", 1, scale=100),
    "Voltage unbalance": Measure("unbalance", "%", 2, scale=100),
    "Limits broken": Measure("violations", "", 0),
    "Supply": Measure("supply_kw", "kW", 0),
    "Reverse flow": Measure("reverse_kw", "kW", 0),
    "Losses": Measure("losses_kw", "kW", 1),
}


def heat_map(year: Year, values: Array, measure: Measure, chosen: int | None = None, height: int = 380) -> go.Figure:
    """A column for each day and a row for each hour. A cell with several steps shows its worst, and clicks that."""
    values, step_h = (values * measure.scale).round(measure.decimals), year.step_h
    hours = np.array((year.times - year.times[0].normalize()).total_seconds()) / 3600
    cell_h = next((size for size in (1, 2, 3, 4, 6, 8, 12) if size >= step_h), 24)
    cell_days = max(math.ceil((hours[-1] // 24 + 1) / _MAX_COLUMNS), math.ceil(step_h / 24))
    column, row = (hours // (24 * cell_days)).astype(int), (hours % 24 // cell_h).astype(int)
    badness = pd.Series(-values if measure.is_low_worse else values).fillna(np.inf)
    steps = badness.groupby([column, row]).idxmax().to_numpy()
    cells = np.full((24 // cell_h, column[-1] + 1), np.nan)
    cells[row[steps], column[steps]] = values[steps]
    x, y = (np.arange(cells.shape[1]) + 0.5) * cell_days, (np.arange(len(cells)) + 0.5) * cell_h
    colours = palette.SEVERITY[:: -1 if measure.is_low_worse else 1]
    low, high = np.nanmin(cells), np.nanmax(cells)
    room = 10.0**-measure.decimals * (low == high)
    shaded = {
        "type": "heatmap",
        "x": x,
        "y": y,
        "z": cells,
        "zmin": low - room * measure.is_low_worse,
        "zmax": high + room * (not measure.is_low_worse),
        "colorscale": [[place / (len(colours) - 1), colour] for place, colour in enumerate(colours)],
        "colorbar": {"thickness": 12, "title": {"text": measure.unit}},
        "hoverinfo": "skip",
    }
    # Plotly cannot select a cell of a heat map, so an invisible marker stands on each.
    clickable = {
        "type": "scattergl",
        "mode": "markers",
        "x": x[column[steps]],
        "y": y[row[steps]],
        "marker": {"opacity": 0, "size": 8},
        "selected": {"marker": {"opacity": 0}},
        "unselected": {"marker": {"opacity": 0}},
        "customdata": steps.tolist(),
        "hovertext": [
            f"<b>{year.label(step)}</b>: "
            + ("collapse" if math.isnan(value) else f"{value:,.{measure.decimals}f} {measure.unit}")
            for step, value in zip(steps.tolist(), values[steps].tolist(), strict=True)
        ],
        "hoverinfo": "text",
    }
    traces: list[dict[str, Any]] = [shaded, clickable]
    if chosen is not None:
        marker = {"symbol": "circle", "size": 11, "color": palette.HOLLOW, "line": {"color": "#111111", "width": 2}}
        place = {"x": [x[column[chosen]]], "y": [y[row[chosen]]]}
        traces.append(
            {"type": "scatter", "mode": "markers", **place, "marker": marker, "cliponaxis": False, "hoverinfo": "skip"}
        )
    y_axis = {"title": {"text": "Hour of the day"}, "range": [0, 24], "tickvals": [0, 6, 12, 18, 24], "showgrid": False}
    x_axis = _day_axis(year, cells.shape[1] * cell_days)
    return xy_chart(traces, "", "", height, xaxis=x_axis, yaxis=y_axis, showlegend=False, hoverdistance=60)


def _day_axis(year: Year, count: int) -> dict[str, Any]:
    axis: dict[str, Any] = {"title": {"text": "Day"}, "range": [0, count], "showgrid": False, "zeroline": False}
    if not year.profiles.start:
        return axis | ({"dtick": 1} if count < 10 else {})
    days = pd.date_range(year.times[0].normalize(), periods=count)
    ticks = np.flatnonzero(days.is_month_start) if count > 100 else np.arange(count)
    ticks = ticks[:: math.ceil(len(ticks) / 6)]
    labels = [f"{day:%b %Y}" if count > 100 else f"{day.day} {day:%b}" for day in days[ticks]]
    return axis | {"tickvals": (ticks + 0.5).tolist(), "ticktext": labels}


def duration_curves(
    series: Mapping[str, Array], step_h: float, y_title: str, limits: Mapping[str, float] | None = None
) -> go.Figure:
    """Each series from its highest value to its lowest."""
    traces = []
    for (name, values), colour in zip(series.items(), palette.FEEDERS, strict=False):
        ordered = np.sort(values[~np.isnan(values)])[::-1]
        kept = np.unique(np.linspace(0, len(ordered) - 1, _CURVE_POINTS).astype(int))
        line = {"x": (kept + 1) * step_h, "y": ordered[kept], "line": {"color": colour}}
        traces.append({"type": "scatter", "mode": "lines", "name": name, **line})
    shapes = [limit_line(value, label) for label, value in (limits or {}).items()]
    return xy_chart(traces, "Hours at or above this value", y_title, shapes=shapes, showlegend=len(traces) > 1)
