"""Hosting capacity in a study file: the figure of each bus, which a power flow must bear out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import pandas as pd
from msgspec import UNSET, Meta, UnsetType

from distcore.io.records import Location, NonNegative, Record
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.result import PowerFlow
from distcore.studies.base import Request
from distcore.studies.hosting import saved_breaches as breaches
from distcore.studies.hosting.question import Question, demand_at, page_arguments
from distcore.studies.hosting.result import PHASE_COLUMNS, Hosting, HostingSwitching
from distcore.studies.hosting.sites import Sites, sites_of
from distcore.studies.hosting.solve import spread_breach
from distcore.studies.hosting.spread import HIGHEST_PENETRATION, Spread
from distcore.studies.hosting.steps import YearSteps
from distcore.studies.hosting.switching import may_operate
from distcore.studies.saved_checks import closed_except
from distcore.words import named

if TYPE_CHECKING:
    from distcore.studies.hosting.by_phase import PhaseSites

_NO_LIMIT = ("none", "dark")
_CHECKED_BUS_PAIRS = 400_000  # buses checked times the buses of a flow
_STEPS_A_CHECK = 10  # this many steps of profiles take about as long as the conditions without them
_CHECKED_BY_PHASE = 30  # buses
_WHEN = ["condition", "generators", "step"]
_Kilowatts = Annotated[float, Meta(ge=0, le=1e12)] | None  # None for any amount


class SavedCapacity(Record):
    kw: _Kilowatts
    limit: str
    element: str | None
    # When that limit binds. Version 1 has neither.
    demand: str | UnsetType = UNSET
    generators: breaches.GeneratorState | UnsetType = UNSET
    step: Annotated[int, Meta(ge=0)] | UnsetType = UNSET  # with profiles, from 0
    firm_kw: _Kilowatts | UnsetType = UNSET  # with curtailment
    # From the unbalanced flow.
    phases: Literal["a", "b", "c", "ab", "ac", "bc", "ca", "abc"] | UnsetType = UNSET
    place: Annotated[str, Meta(max_length=300)] | UnsetType = UNSET
    kw_a: _Kilowatts | UnsetType = UNSET
    kw_b: _Kilowatts | UnsetType = UNSET
    kw_c: _Kilowatts | UnsetType = UNSET


class SavedHostingSwitching(Record):
    open_lines: tuple[str, ...]
    before: breaches.SavedBreach | None
    after: breaches.SavedBreach | None


class SavedHosting(Record):
    seconds: NonNegative
    switching: SavedHostingSwitching | None
    buses: dict[str, SavedCapacity]
    new_demand: dict[str, SavedCapacity] | UnsetType = UNSET


RECORD = SavedHosting


def to_record(result: Hosting) -> SavedHosting:
    switching = None
    if best := result.switching:
        switching = SavedHostingSwitching(best.open_lines, *map(breaches.breach_to_record, (best.before, best.after)))
    new_demand = _capacity_records(result.new_demand) if result.new_demand else UNSET
    return SavedHosting(result.seconds, switching, _capacity_records(result), new_demand)


def _capacity_records(result: Hosting) -> dict[str, SavedCapacity]:
    buses = {}
    for bus, row in result.buses.join(result.limiting).to_dict("index").items():
        more = {name: row[name] for name in ("firm_kw", "phases", "place", *PHASE_COLUMNS) if pd.notna(row.get(name))}
        if row["limit"] not in _NO_LIMIT:
            more["generators"] = row["generators"]
            more |= {"step": int(row["step"])} if "step" in row else {"demand": breaches.demand_key(row["condition"])}
        buses[bus] = SavedCapacity(row["kw"], row["limit"], row["element"], **more)
    return buses


def from_record(saved: SavedHosting, request: Request, at: Location) -> Hosting:
    (generation, demand), curtailment = page_arguments(request.options), request.options.get("curtailment", 0)
    question = Question(request.case, **generation)
    best = _switching(saved.switching, question, at["switching"]) if saved.switching else None
    open_lines, new_demand = best.open_lines if best else None, None
    result = _checked(saved.buses, question, open_lines, curtailment, at["buses"])
    if demand and saved.new_demand is not UNSET:
        new_demand = _checked(saved.new_demand, Question(request.case, **demand), open_lines, 0, at["new_demand"])
    return replace(result, seconds=saved.seconds, switching=best, new_demand=new_demand)


def _demand_names(question: Question) -> dict[str, str]:
    asked = {"studied": demand_at(question.demand_scale).name}
    return asked | breaches.demand_names(demand.name for demand in question.demands)


def _checked(
    saved: dict[str, SavedCapacity],
    question: Question,
    open_lines: Sequence[str] | None,
    curtailment: float,
    at: Location,
) -> Hosting:
    sites = sites_of(question, open_lines, curtailment)
    network = sites.flow.network
    table = _table(saved, network, at)
    if not isinstance(sites, Sites):
        return sites.result(_with_when(_confirmed(table, saved, sites, at), saved, question, sites.steps, at), 0)
    # A large study is spot-checked, unless version 1's rules may have made any one figure wrong.
    work = len(table) * len(network.bus_ids) * (1 + len(sites.steps or ()) // _STEPS_A_CHECK)
    stride = 1 if at.from_release else 1 + work // _CHECKED_BUS_PAIRS
    found = sites.capacities(network.bus_ids.isin(table.index[::stride]), Clock(math.inf))
    if not all(_check_capacities(table, found, column, at) for column in ("kw", "firm_kw")):
        asked = [demand_at(question.demand_scale)]
        return Hosting(table[["kw", "limit", "element"]], PowerFlow(sites.flow), 0, demands=asked)
    if at.from_release:
        return sites.result(table.join(found[_WHEN]), 0)
    return sites.result(_with_when(table, saved, question, sites.steps, at), 0)


def _with_when(
    table: pd.DataFrame, saved: dict[str, SavedCapacity], question: Question, steps: YearSteps | None, at: Location
) -> pd.DataFrame:
    names = _demand_names(question)
    when = pd.DataFrame([_binds_at(saved[bus], names, steps, at[bus]) for bus in table.index], table.index, _WHEN)
    return table.join(when.astype({"step": "Int64"}))


def _confirmed(table: pd.DataFrame, saved: dict[str, SavedCapacity], sites: PhaseSites, at: Location) -> pd.DataFrame:
    """With the columns by phase. A search may end on either side of a tap step, so the figures need only fit."""
    for name in ("phases", "place", *PHASE_COLUMNS):
        cells = (getattr(saved[bus], name) for bus in table.index)
        table[name] = [None if cell is UNSET else math.inf if cell is None else cell for cell in cells]
    table = table.astype(dict.fromkeys(PHASE_COLUMNS, float))
    if wrong := sites.overstated(table[:: 1 + len(table) // _CHECKED_BY_PHASE]):
        raise at[wrong].error("The unbalanced power flow does not bear this capacity out.")
    return table


def _switching(saved: SavedHostingSwitching, question: Question, at: Location) -> HostingSwitching:
    network, spread = checked_network(question.case), question.spread()
    closed = closed_except(saved.open_lines, network, at["open_lines"], network.switchable)
    operations = define_problem(question.case, dispatch=False).operations(closed)
    unsafe = "This switching has a loop, cuts a bus off or feeds a voltage level from a lower one."
    at["open_lines"].require_current(not operations or may_operate(network, closed), unsafe, unsafe)
    if isinstance(spread, Spread) or network.by_phase:  # only the switching is a decision
        before, after = (spread_breach(spread, each) for each in (network.closed, closed))
    else:
        before = breaches.breach_from_record(saved.before, network, _demand_names(question), at["before"])
        after = breaches.breach_from_record(saved.after, network, _demand_names(question), at["after"])
        breaches.check_breach(before, spread, network.closed, HIGHEST_PENETRATION, at["before"])
        breaches.check_breach(after, spread, closed, HIGHEST_PENETRATION, at["after"])
    return HostingSwitching(tuple(network.open_ids(closed)), operations, before, after)


def _table(saved: dict[str, SavedCapacity], network: Network, at: Location) -> pd.DataFrame:
    at.require_ids(saved, network.bus_ids, "bus")
    buses, rows = network.bus_ids[network.bus_ids.isin(saved)].rename("bus"), []
    for bus in buses:
        kw, firm_kw, limit = saved[bus].kw, saved[bus].firm_kw, saved[bus].limit
        ratings = (math.inf if each is None else each for each in (kw, kw if firm_kw is UNSET else firm_kw))
        rows.append((*ratings, limit, breaches.checked_element(limit, saved[bus].element, network, at[bus])))
    return pd.DataFrame(rows, buses, ["kw", "firm_kw", "limit", "element"]).astype({"kw": float, "firm_kw": float})


def _binds_at(
    saved: SavedCapacity, names: dict[str, str], steps: YearSteps | None, at: Location
) -> tuple[str | None, str | None, int | None]:
    """The `_WHEN` of the bus's limit."""
    if saved.limit in _NO_LIMIT:
        return None, None, None
    if steps:
        if saved.step is UNSET or saved.step >= len(steps.year) or saved.generators is UNSET:
            raise at.error("The entry 'step' or 'generators' is missing, or the profiles have no such step.")
        at["generators"].require_one_of(saved.generators, steps.unit_outputs)
        return steps.year.label(saved.step), saved.generators, saved.step
    if saved.demand is UNSET or saved.generators is UNSET:
        raise at.error("The entry 'demand' or 'generators' is missing.")
    at["demand"].require_one_of(saved.demand, names)
    return names[saved.demand], saved.generators, None


def _check_capacities(saved: pd.DataFrame, found: pd.DataFrame, column: str, at: Location) -> bool:
    """Whether the saved figures are those found now. The reason names the one that is furthest too high."""
    both = found[[column, "limit"]].assign(saved_kw=saved[column], saved_limit=saved["limit"])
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
