"""The one editor of a case's tables, on the Network page and in the studies' settings."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import streamlit as st

from distcore.case.schema import SETTING_VALUES, TABLES, Column
from distcore.ui.state.edits import Version
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown

_OTHER_TAB = "This table was changed in another tab, and is shown as it is now. Make your last change again."


@dataclass
class _Grid:
    """The state of one editor.

    Streamlit reports edits relative to the table it first got, so that table is kept here.
    """

    table: pd.DataFrame
    shown: pd.DataFrame  # the rows that were asked for, as text, under their labels in `table`
    view: tuple[Any, ...]
    version: Version  # the one that the grid shows, its changes included
    # No key recurs after a restart, when an open tab would apply its old changes to the new grid.
    key: str = field(default_factory=lambda: f"grid-{secrets.token_hex(6)}")


def table_editor(
    workspace: Workspace,
    name: str,
    columns: Sequence[str] = (),
    editable: Sequence[str] = (),
    *,
    find: str = "",
    labels: Mapping[str, str] | None = None,
    width: Any = 560,
    height: Any = "auto",
) -> None:
    """An editor of the table `name`, or of its `editable` among `columns`. `find` filters the rows by id."""
    edits, table = workspace.edits, TABLES[name]
    grid: _Grid | None = workspace.memory.get(f"grid {name}")
    view = (workspace.page, find)
    if not grid or grid.key not in st.session_state or grid.version is not edits.now or grid.view != view:
        typed = edits.table(name)
        shown = _as_text(_matching(typed, name, find)[list(columns or typed.columns)])
        grid = workspace.memory[f"grid {name}"] = _Grid(typed, shown, view, edits.now)

    def changed() -> None:
        with workspace.user.lock:
            edits = workspace.edits
            if edits.now is not grid.version and not edits.table(name).equals(grid.version.table(name)):
                workspace.user.tell(_OTHER_TAB)
                return
            edits.change(**{name: with_changes(grid.table, grid.shown.index, **st.session_state[grid.key])})
            grid.version = edits.now

    shown = grid.shown.reset_index(drop=True)
    config = {c.name: _column(c, (labels or {}).get(c.name, c.label), c.name in table.key) for c in table.columns}
    if name == "settings":
        shown, editable, config = _explained(shown), ["value"], {"value": st.column_config.TextColumn("Value")}
    st.data_editor(
        shown,
        num_rows="fixed" if editable else "dynamic",
        disabled=[column for column in shown if editable and column not in editable],
        column_config=config,
        hide_index=True,
        key=grid.key,
        on_change=changed,
        placeholder="",
        width=width,
        height=height,
        row_height=28,
    )


def with_changes(
    table: pd.DataFrame,
    shown: pd.Index,
    edited_rows: Mapping[int, Mapping[str, Any]],
    added_rows: Sequence[Mapping[str, Any]],
    deleted_rows: Sequence[int],
) -> pd.DataFrame:
    """Apply the editor's changes to the table. Row numbers refer to `shown`. Untouched cells keep all their digits."""
    rows = dict(zip(table.index, table.to_dict("records"), strict=True))
    for row, cells in edited_rows.items():
        rows[shown[row]].update(cells)
    for row in deleted_rows:
        del rows[shown[row]]
    changed = pd.DataFrame([*rows.values(), *added_rows], columns=table.columns, dtype=object)
    return changed.where(changed.notna(), "")


def _matching(table: pd.DataFrame, name: str, text: str) -> pd.DataFrame:
    if not (text := text.strip().casefold()):
        return table
    words = table[[column.name for column in TABLES[name].columns if column.kind != "number"]]
    return table.loc[[any(text in str(cell).casefold() for cell in row) for row in words.to_numpy()]]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every column as text. Typed columns would silently drop or misread a pasted value such as 1,5 or NC."""
    return table.map(lambda cell: f"{cell:.12g}" if isinstance(cell, float) else cell).astype("string")


def _column(column: Column, label: str, pinned: bool) -> Any:
    empty = f" If empty: {column.blank_means}." if column.blank_means and not column.required else ""
    return st.column_config.TextColumn(
        label,
        help=escape_markdown(f"{column.meaning} Enter {column.allowed}.{empty}"),
        alignment="right" if column.kind == "number" else None,
        pinned=pinned,
    )


def _explained(settings: pd.DataFrame) -> pd.DataFrame:
    columns = [SETTING_VALUES.column(name) for name in settings["setting"]]
    return pd.DataFrame(
        {
            "Setting": [column.label for column in columns],
            "value": settings["value"],
            "If empty": [column.blank_means for column in columns],
            "Meaning": [column.meaning for column in columns],
        }
    )
