"""An open case with everything that belongs to it: edits, options, jobs and results."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from distcore.case.digests import data_digest
from distcore.case.model import Case
from distcore.project.model import Project
from distcore.results.case_changes import are_related
from distcore.runner.jobs import QUEUE, UNHURRIED_GRACE_S, Job, wait_for_all
from distcore.studies.base import Request, Run, Study, offer_view
from distcore.studies.options import Options
from distcore.studies.registry import STUDIES
from distcore.ui.state.edits import Edits
from distcore.ui.state.storage import Storage, new_key, result_of
from distcore.ui.state.workers import WORKERS, Answer, solve_with_view

if TYPE_CHECKING:
    from distcore.ui.state.user_session import UserSession

_PREVIEW_S, _WAIT_FOR_PREVIEWS_S = 2.5, 10.0
_PATIENCE_S = 1.0  # a preview ends sooner if neither its answer nor its bound has improved for this long
_HEAD_START_S = 1.5  # previews wait this long, so that a new browser can draw the map first


class Workspace:
    def __init__(self, user: UserSession, case: Case | None, kind: str, bundled_name: str = "", key: str = "") -> None:
        """Without a case, it stands for the stored project with this key."""
        self.user, self.kind, self.bundled_name = user, kind, bundled_name
        self.storage = Storage(self, key or new_key())
        self.opened: tuple[Edits, dict[str, Options]] | None = (Edits(case), {}) if case else None
        self.jobs: dict[str, Job] = {}  # under a study's name, or that of a side analysis
        self.memory: dict[str, Any] = {}  # the pages' own state, such as the selected stage. It is not stored.
        self.page = ""
        self.used = time.monotonic()
        self._requests: dict[Study, Request] = {}
        self._runs: dict[Study, Run] = {}

    def _open(self) -> tuple[Edits, dict[str, Options]]:
        if opened := self.opened:
            return opened
        with self.user.lock:
            self._requests.clear()
            self.opened = self.opened or self.storage.open()
            return self.opened

    def forget(self) -> None:
        """Drop from memory all that can be read from the store again."""
        self.opened, self.jobs, self.memory, self._requests, self._runs = None, {}, {}, {}, {}

    @property
    def edits(self) -> Edits:
        return self._open()[0]

    @property
    def chosen(self) -> dict[str, Options]:
        """By study: the options that the user has set."""
        return self._open()[1]

    @property
    def id(self) -> str:
        return self.storage.key

    @property
    def reference(self) -> str:
        """It outlasts a restart, unlike the id of a bundled case that is not stored."""
        return self.bundled_name or self.id

    @property
    def name(self) -> str:
        """This and the next two are known without opening the project."""
        return self.case.name if self.opened else self.storage.name

    @property
    def is_edited(self) -> bool:
        record = self.storage.record
        return (
            self.edits.is_changed if self.opened else bool(record and (record.draft or record.case != record.original))
        )

    @property
    def is_project(self) -> bool:
        """False for a bundled case that the user has only looked at."""
        return bool(self.storage.digest) or self.storage.has_changes

    @property
    def case(self) -> Case:
        """The last valid version of the case."""
        return self.edits.now.case

    def key(self, name: str) -> str:
        """A widget key for this workspace, so that the widget's value does not carry over to another case."""
        return f"{name}-{self.id}"

    def request(self, study: Study) -> Request:
        """The study's request for the current case and options."""
        case, request = self.case, self._requests.get(study)  # opening the case drops the old requests
        if not request or request.case is not case:
            request = self._requests[study] = study.request(case, self.chosen.get(study.name))
        return request

    def choose(self, study: Study, name: str, value: Any) -> None:
        """Set an option, in every study that shares it."""
        for sharing in (other for other in STUDIES.values() if study.option(name) in other.options):
            self.chosen.setdefault(sharing.name, {})[name] = value
            self._requests.pop(sharing, None)

    def replace_options(self, study: Study, options: Options) -> None:
        self.chosen[study.name] = copy.deepcopy(options)
        self._requests.pop(study, None)

    def toggle(self, study: Study, name: str, item: str) -> None:
        self.choose(study, name, sorted(set(self.request(study).options[name]) ^ {item}))

    def _queue(self, name: str, job: Job) -> None:
        """Queue a job, and stop the one that had this name."""
        if name in self.jobs:
            self.jobs[name].stop.set()
        self.jobs[name] = QUEUE.add(job)

    def solve(self, study: Study, may_stop: Callable[[Job], bool] | None = None) -> None:
        request = self.request(study)

        def work(job: Job) -> Any:
            if may_stop:
                job.stop.wait(self.user.opened + _HEAD_START_S - time.monotonic())
            answer = job.run_in(WORKERS, partial(solve_with_view, request, may_stop is not None))
            result, job.view = answer if isinstance(answer, Answer) else (answer, None)
            return result

        job = Job(request, work, self.user, study.is_brief)
        job.may_stop, job.on_change = may_stop, self.storage.job_changed
        job.size = len(self.case.table("buses"))
        if may_stop and self.bundled_name and not self.edits.is_changed and request == study.request(self.case):
            # By content, since a stored project may hold the bundled case of an earlier distcore.
            job.shared_as = study, self.case.settings, *data_digest(self.case, planning=True)
        self._queue(study.name, job)

    def take_saved(self, run: Run) -> Job:
        """Show a run from a study file or the store. A default that has changed since does not make it outdated."""
        study = run.request.study
        job = self.jobs[study.name] = Job.finished(run.request, run.result)
        job.saved = run
        as_saved = study.request(self.case, run.request.options | self.chosen.get(study.name, {}))
        if run.from_release and as_saved == run.request:
            job.also_shown_for = self.request(study)
        return job

    def job_of(self, study: Study) -> Job | None:
        """The study's latest job. A stored result is opened when this first asks for it."""
        if study.name not in self.jobs and study.name in self.storage.results:
            with self.user.lock:
                if study.name not in self.jobs:
                    self.storage.open_result(study)
        return self.jobs.get(study.name)

    def is_current(self, study: Study) -> bool:
        """Whether the study's job matches the current case and options."""
        job = self.job_of(study)
        return job is not None and self.request(study) in (job.inputs, job.also_shown_for)

    def preview(self, study: Study) -> None:
        """Solve for the Overview, unless the result is current. A preview stops soon after its first answer.

        It does not replace a solve that the user asked for and that took longer, even if that is outdated.
        """
        job = self.job_of(study)
        is_requested = job and not job.may_stop and not study.follows_inputs
        is_long = job and is_requested and (job.running or getattr(result_of(job), "seconds", 0) > _PREVIEW_S)
        if not is_long and not self.is_current(study):
            self.solve(study, _preview_is_done)

    def side_job(self, name: str, inputs: Any, work: Callable[..., Any], *arguments: Any, **options: Any) -> Job:
        """The job of a side analysis. It is restarted whenever its inputs change.

        A worker calls `work(*arguments, **options, stop=..., on_progress=...)`, so it must be a module's function.
        """

        def call(job: Job) -> Any:
            return job.run_in(WORKERS, partial(work, *arguments, **options))

        if name not in self.jobs or self.jobs[name].inputs != inputs:
            self._queue(name, Job(inputs, call, self.user))
        return self.jobs[name]

    def run_of(self, study: Study) -> Run | None:
        """The latest result, or the nearest infeasible one. A current result uses the case's current prices.

        A finished result is stored before it is returned, so that no page shows one that a crash would lose.
        """
        run = self.latest_run(study)
        self.storage.store_result_of(study)
        return run

    def latest_run(self, study: Study) -> Run | None:
        if not (job := self.job_of(study)) or ((result := result_of(job)) is None and not job.saved):
            return None
        request = self.request(study) if job.inputs == self.request(study) else job.inputs
        run = self._runs.get(study)
        if not run or run.result is not result or run.request is not request:
            run = replace(job.saved, request=request) if job.saved else Run(request, result)
            if result is not run.result:  # a variant that the user picked is as outdated as the saved result
                run = replace(run, result=result, as_saved=None)
            offer_view(run, job.view)
            self._runs[study] = run
        return run

    def pins(self) -> dict[str, Run]:
        """The pins on this network or an edit of it. A file for a colleague must not include other networks."""
        return self.user.pins.opened(self.user.pins, lambda case: are_related(self.case, case))

    def variants(self) -> list[Workspace]:
        """The projects that this one is compared with."""
        known = {each.reference: each for each in self.user.projects() if each is not self}
        linked = (known[each] for each in self.user.variants.get(self.reference, ()) if each in known)
        return list(filter(self.user.opens, linked))

    def project(self) -> Project:
        """Everything to save or report. It waits briefly for the previews, so that an early click includes them."""
        everyone = [self, *self.variants()]
        jobs = (each.jobs.get(name) for each in everyone for name, study in STUDIES.items() if study.is_quick)
        wait_for_all(filter(None, jobs), _WAIT_FOR_PREVIEWS_S)
        own, *variants = (each._own_project() for each in everyone)
        own.internals.pins.update(self.pins())
        own.variants = tuple(variants)
        return own

    def _own_project(self) -> Project:
        runs = {name: run for name, study in STUDIES.items() if (run := self.run_of(study))}
        failed = {name: job for name in STUDIES if name not in runs and (job := self.jobs.get(name)) and job.error}
        unanswered = {name: str(job.error) for name, job in failed.items() if self.is_current(STUDIES[name])}
        chosen = {name: dict(options) for name, options in self.chosen.items()}
        return Project(self.case, chosen, runs, unanswered=unanswered)

    def stop_jobs(self, everything: bool) -> None:
        """Cancel previews and side analyses.

        With `everything`, also stop requested solves, which keep their best answer.
        """
        for name, job in list(self.jobs.items()):
            is_requested = name in STUDIES and job.may_stop is None
            if job.running and (everything or not is_requested):
                job.grace_s = UNHURRIED_GRACE_S if is_requested else job.grace_s
                job.stop.set()
                if not is_requested or job.started is None:
                    self.jobs.pop(name, None)


def _preview_is_done(job: Job) -> bool:
    history = job.history
    latest = history[-1].objective, history[-1].bound
    found_s = next(each.seconds for each in history if (each.objective, each.bound) == latest)
    return job.progress.has_answer and job.searching_s > min(found_s + _PATIENCE_S, _PREVIEW_S)
