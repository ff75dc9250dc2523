"""Choose or upload a case, and see its state today."""

import streamlit as st

from distcore.case.notes import assumed_defaults, warnings_about
from distcore.case.schema import TABLES
from distcore.errors import NoAnswerError
from distcore.io.loading import bundled_about
from distcore.io.template import column_help
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.ui import widgets
from distcore.ui.case_picker import case_picker
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import network as view
from distcore.views.charts import voltage_profile
from distcore.views.sentences import flow_sentence, limits_sentence
from distcore.views.tables import violation_table

workspace = start_page("Network")
case = workspace.case
case_picker(workspace)

flow: PowerFlow | None
try:
    with st.spinner("Preparing the power flow. The first start takes a few seconds."):
        flow = power_flow(case)
    headline(case.name, f"{flow_sentence(flow)} {'' if flow.violations else limits_sentence(flow)}")
    say(limits_sentence(flow) if flow.violations else "", "warning")
except NoAnswerError as error:
    flow = None
    headline(case.name)
    say(str(error), "error")
say("\n".join(warnings_about(case)), "warning")

widgets.metrics(view.totals(case, flow))

selected = workspace.memory.get("selected")
with st.container(horizontal=True, vertical_alignment="center"):
    options = widgets.map_options(case)
    say(view.selection_text(case, flow, *selected) if selected else "Click a bus or the middle of a line.", "quiet")
marks = [view.selection_mark(case, *selected)] if selected else []
widgets.show_map(workspace, flow, options, marks, lambda *element: workspace.memory.update(selected=element))

profile, checks, results, data = st.tabs(
    ["Voltage profile", "Checks", "Power flow tables", "Case data"], key="network-tab", on_change="rerun"
)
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
        widgets.table(assumed_defaults(case))
with results:
    if flow and results.open:
        tables = view.flow_tables(flow)
        with st.container(horizontal=True):
            title = st.segmented_control("Table", tables, default="Buses", required=True, label_visibility="collapsed")
            widgets.downloads(case, "power flow", lambda: view.workbook_sheets(tables), [title])
        widgets.table(tables[title])
    elif not flow:
        say("There are no results without a power flow.", "quiet")
with data:
    name = st.selectbox("Table", TABLES, format_func=lambda name: name.replace("_", " ").capitalize(), width=260)
    say(TABLES[name].meaning + (" This case has none." if case.given(name).empty else ""), "quiet")
    if data.open and not case.given(name).empty:
        st.dataframe(view.labelled(case, name), hide_index=True, placeholder="")
    with st.expander("The columns of this table in a file"):
        st.dataframe(column_help(TABLES[name]), hide_index=True)
say(bundled_about(workspace.bundled_name)[1] if workspace.bundled_name else "", "quiet")
