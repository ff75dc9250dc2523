import functools
import itertools
import json
import math
import threading

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import Case, InputError, NoAnswerError, load_case, plan_feeders, power_flow
from distcore.cli.main import main
from distcore.io.loading import load_files
from distcore.io.saving import case_workbook
from distcore.io.workbook import write_workbook
from distcore.optimization.clock import Clock
from distcore.results.view import workbook_of
from distcore.studies.feeders import charts as feeder_charts
from distcore.studies.feeders import presentation
from distcore.studies.feeders.corridors import reach_current_a
from distcore.studies.feeders.view import FeedersView
from tests.networks import case, folder
from tests.oracles import kirchhoff

QUICK = {"samples": 20, "seeds": 1, "levels_percent": (), "build": "nothing"}
FIXED = QUICK | {"samples": 1, "demand_spread": 0, "penetration_percent": 0}
WIRES = "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km"
STREET = {
    "buses": "bus,kv,p_kw,q_kvar,z_share,i_share,shunt_kvar; W,11,0,0,0,0,0; A,11,900,300,0.3,0.2,0;"
    "B,11,400,100,0,0,150; C,11,1200,400,0,0,0; E,11,0,0,0,0,0; Side,11,500,100,0,0,0; Near,11,70,0,0,0,0",
    "lines": "line,from_bus,to_bus,status,length_km; wa,W,A,candidate,2; ab,A,B,candidate,1; cb,C,B,candidate,1.5;"
    "ce,C,E,candidate,2; side,B,Side,candidate,1; near,E,Near,candidate,0.5",
    "substations": "bus,v_pu; W,1.02; E,1.02",
    "generators": "generator,bus,p_kw; pv,B,100",
    "conductors": f"{WIRES}; thin,0.8,0.4,110,10000; thick,0.3,0.35,300,30000",
}
WITH_SITE = "bus,v_pu,status; W,1.02,existing; E,1.02,existing; Side,1.02,candidate"


@functools.cache
def street(**tables):
    return case(**STREET | tables)


def in_conductor(plan, name):
    return next(candidate for candidate in plan.candidates if candidate.conductor == name)


def random_corridors(seed):
    """Ten buses and three substations, with parallel corridors, ties in length, and some lines that stand."""
    draw = np.random.default_rng(seed)
    ends = np.array([draw.choice(10, 2, replace=False) for _ in range(18)])
    lines = {
        "line": [f"l{number}" for number in range(18)],
        "from_bus": ends[:, 0],
        "to_bus": ends[:, 1],
        "length_km": draw.choice([0, 0.5, 1, 1, 2, 3, 5], 18),
        "status": draw.choice(["candidate", "candidate", "closed", "open"], 18),
        "conductor": "a",
        "options": draw.choice(["", "", "", "b|c"], 18),
    }
    wires = {"conductor": list("abc"), "r_ohm_per_km": [0.9, 0.5, 0.2], "x_ohm_per_km": 0.4, "max_a": [150, 250, 400]}
    return Case.from_tables(
        buses=pd.DataFrame({"bus": range(10), "kv": 11, "p_kw": draw.uniform(0, 900, 10)}),
        lines=pd.DataFrame(lines),
        substations=pd.DataFrame({"bus": range(3), "status": ["existing", "existing", "candidate"]}),
        conductors=pd.DataFrame(wires).assign(cost_per_km=[1e4, 2e4, 4e4]),
    )


def test_reach_current_by_hand():
    # 5 % of 11 kV is 550 V, and 2 km at 0.5 x 0.8 + 0.4 x 0.6 ohm are 1.28 ohm: 550 / (1.7321 x 1.28) = 248.08 A.
    assert reach_current_a({"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.4}, 2, 11, 0.05, 0.8) == approx(248.08, abs=0.01)


@pytest.mark.parametrize("seed", range(9))
def test_routes_are_the_shortest_of_all_paths_that_fit_and_the_plan_is_radial(seed, monkeypatch):
    if seed % 3 == 0:  # as in a large network
        monkeypatch.setattr("distcore.studies.feeders.routes._MOST_CORRIDORS", 0)
    network, design_kw = random_corridors(seed), [2000, 3500][seed % 2]
    options = QUICK | {"loads": ["nearest", "laterals"][seed % 2], "build": "nothing" if seed != 1 else "every_pair"}
    lines, amperes, shortest = network.table("lines"), design_kw / (3**0.5 * 11 * 0.8), {}
    for pair, wire in itertools.product(itertools.combinations("012", 2), network.table("conductors").itertuples()):
        graph = nx.MultiGraph()
        graph.add_nodes_from(pair)
        for line in lines.itertuples():
            volts = 3**0.5 * amperes * line.length_km * (0.8 * wire.r_ohm_per_km + 0.6 * wire.x_ohm_per_km)
            barred = line.status == "candidate" and line.options and wire.conductor == "a"
            if volts <= 440 and amperes <= wire.max_a and not barred:
                graph.add_edge(line.from_bus, line.to_bus, km=line.length_km)
        graph.remove_nodes_from(set("012") - set(pair))
        if paths := list(nx.all_simple_edge_paths(graph, *pair)):
            shortest[pair, wire.conductor] = min(sum(graph.edges[edge]["km"] for edge in path) for path in paths)
    try:
        plan = plan_feeders(network, design_kw=design_kw, power_factor=0.8, voltage_drop_pu=0.04, **options)
    except NoAnswerError:
        assert not shortest
        return
    assert {(item.pair, item.conductor): item.length_km for item in plan.candidates} == approx(shortest)
    assert (plan.status, len(plan.rejected)) == ("optimal", 9 - len(shortest))
    if seed != 1:
        return
    flow = power_flow(plan.case)
    assert flow.radial and flow.losses_kw == approx(plan.flow.losses_kw)
    assert flow.unserved_kw == 0 or any("No corridor leads" in said for said in plan.warnings)
    assert json.dumps(plan.to_dict(), allow_nan=False)
    assert workbook_of(FeedersView(network, plan))["Ranking"].shape[0] == len(shortest)


def test_every_arrangement_against_kirchhoff():
    thick = in_conductor(plan_feeders(street(), voltage_difference_pu=0.01, **FIXED), "thick")
    lines = street().given("lines").head(4).assign(status="closed", conductor="thick")
    built = street(substations="bus,v_pu; W,1.02; E,1.01").with_tables(lines=lines)
    solved = [kirchhoff(built, [line]) for line in thick.arrangements.index]
    losses_kw = [kw for _, kw in solved]
    assert list(thick.arrangements.index) == ["", "wa", "ab", "cb", "ce"]
    assert list(thick.arrangements["mean_losses_kw"]) == approx(losses_kw)
    assert list(thick.arrangements["lowest_voltage_pu"]) == approx([min(pu.values()) for pu, _ in solved])
    assert (thick.losses_p99_kw, thick.cost) == approx((np.percentile(losses_kw, 99), 6.5 * 30000))
    assert thick.open_line == thick.lines[np.argmin(losses_kw[1:])]
    flows = [power_flow(built, open_lines=[line] if line else []).lines for line in thick.arrangements.index]
    assert thick.loading == approx(np.mean([flow.query("status == 'closed'")["loading"].mean() for flow in flows]))


def test_an_angle_drives_a_current_round_the_closed_loop_only():
    idle = street(buses="bus,kv,p_kw; W,11,0; A,11,0; B,11,0; C,11,0; E,11,0; Side,11,1; Near,11,0", generators=None)
    thick = in_conductor(plan_feeders(idle, angle_difference_deg=2, **FIXED), "thick")
    kv, ohm = 2 * 1.02 * 11 * math.sin(math.radians(1)), 6.5 * complex(0.3, 0.35)
    assert list(thick.arrangements["mean_losses_kw"]) == approx([1000 * abs(kv / ohm) ** 2 * ohm.real, 0, 0, 0, 0])
    assert list(thick.arrangements["least_losses_with_loop"]) == [0, 0.25, 0.25, 0.25, 0.25]
    assert "no load" in thick.flag


def test_dg_levels_shift_the_losses_and_each_shares_out_all_samples():
    def thick(**options):
        return in_conductor(plan_feeders(street(), **QUICK | options), "thick")

    shares = thick(levels_percent=[30, 0, 150], angle_difference_deg=0.5).by_penetration()
    assert list(shares.columns) == [0, 30, 150] and list(shares.sum()) == approx([1, 1, 1])
    assert thick(penetration_percent=50).losses_p99_kw < 0.8 * thick(penetration_percent=0).losses_p99_kw


def test_a_feeder_that_fails_full_transfer_is_flagged_and_passed_over():
    plan = plan_feeders(street(conductors=f"{WIRES}; thin,0.8,0.4,110,1000; thick,0.3,0.35,300,30000"), **FIXED)
    thin, thick = plan.candidates
    assert (thin.conductor, thin.transfer_failures, plan.recommended, plan.best) == ("thin", 1, thick, (thick,))
    assert "above its rating of 110 A" in thin.flag and "not recommended" in " ".join(FeedersView(street(), plan).notes)
    small = plan_feeders(street(substations="bus,capacity_kva; W,2000; E,9000"), **FIXED)
    assert small.recommended is None and "fed from W alone, substation W carries" in small.best[0].flag
    assert FeedersView(street(), small).headline.startswith("No feeder can be recommended")


def test_nearest_loads_are_carried_unless_a_substation_is_nearer():
    carried = [plan_feeders(street(), loads=loads, **FIXED).candidates[0] for loads in ("route", "nearest")]
    assert [(item.carried_buses, item.carried_kw) for item in carried] == [
        (("A", "B", "C"), approx(2500)),
        (("A", "B", "C", "Side"), approx(3000)),
    ]


def test_no_route_comes_with_its_reason():
    (by_rating,) = plan_feeders(street(), design_kw=3000, **FIXED).rejected
    assert "above its rating of 110 A. No route carries more than 1,886 kW" in by_rating.reason
    with pytest.raises(NoAnswerError, match="W to E in thick: Every route has a corridor beyond its reach"):
        plan_feeders(street(), design_kw=3000, voltage_drop_pu=0.01, **FIXED)
    assert plan_feeders(street(), **FIXED).design_kw == 1800


def test_samples_depend_on_the_seed_and_not_on_the_other_pairs():
    network = street(substations=WITH_SITE)
    plan = plan_feeders(network, **QUICK)
    same, other = (plan_feeders(network, pairs=[plan.best[1].pair], **QUICK, seed=s) for s in (1, 2))
    p99_kw = [in_conductor(item, plan.best[1].conductor).losses_p99_kw for item in (same, other)]
    assert p99_kw[0] == plan.best[1].losses_p99_kw != p99_kw[1]


def test_stability_counts_the_winners_of_the_next_seeds():
    options = QUICK | {"samples": 1, "demand_spread": 0.9}
    winners = [plan_feeders(street(), **options, seed=seed).best[0].conductor for seed in range(1, 7)]
    plan = plan_feeders(street(), **options | {"seeds": 6})
    assert len(set(winners)) == 2
    assert in_conductor(plan, "thin").best_of_pair_share == approx(winners.count("thin") / 6)


def test_a_plan_counts_shared_sections_once_and_loads_again():
    network = street(substations=WITH_SITE)
    plan = plan_feeders(network, **FIXED | {"build": "every_pair"})
    sections, again = plan.sections, load_files({"plan.xlsx": case_workbook(plan.case)})
    assert len(sections) == 6 and plan.cost == approx(sections["cost"].sum())
    assert plan.built == plan.best and list(plan.sites.index) == ["Side"] and plan.horizon.unserved_kw == 0
    assert plan.cost < sum(plan.line_cost(feeder) for feeder in plan.built)
    assert any("no price for the site at Side" in note for note in plan.notes)
    flow = power_flow(again)
    assert (flow.radial, flow.violations, flow.unserved_kw, len(flow.substations)) == (True, [], 0, 3)
    assert (again.name, flow.losses_kw) == (plan.case.name, approx(plan.flow.losses_kw))
    assert all(presentation.open_points(plan, feeder) for feeder in plan.built)
    assert write_workbook(workbook_of(FeedersView(network, plan)))


def test_too_little_time_is_not_taken_for_a_lack_of_routes():
    with pytest.raises(NoAnswerError, match="Give it more time"):
        plan_feeders(street(), time_limit_s=1e-9)


def test_the_first_route_may_take_more_than_half_of_the_time(monkeypatch):
    monkeypatch.setattr(Clock, "part", lambda clock, seconds: Clock(0))
    plan = plan_feeders(street(), build="nothing")
    assert (len(plan.candidates), plan.status) == (1, "feasible")


def test_stop_keeps_the_ranking_and_says_what_is_missing():
    stop = threading.Event()
    plan = plan_feeders(
        street(), build="nothing", stop=stop, on_progress=lambda step, _: stop.set() if "10 %" in step else None
    )
    assert (len(plan.candidates), plan.seeds, list(plan.best[0].by_penetration())) == (2, 1, [0])
    assert "1 of 5 DG levels and 1 of 10 seeds" in plan.notes[-1]


def test_the_frontier_is_the_lower_hull():
    points = [(1, 9), (2, 8), (3, 3), (3, 5), (6, 1), (8, 1), (9, 4)]
    assert feeder_charts.lower_hull(points) == [(1, 9), (3, 3), (6, 1)]


@pytest.mark.parametrize(
    "option", [{"samples": 0}, {"design_kw": math.nan}, {"seed": -1}, {"power_factor": 90}, {"pairs": [("W", "A")]}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(InputError):
        plan_feeders(street(), **option)


def test_the_command_says_what_a_case_lacks_and_takes_the_catalogue(tmp_path, capsys):
    assert main(["feeders", "baran33"]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in ("substations, column bus", "length_km", "cost_per_km", "--catalogue"))
    path, saved = folder(tmp_path, **STREET | {"conductors": None}), tmp_path / "plan.xlsx"
    assert main(["feeders", str(path), "--catalogue", "--pair", "E,W", "--seeds", "1", "--save-case", str(saved)]) == 0
    assert "The plan has 1 feeder. It invests " in capsys.readouterr().out
    assert power_flow(load_case(saved)).unserved_kw == 0
