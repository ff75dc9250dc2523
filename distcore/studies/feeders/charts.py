"""Feeders on the map, the efficient frontier, and the open points against DG."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import plotly.graph_objects as go

from distcore.results import palette
from distcore.results.charts import xy_chart
from distcore.results.network_map import Mark, Shading, Stroke, escape_html
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.presentation import INPUT_LABELS, arrangement_names, name, pair_name
from distcore.studies.feeders.result import FeederPlan

_OTHER_WORKS = {"build": ("New lateral", palette.FEEDERS[7]), "rebuild": ("Reconductored", palette.FEEDERS[6])}
_TICKS = [digit * 10.0**power for power in range(-3, 12) for digit in (1, 1.5, 2, 3, 5, 7)]
_HEAT_MAP_SCALE = [[0, "rgba(47, 134, 208, 0.05)"], [1, "rgba(47, 134, 208, 0.6)"]]


def plan_overlays(plan: FeederPlan) -> tuple[list[Stroke], list[Mark]]:
    """The routes of the plan. On a shared section the best feeder is on top, with wider bands for the others below."""
    users, own, bands = plan.sections["feeders"], [], []
    for number, feeder in enumerate(plan.built):
        colour, layers = palette.FEEDERS[number % len(palette.FEEDERS)], defaultdict(list)
        for line in feeder.lines:
            layers[min(users[line].index(feeder.rank), 3)].append(line)
        label = f"Rank {feeder.rank}: {pair_name(feeder)}"
        own.append(Stroke(label, layers.pop(0, []) or feeder.lines, colour, weight=1.8))
        bands += [Stroke("", lines, colour, weight=1.8 + 1.7 * layer) for layer, lines in layers.items()]
    others = plan.sections[users.map(len) == 0]
    laterals = [
        Stroke(label, list(lines), colour, weight=1.2)
        for work, (label, colour) in _OTHER_WORKS.items()
        if len(lines := others.index[others["work"] == work])
    ]
    opened = list(plan.sections.drop(others.index).query("status == 'open'").index)
    sites = Mark("Substation work", "bus", list(plan.sites.index), "square-open", palette.ACCENT)
    return [*laterals, *sorted(bands, key=lambda band: -band.weight), *own], [_open_mark(opened), sites]


def plan_shading(plan: FeederPlan) -> Shading:
    """Greys out the rest of the network, and adds each section's investment to its hover label."""
    rows = plan.sections.itertuples()
    return Shading("line", [], {row.Index: f"In the plan: {row.work}, {row.conductor}, {row.status}" for row in rows})


def candidate_overlays(candidate: Candidate) -> tuple[list[Stroke], list[Mark]]:
    lateral_buses = [bus for bus in candidate.carried_buses if bus not in candidate.route]
    stroke = Stroke(f"Rank {candidate.rank}: {pair_name(candidate)}", candidate.lines, palette.ACCENT, weight=2.5)
    carried = Mark("Also carried", "bus", lateral_buses, "circle-open", palette.ACCENT, named=False)
    return [stroke], [_open_mark([candidate.open_line]), carried]


def _open_mark(lines: list[str]) -> Mark:
    return Mark("Feeder's open point", "line", lines, "x", palette.OPENED)


def lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The corners of the lower-left convex hull, from the left: the efficient frontier in two inputs."""
    hull: list[complex] = []
    for point in (complex(*point) for point in sorted(points)):
        if not hull or point.imag < hull[-1].imag:
            while len(hull) > 1 and ((hull[-1] - hull[-2]).conjugate() * (point - hull[-2])).imag <= 0:
                hull.pop()
            hull.append(point)
    return [(corner.real, corner.imag) for corner in hull]


def _along_frontier(corners: list[tuple[float, float]]) -> list[Any]:
    """Points along the frontier's straight segments, which logarithmic axes draw as curves."""
    return [point for ends in itertools.pairwise(corners) for point in np.linspace(*ends, 12)]


def frontier_chart(plan: FeederPlan, shown: Candidate, axes: tuple[str, str], currency: str) -> go.Figure:
    """The candidates on two of the three DEA inputs. A point off the frontier may be efficient in the third."""
    factors = np.array([100 if axis == "loading" else 1 for axis in axes])
    places = {item: tuple(factors * [getattr(item, axis) for axis in axes]) for item in plan.candidates}

    def trace(label: str, points: list[Any], **more: Any) -> dict[str, Any]:
        x, y = np.reshape(points, (-1, 2)).T
        return {"type": "scatter", "name": label, "x": x, "y": y, "hoverinfo": "skip", **more}

    traces = [
        trace(
            "Frontier", _along_frontier(lower_hull(list(places.values()))), mode="lines", line={"color": palette.CLOSED}
        )
    ]
    for label, symbol, colour, members in (
        ("Inefficient", "circle", palette.NEUTRAL, [c for c in places if not c.flag and not c.score.efficient]),
        ("Efficient", "diamond", palette.CLOSED, [c for c in places if not c.flag and c.score.efficient]),
        ("Flagged", "x", palette.BROKEN, [c for c in places if c.flag]),
    ):
        about = {
            "mode": "markers+text",
            "marker": {"symbol": symbol, "color": colour, "size": 10},
            "text": [str(item.rank) if item.score.efficient else "" for item in members],
            "textposition": "bottom left",
            "hovertext": [
                f"Rank {item.rank}: {escape_html(name(item))}<br>CCR {item.score.ccr:.3f}" for item in members
            ],
        }
        traces.append(trace(label, [places[item] for item in members], **about) | {"hoverinfo": "text"})
    ring = {"symbol": "circle-open", "size": 22, "color": palette.ACCENT, "line": {"width": 2}}
    traces.append(trace(f"Rank {shown.rank}", [places[shown]], mode="markers", marker=ring))
    if not shown.score.efficient:
        path = [places[shown], factors * [shown.score.targets[axis] for axis in axes]]
        look = {"line": {"color": palette.ACCENT, "dash": "dot"}, "marker": {"symbol": "star", "size": [0, 14]}}
        traces.append(trace("Its target", path, mode="lines+markers", **look))
    x_title, y_title = (INPUT_LABELS[axis] + (f" ({escape_html(currency)})" if axis == "cost" else "") for axis in axes)
    # The efficient candidates crowd into one corner, which logarithmic axes spread out.
    scale = {"type": "log", "tickvals": _TICKS} if np.min(list(places.values())) > 0 else {}
    xaxis, yaxis = (scale | {"title": {"text": title}} for title in (x_title, y_title))
    return xy_chart(traces, "", "", 440, xaxis=xaxis, yaxis=yaxis)


def level_heat_map(candidate: Candidate, closed_loop: bool) -> go.Figure:
    shares = candidate.by_penetration(closed_loop)
    trace = {
        "type": "heatmap",
        "x": [f"{level:g} %" for level in shares.columns],
        "y": [escape_html(label) for label in arrangement_names(candidate)[-len(shares) :]],
        "z": 100 * shares.to_numpy(),
        "zmin": 0,
        "zmax": 100,
        "colorscale": _HEAT_MAP_SCALE,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "hovertemplate": "%{y}, DG %{x}: lowest losses in %{z:.1f} % of the samples<extra></extra>",
    }
    # As a trace of its own, the text takes the theme's colour; the heat map would guess it from a see-through cell.
    rows, columns = np.nonzero(shares.to_numpy() > 0.005)
    figures = {
        "type": "scatter",
        "mode": "text",
        "x": np.take(trace["x"], columns).tolist(),
        "y": np.take(trace["y"], rows).tolist(),
        "text": [f"{100 * share:.0f} %" for share in shares.to_numpy()[rows, columns]],
        "hoverinfo": "skip",
    }
    layout = {
        "xaxis": {"title": {"text": "DG penetration"}, "type": "category", "showgrid": False},
        "yaxis": {"type": "category", "range": [len(shares) - 0.5, -0.5], "showgrid": False, "dtick": 1},
    }
    return xy_chart([trace, figures], "", "", 70 + 28 * len(shares), **layout)
