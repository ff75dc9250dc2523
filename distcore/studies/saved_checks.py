"""What the studies' saved forms share: switchings, operations, and the status and bound of a search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from distcore.arrays import Array
from distcore.io.records import Location, NonNegative, Record
from distcore.network.banks import possible_banks, unfold
from distcore.network.model import Network
from distcore.optimization.gap import Status, contradicts, is_within_gap
from distcore.words import listed, quoted

# Reasons why a result of version 1 is outdated.
BACKFED = "It feeds a voltage level from a lower one."
UNPROVED = "Its proof did not cover spare transformers, parallel lines or banks on unequal taps, and was dropped."

_DISCARDED = "The saved bound lies above this AC-checked answer, so it was discarded."


class SavedSearch(Record):
    """How a search ended. Each study adds its bound and its plan."""

    status: Status
    seconds: NonNegative
    notes: tuple[str, ...]


class SavedOperation(Record):
    action: Literal["open", "close", "dispatch"]
    line: str | None  # None for a change of dispatch


def has_valid_release_bounds(network: Network) -> bool:
    """Version 1's optimisers knew neither spares nor circuits, and guessed the rating of an uneven bank."""
    whole, folded = unfold(network), network.folded
    banks = possible_banks(whole).banks
    is_plain = not any(whole.switchable[bank].any() or np.ptp(whole.sqrt_ratio[bank]) > 1e-9 for bank in banks)
    return is_plain and not (whole.may_parallel & ~whole.is_transformer).any() and not (folded and folded.capacities)


def closed_except(open_lines: Sequence[str], network: Network, at: Location, movable: Array | None = None) -> Array:
    """The reverse of `Network.open_ids`. Only the lines in `movable` may differ from today."""
    at.require_ids(open_lines, network.line_ids, "built line")
    closed = ~network.line_mask(open_lines)
    if network.folded:
        closed &= ~network.folded.followers
    if movable is not None:
        refuse_switching((closed != network.closed) & ~movable, network, at)
    return closed


def refuse_switching(lines: Array, network: Network, at: Location) -> None:
    """Raises if the mask holds any line."""
    if lines.any():
        raise at.error(f"{listed(map(quoted, network.line_ids[lines]))} may not be switched so.")


def operation_on(line: int, network: Network) -> SavedOperation:
    """The one that changes its state."""
    return SavedOperation("open" if network.closed[line] else "close", network.line_ids[line])


def operated_line(operation: SavedOperation, network: Network, at: Location) -> int:
    """Its index. The action must be the one that changes the line's state."""
    at["line"].require_id(operation.line, network.line_ids, "built line")
    line = network.line_ids.get_loc(operation.line)
    at["action"].require_one_of(operation.action, [operation_on(line, network).action])
    return line


def checked_status(
    saved: SavedSearch, bound: float | None, answer: float, holds: bool, gap: float, at: Location
) -> tuple[Status, float | None, tuple[str, ...]]:
    """Status, bound and notes, now that the answer is worked out again. `holds` is whether it keeps every limit."""
    found = "keeps every limit" if holds else "breaks a limit"
    problem, reason = f"The plan is called {saved.status}, but it {found}.", f"By today's checks, the plan {found}."
    at["status"].require_current(holds == (saved.status != "infeasible"), problem, reason)
    if not holds or bound is None:
        return "feasible" if holds else "infeasible", None, saved.notes
    if contradicts(answer, bound):
        return "feasible", None, (*saved.notes, _DISCARDED)
    is_proved = saved.status == "optimal" and is_within_gap(answer, bound, gap)
    return "optimal" if is_proved else "feasible", min(bound, answer), saved.notes
