"""The settings of the Reconfiguration page, and the jobs that they start."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import streamlit as st

from distcore.studies.reconfiguration.study import METHODS, reconfigure, saving_curve
from distcore.ui import widgets
from distcore.ui.editor import table_editor
from distcore.ui.jobs import Job
from distcore.ui.running import Request, following_job, request_for, study_job
from distcore.ui.session import Workspace
from distcore.ui.text import say

_METHOD_LABELS = {"exact": "Search, then prove", "search": "Search only", "linearized": "Linear model of Franco et al."}


def controls(workspace: Workspace) -> tuple[Request, bool]:
    """The request as it stands, and whether Solve was pressed."""
    key = workspace.key
    with st.container(horizontal=True, vertical_alignment="bottom"):
        about = "One operation opens or closes one line, so moving an open point takes two."
        most = st.number_input(
            "Most operations",
            0,
            None,
            None,
            2,
            placeholder="No limit",
            key=key("most"),
            help=about,
            persist_state="session",
        )
        widgets.setting_input(workspace, "vmin_pu", 0.01)
        widgets.setting_input(workspace, "vmax_pu", 0.01)
        widgets.setting_input(workspace, "energy_price_per_kwh", 0.01)
        with st.popover("More settings"):
            options = _more_settings(workspace)
        pressed = st.button("Solve", type="primary", width=110)
    widgets.show_refusal(workspace)
    return request_for(workspace.case, **options, max_operations=most), pressed


def _more_settings(workspace: Workspace) -> dict[str, Any]:
    key, case = workspace.key, workspace.case
    locked = widgets.locked_switches(workspace)
    dispatch = True
    if case.table("generators")["dispatchable"].any():
        dispatch = st.toggle(
            "Dispatch the generators that allow it", True, key=key("dispatch"), persist_state="session"
        )
    options: dict[str, Any] = {
        "allow_dark": st.toggle(
            "Buses without load or generation may be left dark", key=key("dark"), persist_state="session"
        )
    }
    left, middle, right = st.columns([5, 3, 3])
    options["method"] = left.selectbox(
        "Method", METHODS, format_func=_METHOD_LABELS.__getitem__, key="method", persist_state="session"
    )
    options["time_limit_s"] = middle.number_input(
        "Time limit (s)", 1, 3600, 20, 5, key="time_limit", persist_state="session"
    )
    about = "The gap is how far from optimal the answer can at most be. The proof ends when it is this small."
    options["gap"] = (
        right.number_input("Gap (%)", 0.0, 50.0, 0.1, 0.1, key="gap", help=about, persist_state="session") / 100
    )
    _load_levels(workspace)
    return options | {"locked": locked, "dispatch": dispatch}


def _load_levels(workspace: Workspace) -> None:
    say("Load levels: add rows to minimise a whole year's losses, within the limits at every level.", "quiet")
    table_editor(workspace, "levels")
    if workspace.case.table("levels").empty:
        widgets.setting_input(workspace, "loss_factor", 0.05, width=200)


def solve(workspace: Workspace, request: Request, pressed: bool) -> Job:
    def work(job: Job) -> Any:
        return reconfigure(request.case, **request.options, stop=job.stop, on_progress=job.report)

    return study_job(workspace, "reconfiguration", request, work, pressed)


def curve_job(workspace: Workspace, request: Request) -> Job:
    """The curve does not depend on the budget or the solver's settings, so it outlives changes to them."""
    inputs = replace(request, options={name: request.options[name] for name in ("locked", "dispatch")})
    return following_job(
        workspace, "curve", inputs, lambda job: saving_curve(inputs.case, **inputs.options, stop=job.stop)
    )
