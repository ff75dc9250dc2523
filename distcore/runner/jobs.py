"""Background jobs, and the queue that shares the server's cores among all users."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from distcore.errors import DistcoreError

SOLVES_VARIABLE = "DISTCORE_SOLVES"
TURN_S = 30.0  # after this long, a solve gives way to a user who is waiting
_HISTORY_STEP_S, _TICK_S, _CHANGE_STEP_S = 0.05, 0.1, 3.0


class Job:
    """One solve in a background thread.

    `inputs` is what it was started with, which tells when its result is outdated.
    """

    def __init__(self, inputs: Any, work: Callable[[Job], Any], owner: object = None, is_brief: bool = False) -> None:
        self.inputs, self.work, self.owner, self.is_brief = inputs, work, owner, is_brief
        self.stop = threading.Event()
        self.history: list[Any] = []
        self.result: Any = None
        self.picked: Any = None  # a variant of the result that the user has chosen in its place
        self.saved: Any = None  # the saved run, if the job came from a study file
        self.also_shown_for: Any = None  # other inputs for which that run is also shown, rather than solved again
        self.error: DistcoreError | None = None
        self.may_stop: Callable[[Job], bool] | None = None  # set for a preview: tells when it may be stopped early
        # Called in a thread of the server when `best_result` is better, at most every few seconds, and at the end.
        self.on_change: Callable[[Job], None] = lambda job: None
        self.best_result: Any = None  # the latest whole result that it has reported while running
        self.was_preempted = False  # it was stopped to give another user a turn
        self.started: float | None = None
        self._last_kept = self._first_reported = self._last_changed = 0.0
        self._first_result: Any = None
        self._done = threading.Event()

    @classmethod
    def finished(cls, inputs: Any, result: Any) -> Job:
        job = cls(inputs, lambda _: result)
        job.result = result
        job._done.set()
        return job

    def run(self) -> None:
        try:
            self.result = self.work(self)
        except DistcoreError as error:
            self.error = error
        except Exception as error:
            logging.getLogger(__name__).exception("A study failed")
            self.error = DistcoreError(f"The study failed with an internal error ({error!r}); see the server's log.")
        finally:
            self._done.set()
            self._tell_change()

    def _tell_change(self) -> None:
        self._last_changed = time.monotonic()
        try:
            self.on_change(self)
        except Exception:
            logging.getLogger(__name__).exception("A job's change could not be handled")

    def cancel(self) -> None:
        self.error = DistcoreError("The study was stopped before its turn came.")
        self._done.set()
        self._tell_change()

    def report(self, latest: Any) -> None:
        """Record progress. Reports in quick succession replace one another, which keeps the history short."""
        self._first_reported = self._first_reported or time.monotonic()
        if self.history and time.monotonic() - self._last_kept < _HISTORY_STEP_S:
            self.history[-1] = latest
        else:
            self._last_kept = time.monotonic()
            self.history.append(latest)
        if (result := getattr(latest, "result", None)) is not None:
            self.best_result = result
            if time.monotonic() - self._last_changed > _CHANGE_STEP_S:
                self._tell_change()

    @property
    def progress(self) -> Any:
        return self.history[-1] if self.history else None

    @property
    def first_result(self) -> Any:
        """The first whole result that a running study has reported. It stays the same, so that it is drawn once."""
        if self._first_result is None and self.progress is not None:
            self._first_result = self.progress.result
        return self._first_result

    @property
    def running(self) -> bool:
        """Whether the job is running or still waiting in the queue."""
        return not self._done.is_set()

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self.started is None else time.monotonic() - self.started

    @property
    def searching_s(self) -> float:
        """The time since the first progress report, which leaves out compiling."""
        return time.monotonic() - self._first_reported if self.history else 0.0

    def wait(self, seconds: float) -> None:
        self._done.wait(seconds)


def wait_for_all(jobs: Iterable[Job], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for job in jobs:
        job.wait(deadline - time.monotonic())


class Queue:
    """Runs `slots` jobs at a time, plus one brief job. The user with the fewest running jobs is served first."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._waiting: list[Job] = []
        self._running: list[Job] = []
        self._changed = threading.Condition()
        threading.Thread(target=self._serve, daemon=True).start()

    def add(self, job: Job) -> Job:
        with self._changed:
            self._waiting.append(job)
            self._changed.notify()
        return job

    def ahead_of(self, job: Job) -> int:
        with self._changed:
            order = self._waiting_in_order()
        return order.index(job) if job in order else 0

    def stop_all(self, timeout_s: float) -> None:
        with self._changed:
            jobs = [*self._waiting, *self._running]
            for job in jobs:
                job.stop.set()
        wait_for_all(jobs, timeout_s)

    def _serve(self) -> None:
        with self._changed:
            while True:
                self._changed.wait(_TICK_S if self._running or self._waiting else None)
                self._start_next()
                self._stop_overdue()

    def _start_next(self) -> None:
        for job in [job for job in self._waiting if job.stop.is_set()]:
            self._waiting.remove(job)
            job.cancel()
        while ready := [job for job in self._waiting_in_order() if self._has_room(job)]:
            self._waiting.remove(job := ready[0])
            self._running.append(job)
            job.started = time.monotonic()
            threading.Thread(target=self._run, args=(job,), name="distcore job", daemon=True).start()

    def _run(self, job: Job) -> None:
        job.run()
        with self._changed:
            self._running.remove(job)
            self._changed.notify()

    def _waiting_in_order(self) -> list[Job]:
        busy = Counter(id(job.owner) for job in self._running)
        return sorted(self._waiting, key=lambda job: (busy[id(job.owner)], job.may_stop is not None))

    def _has_room(self, job: Job) -> bool:
        long_jobs = sum(not other.is_brief for other in self._running)
        return len(self._running) <= self.slots and (job.is_brief or long_jobs < self.slots)

    def _stop_overdue(self) -> None:
        """Stop previews that have run long enough, and the oldest overdue job if another user is waiting."""
        for job in self._running:
            if (may_stop := job.may_stop) and job.progress is not None and may_stop(job):
                job.stop.set()
        # A job without progress is still compiling, and has no answer to keep.
        overdue = [job for job in self._running if job.elapsed_s > TURN_S and job.progress is not None]
        waiting_users = {id(job.owner) for job in self._waiting} - {id(job.owner) for job in self._running}
        if waiting_users and overdue and not overdue[0].stop.is_set():
            overdue[0].was_preempted = True
            overdue[0].stop.set()


def _slots() -> int:
    given = os.environ.get(SOLVES_VARIABLE, "")
    return int(given) if given.isdecimal() and int(given) else max((os.cpu_count() or 2) // 2, 2)


QUEUE = Queue(_slots())
