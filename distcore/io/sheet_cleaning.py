"""Cleans the sheets of an upload: removes titles, totals and notes, and detects the decimal mark."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distcore.case.cells import Merged, as_text, is_number, plain_name, shown_decimal_marks
from distcore.case.headers import HeaderLayout, is_rule
from distcore.case.parsing import RawTable, cell_at
from distcore.case.schema import SETTING_VALUES
from distcore.case.supplied import base_named
from distcore.case.vocabulary import READABLE
from distcore.words import listed, quoted

_TOTAL = re.compile(r"\b((sub|grand)?totals?|totale|totaal|sum|summe|suma|soma|gesamt)\b|^[Σ∑]|^(合计|总计)", re.I)
_REMARK = re.compile(r"(#|//|%|\*+|†|\(?[0-9a-z]\))\s|(notes?|sources?|remarks?|comments?|n\.?b\.?) ?[0-9]?:", re.I)


@dataclass(frozen=True)
class Cells:
    """A sheet that was read in full."""

    table: str
    title: str
    rows: Sequence[Sequence[object]]
    layout: HeaderLayout
    separator: str  # empty in a workbook


def raw_tables(sheets: Sequence[Cells], ignored: list[str]) -> dict[str, RawTable]:
    """The cleaned sheets, by table. A removed row is left empty, so that the other rows keep their numbers."""
    in_use = {text for sheet in sheets for text in _ids_in_use(sheet.table, sheet)}
    sheets = [_data_rows_only(sheet.table, sheet, in_use, ignored) for sheet in sheets]
    shown = [shown_decimal_marks(_number_cells(sheet.table, sheet)) for sheet in sheets]
    tables: dict[str, RawTable] = {}
    for sheet, own_marks in zip(sheets, shown, strict=True):
        alike = (marks for other, marks in zip(sheets, shown, strict=True) if other.separator == sheet.separator)
        layout = sheet.layout
        if not sheet.separator:  # in a workbook no row can have shifted, so a cell out to the right is a remark
            spare = max(map(len, sheet.rows), default=0) - len(layout.headers)
            layout = replace(layout, headers=layout.headers + ("",) * spare, columns=layout.columns + (None,) * spare)
        marks = marks_of(own_marks or set().union(*alike), sheet.separator)
        if sheet.table == "settings" and not sheet.separator:  # its numbers pass through text, which has a point
            marks = ".", ""
        raw, first = RawTable(sheet.rows, *marks, layout, sheet.title), tables.get(sheet.table)
        tables[sheet.table] = replace(first, more=(*first.more, raw)) if first else raw
    return tables


def is_total_or_remark(row: Sequence[object]) -> bool:
    first = next(filter(None, map(as_text, row)), "")
    return not is_number(first) and (bool(_TOTAL.search(first)) or _is_remark(row))


def marks_of(shown: set[str], separator: str) -> tuple[str, str]:
    """The decimal mark and the thousands separator. Each is empty if the numbers and the format leave it open."""
    if len(shown) == 1:
        return (".", ",") if "." in shown else (",", ".")
    return "." if separator == "," and not shown else "", ""


def _places(table: str, layout: HeaderLayout, kind: str) -> list[int]:
    return [place for column, place in layout.positions.items() if READABLE[table].column(column).kind == kind]


def _number_cells(table: str, sheet: Cells) -> Iterator[object]:
    """The cells of the numeric columns. Ids are left out, since an id such as 1.2 says nothing about decimals."""
    rows, positions = sheet.rows[sheet.layout.body_row :], sheet.layout.positions
    if table == "settings" and {"setting", "value"} <= positions.keys():
        numeric = {column.name for column in SETTING_VALUES.columns if column.kind == "number"}
        rows = [row for row in rows if _is_numeric_setting(as_text(cell_at(row, positions["setting"])), numeric)]
        return (cell_at(row, positions["value"]) for row in rows)
    places = _places(table, sheet.layout, "number")
    return (row[place] for row in rows for place in places if place < len(row))


def _is_numeric_setting(name: str, numeric: set[str]) -> bool:
    return plain_name(name) in numeric or bool(base_named(name))


def _ids_in_use(table: str, sheet: Cells) -> Iterator[str]:
    """The ids that other rows refer to. Their rows are data: a bus may be named Total if a line leads to it."""
    columns = {column: READABLE[table].column(column) for column in sheet.layout.positions}
    links = {sheet.layout.positions[name]: column.required for name, column in columns.items() if column.refers_to}
    if sum(links.values()) >= 2 or table == "substation_options":
        for row in sheet.rows[sheet.layout.body_row :]:
            ids = {place: as_text(cell_at(row, place)) for place in links}
            if all(ids[place] for place in links if links[place]) and not (_is_remark(row) or is_rule(row)):
                yield from filter(None, ids.values())


def _is_remark(row: Sequence[object]) -> bool:
    texts = filter(None, map(as_text, row))
    return bool(_REMARK.match(next(texts, ""))) and sum(map(is_number, texts)) < 2


def _data_rows_only(table: str, sheet: Cells, in_use: set[str], ignored: list[str]) -> Cells:
    layout, rows = sheet.layout, list(sheet.rows)
    text_places = _places(table, layout, "text")
    columns = {place: READABLE[table].column(name) for name, place in layout.positions.items()}
    needed = {place: column for place, column in columns.items() if column.required or column.name == "value"}
    required = {place: is_number if column.kind == "number" else as_text for place, column in needed.items()}
    header = [as_text(cell) for cell in rows[layout.header_row]] if rows and layout.body_row > layout.header_row else []
    numbered_from = first_prenumbered_row(rows) if len(required) > 1 or 0 not in required else len(rows)
    left_out: dict[str, list[tuple[int, str]]] = {}
    for index, row in enumerate(rows):
        ids = [as_text(cell_at(row, place)) for place in text_places]
        if layout.header_row <= index < layout.body_row or (index >= layout.body_row and in_use.intersection(ids)):
            continue
        texts = [text for cell in row if not isinstance(cell, Merged) and (text := as_text(cell))]
        if not texts or is_rule(row):
            rows[index] = []
            continue
        if index < layout.header_row:
            kind = "the title"
        elif texts[0] in header and [as_text(cell) for cell in row] == header:
            kind = "repeated headers"
        elif index >= numbered_from:
            kind = "empty rows with a number"
        elif ":" in texts[0] and _is_remark(row):
            kind = "notes"
        elif len(required) > 1 and all(fits(cell_at(row, place)) for place, fits in required.items()):
            kind = "totals" if _TOTAL.search(texts[0]) and _is_totals_row(rows, index, table, layout) else ""
        elif any(_TOTAL.search(text) for text in texts[:2] if text in ids or not any(ids)):
            kind = "totals"
        elif _is_remark(row) or (len(texts) == 1 and len(texts[0].split()) > (1 if len(required) > 1 else 3)):
            kind = "notes"
        else:
            kind = "totals" if not any(ids) and _is_totals_row(rows, index, table, layout) else ""
        if kind:
            rows[index] = []
            left_out.setdefault(kind, []).append((index + 1, texts[0]))
    for kind, found in left_out.items():
        ignored.append(
            f"In {table}, ignored as {kind}: {listed((f'row {n} ({quoted(text)})' for n, text in found), 5)}."
        )
    return replace(sheet, rows=rows)


def first_prenumbered_row(rows: Sequence[Sequence[object]]) -> int:
    """Where the rows start that a form has numbered in advance, and that hold nothing else."""
    first = len(rows)
    for index in reversed(range(len(rows))):
        texts = [as_text(cell) for cell in rows[index]]
        if any(texts[1:]) or (any(texts) and not texts[0].isdigit()):
            break
        first = index
    return first


def _is_totals_row(rows: Sequence[Sequence[object]], index: int, table: str, layout: HeaderLayout) -> bool:
    """Whether this is the last numeric row and holds a column's sum. A row of totals often has no label."""
    if len(rows) - index > 10 or any(is_number(cell) for row in rows[index + 1 :] for cell in row):
        return False
    for place in _places(table, layout, "number"):
        with contextlib.suppress(ValueError):
            cells = (as_text(cell_at(row, place)).replace(",", ".") for row in rows[layout.body_row : index + 1])
            *parts, total = (float(text or 0) for text in cells)
            if sum(map(bool, parts)) > 1 and total and abs(sum(parts) - total) <= 1e-3 * abs(total):
                return True
    return False
