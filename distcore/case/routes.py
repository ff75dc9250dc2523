"""The routes of lines on the ground, which a case holds as WKT in longitude and latitude."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.errors import ValidationIssue
from distcore.words import quoted

_LINE_STRING = re.compile(r"LINESTRING ?\(([^()]*)\)", re.IGNORECASE)


def route_text(points: Array) -> str:
    """Rows of longitude and latitude as WKT, to about a centimetre."""
    return f"LINESTRING ({', '.join(f'{lon} {lat}' for lon, lat in points.round(7).tolist())})"


def route_points(text: str) -> Array | None:
    """Rows of longitude and latitude, or None if the text is no route."""
    if not (match := _LINE_STRING.fullmatch(text)):
        return None
    try:
        points = np.array([point.split() for point in match[1].split(",")], float)
    except ValueError:
        return None
    return points if len(points) > 1 and points.shape[1] == 2 and (np.abs(points) <= (180, 90)).all() else None


def route_issues(tables: Mapping[str, pd.DataFrame]) -> Iterator[ValidationIssue]:
    for row, text in tables["line_routes"]["route"].items():
        if text and route_points(text) is None:
            remedy = "Give two or more points by longitude and latitude, as in LINESTRING (7.81 48.4, 7.82 48.41)."
            yield ValidationIssue(f"{quoted(text)} is not a route.", remedy, "line_routes", row, "route")
