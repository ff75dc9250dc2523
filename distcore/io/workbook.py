"""Excel workbooks, a sheet a table."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.styles import Font, PatternFill

from distcore.case.parsing import RawTable
from distcore.errors import InputError
from distcore.io.archive import unzip
from distcore.words import quoted


def read_workbook(content: bytes, file_name: str, wanted: Callable[[str], bool]) -> dict[str, RawTable]:
    """Every sheet by its name; those that are not wanted come back empty."""
    unzip(content, file_name, lambda _: False)  # a workbook is a zip, and has the same size limit
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return {
                sheet.title: RawTable(_cells(sheet, formulas[sheet.title]) if wanted(sheet.title) else [], "")
                for sheet in values.worksheets
            }
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise InputError.of(f"{quoted(file_name)} is not a readable workbook.", "Save it again as .xlsx.") from error


def _cells(values: Any, formulas: Any) -> list[list[object]]:
    """A formula that was never computed is given as its text, so that it cannot pass for an empty cell."""
    values.reset_dimensions()  # some programs write a wrong extent
    formulas.reset_dimensions()
    return [
        [
            typed if cell.value is None and cell.data_type != "str" else cell.value
            for cell, typed in zip(row, typed_row, strict=True)
        ]
        for row, typed_row in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    ]


def write_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        sheet.append(list(frame.columns))
        for row in frame.to_numpy(dtype=object).tolist():
            sheet.append([None if _is_empty(value) else value for value in row])
        for column in sheet.columns:
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # or "=1+1" would be stored as a formula
            column[0].font, column[0].fill = Font(bold=True), PatternFill("solid", fgColor="DCE9F5")
            width = max(len(str(cell.value or "")) for cell in column[:200])
            sheet.column_dimensions[column[0].column_letter].width = min(max(width, 8) + 2, 70)
        sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _is_empty(value: object) -> bool:
    return value == "" or (isinstance(value, float) and not math.isfinite(value))
