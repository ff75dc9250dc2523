"""The one rule by which every study compares an answer's objective with a lower bound on it."""

from __future__ import annotations

from typing import Literal

from distcore.errors import InputError

Status = Literal["optimal", "feasible", "infeasible"]
_ROUNDING = 1e-7  # relative: an AC power flow gives its figures again to about this
_SOLVER_TOLERANCE = 1e-5  # relative: a linear program's objective can be too high by this


def check_gap(gap: float) -> None:
    if not 0 <= gap < 1:
        raise InputError.of(f"The gap is {gap:g}.", "Give a share from 0 to below 1: 0.001 is 0.1 %.")


def gap_between(objective: float, bound: float | None) -> float | None:
    """The share of the objective that a better answer could at most save."""
    if bound is None:
        return None
    return 1 - bound / objective if objective else 0.0


def is_within_gap(objective: float, bound: float, gap: float) -> bool:
    """Also true if both are infinite, which proves that there is no answer."""
    return bool(bound >= objective * (1 - gap - _ROUNDING) - 1e-9)


def contradicts(objective: float, bound: float) -> bool:
    """A bound above an answer that holds in AC is wrong, and must be discarded."""
    return bool(bound > objective * (1 + _SOLVER_TOLERANCE) + 1e-6)


def cutoff_for(objective: float, gap: float) -> float:
    """A branch and bound may drop what cannot get below this, and still end within the gap."""
    return objective * (1 - 0.999 * gap)


def status_and_bound(objective: float, bound: float, gap: float) -> tuple[Status, float | None]:
    """Of an answer that keeps all limits. No objective is negative, so a bound of 0 or less is None."""
    if bound <= 0 and objective >= 1e-9:
        return "feasible", None
    bound = min(max(bound, 0.0), objective)
    return "optimal" if is_within_gap(objective, bound, gap) else "feasible", bound
