"""What to build, where and when."""

import streamlit as st

from distcore.errors import NoAnswerError
from distcore.ui import expansion_panels as panels
from distcore.ui import widgets
from distcore.ui.expansion_controls import controls, offer_stages, solve
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import expansion as view

workspace = start_page("Expansion")
if workspace.case.table("stages").empty:
    offer_stages(workspace)
    widgets.show_map(workspace, None, ("Feeder", False))
    st.stop()

request, pressed = controls(workspace)
case, job = workspace.case, solve(workspace, request, pressed)
running, progress = job.running, job.progress
answer = None if running else job.result
nearest = job.error.nearest if isinstance(job.error, NoAnswerError) else None
so_far = progress.best if running and progress else None
result = panels.with_chosen_ties(workspace, answer) if answer else nearest or so_far
with st.container():
    if running:
        panels.progress_panel(job)
    elif job.error:
        headline("No plan with these settings", case.name)
        say(str(job.error), "error")
        say(view.headline(result) if result else "")
    elif result:
        headline(view.headline(result), f"{case.name}. {view.proof_sentence(result)}")
    if result and not running:
        say("\n".join(result.notes), "info")
        widgets.metrics(view.key_figures(result))

if not result:
    widgets.show_map(workspace, None, ("Feeder", False))
    st.stop()

panels.map_panel(workspace, result)
titles = ["Works", "Spending, loading and voltage", "Reliability", "Comparisons", "Proof"]
works, by_stage, reliability, comparisons, proof = st.tabs(titles, key=workspace.key("plan_tab"), on_change="rerun")
with works:
    if len(table := view.works_table(result)):
        widgets.table(table, height="content" if len(table) < 30 else "auto")
    else:
        say("There is nothing to build.", "quiet")
if by_stage.open:
    with by_stage:
        panels.stages_panel(result)
for tab in (reliability, comparisons, proof):
    if tab.open and not answer:
        with tab:
            say("This follows when the study has ended with a plan.", "quiet")
if answer and reliability.open:
    with reliability:
        panels.reliability_panel(workspace, answer)
if answer and comparisons.open:
    with comparisons:
        panels.comparisons_panel(workspace, answer)
if answer and proof.open and (figure := panels.proof_chart(job)):
    with proof:
        say(f"{view.proof_sentence(answer)} The gap is the distance between the two curves.", "quiet")
        widgets.chart(figure, "proof")
with st.container(horizontal=True):
    shown = result
    widgets.downloads(case, "expansion", lambda: view.workbook_sheets(shown), ["Works"] * bool(len(table)) + ["Stages"])
say(f"Money is in {view.currency_of(result)}. {view.assumed(case)}", "quiet")
