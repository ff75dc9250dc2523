"""Hosting capacity in a study file: the figure of each bus, which a power flow must bear out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from msgspec import UNSET, Meta, UnsetType

from distcore.case.model import Case
from distcore.io.records import Location, NonNegative, Record
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.result import PowerFlow
from distcore.studies.base import Request
from distcore.studies.dg import saved_breaches as breaches
from distcore.studies.dg.options import signed_power_factor
from distcore.studies.dg.placement import power_shape
from distcore.studies.dg.search import may_operate
from distcore.studies.hosting import solve as hosting
from distcore.studies.hosting.solve import Hosting, HostingInternals, HostingSwitching
from distcore.studies.options import Options
from distcore.studies.saved_checks import closed_except
from distcore.words import named

_NO_LIMIT = ("none", "dark")
_CHECKED_BUS_PAIRS = 400_000  # buses checked times the buses of a flow


class SavedCapacity(Record):
    kw: Annotated[float, Meta(ge=0, le=1e12)] | None  # None for any amount
    limit: str
    element: str | None
    # When that limit binds. Version 1 has neither.
    demand: str | UnsetType = UNSET
    generators: breaches.GeneratorState | UnsetType = UNSET


class SavedHostingSwitching(Record):
    open_lines: tuple[str, ...]
    before: breaches.SavedBreach | None
    after: breaches.SavedBreach | None


class SavedHosting(Record):
    seconds: NonNegative
    switching: SavedHostingSwitching | None
    buses: dict[str, SavedCapacity]


RECORD = SavedHosting


def to_record(result: Hosting) -> SavedHosting:
    buses, switching = {}, None
    for bus, kw, limit, element, condition, generators in result.buses.join(result.limiting).itertuples():
        binds_at = () if limit in _NO_LIMIT else (breaches.demand_key(condition), generators)
        buses[bus] = SavedCapacity(kw, limit, element, *binds_at)
    if best := result.switching:
        switching = SavedHostingSwitching(best.open_lines, *map(breaches.breach_to_record, (best.before, best.after)))
    return SavedHosting(result.seconds, switching, buses)


def from_record(saved: SavedHosting, request: Request, at: Location) -> Hosting:
    case, options = request.case, signed_power_factor(request.options)
    scale = 1 if options["demand_scale"] is None else options["demand_scale"]
    demands, asked = hosting.hosting_demands(case, scale), hosting.demand_at(scale)
    names = {"studied": asked.name} | breaches.demand_names(demand.name for demand in demands)
    best = _switching(saved.switching, case, options, scale, names, at["switching"]) if saved.switching else None
    network, closed = switched(network_of(case), best.open_lines if best else None)
    flow, table = solve_flow(network.scaled(scale, 1), closed), _table(saved.buses, network, at["buses"])

    rules = {name: options[name] for name in ("reverse_flow", "max_step_pu")}
    nothing = np.zeros((1, len(flow.live)))
    checked = hosting.hosting_conditions(case, replace(network, closed=closed), demands, nothing, **rules)
    # A large network is spot-checked, unless version 1's rules may have made any one figure wrong.
    stride = 1 if at.from_release else 1 + len(table) * len(network.bus_ids) // _CHECKED_BUS_PAIRS
    shape, wanted = power_shape(options["power_factor"]), network.bus_ids.isin(table.index[::stride])
    found = hosting.capacities(checked, flow.whole, shape, wanted, Clock(math.inf))
    result = Hosting(table, PowerFlow(flow), saved.seconds, best)
    if not _check_capacities(table, found, at["buses"]):
        return replace(result, demands=[asked])
    columns = ["condition", "generators"]
    if at.from_release:
        limiting = found[columns]
    else:
        limiting = pd.DataFrame(
            [_binds_at(saved.buses[bus], names, at["buses"][bus]) for bus in table.index], table.index, columns
        )
    return replace(result, limiting=limiting, demands=demands, internals=HostingInternals(checked))


def _switching(
    saved: SavedHostingSwitching, case: Case, options: Options, demand_scale: float, names: dict[str, str], at: Location
) -> HostingSwitching:
    network = network_of(case)
    closed = closed_except(saved.open_lines, network, at["open_lines"], network.switchable)
    operations = define_problem(case, dispatch=False).operations(closed)
    unsafe = "This switching has a loop, cuts a bus off or feeds a voltage level from a lower one."
    at["open_lines"].require_current(not operations or may_operate(network, closed), unsafe, unsafe)
    before = breaches.breach_from_record(saved.before, network, names, at["before"])
    after = breaches.breach_from_record(saved.after, network, names, at["after"])
    checked = hosting.spread_conditions(
        case, demand_scale, options["power_factor"], options["reverse_flow"], options["max_step_pu"]
    )
    breaches.check_breach(before, checked, network.closed, hosting.HIGHEST_PENETRATION, at["before"])
    breaches.check_breach(after, checked, closed, hosting.HIGHEST_PENETRATION, at["after"])
    return HostingSwitching(tuple(network.open_ids(closed)), operations, before, after)


def _table(saved: dict[str, SavedCapacity], network: Network, at: Location) -> pd.DataFrame:
    at.require_ids(saved, network.bus_ids, "bus")
    buses, rows = network.bus_ids[network.bus_ids.isin(saved)].rename("bus"), []
    for bus in buses:
        kw, limit = saved[bus].kw, saved[bus].limit
        element = breaches.checked_element(limit, saved[bus].element, network, at[bus])
        rows.append((math.inf if kw is None else kw, limit, element))
    return pd.DataFrame(rows, buses, ["kw", "limit", "element"]).astype({"kw": float})


def _binds_at(saved: SavedCapacity, names: dict[str, str], at: Location) -> tuple[str | None, str | None]:
    """The demand and the state of the existing generators at which the bus's limit binds."""
    if saved.limit in _NO_LIMIT:
        return None, None
    if saved.demand is UNSET or saved.generators is UNSET:
        raise at.error("The entry 'demand' or 'generators' is missing.")
    at["demand"].require_one_of(saved.demand, names)
    return names[saved.demand], saved.generators


def _check_capacities(saved: pd.DataFrame, found: pd.DataFrame, at: Location) -> bool:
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
        breaches.refuse_or_outdate("A power flow does not bear this capacity out.", reason, at[bus])
    return not wrong
