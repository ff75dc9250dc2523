"""An upload that is not a case yet, with the user's matching of its sheets and columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath

from distcore.case.model import Case
from distcore.case.units import needs_unit, own_unit
from distcore.errors import InputError, ValidationIssue
from distcore.io import mapping
from distcore.io.mapping import TABLES, ColumnChoice, Sheet, SheetChoice
from distcore.words import quoted


@dataclass
class PendingUpload:
    files: Mapping[str, bytes]
    issues: tuple[ValidationIssue, ...] = ()  # why it did not load as it is
    is_matching: bool = False
    substation_buses: list[str] = field(default_factory=list)
    kv: float | None = None
    _previewed: tuple[object, Case | InputError] | None = None

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The upload's sheets. Empty for another tool's file, which has nothing to match."""
        try:
            return mapping.read_sheets(self.files, TABLES)
        except InputError:  # already reported in `issues`
            return []

    @cached_property
    def choices(self) -> dict[str, SheetChoice]:
        return {sheet.name: sheet.guess for sheet in self.sheets}

    def has(self, table: str, column: str = "") -> bool:
        """Whether a sheet was chosen as this table, with this column."""
        chosen = [choice for choice in self.choices.values() if choice.table == table]
        return any(not column or column in [match.column for match in choice.columns if match] for choice in chosen)

    @property
    def names_buses(self) -> bool:
        return self.has("buses", "bus") or self.has("lines", "from_bus")

    @property
    def lacks_kv(self) -> bool:
        return self.names_buses and not (self.has("buses", "kv") or self.has("lines", "kv"))

    @property
    def lacks_substations(self) -> bool:
        return self.names_buses and not (self.has("substations") or self.has("buses", "bus_type"))

    def still_to_match(self) -> list[str]:
        """What the user has to choose before the cells are worth checking."""
        steps = []
        if not self.has("lines"):
            steps += [f"Choose the sheet that holds the {name}." for name in ("buses", "lines") if not self.has(name)]
        for sheet in self.sheets:
            choice = self.choices[sheet.name]
            for column in TABLES[choice.table].columns if choice.table else ():
                if column.required and not self.has(choice.table, column.name):
                    steps.append(f"In {quoted(sheet.name)}, choose the column that is {quoted(column.label)}.")
            for header, match in zip(sheet.headers, choice.columns, strict=False):
                if match and not match.unit and needs_unit(match.column):
                    steps.append(f"In {quoted(sheet.name)}, choose the unit of {quoted(header)}.")
        if self.lacks_kv and not self.kv:
            steps.append("Enter the nominal voltage, or choose the column that holds it.")
        if self.lacks_substations and not self.substation_buses:
            steps.append("Pick the substation.")
        return steps

    def choose_table(self, sheet: Sheet, table: str) -> None:
        self.choices[sheet.name] = mapping.guess_for(sheet, table)

    def choose_column(self, sheet: Sheet, place: int, column: str, unit: str = "") -> None:
        """Match a header to a column. Any other header that was matched to that column is cleared."""
        choice = self.choices[sheet.name]
        columns = [None if match and match.column == column else match for match in choice.columns]
        unit = unit or ("" if needs_unit(column) else own_unit(column))
        columns[place] = ColumnChoice(column, unit) if column else None
        self.choices[sheet.name] = SheetChoice(choice.table, tuple(columns))

    def preview(self) -> Case | InputError:
        stations = tuple(self.substation_buses) if self.lacks_substations else ()
        kv = self.kv if self.lacks_kv else None
        inputs = dict(self.choices), stations, kv
        if not self._previewed or self._previewed[0] != inputs:
            name = PurePosixPath(next(iter(self.files))).stem if len(self.files) == 1 else "Uploaded tables"
            try:
                self._previewed = inputs, mapping.case_from_choices(self.sheets, self.choices, name, stations, kv)
            except InputError as error:
                self._previewed = inputs, error
        return self._previewed[1]
