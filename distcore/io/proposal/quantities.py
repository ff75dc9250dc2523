"""Finds the impedances and demands among the columns whose headers were not understood."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from distcore.case.cells import ColumnReader
from distcore.case.headers import SUBSTITUTE_COLUMNS, guess_columns
from distcore.case.parsing import looks_like, not_understood
from distcore.case.schema import TABLES
from distcore.case.units import stated_unit
from distcore.case.vocabulary import FAR_END, READABLE
from distcore.io.proposal.concerns import is_harmless, topic_of
from distcore.io.proposal.draft import BUS_TABLES, Candidate, Column, Draft
from distcore.io.proposal.tables import Pair
from distcore.io.sheets import Sheet
from distcore.words import listed

IMPEDANCE, DEMAND = ("r_ohm", "x_ohm"), ("p_kw", "q_kvar")
_WORDS = {IMPEDANCE: ("resistance", "reactance"), DEMAND: ("active demand", "reactive demand")}
_USUAL_RATIO = {IMPEDANCE: (0.05, 15), DEMAND: (0.05, 1.3)}  # of the second to the first
# Only one column of such a table can have the unit of these.
_KNOWN_BY_UNIT = {"lines": ("length_km", "max_a"), "loads": DEMAND, "buses": ("kv", *DEMAND), "generators": DEMAND}
_STATED_BY = {
    "r_ohm": ("r_ohm", "r_ohm_per_km", "conductor"),
    "x_ohm": ("x_ohm", "x_ohm_per_km", "l_mh", "l_mh_per_km", "conductor"),
    "p_kw": ("p_kw", "s_kva", "p_a_kw"),
    "q_kvar": ("q_kvar", "pf", "q_a_kvar"),
}


def find_quantities(draft: Draft) -> None:
    for sheet in draft.holding(*TABLES, "loads", "ties"):
        if draft.free(sheet):
            _by_spelling(draft, sheet)
    for sheet in draft.holding("lines", "ties"):
        _conductors_by_values(draft, sheet)
        _by_values(draft, sheet, IMPEDANCE)
    for sheet in draft.holding("loads", "buses", "generators"):
        _sense_by_values(draft, sheet)
    for sheet in draft.holding("loads", "buses"):
        if draft.has_demand == any(name in draft[sheet].places for name in _STATED_BY["p_kw"]):
            _by_values(draft, sheet, DEMAND)
    for sheet in draft.holding("lines"):
        if not draft.holding(*BUS_TABLES) and (not draft.has_demand or "p_kw" in draft[sheet].places):
            _far_end_by_headers(draft, sheet)
            _by_values(draft, sheet, DEMAND)


def is_stated(draft: Draft, sheet: Sheet, name: str) -> bool:
    names = _STATED_BY.get(name, (name, SUBSTITUTE_COLUMNS.get(name, "")))
    if name in IMPEDANCE and not draft.holding("conductors"):
        names = names[:-1]
    details = {"lines": ["line_details"], "buses": ["bus_details", "loads"]}.get(draft[sheet].table, [])
    return not draft[sheet].places.keys().isdisjoint(names) or draft.has(details, *names)


def _conductors_by_values(draft: Draft, sheet: Sheet) -> None:
    """A column such as 'Type' names the conductors if its values are in their catalogue."""
    known = {name for column in draft.matched(["conductors"], "conductor") for name in column.values.distinct}
    if not known or not draft[sheet].places.keys().isdisjoint(_STATED_BY["r_ohm"]):
        return
    if len(fitting := [c for c in draft.free(sheet) if c.values.distinct <= known]) == 1:
        gap = draft.gap(sheet, f"{fitting[0]} is not understood.", "If it names the conductors, rename it conductor.")
        draft.match(fitting[0], "conductor")
        draft.guess_in(sheet, gap, f"{fitting[0]} is the conductor", "its values are all in the table of conductors")


def _sense_by_values(draft: Draft, sheet: Sheet) -> None:
    """Beside a power factor, a column of words such as lead and lag can mean nothing else."""
    places = draft[sheet].places
    for column in draft.free(sheet) if "pf" in places and "pf_sense" not in places else ():
        reader = ColumnReader(READABLE["loads"].column("pf_sense"), "")
        reader.learn_pair(column.values.distinct)
        if all(map(reader.understands, column.values.distinct)):
            draft.match(column, "pf_sense")


def _by_spelling(draft: Draft, sheet: Sheet) -> None:
    """A header that is nearly a column's name, or that has a unit which only that column could have."""
    table, row = draft[sheet].table, sheet.found_layout.header_row + 1
    for wanted in TABLES.get(table, READABLE[table]).columns:
        if wanted.name in draft[sheet].places or is_stated(draft, sheet, wanted.name):
            continue
        free = [column for column in draft.free(sheet) if column.header and not is_harmless(column.header)]
        by_unit = [
            column for column in free if wanted.name in _KNOWN_BY_UNIT.get(table, ()) and column.values.is_numeric
        ]
        free = [column for column in free if topic_of(column.header) != "phase"]
        by_unit = [column for column in by_unit if stated_unit(column.header, wanted.name) not in ("", "pu")]
        if len(by_unit) == 1 and not topic_of(by_unit[0].header):
            column, reason = by_unit[0], "no other column has that unit"
        elif near := [c for c in free if c not in by_unit and looks_like(c.header, c.values.texts[:200], wanted)]:
            column, reason = near[0], f"it is spelt much like {wanted.name}"
        else:
            continue
        draft.match(column, wanted.name, stated_unit(column.header, wanted.name))
        gap = not_understood(table, wanted, column.header, row)
        draft.guess_in(sheet, gap, f"{column} is {wanted.name}", reason)


def _far_end_by_headers(draft: Draft, sheet: Sheet) -> None:
    """Without a table of buses, the table of lines may hold the voltage and demand of each line's to bus."""
    choice = draft[sheet]
    matches = guess_columns(sheet.layout(choice).headers, sheet.body(choice)[:40], "lines", far_end=True)
    for column in draft.free(sheet):
        if (match := matches[column.place]) and match.column in {far.name for far in FAR_END} - choice.places.keys():
            draft.match(column, match.column, match.unit)


def _by_values(draft: Draft, sheet: Sheet, names: tuple[str, str]) -> None:
    """Two neighbouring columns that are in the usual ratio, the resistance or the active demand first."""
    wanted = [name for name in names if not is_stated(draft, sheet, name)]
    amounts = [column for column in draft.free(sheet) if _could_be(column, names)]
    if not wanted or not amounts:
        return
    places = draft[sheet].places
    if len(wanted) == 1 and (known := [name for name in _STATED_BY[names[names[0] in wanted]][:2] if name in places]):
        amounts = sorted([*amounts, draft.column(sheet, places[known[0]])], key=lambda column: column.place)
        pairs = [each for each in _pairs(amounts, names) if each.value[names[0] in wanted].place == places[known[0]]]
    elif len(wanted) == 2:
        pairs = list(_pairs(amounts, names))
    else:
        return
    labels = listed(str(column) for column in amounts)
    problem = f"None of {labels} was understood as the {_WORDS[names][names.index(wanted[0])]}."
    gap = draft.gap(sheet, problem, f"Name the columns {listed(wanted)}, with values in those units.", wanted[0])
    is_alone = len(amounts) == 1 and names[0] in wanted
    if is_alone and ((amounts[0].values.given % 1).any() if names == IMPEDANCE else draft[sheet].table != "lines"):
        columns: Sequence[Column] = amounts
        reason = "it is the only column of amounts"
    elif best := draft.choose(pairs, gap if names == IMPEDANCE and names[0] in wanted else None):
        columns, reason = best.value, "that is their usual order, and their ratio fits it"
    else:
        return
    parts = []
    for name, word, column in zip(names, _WORDS[names], columns, strict=False):
        if name in wanted:
            is_per_km = name in IMPEDANCE and (
                bool(stated_unit(column.header, f"{name}_per_km")) or "r_ohm_per_km" in draft[sheet].places
            )
            meaning = f"{name}_per_km" if is_per_km else name
            draft.match(column, meaning, stated_unit(column.header, meaning))
            parts.append(f"{column} is the {word}")
    where = " at the line's far end" if names == DEMAND and draft[sheet].table == "lines" else ""
    draft.guess_in(sheet, gap, listed(parts) + where, reason)


def _could_be(column: Column, names: tuple[str, str]) -> bool:
    values, header = column.values, column.header
    if not values.is_numeric or not values.given.any() or is_harmless(header) or topic_of(header):
        return False
    many = len(values.given) > 3
    is_code = many and not (values.given % 1).any() and values.given.max() <= 4
    is_voltage = many and values.given.min() >= 0.85 and values.given.max() <= 1.15
    is_counter = many and values.is_counter
    return not (is_code or is_voltage or is_counter or all(_has_other_unit(column, name) for name in names))


def _has_other_unit(column: Column, name: str) -> bool:
    fits = any(stated_unit(column.header, own) for own in (name, f"{name}_per_km"))
    return "%" in column.header or (
        not fits
        and any(stated_unit(column.header, other) for other in (*IMPEDANCE, *DEMAND, "s_kva", "length_km", "kv"))
    )


def _pairs(amounts: Sequence[Column], names: tuple[str, str]) -> Iterator[Candidate[Pair]]:
    for order, (first, second) in enumerate(itertools.pairwise(amounts)):
        one, other = np.nan_to_num(first.values.numbers), np.nan_to_num(second.values.numbers)
        both = (one > 0) & (other > 0)
        if not both.any() or _has_other_unit(first, names[0]) or _has_other_unit(second, names[1]):
            continue
        lowest, highest = _USUAL_RATIO[names]
        logs = np.log([one[both], other[both]])
        varies = len(logs[0]) > 5 and logs.std(axis=1).all()
        score = 3 * both.mean() + 2 * (np.corrcoef(logs)[0, 1] if varies else 0.5)
        score -= 6 * (not lowest <= np.median(other[both] / one[both]) <= highest)
        score -= 3 * (second.place != first.place + 1)
        if names == IMPEDANCE:  # they come right after the ends, and are seldom 0 or whole numbers
            score -= 20 * max(0.9 - both.mean(), 0)
            score -= 2.5 * (order > 1) + 2 * sum(not (each % 1).any() for each in (one, other) if len(each) > 5)
        yield Candidate(float(score), (first, second), f"{first} and {second}")
