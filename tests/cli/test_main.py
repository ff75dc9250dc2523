import json
import subprocess
import sys

import pytest
from pytest import approx

from distcore.cli.main import main
from distcore.io.study_file import STUDY_ENDING
from distcore.project.model import Project
from distcore.project.study_file import write_study
from tests.networks import RING, case, folder
from tests.results.runs import solved


@pytest.fixture
def run(capsys):
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


def test_json_is_all_that_a_process_prints():
    words = [sys.executable, "-m", "distcore", "reconfigure", "baran33", "--json", "--curve", "--max-operations", "2"]
    answer = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    assert (answer["status"], answer["open_lines"]) == ("optimal", ["8", "33", "34", "36", "37"])
    assert answer["bound_kw"] <= answer["losses_kw"] == approx(153.493, abs=1e-3)
    assert [step["action"] for step in answer["steps"]] == ["close", "open"]
    assert answer["curve"][0]["operations"] == 0


def test_powerflow_opens_exactly_the_lines_given(run, tmp_path):
    assert not json.loads(run("powerflow", folder(tmp_path), "--open", "", "--json")[1])["radial"]
    answer = json.loads(run("powerflow", tmp_path, "--open", "ab, cb", "--json")[1])
    assert (answer["unserved_kw"], list(answer["voltages_pu"])) == (1200, ["S", "A", "C"])


def test_summaries_are_readable_and_show_what_was_assumed(run):
    assert "below the voltage limit of 0.95 pu" in run("powerflow", "baran33", "--vmin", 0.95)[1]
    summary = run("reconfigure", "baran33")[1]
    assert all(words in summary for words in ("cut losses by 31 %", "7, 9, 14, 32 and 37", "loss factor 0.35"))


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["powerflow", "nowhere"], 2, "baran33"),
        (["powerflow", "baran33", "--open", "99"], 2, "'99'"),
        (["powerflow", "baran33", "--vmin", "nan"], 2, "vmin_pu"),
        (["reconfigure", "baran33", "--time-limit", "-1"], 2, "time limit"),
        (["reconfigure", "baran33", "--vmin", "0.99"], 3, "voltage limit"),
    ],
)
def test_failures_have_a_status_and_a_cause(run, words, status, cause):
    code, out, err = run(*words, "--json")
    assert code == status
    assert cause in err
    assert json.loads(out)["error"] == err.strip()


def test_collapse_is_no_answer(run, tmp_path):
    code, out, _ = run("powerflow", folder(tmp_path, buses=RING["buses"].replace("1200", "120000")), "--json")
    assert code == 3
    assert 0.05 < json.loads(out)["load_share"] < 0.2


def test_expand_prints_the_plan_its_comparisons_and_its_reliability(run):
    answer = json.loads(run("expand", "vaziri5", "--compare", "--reliability", "--json")[1])
    assert [len(stage["closed_lines"]) for stage in answer["stages"]] == [1, 3, 3]
    assert answer["bound"] <= answer["total_cost"] <= answer["comparison"]["plans"]["stage_by_stage"]["total_cost"]
    assert answer["reliability"][1]["ens_kwh"] < answer["reliability"][0]["ens_kwh"]
    summary = run("expand", "vaziri5", "--reliability", "2")[1]
    assert all(part in summary for part in ("Proved optimal", "Second transformer", "Reserve ties in stage 2"))


def test_report_runs_the_quick_studies_that_the_case_has_data_for(run, tmp_path):
    page, book = tmp_path / "new" / "r.html", tmp_path / "r.xlsx"
    code, out, _ = run("report", "baran33", page, "--workbook", book, "--time-limit", 10, "--all", "--json")
    answer = json.loads(out)
    assert (code, list(answer["left_out"])) == (0, ["timeseries", "feeders", "expansion"])
    assert list(answer["findings"]) == ["today", "reconfiguration", "restoration", "reliability", "dg", "hosting"]
    assert "139.6 kW" in page.read_text(encoding="utf-8")
    assert book.read_bytes().startswith(b"PK")


def test_a_study_without_an_answer_does_not_end_the_report(run, tmp_path):
    (tmp_path / "case").mkdir()
    collapsed = folder(tmp_path / "case", buses=RING["buses"].replace("1200", "120000"))
    code, out, _ = run("report", collapsed, tmp_path / "r.html", "--time-limit", 5)
    assert (code, "Hosting capacity: no answer." in out) == (0, True)
    assert "No answer" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_saved_study_is_reported_as_it_is(run, tmp_path):
    saved, network = tmp_path / f"ring{STUDY_ENDING}", case()
    saved.write_bytes(write_study(Project(network, runs={"hosting": solved("hosting", network)})))
    assert list(json.loads(run("report", saved, tmp_path / "r.html", "--json")[1])["findings"]) == ["today", "hosting"]
    assert run("report", saved, tmp_path / "r.html", "--vmin", 0.95)[0] == 2


def test_a_report_never_replaces_its_case(run, tmp_path):
    book = tmp_path / "case.xlsx"
    run("convert", "baran33", book)
    before = book.read_bytes()
    assert [run("report", book, *words)[0] for words in ([book], [tmp_path / "r.html", "--workbook", book])] == [2, 2]
    assert book.read_bytes() == before
