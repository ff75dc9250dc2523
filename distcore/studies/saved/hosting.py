"""Hosting capacity in a study file: the figure of each bus, which a power flow must bear out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.powerflow.banks import switched
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import Flow, solve_flow, try_flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, worst_excess
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.dg.headroom import Condition
from distcore.studies.dg.hosting import Hosting, HostingSwitching, hosting_limits
from distcore.studies.dg.placement import full_penetration, power_shape
from distcore.studies.registry import Request
from distcore.studies.saved.breaches import breach_from, check_breach, limit_from, power_factor_of, stored_breach
from distcore.studies.saved.switches import closed_but

_CHECKED_BUS_PAIRS = 400_000  # buses checked times the buses of a flow
_HIGHEST_TRIED = 10_240  # per cent, by the search for a switching


def stored(result: Hosting) -> Stored:
    best, keys = result.switching, {"": "studied"}
    return {
        "seconds": result.seconds,
        "switching": best
        and {
            "open_lines": best.open_lines,
            "before": stored_breach(best.before, keys),
            "after": stored_breach(best.after, keys),
        },
        "buses": {
            bus: {"kw": kw, "limit": limit, "element": element}
            for bus, kw, limit, element in result.buses[["kw", "limit", "element"]].itertuples()
        },
    }


def rebuilt(stored: Entry, request: Request) -> Hosting:
    network, best = network_of(request.case).scaled(request.options["demand_scale"], 1), None
    if not (found := stored["switching"]).is_blank:
        closed = closed_but(found["open_lines"], network, network.switchable)
        before, after = (breach_from(found[name], network, {"studied": ""}) for name in ("before", "after"))
        added = full_penetration(network_of(request.case), "proportional") * power_shape(power_factor_of(request))
        for name, breach, state in (("before", before, network.closed), ("after", after, closed)):
            check_breach(found[name], breach, [Condition("", 0, network, added)], state, _HIGHEST_TRIED)
        best = HostingSwitching(tuple(network.open_ids(closed)), int((closed != network.closed).sum()), before, after)
    flow = solve_flow(*switched(network, best.open_lines if best else None))
    entries = stored["buses"].named(network.bus_ids, "bus")
    buses = network.bus_ids[network.bus_ids.isin(entries)].rename("bus")
    rows = [(entries[bus]["kw"].number_or(math.inf, 0, 1e12), *limit_from(entries[bus], network)) for bus in buses]
    table = pd.DataFrame(rows, buses, ["kw", "limit", "element"]).astype({"kw": float})
    _check_capacities(table, entries, flow.whole, request)
    return Hosting(table, PowerFlow(flow), stored["seconds"].number(), best)


def _check_capacities(table: pd.DataFrame, entries: dict[str, Entry], flow: Flow, request: Request) -> None:
    """Just below its figure a bus keeps the limits, and just above it does not. A large network is spot-checked."""
    network, shape = flow.network, power_shape(power_factor_of(request))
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
