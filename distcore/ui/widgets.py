"""The small pieces that pages are made of."""

from __future__ import annotations

import mimetypes
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from distcore.ui.text import unmarked
from distcore.views.glossary import explained
from distcore.views.sentences import Figure
from distcore.views.tables import decimals_of, readable

_CHART_CONFIG = {"showSendToCloud": False, "displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def chart(figure: go.Figure, key: str, on_click: Callable[[dict[str, Any]], None] | None = None) -> None:
    def selected() -> None:
        if on_click and (points := st.session_state[key].selection.points):
            on_click(points[0])

    more: dict[str, Any] = {"on_select": selected, "selection_mode": "points"} if on_click else {}
    st.plotly_chart(figure, key=key, config=_CHART_CONFIG, **more)


def chart_grid(figures: Sequence[go.Figure], key: str, across: int = 3) -> None:
    for first in range(0, len(figures), across):
        for number, (column, figure) in enumerate(zip(st.columns(across), figures[first:], strict=False), first):
            with column:
                chart(figure, f"{key} {number}")


def table(frame: pd.DataFrame, **options: Any) -> None:
    shown = readable(frame)

    def column(header: str) -> Any:
        about, decimals = explained(header) or None, decimals_of(header)
        if decimals is None:
            return st.column_config.Column(help=about)
        return st.column_config.NumberColumn(help=about, format=f"%,.{decimals}f")

    st.dataframe(shown, hide_index=True, column_config={h: column(h) for h in shown}, placeholder="", **options)


def key_figures(figures: Sequence[Figure]) -> None:
    for figure in figures:
        change = _change(figure) if figure.is_change else {}
        st.metric(figure.label, unmarked(figure.text), help=figure.help or None, border=True, **change)


def _change(figure: Figure) -> dict[str, Any]:
    before = figure.words(figure.before)
    if figure.before is None or before == figure.text:
        words = "no figure today" if figure.before is None else "as today"
        return {"delta": words, "delta_color": "gray", "delta_arrow": "off"}
    rose = (figure.after or 0) > figure.before
    colour = "orange" if rose == figure.lower_is_better else "green"
    return {"delta": unmarked(f"from {before}"), "delta_color": colour, "delta_arrow": "up" if rose else "down"}


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[-80:] or "case"


def download(
    label: str, content: Callable[[], bytes | str], file_name: str, width: Any = "stretch", **more: Any
) -> None:
    """The content is made on the click, which does not run the page again."""
    media_type = mimetypes.guess_type(file_name)[0] or "application/octet-stream"
    st.download_button(label, content, file_name, media_type, on_click="ignore", width=width, **more)
