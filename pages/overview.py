"""The first page: the case on its map, and what each study finds."""

from collections.abc import Callable

import streamlit as st

from distcore.io.study_file import STUDY_ENDING
from distcore.project.model import Project
from distcore.project.study_file import write_study
from distcore.report import report_html, report_workbook
from distcore.results.network import size_sentence
from distcore.results.network_view import network_view_of
from distcore.ui.case_picker import case_picker, upload_notice
from distcore.ui.downloads import Content, download, file_stem
from distcore.ui.issues import draft_issues
from distcore.ui.maps import show_map
from distcore.ui.panels.overview import show_cards
from distcore.ui.session import start_page
from distcore.ui.state.workers import in_worker
from distcore.ui.text import headline, say

workspace = start_page("Overview")
case, stem = workspace.case, file_stem(workspace.case.name)


def written_by(write: Callable[[Project], bytes | str]) -> Content:
    return lambda: in_worker(write, workspace.project())


with st.container(horizontal=True, vertical_alignment="bottom"):
    case_picker(workspace)
    about = "One file to read offline or print, with every study that has a result."
    download("Report", written_by(report_html), f"{stem}.html", help=about, type="primary", width=90)
    about = "One Excel workbook with the tables of all those studies."
    download("Tables", written_by(report_workbook), f"{stem}-tables.xlsx", help=about, width=90)
    about = "The case, the settings, the results and the pins on this network. Upload it to carry on, or send it on."
    download("Save study", written_by(write_study), stem + STUDY_ENDING, help=about, width=110)
with st.container():
    with st.spinner("Preparing the power flow. The first start takes a few seconds."):
        today = network_view_of(case)
    upload_notice(workspace)
    draft_issues(workspace)

left, right = st.columns([0.55, 0.45])
with left, st.container(gap="xsmall"):
    headline(case.name, f"{size_sentence(case)} {today.headline}")
    show_map(workspace, today.map, share=0.55, above_px=230)
with right:
    show_cards(workspace)
    say("Every answer is checked by an AC power flow. Click a question to see its answer in full.", "quiet")
