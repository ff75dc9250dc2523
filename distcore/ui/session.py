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

from distcore.case.model import Case
from distcore.io.loading import DEFAULT_CASE, load_case
from distcore.paths import CASES_FOLDER
from distcore.studies.expansion import study as expansion
from distcore.studies.reconfiguration import study as reconfiguration
from distcore.studies.restoration import study as restoration
from distcore.ui.jobs import Job

_HERE = Path(__file__).parent
_serials = itertools.count()


@dataclass
class Workspace:
    """The case in hand and all that belongs to it. Choosing another case starts a new one."""

    case: Case
    bundled_name: str | None
    is_planned: bool = False  # made by a study, and neither bundled nor uploaded
    jobs: dict[str, Job] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    serial: int = field(default_factory=lambda: next(_serials))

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
    return st.session_state["workspace"]


def choose(case: Case, bundled_name: str | None = None, is_planned: bool = False) -> None:
    if previous := st.session_state.get("workspace"):
        for job in previous.jobs.values():
            job.stop.set()
    st.session_state["workspace"] = Workspace(case, bundled_name, is_planned)


def choose_planned(case: Case) -> None:
    """A study's answer as a case. The picker keeps it beside the upload, so that one can go back and forth."""
    st.session_state["planned_case"] = case
    choose(case, is_planned=True)


def choose_bundled(name: str) -> None:
    choose(_bundled(name), name)


@functools.cache
def _bundled(name: str) -> Case:
    return load_case(CASES_FOLDER / name)


@functools.cache
def _warm_up_in_background() -> None:
    # A moment later, so that the first page's own power flow is compiled first.
    timer = threading.Timer(1.5, lambda: [study.warm_up() for study in (reconfiguration, restoration, expansion)])
    timer.daemon = True
    timer.start()
