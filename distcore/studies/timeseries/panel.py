"""The Time series page."""

from __future__ import annotations

from typing import Any

import streamlit as st

from distcore.studies.timeseries.options import TIMESERIES
from distcore.studies.timeseries.view import HEAT_MAP, TimeSeriesView
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, show_details, view_or_stop
from distcore.ui.controls import settings_bar
from distcore.ui.maps import show_map
from distcore.ui.panels.profiles import profiles_box, profiles_panel
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say


def page(workspace: Workspace) -> None:
    if TIMESERIES.lacking(workspace.case):
        headline("A time series needs profiles", "They say how demand and generation vary from hour to hour.")
        profiles_panel(workspace)
        end_with_todays_map(workspace)
    settings_bar(workspace, TIMESERIES, boxes=profiles_box(workspace))
    view: TimeSeriesView = view_or_stop(workspace, TIMESERIES)
    for column, figure in zip(st.columns(len(view.figures), gap="xsmall"), view.figures, strict=True):
        with column:
            widgets.key_figures([figure])

    left, right = st.columns([5, 6])
    with left, st.container(gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center"):
            measure = st.selectbox("Show", view.measures, label_visibility="collapsed", width=190)
            say("Click an hour to see it on the map.", "quiet")
        clicked: dict[str, int] = view.cached("clicked", dict)  # by measure
        step = clicked.get(measure, view.worst_step(measure))

        def on_click(point: dict[str, Any]) -> None:
            if isinstance(data := point.get("customdata"), int) and 0 <= data < view.result.steps:
                clicked[measure] = data

        widgets.chart(view.heat_map(measure, step), workspace.key("heat map"), on_click, is_small=True)
    with right, st.container(gap="xsmall"):
        shown = view.map_at(step, measure)
        say(shown.caption, "quiet")
        show_map(workspace, shown, share=6 / 11, above_px=400)
    show_details(workspace, view, {HEAT_MAP: None})
