"""Warm worker processes. The pages' jobs and the sweeps all run their requests here."""

from __future__ import annotations

import contextlib
import itertools
import math
import queue
import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distcore.case.model import Case
from distcore.errors import DistcoreError
from distcore.processes import read_messages, start_python, write_message
from distcore.runner.packing import Kept, pack, unpack
from distcore.runner.worker import BEST, PROGRESS, RESULT, STOP

# It is called with the keywords `stop` and `on_progress`. As a rule it is a `partial` of a module's function.
Work = Callable[..., Any]
STOP_GRACE_S = 1.5  # a worker that has not answered this long after Stop is ended
_MOST_KEPT, _TICK_S = 6, 0.05
_keys: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
_living: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_serials = itertools.count()


class WorkerLost(DistcoreError):
    """The worker crashed or ran out of memory."""


class Stopped(DistcoreError):
    """The request was stopped before it had a worker, or its worker had to be ended."""

    def __str__(self) -> str:
        return "The study was stopped before it had an answer."


@dataclass(frozen=True, eq=False)
class Shared:
    """Marks a value that, like a case, is sent to each worker only once."""

    value: Any


class Caller:
    """The receiving end of a request. This one ignores its progress."""

    grace_s = STOP_GRACE_S

    def __init__(self) -> None:
        self.stop = threading.Event()

    def report(self, *reports: Any) -> None:
        """Receives what the work passes to `on_progress`. They come together, since only the last has its answers."""

    def keep(self, result: Any) -> None:
        """Receives the best whole result so far, every few seconds."""


class Pool:
    """Up to `size` workers, started as they are needed. `warm` of them are kept ready.

    `prepare` runs in each new worker. The first does so alone, so that the kernels are compiled only once.
    """

    def __init__(self, size: int, warm: int, prepare: Callable[[], None] | None = None, at_once: int = 64) -> None:
        self.size, self.warm, self.prepare, self._at_once = size, warm, prepare, at_once
        self._all: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._starting = self._wanted = 0
        self._is_compiled = self._is_closed = self._has_failed = False
        self._changed = threading.Condition()

    @property
    def is_preparing(self) -> bool:
        """Whether the first worker is still starting, which includes any compiling."""
        return bool(self._starting) and not self._is_compiled

    def start(self) -> None:
        """Start the workers that are missing, without waiting for them."""
        with self._changed:
            at_once = self._at_once if self._is_compiled or not self.prepare else 1
            while not self._is_closed and len(self._all) < self.size and self._starting < at_once:
                is_short = len(self._all) < self.warm and not self._has_failed
                if not is_short and self._wanted <= self._starting + len(self._idle):
                    break
                self._all.add(worker := _Worker())
                self._starting += 1
                threading.Thread(target=self._prepare, args=(worker,), daemon=True).start()

    def call(self, work: Work, caller: Caller | None = None) -> Any:
        """Run `work` in a worker, and return its result or raise its error. Any thread may call this."""
        caller, used = caller or Caller(), {}

        def key_of(part: Any) -> int | None:
            if not isinstance(part, Case | Shared):
                return None
            key = _keys.setdefault(part, next(_serials))
            used[key] = _living[key] = part
            return key

        request = pack(work, key_of)
        worker = self._take(used, caller.stop)
        try:
            return worker.call(request, used, caller)
        finally:
            self._give_back(worker)

    def close(self) -> None:
        with self._changed:
            self._is_closed, workers = True, list(self._all)
        for worker in workers:
            worker.end()

    def _prepare(self, worker: _Worker) -> None:
        try:
            worker.start()
            worker.call(pack(plain(self.prepare or int)), {}, Caller())
        except Exception as error:
            worker.failure = f"A worker process could not be started. {error}"
        with self._changed:
            self._starting -= 1
            self._has_failed = bool(worker.failure)
            self._is_compiled |= not worker.failure
            self._give_back(worker)

    def _take(self, used: Kept, stop: threading.Event) -> _Worker:
        with self._changed:
            self._wanted += 1
            try:
                while not stop.is_set() and not self._is_closed:
                    if not self._idle:
                        self.start()
                        self._changed.wait(_TICK_S)
                        continue
                    worker = max(reversed(self._idle), key=lambda worker: len(worker.kept.keys() & used.keys()))
                    self._idle.remove(worker)
                    if worker.is_alive:
                        return worker
                    worker.end()
                    self._all.remove(worker)
                    if worker.failure:
                        raise WorkerLost(worker.failure)
                raise Stopped
            finally:
                self._wanted -= 1

    def _give_back(self, worker: _Worker) -> None:
        with self._changed:
            is_needed = not self._is_closed and len(self._idle) <= self.warm + self._wanted
            if is_needed and (worker.is_alive or (worker.failure and self._wanted)):
                self._idle.append(worker)
            else:
                worker.end()
                self._all.remove(worker)
            self.start()
            self._changed.notify_all()


def plain(function: Callable[..., Any], *arguments: Any) -> Work:
    """As work: a function that knows neither Stop nor progress."""
    return lambda stop, on_progress: function(*arguments)


class _Worker:
    def __init__(self) -> None:
        self.kept: dict[int, None] = {}  # the keys of what it holds, the latest used last
        self.failure = ""  # why it did not start
        self._process: Any = None
        self._answers: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def start(self) -> None:
        self._process = start_python("from distcore.runner.worker import serve; serve()")
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def _listen(self) -> None:
        with self._process.stdout as pipe:
            try:
                for message in read_messages(pipe):
                    self._answers.put(message)
            finally:
                self._answers.put(None)

    def _send(self, message: bytes) -> None:
        with contextlib.suppress(OSError, ValueError):  # the listener reports a worker that has ended
            write_message(self._process.stdin, message)

    def call(self, request: bytes, used: Kept, caller: Caller) -> Any:
        added = {key: pack(part) for key, part in used.items() if key not in self.kept}
        others = [key for key in self.kept if key not in used]
        wanted = [key for key in others if key in _living][-_MOST_KEPT:]
        self.kept = dict.fromkeys([*wanted, *used])
        is_spent = True
        try:
            self._send(pack((request, list(used), added, [key for key in others if key not in wanted])))
            kind, value, is_spent = self._outcome(used, caller)
        finally:
            if is_spent:
                self.end()
        if kind == RESULT:
            return value
        if isinstance(value, MemoryError):
            raise WorkerLost("The worker process ran out of memory. Close other programs, or try a smaller case.")
        raise value

    def _outcome(self, used: Kept, caller: Caller) -> tuple[str, Any, bool]:
        deadline = math.inf
        while time.monotonic() < deadline or not self._answers.empty():
            if caller.stop.is_set() and deadline == math.inf:
                deadline = time.monotonic() + caller.grace_s
                self._send(STOP)
            try:
                message = self._answers.get(timeout=_TICK_S)
            except queue.Empty:
                continue
            if message is None:
                status = self._process.wait()
                raise WorkerLost(f"The worker process crashed or ran out of memory (exit status {status}). Try again.")
            kind, value, is_spent = unpack(message, used)
            if kind == PROGRESS:
                caller.report(*value)
            elif kind == BEST:
                caller.keep(value)
            else:
                return kind, value, is_spent
        raise Stopped

    def end(self) -> None:
        """Its own children see their pipes close, and end too."""
        if self._process:
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(OSError):
                self._process.stdin.close()
