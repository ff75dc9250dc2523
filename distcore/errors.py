"""Every exception that distcore raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ValidationIssue:
    """Something wrong in the input, where it is, and what to do. Rows count as a spreadsheet shows them."""

    problem: str
    remedy: str
    table: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        parts = [self.table, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        place = ", ".join(str(part) for part in parts if part)
        return f"{place}{': ' if place else ''}{self.problem} {self.remedy}"


class DistcoreError(Exception):
    """Base of the errors below."""


class InputError(DistcoreError):
    """A file or an option is wrong. `faults` holds all that were found."""

    def __init__(self, faults: Iterable[ValidationIssue]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def of(cls, problem: str, remedy: str) -> InputError:
        return cls([ValidationIssue(problem, remedy)])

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
