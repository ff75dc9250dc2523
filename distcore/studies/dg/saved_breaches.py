"""What the two DG studies store alike: the first limit that more generation breaks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from distcore.arrays import Array
from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.network.model import Network
from distcore.studies.base import Request
from distcore.studies.dg.conditions import GENERATOR_STATES, LIGHT, LIMITS, PEAK, PRESENT, DgSnapshot
from distcore.studies.dg.headroom import Breach, first_breach

_CORRECTED_CHECKS = (
    "Added generation is now checked at every load level, with the existing generators at full output and off, and "
    "against overloads in reverse."
)


def power_factor_of(request: Request) -> float:
    return request.options["power_factor"] * (-1 if request.options.get("reactive") == "absorbing" else 1)


def demand_key(name: str) -> str:
    """The names are for reading, and may change."""
    if name.startswith("Level "):
        return f"level {name.removeprefix('Level ')}"
    return {PEAK: "peak", LIGHT: "light"}.get(name, "studied")


def demand_names(names: Iterable[str]) -> dict[str, str]:
    return {demand_key(name): name for name in names}


def stored_breach(breach: Breach | None) -> Stored | None:
    if breach is None:
        return None
    where = {"demand": demand_key(breach.condition), "limit": breach.limit, "element": breach.element}
    return {"penetration": breach.penetration, "generators": breach.generators} | where


def breach_from(stored: Entry, network: Network, names: dict[str, str]) -> Breach | None:
    if stored.is_blank:
        return None
    penetration, condition = stored["penetration"].number(0, 1e6), names[stored["demand"].choice(names)]
    generators = stored["generators"].choice(GENERATOR_STATES) if "generators" in stored.value else PRESENT
    return Breach(penetration, condition, *limit_from(stored, network), generators)


def agrees(saved: float, found: float, limit: str) -> bool:
    """Within the precision of two searches. Collapse is where the sweep gives up, which is less sharp."""
    share = 1.02 if limit == "collapse" else 1.003
    return saved <= share * found + 0.05 and found <= share * saved + 0.05


def check_breach(
    stored: Entry, breach: Breach | None, conditions: Sequence[DgSnapshot], closed: Array, highest_tried: float
) -> None:
    """The limits hold up to its penetration, and one breaks just above."""
    found = first_breach(conditions, closed, highest_tried)
    saved, fits = (each.penetration if each else highest_tried for each in (breach, found))
    if not agrees(saved, fits, found.limit if found else "none"):
        reason = f"Where it says that {saved:,.1f} % of peak demand fits, {fits:,.1f} % does."
        refute(stored, "A power flow does not bear this penetration out.", reason)


def refute(stored: Entry, problem: str, reason: str) -> None:
    """Refuses a current result, and marks one of the release."""
    stored.require_current(False, problem, _CORRECTED_CHECKS)
    stored.outdate(reason)


def limit_from(stored: Entry, network: Network) -> tuple[str, str | None]:
    limit = stored["limit"].choice(LIMITS)
    if limit in ("none", "collapse", "dark"):
        return limit, None
    ids, what = (network.line_ids, "line") if limit.endswith("rating") else (network.bus_ids, "bus")
    return limit, stored["element"].id_among(ids, what)
