"""A case and its power flow in figures and tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.cells import as_text
from distcore.case.model import Case
from distcore.case.notes import assumed_defaults
from distcore.case.schema import SETTING_VALUES, TABLES, Table
from distcore.errors import ValidationIssue
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.hover import bus_facts, line_facts
from distcore.results.network_map import Element, Mark
from distcore.results.sentences import kilowatts
from distcore.words import counted, named, quoted, uncapitalized


def size_sentence(case: Case) -> str:
    kw = case.table("buses")["p_kw"]
    exports = f" and {kilowatts(-kw[kw < 0].sum())} of exports" if kw.min() < 0 else ""
    return f"{counted(len(kw), 'bus')}, with {kilowatts(kw[kw > 0].sum())} of peak demand{exports}."


def flow_tables(flow: PowerFlow) -> dict[str, pd.DataFrame]:
    tables = {"Buses": flow.buses, "Lines": flow.lines, "Substations": flow.substations, "Generators": flow.generators}
    tables = {title: table.reset_index() for title, table in tables.items()} | {"Voltage controls": flow.controls}
    return {title: table for title, table in tables.items() if len(table)}


def open_today(case: Case) -> list[str]:
    """The lines and transformers that are open in the case."""
    return list(branches_of(case).query("status == 'open'")["line"])


def ends_of(case: Case, lines: Iterable[str | None]) -> list[str]:
    table = branches_of(case)
    ends = dict(zip(table["line"], table["from_bus"] + " and " + table["to_bus"], strict=True))
    return [ends.get(line, "") for line in lines]


def ends_in_words(buses: Sequence[str]) -> str:
    """Where a line is switched, from the buses that have its switches."""
    return "Both ends" if len(buses) == 2 else "".join(buses)


def branch_name(case: Case, line: str) -> str:
    return named("transformer" if line in set(case.table("transformers")["transformer"]) else "line", line)


def table_title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def blanks_sentence(name: str) -> str:
    """What the empty cells of a table stand for."""
    columns = [column for column in TABLES[name].columns if column.blank_means and not column.required]
    meanings = " · ".join(f"{column.label}: {_labelled(column.blank_means, TABLES[name])}" for column in columns)
    return f"An empty cell means: {meanings}." if columns and name != "settings" else ""


def defaults_table(case: Case) -> pd.DataFrame:
    """The defaults in use, under the editor's headers."""
    defaults = assumed_defaults(case)
    tables = TABLES | {"settings": SETTING_VALUES}
    labels = [tables[name].column(column).label for name, column in defaults[["Table", "Column"]].to_numpy()]
    words = [_labelled(text, tables[name]) for name, text in defaults[["Table", "Assumed"]].to_numpy()]
    return defaults.assign(Table=defaults["Table"].map(table_title), Column=labels, Assumed=words)


def _labelled(text: str, table: Table) -> str:
    """Replace column names such as length_km with the editor's headers."""
    for column in (column for column in table.columns if "_" in column.name):
        text = re.sub(rf"\b{column.name}\b", uncapitalized(column.label), text)
    return text


def issues_as_edited(
    issues: Iterable[ValidationIssue], tables: Mapping[str, pd.DataFrame]
) -> tuple[list[ValidationIssue], list[str]]:
    """The issues with the editor's column labels, and the id of each one's row, since the editor has no row numbers."""
    cells = {name: table[list(TABLES[name].key)].to_numpy() for name, table in tables.items()}
    labelled, rows = [], []
    for issue in issues:
        labels = {column.name: column.label for column in TABLES[issue.table].columns} if issue.table else {}
        labelled.append(replace(issue, table=table_title(issue.table), column=labels.get(issue.column, issue.column)))
        keys = zip(TABLES[issue.table].key, cells[issue.table][issue.row - 2], strict=True) if issue.row else ()
        ids = ", ".join(f"{key} {quoted(text)}" for key, cell in keys if (text := as_text(cell)))
        rows.append((ids or "a row without an id") if issue.row else "")
    return labelled, rows


def selection(case: Case, flow: PowerFlow | None, place: tuple[Element, str] | None) -> tuple[Mark, str] | None:
    """The mark and the facts of what was clicked, if the case still has it."""
    element, name = place or ("bus", "")
    ids = list(case.table("buses")["bus"] if element == "bus" else branches_of(case)["line"])
    if name not in ids:
        return None
    row = ids.index(name)
    (facts,) = (bus_facts if element == "bus" else line_facts)(case, flow, slice(row, row + 1))
    return Mark("Selected", element, [name], "diamond-open", palette.OPENED), " · ".join(facts)
