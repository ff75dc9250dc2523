"""What a user does with a whole project. Each action raises a DistcoreError if it is refused."""

from __future__ import annotations

import time

from distcore.errors import InputError
from distcore.project.model import Project
from distcore.project.store import StoreError
from distcore.project.study_file import run_to_record
from distcore.studies.base import Run
from distcore.ui.state.scenarios import compare_with
from distcore.ui.state.storage import BUNDLED, COPIED, SAVED, VARIANT, new_key
from distcore.ui.state.user_session import MAX_PINS, UserSession
from distcore.ui.state.workspace import Workspace
from distcore.words import quoted


def open_study(user: UserSession, project: Project) -> Workspace:
    """A study is opened with all its pins or not at all, so the last one may exceed their quota."""
    known = user.pins.opened(project.internals.pins)
    pins = {
        name: run
        for name, run in project.internals.pins.items()
        if name not in known or not _is_alike(known[name], run)
    }
    if pins and len(user.pins) >= MAX_PINS:
        problem = f"There is no room for the pins of this study: you can keep {MAX_PINS}."
        raise InputError.of(problem, "Remove some on the Compare page.")
    with user.lock:
        user.require_room(1 + len(project.variants))
        workspace = user.open_case(project.case, SAVED)
        variants = [user.add_case(variant.case, VARIANT) for variant in project.variants]
        for opened, saved in zip((workspace, *variants), (project, *project.variants), strict=True):
            opened.chosen.update(saved.internals.chosen)
            for run in saved.internals.runs.values():
                opened.take_saved(run)
        if variants:
            compare_with(workspace, variants)
        for name, run in pins.items():
            user.pins[user.free_name(name)] = run
    return workspace


def _is_alike(one: Run, other: Run) -> bool:
    """The same question can have another answer, such as that of a longer search, or one at other prices."""
    if one.request != other.request or one.request.case.settings != other.request.case.settings:
        return False
    return run_to_record(one, 1) == run_to_record(other, 1)


def duplicate(workspace: Workspace) -> Workspace:
    user = workspace.user
    user.require_room()
    _require_stored(workspace)
    name = user.free_project_name(f"{workspace.case.name} (copy)")  # it raises if the project is damaged
    user.store.copy(workspace.id, key := new_key())
    user.take_stored()
    copied = next(each for each in user.workspaces if each.id == key)
    copied.kind, copied.bundled_name = COPIED, ""
    copied.storage.rename(name)
    copied.storage.store_changes()
    return copied


def delete(workspace: Workspace) -> None:
    """It can be undone for UNDO_DAYS."""
    _require_stored(workspace)
    workspace.storage.mark_deleted(time.time())
    workspace.stop_jobs(everything=True)
    workspace.user.tell(f"{quoted(workspace.name)} was deleted. You can undo that at the end of the Projects page.")


def undelete(workspace: Workspace) -> None:
    if workspace.kind != BUNDLED:
        workspace.user.require_room()
    workspace.storage.mark_deleted(None)


def delete_for_good(workspace: Workspace) -> None:
    if workspace.storage.deleted:
        workspace.user.store.remove(workspace.id)
        workspace.user.take_stored()


def _require_stored(workspace: Workspace) -> None:
    workspace.storage.store_changes()
    if workspace.storage.has_edits or not workspace.storage.digest:
        raise StoreError(f"That cannot be done while {quoted(workspace.name)} has changes that are not stored.")
