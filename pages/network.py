"""Choose, upload, edit or download a case, and see its state today."""

import streamlit as st

from distcore.case.notes import warnings_about
from distcore.errors import NoAnswerError
from distcore.io.loading import bundled_about
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.ui import network_panels as panels
from distcore.ui import widgets
from distcore.ui.case_picker import case_picker, upload_faults
from distcore.ui.matching import matching_panel
from distcore.ui.session import PLANNED, UPLOADED, start_page
from distcore.ui.text import headline, say
from distcore.views import network as view
from distcore.views.charts import voltage_profile
from distcore.views.sentences import flow_sentence, limits_sentence
from distcore.views.tables import violation_table

workspace = start_page("Network")
case, upload = workspace.case, workspace.memory.get("upload")
case_picker(workspace)
if upload and upload.is_matching:
    matching_panel(workspace, upload)
    st.stop()
with st.container():  # always there, as are the next, so that the editor keeps its place and its focus
    if upload and upload.faults:
        upload_faults(workspace, upload)

flow: PowerFlow | None = None
with st.container():
    try:
        with st.spinner("Preparing the power flow. The first start takes a few seconds."):
            flow = power_flow(case)
        state, failure = f"{flow_sentence(flow)} {'' if flow.violations else limits_sentence(flow)}", ""
    except NoAnswerError as error:
        state, failure = "", str(error)
with st.container():
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container():
            headline(case.name, state)
        with st.container(width="content"):
            panels.download_panel(workspace)
    say(failure, "error")
    doubts = [note for note in warnings_about(case) if note not in case.ignored]  # those are in the summary
    say("\n".join([limits_sentence(flow), *doubts] if flow and flow.violations else doubts), "warning")
    if workspace.origin == UPLOADED:
        panels.summary_panel(workspace)
    widgets.metrics(view.totals(case, flow))

titles = ["Map", "Edit tables", "Voltage profile", "Checks", "Power flow tables"]
drawing, data, profile, checks, results = st.tabs(titles, key=workspace.key("network-tab"), on_change="rerun")
if drawing.open:
    with drawing:
        widgets.show_refusal(workspace)
        memory = workspace.about_shape()
        selected = memory.get("selected")
        with st.container(horizontal=True, vertical_alignment="center"):
            options = widgets.map_options(case)
            hint = "Click a bus or the middle of a line."
            say(view.selection_text(case, flow, *selected) if selected else hint, "quiet")
        marks = [view.selection_mark(case, *selected)] if selected else []
        widgets.show_map(workspace, flow, options, marks, lambda *element: memory.update(selected=element))
if data.open:
    with data:
        panels.editing_panel(workspace)
with profile:
    if flow and len(flow.substations):
        if profile.open:
            widgets.chart(voltage_profile(case, flow), "profile")
    else:
        say("There is no profile without a power flow.", "quiet")
with checks:
    say("The tables are complete and consistent: ids are unique, references exist and values are in range.")
    if flow and flow.violations:
        widgets.table(violation_table(flow.violations))
    say("Where the case leaves a cell empty, these defaults are assumed:")
    if checks.open:
        widgets.table(view.defaults_table(case))
with results:
    if flow and results.open:
        tables = view.flow_tables(flow)
        with st.container(horizontal=True):
            title = st.segmented_control("Table", tables, default="Buses", required=True, label_visibility="collapsed")
            widgets.downloads(case, "power flow", lambda: view.workbook_sheets(tables), [title])
        widgets.table(tables[title])
    elif not flow:
        say("There are no results without a power flow.", "quiet")
say("" if workspace.origin in (UPLOADED, PLANNED) else bundled_about(workspace.origin)[1], "quiet")
