"""Plans for three-phase cases, against exhaustive search in the unbalanced flow."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import settings
from pytest import approx

from distcore import NoAnswerError, contingency, expand, plan_feeders, power_flow, reconfigure, restore
from distcore.io.loading import load_files
from distcore.network.building import network_of
from distcore.powerflow.limits import violations
from distcore.powerflow.phase_rules import checked_network, searchable
from distcore.powerflow.unbalanced import solver_of
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from distcore.studies.expansion.stage_case import _kept_cases
from tests.networks import case
from tests.project.examples import run

LINES = "line,from_bus,to_bus,r_ohm,x_ohm,status,phases"
LIMIT = "setting,value; vmin_pu,0.95"
CONDUCTORS = "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thin,0.8,0.4,300,9000; thick,0.2,0.3,400,90000"


def random_feeder(seed):
    """Two feeders with loads on one phase or all, a single-phase lateral, two ties and a single-phase tie."""
    draw = np.random.default_rng(seed)
    loads = [f"{bus},11,{draw.uniform(100, 520):.0f},60,{draw.choice(['a', 'a', 'b', 'abc'])}" for bus in "ABCDEF"]
    ends = ["SA", "AB", "BC", "SD", "DE", "EF", "CT", "CF", "BE", "TD"]
    lines = [
        f"{pair.lower()},{pair[0]},{pair[1]},{draw.uniform(0.3, 1.4):.2f},0.6,{'closed' if number < 7 else 'open'},"
        + ("a" if "T" in pair else "abc")
        for number, pair in enumerate(ends)
    ]
    buses = ["bus,kv,p_kw,q_kvar,phases", "S,11,0,0,", "T,11,80,20,a", *loads]
    return case(buses=";".join(buses), lines=";".join([LINES, *lines]), settings=LIMIT)


def safe_states(feeder):
    """Each radial state that keeps the limits and leaves no phase dead: its open lines, live buses and flow."""
    lines = feeder.table("lines").set_index("line")
    network, phases = network_of(feeder), feeder.table("buses").set_index("bus")["phases"]
    for closed in (closed for count in range(8) for closed in itertools.combinations(lines.index, count)):
        graph = nx.Graph([(*line.upper(),) for line in closed])
        graph.add_node("S")
        all_phases = nx.node_connected_component(graph.subgraph(set(graph) - {"T"}), "S")
        if not nx.is_tree(graph) or any(phases[bus] != "a" for bus in set(graph) - all_phases):
            continue
        opened = set(lines.index) - set(closed)
        flow = solver_of(feeder).try_flow(network, ~network.line_mask(opened))
        if flow and not violations(flow):
            yield opened, set(graph), flow


@pytest.mark.parametrize("seed", range(max(settings().max_examples // 12, 2)))
def test_switching_and_restoration_against_exhaustive_search(seed):
    feeder = random_feeder(seed)
    states, demand_kw = list(safe_states(feeder)), feeder.table("buses").set_index("bus")["p_kw"]
    if losses_kw := [flow.losses_kw for _, live, flow in states if len(live) == 8]:
        best = reconfigure(feeder)
        assert (best.status, best.losses_kw) == ("optimal", approx(min(losses_kw), rel=1e-5))
        searched = reconfigure(feeder, method="search")
        assert (searched.status, searched.bound_kw, searched.violations) == ("feasible", None, [])
        assert searched.losses_kw == approx(best.losses_kw, rel=0.02)
    else:
        with pytest.raises(NoAnswerError, match="No radial switching keeps all limits"):
            reconfigure(feeder)
    for fault in ("sa", "de"):
        ranks = [
            (
                demand_kw.drop(list(live)).sum(),
                sum(
                    (line in opened) != (line in ("cf", "be", "td")) and bool(live & set(line.upper()))
                    for line in feeder.table("lines")["line"]
                    if line != fault
                ),
            )
            for opened, live, _ in states
            if fault in opened
        ]
        plan = restore(feeder, [fault], strict=True)
        assert (plan.status, plan.unserved_kw, len(plan.operations)) == (
            "optimal",
            approx(min(ranks)[0]),
            min(ranks)[1],
        )
        assert not power_flow(feeder, open_lines=plan.after.open_lines).violations


def ring(phases="a", tie="abc", **tables):
    """Fed over the tie, B is within its limit only if its demand is spread over the phases."""
    return case(
        **{
            "buses": f"bus,kv,p_kw,phases; S,11,0,; A,11,100,; B,11,900,{phases}; C,11,100,",
            "lines": f"{LINES}; sa,S,A,0.3,0.3,closed,; ab,A,B,0.3,0.3,closed,; sc,S,C,1.5,1,closed,;"
            f"cb,C,B,1.5,1,open,{tie}",
            "settings": LIMIT,
        }
        | tables
    )


def test_a_restoration_that_holds_only_balanced_is_not_given():
    assert restore(ring("abc"), ["ab"]).unserved_kw == 0
    (area,) = restore(ring(), ["ab"]).dark_areas
    assert (area.buses, area.cause, "phase a" in area.explanation.lower()) == (("B",), "low_voltage", True)
    assert contingency(ring(), workers=1).faults["unserved_kw"]["ab"] == approx(900)


def test_a_single_phase_tie_feeds_no_three_phase_bus():
    light = ring(tie="a", buses="bus,kv,p_kw; S,11,0; A,11,10; B,11,10; C,11,10")
    assert [area.cause for area in restore(light, ["ab"]).dark_areas] == ["dead_phase"]


def test_a_limit_broken_before_the_fault_is_tolerated_only_on_its_phase():
    """Phase a of C is low today. The tie would leave it no worse, and take phase b down nearly as far."""
    network = ring(
        buses="bus,kv,p_kw,phases; S,11,0,; A,11,0,; B,11,1700,b; C,11,2200,a",
        lines=f"{LINES}; sa,S,A,0.1,0.1,closed,; ab,A,B,0.1,0.1,closed,; sc,S,C,1.5,0,closed,; cb,C,B,0.01,0,open,",
        settings="setting,value; vmin_pu,0.95; vmax_pu,1.2",
    )
    buses = network.given("buses").assign(vmin_pu=[None, None, 0.5, None])
    network = network.with_tables(buses=buses)
    today, tied = power_flow(network), power_flow(network, open_lines=["ab"])
    assert today.lowest_voltage_pu < 0.95 and tied.buses["voltage_pu"]["C"] >= today.buses["voltage_pu"]["C"] - 1e-6
    assert restore(network, ["ab"]).unserved_kw == approx(1700)
    assert restore(network, ["ab"]).after.violations[0].place == "phase A"


@pytest.mark.parametrize(("reversible", "unserved_kw"), [("no", 100), ("yes", 0)])
def test_only_a_reversible_regulator_is_fed_backwards(reversible, unserved_kw):
    script = f"""New Circuit.test bus1=s basekv=11 r1=0 x1=0.001 r0=0 x0=0.001
    New Line.sa bus1=s bus2=a switch=yes
    New Transformer.reg buses=[a b] kvs=[11 11] kvas=[5000 5000] xhl=0.01 %loadloss=0.001
    New RegControl.reg transformer=reg winding=2 vreg=120 band=2 ptratio=52.92
    ~ reversible={reversible} revneutral=yes revthreshold=1
    New Line.sc bus1=s bus2=c switch=yes
    New Line.cb bus1=c bus2=b switch=yes
    New Load.a bus1=a kv=11 kw=100
    Open Line.cb
    Set voltagebases=[11]
    Calcvoltagebases"""
    assert restore(load_files({"Master.dss": script.encode()}), ["sa"]).unserved_kw == approx(unserved_kw)


def test_a_dead_section_without_load_does_not_fail_the_flow():
    script = """New Circuit.test bus1=s basekv=11 r1=0 x1=0.001 r0=0 x0=0.001
    New Line.sa bus1=s bus2=a
    New Line.ab bus1=a.3 bus2=b.3 phases=1 switch=yes
    New Line.bc bus1=b.3 bus2=c.3 phases=1 r1=0.001 x1=0 r0=0.001 x0=0 c1=0 c0=0 length=0.001
    New Load.a bus1=a kv=11 kw=100
    Set voltagebases=[11]
    Calcvoltagebases"""
    assert restore(load_files({"Master.dss": script.encode()}), ["ab"]).unserved_kw == 0


def test_expansion_builds_what_only_the_unbalanced_flow_needs():
    def planned(phases):
        return expand(
            case(
                buses=f"bus,kv,p_kw,phases; S,11,0,abc; A,11,500,{phases}",
                lines="line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,4",
                conductors=CONDUCTORS,
                stages="stage,years; 1,5; 2,5",
                demand="bus,stage,p_kw; A,1,300; A,2,900",
                settings=LIMIT,
            ),
        )

    assert planned("abc").works.empty
    plan = planned("a")
    assert plan.works[["stage", "choice"]].to_numpy().tolist() == [["2", "thick"]]
    assert (plan.status, plan.bound, plan.to_dict()["flow_model"]) == ("feasible", None, "unbalanced")
    assert plan.stages["losses_kw"]["2"] == approx(power_flow(plan.case_at("2")).losses_kw)


def test_a_feeder_that_fails_by_phase_gets_a_larger_conductor():
    def planned(phases):
        network = case(
            buses=f"bus,kv,p_kw,phases; S,11,0,abc; A,11,900,{phases}; T,11,0,",
            lines="line,from_bus,to_bus,status,length_km; sa,S,A,candidate,4; at,A,T,candidate,4",
            substations="bus; S; T",
            conductors=CONDUCTORS,
            settings=LIMIT,
        )
        steady = {"samples": 3, "seeds": 1, "demand_spread": 0, "penetration_percent": 0}
        return plan_feeders(network, design_kw=500, time_limit_s=900, **steady)  # it ends by itself

    plan = planned("a")
    assert (plan.flow.violations, plan.horizon.flow_model, plan.warnings) == ([], "unbalanced", ())
    assert list(plan.sections["conductor"]) == ["thick", "thick"] and plan.built[0].conductor == "thin"


def test_with_profiles_the_hours_that_were_checked_are_named():
    network = ring(
        buses="bus,kv,p_kw,phases,profile; S,11,0,,; A,11,100,,homes; B,11,900,a,homes; C,11,100,,homes",
        profiles="time,homes; 0,0.3; 1,1; 2,0.5; 3,0.4",
    )
    found = run("reconfiguration", network, profiles=True)
    assert (found.result.status, found.result.bound_kwh) == ("feasible", None)
    assert found.result.to_dict()["checked_by_phase"] == ["hour 1", "hour 0"]
    assert "only at hour 1 and hour 0;" in view_of(found).proof
    light = view_of(run("restoration", network, lines=["ab"], profiles=True, hour="0"))
    assert light.result.unserved_kw == 0 and "breaks a limit (hour 1)" in light.warnings[0]


def test_a_reopened_study_still_has_the_figures_by_phase():
    network = ring()
    runs = {name: run(name, network) for name in ("reconfiguration", "restoration", "reliability")}
    for name, again in read_study(write_study(Project(network, runs=runs)), "saved").internals.runs.items():
        assert again.result.to_dict()["flow_model"] == "unbalanced"
        assert view_of(again).proof == view_of(runs[name]).proof and "unbalanced" in view_of(again).proof
        assert [figure.after for figure in view_of(again).figures] == approx(
            [f.after for f in view_of(runs[name]).figures]
        )


def test_the_search_feeds_no_three_phase_bus_from_a_lateral():
    network = case(
        buses="bus,kv,p_kw,phases; S,11,0,abc; L,11,50,a; B,11,900,",
        lines=f"{LINES}; sl,S,L,0.1,0.1,closed,a; sb,S,B,5,1,closed,; tie,L,B,0.1,0.1,open,",
    )
    searched = searchable(checked_network(network))
    assert searched.one_way[2] and searched.bus_ids[searched.graph.to_bus[2]] == "L"


def test_stages_with_the_same_works_share_a_model_but_not_their_demand():
    network = case(
        buses="bus,kv,p_kw,phases; S,11,0,abc; A,11,100,a",
        lines="line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,4",
        conductors=CONDUCTORS,
        stages="stage,years; 1,5; 2,5",
        demand="bus,stage,p_kw; A,1,100; A,2,200",
    )
    plan = expand(network)
    assert len(_kept_cases(network)) == 1
    assert list(plan.stages["losses_kw"]) == approx([power_flow(plan.case_at(stage)).losses_kw for stage in "12"], 1e-5)
