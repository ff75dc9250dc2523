"""The frame of a map: its visible area, its scale bar and, on request, street tiles."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.results import palette
from distcore.results.layout import EARTH_RADIUS_KM, Layout

WIDTH_PX = 1120
_TILE_URL = "https://tile.openstreetmap.org/{zoom}/{column}/{row}.png"
_LARGEST_CELL_PX = 90 + 48j  # of a one-line diagram
_CONTEXT_BUSES = 40
_NAME_ROOM_PX = 60 + 30j


class Frame:
    """The visible area, and about how many pixels a unit takes each way. At first it shows the whole network."""

    def __init__(self, layout: Layout, width_px: int, room_px: int | None = None) -> None:
        """`room_px` is the height available in the window."""
        self.layout, self.width_px, points = layout, width_px, layout.points
        if layout.kind == "earth":  # a route may lead beyond its buses
            points = np.r_[points, [point for path in layout.paths if len(path) > 3 for point in path]]
        low, span = _box(points)
        if layout.kind == "schematic":
            self.height_px = int(np.clip(120 + 48 * span.imag, 340, 540 if len(layout.buses) < 300 else 620))
            if room_px:
                self.height_px = min(room_px, int(1.4 * self.height_px))
            margin = complex(max(0.03 * span.real, 0.7), max(0.03 * span.imag, 0.7))
        else:
            self.height_px = room_px or int(np.clip(300 + 4 * len(layout.buses), 380, 620))
            size = max(span.real, span.imag)
            if room_px:  # in a tall window, a wide map would leave empty bands above and below
                self.height_px = min(room_px, max(int(width_px * span.imag / size), 420))
            margin = size * complex(max(0.06, 40 / width_px), max(0.04, 26 / self.height_px))  # names stick out
        self._show(low + span / 2, span + 2 * margin)

    def _show(self, centre: complex, span: complex) -> None:
        self.x_px, self.y_px = self.width_px / span.real, self.height_px / span.imag
        if self.layout.kind != "schematic":
            self.x_px = self.y_px = min(self.x_px, self.y_px)
        self.span = complex(self.width_px / self.x_px, self.height_px / self.y_px)
        self.low = centre - self.span / 2

    @property
    def ranges(self) -> list[float]:
        """Left, right, bottom and top."""
        high = self.low + self.span
        return [float(edge) for edge in (self.low.real, high.real, self.low.imag, high.imag)]

    def showing(self, ranges: Sequence[float], width_px: int, height_px: int) -> Frame:
        """The frame of another area, such as the one that the user has zoomed to."""
        (left, right, bottom, top), frame = ranges, copy.copy(self)
        frame.width_px, frame.height_px = width_px, height_px
        frame._show(complex(left + right, bottom + top) / 2, complex(right - left, top - bottom))
        return frame

    def around(self, numbers: Array, context: int = _CONTEXT_BUSES, largest_share: float = 1) -> Frame:
        """The frame centred on these points that also holds the `context` nearest buses.

        It is this frame if it would take more than the `largest_share` of its area.
        """
        points, buses = self.layout.points[numbers], self.layout.buses
        low, span = _box(points)
        centre = low + span / 2
        nearest = buses[np.argsort(np.abs(self.pixels(buses - centre)))[:context]]
        _, span = _box(np.r_[points, nearest, 2 * centre - nearest])
        size_px, frame = complex(self.width_px, self.height_px), copy.copy(self)
        least = _divided(size_px, _LARGEST_CELL_PX) if self.layout.kind == "schematic" else self.span / 1e4
        padded = _divided(span, _divided(size_px - 2 * _NAME_ROOM_PX, size_px))
        frame._show(centre, complex(max(padded.real, least.real), max(padded.imag, least.imag)))
        return frame if self.x_px * self.y_px < largest_share * frame.x_px * frame.y_px else self

    def pixels(self, points: Array) -> Array:
        return points.real * self.x_px + 1j * points.imag * self.y_px

    def holds(self, points: Array, margin: float = 0) -> Array:
        """Which points are visible, or within this share of the frame's size beyond its edges."""
        off = points - self.low - self.span / 2
        reach = (0.5 + margin) * self.span
        return (np.abs(off.real) <= reach.real) & (np.abs(off.imag) <= reach.imag)

    def plotly_layout(self, tiles: bool) -> dict[str, Any]:
        to_scale = {} if self.layout.kind == "schematic" else {"scaleanchor": "x"}
        return self.overlays(tiles) | {
            "height": self.height_px,
            "xaxis": {"visible": False, "range": self.ranges[:2]},
            "yaxis": {"visible": False, "range": self.ranges[2:], **to_scale},
            "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
            "legend": {"x": 1, "y": 0.94, "itemsizing": "constant", "tracegroupgap": 0},
            "hovermode": "closest",
            "dragmode": "pan",
            "clickmode": "event+select",  # Streamlit sets it too, but loses it if the view is changed at once
        }

    def overlays(self, tiles: bool) -> dict[str, list[dict[str, Any]]]:
        """The scale bar and the street tiles, as parts of a Plotly layout."""
        parts: dict[str, list[dict[str, Any]]] = {"shapes": [], "annotations": [], "images": []}
        if km_per_unit := self.layout.km_per_unit:
            km = float(f"{self.span.real * km_per_unit / 8:.1g}")
            right, y = self.low.real + 0.99 * self.span.real, self.low.imag + 0.02 * self.span.imag
            left, line = right - km / km_per_unit, {"color": palette.NEUTRAL, "width": 3}
            parts["shapes"] = [{"type": "line", "x0": left, "x1": right, "y0": y, "y1": y, "line": line}]
            parts["annotations"] = [{"x": left, "y": y, "text": f"{km:g} km", "showarrow": False, "xanchor": "right"}]
        if tiles and self.layout.kind == "earth":
            parts["images"] = self._tiles()
            credit = {"text": "© OpenStreetMap contributors", "xref": "paper", "yref": "paper", "x": 0, "y": 0}
            parts["annotations"].append(credit | {"showarrow": False})
        return parts

    def _tiles(self) -> list[dict[str, Any]]:
        world = 2 * math.pi * EARTH_RADIUS_KM
        zoom = int(np.clip(round(math.log2(world * self.x_px / 256)), 0, 18))
        size, centre = world / 2**zoom, self.low + self.span / 2

        def numbers(middle: float, half: float) -> range:
            first, last = (int((world / 2 + middle + sign * half) // size) for sign in (-1, 1))
            return range(max(first, 0), min(last + 1, 2**zoom))

        placing = {"xref": "x", "yref": "y", "sizex": size, "sizey": size, "sizing": "stretch", "layer": "below"}
        return [
            {"source": _TILE_URL.format(zoom=zoom, column=column, row=row), "opacity": 0.5, **placing}
            | {"x": column * size - world / 2, "y": world / 2 - row * size}
            for column in numbers(centre.real, self.span.real / 2)
            for row in numbers(-centre.imag, self.span.imag / 2)
        ]


def _box(points: Array) -> tuple[complex, complex]:
    """The lower left corner and the size."""
    return complex(points.real.min(), points.imag.min()), complex(np.ptp(points.real), np.ptp(points.imag))


def _divided(size: complex, by: complex) -> complex:
    """Each way on its own."""
    return complex(size.real / by.real, size.imag / by.imag)
