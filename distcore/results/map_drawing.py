"""Draws a map for one frame. The fewer buses the frame holds, the more detail it gets.

Lines are always drawn in full, so that panning shows them at once. Symbols, names and hover labels are drawn only in
and near the frame, so a figure is small at any size of network.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.results import palette
from distcore.results.colouring import ColourBy, Colouring, colouring
from distcore.results.labels import Label, place_labels, short_name
from distcore.results.map_frame import Frame
from distcore.results.network_map import Mark, Place, Shading, escape_html
from distcore.results.polylines import polyline
from distcore.words import named

if TYPE_CHECKING:
    from distcore.results.map_view import MapView

# The most buses in the frame at which each has its name, its dot with the ties, and its hover label.
MAX_NAMED, MAX_DOTTED, MAX_PICKABLE = 160, 300, 700
_MARGIN = 0.15  # the share of the frame's size that is drawn beyond each edge
_MAX_EQUIPMENT, _MAX_UNTHINNED = 40, 150  # symbols of one kind in a frame without dots
# The area that each letter needs, if names are not to hide the network: those of all buses, and of marks alone.
_BUS_LETTER_PX2, _MARK_LETTER_PX2 = 260, 3200
_TIE_MARKER_PX = 36  # from the visible end of a tie whose middle is out of sight
_WEIGHTS = {colour: 1 + 0.2 * step for step, colour in enumerate((*palette.SEVERITY, palette.BROKEN))}
_UNSEEN = "rgba(0,0,0,0)"


def map_traces(
    view: MapView, frame: Frame, colour_by: ColourBy, feeder: str | None = None, found: Sequence[Place] = ()
) -> list[dict[str, Any]]:
    """The Plotly traces of the whole network or of one `feeder`. What the user has `found` is ringed and named."""
    drawing = _Drawing(view, frame, feeder, found)
    if view.shading:
        drawing.draw_network(drawing.shaded(view.shading))
    else:
        drawing.draw_network(colouring(flow_of(view.flow).whole, colour_by) if view.flow else None)
    drawing.draw_equipment()
    drawing.draw_marks([*_violation_marks(view.flow), *view.marks])
    drawing.draw_found()
    drawing.draw_names()
    drawing.draw_hover_labels()
    return drawing.traces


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
    """Collects a map's traces. Points go by the numbers of `Places`, and lines by their rows."""

    def __init__(self, view: MapView, frame: Frame, feeder: str | None, found: Sequence[Place]) -> None:
        self._view, self._frame, self._places = view, frame, view.places
        self._buses, self._lines, self._count = view.case.table("buses"), branches_of(view.case), view.places.bus_count
        self._built = (self._lines["status"] != "candidate").to_numpy()
        opened = view.flow.open_lines if view.flow else view.open_lines
        self._open = (self._lines["status"] == "open").to_numpy() if opened is None else self._mask(opened)
        self._found = np.array([n for element, name in found for n in self._places.numbers(element, [name])], int)
        self._shown, self._points = self._places.shown_with(feeder), frame.layout.points.copy()
        self._shown[self._found] = True
        self._is_schematic = frame.layout.kind == "schematic"
        self._in_view = int((self._shown & frame.holds(self._points))[: self._count].sum())
        self._has_dots = self._in_view <= MAX_DOTTED
        if self._is_schematic and self._has_dots:
            self._bring_ties_into_view()
        self._visible, self._near = (self._shown & frame.holds(self._points, margin) for margin in (0, _MARGIN))
        self._area_px2, buses = frame.width_px * frame.height_px, np.flatnonzero(self._visible[: self._count]).tolist()
        self._names_buses = len(buses) <= MAX_NAMED and self._letters(buses) * _BUS_LETTER_PX2 <= self._area_px2
        self._size = float(np.clip(22 - 5.8 * math.log10(self._in_view + 60), 3, 10)) - 1.2
        self._width = max(self._size / 3, 1.1)
        self._radius_px = np.zeros(len(self._points))  # of each point's largest symbol
        self._pickable = np.zeros(len(self._points), bool)
        self._name_colours: dict[int, str] = {}
        self._wanted_names: list[int] = []  # the important ones, in order
        self._polylines = [np.zeros(0, complex)]
        self.traces: list[dict[str, Any]] = []

    def _mask(self, lines: Iterable[str]) -> Array:
        mask = np.zeros(len(self._lines), bool)
        mask[self._places.numbers("line", lines) - self._count] = True
        return mask

    def _bring_ties_into_view(self) -> None:
        """Move the marker of a long tie whose middle is out of sight to its visible end."""
        frame, holds = self._frame, self._frame.holds(self._points)
        has_end = holds[self._places.from_bus] | holds[self._places.to_bus]
        for line in np.flatnonzero(has_end & ~holds[self._count :]).tolist():
            if len(path := np.array(frame.layout.paths[line])) > 4:
                path = path if frame.holds(path[:1]).all() else path[::-1]
                along_px = np.r_[0, np.abs(frame.pixels(np.diff(path))).cumsum()]
                self._points[self._count + line] = np.interp(_TIE_MARKER_PX, along_px, path)

    def _add(self, points: Array, label: str, **trace: Any) -> None:
        if len(points):
            # A twentieth of a pixel is exact enough, and short numbers keep the figure small.
            decimals = max(math.ceil(math.log10(20 * max(self._frame.x_px, self._frame.y_px))), 2 * self._is_schematic)
            x, y = (_compact(part.round(decimals)) for part in (points.real, points.imag))
            shown = {"name": escape_html(label), "showlegend": bool(label), "hoverinfo": "skip"}
            self.traces.append({"type": "scatter", "x": x, "y": y, **shown, **trace})

    def _strokes(self, lines: Array, label: str, colour: str, weight: float, dash: str = "solid", **more: Any) -> None:
        points = polyline(self._frame.layout, lines & self._shown[self._count :], dash == "solid")
        self._polylines += [] if "visible" in more else [points, np.array([math.nan])]
        line = {"color": colour, "width": round(max(weight * self._width, 1), 1), "dash": dash}
        self._add(points, label, mode="lines", line=line, **more)

    def _markers(
        self, numbers: Array, label: str, symbol: str, colour: str, size: float, rim: str = "", **more: Any
    ) -> None:
        numbers = numbers[self._shown[numbers]]
        near = numbers[self._near[numbers]]
        if len(near) > _MAX_UNTHINNED and not self._has_dots:  # one stands for all that it would cover
            cells = np.round(self._frame.pixels(self._points[near]) / (1.5 * max(size, 6)))
            near = near[np.unique(cells, return_index=True)[1]]
        if "visible" not in more:
            self._radius_px[near] = np.maximum(self._radius_px[near], size / 2)
            self._pickable[near] |= len(near) <= _MAX_UNTHINNED or self._in_view <= MAX_PICKABLE
        outline = {"color": rim or colour, "width": 1.5 if rim or symbol.endswith("open") else 0}
        self._add(
            self._points[near if len(near) or not label else numbers[:1]],  # the legend is the same in every frame
            label,
            mode="markers",
            marker={"symbol": symbol, "color": colour, "size": round(size, 1), "line": outline},
            unselected={"marker": {"opacity": 1}},
            **more,
        )

    def shaded(self, shading: Shading) -> Colouring:
        of_point = np.r_[np.zeros(self._count, int), np.where(self._open, -1, 0)]
        for number, (_, _, ids) in enumerate(shading.classes, 1):
            of_point[self._places.numbers(shading.element, ids)] = number
        if shading.element == "bus" and not self._has_dots:  # each line stands for the bus that it feeds
            closed = np.flatnonzero(self._built & ~self._open)
            of_point[self._count + closed] = of_point[self._places.fed_through(closed)]
        classes = [("", palette.FAINT), *((label, colour) for label, colour, _ in shading.classes)]
        return Colouring(of_point[: self._count], of_point[self._count :][self._built], classes)

    def draw_network(self, colours: Colouring | None) -> None:
        count, closed, strokes = self._count, self._built & ~self._open, self._view.strokes
        bus_class, line_class = np.zeros(count, int), np.where(closed, 0, -1)
        if colours:
            bus_class, line_class[self._built] = colours.bus_class, colours.line_class
        stroked = self._mask(line for stroke in strokes for line in stroke.ids)
        hidden = _hidden(self._built.sum() > count / 2)
        self._strokes(~self._built & ~stroked, "Candidate corridor", palette.FAINT, 0, "dot", legendrank=1100, **hidden)
        ties = self._draw_ties()
        self._strokes(closed & (line_class < 0), "", palette.FAINT, 1)
        classes = list(enumerate(colours.classes if colours else [("", palette.NEUTRAL)]))
        for number, (label, colour) in classes:
            self._strokes(line_class == number, label, colour, _WEIGHTS.get(colour, 1), legendgroup=str(number))
        for stroke in strokes:
            self._strokes(self._mask(stroke.ids), stroke.label, stroke.colour, stroke.weight, stroke.dash)
        if self._in_view <= MAX_PICKABLE:
            self._pickable |= self._near & np.r_[np.ones(count, bool), closed | stroked]
        for number, (label, colour) in classes:
            alone = bool(label) and number not in line_class  # then the buses carry the class's legend entry
            if self._has_dots or alone:
                buses, size = np.flatnonzero(bus_class == number), self._size * (1.5 if alone else 1)
                self._markers(buses, label if alone else "", "circle", colour, size, legendgroup=str(number))
        unserved = (bus_class < 0) & (self._buses["p_kw"] > 0).to_numpy()
        is_station = self._buses["bus"].isin(self._view.case.table("substations")["bus"]).to_numpy()
        unused, size = (bus_class < 0) & ~unserved & ~is_station, max(self._size, 4)
        self._markers(np.flatnonzero(unused), "Not connected", "circle-open", palette.FAINT, size)
        self._markers(np.flatnonzero(unserved), "Without supply", "circle-x-open", palette.BROKEN, size + 2)
        self._markers(
            count + np.flatnonzero(self._open), "Open point", "square", palette.HOLLOW, size, palette.NEUTRAL, **ties
        )

    def _draw_ties(self) -> dict[str, Any]:
        """Draw the open lines, and return the settings that their markers share.

        Across a large one-line diagram they would be a tangle. So it has those that the map points out and, once it
        has dots, those that end in the frame. The legend switches the others on.
        """
        ties, is_hidden = self._open, self._is_schematic and not self._has_dots
        pointed_out = self._mask(line for mark in self._view.marks if mark.element == "line" for line in mark.ids)
        pointed_out[self._found[self._found >= self._count] - self._count] = True
        if is_hidden:
            self._strokes(ties & pointed_out, "", palette.FAINT, 0.5, "4px,3px")
        elif self._is_schematic:
            ties = ties & (self._near[self._places.from_bus] | self._near[self._places.to_bus] | pointed_out)
            self._near[self._count :] &= ties | ~self._open
        settings = {"legendgroup": "open"} | _hidden(is_hidden)
        self._strokes(ties, "", palette.FAINT, 0.5, "4px,3px", **settings)
        return settings

    def draw_equipment(self) -> None:
        case, size, places = self._view.case, max(self._size, 3), self._places

        def hidden(numbers: Array, most: float) -> dict[str, Any]:
            return _hidden(self._visible[numbers].sum() > (most if self._has_dots else _MAX_EQUIPMENT))

        units = np.unique(places.numbers("bus", case.table("generators")["bus"]))
        many = hidden(units, max(self._in_view / 4, 25))  # at most buses, the stars would hide the network
        if self._view.shading and self._view.shading.element == "bus":  # the colour of its bus must show
            self._markers(units, "Generator", "star-open", "#8A7400", 1.8 * size + 4, **many)
        else:
            self._markers(units, "Generator", "star", palette.GENERATOR, 1.3 * size + 4, "#8A7400", **many)
        transformers = self._count + np.flatnonzero(self._lines["is_transformer"] & ~self._open)
        many = hidden(transformers, math.inf)
        self._markers(transformers, "Transformer", "circle-cross", palette.HOLLOW, size + 3, palette.NEUTRAL, **many)
        stations = case.table("substations")
        for status, label, symbol in (
            ("existing", "Substation", "hexagon"),
            ("candidate", "Candidate site", "hexagon-open"),
        ):
            numbers = places.numbers("bus", stations["bus"][stations["status"] == status])
            visible = numbers[self._visible[numbers]].tolist()
            self._markers(numbers, label, symbol, palette.NEUTRAL, 1.6 * size + (5 if len(visible) > 20 else 8))
            self._wanted_names += visible[:MAX_NAMED]

    def draw_marks(self, marks: Iterable[Mark]) -> None:
        """Marks are named kind by kind, the rarest first, for as long as their names leave the network in sight."""
        kinds = []
        for mark in marks:
            numbers, is_ring = self._places.numbers(mark.element, mark.ids), mark.symbol.endswith("open")
            visible = numbers[self._visible[numbers]].tolist()
            size = 1.2 * max(self._size, 3) + (5 if is_ring or (len(visible) > 20 and not self._has_dots) else 8)
            self._markers(numbers, mark.label, mark.symbol, mark.colour, size, "" if is_ring else palette.HOLLOW)
            if mark.named:
                self._name_colours |= dict.fromkeys(visible, mark.colour)
                kinds.append(visible)
        letters = math.inf if self._names_buses else self._area_px2 / _MARK_LETTER_PX2
        for visible in sorted(kinds, key=len):
            letters -= self._letters(visible)
            self._wanted_names += visible if letters >= 0 else []

    def draw_found(self) -> None:
        self._markers(self._found, "", "circle-open", palette.OPENED, 2 * self._size + 12)
        self._wanted_names[:0] = self._found[self._visible[self._found]].tolist()

    def _name(self, number: int) -> str:
        return short_name(self._places.ids[number], 24 if self._in_view <= MAX_NAMED else 16)

    def _letters(self, numbers: Iterable[int]) -> int:
        return sum(len(self._name(number)) + 2 for number in numbers)

    def _feeder_names(self) -> dict[int, str]:
        """By the visible bus of each feeder that is farthest from its start, the largest feeder first."""
        feeders, names = self._places.feeders, {}
        if len(feeders) <= len(self._view.case.table("substations")):  # then the substations' names say it all
            return {}
        for feeder in sorted(feeders, key=lambda feeder: -len(feeders[feeder]))[:MAX_NAMED]:
            if len(buses := feeders[feeder][self._visible[feeders[feeder]]]) >= self._in_view / 100:
                start = self._points[self._places.numbers("line", [feeder])].sum()
                off = self._points[buses] - start
                tip = buses[np.abs(off.real if self._is_schematic else off).argmax()]
                names[int(tip)] = named("Feeder", short_name(feeder, 16))
        return names

    def draw_names(self) -> None:
        """The substations' and marks' names, and then the buses' or, if those are too many, the feeders'."""
        if self._names_buses:
            others = {bus: self._name(bus) for bus in np.flatnonzero(self._visible[: self._count]).tolist()}
        else:
            others = self._feeder_names()
        labels = [Label(number, self._name(number), True, self._radius_px[number]) for number in self._wanted_names]
        labels += [Label(bus, name, False, max(self._radius_px[bus], 2)) for bus, name in others.items()]
        looks = defaultdict(list)
        for label, position in place_labels(labels, self._points, np.concatenate(self._polylines), self._frame):
            colour = self._name_colours.get(label.point) if label.important else None
            looks[label.important, colour].append((label, position))
        for (important, colour), chosen in looks.items():
            font = {"size": 12, "weight": 700} if important else {"size": 11}
            self._add(
                self._points[[label.point for label, _ in chosen]],
                "",
                mode="markers+text",
                marker={"size": [round(2 * label.radius_px) for label, _ in chosen], "opacity": 0},
                text=[escape_html(label.text) for label, _ in chosen],
                textposition=[position for _, position in chosen],
                textfont=font | ({"color": colour} if colour else {"shadow": "auto"}),
            )

    def draw_hover_labels(self) -> None:
        """One unseen point for each thing that can be clicked. Plotly cannot pick a line, so it is at the middle."""
        numbers, shading = np.flatnonzero(self._pickable), self._view.shading
        texts = []
        for number, (title, *rest) in zip(numbers.tolist(), self._places.facts(numbers), strict=True):
            element, name = self._places.place(number)
            rest += [shading.notes[name]] if shading and shading.element == element and name in shading.notes else []
            texts.append("<br>".join([f"<b>{escape_html(title)}</b>", *map(escape_html, rest)]))
        # Plotly picks from all points, but makes an element only for those displayed, which takes most of its time.
        marker = {"color": _UNSEEN, "size": round(max(self._size, 6), 1), "maxdisplayed": 1}
        data = {"customdata": numbers.tolist(), "hovertext": texts, "hoverinfo": "text"}
        self._add(self._points[numbers], "", mode="markers", marker=marker, **data)


def _compact(numbers: Array) -> Array:
    """In single precision where that loses nothing, as on the grid of a one-line diagram."""
    single = numbers.astype(np.float32)
    return single if np.array_equal(single, numbers, equal_nan=True) else numbers


def _hidden(is_hidden: bool) -> dict[str, Any]:
    """The settings of a trace that the legend lists, and a click there shows."""
    return {"visible": "legendonly"} if is_hidden else {}
