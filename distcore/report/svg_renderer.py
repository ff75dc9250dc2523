"""Renders Plotly figures as plain SVG, so that a report needs no script and prints the same everywhere.

It supports only what the views use: scatter, bar and heat map traces on one pair of axes.
"""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from distcore.arrays import Array
from distcore.report import svg
from distcore.report.axes import Axis
from distcore.results import palette

Trace = Mapping[str, Any]
_GRID, _ROW_PX, _MAX_TIPS = "#E4E8EE", 19, 1500
_MAX_DOTS_ON_A_LINE = 300  # more would merge, and only swell the file
_GRADES = 9
_TRANSPARENT = "rgba(0,0,0,0)"


def svg_of(figure: go.Figure, title: str, width_px: int, height_px: int | None = None, with_tips: bool = True) -> str:
    """The figure as SVG. The legend is added below `height_px`."""
    layout = figure.layout.to_plotly_json()
    traces = [trace.to_plotly_json() for trace in figure.data if trace.visible != "legendonly"]
    traces = [trace for trace in traces if pd.notna(trace["y"]).any()]
    height_px = height_px or layout["height"]
    drawn = "".join(_Plot(layout, traces, width_px, height_px).parts(with_tips))
    if not layout["yaxis"].get("visible", True):  # a map may frame a part of the network, and this cuts off the rest
        drawn = svg.element("svg", drawn, width=width_px, height=height_px)
    legend, legend_px = _legend(traces, width_px, height_px + 14)
    frame = {"viewBox": f"0 0 {width_px} {height_px + legend_px}", "role": "img", "aria_label": title}
    return svg.element("svg", drawn + legend, **frame, stroke_linejoin="round")


class _Plot:
    def __init__(self, layout: Mapping[str, Any], traces: Sequence[Trace], width_px: int, height_px: int) -> None:
        self._layout, self._traces = layout, traces
        self._bars = [trace for trace in traces if trace["type"] == "bar"]
        self._is_stacked = layout.get("barmode") == "stack"
        heights = [*(trace["y"] for trace in traces), *([s["y0"]] for s in layout.get("shapes", ()))]
        if self._bars:
            heights.append([0])
        if self._bars and self._is_stacked:
            heights.append(np.nansum([bar["y"] for bar in self._bars], axis=0))
        self._x, self._y = Axis(layout["xaxis"], (trace["x"] for trace in traces)), Axis(layout["yaxis"], heights)
        self._y_ticks = self._y.ticks(height_px // (36 if self._y.has_grid else 14)) if self._y.is_visible else []
        labels_px = min(max((svg.text_width(label, 11) for _, label in self._y_ticks), default=0), 0.4 * width_px)
        left, bottom, edge = (labels_px + (30 if self._y.title else 10), 40, 12) if self._y.is_visible else (0, 0, 0)
        self._origin = complex(left, height_px - bottom)
        self._width, self._height = float(width_px - left - edge), float(height_px - bottom - edge)
        if "scaleanchor" in layout["yaxis"]:
            spans = self._x.high - self._x.low, self._y.high - self._y.low
            scale = min(self._width / spans[0], self._height / spans[1])
            self._origin += complex(self._width - scale * spans[0], scale * spans[1] - self._height) / 2
            self._width, self._height = scale * spans[0], scale * spans[1]

    def _at(self, x_share: Any, y_share: Any) -> Any:
        return self._origin + self._width * x_share - 1j * self._height * y_share

    def _points(self, x: Sequence[Any], y: Sequence[Any]) -> Array:
        return self._at(self._x.shares(self._x.numbers(x)), self._y.shares(self._y.numbers(y)))

    def parts(self, with_tips: bool) -> Iterator[str]:
        if self._y.is_visible:
            yield from self._axes()
        yield from self._bar_boxes()
        previous = np.zeros(0, complex)
        for trace in self._traces:
            if "colorbar" in trace:
                yield from self._graded_cells(trace)
            elif trace["type"] == "heatmap":
                yield from self._cells(trace)
            elif trace["type"] != "bar":
                points = self._points(trace["x"], trace["y"])
                yield from _scatter(trace, points, previous)
                previous = points
        for shape in self._layout.get("shapes", ()):
            across = np.array([shape["x0"], shape["x1"]])
            across = across if shape.get("xref") == "paper" else self._x.shares(across)
            ends = self._at(across, self._y.shares(np.array([shape["y0"], shape["y1"]])))
            yield svg.stroke(ends, {"width": 1.2} | shape["line"])
            yield svg.text(ends[0] + 4 - 8j, svg.plain(shape.get("label", {}).get("text", "")), "start", 11)
        for note in self._layout.get("annotations", ()):
            yield svg.text(self._points([note["x"]], [note["y"]])[0] - 5, svg.plain(note["text"]), "end")
        if with_tips and not self._y.is_visible:
            yield from self._tips()

    def _axes(self) -> Iterator[str]:
        for share, label in self._y_ticks:
            if self._y.has_grid:
                yield svg.stroke(self._at(np.arange(2), share), {"color": _GRID, "width": 1})
            yield svg.text(self._at(0, share) - 6, _cut(label, self._origin.real - 6), "end", 11)
        longest_px = max((svg.text_width(label, 11) for _, label in self._x.ticks(8)), default=0)
        ticks = self._x.ticks(int(np.clip(self._width / (longest_px + 14), 2, 12)) if self._x.has_grid else 8)
        for share, label in ticks:
            yield svg.text(self._at(share, 0) + 12j, _cut(label, max(self._width / len(ticks), 60)), size=11)
        yield svg.stroke(self._at(np.arange(2), 0), {"color": palette.NEUTRAL, "width": 1})
        yield svg.text(self._at(0.5, 0) + 31j, self._x.title)
        middle = complex(8, self._at(0, 0.5).imag)
        yield svg.text(middle, self._y.title, transform=f"rotate(-90 {middle.real} {middle.imag:.1f})")

    def _bar_boxes(self) -> Iterator[str]:
        floor: Any = 0.0
        for number, bar in enumerate(self._bars):
            heights, places = np.nan_to_num(self._y.numbers(bar["y"])), self._x.numbers(bar["x"])
            width = 0.5 if self._is_stacked else 0.8 / len(self._bars)
            lefts = places + (-width / 2 if self._is_stacked else number * width - 0.4)
            feet = self._at(self._x.shares(lefts), self._y.shares(floor + 0 * heights))
            tops = self._at(self._x.shares(lefts + width), self._y.shares(floor + heights))
            yield from (svg.box(foot, top, bar["marker"]["color"]) for foot, top in zip(feet, tops, strict=True))
            if self._is_stacked:
                floor = floor + heights

    def _cells(self, trace: Trace) -> Iterator[str]:
        half = complex(self._width / len(trace["x"]), self._height / len(trace["y"])) / 2 - (1 + 1j)
        for (row, column), value in np.ndenumerate(np.nan_to_num(trace["z"])):
            middle = self._points([trace["x"][column]], [trace["y"][row]])[0]
            yield svg.box(middle - half, middle + half, palette.ACCENT, opacity=0.05 + 0.55 * value / trace["zmax"])

    def _graded_cells(self, trace: Trace) -> Iterator[str]:
        """Thousands of cells that fill the axes, as one path for each grade of the colour scale."""
        cells = np.asarray(trace["z"], float).T
        grades = np.round((cells - trace["zmin"]) / (trace["zmax"] - trace["zmin"]) * (_GRADES - 1))
        padded = np.pad(grades, ((0, 0), (1, 1)), constant_values=np.nan)
        for grade, (_, colour) in enumerate(_grades(trace)):
            column, edge = np.nonzero(np.diff(padded == grade))  # a run of cells in a column begins, and then ends
            ends = self._at((column + 0.5) / cells.shape[0], edge / cells.shape[1]).reshape(-1, 2)
            runs = np.c_[ends, np.full(len(ends), np.nan)].ravel()
            line = {"color": colour, "width": self._width / cells.shape[0] + 0.1}
            yield svg.stroke(runs, line, shape_rendering="crispEdges") if len(runs) else ""

    def _tips(self) -> Iterator[str]:
        """A map's hover labels, as SVG tooltips."""
        tips: dict[str, complex] = {}
        for trace in (trace for trace in self._traces if "hovertext" in trace):
            tips |= zip(trace["hovertext"], self._points(trace["x"], trace["y"]).tolist(), strict=True)
        if len(tips) <= _MAX_TIPS:
            titles = ((svg.element("title", html.escape(svg.plain(tip))), at) for tip, at in tips.items())
            spots = (svg.element("circle", title, cx=at.real, cy=at.imag, r=5) for title, at in titles)
            yield svg.element("g", "".join(spots), fill="transparent", **{"class": "screen"})


def _grades(trace: Trace) -> list[tuple[float, str]]:
    colours = sample_colorscale(trace["colorscale"], np.linspace(0, 1, _GRADES))
    return list(zip(np.linspace(trace["zmin"], trace["zmax"], _GRADES).tolist(), colours, strict=True))


def _cut(label: str, room_px: float) -> str:
    letters = int(room_px / svg.text_width("x", 11) + 1e-6)
    return label if len(label) <= letters else f"{label[: letters - 1]}…"


def _scatter(trace: Trace, points: Array, previous: Array) -> Iterator[str]:
    mode, line = trace["mode"], trace.get("line", {})
    if trace.get("fill") == "tonexty":
        band = np.r_[points, previous[::-1]]
        yield svg.element("path", d=svg.path_through(band[np.isfinite(band)]), fill=trace["fillcolor"])
    if "lines" in mode and line.get("width") != 0:
        steps = np.repeat(points.real, 2)[1:] + 1j * np.repeat(points.imag, 2)[:-1]
        yield svg.stroke(
            steps if line.get("shape") == "hv" else svg.thinned(points), line, opacity=trace.get("opacity")
        )
    sizes = np.broadcast_to(trace.get("marker", {}).get("size", 6), len(points))
    if "markers" in mode and ("lines" not in mode or len(points) < _MAX_DOTS_ON_A_LINE):
        for size in np.unique(sizes[sizes > 0]).tolist():
            yield _markers(trace, np.unique(points[sizes == size]), size)
    if "text" in mode:
        font = trace.get("textfont", {})
        look = {
            "size": font.get("size", 11),
            "fill": font.get("color", svg.TEXT_COLOUR),
            "font_weight": font.get("weight"),
        }
        positions = np.broadcast_to(trace.get("textposition", "middle center"), len(points))
        for point, label, position, size in zip(points.tolist(), trace["text"], positions, sizes, strict=True):
            up, across = ("top" in position) - ("bottom" in position), ("right" in position) - ("left" in position)
            at = point + across * (size / 2 + 2) - 1j * up * (size / 2 + 7)
            yield svg.text(at, svg.plain(label), ("middle", "start", "end")[across], **look)


def _markers(trace: Trace, points: Array, size: float) -> str:
    marker = trace.get("marker", {})
    colour = marker.get("color") or trace.get("line", {}).get("color", svg.TEXT_COLOUR)
    if colour == _TRANSPARENT or marker.get("opacity") == 0:
        return ""
    return svg.symbols(points, marker.get("symbol", "circle"), size, colour, marker.get("line", {}))


def _legend(traces: Sequence[Trace], width_px: int, top_px: float) -> tuple[str, int]:
    """The legend's SVG and its height in pixels."""
    named = [trace for trace in traces if trace.get("name") and trace.get("showlegend", True)]
    for trace in (trace for trace in traces if "colorbar" in trace):
        unit = trace["colorbar"]["title"]["text"]
        for value, colour in _grades(trace)[::2]:
            named.append({"type": "bar", "name": f"{float(f'{value:.4g}'):,.10g} {unit}", "marker": {"color": colour}})
    parts, left, rows = [], 0.0, 1
    for trace in named:
        label = _cut(svg.plain(trace["name"]), width_px - 50)
        if left and left + 26 + svg.text_width(label, 11) > width_px:
            left, rows = 0.0, rows + 1
        at = complex(left + 10, top_px + _ROW_PX * (rows - 1))
        if trace["type"] == "bar":
            parts.append(svg.box(at - 5 - 5j, at + 5 + 5j, trace["marker"]["color"]))
        elif "lines" in trace["mode"]:
            parts.append(svg.stroke(at + np.array([-9, 9]), trace["line"] | {"width": 2.5}))
        else:
            parts.append(_markers(trace, np.array([at]), 10))
        parts.append(svg.text(at + 14, label, "start", 11))
        left += 36 + svg.text_width(label, 11)
    return "".join(parts), _ROW_PX * rows + 6 if named else 0
