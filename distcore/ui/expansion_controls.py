"""The settings of the Expansion page, and the job that they start."""

from __future__ import annotations

from typing import Any

import pandas as pd
import streamlit as st

from distcore.io.loading import DEFAULT_CASE, bundled_about
from distcore.studies.expansion.catalogue import catalogue_notes
from distcore.studies.expansion.study import METHODS, expand
from distcore.ui import widgets
from distcore.ui.editor import table_editor
from distcore.ui.jobs import Job
from distcore.ui.running import Request, planning_request, study_job
from distcore.ui.session import Workspace, choose_bundled
from distcore.ui.text import headline, say

_METHOD_LABELS = {"exact": "Search, then prove", "search": "Search only"}
_DEFAULT_STAGES = {"stage": ["Years 1-3", "Years 4-6", "Years 7-10"], "years": [3, 3, 4]}
_SHORT_LABELS = {  # so that the prices are in view
    "r_ohm_per_km": "R (Ω/km)",
    "x_ohm_per_km": "X (Ω/km)",
    "cost_per_km": "New, per km",
    "replace_cost_per_km": "Replace, per km",
}
_EXAMPLES = (DEFAULT_CASE, "vaziri5")


def offer_stages(workspace: Workspace) -> None:
    """For a case that has none."""
    case = workspace.case
    headline("This case has no stages to plan", f"{case.name}. A plan needs the table stages: its periods and budgets.")
    lacking = list(catalogue_notes(case))
    if not (case.table("lines")["status"] == "candidate").any():
        lacking.append("There are no candidate lines, so no line can be built.")
    if case.table("substation_options").empty:
        lacking.append("There are no substation options, so no capacity can be added.")
    say("\n".join(lacking), "info")

    def use_defaults() -> None:
        workspace.edits.adopt(workspace.case.with_tables(stages=pd.DataFrame(_DEFAULT_STAGES)))

    with st.container(horizontal=True):
        about = "With no budget limit, and demand growing 2 % a year. You can change all of it."
        st.button("Plan ten years in three stages", type="primary", help=about, on_click=use_defaults)
        for name in _EXAMPLES:
            st.button(f"Open {bundled_about(name)[0]}", on_click=choose_bundled, args=(name,))


def controls(workspace: Workspace) -> tuple[Request, bool]:
    """The request as it stands, and whether Solve was pressed."""
    options: dict[str, Any] = {}
    has_demand = not workspace.case.table("demand").empty
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if not has_demand:
            about = "The case has no table demand, so today's demand grows at this rate, to the end of each stage."
            key = workspace.key("growth")
            rate = st.number_input(
                "Growth (% a year)", -50.0, 50.0, 2.0, 0.5, key=key, help=about, persist_state="session"
            )
            options["growth"] = rate / 100
        widgets.setting_input(workspace, "interest_rate", 0.01)
        widgets.setting_input(workspace, "energy_price_per_kwh", 0.01)
        with st.popover("Stages and budgets"):
            say(
                "An empty budget is no limit." + " The table demand fixes which stages there are." * has_demand, "quiet"
            )
            fixed = (("stage", "years", "budget"), ("years", "budget")) if has_demand else ((), ())
            table_editor(workspace, "stages", *fixed)
        with st.popover("Conductors and prices"):
            say("Conductors. One without a price is not for sale.", "quiet")
            table_editor(workspace, "conductors", width=660, labels=_SHORT_LABELS)
            say("Substation options. Each can be bought once.", "quiet")
            table_editor(workspace, "substation_options", width=660)
        with st.popover("More settings"):
            options |= _more_settings(workspace)
        pressed = st.button("Solve", type="primary", width=110)
    widgets.show_refusal(workspace)
    return planning_request(workspace.case, **options), pressed


def _more_settings(workspace: Workspace) -> dict[str, Any]:
    kept: dict[str, Any] = {"persist_state": "session"}
    for column, name in zip(st.columns(3), ("vmin_pu", "vmax_pu", "loss_factor"), strict=True):
        with column:
            widgets.setting_input(workspace, name, 0.01, width=220)
    options: dict[str, Any] = {}
    if len(workspace.case.table("generators")):
        label = "The plan must also hold with every generator off"
        options["without_dg"] = st.toggle(label, key=workspace.key("without_dg"), **kept)
    left, middle, right = st.columns(3)
    options["method"] = left.selectbox(
        "Method", METHODS, format_func=_METHOD_LABELS.__getitem__, key="plan_method", **kept
    )
    options["time_limit_s"] = middle.number_input("Time limit (s)", 1, 3600, 30, 10, key="plan_time_limit", **kept)
    about = "The proof ends when no plan can be cheaper by more than this."
    options["gap"] = right.number_input("Gap (%)", 0.0, 50.0, 0.1, 0.5, key="plan_gap", help=about, **kept) / 100
    return options


def solve(workspace: Workspace, request: Request, pressed: bool) -> Job:
    def work(job: Job) -> Any:
        return expand(request.case, stop=job.stop, on_progress=job.report, **request.options)

    return study_job(workspace, "expansion", request, work, pressed)
