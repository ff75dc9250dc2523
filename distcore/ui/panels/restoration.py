"""The choice of the fault and the rules of restoration, which the Restoration and Reliability pages share."""

from __future__ import annotations

import streamlit as st

from distcore.studies.registry import RESTORATION
from distcore.ui.controls import bound
from distcore.ui.editor import table_editor
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.views.network_map import Element
from distcore.words import named

Place = tuple[Element, str]
RULES = ("keep_supplied", "ride_through", "strict", "locked", "vmax_pu", "time_limit_s")
_OPTION_OF: dict[Element, str] = {"bus": "substations", "line": "lines"}


def priorities(workspace: Workspace) -> None:
    say("The weight of a kW that stays dark. Empty is 1.", "quiet")
    table_editor(workspace, "buses", ["bus", "p_kw", "priority"], editable=["priority"], height=300)


def fault_field(workspace: Workspace) -> None:
    options = workspace.request(RESTORATION).options
    places = [(element, name) for element, option in _OPTION_OF.items() for name in options[option]]
    with st.container(key="long-field"):
        bound(st.multiselect, workspace.key("fault"), places, lambda places: _set_fault(workspace, places))(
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
