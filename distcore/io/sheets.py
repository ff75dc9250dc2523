"""The sheets of an upload, with what their names and headers state."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.cells import as_number, as_text, plain_name
from distcore.case.derived import as_whole_id
from distcore.case.headers import (
    HEAD_ROWS,
    ColumnChoice,
    HeaderLayout,
    find_layout,
    guess_columns,
    is_rule,
    unknown_layout,
)
from distcore.case.lexicon import mentions
from distcore.case.model import Case
from distcore.case.parsing import cell_at
from distcore.case.units import needs_unit, own_unit
from distcore.io.recognition import HELP_SHEET, Guess, recognise, title_words
from distcore.io.sheet_cleaning import first_prenumbered_row, is_total_or_remark
from distcore.io.upload import Source, Upload

_LIKELY_TABLES = ("buses", "lines", "transformers", "generators", "conductors", "settings")


@dataclass(frozen=True)
class SheetChoice:
    table: str = ""  # a key of READABLE; empty if the sheet is not used
    columns: tuple[ColumnChoice | None, ...] = ()  # one for each column of the sheet; None if it is not used
    has_header: bool = True
    is_confirmed: bool = False  # the user chose the table

    @property
    def places(self) -> dict[str, int]:
        return {choice.column: place for place, choice in enumerate(self.columns) if choice}

    def with_column(self, place: int, column: str, unit: str = "") -> SheetChoice:
        """With this place matched to a column, or to none. Any other place that had the column loses it."""
        columns = [None if choice and choice.column == column else choice for choice in self.columns]
        columns[place] = _with_only_unit(ColumnChoice(column, unit)) if column else None
        return replace(self, columns=tuple(columns))


class Values(NamedTuple):
    """The cells of a column in the rows that hold data."""

    texts: list[str]
    numbers: Array  # NaN where the cell is no plain number

    @property
    def distinct(self) -> set[str]:
        return set(self.texts) - {""}

    @property
    def given(self) -> Array:
        return self.numbers[np.isfinite(self.numbers)]

    @property
    def is_numeric(self) -> bool:
        return len(self.given) > 0.8 * sum(map(bool, self.texts))

    @property
    def ids(self) -> list[str]:
        """As ids, of which 7.0 is the same as 7."""
        return list(map(as_whole_id, self.texts))

    @property
    def is_counter(self) -> bool:
        return len(self.numbers) > 1 and bool((np.diff(self.numbers) == 1).all())


@dataclass(eq=False)
class Sheet:
    """Its rows are read when they are first needed."""

    source: Source
    read: Callable[[], list[list[object]]]
    found_layout: HeaderLayout
    guess: Guess | None  # the table that its name or headers suggest
    is_chosen: bool  # no other sheet is more surely that table
    _values: dict[tuple[bool, int], Values] = field(default_factory=dict)
    _bodies: dict[bool, list[list[object]]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.source.name

    def is_named(self, kind: str) -> bool:
        """Whether its name has a word of this list of the lexicon."""
        return any(mentions(title_words(title), "lists", kind) for title in self.source.titles)

    @cached_property
    def rows(self) -> list[list[object]]:
        return self.read()

    @cached_property
    def width(self) -> int:
        """In a CSV file, a cell beyond the header is an error. In a workbook it is a column without a header."""
        layout = self.found_layout
        rows = self.source.head[layout.body_row :] if not self.source.separator or self.lacks_header else ()
        return max([len(layout.headers), *map(len, rows)])

    @cached_property
    def lacks_header(self) -> bool:
        """Whether the row that would be the header has a number in each column of numbers."""
        layout = self.found_layout
        first, below = layout.headers, self.source.head[layout.body_row :][:10]
        numeric = [p for p in range(len(first)) if any(np.isfinite(as_number(cell_at(row, p))) for row in below)]
        counts_columns = len(first) > 2 and first == tuple(map(str, range(len(first))))
        is_data = all(not first[p] or np.isfinite(as_number(first[p])) for p in numeric)
        return any(first[p] for p in numeric) and is_data and not counts_columns and layout.score <= 3

    def layout(self, choice: SheetChoice) -> HeaderLayout:
        found = self.found_layout
        headers = (*found.headers, *[""] * self.width)[: self.width] if choice.has_header else ("",) * self.width
        columns = (*choice.columns, *[None] * self.width)[: self.width]
        # A matched column needs a name for the messages about it.
        named = zip(headers, self.labels(choice), columns, strict=True)
        headers = tuple(header or (label if column else "") for header, label, column in named)
        body_row = found.body_row if choice.has_header else found.header_row
        return HeaderLayout(found.header_row, body_row, headers, columns, is_reviewed=True)

    def labels(self, choice: SheetChoice) -> tuple[str, ...]:
        """A name for each column. None is empty, and no two are the same."""
        labels: dict[str, None] = {}
        for place in range(self.width):
            label = self.header(choice, place) or f"Column {place + 1}"
            while label in labels:
                label += f" ({place + 1})"
            labels[label] = None
        return tuple(labels)

    def header(self, choice: SheetChoice, place: int) -> str:
        return str(cell_at(self.found_layout.headers, place) or "") if choice.has_header else ""

    def body(self, choice: SheetChoice) -> list[list[object]]:
        """The rows that seem to hold data. It serves to judge the sheet; `sheet_cleaning` decides what is read."""
        if choice.has_header not in self._bodies:
            rows = self.rows[self.found_layout.body_row if choice.has_header else self.found_layout.header_row :]
            headers = self.found_layout.headers if choice.has_header else None
            rows = rows[: first_prenumbered_row(rows)] if self.width > 1 else rows
            self._bodies[choice.has_header] = [
                row for row in rows if _is_data(row, self.width) and tuple(row) != headers
            ]
        return self._bodies[choice.has_header]

    def values(self, choice: SheetChoice, place: int) -> Values:
        if (key := (choice.has_header, place)) not in self._values:
            texts = [as_text(cell_at(row, place)) for row in self.body(choice)]
            self._values[key] = Values(texts, np.array([as_number(text) for text in texts]))
        return self._values[key]

    def ids(self, choice: SheetChoice, *columns: str) -> list[tuple[str, ...]]:
        """By row: the ids in these matched columns."""
        return list(zip(*(self.values(choice, choice.places[name]).ids for name in columns), strict=True))

    def as_table(self, table: str, has_header: bool = True) -> SheetChoice:
        """The columns that its headers state, if the sheet is this table."""
        layout, columns = self.found_layout, list[ColumnChoice | None]()
        if table and has_header:
            sample = self.source.head[layout.body_row :][:HEAD_ROWS]
            is_guessed = self.guess and self.guess.table == table and self.guess.layout is layout
            columns += layout.columns if is_guessed else guess_columns(layout.headers, sample, table)
        columns = [choice and _with_only_unit(choice) for choice in columns] + [None] * self.width
        return SheetChoice(table, tuple(columns[: self.width]), has_header)

    @property
    def stated(self) -> SheetChoice:
        return self.as_table(self.guess.table if self.guess and self.is_chosen else "")


@dataclass(frozen=True, eq=False)
class SheetSet:
    """The sheets from which a case is to be made."""

    name: str
    sheets: list[Sheet]
    upload: Upload
    finish: Callable[[Case], Case]  # adds what does not come from these sheets, such as the profiles
    depends_on_options: bool  # a reader made some of the sheets, with the user's options

    @classmethod
    def of(cls, upload: Upload, name: str, finish: Callable[[Case], Case], depends_on_options: bool) -> SheetSet:
        chosen, resembling = recognise(upload.sources)
        sheets = []
        for source in upload.sources:
            if plain_name(source.titles[0]) == HELP_SHEET:
                continue
            guess, is_chosen = chosen.get(source) or resembling.get(source), source in chosen
            is_trusted = guess and guess.layout.score > (0 if is_chosen else 3)
            layout = guess.layout if guess and is_trusted else _likeliest_layout(source.head)
            read = partial(upload.read, source, as_buses=is_chosen and chosen[source].table == "buses")
            sheets.append(Sheet(source, read, layout, guess, is_chosen))
        return cls(name, sheets, upload, finish, depends_on_options)

    @property
    def readable(self) -> list[Sheet]:
        return [sheet for sheet in self.sheets if not sheet.source.error and any(map(any, sheet.source.head))]


def _is_data(row: Sequence[object], width: int) -> bool:
    texts = list(itertools.islice(filter(None, map(as_text, row)), 2))
    is_subtitle = width > 1 and len(texts) == 1 and " " in texts[0]
    return bool(texts) and not (is_subtitle or is_rule(row) or is_total_or_remark(row))


def _likeliest_layout(head: Sequence[Sequence[object]]) -> HeaderLayout:
    """The best layout over all tables. A single match is not trusted: it may be a word in a title or in the data."""
    best = max((find_layout(head, table) for table in _LIKELY_TABLES), key=lambda layout: layout.score)
    return best if best.score > 3 else unknown_layout(head)


def _with_only_unit(choice: ColumnChoice) -> ColumnChoice:
    return choice if choice.unit or needs_unit(choice.column) else replace(choice, unit=own_unit(choice.column))
