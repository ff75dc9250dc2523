"""What the server keeps for each user, and for how long."""

import gc
import time
import weakref
from dataclasses import replace

import pytest

from distcore.results.network_view import network_view_of
from distcore.runner.pool import STOP_GRACE_S
from distcore.studies.base import view_of
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.feeders.options import FEEDERS
from distcore.studies.hosting.options import HOSTING
from distcore.studies.reconfiguration.options import RECONFIGURATION
from distcore.studies.restoration.options import RESTORATION
from distcore.ui.state.storage import UPLOADED
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.users import ABANDONED_S, KEPT_S, MAX_USERS, UserSessions
from tests.networks import case
from tests.project.examples import hamlet
from tests.results.runs import solved
from tests.runner.test_jobs import BlockingJob


def test_a_users_tabs_share_one_session():
    sessions = UserSessions()
    mine = sessions.user_for("me", "tab 1")
    assert sessions.user_for("me", "tab 2") is mine is not sessions.user_for("you", "tab 3")


@pytest.mark.parametrize(
    ("is_connected", "later_s", "is_stopped", "is_kept"),
    [
        (True, 2 * KEPT_S, False, True),
        (False, 1, False, True),
        (False, 2 * ABANDONED_S, True, True),
        (False, 2 * KEPT_S, True, False),
    ],
)
def test_abandoned_work_stops_and_then_leaves_the_memory(is_connected, later_s, is_stopped, is_kept):
    sessions = UserSessions()
    user = sessions.user_for("abandoning", "tab")
    job = user.current.jobs[RECONFIGURATION.name] = BlockingJob(user)
    woken = time.monotonic() + 2 * KEPT_S  # the server's own machine has slept
    for now in (woken, woken + later_s):
        sessions.expire(lambda session: is_connected, now)
    assert (job.stop.is_set(), sessions.user_for(user.store.owner, "tab") is user) == (is_stopped, is_kept)
    assert (job.grace_s > STOP_GRACE_S) == is_stopped  # nobody waits, so it has time to end with its answer


def test_the_sessions_left_longest_go_first_when_there_are_too_many():
    sessions = UserSessions()
    made = [sessions.user_for(str(number), str(number)) for number in range(MAX_USERS + 1)]
    sessions.expire(lambda session: session == "0", time.monotonic())
    assert [sessions.user_for(user.store.owner, "") is user for user in made[:3]] == [True, False, True]


def test_each_case_keeps_its_options_and_results_and_a_price_only_revalues():
    user = UserSession()
    ring = user.open_case(case(), UPLOADED)
    ring.choose(RESTORATION, "locked", ["cb"])
    ring.solve(RECONFIGURATION)
    ring.jobs[RECONFIGURATION.name].wait(120)
    assert user.open_bundled("baran33").request(RECONFIGURATION).options["locked"] == []
    user.switch_to(ring).edits.adopt(ring.case.with_settings(energy_price_per_kwh=9))
    run = ring.run_of(RECONFIGURATION)
    assert (run.request.options["locked"], run.request.case.settings.energy_price_per_kwh) == (["cb"], 9)


@pytest.mark.parametrize("study", [EXPANSION, FEEDERS], ids=lambda study: study.name)
def test_a_plan_is_not_shown_as_current_in_another_currency(study):
    assert study.request(dollars := hamlet()) != study.request(dollars.with_settings(currency="NOK"))


def test_a_preview_ends_a_hard_restoration_and_keeps_its_plan(monkeypatch):
    monkeypatch.setattr("distcore.ui.state.workspace._PREVIEW_S", 0)
    workspace = UserSession().open_bundled("malmer533")
    workspace.choose(RESTORATION, "time_limit_s", 600)
    workspace.preview(RESTORATION)
    (job := workspace.jobs[RESTORATION.name]).wait(120)
    assert (job.stop.is_set(), workspace.run_of(RESTORATION).result.status) == (True, "feasible")


@pytest.mark.parametrize(("seconds", "is_kept"), [(0.1, False), (20, True)])
def test_a_preview_replaces_an_outdated_result_only_if_that_was_quick(seconds, is_kept):
    workspace = UserSession().open_case(case(), UPLOADED)
    run = solved(RECONFIGURATION.name, workspace.case)
    job = workspace.take_saved(replace(run, result=replace(run.result, seconds=seconds)))
    workspace.edits.adopt(workspace.case.with_settings(vmin_pu=0.91))
    workspace.preview(RECONFIGURATION)
    assert (workspace.jobs[RECONFIGURATION.name] is job) == is_kept


def test_a_saved_study_carries_no_pin_of_another_network():
    user = UserSession()
    for name, workspace in (("town", user.current), ("ring", user.open_case(case(), UPLOADED))):
        workspace.solve(HOSTING)
        workspace.jobs[HOSTING.name].wait(120)
        user.pins[name] = workspace.run_of(HOSTING)
    assert list(user.current.project().internals.pins) == ["ring"]


def test_nothing_holds_on_to_the_case_of_a_session_that_has_expired():
    sessions = UserSessions()
    workspace = sessions.user_for("expiring", "tab").open_case(case(), UPLOADED)
    workspace.solve(HOSTING)
    workspace.jobs[HOSTING.name].wait(120)
    assert view_of(workspace.run_of(HOSTING)).map.figure() and network_view_of(workspace.case).map.figure()
    uploaded = weakref.ref(workspace.case)
    del workspace
    sessions.expire(lambda session: False, time.monotonic())
    assert sessions.expire(lambda session: False, time.monotonic() + 2 * KEPT_S)
    for _ in range(100):  # the job's thread may take a moment to end
        gc.collect()
        if not uploaded():
            break
        time.sleep(0.05)
    assert not uploaded()
