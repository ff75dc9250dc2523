"""The hosting capacity page."""

from __future__ import annotations

import streamlit as st

from distcore.studies.hosting.options import HOSTING
from distcore.ui import widgets
from distcore.ui.answers import show_details, view_or_stop
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.panels.profiles import profiles_box
from distcore.ui.state.workspace import Workspace


def page(workspace: Workspace) -> None:
    settings_bar(workspace, HOSTING, boxes=profiles_box(workspace))
    view = view_or_stop(workspace, HOSTING)
    key = workspace.key(f"capacity shown of {list(view.maps)}")

    def choose_map() -> None:
        if len(view.maps) > 1:
            widgets.choice("Capacity shown", view.maps, key=key)

    map_with_figures(workspace, view.maps.get(st.session_state.get(key), view.map), view.figures, tools=choose_map)
    show_details(workspace, view, {})
