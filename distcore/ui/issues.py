"""Shows the validation issues of an upload or an edit, with their places and remedies."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pandas as pd
import streamlit as st

from distcore.errors import ValidationIssue
from distcore.results.network import issues_as_edited, table_title
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, say
from distcore.words import counted, listed, quoted

_MAX_LISTED = 8


def show_issues(
    lead: str, issues: Sequence[ValidationIssue], rows: Sequence[str] = (), buttons: Callable[[], None] = lambda: None
) -> None:
    """List issues, as a table if there are many.

    `rows` replaces the row numbers; `buttons` draws the user's options.
    """
    rows = rows or [f"row {issue.row}" if issue.row else "" for issue in issues]
    cells = [(f.table, row, f.column, f.problem, f.remedy) for f, row in zip(issues, rows, strict=True)]
    lines = [f"{lead} Correct {counted(len(issues), 'error')}:"]
    for table, row, column, problem, remedy in cells if len(cells) <= _MAX_LISTED else ():
        place = ", ".join(filter(None, [table, row, column and f"column {column}"]))
        lines.append(f"• {place}: {problem} {remedy}" if place else f"• {problem} {remedy}")
    with st.container(horizontal=True):
        say("\n".join(lines), "error")
        buttons()
    if len(cells) > _MAX_LISTED:
        frame = pd.DataFrame(cells, columns=["Table", "Row", "Column", "Problem", "Remedy"])
        st.dataframe(frame, hide_index=True, height=215)


def draft_issues(workspace: Workspace) -> None:
    """Show the issues that keep the user's edits from being applied."""
    edits = workspace.edits
    draft, issues = edits.now.draft, edits.now.issues

    def buttons() -> None:
        if rename := edits.unfinished_rename():
            label = escape_markdown(f"Rename {quoted(rename[1])} to {quoted(rename[2])} everywhere")
            st.button(label, type="primary", on_click=edits.finish_rename, args=rename)
        st.button("Discard them", on_click=edits.discard_draft)

    if issues:
        tables = {name: edits.table(name) for name in {issue.table for issue in issues if issue.row}}
        lead = f"Your changes to {listed(table_title(name).lower() for name in draft)} are not applied yet."
        show_issues(lead, *issues_as_edited(issues, tables), buttons)
