"""What one browser's pages share: the frame of a page, and the current case."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st

from distcore.case.digests import shape_digest
from distcore.case.model import Case
from distcore.io.loading import DEFAULT_CASE, load_case
from distcore.paths import CASES_FOLDER
from distcore.studies.expansion import study as expansion
from distcore.studies.reconfiguration import study as reconfiguration
from distcore.studies.restoration import study as restoration
from distcore.ui.edits import Edits
from distcore.ui.jobs import Job

UPLOADED, PLANNED = "/uploaded", "/planned"  # no bundled case can have these names
_HERE = Path(__file__).parent
_serials = itertools.count()


@dataclass
class Workspace:
    """The case in hand and all that belongs to it. Choosing another case starts a new one."""

    origin: str  # UPLOADED, PLANNED or a bundled case's name
    shelf: dict[str, Edits]  # by origin, every case opened so far, so that going back and forth loses no edit
    page: str = ""
    jobs: dict[str, Job] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    serial: int = field(default_factory=lambda: next(_serials))

    @property
    def edits(self) -> Edits:
        return self.shelf[self.origin]

    @property
    def case(self) -> Case:
        """The last valid one."""
        return self.edits.now.case

    def about_shape(self) -> dict[str, Any]:
        """A memory for rows and switch states, which is emptied when an edit changes ids, connections or states."""
        if self.memory.get("shape", [None])[0] != (shape := shape_digest(self.case)):
            self.memory["shape"] = shape, {}
        return self.memory["shape"][1]

    def key(self, name: str) -> str:
        """For a widget whose value must not carry over to another case."""
        return f"{name}-{self.serial}"

    def start(self, name: str, inputs: Any, work: Callable[[Job], Any]) -> Job:
        """In place of the job that had this name."""
        if name in self.jobs:
            self.jobs[name].stop.set()
        self.jobs[name] = Job(inputs, work)
        return self.jobs[name]


def start_page(title: str) -> Workspace:
    """Every page begins with this, since a link can lead to it without passing app.py."""
    logo = _HERE / "logo.svg"
    st.set_page_config(page_title=f"{title} · distcore", page_icon=str(_HERE / "icon.svg"), layout="wide")
    st.logo(str(logo), size="large")
    st.html(_HERE / "style.css")
    with st.container(key="scripts"):
        st.html(f"<script>{(_HERE / 'keep_view.js').read_text()}</script>", unsafe_allow_javascript=True)
    _warm_up_in_background()
    if "workspace" not in st.session_state:
        choose_bundled(DEFAULT_CASE)
    workspace: Workspace = st.session_state["workspace"]
    workspace.page = title
    return workspace


def choose(origin: str, case: Case | None = None) -> Workspace:
    """The case of that origin as it was left, or a new one in its place."""
    shelf: dict[str, Edits] = {}
    if previous := st.session_state.get("workspace"):
        shelf = previous.shelf
        for job in previous.jobs.values():
            job.stop.set()
    if case or origin not in shelf:
        shelf[origin] = Edits(case or _bundled(origin))
    workspace = st.session_state["workspace"] = Workspace(origin, shelf)
    return workspace


def choose_planned(case: Case) -> None:
    """A study's answer as a case. The picker keeps it beside the upload, so that one can go back and forth."""
    choose(PLANNED, case)


def choose_bundled(name: str) -> None:
    """As it comes. Undo brings back any edits."""
    choose(name).edits.start_over()


@functools.cache
def _bundled(name: str) -> Case:
    return load_case(CASES_FOLDER / name)


@functools.cache
def _warm_up_in_background() -> None:
    # A moment later, so that the first page's own power flow is compiled first.
    timer = threading.Timer(1.5, lambda: [study.warm_up() for study in (reconfiguration, restoration, expansion)])
    timer.daemon = True
    timer.start()
