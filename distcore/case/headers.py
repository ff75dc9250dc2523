"""Finds a table's header among the first rows of a sheet, and matches each header to a column of the schema."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from distcore.case.cells import ColumnReader, as_text, is_number, plain_name
from distcore.case.lexicon import header_words, mentions, words
from distcore.case.schema import TABLES, Column
from distcore.case.units import PER_UNIT, is_on_a_base, is_unit, needs_unit, own_unit, spellings, squashed, words_of
from distcore.case.vocabulary import BASES, FAR_END, READABLE

Rows = Sequence[Sequence[object]]
HEAD_ROWS = 40  # in which a header is looked for
_HEAD_COLUMNS = 300
SUBSTITUTE_COLUMNS = {"r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km", "b_us": "b_us_per_km", "max_a": "max_kva"}
_MATCHABLE = READABLE | {BASES.name: BASES}
_BRACKETS = re.compile(r"[(\[{\uff08].*", re.DOTALL)
_ON_BASE = re.compile(r"(?<=u)\.?[ ,]+(on |@ ?)?[0-9.]+ ?MVA( base)?", re.I)  # "R (pu on 100 MVA)"
_RULE = re.compile(r"[-=_+|:*#\s]{3,}")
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
    body_row: int  # the same as header_row if there is no header
    headers: tuple[str, ...]
    columns: tuple[ColumnChoice | None, ...]
    is_reviewed: bool = False  # the unmatched columns have been judged, so parsing need not question them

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
        known = [cell for cell in row[:_HEAD_COLUMNS] if cell and not is_number(cell) and match_header(cell, table)]
        # In a row with numbers, single letters are ids.
        if not known or (any(map(is_number, row)) and all(len(cell) == 1 for cell in known)):
            continue
        layout = HeaderLayout(place, place + 1, tuple(row), guess_columns(row, head[place + 1 :], table, far_end))
        below = head[place + 1] if place + 1 < len(head) else []
        if any(below) and not any(map(is_number, below)) and not is_rule(below):
            headers = _merge_header_rows(row, below, table)
            double = HeaderLayout(place, place + 2, headers, guess_columns(headers, head[place + 2 :], table, far_end))
            alone = HeaderLayout(
                place + 1, place + 2, tuple(below), guess_columns(below, head[place + 2 :], table, far_end)
            )
            if double.score > max(layout.score, alone.score) or _is_row_of_units(below, layout):
                layout = double
        if best is None or layout.score > best.score:
            best = layout
    return _past_legend(best, head, table) if best else unknown_layout(rows)


def is_rule(row: Sequence[object]) -> bool:
    """Whether the row is a line of dashes or the like."""
    if not _RULE.match(next(filter(None, map(as_text, row)), "") * 3):
        return False
    texts = [text for cell in row if (text := as_text(cell))]
    return any(len(text) > 2 for text in texts) and bool(_RULE.fullmatch("".join(texts)))


def _past_legend(layout: HeaderLayout, head: Sequence[Sequence[str]], table: str) -> HeaderLayout:
    """Count a row that explains the headers, such as "1 = in service", as part of them."""
    row = head[layout.body_row] if layout.body_row < len(head) else []
    cells = {READABLE[table].column(name): row[p] if p < len(row) else "" for name, p in layout.positions.items()}
    ids = [text for column, text in cells.items() if column.kind == "text" and column.required]
    amounts = [text for column, text in cells.items() if column.kind == "number" and len(text) > 3]
    is_key = any("=" in text for text in row) and not any(ids) and not is_rule(row)
    is_described = len(amounts) > 1 and all(" " in text for text in amounts) and not any(map(is_number, row))
    if not (is_key or is_described):
        return layout
    columns, place = list(layout.columns), layout.positions.get("status", len(row))
    if place < len(row) and _ONE_IS_OPEN.search(row[place]) and "normally_open" in _lookup(table)[0]:
        columns[place] = ColumnChoice("normally_open")
    return replace(layout, body_row=layout.body_row + 1, columns=tuple(columns))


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
            cells = [row[place] for row in sample if place < len(row) and len(as_text(row[place])) > 0]
            if confirmed := _confirmed(header, match, cells, table):
                ranked[place] = confirmed
    best: dict[str, int] = {}
    for choice, rank in ranked.values():
        best[choice.column] = min(rank, best.get(choice.column, rank))
    kept = {place: choice for place, (choice, rank) in ranked.items() if rank == best[choice.column]}
    with_unit = {choice.column for choice in kept.values() if choice.unit not in ("", PER_UNIT)}
    # "R (pu)" beside "R (Ω/km)" is not needed, so its unit need not be known.
    redundant = {column for column, other in SUBSTITUTE_COLUMNS.items() if other in with_unit} - with_unit
    return tuple(kept[p] if p in kept and kept[p].column not in redundant else None for p in range(len(headers)))


def _confirmed(
    header: str, match: tuple[ColumnChoice, int], cells: Sequence[object], table: str
) -> tuple[ColumnChoice, int] | None:
    """The match with the rank by which it competes for its column, or None if the cells speak against it."""
    choice, rank = match
    column, names = READABLE[table].column(choice.column), _lookup(table)[0]
    if not rank or column.kind == "text":
        return match
    if column.kind != "number":
        is_extra = table not in TABLES or column not in TABLES[table].columns
        return None if is_extra and cells and not any(_understood(cells, column)) else (choice, 1)
    if choice.unit and choice.column == "kv":  # the nominal voltage wins over that of a power flow
        return choice, 1 if rank <= len(words("columns", "kv")) + 1 else 2
    if choice.unit:
        return choice, 2 if is_on_a_base(choice.column, choice.unit) else 1
    if choice.column == "p_a_kw" and "(A)" in header:  # amperes
        return None
    if "in_service" in names and squashed(header) in words("columns", "in_service"):  # "Active" may be either
        flag = READABLE[table].column("in_service")
        if cells and all(_understood(cells, flag)):
            return ColumnChoice(flag.name), 1
    # For example, "Load" heads a column of load names.
    return None if cells and not any(map(is_number, cells)) else (choice, 3)


def _understood(cells: Sequence[object], column: Column) -> list[bool]:
    reader = ColumnReader(column, "")
    reader.learn_pair(cells)
    return [reader.understands(cell) for cell in cells]


@lru_cache(20_000)
def match_header(header: str, table: str) -> tuple[ColumnChoice, int] | None:
    """The column that a header matches, with the rank of the match. Rank 0, the best, is the schema's own name."""
    if len(header) > 200:
        return None
    names = _lookup(table)[0]
    if (name := plain_name(header)) in names and (name.endswith("percent") or "%" not in header):
        return ColumnChoice(name, own_unit(name)), 0
    whole = words_of(_LINE_TO_LINE.sub(" ", header))
    if match := _match_words(whole, table):
        return match
    if (based := _ON_BASE.sub("", header)) != header:
        return match_header(based, table)
    # Try again without a trailing remark, or without a unit that the column does not accept.
    start = words_of(_BRACKETS.sub("", header))
    if start == whole and whole and is_unit(whole[-1]):
        start = whole[:-1]
    if (match := _match_words(start, table)) and not _changes_meaning(whole[len(start) :]):
        column = _MATCHABLE[table].column(match[0].column)
        if column.name == "status" and "normally_open" in names and _ONE_IS_OPEN.search(header):
            return ColumnChoice("normally_open"), 1
        if column.kind != "number" or needs_unit(column.name) or column.name in ("x", "y", "lon", "lat", "pf"):
            return ColumnChoice(column.name), match[1] + 1000
    return None


def _changes_meaning(remark: Sequence[str]) -> bool:
    """Whether a header's remark, as in "PF (leading)" or "kW (per phase)", makes it another quantity."""
    return any(mentions(remark, "influences", topic) for topic in ("sense", "phase"))


def _match_words(text: Sequence[str], table: str) -> tuple[ColumnChoice, int] | None:
    fillers = words("lists", "filler")
    return _match_spelling("".join(text), table) or _match_spelling("".join(w for w in text if w not in fillers), table)


def _match_spelling(text: str, table: str) -> tuple[ColumnChoice, int] | None:
    """Split the text into a column's word and one of its units, in either order. The table's first column wins."""
    _, own, meanings = _lookup(table)
    if text in own:
        return ColumnChoice(own[text], own_unit(own[text])), 1
    found = [(order, rank, column, "") for order, rank, column in meanings.get(text, ())]
    for cut in range(1, len(text) + 1):
        start, end = text[:cut], text[cut:]
        splits = [(start, end)] if end else []
        if (len(start) > 1 or len(end) > 3) and text not in (PER_UNIT, "va"):  # "kW load" and "MW", but not "A"
            splits.append((end or "_", start))
        for word, spelling in splits:
            for order, rank, column in meanings.get(word, ()):
                # "P/kW" is the international way to write "P (kW)".
                if unit := spellings(column).get(spelling) or spellings(column).get(spelling.removeprefix("per")):
                    found.append((order, rank, column, unit))
    if not found:
        return None
    _, rank, column, unit = min(found)
    return None if text == "bus" and column == "b_us" else (ColumnChoice(column, unit), rank)


@cache
def _lookup(table: str) -> tuple[set[str], dict[str, str], dict[str, list[tuple[int, int, str]]]]:
    """The table's columns, the same by their squashed names, and what each word can mean: order, rank and column."""
    columns = _MATCHABLE[table].columns
    meanings: dict[str, list[tuple[int, int, str]]] = {}
    for order, column in enumerate(columns):
        label = squashed(_BRACKETS.sub("", column.label))
        for rank, word in enumerate(dict.fromkeys([label, *header_words(table, column.name)]), 1):
            meanings.setdefault(word, []).append((order, rank, column.name))
    for word in words("columns", "conductor"):  # "Line code" names a conductor, though it reads like a line's id
        meanings[word] = [meaning for meaning in meanings.get(word, ()) if meaning[2] != "line"]
    own = {squashed(column.name): column.name for column in reversed(columns)}
    if own.get("bus") == "b_us":
        del own["bus"]
    return {column.name for column in columns}, own, meanings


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
