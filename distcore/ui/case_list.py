"""The list of cases, which every page shows beside the navigation."""

from __future__ import annotations

import streamlit as st

from distcore.io.loading import bundled_about, bundled_cases
from distcore.ui.controls import bind
from distcore.ui.state.storage import BUNDLED
from distcore.ui.state.user_session import UserSession
from distcore.ui.text import say
from distcore.words import unique_name


def case_list(user: UserSession, lead: str) -> None:
    """`lead` stands before it, as in "Reliability of"."""

    def picked(choice: str) -> None:
        if choice in bundled_cases():
            user.open_bundled(choice)
        else:
            user.switch_to(next((own for own in user.projects() if own.id == choice), user.current))

    titles, current = _titles(user), user.current.reference
    with st.container(key="case-list", horizontal=True, vertical_alignment="center", gap="xsmall", wrap=False):
        with st.container(width="content"):
            say(lead, "title")
        bind(st.selectbox, f"case {titles}", current, picked)(
            "Case", titles, format_func=titles.__getitem__, label_visibility="collapsed"
        )


def _titles(user: UserSession) -> dict[str, str]:
    """The user's own cases by their ids, the latest first, and then the bundled ones by name."""
    taken: set[str] = set()
    titles = {own.id: unique_name(f"{own.kind}: {own.name}", taken) for own in user.projects() if own.kind != BUNDLED}
    titles = dict(reversed(titles.items())) | {name: bundled_about(name)[0] for name in bundled_cases()}
    for workspace in user.projects():
        if workspace.is_edited:
            titles[workspace.reference] += " (edited)"
    return titles
