"""One fault: how to isolate it and bring supply back, step by step."""

import streamlit as st

from distcore.studies.registry import RESTORATION as STUDY
from distcore.ui import widgets
from distcore.ui.answers import show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.panels import restoration as panels
from distcore.ui.session import start_page
from distcore.ui.text import headline, unmarked
from distcore.views.findings import finding_of, health_of
from distcore.views.findings.outages import RestorationFinding
from distcore.views.network_map import Element
from distcore.views.restoration import restored_chart, step_names

workspace = start_page(STUDY.title)
settings_bar(
    workspace,
    STUDY,
    ["vmin_pu"],
    panels.RULES,
    first=lambda: panels.fault_field(workspace),
    boxes={"Priorities": lambda: panels.priorities(workspace)},
)
options, run = workspace.request(STUDY).options, None
if options["lines"] or options["substations"]:
    _, run = show_answer(workspace, STUDY)
else:
    headline("Choose where the fault is", workspace.case.name)
hint = "Click the middle of a line, or a substation, to put the fault there."


def clicked(element: Element, name: str) -> None:
    panels.put_fault(workspace, (element, name))


if not run:
    map_with_figures(workspace, health_of(workspace.case).map, (), clicked, hint)
    st.stop()

finding, names, key = finding_of(run), step_names(run.result), f"step {id(run.result)}"
assert isinstance(finding, RestorationFinding)
steps = range(len(names))
step = st.session_state.get(key, steps[-1])


def slider() -> None:
    label = {"format_func": lambda number: unmarked(names[number]), "label_visibility": "collapsed"}
    st.select_slider("Step", steps, steps[-1], key=key, width=240, **label)  # type: ignore[call-overload]


view = finding.map if step == steps[-1] else finding.map_at(step)
map_with_figures(workspace, view, finding.figures, clicked, f"{view.caption} {hint}", slider)
plan = run.result
show_details(workspace, finding, {"Supply restored": lambda: widgets.chart(restored_chart(plan, step), "restored")})
