"""The map on which corridors and substation sites are added and struck. Each change is an edit of the case."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import streamlit as st

from distcore.case.assumed import CORRIDORS, assumed_ids, without_marks
from distcore.case.model import Case
from distcore.results import palette
from distcore.results.map_view import MapView
from distcore.results.network_map import Element, Mark, Stroke
from distcore.studies import corridor_proposals as corridors
from distcore.studies import planning_defaults as defaults
from distcore.ui.controls import show_rejected_change, try_edit
from distcore.ui.maps import found_place, show_map
from distcore.ui.session import PageEnd
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, headline, say
from distcore.words import counted, named

_IS_OPEN, _PICKED = "edits corridors", "picked buses"
_HOW = (
    "Click two buses to add a corridor, one bus to add a substation site, or the middle of a corridor to strike it. "
    "Without a mouse, use the map's search."
)


def corridors_button(workspace: Workspace, label: str = "Corridors") -> None:
    """It opens the editor, which `edit_corridors_if_open` then shows in place of the page."""
    about = "Add or strike corridors for new lines, and sites for substations, on the map."
    st.button(label, icon=":material/route:", help=about, on_click=workspace.memory.update, args=({_IS_OPEN: 1},))


def edit_corridors_if_open(workspace: Workspace, then: Callable[[], None]) -> None:
    """`then` is called when the user has finished and the case has changed."""
    memory, case = workspace.memory, workspace.case
    if not memory.get(_IS_OPEN):
        return
    before = memory.setdefault("before corridors", case)
    candidates = list(case.table("lines").query("status == 'candidate'")["line"])
    proposed = assumed_ids(case).get(CORRIDORS, [])
    sites = list(case.table("substations").query("status == 'candidate'")["bus"])
    picked = [bus for bus in memory.get(_PICKED, []) if bus in set(case.table("buses")["bus"])]

    def clicked(element: Element, name: str) -> None:
        if element == "bus":
            memory[_PICKED] = [] if name in picked else [*picked[: len(picked) % 2], name]
        elif name in candidates:
            _change(workspace, corridors.without_corridors, [name])

    def undo() -> None:
        workspace.edits.undo()

    def done() -> None:
        for key in (_IS_OPEN, _PICKED, "before corridors"):
            memory.pop(key, None)
        if workspace.case is not before:
            then()

    with st.container(horizontal=True):
        with st.container():
            headline(f"{counted(len(candidates), 'corridor')} and {counted(len(sites), 'site')} to choose from", _HOW)
        st.button("Undo", icon=":material/undo:", disabled=case is before, on_click=undo)
        st.button("Done", type="primary", width=100, on_click=done)
    strokes = [
        Stroke("Corridor", [line for line in candidates if line not in proposed], palette.CLOSED, "dot", 1.2),
        Stroke("Proposed corridor", proposed, palette.FEEDERS[1], "dot", 1.2),
    ]
    marks = [
        Mark("Click to strike", "line", candidates, "x", palette.FEEDERS[1], named=False)
        if len(candidates) <= 40
        else None,
        Mark("Selected", "bus", picked, "circle", palette.BROKEN),
    ]
    left, right = st.columns([7, 2])
    with left:
        show_map(
            workspace, MapView(case, None, list(filter(None, marks)), None, strokes), clicked, None, False, 7 / 9, 190
        )
    with right:
        show_rejected_change(workspace)
        with st.container():  # always there, so that the button keeps the focus
            match found_place(workspace):
                case ("bus", name):
                    label = f"{'Deselect' if name in picked else 'Select'} {named('bus', name)}"
                    st.button(escape_markdown(label), "found", on_click=clicked, args=("bus", name), width="stretch")
                case ("line", name) if name in candidates:
                    _button(workspace, "Strike this corridor", corridors.without_corridors, [name])
        if len(picked) == 2:
            _corridor_form(workspace, *picked)
        elif picked:
            _site_form(workspace, picked[0], picked[0] in sites)
        else:
            _proposals(workspace, proposed)
    raise PageEnd


def _change(workspace: Workspace, edit: Callable[..., Case], *arguments: Any) -> None:
    try_edit(workspace, lambda case: edit(case, *arguments))
    workspace.memory.pop(_PICKED, None)


def _button(workspace: Workspace, label: str, edit: Callable[..., Case], *arguments: Any) -> None:
    st.button(label, width="stretch", on_click=_change, args=(workspace, edit, *arguments))


def _proposals(workspace: Workspace, proposed: list[str]) -> None:
    if proposed:
        say("The proposed corridors are straight, and know nothing of rivers or rights of way. A plan may use them.")
        _button(workspace, "Accept them all", without_marks, CORRIDORS)
        _button(workspace, "Strike them all", corridors.without_corridors, proposed)
    elif found := corridors.proposed_corridors(workspace.case):
        say("Corridors can be proposed between nearby buses: ties, new feeders, and routes to unconnected buses.")
        _button(workspace, f"Propose {counted(len(found), 'corridor')}", corridors.with_proposed_corridors)
    elif corridors.positions_km(workspace.case).isna().all():
        say("Corridors are proposed only where buses have coordinates with a known scale. You can add your own.")


def _form(workspace: Workspace, label: str, fields: dict[str, float], edit: Callable[..., Case], *buses: str) -> None:
    """Fields with their defaults, whose values follow the buses as the arguments of `edit`."""
    keys = {name: workspace.key(f"{name} {buses}") for name in fields}
    with st.form(label, border=False):
        for name, value in fields.items():
            st.number_input(escape_markdown(name), 0.001, value=float(value), format="%.10g", key=keys[name])
        st.form_submit_button(
            label,
            type="primary",
            width="stretch",
            on_click=lambda: _change(workspace, edit, *buses, *(st.session_state[key] for key in keys.values())),
        )


def _corridor_form(workspace: Workspace, start: str, end: str) -> None:
    km = corridors.route_km(workspace.case, start, end)
    basis = "The case has no coordinates, so enter its length." if math.isnan(km) else "Its length is estimated."
    say(f"A corridor from {start} to {end}. {basis}")
    fields = {"Length (km)": defaults.usual_length_km(workspace.case) if math.isnan(km) else km}
    _form(workspace, "Add the corridor", fields, corridors.with_corridor, start, end)


def _site_form(workspace: Workspace, bus: str, is_site: bool) -> None:
    case = workspace.case
    say(f"{bus} is selected. Select a second bus for a corridor.")
    if is_site:
        _button(workspace, "Remove this site", defaults.without_site, bus)
    elif bus not in set(case.table("substations")["bus"]):
        kv = case.table("buses").set_index("bus")["kv"][bus]
        kva = defaults.usual_site_kva(case, kv)
        price = defaults.transformer_price(case, kv, kva, with_site=True)
        say("Or offer a new substation here. Its size and price are assumed until you change them.", "quiet")
        fields = {"Capacity (kVA)": kva, f"Price ({case.settings.currency})": price}
        _form(workspace, "Add the site", fields, defaults.with_site, bus)
