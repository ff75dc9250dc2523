"""A user's work outlives the server. A second `UserSession` of one owner stands for a restart or another server."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest

from distcore import InputError
from distcore.case.digests import data_digest
from distcore.cli.main import main
from distcore.paths import APP_FOLDER
from distcore.project.model import Project
from distcore.project.store import FILE_NAME, StoreError
from distcore.project.study_file import read_study
from distcore.runner.jobs import Job
from distcore.studies.base import view_of
from distcore.studies.hosting.options import HOSTING
from distcore.studies.reconfiguration.options import RECONFIGURATION
from distcore.ui.state import project_actions, user_session
from distcore.ui.state.project_actions import delete, delete_for_good, duplicate, open_study, undelete
from distcore.ui.state.storage import BUNDLED, UPLOADED, was_interrupted
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.users import KEPT_S, UserSessions
from distcore.ui.state.workspace import Workspace
from tests.networks import case
from tests.project.examples import assert_same, run
from tests.project.test_store import execute, hamper
from tests.ui.test_edits import type_in

VERSION_1 = Path(__file__).parents[1] / "project" / "store_version1.sqlite"
UNCLEAR = {"one.csv": b"aa,bb\nS,0\nA,400\nB,900", "two.csv": b"cc,dd,ee\nS,A,0.5\nA,B,0.4"}
pytestmark = pytest.mark.usefixtures("home")


@pytest.fixture(scope="module")
def solved():
    return run("reconfiguration", case())


@pytest.fixture
def user(home, solved):
    user = UserSession("me")
    user.open_case(solved.request.case, UPLOADED).take_saved(solved)
    user.synchronise()
    return user


def restarted(user):
    user.synchronise()
    return UserSession(user.store.owner)


def demand_kw(workspace):
    return workspace.case.table("buses")["p_kw"][1]


def set_demand(workspace, kw):
    type_in(workspace.edits, "buses", {1: {"p_kw": str(kw)}})


def names(user):
    user.synchronise()
    return sorted(workspace.name for workspace in user.projects() if workspace.is_project)


def projects_page():
    app = AppTest.from_file(str(APP_FOLDER / "app.py"), default_timeout=120).switch_page("pages/projects.py")
    assert not app.run().exception
    return app


def text_of(app):
    return " ".join(element.proto.body for element in app.get("html"))


def test_edits_settings_results_and_pins_come_back_for_their_owner_only(user, solved):
    before = user.current
    user.pins["Before"], user.compared = solved, {"Before": False}
    before.edits.adopt(before.case.with_tables(profiles=pd.DataFrame({"time": [0, 1], "day": [0.1, 1 / 3]})))
    set_demand(before, 1 / 7)
    type_in(before.edits, "lines", {0: {"r_ohm": "tbd"}})
    before.choose(RECONFIGURATION, "locked", ["cb"])
    after = (again := restarted(user)).current
    assert not after.jobs and not again.pins.in_memory()  # each is opened when it is needed
    assert data_digest(after.case, True) == data_digest(before.case, True) and after.chosen == before.chosen
    assert after.edits.now.issues == before.edits.now.issues != () and again.compared == user.compared
    for found in (after.run_of(RECONFIGURATION), again.pins["Before"]):
        assert_same(found.result.to_dict(), solved.result.to_dict())
    assert not after.is_current(RECONFIGURATION) and not after.storage.has_changes
    after.edits.start_over()
    assert data_digest(after.case, True) == data_digest(solved.request.case, True)
    stranger = UserSession("you")
    assert (names(stranger), list(stranger.pins)) == ([], [])


def test_a_finding_comes_back_without_its_result_until_an_input_changes(user, solved):
    workspace = restarted(user).current
    assert workspace.storage.findings_of(RECONFIGURATION) == view_of(solved).findings and not workspace.jobs
    workspace.edits.adopt(workspace.case.with_settings(energy_price_per_kwh=9))
    assert workspace.storage.findings_of(RECONFIGURATION) is None
    workspace.edits.undo()
    workspace.choose(RECONFIGURATION, "locked", ["cb"])
    assert workspace.storage.findings_of(RECONFIGURATION) is None


def test_a_bundled_case_is_stored_only_once_it_is_worked_on(home):
    (user := UserSession("me")).synchronise()
    assert not home.exists()
    set_demand(user.open_bundled("baran33"), 77)
    again = restarted(user)
    assert (again.current.bundled_name, demand_kw(again.current), again.own_count) == ("baran33", 77, 0)
    delete(deleted := again.current)
    set_demand(again.open_bundled("baran33"), 88)
    undelete(deleted)
    assert sorted(demand_kw(each) for each in restarted(again).projects() if each.is_project) == [77, 88]


def test_an_unconfirmed_upload_comes_back_with_its_answers(user):
    upload = user.current.memory["upload"] = PendingUpload(UNCLEAR)
    upload.is_matching = True
    upload.answer("kv", 11.0)
    upload.choose_column(upload.sheets.readable[0], 1, "p_kw", "W")
    upload.choose_column(upload.sheets.readable[1], 2, "r_ohm", "Ω")
    again = restarted(user)
    found = again.current.memory["upload"]
    assert found.is_matching and list(found.outcome.case.table("buses")["p_kw"]) == [0, 0.4, 0.9]
    found.is_matching = False
    assert "upload" not in restarted(again).current.memory


def test_a_running_solve_comes_back_as_interrupted_and_a_finished_one_does_not(user, solved):
    result = replace(solved.result, status="feasible", bound_kw=None)
    job = user.current.jobs["reconfiguration"] = Job(solved.request, lambda job: result)
    job.on_change = user.current.storage.job_changed
    job.keep(result)
    assert was_interrupted(UserSession("me").current.job_of(RECONFIGURATION))
    job.run()
    assert not was_interrupted(UserSession("me").current.job_of(RECONFIGURATION))


def test_the_nearest_answer_comes_back_with_its_reason(user):
    workspace = user.current
    workspace.edits.adopt(workspace.case.with_settings(vmin_pu=0.9999))
    workspace.solve(RECONFIGURATION)
    (job := workspace.jobs["reconfiguration"]).wait(120)
    after = restarted(user).current
    assert str(after.job_of(RECONFIGURATION).error) == str(job.error) and after.run_of(RECONFIGURATION).result


def test_rename_duplicate_delete_and_undo(user):
    first = user.current
    set_demand(first, 5)
    first.storage.rename("North")
    first.edits.undo()
    set_demand(copy := duplicate(first), 9)
    delete(first)
    again = restarted(user)
    assert names(again) == ["North (copy)"] and again.current.bundled_name == "town"
    by_id = {workspace.id: workspace for workspace in again.workspaces}
    undelete(by_id[first.id])
    assert names(user) == ["North", "North (copy)"] and by_id[first.id].is_current(RECONFIGURATION)
    assert demand_kw(by_id[copy.id]) == 9 and by_id[copy.id].run_of(RECONFIGURATION)
    delete(copy)
    delete_for_good(copy)
    assert copy.id not in {item.key for item in user.store.items() if item.record} and names(again) == ["North"]


def test_a_new_name_also_replaces_that_in_settings_with_errors(user):
    edits = user.current.edits
    type_in(edits, "settings", {0: {"value": "Old"}, 1: {"value": "tbd"}})
    user.current.storage.rename("New")
    type_in(edits, "settings", {1: {"value": "0.9"}})
    assert names(user) == ["New"]


def test_a_solve_that_ends_late_leaves_nothing_of_a_removed_project(user, solved):
    delete(removed := user.current)
    delete_for_good(removed)
    removed.storage.job_changed(removed.take_saved(run("hosting", removed.case)))
    assert not execute(user.store.store, "SELECT 1 FROM contents WHERE CAST(data AS TEXT) LIKE '%from_bus%'")


def test_the_quota_refuses_new_work_and_drops_none(user, solved, monkeypatch):
    monkeypatch.setattr(user_session, "MAX_PROJECTS", 2)
    monkeypatch.setattr(project_actions, "MAX_PINS", 1)
    user.pins["First"] = solved
    with pytest.raises(InputError, match="no room for the pins"):
        open_study(user, Project(user.current.case, pins={"Second": solved}))
    delete(deleted := duplicate(user.current))
    duplicate(user.current)
    for more in (duplicate, undelete, lambda each: user.open_case(each.case, UPLOADED)):
        with pytest.raises(InputError, match="you can keep 2"):
            more(deleted)
    assert len(names(restarted(user))) == 2 and list(user.pins) == ["First"]


def test_a_project_that_left_the_memory_opens_again(user, monkeypatch):
    monkeypatch.setattr(user_session, "MAX_OPEN", 1)
    first = user.current
    user.open_bundled("baran33")
    user.synchronise()
    assert not first.opened and user.switch_to(first).is_current(RECONFIGURATION)


def test_two_servers_take_each_others_changes_and_keep_both_of_a_conflict(user, solved):
    other = UserSession("me")
    set_demand(user.current, 1)
    user.pins["Plan"] = other.pins["Plan"] = solved
    user.synchronise()
    other.synchronise()
    assert (demand_kw(other.current), list(other.pins), other.notice) == (1, ["Plan", "Plan (2)"], "")
    set_demand(user.current, 2)
    set_demand(other.current, 3)
    user.synchronise()
    kept = [each for each in restarted(other).projects() if each.is_project]
    assert [demand_kw(each) for each in kept] == [2, 3] and all(each.run_of(RECONFIGURATION) for each in kept)
    assert kept[1].name.endswith("(conflicting copy)") and "Both versions are kept" in other.notice


def test_work_that_cannot_be_stored_is_said_so_kept_in_memory_and_stored_later(user, monkeypatch):
    sessions = UserSessions()
    user = sessions.user_for("me", "tab")
    with monkeypatch.context() as read_only:
        hamper(read_only, "query_only = ON")
        set_demand(user.current, 5)
        sessions.expire(lambda tab: False, user.seen)
        assert not sessions.expire(lambda tab: False, user.seen + 2 * KEPT_S) and "written" in user.store_error
        with pytest.raises(StoreError, match="not stored"):
            delete(user.current)
    assert sessions.expire(lambda tab: False, user.seen + 2 * KEPT_S) and demand_kw(UserSession("me").current) == 5


def test_work_in_memory_is_stored_again_if_the_file_is_moved_away(user, home, solved):
    user.pins["Plan"] = solved
    set_demand(user.current, 5)
    user.synchronise()
    (home / FILE_NAME).unlink()
    (kept,) = (each for each in restarted(user).projects() if each.is_project)
    assert demand_kw(kept) == 5 and kept.run_of(RECONFIGURATION) and kept.user.pins["Plan"]


def test_a_damaged_result_or_case_is_named_and_stays_while_the_rest_opens(user, tmp_path, capsys):
    def damage(digest):
        execute(user.store.store, f"UPDATE contents SET data = x'00' WHERE digest = '{digest}'")
        return UserSession("me")

    stored, items = user.current.storage, user.store.items()
    again = damage(stored.results["reconfiguration"])
    assert "could not be opened" in str(again.current.job_of(RECONFIGURATION).error)
    assert main(["projects", "--export", str(tmp_path / "out")]) == 2 and "not exported" in capsys.readouterr().err
    assert len(list(tmp_path.glob("out/*/*.distcore"))) == 1
    for digest in (stored.record.case.tables["buses"], stored.digest):
        again = damage(digest)
        assert "could not be opened" in again.notice and again.own_count == 1 and again.current.bundled_name
    assert again.store.items() == items


def test_an_export_leaves_out_only_the_damaged_result(user, tmp_path):
    user.current.take_saved(run("hosting", user.current.case))
    user.synchronise()
    execute(
        user.store.store, f"UPDATE contents SET data = x'00' WHERE digest = '{user.current.storage.results['hosting']}'"
    )
    assert main(["projects", "--export", str(tmp_path / "out")]) == 2
    (file,) = tmp_path.glob("out/*/*")
    assert list(read_study(file.read_bytes(), "").internals.runs) == ["reconfiguration"]


def test_a_study_brings_its_pin_unless_the_same_answer_has_that_name(user, solved):
    user.pins["Plan"] = solved
    project, user = user.current.project(), restarted(user)
    open_study(user, project)
    assert list(user.pins) == ["Plan"]
    unproved = replace(solved, result=replace(solved.result, status="feasible", bound_kw=None))
    open_study(user, Project(project.case, pins={"Plan": unproved}))
    assert list(user.pins) == ["Plan", "Plan (2)"]


def test_a_bundled_case_that_was_stored_with_other_data_shares_no_preview(monkeypatch):
    monkeypatch.setattr("distcore.ui.state.workspace.QUEUE.add", lambda job: job)
    cases = case(), case(), case().with_settings(vmin_pu=0.95)
    workspaces = [Workspace(UserSession(), each, BUNDLED, "baran33") for each in cases]
    for workspace in workspaces:
        workspace.preview(HOSTING)
    mine, same, other = (workspace.jobs["hosting"].shared_as for workspace in workspaces)
    assert len({mine, same}) == 1 and mine != other


def test_a_tab_says_when_another_has_opened_a_different_project(monkeypatch):
    monkeypatch.setenv("DISTCORE_USER_HEADER", "X-User")
    monkeypatch.setattr(type(st.context), "headers", {"X-User": "two tabs"})
    first, second = projects_page(), projects_page()
    second.session_state["user"].open_case(case(), UPLOADED)
    assert not second.run().toast and "Another tab has opened" in first.run().toast[0].value
    assert not first.run().toast


def test_the_file_of_version_1_opens_and_exports_whole(home, tmp_path, capsys):
    """The file is never made again: it stands for what users have on their disks."""
    home.mkdir()
    shutil.copy(VERSION_1, home / FILE_NAME)
    assert main(["projects", "--export", str(tmp_path / "out"), "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["items"]
    assert sorted(item["kind"] for item in listed) == ["matching", "pin", "project", "project", "upload"]
    files = {path.name: path.read_bytes() for path in tmp_path.glob("out/*/*")}
    assert files["upload-one.csv"] == UNCLEAR["one.csv"] and b"tbd" in files["project-Ring-unapplied-lines.csv"]
    user = UserSession("user ada")
    workspace = user.current
    assert (user.store_error, len(user.matchings()), user.compared) == ("", 1, {"Before": False})
    assert workspace.memory["upload"].options.kv == 11 and workspace.edits.now.issues
    assert list(read_study(files["pin-Before.distcore"], "").internals.pins) == list(user.pins) == ["Before"]
    for project in (workspace.project(), read_study(files["project-Ring.distcore"], "")):
        assert project.case.table("buses")["p_kw"][1] == 450 and list(project.case.table("profiles")["day"]) == [0.5, 1]
        assert project.internals.chosen["hosting"] == {"demand_scale": 0.5}
        assert list(project.internals.runs) == ["reconfiguration", "hosting"]
    assert user.pins["Before"].result.status == "optimal" and workspace.is_current(HOSTING)


def test_the_proxys_header_counts_only_if_it_is_configured(monkeypatch):
    def owner_with(headers):
        monkeypatch.setattr(type(st.context), "headers", headers)
        app = projects_page()
        return app.session_state["user"].store.owner if "user" in app.session_state else text_of(app)

    assert owner_with({"X-User": "ada"}).startswith("browser ")
    monkeypatch.setenv("DISTCORE_USER_HEADER", "X-User")
    assert owner_with({"X-User": "ada"}) == "user ada" and "did not name a user" in owner_with({})


def test_a_page_says_when_work_is_not_stored_and_the_file_never_holds_the_token(home, monkeypatch):
    app = projects_page()
    set_demand(app.session_state["user"].current, 5)
    with monkeypatch.context() as full:
        hamper(full, "query_only = ON")
        assert "is not stored" in text_of(app.run()) and "stored on the server" not in text_of(app)
    assert "is not stored" not in text_of(app.run()) and "last stored just now" in text_of(app)
    assert app.session_state["token"].encode() not in (home / FILE_NAME).read_bytes()
