"""Every fault in turn (N-1): the weak spots, the ties that matter, and the reliability indices."""

import streamlit as st

from distcore.studies.registry import RELIABILITY as STUDY
from distcore.studies.registry import RESTORATION
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.panels import restoration as panels
from distcore.ui.session import go_to, start_page
from distcore.views.findings import finding_of
from distcore.views.findings.outages import ReliabilityFinding
from distcore.views.network_map import Element

FAULTS, SHADES = "Faults, worst first", ["Load a fault leaves dark", "Hours without supply"]

workspace = start_page(STUDY.title)
boxes = {"Priorities": lambda: panels.priorities(workspace)}
settings_bar(workspace, STUDY, ["switching_h", "vmin_pu", "typical_rates"], panels.RULES, boxes=boxes)
job, run = show_answer(workspace, STUDY, drawn=lambda job: bool(workspace.run_of(STUDY)) or None)
if not run:
    end_with_todays_map(workspace)
finding = finding_of(run)
assert isinstance(finding, ReliabilityFinding)
by_hours = finding.outage_map


def open_plan(element: Element, name: str) -> None:
    if panels.put_fault(workspace, (element, name)):
        go_to(workspace, RESTORATION.name)


def shades() -> None:
    if by_hours:
        st.segmented_control(
            "Show", SHADES, default=SHADES[0], required=True, label_visibility="collapsed", key="shade"
        )


def row_picked() -> None:
    for row, _ in st.session_state["faults"].selection.cells:
        fault = finding.tables[FAULTS].iloc[row]
        open_plan("bus" if fault["Kind"] == "Substation" else "line", fault["Fault"])


def fault_table() -> None:
    widgets.table(finding.tables[FAULTS], key="faults", on_select=row_picked, selection_mode="single-cell")


view = by_hours if by_hours and st.session_state.get("shade") == SHADES[1] else finding.map
hint = "Click the middle of a line, or a row of the table, to open its plan."
map_with_figures(workspace, view, finding.figures, open_plan, hint, shades)
show_details(workspace, finding, {FAULTS: fault_table if FAULTS in finding.tables else None})
