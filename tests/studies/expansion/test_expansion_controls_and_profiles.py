"""Expansion planning with voltage controls, and with the loss factor of the profiles."""

import math
import os

import pandas as pd
import pytest
from pytest import approx

from distcore import NoAnswerError, expand, power_flow, reliability_curve
from distcore.kernels.warm_up import warm_up
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from tests.exhaustive_planning import least_cost
from tests.networks import case
from tests.planning import VILLAGE, behind_a_transformer, equipped_planning_case, random_planning_case
from tests.project.examples import run
from tests.regulated import with_random_controls
from tests.studies.expansion.model_alone import without_search

SEEDS = range(int(os.environ["DISTCORE_EXAMPLES"])) if "DISTCORE_EXAMPLES" in os.environ else (0, 1, 3)
EITHER_METHOD = pytest.mark.parametrize("method", ["exact", "search"])
UNITS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,tap_percent,"
UNITS += "v_set_pu,band_pu,tap_step_percent,tap_min_percent,tap_max_percent;"
LONG_LINE = {
    "buses": "bus,kv,p_kw,q_kvar,profile; H,33,0,0,; S,11,0,0,; A,11,1200,400,homes",
    "lines": "line,from_bus,to_bus,conductor,length_km,failures_per_year,repair_h; sa,S,A,thin,9,0.5,4",
    "substations": "bus; H",
    "conductors": VILLAGE["conductors"],
    "stages": "stage,years; now,5",
    "settings": VILLAGE["settings"],
}


@pytest.fixture(autouse=True)
def compiled_before_any_mock():
    warm_up()


def station(tap_percent=0, v_set_pu="", more="", **tables):
    """The thin line drops 7 % of the voltage, and the thick one 3 %."""
    units = f"{UNITS} T,H,S,8000,8,0.5,{tap_percent},{v_set_pu},0.02,1.25,-10,10{more}"
    return case(**LONG_LINE | {"transformers": units} | tables)


def drawn(seed):
    if seed % 2:
        planned, options = behind_a_transformer(random_planning_case(seed), seed), {}
    else:
        planned, options = equipped_planning_case(seed)
    return with_random_controls(planned, seed), options


@pytest.mark.parametrize("seed", SEEDS)
def test_no_claim_contradicts_exhaustive_search(seed):
    planned, options = drawn(seed)
    if math.isinf(expected := least_cost(planned, **options)):
        with pytest.raises(NoAnswerError):
            expand(planned, time_limit_s=3, **options)
        return
    searched = expand(planned, method="search", **options)
    assert searched.total_cost == approx(expected, rel=1e-3)
    if not any("can move apart" in note for note in searched.notes):
        with without_search():
            alone = expand(planned, gap=1e-7, **options)
        assert alone.bound <= alone.total_cost == approx(expected, rel=1e-6)


@EITHER_METHOD
def test_a_tap_that_moves_up_saves_the_reconductoring(method):
    assert list(expand(station(), method=method).works["choice"]) == ["thick"]
    result = expand(station(0, 1.04), method=method)
    assert (result.works.empty, result.status) == (True, {"exact": "optimal", "search": "feasible"}[method])
    flow = power_flow(result.case_at("now"))
    assert (flow.violations, flow.losses_kw) == ([], approx(result.stages["losses_kw"]["now"]))


@EITHER_METHOD
def test_a_tap_that_moves_down_makes_it_necessary(method):
    assert expand(station(-5), method=method).works.empty
    assert list(expand(station(-5, 1.0), method=method).works["choice"]) == ["thick"]


def test_the_band_proves_that_there_is_no_plan():
    with pytest.raises(NoAnswerError, match="No radial plan keeps all limits"):
        expand(station(-5, 0.96))


def test_the_search_counts_on_a_switched_capacitor():
    buses = "bus,kv,p_kw,q_kvar,switched_kvar,v_on_pu,v_off_pu; H,33,0,0,,,; S,11,0,0,,,; A,11,1200,400,900,0.96,1.03"
    assert expand(station(buses=buses), method="search").works.empty


def test_taps_that_move_apart_in_a_bank_leave_no_bound():
    result = expand(station(0, 1.04, "; U,H,S,8000,8,0.5,0,1.04,0.02,2.5,-10,10"), time_limit_s=3)
    assert (result.status, result.bound, result.works.empty) == ("feasible", None, True)
    assert "The taps of T and U can move apart" in " ".join(result.notes)


def timed(homes=(0.25, 0.5, 1), **tables):
    return station(0, 1.04, **tables).with_tables(profiles=pd.DataFrame({"time": range(len(homes)), "homes": homes}))


def test_the_losses_are_priced_at_their_mean_over_the_profiles():
    buses = "bus,kv,p_kw,q_kvar; H,33,0,0; S,11,0,0; A,11,{},{}"
    losses_kw = [power_flow(station(0, 1.04, buses=buses.format(1200 * s, 400 * s))).losses_kw for s in (0.25, 0.5, 1)]
    annuity = sum(1.1**-year for year in range(1, 6))
    result = expand(timed(), profiles=True)
    assert result.total_cost == approx(sum(losses_kw) / 3 * 8760 * 0.01 * annuity, rel=1e-3)
    assert expand(timed()).total_cost == approx(losses_kw[-1] * 0.35 * 8760 * 0.01 * annuity)
    assert reliability_curve(result)[0].ens_kwh == approx(0.5 * 4 * 1200 * 1.75 / 3)


def test_without_a_network_today_the_squared_demand_gives_the_loss_factor():
    lines = "line,from_bus,to_bus,status,length_km; sa,S,A,candidate,2"
    assert expand(timed(lines=lines), profiles=True).loss_factor == approx((0.25**2 + 0.5**2 + 1) / 3)


def test_a_step_that_the_plan_does_not_withstand_is_planned_for_or_named():
    (too_short,) = expand(timed(), profiles=True).warnings
    assert "The profiles cover only 3 hours" in too_short
    assert list(expand(timed((0.5, 1.4, 1)), profiles=True).works["choice"]) == ["thick"]
    with pytest.raises(NoAnswerError, match=r"in the profiles \(hour 1\): .* below the voltage limit"):
        expand(timed((0.5, 4, 1)), profiles=True, method="search")


def test_the_page_names_the_basis_and_a_study_file_keeps_it():
    solved = run("expansion", timed(), growth=0.0)
    content = write_study(Project(timed(), {}, {"expansion": solved}, {}))
    opened = read_study(content, "a.distcore").internals.runs["expansion"]
    assert (opened.result.total_cost, opened.result.status) == (approx(solved.result.total_cost), "optimal")
    assert "from the profiles" in " ".join(view_of(opened).notes)
    assert "loss factor" not in view_of(opened).assumed
