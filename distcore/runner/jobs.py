"""Background jobs, and the queue that shares the server's cores among all users."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from distcore.errors import DistcoreError
from distcore.runner.pool import Caller, Pool, Stopped, Work, WorkerLost
from distcore.runner.worker import figures_only

SOLVES_VARIABLE = "DISTCORE_SOLVES"
TURN_S = 30.0  # after this long, a solve gives way to a user who is waiting
_PREVIEW_TURN_S = 1.0  # and so does a preview that has an answer
UNHURRIED_GRACE_S = 15.0  # for a job to end with its answer, where no user has pressed Stop
_TICK_S = 0.1


class Job(Caller):
    """One solve. `work` runs in a thread of the server, and as a rule only waits for a worker, through `run_in`.

    `inputs` is what it was started with, which tells when its result is outdated.
    """

    def __init__(self, inputs: Any, work: Callable[[Job], Any], owner: object = None, is_brief: bool = False) -> None:
        super().__init__()
        self.inputs, self.work, self.owner, self.is_brief = inputs, work, owner, is_brief
        self.history: list[Any] = []
        self.result: Any = None
        self.view: Any = None  # of the result, if the worker has prepared one
        self.picked: Any = None  # a variant of the result that the user has chosen in its place
        self.saved: Any = None  # the saved run, if the job came from a study file
        self.also_shown_for: Any = None  # other inputs for which that run is also shown, rather than solved again
        self.error: DistcoreError | None = None
        self.may_stop: Callable[[Job], bool] | None = None  # set for a preview: tells when it may be stopped early
        self.size = 0  # of a preview's case
        self.shared_as: Hashable = None  # previews with the same value are solved once, for all users
        # Called in a thread of the server when `best_result` is better, at most every few seconds, and at the end.
        self.on_change: Callable[[Job], None] = lambda job: None
        self.best_result: Any = None  # the best whole result that it has sent while running
        self.was_preempted = False  # it was stopped to give another user a turn
        self.was_ended_by_queue = False
        self.started: float | None = None
        self._first_reported = 0.0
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
            self._finish()

    def _finish(self) -> None:
        self._done.set()
        self._tell_change()

    def run_in(self, pool: Pool, work: Work) -> Any:
        """If the worker crashes or has to be ended, the best result that it has sent is kept."""
        try:
            return pool.call(work, self)
        except (Stopped, WorkerLost) as error:
            self.result = self.best_result
            if self.result is None:
                raise
            if isinstance(error, WorkerLost):
                raise WorkerLost(f"{error} Until then, this is the best answer that it had sent.") from None
            return self.result

    def _tell_change(self) -> None:
        try:
            self.on_change(self)
        except Exception:
            logging.getLogger(__name__).exception("A job's change could not be handled")

    def cancel(self) -> None:
        self.error = DistcoreError("The study was stopped before its turn came.")
        self._finish()

    def take_outcome(self, other: Job) -> None:
        self.result, self.view, self.history = other.result, other.view, other.history
        if other.stop.is_set():
            self.stop.set()
        self._finish()

    def end_early(self, is_preempted: bool) -> None:
        if not self.stop.is_set():
            self.was_preempted, self.was_ended_by_queue, self.grace_s = is_preempted, True, UNHURRIED_GRACE_S
            self.stop.set()

    def report(self, *reports: Any) -> None:
        self._first_reported = self._first_reported or time.monotonic()
        self.history = [*self.history[:-1], *map(figures_only, self.history[-1:]), *reports]

    def keep(self, result: Any) -> None:
        self.best_result = result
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
        self._previews: dict[Hashable, Job] = {}  # the outcomes that are shared
        self._changed = threading.Condition()
        threading.Thread(target=self._serve, daemon=True).start()

    def add(self, job: Job) -> Job:
        with self._changed:
            self._waiting.append(job)
            self._changed.notify_all()
        return job

    def ahead_of(self, job: Job) -> int:
        with self._changed:
            order = self._waiting_in_order()
        return order.index(job) if job in order else 0

    def stop_all(self, timeout_s: float) -> None:
        """It also waits for each running job's last `on_change`, which stores its answer."""
        with self._changed:
            for job in (*self._waiting, *self._running):
                job.stop.set()
            self._changed.wait_for(lambda: not self._waiting and not self._running, timeout_s)

    def _serve(self) -> None:
        with self._changed:
            while True:
                self._changed.wait(_TICK_S if self._running or self._waiting else None)
                self._start_next()
                self._stop_overdue()
                self._changed.notify_all()

    def _start_next(self) -> None:
        for job in list(self._waiting):
            if job.stop.is_set():
                self._launch(job, job.cancel)
            elif job.may_stop and job.shared_as in self._previews:
                self._launch(job, job.take_outcome, self._previews[job.shared_as])
        while ready := [job for job in self._waiting_in_order() if self._has_room(job)]:
            self._running.append(job := ready[0])
            job.started = time.monotonic()
            self._launch(job, self._run, job)

    def _launch(self, job: Job, action: Callable[..., None], *arguments: Job) -> None:
        """In a thread, since the job's `on_change` must not hold up the queue."""
        self._waiting.remove(job)
        threading.Thread(target=action, args=arguments, name="distcore job", daemon=True).start()

    def _run(self, job: Job) -> None:
        job.run()
        is_whole = not job.error and not job.was_preempted and (job.was_ended_by_queue or not job.stop.is_set())
        with self._changed:
            if job.shared_as and is_whole:
                self._previews[job.shared_as] = outcome = Job.finished(None, None)  # without its owner
                outcome.take_outcome(job)
            self._running.remove(job)
            self._changed.notify_all()

    def _waiting_in_order(self) -> list[Job]:
        busy = Counter(id(job.owner) for job in self._running)

        def place(job: Job) -> tuple[int, ...]:
            # An Overview is filled when its slowest preview ends, and the brief ones have a slot of their own.
            return busy[id(job.owner)], *((1, job.is_brief, -job.size) if job.may_stop else (0, not job.is_brief))

        return sorted(self._waiting, key=place)

    def _has_room(self, job: Job) -> bool:
        long_jobs = sum(not other.is_brief for other in self._running)
        may_start = long_jobs < self.slots or self._may_take_extra_slot(job)
        return len(self._running) <= self.slots and may_start and not self._has_twin(job)

    def _may_take_extra_slot(self, job: Job) -> bool:
        """It is for brief jobs. When none is waiting, one preview may have it, rather than wait for whole solves."""
        if job.is_brief or not job.may_stop:
            return job.is_brief
        has_long_preview = any(other.may_stop and not other.is_brief for other in self._running)
        return not has_long_preview and not any(other.is_brief for other in self._waiting)

    def _has_twin(self, job: Job) -> bool:
        """Whether the same preview is running for another user, so that this one only has to wait for it."""
        return bool(job.shared_as) and any(run.may_stop and run.shared_as == job.shared_as for run in self._running)

    def _stop_overdue(self) -> None:
        """Stop previews that have run long enough, and the oldest overdue job if another user is waiting."""
        waiting_users = {id(job.owner) for job in self._waiting if not self._has_twin(job)}
        for job in self._running:
            if (may_stop := job.may_stop) and job.progress is not None:
                if may_stop(job):
                    job.end_early(is_preempted=False)
                elif waiting_users - {id(job.owner)} and job.searching_s > _PREVIEW_TURN_S and job.progress.has_answer:
                    job.end_early(is_preempted=True)
        # A job without progress is still compiling, and has no answer to keep.
        overdue = [job for job in self._running if job.elapsed_s > TURN_S and job.progress is not None]
        if overdue and waiting_users - {id(job.owner) for job in self._running}:
            overdue[0].end_early(is_preempted=True)


def _slots() -> int:
    given = os.environ.get(SOLVES_VARIABLE, "")
    return int(given) if given.isdecimal() and int(given) else min(max((os.cpu_count() or 2) // 2, 2), 4)


QUEUE = Queue(_slots())
