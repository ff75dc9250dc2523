"""What the two DG studies store alike: the first limit that more generation breaks."""

from __future__ import annotations

from distcore.compiled import Array
from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.powerflow.network import Network
from distcore.studies.dg import injections
from distcore.studies.dg.headroom import Breach, Condition
from distcore.studies.registry import Request

_LIMITS = (*injections.KINDS, "transformer_rating", "voltage_step", "dark")


def power_factor_of(request: Request) -> float:
    return request.options["power_factor"] * (-1 if request.options.get("reactive") == "absorbing" else 1)


def stored_breach(breach: Breach | None, keys: dict[str, str]) -> Stored | None:
    if breach is None:
        return None
    where = {"demand": keys[breach.condition], "limit": breach.limit, "element": breach.element}
    return {"penetration": breach.penetration} | where


def breach_from(stored: Entry, network: Network, names: dict[str, str]) -> Breach | None:
    if stored.is_blank:
        return None
    penetration, condition = stored["penetration"].number(0, 1e6), names[stored["demand"].choice(names)]
    return Breach(penetration, condition, *limit_from(stored, network))


def check_breach(
    stored: Entry, breach: Breach | None, conditions: list[Condition], closed: Array, highest_tried: float
) -> None:
    """The limits hold at its penetration, and one breaks just above."""

    def breaks(penetration: float) -> bool:
        return any(condition.breach(closed, penetration, condition.tolerated()) for condition in conditions)

    fits = breach.penetration if breach else highest_tried
    holds = (not fits or not breaks(fits)) and (not breach or breaks(0) or breaks(1.003 * fits + 0.011))
    stored.require(holds, "A power flow does not bear this penetration out.")


def limit_from(stored: Entry, network: Network) -> tuple[str, str | None]:
    limit = stored["limit"].choice(_LIMITS)
    if limit in ("none", "collapse", "dark"):
        return limit, None
    ids, what = (network.line_ids, "line") if limit.endswith("rating") else (network.bus_ids, "bus")
    return limit, stored["element"].id_among(ids, what)
