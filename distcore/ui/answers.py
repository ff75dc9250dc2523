"""How every study page shows its answer: the sentence, Pin and Download, then tabs of tables and charts."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import plotly.graph_objects as go
import streamlit as st

from distcore.io.csv_text import write_csv
from distcore.io.saving import OPENDSS_FORMAT
from distcore.io.workbook import write_workbook
from distcore.project.comparison import option_words, other_options
from distcore.results.network_view import network_view_of
from distcore.results.view import ResultView, workbook_of
from distcore.runner.jobs import TURN_S, Job
from distcore.studies.base import Run, Study, view_of
from distcore.ui import widgets
from distcore.ui.downloads import download, file_stem
from distcore.ui.maps import map_with_figures
from distcore.ui.running import show_progress
from distcore.ui.session import PageEnd, link_to
from distcore.ui.state.scenarios import base_of
from distcore.ui.state.storage import was_interrupted
from distcore.ui.state.user_session import MAX_PINS
from distcore.ui.state.workers import in_worker
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say
from distcore.ui.variants import PINS, SHOWN, variant_button

MAP_TAB = "Map"  # a page may have its map in a tab, which a click on a table's row then opens
_OUTDATED = "Outdated: the case or the settings have changed since this was solved. Press Solve."
_PREVIEW = "This is the Overview's short preview. Press Solve to use the full time limit."
_INTERRUPTED = "Interrupted: this solve did not run to its end. This is the best answer that it had stored by then."
_PREEMPTED = f"This ended after {TURN_S:.0f} s or more, to give another user a turn. Press Solve to try again."


def show_answer(workspace: Workspace, study: Study, **progress: Any) -> tuple[Job, Run | None]:
    """Show the study's headline, or its progress while it runs. Returns its job, and its run if it has a result.

    The study is solved when its page first opens. After that it is solved on request or, if it `follows_inputs`, after
    every change.
    """
    job, request = workspace.job_of(study), workspace.request(study)
    if job is None or (study.follows_inputs and not workspace.is_current(study)):
        workspace.solve(study)
    job = workspace.jobs[study.name]
    if job.running and not job.stop.is_set():
        job.may_stop = None
    job.wait(0.15 - job.elapsed_s)
    is_running, run = job.running, workspace.run_of(study)
    with st.container(gap="xsmall"):  # always there, so that what follows keeps its place and its zoom
        if not workspace.is_current(study):
            say(_OUTDATED, "warning")
        # Progress and answer each have a slot and clear the other's. Otherwise Streamlit shows both for a moment.
        if is_running:
            st.empty()
            show_progress(job, **progress)
            return job, run
        answer = st.container(gap="xsmall")
        st.empty()
    with answer:
        if run:
            _show_headline(workspace, run)
            say(_with_labels(study, str(job.error or "")), "error")
            if was_interrupted(job):
                say(f"{_INTERRUPTED} Press Solve to run it again.", "warning")
            is_cut_short = job.stop.is_set() and getattr(run.result, "status", "") != "optimal"
            if is_cut_short and (job.was_preempted or job.may_stop):
                say(_PREVIEW if job.may_stop else _PREEMPTED, "quiet")
        else:
            headline("No answer for this case with these settings", request.case.name)
            with st.container(horizontal=True, vertical_alignment="center"):
                say(_with_labels(study, str(job.error)), "error")
                link_to("network", "Edit the tables", "edit")
        if run and (run.outdated or (job.also_shown_for == request != job.inputs)):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.button("Solve again", type="primary", on_click=workspace.solve, args=(study,))
                say(other_options(job.inputs, request), "quiet")
        if study.follows_inputs and job.stop.is_set():
            with st.container(horizontal=True, vertical_alignment="center"):
                st.button("Solve", type="primary", on_click=workspace.solve, args=(study,))
                say("This was stopped, and may be incomplete.", "quiet")
    return job, run if run and run.result is not None else None


def view_or_stop(workspace: Workspace, study: Study, **progress: Any) -> Any:
    """Show the answer and return its view. Without one, end the page with today's map."""
    _, run = show_answer(workspace, study, **progress)
    if not run:
        end_with_todays_map(workspace)
    return view_of(run)


def end_with_todays_map(workspace: Workspace) -> NoReturn:
    """End a page that has no answer with the map of today's network, so that it is not empty."""
    map_with_figures(workspace, network_view_of(workspace.case).map)
    raise PageEnd


def _show_headline(workspace: Workspace, run: Run) -> None:
    view = view_of(run)
    with st.container(horizontal=True):
        with st.container():
            headline(view.headline, f"{view.case.name}. {view.proof}")
        variant_button(workspace, run.request.study.name)
        with st.container(width="content"):
            _pin(workspace, run)
        downloads(view, run.request.study.title, has_plan=run.request.study.has_plan)
    say(_with_labels(run.request.study, "\n".join(view.warnings)), "warning")


def _with_labels(study: Study, text: str) -> str:
    """A message names an option by its flag, and the page by its label."""
    labels = {each.flag.name: f"“{each.label}”" for each in study.options if each.flag and each.label}
    return re.sub(r"--(?!no-)[a-z-]+", lambda flag: labels.get(flag[0], flag[0]), text)


@st.fragment
def _pin(workspace: Workspace, run: Run) -> None:
    user, key = workspace.user, workspace.key("pin name")

    def pin() -> None:
        base_of(workspace).memory[SHOWN] = PINS
        if len(user.pins) < MAX_PINS:  # another tab may have taken the last place
            user.pins[user.free_name(st.session_state[key].strip() or _suggested_name(run))] = run

    with st.popover("Pin", icon=":material/keep:"), st.container(width=360):
        if name := next((name for name, pinned in user.pins.in_memory().items() if _is_same(pinned, run)), None):
            say(f"Pinned as “{name}”.")
            say(user.store_error and f"It may not be stored. {user.store_error}", "error")
        elif len(user.pins) >= MAX_PINS:
            say(f"You can keep up to {MAX_PINS} pins. Remove one on the Compare page.")
        else:
            with st.form("pin", clear_on_submit=True, border=False):
                st.text_input("Keep this result as", key=key, max_chars=60, placeholder=_suggested_name(run))
                st.form_submit_button("Pin it", type="primary", on_click=pin)
        link_to("compare", "Compare pinned results")


def _is_same(one: Run, other: Run) -> bool:
    return (
        one.result is other.result
        and one.as_saved is other.as_saved
        and one.request.case.settings == other.request.case.settings
    )


def _suggested_name(run: Run) -> str:
    """The study, with the first option that is not its default."""
    study = run.request.study
    usual = option_words(study.request(run.request.case))
    changes = (f"{label}: {words}" for label, words in option_words(run.request).items() if usual.get(label) != words)
    return ", ".join(filter(None, [study.title, next(changes, "")]))[:60]


def downloads(view: ResultView, title: str, label: str = "Download", has_plan: bool = False) -> None:
    stem = file_stem(f"{view.case.name} {title}" + (" outdated" if view.outdated else ""))
    with st.popover(label, icon=":material/download:"):
        download("Excel workbook", lambda: in_worker(write_workbook, workbook_of(view)), f"{stem}.xlsx")
        if has_plan and view.has_answer:
            download("OpenDSS script of the plan", lambda: OPENDSS_FORMAT.write(view.planned_case()), f"{stem}.dss")
        for name, table in view.tables.items():
            download(f"{name} (CSV)", functools.partial(write_csv, table), f"{stem}-{file_stem(name)}.csv")


def show_details(
    workspace: Workspace,
    view: ResultView,
    panels: Mapping[str, Callable[[], object] | None],
    *,
    first: bool = False,
    charts: bool = True,
) -> None:
    """Show the notes, then a tab for each table and chart.

    `panels` are extra tabs by title, placed last or `first`. One with the title of a table or chart replaces it, and
    None removes it.
    """
    titles = (*view.tables, *(view.charts if charts else ()))
    parts = {title: functools.partial(show_part, view, title) for title in titles if title not in panels}
    order = (*panels, *parts) if first else (*titles, *panels)
    drawers = {title: draw for title in order if (draw := panels.get(title) or parts.get(title))}
    say("\n".join(view.notes), "info")
    if drawers:
        key = workspace.key(f"{workspace.page} tab")
        if MAP_TAB in drawers and widgets.CLICKED_ROW in st.session_state:
            st.session_state[key] = MAP_TAB
        tabs = st.tabs(list(drawers), key=key, on_change="rerun")
        for tab, draw in zip(tabs, drawers.values(), strict=True):
            if tab.open:
                with tab:
                    draw()
    say(view.assumed, "quiet")


def show_part(view: ResultView, title: str) -> None:
    say(view.captions.get(title, ""), "quiet")
    if title in view.tables:
        table = view.tables[title]
        widgets.table(table, view.case.settings.currency, height="content" if len(table) < 20 else "auto")
    else:
        widgets.chart(view.charts[title], title)


def proof_panel(figure: go.Figure | None) -> None:
    say("The best answer and the lower bound over time. The gap is the distance between them.", "quiet")
    if figure:
        widgets.chart(figure, "proof")
