"""The pieces that pages are made of."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.schema import SETTING_VALUES
from distcore.errors import InputError, NoAnswerError
from distcore.io.csv_text import write_csv
from distcore.io.workbook import write_workbook
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.ui.faults import draft_faults
from distcore.ui.session import Workspace
from distcore.ui.text import say, unmarked
from distcore.views.colouring import ColourBy
from distcore.views.layout import layout_of
from distcore.views.network_map import Element, Mark, Shading, Stroke, element_of, network_map
from distcore.views.sentences import Figure
from distcore.views.tables import decimals_of, readable

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
PU_HELP = "pu means per unit: the voltage as a share of the nominal voltage."
_CHART_CONFIG = {"showSendToCloud": False, "displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def chart(figure: go.Figure, key: str, on_click: Callable[[dict[str, Any]], None] | None = None) -> None:
    def selected() -> None:
        if on_click and (points := st.session_state[key].selection.points):
            on_click(points[0])

    if on_click:
        st.plotly_chart(figure, key=key, config=_CHART_CONFIG, on_select=selected, selection_mode="points")
    else:
        st.plotly_chart(figure, key=key, config=_CHART_CONFIG)


def map_options(case: Case) -> tuple[ColourBy, bool]:
    """Belongs in a horizontal container above the map."""
    choices: list[ColourBy] = ["Feeder", "Voltage", "Loading"]
    colour_by = st.segmented_control(
        "Colour by",
        choices,
        default="Feeder",
        required=True,
        key="colour_by",
        persist_state="session",
        label_visibility="collapsed",
        format_func=lambda choice: f"By {choice.lower()}",
    )
    about = "Your browser fetches the map's area from openstreetmap.org."
    tiles = layout_of(case).kind == "earth" and st.toggle("Streets", key="tiles", persist_state="session", help=about)
    return colour_by, tiles


def show_map(
    workspace: Workspace,
    flow: PowerFlow | None,
    options: tuple[ColourBy, bool],
    marks: Sequence[Mark] = (),
    on_click: Callable[[Element, int], None] | None = None,
    open_lines: Sequence[str] | None = None,
    *,
    strokes: Sequence[Stroke] = (),
    shading: Shading | None = None,
    case: Case | None = None,
    name: str = "map",
    laid_out_as: Case | None = None,
) -> None:
    """`case` is for a network other than the workspace's, and `name` for a second map on a page."""
    drawn = case or workspace.case

    def clicked(point: dict[str, Any]) -> None:
        if on_click and point.get("customdata") is not None:
            data = point["customdata"]
            on_click(*element_of(drawn, list(data.values()) if isinstance(data, Mapping) else data))

    figure = network_map(
        drawn,
        flow,
        options[0],
        marks,
        open_lines=open_lines,
        tiles=options[1],
        strokes=strokes,
        shading=shading,
        laid_out_as=laid_out_as,
    )
    chart(figure, workspace.key(name), clicked)


def table(frame: pd.DataFrame, **options: Any) -> None:
    shown = readable(frame)
    formats = {
        header: st.column_config.NumberColumn(format=f"%,.{decimals}f")
        for header in shown
        if (decimals := decimals_of(header)) is not None
    }
    st.dataframe(shown, hide_index=True, column_config=formats, placeholder="", **options)


def before_and_after(figures: Sequence[Figure]) -> None:
    for column, figure in zip(st.columns(len(figures)), figures, strict=True):
        before, after = figure.words(figure.before), figure.words(figure.after)
        moved = figure.before is not None and figure.after is not None and before != after
        rose = moved and (figure.after or 0) > (figure.before or 0)
        column.metric(
            figure.label,
            unmarked(after),
            unmarked(f"from {before}" if moved else "as today" if before == after else "no figure today"),
            delta_color="gray" if not moved else "orange" if rose == figure.lower_is_better else "green",
            delta_arrow="off" if not moved else "up" if rose else "down",
            help=PU_HELP if after.endswith("pu") else None,
            border=True,
        )


def metrics(figures: Mapping[str, str], helps: Mapping[str, str] | None = None) -> None:
    for column, (label, value) in zip(st.columns(len(figures)), figures.items(), strict=True):
        column.metric(
            label, unmarked(value), border=True, help=PU_HELP if value.endswith("pu") else (helps or {}).get(label)
        )


def setting_input(workspace: Workspace, name: str, step: float, width: Any = "stretch") -> None:
    """Edits a setting of the case itself, so that it holds on every page."""
    column, key = SETTING_VALUES.column(name), workspace.key(name)

    def changed() -> None:
        try:
            workspace.edits.adopt(workspace.case.with_settings(**{name: round(st.session_state[key], 10)}))
        except InputError as error:
            workspace.memory["refused"] = str(error)

    st.session_state[key] = float(getattr(workspace.case.settings, name))
    about = column.meaning + (
        " The case does not give it, so it is assumed." * (name in workspace.case.settings.assumed)
    )
    st.number_input(
        column.label,
        float(column.low),
        float(column.high),
        step=step,
        format="%.3f",
        key=key,
        on_change=changed,
        help=about,
        width=width,
    )


def locked_switches(workspace: Workspace) -> tuple[str, ...]:
    """One list for all pages."""
    lines = branches_of(workspace.case)
    switches = list(lines["line"][lines["switchable"] & (lines["status"] != "candidate")])
    about, key = "They stay as they are today, in every study.", workspace.key("locked")
    # An edit may have taken some away.
    st.session_state[key] = sorted(set(workspace.memory.get("locked", ())).intersection(switches))

    def changed() -> None:
        workspace.memory["locked"] = st.session_state[key]

    locked = st.multiselect("Locked switches", switches, key=key, help=about, on_change=changed, placeholder="None")
    return tuple(locked)


def flow_today(case: Case) -> PowerFlow | None:
    """For a map to show while a study has no answer."""
    try:
        return power_flow(case)
    except NoAnswerError:
        return None


def show_refusal(workspace: Workspace) -> None:
    """Why the last edit was not taken."""
    if message := workspace.memory.pop("refused", ""):
        say(f"{message} The change was not made.", "error")
    draft_faults(workspace)


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[-80:] or "case"


def downloads(
    case: Case, study: str, sheets: Callable[[], Mapping[str, pd.DataFrame]], csv_sheets: Sequence[str]
) -> None:
    stem = file_stem(f"{case.name} {study}")
    st.download_button("Excel workbook", lambda: write_workbook(sheets()), f"{stem}.xlsx", XLSX, on_click="ignore")
    for name in csv_sheets:
        file_name = f"{stem}-{name.lower().replace(' ', '-')}.csv"

        def content(name: str = name) -> bytes:
            return write_csv(sheets()[name])

        st.download_button(f"{name} (CSV)", content, file_name, "text/csv", on_click="ignore")
