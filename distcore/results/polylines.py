"""Joins a map's lines into few long runs of few points. A browser pans those far faster than one stroke a line."""

from __future__ import annotations

import functools
import math
from collections import defaultdict

import numpy as np

from distcore.arrays import Array
from distcore.results.layout import Layout

_GAP = complex(math.nan, math.nan)
_MAX_RETRACED = 9  # points; a longer way back costs more than starting a new run


def polyline(layout: Layout, lines: Array, is_solid: bool = True) -> Array:
    """Points that trace the lines of this mask, with NaN between runs. Only a solid line may be traced twice."""
    return _polyline(layout, np.flatnonzero(lines).tobytes(), _MAX_RETRACED * is_solid)


@functools.lru_cache(maxsize=128)
def _polyline(layout: Layout, lines: bytes, max_retraced: int) -> Array:
    unused = {line: layout.paths[line] for line in np.frombuffer(lines, np.intp).tolist()}
    lines_at = defaultdict(list)
    for line, path in unused.items():
        lines_at[path[0]].append(line)
        lines_at[path[-1]].append(line)
    points: list[complex] = []
    for start in lines_at:  # a depth-first walk of each connected part
        walked, way_back, is_apart = [[start]], list[complex](), True
        while walked:
            here = walked[-1][-1]
            if not lines_at[here]:
                way_back += walked.pop()[-2::-1]
            elif path := unused.pop(lines_at[here].pop(), []):
                walked.append(path if path[0] == here else path[::-1])
                points += [_GAP, here] if is_apart or len(way_back) > max_retraced else way_back
                points += walked[-1][1:]
                way_back, is_apart = [], False
    return _corners(np.array(points[1:], complex))


def _corners(points: Array) -> Array:
    """Without the points that repeat, or at which the line runs straight on."""
    if len(points) < 3:
        return points
    points = points[np.r_[True, np.diff(points) != 0]]
    steps = np.diff(points)
    is_kept = np.ones(len(points), bool)
    is_kept[1:-1] = ~(np.abs(np.angle(steps[1:] * steps[:-1].conj())) < 1e-6)
    return points[is_kept]
