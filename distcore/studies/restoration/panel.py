"""The Restoration page. The Reliability page shares its priorities and its choice of a fault."""

from __future__ import annotations

import streamlit as st

from distcore.results.network_map import Element
from distcore.results.network_view import network_view_of
from distcore.studies.base import view_of
from distcore.studies.restoration.options import RESTORATION
from distcore.studies.restoration.presentation import restored_chart, step_names
from distcore.studies.restoration.view import RestorationView
from distcore.ui import widgets
from distcore.ui.answers import show_answer, show_details
from distcore.ui.controls import bind, settings_bar
from distcore.ui.editor import table_editor
from distcore.ui.maps import map_with_figures
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, headline, say
from distcore.words import named

Place = tuple[Element, str]
_OPTION_OF: dict[Element, str] = {"bus": "substations", "line": "lines"}
_PUT: dict[Element, str] = dict.fromkeys(("line", "bus"), "Put the fault there")


def page(workspace: Workspace) -> None:
    settings_bar(
        workspace,
        RESTORATION,
        first=lambda: fault_field(workspace),
        boxes={"Priorities": lambda: priorities(workspace)},
    )
    options, run = workspace.request(RESTORATION).options, None
    if options["lines"] or options["substations"]:
        _, run = show_answer(workspace, RESTORATION)
    else:
        headline("Choose where the fault is", workspace.case.name)
    hint = "Click the middle of a line, or a substation, to put the fault there."

    def clicked(element: Element, name: str) -> None:
        put_fault(workspace, (element, name))

    if not run:
        map_with_figures(workspace, network_view_of(workspace.case).map, (), clicked, hint, click_labels=_PUT)
        return

    view, names, key = view_of(run), step_names(run.result), f"step {id(run.result)}"
    assert isinstance(view, RestorationView)
    steps = range(len(names))
    step = st.session_state.get(key, steps[-1])

    def slider() -> None:
        label = {"format_func": lambda number: escape_markdown(names[number]), "label_visibility": "collapsed"}
        st.select_slider("Step", steps, steps[-1], key=key, width=240, **label)  # type: ignore[call-overload]

    shown = view.map if step == steps[-1] else view.map_at(step)
    map_with_figures(workspace, shown, view.figures, clicked, f"{shown.caption} {hint}", slider, click_labels=_PUT)
    plan = run.result
    show_details(workspace, view, {"Supply restored": lambda: widgets.chart(restored_chart(plan, step), "restored")})


def priorities(workspace: Workspace) -> None:
    say("The weight of a kW that stays without supply. An empty cell means 1.", "quiet")
    table_editor(workspace, "buses", ["bus", "p_kw", "priority"], editable=["priority"], height=300)


def fault_field(workspace: Workspace) -> None:
    options = workspace.request(RESTORATION).options
    places = [(element, name) for element, option in _OPTION_OF.items() for name in options[option]]
    with st.container(key="long-field"):
        bind(st.multiselect, workspace.key("fault"), places, lambda places: _set_fault(workspace, places))(
            "Fault at",
            _possible(workspace),
            format_func=lambda place: named("Line" if place[0] == "line" else "Substation", place[1]),
            placeholder="Choose a line or substation, or click the map",
            help="Choose several for faults at the same time.",
            select_all=False,
        )


def put_fault(workspace: Workspace, place: Place) -> bool:
    if is_possible := place in _possible(workspace):
        _set_fault(workspace, [place])
    else:
        workspace.memory["hint"] = "A fault can be on a closed line or transformer, or at a substation."
    return is_possible


def _set_fault(workspace: Workspace, places: list[Place]) -> None:
    for element, option in _OPTION_OF.items():
        workspace.choose(RESTORATION, option, [name for kind, name in places if kind == element])
    workspace.solve(RESTORATION)


def _possible(workspace: Workspace) -> list[Place]:
    offered = {element: RESTORATION.option(option).offered(workspace.case) for element, option in _OPTION_OF.items()}
    return [(element, name) for element, names in offered.items() for name in names]
