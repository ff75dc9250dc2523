"""SVG primitives: lines, symbols and text. Points are complex numbers, in pixels."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from distcore.arrays import Array

TEXT_COLOUR = "#3A4556"
_MAX_UNTHINNED = 2000
_DASHES = {"dot": "2,3", "dash": "7,4"}


def _star(corners: int, inner: float = 0, turn: float = 0.25) -> Array:
    """A regular polygon, or with an inner radius a star."""
    radii = np.tile([1, inner], corners) if inner else np.ones(corners)
    return radii * np.exp(2j * np.pi * (np.arange(len(radii)) / len(radii) - turn))


_CROSS = np.outer([1, 1j, -1, -1j], [1.15 - 0.38j, 1.15 + 0.38j, 0.38 + 0.38j]).ravel()
_OUTLINES = {
    "square": 1.41 * _star(4, turn=0.125),
    "diamond": 1.3 * _star(4),
    "triangle-up": 1.2 * _star(3),
    "triangle-down": -1.2 * _star(3),
    "hexagon": _star(6),
    "star": 1.4 * _star(5, 0.4),
    "hexagram": 1.3 * _star(6, 0.58),
    "cross": _CROSS,
    "x": _CROSS * np.exp(0.25j * np.pi),
    "line-ew": np.array([-1, 1], complex),
}


def element(tag: str, content: str = "", /, **attributes: object) -> str:
    """An SVG element. `content` must already be escaped."""
    pairs = ((name.replace("_", "-"), value) for name, value in attributes.items() if value is not None)
    words = (f' {name}="{round(v, 2) if isinstance(v, float) else html.escape(str(v))}"' for name, v in pairs)
    return f"<{tag}{''.join(words)}{f'>{content}</{tag}>' if content else '/>'}"


def plain(label: object) -> str:
    """The visible text of a Plotly label, without its tags and escapes."""
    return html.unescape(re.sub("<[^>]*>", "", str(label).replace("<br>", "\n")))


def text_width(words: str, size: float = 12) -> float:
    return 0.55 * size * len(words)


def text(
    at: complex, words: str, anchor: str = "middle", size: float = 12, fill: str = TEXT_COLOUR, **more: object
) -> str:
    """A text element, centred vertically on `at`."""
    place = {"x": at.real, "y": at.imag + 0.35 * size, "text_anchor": anchor}
    return element("text", html.escape(words), **place, font_size=size, fill=fill, **more) if words else ""


def path_through(points: Array) -> str:
    """SVG path data through the points. A point that is not finite leaves a gap."""
    is_drawn = np.isfinite(points)
    verbs = np.where(np.r_[False, is_drawn[:-1]], "L", "M")[is_drawn]
    drawn = points[is_drawn].round(1)
    return "".join(map("{}{:g} {:g}".format, verbs.tolist(), drawn.real.tolist(), drawn.imag.tolist()))


def stroke(points: Array, line: Mapping[str, Any], **more: object) -> str:
    dash = line.get("dash", "solid").replace("px", "")
    look = {"stroke": line.get("color", TEXT_COLOUR), "stroke_width": float(line.get("width", 2)), "fill": "none"}
    dashes = None if dash == "solid" else _DASHES.get(dash, dash)
    return element("path", d=path_through(points), stroke_dasharray=dashes, **look, **more)


def thinned(points: Array) -> Array:
    """A long polyline on a grid of half pixels, without the segments that would then draw nothing new."""
    if len(points) < _MAX_UNTHINNED:
        return points
    ends = np.round(2 * np.c_[points[:-1], points[1:]]) / 2
    ends = ends[np.isfinite(ends).all(axis=1) & (ends[:, 0] != ends[:, 1])]
    ends = ends[np.sort(np.unique(ends.view(float), axis=0, return_index=True)[1])]
    is_apart = ends[:, 0] != np.r_[np.nan, ends[:-1, 1]]
    return np.c_[np.full(len(ends), np.nan), ends][np.c_[is_apart, is_apart, np.ones(len(ends), bool)]]


def box(corner: complex, opposite: complex, fill: str, **more: object) -> str:
    left, top, size = min(corner.real, opposite.real), min(corner.imag, opposite.imag), opposite - corner
    return element("rect", x=left, y=top, width=abs(size.real), height=abs(size.imag), fill=fill, **more)


def symbols(points: Array, symbol: str, size: float, colour: str, rim: Mapping[str, Any]) -> str:
    """One marker at each point. They form a single path, which keeps a map of ten thousand buses small."""
    name, radius, is_open = symbol.removesuffix("-open"), size / 2, symbol.endswith("-open")
    if name.startswith("circle"):
        arc = f"a{radius:.1f} {radius:.1f} 0 1 0"
        shape = f"m{-radius:.1f} 0{arc} {2 * radius:.1f} 0{arc} {-2 * radius:.1f} 0m{radius:.1f} 0"
        arm = radius * {"circle": 0, "circle-cross": 1, "circle-x": (1 + 1j) / math.sqrt(2)}[name]
        for end in (arm, 1j * arm) if arm else ():
            shape += f"m{_pair(-end)}l{_pair(2 * end)}m{_pair(-end)}"
    else:
        corners = radius * _OUTLINES[name]
        shape = f"m{_pair(corners[0])}l{' '.join(map(_pair, np.diff(corners)))}z"
    path = "".join(f"M{_pair(point)}{shape}" for point in points[np.isfinite(points)].tolist())
    width = float(rim.get("width", is_open))
    outline = {"stroke": colour if is_open else rim.get("color", colour), "stroke_width": width} if width else {}
    return element("path", d=path, fill="none" if is_open else colour, **outline)


def _pair(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"
