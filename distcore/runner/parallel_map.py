"""A parallel map. It runs in this process while that is quick, and otherwise in local workers or on a Dask cluster."""

from __future__ import annotations

import functools
import math
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Generic, Self, TypeVar

from distcore.errors import InputError, NoAnswerError
from distcore.words import quoted

SCHEDULER_VARIABLE = "DISTCORE_SCHEDULER"
Shared = TypeVar("Shared")
_TRIAL_S = 1.5  # work in this process for this long first, to estimate the total time
_WORTH_WORKERS_S = 8.0  # less work than this does not repay the seconds that starting workers takes
_MAX_TASKS = 400


class ParallelMap(Generic[Shared]):
    """Applies a function to many items.

    `shared` is passed with each item. Workers must be able to import the function.
    """

    def __init__(self, shared: Shared, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and workers < 1:
            raise InputError.of(f"The number of workers is {workers}.", "Give 1 or more.")
        self._shared = shared
        self._scheduler = os.environ.get(SCHEDULER_VARIABLE) if scheduler is None else scheduler
        self.workers = workers or min(os.cpu_count() or 1, 8)
        self._executor: Any = None
        self._client: Any = None
        self._close: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        if self._scheduler:
            self._connect(self._scheduler)
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def _connect(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError.of("A scheduler needs Dask.", "Install distcore with its extra: [cluster].") from error
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            problem = f"The Dask scheduler at {quoted(address)} does not answer."
            raise InputError.of(problem, "Start it, or check the address, such as tcp://127.0.0.1:8786.") from error
        self._client, self._executor, self._close = client, client.get_executor(pure=False), client.close
        self.workers = sum(client.nthreads().values())
        if not self.workers:
            client.close()
            raise InputError.of(f"The Dask scheduler at {quoted(address)} has no worker.", "Start at least one.")

    def prepare_workers(self, prepare: Callable[[], None], should_stop: Callable[[], bool]) -> None:
        """Call this on each worker of a cluster, and wait for all. Local workers share this machine's kernel cache."""
        addresses = self._client.nthreads() if self._client else ()
        pending = [self._client.submit(prepare, workers=[at], allow_other_workers=True, pure=False) for at in addresses]
        while not all(future.done() for future in pending) and not should_stop() and self._client.nthreads():
            time.sleep(0.1)

    def _start_workers(self) -> None:
        # Unlike the standard pool, loky's workers do not run the caller's script again.
        from loky import ProcessPoolExecutor

        self._executor = ProcessPoolExecutor(self.workers)
        self._close = functools.partial(self._executor.shutdown, kill_workers=True)

    def run(
        self,
        work: Callable[[Shared, Any], Any],
        items: Sequence[Any],
        should_stop: Callable[[], bool],
        work_here: Callable[[Shared, Any], Any] | None = None,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's index and result as it finishes, until all are done or `should_stop` is true.

        `work_here` replaces `work` in this process, where it can check for a stop itself. Workers are terminated
        instead.
        """
        done, started = 0, time.perf_counter()
        while done < len(items) and not self._executor and not should_stop():
            yield done, (work_here or work)(self._shared, items[done])
            done, spent_s = done + 1, time.perf_counter() - started
            if self.workers > 1 and spent_s >= _TRIAL_S and spent_s / done * (len(items) - done) > _WORTH_WORKERS_S:
                break
        if done == len(items) or should_stop():
            return
        if not self._executor:
            self._start_workers()
        packed, size = pickle.dumps(self._shared), math.ceil((len(items) - done) / _MAX_TASKS)
        pending: dict[Future[list[Any]], int] = {
            self._executor.submit(_run_batch, work, packed, items[first : first + size]): first
            for first in range(done, len(items), size)
        }
        while pending and not should_stop():
            for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                if (error := future.exception()) and type(error).__module__.startswith(("loky", "distributed")):
                    raise NoAnswerError(f"The workers were lost ({type(error).__name__}). Try again with fewer.")
                yield from enumerate(future.result(), pending.pop(future))


def _run_batch(work: Callable[[Any, Any], Any], packed: bytes, items: Sequence[Any]) -> list[Any]:
    return [work(_unpacked(packed), item) for item in items]


@functools.lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)  # packed by `ParallelMap.run` itself, never a user's file
