"""The queue that shares the server among its users."""

import argparse
import sys
import threading
import time

from distcore.cli import app
from distcore.optimization.progress import Progress
from distcore.runner import jobs
from distcore.runner.jobs import Job, Queue


class BlockingJob(Job):
    """Runs until it is stopped."""

    def __init__(self, owner, is_brief=False):
        super().__init__(None, self._hold, owner, is_brief)
        self.has_begun = threading.Event()

    def _hold(self, job):
        job.report(Progress(objective=1))
        self.has_begun.set()
        job.stop.wait(60)
        return "the best"

    def begins(self):
        return self.has_begun.wait(30)


def test_solves_are_capped_and_the_user_with_the_fewest_goes_first():
    queue = Queue(2)
    first, second, third = (queue.add(BlockingJob("ann")) for _ in range(3))
    assert first.begins() and second.begins()
    other, brief = queue.add(BlockingJob("bob")), queue.add(BlockingJob("ann", is_brief=True))
    assert brief.begins()
    assert (other.started, third.started, queue.ahead_of(other), queue.ahead_of(third)) == (None, None, 0, 1)
    first.stop.set()
    assert other.begins() and third.started is None
    for job in (third, second, other, brief):
        job.stop.set()
        job.wait(30)
    assert (third.started, third.result, other.result) == (None, None, "the best")


def test_a_server_that_ends_stops_every_job(monkeypatch):
    queue = Queue(1)
    running, waiting = queue.add(BlockingJob("ann")), queue.add(BlockingJob("ann"))
    assert running.begins()
    stored = []
    running.on_change = lambda job: (time.sleep(0.2), stored.append(job.result))
    monkeypatch.setattr("distcore.cli.app.QUEUE", queue)
    monkeypatch.setattr("streamlit.web.cli.main", lambda: sys.exit(0))
    monkeypatch.setattr(sys, "argv", [])
    app.run(argparse.Namespace(port=None, no_browser=True))
    assert (stored, waiting.running, waiting.started) == (["the best"], False, None)


def test_a_long_solve_gives_way_to_another_user_but_not_to_its_own(monkeypatch):
    monkeypatch.setattr(jobs, "TURN_S", 0)
    queue = Queue(1)
    long = queue.add(BlockingJob("ann"))
    assert long.begins()
    own = queue.add(BlockingJob("ann"))
    long.wait(0.3)
    assert long.running
    own.stop.set()
    other = queue.add(BlockingJob("bob"))
    assert other.begins()
    assert (long.was_preempted, long.result) == (True, "the best")
    other.stop.set()


def preview(owner, shared_as=None):
    job = BlockingJob(owner)
    job.may_stop, job.shared_as = lambda job: False, shared_as
    return job


def test_a_shared_preview_is_solved_once_unless_its_user_stopped_it():
    queue = Queue(2)
    stopped, first, second = (queue.add(preview(owner, "town")) for owner in ("ann", "bob", "eve"))
    assert stopped.begins()
    stopped.stop.set()
    assert first.begins()
    first.may_stop = lambda job: True
    second.wait(30)
    assert (second.result, second.has_begun.is_set(), second.stop.is_set()) == ("the best", False, True)


def test_brief_solves_go_first_and_then_the_previews_that_take_longest():
    queue = Queue(0)
    running = queue.add(BlockingJob("eve", is_brief=True))
    assert running.begins()
    small, large, long, brief = preview("ann"), preview("bob"), BlockingJob("ann"), BlockingJob("bob", is_brief=True)
    large.size = 500
    waiting = [queue.add(job) for job in (small, large, long, brief)]
    assert [queue.ahead_of(job) for job in waiting] == [3, 2, 1, 0]
    queue.stop_all(30)
    assert running.result == "the best"


def test_previews_do_not_wait_for_whole_solves_but_let_brief_ones_go_first():
    queue = Queue(1)
    long, brief = queue.add(BlockingJob("ann")), queue.add(BlockingJob("ann", is_brief=True))
    assert long.begins() and brief.begins()
    slow, quick = preview("ann"), preview("ann")
    quick.is_brief = True
    for job in (slow, quick):
        queue.add(job)
    brief.stop.set()
    assert quick.begins() and slow.started is None
    quick.stop.set()
    assert slow.begins() and long.running
    queue.stop_all(30)


def test_a_preview_with_an_answer_gives_way_to_another_user(monkeypatch):
    monkeypatch.setattr(jobs, "_PREVIEW_TURN_S", 0)
    queue = Queue(1)
    first, second = queue.add(preview("ann")), queue.add(preview("bob"))
    assert second.begins()
    assert (first.was_preempted, first.result) == (True, "the best")
    second.stop.set()
