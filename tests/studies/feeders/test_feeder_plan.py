"""The complete feeder plan, against a sweep that is written here and against exhaustive search."""

import functools
import itertools
import json
import math
import os
import threading

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import Case, InputError, expand, plan_feeders, power_flow
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import Run
from distcore.studies.feeders.completion import cheapest_cover
from distcore.studies.feeders.options import FEEDERS
from distcore.studies.feeders.view import FeedersView
from tests.networks import case

EXAMPLES = int(os.environ.get("DISTCORE_EXAMPLES", 2))
FIXED = {"seeds": 1, "levels_percent": (), "samples": 1, "demand_spread": 0, "penetration_percent": 0}
ONE_PAIR = FIXED | {"pairs": [("W", "E")]}
WIRES = {"thin": (0.7 + 0.4j, 110, 20_000), "thick": (0.2 + 0.35j, 300, 34_000)}  # ohm per km, amperes, price per km
CONDUCTORS = "; ".join(
    ["conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km"]
    + [f"{name},{ohm.real},{ohm.imag},{amperes},{price}" for name, (ohm, amperes, price) in WIRES.items()]
)
SETTINGS = "setting,value; vmin_pu,0.93; interest_rate,0.1; energy_price_per_kwh,0.1; loss_factor,0.3"
PER_KW = 8760 * 0.3 * 0.1 * (1 - 1.1**-10) / 0.1  # the present value of a kW of peak losses over ten years
# Two substations, a district that comes in the second stage, and a site that nothing needs.
VALLEY = {
    "buses": "bus,kv,p_kw; W,11,0; E,11,0; Site,11,0; A,11,700; B,11,600; Farm,11,300; New,11,0",
    "lines": "line,from_bus,to_bus,status,conductor,length_km; wa,W,A,closed,thin,1; ab,A,B,candidate,,1;"
    "be,B,E,closed,thin,1; farm,A,Farm,closed,thin,1; new,Farm,New,candidate,,1; site,Site,New,candidate,,3",
    "substations": "bus,status,capacity_kva; W,existing,5000; E,existing,5000; Site,candidate,0",
    "substation_options": "bus,option,added_kva,cost; Site,build,5000,900000; E,second,3000,70000",
    "conductors": CONDUCTORS,
    "stages": "stage,years; soon,4; later,6",
    "demand": "bus,stage,p_kw; A,soon,700; B,soon,600; Farm,soon,300; A,later,900; B,later,800; Farm,later,400;"
    "New,later,500",
    "settings": SETTINGS,
}


@functools.cache
def valley(**tables):
    return case(**VALLEY | tables)


def sweep(lines, load_kw):
    """Losses in kW, highest loading and lowest voltage at 11 kV. None unless all load is fed radially from W and E."""
    graph = nx.MultiGraph([("grid", "W"), ("grid", "E")])
    for start, end, km, wire in lines:
        graph.add_edge(start, end, ohm=km * WIRES[wire][0], max_a=WIRES[wire][1])
    if not nx.is_tree(graph) or not all(bus in graph for bus, kw in load_kw.items() if kw):
        return None
    edges = [(up, bus, graph[up][bus][0]) for up, bus in nx.bfs_edges(graph, "grid") if up != "grid"]
    volts = dict.fromkeys(graph, 11000 / math.sqrt(3) + 0j)
    for _ in range(12):
        amperes = {bus: (load_kw.get(bus, 0) * 1000 / 3 / volts[bus]).conjugate() for bus in graph}
        for up, bus, _ in reversed(edges):
            amperes[up] += amperes[bus]
        for up, bus, line in edges:
            volts[bus] = volts[up] - line["ohm"] * amperes[bus]
    return (
        sum(3 * abs(amperes[bus]) ** 2 * line["ohm"].real for _, bus, line in edges) / 1000,
        max(abs(amperes[bus]) / line["max_a"] for _, bus, line in edges),
        min(map(abs, volts.values())) * math.sqrt(3) / 11000,
    )


def checked(plan, load_kw, normal=1.0, emergency=1.0):
    """The planned case holds at this demand, as switched and under each transfer. Returns its losses."""
    lines = plan.case.table("lines").set_index("line")

    def flow(closed):
        return sweep(lines.loc[closed, ["from_bus", "to_bus", "length_km", "conductor"]].to_numpy(), load_kw)

    losses_kw, loading, lowest_pu = flow(lines.index[lines["status"] == "closed"])
    assert loading <= normal and lowest_pu >= 0.93 and losses_kw == approx(plan.horizon.losses_kw, rel=1e-5)
    assert len(plan.transfers) == 2 * len(plan.built)
    for transfer in plan.transfers.itertuples():
        feeder, (_, loading, lowest_pu) = plan.candidates[transfer.feeder - 1], flow(transfer.closed_lines)
        lost = feeder.lines[0 if transfer.fed_from == feeder.route[-1] else -1]
        assert set(feeder.lines) - set(transfer.closed_lines) == {lost}
        assert transfer.holds and loading <= emergency and lowest_pu >= 0.93
        assert transfer.lowest_voltage_pu == approx(lowest_pu)
    return losses_kw


def cheapest_by_enumeration(corridors, load_kw, feeder):
    """Over all conductors and switchings with this feeder built, in its conductor or a larger one."""
    sizes = list(WIRES)
    choices = [sizes[sizes.index(feeder.conductor) :] if line in feeder.lines else [None, *sizes] for line in corridors]
    builds = [{line: w for line, w in zip(corridors, wires, strict=True) if w} for wires in itertools.product(*choices)]

    def price(built):
        return sum(corridors[line][2] * WIRES[wire][2] for line, wire in built.items())

    least = math.inf
    for built in sorted(builds, key=price):
        if price(built) >= least:
            break
        states = itertools.combinations(built, len(load_kw))
        flows = {state: sweep([(*corridors[line], built[line]) for line in state], load_kw) for state in states}
        sound = {state: flow[0] for state, flow in flows.items() if flow and flow[1] <= 1 and flow[2] >= 0.93}
        transfers = ({lost} for lost in (feeder.lines[0], feeder.lines[-1]))
        if all(any(set(feeder.lines) - set(state) == lost for state in sound) for lost in transfers):
            least = min(least, price(built) + PER_KW * min(sound.values()))
    return least


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_tiny_plans_against_exhaustive_search(seed, monkeypatch):
    monkeypatch.undo()  # the search as users have it
    draw = np.random.default_rng(seed)
    load_kw = dict(zip("ABCD", draw.uniform(200, 1100, 4).round(), strict=True))
    corridors = {ends: (*ends, round(draw.uniform(0.6, 2.5), 2)) for ends in ("WA", "AB", "BE", "AC", "CD", "DB", "WC")}
    lines = pd.DataFrame(corridors.values(), columns=["from_bus", "to_bus", "length_km"])
    network = Case.from_tables(
        buses=pd.DataFrame({"bus": ["W", "E", *load_kw], "kv": 11, "p_kw": [0, 0, *load_kw.values()]}),
        lines=lines.assign(line=list(corridors), status="candidate"),
        substations=pd.DataFrame({"bus": ["W", "E"]}),
        **{name: valley().given(name) for name in ("conductors", "settings")},
    )
    plan = plan_feeders(network, loads="laterals", **FIXED)
    assert plan.total_cost == approx(plan.cost + PER_KW * checked(plan, load_kw))
    # The transfers are provided for after the laterals are chosen, which can cost a little.
    assert 1 - 1e-6 <= plan.total_cost / cheapest_by_enumeration(corridors, load_kw, plan.built[0]) <= 1.03


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_the_cheapest_cover_against_all_sets(seed):
    draw, pairs = np.random.default_rng(seed), itertools.combinations("PQRST", 2)
    feeders = [type("Feeder", (), {"pair": pair, "rank": rank})() for rank, pair in enumerate(pairs)]
    costs = dict(zip(feeders, draw.integers(0, 9, 10), strict=True))
    sets = (chosen for size in range(1, 5) for chosen in itertools.combinations(feeders, size))
    covers = {
        frozenset(chosen): sum(map(costs.get, chosen))
        for chosen in sets
        if len({*sum((f.pair for f in chosen), ())}) == 5
    }
    assert covers[frozenset(cheapest_cover(costs))] == min(covers.values())


LATER_KW = {"A": 900, "B": 800, "Farm": 400, "New": 500}


def test_only_what_is_needed_is_built_and_all_demand_is_connected():
    plan = plan_feeders(valley(), **FIXED)
    assert [feeder.pair for feeder in plan.built] == [("W", "E")] and plan.sites.empty and len(plan.best) == 3
    assert list(plan.sections.loc["new", ["work", "stage", "feeders"]]) == ["build", "later", []]
    checked(plan, LATER_KW)
    horizon = json.loads(json.dumps(plan.to_dict(), allow_nan=False))["plan"]["horizon"]
    assert (horizon["unserved_kw"], horizon["violations"], plan.warnings) == (0, [], ())
    assert plan.cost == approx(plan.sections["cost"].sum())
    assert (
        plan.expansion_cost == approx(expand(valley()).total_cost, rel=1e-3) and plan.expansion_cost < plan.total_cost
    )
    pd.testing.assert_frame_equal(plan.case.table("demand"), valley().table("demand"))
    assert (
        power_flow(plan.case).losses_kw == approx(plan.flow.losses_kw) and plan.flow.losses_kw < plan.horizon.losses_kw
    )


def test_a_transfer_moves_the_whole_route_also_if_its_first_line_has_only_a_breaker():
    lines = valley().given("lines").assign(switchable=lambda table: table["line"] == "ab")
    checked(plan_feeders(valley().with_tables(lines=lines), **ONE_PAIR), LATER_KW)


def test_the_plan_does_not_count_on_an_export_that_has_ended_by_the_horizon():
    demand = VALLEY["demand"].replace("Farm,soon,300", "Farm,soon,-2000").replace("Farm,later,400", "Farm,later,1900")
    checked(plan_feeders(valley(demand=demand), **ONE_PAIR), LATER_KW | {"Farm": 1900})


def test_a_transfer_buys_the_capacity_that_it_needs():
    small = {"substations": VALLEY["substations"].replace("E,existing,5000", "E,existing,1500")}
    plan = plan_feeders(valley(**small), **ONE_PAIR)
    assert list(plan.sites["option"]) == ["second"] and plan.transfers["holds"].all()


def test_the_margin_holds_in_normal_operation_and_the_emergency_rating_in_a_transfer():
    criteria = {"energy_price_per_kwh": 0, "emergency_rating": 1.4, "max_loading": 0.6}
    plan = plan_feeders(valley().with_settings(**criteria), **ONE_PAIR)
    checked(plan, LATER_KW, normal=0.6, emergency=1.4)
    assert plan.cost == 2 * 20_000 + 34_000 and plan.transfers["highest_loading"].max() > 1


def test_with_n_1_every_line_out_of_a_substation_has_a_backup():
    lines = f"{VALLEY['lines']}; mill,E,Mill,closed,thin,1; tie,Mill,B,candidate,,2"
    tables = {
        "buses": f"{VALLEY['buses']}; Mill,11,400",
        "demand": f"{VALLEY['demand']}; Mill,soon,400; Mill,later,400",
    }
    plan = plan_feeders(valley(lines=lines, **tables).with_settings(n_1="lines"), pairs=[("W", "E")], **FIXED)
    checked(plan, load_kw := LATER_KW | {"Mill": 400})
    built, backups = plan.case.table("lines").set_index("line"), plan.to_dict()["plan"]["backups"]
    assert {backup["line"] for backup in backups} == {"wa", "be", "mill"} and plan.warnings == ()
    assert list(plan.sections.loc["tie", ["work", "status", "stage"]]) == ["build", "open", "soon"]
    for backup in backups:
        rows = built.loc[backup["closed_lines"], ["from_bus", "to_bus", "length_km", "conductor"]]
        assert backup["line"] not in rows.index and sweep(rows.to_numpy(), load_kw)[1] <= 1


def test_demand_without_a_corridor_hides_neither_the_comparison_nor_a_budget_that_is_too_small():
    lines = VALLEY["lines"].split("; new,")[0]
    plan = plan_feeders(valley(lines=lines, stages="stage,years,budget; soon,4,0; later,6,100"), **ONE_PAIR)
    assert plan.to_dict()["plan"]["horizon"]["unserved_kw"] == approx(500) and plan.expansion_cost < plan.total_cost
    assert "No corridor leads to New, so 500" in plan.warnings[0] and "more than the budget" in plan.warnings[1]


def test_a_plan_says_that_it_fails_n_1_and_a_transfer_also_beside_demand_without_a_corridor():
    stations = VALLEY["substations"].replace("E,existing,5000", "E,existing,1200")
    network = valley(
        lines=VALLEY["lines"].split("; new,")[0],
        substations=stations,
        substation_options=None,
        settings=f"{SETTINGS}; n_1,lines",
    )
    view = FeedersView(network, plan := plan_feeders(network, **ONE_PAIR))
    assert view.covers_n_1 and any("not meet N-1" in said and said.endswith("of line wa.") for said in view.warnings)
    assert list(plan.transfers["holds"]) == [False, True] and plan.expansion_cost is None
    assert any("fed from E alone, substation E carries 2,1" in said for said in plan.warnings)


def test_a_candidate_is_ranked_with_its_laterals():
    def carried(loads):
        return plan_feeders(valley(), pairs=[("W", "E")], loads=loads, build="nothing", **FIXED).candidates[0]

    assert [carried(loads).carried_buses for loads in ("route", "laterals")] == [("A", "B"), ("A", "B", "Farm", "New")]
    assert FEEDERS.request(valley()).options["loads"] == "laterals"


def test_lifetime_cost_and_why_it_differs_from_dea():
    plan = plan_feeders(valley(), pairs=[("W", "E")], build="nothing", **FIXED)
    thick, thin = plan.candidates
    for candidate, work in ((thin, 20_000), (thick, 3 * 34_000)):
        losses_kw = candidate.arrangements["mean_losses_kw"][candidate.open_line]
        assert candidate.lifetime_cost == approx(work + PER_KW * losses_kw)
    (why,) = FeedersView(valley(), plan).tables["Lifetime cost"].iloc[:, 0]
    assert "DEA prefers thick (rank 1), but thin (rank 2)" in why and "$82,000 more line work to save" in why


def test_growth_sets_the_horizon_of_a_case_without_demand_by_stage():
    plan = plan_feeders(valley(demand=None, stages=None), growth=0.05, **ONE_PAIR)
    checked(plan, {bus: kw * 1.05**10 for bus, kw in {"A": 700, "B": 600, "Farm": 300}.items()})
    with pytest.raises(InputError, match="growth rate has no use"):
        plan_feeders(valley(), growth=0.05)


def test_a_plan_that_was_stopped_is_whole_and_can_be_saved():
    request, stop = FEEDERS.request(valley(), {"samples": 2, "seeds": 1, "levels_percent": []}), threading.Event()
    run = Run(request, request.solve(stop, lambda now: "Choosing" in now.activity and stop.set()))
    again = read_study(write_study(Project(valley(), runs={"feeders": run})), "saved").internals.runs["feeders"].result
    assert again.transfers.equals(run.result.transfers) and len(again.transfers) == 2
    assert (again.total_cost, again.expansion_cost) == (run.result.total_cost, run.result.expansion_cost)
    assert again.horizon.unserved_kw == 0 and any("ended early" in note for note in again.notes)
