"""The charts beside the map."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import PHASES
from distcore.network.tree import fed_buses
from distcore.optimization.progress import Progress
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.powerflow.unbalanced_flow import UnbalancedFlow
from distcore.results import palette
from distcore.results.colouring import colouring
from distcore.results.network_map import escape_html
from distcore.words import named

LIMIT_STYLE = {"color": palette.BROKEN, "dash": "dot"}


def xy_chart(traces: list[dict[str, Any]], x_title: str, y_title: str, height: int = 360, **more: Any) -> go.Figure:
    settings = {
        "height": height,
        "margin": {"l": 0, "r": 10, "t": 10, "b": 0},
        "xaxis": {"title": {"text": x_title}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": y_title}},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
    }
    return go.Figure({"data": traces, "layout": settings | more}, _validate=False)


def limit_line(y: float, label: str = "", **label_style: Any) -> dict[str, Any]:
    """A Plotly shape: a dotted line across the chart at a limit."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": LIMIT_STYLE}
    return across | {"label": {"text": label, "textposition": "start", **label_style}}


def selectable_curve(x: list[Any], y: list[Any], labels: list[str], chosen: list[bool], hover: str) -> dict[str, Any]:
    """A trace of labelled points for the user to click. The chosen point is a large diamond."""
    marker = {
        "opacity": 1,
        "size": [18 if is_chosen else 12 for is_chosen in chosen],
        "symbol": ["diamond" if is_chosen else "circle" for is_chosen in chosen],
        "color": [palette.CLOSED if is_chosen else palette.ACCENT for is_chosen in chosen],
    }
    return {
        "type": "scatter",
        "mode": "lines+markers+text",
        "x": x,
        "y": y,
        "text": labels,
        "textposition": "top center",
        "cliponaxis": False,
        "line": {"color": palette.ACCENT},
        "marker": marker,
        "unselected": {"marker": {"opacity": 1}},
        "hovertemplate": f"{hover}<extra></extra>",
    }


def has_profile(flow: PowerFlow | None) -> bool:
    """Whether any bus is fed through a line."""
    return flow is not None and bool((flow_of(flow).forest.parent >= 0).any())


def voltage_profile(case: Case, flow: PowerFlow, today: PowerFlow | None = None) -> go.Figure:
    """Voltage against distance from the substation, coloured by feeder or by phase, over today's in grey."""
    drawn = [(today, "Today", palette.FAINT)] if today else []
    return _profile_chart(case, [*drawn, (flow, "", "")])


def overlaid_profiles(case: Case, flows: Mapping[str, PowerFlow | None]) -> go.Figure:
    """The voltage profiles of several power flows, coloured from light to dark in the order given."""
    colours = sample_colorscale(list(palette.SEVERITY), np.linspace(0, 1, len(flows)))
    return _profile_chart(
        case, [(flow, label, colour) for (label, flow), colour in zip(flows.items(), colours, strict=True) if flow]
    )


def _profile_chart(case: Case, flows: Sequence[tuple[PowerFlow, str, str]]) -> go.Figure:
    """Each flow comes with a label and a colour. With an empty colour, it is drawn in its feeders' colours."""
    lines = branches_of(case)
    lines = lines[lines["status"] != "candidate"]
    ohms = np.hypot(lines["r_ohm"], lines["x_ohm"])
    km = lines["length_km"].mask(lines["length_km"].isna() & (ohms == 0), 0)
    in_km = bool(km.notna().all())
    lengths = (km if in_km else ohms).to_numpy(float)
    traces = [trace for flow, label, colour in flows for trace in _profile_traces(flow, lengths, label, colour)]
    x_title = "Distance from the substation (km)" if in_km else "Impedance from the substation (Ω)"
    buses, limits = case.table("buses"), []
    highest_pu = max((flow.buses["voltage_pu"].max() for flow, _, _ in flows), default=0)
    for name, label, shown_below_pu in (
        ("vmin_pu", "Lowest allowed", np.inf),
        ("vmax_pu", "Highest allowed", highest_pu + 0.02),
    ):
        own = buses[name].to_numpy(float)
        if np.isnan(own).any() and (pu := getattr(case.settings, name)) < shown_below_pu:
            limits.append((pu, label if np.isnan(own).all() else f"{label} at other buses"))
        if flows:
            traces += _own_limit_traces(flows[-1][0], lengths, np.where(own < shown_below_pu, own, np.nan), label)
    return xy_chart(traces, x_title, "Voltage (pu)", 400, shapes=[limit_line(*limit) for limit in limits])


def _distances(flow: PowerFlow, lengths: np.ndarray) -> np.ndarray:
    forest = flow_of(flow).forest
    distance = np.zeros(len(forest.parent))
    for bus in fed_buses(forest).tolist():
        distance[bus] = distance[forest.parent[bus]] + lengths[forest.via[bus]]
    return distance


def _own_limit_traces(flow: PowerFlow, lengths: np.ndarray, own_pu: np.ndarray, label: str) -> list[dict[str, Any]]:
    """A mark above or below each live bus that has a limit of its own."""
    if not len(buses := np.flatnonzero(np.isfinite(own_pu) & flow_of(flow).live)):
        return []
    names = flow_of(flow).network.bus_ids
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": _distances(flow, lengths)[buses],
        "y": own_pu[buses],
        "marker": {
            "symbol": "triangle-up" if label.startswith("Lowest") else "triangle-down",
            "size": 8,
            "color": palette.BROKEN,
        },
        "name": f"{label} at that bus",
        "showlegend": True,
        "hovertext": [f"{escape_html(named('Bus', names[bus]))}: {label.lower()} {own_pu[bus]:g} pu" for bus in buses],
        "hoverinfo": "text",
    }
    return [trace]


@functools.lru_cache(maxsize=4)
def _bus_titles(buses: tuple[str, ...]) -> Array:
    return np.array([escape_html(named("Bus", bus)) for bus in buses], object)


def _profile_traces(flow: PowerFlow, lengths: np.ndarray, name: str, one_colour: str) -> list[dict[str, Any]]:
    forest, titles = flow_of(flow).forest, _bus_titles(tuple(flow_of(flow).network.bus_ids))
    fed = fed_buses(forest)
    distance, voltage = _distances(flow, lengths), np.abs(flow_of(flow).voltage)
    groups, faint = [(fed, voltage, name, one_colour)], one_colour == palette.FAINT
    if not one_colour and isinstance(solved := flow_of(flow), UnbalancedFlow):
        by_phase = zip(PHASES, np.abs(solved.rows.phase_voltage).T, strict=True)
        groups = [
            (fed[np.isfinite(pu[fed])], pu, f"Phase {each.upper()}", palette.PHASES[each]) for each, pu in by_phase
        ]
    elif not one_colour:
        colours = colouring(flow_of(flow), "Feeder")
        groups = [
            (fed[colours.bus_class[fed] == number], voltage, *look) for number, look in enumerate(colours.classes)
        ]
    traces = []
    for buses, voltage, label, colour in groups:
        ends = np.c_[forest.parent[buses], buses, buses].ravel()
        gaps = np.tile([1, 1, np.nan], len(buses))
        trace = {
            "type": "scattergl" if len(fed) > 1500 else "scatter",
            "mode": "lines" if faint else "lines+markers",
            "x": distance[ends] * gaps,
            "y": voltage[ends] * gaps,
            "line": {"color": colour, "width": 1.2 if faint else 2},
            "marker": {"size": 5 if len(fed) < 200 else 3},
            "name": escape_html(label),
            "showlegend": bool(label),
        }
        hover = {"hovertext": titles[ends], "hovertemplate": "%{hovertext}: %{y:.4f} pu<extra></extra>"}
        trace |= {"hoverinfo": "skip"} if faint else hover
        traces += [trace] if len(buses) else []
    return traces


def convergence_chart(history: Sequence[Progress], y_title: str, height: int) -> go.Figure:
    """The best objective and the lower bound against time."""
    seconds = [step.seconds for step in history]
    series = (
        ("Best answer", [step.objective for step in history], palette.ACCENT),
        ("Lower bound", [step.bound for step in history], palette.FEEDERS[1]),
    )
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": seconds,
            "y": values,
            "line": {"shape": "hv", "color": colour},
        }
        for name, values, colour in series
        if any(value is not None for value in values)
    ]
    return xy_chart(traces, "Time (s)", y_title, height, showlegend=True, hovermode="x unified")
