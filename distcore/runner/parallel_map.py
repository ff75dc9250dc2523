"""A parallel map. It runs in this process while that is quick, and otherwise in local workers or on a Dask cluster."""

from __future__ import annotations

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Generic, Self, TypeVar

from distcore.errors import DistcoreError, InputError, NoAnswerError
from distcore.optimization.clock import Clock
from distcore.runner.cluster import Cluster
from distcore.runner.pool import Pool, Shared, WorkerLost, plain

SCHEDULER_VARIABLE = "DISTCORE_SCHEDULER"
Data = TypeVar("Data")
_TRIAL_S = 1.5  # work in this process for this long first, to estimate the total time
_WORTH_WORKERS_S = 4.0  # less work than this does not repay the seconds that starting workers takes
_MAX_TASKS = 400


def worker_count(workers: int | None) -> int:
    """By default one for each core, and at most 8."""
    if workers is not None and workers < 1:
        raise InputError.of(f"The number of workers is {workers}.", "Give 1 or more.")
    return workers or min(os.cpu_count() or 1, 8)


class ParallelMap(Generic[Data]):
    """Applies a function to many items. `shared` is passed with each, and is sent to each worker once."""

    def __init__(self, shared: Data, workers: int | None = None, scheduler: str | None = None) -> None:
        self._shared = Shared(shared)
        self._scheduler = os.environ.get(SCHEDULER_VARIABLE) if scheduler is None else scheduler
        self._local_workers = worker_count(workers)
        self._cluster: Cluster | None = None
        self._pool: Pool | None = None
        self._callers = ThreadPoolExecutor(self._local_workers, "distcore sweep")

    def __enter__(self) -> Self:
        self._cluster = Cluster(self._scheduler, self._shared) if self._scheduler else None
        return self

    def __exit__(self, *error: object) -> None:
        for place in (self._cluster, self._pool):
            if place:
                place.close()
        self._callers.shutdown(cancel_futures=True)

    @property
    def workers(self) -> int:
        return self._cluster.threads if self._cluster else self._local_workers

    def start_workers(self, prepare: Callable[[], None], should_stop: Callable[[], bool], items: int) -> None:
        """Send all work to workers from now on, and wait until they can start. This suits a few long items."""
        self._local_workers = min(self._local_workers, items)
        self.prepare_workers(prepare, should_stop)
        if not self._cluster:
            self._pool = Pool(self.workers, self.workers)
            list(self.run(lambda *_: prepare(), range(self.workers), should_stop))

    def prepare_workers(self, prepare: Callable[[], None], should_stop: Callable[[], bool]) -> None:
        """Call this on each worker of a cluster, and wait for all. Local workers share this machine's kernel cache."""
        if self._cluster:
            self._cluster.prepare(prepare, should_stop)

    def run(
        self,
        work: Callable[[Data, Any, Clock], Any],
        items: Sequence[Any],
        should_stop: Callable[[], bool],
        clock: Clock | None = None,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's index and result as it finishes, until all are done or `should_stop` is true.

        `work` gets `clock` or, in a worker, a clock with the time that was left, since machines disagree on the time.
        """
        clock, left = clock or Clock(math.inf), deque(range(len(items)))
        if self._cluster:
            yield from self._run_elsewhere(work, items, left, should_stop, clock)
        done, started = 0, time.perf_counter()
        while left and not self._pool and not should_stop():
            yield (number := left.popleft()), work(self._shared.value, items[number], clock)
            done, spent_s = done + 1, time.perf_counter() - started
            if self.workers > 1 and spent_s >= _TRIAL_S and spent_s / done * len(left) > _WORTH_WORKERS_S:
                self._pool = Pool(self.workers, self.workers)
        yield from self._run_elsewhere(work, items, left, should_stop, clock)

    def _run_elsewhere(
        self,
        work: Callable[[Data, Any, Clock], Any],
        items: Sequence[Any],
        left: deque[int],
        should_stop: Callable[[], bool],
        clock: Clock,
    ) -> Iterator[tuple[int, Any]]:
        """Take the numbers of the items from `left`, and put back those that were lost with their worker."""
        cluster, size, losses = self._cluster, math.ceil(len(left) / _MAX_TASKS), 0
        pending: dict[Future[list[Any]], list[int]] = {}
        while (left or pending) and not should_stop():
            # Few batches are under way at a time, so that each starts with about the time that is really left.
            while left and len(pending) < self.workers * (2 if cluster else 1):
                numbers = [left.popleft() for _ in range(min(size, len(left)))]
                pending[self._submit(work, [items[number] for number in numbers], clock.remaining_s)] = numbers
            for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                try:
                    results = future.result()
                except WorkerLost as error:
                    if (losses := losses + 1) > self.workers:
                        raise NoAnswerError("The workers keep ending. Try again with fewer.") from error
                    left.extendleft(pending.pop(future))
                except Exception as error:
                    if not cluster or isinstance(error, DistcoreError):
                        raise
                    cluster.failure = f"failed ({type(error).__name__})"
                else:
                    yield from zip(pending.pop(future), results, strict=True)
            if cluster and (trouble := cluster.trouble):
                logging.getLogger(__name__).warning(
                    "The Dask cluster %s, so the rest is done on this machine.", trouble
                )
                left.extendleft(sorted((number for numbers in pending.values() for number in numbers), reverse=True))
                cluster.close()
                self._cluster = None
                return

    def _submit(self, *batch: Any) -> Future[list[Any]]:
        if self._cluster:
            return self._cluster.submit(_run_batch, *batch)
        assert self._pool
        return self._callers.submit(self._pool.call, plain(_run_batch, self._shared, *batch))


def _run_batch(shared: Shared, work: Callable[..., Any], items: Sequence[Any], seconds: float) -> list[Any]:
    clock = Clock(seconds)
    return [work(shared.value, item, clock) for item in items]
