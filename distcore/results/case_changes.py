"""How one case's data differ from another's, in a planner's words."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.digests import data_digest
from distcore.case.model import Case
from distcore.case.profile_table import PROFILES
from distcore.case.schema import N_1_WORDS, SETTING_VALUES, TABLES, Column, Table
from distcore.words import counted, listed

_NOUNS = {
    "line_routes": "route",
    "buses": "bus",
    "demand": "row",
    "area_growth": "area",
    "new_connections": "new connection",
    "assumed_values": "assumed value",
    "levels": "load level",
    "substation_options": "option",
    "voltage_options": "option",
}


def are_related(one: Case, other: Case) -> bool:
    """Whether two cases are versions of one network: at least half of their branches have the same id and ends."""
    first, second = (
        {(line, frozenset(ends)) for line, *ends in branches_of(case)[["line", "from_bus", "to_bus"]].to_numpy()}
        for case in (one, other)
    )
    if not first or not second:
        return set(one.table("buses")["bus"]) == set(other.table("buses")["bus"])
    return len(first & second) >= max(len(first), len(second)) / 2


def setting_words(case: Case) -> dict[str, str]:
    """The case's settings as text by label, without its name."""
    columns = (column for column in SETTING_VALUES.columns if column.name != "name")
    return {column.label: _spelled(getattr(case.settings, column.name), column) for column in columns}


def data_changes(base: Case, other: Case) -> dict[str, str]:
    """Describe how `other` differs from `base`, by table. The settings are not compared."""
    if data_digest(base, True) == data_digest(other, True):
        return {}
    changes = {name: _table_changes(base, other, table) for name, table in TABLES.items() if name != "settings"}
    if len({case._profiles and case._profiles.digest for case in (base, other)}) > 1:
        changes[PROFILES] = ["Another table of profiles"]
    return {name: "; ".join(words) for name, words in changes.items() if words}


def changes_sentence(base: Case, other: Case) -> str:
    """A sentence on how `other` differs from `base`. Empty if only their names differ."""
    if base is other:
        return ""
    if not are_related(base, other):
        return f"It is another network, {other.name}."
    before, after = setting_words(base), setting_words(other)
    settings = [
        f"{label}: {value} in place of {before[label]}" for label, value in after.items() if value != before[label]
    ]
    words = [*data_changes(base, other).values(), *settings]
    return f"It differs in this: {'; '.join(words)}." if words else ""


def _table_changes(base: Case, other: Case, table: Table) -> list[str]:
    before, after = (case.table(table.name).set_index(list(table.key)) for case in (base, other))
    noun, shared = _NOUNS.get(table.name, table.name[:-1]), after.index[after.index.isin(before.index)]

    def named(rows: pd.Index) -> str:
        names = [row if isinstance(row, str) else " / ".join(row) for row in rows]
        return f"{noun} {names[0]}" if len(rows) == 1 else f"{counted(len(rows), noun)} ({listed(names, 3)})"

    words = [
        f"{verb} {named(rows)}"
        for verb, rows in (("With", after.index.difference(shared)), ("Without", before.index.difference(shared)))
        if len(rows)
    ]
    if table.name == "stages" and list(shared) != [stage for stage in before.index if stage in shared]:
        words.append("Stages in another order")
    before, after = before.loc[shared], after.loc[shared]
    for column in (column for column in table.columns if column.name not in table.key):
        old, new = before[column.name], after[column.name]
        differs = ((old != new) & ~(old.isna() & new.isna())).to_numpy(bool)
        if differs.sum() == 1:
            values = (_spelled(cells[differs].iloc[0], column) for cells in (new, old))
            words.append(f"{column.label} of {named(shared[differs])}: {' in place of '.join(values)}")
        elif differs.any():
            words.append(f"{column.label} of {named(shared[differs])}")
    return words


def _spelled(value: Any, column: Column) -> str:
    if column.kind == "flag":
        return "yes" if value else "no"
    if column.name == "n_1":
        return N_1_WORDS[value]
    if pd.isna(value) or value == "":
        return "empty"
    if column.name.endswith("year") and value == round(value):
        return f"{value:.0f}"
    return value if isinstance(value, str) else "no limit" if value == math.inf else f"{value:,.10g}"
