"""What a study puts on the map that all pages share: marks, strokes and shading."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from distcore.case.geography import gaps_of
from distcore.case.model import Case
from distcore.results import palette

Element = Literal["bus", "line"]
Place = tuple[Element, str]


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
    if not edges and values.min() < (middle_value := float(f"{(values.min() + values.max()) / 2:.2g}")) < values.max():
        edges = [middle_value] * bool(values.max() - values.min() > 0.1 * abs(middle_value))  # most values are equal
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


def escape_html(text: str) -> str:
    """Escape text for Plotly, which reads labels as HTML."""
    return html.escape(text, quote=False)
