"""Reading OpenDocument (.ods) and Excel 97 (.xls) workbooks. Neither can be read a sheet at a time."""

from __future__ import annotations

import datetime
import io
import struct
from typing import Any

from distcore.case.cells import Percentage, Uncomputed
from distcore.case.size_limits import MAX_CHARACTERS, MAX_COLUMNS, MAX_ROWS, UploadBudget, require_at_most
from distcore.io.archive import Archive
from distcore.io.xlsx import Merges, as_shown, readable, with_merges
from distcore.io.xml_events import Attributes, attribute, scan
from distcore.words import quoted

Sheets = dict[str, list[list[object]]]
_FORMULA, _CALCULATED_BY, _START = 0x0006, 0x01C1, 0x0809  # types of record in an .xls file
_NO_RESULT = Uncomputed("a formula without its result")
_ZERO_RESULT = float("0")  # one object, so that a formula's 0 can be told from a typed one


def read_xls(content: bytes, name: str, budget: UploadBudget) -> Sheets:
    import xlrd  # type: ignore[import-untyped]

    def value(cell: Any) -> object:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
            return as_shown(float(cell.value), code, book.datemode == 1)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Uncomputed(xlrd.error_text_from_code[cell.value])
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None

    sheets: Sheets = {}
    with readable(name):
        options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
        book = xlrd.open_workbook(file_contents=content, **options)
        budget.take_files(book.nsheets)
        placeholders = _xls_placeholders(book)
        for index in range(book.nsheets):
            sheet = book.sheet_by_index(index)
            budget.take_cells(sum(sheet.row_len(row) + 1 for row in range(sheet.nrows)))
            merges: Merges = {}
            for first, after, column, _ in sheet.merged_cells:
                merges.setdefault(first, []).append((column, after - 1))
            start = book._sh_abs_posn[index]
            rows = (
                [
                    _NO_RESULT if (start, row, n) in placeholders else value(cell)
                    for n, cell in enumerate(sheet.row(row))
                ]
                for row in range(sheet.nrows)
            )
            sheets[sheet.name] = list(
                with_merges((row if any(c is not None for c in row) else [] for row in rows), merges)
            )
            book.unload_sheet(index)
    return sheets


def _xls_placeholders(book: Any) -> set[tuple[int, int, int]]:
    """The sheet's position, the row and the column of each formula, if none has a result other than 0 or empty text.

    xlrd does not tell formulas from values, so the records are read here.
    """
    found, position, sheet = set(), book.base, 0
    while position + 4 <= min(book.base + book.stream_len, len(book.mem)):
        kind, size = struct.unpack_from("<HH", book.mem, position)
        if kind == _CALCULATED_BY:
            return set()
        if kind == _START and position in book._sh_abs_posn:
            sheet = position
        elif kind == _FORMULA:
            row, column, _, result = struct.unpack_from("<HHH8s", book.mem, position + 4)
            if any(result) and (result[0], result[6:]) != (3, b"\xff\xff"):
                return set()
            found.add((sheet, row, column))
        position += 4 + size
    return found


def read_ods(archive: Archive, name: str, budget: UploadBudget) -> Sheets:
    reader = _OdsReader(name, budget)
    with readable(name):
        for _ in scan(archive.chunks("content.xml"), reader.opened, reader.closed):
            pass
        by_spreadsheet = "meta.xml" in archive.members and b"Office" in _generator(
            next(archive.chunks("meta.xml"), b"")
        )
    if reader.has_results or by_spreadsheet:
        return reader.sheets
    return {
        title: [[_NO_RESULT if cell is _ZERO_RESULT else cell for cell in row] for row in rows]
        for title, rows in reader.sheets.items()
    }


def _generator(meta: bytes) -> bytes:
    """The name of the program that wrote an .ods file."""
    return meta.partition(b"generator>")[2].partition(b"<")[0]


class _OdsReader:
    """Reads the XML of an .ods file.

    Empty rows and cells repeat to the sheet's edge, so they are counted, not stored.
    """

    def __init__(self, name: str, budget: UploadBudget) -> None:
        self.sheets: Sheets = {}
        self._name, self._budget = quoted(name), budget
        self._cell: Attributes = {}
        self._pieces: list[str] = []
        self._paragraphs = 0
        self.has_results = False  # whether any formula has a result other than 0

    def opened(self, tag: str, attributes: Attributes, text: str) -> None:
        if tag == "table":
            self._title, self._row_number = attribute(attributes, "name"), 0
            self._rows: list[list[object]] = []
            self._merges: Merges = {}
        elif tag == "table-row":
            self._row: list[object] = []
            self._column, self._repeats = 0, _count(attributes, "number-rows-repeated")
        elif tag in ("table-cell", "covered-table-cell"):
            self._cell = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            self._pieces, self._paragraphs = [], 0
        elif tag == "p":
            self._pieces.append("\n" if self._pieces else "")
            self._paragraphs += 1
        elif self._paragraphs:
            spaces = " " * min(_count(attributes, "c"), MAX_CHARACTERS)
            self._pieces.append(text + {"s": spaces, "tab": "\t", "line-break": "\n"}.get(tag, ""))
        require_at_most(len(self._pieces), MAX_CHARACTERS, self._name, "pieces of text in a cell")

    def closed(self, tag: str, text: str) -> None:
        if self._paragraphs:
            self._pieces.append(text)
            if tag == "p":
                self._paragraphs -= 1
        elif tag == "annotation":
            self._pieces = []
        elif tag in ("table-cell", "covered-table-cell"):
            repeats = _count(self._cell, "number-columns-repeated")
            if tag == "table-cell" and (value := self._value()) is not None:
                require_at_most(self._column + repeats, MAX_COLUMNS, self._name, "columns")
                self._row += [None] * (self._column - len(self._row)) + [value] * repeats
                if (span := _count(self._cell, "number-rows-spanned")) > 1:
                    self._merges.setdefault(self._row_number, []).append((self._column, self._row_number + span - 1))
            self._column, self._pieces = self._column + repeats, []
        elif tag == "table-row":
            if self._row:
                require_at_most(self._row_number + self._repeats, MAX_ROWS, self._name, "rows")
                skipped = self._row_number - len(self._rows)
                self._budget.take_cells(skipped + self._repeats * len(self._row))
                self._rows += [[] for _ in range(skipped)] + [list(self._row) for _ in range(self._repeats)]
            self._row_number += self._repeats
        elif tag == "table":
            self.sheets[self._title] = []
            for row in with_merges(iter(self._rows), self._merges):
                self._budget.take_cells(len(row) if self._merges else 0)
                self.sheets[self._title].append(row)

    def _value(self) -> object:
        cell, text = self._cell, "".join(self._pieces)
        kind = cell.get("value-type")
        if "formula" in cell and kind:
            if kind in ("float", "currency", "percentage") and not float(cell.get("value") or 0):
                return _ZERO_RESULT if cell.get("value") else _NO_RESULT
            self.has_results |= bool(text or kind != "string")
        if kind in ("float", "currency"):
            return text if text.isdigit() and float(text) == float(cell["value"]) else float(cell["value"])
        if kind == "percentage":
            return Percentage(f"{float(cell['value']) * 100:.15g}")
        if kind == "boolean":
            return cell["boolean-value"] == "true"
        if kind == "date":
            return datetime.datetime.fromisoformat(cell["date-value"])
        if kind == "error" or ("formula" in cell and not kind and not self._pieces):
            return Uncomputed(text or cell.get("formula", "an error"))
        return text or None


def _count(attributes: Attributes, name: str) -> int:
    return max(int(attribute(attributes, name, "1")), 1)
