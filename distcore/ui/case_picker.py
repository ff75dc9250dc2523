"""Opening another case: an upload, a saved study, a plan or an example."""

from __future__ import annotations

from dataclasses import replace

import streamlit as st

from distcore.case.model import Case
from distcore.case.notes import warnings_about
from distcore.errors import InputError
from distcore.io.loading import bundled_about
from distcore.io.study_file import STUDY_ENDING
from distcore.project.study_file import read_study
from distcore.ui.downloads import uploader
from distcore.ui.issues import show_issues
from distcore.ui.session import go_to, link_to
from distcore.ui.state.project_actions import open_study
from distcore.ui.state.storage import BUNDLED, PLANNED, UPLOADED
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.workers import read_files
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import counted


def upload_box(workspace: Workspace, is_compact: bool = False) -> None:
    uploader(
        "Upload your network: Excel, CSV, zip, GIS, OpenDSS, MATPOWER, pandapower, or a saved study",
        workspace.user,
        lambda files: _load(workspace.user, files),
        label_visibility="collapsed" if is_compact else "visible",
    )


def _load(user: UserSession, files: dict[str, bytes]) -> None:
    user.require_room()
    upload = PendingUpload(files)
    user.current.memory.pop("upload", None)
    if len(upload.files) == 1 and (name := next(iter(upload.files))).lower().endswith(STUDY_ENDING):
        try:
            project = read_files(upload.files, read_study, upload.files[name], name)
        except InputError as error:
            upload.fail_with(error)
        else:
            go_to(open_study(user, project), "overview")
            return
    else:
        upload.recall(user.matchings())
    case = upload.outcome.case
    upload.is_matching, upload.has_failed = upload.needs_the_user, not case
    if case and not upload.is_matching:
        open_upload(user, upload, case)
    else:
        go_to(user.current, "network")
        user.current.memory["upload"] = upload


def open_upload(user: UserSession, upload: PendingUpload, case: Case) -> None:
    user.require_room()
    upload.is_matching = upload.has_failed = False
    user.current.memory.pop("upload", None)
    if upload.recalled and upload.is_known_network:
        note = f"It was read with the matching that was remembered on {upload.recalled.saved}."
        case = replace(case, converted=(note, *case.converted))
    user.open_case(case, UPLOADED).memory["upload"] = upload


def open_as_case(workspace: Workspace, case: Case) -> None:
    """Open a study's planned network as a new case. The original case stays in the list."""
    with workspace.user.action():
        go_to(workspace.user.open_case(case, PLANNED), "overview")


def example_button(workspace: Workspace, name: str) -> None:
    if name != workspace.bundled_name and st.button(f"Open {bundled_about(name)[0]}"):
        workspace.user.open_bundled(name)
        st.rerun()


def upload_notice(workspace: Workspace) -> None:
    """Tell the Overview's reader that the import gave warnings or conversions."""
    case = workspace.case
    counts = (
        {"warning": len(warnings_about(case)), "conversion": len(case.converted)} if workspace.kind != BUNDLED else {}
    )
    if found := " and ".join(counted(count, noun) for noun, count in counts.items() if count):
        with st.container(horizontal=True, vertical_alignment="center"):
            say(f"Reading this case gave {found}.", "warning" if counts["warning"] else "info")
            link_to("network", "See them")


def upload_issues(workspace: Workspace, upload: PendingUpload) -> None:
    def buttons() -> None:
        matching_button(upload)
        st.button("Dismiss", on_click=workspace.memory.pop, args=("upload", None))

    show_issues("The upload was not loaded, and the case below is unchanged.", upload.outcome.issues, buttons=buttons)


def matching_button(upload: PendingUpload) -> None:
    label = "Choose another script" if "master" in upload.asked else "Match sheets and columns myself"
    if upload.has_form and st.button(label):
        upload.is_matching = True
        st.rerun()
