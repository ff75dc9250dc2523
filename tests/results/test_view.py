import gc
import re
import threading
import weakref
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

from distcore import contingency, load_case
from distcore.results.glossary import terms_in
from distcore.results.network import blanks_sentence, defaults_table
from distcore.results.network_map import graded
from distcore.results.network_view import network_view_of
from distcore.results.sentences import gap_percent, rounded_down
from distcore.results.tables import cells_of
from distcore.results.view import workbook_of
from distcore.runner.packing import pack, unpack
from distcore.studies.base import Run, view_of
from distcore.studies.registry import STUDIES
from distcore.ui.running import study_progress
from distcore.ui.state.workers import solve_with_view
from tests.networks import RING, case
from tests.results.runs import solved, town, town_run

RAW = re.compile(r"\b(None|nan|NaN|inf|True|False|[a-z]+_[a-z_]+)\b")


def raw_words(view):
    """Code words, such as None or losses_kw, that the view would show. It also draws the map and every chart."""
    assert all(figure.data for figure in (view.map.figure(), *view.charts.values()))
    texts = [*view.card[:2], view.map.caption, *view.captions.values(), *view.charts]
    found = view.findings
    texts += [*(words for action in found.actions for words in action[1:6]), *(risk.what for risk in found.risks)]
    for title, table in workbook_of(view).items():
        texts += [title, *table, *(cell for header, values in table.items() for cell in cells_of(header, values))]
    return RAW.findall("\n".join(texts).replace("None keeps", ""))


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_has_a_complete_view_in_plain_words(study):
    view = view_of(town_run(study))
    assert raw_words(view) == []
    assert "AC check" in view.terms and max(view.findings.sketch.heights) <= 1
    assert all(isinstance(figure.after + 0.0, float) for figure in view.figures)
    assert {figure.is_change for figure in view.figures} == {study == "reconfiguration"}


@pytest.mark.parametrize("study", ["reconfiguration", "restoration", "reliability", "dg", "hosting"])
def test_a_stopped_study_has_a_view(study):
    stop, request = threading.Event(), STUDIES[study].request(town())
    stop.set()
    view = view_of(Run(request, request.solve(stop)))
    assert raw_words(view) == []
    assert study not in ("reliability", "hosting") or view.proof.startswith("Stopped after")


@pytest.mark.parametrize("study", STUDIES)
def test_every_report_of_progress_has_words(study):
    request, reports = town_run(study).request, [None]
    request = request.study.request(town(), request.options | {"levels": [0.0, 50.0], "seeds": 1})
    request.solve(on_progress=reports.append)
    for report in reports:
        title, detail, share = study_progress(SimpleNamespace(inputs=request, progress=report, elapsed_s=0.5))
        assert (bool(title), RAW.findall(title + detail), 0 <= share <= 1) == (True, [], True)
    if study in ("reconfiguration", "restoration", "reliability", "expansion", "dg", "hosting", "timeseries"):
        kept = view_of(Run(request, unpack(pack(reports[-1].so_far()))))  # what a worker that is ended leaves
        assert kept.has_answer and raw_words(kept) == []


@pytest.mark.parametrize("study", STUDIES)
def test_a_result_and_its_view_can_come_from_a_worker(study):
    run, here = town_run(study), view_of(town_run(study))
    request = SimpleNamespace(**vars(run.request), solve=lambda *_: run.result)
    result, view = unpack(pack(solve_with_view(request, False, stop=threading.Event(), on_progress=print)))
    assert unpack(pack(run.request)) == run.request and view.result is result
    assert {"card", "map", "tables"} <= vars(view).keys()
    assert (view.headline, result.to_dict(), raw_words(view)) == (here.headline, run.result.to_dict(), [])


def test_the_card_gives_the_saving_in_money():
    network = load_case("baran33").with_settings(energy_price_per_kwh=0.05, currency="€")
    card = view_of(solved("reconfiguration", network)).card
    assert card.figure == "€9,680 a year"  # (202.677 - 139.551) kW x 8760 h x 0.35 x 0.05
    assert "8 switches" in card.sentence


def test_the_nearest_to_an_answer_is_not_shown_as_one():
    network = load_case("vaziri5")
    penniless = network.with_tables(stages=network.given("stages").assign(budget=1))
    runs = [
        solved("reconfiguration", case().with_settings(vmin_pu=0.999)),
        solved("expansion", penniless, method="search", time_limit_s=1),
    ]
    for view in map(view_of, runs):
        assert (view.has_answer, view.card.needs_attention, raw_words(view)) == (False, True, [])
        assert "does not keep all limits" in view.proof


def test_a_bound_is_rounded_down_and_a_gap_up():
    run = solved("reconfiguration", case())
    assert "less than 12.34 kW" in view_of(Run(run.request, replace(run.result, bound_kw=12.349))).proof
    assert [rounded_down(value, 3) for value in (1999.9, 0.3, 0)] == [1990, 0.3, 0]
    assert [gap_percent(gap) for gap in (0.001, 0.00101, 0.0141, 0.101)] == ["0.10 %", "0.11 %", "1.5 %", "11 %"]


@pytest.mark.parametrize(
    ("tables", "figure"),
    [
        ({}, "Within limits"),
        ({"settings": "setting,value; vmin_pu,0.97"}, "1 limit broken"),
        ({"lines": RING["lines"].replace("B,1,0.8,closed", "B,1,0.8,open")}, "1,200 kW unserved"),
        ({"buses": RING["buses"].replace("1200", "120000")}, "Voltage collapse"),
        ({"lines": RING["lines"].replace("closed", "open")}, "2,500 kW unserved"),
    ],
)
def test_the_card_of_todays_network_fits_its_state(tables, figure):
    today = network_view_of(case(**tables))
    assert (today.card.figure, today.card.needs_attention, raw_words(today)) == (figure, bool(tables), [])


def test_hosting_capacity_says_when_it_ignores_overloads():
    assert "No line has a rating" in view_of(solved("hosting", case())).card.sentence
    assert view_of(town_run("hosting")).warnings == ()


def test_an_id_that_names_its_kind_is_not_doubled():
    network = case(**{name: re.sub(r"\bB\b", "Bus 2", text) for name, text in RING.items()})
    assert "pu, at Bus 2." in network_view_of(network).proof


def test_a_view_is_worked_out_once_and_goes_with_its_run():
    run = solved("reconfiguration", case())
    assert view_of(run).map.figure() is view_of(run).map.figure()
    assert view_of(run).charts["Voltage profile"] is view_of(run).charts["Voltage profile"]
    view = weakref.ref(view_of(run))
    del run
    gc.collect()
    assert view() is None


def test_terms_are_found_as_whole_words():
    assert list(terms_in("SAIDI at 0.95 pu", "Close the tie")) == ["pu", "SAIDI", "Tie"]
    assert terms_in("The output of utilities in Singapore") == {}


def test_a_restoration_says_that_it_leaves_an_old_breach():
    strict = case().with_settings(vmin_pu=0.97)
    (warning,) = view_of(solved("restoration", strict, lines=["sc"], keep_supplied=True)).warnings
    assert "below the voltage limit of 0.97 pu" in warning and "before the fault" in warning
    assert view_of(solved("restoration", case(), lines=["sc"])).warnings == ()


def test_a_network_with_every_line_open_says_why_there_is_no_figure():
    network = case(lines=RING["lines"].replace("closed", "open"))
    assert view_of(solved("reliability", network)).headline.startswith("No line is closed")
    assert "3 buses without supply" in view_of(solved("hosting", network)).headline


def test_ranking_stability_needs_more_than_one_seed():
    run = town_run("feeders")
    for seeds in (1, 2):
        figures = view_of(Run(run.request, replace(run.result, seeds=seeds))).all_figures
        assert ("Ranking stability" in [figure.label for figure in figures]) == (seeds > 1)


def test_defaults_name_columns_by_their_headers():
    assumed = " ".join(defaults_table(town())["Assumed"]) + blanks_sentence("lines")
    assert "length (km)" in assumed and RAW.findall(assumed) == []


def test_the_card_does_not_count_an_unproved_fault_as_certain():
    proved, request = (
        solved("reliability", case(lines=RING["lines"].rsplit(";", 1)[0])),
        town_run("reliability").request,
    )
    hurried = Run(request, contingency(town(), workers=1, time_limit_s=1e-6))
    assert (proved.result.status, hurried.result.status) == ("optimal", "feasible")
    assert [view_of(run).card.figure.startswith("Up to") for run in (proved, hurried)] == [False, True]


def test_a_few_small_values_among_equal_ones_get_a_class_of_their_own():
    values = pd.Series({"small": 1013.0} | {f"line {number}": 3466.0 for number in range(9)})
    (low, _, few), (high, _, _) = graded(values, "kW", ["a", "b", "c"])
    assert (low, few, high) == ("Under 2,200 kW", ["small"], "At least 2,200 kW")
