"""Choose, upload, edit or download a case, and see its state today."""

from dataclasses import replace

import streamlit as st

from distcore.case.notes import warnings_about
from distcore.io.loading import bundled_about
from distcore.io.template import template_workbook
from distcore.results import network
from distcore.results.network_view import NetworkView, network_view_of
from distcore.ui import widgets
from distcore.ui.answers import MAP_TAB, downloads, show_details
from distcore.ui.case_picker import upload_box, upload_issues
from distcore.ui.controls import show_rejected_change
from distcore.ui.downloads import download
from distcore.ui.maps import map_with_figures
from distcore.ui.panels import network as panels
from distcore.ui.panels.matching import matching_panel
from distcore.ui.panels.profiles import profiles_panel
from distcore.ui.session import start_page
from distcore.ui.state.storage import BUNDLED
from distcore.ui.text import headline, say

workspace = start_page("Network")
case, upload = workspace.case, workspace.memory.get("upload")


def show_case() -> None:
    with st.container():  # always there, as is the next, so that the editor keeps its place and its focus
        if upload and upload.has_failed and upload.outcome.issues:
            upload_issues(workspace, upload)
        with st.spinner("Preparing the power flow. The first start takes a few seconds."):
            today = network_view_of(case)
    with st.container(gap="xsmall"):
        with st.container(horizontal=True):
            with st.container():
                headline(case.name, f"{network.size_sentence(case)} {today.headline} {today.proof}")
            downloads(today, "power flow", "Download flows")
        warnings = [note for note in warnings_about(case) if note not in case.ignored]  # those are in the summary
        say("\n".join([*today.warnings, *warnings]), "warning")
        panels.switches_panel(workspace)
        if workspace.kind != BUNDLED and (upload or case.ignored or case.converted):
            panels.summary_panel(workspace)
    tabs = {
        MAP_TAB: lambda: map_tab(today),
        "Edit tables": lambda: panels.editing_panel(workspace),
        "Profiles": lambda: profiles_panel(workspace),
        "Power flow": (lambda: flows_tab(today)) if today.flow else None,
        "Defaults": defaults_tab,
    }
    show_details(workspace, today, tabs | dict.fromkeys(today.tables), first=True)
    say(bundled_about(workspace.bundled_name)[1] if workspace.bundled_name else "", "quiet")


def map_tab(today: NetworkView) -> None:
    show_rejected_change(workspace)
    shown, hint = today.map, "Click a bus or the middle of a line."
    if selection := network.selection(case, today.flow, workspace.memory.get("selected")):
        shown, hint = replace(shown, marks=[*shown.marks, selection[0]]), selection[1]
    map_with_figures(
        workspace, shown, today.figures, lambda *place: workspace.memory.update(selected=place), hint, above_px=345
    )


def flows_tab(today: NetworkView) -> None:
    tables = today.tables | today.long_tables
    title = widgets.choice("Table", tables, "Buses")
    widgets.table(tables[title])


def defaults_tab() -> None:
    say("Where the case leaves a cell empty, these defaults are assumed.", "quiet")
    widgets.table(network.defaults_table(case))


with st.container(horizontal=True, vertical_alignment="bottom"):
    upload_box(workspace)
    about = "A workbook with every table and column, a small working example, and a help sheet."
    download("Download template", template_workbook, "distcore-template.xlsx", help=about, width="content")
    with st.container(width="content"):
        panels.download_panel(workspace)
if upload and upload.is_matching:
    matching_panel(workspace, upload)
else:
    show_case()
