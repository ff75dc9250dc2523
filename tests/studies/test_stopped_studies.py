"""What the studies keep when they are stopped, or when their worker is ended."""

import json
import threading

import pandas as pd
import pytest
from pytest import approx

from distcore.powerflow import block_solver, unbalanced_year
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.runner.packing import pack, unpack
from distcore.studies.base import Run, view_of
from distcore.studies.hosting import by_phase
from distcore.studies.registry import STUDIES
from tests.controls import TAP_CHANGER, feeder
from tests.results.test_view import raw_words
from tests.studies.feeders.test_feeders_with_controls import two_stations
from tests.studies.test_plans_by_phase import ring
from tests.studies.timeseries.test_time_series import with_steps

DEMAND = [0.2, 0.9, 0.4, 0.7] * 20 + [1.0] * 20


def offers(request):
    """The whole result, and what each report would leave."""
    kept = []
    whole = request.solve(on_progress=lambda report: report.so_far and kept.append(unpack(pack(report.so_far()))))
    return whole, kept


def reopened(request, result):
    """The view of an incomplete result, after it went through a study file."""
    project = Project(request.case, runs={request.study.name: Run(request, result)})
    (run,) = read_study(write_study(project), "saved").internals.runs.values()
    for each in (Run(request, result), run):
        assert json.loads(json.dumps(each.result.to_dict()))["is_complete"] is False and raw_words(view_of(each)) == []
    return view_of(run)


@pytest.mark.parametrize("phases", ["", "a"])
def test_hosting_offers_the_switching_and_the_buses_that_are_done(phases, monkeypatch):
    monkeypatch.setattr(by_phase, "_MOST_UNITS", 2)
    request = STUDIES["hosting"].request(ring(phases, tie=""), {"search": True})
    whole, kept = offers(request)
    assert whole.is_complete and "stopped before" in reopened(request, kept[0]).headline and kept[0].switching
    half = next(each for each in kept if len(each.buses) == 2)
    assert list(half.buses["kw"]) == list(whole.buses["kw"][half.buses.index]) and half.switching == whole.switching
    view = reopened(request, half)
    assert view.proof.startswith("Stopped after 2 of 4") and view.warnings[0].startswith("Incomplete")


@pytest.mark.parametrize("profiles", [False, True])
@pytest.mark.parametrize("phases", ["", "a"])
def test_dg_levels_offer_the_first_limit_before_any_search(phases, profiles):
    chosen = {"levels": [0.0, 3000.0], "profiles": profiles, "new_profile": "sun"}
    request = STUDIES["dg"].request(with_steps(ring(phases, tie=""), DEMAND[:4]), chosen)
    whole, (first, *_) = offers(request)
    assert whole.is_complete and whole.first_breach and first.first_breach == whole.first_breach
    pd.testing.assert_frame_equal(first.curve(), whole.curve())
    assert first.curve(operation="Reconfigured").empty and first.by_phase == whole.by_phase
    assert any("stopped early" in each or "ended before" in each for each in reopened(request, first).warnings)


@pytest.mark.parametrize("network", [lambda: ring("", tie=""), ring, lambda: feeder(1, TAP_CHANGER)])
def test_a_time_series_keeps_its_first_steps(network, monkeypatch):
    monkeypatch.setattr(block_solver, "_CALL_CELLS", 1)
    monkeypatch.setattr(unbalanced_year, "_MOST_STEPS", 30)
    request, stop, reports = STUDIES["timeseries"].request(with_steps(network(), DEMAND)), threading.Event(), []
    whole, stopped = request.solve(on_progress=reports.append), request.solve(stop, lambda _: stop.set())
    for part in (stopped, reports[0].so_far()):  # later steps, with more demand, must not leak into it
        first = whole.by_step[: part.steps]
        assert whole.is_complete and 0 < part.steps <= 80 and part.tap_operations == {}
        assert part.losses_kwh == approx(first["losses_kw"].sum() / 2, rel=1e-4)
        assert (part.violations["step"] < part.steps).all() and (part.violations["hours"] <= part.steps / 2).all()
    view = reopened(request, stopped)
    assert view.card.figure == "Incomplete" and view.warnings[0].startswith(f"Stopped after {stopped.steps} of 100")


def test_feeders_offer_the_ranking_and_then_the_plan():
    request = STUDIES["feeders"].request(two_stations(0, 1.03), {"design_kw": 500, "samples": 3, "seeds": 2})
    reports = []
    whole = request.solve(on_progress=reports.append)
    ranked, *_, planned = (report.so_far() for report in reports if report.so_far)
    assert [each.losses_p99_kw for each in ranked.candidates] == [each.losses_p99_kw for each in whole.candidates]
    assert planned.total_cost == whole.total_cost and planned.built and (planned.seeds, whole.seeds) == (1, 2)
    project = Project(request.case, runs={"feeders": Run(request, unpack(pack(ranked)))})
    view = view_of(read_study(write_study(project), "saved").internals.runs["feeders"])
    assert view.headline.startswith("Incomplete. Best feeder") and view.warnings[0].startswith("Incomplete")
