"""The settings of the Feeders page, and the job that they start."""

from __future__ import annotations

from typing import Any

import streamlit as st

from distcore.errors import Fault
from distcore.io.loading import DEFAULT_CASE
from distcore.studies.feeders import options as limits
from distcore.studies.feeders.study import plan_feeders
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.running import Request, planning_request, study_job
from distcore.ui.session import Workspace, choose_bundled
from distcore.ui.text import headline, say

_LOAD_LABELS = {"route": "On its route", "nearest": "Also the nearest"}
_LEVEL_CHOICES = (0.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 75.0, 100.0, 150.0, 200.0)


def offer_data(workspace: Workspace, faults: list[Fault]) -> None:
    """In place of the study, for a case that lacks what it needs."""

    def add_catalogue() -> None:
        workspace.edits.adopt(limits.with_catalogue(workspace.case))

    headline("This case lacks data for planning feeders", workspace.case.name)
    say("\n".join(f"• {fault}" for fault in faults), "info")
    needs_conductors = any(fault.table == "conductors" for fault in faults)
    with st.container(horizontal=True):
        st.button("Open the synthetic town", on_click=choose_bundled, args=(DEFAULT_CASE,), type="primary")
        if needs_conductors:
            st.button("Use the bundled catalogue", on_click=add_catalogue)
    if needs_conductors:
        say("The bundled catalogue is the town's. Its prices are invented, and are read in your currency.", "quiet")
        widgets.table(limits.catalogue().drop(columns="replace_cost_per_km"), width="content")


def controls(workspace: Workspace) -> tuple[Request, bool]:
    """The request as it stands, and whether Solve was pressed."""
    options: dict[str, Any] = {}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        about = "Every corridor of a route must carry it. Left empty: the most at which no conductor loses a route."
        options["design_kw"] = _number(
            workspace, "Design flow (kW)", (1, None), None, 500, about, placeholder="Automatic"
        )
        about = "Random DG at every load bus, as a share of its peak demand, on top of the case's generators."
        options["penetration_percent"] = _number(
            workspace, "DG penetration (%)", (0, limits.MOST_PERCENT), 30, 5, about
        )
        options["loads"] = st.selectbox(
            "Loads a feeder carries",
            limits.LOADS,
            format_func=_LOAD_LABELS.__getitem__,
            help="The nearest are those that lie closer to it than to a substation or to another pair's route.",
            **_kept(workspace, "loads"),
        )
        about = "By how much the second substation of a pair lags the first. It drives a current round a closed loop."
        options["angle_difference_deg"] = _number(workspace, "Angle difference (°)", (-30.0, 30.0), 0.0, 0.5, about)
        with st.popover("More settings"):
            options |= _more_settings(workspace)
        pressed = st.button("Solve", type="primary", width=110)
    widgets.show_refusal(workspace)
    return planning_request(workspace.case, **options), pressed


def _kept(workspace: Workspace, name: str) -> dict[str, Any]:
    return {"key": workspace.key(f"feeders {name}"), "persist_state": "session"}


def _number(
    workspace: Workspace, label: str, span: tuple[Any, Any], value: Any, step: Any, about: str = "", **more: Any
) -> Any:
    return st.number_input(label, span[0], span[1], value, step, help=about or None, **_kept(workspace, label), **more)


def _more_settings(workspace: Workspace) -> dict[str, Any]:
    options: dict[str, Any] = {}
    pairs = limits.chosen_pairs(workspace.case, None)
    chosen = st.multiselect("Pairs", pairs, format_func=" to ".join, placeholder="All", **_kept(workspace, "pairs"))
    options["pairs"] = chosen or None
    options["levels_percent"] = st.multiselect(
        "DG levels of the heat map",
        _LEVEL_CHOICES,
        limits.LEVELS_PERCENT,
        format_func="{:g} %".format,
        **_kept(workspace, "levels"),
    )
    left, middle, right = st.columns(3)
    with left:
        options["power_factor"] = _number(workspace, "Power factor", (0.1, 1.0), 0.9, 0.01, "Of the design flow.")
        options["samples"] = _number(workspace, "Samples", (1, limits.MOST_SAMPLES), 100, 100)
        widgets.setting_input(workspace, "vmin_pu", 0.01)
    with middle:
        about = "Allowed over one corridor at the design flow. It sets the conductors' reach."
        options["voltage_drop_pu"] = _number(
            workspace, "Voltage drop (pu)", (0.001, 0.5), 0.05, 0.01, about, format="%.3f"
        )
        options["seed"] = _number(workspace, "Seed", (0, 2**31), 1, 1)
        widgets.setting_input(workspace, "vmax_pu", 0.01)
    with right:
        about = "By how much the second substation of a pair is held below its voltage in the case."
        options["voltage_difference_pu"] = _number(
            workspace, "Voltage difference (pu)", (-0.2, 0.2), 0.0, 0.005, about, format="%.3f"
        )
        about = "The ranking is repeated with this many, to see whether the winner stays."
        options["seeds"] = _number(workspace, "Seeds to try", (1, limits.MOST_SEEDS), 10, 1, about)
        options["time_limit_s"] = _number(workspace, "Time limit (s)", (1, 3600), 60, 10)
    if workspace.case.table("demand").empty:
        about = "The case has no demand by stage, so each bus is drawn within this much of its peak."
        options["demand_spread"] = _number(workspace, "Demand spread (%)", (0, 100), 20, 5, about, width=200) / 100
    return options


def solve(workspace: Workspace, request: Request, pressed: bool) -> Job:
    def work(job: Job) -> Any:
        return plan_feeders(request.case, stop=job.stop, on_progress=lambda *step: job.report(step), **request.options)

    return study_job(workspace, "feeders", request, work, pressed)
