"""A value in a JSON document that knows its place, so that every refusal can say where."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from distcore.errors import InputError, ValidationIssue
from distcore.words import listed, quoted

Word = TypeVar("Word", bound=str)
_LARGEST = 1e100
REMEDY = "The file is damaged or was edited. Use a copy as it was saved."


@dataclass(frozen=True)
class Entry:
    value: Any
    file: str
    place: tuple[str | int, ...] = ()  # names, and positions from 1
    from_release: bool = False  # part of a result that version 1 of the study file held, computed by its rules
    outdated: list[str] = field(default_factory=list)  # the reasons, shared by all entries of one result

    def refused(self, problem: str, remedy: str = REMEDY) -> InputError:
        path = " > ".join(str(step)[:60] for step in self.place)
        return InputError([ValidationIssue(problem, remedy, f"{quoted(self.file)}{path and ', at '}{path}")])

    def require(self, holds: object, problem: str) -> None:
        if not holds:
            raise self.refused(problem)

    def outdate(self, reason: str) -> None:
        """Mark the result that this entry is part of. The reason is a sentence for the user."""
        if reason not in self.outdated:
            self.outdated.append(reason)

    def require_current(self, holds: object, problem: str, reason: str) -> None:
        """For a check that the release did not make: its results are only marked, and any other is refused."""
        if not holds:
            self.require(self.from_release, problem)
            self.outdate(reason)

    def _within(self, step: str | int, value: Any) -> Entry:
        return Entry(value, self.file, (*self.place, step), self.from_release, self.outdated)

    def _as(self, kinds: tuple[type, ...], what: str) -> Any:
        if type(self.value) not in kinds:
            found = {dict: "A group", list: "A list", type(None): "A blank"}.get(type(self.value))
            raise self.refused(f"{found or quoted(self.value)} stands where {what} belongs.")
        return self.value

    def __getitem__(self, name: str) -> Entry:
        if name not in self._as((dict,), "a group of entries"):
            raise self.refused(f"The entry {quoted(name)} is missing.")
        return self._within(name, self.value[name])

    def named(self, known: Collection[str] | None = None, what: str = "entry") -> dict[str, Entry]:
        for name in self._as((dict,), "a group of entries"):
            if known is not None and name not in known:
                raise self.refused(f"There is no {what} {quoted(name)}.")
        return {name: self[name] for name in self.value}

    def each(self, most: float = math.inf) -> list[Entry]:
        self.require(len(self._as((list,), "a list")) <= most, f"There are more than {most:,} entries.")
        return [self._within(number, value) for number, value in enumerate(self.value, 1)]

    @property
    def is_blank(self) -> bool:
        return self.value is None

    def flag(self) -> bool:
        return self._as((bool,), "true or false")

    def text(self) -> str:
        return self._as((str,), "text")

    def texts(self) -> tuple[str, ...]:
        return tuple(entry.text() for entry in self.each())

    def choice(self, words: Collection[Word]) -> Word:
        if self.text() not in words:
            raise self.refused(f"{quoted(self.value)} is none of {listed(words, 12)}.")
        return self.value

    def id_among(self, ids: Collection[str], what: str) -> str:
        if self.text() not in ids:
            raise self.refused(f"The case has no {what} {quoted(self.value)}.")
        return self.value

    def ids_among(self, ids: Collection[str], what: str) -> list[str]:
        found = [entry.id_among(ids, what) for entry in self.each()]
        self.require_distinct(found)
        return found

    def require_distinct(self, values: Iterable[object]) -> None:
        seen = set()
        for value in values:
            if value in seen:
                raise self.refused(f"{quoted(value)} is there twice.")
            seen.add(value)

    def number(self, low: float = 0, high: float = _LARGEST) -> float:
        if not low <= self._as((int, float), "a number") <= high:
            raise self.refused(f"{quoted(self.value)} is not from {low:g} to {high:g}.")
        return float(self.value)

    def number_or(self, blank: Any, low: float = 0, high: float = _LARGEST) -> Any:
        """JSON has neither NaN nor infinity, so a blank stands for them too."""
        return blank if self.is_blank else self.number(low, high)

    def whole(self, low: int, high: int) -> int:
        self.require(self.number(low, high).is_integer(), f"{quoted(self.value)} is not a whole number.")
        return int(self.value)
