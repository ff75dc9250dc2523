"""Which primary feeders should join the substations."""

import streamlit as st

from distcore.studies.feeders.options import lacking
from distcore.ui import feeders_panels as panels
from distcore.ui import widgets
from distcore.ui.feeders_controls import controls, offer_data, solve
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import feeders as view

workspace = start_page("Feeders")
if faults := lacking(workspace.case):
    offer_data(workspace, faults)
    st.stop()
request, pressed = controls(workspace)
case, job = workspace.case, solve(workspace, request, pressed)
running = job.running
plan = None if running else job.result
with st.container():
    if running:
        panels.progress_panel(job)
    elif plan:
        headline(
            view.headline(case, plan), f"{case.name}. {view.basis_sentence(plan)} {view.cheaper_sentence(case, plan)}"
        )
        say("\n".join(view.warnings(plan)), "warning")
        if figures := view.key_figures(case, plan):
            widgets.metrics(figures)
    else:
        headline("No answer with these settings", case.name)
        say(str(job.error), "error")

if not plan:
    widgets.show_map(workspace, None, ("Feeder", False))
    st.stop()

shown = panels.map_and_ranking(workspace, plan)
titles = ["The plan", "Efficiency", "Open point", "Stability", *["No route"] * bool(plan.rejected)]
tabs = dict(zip(titles, st.tabs(titles, key=workspace.key("feeders tab"), on_change="rerun"), strict=True))
with tabs["The plan"]:
    panels.plan_panel(workspace, plan)
if tabs["Efficiency"].open:
    with tabs["Efficiency"]:
        panels.efficiency_panel(workspace, plan, shown)
if tabs["Open point"].open:
    with tabs["Open point"]:
        panels.open_point_panel(shown)
with tabs["Stability"]:
    say(f"The scenarios and the ranking were run with {plan.seeds} seeds. These candidates won with any of them.")
    widgets.table(view.stability_table(plan))
if plan.rejected:
    with tabs["No route"]:
        widgets.table(view.rejection_table(plan))
with st.container(horizontal=True):
    solved = plan
    widgets.downloads(case, "feeders", lambda: view.workbook_sheets(case, solved), ["Ranking", "Sections"])
say(view.assumed(case, plan), "quiet")
