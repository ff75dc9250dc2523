"""Rows of raw cells into typed tables, collecting every fault on the way."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd

from distcore.case.cells import BadCell, as_text, parse_cell, plain_name
from distcore.case.schema import SETTING_VALUES, Column, Table
from distcore.errors import Fault
from distcore.words import listed, quoted

_HEADER_SEARCH_ROWS = 20
# Left out in silence, a demand or rating in one of these units would give a wrong answer.
_OTHER_UNITS = {"w", "mw", "var", "mvar", "va", "mva", "kva", "v", "ka", "m", "mi", "ft", "pu", "s"}


@dataclass(frozen=True)
class RawTable:
    """The cells of one sheet or file from its first row on, header included."""

    rows: Sequence[Sequence[object]]
    decimal_mark: str = "."  # empty if unknown


@dataclass
class Findings:
    faults: list[Fault] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    converted: list[str] = field(default_factory=list)


def header_position(rows: Sequence[Sequence[object]], table: Table) -> tuple[int, int]:
    """Which of the first rows names the most columns of the table, and how many it names."""
    names = {column.name for column in table.columns}
    scores = [len(names.intersection(map(plain_name, row))) for row in rows[:_HEADER_SEARCH_ROWS]] or [0]
    return scores.index(max(scores)), max(scores)


def number_cells(raw: RawTable, table: Table) -> Iterator[object]:
    """The cells under the headers of numeric columns; an id such as 1.2 says nothing about decimals."""
    start, _ = header_position(raw.rows, table)
    numeric = {column.name for column in table.columns if column.kind == "number"}
    positions = [place for row in raw.rows[start:][:1] for place, cell in enumerate(row) if plain_name(cell) in numeric]
    return (_cell(row, position) for row in raw.rows[start + 1 :] for position in positions)


def parse_table(raw: RawTable, table: Table, findings: Findings) -> pd.DataFrame | None:
    """All of the schema's columns, indexed by row number. None if the header is unusable."""
    start, _ = header_position(raw.rows, table)
    filled = [(number, row) for number, row in enumerate(raw.rows, 1) if number > start and any(map(as_text, row))]
    header_row, header = filled[0] if filled else (1, [column.name for column in table.columns])
    body = filled[1:]
    positions = _match_header(header, header_row, table, findings)
    _check_overflow(header, body, table, findings)
    values: dict[str, object] = {}
    for column in table.columns:
        blank = math.nan if column.kind == "number" else ""
        cells = [blank] * len(body)
        position = positions.get(column.name)
        for index, (number, row) in enumerate(body if position is not None else ()):
            try:
                cells[index] = parse_cell(_cell(row, position), column, raw.decimal_mark)
            except BadCell as bad:
                findings.faults.append(Fault(bad.args[0], bad.args[1], table.name, number, column.name))
        values[column.name] = pd.Series(cells, dtype=float if column.kind == "number" else object)
    if any(column.required and column.name not in positions for column in table.columns):
        return None
    return pd.DataFrame(values).set_axis([number for number, _ in body])


def parse_settings(settings: pd.DataFrame, decimal_mark: str, findings: Findings) -> dict[str, float | str]:
    """The settings that are given, by name."""
    columns = {column.name: column for column in SETTING_VALUES.columns}
    given = {}
    for row, typed_name, text in zip(settings.index, settings["setting"], settings["value"], strict=True):
        name = plain_name(typed_name)
        if name in columns and text:
            try:
                given[name] = parse_cell(text, columns[name], decimal_mark)
            except BadCell as bad:
                findings.faults.append(Fault(f"{name}: {bad.args[0]}", bad.args[1], "settings", row, "value"))
        elif name and name not in columns:
            if meant := difflib.get_close_matches(name, columns, 1, 0.7):
                problem = f"There is no setting {quoted(typed_name)}."
                findings.faults.append(Fault(problem, f"Write {meant[0]}, or remove it.", "settings", row, "setting"))
            else:
                findings.ignored.append(f"The setting {quoted(typed_name)} is unknown and was ignored.")
    return given


def _cell(row: Sequence[object], position: int | None) -> object:
    return row[position] if position is not None and position < len(row) else None


def _match_header(header: Sequence[object], row: int, table: Table, findings: Findings) -> dict[str, int]:
    known = {column.name for column in table.columns}
    positions: dict[str, int] = {}
    unknown = []
    for position, cell in enumerate(header):
        name = plain_name(cell)
        if name in positions:
            findings.faults.append(Fault("The column appears twice.", "Keep one of them.", table.name, row, name))
        elif name in known:
            positions[name] = position
        elif as_text(cell):
            unknown.append(as_text(cell))
    for column in (column for column in table.columns if column.name not in positions):
        lookalike = next((text for text in unknown if _looks_like(plain_name(text), column)), None)
        if lookalike:
            unknown.remove(lookalike)
            problem = f"The header {quoted(lookalike)} is not understood."
            remedy = f"If it is {column.label}, rename it {column.name}, with values in that unit; if not, remove it."
            findings.faults.append(Fault(problem, remedy, table.name, row, column.name))
        elif column.required:
            found = listed(quoted(as_text(cell)) for cell in header if as_text(cell))
            problem = f"The column is missing; the header has {found}."
            findings.faults.append(Fault(problem, f"Add it. {column.meaning}", table.name, row, column.name))
    if unknown:
        findings.ignored.append(f"In {table.name}, unknown columns were ignored: {listed(map(quoted, unknown))}.")
    return positions


def _looks_like(name: str, column: Column) -> bool:
    quantity, _, unit = column.name.rpartition("_")
    typed_quantity, _, typed_unit = name.rpartition("_")
    if column.kind == "number" and quantity:
        in_other_unit = typed_quantity == quantity and typed_unit in _OTHER_UNITS
        if in_other_unit or name == quantity or (unit in ("kw", "kvar") and name == unit):
            return True
    return difflib.SequenceMatcher(None, name, column.name).ratio() >= 0.82


def _check_overflow(
    header: Sequence[object], body: list[tuple[int, Sequence[object]]], table: Table, findings: Findings
) -> None:
    """A cell right of the last header usually means that an unquoted comma has shifted the row."""
    width = max(position for position, cell in enumerate(header) if as_text(cell)) + 1
    for number, row in body:
        if extra := next(filter(None, map(as_text, row[width:])), None):
            problem = f"{quoted(extra)} stands right of the last column."
            remedy = "Give its column a header, or put quotes round a value that holds the separator."
            findings.faults.append(Fault(problem, remedy, table.name, number))
