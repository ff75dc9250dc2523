"""Reconfiguration over profiles and with controls: the cases that tell it from the peak, and how it is shown."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, NoAnswerError, power_flow, reconfigure, saving_curve
from distcore.io.records import Location
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.switching.problem import define_problem
from distcore.optimization.switching.reduction import Reduction
from distcore.optimization.switching.year_problem import over_year
from distcore.optimization.switching.year_search import searched_for_year
from distcore.powerflow.flow import try_flow
from distcore.studies.base import view_of
from tests.networks import case
from tests.results.runs import solved
from tests.years import least_losses_kwh, networks_by_step

LINES = (
    "line,from_bus,to_bus,r_ohm,x_ohm,status,max_a; sa,S,A,1,0.8,closed,{}; ab,A,B,1,0.8,closed,;"
    "sc,S,C,1,0.8,closed,{}; cb,C,B,1,0.8,open,"
)
HOURS = np.arange(48)


def ring(sa_a="", sc_a="", **tables):
    """A is busy all the time. C has the higher peak, in one hour. B can be fed through either."""
    buses = "bus,kv,p_kw,q_kvar,profile; S,11,0,0,; A,11,1000,300,steady; B,11,800,200,steady; C,11,2000,500,spike"
    profiles = {"time": HOURS, "steady": 0.9 + 0.1 * np.cos(HOURS), "spike": np.where(HOURS == 30, 1, 0.1)}
    profiles["sun"] = np.sin(HOURS * np.pi / 12).clip(min=0)
    return case(buses=buses, lines=LINES.format(sa_a, sc_a), profiles=csv(profiles), **tables)


def csv(columns):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator=";")


def losses_kwh(network_case, open_lines):
    steps = networks_by_step(network_case)
    return sum(try_flow(step, ~step.line_mask(open_lines)).losses_kw for step in steps)


def test_the_year_has_another_answer_than_the_peak():
    peak, year = reconfigure(ring()), reconfigure(ring(), profiles=True)
    assert (peak.open_lines, year.open_lines, year.status) == (["cb"], ["ab"], "optimal")
    assert peak.losses_kwh is None and "losses_kwh" not in peak.to_dict()
    answer = json.loads(json.dumps(year.to_dict()))
    assert answer["losses_kwh"] == approx(losses_kwh(ring(), ["ab"]))
    assert answer["losses_before_kwh"] == approx(losses_kwh(ring(), ["cb"]))
    assert answer["yearly_losses_kwh"] == approx(answer["losses_kwh"] * 8760 / 48)
    assert 0.999 * answer["losses_kwh"] <= answer["bound_kwh"] <= answer["losses_kwh"]
    assert [plan.open_lines for plan in saving_curve(ring(), profiles=True)] == [("cb",), ("ab",)]


def test_one_hour_can_rule_a_switching_out():
    result = reconfigure(ring(sc_a=120), profiles=True)
    assert (result.open_lines, result.status) == (["cb"], "optimal")
    assert result.losses_kwh == approx(least_losses_kwh(ring(sc_a=120)))


@pytest.mark.parametrize("solar_kw", [2000, 8000])
def test_a_cluster_has_one_voltage_range_for_its_steps_and_a_lower_one_for_its_mean(solar_kw):
    """The smaller generator exports at noon, but not on average."""
    sunny = ring(generators=f"generator,bus,p_kw,profile; G,B,{solar_kw},sun", settings="setting,value; vmax_pu,1.5")
    problem = define_problem(sunny)
    relaxed = over_year(problem, year_of(sunny, problem.network)).for_bound(1, ())
    ranges = ranges_of(relaxed, relaxed.levels[0], 1.0, np.inf)
    assert ranges.max_mean_squared_voltage < ranges.max_squared_voltage
    for line in problem.network.line_ids:
        squares = np.abs([try_flow(step, ~step.line_mask([line])).voltage for step in networks_by_step(sunny)]) ** 2
        assert squares.max() <= ranges.max_squared_voltage
        assert squares.mean(axis=0).max() <= ranges.max_mean_squared_voltage + 1e-12


def test_a_year_without_an_answer_names_the_hour_and_can_allow_what_is_broken_today():
    overloaded = ring(sc_a=100)
    hour = year_of(overloaded, network_of(overloaded)).label(30)
    with pytest.raises(NoAnswerError, match="No radial switching keeps all limits in every step") as error:
        reconfigure(overloaded, profiles=True, locked=["sc"])
    assert f"({hour})" in str(error.value) and "--allow-existing" in str(error.value)
    allowed = reconfigure(overloaded, profiles=True, allow_existing=True)
    assert (allowed.open_lines, allowed.to_dict()["violation_hours"]) == (["cb"], 1)


def test_a_switching_that_needs_a_generator_in_one_hour_is_flagged_or_avoided():
    helped = ring(sc_a=120, generators="generator,bus,p_kw,profile; G,C,700,spike")
    assert [found.element for found in reconfigure(helped, profiles=True).violations_without_dg] == ["sc"]
    secure = reconfigure(helped, profiles=True, without_dg=True)
    assert (secure.open_lines, secure.violations_without_dg) == (["cb"], [])


def test_a_set_point_gives_the_same_year_when_it_is_entered_in_the_case():
    header = "generator,bus,p_kw,q_kvar,profile,dispatchable,p_max_kw,q_min_kvar,q_max_kvar"
    result = reconfigure(ring(generators=f"{header}; G,B,3000,0,sun,yes,3000,-900,900"), profiles=True, gap=0.05)
    chosen = result.to_dict()["generators"]["G"]
    entered = ring(generators=f"{header}; G,B,{chosen['p_kw']},{chosen['q_kvar']},sun,no,3000,-900,900")
    assert result.losses_kwh == approx(losses_kwh(entered, result.open_lines))
    assert result.curtailed_kw == approx((3000 - chosen["p_kw"]) * entered.given("profiles")["sun"].mean())
    assert result.curtailed_kw > 100 and chosen["q_kvar"] > 100


def test_the_view_states_its_basis_and_prices_the_energy():
    view = view_of(solved("reconfiguration", ring().with_settings(energy_price_per_kwh=2)))
    saved_kwh = losses_kwh(ring(), ["cb"]) - losses_kwh(ring(), ["ab"])
    assert view.headline.endswith(f"worth {view.money(2 * saved_kwh)} in 2 days. Based on 2 days of profiles.")
    assert "in every step" in view.proof and "loss factor" not in view.assumed
    lowest = min(np.abs(try_flow(step, ~step.line_mask(["ab"])).voltage).min() for step in networks_by_step(ring()))
    assert {figure.label: figure.after for figure in view.figures}["Lowest voltage"] == approx(lowest)
    assert view_of(solved("reconfiguration", ring(), profiles=False)).headline.endswith("Based on peak demand.")


def test_a_saved_year_opens_with_the_same_figures():
    units = "generator,bus,p_kw,profile,dispatchable,q_min_kvar,q_max_kvar; G,B,500,sun,yes,-200,200"
    run = solved("reconfiguration", ring(generators=units), gap=0.05)
    saved = run.request.study.module("saved")
    assert (
        saved.from_record(saved.to_record(run.result), run.request, Location("year")).to_dict() == run.result.to_dict()
    )


@pytest.mark.parametrize(
    ("network_case", "options", "words"),
    [(case(), {}, "profiles"), (ring(), {"method": "linearized"}, "linearized method covers one load level")],
)
def test_what_cannot_be_done_over_a_year_is_refused(network_case, options, words):
    with pytest.raises(InputError, match=words):
        reconfigure(network_case, profiles=True, **options)


def test_sigma_points_have_the_years_mean_and_covariance():
    network = network_of(ring())
    year = year_of(ring(), network)
    points = Reduction(year, network, network.closed).sigma_points()
    assert points.mean(axis=0) == approx(year.values.mean(axis=0))
    assert np.cov(points.T, bias=True) == approx(np.cov(year.values.T, bias=True), abs=1e-12)


def test_the_short_search_counts_added_output():
    problem = define_problem(ring())
    year = year_of(ring(), problem.network)
    for output_pu, opened in ((0, ["ab"]), (1.0, ["cb"])):
        plan = searched_for_year(problem, year.with_added("steady", [1], [output_pu]), Clock(60))
        assert plan.open_ids == opened


def regulated(control=True):
    """B is best fed from the weak busbar M, whose voltage is then too low unless its tap moves."""
    columns, cells = (",v_set_pu,band_pu,tap_step_percent,tap_min_percent,tap_max_percent", ",1.02,0.02,1.25,-10,10")
    return case(
        buses="bus,kv,p_kw,q_kvar; H,33,0,0; M,11,0,0; S,11,0,0; A,11,200,50; B,11,2000,1200",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status; ma,M,A,0.3,0.3,closed; ab,A,B,0.3,0.3,open;sb,S,B,2,0.5,closed",
        transformers=f"transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent{columns * control};"
        f"T,H,M,3000,14,0.3{cells * control}",
        substations="bus; H; S",
        settings="setting,value; vmin_pu,0.95",
    )


@pytest.mark.parametrize("method", ["search", "exact"])
def test_a_plan_that_holds_only_because_a_tap_moves_is_found(method):
    assert reconfigure(regulated(control=False), method=method).open_lines == ["ab"]
    result = reconfigure(regulated(), method=method)
    assert (result.open_lines, result.violations) == (["sb"], [])
    assert result.losses_kw == approx(power_flow(regulated(), open_lines=["sb"]).losses_kw)
    assert result.steps[-1].lowest_voltage_pu == approx(result.after.lowest_voltage_pu)
    assert result.status == ("optimal" if method == "exact" else "feasible")


def test_the_band_tightens_the_bound():
    """Up to the voltage limit of 1.1 pu, the losses could be a seventh lower."""
    problem = define_problem(regulated())
    plan = problem.check_ac(~problem.network.line_mask(["sb"]), problem.start_output)
    model = ChainModel(problem, cut_into_chains(problem), plan.losses_kw, np.inf, Clock(60))
    model.add_tangents_at(plan.flows, 1e-6)
    assert 0.95 < model.objective_at(plan.flows[0], Clock(60)) * model.kw_per_unit / plan.losses_kw <= 1
