"""The cells of a profile sheet, by column. Arrow holds them, since there may be tens of millions."""

from __future__ import annotations

import contextlib
import datetime
import io
import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from distcore.arrays import Array
from distcore.case.cells import BadCell, ColumnReader, as_text, shown_decimal_marks
from distcore.case.parsing import cell_at
from distcore.case.schema import Column
from distcore.case.size_limits import MAX_PROFILE_VALUES, require_at_most
from distcore.errors import InputError, ValidationIssue
from distcore.io.profiles.layout import Layout
from distcore.io.sheet_cleaning import marks_of
from distcore.io.upload import Source, Upload
from distcore.words import quoted

LARGE_BYTES = 1_000_000  # from here on, a CSV file goes to Arrow's parser
_NUMBER = Column("value", "Value", "number", "", required=True)
_SAMPLE_CELLS = 20_000


@dataclass
class Columns:
    """Each column is text, without the rows that are empty."""

    cells: list[pa.ChunkedArray]
    rows: Array  # their numbers in the sheet
    marks: tuple[str, str] = (".", "")  # for decimals and thousands; empty if unknown

    def keep(self, wanted: Array) -> None:
        if not wanted.all():
            mask = pa.array(wanted)
            self.cells, self.rows = [column.filter(mask) for column in self.cells], self.rows[wanted]

    def coded(self, place: int) -> tuple[list[str], Array]:
        """The distinct texts of a column, and by row which of them it has."""
        coded = self.cells[place].dictionary_encode().combine_chunks()
        return [as_text(text) for text in coded.dictionary.to_pylist()], coded.indices.to_numpy()

    def numbers(self, place: int) -> Array:
        """NaN where a cell is no number; `why_no_number` says why."""
        column, mark = self.cells[place], self.marks[0]
        if mark == "." or (mark == "," and not pc.any(pc.match_substring(column, ".")).as_py()):
            with contextlib.suppress(pa.ArrowInvalid):
                plain = pc.replace_substring(column, ",", ".") if mark == "," else column
                return plain.cast(pa.float64()).to_numpy()
        texts, codes = self.coded(place)
        reader, numbers = ColumnReader(_NUMBER, "", *self.marks), np.full(len(texts), math.nan)
        for index, text in enumerate(texts):
            with contextlib.suppress(BadCell):
                numbers[index] = float(reader.read(text.removesuffix("%"))) / (100 if text.endswith("%") else 1)
        return numbers[codes]

    def why_no_number(self, place: int, index: int) -> tuple[str, str]:
        try:
            ColumnReader(_NUMBER, "", *self.marks).read(self.cells[place][index].as_py())
        except BadCell as bad:
            return bad.problem, bad.remedy
        return f"{quoted(self.cells[place][index])} is no usable number.", "Correct it."


def read_columns(source: Source, layout: Layout, upload: Upload) -> Columns:
    cells = _from_large_csv(source, layout) or _from_rows(source, layout, upload)
    require_at_most(len(cells[0]) * len(layout.values), MAX_PROFILE_VALUES, quoted(source.name), "values")
    columns = Columns(cells, np.arange(len(cells[0])) + layout.body_row + 1)
    is_filled = np.zeros(len(columns.rows), bool)
    for column in (cells[place] for place in (*layout.times, *layout.values)):
        if not is_filled.all():
            is_filled |= pc.not_equal(pc.utf8_trim_whitespace(column), "").to_numpy()
    columns.keep(is_filled)
    count = min(len(columns.rows), max(_SAMPLE_CELLS // max(len(layout.values), 1), 50))
    sample = pa.array(np.linspace(0, len(columns.rows) - 1, count).astype(np.int64))
    texts = {text for place in layout.values for text in columns.cells[place].take(sample).to_pylist()}
    columns.marks = marks_of(shown_decimal_marks(texts), source.separator)
    return columns


def _from_large_csv(source: Source, layout: Layout) -> list[pa.ChunkedArray]:
    """Empty if it is small, or too untidy for Arrow."""
    file, above = source.file, "".join(str(cell) for row in source.head[: layout.body_row] for cell in row)
    if not file or len(file.content) < LARGE_BYTES or "\n" in above or "\r" in above:
        return []
    names = [str(place) for place in range(max(len(row) for row in source.head[layout.body_row :]))]
    is_utf8 = file.encoding.startswith("utf-8")
    try:
        table = csv.read_csv(
            pa.BufferReader(file.content) if is_utf8 else io.BytesIO(file.content),
            csv.ReadOptions(
                column_names=names,
                skip_rows=layout.body_row + file.hidden_lines,
                encoding="utf8" if is_utf8 else file.encoding,
                block_size=1 << 24,
            ),
            csv.ParseOptions(delimiter=file.separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, ValueError):
        return []
    return table.columns if len(names) == len(layout.headers) else []


def _from_rows(source: Source, layout: Layout, upload: Upload) -> list[pa.ChunkedArray]:
    body, width = upload.read(source)[layout.body_row :], len(layout.headers)
    upload.budget.take_cells(sum(max(width - len(row), 0) for row in body))
    for number, row in enumerate(body if source.separator else (), layout.body_row + 1):
        if extra := next(filter(None, map(as_text, row[width:])), ""):
            problem = f"{quoted(extra)} stands right of the last column."
            remedy = "Give its column a header, or put quotes round a value that holds the separator."
            raise InputError([ValidationIssue(problem, remedy, source.name, number)])
    return [pa.chunked_array([[_text(cell_at(row, place)) for row in body]], pa.string()) for place in range(width)]


def _text(cell: object) -> str:
    if type(cell) is float and not cell.is_integer() and math.isfinite(cell):
        return f"{cell:.16e}"  # so that a workbook's 1.234 is never taken for thousands
    if cell == datetime.date(1899, 12, 31):  # how a workbook stores this time of day
        return "24:00"
    return as_text(cell).encode(errors="replace").decode()
