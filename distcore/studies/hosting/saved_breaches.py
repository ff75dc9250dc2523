"""What the two DG studies both save: the first limit that more generation breaks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from msgspec import Meta

from distcore.arrays import Array
from distcore.io.records import Location, Record
from distcore.network.model import Network
from distcore.studies.hosting.conditions import LIGHT, LIMITS, PEAK, DgSnapshot
from distcore.studies.hosting.headroom import Breach, first_breach

_CORRECTED_CHECKS = (
    "Added generation is now checked at every load level, with the existing generators at full output and off, and "
    "against overloads in reverse."
)


GeneratorState = Literal["present", "full", "off", "dispatchable_off"]


class SavedBreach(Record):
    penetration: Annotated[float, Meta(ge=0, le=1e6)]
    demand: str
    limit: str
    element: str | None
    generators: GeneratorState = "present"  # version 1 had no other


def demand_key(name: str) -> str:
    """What the file calls a demand. Its name on the pages may change, so that is not saved."""
    if name.startswith("Level "):
        return f"level {name.removeprefix('Level ')}"
    return {PEAK: "peak", LIGHT: "light"}.get(name, "studied")


def demand_names(names: Iterable[str]) -> dict[str, str]:
    return {demand_key(name): name for name in names}


def breach_to_record(breach: Breach | None) -> SavedBreach | None:
    return SavedBreach.of(breach, demand=demand_key(breach.condition)) if breach else None


def breach_from_record(
    saved: SavedBreach | None, network: Network, names: dict[str, str], at: Location
) -> Breach | None:
    """`names` has the demands' names by their keys."""
    if saved is None:
        return None
    at["demand"].require_one_of(saved.demand, names)
    element = checked_element(saved.limit, saved.element, network, at)
    return Breach(saved.penetration, names[saved.demand], saved.limit, element, saved.generators)


def agrees(saved: float, found: float, limit: str) -> bool:
    """Within the precision of two searches. Collapse is where the sweep gives up, which is less sharp."""
    share = 1.02 if limit == "collapse" else 1.003
    return saved <= share * found + 0.05 and found <= share * saved + 0.05


def check_breach(
    breach: Breach | None, conditions: Sequence[DgSnapshot], closed: Array, highest_tried: float, at: Location
) -> None:
    """The limits hold up to its penetration, and one breaks just above."""
    found = first_breach(conditions, closed, highest_tried)
    saved, fits = (each.penetration if each else highest_tried for each in (breach, found))
    if not agrees(saved, fits, found.limit if found else "none"):
        reason = f"Where it says that {saved:,.1f} % of peak demand fits, {fits:,.1f} % does."
        refuse_or_outdate("A power flow does not bear this penetration out.", reason, at)


def refuse_or_outdate(problem: str, reason: str, at: Location) -> None:
    """Refuses a current result, and marks one of version 1."""
    at.require_current(False, problem, _CORRECTED_CHECKS)
    at.outdate(reason)


def checked_element(limit: str, element: str | None, network: Network, at: Location) -> str | None:
    """The line or bus at which the limit breaks, if it is a limit that has one."""
    at["limit"].require_one_of(limit, LIMITS)
    if limit in ("none", "collapse", "dark"):
        return None
    ids, what = (network.line_ids, "line") if limit.endswith("rating") else (network.bus_ids, "bus")
    at["element"].require_id(element, ids, what)
    return element
