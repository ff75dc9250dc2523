"""What a worker process does: it runs one request at a time, and reports its progress. `pool` starts it."""

from __future__ import annotations

import contextlib
import gc
import logging
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distcore.errors import DistcoreError
from distcore.optimization.progress import Progress
from distcore.processes import connect_to_parent, write_message
from distcore.runner.packing import pack, unpack

STOP = b""
PROGRESS, BEST, RESULT, ERROR = "progress", "best", "result", "error"
_HISTORY_STEP_S, _REPORT_STEP_S = 0.05, 0.25
_FIRST_BEST_S, _BEST_STEP_S = 1.0, 3.0
_BEST_AFTER_STOP_S = 0.3  # a study that has not ended by then may have to be killed
_REST_PER_WORK = 20  # a report that is slow to make or to pack is sent less often
_LINGER_S = 0.3


def serve() -> None:
    requests: queue.SimpleQueue[tuple[bytes, threading.Event]] = queue.SimpleQueue()
    stops = [threading.Event()]

    def receive(message: bytes) -> None:
        if message == STOP:
            stops[0].set()
        else:
            stops[0] = threading.Event()
            requests.put((message, stops[0]))

    answers = connect_to_parent(receive)
    sys.setswitchinterval(0.001)  # as the commands do
    gc.set_threshold(200_000)
    kept: dict[int, Any] = {}
    while True:
        count = len(kept)
        has_added = _answer(*requests.get(), kept, lambda message: write_message(answers, message))
        if has_added and len(kept) <= count:
            gc.collect()  # a case that was dropped and its cache refer to each other


def _answer(message: bytes, stop: threading.Event, kept: dict[int, Any], send: Callable[[bytes], None]) -> bool:
    """Run a request and send its outcome. Returns whether it brought objects to keep."""
    request, used, added, dropped = unpack(message)
    keys: dict[int, int] = {}
    reporter = _Reporter(stop, lambda *parts: pack(parts, lambda part: keys.get(id(part))), send)
    try:
        for key in dropped:
            del kept[key]
        kept |= {key: unpack(packed) for key, packed in added.items()}
        keys |= {id(kept[key]): key for key in used}
        try:
            outcome = RESULT, unpack(request, kept)(stop=stop, on_progress=reporter.report)
        except DistcoreError as error:
            outcome = ERROR, error
        reporter.finish(*outcome, _has_busy_solver())
    except MemoryError:
        reporter.finish(ERROR, MemoryError(), True)
    except Exception as error:
        failure = RuntimeError(repr(error))
        failure.add_note(traceback.format_exc())
        reporter.finish(ERROR, failure, True)
    return bool(added)


def _has_busy_solver() -> bool:
    """HiGHS can ignore an interrupt. Its thread then goes on after the study, and only the process's end stops it."""
    solvers = [thread for thread in threading.enumerate() if thread.name.startswith("ThreadPoolExecutor")]
    for thread in solvers:
        thread.join(_LINGER_S / len(solvers))
    return any(thread.is_alive() for thread in solvers)


class _Reporter:
    """Sends progress and the best result so far from a thread, at a rate that burdens neither side."""

    def __init__(self, stop: threading.Event, packed: Callable[..., bytes], send: Callable[[bytes], None]) -> None:
        self._stop, self._packed, self._send = stop, packed, send
        self._unsent: list[Any] = []
        self._latest: Any = None
        self._appended = 0.0
        self._finished, self._listing, self._sending = threading.Event(), threading.Lock(), threading.RLock()

    def report(self, latest: Any) -> None:
        with self._listing:
            is_first, self._latest = self._latest is None, latest
            if self._unsent and time.monotonic() - self._appended < _HISTORY_STEP_S:
                self._unsent.pop()
            else:
                self._appended = time.monotonic()
            self._unsent = [*map(figures_only, self._unsent), latest]
        if is_first:
            for task in (self._send_progress, self._send_best):
                threading.Thread(target=task, daemon=True).start()

    def finish(self, kind: str, value: Any, is_spent: bool) -> None:
        message = self._packed(kind, value, is_spent)
        with self._sending:
            self._flush()
            self._finished.set()
            self._send(message)

    def _flush(self) -> None:
        with self._sending:
            with self._listing:
                reports, self._unsent = self._unsent, []
            if reports:
                if isinstance(reports[-1], Progress):
                    reports[-1] = replace(reports[-1], so_far=None)
                self._offer(PROGRESS, lambda: reports)

    def _offer(self, kind: str, make: Callable[[], Any]) -> None:
        """A report that fails must not fail the study."""
        try:
            message = self._packed(kind, make(), False)
        except DistcoreError:
            return None
        except Exception:
            return logging.getLogger(__name__).exception("A study's progress could not be sent")
        with self._sending, contextlib.suppress(OSError):
            if not self._finished.is_set():
                self._send(message)
        return None

    def _send_progress(self) -> None:
        rest_s = 0.0
        while not self._finished.wait(rest_s):
            started = time.thread_time()
            self._flush()
            rest_s = max(_REPORT_STEP_S, _REST_PER_WORK * (time.thread_time() - started))

    def _send_best(self) -> None:
        sent, due = None, time.monotonic() + _FIRST_BEST_S
        while not self._finished.wait(0.1):
            latest = self._latest
            if not getattr(latest, "so_far", None) or (state := _state(latest)) == sent:
                continue
            if self._stop.is_set() and self._finished.wait(_BEST_AFTER_STOP_S):
                return
            if self._stop.is_set() or time.monotonic() > due:
                started, sent = time.thread_time(), state
                self._offer(BEST, latest.so_far)
                due = time.monotonic() + max(_BEST_STEP_S, _REST_PER_WORK * (time.thread_time() - started))


def _state(progress: Progress) -> tuple[Any, ...]:
    """What changes when the answer gets better. Some studies give a count as `best`, such as that of operations."""
    return progress.objective, progress.share_done, progress.best if isinstance(progress.best, int) else None


def figures_only(report: Any) -> Any:
    """A report without its answers. Only the latest needs them, and they can be large."""
    return replace(report, best=None, result=None, so_far=None) if isinstance(report, Progress) else report
