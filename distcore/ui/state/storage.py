"""Keeps a workspace and its stored project alike. The case and each result are read only when they are first needed."""

from __future__ import annotations

import contextlib
import copy
import functools
import secrets
import time
from typing import TYPE_CHECKING, Any

import msgspec

from distcore.errors import DistcoreError, NoAnswerError
from distcore.project.store import ConflictError, Item, by_digest, digest_of
from distcore.project.stored import (
    PROJECT,
    RESULT,
    CaseData,
    StoredCard,
    StoredProject,
    StoredRun,
    card_inputs,
    data_of,
    table_content,
)
from distcore.results.findings import Findings
from distcore.runner.jobs import Job
from distcore.studies.base import Run, Study, view_of
from distcore.studies.options import Options
from distcore.studies.registry import STUDIES
from distcore.ui.state.edits import Edits, Version
from distcore.words import quoted

if TYPE_CHECKING:
    from distcore.ui.state.workspace import Workspace

BUNDLED, UPLOADED, PLANNED, SAVED, COPIED = "", "Your upload", "Your plan", "Your study", "Your copy"
VARIANT = "Your variant"


def new_key() -> str:
    return secrets.token_hex(8)


class Storage:
    def __init__(self, workspace: Workspace, key: str) -> None:
        self.workspace, self.user, self.key = workspace, workspace.user, key
        self.record: StoredProject | None = None  # as it is stored, if it can be read
        self.digest = ""  # of that record
        self.results: dict[str, str] = {}  # by study: the digest of its stored result
        self.name, self.changed = "", time.time()
        self.deleted: float | None = None
        self._original: CaseData | None = None  # kept, so that storing needs no `Case` of it
        self._stored_state: tuple[Version | None, dict[str, Options]] = None, {}
        self._cards: dict[str, StoredCard | None] = {}  # by the digest of a result
        self._stored_jobs: dict[str, tuple[Job, Any, bool]] = {}  # by study: the job, its result, whether it ran

    def take(self, item: Item, results: dict[str, Item]) -> None:
        """Take over what the store holds, which another server may have changed."""
        workspace = self.workspace
        if item.record != self.digest:
            self.record, self.digest, self.name, workspace.opened = None, item.record, item.name, None
            with contextlib.suppress(DistcoreError):  # opening it will say what is wrong
                self.record = self.user.store.read(item.record, StoredProject)
                workspace.kind, workspace.bundled_name = self.record.kind, self.record.bundled_name
        for name, result in results.items():
            job = workspace.jobs.get(name)
            if result.record != self.results.get(name) and job and not job.running:
                del workspace.jobs[name]
        self.results = {name: result.record for name, result in results.items()}
        self.changed, self.deleted = max(each.changed for each in (item, *results.values())), item.deleted

    def open(self) -> tuple[Edits, dict[str, Options]]:
        store = self.user.store
        record = self.record or store.read(self.digest, StoredProject)
        data = store.case_data(record.case)
        case, chosen = store.case(data), self._usable(data.document(record.chosen).chosen)
        self._original = data if record.original == record.case else store.case_data(record.original)
        original = case if self._original is data else functools.partial(store.case, self._original)
        edits = Edits.resumed(original, case, {name: store.table(name, each) for name, each in record.draft.items()})
        self._stored_state = edits.now, copy.deepcopy(chosen)
        return edits, chosen

    def _usable(self, chosen: dict[str, Options]) -> dict[str, Options]:
        """Without the options that this version no longer offers, or no longer with that value."""
        usable: dict[str, Options] = {}
        for study, options in chosen.items():
            offered = {option.name: option for option in STUDIES[study].page_options} if study in STUDIES else {}
            for name, value in options.items():
                if name in offered and offered[name].accepts(value):
                    usable.setdefault(study, {})[name] = value
                else:
                    self.user.tell(f"The stored setting {quoted(name)} cannot be {quoted(value)}, and was left out.")
        return usable

    def close(self) -> None:
        """Free the memory of a project that is stored whole."""
        workspace = self.workspace
        is_busy = any(job.running for job in list(workspace.jobs.values()))
        is_busy |= getattr(workspace.memory.get("upload"), "is_matching", False)
        if self.digest and not self.has_changes and not is_busy:
            workspace.forget()
            self._original, self._stored_state, self._stored_jobs = None, (None, {}), {}

    @property
    def has_changes(self) -> bool:
        return self.has_edits or any(self._has_result(name) for name in STUDIES)

    @property
    def has_edits(self) -> bool:
        """Whether the case or the options are not stored as they are now."""
        if not self.workspace.opened:
            return False
        (edits, chosen), (version, stored_chosen) = self.workspace.opened, self._stored_state
        if not self.digest:  # a bundled case becomes a project once the user works on it
            return self.workspace.kind != BUNDLED or edits.is_changed or bool(chosen)
        return edits.now is not version or chosen != stored_chosen

    def _has_result(self, name: str) -> bool:
        """Whether the study's job has a result that is to be stored, and is not.

        A preview is stored only once it has ended, and does not make a project of a bundled case.
        """
        if not (job := self.workspace.jobs.get(name)):
            return False
        is_running, stored = job.running, self._stored_jobs.get(name)
        if job.may_stop and (is_running or not self.digest):
            return False
        result = job.best_result if is_running else result_of(job)
        is_stored = stored and stored[0] is job and stored[1] is result and stored[2] == is_running
        return not is_stored and (result is not None or job.saved is not None)

    def store_changes(self) -> None:
        if self.workspace not in self.user.workspaces:  # a solve can end after its project was removed for good
            return
        with self.user.storing():
            if self.has_edits or (not self.digest and self.has_changes):
                self._store_project()
        for name in STUDIES:
            with self.user.storing():
                if self.digest and self._has_result(name):
                    self._store_result(self.workspace.jobs[name])

    def store_result_of(self, study: Study) -> None:
        if self._has_result(study.name) and not self.user.store_error:
            self.store_changes()

    def job_changed(self, job: Job) -> None:
        """A running job must not wait here, where it would miss a Stop. What it leaves is stored within seconds."""
        if self.user.lock.acquire(blocking=not job.running):
            try:
                self.store_changes()
            finally:
                self.user.lock.release()

    def _store_project(self) -> None:
        workspace, edits = self.workspace, self.workspace.edits
        version, chosen = edits.now, copy.deepcopy(workspace.chosen)
        data, draft = data_of(version.case), {name: table_content(table) for name, table in version.draft.items()}
        original = self._original = self._original or data_of(edits.original)
        digests = {name: digest_of(content) for name, content in draft.items()}
        buses = len(version.case._given["buses"])
        record = StoredProject(
            workspace.kind, workspace.bundled_name, buses, original.record, data.record, digests, chosen
        )
        contents = {**original.contents, **data.contents, **by_digest(*draft.values())}
        name = version.case.name
        try:
            self.digest = self.user.store.write(self.key, PROJECT, name, record, contents, self.digest or None)
        except ConflictError:
            self._become_a_copy()
            return
        self.record, self._stored_state = record, (version, chosen)
        self.name, self.changed, self.deleted = name, time.time(), None

    def _become_a_copy(self) -> None:
        """Both are kept: the other server's work under the project's key, and this one's under a new key."""
        key, name = new_key(), self.workspace.name
        self.user.store.copy(self.key, key)
        self.key, self.digest, self.workspace.kind, self.workspace.bundled_name = key, "", COPIED, ""
        self.rename(self.user.free_project_name(f"{name} (conflicting copy)"))
        self.user.tell(
            f"{quoted(name)} was changed through another server in the meantime. Both versions are kept, and this one "
            f"is now {quoted(self.workspace.name)}."
        )
        self._store_project()

    def rename(self, name: str) -> None:
        self.workspace.edits.rename(name)
        self._original = None

    def _store_result(self, job: Job) -> None:
        is_running, name = job.running, job.inputs.study.name
        result = job.best_result if is_running else result_of(job)
        run = Run(job.inputs, result) if is_running else self.workspace.latest_run(job.inputs.study)
        assert run
        was_stopped, is_preview, card = is_running or job.stop.is_set(), job.may_stop is not None, None
        if not run.outdated and (is_preview or not was_stopped):  # the others have more to say than their card
            with contextlib.suppress(Exception):  # its page will show the error, which must not cost the result
                card = StoredCard(card_inputs(run.request), view_of(run).card, view_of(run).findings)
        marks = {"is_preview": is_preview, "was_stopped": was_stopped, "error": str(job.error or ""), "card": card}
        self.results[name] = self.user.store.write_run(self.key, RESULT + name, "", run, **marks)
        self._stored_jobs[name], self.changed = (job, result, is_running), time.time()

    def findings_of(self, study: Study) -> Findings | None:
        """What the Overview shows of a stored result that is up to date, and has not been opened yet."""
        if study.name in self.workspace.jobs or not (digest := self.results.get(study.name)):
            return None
        if digest not in self._cards:
            with contextlib.suppress(DistcoreError):  # opening it will say what is wrong
                self._cards[digest] = self.user.store.read(digest, StoredRun).card
        stored = self._cards.get(digest)
        if stored and stored.inputs == card_inputs(self.workspace.request(study)):
            with contextlib.suppress(msgspec.ValidationError):
                return msgspec.convert(stored.findings, Findings)
        return None

    def open_result(self, study: Study) -> None:
        """Give the workspace a finished job with the stored result, or with the reason why there is none."""
        workspace = self.workspace
        request = workspace.request(study)
        try:
            for item in self.user.store.items():  # another server may have replaced it since the page began
                if (item.key, item.part) == (self.key, RESULT + study.name):
                    self.results[study.name] = item.record
            record = self.user.store.read(self.results[study.name], StoredRun)
            job = workspace.take_saved(self.user.store.run(record))
        except DistcoreError as error:
            job = workspace.jobs[study.name] = Job.finished(request, None)
            job.error = DistcoreError(f"The stored result could not be opened. {error} Press Solve to replace it.")
            job.stop.set()
            return
        self._stored_jobs[study.name] = job, job.result, False
        if record.error:
            job.error = NoAnswerError(record.error, job.result)
        if record.is_preview:
            job.may_stop = lambda job: True
        if record.was_stopped:
            job.stop.set()

    def mark_deleted(self, when: float | None) -> None:
        self.user.store.mark_deleted(self.key, when)
        self.deleted = when


def result_of(job: Job) -> Any:
    if job.running:
        return job.first_result
    return job.error.nearest if isinstance(job.error, NoAnswerError) else job.picked or job.result


def was_interrupted(job: Job) -> bool:
    """Whether it is a stored solve that had not come to its end."""
    is_unproved = getattr(result_of(job), "status", "") != "optimal"
    return job.saved is not None and job.stop.is_set() and not job.may_stop and is_unproved
