"""The template workbook and the format's help, both made from the schema."""

from __future__ import annotations

import pandas as pd

from distcore.case.schema import PROFILE_TABLE, SETTING_VALUES, USER_TABLES, Table
from distcore.io.recognition import HELP_SHEET
from distcore.io.workbook import write_workbook

# A working network, so that the template can be uploaded as it is.
_EXAMPLE = {
    "buses": {
        "bus": ["Substation", "North", "East", "South"],
        "kv": [11, 11, 11, 11],
        "p_kw": [0, 900, 1200, 400],
        "q_kvar": [0, 300, 400, 120],
    },
    "lines": {
        "line": ["L1", "L2", "L3", "Tie"],
        "from_bus": ["Substation", "North", "Substation", "South"],
        "to_bus": ["North", "East", "South", "East"],
        "status": ["closed", "closed", "closed", "open"],
        "r_ohm": [0.9, 1.1, 0.6, 0.7],
        "x_ohm": [0.7, 0.8, 0.5, 0.5],
        "max_a": [250, 180, 250, 180],
    },
    "substations": {"bus": ["Substation"], "v_pu": [1.0], "capacity_kva": [5000]},
    "settings": {
        "setting": [column.name for column in SETTING_VALUES.columns],
        "value": [None] * len(SETTING_VALUES.columns),
    },
}


def column_help(table: Table) -> pd.DataFrame:
    rows = [(column.name, column.meaning, column.allowed, column.blank_means) for column in table.columns]
    return pd.DataFrame(rows, columns=["Column", "Meaning", "Values", "If empty"])


def format_help() -> pd.DataFrame:
    """Every column of every table, then every setting."""
    parts = [
        column_help(table).assign(Table=table.name) for table in (*USER_TABLES.values(), PROFILE_TABLE, SETTING_VALUES)
    ]
    return pd.concat(parts, ignore_index=True)[["Table", "Column", "Meaning", "Values", "If empty"]]


def template_workbook() -> bytes:
    sheets = {
        name: pd.DataFrame(_EXAMPLE.get(name, {}), columns=[column.name for column in table.columns])
        for name, table in (USER_TABLES | {PROFILE_TABLE.name: PROFILE_TABLE}).items()
    }
    return write_workbook(sheets | {HELP_SHEET: format_help()})
