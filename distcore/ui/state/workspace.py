"""An open case with everything that belongs to it: edits, options, jobs and results."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.project.model import Project
from distcore.results.case_changes import are_related
from distcore.runner.jobs import QUEUE, Job, wait_for_all
from distcore.studies.base import Request, Run, Study
from distcore.studies.options import Options
from distcore.studies.registry import STUDIES
from distcore.ui.state.edits import Edits

if TYPE_CHECKING:
    from distcore.ui.state.user_session import UserSession

_PREVIEW_S, _WAIT_FOR_PREVIEWS_S = 3.0, 10.0
_HEAD_START_S = 1.5  # previews wait this long, so that a new browser can draw the map first
_serials = itertools.count()


class Workspace:
    def __init__(self, user: UserSession, case: Case, kind: str, bundled_name: str = "") -> None:
        self.user, self.kind, self.bundled_name = user, kind, bundled_name
        self.edits = Edits(case)
        self.chosen: dict[str, Options] = {}
        self.jobs: dict[str, Job] = {}  # under a study's name, or that of a side analysis
        self.memory: dict[str, Any] = {}  # the pages' own state, such as the selected stage
        self.page = ""
        self.serial = next(_serials)
        self._requests: dict[Study, Request] = {}
        self._runs: dict[Study, Run] = {}

    @property
    def case(self) -> Case:
        """The last valid version of the case."""
        return self.edits.now.case

    def key(self, name: str) -> str:
        """A widget key for this workspace, so that the widget's value does not carry over to another case."""
        return f"{name}-{self.serial}"

    def request(self, study: Study) -> Request:
        """The study's request for the current case and options."""
        request = self._requests.get(study)
        if not request or request.case is not self.case:
            request = self._requests[study] = study.request(self.case, self.chosen.get(study.name))
        return request

    def choose(self, study: Study, name: str, value: Any) -> None:
        """Set an option, in every study that shares it."""
        for sharing in (other for other in STUDIES.values() if study.option(name) in other.options):
            self.chosen.setdefault(sharing.name, {})[name] = value
            self._requests.pop(sharing, None)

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
            return request.solve(job.stop, job.report, is_preview=may_stop is not None)

        job = Job(request, work, self.user, study.is_brief)
        job.may_stop = may_stop
        self._queue(study.name, job)

    def take_saved(self, run: Run) -> None:
        """Show a run from a study file. A default that changed since it was saved does not make it outdated."""
        study = run.request.study
        job = self.jobs[study.name] = Job.finished(run.request, run.result)
        job.saved = run
        as_saved = study.request(self.case, run.request.options | self.chosen.get(study.name, {}))
        if run.from_release and as_saved == run.request:
            job.also_shown_for = self.request(study)

    def is_current(self, study: Study) -> bool:
        """Whether the study's job matches the current case and options."""
        job = self.jobs.get(study.name)
        return job is not None and self.request(study) in (job.inputs, job.also_shown_for)

    def preview(self, study: Study) -> None:
        """Solve for the Overview, unless the result is current. A preview stops soon after its first answer."""
        if not self.is_current(study):
            self.solve(study, _preview_is_done)

    def side_job(self, name: str, inputs: Any, work: Callable[..., Any], *arguments: Any, **options: Any) -> Job:
        """The job of a side analysis. It is restarted whenever its inputs change.

        A worker calls `work(*arguments, **options, stop=..., on_progress=...)`, so it must be a module's function.
        """

        def call(job: Job) -> Any:
            return work(*arguments, **options, stop=job.stop, on_progress=job.report)

        if name not in self.jobs or self.jobs[name].inputs != inputs:
            self._queue(name, Job(inputs, call, self.user))
        return self.jobs[name]

    def run_of(self, study: Study) -> Run | None:
        """The latest result, or the nearest infeasible one. A current result uses the case's current prices."""
        if not (job := self.jobs.get(study.name)) or ((result := _result_of(job)) is None and not job.saved):
            return None
        request = self.request(study) if job.inputs == self.request(study) else job.inputs
        run = self._runs.get(study)
        if not run or run.result is not result or run.request is not request:
            run = replace(job.saved, request=request) if job.saved else Run(request, result)
            if result is not run.result:  # a variant that the user picked is as outdated as the saved result
                run = replace(run, result=result, as_saved=None)
            self._runs[study] = run
        return run

    def pins(self) -> dict[str, Run]:
        """The pins on this network or an edit of it. A file for a colleague must not include other networks."""
        return {name: run for name, run in self.user.pins.items() if are_related(self.case, run.request.case)}

    def project(self) -> Project:
        """Everything to save or report. It waits briefly for the previews, so that an early click includes them."""
        quick = (job for name, study in STUDIES.items() if study.is_quick and (job := self.jobs.get(name)))
        wait_for_all(quick, _WAIT_FOR_PREVIEWS_S)
        runs = {name: run for name, study in STUDIES.items() if (run := self.run_of(study))}
        return Project(self.case, {name: dict(options) for name, options in self.chosen.items()}, runs, self.pins())

    def stop_jobs(self, everything: bool) -> None:
        """Cancel previews and side analyses.

        With `everything`, also stop requested solves, which keep their best answer.
        """
        for name, job in list(self.jobs.items()):
            is_requested = name in STUDIES and job.may_stop is None
            if job.running and (everything or not is_requested):
                job.stop.set()
                if not is_requested or job.started is None:
                    self.jobs.pop(name, None)


def _result_of(job: Job) -> Any:
    if job.running:
        return job.first_result
    return job.error.nearest if isinstance(job.error, NoAnswerError) else job.picked or job.result


def _preview_is_done(job: Job) -> bool:
    return job.progress.has_answer and job.searching_s > _PREVIEW_S
