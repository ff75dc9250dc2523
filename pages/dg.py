"""What more distributed generation does, level by level."""

import streamlit as st

from distcore.studies.dg.comparison import LIGHT, DgComparison, compare_dg
from distcore.ui import widgets
from distcore.ui.dg_controls import controls, effects_panel, site_picker
from distcore.ui.running import following_job, show_share_done
from distcore.ui.session import start_page
from distcore.ui.text import headline, say, unmarked
from distcore.views import dg as view
from distcore.views.charts import overlaid_profiles
from distcore.views.network import workbook_sheets
from distcore.views.sentences import assumptions

workspace = start_page("DG levels")
request = controls(workspace)
case = workspace.case
job = following_job(
    workspace, "dg", request, lambda job: compare_dg(case, **request.options, stop=job.stop, on_progress=job.report)
)
running = job.running
result: DgComparison | None = None if running else job.result
with st.container():
    if running:
        show_share_done(job, "Comparing the levels")
    elif result:
        headline(view.headline(result), f"{case.name}. {view.detail(result)}")
    else:
        headline("The levels cannot be compared yet", case.name)
        say(str(job.error), "warning")
if request.options["placement"] == "buses":
    site_picker(workspace, request.options["buses"])

if result:
    conditions, ways = (list(result.table[column].unique()) for column in ("condition", "operation"))
    first = result.first_breach.condition if result.first_breach else LIGHT
    condition = st.segmented_control(
        "Demand", conditions, default=first, required=True, format_func=unmarked, label_visibility="collapsed"
    )
    charts = view.curves(case, result, condition)
    for number, figure in enumerate(charts):
        if number % 3 == 0:
            columns = st.columns(3)
        with columns[number % 3]:
            widgets.chart(figure, f"curve-{number}")

    st.subheader("Voltages, level by level", anchor=False)
    way = st.segmented_control("Operation", ways, default=ways[0], required=True, label_visibility="collapsed")
    flows = {f"{level:g} %": result.flow(level, condition, way) for level in result.curve().index}
    say(
        "The maps and profiles show the first of the random placements." * (request.options["placement"] == "random"),
        "quiet",
    )
    maps, profiles, figures = st.tabs(["Maps", "Profiles", "All figures"], key="dg-tab", on_change="rerun")
    table = view.figure_table(result)
    with maps:
        if maps.open:
            widgets.chart(view.small_maps(case, flows), "small-maps")
    with profiles:
        if profiles.open:
            widgets.chart(overlaid_profiles(case, flows), "profiles")
    with figures:
        widgets.table(table)
    st.subheader("What each level does to the other studies", anchor=False)
    sheets = {"Levels": table} | effects_panel(workspace, result)
    with st.container(horizontal=True):
        widgets.downloads(case, "dg levels", lambda: workbook_sheets(sheets), ["Levels"])
    say(assumptions(case, "vmin_pu", "vmax_pu"), "quiet")
