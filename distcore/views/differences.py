"""Where on the network two findings differ."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.powerflow.result import PowerFlow
from distcore.studies.dg.conditions import PEAK
from distcore.studies.expansion.result import SUBSTATION_WORKS
from distcore.views import palette
from distcore.views.case_changes import are_related
from distcore.views.findings import Finding, MapView
from distcore.views.findings.generation import DgFinding, HostingFinding
from distcore.views.findings.outages import ReliabilityFinding
from distcore.views.findings.planning import ExpansionFinding, FeedersFinding
from distcore.views.network_map import Element, Mark, Shading, Stroke
from distcore.views.sentences import kilowatts
from distcore.words import counted, listed

Names = tuple[str, str]  # of the base and of the other
_Works = dict[tuple[Element, str], str]
_ELEMENTS: tuple[Element, ...] = ("line", "bus")


class Difference(NamedTuple):
    map: MapView | None
    sentence: str


class _Measure(NamedTuple):
    """A figure by bus or line. A change below `least`, or below `share` of the figure, is within its accuracy."""

    name: str
    element: Element
    spell: Callable[[float], str]
    least: float
    share: float = 0
    more_is_better: bool = True


_VOLTAGE = _Measure("the voltage", "bus", "{:.4f} pu".format, 1e-4)
_HOSTING = _Measure("the hosting capacity", "bus", kilowatts, 0.5, 0.002)
_DARK = _Measure("the load that a fault leaves dark", "line", kilowatts, 0.01, more_is_better=False)


def difference(base: Finding, other: Finding, names: Names) -> Difference:
    if not are_related(base.case, other.case):
        return Difference(None, f"{names[0]} and {names[1]} are on different networks, so no map can compare them.")
    if isinstance(base, HostingFinding) and isinstance(other, HostingFinding):
        view = _by_measure(other.map, _HOSTING, base.result.buses["kw"], other.result.buses["kw"], names)
        view = _with_switches(view, base.map.flow, other.map.flow, names)
    elif isinstance(base, ReliabilityFinding) and isinstance(other, ReliabilityFinding):
        dark_kw = [finding.result.faults["left_dark_kw"] for finding in (base, other)]
        view = _by_measure(other.map, _DARK, dark_kw[0], dark_kw[1], names)
    elif any(isinstance(finding, ExpansionFinding | FeedersFinding) for finding in (base, other)):
        view = _by_works(base, other, names)
    else:
        view = _by_voltage(base, other, names)
    return Difference(view, view.caption)


def _drawn(case: Case, element: Element, ids: Iterable[str]) -> list[str]:
    """Those that the case has; an edit may have removed some."""
    known = set((case.table("buses") if element == "bus" else branches_of(case))[element])
    return [name for name in ids if name in known]


def _by_measure(under: MapView, measure: _Measure, before: pd.Series, after: pd.Series, names: Names) -> MapView:
    before, after = (values.replace(np.inf, np.nan).dropna() for values in (before, after))
    change = (after - before).dropna()
    moved = change[change.abs() > np.maximum(measure.least, measure.share * before[change.index].abs())]
    colours = (palette.ACCENT, palette.OPENED)[:: 1 if measure.more_is_better else -1]
    classes, said = [], []
    for way, sizes, colour in zip(("higher", "lower"), (moved[moved > 0], -moved[moved < 0]), colours, strict=True):
        if len(sizes):
            most = measure.spell(sizes.max())
            classes.append((f"{way.capitalize()} in {names[1]}, by up to {most}", colour, list(sizes.index)))
            where = f"{'at' if measure.element == 'bus' else 'on'} {counted(len(sizes), measure.element)}"
            said.append(f"{way} {where} (most at {sizes.idxmax()}, by {most})")
    notes = {
        name: f"{measure.spell(after[name])} in {names[1]}, {measure.spell(before[name])} in {names[0]}"
        for name in change.index
    }
    caption = f"Against {names[0]}, {measure.name} in {names[1]} is {listed(said) or 'the same'}."
    if alone := len(before.index.symmetric_difference(after.index)):
        caption += f" Only one of them has a figure for {counted(alone, measure.element)}."
    return MapView(under.case, under.flow, shading=Shading(measure.element, classes, notes), caption=caption)


def _with_switches(view: MapView, before: PowerFlow | None, after: PowerFlow | None, names: Names) -> MapView:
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
    said = f"{counted(count, 'switch')} differ{'s' * (count == 1)}: open are {'; '.join(only)}."
    return replace(view, marks=marks, caption=f"{said if count else 'The switching is the same.'} {view.caption}")


def _by_voltage(base: Finding, other: Finding, names: Names) -> MapView:
    before, under, lead = base.map.flow, other.map, ""
    if isinstance(base, DgFinding) and isinstance(other, DgFinding):
        levels = set(base.result.curve().index) & set(other.result.curve().index)
        if levels:  # so that like meets like
            shared = base.condition if base.condition in set(other.result.table["condition"]) else PEAK
            before, after = (finding.result.flow(max(levels), shared) for finding in (base, other))
            under, lead = MapView(other.case, after), f"{shared}, with DG at {max(levels):g} % of peak demand. "
    if not lead:
        states = zip(names, (base, other), strict=True)
        lead = "".join(f"{name}: {found.map.caption} " for name, found in states if isinstance(found, DgFinding))
    if not before or not under.flow:
        caption = f"{lead}{names[bool(before)]} has no power flow here, so no voltages can be compared."
        return MapView(under.case, under.flow, open_lines=under.open_lines, caption=caption)
    view = _by_measure(under, _VOLTAGE, before.buses["voltage_pu"], under.flow.buses["voltage_pu"], names)
    view = _with_switches(view, before, under.flow, names)
    return replace(view, caption=lead + view.caption)


def _works(finding: Finding) -> _Works:
    works: _Works = {}
    if isinstance(finding, ExpansionFinding):
        for work in finding.result.works.itertuples():
            place: tuple[Element, str] = "bus" if work.work in SUBSTATION_WORKS else "line", work.element
            works[place] = "; ".join(filter(None, [works.get(place), f"{work.choice} in stage {work.stage}"]))
    elif isinstance(finding, FeedersFinding):
        works |= {("line", row.Index): f"{row.conductor}, {row.status}" for row in finding.result.sections.itertuples()}
        works |= {("bus", site): "new substation" for site in finding.result.sites.index}
    return works


def _by_works(base: Finding, other: Finding, names: Names) -> MapView:
    before, after = _works(base), _works(other)
    under = other.map if after or not before else base.map
    shared = [place for place in after if place in before]
    groups = [
        (f"only in {names[0]}", [place for place in before if place not in after], palette.OPENED, "x"),
        (f"only in {names[1]}", [place for place in after if place not in before], palette.CLOSED, "cross"),
        ("in both, but differently", [p for p in shared if before[p] != after[p]], palette.FEEDERS[4], "diamond"),
        ("the same in both", [p for p in shared if before[p] == after[p]], palette.ACCENT, ""),
    ]
    marks, strokes = [], []
    for label, places, colour, symbol in groups:
        lines, buses = (_drawn(under.case, kind, (name for of, name in places if of == kind)) for kind in _ELEMENTS)
        strokes.append(Stroke("" if symbol else label[0].upper() + label[1:], lines, colour))
        marks += [Mark(f"Line {label}", "line", lines, symbol, colour)] if symbol else []
        marks.append(Mark(f"Substation {label}", "bus", buses, "hexagram", colour))
    notes = {
        line: "; ".join(
            f"{name}: {w.get(('line', line), 'nothing')}" for name, w in zip(names, (before, after), strict=True)
        )
        for line in _drawn(under.case, "line", (name for kind, name in before | after if kind == "line"))
    }
    said = listed(f"{len(places):,} {label}" for label, places, _, _ in groups if places)
    caption = f"Lines and substations in the plans: {said}." if said else "Neither builds anything."
    return replace(under, marks=marks, strokes=strokes, shading=Shading("line", [], notes), caption=caption)
