"""A Dask cluster that is lost in the middle of a sweep."""

import threading

import pytest
from dask import config
from distributed import LocalCluster

from distcore.optimization.clock import Clock
from distcore.runner import cluster
from distcore.runner.parallel_map import ParallelMap


def where(shared, item, clock):
    return threading.current_thread() is threading.main_thread(), 0 < clock.remaining_s <= 600


@pytest.mark.parametrize("lost", ["all its workers", "its scheduler"])
def test_the_rest_is_done_here_and_what_was_finished_is_kept(lost, monkeypatch, caplog):
    settings = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        config.set({"distributed.comm.timeouts.connect": 1}),  # or ending the cluster waits for its scheduler
        LocalCluster(n_workers=1, threads_per_worker=1, **settings) as dask,
        ParallelMap("shared", 1, dask.scheduler_address) as sweep,
    ):
        results = sweep.run(where, range(9), bool, Clock(600))
        first = next(results)
        dask.sync(dask.scheduler.close if lost == "its scheduler" else dask.workers[0].close)
        monkeypatch.setattr(cluster, "_PATIENCE_S", 0)
        rest = list(results)
    assert sorted(number for number, _ in [first, *rest]) == list(range(9))
    assert (first[1], rest[-1][1]) == ((False, True), (True, True))
    assert "so the rest is done on this machine" in caplog.text
