"""Faults of an upload or an edit, with their places and remedies."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pandas as pd
import streamlit as st

from distcore.errors import ValidationIssue
from distcore.results.network import faults_as_edited, table_title
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say, unmarked
from distcore.words import counted, listed, quoted

_SPELLED_OUT = 8


def show_faults(
    lead: str, faults: Sequence[ValidationIssue], rows: Sequence[str] = (), buttons: Callable[[], None] = lambda: None
) -> None:
    """`rows` names the row of each fault, in place of its number. `buttons` draws the ways out."""
    rows = rows or [f"row {fault.row}" if fault.row else "" for fault in faults]
    cells = [(f.table, row, f.column, f.problem, f.remedy) for f, row in zip(faults, rows, strict=True)]
    lines = [f"{lead} Mend {counted(len(faults), 'fault')}:"]
    for table, row, column, problem, remedy in cells if len(cells) <= _SPELLED_OUT else ():
        place = ", ".join(filter(None, [table, row, column and f"column {column}"]))
        lines.append(f"• {place}{': ' * bool(place)}{problem} {remedy}")
    with st.container(horizontal=True):
        say("\n".join(lines), "error")
        buttons()
    if len(cells) > _SPELLED_OUT:
        frame = pd.DataFrame(cells, columns=["Table", "Row", "Column", "Problem", "Remedy"])
        st.dataframe(frame, hide_index=True, height=215)


def draft_faults(workspace: Workspace) -> None:
    """Why the edits are not in force."""
    edits = workspace.edits
    draft, faults = edits.now.draft, edits.now.faults

    def buttons() -> None:
        if rename := edits.unfinished_rename():
            label = unmarked(f"Rename {quoted(rename[1])} to {quoted(rename[2])} everywhere")
            st.button(label, type="primary", on_click=edits.finish_rename, args=rename)
        st.button("Discard them", on_click=edits.discard_draft)

    if faults:
        tables = {name: edits.table(name) for name in {fault.table for fault in faults if fault.row}}
        lead = f"Your changes to {listed(table_title(name).lower() for name in draft)} are not in force yet."
        show_faults(lead, *faults_as_edited(faults, tables), buttons)
