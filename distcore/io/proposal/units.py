"""Finds the units that headers do not state: from a neighbouring column, or by the size of the values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcore.case.headers import ColumnChoice, match_header
from distcore.case.parsing import no_unit
from distcore.case.units import PER_UNIT, is_on_a_base, needs_unit, spellings, squashed, units_for
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import BUS_TABLES, Candidate, Column, Draft

_POWER, IMPEDANCE = ("_kw", "_kvar", "_kva"), ("r_ohm", "x_ohm")
DEMANDS = ("p_kw", "q_kvar", "s_kva", *(f"p_{x}_kw" for x in "abc"), *(f"q_{x}_kvar" for x in "abc"))
# Usual sizes in the schema's units, by the ending of a column's name.
_USUAL = {
    "kv": (0.4, 11, 33, 110),
    "length_km": (0.05, 0.5, 2),
    "max_a": (300,),
    "repair_h": (3, 8),
    "rating_kva": (400, 20_000),
    "capacity_kva": (20_000,),
    "max_kva": (5000,),
    "_ohm_per_km": (0.4,),
    "_nf_per_km": (10, 300),
    "_mh_per_km": (0.5,),
    "vk_percent": (6,),
    "vkr_percent": (1,),
    "tap_step_percent": (2,),
    **dict.fromkeys(_POWER, (8, 100, 1500)),
}
_IMPERIAL = ("mi", "ft", "kft")  # the sizes cannot tell them from km and m, so another header has to


class UnitGap(NamedTuple):
    column: Column
    name: str  # its meaning
    issue: ValidationIssue


def unit_gaps(draft: Draft) -> Iterator[UnitGap]:
    """The matched columns that hold plain numbers other than 0, in no stated unit."""
    for sheet in draft.sheets.readable:
        table, row = draft[sheet].table, sheet.found_layout.header_row + 1
        choices = enumerate(draft[sheet].columns)
        for place, name in [(p, own.column) for p, own in choices if own and not own.unit and needs_unit(own.column)]:
            if (column := draft.column(sheet, place)).values.given.any():
                yield UnitGap(column, name, no_unit(table, name, column.label, row))


def has_other_unit(draft: Draft, gap: UnitGap) -> bool:
    """Whether the header has a remark that is not understood. It may be a unit that we do not know."""
    match = match_header(gap.column.header, draft[gap.column.sheet].table)
    return bool(match and match[1] >= 1000) or bool(_unit_columns(draft, gap))


def _unit_columns(draft: Draft, gap: UnitGap) -> dict[int, set[str]]:
    """The columns whose cells are units of this quantity, as in a column "Units" of feet, with those units."""
    known, per = spellings(gap.name), "ohmper" if gap.name.endswith("_ohm_per_km") else ""
    columns = (column for column in draft.free(gap.column.sheet) if len(column.values.distinct) < 4)
    found = {c.place: {known.get(per + squashed(text), "") for text in c.values.distinct} for c in columns}
    return {place: units for place, units in found.items() if "" not in units and not units <= {"A", "V", "W", "S"}}


def _take_unit_of_column(draft: Draft, gap: UnitGap) -> bool:
    units = set().union(*_unit_columns(draft, gap).values())
    if len(units) == 1:
        draft.match(gap.column, gap.name, min(units))
    return len(units) == 1


def _take_tap_position(draft: Draft, gap: UnitGap) -> None:
    """A plain tap is a position where the size of a step is given. Otherwise it might also be a ratio or per cent."""
    if "tap_step_percent" in draft[gap.column.sheet].places and not (gap.column.values.given % 1).any():
        draft.match(gap.column, "tap_position")
        draft.guess_in(gap.column.sheet, gap.issue, f"{gap.column} is the tap position", "the size of a step is given")


def is_joint(draft: Draft, gap: UnitGap) -> bool:
    """Whether it is a demand or an impedance, whose units are found together."""
    table = draft[gap.column.sheet].table
    return (gap.name in DEMANDS and table in (*BUS_TABLES, "lines")) or gap.name in IMPEDANCE


def of_kind(unit: str, name: str) -> str:
    """The unit of this column that goes with a unit of another, as kvar does with kW."""
    if unit == PER_UNIT:
        return unit if is_on_a_base(name, unit) else ""
    factor = next(
        (units[unit] for units in map(units_for, (*DEMANDS[:3], "r_ohm", "r_ohm_per_km")) if unit in units), 0
    )
    return unit if unit in units_for(name) else next((u for u, own in units_for(name).items() if own == factor), "")


def _family(name: str) -> str:
    return "power" if name.endswith(_POWER[:2]) or name == "s_kva" else name.replace("x_ohm", "r_ohm")


def _take_unit_of_neighbour(draft: Draft, gap: UnitGap) -> bool:
    sheet = gap.column.sheet
    for place, other in enumerate(draft[sheet].columns):
        if other and other.unit and (unit := _unit_beside(other, gap.name)):
            draft.match(gap.column, gap.name, unit)
            reason = f"{draft.column(sheet, place)} is in {other.unit}"
            draft.guess_in(sheet, gap.issue, f"{gap.column} is in {unit}", reason)
            return True
    return False


def _unit_beside(other: ColumnChoice, name: str) -> str:
    if name == "b_us":
        return PER_UNIT if other == ColumnChoice("r_ohm", PER_UNIT) else ""
    return of_kind(other.unit, name) if _family(other.column) == _family(name) else ""


def find_units_by_size(draft: Draft, is_last: bool = False) -> None:
    for gap in list(unit_gaps(draft)):
        if _take_unit_of_column(draft, gap):
            continue
        if gap.name == "tap_percent" and not is_last:
            _take_tap_position(draft, gap)
        elif has_other_unit(draft, gap):
            if is_last:
                draft.ask(gap.issue)
        elif _take_unit_of_neighbour(draft, gap) or is_joint(draft, gap):
            continue
        elif is_last or not gap.name.endswith((*_POWER[:2], "b_us")):  # those may yet follow a neighbour
            _by_size(draft, gap, gap.issue if is_last else None)


def _by_size(draft: Draft, gap: UnitGap, question: ValidationIssue | None) -> None:
    usual = next((sizes for ending, sizes in _USUAL.items() if gap.name.endswith(ending)), ())
    stated = (own.unit for choice in draft.reading.choices.values() for own in choice.columns if own)
    is_imperial = gap.name.endswith("_km") and any(unit.split("/")[-1] in _IMPERIAL for unit in stated)
    sizes = np.abs(gap.column.values.given)
    median = float(np.median(sizes[sizes > 0]))
    units = {u: factor for u, factor in units_for(gap.name).items() if (u.split("/")[-1] in _IMPERIAL) == is_imperial}
    units = {unit: factor for unit, factor in units.items() if unit != "kft"}
    distinct = {factor: unit for unit, factor in reversed(units.items())} if usual else {}
    candidates = [
        Candidate(max(2.5 + closeness(median * factor, size, 0.5) for size in usual), unit, f"in {unit}")
        for factor, unit in distinct.items()
    ]
    if best := draft.choose(candidates, question):
        draft.match(gap.column, gap.name, best.value)
        reason = f"its values are around {median:.3g}"
        draft.guess_in(gap.column.sheet, gap.issue, f"{gap.column} is in {best.value}", reason)


def closeness(value: float, usual: float, decades: float) -> float:
    """The logarithm of a log-normal likelihood: 0 at the usual value."""
    return -0.5 * (math.log10(max(value, 1e-300) / usual) / decades) ** 2
