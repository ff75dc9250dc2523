"""Choosing a bundled case, or uploading one."""

from __future__ import annotations

import streamlit as st

from distcore.case.size_limits import MOST_UPLOAD_MB
from distcore.errors import InputError
from distcore.io.loading import bundled_about, bundled_cases, load_files
from distcore.io.template import template_workbook
from distcore.ui.faults import show_faults
from distcore.ui.session import PLANNED, UPLOADED, Workspace, choose
from distcore.ui.upload import Upload
from distcore.ui.widgets import XLSX

_OWN = {PLANNED: "Your plan", UPLOADED: "Your upload"}


def case_picker(workspace: Workspace) -> None:
    state = st.session_state
    titles = {name: _title(workspace, name) for name in (*(n for n in _OWN if n in workspace.shelf), *bundled_cases())}
    choice_key = workspace.key(f"case {titles[workspace.origin]}")
    upload_key = f"upload-{state.setdefault('uploads', 0)}"

    def picked() -> None:
        choose(state[choice_key])

    def dropped() -> None:
        # The widget is renewed after each drop, so that a corrected file never mixes with the one before.
        upload = Upload({file.name: file.getvalue() for file in state[upload_key]})
        state["uploads"] += 1
        try:
            choose(UPLOADED, load_files(upload.files))
        except InputError as error:
            upload.faults = error.faults
            upload.is_matching = bool(upload.sheets and upload.still_to_match())
        state["workspace"].memory["upload"] = upload

    left, middle, right = st.columns([3, 4.4, 1.7], vertical_alignment="bottom")
    left.selectbox(
        "Case",
        titles,
        list(titles).index(workspace.origin),
        format_func=titles.__getitem__,
        key=choice_key,
        on_change=picked,
    )
    middle.file_uploader(
        "Or upload yours: Excel, CSV tables or a zip of them, MATPOWER .m, pandapower .json",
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


def upload_faults(workspace: Workspace, upload: Upload) -> None:
    def buttons() -> None:
        matching_button(upload)
        st.button("Dismiss", on_click=workspace.memory.pop, args=("upload", None))

    show_faults("The upload was not loaded, and the case below is unchanged.", upload.faults, buttons=buttons)


def matching_button(upload: Upload) -> None:
    if upload.sheets and st.button("Match sheets and columns myself"):
        upload.is_matching = True
        st.rerun()


def _title(workspace: Workspace, origin: str) -> str:
    edits = workspace.shelf.get(origin)
    title = f"{_OWN[origin]}: {workspace.shelf[origin].now.case.name}" if origin in _OWN else bundled_about(origin)[0]
    return title + " (edited)" * bool(edits and edits.is_changed)
