"""Parses one cell of a spreadsheet into the type and unit that its column declares."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from distcore.case.lexicon import word_pairs, words
from distcore.case.schema import Column
from distcore.case.size_limits import MAX_CHARACTERS, MAX_ROUTE_CHARACTERS
from distcore.case.units import needs_unit, own_unit, spellings, squashed, units_for
from distcore.words import quoted

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?")
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be thousands or decimals
# A number with thousands separators. Groups of two digits are the Indian style, as in 12,34,567.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])(?:[0-9]{3}\1|(?<=,)[0-9]{2},)*[0-9]{3}(?:(?!\1)([.,])[0-9]*)?")
_WITH_UNIT = re.compile(r"(.*?[0-9.]) ?((?:[^\W\d]|[%°])[^.,]*\.?)")
_WITH_SENSE = re.compile(r"([0-9.,]+) ?\(?([^\W\d]+)\.?\)?")  # a power factor such as "0.9 lead"
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u02bc\u066b\u066c", "--''.'")
_CURRENCY = "$€£¥₹ "
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BLANK_WORDS = {"-", "--", "\u2013", "\u2014", "n/a", "n.a.", "na", "null"}
_NO_LIMIT = {"inf", "∞", "unlimited", "no limit", "none"}
# "no" is open whether it means "not in service" or "normally open". The last two are for the N-1 criterion.
_ALSO_MEANS = {"closed": "yes", "open": "no", "none": "no", "lines": "yes"}
# A merged cell cannot be copied to each of its rows in these columns: the amount would count several times.
_ADDITIVE_COLUMNS = ("_kw", "_kvar", "_kva", "_ohm", "length_km", "customers", "cost", "budget", "hours")


class BadCell(Exception):
    """A cell cannot be parsed."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy = problem, remedy


class NoUnit(Exception):
    """Neither the cell nor its header gives a unit."""


class Percentage(float):
    """A workbook's number that is formatted as per cent. It holds 6 for 6 %."""


class Uncomputed(str):
    """A workbook's error value, or a formula that was saved without its result."""


@dataclass(frozen=True)
class Merged:
    """Placeholder in the lower rows of a merged cell. It holds the value of the top row."""

    value: object


def plain_name(header: object) -> str:
    """A header in the schema's spelling: 'From Bus' gives from_bus, and 'P (kW)' gives p_kw."""
    text = as_text(header).casefold().replace("ω", "ohm").replace("μ", "u").replace("/", " per ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def as_text(cell: object) -> str:
    """A cell as trimmed text. A blank cell gives an empty string."""
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip()
        return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).replace("\xa0", " ").strip()
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        text = str(int(cell)) if cell.is_integer() else str(cell)  # a spreadsheet stores the id 7 as 7.0
        return f"{text}%" if isinstance(cell, Percentage) else text
    if isinstance(cell, Merged):
        return as_text(cell.value)
    return "" if cell is None else str(cell)


def is_number(cell: object) -> bool:
    """Whether the cell starts like a number, as '1,200' and '11 kV' do."""
    return bool(re.match(r"[-+\u2212($€£]?[.,]?\d", as_text(cell)))


def as_number(cell: object) -> float:
    """A cell's value, whatever its decimal mark, or NaN. It serves to judge what a column holds, not to read it."""
    text = as_text(cell)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def shown_decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks used by the numbers that are stored as text. Ambiguous ones, such as 1,234, do not count."""
    marks = set()
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("." in cell or "," in cell)
            and not _AMBIGUOUS_NUMBER.fullmatch(text := _normalised(cell))
        ):
            if plain := _NUMBER.fullmatch(text):
                marks.add(plain[1] or plain[2])
            elif grouped := _GROUPED.fullmatch(text):
                marks.add(grouped[2] or ("," if grouped[1] == "." else "."))
    return marks


def parse_cell(cell: object, column: Column, decimal_mark: str = ".") -> float | str:
    """Parse one cell in the schema's unit. A blank gives NaN in a numeric column, and "" in any other."""
    return ColumnReader(column, own_unit(column.name), decimal_mark).read(cell)


class ColumnReader:
    """Parses the cells of one column. `readings` keeps one example of each conversion, to show to the user."""

    def __init__(self, column: Column, unit: str, decimal_mark: str = ".", thousands_mark: str = "") -> None:
        self.column, self.decimal_mark, self.thousands_mark = column, decimal_mark, thousands_mark
        self.units = units_for(column.name)
        self.factor = self.units.get(unit, math.nan if needs_unit(column.name) else 1)
        self.blank: float | str = math.nan if column.kind == "number" else ""
        self.words = _choice_words(column.choices)
        self.readings: dict[str, str] = {}

    def learn_pair(self, cells: Iterable[object]) -> None:
        """Read a word such as NA or F by the one other word in its column."""
        choices = self.column.choices
        kind = "flag" if self.column.kind == "flag" else "status" if "open" in choices else ""
        kind = "sense" if self.column.name == "pf_sense" else kind
        if kind:
            found = {squashed(as_text(cell)) for cell in cells} - {""}
            if found == {"x"} and self.column.name in ("normally_open", "out_of_service"):
                self.words = {"x": "yes"}
            for pair in (pair for pair in word_pairs(kind) if set(pair) == found):
                self.words = dict(zip(pair, choices, strict=False))

    def understands(self, cell: object) -> bool:
        try:
            return self.read(cell) != ""
        except (BadCell, NoUnit):
            return False

    def read(self, cell: object) -> float | str:
        column, text = self.column, as_text(cell)
        if not text:
            if column.required:
                raise BadCell("The cell is empty.", f"Enter {column.allowed}.")
            return self.blank
        if len(text) > (most := MAX_ROUTE_CHARACTERS if column.name in ("route", "command") else MAX_CHARACTERS):
            raise BadCell(f"The cell has more than {most:,} characters.", f"Enter {column.allowed}.")
        if type(cell) not in (str, float):
            cell = self._unwrapped(cell, text)
        if column.kind == "text":
            if _CONTROL.search(text):
                raise BadCell(f"{text[:60]!r} holds a control character.", "Type it again without.")
            return text
        word = text.casefold()
        is_blank = word in _BLANK_WORDS and squashed(word) not in self.words
        if not column.required and (is_blank or (word in _NO_LIMIT and "no limit" in column.blank_means)):
            self.readings.setdefault(word, f"{quoted(text)} as empty")
            return self.blank
        if column.name == "phases":
            return self._phases(text)
        if column.name == "pf" and (parts := _WITH_SENSE.fullmatch(text)) and squashed(parts[2]) in self.words:
            is_leading = self.words[squashed(parts[2])] in ("leading", "capacitive")
            return self._number(parts[1], parts[1]) * (-1 if is_leading else 1)  # `derived` gives the kvar that sign
        return self._number(cell, text) if column.kind == "number" else self._choice(cell, text)

    def _unwrapped(self, cell: object, text: str) -> object:
        """The value of a merged cell. Spreadsheet errors and dates are rejected."""
        if isinstance(cell, Merged):
            if self.column.name.endswith(_ADDITIVE_COLUMNS):
                raise BadCell("The cell is merged with the one above.", "Unmerge them, and give each row its share.")
            self.readings.setdefault("merged", "a merged cell as holding for each of its rows")
            cell = cell.value
        if isinstance(cell, Uncomputed):
            problem = f"The cell holds {quoted(text)}, not a value."
            raise BadCell(problem, "Correct the formula, let the spreadsheet calculate, and save it again.")
        if isinstance(cell, datetime.date | datetime.time):
            remedy = f"Format it as text and enter {self.column.allowed}."
            raise BadCell(f"The cell holds a date, {quoted(cell)}.", remedy)
        return cell

    def _choice(self, cell: object, text: str) -> str:
        word = squashed(text)
        choice = self.words.get(word) if not is_number(text) or re.fullmatch(r"[01]([.,]0)?", text) else None
        if not choice:
            raise BadCell(f"{quoted(text)} is not understood.", f"Enter {self.column.allowed}.")
        if word != squashed(choice) and not (isinstance(cell, bool) and self.column.kind == "flag"):
            self.readings.setdefault(word, f"{quoted(text)} as {choice}")
        return choice

    def _phases(self, text: str) -> str:
        """Letters in any order, with or without the neutral: A, CB, ABCN, L1-L3, RST or 1.2.3."""
        word = re.sub(r"phases?|ph|[\W_]", "", text.casefold())
        if word in ("3", "three"):  # a count, which says nothing that a blank does not
            return ""
        letters = re.sub("l(?=[123])|n$", "", word).translate(str.maketrans("123rst", "abcabc"))
        if word in ("1", "2") or (phases := "".join(sorted(letters))) not in self.column.choices:
            raise BadCell(f"{quoted(text)} does not say which phases.", f"Enter {self.column.allowed}.")
        if phases != text.casefold():
            self.readings.setdefault(word, f"{quoted(text)} as {phases}")
        return phases

    def _number(self, cell: object, text: str) -> float:
        column, factor = self.column, self.factor
        if isinstance(cell, str):
            value, factor = self._number_from_text(text)
        elif isinstance(cell, Percentage):
            value, factor = float(cell), self.units.get("%", factor / 100)
        elif isinstance(cell, float | numbers.Real) and not isinstance(cell, bool):
            value = float(cell)
        else:
            value, factor = self._number_from_text(text)
        if factor != 1 and value:
            if math.isnan(factor):
                raise NoUnit
            value = float(f"{value * factor:.15g}")  # 0.07 MW is 70 kW, not 70.00000000000001
        if not column.low <= value <= column.high or (column.positive and value < 1e-9):
            unit = f" ({own_unit(column.name)})" if factor != 1 else ""
            check = "that lat and lon are not swapped," if column.name == "lat" and abs(value) <= 180 else "the unit"
            raise BadCell(f"{quoted(text)} is out of range.", f"Check {check} and enter {column.allowed}{unit}.")
        return value

    def _number_from_text(self, text: str) -> tuple[float, float]:
        """The number, and the factor that converts its unit to the column's."""
        digits, factor, how = text, self.factor, ""
        if not _NUMBER.fullmatch(digits):
            digits = _normalised(text)
            if self.column.name.startswith(("cost", "replace_cost", "budget", "energy_price")):
                digits = digits.strip(_CURRENCY)
            if digits.startswith("(") and digits.endswith(")"):
                digits, how = f"-{digits[1:-1]}", "brackets"
            elif digits.endswith("-"):
                digits, how = f"-{digits[:-1]}", "minus"
            parts = _WITH_UNIT.fullmatch(digits[:60]) if len(digits) <= 60 else None
            if parts and (unit := spellings(self.column.name).get(squashed(parts[2]), "")) in self.units:
                digits, factor, how = parts[1], self.units[unit], unit
            elif self.column.name in ("lon", "lat", "shift_deg", "angle_deg"):
                digits = digits.removesuffix("°")
            if not _NUMBER.fullmatch(digits):
                if not (grouped := _GROUPED.fullmatch(digits)):
                    blank = "" if self.column.required else ", or leave the cell empty"
                    raise BadCell(f"{quoted(text)} is not a number.", f"Enter {self.column.allowed}{blank}.")
                digits, how = digits.replace(grouped[1], ""), "thousands"
                return self._record_reading(text, digits, factor, how)
        if _AMBIGUOUS_NUMBER.fullmatch(digits) and (mark := digits[-4]) != self.decimal_mark:
            whole = digits.replace(mark, "")
            if self.column.low <= float(whole) * factor <= self.column.high:
                if mark != self.thousands_mark:
                    remedy = f"Write {whole} if it is thousands, or {digits}0 if it is decimals."
                    raise BadCell(f"{quoted(text)} could be read in two ways.", remedy)
                digits, how = whole, "thousands"
        return self._record_reading(text, digits, factor, how)

    def _record_reading(self, text: str, digits: str, factor: float, how: str) -> tuple[float, float]:
        """Convert the digits, and keep the first example of each kind of conversion (`how`)."""
        value = float(digits.replace(",", "."))
        if not how and "," in digits:
            how = "comma"
        if how and how not in self.readings:
            in_own_unit = f"{value * factor:.12g} {own_unit(self.column.name)}".removesuffix(" fraction")
            self.readings[how] = f"{quoted(text)} as {in_own_unit if how in self.units else f'{value:.12g}'}"
        return value, factor


@cache
def _choice_words(choices: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for choice in choices:
        for meaning in (choice, _ALSO_MEANS.get(choice, choice)):
            found |= dict.fromkeys((meaning, squashed(meaning), *words("values", meaning)), choice)
    return found


def _normalised(text: str) -> str:
    """The text with ASCII digits, signs and spaces. Superscripts stay, since they mark footnotes."""
    if not text.isascii():
        text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
        text = "".join(str(unicodedata.decimal(c, c)) for c in text.translate(_TYPOGRAPHY))
    return text.strip()
