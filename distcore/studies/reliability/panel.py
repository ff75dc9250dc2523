"""The Reliability page."""

from __future__ import annotations

import streamlit as st

from distcore.results.network_map import Element
from distcore.studies.reliability.options import RELIABILITY, USUALLY_RANKED
from distcore.studies.reliability.view import AUTOMATION, ReliabilityView
from distcore.studies.restoration import panel as restoration_panel
from distcore.studies.restoration.options import RESTORATION
from distcore.ui import widgets
from distcore.ui.answers import show_details, view_or_stop
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.session import go_to
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

_OPEN = "Open its plan"
SHADES = ["Load left without supply", "Hours without supply"]


def page(workspace: Workspace) -> None:
    boxes = {"Priorities": lambda: restoration_panel.priorities(workspace)}
    settings_bar(workspace, RELIABILITY, boxes=boxes)
    view: ReliabilityView = view_or_stop(
        workspace, RELIABILITY, drawn=lambda job: bool(workspace.run_of(RELIABILITY)) or None
    )
    by_hours = view.outage_map

    def open_plan(element: Element, name: str) -> None:
        if restoration_panel.put_fault(workspace, (element, name)):
            go_to(workspace, RESTORATION.name)

    def shades() -> None:
        if by_hours:
            widgets.choice("Show", SHADES, key="shade")

    def offer_ranking() -> None:
        say("Find the switches whose remote control would cut SAIDI most.", "quiet")
        st.button(f"Rank {USUALLY_RANKED} switches", on_click=rank)

    def rank() -> None:
        workspace.choose(RELIABILITY, "automation", USUALLY_RANKED)
        workspace.solve(RELIABILITY)

    shown = by_hours if by_hours and st.session_state.get("shade") == SHADES[1] else view.map
    hint = "Click the middle of a line to open its plan, or a row of the table to find it."
    map_with_figures(
        workspace, shown, view.figures, open_plan, hint, shades, click_labels={"line": _OPEN, "bus": _OPEN}
    )
    panels = {}
    if AUTOMATION not in view.tables and workspace.request(RELIABILITY).options.get("automation") == 0:
        panels[AUTOMATION] = offer_ranking
    show_details(workspace, view, panels)
