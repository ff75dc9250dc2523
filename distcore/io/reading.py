"""A reading says what each sheet and column is, and supplies what they leave open. This makes the case from one."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace

from distcore.case.cells import plain_name
from distcore.case.joining import MISSING_TABLE
from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable
from distcore.case.schema import TABLES
from distcore.case.size_limits import TooLarge
from distcore.case.supplied import Supplied
from distcore.errors import InputError, ValidationIssue
from distcore.io.options import ImportOptions
from distcore.io.sheet_cleaning import Cells, raw_tables
from distcore.io.sheets import Sheet, SheetChoice, SheetSet
from distcore.words import listed, quoted

PROPOSED_TIES = "proposed ties"  # dismissing this keeps the lines closed that no column says are open


@dataclass(frozen=True)
class Reading:
    choices: Mapping[str, SheetChoice]  # by sheet
    supplied: Supplied
    dismissed: frozenset[str] = frozenset()  # sheets, headers and settings; or a header of one sheet, by `column_key`

    @classmethod
    def stated(cls, sheets: SheetSet, options: ImportOptions) -> Reading:
        """What the names and headers say, with the user's options."""
        choices = {sheet.name: sheet.stated for sheet in sheets.sheets}
        reading = cls(choices, Supplied(options.source, options.kv, options.base_kva), frozenset(options.ignore))
        for sheet in sheets.sheets if options.ignore else ():
            if reading.dismisses(sheet):
                choices[sheet.name] = sheet.as_table("")
            for place in (place for place in range(sheet.width) if reading.dismisses(sheet, place)):
                choices[sheet.name] = choices[sheet.name].with_column(place, "")
        return reading

    def dismisses(self, sheet: Sheet, place: int | None = None) -> bool:
        choice = self.choices[sheet.name]
        if place is None:
            is_named = not self.dismissed.isdisjoint((sheet.name, sheet.source.titles[0]))
            return is_named or (choice.is_confirmed and not choice.table)
        label = sheet.labels(choice)[place] if self.dismissed else ""
        return label in self.dismissed or column_key(sheet, label) in self.dismissed


def column_key(sheet: Sheet, label: str) -> str:
    return f"{sheet.name}: {label}"


def case_from(sheets: SheetSet, reading: Reading, first_notes: tuple[str, ...] = ()) -> Case:
    """Raises InputError, with the row numbers of the user's own sheets. It leaves out `sheets.finish`."""
    upload, cells, issues = sheets.upload, list[Cells](), dict[str, ValidationIssue]()
    converted, unused = [*first_notes, *upload.converted], []
    for sheet in sheets.sheets:
        choice = reading.choices[sheet.name]
        if not (table := choice.table):
            unused.append(sheet)
            continue
        try:
            cells.append(Cells(table, sheet.name, sheet.rows, sheet.layout(choice), sheet.source.separator))
        except TooLarge:
            raise
        except InputError as error:
            issues[table] = ValidationIssue(error.faults[0].problem, error.faults[0].remedy, table)
        if table in ("buses", "lines") and not any(sheet.source.head):
            issues.setdefault(table, ValidationIssue(f"{quoted(sheet.name)} is empty.", "Save it again.", table))
        if not (sheet.guess and sheet.guess.by_own_name and sheet.guess.table == table):
            converted.append(f"{quoted(sheet.name)} was read as the table {table}.")
    origins = {each.table: each.title for each in reversed(cells)}
    ignored = [_why_ignored(sheet, origins) for sheet in unused if sheet.source.error or any(sheet.source.head)]
    ignored = upload.ignored + ignored
    if others := [*upload.networks, *upload.others]:
        ignored.append(f"Files that are no tables were ignored: {listed(map(quoted, others))}.")
    raw: dict[str, RawTable | ValidationIssue] = {**raw_tables(cells, ignored), **issues}
    try:
        return build_case(raw, sheets.name, ignored, converted, reading.supplied)
    except InputError as error:
        raise InputError(_with_candidates(issue, unused) for issue in error.faults) from None


def _why_ignored(sheet: Sheet, origins: Mapping[str, str]) -> str:
    name, guess = quoted(sheet.name), sheet.guess
    if sheet.source.error:
        return f"{sheet.source.error.faults[0].problem} It was ignored."
    if guess and guess.table in origins:
        return f"{name} was ignored, since {quoted(origins[guess.table])} holds the {guess.table}."
    near = difflib.get_close_matches(plain_name(sheet.source.titles[0]), TABLES.keys() - origins.keys(), 1, 0.7)
    meant = guess.table if guess else near and near[0]
    hint = f" If it holds the {meant}, name it so." if meant else ""
    return f"{name} is not a table of a case and was ignored.{hint}"


def _with_candidates(issue: ValidationIssue, unused: list[Sheet]) -> ValidationIssue:
    """A table is not called missing while there are sheets that were not understood."""
    if issue.problem != MISSING_TABLE or not unused:
        return issue
    unread = "".join(f" {sheet.source.error.faults[0].problem}" for sheet in unused[:8] if sheet.source.error)
    names = listed(quoted(sheet.name) for sheet in unused)
    return replace(issue, problem=f"No sheet was understood as this table. Not recognised: {names}.{unread}")
