"""Switch states by the ids of their lines."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.io.entries import Entry
from distcore.network.banks import possible_banks, unfold
from distcore.network.model import Network
from distcore.optimization.gap import Status, contradicts, is_within_gap
from distcore.words import listed, quoted

UNPROVED = "Its proof did not cover spare transformers, parallel lines or banks on unequal taps, and was dropped."


def has_valid_release_bounds(network: Network) -> bool:
    """The first release's optimisers knew neither spares nor circuits, and guessed the rating of an uneven bank."""
    whole, folded = unfold(network), network.folded
    banks = possible_banks(whole).banks
    is_plain = not any(whole.switchable[bank].any() or np.ptp(whole.step[bank]) > 1e-9 for bank in banks)
    return is_plain and not (whole.may_parallel & ~whole.is_transformer).any() and not (folded and folded.capacities)


def closed_but(open_lines: Entry, network: Network, movable: Array | None = None) -> Array:
    """The reverse of `Network.open_ids`. Only the lines in `movable` may differ from today."""
    closed = ~network.line_mask(open_lines.ids_among(network.line_ids, "built line"))
    closed &= ~network.folded.followers if network.folded else True
    if movable is not None:
        require_movable(open_lines, network, (closed != network.closed) & ~movable)
    return closed


def require_movable(stored: Entry, network: Network, stuck: Array) -> None:
    if stuck.any():
        raise stored.refused(f"{listed(map(quoted, network.line_ids[stuck]))} may not be switched so.")


def operated_line(operation: Entry, network: Network) -> int:
    """Of a line and its action, which must be the one that changes it."""
    line = network.line_ids.get_loc(operation["line"].id_among(network.line_ids, "built line"))
    operation["action"].choice([action_on(network, line)])
    return line


def action_on(network: Network, line: int) -> str:
    return "open" if network.closed[line] else "close"


_STATUSES: tuple[Status, ...] = ("optimal", "feasible", "infeasible")
_DISCARDED = "The saved bound lies above this AC-checked answer, so it was discarded."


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
    if contradicts(answer, bound):
        return "feasible", None, seconds, (*notes, _DISCARDED)
    return (
        "optimal" if status == "optimal" and is_within_gap(answer, bound, gap) else "feasible",
        min(bound, answer),
        seconds,
        notes,
    )
