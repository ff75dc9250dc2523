"""The form in which the user corrects what each sheet and column of an upload is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import streamlit as st

from distcore.case.units import header_units
from distcore.case.vocabulary import DRAWN_SECTIONS, READABLE
from distcore.io.sheets import Sheet, SheetChoice, SheetSet
from distcore.results.network import table_title
from distcore.ui.controls import bind
from distcore.ui.state.upload import PendingUpload
from distcore.ui.text import escape_markdown, say
from distcore.words import counted

_WIDTHS = (4, 4, 2)  # of a header with its first cells, its meaning, and its unit
_MOST_COLUMNS = 100


def sheets_form(upload: PendingUpload, sheets: SheetSet) -> None:
    choices = upload.reading.choices
    own = (sheet for sheet in sheets.readable if choices[sheet.name].table != DRAWN_SECTIONS.name)
    if not (by_name := {sheet.name: sheet for sheet in own if not sheet.source.is_made}):
        return
    first = next((name for name in by_name if choices[name].table), next(iter(by_name)))
    label, key = "Correct a sheet", f"sheet-{id(upload)}"
    name = st.pills(label, list(by_name), default=first, required=True, format_func=escape_markdown, key=key)
    sheet, choice = by_name[name], choices[name]
    tables = {"": "Nothing: leave it out"} | {
        table: table_title(table) for table in READABLE if table != DRAWN_SECTIONS.name
    }
    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = f"Its {counted(len(sheet.body(choice)), 'row')} hold"
        _select(
            label, name, tables, choice.table, lambda t: upload.choose_table(sheet, t, choice.has_header), width=260
        )
        bind(
            st.checkbox,
            f"match {name} header",
            choice.has_header,
            lambda has: upload.choose_table(sheet, choice.table, has),
        )("It has a header row")
    labels = sheet.labels(choice)[:_MOST_COLUMNS]
    if not choice.table:
        sample = {label: sheet.values(choice, place).texts[:5] for place, label in enumerate(labels)}
        st.dataframe(pd.DataFrame(sample), hide_index=True)
    for place in range(len(labels) if choice.table else 0):
        if sheet.header(choice, place) or any(sheet.values(choice, place).texts):
            _column_form(upload, sheet, choice, place)


def _column_form(upload: PendingUpload, sheet: Sheet, choice: SheetChoice, place: int) -> None:
    header, match = sheet.labels(choice)[place], choice.columns[place]
    name, meaning, unit = st.columns(_WIDTHS, vertical_alignment="center")
    with name, st.container(gap=None):
        say(header)
        say(", ".join(text[:14] for text in sheet.values(choice, place).texts[:3] if text), "quiet")
    with meaning:
        _select(
            f"{header} is",
            f"{sheet.name} {choice.table}",
            {"": "Not used"} | _meanings(choice.table),
            match.column if match else "",
            lambda column: upload.choose_column(sheet, place, column),
            label_visibility="collapsed",
        )
    if match and (units := header_units(match.column)):
        with unit:
            _select(
                f"Unit of {header}",
                f"{sheet.name} {match.column}",
                {unit: unit for unit in units},
                match.unit,
                lambda unit: upload.choose_column(sheet, place, match.column, unit),
                label_visibility="collapsed",
                placeholder="Unit?",
            )


def _meanings(table: str) -> dict[str, str]:
    """The labels of the columns that a header can be matched to. Units are chosen separately, so are left out."""
    labels = {column.name: column.label for column in READABLE[table].columns}
    bare = {
        column: label.split(" (")[0] + (", reactive" if label.endswith("(kvar)") else "")
        for column, label in labels.items()
    }
    uses = Counter(bare.values())
    return labels | {column: text for column, text in bare.items() if header_units(column) and uses[text] == 1}


def _select(
    label: str, scope: str, titles: Mapping[str, str], value: str, chosen: Callable[[str], None], **more: Any
) -> None:
    """A select box whose value is kept in the upload."""
    select = bind(st.selectbox, f"match {scope} {label}", value if value in titles else None, lambda v: chosen(v or ""))
    select(escape_markdown(label), titles, format_func=titles.__getitem__, **more)
