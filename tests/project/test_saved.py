"""A study file gives back what was put in, and each released version of it keeps opening."""

import threading

import pandas as pd
import pytest
from msgspec.structs import replace
from pytest import approx

from distcore import load_case
from distcore.case.schema import TABLES
from distcore.io import migrations
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import Run
from distcore.studies.expansion.reserve_ties import reliability_curve
from distcore.studies.registry import STUDIES
from tests.networks import case
from tests.planning import village
from tests.project.examples import HAMLET, VERSION_1, VERSION_2, assert_same, document_of, hamlet, run
from tests.studies.test_transformers import TWO_SUPPLIES


def reopened(before):
    """The result, after a check that it and its request are the same."""
    (after,) = read_study(
        write_study(Project(before.request.case, pins={"pin": before})), "a.distcore"
    ).internals.pins.values()
    assert after.request == before.request
    assert_same(after.result.to_dict(), before.result.to_dict())
    return after.result


def assert_same_case(found, expected):
    assert (found.settings, found.ignored, found.converted) == (expected.settings, expected.ignored, expected.converted)
    for name in TABLES:
        pd.testing.assert_frame_equal(found.given(name), expected.given(name), check_exact=True)


def test_a_version_1_file_opens_whole():
    """Never regenerate version1.distcore: it stands for users' files. If this fails, mend the reader or migrate."""
    project = read_study(VERSION_1.read_bytes(), VERSION_1.name)
    assert document_of(VERSION_1.read_bytes())["version"] == 1
    assert list(project.case.table("buses")["bus"]) == ["Grid", "North", "007", "NA", "Mühle", "7", "South", "New"]
    assert ("notes.csv" in project.case.ignored[0], "kA" in project.case.converted[1]) == (True, True)
    assert project.internals.chosen["hosting"] == {"search": True, "demand_scale": 0.5}
    switching, fault, sweep, dg, hosting, feeders, growth = (
        project.internals.runs[name].result
        for name in ("reconfiguration", "restoration", "reliability", "dg", "hosting", "feeders", "expansion")
    )
    assert (switching.status, switching.open_lines, len(switching.alternatives)) == ("optimal", ["n3", "cross"], 5)
    assert (switching.losses_before_kw, switching.losses_kw) == approx((18.132472, 6.871620))
    assert [step.line for step in switching.steps] == [None, "n3", "tie"]
    assert (fault.status, fault.isolation, fault.dark_areas[0].buses) == ("optimal", ["n1"], ("007", "NA"))
    assert [(step.action, step.line) for step in fault.operations] == [("open", "n3"), ("close", "tie")]
    assert (sweep.status, sweep.fault_count, sweep.ens_kwh) == ("feasible", 8, approx(2200))
    assert project.internals.runs["reliability"].outdated == (
        "It breaks a limit once the generators that lose supply are off.",
    )
    assert list(dg.curve()["losses_kw"]) == approx([36.182112, 9.524847, 165.475250])
    assert dg.flow(300, operation="Reconfigured").open_lines == ["n3", "tie"]
    assert (dg.first_breach.penetration, dg.first_breach.element) == (181.640625, "n2")
    assert list(hosting.buses.loc["Mühle"]) == [approx(2396.095859), "line_rating", "cross"]
    assert (hosting.flow.open_lines, hosting.switching.after.penetration) == (["n3", "tie"], 273.75)
    assert [(c.conductor, c.losses_p99_kw) for c in feeders.candidates] == [
        ("thick", approx(24.853828)),
        ("thin", approx(78.522675)),
    ]
    assert (feeders.cost, feeders.flow.losses_kw) == approx((88_000, 14.401), abs=1e-3)
    assert (growth.status, growth.total_cost) == ("optimal", approx(92_782.59))
    assert list(growth.works["element"] + " " + growth.works["choice"]) == ["South second", "w2 thin", "s1 thick"]

    assert list(project.internals.pins) == ["Linear, at peak", "Random DG", "With a tie", "Too tight"]
    linear, random, tied, tight = project.internals.pins.values()
    assert linear.request.case.name == "Hamlet at peak (synthetic)"
    assert list(linear.result.linear_error.loc["losses_kw", ["linear", "ac"]]) == approx([14.887098, 14.831492])
    assert list(random.result.curve().loc[200, ["losses_kw_p95", "violation_probability"]]) == approx([101.0179, 0.9])
    assert list(tied.result.works.query("work == 'reserve tie'")["element"]) == ["w1"]
    assert (tight.result.status, tight.request.case.settings.vmin_pu) == ("infeasible", 0.995)


def test_a_version_2_file_opens_whole():
    """Never regenerate version2.distcore either."""
    project = read_study(VERSION_2.read_bytes(), VERSION_2.name)
    assert document_of(VERSION_2.read_bytes())["version"] == 2
    buses, lines = project.case.given("buses").set_index("bus"), project.case.given("lines").set_index("line")
    assert (buses["vmin_pu"]["Mühle"], buses["vmax_pu"]["NA"]) == (0.96, 1.03)
    assert (lines["switch_at"]["n2"], project.case.given("substations")["angle_deg"][1]) == ("from", -0.5)
    assert project.case.given("substation_options")["requires"][1] == "second"
    assert project.internals.chosen["hosting"] == {"search": True, "demand_scale": 0.5}
    names = ("reconfiguration", "restoration", "reliability", "dg", "hosting", "feeders", "expansion")
    assert [project.internals.runs[name].outdated for name in names] == [()] * 7
    switching, fault, sweep, dg, hosting, feeders, growth = (project.internals.runs[name].result for name in names)
    assert (switching.status, switching.open_lines, len(switching.alternatives)) == ("optimal", ["n3", "cross"], 2)
    assert (switching.losses_before_kw, switching.losses_kw) == approx((18.132472, 6.871620))
    assert [step.line for step in switching.steps] == [None, "n3", "tie"]
    assert (fault.status, fault.isolation, fault.dark_areas[0].buses) == ("optimal", ["n1"], ("007", "NA"))
    assert [(step.action, step.line) for step in fault.operations] == [("open", "n3"), ("close", "tie")]
    assert (sweep.status, sweep.fault_count, sweep.ens_kwh) == ("optimal", 8, approx(2605))
    assert list(dg.curve()["losses_kw"]) == approx([36.182112, 9.524847, 165.475250])
    assert (dg.first_breach.penetration, dg.first_breach.generators) == (approx(166.235424), "full")
    assert dg.reconfigured_open_lines == ("n3", "tie")
    assert list(hosting.buses.loc["NA"]) == [approx(2173.059042), "line_rating", "n2"]
    assert (hosting.flow.open_lines, hosting.switching.after.penetration) == (["n3", "tie"], approx(264.750269))
    assert [candidate.losses_p99_kw for candidate in feeders.candidates] == approx([24.853828, 78.522675])
    assert (feeders.cost, feeders.flow.losses_kw) == approx((88_000, 14.401), abs=1e-3)
    assert (growth.status, growth.total_cost) == ("optimal", approx(91_421.43))
    assert list(growth.works["choice"]) == ["second", "third", "thin", "thick"]

    assert list(project.internals.pins) == ["Linear, at peak", "Random DG", "From version 1"]
    linear, random, old = project.internals.pins.values()
    assert list(linear.result.linear_error.loc["losses_kw", ["linear", "ac"]]) == approx([19.660754, 19.595165])
    assert list(random.result.curve().loc[200, ["losses_kw_p95", "violation_probability"]]) == approx([101.0179, 0.9])
    assert (old.from_release, old.result.ens_kwh) == (True, approx(2200))
    assert old.outdated == ("It breaks a limit once the generators that lose supply are off.",)


def test_an_earlier_version_goes_through_each_later_migration(monkeypatch):
    def renaming(suffix):
        return lambda old: replace(old, pins=[replace(pin, name=pin.name + suffix) for pin in old.pins])

    monkeypatch.setattr(migrations, "MIGRATIONS", [*migrations.MIGRATIONS, renaming(" next")])
    later = write_study(read_study(VERSION_1.read_bytes(), "a.distcore"))
    assert document_of(later)["version"] == len(migrations.MIGRATIONS) + 1
    migrations.MIGRATIONS.append(renaming(" last"))
    for content in (VERSION_1.read_bytes(), later):
        assert "Too tight next last" in read_study(content, "a.distcore").internals.pins


AWKWARD = {
    "buses": "bus,kv,p_kw,q_kvar; S,11,,; A,11,1.125,1e-7; B,11,0.30000000000000004,; C,11,4,1; =1+1,11,,; '-x,11,,",
    "settings": "setting,value; switching_h,1.1250; currency,€",
    "remarks": "a,b; 1,2",
}


@pytest.mark.parametrize("name", ["awkward", "town", "mv_oberrhein"])
def test_a_case_comes_back_without_loss(name):
    before = case(**AWKWARD) if name == "awkward" else load_case(name)
    after = read_study(write_study(Project(before)), "a.distcore")
    assert_same_case(after.case, before)
    assert (after.internals.chosen, after.internals.runs, after.internals.pins) == ({}, {}, {})


def test_each_case_is_stored_once_and_pins_keep_their_order():
    first, other = run("hosting", case()), run("hosting", village())
    pins = {"z": other, "<b>a</b>": first, "": run("hosting", case(), reverse_flow=False)}
    content = write_study(Project(case(), {"dg": {"levels": (5, 10.5)}}, {"hosting": first}, pins))
    after = read_study(content, "a.distcore")
    assert (len(document_of(content)["cases"]), list(after.internals.pins)) == (2, list(pins))
    assert after.internals.chosen == {"dg": {"levels": [5, 10.5]}}
    assert after.internals.runs["hosting"].request.case is after.case
    assert_same_case(after.internals.pins["z"].request.case, village())


STRAINED = {"settings": "setting,value; vmin_pu,0.995"}
CUT_OFF = {"buses": HAMLET["buses"].replace("New,11,0", "New,11,50")}
NO_MONEY = {"stages": "stage,years,budget; 2030,5,0; 2035,10,10"}
FEW = {"samples": 5, "seeds": 2}


@pytest.mark.parametrize(
    ("study", "tables", "options", "status"),
    [
        ("reconfiguration", {}, {}, "optimal"),
        ("reconfiguration", {}, {"method": "search", "dispatch": False, "locked": ["n3"]}, "feasible"),
        ("reconfiguration", {"levels": None}, {"method": "linearized"}, "feasible"),
        ("reconfiguration", STRAINED, {"max_operations": 2}, "infeasible"),
        ("reconfiguration", CUT_OFF, {"allow_dark": True}, "infeasible"),
        ("restoration", {}, {"lines": ["n2", "T1"], "substations": ["South"]}, "optimal"),
        ("reliability", {}, {"keep_supplied": True}, "optimal"),
        ("reliability", STRAINED, {"strict": True, "locked": ["n1", "n2", "n3"]}, "feasible"),
        ("dg", {"levels": None}, {"levels": [0, 9000], "power_factor": 0.9, "reconfigure": False}, None),
        ("dg", {}, {"levels": [250], "placement": "random", "samples": 10, "reconfigure": False}, None),
        ("hosting", {}, {"power_factor": 0.95, "max_step_pu": 0.02}, None),
        ("hosting", STRAINED, {"reverse_flow": False, "demand_scale": 0.3}, None),
        ("feeders", {"demand": None}, FEW | {"loads": "nearest", "design_kw": 3000}, "optimal"),
        ("expansion", {"demand": None}, {"growth": 0.04, "without_dg": True}, "optimal"),
        ("expansion", NO_MONEY, {"method": "search"}, "infeasible"),
    ],
)
def test_a_result_comes_back_the_same(study, tables, options, status):
    assert getattr(reopened(run(study, hamlet(**tables), **options)), "status", None) == status


@pytest.mark.parametrize("study", ["reconfiguration", "restoration", "reliability", "dg", "hosting"])
def test_a_stopped_result_comes_back_the_same(study):
    (stop := threading.Event()).set()
    before = run(study, hamlet(), stop)
    assert repr(reopened(before)) == repr(before.result)


@pytest.mark.parametrize("study", ["reconfiguration", "reliability", "hosting"])
def test_banks_with_two_points_of_supply(study):
    before = run(study, case(**TWO_SUPPLIES))
    assert repr(reopened(before)) == repr(before.result)


def test_results_that_were_still_under_way():
    sweeping, planning, sweeps, plans = STUDIES["reliability"].request(hamlet()), run("expansion", village()), [], []
    sweeping.solve(on_progress=sweeps.append)
    partial = reopened(Run(sweeping, sweeps[3].best))
    assert (partial.planned_count, partial.fault_count, partial.reliability) == (3, 8, None)
    planning.request.solve(on_progress=plans.append)
    assert reopened(Run(planning.request, next(p.best for p in plans if p.best))).status == "feasible"


def test_feeders_that_were_stopped_before_the_dg_levels():
    request, stop = STUDIES["feeders"].request(hamlet(), FEW), threading.Event()
    plan = reopened(Run(request, request.solve(stop, lambda progress: progress.share_done and stop.set())))
    assert (plan.status, len(plan.candidates), len(plan.rejected)) == ("feasible", 1, 1)
    assert plan.best[0].by_penetration().empty


def test_reserve_ties_and_the_case_of_a_stage():
    planned = run("expansion", village())
    tied = reliability_curve(planned.result)[-1].plan
    after = reopened(Run(planned.request, tied))
    assert list(after.works.query("work == 'reserve tie'")["element"]) == ["sb"]
    assert_same_case(after.case_at("later"), tied.case_at("later"))


def test_what_pages_show_beyond_the_json():
    feeders, dg = (
        run("feeders", hamlet(), **FEW),
        run("dg", hamlet(levels=None), placement="random", levels=[20], samples=10, time_limit_s=1),
    )
    hosting, plan = run("hosting", case(), search=True), reopened(feeders)
    assert_same_case(plan.case, feeders.result.case)
    pd.testing.assert_frame_equal(plan.best[0].by_penetration(), feeders.result.best[0].by_penetration())
    comparison = reopened(dg)
    pd.testing.assert_frame_equal(comparison.table, dg.result.table)
    assert_same(*(result.flow(20, operation="Reconfigured").to_dict() for result in (comparison, dg.result)))
    capacity = reopened(hosting)
    assert capacity.switching == hosting.result.switching
    assert_same(capacity.flow.to_dict(), hosting.result.flow.to_dict())
