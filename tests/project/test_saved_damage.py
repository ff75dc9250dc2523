"""A study file that is damaged, edited or from a later release."""

import json
import os
import random
import tracemalloc

import msgspec
import pytest
from pytest import approx

from distcore import InputError, load_case
from distcore.case.size_limits import TooLarge
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from tests.networks import case
from tests.project.examples import VERSION_2, as_from_release, document_of, edited, packed, zipped

CONTENT = VERSION_2.read_bytes()
TEXT = json.dumps(document_of(CONTENT), indent=1, ensure_ascii=False)
TRIES = 2 * int(os.environ.get("DISTCORE_EXAMPLES", 25))


def refusal(content):
    with pytest.raises(InputError) as raised:
        read_study(content, "plan.distcore")
    return str(raised.value)


def in_result(study, path):
    return "runs", study, "result", *(int(step) if step.isdigit() and len(step) < 3 else step for step in path.split())


def alone(content, study):
    """Without the other results, which only cost time."""
    document = document_of(content)
    return packed(document | {"runs": {study: document["runs"][study]}, "pins": []})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not a study file"),
        (CONTENT[:3000], "is damaged"),
        (CONTENT[:2000] + b"\0" * 9 + CONTENT[2009:], "is damaged"),
        (zipped("bus,kv", "buses.csv"), "is not a study file"),
        (zipped("[]"), "is not a study file"),
        (zipped(TEXT.replace('"version": 2,', '"version": 2')), "from line 4, column 2 on"),
        (zipped(TEXT.replace('"version": 2,', '"case": 2,')), "'case' is there twice"),
        (zipped(TEXT.replace('"version": 2,', '"version": 99, "new": 0,')), "Update distcore"),
        (zipped(TEXT.replace("Random DG", r"\ud800")), "not JSON in Unicode"),
        (zipped(TEXT.encode("cp1252")), "not JSON in Unicode"),
        (zipped("[" * 200_000), "of a depth"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_study_file_of_this_release(content, message):
    assert message in refusal(content)


def test_a_file_that_was_only_laid_out_or_zipped_anew_opens():
    text = json.dumps(document_of(CONTENT), sort_keys=True).replace(".0,", ",").encode("utf-16")
    assert len(read_study(zipped(text, "plan/study.json"), "plan.distcore").internals.runs) == 7


def test_a_small_file_cannot_fill_the_memory():
    content = zipped("[" + "{}," * 5_000_000 + "{}]")
    tracemalloc.start()
    with pytest.raises(TooLarge):
        read_study(content, "plan.distcore")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 50e6


@pytest.mark.parametrize(
    ("place", "where"),
    [
        (in_result("feeders", "candidates 0 losses_p99_kw"), "runs > feeders"),
        (("runs", "reconfiguration", "options", "gap"), "runs > reconfiguration"),
        (("cases", 1, "tables", "buses", "p_kw", 2), "pins > 1 > run"),
    ],
)
def test_an_edit_by_hand_is_noticed(place, where):
    message = refusal(edited(place, lambda value: value / 2, checksums=False))
    assert message.startswith(f"'plan.distcore', at {where}: This result, its options or its case changed")


@pytest.mark.parametrize(
    ("study", "path", "value", "message"),
    [
        ("reconfiguration", "plan open_lines 0", "x", "plan > open_lines > 1: The case has no built line 'x'"),
        ("reconfiguration", "plan open_lines", [], "plan: This switching has a loop"),
        ("reconfiguration", "plan open_lines", ["T1", "n3", "cross"], "'T1' may not be switched"),
        ("reconfiguration", "plan dispatch chp winter p_kw", 900, "dispatch: A generator is beyond its limits"),
        ("reconfiguration", "steps 0", ..., "steps: The steps do not lead to the plan"),
        ("reconfiguration", "status", "infeasible", "called infeasible, but it keeps every limit"),
        ("restoration", "operations 0", ..., "operations: After them there is a loop, or a limit is broken"),
        ("reliability", "line_faults n2 operations 0 action", "open", "n2 > operations > 1 > action: 'open' is none"),
        ("dg", "points 0", ..., "points: Some are missing"),
        ("feeders", "candidates 0 lines 1", "cross", "lines: They join no two substations"),
        ("feeders", "candidates 0 arrangements failure_share 0", 2, "failure_share > 1: '2' is not valid here"),
        ("expansion", "stages 2035 substation_options", [], "called optimal, but it breaks a limit"),
        ("expansion", "stages 2035 conductors w2", ..., "2035 > open_lines: 'w2' may not be switched"),
        ("expansion", "stages 2035 conductors n1", "thin", "A line may not take its conductor"),
    ],
)
def test_a_right_checksum_does_not_pass_a_wrong_result(study, path, value, message):
    content = alone(edited(in_result(study, path), value), study)
    assert message in refusal(content)
    assert read_study(as_from_release(content), "plan.distcore").internals.runs[study].outdated


@pytest.mark.parametrize("factor", [0.5, 1.5])
@pytest.mark.parametrize(
    ("study", "path"),
    [
        ("reconfiguration", "bound_kw"),
        ("restoration", "bound_kw"),
        ("reliability", "line_faults n1 bound_kw"),
        ("expansion", "bound"),
    ],
)
def test_a_bound_that_does_not_fit_the_answer_proves_nothing(study, path, factor):
    content = alone(edited(in_result(study, path), lambda bound: bound * factor), study)
    assert read_study(content, "plan.distcore").internals.runs[study].result.status == "feasible"


def test_a_worse_plan_shows_its_own_losses_and_is_not_optimal():
    today = {"open_lines": ["tie", "cross"], "dispatch": {"chp": {"Peak": {"p_kw": 100, "q_kvar": 0}}}}
    changes = {"plan": today, "steps": [], "status": "optimal", "bound_kw": 14.83}
    project = read_study(edited(("pins", 0, "run", "result"), lambda result: result | changes), "plan.distcore")
    result = project.internals.pins["Linear, at peak"].result
    assert (result.status, result.losses_kw) == ("feasible", approx(36.182112))


def test_the_case_can_be_loaded_even_where_the_results_cannot(tmp_path):
    (path := tmp_path / "Plan.DISTCORE").write_bytes(edited(("cases", 0, "tables", "buses", "p_kw", 2), 5, False))
    assert "`distcore convert` can still take the case" in refusal(path.read_bytes())
    assert (load_case(path).name, load_case(path).table("buses")["p_kw"][2]) == ("Hamlet (synthetic)", 5)


def test_options_and_cases_are_checked_as_anywhere_else():
    assert "chosen > feeders > samples: '1000000000' is no" in refusal(edited(("chosen", "feeders", "samples"), 10**9))
    assert "There is no option 'workers'" in refusal(edited(("runs", "reliability", "options", "workers"), 99))
    message = refusal(edited(("cases", 0, "tables", "lines", "to_bus", 1), "nowhere"))
    assert "at cases > 1: This case is not valid" in message
    assert "lines, row 3, column to_bus" in message


def test_a_file_that_would_not_open_is_not_written():
    with pytest.raises(InputError, match="dg > samples"):
        write_study(Project(case(), {"dg": {"samples": 0}}))


def test_any_one_change_gives_a_result_or_an_input_error():
    """With the checksums made anew, so that the change reaches the code behind them."""
    draw, whole, outcomes = random.Random(9), document_of(CONTENT), set()
    runs = [*whole["runs"].values(), *(pin["run"] for pin in whole["pins"])]
    odd = [None, True, "", "n1", "T2", "NA", "thin", -1, 0, 0.5, 2, 1e9, 1e300, 10**400, [], {}, [[]], ["n1"], [1, 1]]
    for _ in range(TRIES):
        document = json.loads(json.dumps(whole | {"runs": {}, "pins": [{"name": "a", "run": draw.choice(runs)}]}))
        run = document["pins"][0]["run"]
        group = draw.choice([run["result"]] * 5 + [run["options"], document["cases"][run["case"] - 1], document])
        while True:
            key = draw.choice(list(group) if isinstance(group, dict) else range(len(group)))
            if not isinstance(group[key], dict | list) or not group[key] or draw.random() < 0.15:
                break
            group = group[key]
        if draw.random() < 0.2:
            del group[key]
        else:
            group[key] = draw.choice(odd)
        try:
            content = packed(document)
        except (InputError, msgspec.ValidationError):  # not even a checksum can be made
            content = zipped(json.dumps(document))
        try:
            for pin in read_study(content, "plan.distcore").internals.pins.values():
                assert json.dumps(pin.result.to_dict(), allow_nan=False) if pin.result else pin.outdated
            outcomes.add("opened")
        except InputError as error:
            assert "'plan.distcore'" in str(error)
            outcomes.add("refused")
    assert outcomes == {"opened", "refused"}
