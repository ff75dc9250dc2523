"""Shows the progress of a job that is waiting or running."""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import plotly.graph_objects as go
import streamlit as st

from distcore.runner.jobs import QUEUE, Job
from distcore.ui import widgets
from distcore.ui.state.workers import WORKERS
from distcore.ui.text import headline, say
from distcore.words import counted

_POLL_S, _SLOWEST_POLL_S, _POLLS_PER_REDRAW = 0.4, 2.0, 5
_ACTIVE_S = 120.0
_PREPARING = "The server is loading its solvers. After installing, that takes a minute or two, once."
_last_active: weakref.WeakKeyDictionary[object, float] = weakref.WeakKeyDictionary()
_counting = threading.Lock()


class ProgressText(NamedTuple):
    title: str
    detail: str
    share_done: float


Describe = Callable[[Job], ProgressText]


def note_activity(user: object) -> None:
    with _counting:
        _last_active[user] = time.monotonic()


def poll_s() -> float:
    """How often a page asks for progress. Each time costs the server and the browser, so users share the rate."""
    with _counting:
        users = sum(time.monotonic() - active < _ACTIVE_S for active in _last_active.values())
    return min(_POLL_S * max(users, 1), _SLOWEST_POLL_S)


def study_progress(job: Job) -> ProgressText:
    request, progress = job.inputs, job.progress
    if progress is None:
        return ProgressText("Starting", _PREPARING if WORKERS.is_preparing else "", 0)
    time_share = job.elapsed_s / request.options.get("time_limit_s", float("inf"))
    title, detail = request.study.module("view").VIEW.progress_words(request.case, progress)
    return ProgressText(title, detail, time_share if progress.share_done is None else progress.share_done)


def progress_text(job: Job, describe: Describe = study_progress) -> ProgressText:
    if job.started is not None:
        return describe(job)
    ahead = QUEUE.ahead_of(job)
    place = f"{counted(ahead, 'other')} will start first." if ahead else "This one is next."
    return ProgressText("Waiting for its turn", f"The server is busy with other studies. {place}", 0)


def show_progress(
    job: Job,
    describe: Describe = study_progress,
    *,
    drawn: Callable[[Job], Any] = lambda job: None,
    chart: Callable[[Job], go.Figure | None] = lambda job: None,
) -> None:
    """Show a progress bar with a Stop button, and an optional live `chart`.

    The whole page is redrawn when the job ends, and every few seconds while the value of `drawn` keeps changing.
    """
    redraw_at = time.monotonic() + _POLLS_PER_REDRAW * poll_s()
    st.fragment(_poll, run_every=poll_s())(job, describe, drawn, chart, drawn(job), redraw_at)


def _poll(
    job: Job,
    describe: Describe,
    drawn: Callable[[Job], Any],
    chart: Callable[[Job], go.Figure | None],
    on_page: Any,
    redraw_at: float,
) -> None:
    if job.stop.is_set() and not job.was_ended_by_queue:
        job.wait(job.grace_s + 0.2)  # so that the answer does not wait for the next poll
    if not job.running or (drawn(job) != on_page and (on_page is None or time.monotonic() > redraw_at)):
        st.rerun()
    (title, detail, done), figure = progress_text(job, describe), chart(job)
    columns = st.columns([3, 2] if figure else 1)
    with columns[0]:
        headline(title, detail)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            st.progress(min(done, 1.0), f"{job.elapsed_s:.0f} s")
            label = "Stop" if job.progress is None else "Stop and keep the best"
            label = "Stopping…" if job.stop.is_set() else label
            st.button(label, key=f"stop-{id(job)}", on_click=job.stop.set, disabled=job.stop.is_set())
    if figure:
        with columns[1]:
            widgets.chart(figure, f"live-{id(job)}", is_small=True)


def side_result(job: Job, title: str, seconds: float) -> Any:
    """The result of a side analysis that takes about `seconds`. Until it has one, show its progress or its error."""
    job.wait(0.15)
    if job.running:
        show_progress(job, lambda job: ProgressText(title, "", job.elapsed_s / seconds))
        return None
    say(str(job.error or ""), "error")
    return job.result
