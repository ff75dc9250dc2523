"""What more distributed generation does, level by level."""

import streamlit as st

from distcore.studies.registry import DG as STUDY
from distcore.ui.answers import end_with_todays_map, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.panels import dg as panels
from distcore.ui.session import start_page
from distcore.views.findings import finding_of
from distcore.views.findings.generation import DgFinding

workspace = start_page(STUDY.title)
folded = ["light_demand", "vmin_pu", "vmax_pu", "reconfigure", "samples", "seed", "time_limit_s"]
settings_bar(workspace, STUDY, ["levels", "placement", "power_factor", "reactive"], folded, solve_button=False)
job, run = show_answer(workspace, STUDY, follows=True)
picks_sites = "buses" in workspace.request(STUDY).options
with st.container():
    if picks_sites:
        panels.site_picker(workspace)
if not run and picks_sites:
    st.stop()
if not run:
    end_with_todays_map(workspace)
finding = finding_of(run)
assert isinstance(finding, DgFinding)
found, condition = finding, panels.curves_panel(finding)
tabs = {
    "Maps": lambda: panels.voltages_panel(found, condition, as_maps=True),
    "Voltage profiles": lambda: panels.voltages_panel(found, condition, as_maps=False),
    "The other studies": lambda: panels.effects_panel(workspace, found.result),
}
show_details(workspace, finding, tabs, charts=False)  # the table first: six maps are slow to draw
