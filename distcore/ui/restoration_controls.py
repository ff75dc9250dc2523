"""The rules of restoration, which the Restoration and Reliability pages share, and the choice of the fault."""

from __future__ import annotations

from typing import Any

import streamlit as st

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.powerflow.result import power_flow
from distcore.ui import widgets
from distcore.ui.editor import table_editor
from distcore.ui.running import Request, request_for, solve_again
from distcore.ui.session import Workspace
from distcore.ui.text import say
from distcore.views.network_map import Element

Place = tuple[Element, str]


def rules(workspace: Workspace, default_s: int, **more: Any) -> tuple[Request, bool]:
    """Belongs in a horizontal container. Returns the request, and whether Solve was pressed."""
    widgets.setting_input(workspace, "vmin_pu", 0.01, width=215)
    with st.popover("More settings"):
        about = "Otherwise a limit that was broken before the fault may stay as bad as it was."
        options = {
            "keep_supplied": st.toggle(
                "Never interrupt anyone whom the fault left supplied", key="keep_supplied", persist_state="session"
            ),
            "strict": st.toggle("Enforce every limit as given", key="strict", help=about, persist_state="session"),
            "locked": widgets.locked_switches(workspace),
            "time_limit_s": st.number_input(
                "Time limit (s)", 1, 3600, default_s, 5, key=f"limit-{default_s}", persist_state="session"
            ),
        }
        say("Priorities: the weight of a kW that stays dark. An empty cell is 1.", "quiet")
        table_editor(workspace, "buses", ["bus", "p_kw", "priority"], editable=["priority"], height=220)
    pressed = st.button("Solve", type="primary", width=110)
    settings = workspace.case.settings
    return request_for(workspace.case, settings.switching_h, settings.load_factor, **options, **more), pressed


def fault_places(workspace: Workspace) -> list[Place]:
    """The widget that holds the fault."""
    case, key = workspace.case, workspace.key("fault")
    possible, chosen = possible_faults(case), workspace.memory.get("fault", [])
    left = [place for place in chosen if place in possible]  # an edit may have taken some away
    if key not in st.session_state or left != chosen:
        st.session_state[key] = left or _telling_fault(case)
    places = st.multiselect(
        "Fault at",
        possible,
        format_func=lambda place: f"{'Line' if place[0] == 'line' else 'Substation'} {place[1]}",
        key=key,
        on_change=lambda: set_fault(workspace, st.session_state[key]),
        placeholder="Choose a line or substation, or click the map",
        select_all=False,
    )
    workspace.memory["fault"] = places
    return places


def set_fault(workspace: Workspace, places: list[Place]) -> None:
    st.session_state[workspace.key("fault")] = workspace.memory["fault"] = places
    solve_again(workspace, "restoration")


def possible_faults(case: Case) -> list[Place]:
    lines, stations = branches_of(case), case.table("substations")
    places: list[Place] = [("bus", bus) for bus in stations["bus"][stations["status"] == "existing"]]
    return places + [("line", line) for line in lines["line"][lines["status"] == "closed"]]


def _telling_fault(case: Case) -> list[Place]:
    """To open the page with: the line that carries the most, short of those that carry nearly everything."""
    try:
        carried = power_flow(case).lines.query("status == 'closed'")["flow_kw"].abs()
    except NoAnswerError:
        return possible_faults(case)[-1:]
    ordinary = carried[carried < 0.3 * case.table("buses")["p_kw"].sum()]
    return [("line", ordinary.idxmax())] if len(ordinary) else possible_faults(case)[-1:]
