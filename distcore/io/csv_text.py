"""Reads CSV files with any common separator, and writes them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from distcore.case.cells import as_number, is_number
from distcore.case.headers import HEAD_ROWS, match_header
from distcore.case.size_limits import require_at_most
from distcore.case.vocabulary import READABLE
from distcore.errors import InputError
from distcore.words import quoted

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*(\r\n|\r|\n)', re.IGNORECASE)
_LONGEST_ROW = 1_000_000
_SEPARATORS = ",;\t|"


class CsvFile:
    def __init__(self, content: bytes, name: str, encoding: str) -> None:
        self.content, self._name, self.encoding = content, name, encoding
        start = content[:40_000].decode(encoding, "ignore").lstrip("\ufeff")
        self._declared = _DECLARED.match(start)
        self.hidden_lines = int(bool(self._declared))
        separators = "".join(separator for separator in _SEPARATORS if separator in start) or ","
        separators += " " if name.lower().endswith((".txt", ".dat")) else ""
        if re.match(r"bus *[\r\n]", start, re.IGNORECASE):  # one column, whatever its names hold
            separators = ","
        self.separator = (
            self._declared[1]
            if self._declared
            else separators
            if len(separators) == 1
            else max(separators, key=lambda separator: _separator_score(start, separator))
        )

    def rows(self) -> Iterator[list[object]]:
        """The rows, without the apostrophes that `write_csv` puts before formulas."""
        number = self._row_length = 0
        try:
            reader = csv.reader(self._lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
            for row in reader:
                number, self._row_length = number + 1, 0
                yield [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in row]
        except UnicodeError as error:
            problem = f"{quoted(self._name)} has bytes that are not text in {self.encoding}."
            raise InputError.of(problem, "Save it again as CSV UTF-8.") from error
        except (csv.Error, ValueError) as error:
            problem = f"{quoted(self._name)} is not readable as CSV from row {number + 1} on ({error})."
            raise InputError.of(problem, "Look there for a stray quote, or save it again as CSV UTF-8.") from error

    def _lines(self) -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline="")
        # The csv module refuses spaces after a closing quote.
        padded = re.compile(rf'((?:^|(?<={re.escape(self.separator)})) *+"(?:[^"]|"")*+"?) *+')
        if self._declared:  # a spreadsheet does not show this line, so it has no row number
            text.readline(_LONGEST_ROW)
        while line := text.readline(_LONGEST_ROW + 1):
            self._row_length += len(line)
            require_at_most(self._row_length, _LONGEST_ROW, quoted(self._name), "characters in a row")
            if '" ' in line and self.separator != " " and self._row_length == len(line):
                line = padded.sub(r"\1", line)
            if self.separator == " ":
                line = line.replace("\t", " ").rstrip() + "\n"
            yield line.strip("\ufeff\x1a\0")


def _separator_score(text: str, separator: str) -> tuple[int, float, int]:
    """Score a separator by the headers that it shows, then by the numbers, then by the cells in rows of equal width."""
    try:
        lines = io.StringIO(text.replace("\t", " ") if separator == " " else text, newline="")
        rows = list(itertools.islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEAD_ROWS))
    except csv.Error:
        return -1, 0, 0
    widths = Counter(len(row) for row in rows)
    numbers = sum(not math.isnan(as_number(cell)) for row in rows if len(row) > 1 for cell in row[:50])
    # Spaces also divide the words of a header, so they count only where rows are equally wide.
    fitting = [row for row in rows if separator != " " or widths[len(row)] > 1]
    text_rows = [row[:50] for row in fitting if len(row) > 1 and not any(map(is_number, row[:50]))]
    known = (sum(any(match_header(cell.strip(), table) for table in READABLE) for cell in row) for row in text_rows[:8])
    return max(known, default=0), numbers, max((widths[len(row)] * len(row) for row in text_rows), default=0)


def write_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 with the byte order mark that Excel needs. Text that looks like a formula gets a leading apostrophe."""

    def escaped(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    return frame.map(escaped).rename(columns=escaped).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")
