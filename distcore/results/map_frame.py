"""The frame of a map: its visible area, its scale bar and, on request, street tiles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.results import palette
from distcore.results.layout import EARTH_RADIUS_KM, Layout

WIDTH_PX = 1120
_TILE_URL = "https://tile.openstreetmap.org/{zoom}/{column}/{row}.png"


class Frame:
    """The visible area, and about how many pixels a unit takes each way."""

    def __init__(self, layout: Layout, width_px: int, room_px: int | None = None) -> None:
        """`room_px` is the height available in the window."""
        self._layout, self._width_px = layout, width_px
        points = np.r_[layout.buses, layout.middles]
        if layout.kind == "earth":  # a route may lead beyond its buses
            points = np.r_[points, [point for path in layout.paths if len(path) > 3 for point in path]]
        self.low = complex(points.real.min(), points.imag.min())
        span = complex(np.ptp(points.real), np.ptp(points.imag))
        if layout.kind == "schematic":
            self.height_px = int(np.clip(120 + 48 * span.imag, 340, 540 if len(layout.buses) < 300 else 720))
            if room_px:  # a large diagram would be too dense in a low window
                self.height_px = min(max(room_px, 600 if len(layout.buses) >= 300 else 0), int(1.4 * self.height_px))
            margin = complex(max(0.03 * span.real, 0.7), max(0.03 * span.imag, 0.7))
        else:
            self.height_px = room_px or int(np.clip(300 + 4 * len(layout.buses), 380, 620))
            size = max(span.real, span.imag)
            if room_px:  # in a tall window, a wide map would leave empty bands above and below
                self.height_px = min(room_px, max(int(width_px * span.imag / size), 420))
            margin = size * complex(max(0.1, 70 / width_px), max(0.04, 26 / self.height_px))  # names stick out
        self.low, self.span = self.low - margin, span + 2 * margin
        self.x_px, self.y_px = self._width_px / self.span.real, self.height_px / self.span.imag
        if layout.kind != "schematic":
            self.x_px = self.y_px = min(self.x_px, self.y_px)

    def pixels(self, points: Array) -> Array:
        return points.real * self.x_px + 1j * points.imag * self.y_px

    def plotly_layout(self, tiles: bool) -> dict[str, Any]:
        high = self.low + self.span
        to_scale = {} if self._layout.kind == "schematic" else {"scaleanchor": "x"}
        settings: dict[str, Any] = {
            "height": self.height_px,
            "xaxis": {"visible": False, "range": [self.low.real, high.real]},
            "yaxis": {"visible": False, "range": [self.low.imag, high.imag], **to_scale},
            "shapes": [],
            "annotations": [],
        }
        if km_per_unit := self._layout.km_per_unit:
            km = float(f"{self.span.real * km_per_unit / 8:.1g}")
            end = {"x": high.real - km / km_per_unit, "y": self.low.imag + 0.02 * self.span.imag}
            line = {"color": palette.NEUTRAL, "width": 3}
            settings["shapes"] = [
                {"type": "line", "x0": end["x"], "x1": high.real, "y0": end["y"], "y1": end["y"], "line": line}
            ]
            settings["annotations"] = [{**end, "text": f"{km:g} km", "showarrow": False, "xanchor": "right"}]
        if tiles and self._layout.kind == "earth":
            settings["images"] = self._tiles()
            credit = {"text": "© OpenStreetMap contributors", "xref": "paper", "yref": "paper", "x": 0, "y": 0}
            settings["annotations"].append(credit | {"showarrow": False})
        return settings

    def _tiles(self) -> list[dict[str, Any]]:
        world = 2 * math.pi * EARTH_RADIUS_KM
        zoom = int(np.clip(round(math.log2(world * self.x_px / 256)), 0, 18))
        size, centre = world / 2**zoom, self.low + self.span / 2
        half_width = max(self.span.real, self._width_px / self.x_px) / 2

        def numbers(middle: float, half: float) -> range:
            first, last = (int((world / 2 + middle + sign * half) // size) for sign in (-1, 1))
            return range(max(first, 0), min(last + 1, 2**zoom))

        placing = {"xref": "x", "yref": "y", "sizex": size, "sizey": size, "sizing": "stretch", "layer": "below"}
        return [
            {"source": _TILE_URL.format(zoom=zoom, column=column, row=row), "opacity": 0.5, **placing}
            | {"x": column * size - world / 2, "y": world / 2 - row * size}
            for column in numbers(centre.real, half_width)
            for row in numbers(-centre.imag, self.span.imag / 2)
        ]
