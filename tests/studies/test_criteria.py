"""A loading limit acts in every study as smaller ratings would, and loadings are still shown against the real ones."""

import functools

import numpy as np
import pytest
from pytest import approx

from distcore import InputError, NoAnswerError, compare_dg, hosting_capacity, power_flow, reconfigure, time_series
from distcore.network.building import network_of
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.results.network_view import network_view_of
from distcore.results.tables import violation_table
from distcore.studies.base import Run, view_of
from distcore.studies.registry import STUDIES
from tests.equipment import random_utility_case
from tests.networks import case

RING = {
    "buses": "bus,kv,p_kw,profile; S,11,0,; A,11,900,day; B,11,800,day",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_a,status; a,S,A,0.1,0.1,100,closed; b,A,B,0.1,0.1,100,closed;"
    "tie,S,B,3,3,100,open",
    "substations": "bus,capacity_kva; S,2500",
    "profiles": "time,day; 0,1; 1,0.5",
}


@functools.cache
def ring(phases="", **settings):
    network = case(**RING).with_settings(**settings)
    return network.with_tables(buses=network.given("buses").assign(phases=["", phases, ""]))


def derated(network, share):
    lines, stations = network.table("lines"), network.table("substations")
    return network.with_tables(
        lines=network.given("lines").assign(max_a=share * lines["max_a"]),
        substations=network.given("substations").assign(capacity_kva=share * stations["capacity_kva"]),
        transformers=network.given("transformers").assign(max_loading_percent=100 * share),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_limits_are_those_of_smaller_or_larger_ratings(seed):
    network = random_utility_case(seed)
    limited = network_of(network.with_settings(max_loading=0.6, emergency_rating=1.3))
    for found, share in ((limited, 0.6), (limited.after_fault(), 1.3)):
        expected = network_of(derated(network, share))
        assert np.r_[found.rating, found.source_capacity] == approx(np.r_[expected.rating, expected.source_capacity])
        assert not found.folded or found.folded.own["rating"] == approx(expected.folded.own["rating"])


def test_a_line_within_its_rating_is_not_called_overloaded():
    flow = power_flow(limited := ring(max_loading=0.8))
    assert flow.highest_loading == approx(power_flow(ring()).highest_loading) == approx(0.893, abs=1e-3)
    assert list(map(str, flow.violations)) == [
        "line a carries 89.4 A, 89 % of its rating, above the 80 % loading limit"
    ]
    assert list(violation_table(flow.violations)["problem"]) == ["Loading limit of line"]
    assert "80 % of each rating" in " ".join(network_view_of(limited).notes)
    assert violation_table(power_flow(derated(limited, 0.5)).violations)["problem"][0] == "Overload of line"


@pytest.mark.parametrize("phases", ["", "ab"])
def test_the_studies_of_normal_operation_keep_the_margin(phases):
    limited, smaller, plain = ring(phases, max_loading=0.8), derated(ring(phases), 0.8), ring(phases)
    assert reconfigure(limited).open_lines == reconfigure(smaller).open_lines == ["b"]
    assert list(hosting_capacity(limited).buses["kw"]) == approx(list(hosting_capacity(smaller).buses["kw"]))
    series = time_series(limited)
    assert series.violation_hours == time_series(smaller).violation_hours == 1
    assert series.by_step["highest_loading"].max() == approx(power_flow(plain).highest_loading, rel=1e-4)
    assert tuple(series.violations.loc[0, ["worst", "limit"]]) == approx((power_flow(plain).highest_loading, 0.8), 1e-4)
    today = compare_dg(limited, [0]).curve().iloc[0]
    assert today["highest_loading"] == approx(power_flow(plain).highest_loading, rel=1e-4)
    assert today["violations"] == 1


def test_no_switching_keeps_too_tight_a_margin():
    with pytest.raises(NoAnswerError, match="30 % loading limit"):
        reconfigure(ring(max_loading=0.3))


def test_a_criterion_outdates_every_result():
    plain = ring()
    for change in ({"max_loading": 0.9}, {"emergency_rating": 1.2}, {"n_1": "lines"}):
        changed = plain.with_settings(**change)
        assert all(study.request(changed) != study.request(plain) for study in STUDIES.values())


def solved(name, network, **options):
    request = STUDIES[name].request(network, options)
    return Run(request, request.solve())


@pytest.mark.parametrize(("emergency_rating", "is_met"), [(1, True), (0.8, False)])
def test_a_reconfiguration_is_checked_against_n_1(emergency_rating, is_met):
    network = ring(n_1="Lines and transformers", max_loading=0.8, emergency_rating=emergency_rating)
    run = solved("reconfiguration", network, profiles=False)
    saved = read_study(write_study(Project(network, {}, {"reconfiguration": run}, {})), "plan.distcore")
    view = view_of(saved.internals.runs["reconfiguration"])
    assert view.result.n_1 == run.result.n_1
    assert (view.result.n_1.outages, view.result.to_dict()["n_1"]["is_met"]) == (("a", "tie"), is_met)
    assert ("does not meet the case's N-1" in " ".join(view.warnings)) != is_met
    assert ("meets the case's N-1" in " ".join(view.notes)) == is_met


def test_hosting_names_the_loading_limit_where_that_binds():
    network = ring(max_loading=0.95)
    assert "limited by the 95 % loading limit of line" in view_of(solved("hosting", network, profiles=False)).headline


def test_the_loading_limit_is_a_share():
    assert ring(max_loading="80 %").settings.max_loading == 0.8
    with pytest.raises(InputError, match="max_loading"):
        ring(max_loading=80)
