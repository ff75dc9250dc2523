"""Real worker processes: what crosses to them, and what happens when they fail."""

import os
import subprocess
import sys
import threading
from functools import partial

import pytest

from distcore.errors import NoAnswerError
from distcore.runner import parallel_map, pool
from distcore.runner.jobs import Job
from distcore.runner.pool import Pool, WorkerLost
from tests.networks import case
from tests.runner import tasks


@pytest.fixture(scope="module")
def workers():
    yield (started := Pool(1, 0))
    started.close()


def job_of(workers, work):
    return Job(None, lambda job: job.run_in(workers, work))


def test_a_case_is_sent_once_and_comes_back_as_itself(workers):
    ring = case()
    first, second = (workers.call(partial(tasks.identify, ring)) for _ in range(2))
    assert first == second and first[2] is ring


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not tell a process's group")
def test_a_worker_does_not_get_the_consoles_ctrl_c(workers):
    assert workers.call(pool.plain(os.getpgrp)) != os.getpgrp()


def test_an_error_keeps_its_nearest_answer(workers):
    (job := job_of(workers, partial(tasks.misbehave, "refuse"))).run()
    assert isinstance(job.error, NoAnswerError) and job.error.nearest == "the nearest"


def test_progress_is_thinned_and_only_the_latest_holds_an_answer(workers):
    (job := job_of(workers, tasks.chatter)).run()
    assert len(job.history) < 2000 and job.progress.best == [19_999]
    assert not any(earlier.best for earlier in job.history[:-1])


@pytest.mark.parametrize(("how", "message"), [("ignore Stop", ""), ("crash at Stop", "crashed")])
def test_a_worker_that_is_lost_leaves_its_best_answer(workers, how, message):
    job = job_of(workers, partial(tasks.misbehave, how))
    job.grace_s, job.on_change = 60 if message else 0.1, lambda job: job.stop.set()
    job.run()
    assert job.result == "the best" and message in str(job.error) and bool(job.error) == bool(message)


def test_a_worker_without_memory_fails_one_request(workers):
    with pytest.raises(WorkerLost, match="out of memory"):
        workers.call(partial(tasks.misbehave, "run out of memory"))
    assert workers.call(pool.plain(abs, -1)) == 1


def test_a_worker_that_cannot_start_fails_with_a_message(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such program")
    with pytest.raises(WorkerLost, match="could not be started"):
        Pool(2, 2).call(pool.plain(int))


def test_workers_and_their_children_end_with_a_killed_server():
    code = "from distcore.runner.pool import Pool; from tests.runner import tasks; Pool(1, 1).call(tasks.hold_a_child)"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as server:
        assert server.stderr.readline() == "ready\n"
        server.kill()
        (reader := threading.Thread(target=server.stderr.read, daemon=True)).start()
        reader.join(60)
        assert not reader.is_alive()  # all three write to this pipe, so it closes when the last has ended


def test_a_sweep_repeats_the_items_of_a_worker_that_crashed(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel_map, "_TRIAL_S", 0)
    monkeypatch.setattr(parallel_map, "_WORTH_WORKERS_S", 0)
    with parallel_map.ParallelMap(tmp_path, 2, "") as sweep:
        assert dict(sweep.run(tasks.square, range(6), bool)) == {number: number**2 for number in range(6)}
    assert (tmp_path / "crashed").exists()
