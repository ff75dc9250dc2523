"""Ordinary equipment on which a restoration could be unsafe, false or withheld."""

import pytest
from pytest import approx

from distcore import NoAnswerError, contingency, restore
from distcore.studies.reliability.view import ReliabilityView
from distcore.studies.restoration.view import RestorationView
from tests.networks import RING, case

LINES = "line,from_bus,to_bus,r_ohm,status,max_a,switchable,switch_at,protected,failures_per_year,repair_h"
TRANSFORMERS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,status,switchable,failures_per_year"


def sheet(network, result):
    table = RestorationView(network, result).tables["Switching order"]
    return [tuple(row) for row in table[["Step", "Line", "Switch at"]].to_numpy()]


@pytest.mark.parametrize(("switch_at", "unserved_kw"), [("both", 0), ("from", 1200), ("to", 900)])
def test_a_fault_takes_out_the_bus_at_an_end_without_a_switch(switch_at, unserved_kw):
    lines = f"{LINES}; sa,S,A,1; ab,A,B,1,closed,,yes,{switch_at}; sc,S,C,1; cb,C,B,1,open,,yes,from"
    assert restore(case(lines=lines), ["ab"]).unserved_kw == approx(unserved_kw)


def test_the_order_says_where_each_switch_stands():
    network = case(lines=f"{LINES}; sa,S,A,1,closed,,yes,from; ab,A,B,1,closed,,yes,to; sc,S,C,1; cb,C,B,1,open,,,from")
    assert sheet(network, restore(network, ["sa"])) == [
        ("Isolate", "sa", "S"),
        ("Isolate", "ab", "B"),
        ("1", "cb", "C"),
    ]


def test_a_fuse_isolates_its_spur_and_is_not_pulled_for_nothing():
    buses = RING["buses"] + "; Farm,11,40,0"
    network = case(
        buses=buses, lines=f"{LINES}; sa,S,A,1,closed,,no; ab,A,B,1; sc,S,C,1; spur,A,Farm,1,closed,,no,,yes"
    )
    result = restore(network, ["spur"])
    assert (result.unserved_kw, result.isolation_at, result.interrupted.buses) == (40, {"spur": ("A",)}, ("Farm",))
    assert restore(network, ["sa"]).isolation == ["sa", "ab"]


WITH_CHP = {
    "lines": f"{LINES}; sa,S,A,1; ab,A,B,1; sc,S,C,1,closed,100; cb,C,B,1,open",
    "generators": "generator,bus,p_kw; chp,A,1200",
}


def test_generators_that_lose_supply_stay_off():
    network = case(**WITH_CHP)
    assert restore(network, ["sa"]).unserved_kw == approx(900)
    assert restore(network, ["sa"], ride_through=True).unserved_kw == 0


def test_the_final_state_holds_once_the_generators_are_back():
    network = case(
        **WITH_CHP | {"generators": "generator,bus,p_kw; wind,A,5000", "buses": RING["buses"].replace("1200", "100")}
    )
    result = restore(network, ["sa"])
    assert [(area.buses, area.cause) for area in result.dark_areas] == [(("A",), "line_rating")]


# To take over A, feeder B must first hand C to feeder D.
HANDOVER = {
    "buses": "bus,kv,p_kw,customers; S,11,0,0; A,11,1200,10; B,11,900,20; C,11,1200,300; D,11,400,40",
    "lines": f"{LINES}; a,S,A,0.2,closed,,,,,1,6; b,S,B,0.2,closed,130; bc,B,C,0.2; d,S,D,0.2,closed,100;"
    "ab,A,B,0.2,open; cd,C,D,0.2,open",
}


def test_those_whom_the_switching_interrupts_are_listed_and_counted():
    network = case(**HANDOVER)
    result = restore(network, ["a"])
    others = result.interrupted_by_switching
    assert (result.unserved_kw, others.buses, others.demand_kw, others.customers) == (0, ("C",), 1200, 300)
    view = RestorationView(network, result)
    assert "300 customers" in view.warnings[0]
    assert {figure.label: figure.after for figure in view.figures}["Customers interrupted"] == 310
    assert contingency(network).reliability.saifi == approx(310 / 370)


def test_a_generator_that_the_switching_interrupts_trips_too():
    buses = HANDOVER["buses"].replace("C,11,1200", "C,11,1800")
    network = case(**HANDOVER | {"buses": buses, "generators": "generator,bus,p_kw; chp,C,600"})
    assert restore(network, ["a"], ride_through=True).unserved_kw == 0
    assert restore(network, ["a"]).unserved_kw == approx(1200)


def test_customers_who_export_are_restored():
    network = case(buses="bus,kv,p_kw,customers; S,11,0,0; A,11,500,10; B,11,-30,90; C,11,100,10")
    assert [step.line for step in restore(network, ["ab"]).operations] == ["cb"]
    stranded = restore(network, ["ab"], locked=["cb"])
    assert (stranded.unserved_kw, stranded.left_without_supply.buses) == (0, ("B",))
    assert "but not 90 customers at B" in RestorationView(network, stranded).headline
    assert not contingency(network, locked=["cb"]).faults["restored"]["ab"]


def test_no_plan_feeds_medium_voltage_from_low_voltage():
    network = case(
        buses="bus,kv,p_kw; S,11,0; A,11,30; B,11,30; a,0.4,20; b,0.4,20",
        lines=f"{LINES}; sa,S,A,1; sb,S,B,1; link,a,b,0.005,open",
        transformers=f"{TRANSFORMERS}; Ta,A,a,500,4,1; Tb,B,b,500,4,1,closed,yes",
    )
    result = restore(network, ["sb"])
    assert [(step.line, step.action) for step in result.operations] == [("Tb", "open"), ("link", "close")]
    assert [(area.buses, area.cause) for area in result.dark_areas] == [(("B",), "backfeed")]


@pytest.mark.parametrize(("angle_deg", "unserved_kw"), [(0, 0), (4, 0), (30, 2100), (-150, 2100)])
def test_the_angles_of_the_substations_decide_which_ties_may_close(angle_deg, unserved_kw):
    network = case(
        lines=f"{LINES}; sa,S,A,1; ab,A,B,1; cb,C,B,1,open", substations=f"bus,angle_deg; S,0; C,{angle_deg}"
    )
    assert restore(network, ["sa"]).unserved_kw == approx(unserved_kw)


def station(*states):
    units = "; ".join(f"T{number},H,S,1600,6,0.6,{state},yes,0.1" for number, state in enumerate(states, 1))
    return case(buses=RING["buses"] + "; H,33,0,0", substations="bus; H", transformers=f"{TRANSFORMERS}; {units}")


def test_a_spare_transformer_is_switched_in():
    result = restore(station("closed", "closed", "open"), ["T1"])
    assert (result.status, result.unserved_kw, [step.line for step in result.operations]) == ("optimal", 0, ["T3"])
    assert (result.interrupted.buses, result.after.radial) == ((), True)


def test_an_outage_that_leaves_an_overload_is_not_restored():
    network = station("closed", "closed")
    with pytest.raises(NoAnswerError, match="transformer T2 carries"):
        restore(network, ["T1"], keep_supplied=True)
    result = contingency(network, keep_supplied=True)
    assert not result.faults["restored"][["T1", "T2"]].any()
    view = ReliabilityView(network, result)
    assert "no plan was found that keeps the limits" in view.warnings[0]
    assert view.card.needs_attention


@pytest.mark.parametrize(("max_a", "unserved_kw"), [(200, 0), (80, 1200)])
def test_the_cable_that_is_left_carries_what_it_can(max_a, unserved_kw):
    network = case(lines=f"{LINES}; one,S,A,1; two,S,A,1,closed,{max_a}; ab,A,B,1; sc,S,C,1; cb,C,B,1,open,1")
    result = restore(network, ["one"])
    assert (result.status, result.reclose) == ("optimal", ["two"])
    assert result.unserved_kw == approx(unserved_kw)


def test_a_loop_elsewhere_is_kept_and_blocks_nothing():
    buses = RING["buses"] + "; D,11,50,0; E,11,50,0"
    network = case(buses=buses, lines=RING["lines"] + "; cd,C,D,1,1,closed; de,D,E,1,1,closed; ec,E,C,1,1,closed")
    result = restore(network, ["sa"])
    assert (result.status, result.unserved_kw, result.kept_loops) == ("optimal", 0, ["cd", "de", "ec"])
    assert contingency(network).restorable_share == 1


def test_an_index_says_in_its_label_that_faults_were_not_searched():
    result = contingency(case(), typical_rates=True, time_limit_s=1e-9, workers=1)
    assert result.unsearched_count == 3
    assert all("(3 faults not searched)" in figure.label for figure in ReliabilityView(case(), result).figures)
    assert "Time ran out" in result.to_dict()["assumed"][0]


def test_load_is_switched_off_while_two_small_spares_are_switched_in():
    network = station("closed", "open", "open")
    units = network.given("transformers").assign(rating_kva=[4000, 1600, 1600])
    result = restore(network.with_tables(transformers=units), ["T1"])
    assert [(step.action, step.line) for step in result.operations] == (
        [("open", "sa"), ("close", "T2"), ("close", "T3"), ("close", "sa")]
    )
    assert all(step.safe for step in result.operations)
    assert (result.unserved_kw, result.status) == (0, "feasible")


def test_a_plan_that_relies_on_a_healthy_feeders_solar_is_warned_of():
    network = case(**WITH_CHP | {"generators": "generator,bus,p_kw; solar,C,1200"})
    view = RestorationView(network, restore(network, ["sa"]))
    assert ("relies on the generators" in view.warnings[0], view.card.needs_attention) == (True, True)
    assert "faults on sa" in contingency(network).caveats[0]


def test_energising_what_was_off_before_the_fault_is_warned_of():
    network = case(buses=RING["buses"] + "; D,11,300,0", lines=RING["lines"] + "; cd,C,D,1,1,open")
    assert "It energises bus D" in RestorationView(network, restore(network, ["ab"])).warnings[0]


def test_a_tripped_breaker_that_stays_open_never_shows_supply():
    network = case(
        buses=RING["buses"] + "; D,11,50,0",
        lines=f"{LINES}; sa,S,A,4; ab,A,B,1; sc,S,C,0.3; ca,C,A,0.3,open; ad,A,D,1",
        settings="setting,value; vmin_pu,0.95",
    )
    result = restore(network, ["ad"], strict=True)
    assert [round(moment.cut_off_kw) for moment in result.moments] == [2150, 2150, 2150, 50]


def test_a_failed_substations_transformer_is_opened_on_both_sides():
    assert restore(station("closed"), substations=["H"]).isolation_at == {"T1": ("H", "S")}


def test_the_proof_names_its_restrictions():
    view = RestorationView(case(), restore(case(), ["sa"], locked=["cb"], keep_supplied=True))
    assert "leaves the locked switches alone and interrupts nobody else" in view.headline
    assert "leaves the locked switches alone and interrupts nobody else" in view.proof


def test_those_whom_the_fault_cut_off_may_be_moved_even_if_nobody_else_may():
    lines = f"{LINES}; one,S,A,1,closed,70; two,S,A,1,closed,70; ab,A,B,1; sc,S,C,1; cb,C,B,1,open"
    assert restore(case(lines=lines), ["one"], keep_supplied=True).unserved_kw == 0


def test_a_generator_that_stays_disconnected_is_not_said_to_come_back():
    network = case(generators="generator,bus,p_kw; wind,B,300")
    result = restore(network, ["ab"], locked=["cb"])
    assert (result.tripped_generators, result.disconnected_generators) == ([], ["wind"])
