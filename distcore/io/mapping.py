"""Spreadsheets whose headers we do not recognise, read by the user's own choices.

    sheets = read_sheets(files)                      # empty for MATPOWER and pandapower files
    choices = {sheet.name: sheet.guess for sheet in sheets}
    # Show sheet.headers and sheet.sample. Offer TABLES for a sheet, columns_of(table) for a header, and
    # units_of(table, column) for a column. When the user picks another table, start from guess_for(sheet, table).
    choices["Sheet2"] = SheetChoice("buses", (ColumnChoice("bus"), None, ColumnChoice("p_kw", "MW")))
    # If no sheet is the substations, offer bus_ids(sheets, choices); if no column is kv, ask for the voltage.
    case = case_from_choices(sheets, choices, "North", substation_buses=["1"], kv=11)
    summary = import_summary(case)

TABLES are the schema's, and sheets of loads, ties and the like. `read_sheets` and `case_from_choices` raise InputError,
with the row numbers of the user's own sheets.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from distcore.case.cells import as_text
from distcore.case.headers import HEAD_ROWS, HeaderLayout, find_layout, guess_columns, unknown_layout
from distcore.case.headers import ColumnChoice as ColumnChoice
from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable, cell_at
from distcore.case.units import needs_unit, own_unit, units_for
from distcore.case.vocabulary import READABLE, SUPPLIED
from distcore.errors import ValidationIssue
from distcore.io.loading import given_twice, open_files
from distcore.io.recognition import recognise
from distcore.io.sheet_cleaning import Cells, raw_tables
from distcore.words import counted, listed, quoted

# What a sheet can be. A column is required only if nothing can stand in for it.
TABLES = {
    name: replace(table, columns=tuple(replace(c, required=False) if c.name in SUPPLIED else c for c in table.columns))
    for name, table in READABLE.items()
}
_SAMPLE_ROWS = 5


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
    cells: Cells = field(repr=False)
    notes: tuple[str, ...] = ()  # on how the upload was decoded


@dataclass(frozen=True)
class ImportSummary:
    totals: str  # one sentence
    converted: tuple[str, ...]
    ignored: tuple[str, ...]


def read_sheets(files: Mapping[str, bytes], tables: Collection[str] = TABLES) -> list[Sheet]:
    """Every sheet and CSV file of an upload, with our best guess of which of these tables it holds."""
    upload = open_files(files)
    chosen, resembling = recognise(upload.sources)
    sheets = []
    for source in (source for source in upload.sources if any(source.head) and not source.error):
        guess = chosen.get(source) or resembling.get(source)
        layout = guess.layout if guess and guess.layout.score > 3 else _likeliest_layout(source.head)
        rows = upload.read(source, as_buses=source in chosen and chosen[source].table == "buses")
        body = [row for row in rows[layout.body_row :] if row]
        width = max(len(layout.headers), 0 if source.separator else max(map(len, body), default=0))
        layout = replace(layout, headers=(*layout.headers, *[""] * width)[:width])
        sample = tuple(tuple(as_text(cell_at(row, place)) for place in range(width)) for row in body[:_SAMPLE_ROWS])
        cells = Cells(rows, layout, source.separator)
        sheet = Sheet(source.name, _labels(layout), sample, len(body), SheetChoice(""), cells, tuple(upload.converted))
        if source in chosen and guess and guess.table in tables:
            same_row = guess.layout.header_row == layout.header_row
            choice = _choice(guess.table, guess.layout.columns, width) if same_row else guess_for(sheet, guess.table)
            sheet = replace(sheet, guess=choice)
        sheets.append(sheet)
    return sheets


def guess_for(sheet: Sheet, table: str) -> SheetChoice:
    """Our best guess of the columns, if the sheet is this table."""
    if not table:
        return SheetChoice("")
    layout = sheet.cells.layout
    columns = guess_columns(layout.headers, sheet.cells.rows[layout.body_row : layout.body_row + HEAD_ROWS], table)
    return _choice(table, columns, len(sheet.headers))


def columns_of(table: str) -> dict[str, str]:
    """What a header of this table can be, with a label for each."""
    return {column.name: column.label for column in TABLES[table].columns}


def units_of(table: str, column: str) -> tuple[str, ...]:
    """The units that a column may be given in, the format's own first. Empty if there is no choice."""
    return tuple(units_for(TABLES[table].column(column).name))


def bus_ids(sheets: Sequence[Sheet], choices: Mapping[str, SheetChoice]) -> list[str]:
    """The buses from which to pick a substation: those of the buses, or else the ends of the lines."""
    tables = raw_tables(_chosen_cells(sheets, choices, {}), [])
    for table, columns in (("buses", ["bus"]), ("lines", ["from_bus", "to_bus"])):
        if (raw := tables.get(table)) and raw.layout:
            places = [place for column, place in raw.layout.positions.items() if column in columns]
            ids = (as_text(cell_at(row, place)) for row in raw.rows[raw.layout.body_row :] for place in places)
            return list(dict.fromkeys(filter(None, ids)))
    return []


def case_from_choices(
    sheets: Sequence[Sheet],
    choices: Mapping[str, SheetChoice],
    name: str,
    substation_buses: Sequence[str] = (),
    kv: float | None = None,
) -> Case:
    """Build the case from `choices`, by sheet name. `substation_buses` and `kv` replace a missing table or column."""
    issues: dict[str, ValidationIssue] = {}
    unused = [quoted(sheet.name) for sheet in sheets if not choices.get(sheet.name, SheetChoice("")).table]
    ignored = [f"Sheets were ignored: {listed(unused, 40)}."] if unused else []
    converted = [note for sheet in sheets for note in sheet.notes]
    tables = raw_tables(_chosen_cells(sheets, choices, issues), ignored)
    if substation_buses:
        tables["substations"] = RawTable([["bus"], *([bus] for bus in substation_buses)])
        converted.append(f"The network is supplied at {listed(map(quoted, substation_buses))}, as chosen.")
    return build_case({**tables, **issues}, name, ignored, converted, kv)


def import_summary(case: Case) -> ImportSummary:
    """A summary of what was read, for the user to compare with their own totals."""
    buses, lines, units = case.table("buses"), case.table("lines"), case.table("generators")
    states = [f"{count:,} {state}" for state in ("open", "candidate") if (count := (lines["status"] == state).sum())]
    voltages = listed((f"{kv:g}" for kv in sorted(set(buses["kv"]), reverse=True)), 4)
    parts = [f"{counted(len(buses), 'bus')} at {voltages} kV", counted(len(lines), "line")]
    parts[-1] += f" ({', '.join(states)})" if states else ""
    parts += [counted(n, noun) for noun in ("transformer", "substation") if (n := len(case.table(f"{noun}s")))]
    if len(units):
        parts.append(f"{counted(len(units), 'generator')} ({_amount(units['p_kw'].sum())} kW)")
    demand = f"demand {_amount(buses['p_kw'].sum())} kW and {_amount(buses['q_kvar'].sum())} kvar"
    return ImportSummary(f"{', '.join(parts)}; {demand}.", case.converted, case.ignored)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _likeliest_layout(head: Sequence[Sequence[object]]) -> HeaderLayout:
    """The best layout over all tables. A single match is not trusted: it may be a word in a title or in the data."""
    best = max((find_layout(head, table) for table in TABLES), key=lambda layout: layout.score)
    return best if best.score > 3 else unknown_layout(head)


def _labels(layout: HeaderLayout) -> tuple[str, ...]:
    labels: dict[str, None] = {}
    for number, header in enumerate(layout.headers, 1):
        label = header or f"Column {number}"
        while label in labels:
            label += f" ({number})"
        labels[label] = None
    return tuple(labels)


def _choice(table: str, columns: Sequence[ColumnChoice | None], width: int) -> SheetChoice:
    """A sheet's choice with one entry for each header, and with the unit filled in where only one is possible."""
    filled = (c if not c or c.unit or needs_unit(c.column) else replace(c, unit=own_unit(c.column)) for c in columns)
    return SheetChoice(table, (*filled, *[None] * width)[:width])


def _chosen_cells(
    sheets: Sequence[Sheet], choices: Mapping[str, SheetChoice], issues: dict[str, ValidationIssue]
) -> dict[str, Cells]:
    cells, origins = {}, dict[str, str]()
    for sheet in sheets:
        if (choice := choices.get(sheet.name)) and choice.table:
            if (first := origins.setdefault(choice.table, sheet.name)) != sheet.name:
                issues[choice.table] = given_twice(choice.table, first, sheet.name)
            columns = _choice(choice.table, choice.columns, len(sheet.headers)).columns
            named = zip(sheet.cells.layout.headers, sheet.headers, columns, strict=True)
            headers = tuple(label if column else header for header, label, column in named)
            layout = replace(sheet.cells.layout, headers=headers, columns=columns, by_user=True)
            cells[choice.table] = replace(sheet.cells, layout=layout)
    return cells
