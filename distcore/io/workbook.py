"""Writing Excel workbooks, a sheet a table. `xlsx` reads them."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Mapping

import openpyxl
import pandas as pd
from openpyxl.styles import Font, PatternFill

# XML cannot hold these characters, and a workbook spells them as _x000D_. Text that looks so is spelt out too.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        sheet.append(list(frame.columns))
        for row in frame.to_numpy(dtype=object).tolist():
            sheet.append([_stored(value) for value in row])
        for column in sheet.columns:
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # or "=1+1" would be stored as a formula
                elif isinstance(cell.value, float) and float(f"{cell.value:.16g}") != cell.value:
                    cell.value, cell.data_type = repr(float(cell.value)), "n"  # openpyxl would drop the last digit
            column[0].font, column[0].fill = Font(bold=True), PatternFill("solid", fgColor="DCE9F5")
            width = max(len(str(cell.value or "")) for cell in column[:200])
            sheet.column_dimensions[column[0].column_letter].width = min(max(width, 8) + 2, 70)
        sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _stored(value: object) -> object:
    if isinstance(value, str):
        return _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", value) or None
    return None if isinstance(value, float) and not math.isfinite(value) else value
