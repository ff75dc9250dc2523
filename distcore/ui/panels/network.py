"""The parts of the Network page that deal with the case's own data: what was read, editing, and download."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import streamlit as st

from distcore.case.phases import lacks_switches, with_switches
from distcore.case.schema import USER_TABLES
from distcore.errors import DistcoreError, InputError
from distcore.io.matching import write_matching
from distcore.io.saving import EXPORT_FORMATS
from distcore.io.summary import import_summary
from distcore.io.template import column_help
from distcore.results import network
from distcore.ui import widgets
from distcore.ui.case_picker import matching_button
from distcore.ui.downloads import download, file_stem
from distcore.ui.editor import table_editor
from distcore.ui.issues import draft_issues
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.workers import in_worker
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, say
from distcore.words import counted

_HOW_TO_EDIT = "Type or paste. Add rows at the end; tick rows to delete them."


def summary_panel(workspace: Workspace) -> None:
    """The import summary of the case as uploaded. It starts open if anything was ignored or converted."""
    key = workspace.key("summary")
    if "summary" not in workspace.memory:
        case = workspace.edits.original
        read = import_summary(case)
        workspace.memory["summary"] = read, network.defaults_table(case)
        st.session_state[key] = bool(read.ignored or read.converted)
    summary, defaults = workspace.memory["summary"]
    with st.expander(f"**Import summary:** {escape_markdown(summary.totals)}", key=key, on_change="rerun"):
        left, right = st.columns(2, gap="medium")
        with left:
            _bullets("Ignored", summary.ignored)
            _bullets("Converted", summary.converted)
            upload = workspace.memory.get("upload")
            if upload and not upload.has_failed and (summary.ignored or summary.converted):
                with st.container(horizontal=True):
                    matching_button(upload)
                    if upload.outcome.case and upload.sheets:
                        _matching_download(upload)
        with right, st.container(gap="xsmall"):
            say(f"Assumed for empty cells: {counted(len(defaults), 'default')}", "title")
            widgets.table(defaults, height=176, row_height=28)


def _matching_download(upload: PendingUpload) -> None:
    def content() -> bytes:
        matching = upload.matching()
        return write_matching(matching) if matching else b""

    about = "With --matching and this file, a command reads the next export of this kind the same way."
    download("Download matching", content, "matching.json", help=about, width="content")


def _bullets(title: str, lines: Sequence[str]) -> None:
    with st.container(gap=None):
        say(title if lines else f"{title}: nothing", "title")
        with st.container(height=160 if len(lines) > 7 else "content", border=False):
            say("\n".join(f"• {line}" for line in lines), "quiet")


def switches_panel(workspace: Workspace) -> None:
    """For a script that marks no switches. It stays once it was used, so that more can be added."""
    case, key = workspace.case, workspace.key("switches")
    if not lacks_switches(case) and not lacks_switches(workspace.edits.original):
        return

    def give(patterns: list[str]) -> None:
        try:
            now = workspace.case  # another tab may have edited it since this page was drawn
            workspace.edits.adopt(now.with_tables(lines=with_switches(now.given("lines"), patterns)))
            st.session_state[key] = ""
        except InputError as error:
            workspace.memory["switches error"] = str(error)

    def typed() -> None:
        give(st.session_state[key].replace(",", " ").split())

    lines = case.table("lines")
    with st.container(horizontal=True, vertical_alignment="center"):
        hint = "Lines with a switch: names, or a pattern such as sw*"
        st.text_input("Switches", key=key, placeholder=hint, on_change=typed, label_visibility="collapsed", width=380)
        st.button("Every line has a switch", disabled=bool(lines["switchable"].all()), on_click=give, args=(["all"],))
        say(f"Switchable: {lines['switchable'].sum():,} of {counted(len(lines), 'line')}.", "quiet")
    say(workspace.memory.pop("switches error", ""), "error")


def editing_panel(workspace: Workspace) -> None:
    edits, key = workspace.edits, workspace.key("edited table")

    def step(move: Callable[[], str]) -> None:
        st.session_state[key] = move() or st.session_state[key]  # to show what has changed

    with st.container(horizontal=True, vertical_alignment="center"):
        name = st.selectbox(
            "Table",
            USER_TABLES,
            format_func=network.table_title,
            key=key,
            persist_state="session",
            label_visibility="collapsed",
            width=200,
        )
        find = name != "settings" and st.text_input(
            "Find", key=workspace.key(f"find {name}"), placeholder="Find an id", label_visibility="collapsed", width=200
        )
        st.button("Undo", disabled=not edits.past, on_click=step, args=(edits.undo,))
        st.button("Redo", disabled=not edits.undone, on_click=step, args=(edits.redo,))
        st.button("Undo all", disabled=not edits.is_changed, on_click=edits.start_over)
        if edits.now.issues:
            say(f"{counted(len(edits.now.issues), 'error')}, listed under the table", "error")
        elif name != "settings":
            say(_HOW_TO_EDIT, "quiet")
    table_editor(workspace, name, find=find or "", width="stretch", height="content" if name == "settings" else 250)
    draft_issues(workspace)
    known = edits.past[-1].case.converted if edits.past and edits.now.changed else workspace.case.converted
    say("\n".join(note for note in workspace.case.converted if note not in known), "info")
    say(f"{USER_TABLES[name].meaning} {network.blanks_sentence(name)}", "quiet")
    with st.expander("The columns of this table in a file"):
        st.dataframe(column_help(USER_TABLES[name]), hide_index=True)


@st.fragment
def download_panel(workspace: Workspace) -> None:
    """The file is written before the click, so that an error can be shown if the case does not fit the format."""
    case, forms = workspace.case, {form.label: form for form in EXPORT_FORMATS}
    with st.popover("Download case", key="download case", on_change="rerun") as box:
        if not box.open:
            return
        form = forms[st.radio("Format", forms, label_visibility="collapsed", width=380)]
        if workspace.memory.get("download", ())[:2] != (case, form.label):
            try:
                with st.spinner("Writing the file…"):
                    workspace.memory["download"] = case, form.label, in_worker(form.write, case)
            except DistcoreError as error:
                say(str(error), "error")
                return
        if workspace.edits.now.draft:
            say("Changes that still have errors are not included.", "warning")
        file_name = file_stem(case.name) + form.ending
        content = workspace.memory["download"][2]
        st.download_button(
            f"Save {form.ending}", content, file_name, form.media_type, type="primary", on_click="ignore"
        )
        say("\n".join(form.notes(case)), "quiet")
