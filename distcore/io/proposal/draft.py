"""A reading while it is being worked out, and the one rule by which a guess is made or the user is asked."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

from distcore.case.model import Case
from distcore.case.size_limits import TooLarge
from distcore.case.supplied import base_named
from distcore.case.supply import marks_source
from distcore.errors import InputError, ValidationIssue
from distcore.io.reading import Reading, case_from
from distcore.io.recognition import is_non_data
from distcore.io.sheets import Sheet, SheetChoice, SheetSet, Values
from distcore.words import quoted

Value = TypeVar("Value")
LINE_TABLES = ("lines", "ties", "switches")
BUS_TABLES = ("buses", "loads", "bus_details")
# Scores are logarithms of how likely a candidate is. One below 0 is implausible.
CLEAR_LEAD = 1.0
MOST_COLUMNS = 60  # of a sheet that are searched for a meaning


class Candidate(NamedTuple, Generic[Value]):
    score: float
    value: Value
    words: str  # what it would mean, to complete "It may be"


class Question(NamedTuple):
    issue: ValidationIssue  # the problem is put to the user; the remedy is for the command line
    dismissible: tuple[tuple[str, str], ...] = ()  # what may be left out to settle it: each name, and its key
    field: str = ""  # of `Supplied`, if that settles it


@dataclass(frozen=True)
class Proposal:
    reading: Reading
    gaps: tuple[ValidationIssue, ...]  # what the guesses are about
    guesses: tuple[str, ...]  # each with its reason
    questions: tuple[Question, ...]
    buses: tuple[str, ...]  # the ends of the lines, to choose a source from
    issues: tuple[ValidationIssue, ...]  # errors in the cells, which kept a question from being answered


class Column(NamedTuple):
    """A column of a sheet."""

    sheet: Sheet
    place: int
    header: str  # empty if it has none
    label: str
    values: Values

    def __str__(self) -> str:
        return quoted(self.header) if self.header else self.label.lower()


class Draft:
    def __init__(self, sheets: SheetSet, given: Reading) -> None:
        self.sheets, self.supplied = sheets, given.supplied
        self._given, self._choices = given, dict(given.choices)
        self._gaps: list[ValidationIssue] = []
        self._guesses: list[str] = []
        self._issues: tuple[ValidationIssue, ...] = ()
        self.questions: list[Question] = []
        self.explained: set[tuple[Sheet, int]] = set()  # columns that a guess has used without matching them
        self.pending: set[Sheet] = set()  # unused until a question about them is answered

    @property
    def reading(self) -> Reading:
        return Reading(self._choices, self.supplied, self._given.dismissed)

    def proposal(self) -> Proposal:
        gaps, buses = tuple(dict.fromkeys(self._gaps)), tuple(sorted(self.buses, key=lambda bus: (len(bus), bus)))
        return Proposal(self.reading, gaps, tuple(self._guesses), tuple(self.questions), buses, self._issues)

    def __getitem__(self, sheet: Sheet) -> SheetChoice:
        return self._choices[sheet.name]

    def __setitem__(self, sheet: Sheet, choice: SheetChoice) -> None:
        self._choices[sheet.name] = choice

    def holding(self, *tables: str) -> list[Sheet]:
        return [sheet for sheet in self.sheets.readable if self[sheet].table in tables]

    @property
    def is_readable(self) -> bool:
        """Whether every sheet that is in use can be read."""
        unreadable = [sheet for sheet in self.sheets.sheets if self[sheet].table and not _can_be_read(sheet)]
        return not unreadable

    @property
    def unused(self) -> list[Sheet]:
        """The sheets that are not read, unless the user or their name says that they hold no network data."""
        is_whole = self.has_demand and self.holding("lines")  # until then, any sheet may hold what is lacking
        sheets = [
            sheet for sheet in self.holding("") if not self.reading.dismisses(sheet) and sheet not in self.pending
        ]
        sheets = [sheet for sheet in sheets if not (is_whole and any(map(is_non_data, sheet.source.titles)))]
        return [sheet for sheet in sheets if _can_be_read(sheet) and sheet.body(self[sheet])]

    def column(self, sheet: Sheet, place: int, choice: SheetChoice | None = None) -> Column:
        choice = choice or self[sheet]
        header = sheet.header(choice, place)
        return Column(sheet, place, header, sheet.labels(choice)[place], sheet.values(choice, place))

    def matched(self, tables: Sequence[str], *names: str) -> list[Column]:
        """The columns that have one of these meanings."""
        places = ((sheet, self[sheet].places) for sheet in self.holding(*tables))
        return [self.column(sheet, own[name]) for sheet, own in places for name in names if name in own]

    def has(self, tables: Sequence[str], *names: str) -> bool:
        return any(not self[sheet].places.keys().isdisjoint(names) for sheet in self.holding(*tables))

    def free(self, sheet: Sheet, most: int = MOST_COLUMNS) -> list[Column]:
        """The columns that hold something, and are neither matched nor dismissed."""
        places = [place for place, choice in enumerate(self[sheet].columns) if not choice][:most]
        columns = (self.column(sheet, place) for place in places if not self.reading.dismisses(sheet, place))
        return [column for column in columns if any(column.values.texts)]

    @property
    def has_demand(self) -> bool:
        columns = self.matched((*BUS_TABLES, "lines", "demand"), "p_kw", "s_kva", "p_a_kw")
        return any(column.values.distinct - {"0", "0.0"} for column in columns)

    def ends(self, *tables: str) -> Iterator[tuple[str, ...]]:
        for sheet in self.holding(*tables):
            choice = self[sheet]
            names = ("hv_bus", "lv_bus") if choice.table == "transformers" else ("from_bus", "to_bus")
            if choice.places.keys() >= set(names):
                yield from sheet.ids(choice, *names)

    @property
    def buses(self) -> set[str]:
        """The ends of the lines and transformers."""
        return {bus for pair in self.ends(*LINE_TABLES, "transformers") for bus in pair} - {""}

    @property
    def sources(self) -> set[str]:
        """The buses that are known by now to supply the network."""
        found = {
            *self.supplied.source,
            *(bus for own in self.matched(["substations"], "bus") for bus in own.values.ids),
        }
        for kinds in self.matched(BUS_TABLES, "bus_type"):
            for ids in (own.values.ids for own in self.matched(BUS_TABLES, "bus") if own.sheet is kinds.sheet):
                found.update(itertools.compress(ids, marks_source(kinds.values.texts)))
        for names, values in zip(*(self.matched(["settings"], name) for name in ("setting", "value")), strict=False):
            rows = zip(map(base_named, names.values.texts), values.values.ids, strict=True)
            found.update(bus for base, bus in rows if base and base.column == "source")
        return found

    @property
    def has_guesses(self) -> bool:
        return bool(self._guesses)

    def match(self, column: Column, name: str, unit: str = "") -> None:
        self[column.sheet] = self[column.sheet].with_column(column.place, name, unit)

    def supply(self, **values: Any) -> None:
        self.supplied = replace(self.supplied, **values)

    def guess(self, gap: ValidationIssue, what: str, reason: str) -> None:
        self._gaps.append(gap)
        self._guesses.append(f"{what}, because {reason}.")

    def note_gaps(self, gaps: Iterable[ValidationIssue]) -> None:
        self._gaps += gaps

    def ask(self, issue: ValidationIssue, dismissible: Iterable[tuple[str, str]] = (), field: str = "") -> None:
        self.questions.append(Question(issue, tuple(dismissible), field))

    def choose(
        self, candidates: Iterable[Candidate[Value]], gap: ValidationIssue | None, field: str = ""
    ) -> Candidate[Value] | None:
        """The candidate that is plausible and clearly ahead. Without one, the gap is put to the user."""
        ranked = sorted(candidates, key=lambda each: -each.score)[:3]
        close = [each for each in ranked if ranked[0].score >= 0 and each.score > ranked[0].score - CLEAR_LEAD]
        if len(close) == 1:
            return close[0]
        if gap:
            choices = f" It may be {', or '.join(each.words for each in close)}." if close else ""
            self.ask(replace(gap, problem=gap.problem + choices), field=field)
        return None

    def gap(self, sheet: Sheet, problem: str, remedy: str, column: str = "") -> ValidationIssue:
        """An issue in the header of a sheet."""
        return ValidationIssue(problem, remedy, self[sheet].table, sheet.found_layout.header_row + 1, column)

    def guess_in(self, sheet: Sheet, gap: ValidationIssue, what: str, reason: str) -> None:
        """The guesses about a sheet without a header all go back to that one gap."""
        self.guess(gap if self[sheet].has_header else no_header(sheet), f"In {quoted(sheet.name)}, {what}", reason)

    def trial_case(self, reading: Reading) -> Case | None:
        """None if the sheets have errors."""
        try:
            return case_from(self.sheets, reading)
        except TooLarge:
            raise
        except InputError as error:
            self._issues = error.faults
            return None


def no_header(sheet: Sheet) -> ValidationIssue:
    problem = f"{quoted(sheet.name)} has no header row."
    return ValidationIssue(problem, "Add one that names each column with its unit.")


def _can_be_read(sheet: Sheet) -> bool:
    try:
        return sheet.rows is not None
    except TooLarge:
        raise
    except InputError as error:
        sheet.source.error = error
        return False
