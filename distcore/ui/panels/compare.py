"""The parts of the Compare page."""

from __future__ import annotations

import html
import re

import pandas as pd
import streamlit as st

from distcore.project import comparison
from distcore.results.network_view import network_view_of
from distcore.studies.base import Run, view_of
from distcore.studies.registry import STUDIES
from distcore.ui.controls import bind
from distcore.ui.maps import show_map
from distcore.ui.session import link_to
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, headline, say, unbroken, with_terms


def show_pins(workspace: Workspace) -> None:
    runs = _chosen_pins(workspace.user)
    if len(runs) < 2:
        verb = "Choose" if len(workspace.user.pins) > 1 else "Pin"
        how = "Press Pin beside any answer, change an option, solve again, and pin that too."
        headline(f"{verb} {'one more result' if runs else 'two results'} to compare them", how)
        _links_to_studies()
        show_map(workspace, network_view_of(workspace.case).map)
        return

    first, *others = runs
    left, right = st.columns([3, 2], gap="large") if len(runs) == 2 else (st.container(), st.container())
    with left:
        side_by_side("Key figures", comparison.figure_table(runs))
    with right:
        inputs = comparison.input_table(runs)
        side_by_side("Inputs that differ", inputs)
        if inputs.empty:
            say("They were solved from the same inputs.", "quiet")
    with st.container(gap="xsmall"):
        other = st.selectbox("On the map, against the first", others, width=480) if len(others) > 1 else others[0]
        say(comparison.difference_sentence(runs, first, other))
        if view := comparison.difference_map(runs, first, other):
            show_map(workspace, view)
    _answers(runs)


def _chosen_pins(user: UserSession) -> dict[str, Run]:
    """Let the user choose the pins to compare, and return them in that order. A new pin is added at the end."""
    if not user.pins:
        return {}
    names = [name for name in user.compared if name in user.pins and user.compared[name]]
    names += [name for name in user.pins if name not in user.compared]

    def picked(names: list[str]) -> None:
        user.compared = dict.fromkeys(names, True) | {name: False for name in user.pins if name not in names}

    def remove(name: str) -> None:
        if name in user.pins:
            del user.pins[name]
        user.compared.pop(name, None)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = "Pinned results. The others are compared with the first."
        bind(st.multiselect, "compared", names, picked)(label, list(user.pins), select_all=False)
        with st.popover("Remove a pin"):
            for name in user.pins:
                st.button(escape_markdown(name), key=f"remove {name}", on_click=remove, args=(name,), width="stretch")
    return user.pins.opened(names, on_error=lambda message: say(message, "error"))


def _links_to_studies() -> None:
    with st.container(horizontal=True):
        for study in STUDIES.values():
            link_to(study.name, study.title)


def side_by_side(title: str, table: pd.DataFrame) -> None:
    """A comparison table as plain HTML, since Streamlit's grid would cut long cells short. `Study` groups its rows."""
    rows, columns = [], table.columns.drop("Study", errors="ignore")
    for study, part in table.groupby("Study", sort=False) if "Study" in table else [("", table)]:
        rows += [f'<tr class="dc-group"><th colspan="{len(columns)}">{html.escape(study)}</th></tr>'] if study else []
        rows += [
            f"<tr><th>{with_terms(label)}</th>{''.join(f'<td>{_cell(cell)}</td>' for cell in cells)}</tr>"
            for label, *cells in part[columns].to_numpy()
        ]
    header = "".join(f"<th>{html.escape(name)}</th>" for name in (title, *columns[1:]))
    if len(table):
        st.html(f'<table class="dc-table"><thead><tr>{header}</tr></thead><tbody>{"".join(rows)}</tbody></table>')


def _cell(text: str) -> str:
    """A cell as HTML, with the change in brackets kept on one line."""
    value, *change = re.split(r"(\([+−][^()]*\))$", text or "–")
    return unbroken(value) + (f'<span class="dc-change">{html.escape(change[0])}</span>' if change else "")


def _answers(runs: dict[str, Run]) -> None:
    for name, run in runs.items():
        with st.container(gap=None):
            say(f"{name}: {view_of(run).headline}", "title")
            say(f"{run.request.case.name}. {view_of(run).proof}", "quiet")
