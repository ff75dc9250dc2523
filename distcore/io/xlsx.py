"""Reading Excel workbooks, a row at a time.

Read here rather than by a library, to stop at a limit before the memory is used, and to tell an empty cell from a
formula without a result.
"""

from __future__ import annotations

import contextlib
import datetime
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache, partial
from typing import Any

from distcore.case.cells import Merged, Percentage, Uncomputed
from distcore.case.size_limits import MAX_COLUMNS, MAX_ROWS, UploadBudget, require_at_most
from distcore.errors import InputError
from distcore.io.archive import Archive
from distcore.io.xml_events import Attributes, attribute, scan
from distcore.words import quoted

Merges = dict[int, list[tuple[int, int]]]  # by first row: the column and the last row, all counted from 0
_DATE_FORMATS = (*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59), *range(71, 82))  # some are Asian
_BUILT_IN_FORMATS = {"9": "0%", "10": "0%"} | {str(number): "d" for number in _DATE_FORMATS}
_FORMULA_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]{0,200}/>)\s*<(?:\w+:)?v>(?!0<|0\.0<)[^<]++<")
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


@contextlib.contextmanager
def readable(name: str) -> Iterator[None]:
    """Turn any error from reading a damaged workbook into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        remedy = "Save it again as .xlsx, without a password."
        raise InputError.of(f"{quoted(name)} is not a readable workbook.", remedy) from error


@lru_cache(1024)
def _plain_format(code: str) -> str:
    return re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|E[+-]', "", code[:255]).lower()


def as_shown(value: float, number_format: str, is_from_1904: bool = False) -> object:
    """Interpret a number by its cell format: as a percentage, a date, or an id with leading zeros such as 007."""
    code = _plain_format(number_format)
    if "%" in code:
        return Percentage(f"{value * 100:.15g}")
    if re.search("[dmyhs]", code) and 0 <= value < 2e6:
        start = datetime.datetime(1904, 1, 1) if is_from_1904 else datetime.datetime(1899, 12, 30)
        moment = start + datetime.timedelta(seconds=round(value * 86_400))
        return moment.time() if value < 1 else moment.date() if value.is_integer() else moment
    return f"{value:0{len(code)}.0f}" if re.fullmatch("00+", code) and value.is_integer() else value


def with_merges(rows: Iterator[list[object]], merges: Merges) -> Iterator[list[object]]:
    """Put a `Merged` placeholder in the lower rows of each merged cell, except in empty rows."""
    above: dict[int, tuple[int, Merged]] = {}
    for number, row in enumerate(rows):
        if row and above:
            above = {column: merge for column, merge in above.items() if merge[0] >= number}
            for column, (_, merged) in above.items():
                _put(row, column, merged)
        for column, last in merges.get(number, ()):
            if column < len(row) and row[column] is not None and not isinstance(row[column], Merged):
                above[column] = last, Merged(row[column])
        yield row


class Workbook:
    def __init__(self, archive: Archive, name: str, budget: UploadBudget) -> None:
        self._archive, self._name, self._budget = archive, name, budget
        with readable(name):
            stored = {path.lower(): path for path in archive.members}  # part names match in any letter case
            links = self._elements("xl/_rels/workbook.xml.rels", "Relationship")
            paths = {link["Id"]: posixpath.join("/xl", link["Target"]) for link in links}
            paths = {key: posixpath.normpath(path).lstrip("/") for key, path in paths.items()}
            paths = {key: stored.get(path.lower(), path) for key, path in paths.items()}
            parts = {link["Type"].rpartition("/")[2]: paths[link["Id"]] for link in links}
            entries = self._elements("xl/workbook.xml", "sheet", "calcPr", "workbookPr")
            # A macro module is listed as a sheet without a part.
            titles = {paths[key]: s["name"] for s in entries if s[""] == "sheet" and (key := attribute(s, "id"))}
            self._paths = list(titles)
            self._is_from_1904 = any(entry.get("date1904") in ("1", "true") for entry in entries)
            self._was_calculated = any(
                entry[""] == "calcPr" and entry.get("fullCalcOnLoad") not in ("1", "true") for entry in entries
            )
            self.sheets = {title: partial(self._rows, path) for path, title in titles.items()}
            self._formats = self._read_formats(parts["styles"]) if "styles" in parts else {}
        self._strings: list[str] = []
        self._strings_path = parts.get("sharedStrings", "")

    @cached_property
    def _more_strings(self) -> Iterator[None]:
        self._strings.clear()
        return self._read_strings(self._strings_path)

    def __getstate__(self) -> dict[str, Any]:
        """The reader of the strings cannot be sent to another process. If more are needed there, it starts again."""
        return {name: value for name, value in vars(self).items() if name != "_more_strings"}

    @cached_property
    def _has_results(self) -> bool:
        """Whether the formulas have been calculated. A program that cannot calculate stores 0 for each of them."""
        if self._was_calculated:
            return True
        for path in self._paths:
            tail = b""
            for chunk in self._archive.chunks(path):
                if _FORMULA_RESULT.search(tail + chunk):
                    return True
                tail = chunk[-300:]
        return False

    def _elements(self, path: str, *wanted: str) -> list[Attributes]:
        found = []

        def opened(tag: str, attributes: Attributes, _: str) -> None:
            if tag in wanted:
                found.append(attributes | {"": tag})

        for _ in scan(self._archive.chunks(path), opened, lambda *_: None):
            require_at_most(len(found), 200_000, quoted(self._name), "sheets or styles")
        return found

    def _read_formats(self, path: str) -> dict[str, str]:
        """By style, the number formats that change what a number means."""
        codes, styles, section = dict(_BUILT_IN_FORMATS), [], ""
        for element in self._elements(path, "numFmts", "numFmt", "cellStyleXfs", "cellXfs", "xf", "dxfs"):
            if element[""] not in ("numFmt", "xf"):
                section = element[""]
            elif section == "numFmts":
                codes[element["numFmtId"]] = element["formatCode"]
            elif section == "cellXfs":
                styles.append(codes.get(element.get("numFmtId", "0"), ""))
        return {str(style): code for style, code in enumerate(styles) if type(as_shown(1.0, code)) is not float}

    def _read_strings(self, path: str) -> Iterator[None]:
        pieces: list[str] = []

        def closed(tag: str, text: str) -> None:
            if tag == "t":
                pieces.append(text)
            elif tag == "rPh":  # a hint at the pronunciation
                pieces.pop()
            elif tag == "si":
                self._budget.take_cells(1)
                self._strings.append(_unescaped("".join(pieces)))
                pieces.clear()

        return scan(self._archive.chunks(path), lambda *_: None, closed)

    def _string(self, index: int) -> str:
        while index >= len(self._strings):
            next(self._more_strings)
        return self._strings[index]

    def _rows(self, path: str) -> Iterator[list[object]]:
        with readable(self._name):
            yield from with_merges(self._stored_rows(path), self._merges(path))

    def _merges(self, path: str) -> Merges:
        """The merged ranges.

        They are stored after the cells, and a text search finds them much faster than a parser.
        """
        merges: Merges = {}
        tail, count = b"", 0
        for chunk in self._archive.chunks(path):
            for match in _MERGE.finditer(tail + chunk):
                if match.end() > len(tail) and match[2] != match[3]:
                    merges.setdefault(int(match[2]) - 1, []).append((_column(match[1].decode()), int(match[3]) - 1))
                    count += 1
            require_at_most(count, MAX_ROWS, quoted(self._name), "merged cells")
            tail = chunk[-50:]
        return merges

    def _stored_rows(self, path: str) -> Iterator[list[object]]:
        ready: list[tuple[int, list[object]]] = []
        row: list[object] = []
        cell: Attributes = {}
        number = column = given = 0
        pieces: list[str] = []
        formula: str | None = None

        def opened(tag: str, attributes: Attributes, _: str) -> None:
            nonlocal cell, column, formula, number, row
            if tag == "c":
                cell, formula = attributes, None
                column = _column(cell["r"].rstrip("0123456789")) if "r" in cell else column + 1
                pieces.clear()
            elif tag == "row":
                row, number, column = [], int(attributes.get("r", number + 1)), -1

        def closed(tag: str, text: str) -> None:
            nonlocal formula
            if tag == "v" or tag == "t":
                pieces.append(text)
            elif tag == "c":
                if (value := self._value(cell, "".join(pieces), formula)) is not None:
                    _put(row, column, value)
            elif tag == "f":
                formula = text
            elif tag == "rPh":
                pieces.pop()
            elif tag == "row" and row:
                ready.append((number, row))

        for _ in scan(self._archive.chunks(path), opened, closed):
            for place, cells in ready:
                if place <= given:
                    raise ValueError("The rows are out of order.")
                yield from ([] for _ in range(place - given - 1))
                yield cells
                given = place
            ready.clear()

    def _value(self, cell: Attributes, text: str, formula: str | None) -> object:
        kind = cell.get("t", "n")
        if formula is not None and text in ("", "0", "0.0") and (not self._has_results or not (text or kind == "str")):
            return Uncomputed(f"={formula}")
        if not text:
            return None
        if kind == "n":
            if code := self._formats.get(cell.get("s", "0")):
                return as_shown(float(text), code, self._is_from_1904)
            return float(text) if len(text) < 16 else _long_number(text)
        if kind == "s":
            return self._string(abs(int(text)))
        if kind == "d":
            return datetime.datetime.fromisoformat(text)
        return text == "1" if kind == "b" else Uncomputed(text) if kind == "e" else _unescaped(text)


def _long_number(text: str) -> float:
    """Parse a long number as an integer if possible, so that an 18-digit id keeps all its digits."""
    return int(text) if text.isdigit() and len(text) < 40 else float(text)


def _put(row: list[object], column: int, value: object) -> None:
    if column == len(row) < MAX_COLUMNS:
        row.append(value)
    else:
        require_at_most(column + 1, MAX_COLUMNS, "A sheet", "columns")
        row += [None] * (column + 1 - len(row))
        row[column] = value


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("Not a column.")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _unescaped(text: str) -> str:
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
