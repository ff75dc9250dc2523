"""The form in which the user matches an upload's sheets and columns to the schema, with a preview of the network."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from distcore.case.model import Case
from distcore.case.notes import warnings_about
from distcore.errors import InputError
from distcore.io import mapping
from distcore.io.mapping import TABLES, Sheet
from distcore.results.network import meanings, table_title
from distcore.results.network_map import network_map
from distcore.results.network_view import network_view_of
from distcore.results.sentences import flow_sentence
from distcore.ui import widgets
from distcore.ui.controls import bind
from distcore.ui.issues import show_issues
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.user_session import UPLOADED
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, headline, say
from distcore.words import counted, listed

_WIDTHS = (4, 4, 2)  # of a header with its first cells, its meaning, and its unit


def matching_panel(workspace: Workspace, upload: PendingUpload) -> None:
    def use(case: Case) -> None:
        upload.is_matching, upload.issues = False, ()
        workspace.memory.pop("upload", None)
        workspace.user.open_case(case, UPLOADED).memory["upload"] = upload

    steps = upload.still_to_match()
    preview = None if steps else upload.preview()
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container():
            headline(
                "Say what your sheets and columns are",
                f"{listed(upload.files)}. The current case stays until you use this one.",
            )
        st.button("Cancel", on_click=setattr, args=(upload, "is_matching", False))
        ready = isinstance(preview, Case)
        st.button("Use this network", type="primary", disabled=not ready, on_click=use, args=(preview,))
    left, right = st.columns([11, 9], gap="large")
    with left:
        sheets = {sheet.name: sheet for sheet in upload.sheets}
        names = list(sheets)
        key = f"sheet-{id(upload)}"
        first = next((sheet.name for sheet in upload.sheets if sheet.guess.table), names[0])
        name = st.pills("Sheet", names, default=first, required=True, format_func=escape_markdown, key=key)
        _sheet_form(upload, sheets[name])
    with right:
        _missing_data(upload)
        if isinstance(preview, InputError):
            show_issues("These choices give no network yet.", preview.faults)
        elif preview:
            _preview(preview)
        else:
            say("\n".join(["Still to do:", *(f"• {step}" for step in steps)]), "info")
            say(f"Why it did not load as it is:\n{upload.issues[0]}" if upload.issues else "", "quiet")


def _sheet_form(upload: PendingUpload, sheet: Sheet) -> None:
    choice = upload.choices[sheet.name]
    tables = {"": "Nothing: ignore it"} | {name: table_title(name) for name in TABLES}
    label = f"Its {counted(sheet.row_count, 'row')} hold"
    _select(label, sheet.name, tables, choice.table, lambda table: upload.choose_table(sheet, table), width=260)
    if not choice.table:
        st.dataframe(pd.DataFrame(sheet.sample, columns=sheet.headers), hide_index=True)
        return
    for place in range(len(sheet.headers)):
        _header_form(upload, sheet, place)


def _header_form(upload: PendingUpload, sheet: Sheet, place: int) -> None:
    table, header = upload.choices[sheet.name].table, sheet.headers[place]
    match = upload.choices[sheet.name].columns[place]
    name, meaning, unit = st.columns(_WIDTHS, vertical_alignment="center")
    with name, st.container(gap=None):
        say(header)
        say(", ".join(row[place][:14] for row in sheet.sample[:3] if row[place]), "quiet")
    with meaning:
        _select(
            f"{header} is",
            f"{sheet.name} {table}",
            {"": "Ignore it"} | meanings(table),
            match.column if match else "",
            lambda column: upload.choose_column(sheet, place, column),
            label_visibility="collapsed",
        )
    if match and (units := mapping.units_of(table, match.column)):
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


def _select(
    label: str, scope: str, titles: Mapping[str, str], value: str, chosen: Callable[[str], None], **more: Any
) -> None:
    """A select box whose value is kept in the upload."""
    select = bind(st.selectbox, f"match {scope} {label}", value if value in titles else None, lambda v: chosen(v or ""))
    select(escape_markdown(label), titles, format_func=titles.__getitem__, **more)


def _missing_data(upload: PendingUpload) -> None:
    """Ask for the substation and the nominal voltage if the sheets do not give them."""
    with st.container(horizontal=True):
        if upload.lacks_substations:
            buses = mapping.bus_ids(upload.sheets, upload.choices)
            upload.substation_buses = [bus for bus in upload.substation_buses if bus in buses]
            bind(
                st.multiselect, "match stations", upload.substation_buses, partial(setattr, upload, "substation_buses")
            )("Substation", buses, placeholder="The bus or buses that supply the network", select_all=False)
        if upload.lacks_kv:
            bind(st.number_input, "match kv", upload.kv, partial(setattr, upload, "kv"))(
                "Nominal voltage (kV)", 0.001, 1200.0, None, 1.0, "%g", placeholder="Line to line", width=190
            )


def _preview(case: Case) -> None:
    flow = network_view_of(case).flow
    state = flow_sentence(flow) if flow else "The network cannot carry this load: check the units."
    say(f"{mapping.import_summary(case).totals} {state}", "info" if flow else "warning")
    say("\n".join(note for note in warnings_about(case) if note not in case.ignored), "warning")
    widgets.chart(network_map(case, flow, "Feeder", []).update_layout(height=340), "preview")
