"""The tables of another tool's file, and their cells with checks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from distcore.case.cells import Uncomputed, as_text
from distcore.errors import ValidationIssue
from distcore.io.case_builder import Cells, Origin, clean_name
from distcore.words import quoted

Key = float | str


class Row:
    """One element. An invalid cell is logged and read as a harmless value, so that all issues are found in one pass."""

    def __init__(self, table: ElementTable, index: Key, cells: Cells, origin: Origin) -> None:
        self.table, self.index, self.cells, self.origin = table, index, cells, origin
        self.extra: Cells = {}  # cells for its row in the case, which the tool's own columns cannot express

    @property
    def name(self) -> str:
        """The element's name. The index is added if the name is not unique, and used instead if there is none."""
        name, index = self.text("name"), as_text(self.index)
        if name:
            return name if self.table.name_counts[name] == 1 else f"{name} ({index})"
        return index if self.table.name in ("bus", "line") or self.table.has_text_keys else f"{self.table.name} {index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def cell(self, column: str) -> Any:
        value = self._stored(column)
        if value is not None and self.table.parse:
            value = self.table.parse(value, column)
        return None if isinstance(value, float) and math.isnan(value) else value

    def text(self, column: str) -> str:
        return "" if isinstance(value := self._stored(column), list | dict | bool) else clean_name(value)

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cell(column)
        if value not in (None, True, False):
            self.reject(column, f"{quoted(value)} is not understood.", "Enter true or false.")
        return default if value is None else bool(value)

    def number(self, column: str, default: float | None = None, *, positive: bool = False) -> float:
        value = self.cell(column)
        if value is None and default is not None:
            return default
        if isinstance(value, float) and (1e-9 if positive else -1e12) <= value <= 1e12:
            return value
        problem = "There is no value." if value is None else f"{quoted(as_text(value))} does not fit."
        self.reject(column, problem, "Enter a number above 0." if positive else "Enter a number.")
        return 1.0

    def optional(self, column: str) -> float | None:
        """A limit or a size, which is left empty or made huge where there is none."""
        if isinstance(value := self.cell(column), str) and self.table.parse:
            self.number(column)
        return value if isinstance(value, float) and abs(value) < 1e9 else None

    def refers_to(self, column: str, table: ElementTable) -> Row | None:
        value = self.text(column) if table.has_text_keys else self.cell(column)
        if isinstance(value, Key) and value in table.rows:
            return table.rows[value]
        self.reject(
            column,
            f"{quoted(as_text(value))} is not {'in' if table.has_text_keys else 'an index of'} {table.label}.",
            "Correct it.",
        )
        return None

    def reject(self, column: str, problem: str, remedy: str) -> None:
        self.table.issues.append(self.origin.issue(problem, remedy, self.table.headers.get(column, column)))

    def _stored(self, column: str) -> Any:
        if isinstance(value := self.cells.get(column), Uncomputed):
            remedy = "Correct the formula, let the spreadsheet calculate, and save it again."
            self.reject(column, f"The cell holds {quoted(value)}, not a value.", remedy)
            return 1.0
        return value


class ElementTable:
    """Rows by their index. `label` names the table in messages, and `parse` reads a spreadsheet's cell by column."""

    def __init__(self, name: str, label: str, issues: list[ValidationIssue]) -> None:
        self.name, self.label, self.issues = name, label, issues
        self.rows: dict[Key, Row] = {}
        self.headers: Mapping[str, str] = {}  # as the file spells them, by column
        self.parse: Callable[[Any, str], Any] | None = None
        self.has_text_keys = False

    def add(self, index: Key, cells: Cells, origin: Origin) -> Row:
        row = Row(self, index, cells, origin)
        if self.rows.setdefault(index, row) is not row:
            row.reject("", f"Another row has the same index, {quoted(as_text(index))}.", "Give each row its own.")
        if "name_counts" in vars(self):
            self.name_counts[row.text("name")] += 1
        return row

    @cached_property
    def name_counts(self) -> Counter[str]:
        return Counter(row.text("name") for row in self)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows.values())
