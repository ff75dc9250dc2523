"""Results of the release that today's checks no longer pass."""

import io
import json

import openpyxl
import pytest

from distcore import InputError
from distcore.io.records import Location
from distcore.project.comparison import figure_table
from distcore.project.study_file import read_study, write_study
from distcore.report import report_html, report_workbook
from distcore.studies.base import view_of
from distcore.studies.reconfiguration.options import RECONFIGURATION
from distcore.ui.state.project_actions import open_study
from distcore.ui.state.user_session import UserSession
from tests.project.examples import VERSION_1, document_of, packed, zipped


def released(**changes):
    """The release's reconfiguration with other entries, as the latest result and as a pin, beside a sound pin."""
    document = document_of(VERSION_1.read_bytes())
    sound = document["runs"]["reconfiguration"]
    run = sound | {"result": sound["result"] | changes}
    pins = [{"name": "Sound", "run": sound}, {"name": "Old", "run": run}]
    return packed(document | {"runs": {"reconfiguration": run}, "pins": pins})


MISJUDGED, UNWORKABLE = released(status="infeasible"), released(steps=[])


def test_only_a_result_of_the_release_is_spared_a_new_check():
    old, new = Location("a", from_release=True), Location("a")
    for _ in range(2):
        old["steps"][1].require_current(False, "It is wrong.", "The rules changed.")
    assert old.outdated == ["The rules changed."]
    with pytest.raises(InputError, match="It is wrong"):
        new["steps"].require_current(False, "It is wrong.", "The rules changed.")


@pytest.mark.parametrize(
    ("content", "reason", "has_result"),
    [(MISJUDGED, "the plan keeps every limit", True), (UNWORKABLE, "The steps do not lead to the plan", False)],
    ids=["misjudged", "unworkable"],
)
def test_it_is_marked_everywhere_and_saved_again_whole(content, reason, has_result):
    workspace = open_study(UserSession(), read_study(content, "a.distcore"))
    workspace.preview(RECONFIGURATION)
    again = write_study(workspace.project())
    before, after = (document_of(file)["runs"]["reconfiguration"] for file in (content, again))
    assert (after["result"], after["from_release"]) == (before["result"], True)

    project = read_study(again, "a.distcore")
    run = project.internals.runs["reconfiguration"]
    assert (run.result is not None, project.internals.pins["Old"].outdated) == (has_result, run.outdated)
    view = view_of(run)
    assert view.headline.startswith("Outdated: ") and view.card.needs_attention
    summary = openpyxl.load_workbook(io.BytesIO(report_workbook(project)))["Summary"]
    compared = figure_table(project.internals.pins).iloc[0, 2]
    for text in (view.card.sentence, view.warnings[0], compared, report_html(project), summary["E3"].value):
        assert reason in text


def test_solving_again_replaces_it():
    workspace = open_study(UserSession(), read_study(UNWORKABLE, "a.distcore"))
    workspace.solve(RECONFIGURATION)
    workspace.jobs["reconfiguration"].wait(600)
    run = workspace.run_of(RECONFIGURATION)
    assert (run.outdated, run.from_release, run.result.status) == ((), False, "optimal")


def test_the_mark_of_the_release_is_under_the_checksum():
    document = document_of(write_study(read_study(MISJUDGED, "a.distcore")))
    document["runs"]["reconfiguration"]["from_release"] = False
    with pytest.raises(InputError, match="changed after it was saved"):
        read_study(zipped(json.dumps(document)), "a.distcore")
