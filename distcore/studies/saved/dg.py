"""DG levels and hosting capacity in a study file: the switchings, and the limits that were met."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.powerflow.banks import switched
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import Flow, solve_flow, try_flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, worst_excess
from distcore.powerflow.network import BASE_KVA, Network
from distcore.powerflow.result import PowerFlow
from distcore.studies.dg import injections
from distcore.studies.dg.comparison import AS_SWITCHED, RECONFIGURED, TIES_CLOSED, DgComparison, conditions_of, row_of
from distcore.studies.dg.headroom import Breach
from distcore.studies.dg.hosting import Hosting, HostingSwitching, hosting_limits
from distcore.studies.dg.placement import power_shape
from distcore.studies.registry import Request
from distcore.studies.saved.switches import closed_but
from distcore.studies.switching.problem import define_problem

_WAYS = {"as_switched": AS_SWITCHED, "reconfigured": RECONFIGURED, "ties_closed": TIES_CLOSED}
_SAMPLED = (
    *(
        f"{figure}{band}"
        for figure in ("losses_kw", "vmin_pu", "vmax_pu", "highest_loading", "reverse_kw", "violations")
        for band in ("", "_p5", "_p95")
    ),
    "violation_probability",
)
_LIMITS = (*injections.KINDS, "transformer_rating", "voltage_step", "dark")
_CHECKED_BUS_PAIRS = 400_000  # buses checked times the buses of a flow


def stored_comparison(result: DgComparison) -> Stored:
    names, points = list(result._conditions), []
    keys = dict(zip(names, _condition_keys(result._case.table("levels")["level"]), strict=True))
    first = result._conditions[names[0]]
    for row in result.table.to_dict("records"):
        way = next(key for key, words in _WAYS.items() if words == row["operation"])
        point = {"penetration": row["penetration"], "demand": keys[row["condition"]], "operation": way}
        if way == "reconfigured":
            closed = result._switching[row["penetration"], row["condition"], RECONFIGURED]
            point["open_lines"] = None if closed is None else first.network.open_ids(closed)
        if len(first.added) > 1:
            point["samples"] = {name: row[name] for name in ("converged", *_SAMPLED)}
        points.append(point)
    return {
        "seconds": result.seconds,
        "first_breach": _stored_breach(result.first_breach, keys),
        "reconfigured_breach": _stored_breach(result.reconfigured_breach, keys),
        "points": points,
    }


def _condition_keys(levels: Collection[str]) -> list[str]:
    """In the order of `conditions_of`, whose own names are for reading and may change."""
    return ["peak", "light", *(f"level {level}" for level in levels)]


def rebuilt_comparison(stored: Entry, request: Request) -> DgComparison:
    case, options = request.case, request.options
    drawn = options["light_demand"], options.get("samples", 1), options.get("seed", 0)
    found = conditions_of(case, options["placement"], options.get("buses", ()), _power_factor(request), *drawn)
    conditions = dict(zip(_condition_keys(case.table("levels")["level"]), found, strict=True))
    network, switchable = found[0].network, define_problem(case, dispatch=False).switchable
    levels, switching, rows = set(map(float, options["levels"])), {}, []
    for point in stored["points"].each():
        level, condition = point["penetration"].number(), conditions[point["demand"].choice(conditions)]
        key = level, condition.name, _WAYS[point["operation"].choice(_WAYS)]
        point.require(level in levels and key not in switching, "It is there twice, or is no level of the options.")
        closed: Any = network.closed | switchable if key[2] == TIES_CLOSED else network.closed
        if key[2] == RECONFIGURED:
            closed = None if point["open_lines"].is_blank else closed_but(point["open_lines"], network, switchable)
        figures = _sampled(point["samples"]) if len(condition.added) > 1 else row_of(condition, closed, level)
        switching[key] = closed
        rows.append(dict(zip(("penetration", "condition", "operation"), key, strict=True)) | figures)
    unsearched = sum(way != RECONFIGURED for *_, way in switching)
    stored["points"].require(0 < unsearched == 2 * len(levels) * len(conditions), "Some are missing.")
    names = {key: condition.name for key, condition in conditions.items()}
    first, further = (_breach(stored[name], network, names) for name in ("first_breach", "reconfigured_breach"))
    return DgComparison(
        pd.DataFrame(rows).sort_values("penetration", kind="stable", ignore_index=True),
        first,
        further,
        options["placement"] == "existing",
        stored["seconds"].number(),
        case,
        {condition.name: condition for condition in found},
        switching,
    )


def _sampled(stored: Entry) -> Stored:
    converged = stored["converged"].flag()
    return {"converged": converged} | {name: stored[name].number_or(math.nan, -1e-6) for name in _SAMPLED}


def _power_factor(request: Request) -> float:
    return request.options["power_factor"] * (-1 if request.options.get("reactive") == "absorbing" else 1)


def _stored_breach(breach: Breach | None, keys: dict[str, str]) -> Stored | None:
    if breach is None:
        return None
    where = {"demand": keys[breach.condition], "limit": breach.limit, "element": breach.element}
    return {"penetration": breach.penetration} | where


def _breach(stored: Entry, network: Network, names: dict[str, str]) -> Breach | None:
    if stored.is_blank:
        return None
    penetration, condition = stored["penetration"].number(0, 1e6), names[stored["demand"].choice(names)]
    return Breach(penetration, condition, *_limit(stored, network))


def _limit(stored: Entry, network: Network) -> tuple[str, str | None]:
    limit = stored["limit"].choice(_LIMITS)
    if limit in ("none", "collapse", "dark"):
        return limit, None
    ids, what = (network.line_ids, "line") if limit.endswith("rating") else (network.bus_ids, "bus")
    return limit, stored["element"].id_among(ids, what)


def stored_hosting(result: Hosting) -> Stored:
    best, keys = result.switching, {"": "studied"}
    return {
        "seconds": result.seconds,
        "switching": best
        and {
            "open_lines": best.open_lines,
            "before": _stored_breach(best.before, keys),
            "after": _stored_breach(best.after, keys),
        },
        "buses": {
            bus: {"kw": kw, "limit": limit, "element": element}
            for bus, kw, limit, element in result.buses[["kw", "limit", "element"]].itertuples()
        },
    }


def rebuilt_hosting(stored: Entry, request: Request) -> Hosting:
    network, best = network_of(request.case).scaled(request.options["demand_scale"], 1), None
    if not (found := stored["switching"]).is_blank:
        closed = closed_but(found["open_lines"], network, network.switchable)
        before, after = (_breach(found[name], network, {"studied": ""}) for name in ("before", "after"))
        best = HostingSwitching(tuple(network.open_ids(closed)), int((closed != network.closed).sum()), before, after)
    flow = solve_flow(*switched(network, best.open_lines if best else None))
    entries = stored["buses"].named(network.bus_ids, "bus")
    buses = network.bus_ids[network.bus_ids.isin(entries)].rename("bus")
    rows = [(entries[bus]["kw"].number_or(math.inf, 0, 1e12), *_limit(entries[bus], network)) for bus in buses]
    table = pd.DataFrame(rows, buses, ["kw", "limit", "element"]).astype({"kw": float})
    _check_capacities(table, entries, flow, request)
    return Hosting(table, PowerFlow(flow), stored["seconds"].number(), best)


def _check_capacities(table: pd.DataFrame, entries: dict[str, Entry], flow: Flow, request: Request) -> None:
    """Just below its figure a bus keeps the limits, and just above it does not. A large network is spot-checked."""
    network, shape = flow.network, power_shape(_power_factor(request))
    limits, least_supply = hosting_limits(flow, request.options["max_step_pu"], request.options["reverse_flow"])

    def excess(bus: int, kw: float) -> float:
        output = np.r_[network.unit_output, kw / BASE_KVA * shape]
        after = try_flow(replace(network, unit_bus=np.r_[network.unit_bus, bus], unit_output=output), flow.closed)
        if after is None:
            return math.inf
        return max(worst_excess(after, limits).max(), (least_supply - after.source_power.real).max())

    stride = 1 + len(table) * len(network.bus_ids) // _CHECKED_BUS_PAIRS
    for name, kw, limit, _ in table.iloc[::stride].itertuples():
        bus = network.bus_ids.get_loc(name)
        if limit == "dark" or not flow.live[bus]:
            holds = (kw, limit, flow.live[bus]) == (0, "dark", False)
        else:
            fits = excess(bus, min(0.99 * kw, 1e8)) <= 2 * LIMIT_TOLERANCE
            holds = fits and (kw == math.inf or limit == "collapse" or excess(bus, 1.002 * kw + 1e-4) > 0)
        entries[name].require(holds, "A power flow does not bear this capacity out.")
