"""What is left of a stored status and bound once the answer has been worked out again."""

from __future__ import annotations

from typing import Literal

from distcore.io.entries import Entry

Status = Literal["optimal", "feasible", "infeasible"]
_STATUSES: tuple[Status, ...] = ("optimal", "feasible", "infeasible")
_ROUNDING = 1e-7
_DISCARDED = "The saved bound lies above this AC-checked answer, so it was discarded."


def contradicts(bound: float, answer: float) -> bool:
    return bound > answer * (1 + _ROUNDING) + 1e-6


def proves(bound: float, answer: float, gap: float) -> bool:
    return not contradicts(bound, answer) and bound >= answer * (1 - gap - _ROUNDING) - 1e-6


def verdict(
    stored: Entry, bound_name: str, answer: float, holds: bool, gap: float
) -> tuple[Status, float | None, float, tuple[str, ...]]:
    """Status, bound, seconds and notes. `holds` is whether the answer keeps every limit."""
    status, bound = stored["status"].choice(_STATUSES), stored[bound_name].number_or(None)
    seconds, notes = stored["seconds"].number(), stored["notes"].texts()
    found = "keeps every limit" if holds else "breaks a limit"
    problem, reason = f"The plan is called {status}, but it {found}.", f"By today's checks, the plan {found}."
    stored["status"].require_current(holds == (status != "infeasible"), problem, reason)
    if not holds or bound is None:
        return "feasible" if holds else "infeasible", None, seconds, notes
    if contradicts(bound, answer):
        return "feasible", None, seconds, (*notes, _DISCARDED)
    return (
        "optimal" if status == "optimal" and proves(bound, answer, gap) else "feasible",
        min(bound, answer),
        seconds,
        notes,
    )
