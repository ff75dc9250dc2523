"""One cell, as typed, into the value that its column declares."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

from distcore.case.schema import Column
from distcore.words import quoted

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
_FLAG_WORDS = dict.fromkeys(_YES, "yes") | dict.fromkeys(_NO, "no")
# "no" is open whether it means "not in service" or "normally open".
_STATE_WORDS = dict.fromkeys((*_YES, "nc"), "closed") | dict.fromkeys(_NO, "open")


class BadCell(Exception):
    """Carries the problem and the remedy."""


def plain_name(header: object) -> str:
    """'From Bus' and 'P (kW)' as the schema spells them."""
    text = as_text(header).casefold().replace("ω", "ohm").replace("μ", "u").replace("/", " per ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def as_text(cell: object) -> str:
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).strip("\ufeff\u200b")).strip()
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    # A spreadsheet stores the id 7 as 7.0.
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def shown_decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks in those numbers, typed as text, that can be read in only one way."""
    numbers = (re.fullmatch(r"[+-]?[0-9]*([.,])[0-9]+", cell.strip()) for cell in cells if isinstance(cell, str))
    return {number[1] for number in numbers if number and not _TWO_WAYS.fullmatch(number[0])}


def parse_cell(cell: object, column: Column, decimal_mark: str = ".") -> float | str:
    """A blank gives NaN in a column of numbers and "" in any other."""
    text = as_text(cell)
    if not text:
        if column.required:
            raise BadCell("The cell is empty.", f"Enter {column.allowed}.")
        return math.nan if column.kind == "number" else ""
    if isinstance(cell, datetime.date | datetime.time):
        raise BadCell(f"The cell holds a date, {quoted(cell)}.", f"Format it as text and enter {column.allowed}.")
    if column.kind == "number":
        return _number(cell, text, column, decimal_mark)
    if column.kind == "text":
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", text):
            raise BadCell(f"{text[:60]!r} holds a control character.", "Type it again without.")
        return text
    synonyms = _FLAG_WORDS if column.kind == "flag" else _STATE_WORDS
    word = synonyms.get(text.casefold(), text.casefold())
    if word not in column.choices:
        raise BadCell(f"{quoted(text)} is not understood.", f"Enter {column.allowed}.")
    return word


def _number(cell: object, text: str, column: Column, decimal_mark: str) -> float:
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        value = float(cell)
    else:
        digits = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace(",", ".")
        if not _NUMBER.fullmatch(digits):
            blank = "" if column.required else ", or leave the cell empty"
            grouped = " without thousands separators" if re.fullmatch(r"[-+0-9.\s']+", digits) else ""
            raise BadCell(f"{quoted(text)} is not a number.", f"Enter {column.allowed}{grouped}{blank}.")
        if _TWO_WAYS.fullmatch(text) and text[-4] != decimal_mark and column.low <= 1000 * float(digits) <= column.high:
            remedy = f"Write {digits.replace('.', '')} if it is thousands, or {text}0 if it is decimals."
            raise BadCell(f"{quoted(text)} could be read in two ways.", remedy)
        value = float(digits)
    if value == math.inf == column.default:
        return value
    if not column.low <= value <= column.high or (column.positive and value < 1e-9):
        raise BadCell(f"{quoted(text)} is out of range.", f"Check the unit and enter {column.allowed}.")
    return value
