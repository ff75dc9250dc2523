"""Places names on the map so that they overlap no other name or marker, and as few lines as possible."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.results.map_frame import Frame

_HALF_HEIGHT_PX, _HALF_LETTER_PX, _SAMPLE_PX, _MAX_SAMPLES = 6.0, 2.9, 4, 200
_SIDES = {"top center": 1j, "bottom center": -1j, "middle right": 1, "middle left": -1}
_SIDES |= {"top right": 1 + 1j, "top left": -1 + 1j, "bottom right": 1 - 1j, "bottom left": -1 - 1j}


class Label(NamedTuple):
    point: int
    text: str
    important: bool
    radius_px: float  # of the marker that it names


def short_name(name: str, most: int) -> str:
    """Cut in the middle, since long ids tend to differ at their ends."""
    return name if len(name) <= most else f"{name[: most // 3]}…{name[most // 3 + 1 - most :]}"


def place_labels(labels: Sequence[Label], points: Array, lines: Array, frame: Frame) -> list[tuple[Label, str]]:
    """The labels that have room, earlier ones first, each with its Plotly text position. `lines` is a polyline."""
    points_px, line_points = frame.pixels(points - frame.low), _samples(lines, frame)
    sides, middle = np.array(list(_SIDES.values())), complex(frame.width_px, frame.height_px) / 2
    # Boxes as centre and half size, both complex.
    centres = [points_px[label.point] for label in labels]
    halves = [0.8 * label.radius_px * (1 + 1j) for label in labels]
    placed: dict[int, tuple[Label, str]] = {}
    for label in (label for label in labels if label.point not in placed):
        half = complex(_HALF_LETTER_PX * len(label.text) * (1.15 if label.important else 1) + 2, _HALF_HEIGHT_PX)
        at, reach = points_px[label.point], half + (label.radius_px + 2) * (1 + 1j)
        spots = at + sides.real * reach.real + 1j * sides.imag * reach.imag
        is_cut_off = 1 - _overlaps(spots, np.array([middle]), np.array(middle - half))
        blocked = _overlaps(spots, np.array(centres), half + np.array(halves)) + is_cut_off
        near = line_points[slice(*np.searchsorted(line_points, [at - 2 * reach, at + 2 * reach]))]
        cost = 1000 * blocked + _overlaps(spots, near, np.array(half)) + 0.3 * np.arange(len(sides))
        if not blocked[best := int(cost.argmin())]:
            centres.append(spots[best])
            halves.append(half)
            placed[label.point] = (label, list(_SIDES)[best])
    return list(placed.values())


def _samples(lines: Array, frame: Frame) -> Array:
    """Pixels along the visible lines, from left to right."""
    is_visible = frame.holds(lines)
    steps = np.flatnonzero((is_visible[:-1] | is_visible[1:]) & np.isfinite(np.diff(lines)))
    starts, moves = frame.pixels(lines[steps] - frame.low), frame.pixels(lines[steps + 1] - lines[steps])
    counts = np.minimum(np.abs(moves) / _SAMPLE_PX, _MAX_SAMPLES).astype(int) + 1
    step = np.repeat(np.arange(len(steps)), counts)
    shares = (np.arange(len(step)) - (counts.cumsum() - counts)[step]) / counts[step]
    return np.unique(np.round(starts[step] + moves[step] * shares))


def _overlaps(spots: Array, others: Array, reach: Array) -> Array:
    apart = spots[:, None] - others
    return ((np.abs(apart.real) < reach.real) & (np.abs(apart.imag) < reach.imag)).sum(axis=1)
