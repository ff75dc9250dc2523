"""Expansion planning with the equipment that utilities have."""

import os
from unittest import mock

import pytest
from pytest import approx

from distcore import NoAnswerError, compare_expansion, expand, power_flow, reliability_curve
from distcore.case.notes import warnings_about
from distcore.io.records import Location
from distcore.kernels.warm_up import warm_up
from distcore.studies.expansion import folding, ranges
from distcore.studies.expansion.saved import from_record, to_record
from distcore.studies.expansion.view import ExpansionView
from tests.exhaustive_planning import least_cost
from tests.networks import case
from tests.planning import VILLAGE, equipped_planning_case, village
from tests.project.examples import run
from tests.studies.expansion.model_alone import assert_model_finds
from tests.studies.expansion.test_expansion import works

SEEDS = range(int(os.environ["DISTCORE_EXAMPLES"])) if "DISTCORE_EXAMPLES" in os.environ else (20, 27)
EITHER_METHOD = pytest.mark.parametrize("method", ["exact", "search"])
UNITS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,iron_kw,tap_percent,status,switchable;"
SPARE = {
    "buses": "bus,kv,p_kw; H,33,0; S,11,0; A,11,3000",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm; sa,S,A,0.2,0.2",
    "transformers": UNITS + "T1,H,S,4000,6,0.5,20,0,closed,no; T2,H,S,4000,6,0.5,20,0,open,yes",
    "substations": "bus; H",
    "stages": "stage,years; early,5; late,5; after,5",
    "demand": "bus,stage,p_kw; A,early,3000; A,late,6000; A,after,3000",
}
TWIN_CABLES = {
    "lines": "line,from_bus,to_bus,conductor,length_km; one,S,A,thin,2; two,A,S,thin,3",
    "demand": "bus,stage,p_kw; A,now,2000; A,later,3500",
}
ONE_LINE = {"lines": "line,from_bus,to_bus,conductor,length_km; sa,S,A,thick,2", "demand": None}
RING = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,1800; B,11,1500; C,11,500",
    "lines": "line,from_bus,to_bus,status,r_ohm,x_ohm,max_a,switch_at; sa,S,A,closed,0.3,0.3,200,;"
    "ab,A,B,closed,0.3,0.3,200,to; sc,S,C,closed,0.3,0.3,200,; tie,B,C,open,0.3,0.3,200,",
    "substations": "bus; S",
    "stages": "stage,years; 1,10",
}


@pytest.fixture(autouse=True)
def compiled_before_any_mock():
    warm_up()


def switching(result):
    return [tuple(row) for row in result.switching.to_numpy()]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_claim_contradicts_exhaustive_search(seed):
    planned, options = equipped_planning_case(seed)
    expected = least_cost(planned, **options)
    if (alone := assert_model_finds(expected, planned, **options)) is None:
        return
    assert alone.notes == ()
    assert expand(planned, method="search", **options).total_cost == approx(expected, rel=1e-3)


@EITHER_METHOD
def test_a_spare_is_switched_in_for_the_stage_that_needs_it(method):
    result = expand(case(**SPARE), method=method)
    assert switching(result) == [("late", "T2", "close"), ("after", "T2", "open")]
    assert result.status == {"exact": "optimal", "search": "feasible"}[method]
    flow = power_flow(result.case_at("late"))
    assert (flow.violations, flow.losses_kw) == ([], approx(result.stages["losses_kw"]["late"]))


def test_the_comparisons_use_the_spare_too():
    comparison = compare_expansion(expand(case(**SPARE)), time_limit_s=3)
    assert comparison.failures == {}
    assert all(("late", "T2", "close") in switching(plan) for plan in comparison.plans.values())


@EITHER_METHOD
def test_each_member_of_a_bank_keeps_its_own_rating(method):
    """The two have 8,000 kVA together, but the current that circulates between them overloads T2."""
    uneven = case(**SPARE | {"transformers": UNITS + "T1,H,S,4000,4,0.5,0,0,closed,no; T2,H,S,4000,4,1,0,-5,closed,no"})
    with pytest.raises(NoAnswerError, match=r"stage 'late': transformer T2 carries") as error:
        expand(uneven, method=method)
    assert str(error.value).startswith("No radial plan keeps") == (method == "exact")


@EITHER_METHOD
def test_two_supplies_of_one_bank_keep_their_own_capacities(method):
    shared = {
        "buses": SPARE["buses"] + "; H2,33,0",
        "transformers": UNITS + "T1,H,S,4000,6,0.5,0,0,closed,no; T2,H2,S,4000,6,0.5,0,0,closed,no",
        "substations": "bus,capacity_kva; H,4000; H2,2000",
        "substation_options": "bus,option,added_kva,cost; H,cheap,3000,100; H2,dear,2000,5000",
    }
    assert ("late", "H2", "dear") in works(expand(case(**SPARE | shared), method=method))


def test_a_ring_of_couplers_stays_closed_and_is_named():
    ring = {
        "buses": SPARE["buses"] + "; S2,11,0",
        "lines": SPARE["lines"] + "; c1,S,S2,0,0; c2,S,S2,0,0",
        "transformers": UNITS + "T1,H,S,4000,6,0.5,0,0,closed,no; T2,H,S2,4000,6,0.5,0,0,closed,no",
    }
    result = expand(case(**SPARE | ring))
    assert (result.status, switching(result)) == ("optimal", [])
    assert "Only plans are considered that keep the ring of couplers c1 and c2 closed." in result.notes


@EITHER_METHOD
def test_one_cable_of_a_circuit_is_reconductored(method):
    twins = village(**TWIN_CABLES)
    result = expand(twins, method=method)
    assert (works(result), switching(result)) == ([("later", "one", "thick")], [])
    assert result.total_cost == approx(least_cost(twins))


def test_with_too_many_combinations_there_is_no_bound():
    with mock.patch.object(folding, "MOST_COMBINATIONS", 3):
        result = expand(village(**TWIN_CABLES))
    assert (result.status, result.bound) == ("feasible", None)
    assert "one and two" in result.notes[0]


@EITHER_METHOD
def test_a_bus_keeps_its_own_voltage_limit(method):
    strict = village(buses="bus,kv,p_kw,vmin_pu; S,11,0,; A,11,1000,0.992; B,11,0,")
    assert works(expand(strict, method=method))[0] == ("now", "sa", "thick")


@EITHER_METHOD
def test_a_new_bus_is_not_fed_through_low_voltage(method):
    town = village(
        buses=VILLAGE["buses"] + "; a,0.4,0; b,0.4,0",
        lines="line,from_bus,to_bus,status,r_ohm,x_ohm,length_km,options; sa,S,A,closed,1,1,,none;"
        "sb,S,B,candidate,,,6,; link,a,b,open,0.001,0.001,,none",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent; ta,A,a,800,4,1; tb,B,b,800,4,1",
        demand="bus,stage,p_kw; A,now,1000; A,later,1000; B,later,50",
    )
    assert works(expand(town, method=method)) == [("later", "sb", "thin")]


@EITHER_METHOD
def test_an_option_waits_for_those_that_it_requires(method):
    site = village(
        substations="bus,status,capacity_kva; S,existing,1500; B,candidate,0",
        substation_options="bus,option,added_kva,cost,requires; B,second,2000,100,first; B,first,500,900,land;"
        "B,land,0,50,",
    )
    result = expand(site, method=method, time_limit_s=20)
    assert [work[2] for work in works(result)] == ["land", "first", "second"]
    assert result.total_cost == approx(least_cost(site))
    assert works(compare_expansion(result, time_limit_s=3).plans["stage_by_stage"])[-1] == ("later", "B", "second")


@pytest.mark.parametrize("bus", ["A", "B"], ids=["on a line", "on candidate lines only"])
def test_a_new_site_does_not_copy_the_transformer_of_a_load_at_its_bus(bus):
    site = village(
        buses=VILLAGE["buses"] + "; a,0.4,0",
        transformers=UNITS + f"t,{bus},a,400,4,1,1,0,closed,no",
        substations=f"bus,status,capacity_kva; S,existing,1500; {bus},candidate,0",
        substation_options=f"bus,option,added_kva,cost; {bus},site,3000,20000",
        demand=VILLAGE["demand"] + "; a,later,300",
    )
    result = expand(site)
    assert list(result.case_at("later").table("transformers")["transformer"]) == ["t"]
    assert (result.status, result.total_cost) == ("optimal", approx(least_cost(site)))


def test_a_stage_as_a_case_forgets_requirements_that_are_met():
    offers = "bus,option,added_kva,cost,requires; S,first,500,900,; S,second,2000,100,first"
    result = expand(village(substations="bus,capacity_kva; S,900", substation_options=offers))
    assert warnings_about(result.case_at("now")) == []
    assert ("later", "S", "second") in works(expand(result.case_at("now")))


@pytest.mark.parametrize("growth", [0.04, -0.04])
def test_each_years_losses_follow_that_years_demand(growth):
    planned = village(**ONE_LINE)
    result = expand(planned, growth=growth)
    buses = planned.given("buses")
    years = {year: buses.assign(p_kw=buses["p_kw"] * (1 + growth) ** year) for year in range(1, 16)}
    losses_kw = {year: power_flow(planned.with_tables(buses=grown)).losses_kw for year, grown in years.items()}
    assert result.status == "optimal"
    assert result.total_cost == approx(sum(kw * 8760 * 0.35 * 0.01 / 1.1**year for year, kw in losses_kw.items()))
    assert result.stages["losses_kw"]["now"] == approx(max(losses_kw[1], losses_kw[5]))


@EITHER_METHOD
def test_the_limits_hold_in_a_stages_first_year_too(method):
    """The line carries the generator's export only once the demand beside it has grown."""
    lines = ONE_LINE["lines"].replace("thick", "thin")
    planned = village(lines=lines, demand=None, generators="generator,bus,p_kw; g,A,2700")
    assert works(expand(planned, growth=0.05, method=method)) == [("now", "sa", "thick")]


def test_a_model_that_does_not_admit_the_plan_gives_no_bound():
    def too_high(*arguments):
        return min_inflow(*arguments) + 0.3

    min_inflow = ranges.min_inflow
    with mock.patch.object(ranges, "min_inflow", too_high):
        result = expand(village())
    assert (result.status, result.bound) == ("feasible", None)
    assert "did not admit" in result.notes[0]


def test_a_plan_names_the_switching_that_it_depends_on():
    ring = case(**RING)
    view = ExpansionView(ring, expand(ring, growth=0.02))
    assert view.headline.startswith("Build nothing, but carry out 2 switching operations")
    assert "The plan depends on switching. Stage 1: close tie; open ab." in view.notes
    assert "as it is" not in str(view.card)
    assert view.tables["Switching"].to_numpy()[0].tolist() == ["1", "Open", "ab", "A and B", "B"]
    for_losses = ExpansionView(ring, expand(ring, growth=0))
    assert any(note.startswith("The plan's cost counts on switching.") for note in for_losses.notes)


@pytest.mark.parametrize(
    ("tables", "options", "reason"),
    [
        (ONE_LINE, {"growth": 0.02}, "The cost now follows each year's demand"),
        (TWIN_CABLES, {}, "every way of running one and two in parallel"),
        ({}, {}, None),
    ],
)
def test_a_result_of_the_release_loses_its_bound_where_the_problem_changed(tables, options, reason):
    saved = run("expansion", village(**tables), **options)
    at = Location("study", from_release=True)
    result = from_record(to_record(saved.result), saved.request, at)
    assert [reason in text for text in at.outdated] == [True] * bool(reason)
    assert (result.status, result.bound is None) == (("feasible", True) if reason else ("optimal", False))


def test_reserve_ties_are_rated_beside_a_circuit():
    twins = village(lines=VILLAGE["lines"] + "; sa2,S,A,closed,thin,2")
    planned, tied = reliability_curve(expand(twins))
    assert tied.ens_kwh < planned.ens_kwh
    assert tied.plan._plan.feasible
