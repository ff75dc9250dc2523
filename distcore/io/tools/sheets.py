"""The sheets of an upload as tables of elements, for the readers of other tools."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.case.cells import BadCell, ColumnReader, Merged, Percentage, as_text, plain_name, shown_decimal_marks
from distcore.case.headers import match_header
from distcore.case.parsing import cell_at
from distcore.case.schema import Column
from distcore.case.size_limits import MAX_COLUMNS, MAX_PROFILE_VALUES, MAX_ROWS, require_at_most
from distcore.errors import InputError
from distcore.io.case_builder import CaseBuilder, Origin
from distcore.io.elements import ElementTable, Key, Row
from distcore.io.imported_profiles import Series
from distcore.io.sheet_cleaning import marks_of
from distcore.io.upload import Source, Upload
from distcore.words import quoted

_NUMBER = Column("value", "", "number", "", low=-math.inf, high=math.inf)
_BLANK = {"", "null", "nan", "none", "na", "n/a", "<na>", "-"}
_WORDS = {"inf": math.inf, "-inf": -math.inf}
_WORDS |= dict.fromkeys(("true", "yes", "wahr", "waar", "vrai", "verdadero"), True)
_WORDS |= dict.fromkeys(("false", "no", "falsch", "onwaar", "faux", "falso"), False)
_REMARKS = "(note|comment|remark|description)s?"
_ID_COLUMN = re.compile("(?:^|[_.])(?:name|id|type|node[a-z]*|bus[01]?|profile)$")


def title_of(source: Source) -> str:
    return plain_name(source.titles[0])


def header_row(source: Source) -> int:
    """The index of the first row that is neither empty nor a title, which is one cell at the left."""
    filled = [[place for place, cell in enumerate(row) if as_text(cell)] for row in source.head]
    wide = (index for index, places in enumerate(filled) if places not in ([], [0]))
    return next(wide, next((index for index, places in enumerate(filled) if places), 0))


def headers_of(source: Source | None) -> list[str]:
    """In lower case. A column without a header has an empty one."""
    if source is None or not source.head:
        return []
    return [as_text(cell).casefold() for cell in source.head[header_row(source)]]


def has_own_columns(source: Source | None, table: str, known: str) -> bool:
    """Whether a sheet has a column of our table beyond the tool's. Then it is an ordinary table, not the tool's."""
    return any(
        not re.fullmatch(known, header) and match_header(header, table) for header in headers_of(source) if header
    )


class Sheets:
    """Finds and reads sheets, and notes which were used."""

    def __init__(self, upload: Upload, builder: CaseBuilder) -> None:
        self.upload, self.builder = upload, builder
        self.sources = list(upload.sources)  # those in which `find` looks
        self.used: set[Source] = set()

    def find(self, *titles: str) -> Source | None:
        return next((source for title in titles for source in self.sources if title_of(source) == title), None)

    def keep_to_folder_of(self, source: Source) -> None:
        folder = PurePosixPath(source.name).parent
        if source.separator:
            self.sources = [other for other in self.sources if PurePosixPath(other.name).parent == folder]

    def pass_over(self, titles: str, note: str = "") -> None:
        """Take the sheets whose titles match as harmless. `note` is a sentence on those that hold any rows."""
        for source in self.sources:
            if source not in self.used and re.fullmatch(titles, title_of(source)):
                self.used.add(source)
                if note and any(map(any, source.head[1:])):
                    self.builder.leave_out("table", source.name, note)

    def table(
        self,
        source: Source | None,
        name: str = "",
        *,
        key: str | int | None = None,
        has_text_keys: bool = True,
        rename: Callable[[str], str] = str,
        units: Mapping[str, float] | None = None,
    ) -> ElementTable:
        """A sheet's rows, with their columns named in lower case and then by `rename`. None gives an empty table.

        Args:
            key: The column of the ids, by name or place. Without one, rows count from 0.
            units: If the row below the header holds units, the factor of each. Another unit makes a number unreadable.
        """
        table = ElementTable(name, quoted(source.name) if source else name, self.builder.issues)
        table.has_text_keys = has_text_keys and key is not None
        if source is None:
            return table
        self._take(source)
        rows, first = self.upload.read(source, name in ("bus", "node")), header_row(source)
        headers = [as_text(cell) for cell in rows[first]] if rows else []
        given_units = rows[first + 1] if units and len(rows) > first + 1 else []
        places: dict[str, int] = {}
        for place, header in enumerate(headers):
            column = rename(header.casefold()) if header else f"column {place + 1}"
            if column in places and not units:
                self.builder.issues.append(
                    Origin(source.name).issue("Two columns have this header.", "Keep one.", header)
                )
            if column not in places or not as_text(cell_at(given_units, places[column])):
                places[column] = place
        table.headers = {column: headers[place] or column for column, place in places.items()}
        body = list(enumerate(rows, 1))[first + (2 if units else 1) :]
        numeric = [place for column, place in places.items() if not _ID_COLUMN.search(column)]
        read = _number_reader(source, (cell_at(row, place) for _, row in body for place in numeric))
        unit_of = {column: as_text(cell_at(given_units, place)) for column, place in places.items()}

        def parse(cell: Any, column: str) -> Any:
            value, unit = read(cell), unit_of.get(column, "")
            if not (units and unit and isinstance(value, float)):
                return value
            return value * units[unit.casefold()] if unit.casefold() in units else f"{value:g} {unit}"

        table.parse = parse
        key_column = next((column for column, place in places.items() if key in (column, place)), "")
        for number, row in body:
            cells = {column: row[place] for column, place in places.items() if as_text(cell_at(row, place))}
            origin = Origin(source.name, number)
            if not (cells.keys() - {key_column} or (cells and table.has_text_keys)):
                continue  # empty, or only numbered in advance
            if source.separator and any(map(as_text, row[len(headers) :])):
                problem, remedy = "The row has more cells than the header.", "Look for a stray separator."
                self.builder.issues.append(origin.issue(problem, remedy))
            index = _key(Row(table, 0, cells, origin), key_column) if key_column else float(len(table.rows))
            table.add(index, cells, origin)
        return table

    def series(self, source: Source | None, wanted: Iterable[str], time: str = "time") -> Series:
        """The wanted columns of a sheet of time series. Its times are in the column `time`, or else in the first."""
        if source:
            self._take(source)
        if source is None or not source.head:
            return Series([], lambda _: None)
        first, wanted = header_row(source), set(wanted)
        headers = [as_text(cell) for cell in source.head[first]]
        places = {header: place for place, header in enumerate(headers) if header in wanted and place}
        at, times, blocks = headers.index(time) if time in headers else 0, list[str](), list[Array]()
        read = _number_reader(source, (cell_at(row, place) for row in source.head[1:] for place in places.values()))
        is_plain = read("1.125") == 1.125
        for number, row in enumerate(source.rows() if places else ()):
            require_at_most(number, MAX_ROWS, quoted(source.name), "rows")
            require_at_most(len(row), MAX_COLUMNS, quoted(source.name), "columns")
            require_at_most(len(times) * len(places), MAX_PROFILE_VALUES, quoted(source.name), "values")
            if number > first and any(cell not in (None, "") for cell in row):
                times.append(as_text(cell_at(row, at)))
                blocks.append(_as_numbers([cell_at(row, place) for place in places.values()], read, is_plain))
        values = np.array(blocks).reshape(len(times), len(places))
        for step, column in np.argwhere(~np.isfinite(values))[:1]:
            problem, remedy = f"At {quoted(times[step])} there is no number.", "Enter one for every step."
            self.builder.issues.append(Origin(source.name).issue(problem, remedy, list(places)[column]))
        columns = dict(zip(places, np.nan_to_num(values, posinf=0, neginf=0).T, strict=True)) if times else {}
        return Series(times, columns.get)

    def question_columns(self, table: ElementTable, known: str, but_zero: bool = False) -> None:
        """Ask about each column that holds data and does not match `known`, unless the user has dismissed it.

        `but_zero` is for a tool that writes 0 or false for what is not in use.
        """
        dismissed = set(map(plain_name, self.builder.options.ignore))
        for column, header in table.headers.items():
            if not re.fullmatch(f"{known}|{_REMARKS}", column) and any(
                _holds_data(row, column, but_zero) for row in table
            ):
                if plain_name(header) in dismissed:
                    self.builder.leave_out("column", header, f"In {table.label}, left out as asked: {{}}.")
                else:
                    problem = f"{table.label} has {{}} that may change the result and cannot be imported."
                    self.builder.ask("column", header, problem, "Leave that out.")

    def _take(self, source: Source) -> None:
        twins = [other for other in self.sources if title_of(other) == title_of(source)]
        if len(twins) > 1:
            problem = f"The table is given twice: {quoted(twins[0].name)} and {quoted(twins[1].name)}."
            raise InputError.of(problem, "Give the files of one network.")
        if source.error:
            raise source.error
        if source.separator and not any(as_text(cell) for row in source.head for cell in row):
            raise InputError.of(f"{quoted(source.name)} is empty.", "Save it again, or remove it.")
        self.used.add(source)


def _holds_data(row: Row, column: str, but_zero: bool) -> bool:
    text = as_text(row.cells.get(column)).casefold()
    return text not in _BLANK and not (but_zero and text in ("0", "false"))


def _key(row: Row, column: str) -> Key:
    if not row.table.has_text_keys:
        return row.number(column)
    if not (text := row.text(column)):
        row.reject(column, "The cell is empty.", "Enter an id.")
    return text


def _number_reader(source: Source, cells: Iterator[object]) -> Callable[[Any], Any]:
    """A function that gives a cell as a number, a truth value or None where it is one, and otherwise as text."""
    decimal_mark, thousands_mark = marks_of(shown_decimal_marks(cells), source.separator)
    # These tools write a point whatever the separator, so only a file that shows a decimal comma has one.
    numbers = ColumnReader(_NUMBER, "", decimal_mark or ".", thousands_mark)

    def read(cell: Any) -> Any:
        if type(cell) in (float, bool):
            return cell
        if (text := as_text(cell)).casefold() in _BLANK | _WORDS.keys():
            return _WORDS.get(text.casefold())
        if not isinstance(cell, Percentage | Merged):  # what they mean depends on the column
            with contextlib.suppress(BadCell):
                return numbers.read(text)
        return text

    return read


def _as_numbers(cells: list[Any], read: Callable[[Any], Any], is_plain: bool) -> Array:
    if is_plain:  # much faster, for the millions of cells that a year can have
        with contextlib.suppress(ValueError, TypeError):
            return np.array(cells, float)
    return np.array([value if isinstance(value := read(cell), float) else math.nan for cell in cells])
