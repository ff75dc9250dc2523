import pytest
from pytest import approx

from distcore import InputError, contingency, load_case, power_flow, restore
from distcore.powerflow.result import flow_of
from distcore.results.colouring import colouring, feeder_heads
from distcore.studies.restoration.presentation import order_table
from distcore.studies.restoration.view import RestorationView
from tests.networks import RING, case, reference_case

BLOCK = {
    "buses": "bus,kv,p_kw,customers; S,11,0,0; A,11,100,1; B,11,200,2; C,11,300,3; D,11,400,4",
    "lines": "line,from_bus,to_bus,r_ohm,status,switchable; sa,S,A,1,closed,no; ab,A,B,1,closed,yes;"
    "bc,B,C,1,closed,no; cd,C,D,1,closed,yes; tie,S,D,1,open,yes",
}


@pytest.mark.parametrize(
    ("vmin_pu", "unserved_kw", "count"), [(0.9, 0, 3), (0.93, 0, 5), (0.94, 150, 7), (0.95, 540, 8)]
)
def test_the_four_cases_of_capitanescu(vmin_pu, unserved_kw, count):
    result = restore(
        reference_case("capitanescu33").with_settings(vmin_pu=vmin_pu), ["3"], strict=True, time_limit_s=600
    )
    assert (result.status, result.unserved_kw, len(result.operations)) == ("optimal", approx(unserved_kw), count)
    assert all(step.safe for step in result.operations)
    assert {area.cause for area in result.dark_areas} <= {"low_voltage"}


def test_a_fault_without_a_switch_takes_out_its_block():
    result = restore(case(**BLOCK), ["bc"])
    assert (result.isolation, [step.line for step in result.operations]) == (["ab", "cd"], ["tie"])
    assert [(round(moment.cut_off_kw), moment.customers_out) for moment in result.moments] == (
        [(1000, 10), (900, 9), (500, 5)]
    )
    assert [(area.buses, area.cause) for area in result.dark_areas] == [(("B", "C"), "isolated")]


def test_a_line_out_of_a_substation_is_cut_off_by_its_breaker():
    result = restore(case(**BLOCK), ["sa"])
    assert (result.isolation, result.unserved_kw) == (["sa", "ab"], 100)


def test_a_locked_switch_does_not_isolate():
    assert restore(case(**BLOCK), ["bc"], locked=["cd"]).isolation == ["ab"]


LEANS_ON_A_GENERATOR = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,1000; B,11,1000; G,11,0",
    "lines": "line,from_bus,to_bus,r_ohm,max_a,switchable; sa,S,A,1,80,no; ab,A,B,1,,yes; ag,A,G,1,,yes",
    "generators": "generator,bus,p_kw; g,G,1500",
}


def test_the_breaker_is_reclosed_only_once_that_is_safe():
    result = restore(case(**LEANS_ON_A_GENERATOR), ["ag"])
    assert (result.reclose, result.reclose_after) == (["sa"], 1)
    assert not any(moment.flow.violations for moment in result.moments)
    assert list(order_table(case(**LEANS_ON_A_GENERATOR), result)["line"]) == ["ag", "ab", "sa"]


def test_where_no_switch_helps_the_breaker_stays_open():
    result = restore(case(**LEANS_ON_A_GENERATOR), ["ag"], locked=["ab"])
    assert (result.unserved_kw, result.reclose, result.dark_areas[0].cause) == (2000, [], "no_switch")


def test_load_that_was_dark_before_is_not_blamed_on_the_fault():
    network = case(buses=RING["buses"] + "; Later,11,5000,0")
    headline = RestorationView(network, restore(network, ["sc"])).headline
    assert headline == "Fault at line sc: all 400.0 kW is back after 1 operation."
    assert contingency(network).restorable_share == 1


def test_the_largest_load_comes_back_first():
    network = case(
        buses="bus,kv,p_kw; S,11,0; A,11,100; B,11,900",
        lines="line,from_bus,to_bus,r_ohm,status; a,S,A,1,closed; b,S,B,1,closed; ta,S,A,1,open; tb,S,B,1,open",
    )
    assert [step.line for step in restore(network, ["a", "b"]).operations] == ["tb", "ta"]
    assert [step.line for step in restore(network, ["a", "b"], priorities={"A": 10}).operations] == ["ta", "tb"]


def test_a_healthy_customer_gives_way_to_priority_unless_that_is_forbidden():
    network = case(
        buses="bus,kv,p_kw,priority; S,11,0,1; Hub,11,0,1; Shop,11,800,1; Clinic,11,700,9",
        lines="line,from_bus,to_bus,r_ohm,status,max_a; feed,S,Hub,1,closed,60; shop,Hub,Shop,1,closed,;"
        "own,S,Clinic,1,closed,; tie,Hub,Clinic,1,open,",
    )
    assert restore(network, ["own"]).dark_areas[0].buses == ("Shop",)
    (area,) = restore(network, ["own"], keep_supplied=True).dark_areas
    assert (area.buses, area.cause, area.element) == (("Clinic",), "line_rating", "feed")


def test_an_old_violation_may_stay_unless_strict():
    network = load_case("mantovani136")
    assert power_flow(network).violations
    assert len(restore(network, ["16"]).operations) < len(restore(network, ["16"], strict=True).operations)


def test_a_fault_that_nothing_can_restore_is_an_answer():
    result = restore(case(), substations=["S"])
    assert (result.status, result.unserved_kw, result.operations) == ("optimal", 2500, ())
    assert result.to_dict()["dark_areas"][0]["cause"] == "no_path"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lines": ["zz"]}, "no built line 'zz'"),
        ({"lines": ["cb"]}, "already open"),
        ({"substations": ["A"]}, "no existing substation"),
        ({}, "No fault"),
    ],
)
def test_a_fault_that_cannot_be_is_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        restore(case(), **options)


@pytest.mark.parametrize("fault", [{"lines": ["L1"]}, {"lines": ["L35"]}, {"substations": ["Riverside"]}])
def test_a_feeder_keeps_its_colour_on_the_map(fault):
    town = load_case("town")
    today = flow_of(power_flow(town)).whole
    shown = flow_of(RestorationView(town, restore(town, **fault, time_limit_s=0.3)).map.flow).whole
    (heads, _), (heads_today, _) = (feeder_heads(flow.network, flow.forest) for flow in (shown, today))
    stays = shown.live & (heads == heads_today)
    assert stays.sum() > 10
    assert (colouring(shown, "Feeder").bus_class == colouring(today, "Feeder").bus_class)[stays].all()
