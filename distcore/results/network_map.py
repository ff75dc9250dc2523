"""The map that all pages share."""

from __future__ import annotations

import html
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.geography import gaps_of
from distcore.case.model import Case
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.results import palette
from distcore.results.colouring import ColourBy, Colouring, colouring
from distcore.results.hover import bus_facts, line_facts
from distcore.results.labels import Label, place_labels
from distcore.results.layout import Layout, layout_of
from distcore.results.map_frame import WIDTH_PX, Frame
from distcore.words import shortened

Element = Literal["bus", "line"]
_MAX_FOR_SVG = 1500
_MAX_NAMED = 160


@dataclass(frozen=True)
class Mark:
    """Buses or lines to point out, by shape as well as by colour."""

    label: str
    element: Element
    ids: Sequence[str]
    symbol: str
    colour: str
    named: bool = True


@dataclass(frozen=True)
class Stroke:
    """Lines, candidates too, to draw over the network: a route, or what is new."""

    label: str
    ids: Sequence[str]
    colour: str
    dash: str = "solid"
    weight: float = 2.0  # times an ordinary line


@dataclass(frozen=True)
class Shading:
    """Colours buses or lines by a figure of a study's own, in place of `colour_by`."""

    element: Element
    classes: Sequence[tuple[str, str, Sequence[str]]]  # label, colour and ids
    notes: Mapping[str, str] = field(default_factory=dict)  # by id: a line for its hover label


def graded(values: pd.Series, unit: str, colours: Sequence[str]) -> list[tuple[str, str, Sequence[str]]]:
    """Split values into classes for a Shading, of about equal size and with round boundaries."""
    if values.empty:
        return []
    quantiles = values.quantile(np.arange(1, len(colours)) / len(colours))
    edges = sorted({edge for value in quantiles if values.min() < (edge := float(f"{value:.2g}")) <= values.max()})
    words = [f"{edge:,.10g}" for edge in edges]
    middle = (f"{low} to {high}" for low, high in itertools.pairwise(words))
    labels = (
        [f"Under {words[0]}", *middle, f"At least {words[-1]}"]
        if edges
        else [f"About {float(f'{values.mean():.2g}'):,.10g}"]
    )
    classes = np.searchsorted(edges, values, side="right")
    shades = [colours[round(place)] for place in np.linspace(len(colours) - 1, 0, len(labels))[::-1]]
    return [(f"{label} {unit}", shades[n], list(values.index[classes == n])) for n, label in enumerate(labels)]


def change_marks(open_before: Iterable[str], open_after: Iterable[str]) -> list[Mark]:
    before, after = set(open_before), set(open_after)
    return [
        Mark("Switch to close", "line", sorted(before - after), "cross", palette.CLOSED),
        Mark("Switch to open", "line", sorted(after - before), "x", palette.OPENED),
    ]


def gap_marks(case: Case) -> list[Mark]:
    """The islands and near misses of a network that was drawn in a GIS."""
    gaps = gaps_of(case)
    cut_off = [bus for island in gaps.islands for bus in island]
    marks = [
        Mark("Island", "bus", cut_off, "square-open", palette.OPENED, named=False),
        Mark("Near miss", "bus", [miss.bus for miss in gaps.near_misses], "diamond", palette.BROKEN),
    ]
    return [mark for mark in marks if mark.ids]


def element_of(case: Case, custom_data: Any) -> tuple[Element, str]:
    """What a clicked point stands for, and its id."""
    number, buses = int(np.ravel(custom_data)[0]), case.table("buses")["bus"]
    return ("bus", buses[number]) if number < len(buses) else ("line", branches_of(case)["line"][number - len(buses)])


def escape_html(text: str) -> str:
    """Escape text for Plotly, which reads labels as HTML."""
    return html.escape(text, quote=False)


def network_map(
    case: Case,
    flow: PowerFlow | None,
    colour_by: ColourBy = "Feeder",
    marks: Sequence[Mark] = (),
    *,
    open_lines: Sequence[str] | None = None,
    tiles: bool = False,
    strokes: Sequence[Stroke] = (),
    shading: Shading | None = None,
    laid_out_as: Case | None = None,
    width_px: int = WIDTH_PX,
    room_px: int | None = None,
) -> go.Figure:
    """Draw the map of a case.

    Without a `flow`, as after a voltage collapse, the network is grey, and `open_lines` or else today's are open.
    `laid_out_as` is a case with the same buses and lines, whose positions are used. Names are placed to suit
    `width_px`.
    """
    layout = layout_of(laid_out_as or case)
    drawing = _Drawing(case, flow, open_lines, layout, Frame(layout, width_px, room_px))
    if shading:
        drawing.draw_network(drawing.shaded(shading), strokes)
    else:
        drawing.draw_network(colouring(flow_of(flow).whole, colour_by) if flow else None, strokes)
    drawing.draw_equipment(shows_buses=bool(shading and shading.element == "bus"))
    drawing.draw_marks([*_violation_marks(flow), *marks])
    settings = drawing.frame.plotly_layout(tiles) | {
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
        "legend": {"x": 1, "y": 0.94, "itemsizing": "constant", "tracegroupgap": 0},
        "hovermode": "closest",
        "dragmode": "pan",
        "clickmode": "event+select",  # Streamlit sets it too, but loses it if the view is changed at once
        "uirevision": f"{drawing.frame.low} {drawing.frame.span}",
    }
    # Checking tens of thousands of points one by one would take longer than all the rest.
    return go.Figure({"data": drawing.finish(), "layout": settings}, _validate=False)


def _violation_marks(flow: PowerFlow | None) -> list[Mark]:
    broken = flow.violations if flow else []
    buses = [violation.element for violation in broken if not violation.kind.endswith("rating")]
    lines = [violation.element for violation in broken if violation.kind.endswith("rating")]
    label = "Above the loading limit" if any(violation.is_within_rating for violation in broken) else "Overloaded"
    return [
        Mark("Limit broken", "bus", buses, "circle-open", palette.BROKEN, named=False),
        Mark(label, "line", lines, "triangle-up", palette.BROKEN, named=False),
    ]


class _Drawing:
    """Collects a map's traces. Each point carries a number: the buses come first, then the lines."""

    def __init__(
        self, case: Case, flow: PowerFlow | None, open_lines: Sequence[str] | None, layout: Layout, frame: Frame
    ) -> None:
        self._case, self._layout, self.frame = case, layout, frame
        self._buses, self._lines = case.table("buses"), branches_of(case)
        self._ids = {"bus": pd.Index(self._buses["bus"]), "line": pd.Index(self._lines["line"])}
        self._points = np.r_[self._layout.buses, self._layout.middles]
        self._names = [*self._buses["bus"], *self._lines["line"]]
        self._hover = [
            "<b>{}</b><br>{}".format(escape_html(title), "<br>".join(map(escape_html, rest)))
            for title, *rest in bus_facts(case, flow) + line_facts(case, flow)
        ]
        self._built = (self._lines["status"] != "candidate").to_numpy()
        opened = flow.open_lines if flow else open_lines
        self._open = (
            self._lines["status"] == "open" if opened is None else self._lines["line"].isin(opened)
        ).to_numpy()
        self._size = float(np.clip(22 - 5.8 * math.log10(len(self._buses) + 60), 2.5, 10)) - 1.2
        self._radius_px = np.zeros(len(self._points))
        self._name_colours: dict[int, str] = {}
        self._traces: list[dict[str, Any]] = []
        self._wanted_names: list[tuple[int, int]] = []  # rank and point

    def _numbers(self, element: Element, ids: Iterable[str]) -> Array:
        return self._ids[element].get_indexer(list(ids)) + (len(self._buses) if element == "line" else 0)

    def _add(self, points: Array, label: str, **trace: Any) -> None:
        if len(points):
            kind = "scattergl" if len(self._buses) > _MAX_FOR_SVG else "scatter"
            shown = {"name": escape_html(label), "showlegend": bool(label)}
            self._traces.append({"type": kind, "x": points.real, "y": points.imag, **shown, **trace})

    def _strokes(self, lines: Array, label: str, colour: str, width: float, dash: str = "solid", **more: Any) -> None:
        gap = complex(math.nan, math.nan)
        points = np.array([point for line in np.flatnonzero(lines) for point in (*self._layout.paths[line], gap)])
        self._add(
            points, label, mode="lines", hoverinfo="skip", line={"color": colour, "width": width, "dash": dash}, **more
        )

    def _markers(
        self, numbers: Array, label: str, symbol: str, colour: str, size: float, rim: str = "", **more: Any
    ) -> None:
        self._radius_px[numbers] = np.maximum(self._radius_px[numbers], size / 2)
        outline = {"color": rim or colour, "width": 1.5 if rim or symbol.endswith("open") else 0}
        self._add(
            self._points[numbers],
            label,
            mode="markers",
            marker={"symbol": symbol, "color": colour, "size": size, "line": outline},
            customdata=[[number] for number in numbers.tolist()],
            hovertext=[self._hover[number] for number in numbers],
            hoverinfo="text",
            unselected={"marker": {"opacity": 1}},
            **more,
        )

    def shaded(self, shading: Shading) -> Colouring:
        count = len(self._buses)
        of_point = np.r_[np.zeros(count, int), np.where(self._open, -1, 0)]
        for number, (_, _, ids) in enumerate(shading.classes, 1):
            of_point[self._numbers(shading.element, ids)] = number
        for point, note in zip(self._numbers(shading.element, shading.notes), shading.notes.values(), strict=True):
            self._hover[point] += f"<br>{escape_html(note)}"
        classes = [("", palette.FAINT), *((label, colour) for label, colour, _ in shading.classes)]
        return Colouring(of_point[:count], of_point[count:][self._built], classes)

    def draw_network(self, colours: Colouring | None, strokes: Sequence[Stroke]) -> None:
        count, width = len(self._buses), max(self._size / 3, 1.2)
        bus_class, line_class = np.zeros(count, int), np.where(self._built & ~self._open, 0, -1)
        if colours:
            bus_class, line_class[self._built] = colours.bus_class, colours.line_class
        hidden = {"visible": "legendonly"} if self._built.sum() > count / 2 else {}
        plain = ~self._built & ~self._ids["line"].isin([line for stroke in strokes for line in stroke.ids])
        self._strokes(plain, "Candidate corridor", palette.FAINT, 1, "dot", legendrank=1100, **hidden)
        self._strokes(
            self._open,
            "",
            palette.FAINT,
            max(width / 2, 1),
            "4px,3px",
            legendgroup="open",
            opacity=1 if self._open.sum() < 100 else 0.35,
        )
        self._strokes(self._built & ~self._open & (line_class < 0), "", palette.FAINT, width)
        classes = list(enumerate(colours.classes if colours else [("", palette.NEUTRAL)]))
        for number, (label, colour) in classes:
            self._strokes(line_class == number, label, colour, width, legendgroup=str(number))
        pickable = self._built & ~self._open
        for stroke in strokes:
            lines = self._ids["line"].isin(stroke.ids)
            self._strokes(lines, stroke.label, stroke.colour, stroke.weight * width, stroke.dash)
            pickable |= lines & ~self._open
        # Plotly cannot pick a line, so each has an unseen point at its middle.
        self._markers(count + np.flatnonzero(pickable), "", "circle", "rgba(0,0,0,0)", self._size)
        for number, (label, colour) in classes:
            alone = bool(label) and number not in line_class  # then the buses carry the class's legend entry
            size = self._size * (1.5 if alone else 1)
            self._markers(
                np.flatnonzero(bus_class == number),
                label if alone else "",
                "circle",
                colour,
                size,
                legendgroup=str(number),
            )
        unserved = (bus_class < 0) & (self._buses["p_kw"] > 0).to_numpy()
        unused = (
            (bus_class < 0) & ~unserved & ~self._buses["bus"].isin(self._case.table("substations")["bus"]).to_numpy()
        )
        self._markers(np.flatnonzero(unused), "Not connected", "circle-open", palette.FAINT, self._size)
        self._markers(np.flatnonzero(unserved), "Without supply", "circle-x-open", palette.BROKEN, self._size + 2)
        points = count + np.flatnonzero(self._open)
        self._markers(points, "Open point", "square", palette.HOLLOW, self._size, palette.NEUTRAL, legendgroup="open")
        self._wanted_names += [(2, bus) for bus in range(count) if count <= _MAX_NAMED]

    def draw_equipment(self, shows_buses: bool) -> None:
        """With `shows_buses`, a generator does not hide the colour of its bus."""
        stations, size = self._case.table("substations"), self._size
        units = np.unique(self._numbers("bus", self._case.table("generators")["bus"]))
        # At most buses, the stars would hide the network.
        hidden: dict[str, Any] = {"visible": "legendonly"} if len(units) > max(len(self._buses) / 4, 25) else {}
        if shows_buses:
            self._markers(units, "Generator", "star-open", "#8A7400", 1.8 * size + 4, **hidden)
        else:
            self._markers(units, "Generator", "star", palette.GENERATOR, 1.3 * size + 4, "#8A7400", **hidden)
        transformers = len(self._buses) + np.flatnonzero(self._lines["is_transformer"] & ~self._open)
        self._markers(transformers, "Transformer", "circle-cross", palette.HOLLOW, size + 3, palette.NEUTRAL)
        for status, label, symbol in (
            ("existing", "Substation", "hexagon"),
            ("candidate", "Candidate site", "hexagon-open"),
        ):
            numbers = self._numbers("bus", stations["bus"][stations["status"] == status])
            self._markers(numbers, label, symbol, palette.NEUTRAL, 1.6 * size + 8)
            self._wanted_names += [(0, number) for number in numbers]

    def draw_marks(self, marks: Iterable[Mark]) -> None:
        for mark in marks:
            numbers, is_ring = self._numbers(mark.element, mark.ids), mark.symbol.endswith("open")
            size = 1.2 * self._size + (5 if is_ring or len(numbers) > 100 else 8)
            self._markers(numbers, mark.label, mark.symbol, mark.colour, size, "" if is_ring else palette.HOLLOW)
            self._name_colours |= dict.fromkeys(numbers.tolist() if mark.named else (), mark.colour)
            self._wanted_names += [(1, number) for number in numbers if mark.named and len(numbers) <= 40]

    def finish(self) -> list[dict[str, Any]]:
        """Add the names that fit, and return all traces."""
        frame = self.frame
        drawn = [path for path, built in zip(self._layout.paths, self._built, strict=True) if built]
        labels = [
            Label(number, shortened(self._names[number], 24), rank < 2, self._radius_px[number])
            for rank, number in sorted(set(self._wanted_names))
        ]
        placed = place_labels(
            labels, frame.pixels(self._points), [frame.pixels(np.array(path)) for path in drawn[: 4 * _MAX_NAMED]]
        )
        looks = defaultdict(list)
        for label, position in placed:
            looks[label.important, self._name_colours.get(label.point)].append((label, position))
        for (important, colour), chosen in looks.items():
            self._add(
                self._points[np.array([label.point for label, _ in chosen], dtype=int)],
                "",
                mode="markers+text",
                marker={"size": [2 * label.radius_px for label, _ in chosen], "opacity": 0},
                text=[escape_html(label.text) for label, _ in chosen],
                textposition=[position for _, position in chosen],
                textfont=({"size": 12, "weight": 700} if important else {"size": 11})
                | ({"color": colour} if colour else {"shadow": "auto"}),
                hoverinfo="skip",
            )
        return self._traces
