"""The map on a page, as tall as the window allows, with the key figures beside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import streamlit as st

from distcore.results.colouring import ColourBy
from distcore.results.layout import layout_of
from distcore.results.network_map import Element, element_of
from distcore.results.sentences import Figure
from distcore.results.view import MapView
from distcore.ui import widgets
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

OnClick = Callable[[Element, str], None]
_MARGINS_PX, _LEGEND_PX, _ABOVE_PX = 100, 150, 300
_COLOURINGS: list[ColourBy] = ["Feeder", "Voltage", "Loading"]


def show_map(
    workspace: Workspace,
    view: MapView,
    on_click: OnClick | None = None,
    colour_by: ColourBy | None = None,
    tiles: bool = False,
    share: float = 1,
    above_px: int = _ABOVE_PX,
) -> None:
    """Draw the map in this `share` of the page's width, from `above_px` down to the bottom of the window."""

    def clicked(point: dict[str, Any]) -> None:
        if on_click and (data := point.get("customdata")) is not None:
            on_click(*element_of(view.case, list(data.values()) if isinstance(data, Mapping) else data))

    width_px, height_px = workspace.user.window_px
    size = max(int(share * (width_px - _MARGINS_PX)) - _LEGEND_PX, 300), min(max(height_px - above_px, 420), 900)
    widgets.chart(view.figure(colour_by, tiles, *size), workspace.key("map"), clicked if on_click else None)


def map_with_figures(
    workspace: Workspace,
    view: MapView,
    figures: Sequence[Figure] = (),
    on_click: OnClick | None = None,
    hint: str = "",
    tools: Callable[[], None] = lambda: None,
    above_px: int = _ABOVE_PX,
) -> None:
    """Draw the map with the key figures beside it. `tools` draws the page's own widgets above it."""
    left, right = st.columns([9, 2])
    with left, st.container(gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center", key="map-tools"):
            tools()
            colour_by = _colour_choice(view) if view.flow and not view.shading else None
            about = "Your browser fetches the map's area from openstreetmap.org."
            on_earth = layout_of(view.case).kind == "earth"
            tiles = on_earth and st.toggle("Streets", key="tiles", persist_state="session", help=about)
            say(workspace.memory.pop("hint", hint or view.caption), "quiet")
        show_map(workspace, view, on_click, colour_by, tiles, 9 / 11, above_px)
    with right, st.container(gap="xsmall"):
        widgets.key_figures(figures)


def _colour_choice(view: MapView) -> ColourBy:
    choices, key = _COLOURINGS, "colour_by"
    if view.flow and view.flow.flow_model == "unbalanced":
        choices = ["Phase", *choices] if view.colour_by == "Phase" else [*choices, "Phase"]
        key += f" {choices[0]} first"
    cached = {"key": key, "persist_state": "session"}
    return widgets.choice("Colour by", choices, format_func=lambda choice: f"By {choice.lower()}", **cached)
