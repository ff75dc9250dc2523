"""Typed records for saved data, and errors that name the file and the place in it.

msgspec checks a record's shape, types and ranges. `Location` is for the checks that need the case.
"""

from __future__ import annotations

import bisect
import copy
import functools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self, TypeVar

import msgspec
from msgspec import Meta

from distcore.errors import InputError, ValidationIssue
from distcore.words import listed, quoted, shortened

# JSON has neither NaN nor infinity. Both are saved as null, so a field that may hold one is declared `| None`.
Number = Annotated[float, Meta(ge=-1e100, le=1e100)]
NonNegative = Annotated[float, Meta(ge=0, le=1e100)]
Position = Annotated[int, Meta(ge=1)]  # in a list, from 1

REMEDY = "The file is damaged or was edited. Use a copy as it was saved."
_Type = TypeVar("_Type")


class Record(msgspec.Struct):
    """Its fields' names are keys in users' files, and must never change."""

    @classmethod
    def of(cls, source: object, **given: Any) -> Self:
        """Each field that is not given takes the attribute of the same name from `source`."""
        return cls(**{name: getattr(source, name) for name in cls.__struct_fields__ if name not in given}, **given)


@dataclass(frozen=True)
class Location:
    """A place in a saved file. Indexing it with a key, or a position from 1, gives a place within it."""

    file: str
    path: tuple[str | int, ...] = ()
    from_release: bool = False  # it is in a result that was computed by the rules of version 1 of the study file
    outdated: list[str] = field(default_factory=list)  # the reasons, shared by all locations in one result

    def __getitem__(self, step: str | int) -> Location:
        return replace(self, path=(*self.path, step))

    def error(self, problem: str, remedy: str = REMEDY) -> InputError:
        path = " > ".join(str(step)[:60] for step in self.path)
        place = f"{quoted(self.file)}, at {path}" if path else quoted(self.file)
        return InputError([ValidationIssue(problem, remedy, place)])

    def read(self, value: Any, record_type: type[_Type]) -> _Type:
        """The JSON value that stands here, as a record."""
        try:
            return msgspec.convert(value, record_type)
        except msgspec.ValidationError as error:
            message = str(error)
        path, found = _find_invalid(value, record_type, message)
        problem = shortened(re.sub(r" - at `\$\S*`$", "", message), 100).replace("`", "'")
        if not problem.startswith(("Object", "Invalid")) and not isinstance(found, dict | list | None):
            problem = f"{quoted(found)} is not valid here. {problem}"
        raise replace(self, path=(*self.path, *path)).error(f"{problem}.")

    def require(self, holds: object, problem: str) -> None:
        if not holds:
            raise self.error(problem)

    def require_one_of(self, word: str, words: Collection[str]) -> None:
        if word not in words:
            raise self.error(f"{quoted(word)} is none of {listed(words, 12)}.")

    def require_id(self, name: str | None, ids: Collection[str], what: str) -> None:
        if name not in ids:
            raise self.error(f"The case has no {what} {quoted(name)}.")

    def require_ids(self, names: Collection[str], ids: Collection[str], what: str) -> None:
        """For a list of ids, or for the keys of a group."""
        for position, name in enumerate(names, 1):
            if name not in ids:
                (self if isinstance(names, dict) else self[position]).require_id(name, ids, what)
        self.require_distinct(names)

    def require_distinct(self, values: Iterable[object]) -> None:
        seen = set()
        for value in values:
            if value in seen:
                raise self.error(f"{quoted(value)} is there twice.")
            seen.add(value)

    def require_current(self, holds: object, problem: str, reason: str) -> None:
        """For a check that version 1 did not make: its results are only marked outdated, and any other is refused."""
        if not holds:
            self.require(self.from_release, problem)
            self.outdate(reason)

    def outdate(self, reason: str) -> None:
        """Mark the result that this location is in. The reason is a sentence for the user."""
        if reason not in self.outdated:
            self.outdated.append(reason)


def _find_invalid(value: Any, record_type: type, message: str) -> tuple[list[str | int], Any]:
    """The path that msgspec's message is about, and the value there.

    msgspec writes `[...]` in place of a dictionary's key. That key is found by bisection: it ends the shortest part
    of the dictionary that gives the same message.
    """
    root = found = copy.copy(value)

    def fails_up_to(group: dict[str, Any], items: list[tuple[str, Any]], last: int) -> bool:
        group.clear()
        group.update(items[: last + 1])
        try:
            msgspec.convert(root, record_type)
        except msgspec.ValidationError as error:
            return str(error) == message
        return False

    path: list[str | int] = []
    match = re.search(r" - at `\$(\S*)`$", message)
    for name, index in re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", match[1] if match else ""):
        if index == "...":
            items = list(found.items())
            last = bisect.bisect_left(range(len(items)), True, key=functools.partial(fails_up_to, found, items))
            fails_up_to(found, items, last)  # leaves out the later keys, which may have an error of the same kind
            key = items[last][0]
        else:
            key = name or int(index)
        path.append(key + 1 if isinstance(key, int) else key)
        found[key] = copy.copy(found[key])  # so that the caller's value stays whole
        found = found[key]
    return path, found
