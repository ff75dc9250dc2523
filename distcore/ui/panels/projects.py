"""The parts of the Projects page."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import streamlit as st

from distcore.io.study_file import STUDY_ENDING
from distcore.project.store import UNDO_DAYS
from distcore.project.study_file import write_study
from distcore.studies.registry import STUDIES
from distcore.ui.downloads import download, file_stem
from distcore.ui.session import go_to, link_to
from distcore.ui.state.project_actions import delete, delete_for_good, duplicate, undelete
from distcore.ui.state.storage import BUNDLED
from distcore.ui.state.user_session import MAX_PINS, MAX_PROJECTS, UserSession
from distcore.ui.state.workers import in_worker
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say
from distcore.words import counted, listed

_UNITS_S = {"day": 86400, "hour": 3600, "minute": 60}


def summary(user: UserSession) -> None:
    count = sum(workspace.is_project for workspace in user.projects())
    whose = "under your login" if user.store.owner.startswith("user ") else "for this browser"
    stored = "" if user.store_error else f"Your work is stored on the server as you go, {whose}. "
    quota = f"You have {user.own_count} of at most {MAX_PROJECTS} cases of your own"
    quota += f", and {len(user.pins)} of at most {MAX_PINS} pins."
    headline(f"You have {counted(count, 'project') if count else 'no projects yet'}", stored + quota)
    if not count:
        say("A project is a case with its edits, settings and results. Upload a case, or work on a bundled one.")
        link_to("network", "Choose or upload a case")


def project_list(user: UserSession) -> None:
    """The latest change first."""
    with st.container(gap="xsmall"):
        for workspace in sorted(user.projects(), key=lambda each: -each.storage.changed):
            if workspace.is_project:
                with _row(workspace, _about(workspace)):
                    _buttons(user, workspace)


def _row(workspace: Workspace, about: str) -> Any:
    row = st.container(horizontal=True, vertical_alignment="center", border=True, key=workspace.key("project"))
    with row, st.container(gap=None):
        say(workspace.name, "title")
        say(about, "quiet")
    return row


def _about(workspace: Workspace) -> str:
    storage = workspace.storage
    facts = [workspace.kind or "Bundled case"]
    facts += [counted(storage.record.buses, "bus")] if storage.record else []
    facts += ["edited"] if workspace.is_edited else []
    age_s = time.time() - storage.changed
    ago = next((f"{counted(int(age_s // s), unit)} ago" for unit, s in _UNITS_S.items() if age_s >= s), "just now")
    facts.append("has changes that are NOT stored" if storage.has_changes else f"last stored {ago}")
    facts += ["open now"] if workspace is workspace.user.current else []
    results = listed(study.title for name, study in STUDIES.items() if name in storage.results)
    return f"{', '.join(facts)}. " + (f"Results: {results}." if results else "No results yet.")


def _buttons(user: UserSession, workspace: Workspace) -> None:
    key = workspace.key

    def show(workspace: Workspace) -> None:
        if user.switch_to(workspace) is workspace:
            go_to(workspace, "overview")

    def rename(workspace: Workspace) -> None:
        if name := st.session_state[key("new name")].strip():
            workspace.storage.rename(name)
        st.session_state[key("renaming")] = False

    _button("Open", workspace, show, type="primary" if workspace is user.current else "secondary")
    is_bundled = workspace.kind == BUNDLED
    about = "A bundled case keeps its name. Duplicate it to have one of your own." if is_bundled else None
    box = st.popover("Rename", disabled=is_bundled, help=about, key=key("renaming"), on_change="rerun")
    if box.open:
        with box, st.form(key("rename"), border=False, width=360):
            st.text_input("Name", workspace.name, key=key("new name"), max_chars=100)
            st.form_submit_button("Rename it", type="primary", on_click=_do, args=(rename, workspace))
    _button("Duplicate", workspace, duplicate)
    about = "A study file with the case, the settings, the results and the pins on this network."
    name = file_stem(workspace.name) + STUDY_ENDING
    download("Export", lambda: in_worker(write_study, workspace.project()), name, 80, help=about, key=key("export"))
    _button("Delete", workspace, delete, help=f"You can undo this for {UNDO_DAYS} days.")


def deleted_projects(user: UserSession) -> None:
    deleted = [(when, workspace) for workspace in user.workspaces if (when := workspace.storage.deleted)]
    with st.container(gap="xsmall"):
        say("Deleted projects" if deleted else "", "title")
        for when, workspace in sorted(deleted, key=lambda entry: -entry[0]):
            days = max(math.ceil(UNDO_DAYS - (time.time() - when) / 86400), 1)
            with _row(workspace, f"It will be removed for good in {counted(days, 'day')}."):
                _button("Undo deletion", workspace, undelete)
                with st.popover("Remove now"):
                    say("This cannot be undone. Your pins stay.")
                    _button("Remove for good", workspace, delete_for_good)


def _button(label: str, workspace: Workspace, action: Callable[[Workspace], object], **more: Any) -> None:
    st.button(label, workspace.key(label), on_click=_do, args=(action, workspace), **more)


def _do(action: Callable[[Workspace], object], workspace: Workspace) -> None:
    with workspace.user.lock, workspace.user.action():
        action(workspace)
