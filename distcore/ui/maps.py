"""The map on a page: its search, its choice of a feeder, its detail on zooming, and the key figures beside it."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
import streamlit as st
from plotly.io.json import to_json_plotly

from distcore.results.colouring import ColourBy
from distcore.results.layout import layout_of
from distcore.results.map_drawing import map_traces
from distcore.results.map_frame import Frame
from distcore.results.map_view import MapView
from distcore.results.network_map import Element, Place
from distcore.results.sentences import Figure
from distcore.ui import widgets
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import counted, listed, named, quoted

OnClick = Callable[[Element, str], None]
_MARGINS_PX, _SIDE_PX, _ABOVE_PX = 100, 185, 300  # the side has the search and the legend
_LEGEND_ROW_PX, _AROUND_LEGEND_PX = 19, 106  # the search is above it, and the buttons are below
_CHART_CONFIG: dict[str, Any] = {
    "scrollZoom": True,
    "modeBarButtonsToRemove": ["zoomIn", "zoomOut", "autoScale", "resetScale"],
}
_MAX_LISTED = 3000  # buses and lines that the search offers in a list; a longer one would slow the page
_COLOURINGS: list[ColourBy] = ["Feeder", "Voltage", "Loading"]
_SCRIPT = (Path(__file__).parent / "static" / "map.js").read_text()


@dataclass(frozen=True)
class _Found:
    places: Sequence[Place] = ()
    remark: str = ""
    page: str = ""
    request: str = ""  # new each time, so that the browser moves there once


def show_map(
    workspace: Workspace,
    view: MapView,
    on_click: OnClick | None = None,
    colour_by: ColourBy | None = None,
    tiles: bool = False,
    share: float = 1,
    above_px: int = _ABOVE_PX,
) -> None:
    """Draw the map in this `share` of the page's width, from about `above_px` down to the bottom of the window."""

    def clicked(point: dict[str, Any]) -> None:
        number = point.get("customdata")
        if on_click and isinstance(number, int) and 0 <= number < len(view.places.ids):
            on_click(*view.places.place(number))

    width_px, height_px = workspace.user.window_px
    size = max(int(share * (width_px - _MARGINS_PX)) - _SIDE_PX, 300), min(max(height_px - above_px, 420), 900)
    colour_by = colour_by or view.colour_by
    with st.container(key="map", gap=None):
        with st.container(key="map-search", gap="xxsmall"):
            found, feeder = _search(workspace, view)
        first = view.frame(*size, feeder)
        homes = {"All": Frame(first.layout, *size).ranges}
        if first.ranges != homes["All"]:
            homes["Feeder" if feeder else "Changes"] = first.ranges
        # The browser keeps the user's zoom under this name, so it must not depend on the window's size.
        focus = "Changes" in homes and hash(tuple(view.focus))
        name = f"{workspace.id} {workspace.page} {first.layout.buses.sum()} {feeder} {focus}"
        drawn = view.figure(colour_by, tiles, *size, feeder).to_dict()
        # The map is as high as its legend needs, which scrolls only where the window has no room for that.
        entries = sum(bool(trace.get("showlegend")) for trace in drawn["data"])
        least_px = min(_AROUND_LEGEND_PX + _LEGEND_ROW_PX * (entries + 1), size[1])
        drawn["layout"]["height"] = max(first.height_px, least_px)
        drawn["layout"]["legend"] |= {"y": 1, "maxheight": least_px - _AROUND_LEGEND_PX}
        drawn["layout"]["margin"]["r"] = _SIDE_PX
        drawn["layout"]["uirevision"] = name
        figure = go.Figure(drawn, _validate=False)
        widgets.chart(figure, workspace.key("map"), clicked if on_click else None, **_CHART_CONFIG)
        _follow_zoom(view, first, name, homes, least_px, colour_by, tiles, feeder, found)


def found_place(workspace: Workspace) -> Place | None:
    """The one bus or line that the user has found on the map. Ask after drawing the map."""
    places = workspace.memory.get("found", _Found()).places
    return places[0] if len(places) == 1 else None


def forget_found(workspace: Workspace) -> None:
    workspace.memory["found"], st.session_state[workspace.key("map search")] = _Found(), None


def _search(workspace: Workspace, view: MapView) -> tuple[_Found, str | None]:
    """The boxes that find a bus or line and choose a feeder. A click on a table's row finds its places too."""
    places, state, memory = view.places, st.session_state, workspace.memory
    search_key, feeder_key = workspace.key("map search"), workspace.key("map feeder")

    def find(found: Sequence[Place], remark: str = "") -> None:
        memory["found"] = _Found(found, remark, workspace.page, secrets.token_hex(4))
        if (feeder := state.get(feeder_key)) and not places.shown_with(feeder)[places.numbers_of(found)].all():
            state[feeder_key] = None

    def searched() -> None:
        if titles := places.search(text := state[search_key] or ""):
            find(
                [places.place(places.titles[titles[0]])], f"Also matching: {listed(titles[1:], 4)}" * (len(titles) > 1)
            )
        else:
            find([], f"No bus or line matches {quoted(text)}." if text.strip() else "")

    if row := state.pop(widgets.CLICKED_ROW, None):
        find(places.in_row(*row))
        state[search_key] = None
    label = "Find a bus or line"
    box: dict[str, Any] = {"key": search_key, "on_change": searched, "placeholder": label}
    if len(places.ids) <= _MAX_LISTED:
        st.selectbox(label, list(places.titles), None, label_visibility="collapsed", **box)
    else:
        st.text_input(label, None, label_visibility="collapsed", **box)
    feeder = None
    if len(feeders := places.feeders) > 1:
        feeder = st.selectbox(
            "Show one feeder",
            list(feeders),
            None,
            format_func=lambda name: named("Feeder", name),
            key=feeder_key,
            on_change=forget_found,
            args=(workspace,),
            placeholder="All feeders",
            label_visibility="collapsed",
        )
    if memory.get("found", _Found()).page != workspace.page:
        memory.pop("found", None)
    return memory.get("found", _Found()), feeder if feeder in feeders else None


@st.fragment
def _follow_zoom(
    view: MapView,
    first: Frame,
    name: str,
    homes: dict[str, list[float]],
    least_px: int,
    colour_by: ColourBy,
    tiles: bool,
    feeder: str | None,
    found: _Found,
) -> None:
    """Run the map's script, and answer each area that it reports with the traces for that area.

    The script puts them into the chart that is there. A new chart would flash, and break off the user's next drag.
    """
    frame = _reported(st.session_state.get("map-zoom", {}).get("area"), first, name)
    data: dict[str, Any] = {"name": name, "homes": homes, "size": [first.width_px, first.height_px]}
    data |= {"least": least_px, "words": found.remark}
    if len(numbers := view.places.numbers_of(found.places)):
        ranges = Frame(first.layout, first.width_px, first.height_px).around(numbers).ranges
        data["found"] = {"request": found.request, "ranges": ranges}
        data["words"] = " · ".join(filter(None, [*_about(view, found.places), found.remark]))
        frame = frame or first
    if frame:
        traces = map_traces(view, frame, colour_by, feeder, found.places)
        data["detail"] = to_json_plotly({"traces": traces, "overlays": frame.overlays(tiles)})
    st.components.v2.component("map", js=_SCRIPT, isolate_styles=False)(
        key="map-zoom", data=data, on_area_change=lambda: None
    )


def _reported(area: Any, first: Frame, name: str) -> Frame | None:
    """The frame that the browser says it shows, if that is of this map and makes sense."""
    match area:
        case [str(of), *numbers] if of == name and len(numbers) == 6:
            if all(isinstance(number, int | float) and abs(number) < 1e15 for number in numbers):
                left, right, bottom, top, *size = numbers
                if min(right - left, top - bottom) > 1e-9:
                    width_px, height_px = (min(max(math.ceil(pixels), 200), 4000) for pixels in size)
                    return first.showing(numbers[:4], width_px, height_px)
    return None


def _about(view: MapView, places: Sequence[Place]) -> list[str]:
    (element, name), ids = places[0], [name for _, name in places]
    if len(places) > 1:
        return [f"{counted(len(places), element)}: {listed(ids)}"]
    (facts,) = view.places.facts(view.places.numbers(element, ids))
    notes = view.shading.notes if view.shading and view.shading.element == element else {}
    return [*facts, notes.get(name, "")]


def map_with_figures(
    workspace: Workspace,
    view: MapView,
    figures: Sequence[Figure] = (),
    on_click: OnClick | None = None,
    hint: str = "",
    tools: Callable[[], None] = lambda: None,
    above_px: int = _ABOVE_PX,
    click_labels: Mapping[Element, str] | None = None,
) -> None:
    """Draw the map with the key figures beside it. `tools` draws the page's own widgets above it.

    `click_labels` name a button that stands for a click on the bus or line that was found, so that no mouse is needed.
    """
    with widgets.beside_figures(figures):
        with (bar := st.container(horizontal=True, vertical_alignment="center", key="map-tools")):
            tools()
            colour_by = _colour_choice(view) if view.flow and not view.shading else None
            about = "Your browser fetches the map's area from openstreetmap.org."
            on_earth = layout_of(view.case).kind == "earth"
            tiles = on_earth and st.toggle("Streets", key="tiles", persist_state="session", help=about)
            say(workspace.memory.pop("hint", hint or view.caption), "quiet")
        show_map(workspace, view, on_click, colour_by, tiles, 9 / 11, above_px)
        if click_labels and (found := found_place(workspace)) and (label := click_labels.get(found[0])):
            bar.button(label, on_click=on_click, args=found)


def _colour_choice(view: MapView) -> ColourBy:
    choices, key = _COLOURINGS, "colour_by"
    if view.flow and view.flow.flow_model == "unbalanced":
        choices = ["Phase", *choices] if view.colour_by == "Phase" else [*choices, "Phase"]
        key += f" {choices[0]} first"
    cached = {"key": key, "persist_state": "session"}
    return widgets.choice("Colour by", choices, format_func=lambda choice: f"By {choice.lower()}", **cached)
