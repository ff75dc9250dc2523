"""CSV files, in whichever encoding and with whichever separator they were saved."""

from __future__ import annotations

import codecs
import csv
import io
import re

import pandas as pd

from distcore.case.parsing import RawTable, header_position
from distcore.case.schema import Table
from distcore.errors import Fault

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LIVE_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_csv(content: bytes, table: Table, notes: list[str]) -> RawTable | Fault:
    try:
        text = _decode(content, table, notes)
        separator = max(",;\t|", key=lambda mark: header_position(_split(text[:20_000], mark, False), table)[1])
        rows = _split(text, separator, True)
    except (UnicodeError, csv.Error) as error:
        return Fault(f"The file is not readable as CSV ({error}).", "Save it again as CSV UTF-8.", table.name)
    return RawTable(rows, "." if separator == "," else "")


def write_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 with the mark that Excel needs. Text that a spreadsheet would run gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _LIVE_FORMULA.match(cell) else cell

    return frame.map(inert).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _decode(content: bytes, table: Table, notes: list[str]) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        notes.append(f"{table.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        return content.decode("cp1252")


def _split(text: str, separator: str, strict: bool) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict))
