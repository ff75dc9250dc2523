"""Finds a table's header among the first rows of a sheet, and matches each header to a column of the schema."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from distcore.case.cells import as_text, is_number, plain_name
from distcore.case.units import is_unit, needs_unit, own_unit, spellings, squashed, words_of
from distcore.case.vocabulary import FAR_END, FILLER_WORDS, READABLE, words_for

Rows = Sequence[Sequence[object]]
HEAD_ROWS = 40  # in which a header is looked for
_HEAD_COLUMNS = 300
SUBSTITUTE_COLUMNS = {"r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km", "b_us": "b_us_per_km", "max_a": "max_kva"}
_BRACKETS = re.compile(r"[(\[{].*", re.DOTALL)
_LINE_TO_LINE = re.compile(r"\b(l-l|line[- ]to[- ]line|(3|three)[- ]phase)\b|(?<=[Ωms])\s*(/|per)\s*phase", re.I)
_ONE_IS_OPEN = re.compile(r"1\s*[=:-]\s*open|0\s*[=:-]\s*close|open\s*=\s*1|closed\s*=\s*0", re.I)


@dataclass(frozen=True)
class ColumnChoice:
    """The schema column that a header is matched to, and the unit of its values."""

    column: str
    unit: str = ""  # empty if the column has none, or if the header does not say


@dataclass(frozen=True)
class HeaderLayout:
    """The position of a table's header, and the match of each column. None marks a column that is ignored."""

    header_row: int  # counted from 0
    body_row: int
    headers: tuple[str, ...]
    columns: tuple[ColumnChoice | None, ...]
    by_user: bool = False

    @property
    def positions(self) -> dict[str, int]:
        return {choice.column: place for place, choice in enumerate(self.columns) if choice}

    @property
    def score(self) -> int:
        """How well the header fits: 2 for each matched column, and 1 more if its unit is known."""
        known = {choice.column: bool(choice.unit) for choice in self.columns if choice}
        return 2 * len(known) + sum(known.values())


def find_layout(rows: Rows, table: str, far_end: bool = False) -> HeaderLayout:
    """Take as the header the row, or pair of rows, that matches the most columns.

    With `far_end`, a table of lines may also hold the voltage and demand of each line's to bus.
    """
    head = [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    best = None
    for place, row in enumerate(head):
        if not any(match_header(cell, table) for cell in row[:_HEAD_COLUMNS] if cell and not is_number(cell)):
            continue
        layout = HeaderLayout(place, place + 1, tuple(row), guess_columns(row, head[place + 1 :], table, far_end))
        below = head[place + 1] if place + 1 < len(head) else []
        if any(below) and not any(map(is_number, below)):
            headers = _merge_header_rows(row, below, table)
            double = HeaderLayout(place, place + 2, headers, guess_columns(headers, head[place + 2 :], table, far_end))
            alone = HeaderLayout(
                place + 1, place + 2, tuple(below), guess_columns(below, head[place + 2 :], table, far_end)
            )
            if double.score > max(layout.score, alone.score) or _is_row_of_units(below, layout):
                layout = double
        if best is None or layout.score > best.score:
            best = layout
    return best or unknown_layout(rows)


def unknown_layout(rows: Rows) -> HeaderLayout:
    """A layout with no matched column. The header is the first row that is nearly as wide as the widest."""
    head = [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]] or [[]]
    widths = [sum(map(bool, row)) for row in head]
    place = next(place for place, width in enumerate(widths) if width >= 0.6 * max(widths))
    return HeaderLayout(place, place + 1, tuple(head[place]), (None,) * len(head[place]))


def guess_columns(
    headers: Sequence[str], sample: Rows, table: str, far_end: bool = False
) -> tuple[ColumnChoice | None, ...]:
    """Match each header to a column. Headers that tie for a column all get it; parsing then reports the duplicate."""
    excluded = {column.name for column in FAR_END} if table == "lines" and not far_end else set()
    ranked = {}
    for place, header in enumerate(headers[:_HEAD_COLUMNS]):
        if header and (match := match_header(header, table)) and match[0].column not in excluded:
            choice, rank = match
            kind = READABLE[table].column(choice.column).kind
            if kind == "number" and rank:
                cells = [row[place] for row in sample if place < len(row) and len(as_text(row[place])) > 0]
                if not choice.unit and cells and not any(map(is_number, cells)):
                    continue  # for example, "Load" heads a column of load names
                rank = 1 if choice.unit else 2
            ranked[place] = choice, rank if kind == "text" else min(rank, 2 if kind == "number" else 1)
    best: dict[str, int] = {}
    for choice, rank in ranked.values():
        best[choice.column] = min(rank, best.get(choice.column, rank))
    kept = {place: choice for place, (choice, rank) in ranked.items() if rank == best[choice.column]}
    with_unit = {choice.column for choice in kept.values() if choice.unit}
    # "R (pu)" beside "R (Ω/km)" is not needed, so its unit need not be known.
    redundant = {column for column, other in SUBSTITUTE_COLUMNS.items() if other in with_unit} - with_unit
    return tuple(kept[p] if p in kept and kept[p].column not in redundant else None for p in range(len(headers)))


@lru_cache(20_000)
def match_header(header: str, table: str) -> tuple[ColumnChoice, int] | None:
    """The column that a header matches, with the rank of the match. Rank 0, the best, is the schema's own name."""
    if len(header) > 200:
        return None
    names, lookup = _lookup(table)
    if (name := plain_name(header)) in names and (name.endswith("percent") or "%" not in header):
        return ColumnChoice(name, own_unit(name)), 0
    words = words_of(_LINE_TO_LINE.sub(" ", header))
    for spelling in ("".join(words), "".join(word for word in words if word not in FILLER_WORDS)):
        if spelling in lookup:
            return lookup[spelling]
    # Try again without a trailing remark, or without a unit that the column does not accept.
    start = words_of(_BRACKETS.sub("", header))
    if start == words and words and is_unit(words[-1]):
        start = words[:-1]
    if match := lookup.get("".join(start)) or lookup.get("".join(w for w in start if w not in FILLER_WORDS)):
        column = READABLE[table].column(match[0].column)
        if column.name == "status" and "normally_open" in names and _ONE_IS_OPEN.search(header):
            return ColumnChoice("normally_open"), 1
        if column.kind != "number" or needs_unit(column.name) or column.name in ("x", "y", "lon", "lat", "pf"):
            return ColumnChoice(column.name), match[1] + 1000
    return None


@cache
def _lookup(table: str) -> tuple[set[str], dict[str, tuple[ColumnChoice, int]]]:
    """The table's column names, and the match and rank of every accepted spelling of a header."""
    lookup: dict[str, tuple[ColumnChoice, int]] = {}
    for column in READABLE[table].columns:
        lookup[squashed(column.name)] = ColumnChoice(column.name, own_unit(column.name)), 1
    for column in READABLE[table].columns:
        words = [squashed(_BRACKETS.sub("", column.label)), *words_for(table, column)]
        choices = {spelling: ColumnChoice(column.name, unit) for spelling, unit in spellings(column.name).items()}
        for rank, word in enumerate(words, 1):
            if word != "_":
                lookup.setdefault(word, (ColumnChoice(column.name), rank))
            for spelling, choice in choices.items():
                if word != "_":
                    lookup.setdefault(word + spelling, (choice, rank))
                if len(spelling) > 1 or len(word) > 3:  # "kW load" and "MW", but not "A"
                    lookup.setdefault(spelling + word.strip("_"), (choice, rank))
    if "bus" in lookup and lookup["bus"][0].column == "b_us":
        del lookup["bus"]
    return {column.name for column in READABLE[table].columns}, lookup


def _is_row_of_units(row: Sequence[str], layout: HeaderLayout) -> bool:
    """Whether the row holds only units and dashes in the numeric columns. A data row would also hold an id."""
    cells = [(cell, choice.column) for cell, choice in zip(row, layout.columns, strict=False) if choice and cell]
    units = [squashed(cell) for cell, column in cells if own_unit(column)]
    return all(is_unit(unit) for unit in units if unit) and (any(units) or (bool(units) and not squashed("".join(row))))


def _merge_header_rows(upper: Sequence[str], lower: Sequence[str], table: str) -> tuple[str, ...]:
    """Merge two header rows. An upper cell also applies to the empty cells on its right, as in a merged cell."""
    headers, group = [], ""
    for place in range(max(len(upper), len(lower))):
        top, bottom = (row[place] if place < len(row) else "" for row in (upper, lower))
        group = top or group
        if not squashed(bottom) or squashed(top).endswith(squashed(bottom)):
            headers.append(top)
        elif is_unit(squashed(bottom)):
            with_group = f"{group} ({bottom.strip('()[]')})"
            match = match_header(with_group, table)
            headers.append(with_group if top or (match and match[0].unit) else bottom)
        else:
            options = (f"{group} {bottom}", bottom, top)
            headers.append(next((text for text in options if match_header(text, table)), f"{top} {bottom}".strip()))
    return tuple(headers)
