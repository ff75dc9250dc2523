"""Choosing a bundled case, or uploading one."""

from __future__ import annotations

import pandas as pd
import streamlit as st

from distcore.errors import InputError
from distcore.io.archive import MOST_UPLOAD_MB
from distcore.io.loading import bundled_about, bundled_cases, load_files
from distcore.io.template import template_workbook
from distcore.ui.session import Workspace, choose, choose_bundled, choose_planned
from distcore.ui.text import say
from distcore.ui.widgets import XLSX
from distcore.words import counted

_FAULTS_SPELLED_OUT = 8
_PLANNED = "/planned"  # no bundled case can have this name


def case_picker(workspace: Workspace) -> None:
    state = st.session_state
    choice_key, upload_key = workspace.key("case"), f"upload-{state.setdefault('uploads', 0)}"
    uploaded, planned = state.get("uploaded_case"), state.get("planned_case")

    def picked() -> None:
        state.pop("upload_error", None)
        if state[choice_key] == _PLANNED:
            choose_planned(state["planned_case"])
        else:
            choose_bundled(state[choice_key]) if state[choice_key] else choose(state["uploaded_case"])

    def dropped() -> None:
        # The widget is renewed after each drop, so that a corrected file never mixes with the one before.
        files, state["uploads"] = {file.name: file.getvalue() for file in state[upload_key]}, state["uploads"] + 1
        try:
            state["uploaded_case"] = load_files(files)
        except InputError as error:
            state["upload_error"] = error
        else:
            state.pop("upload_error", None)
            choose(state["uploaded_case"])

    names = [*([""] if uploaded else []), *bundled_cases()]
    titles = {name: bundled_about(name)[0] if name else f"Your upload: {state['uploaded_case'].name}" for name in names}
    if planned:
        names, titles[_PLANNED] = [_PLANNED, *names], f"Your plan: {planned.name}"
    left, middle, right = st.columns([3, 4.4, 1.7], vertical_alignment="bottom")
    current = names.index(_PLANNED if workspace.is_planned else workspace.bundled_name or "")
    left.selectbox("Case", names, current, format_func=titles.__getitem__, key=choice_key, on_change=picked)
    middle.file_uploader(
        "Or upload yours: an Excel workbook, a zip of CSV tables, or the CSV tables together",
        accept_multiple_files=True,
        max_upload_size=MOST_UPLOAD_MB,
        key=upload_key,
        on_change=dropped,
    )
    about = "A workbook with every table and column, a small working example, and a help sheet."
    right.download_button(
        "Download template",
        template_workbook,
        "distcore-template.xlsx",
        XLSX,
        help=about,
        on_click="ignore",
        width="stretch",
    )
    if error := state.get("upload_error"):
        _show_faults(error)


def _show_faults(error: InputError) -> None:
    lead = f"The upload was not loaded, and the case below is unchanged. Mend {counted(len(error.faults), 'fault')}:"
    if len(error.faults) <= _FAULTS_SPELLED_OUT:
        return say("\n".join([lead, *(f"• {fault}" for fault in error.faults)]), "error")
    say(lead, "error")
    faults = pd.DataFrame(map(vars, error.faults))[["table", "row", "column", "problem", "remedy"]]
    st.dataframe(faults.astype({"row": "Int64"}).rename(columns=str.capitalize), hide_index=True, placeholder="")
    return None
