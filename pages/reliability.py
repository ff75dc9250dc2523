"""Every fault in turn (N-1): the weak spots, the ties that matter, and the reliability indices."""

import streamlit as st

from distcore.paths import APP_FOLDER
from distcore.studies.restoration.contingency import Contingency, contingency
from distcore.studies.restoration.reliability import has_failure_data
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.restoration_controls import Place, possible_faults, rules, set_fault
from distcore.ui.running import show_progress, study_job
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import contingency as view
from distcore.views.network_map import Element, id_of

workspace = start_page("Reliability")
if workspace.memory.pop("open plan", False):
    st.switch_page(APP_FOLDER / "pages" / "restoration.py")
with st.container(horizontal=True, vertical_alignment="bottom"):
    rates = workspace.case.table("lines").query("status == 'closed'")["failures_per_year"]
    typical = bool(rates.isna().any()) and st.toggle(
        "Assume typical failure rates where the case has none",
        not has_failure_data(workspace.case),
        key=workspace.key("typical"),
        persist_state="session",
    )
    widgets.setting_input(workspace, "switching_h", 0.25, width=215)
    request, pressed = rules(workspace, 30, typical_rates=typical)
widgets.show_refusal(workspace)
case = workspace.case


def work(job: Job) -> Contingency:
    return contingency(request.case, **request.options, stop=job.stop, on_progress=job.report)


def describe(job: Job) -> tuple[str, str, float]:
    so_far = job.progress
    title = view.headline(so_far) if all_planned(job) else "Restoring each fault in turn"
    return title, view.progress_sentence(so_far), (so_far.planned_count + so_far.proved_count) / so_far.fault_count / 2


def all_planned(job: Job) -> Contingency | None:
    """The result can be shown while its last proofs are still running."""
    return job.progress if job.progress and job.progress.planned_count == job.progress.fault_count else None


def open_plan(place: Place) -> None:
    if place in possible_faults(case):
        set_fault(workspace, [place])
        workspace.memory["open plan"] = True


def clicked(element: Element, row: int) -> None:
    open_plan((element, id_of(case, element, row)))


job = study_job(workspace, "contingency", request, work, pressed)
running = job.running
result: Contingency | None = all_planned(job) if running else job.result
with st.container():
    if running:
        show_progress(job, describe, drawn=lambda job: bool(all_planned(job)) or None)
    elif result:
        headline(view.headline(result), f"{case.name}. {view.proof_sentence(result)}")
    else:
        headline("The faults could not be studied", case.name)
        say(str(job.error), "error")
    if result:
        say(" ".join(result.reliability.assumed) if result.reliability else "", "info")
        widgets.metrics(view.indices(result), view.INDEX_HELP)

found, shading = result.reliability if result else None, view.weak_spots(result) if result else None
with st.container(horizontal=True, vertical_alignment="center"):
    if found:
        shades = ["Load a fault leaves dark", "Hours without supply"]
        if (
            st.segmented_control("Show", shades, default=shades[0], required=True, label_visibility="collapsed")
            != shades[0]
        ):
            shading = view.outage_shading(found.buses["outage_h_per_year"])
    say("Click the middle of a line, or a row of the table, to open its plan.", "quiet")
widgets.show_map(workspace, widgets.flow_today(case), ("Feeder", False), on_click=clicked, shading=shading)

if result:
    faults, swept = view.fault_table(case, result), result
    tabs = st.tabs(["Faults, worst first", "Ties that matter most", "Reliability by bus"][: 3 if found else 2])

    def row_picked() -> None:
        for row, _ in st.session_state["faults"].selection.cells:
            open_plan(("line" if faults["kind"][row] == "Line" else "bus", faults["fault"][row]))

    with tabs[0]:
        widgets.table(faults, key="faults", on_select=row_picked, selection_mode="single-cell")
    with tabs[1]:
        widgets.table(view.tie_table(case, result)) if len(result.ties) else say("The network has no open line.")
    if found:
        with tabs[2]:
            widgets.table(found.buses.sort_values("outage_h_per_year", ascending=False).reset_index())
    with st.container(horizontal=True):
        widgets.downloads(
            case, "reliability", lambda: view.workbook_sheets(case, swept), ["Faults"] * bool(len(faults))
        )
    say(view.assumed_settings(case, result), "quiet")
