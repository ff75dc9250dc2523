"""Gives the open case profiles: from a file, or the synthetic ones. Any page can show this."""

from __future__ import annotations

from collections.abc import Callable

import streamlit as st

from distcore.case.model import Case
from distcore.case.profiles import (
    has_profiles,
    profile_choices,
    profile_warnings,
    with_one_profile,
    with_synthetic_profiles,
)
from distcore.case.size_limits import MAX_PROFILES_MB
from distcore.errors import InputError
from distcore.io.profiles import with_profile_files
from distcore.results.profiles import profile_title, profiles_sentence
from distcore.ui.controls import bind
from distcore.ui.downloads import uploader
from distcore.ui.issues import show_issues
from distcore.ui.state.workers import read_files
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

_FORM = (
    "A CSV file or a workbook with a column of times and a column for each profile, or with a row for each time and "
    "profile. Values are multipliers, unless the header gives a unit such as (kW). A profile goes to the buses and "
    "generators that name it or have its name as their id, and homes takes the place of synthetic homes. "
    f"A CSV file with profiles in its name may have {MAX_PROFILES_MB} MB."
)


def profiles_box(workspace: Workspace) -> dict[str, Callable[[], None]]:
    """For the `boxes` of `settings_bar`."""
    return {"Profiles": lambda: profiles_panel(workspace, 560)}


def profiles_panel(workspace: Workspace, width: int = 760) -> None:
    """Each change is an edit of the case, which the Network page can undo."""
    case, memory = workspace.case, workspace.memory

    def change(edit: Callable[[Case], Case]) -> None:
        before = workspace.case
        try:
            workspace.edits.adopt(edit(before))
        except InputError as error:
            memory["profile outcome"] = before, error.faults, ()
        else:
            notes = (*workspace.case.converted, *workspace.case.ignored)
            memory["profile outcome"] = (
                workspace.case,
                (),
                [n for n in notes if n not in (*before.converted, *before.ignored)],
            )

    def read(files: dict[str, bytes]) -> None:
        change(lambda case: read_files(files, with_profile_files, case, files))

    def assign(table: str) -> Callable[[str | None], None]:
        return lambda name: change(lambda case: with_one_profile(case, table, name)) if name else None

    with st.container(width=width, gap="small"):
        say(profiles_sentence(case))
        say("\n".join(profile_warnings(case)), "warning")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            uploader("Upload profiles", workspace.user, read, help=_FORM)
            st.button(
                "Use synthetic profiles",
                type="secondary" if has_profiles(case) else "primary",
                help="For each bus and generator that follows none. They are assumed, and every result says so.",
                on_click=change,
                args=(with_synthetic_profiles,),
            )
        about, issues, notes = memory.get("profile outcome", (None, (), ()))
        if about is case:
            say("\n".join(notes), "info")
            if issues:
                show_issues("The profiles were not loaded.", issues)
        with st.container(horizontal=True):
            for table, label in (("buses", "Let all demand follow"), ("generators", "Let all generators follow")):
                if len(case.given(table)):
                    bind(st.selectbox, workspace.key(f"profile of {table}"), None, assign(table))(
                        label, profile_choices(case), index=None, format_func=profile_title, placeholder="As they are"
                    )
        say("To choose for each bus or generator, edit its column Profile on the Network page.", "quiet")
