"""The Feeders page."""

from __future__ import annotations

import streamlit as st

from distcore.errors import ValidationIssue
from distcore.io.loading import DEFAULT_CASE
from distcore.io.saving import case_workbook
from distcore.studies.feeders import charts, presentation
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.options import FEEDERS
from distcore.studies.feeders.view import FeedersView
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, show_details, show_part, view_or_stop
from distcore.ui.case_picker import example_button, open_as_case
from distcore.ui.controls import settings_bar
from distcore.ui.corridors import corridors_button, edit_corridors_if_open
from distcore.ui.downloads import download
from distcore.ui.maps import forget_found, map_with_figures
from distcore.ui.planning import offer_defaults
from distcore.ui.session import link_to
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say

_SELECTED = "selected candidate"  # in the workspace's memory
_AXES = {
    "Cost and losses": ("cost", "losses_p99_kw"),
    "Cost and loading": ("cost", "loading"),
    "Losses and loading": ("losses_p99_kw", "loading"),
}


def page(workspace: Workspace) -> None:
    def solve_if_possible() -> None:
        if not FEEDERS.lacking(workspace.case):
            workspace.solve(FEEDERS)

    edit_corridors_if_open(workspace, then=solve_if_possible)
    if issues := FEEDERS.lacking(workspace.case):
        offer_data(workspace, issues)
        end_with_todays_map(workspace)
    settings_bar(workspace, FEEDERS, after=lambda: corridors_button(workspace))
    offer_defaults(workspace, is_needed=False)
    view: FeedersView = view_or_stop(workspace, FEEDERS)
    shown = map_and_ranking(workspace, view)
    tabs = {
        "Ranking": None,
        "Feeders": lambda: plan_panel(workspace, view),
        "Efficiency": lambda: efficiency_panel(view, shown),
        "Open point": lambda: open_point_panel(shown),
    }
    show_details(workspace, view, tabs, charts=False)


def offer_data(workspace: Workspace, issues: list[ValidationIssue]) -> None:
    """Say what data the case lacks for this study, and offer ways to add it."""
    headline("This case lacks data for planning feeders", workspace.case.name)
    say("\n".join(f"• {issue.problem} {issue.remedy}" for issue in issues), "info")
    offer_defaults(workspace)
    with st.container(horizontal=True, vertical_alignment="center"):
        if all(issue.table == "substations" for issue in issues):
            corridors_button(workspace, "Add a substation site on the map")
        example_button(workspace, DEFAULT_CASE)
        link_to("network", "Edit the tables", "edit")


def map_and_ranking(workspace: Workspace, view: FeedersView) -> Candidate:
    """Show the plan, or the feeder selected in the ranking. Returns the feeder whose details follow."""
    plan = view.result
    selected = next((each for each in plan.candidates if each is workspace.memory.get(_SELECTED)), None)

    def select(row: int) -> None:
        workspace.memory[_SELECTED] = plan.candidates[row]
        st.session_state[widgets.CLICKED_ROW] = {"Route": plan.candidates[row].route}, "Route"

    def unselect() -> None:
        workspace.memory.pop(_SELECTED, None)
        forget_found(workspace)

    def tools() -> None:
        if selected:
            st.button("Back to the plan", on_click=unselect)

    map_with_figures(workspace, view.map_of(selected) if selected else view.map, view.figures, tools=tools)
    with st.container():  # always there, so that the table keeps its place and its selection
        say(selected.flag if selected else "", "warning")
    how = "Click a row to see its route on the map, and its details below."
    say(f"The candidates, ranked by DEA. {presentation.RANKING_BASIS} {how}", "quiet")
    height = 248 if len(plan.candidates) > 6 else "content"
    ranking, currency = view.tables["Ranking"], view.case.settings.currency
    widgets.table(ranking, currency, select, height=height)
    return selected or view.shown


def efficiency_panel(view: FeedersView, shown: Candidate) -> None:
    plan, case = view.result, view.case
    left, right = st.columns([3, 2], gap="large")
    with left:
        axes = widgets.choice("Axes", _AXES, key="feeder_axes")
        widgets.chart(charts.frontier_chart(plan, shown, _AXES[axes], case.settings.currency), "frontier")
    with right:
        say(presentation.efficiency_sentence(plan, shown))
        widgets.table(presentation.target_table(case, shown))
        say(
            "CCR is the share of its cost, losses and loading that a mix of candidates would need; a slack is what "
            "that mix saves beyond it. Super-efficiency leaves the candidate out of the mix, to rank those at 1. "
            "The plot shows two of the three inputs, so a point off the line can be efficient through the third.",
            "quiet",
        )


def open_point_panel(shown: Candidate) -> None:
    say(presentation.open_point_sentence(shown))
    widgets.table(presentation.arrangement_table(shown), height="content" if len(shown.lines) < 30 else "auto")
    if len(shown.by_penetration().columns):
        titles = {False: "The open point with the lowest losses", True: "The same, with the closed loop allowed"}
        for column, (closed_loop, title) in zip(st.columns(2, gap="large"), titles.items(), strict=True):
            with column:
                say(title)
                widgets.chart(charts.level_heat_map(shown, closed_loop), f"levels {closed_loop}")
        say("Between equal sources the closed loop nearly always wins. Set an angle difference to test it.", "quiet")


def plan_panel(workspace: Workspace, view: FeedersView) -> None:
    planned = view.result.case
    if "Feeders" in view.tables:
        show_part(view, "Feeders")
    with st.container(horizontal=True):
        about = "The other pages then study the network with all works built, at today's demand."
        st.button("Open the plan as a case", help=about, on_click=open_as_case, args=(workspace, planned))
        label = "Download the plan as a case"
        download(label, lambda: case_workbook(planned), "planned-feeders.xlsx", width="content")
