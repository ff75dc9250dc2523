"""The parts of the Compare page."""

from __future__ import annotations

import html
import re

import pandas as pd
import streamlit as st

from distcore.studies.base import Run, view_of
from distcore.studies.registry import STUDIES
from distcore.ui.controls import bind
from distcore.ui.session import page_path
from distcore.ui.state.user_session import UserSession
from distcore.ui.text import escape_markdown, say, with_terms


def chosen_pins(user: UserSession) -> dict[str, Run]:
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


def links_to_studies() -> None:
    with st.container(horizontal=True):
        for study in STUDIES.values():
            st.page_link(page_path(study.name), label=study.title, icon=":material/arrow_forward:")


def side_by_side(title: str, table: pd.DataFrame) -> None:
    """A comparison table as plain HTML, since Streamlit's grid would cut long cells short."""
    header = "".join(f"<th>{html.escape(name)}</th>" for name in (title, *table.columns[1:]))
    rows = (
        f"<tr><th>{with_terms(label)}</th>{''.join(f'<td>{_cell(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in table.to_numpy()
    )
    if len(table):
        st.html(f'<table class="dc-table"><thead><tr>{header}</tr></thead><tbody>{"".join(rows)}</tbody></table>')


def _cell(text: str) -> str:
    """A cell as HTML, with the change in brackets kept on one line."""
    return re.sub(r"\([+−][^()]*\)$", r'<span class="dc-change">\g<0></span>', html.escape(text))


def answers(runs: dict[str, Run]) -> None:
    for name, run in runs.items():
        with st.container(gap=None):
            say(f"{name}: {view_of(run).headline}", "title")
            say(f"{run.request.case.name}. {view_of(run).proof}", "quiet")
