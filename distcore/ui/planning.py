"""What the planning pages share: the offer of default data."""

from __future__ import annotations

import streamlit as st

from distcore.studies.planning_defaults import missing_planning_data, with_planning_defaults
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import listed

_ABOUT = (
    "Ten years in three stages; lengths and ratings estimated from the impedances; standard conductors and "
    "transformers at round prices; and corridors, if the buses have coordinates. Only what the case lacks is filled "
    "in. All of it is marked as assumed, and you can change it, or undo it on the Network page."
)


def offer_defaults(workspace: Workspace, is_needed: bool = True) -> None:
    """Say which planning data the case lacks, and fill it in with one click."""
    if missing := missing_planning_data(workspace.case):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button(
                "Use assumed data",
                type="primary" if is_needed else "secondary",
                help=_ABOUT,
                on_click=lambda: workspace.edits.adopt(with_planning_defaults(workspace.case)),
            )
            say(f"The case lacks {listed(missing)}. You can start with defaults, which are marked as assumed.")
