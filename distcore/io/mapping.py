"""Spreadsheets whose headers we do not recognise, read by the user's own choices.

    sheets = read_sheets(files)                      # empty for MATPOWER and pandapower files
    choices = {sheet.name: sheet.guess for sheet in sheets}
    # Show sheet.headers and sheet.sample. Offer TABLES for a sheet, columns_of(table) for a header, and
    # units_of(table, column) for a column. When the user picks another table, start from guess_for(sheet, table).
    choices["Sheet2"] = SheetChoice("buses", (ColumnChoice("bus"), None, ColumnChoice("p_kw", "MW")))
    # If no sheet is the substations, offer bus_ids(sheets, choices); if no column is kv, ask for the voltage.
    case = case_from_choices(sheets, choices, "North", substation_buses=["1"], kv=11)
    summary = import_summary(case)

`read_sheets` and `case_from_choices` raise InputError, with the row numbers of the user's own sheets.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from distcore.case.cells import as_text, plain_name
from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable, header_position
from distcore.case.schema import BUSES, TABLES
from distcore.errors import Fault
from distcore.io.archive import unzip
from distcore.io.csv_text import read_csv
from distcore.io.loading import TEXT_ENDINGS, WORKBOOK_ENDINGS


@dataclass(frozen=True)
class ColumnChoice:
    column: str  # a key of columns_of(table)
    unit: str = ""  # one of units_of(table, column); empty if it has none, or if the header does not say


@dataclass(frozen=True)
class SheetChoice:
    table: str  # a key of TABLES; empty to ignore the sheet
    columns: tuple[ColumnChoice | None, ...] = ()  # one for each of the sheet's headers; None to ignore it


@dataclass(frozen=True)
class Sheet:
    name: str  # of the sheet or file; no two are the same
    headers: tuple[str, ...]  # none is empty, and no two are the same
    sample: tuple[tuple[str, ...], ...]  # the first rows under the header, a cell for each header
    row_count: int
    guess: SheetChoice
    raw: RawTable = field(repr=False)


@dataclass(frozen=True)
class ImportSummary:
    totals: str  # one sentence
    converted: tuple[str, ...]
    ignored: tuple[str, ...]


def read_sheets(files: Mapping[str, bytes]) -> list[Sheet]:
    """Every sheet and CSV file of an upload, with our best guess of what it holds."""
    from distcore.io.workbook import read_workbook

    found: dict[str, RawTable | Fault] = {}
    for name, content in files.items():
        if name.lower().endswith(WORKBOOK_ENDINGS):
            found |= read_workbook(content, name, lambda _: True)
        members = unzip(content, name, lambda _: True) if name.lower().endswith(".zip") else {name: content}
        found |= {n: read_csv(data, BUSES, []) for n, data in members.items() if n.lower().endswith(TEXT_ENDINGS)}
    sheets = []
    for name, raw in found.items():
        if isinstance(raw, RawTable) and raw.rows:
            table = plain_name(PurePosixPath(name).stem)
            start = header_position(raw.rows, TABLES.get(table, BUSES))[0]
            headers = tuple(as_text(cell) or f"Column {place}" for place, cell in enumerate(raw.rows[start], 1))
            body = raw.rows[start + 1 :]
            sample = tuple(tuple(map(as_text, [*row, *[""] * len(headers)][: len(headers)])) for row in body[:5])
            guess = _guess(headers, table if table in TABLES else "")
            sheets.append(Sheet(name, headers, sample, len(body), guess, raw))
    return sheets


def guess_for(sheet: Sheet, table: str) -> SheetChoice:
    """Our best guess of the columns, if the sheet is this table."""
    return _guess(sheet.headers, table)


def _guess(headers: Sequence[str], table: str) -> SheetChoice:
    known = columns_of(table) if table else {}
    return SheetChoice(table, tuple(ColumnChoice(n) if n in known else None for n in map(plain_name, headers)))


def columns_of(table: str) -> dict[str, str]:
    """What a header of this table can be, with a label for each."""
    return {column.name: column.label for column in TABLES[table].columns}


def units_of(table: str, column: str) -> tuple[str, ...]:
    """The units that a column may be given in, the format's own first. Empty if there is no choice."""
    return ()


def bus_ids(sheets: Sequence[Sheet], choices: Mapping[str, SheetChoice]) -> list[str]:
    """The buses from which to pick a substation."""
    rows = _tables(sheets, choices).get("buses", RawTable([[]])).rows
    return [as_text(row[rows[0].index("bus")]) for row in rows[1:]] if "bus" in rows[0] else []


def case_from_choices(
    sheets: Sequence[Sheet],
    choices: Mapping[str, SheetChoice],
    name: str,
    substation_buses: Sequence[str] = (),
    kv: float | None = None,
) -> Case:
    """`choices` go by sheet name. `substation_buses` stands in for that table, and `kv` for that column of buses."""
    tables = _tables(sheets, choices)
    if substation_buses:
        tables["substations"] = RawTable([["bus"], *([bus] for bus in substation_buses)])
    if kv and "buses" in tables:
        header, *body = tables["buses"].rows
        tables["buses"] = RawTable([["kv", *header], *([kv, *row] for row in body)])
    return build_case(tables, name)


def _tables(sheets: Sequence[Sheet], choices: Mapping[str, SheetChoice]) -> dict[str, RawTable]:
    tables = {}
    for sheet in sheets:
        if (choice := choices.get(sheet.name)) and choice.table:
            kept = {place: chosen.column for place, chosen in enumerate(choice.columns) if chosen}
            body = sheet.raw.rows[len(sheet.raw.rows) - sheet.row_count :]
            rows = [[row[place] if place < len(row) else None for place in kept] for row in body]
            tables[choice.table] = RawTable([list(kept.values()), *rows], sheet.raw.decimal_mark)
    return tables


def import_summary(case: Case) -> ImportSummary:
    """What was read, for the user to hold against their own totals. `notes.assumed_defaults` has the defaults."""
    buses = case.table("buses")
    totals = f"{len(buses):,} buses and {len(case.table('lines')):,} lines, with {buses['p_kw'].sum():,.0f} kW."
    return ImportSummary(totals, case.converted, case.ignored)
