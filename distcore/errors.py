"""Every exception that distcore raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ValidationIssue:
    """An error in the input: what is wrong, how to correct it, and where. Rows are numbered as in a spreadsheet."""

    problem: str
    remedy: str
    table: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        place = [self.table] if self.table else []
        if self.row:
            place.append(f"row {self.row}")
        if self.column:
            place.append(f"column {self.column}")
        message = f"{self.problem} {self.remedy}".rstrip()
        return f"{', '.join(place)}: {message}" if place else message


class DistcoreError(Exception):
    """Base of the errors below."""


class InputError(DistcoreError):
    """A file or an option is wrong. `faults` lists every validation issue that was found."""

    def __init__(self, faults: Iterable[ValidationIssue]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def of(cls, problem: str, remedy: str, table: str = "", column: str = "") -> InputError:
        """An error with a single issue."""
        return cls([ValidationIssue(problem, remedy, table, column=column)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class NoAnswerError(DistcoreError):
    """The input is valid but has no answer. `nearest` is the result that came closest, if there is one."""

    def __init__(self, message: str, nearest: Any = None) -> None:
        super().__init__(message)
        self.nearest = nearest


class VoltageCollapseError(NoAnswerError):
    """The network cannot carry its load. It can carry `load_share` (0 to 1) of it."""

    def __init__(self, message: str, load_share: float = 0.0) -> None:
        super().__init__(message)
        self.load_share = load_share
