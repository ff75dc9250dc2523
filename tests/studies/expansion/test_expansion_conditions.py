"""Plans that hold at light demand, in every step of the profiles, and with new generation."""

from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, expand, time_series
from distcore.optimization.clock import Clock
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from distcore.studies.expansion.conditions import year_in
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.presentation import dg_sentence
from distcore.studies.expansion.solve import _with_dg_cost
from tests.planning import random_planning_case, village
from tests.project.examples import run
from tests.studies.expansion.test_expansion import works
from tests.studies.expansion.test_expansion_assets import SEEDS, assert_agrees_with_exhaustive_search

pytestmark = pytest.mark.usefixtures("short_search")
# The thin line carries 1,524 kVA.
ONE_LINE = {"lines": "line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,2", "demand": None}


@pytest.mark.parametrize("seed", SEEDS if len(SEEDS) > 1 else (6,))
def test_light_demand_agrees_with_exhaustive_search(seed):
    unit = pd.DataFrame({"generator": ["g"], "bus": "b1", "p_kw": 1200 + 100 * (seed % 9)})
    planned = random_planning_case(seed).with_tables(generators=unit.assign(p_max_kw=1.5 * unit["p_kw"]))
    assert_agrees_with_exhaustive_search(planned, light_demand=0.2)


def test_an_export_at_light_demand_is_planned_for_only_if_asked():
    planned = village(**ONE_LINE, generators="generator,bus,p_kw,p_max_kw; g,A,500,2000")
    at_peak, held = expand(planned), expand(planned, light_demand=0.3)
    assert (works(at_peak), works(held)) == ([], [("now", "sa", "thick")])
    assert ["with full generation, line sa carries" in warning for warning in at_peak.warnings] == [True]
    assert (held.warnings, held.status) == ((), "optimal")
    with pytest.raises(InputError, match="share from 0 to 1"):
        expand(planned, light_demand=30)


def test_a_step_that_is_no_extreme_of_the_total_is_found_and_planned_for():
    planned = village(
        buses="bus,kv,p_kw,profile; S,11,0,; A,11,1000,a; B,11,3000,b",
        lines=ONE_LINE["lines"] + "; sb,S,B,thick,1",
        demand=None,
    ).with_tables(profiles=pd.DataFrame({"time": range(3), "a": [0.2, 1.7, 1], "b": [0.2, 0.4, 1]}))
    saved = run("expansion", planned, growth=0.0)
    assert works(saved.result) == [("now", "sa", "thick")]
    assert time_series(saved.result.case_at("later")).to_dict()["violation_hours"] == 0
    content = write_study(Project(planned, {}, {"expansion": saved}, {}))
    opened = read_study(content, "a.distcore").internals.runs["expansion"]
    assert opened.result.to_dict()["conditions"] == saved.result.to_dict()["conditions"]


def test_the_cost_of_hosting_a_dg_level():
    planned = village(**ONE_LINE)
    saved = run("expansion", planned, growth=0.0, dg_level=200.0)
    assert works(saved.result) == [("now", "sa", "thick")]
    assert saved.result.dg_cost == approx(saved.result.total_cost - expand(planned).total_cost)
    content = write_study(Project(planned, {}, {"expansion": saved}, {}))
    opened = read_study(content, "a.distcore").internals.runs["expansion"]
    assert "The plan hosts 2,000 kW of new DG" in " ".join(view_of(opened).notes)
    least, most = opened.result.dg_cost_range
    assert (opened.result.dg_cost, (least, most)) == (saved.result.dg_cost, saved.result.dg_cost_range)
    assert least <= saved.result.dg_cost <= most <= least + 0.002 * saved.result.total_cost


def test_a_plan_found_without_the_new_generation_is_kept_if_it_hosts_it():
    planned = village(**ONE_LINE)
    best = expand(planned, dg_level=150, method="search")
    wasteful = replace(best, _plan=replace(best._plan, conductor=best._plan.conductor + 2))
    result = _with_dg_cost(wasteful, Clock(60), "search", 0)
    assert (result.total_cost, result.dg_cost, result.dg_cost_range) == (approx(best.total_cost), 0, (0, None))
    assert "an estimate with no bound" in dg_sentence(result)


def test_the_export_of_a_new_connection_does_not_fall_with_the_demand_beside_it():
    planned = village(**ONE_LINE, new_connections="connection,bus,year,p_kw; pv,A,8,-2000")
    result = expand(planned, light_demand=0.2)
    assert (works(result), result.reasons["needed_from"][0]) == ([("later", "sa", "thick")], 8)


def test_new_generation_follows_its_profile():
    profiles = pd.DataFrame({"time": range(2), "homes": [0.2, 1], "sun": [0.5, 1]})
    planned = village(**ONE_LINE, buses="bus,kv,p_kw,profile; S,11,0,; A,11,1000,homes").with_tables(profiles=profiles)
    years = [
        year_in(define_problem(planned, profiles=True, dg_level=200, new_profile=name), 0, False)
        for name in ("sun", None)
    ]
    assert [year.net_demand.min() for year in years] == approx([-1, -1.8])
