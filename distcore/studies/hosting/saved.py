"""Hosting capacity in a study file: the figure of each bus, which a power flow must bear out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.result import PowerFlow
from distcore.studies.base import Request
from distcore.studies.dg import saved_breaches as breaches
from distcore.studies.dg.conditions import GENERATOR_STATES
from distcore.studies.dg.headroom import may_operate
from distcore.studies.dg.placement import power_shape
from distcore.studies.hosting import solve as hosting
from distcore.studies.hosting.solve import Hosting, HostingInternals, HostingSwitching
from distcore.studies.saved_checks import closed_but
from distcore.words import named

_CHECKED_BUS_PAIRS = 400_000  # buses checked times the buses of a flow


def stored(result: Hosting) -> Stored:
    best, buses = result.switching, {}
    for bus, kw, limit, element, condition, generators in result.buses.join(result.limiting).itertuples():
        buses[bus] = {"kw": kw, "limit": limit, "element": element}
        if limit not in ("none", "dark"):
            buses[bus] |= {"demand": breaches.demand_key(condition), "generators": generators}
    return {
        "seconds": result.seconds,
        "switching": best
        and {
            "open_lines": best.open_lines,
            "before": breaches.stored_breach(best.before),
            "after": breaches.stored_breach(best.after),
        },
        "buses": buses,
    }


def rebuilt(stored: Entry, request: Request) -> Hosting:
    case, options = request.case, request.options
    scale = 1 if options["demand_scale"] is None else options["demand_scale"]
    demands, asked = hosting.hosting_demands(case, scale), hosting.demand_at(scale)
    names = {"studied": asked.name} | breaches.demand_names(demand.name for demand in demands)
    best = None if stored["switching"].is_blank else _switching(stored["switching"], request, scale, names)
    network, closed = switched(network_of(case), best.open_lines if best else None)
    flow, entries = solve_flow(network.scaled(scale, 1), closed), stored["buses"].named(network.bus_ids, "bus")
    buses = network.bus_ids[network.bus_ids.isin(entries)].rename("bus")
    rows = [(entries[b]["kw"].number_or(math.inf, 0, 1e12), *breaches.limit_from(entries[b], network)) for b in buses]
    table = pd.DataFrame(rows, buses, ["kw", "limit", "element"]).astype({"kw": float})

    rules = {name: options[name] for name in ("reverse_flow", "max_step_pu")}
    nothing = np.zeros((1, len(flow.live)))
    checked = hosting.hosting_conditions(case, replace(network, closed=closed), demands, nothing, **rules)
    # A large network is spot-checked, unless the release's rules may have made any one figure wrong.
    stride = 1 if stored.from_release else 1 + len(table) * len(network.bus_ids) // _CHECKED_BUS_PAIRS
    shape, wanted = power_shape(breaches.power_factor_of(request)), network.bus_ids.isin(buses[::stride])
    found = hosting.capacities(checked, flow.whole, shape, wanted, Clock(math.inf))
    result = Hosting(table, PowerFlow(flow), stored["seconds"].number(), best)
    if not _check_capacities(table, found, entries):
        return replace(result, demands=[asked])
    limiting = found[["condition", "generators"]] if stored.from_release else _limiting(table, entries, names)
    return replace(result, limiting=limiting, demands=demands, internals=HostingInternals(checked))


def _switching(stored: Entry, request: Request, demand_scale: float, names: dict[str, str]) -> HostingSwitching:
    network, power_factor = network_of(request.case), breaches.power_factor_of(request)
    closed = closed_but(stored["open_lines"], network, network.switchable)
    operations = define_problem(request.case, dispatch=False).operations(closed)
    unsafe = "This switching has a loop, cuts a bus off or feeds a voltage level from a lower one."
    stored["open_lines"].require_current(not operations or may_operate(network, closed), unsafe, unsafe)
    before, after = (breaches.breach_from(stored[name], network, names) for name in ("before", "after"))
    checked = hosting.spread_conditions(request.case, demand_scale, power_factor, request.options["reverse_flow"])
    for name, breach, state in (("before", before, network.closed), ("after", after, closed)):
        breaches.check_breach(stored[name], breach, checked, state, hosting.HIGHEST_PENETRATION)
    return HostingSwitching(tuple(network.open_ids(closed)), operations, before, after)


def _limiting(table: pd.DataFrame, entries: dict[str, Entry], names: dict[str, str]) -> pd.DataFrame:
    def of(entry: Entry) -> tuple[str, str]:
        return names[entry["demand"].choice(names)], entry["generators"].choice(GENERATOR_STATES)

    rows = [(None, None) if limit in ("none", "dark") else of(entries[bus]) for bus, limit in table["limit"].items()]
    return pd.DataFrame(rows, table.index, ["condition", "generators"])


def _check_capacities(saved: pd.DataFrame, found: pd.DataFrame, entries: dict[str, Entry]) -> bool:
    """Whether the saved figures are those found now. The reason names the one that is furthest too high."""
    both = found[["kw", "limit"]].assign(saved_kw=saved["kw"], saved_limit=saved["limit"])
    wrong = [
        (saved_kw - kw, bus, saved_kw, kw)
        for bus, kw, limit, saved_kw, saved_limit in both.itertuples()
        if not breaches.agrees(saved_kw, kw, limit) or (limit == "dark") != (saved_limit == "dark")
    ]
    if wrong:
        _, bus, *figures = max(wrong)
        saved_kw, kw = (f"{figure:,.0f} kW" if figure < math.inf else "any amount" for figure in figures)
        reason = f"Where it says that {named('bus', bus)} can host {saved_kw}, it can host {kw}."
        breaches.refute(entries[bus], "A power flow does not bear this capacity out.", reason)
    return not wrong
