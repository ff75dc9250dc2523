"""From a Case to a file that loads again."""

from __future__ import annotations

import pandas as pd

from distcore.case.model import Case
from distcore.case.schema import TABLES
from distcore.io.workbook import write_workbook


def case_workbook(case: Case) -> bytes:
    """The tables as they were given, so that blanks keep their meaning."""
    sheets: dict[str, pd.DataFrame] = {name: case.given(name) for name in TABLES}
    return write_workbook({name: sheet for name, sheet in sheets.items() if len(sheet) or TABLES[name].required})
