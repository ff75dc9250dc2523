"""The best feeders built into the network as it stands, with open points that leave the whole radial."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.schema import LINES
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.building import network_of
from distcore.network.model import Network
from distcore.network.tree import loop_of
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import margins
from distcore.powerflow.phase_rules import checked_network
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.radial import inside_substations, leaders, radial
from distcore.studies.feeders.works import is_kept, options_left, stations_as_built

_RELIEF_BUS_FLOWS = 400_000  # buses times power flows: a budget that, unlike a time, gives the same plan each run


@dataclass(frozen=True, eq=False)
class Joined:
    case: Case
    sections: pd.DataFrame
    sites: pd.DataFrame
    flow: Flow | None  # at today's demand
    open_lines: list[str]
    new_switches: list[str]  # open points on lines that have no switch today
    switching: dict[str, list[str]]  # under "open" and "close", the lines of today whose status the plan changes


def join(case: Case, feeders: Sequence[Candidate], switch: Callable[[Network, Array], Sequence[str]]) -> Joined:
    """`switch` gives the open lines, from the network as built and the lines on the feeders' routes."""
    sections, stations = _sections(case, feeders), stations_as_built(case)
    ends = {end for feeder in feeders for end in feeder.pair}
    sites = stations[(stations["status"] == "candidate") & stations.index.isin(ends)]
    built = _build(case, sections, sites)
    network = network_of(built)
    on_route = np.isin(leaders(network), leaders(network)[network.line_ids.isin(sections.index)])
    is_open = network.line_ids.isin(switch(network, on_route))
    lines, status = _all_columns(built), pd.Series(np.where(is_open, "open", "closed"), network.line_ids)
    unswitched = built.table("lines").query("not switchable")["line"]
    new_switches = list(unswitched[unswitched.isin(network.line_ids[on_route & is_open])])
    lines.loc[new_switches, "switchable"], lines["status"] = "yes", status.reindex(lines.index).fillna(lines["status"])
    units = built.given("transformers")
    units = {"transformers": units.assign(status=units["transformer"].map(status))} if len(units) else {}
    name = f"{case.name.removesuffix(' with planned feeders')} with planned feeders"
    planned = built.with_tables(lines=lines.reset_index(), **units).with_settings(name=name)
    today = network_of(case)
    is_closed, was_closed = status[today.line_ids].to_numpy() == "closed", today.in_service(today.closed)
    return Joined(
        planned,
        sections.assign(status=status),
        sites[["option", "capacity_kva", "cost"]],
        try_flow(checked_network(planned), network_of(planned).closed),
        list(network.line_ids[is_open]),
        new_switches,
        {"open": list(today.line_ids[was_closed & ~is_closed]), "close": list(today.line_ids[~was_closed & is_closed])},
    )


def radial_switching(feeders: Sequence[Candidate], clock: Clock, network: Network, on_route: Array) -> list[str]:
    """A route's own sections may be given a switch. The substations' transformers and couplers stay closed."""
    inside, stands_for_itself = inside_substations(network), leaders(network) == np.arange(len(on_route))
    switchable, on_route = network.switchable & ~inside, on_route & stands_for_itself & ~inside
    preference_to_open, network = (
        _preference_to_open(network, feeders),
        replace(network, switchable=switchable | on_route),
    )
    closed = _radial(network, on_route, switchable, preference_to_open)
    closed = _relieved(network, closed, switchable & ~on_route, clock)
    moved = _relieved(network, closed, switchable, clock)
    # The feeders' own open points give way only if that clears every violation.
    return network.open_ids(moved if _total_violation(try_flow(network, moved)) == 0 else closed)


def _sections(case: Case, feeders: Sequence[Candidate]) -> pd.DataFrame:
    """Each once, in the largest conductor that its feeders ask for. A line that stands and is as good is kept."""
    lines, wires = case.table("lines").set_index("line"), case.table("conductors").set_index("conductor")
    users = defaultdict(list)
    for feeder in sorted(feeders, key=lambda feeder: feeder.rank):
        for line in feeder.lines:
            users[line].append(feeder)
    by_size = wires.sort_values(["max_a", "r_ohm_per_km"], ascending=[False, True])
    lines, rows = lines.loc[list(users)], {}
    keeps = {name: is_kept(lines, wires.loc[name]) for name in {feeder.conductor for feeder in feeders}}
    for number, (line, now) in enumerate(lines.to_dict("index").items()):
        sharing, km, stands = users[line], np.nan_to_num(now["length_km"]), now["status"] != "candidate"
        conductor = min((feeder.conductor for feeder in sharing), key=by_size.index.get_loc)
        kept = keeps[conductor][number]
        rows[line] = {
            "from_bus": now["from_bus"],
            "to_bus": now["to_bus"],
            "work": "keep" if kept else "rebuild" if stands else "build",
            "conductor": now["conductor"] if kept else conductor,
            "length_km": km,
            "cost": 0.0 if kept else km * wires["cost_per_km"][conductor],
            "feeders": [feeder.rank for feeder in sharing],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("line")


def _all_columns(case: Case) -> pd.DataFrame:
    return (
        case.given("lines").reindex(columns=[column.name for column in LINES.columns]).astype(object).set_index("line")
    )


def _build(case: Case, sections: pd.DataFrame, sites: pd.DataFrame) -> Case:
    lines, new = _all_columns(case), sections[sections["work"] != "keep"]
    lines.loc[new.index, ["r_ohm", "x_ohm", "b_us", "max_a"]] = None
    lines.loc[new.index, ["conductor", "length_km"]] = new[["conductor", "length_km"]]
    lines.loc[new.index[new["work"] == "build"], "status"] = "open"  # until the plan is switched
    stations = case.given("substations").set_index("bus")
    stations.loc[sites.index, "status"] = "existing"
    stations.loc[sites.index, "capacity_kva"] = sites["capacity_kva"]
    options = options_left(case, sites.index)
    return case.with_tables(lines=lines.reset_index(), substations=stations.reset_index(), substation_options=options)


def _preference_to_open(network: Network, feeders: Sequence[Candidate]) -> Array:
    """By line: how often a feeder loses least with it open, and more than that for its chosen open point."""
    preference = np.zeros(len(network.line_ids))
    for feeder in feeders:
        shares = feeder.arrangements["least_losses"].to_numpy()[1:] + np.equal(feeder.lines, feeder.open_line)
        np.maximum.at(preference, leaders(network)[network.line_ids.get_indexer(list(feeder.lines))], shares)
    return preference


def _radial(network: Network, on_route: Array, has_switch: Array, preference_to_open: Array) -> Array:
    """Close what closes no loop: the feeders first, then today's closed lines, then ties; the busiest line first."""
    meshed = try_flow(network, network.closed | on_route)
    amperes = np.abs(meshed.current) if meshed else np.zeros(len(on_route))
    order = np.lexsort((-amperes, preference_to_open, has_switch, ~(on_route | network.closed), ~on_route))
    usable = network.switchable & ~network.out_of_phase
    return radial(network, network.closed & ~network.switchable, order[usable[order]])


def _total_violation(flow: Flow | None) -> float:
    if not flow or flow.backfed.any():
        return math.inf
    return sum(margin[margin > LIMIT_TOLERANCE].sum() for margin in margins(flow).values())


def _relieved(network: Network, closed: Array, movable: Array, clock: Clock) -> Array:
    """While limits are broken, move the open point that eases them most."""
    flows_left, flow = _RELIEF_BUS_FLOWS // (len(network.bus_ids) + 200), try_flow(network, closed)
    while flow and (violation := _total_violation(flow)) > 0:
        start, both_live = flow, flow.live[network.graph.from_bus] & flow.live[network.graph.to_bus]
        for tie in np.flatnonzero(~closed & movable & ~network.out_of_phase & both_live).tolist():
            loop = start.forest.via[[bus for side in loop_of(start.forest, network.graph, tie) for bus in side]]
            for line in loop[movable[loop]][: 0 if clock.is_over() else max(flows_left, 0)]:
                tried, flows_left = closed.copy(), flows_left - 1
                tried[tie], tried[line] = True, False
                if (after := try_flow(network, tried)) and (
                    violation_after := _total_violation(after)
                ) < violation - LIMIT_TOLERANCE:
                    flow, violation = after, violation_after
        if flow is start:
            break
        closed = flow.closed
    return closed
