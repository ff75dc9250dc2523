"""One fault: how to isolate it and bring supply back, step by step."""

import streamlit as st

from distcore.studies.restoration.result import Restoration
from distcore.studies.restoration.study import restore
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.restoration_controls import fault_places, possible_faults, rules, set_fault
from distcore.ui.running import show_progress, study_job
from distcore.ui.session import start_page
from distcore.ui.text import headline, say, unmarked
from distcore.views import restoration as view
from distcore.views.network_map import Element, id_of
from distcore.views.sentences import assumptions, kilowatts
from distcore.words import counted

workspace = start_page("Restoration")
with st.container(horizontal=True, vertical_alignment="bottom"):
    places = fault_places(workspace)
    lines, stations = ([name for element, name in places if element == kind] for kind in ("line", "bus"))
    request, pressed = rules(workspace, 10, lines=lines, substations=stations)
widgets.show_refusal(workspace)
case = workspace.case


def work(job: Job) -> Restoration:
    return restore(request.case, **request.options, stop=job.stop, on_progress=lambda *best: job.report(best))


def describe(job: Job) -> tuple[str, str, float]:
    best = f"Best so far: {kilowatts(job.progress[0])} dark after {counted(job.progress[1], 'operation')}"
    return (
        best,
        "Looking for a better plan, or the proof that there is none.",
        job.elapsed_s / job.inputs.options["time_limit_s"],
    )


def clicked(element: Element, row: int) -> None:
    place = (element, id_of(case, element, row))
    if place not in possible_faults(case):
        workspace.memory["hint"] = "A fault can be on a closed line, or at a substation."
    else:
        set_fault(workspace, sorted(set(places) ^ {place}) if st.session_state["several"] else [place])


job = study_job(workspace, "restoration", request, work, pressed)
running = job.running
result: Restoration | None = None if running else job.result
with st.container():
    if running:
        show_progress(job, describe)
    elif result:
        headline(view.headline(result), f"{case.name}. {view.proof_sentence(result)}")
        widgets.metrics(view.key_figures(result))
    else:
        headline("No plan" if places else "Choose a fault", case.name)
        say(str(job.error) if places else "", "error")

with st.container(horizontal=True, vertical_alignment="center"):
    options = widgets.map_options(case)
    st.toggle("Clicks add to the fault", key="several", persist_state="session")
    say(workspace.memory.pop("hint", "Click the middle of a line, or a substation, to put the fault there."), "quiet")
left, right = st.columns([3, 1])
if result:
    names = view.step_names(result)
    with right:
        steps = range(len(names))
        step = st.select_slider(
            "Step", steps, steps[-1], format_func=lambda n: unmarked(names[n]), key=f"step-{id(job)}"
        )
        moment = result.moments[step]
        say(f"{kilowatts(moment.cut_off_kw)} without supply at this step.")
        widgets.chart(view.restored_chart(result, step), "restored")
    with left:
        widgets.show_map(workspace, moment.flow, options, view.marks(result, step), clicked, moment.open_lines)
    st.subheader("Switching sheet", anchor=False)
    widgets.table(view.sheet_table(case, result))
    if result.dark_areas:
        st.subheader("Load that stays dark", anchor=False)
        widgets.table(view.dark_table(result))
    with st.container(horizontal=True):
        plan = result
        widgets.downloads(
            case, "restoration", lambda: view.workbook_sheets(case, plan), ["Switching sheet"] * bool(plan.isolation)
        )
    say(assumptions(case, "vmin_pu", "vmax_pu"), "quiet")
else:
    with left:
        widgets.show_map(workspace, widgets.flow_today(case), options, on_click=clicked)
