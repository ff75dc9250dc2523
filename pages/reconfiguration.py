"""Which switches should be open."""

import streamlit as st

from distcore.errors import NoAnswerError
from distcore.ui import widgets
from distcore.ui.reconfiguration_controls import controls, solve
from distcore.ui.reconfiguration_panels import curve_panel, map_panel, progress_panel
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import reconfiguration as view
from distcore.views.charts import proof_chart, voltage_profile

workspace = start_page("Reconfiguration")
request, pressed = controls(workspace)
case, job = workspace.case, solve(workspace, request, pressed)
running, progress = job.running, job.progress
result = None if running else job.error.nearest if isinstance(job.error, NoAnswerError) else job.result
with st.container():
    if running:
        progress_panel(job)
    elif job.error:
        headline("No answer with these settings", case.name)
        say(str(job.error), "error")
        say(view.headline(case, result) if result else "")
    elif result:
        headline(view.headline(case, result), f"{case.name}. {view.proof_sentence(result)}")
    if result:
        say("\n".join([*result.notes, view.levels_sentence(result)]).strip(), "info")
        widgets.before_and_after(view.key_figures(case, result))
map_panel(workspace, request, result.after if result else progress.best if running and progress else None)

if result:
    details = view.detail_tables(result)
    titles = ["Switching order", "Saving against operations", *details, "Voltage profile", "Proof"]
    tabs = dict(zip(titles, st.tabs(titles, key=workspace.key("tab"), on_change="rerun"), strict=True))
    with tabs["Switching order"]:
        if result.steps:
            say(view.order_sentence(result), "quiet" if all(step.safe for step in result.steps) else "warning")
            widgets.table(view.order_table(case, result), height="content" if len(result.steps) < 30 else "auto")
        else:
            say("There is nothing to operate.", "quiet")
    if tabs["Saving against operations"].open:
        with tabs["Saving against operations"]:
            curve_panel(workspace, job.inputs, result)
    for title, table in details.items():
        with tabs[title]:
            widgets.table(table)
    if tabs["Voltage profile"].open:
        with tabs["Voltage profile"]:
            widgets.chart(voltage_profile(case, result.after, result.before), "profile")
    if tabs["Proof"].open:
        with tabs["Proof"]:
            say(f"{view.proof_sentence(result)} The gap is the distance between the two curves.", "quiet")
            if result.status != "infeasible":
                widgets.chart(proof_chart(job.history), "proof")
    with st.container(horizontal=True):
        solved = result
        csv_sheets = ["Switching order"] * bool(result.steps) + ["Lines"] * bool(len(result.after.lines))
        widgets.downloads(case, "reconfiguration", lambda: view.workbook_sheets(case, solved), csv_sheets)
    say(view.assumed(case), "quiet")
