"""The first page: the network's state, what is most worth doing, and what each study finds."""

from collections.abc import Callable

import streamlit as st

from distcore.io.study_file import STUDY_ENDING
from distcore.project.model import Project
from distcore.project.study_file import write_study
from distcore.project.summary import summarise
from distcore.report import report_html, report_images, report_workbook
from distcore.results.network_view import network_view_of
from distcore.ui.case_picker import upload_box, upload_notice
from distcore.ui.downloads import Content, download, file_stem
from distcore.ui.issues import draft_issues
from distcore.ui.panels.overview import (
    current_findings,
    running_studies,
    show_cards,
    show_finding_on_map,
    show_state,
    start_previews,
)
from distcore.ui.session import start_page
from distcore.ui.state.workers import in_worker

workspace = start_page("Overview")
case, stem = workspace.case, file_stem(workspace.case.name)


def written_by(write: Callable[[Project], bytes | str]) -> Content:
    return lambda: in_worker(write, workspace.project())


with st.spinner("Preparing the power flow. The first start takes a few seconds."):
    network_view_of(case)
start_previews(workspace)
running, findings = running_studies(workspace), current_findings(workspace)
summary = summarise(case, findings)
left, right = st.columns(2)
with left, st.container(gap="xsmall", key="overview-map"):
    show_state(workspace, summary)
    with st.container():
        upload_notice(workspace)
        draft_issues(workspace)
    show_finding_on_map(workspace)
with right, st.container(gap="xsmall"):
    with st.container(horizontal=True, horizontal_alignment="right", gap="xsmall", key="overview-tools"):
        upload_box(workspace, is_compact=True)
        about = "One file to read offline or print, with every study that has a result."
        download("Report", written_by(report_html), f"{stem}.html", help=about, type="primary", width=80)
        about = "One Excel workbook with the tables of all those studies."
        download("Tables", written_by(report_workbook), f"{stem}-tables.xlsx", help=about, width=80)
        about = "The report's maps and charts for slides, as PNG and SVG."
        download("Images", written_by(report_images), f"{stem}-images.zip", help=about, width=80)
        about = (
            "The case, the settings, the results and the pins on this network. Upload it to carry on, or send it on."
        )
        download("Save study", written_by(write_study), stem + STUDY_ENDING, help=about, width=110)
    show_cards(workspace, summary, findings, running)
