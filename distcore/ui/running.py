"""How every study page runs its study: at once when first opened, again on request, with progress and Stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import plotly.graph_objects as go
import streamlit as st

from distcore.case.digests import data_digest, shape_digest
from distcore.case.model import Case
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.session import Workspace
from distcore.ui.text import headline, say

_POLL_S, _REDRAW_S = 0.4, 2.0
_PREPARING = ("Preparing the solver", "After installing, this takes up to a minute, once.", 0.0)
_OUTDATED = "Outdated: the case or the settings have changed since this was solved. Press Solve."
Describe = Callable[[Job], tuple[str, str, float]]  # a headline, a detail, and the share that is done


@dataclass(frozen=True)
class Request:
    """A study's inputs. Two are equal if they have the same answer."""

    case: Case = field(compare=False)
    data: tuple[Any, ...]  # stands for as much of the case as the answer depends on
    options: dict[str, Any]


def request_for(case: Case, *more_data: Any, **options: Any) -> Request:
    """For a study of today's network. Leaves out the stages, and prices, which only value the answer."""
    limits = case.settings.vmin_pu, case.settings.vmax_pu
    return Request(case, (data_digest(case, planning=False), limits, *more_data), options)


def planning_request(case: Case, **options: Any) -> Request:
    """For a study whose answer can depend on anything in the case."""
    return Request(case, (data_digest(case, planning=True), case.settings), options)


def study_job(workspace: Workspace, name: str, inputs: Request, work: Callable[[Job], Any], pressed: bool) -> Job:
    """The page's job. A result whose inputs have changed stays, marked as outdated, if it still fits the network."""
    job = workspace.jobs.get(name)
    if job and shape_digest(job.inputs.case) != shape_digest(inputs.case):
        job = None
    if workspace.memory.pop(f"solve {name}", False) or pressed or job is None:
        job = workspace.start(name, inputs, work)
        job.wait(0.15)
    with st.container():  # always there, so that what follows keeps its place and its zoom
        say(_OUTDATED * (job.inputs != inputs), "warning")
    return job


def solve_again(workspace: Workspace, name: str) -> None:
    """For a callback that changes the inputs and wants their answer at once."""
    workspace.memory[f"solve {name}"] = True


def following_job(workspace: Workspace, name: str, inputs: Any, work: Callable[[Job], Any]) -> Job:
    """A quick job that starts anew whenever its inputs change."""
    if not (job := workspace.jobs.get(name)) or job.inputs != inputs:
        job = workspace.start(name, inputs, work)
        job.wait(0.15)
    return job


def show_progress(
    job: Job,
    describe: Describe,
    *,
    drawn: Callable[[Job], Any] = lambda job: None,
    chart: Callable[[Job], go.Figure | None] = lambda job: None,
) -> None:
    """Polls a running job. The page is drawn again when it ends, and now and then if `drawn` has changed."""
    _poll(job, describe, drawn, chart, drawn(job), time.monotonic())


def show_share_done(job: Job, title: str) -> None:
    """For a job whose progress is the share that is done."""
    show_progress(job, lambda job: (title, "", job.progress))


@st.fragment(run_every=_POLL_S)
def _poll(
    job: Job,
    describe: Describe,
    drawn: Callable[[Job], Any],
    chart: Callable[[Job], go.Figure | None],
    on_page: Any,
    drawn_at: float,
) -> None:
    if not job.running or (drawn(job) != on_page and (on_page is None or time.monotonic() - drawn_at > _REDRAW_S)):
        st.rerun()
    title, detail, done = _PREPARING if job.progress is None else describe(job)
    figure = chart(job)
    columns = st.columns([3, 2] if figure else 1)
    with columns[0]:
        headline(title, detail)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            st.progress(min(done, 1.0), f"{job.elapsed_s:.0f} s")
            st.button(
                "Stop and keep the best", key=f"stop-{id(job)}", on_click=job.stop.set, disabled=job.stop.is_set()
            )
    if figure:
        with columns[1]:
            widgets.chart(figure, f"live-{id(job)}")


@st.fragment(run_every=_POLL_S)
def show_waiting(job: Job, text: str) -> None:
    """For a job too short to need a Stop."""
    if not job.running:
        st.rerun()
    say(text, "quiet")
