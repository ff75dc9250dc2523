"""A Dask cluster in place of local workers, and the watch on whether it is still there."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from distcore.errors import InputError
from distcore.runner.packing import pack, unpack
from distcore.words import quoted

_PATIENCE_S = 5.0  # Dask itself waits for ever for a worker to join
_SILENCE_S = 10.0


class Cluster:
    def __init__(self, address: str, shared: Any) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError.of("A scheduler needs Dask.", "Install distcore with its extra: [cluster].") from error
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
            self._workers = self._client.nthreads()
        except (OSError, ValueError) as error:
            problem = f"The Dask scheduler at {quoted(address)} does not answer."
            raise InputError.of(problem, "Start it, or check the address, such as tcp://127.0.0.1:8786.") from error
        self.threads: int = sum(self._workers.values())
        if not self.threads:
            self._client.close()
            raise InputError.of(f"The Dask scheduler at {quoted(address)} has no worker.", "Start at least one.")
        self.failure = ""
        self._executor = self._client.get_executor(pure=False)
        self._shared = self._client.submit(bytes, pack(shared), pure=False)  # a task, which Dask can run again
        self._seen = self._asked = time.monotonic()  # when it last had a worker, and last answered
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        """In a thread, since a question to a lost scheduler can hang."""
        while not self._closed.wait(0.5):
            with contextlib.suppress(Exception):
                has_workers, self._asked = bool(self._client.nthreads()), time.monotonic()
                self._seen = self._asked if has_workers else self._seen
                if self._asked - self._seen > _PATIENCE_S:
                    self.failure = "has lost all its workers"

    @property
    def trouble(self) -> str:
        """Why the cluster is of no more use, or nothing."""
        is_silent = self._client.status != "running" or time.monotonic() - self._asked > _SILENCE_S
        return "has lost its scheduler" if is_silent else self.failure

    def prepare(self, prepare: Callable[[], None], should_stop: Callable[[], bool]) -> None:
        with contextlib.suppress(Exception):  # the first batch meets the same trouble, and reports it
            submit = functools.partial(self._client.submit, prepare, allow_other_workers=True, pure=False)
            pending = [submit(workers=[address]) for address in self._workers]
            while not all(future.done() for future in pending) and not should_stop() and not self.trouble:
                time.sleep(0.1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run `function(shared, *arguments)` on the cluster."""
        try:
            return self._executor.submit(_run, self._shared, pack((function, arguments)))
        except Exception as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def close(self) -> None:
        self._closed.set()

        def close() -> None:
            with contextlib.suppress(Exception):
                self._client.close(timeout=1)

        (closing := threading.Thread(target=close, daemon=True)).start()
        closing.join(1)


def _run(shared: bytes, request: bytes) -> Any:
    function, arguments = unpack(request)
    return function(_unpacked(shared), *arguments)


_unpacked = functools.lru_cache(maxsize=2)(unpack)
