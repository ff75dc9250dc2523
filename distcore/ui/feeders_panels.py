"""The parts of the Feeders page that react to the planner or to a running study."""

from __future__ import annotations

import streamlit as st

from distcore.case.branches import branches_of
from distcore.io.saving import case_workbook
from distcore.paths import APP_FOLDER
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.result import FeederPlan
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.running import show_progress
from distcore.ui.session import Workspace, choose_planned
from distcore.ui.text import say
from distcore.views import feeder_charts as charts
from distcore.views import feeders as view
from distcore.views.network_map import Shading

_AXES = {
    "Cost and losses": ("cost", "losses_p99_kw"),
    "Cost and loading": ("cost", "loading"),
    "Losses and loading": ("losses_p99_kw", "loading"),
}


def progress_panel(job: Job) -> None:
    def describe(job: Job) -> tuple[str, str, float]:
        step, done = job.progress or ("Preparing the solvers, which takes up to a minute the first time", 0.0)
        return "Planning feeders…", f"{step}.", done

    show_progress(job, describe)


def map_and_ranking(workspace: Workspace, plan: FeederPlan) -> Candidate:
    """The plan on the map, or the feeder whose row is selected. Returns the one that the details are about."""
    key = workspace.key(f"ranking {plan.seconds}")  # a selection does not outlive its ranking
    rows = st.session_state[key]["selection"]["rows"] if key in st.session_state else []
    selected = plan.candidates[rows[0]] if rows else None
    say(view.route_sentence(selected) if selected else view.plan_sentence(workspace.case, plan), "quiet")
    strokes, marks = charts.candidate_overlays(selected) if selected else charts.plan_overlays(plan)
    lines = branches_of(workspace.case if selected else plan.case)
    opened = list(lines["line"][(lines["status"] == "open") & ~lines["line"].isin(selected.lines if selected else ())])
    plain = Shading("line", []) if selected else charts.plan_shading(plan)
    widgets.show_map(workspace, None, ("Feeder", False), marks, None, opened, strokes=strokes, shading=plain)
    with st.container():  # always there, so that the table keeps its place and its selection
        say(selected.flag if selected else "", "warning")
    say("Tick a row to see its route and its details. Untick it to see the plan again.", "quiet")
    height = 248 if len(plan.candidates) > 6 else "content"
    widgets.table(view.ranking_table(plan), key=key, on_select="rerun", selection_mode="single-row", height=height)
    return selected or plan.recommended or plan.candidates[0]


def efficiency_panel(workspace: Workspace, plan: FeederPlan, shown: Candidate) -> None:
    left, right = st.columns([3, 2], gap="large")
    with left:
        axes = st.segmented_control(
            "Axes", _AXES, default="Cost and losses", required=True, label_visibility="collapsed", key="feeder_axes"
        )
        widgets.chart(charts.frontier_chart(plan, shown, _AXES[axes], workspace.case.settings.currency), "frontier")
    with right:
        say(view.efficiency_sentence(plan, shown))
        widgets.table(view.target_table(workspace.case, shown))
        say(
            "CCR is the share of its cost, losses and loading that a mix of candidates would need; a slack is what "
            "that mix saves beyond it. Super-efficiency leaves the candidate out of the mix, to rank those at 1. "
            "The plot shows two of the three inputs, so a point off the line can be efficient through the third.",
            "quiet",
        )


def open_point_panel(shown: Candidate) -> None:
    say(view.open_point_sentence(shown))
    widgets.table(view.arrangement_table(shown), height="content" if len(shown.lines) < 30 else "auto")
    if len(shown.by_penetration().columns):
        titles = {False: "Which open point loses least, as DG grows", True: "The same, with the closed loop allowed"}
        for column, (closed_loop, title) in zip(st.columns(2, gap="large"), titles.items(), strict=True):
            with column:
                say(title)
                widgets.chart(charts.level_heat_map(shown, closed_loop), f"levels {closed_loop}")
        say("Between equal sources the closed loop nearly always wins. Set an angle difference to test it.", "quiet")


def plan_panel(workspace: Workspace, plan: FeederPlan) -> None:
    say(view.check_sentence(plan))
    say("\n".join(plan.notes), "info")
    with st.container(horizontal=True):
        if st.button("Open the plan as a case", help="The other pages then study the network with these feeders."):
            choose_planned(plan.case)
            st.switch_page(APP_FOLDER / "pages" / "network.py")
        st.download_button(
            "Download the plan as a case",
            lambda: case_workbook(plan.case),
            "planned-feeders.xlsx",
            widgets.XLSX,
            on_click="ignore",
        )
    for title, table in view.plan_tables(plan).items():
        say(title)
        widgets.table(table)
