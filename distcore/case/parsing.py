"""Parses rows of raw cells into typed tables, and collects every validation issue on the way."""

from __future__ import annotations

import contextlib
import difflib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.cells import BadCell, ColumnReader, NoUnit, as_text, parse_cell, plain_name
from distcore.case.headers import SUBSTITUTE_COLUMNS, ColumnChoice, HeaderLayout, Rows, find_layout
from distcore.case.schema import SETTING_VALUES, TABLES, Column, Table
from distcore.case.units import is_on_a_base, own_unit, stated_unit, units_for
from distcore.case.vocabulary import READABLE, SUPPLIED
from distcore.errors import ValidationIssue
from distcore.words import listed, quoted

Frames = dict[str, pd.DataFrame]  # the parsed tables, by name
Body = list[tuple[int, Sequence[object]]]  # the rows that hold something, with their numbers
_MAX_ISSUES = 1000  # of a column
SHEET_ROWS = 10_000_000  # the rows of a table's second sheet are numbered from here on, and so forth


@dataclass(frozen=True)
class RawTable:
    """The cells of one sheet or file from its first row on, header included."""

    rows: Rows
    decimal_mark: str = "."  # empty if unknown
    thousands_mark: str = ""  # likewise
    layout: HeaderLayout | None = None  # None to have it found
    title: str = ""  # of the sheet
    more: tuple[RawTable, ...] = ()  # further sheets of the same table


@dataclass
class ImportLog:
    """What an import has found so far: errors, data that was ignored, and data that was converted."""

    issues: list[ValidationIssue] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    converted: list[str] = field(default_factory=list)
    headers: dict[str, dict[str, str]] = field(default_factory=dict)  # as typed, by table and column
    header_rows: dict[str, int] = field(default_factory=dict)

    def error(self, problem: str, remedy: str, table: str, row: int | None = None, column: str = "") -> None:
        self.issues.append(ValidationIssue(problem, remedy, table, row, column))


def cell_at(row: Sequence[object], position: int) -> object:
    return row[position] if position < len(row) else None


def parse_table(raw: RawTable, name: str, log: ImportLog) -> pd.DataFrame | None:
    """Parse a table into a frame of the recognised columns, indexed by row number. None if it is unusable.

    A column in per unit gets the name that `on_base` gives.
    """
    if not raw.rows and not raw.more and not raw.layout:
        log.headers[name], log.header_rows[name] = {}, 1
        return _empty_table(name).copy()
    frames, headers = [], dict[str, str]()
    for number, sheet in reversed(list(enumerate((raw, *raw.more)))):
        frames.append(_parse_sheet(sheet, name, number * SHEET_ROWS, log))
        headers |= log.headers[name]
    log.headers[name] = headers
    usable = [frame for frame in reversed(frames) if frame is not None]
    if len(usable) < len(frames) or not raw.more:
        return frames[0] if len(usable) == len(frames) else None
    texts = {column.name: "" for column in READABLE[name].columns if column.kind != "number"}
    return pd.concat(usable).fillna(texts)


@cache
def _empty_table(name: str) -> pd.DataFrame:
    frame = _parse_sheet(RawTable([]), name, 0, ImportLog())
    assert frame is not None
    return frame


def new_table(name: str, ids: Sequence[str], log: ImportLog) -> pd.DataFrame:
    """A parsed table with a row for each of these buses, and all else blank."""
    log.headers[name], log.header_rows[name] = {}, 1
    frame = _empty_table(name).reindex(range(2, len(ids) + 2))
    for column in (column.name for column in TABLES[name].columns if column.kind != "number"):
        frame[column] = pd.Series(list(ids) if column == "bus" else "", frame.index, object)
    return frame


def on_base(column: str) -> str:
    return f"{column} in pu"


def _parse_sheet(raw: RawTable, name: str, rows_before: int, log: ImportLog) -> pd.DataFrame | None:
    table, layout = READABLE[name], raw.layout or find_layout(raw.rows, name)
    numbered = enumerate(raw.rows[layout.body_row :], rows_before + layout.body_row + 1)
    body = [(number, row) for number, row in numbered if any(map(as_text, row))]
    positions = layout.positions
    log.headers[name] = {column: layout.headers[position] for column, position in positions.items()}
    log.header_rows[name] = rows_before + layout.header_row + 1
    usable = not any(layout.headers) or _check_header(layout, body, table, log)
    _check_overflow(len(layout.headers), body, name, log)
    always = {column.name for column in TABLES.get(name, table).columns}
    values, readings = dict[str, Array](), {}
    for column in table.columns:
        blanks = np.full(len(body), np.nan) if column.kind == "number" else np.full(len(body), "", object)
        if column.name in always or column.name in positions:
            values[column.name] = blanks
        if (position := positions.get(column.name)) is not None and (choice := layout.columns[position]):
            read_as = replace(column, name=on_base(column.name)) if is_on_a_base(column.name, choice.unit) else column
            reader = ColumnReader(read_as, choice.unit, raw.decimal_mark, raw.thousands_mark)
            reader.learn_pair(cell_at(row, position) for _, row in body)
            cells = _read_column(reader, column.name, position, body, name, log)
            usable &= cells is not None
            values[read_as.name] = np.array(cells or [], blanks.dtype)
            readings[column.name] = reader.readings
    _note_conversions(layout, readings, name, log)
    return _frame_of(values, pd.Index([number for number, _ in body])) if usable else None


def _frame_of(columns: dict[str, Array], rows: pd.Index) -> pd.DataFrame:
    """Texts and numbers each go in as one block, which is far quicker than a series for each column."""
    blocks = []
    for dtype in (object, float):
        if own := {name: values for name, values in columns.items() if values.dtype == dtype}:
            blocks.append(pd.DataFrame(np.array([*own.values()], dtype).T, rows, list(own), dtype))
    return pd.concat(blocks, axis=1)[list(columns)]


def parse_settings(settings: pd.DataFrame, decimal_mark: str, log: ImportLog) -> dict[str, float | str]:
    """The settings that are given, by name."""
    columns = {column.name: column for column in SETTING_VALUES.columns}
    labelled = {plain_name(column.label): column.name for column in SETTING_VALUES.columns}
    given = {}
    for row, typed_name, text in zip(settings.index, settings["setting"], settings["value"], strict=True):
        name = labelled.get(plain_name(typed_name), plain_name(typed_name))
        if name in columns and text:
            reader = ColumnReader(columns[name], own_unit(name), decimal_mark)
            try:
                if not pd.isna(value := reader.read(text)):
                    given[name] = value
            except BadCell as bad:
                log.error(f"{name}: {bad.problem}", bad.remedy, "settings", row, "value")
            log.converted += (f"In settings, {name}: read {how}." for how in reader.readings.values())
        elif name and name not in columns:
            if len(settings) < _MAX_ISSUES and (meant := difflib.get_close_matches(name, columns, 1, 0.7)):
                problem = f"There is no setting {quoted(typed_name)}."
                log.error(problem, f"Write {meant[0]}, or remove it.", "settings", row, "setting")
            else:
                log.ignored.append(f"The setting {quoted(typed_name)} is unknown and was ignored.")
    return given


def missing_column(table: str, column: Column, found: Sequence[str], row: int) -> ValidationIssue:
    problem = f"None of the headers {listed(quoted(text) for text in found if text)} was understood as this column."
    return ValidationIssue(problem, f"Add it, or name it {column.name}. {column.meaning}", table, row, column.name)


def _read_column(
    reader: ColumnReader, name: str, position: int, body: Body, table: str, log: ImportLog
) -> list[float | str] | None:
    cells, issues = [], []
    for number, row in body:
        try:
            cells.append(reader.read(cell_at(row, position)))
        except BadCell as bad:
            cells.append(reader.blank)
            issues.append(ValidationIssue(bad.problem, bad.remedy, table, number, name))
            if len(issues) > _MAX_ISSUES:
                problem = f"The column has over {_MAX_ISSUES:,} errors, and was not read further."
                issues[-1] = ValidationIssue(problem, "Check that it is the right column.", table, number, name)
                break
        except NoUnit:
            issues.append(no_unit(table, name, log.headers[table][name], log.header_rows[table]))
            break
    log.issues += issues
    return cells if len(cells) == len(body) else None


def no_unit(table: str, column: str, header: str, row: int) -> ValidationIssue:
    substitute = SUBSTITUTE_COLUMNS.get(column, "") if table != "conductors" else ""
    units = listed([*units_for(column), *list(units_for(substitute))[:3]], 12).replace(" and ", " or ")
    problem = f"The header {quoted(header)} gives no unit that this column can take."
    return ValidationIssue(problem, f"Put the unit in brackets after its name: {units}.", table, row, column)


def _check_header(layout: HeaderLayout, body: Body, table: Table, log: ImportLog) -> bool:
    """Whether the table has the columns that it needs."""
    row, positions, usable = log.header_rows[table.name], layout.positions, True
    unknown, unnamed = {}, []
    for position, (header, choice) in enumerate(zip(layout.headers, layout.columns, strict=True)):
        if choice and positions[choice.column] != position:
            both = f"{quoted(header)} and {quoted(layout.headers[positions[choice.column]])}"
            problem = f"The column appears twice, as {both}."
            log.error(problem, "Keep one of them.", table.name, row, choice.column)
        elif not choice and header:
            unknown[position] = header
    if nameless := {p for p, header in enumerate(layout.headers) if not header and not layout.columns[p]}:
        unnamed = sorted(
            {p + 1 for _, cells in body for p, cell in enumerate(cells) if p in nameless and as_text(cell)}
        )
    for column in TABLES.get(table.name, table).columns:
        if column.name in positions or SUBSTITUTE_COLUMNS.get(column.name) in positions:
            continue
        suspects = () if layout.is_reviewed or (column.name == "p_kw" and "s_kva" in positions) else list(unknown)[:300]
        if (
            p := next((p for p in suspects if looks_like(unknown[p], _first_cells(body, p), column)), None)
        ) is not None:
            log.issues.append(not_understood(table.name, column, unknown.pop(p), row))
            usable &= not column.required
        elif column.required and column.name not in SUPPLIED:
            log.issues.append(missing_column(table.name, column, layout.headers, row))
            usable = False
    if unknown:
        log.ignored.append(f"In {table.name}, columns were ignored: {listed(map(quoted, unknown.values()), 40)}.")
    if unnamed:
        log.ignored.append(f"In {table.name}, columns without a header were ignored: number {listed(unnamed)}.")
    return usable


def not_understood(table: str, column: Column, header: str, row: int) -> ValidationIssue:
    remedy = f"If it is {column.label}, rename it {column.name}, with values in that unit; if not, remove it."
    return ValidationIssue(f"The header {quoted(header)} is not understood.", remedy, table, row, column.name)


def _first_cells(body: Body, position: int) -> list[object]:
    return [cell_at(row, position) for _, row in body[:200]]


def looks_like(header: str, cells: Sequence[object], column: Column) -> bool:
    """Whether an unmatched header is probably this column, misspelt. Ignoring it silently would give a wrong answer."""
    is_demand = column.name == "p_kw" and stated_unit(header, "p_kw") not in ("", "pu")
    similarity = 0.85 if column.name in ("vmin_pu", "vmax_pu") else 0.82  # so that "Vm (pu)" is not taken for a limit
    if not is_demand and difflib.SequenceMatcher(None, plain_name(header)[:60], column.name).ratio() < similarity:
        return False
    for cell in cells:
        with contextlib.suppress(BadCell):
            if as_text(cell):
                parse_cell(cell, column)
                return True
    return False


def _check_overflow(width: int, body: Body, table: str, log: ImportLog) -> None:
    """Report cells to the right of the last header. Usually an unquoted comma has shifted the row."""
    shifted = ((number, row[width:]) for number, row in body if len(row) > width and any(map(as_text, row[width:])))
    for number, rest in itertools.islice(shifted, _MAX_ISSUES):
        problem = f"{quoted(next(filter(None, map(as_text, rest))))} stands right of the last column."
        remedy = "Give its column a header, or put quotes round a value that holds the separator."
        log.error(problem, remedy, table, number)


def _note_conversions(layout: HeaderLayout, readings: dict[str, dict[str, str]], table: str, log: ImportLog) -> None:
    chosen: list[tuple[str, ColumnChoice]] = [(h, c) for h, c in zip(layout.headers, layout.columns, strict=True) if c]
    if renamed := [f"{quoted(header)} as {c.column}" for header, c in chosen if plain_name(header) != c.column]:
        log.converted.append(f"In {table}, headers were read: {listed(renamed, 40)}.")
    for header, choice in chosen:
        if choice.unit in units_for(choice.column) and choice.unit != (own := own_unit(choice.column)):
            log.converted.append(f"In {table}, {quoted(header)} was converted from {choice.unit} to {own}.")
    commas = [found.pop("comma") for found in readings.values() if "comma" in found]
    if commas:
        log.converted.append(f"In {table}, commas were read as decimal marks: {commas[0]}.")
    for column, found in readings.items():
        if found:
            log.converted.append(f"In {table}, cells of {column} were read: {listed(found.values())}.")
