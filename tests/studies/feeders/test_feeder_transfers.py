"""The flags of the feeder study, against transfers that are switched here and solved by the public power flow."""

import functools
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import NoAnswerError, plan_feeders, power_flow
from distcore.project.study_file import read_study, write_study
from distcore.results.sentences import money
from distcore.studies.base import view_of
from distcore.studies.feeders.view import FeedersView
from tests.equipment import random_utility_case
from tests.networks import case

EXAMPLES = int(os.environ.get("DISTCORE_EXAMPLES", 2))
QUICK = {"seeds": 1, "levels_percent": (), "build": "nothing"}
PLANNED = {"build": "every_pair"}
FIXED = QUICK | {"samples": 1, "demand_spread": 0, "penetration_percent": 0}
WIRES = "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km"
LINES = "line,from_bus,to_bus,status,conductor,length_km"
BRIDGE = {
    "buses": "bus,kv,p_kw; W,11,0; A,11,300; B,11,300; E,11,0; Farm,11,1500; Mill,11,1500",
    "lines": f"{LINES}; wa,W,A,closed,old,2; ab,A,B,candidate,,1; be,B,E,closed,old,2; farm,A,Farm,closed,old,1;"
    "mill,E,Mill,closed,old,1",
    "substations": "bus; W; E",
    "conductors": f"{WIRES}; thin,0.8,0.4,80,10000; thick,0.3,0.35,300,30000; old,0.25,0.35,320,",
}
UNITS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent"


@functools.cache
def bridge(**tables):
    return case(**BRIDGE | tables)


def flags(network, **options):
    return {item.conductor: item.flag for item in plan_feeders(network, **FIXED | options).candidates}


def branches(network):
    units = network.table("transformers").rename(
        columns={"transformer": "line", "hv_bus": "from_bus", "lv_bus": "to_bus"}
    )
    rows = pd.concat([table for table in (network.table("lines"), units) if len(table)]).set_index("line")
    return rows[rows["status"] != "candidate"]


def built_with(network, feeder):
    lines, wire = (
        network.table("lines").set_index("line"),
        network.table("conductors").set_index("conductor").loc[feeder.conductor],
    )
    for line in feeder.lines:
        now, km = lines.loc[line], lines["length_km"][line]
        if not (
            now["status"] != "candidate" and now["max_a"] >= wire["max_a"] and now["r_ohm"] <= km * wire["r_ohm_per_km"]
        ):
            new = km * wire["r_ohm_per_km"], km * wire["x_ohm_per_km"], 0, wire["max_a"]
            lines.loc[line, ["r_ohm", "x_ohm", "b_us", "max_a"]] = new
            lines.loc[line, "status"] = now["status"].replace("candidate", "open")
    return network.with_tables(lines=lines.reset_index())


def sampled(network, sample, samples, spread, percent):
    """As the docs say: each bus draws its demand and its DG from a stream of its own."""
    buses = network.table("buses")
    dice = np.array(
        [np.random.default_rng([1, bus]).random((samples, 2), np.float32)[sample] for bus in buses.index], float
    )
    factor = 1 + spread * (2 * dice[:, 0] - 1) * np.sign(buses["p_kw"])
    added = {
        "generator": "dg " + buses["bus"],
        "bus": buses["bus"],
        "p_kw": 2 * dice[:, 1] * percent / 100 * buses["p_kw"].clip(lower=0),
    }
    units = [table for table in (network.given("generators"), pd.DataFrame(added)) if len(table)]
    return buses.assign(p_kw=buses["p_kw"] * factor, q_kvar=buses["q_kvar"] * factor), pd.concat(units)


def broken(network, open_lines=None):
    found = power_flow(network, open_lines=open_lines).violations
    return {(item.kind, item.element): abs(item.value - item.limit) for item in found}


def fails(today, built, feeder, open_line):
    """Each bus of the route is cut from today's supply at the nearest switch, unless that is the route itself."""
    rows, sources = branches(built), list(built.table("substations")["bus"])
    closed = rows[rows["status"] == "closed"]
    graph = nx.from_pandas_edgelist(
        closed.reset_index(), "from_bus", "to_bus", edge_key="line", create_using=nx.MultiGraph
    )
    graph.add_nodes_from([*sources, *feeder.route])
    inside = {bus for bus in graph if bus[0] in "sh"}
    inner, parent = [bus for bus in feeder.route if bus not in inside], {}
    for bus, path in nx.multi_source_dijkstra_path(graph, inside).items():
        parent[bus] = path[-2] if len(path) > 1 else None

    def circuit(line):
        return set(graph[rows["from_bus"][line]][rows["to_bus"][line]]) if line in closed.index else {line}

    route, opened = set().union(*map(circuit, feeder.lines)), set(rows.index) - set(closed.index)
    for bus in inner:
        while parent.get(bus) and not (members := set(graph[bus][parent[bus]])) & route:
            if rows["switchable"][list(members)].all():
                opened |= members
                break
            if (bus := parent[bus]) in inside or bus in inner:
                return True
    opened = opened - route | circuit(open_line)
    live = nx.from_pandas_edgelist(rows.drop(list(opened)), "from_bus", "to_bus")
    live.add_nodes_from([*inside, *inner])
    outside = live.subgraph(set(live) - inside)
    supplied = set().union(*(nx.node_connected_component(outside, bus) for bus in inner))
    feeding = {bus for own in supplied for bus in live[own]} & inside
    feeding = set().union(*(nx.node_connected_component(live.subgraph(inside), bus) for bus in feeding))
    ends = rows[["from_bus", "to_bus"]]
    own = {*supplied, *feeding, *rows.index[ends.isin(supplied).any(axis=1) | ends.isin(feeding).all(axis=1)]}
    try:
        after = broken(built, opened)
    except NoAnswerError:
        return True
    before = broken(today)
    return any(key[1] in own or by > before.get(key, 0) + 1e-6 for key, by in after.items())


def failing_shares(today, built, feeder, samples, spread, percent):
    """Of the samples: under either full transfer, and at the feeder's own open point."""
    ends = branches(built).loc[list(feeder.lines), ["from_bus", "to_bus"]]
    outer = [line for line, buses in ends.iterrows() if any(bus[0] not in "sh" for bus in buses)]
    rows = []
    for sample in range(samples):
        buses, units = sampled(today, sample, samples, spread, percent)
        states = [network.with_tables(buses=buses, generators=units) for network in (today, built)]
        first, last, own = (fails(*states, feeder, line) for line in (outer[0], outer[-1], feeder.open_line))
        rows.append((first or last, own))
    return np.mean(rows, axis=0)


def two_substations(seed):
    """A utility's network with two substations, some corridors, and less load than it was drawn with."""
    draw = np.random.default_rng(seed)
    drawn = (random_utility_case(100 * seed + attempt) for attempt in range(100))
    network = next(network for network in drawn if len(network.table("substations")) == 2)
    buses, lines = network.table("buses"), network.table("lines")
    lines["length_km"] = np.where(lines["r_ohm"] > 0, draw.uniform(1, 4, len(lines)), 0)
    lines.loc[lines["line"] == "link", "length_km"] = np.nan
    loads = [bus for bus in buses["bus"] if bus.startswith("b")]
    ends = [("s0", draw.choice(loads)), ("s1", draw.choice(loads)), draw.choice(loads, 2, replace=False)]
    corridors = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(
        line=["n0", "n1", "n2"], status="candidate", length_km=draw.uniform(2, 7, 3)
    )
    buses[["p_kw", "q_kvar"]] *= draw.choice([0.4, 0.7, 1])
    wires = {"conductor": ["thin", "thick"], "r_ohm_per_km": [0.8, 0.2], "x_ohm_per_km": 0.35, "max_a": [70, 240]}
    conductors = pd.DataFrame(wires).assign(cost_per_km=[1e4, 3e4])
    return network.with_tables(buses=buses, lines=pd.concat([lines, corridors]), conductors=conductors)


@pytest.mark.parametrize("seed", range(1, EXAMPLES))
def test_flags_on_random_networks(seed):
    network, (samples, spread, percent) = two_substations(seed), [(1, 0, 0), (2, 0.4, 30)][seed % 2]
    options = QUICK | {"samples": samples, "demand_spread": spread, "penetration_percent": percent}
    plan = plan_feeders(network, design_kw=100, **options)
    for feeder in (feeder for feeder in plan.candidates if feeder.carried_buses):
        in_transfer, at_open_point = failing_shares(
            network, built_with(network, feeder), feeder, samples, spread, percent
        )
        assert feeder.transfer_failures == approx(in_transfer)
        assert bool(feeder.flag) == bool(in_transfer or at_open_point)


@pytest.mark.parametrize("seed", range(1, EXAMPLES))
def test_plans_on_random_networks(seed):
    plan = plan_feeders(two_substations(seed), design_kw=100, **FIXED | PLANNED)
    flow, kv = power_flow(plan.case), plan.case.table("buses").set_index("bus")["kv"]
    assert flow.radial and flow.unserved_kw == 0 and flow.losses_kw == approx(plan.flow.losses_kw)
    for transfer in plan.transfers.itertuples():
        moved = power_flow(plan.case, open_lines=list(branches(plan.case).index.difference(transfer.closed_lines)))
        assert transfer.holds == (moved.radial and not moved.violations and not moved.unserved_kw)
    closed = branches(plan.case).query("status == 'closed'")
    upper = nx.from_pandas_edgelist(closed[closed["to_bus"].map(kv) > 1], "from_bus", "to_bus")
    assert all(any(bus[0] in "sh" for bus in part) for part in nx.connected_components(upper))
    assert all(bus in upper for bus in kv.index[kv > 1] if bus[0] == "b")


def test_a_lateral_goes_with_its_bus():
    found = flags(bridge())
    assert "fed from E alone, line ab carries 96.8 A, above its rating of 80 A" in found["thin"]  # 1,800 kW at 0.976 pu
    assert found["thick"] == ""


def test_a_substation_has_its_other_load_too():
    assert "substation E carries 3,6" in flags(bridge(substations="bus,capacity_kva; W,3000; E,3000"))["thick"]


def test_each_transformer_of_a_bank_has_its_own_rating():
    def thick(tap_percent):
        buses, units = (
            f"{BRIDGE['buses']}; H,33,0",
            f"{UNITS},tap_percent; T1,H,E,2000,6,1,0; T2,H,E,2000,6,1,{tap_percent}",
        )
        return flags(bridge(buses=buses, transformers=units, substations="bus; W; H"))["thick"]

    assert thick(0) == ""
    assert "fed from E alone, transformer T2 carries" in thick(-5)


def test_each_cable_of_a_circuit_has_its_own_rating():
    conductors = f"{BRIDGE['conductors']}; weak,0.25,0.35,50,"
    network = bridge(lines=f"{BRIDGE['lines']}; twin,B,E,closed,weak,2.1", conductors=conductors)
    assert not power_flow(network).violations
    assert "line twin carries" in flags(network)["thick"]


def test_a_bus_has_its_own_voltage_limit():
    buses = "bus,kv,p_kw,vmin_pu; W,11,0,; A,11,300,{}; B,11,300,; E,11,0,; Farm,11,1500,{}; Mill,11,1500,"
    assert "bus Farm is at 0.98" in flags(bridge(buses=buses.format("", 0.987)))["thick"]
    alone = plan_feeders(bridge(buses=buses.format(0.9975, "")), **FIXED).candidates[0].arrangements
    assert alone["failure_share"]["wa"] == 1 and alone["failure_share"]["ab"] == 0


def test_a_limit_that_is_broken_elsewhere_is_named_and_flags_nothing():
    lines = BRIDGE["lines"].replace("Mill,closed,old", "Mill,closed,weak")
    plan = plan_feeders(bridge(lines=lines, conductors=f"{BRIDGE['conductors']}; weak,0.25,0.35,50,"), **FIXED)
    assert plan.recommended.conductor == "thick"
    assert "only if it gets worse" in plan.notes[0]


def test_the_plan_keeps_lines_that_are_as_good_and_does_not_count_on_the_sampled_dg():
    network = bridge(substations="bus,capacity_kva; W,9000; E,3550")
    plan = plan_feeders(network, **QUICK | PLANNED, samples=5, demand_spread=0, penetration_percent=50)
    view = FeedersView(network, plan)
    assert (plan.recommended.cost, plan.recommended.work_cost, plan.cost) == (150_000, 30_000, 30_000)
    assert view.headline.endswith(f"It invests {money(30_000, '$')} in 1.0 km of new line.")
    assert view.card.figure == money(30_000, "$") and view.card.needs_attention
    assert "fed from E alone, substation E carries 3,6" in plan.warnings[0]


def test_a_transfer_may_use_the_emergency_rating():
    assert flags(bridge().with_settings(emergency_rating=1.25))["thin"] == ""


def test_the_supply_angles_drive_a_current_and_a_shift_bars_the_route():
    def loop_kw(angles, **options):
        plan = plan_feeders(bridge(substations="bus,angle_deg; W,{}; E,{}".format(*angles)), **FIXED, **options)
        return {item.conductor: item.arrangements["mean_losses_kw"][""] for item in plan.candidates}

    assert loop_kw((151, 149)) == approx(loop_kw((0, 0), angle_difference_deg=2))
    with pytest.raises(NoAnswerError, match="crosses a phase shift"):
        loop_kw((0, 30))


def test_the_plan_feeds_no_voltage_level_from_a_lower_one():
    network = bridge(
        buses=f"{BRIDGE['buses']}; Low,0.4,10; Board,0.4,10; Cut off,11,50",
        lines=f"{BRIDGE['lines']}; link,Low,Board,open,old,0.01",
        transformers=f"{UNITS}; D1,Farm,Low,400,4,1; D2,Cut off,Board,400,4,1",
    )
    assert np.isnan(plan_feeders(network, **FIXED | PLANNED).flow.buses["voltage_pu"]["Cut off"])


def test_a_site_is_built_with_all_that_its_option_requires():
    offers = "E,second,4000,300,first; E,land,0,50,; E,first,5000,900,land"
    network = bridge(
        substations="bus,status; W,existing; E,candidate",
        substation_options=f"bus,option,added_kva,cost,requires; {offers}",
    )
    plan = plan_feeders(network, **FIXED | PLANNED)
    assert list(plan.sites.loc["E"][:3]) == ["land + first", 5000, 950]
    assert plan.case.table("substation_options")[["option", "requires"]].to_numpy().tolist() == [["second", ""]]
    assert FeedersView(network, plan).headline.endswith("1 new substation.")


def test_results_of_the_release_open_as_saved_and_are_marked_where_they_fail():
    """Never regenerate the file: version 1 wrote it, for the bridge with and without the farm's load."""
    saved = read_study(
        (Path(__file__).parents[2] / "project" / "version1_feeders.distcore").read_bytes(), "old.distcore"
    )
    for project in (saved, read_study(write_study(saved), "again.distcore")):
        fails_now, holds = project.internals.pins["With the farm"], project.internals.pins["Without the farm"]
        assert [item.flag for item in fails_now.result.candidates] == ["", ""]
        assert "line ab carries" in fails_now.outdated[0] and holds.outdated == ()
        assert ["without the rest" in view_of(run).proof for run in (fails_now, holds)] == [True, False]
