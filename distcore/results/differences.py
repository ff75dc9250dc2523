"""Maps of where two results differ."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.case_changes import are_related
from distcore.results.map_view import MapView
from distcore.results.network_map import Element, Mark, Shading, Stroke
from distcore.results.view import ResultView
from distcore.words import capitalized, counted, listed

Names = tuple[str, str]  # of the base and of the other
_ELEMENTS: tuple[Element, ...] = ("line", "bus")
_PALE = {palette.ACCENT: "#A3CBEE", palette.OPENED: "#F2BE94"}


class Difference(NamedTuple):
    map: MapView | None
    sentence: str


class Measure(NamedTuple):
    """A quantity by bus or line. Changes below `min_change`, or below `min_share` of the value, count as noise."""

    name: str
    element: Element
    formatter: Callable[[float], str]
    min_change: float
    min_share: float = 0
    more_is_better: bool = True


_VOLTAGE = Measure("the voltage", "bus", "{:.4f} pu".format, 1e-4)


def difference(base: ResultView, other: ResultView, names: Names) -> Difference:
    if not are_related(base.case, other.case):
        return Difference(None, f"{names[0]} and {names[1]} are on different networks, so no map can compare them.")
    view = other.difference_from(base, names)
    if view is None and (base.investments is not None or other.investments is not None):
        view = _by_investments(base, other, names)
    if view is None:
        both = zip(names, (base, other), strict=True)
        lead = "".join(f"{name}: {one.map.caption} " for name, one in both if one.is_at_own_operating_point)
        lead = f"{other.map.caption} " if lead and base.map.caption == other.map.caption else lead
        view = by_voltage(base.map.flow, other.map, names, lead)
    doubts = [f"{name} {one.doubt}. " for name, one in zip(names, (base, other), strict=True) if one.doubt]
    view = replace(view, caption="".join(doubts) + view.caption)
    return Difference(view.framed(), view.caption)


def _existing(case: Case, element: Element, ids: Iterable[str]) -> list[str]:
    """The ids that the case still has; an edit may have removed some."""
    known = set((case.table("buses") if element == "bus" else branches_of(case))[element])
    return [name for name in ids if name in known]


def by_measure(base_map: MapView, measure: Measure, before: pd.Series, after: pd.Series, names: Names) -> MapView:
    """Shade the buses or lines by whether the measure is higher or lower in the second result."""
    before, after = (values.replace(np.inf, np.nan).dropna() for values in (before, after))
    change = (after - before).dropna()
    moved = change[change.abs() > np.maximum(measure.min_change, measure.min_share * before[change.index].abs())]
    colours = (palette.ACCENT, palette.OPENED) if measure.more_is_better else (palette.OPENED, palette.ACCENT)
    classes, phrases = [], []
    for way, sizes, colour in zip(("higher", "lower"), (moved[moved > 0], -moved[moved < 0]), colours, strict=True):
        if len(sizes):
            largest = measure.formatter(sizes.max())
            is_small = sizes <= (third := sizes.max() / 3)  # drawn paler, so that the large changes stand out
            for shade, top, part in ((colour, largest, ~is_small), (_PALE[colour], measure.formatter(third), is_small)):
                if part.any():
                    classes.append((f"{way.capitalize()} by up to {top}", shade, list(sizes.index[part])))
            where = f"{'at' if measure.element == 'bus' else 'on'} {counted(len(sizes), measure.element)}"
            phrases.append(f"{way} {where} (most at {sizes.idxmax()}, by {largest})")
    notes = {
        name: f"{measure.formatter(after[name])} in {names[1]}, {measure.formatter(before[name])} in {names[0]}"
        for name in change.index
    }
    caption = f"Against {names[0]}, {measure.name} in {names[1]} is {listed(phrases) or 'the same'}."
    if alone := len(before.index.symmetric_difference(after.index)):
        caption += f" Only one of them has a figure for {counted(alone, measure.element)}."
    return MapView(base_map.case, base_map.flow, shading=Shading(measure.element, classes, notes), caption=caption)


def with_switches(view: MapView, before: PowerFlow | None, after: PowerFlow | None, names: Names) -> MapView:
    """Add marks for the switches whose states differ."""
    if not before or not after:
        return view
    built, was_open, is_open = before.lines.index, set(before.open_lines), set(after.open_lines)
    differing = [line for line in after.lines.index if line in built and (line in was_open) != (line in is_open)]
    opened, closed = ([line for line in differing if line in lines] for lines in (is_open, was_open))
    marks = [
        Mark(f"Open only in {names[0]}", "line", closed, "cross", palette.CLOSED),
        Mark(f"Open only in {names[1]}", "line", opened, "x", palette.OPENED),
    ]
    only = [f"{listed(lines, 6)} only in {name}" for lines, name in zip((closed, opened), names, strict=True) if lines]
    count = len(opened) + len(closed)
    phrases = f"{counted(count, 'switch')} {'differs' if count == 1 else 'differ'}: open are {'; '.join(only)}."
    return replace(view, marks=marks, caption=f"{phrases if count else 'The switching is the same.'} {view.caption}")


def by_voltage(before: PowerFlow | None, base_map: MapView, names: Names, lead: str) -> MapView:
    """Compare the voltages and the switching of two power flows. `lead` starts the caption."""
    if not before or not base_map.flow:
        caption = f"{lead}{names[1] if before else names[0]} has no power flow here, so no voltages can be compared."
        return MapView(base_map.case, base_map.flow, open_lines=base_map.open_lines, caption=caption)
    view = by_measure(base_map, _VOLTAGE, before.buses["voltage_pu"], base_map.flow.buses["voltage_pu"], names)
    view = with_switches(view, before, base_map.flow, names)
    return replace(view, caption=lead + view.caption)


def _by_investments(base: ResultView, other: ResultView, names: Names) -> MapView:
    before, after = base.investments or {}, other.investments or {}
    base_map = other.map if after or not before else base.map
    shared = [place for place in after if place in before]
    groups = [
        (f"only in {names[0]}", [place for place in before if place not in after], palette.OPENED, "x"),
        (f"only in {names[1]}", [place for place in after if place not in before], palette.CLOSED, "cross"),
        ("in both, but differently", [p for p in shared if before[p] != after[p]], palette.FEEDERS[4], "diamond"),
        ("the same in both", [p for p in shared if before[p] == after[p]], palette.ACCENT, ""),
    ]
    marks, strokes = [], []
    for label, places, colour, symbol in groups:
        lines, buses = (
            _existing(base_map.case, kind, (name for of, name in places if of == kind)) for kind in _ELEMENTS
        )
        strokes.append(Stroke("" if symbol else capitalized(label), lines, colour))
        marks += [Mark(f"Line {label}", "line", lines, symbol, colour)] if symbol else []
        marks.append(Mark(f"Substation {label}", "bus", buses, "hexagram", colour))
    notes = {
        line: "; ".join(
            f"{name}: {w.get(('line', line), 'nothing')}" for name, w in zip(names, (before, after), strict=True)
        )
        for line in _existing(base_map.case, "line", (name for kind, name in before | after if kind == "line"))
    }
    phrases = listed(f"{len(places):,} {label}" for label, places, _, _ in groups if places)
    caption = f"Lines and substations in the plans: {phrases}." if phrases else "Neither builds anything."
    return replace(base_map, marks=marks, strokes=strokes, shading=Shading("line", [], notes), caption=caption)
