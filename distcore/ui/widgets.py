"""The small pieces that pages are made of."""

from __future__ import annotations

import contextlib
import html
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from distcore.results.glossary import explained
from distcore.results.map_places import names_places
from distcore.results.sentences import Figure
from distcore.results.tables import decimals_of, readable, with_currency
from distcore.ui.text import escape_markdown

_CHART_CONFIG = {"showSendToCloud": False, "displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
_DASHES = {"solid": "solid", "dash": "dashed", "dot": "dotted"}
_LETTER_PX, _WIDEST_PX = 6.5, 900
CLICKED_ROW = "clicked row"  # in the session state, until the map takes it: the row's cells, and the clicked column


def chart(
    figure: go.Figure,
    key: str,
    on_click: Callable[[dict[str, Any]], None] | None = None,
    is_small: bool = False,
    **config: Any,
) -> None:
    """Draw a chart. A small one has no toolbar, which would cover its legend."""

    def selected() -> None:
        if on_click and (points := st.session_state[key].selection.points):
            on_click(points[0])

    more: dict[str, Any] = {"on_select": selected, "selection_mode": "points"} if on_click else {}
    st.plotly_chart(
        figure, key=key, config=_CHART_CONFIG | ({"displayModeBar": False} if is_small else {}) | config, **more
    )


def chart_grid(figures: Sequence[go.Figure], key: str, across: int = 3) -> None:
    for first in range(0, len(figures), across):
        for number, (column, figure) in enumerate(zip(st.columns(across), figures[first:], strict=False), first):
            with column:
                chart(figure, f"{key} {number}", is_small=True)


def legend(lines: Sequence[tuple[str, str, str]]) -> None:
    """One legend for several charts. Each entry has a name, a colour and a Plotly dash style."""
    entries = (
        f'<span><i style="border-top: 2px {_DASHES[dash]} {colour}"></i>{html.escape(name)}</span>'
        for name, colour, dash in lines
    )
    st.html(f'<p class="dc-legend">{"".join(entries)}</p>')


def table(
    frame: pd.DataFrame, currency: str = "", on_click: Callable[[int], None] | None = None, **options: Any
) -> None:
    """Draw a table. If it names buses or lines, a click finds them on the map. `on_click` gets the row's number."""
    shown = readable(frame)

    def clicked() -> None:
        for row, header in st.session_state[options["key"]].selection.cells:
            st.session_state[CLICKED_ROW] = shown.iloc[row].to_dict(), header
            if on_click:
                on_click(row)

    if on_click or any(map(names_places, shown)):
        key = f"table {list(shown)} {pd.util.hash_pandas_object(shown).sum()}"
        options = {"key": key, "on_select": clicked, "selection_mode": "single-cell"} | options

    def column(header: str) -> Any:
        about, decimals = explained(header) or None, decimals_of(header)
        if decimals is None:
            # Set the width: by default the grid cuts off a long cell among short ones.
            letters = max([len(header) + 2, *(len(str(cell)) for cell in shown[header])])
            return st.column_config.Column(help=about, width=min(int(letters * _LETTER_PX) + 24, _WIDEST_PX))
        return st.column_config.NumberColumn(with_currency(header, currency), help=about, format=f"%,.{decimals}f")

    st.dataframe(shown, hide_index=True, column_config={h: column(h) for h in shown}, placeholder="", **options)


def choice(label: str, choices: Iterable[Any], default: Any = None, **more: Any) -> Any:
    """A row of buttons of which exactly one is selected: by default the first. The label is for screen readers."""
    choices = list(choices)
    return st.segmented_control(
        label, choices, default=default or choices[0], required=True, label_visibility="collapsed", **more
    )


def key_figures(figures: Sequence[Figure]) -> None:
    for figure in figures:
        change = _change(figure) if figure.is_change else {}
        about = explained(figure.label, figure.text) or None
        st.metric(figure.label, escape_markdown(figure.text), help=about, border=True, **change)


@contextlib.contextmanager
def beside_figures(figures: Sequence[Figure]) -> Iterator[None]:
    """What is drawn inside gets most of the page's width, with the key figures to its right."""
    left, right = st.columns([9, 2])
    with left, st.container(gap="xsmall"):
        yield
    with right, st.container(gap="xsmall"):
        key_figures(figures)


def _change(figure: Figure) -> dict[str, Any]:
    before = figure.words(figure.before)
    if figure.before is None or before == figure.text:
        words = "no figure today" if figure.before is None else "as today"
        return {"delta": words, "delta_color": "gray", "delta_arrow": "off"}
    rose = (figure.after or 0) > figure.before
    colour = "orange" if rose == figure.lower_is_better else "green"
    return {"delta": escape_markdown(f"from {before}"), "delta_color": colour, "delta_arrow": "up" if rose else "down"}
