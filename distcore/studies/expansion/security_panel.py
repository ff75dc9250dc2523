"""The Expansion page's tabs on security: what it costs, and each backup on the Restoration page."""

from __future__ import annotations

import streamlit as st

from distcore.studies.expansion import presentation
from distcore.studies.expansion.outages import UNIT
from distcore.studies.expansion.result import Expansion, plan_behind
from distcore.studies.expansion.security_cost import security_cost
from distcore.studies.expansion.security_report import BACKUPS
from distcore.studies.expansion.view import ExpansionView
from distcore.studies.restoration.options import RESTORATION
from distcore.studies.restoration.panel import put_fault
from distcore.ui import widgets
from distcore.ui.answers import show_part
from distcore.ui.case_picker import PLANNED, go_to
from distcore.ui.running import side_result
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say


def security_panel(workspace: Workspace, result: Expansion) -> None:
    job = workspace.side_job("security cost", (result,), security_cost, result)
    if found := side_result(job, "Planning with and without N-1 and the loading limit", 20):
        say(found.sentence, "info")
        widgets.table(found.table, workspace.case.settings.currency, height="content")
        if len(found.works):
            widgets.table(found.works)


def backups_panel(workspace: Workspace, view: ExpansionView) -> None:
    _backup_picker(workspace, view.result)
    show_part(view, BACKUPS)


def _backup_picker(workspace: Workspace, result: Expansion) -> None:
    """Opens a stage as a case, on the Restoration page, with the fault of one of its backups."""
    backups = result.backups.dropna(subset="line")
    if backups.empty:
        return

    def open_backup(stage: str, line: str) -> None:
        opened = workspace.user.open_case(result.case_at(stage), PLANNED)
        opened.choose(RESTORATION, "strict", True)
        put_fault(opened, ("line", line))
        go_to(opened, RESTORATION.name)

    problem = plan_behind(result).problem
    lost = {problem.network.line_ids[one.line]: one.name(problem) for one in problem.outages if one.line != UNIT}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox(
            "Backup",
            list(zip(backups["stage"], backups["line"], strict=True)),
            format_func=lambda one: f"{presentation.stage_name(one[0])}: loss of {lost[one[1]]}",
            key=workspace.key("backup"),
            width=340,
        )
        st.button("Open on the Restoration page", on_click=open_backup, args=chosen)
