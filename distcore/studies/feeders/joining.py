"""The best feeders built into the network as it stands, with open points that leave the whole radial."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from distcore.case.branches import with_statuses
from distcore.case.model import Case
from distcore.case.schema import LINES
from distcore.compiled import Array
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, margins
from distcore.powerflow.network import Network
from distcore.powerflow.tree import loop_of
from distcore.studies.clock import Clock
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.scenarios import stations_as_built

_RELIEF_BUS_FLOWS = 400_000  # buses times power flows: a budget that, unlike a time, gives the same plan each run


@dataclass(frozen=True, eq=False)
class Joined:
    case: Case
    sections: pd.DataFrame
    sites: pd.DataFrame
    flow: Flow | None  # at today's demand
    open_lines: list[str]


def join(case: Case, feeders: Sequence[Candidate], switch: Callable[[Network, Array], Array]) -> Joined:
    """`switch` gives the closed lines, from the network as built and the lines on the feeders' routes."""
    sections, stations = _sections(case, feeders), stations_as_built(case)
    ends = {end for feeder in feeders for end in feeder.pair}
    sites = stations[(stations["status"] == "candidate") & stations.index.isin(ends)]
    built = _build(case, sections, sites)
    network = network_of(built)
    on_route = network.line_ids.isin(sections.index)
    closed = switch(network, on_route)
    lines = _all_columns(built)
    status = pd.Series(np.where(network.in_service(closed), "closed", "open"), network.line_ids)
    lines.loc[network.line_ids[on_route & ~closed & ~network.switchable], "switchable"] = "yes"
    name = f"{case.name.removesuffix(' with planned feeders')} with planned feeders"
    return Joined(
        with_statuses(built.with_tables(lines=lines.reset_index()), status).with_settings(name=name),
        sections.assign(status=status),
        sites[["option", "capacity_kva", "cost"]],
        try_flow(network, closed),
        network.open_ids(closed),
    )


def radial_switching(feeders: Sequence[Candidate], clock: Clock, network: Network, on_route: Array) -> Array:
    closed = _radial(network, on_route, _wish_to_open(network, feeders))
    closed = _relieved(network, closed, network.switchable & ~on_route, clock)
    moved = _relieved(network, closed, network.switchable, clock)
    # The feeders' own open points give way only if that mends everything.
    return moved if _strain(try_flow(network, moved)) == 0 else closed


def _sections(case: Case, feeders: Sequence[Candidate]) -> pd.DataFrame:
    """Each once, in the largest conductor that its feeders ask for. A line that stands and is as good is kept."""
    lines, wires = case.table("lines").set_index("line"), case.table("conductors").set_index("conductor")
    users = defaultdict(list)
    for feeder in feeders:
        for line in feeder.lines:
            users[line].append(feeder)
    rows = {}
    for line, sharing in users.items():
        now, asked = lines.loc[line], wires.loc[[feeder.conductor for feeder in sharing]]
        wire = asked.sort_values(["max_a", "r_ohm_per_km"], ascending=[False, True]).iloc[0]
        km, stands = np.nan_to_num(now["length_km"]), now["status"] != "candidate"
        kept = stands and now["max_a"] >= wire["max_a"] and now["r_ohm"] <= wire["r_ohm_per_km"] * km + 1e-9
        rows[line] = {
            "from_bus": now["from_bus"],
            "to_bus": now["to_bus"],
            "work": "keep" if kept else "rebuild" if stands else "build",
            "conductor": now["conductor"] if kept else wire.name,
            "length_km": km,
            "cost": 0.0 if kept else km * wire["cost_per_km"],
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
    lines.loc[new.index, "status"] = "closed"
    stations = case.given("substations").set_index("bus")
    stations.loc[sites.index, "status"] = "existing"
    stations.loc[sites.index, "capacity_kva"] = sites["capacity_kva"]
    options = case.given("substation_options")
    bought = options["bus"].isin(sites.index) & ~options["bus"].duplicated()
    return case.with_tables(
        lines=lines.reset_index(), substations=stations.reset_index(), substation_options=options[~bought]
    )


def _wish_to_open(network: Network, feeders: Sequence[Candidate]) -> Array:
    """By line: how often a feeder loses least with it open, and more than that for its chosen open point."""
    wish = np.zeros(len(network.line_ids))
    for feeder in feeders:
        shares = feeder.arrangements["least_losses"].to_numpy()[1:] + np.equal(feeder.lines, feeder.open_line)
        np.maximum.at(wish, network.line_ids.get_indexer(list(feeder.lines)), shares)
    return wish


def _radial(network: Network, on_route: Array, wish_to_open: Array) -> Array:
    """Close what closes no loop: the feeders first, then today's closed lines, then ties; the busiest line first."""
    fixed, meshed = ~network.switchable & ~on_route, try_flow(network, network.closed | on_route)
    amperes = np.abs(meshed.current) if meshed else np.zeros(len(fixed))
    joined, closed = UnionFind(), fixed & network.closed
    joined.union(*network.source_bus.tolist())
    order = np.lexsort((-amperes, wish_to_open, network.switchable, ~(on_route | network.closed), ~on_route, ~fixed))
    for line in order[(~fixed | closed)[order]].tolist():
        ends = int(network.graph.from_bus[line]), int(network.graph.to_bus[line])
        if joined[ends[0]] != joined[ends[1]]:
            joined.union(*ends)
            closed[line] = True
    return closed


def _strain(flow: Flow | None) -> float:
    return sum(margin[margin > LIMIT_TOLERANCE].sum() for margin in margins(flow).values()) if flow else math.inf


def _relieved(network: Network, closed: Array, movable: Array, clock: Clock) -> Array:
    """While limits are broken, move the open point that eases them most."""
    flows_left, flow = _RELIEF_BUS_FLOWS // (len(network.bus_ids) + 200), try_flow(network, closed)
    while flow and (strain := _strain(flow)) > 0:
        start = flow
        for tie in np.flatnonzero(~closed & movable & start.live[network.graph.from_bus]).tolist():
            loop = start.forest.via[[bus for side in loop_of(start.forest, network.graph, tie) for bus in side]]
            for line in loop[movable[loop]][: 0 if clock.is_over() else max(flows_left, 0)]:
                tried, flows_left = closed.copy(), flows_left - 1
                tried[tie], tried[line] = True, False
                if (after := try_flow(network, tried)) and (eased := _strain(after)) < strain - LIMIT_TOLERANCE:
                    flow, strain = after, eased
        if flow is start:
            break
        closed = flow.closed
    return closed
