"""Places names on the map so that they overlap no other name or marker, and as few lines as possible."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array

_HALF_HEIGHT_PX, _HALF_LETTER_PX = 6.0, 2.9
_SIDES = {"top center": 1j, "bottom center": -1j, "middle right": 1, "middle left": -1}
_SIDES |= {"top right": 1 + 1j, "top left": -1 + 1j, "bottom right": 1 - 1j, "bottom left": -1 - 1j}


class Label(NamedTuple):
    point: int
    text: str
    important: bool
    radius_px: float  # of the marker that it names


def place_labels(labels: Sequence[Label], points_px: Array, paths_px: Sequence[Array]) -> list[tuple[Label, str]]:
    """The labels that have room, earlier ones first, each with its Plotly text position."""
    steps = [(start, end) for path in paths_px for start, end in itertools.pairwise(path)]
    line_points = np.concatenate([np.zeros(0), *(np.linspace(a, b, int(abs(b - a) / 4) + 2) for a, b in steps)])
    sides = np.array(list(_SIDES.values()))
    # Boxes as centre and half size, both complex.
    centres = [points_px[label.point] for label in labels]
    halves = [0.8 * label.radius_px * (1 + 1j) for label in labels]
    placed: dict[int, tuple[Label, str]] = {}
    for label in (label for label in labels if label.point not in placed):
        half = complex(_HALF_LETTER_PX * len(label.text) * (1.15 if label.important else 1) + 2, _HALF_HEIGHT_PX)
        reach = half + (label.radius_px + 2) * (1 + 1j)
        spots = points_px[label.point] + sides.real * reach.real + 1j * sides.imag * reach.imag
        blocked = _overlaps(spots, np.array(centres), half + np.array(halves))
        cost = 1000 * blocked + _overlaps(spots, line_points, np.array(half)) + 0.3 * np.arange(len(sides))
        if not blocked[best := int(cost.argmin())]:
            centres.append(spots[best])
            halves.append(half)
            placed[label.point] = (label, list(_SIDES)[best])
    return list(placed.values())


def _overlaps(spots: Array, others: Array, reach: Array) -> Array:
    apart = spots[:, None] - others
    return ((np.abs(apart.real) < reach.real) & (np.abs(apart.imag) < reach.imag)).sum(axis=1)
