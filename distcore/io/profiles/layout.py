"""Finds the header of a profile sheet among its first rows, and the role of each column."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from distcore.case.cells import as_text, is_number
from distcore.io.profiles.headers import UNITS, is_unit_word, names_series, split_unit, time_part
from distcore.io.profiles.times import is_clock, is_date

_MAX_KEY_COLUMNS = 12  # the time is looked for among the first columns


@dataclass(frozen=True)
class Layout:
    header_row: int  # counted from 0
    body_row: int
    headers: list[str]  # with the units of a second row
    times: list[int]  # the columns that hold the time, or parts of it
    name: int | None  # in a long table: the column that says which series a row belongs to
    unit: int | None
    values: list[int]
    texts: list[int]  # such as quality flags

    @property
    def is_day_by_row(self) -> bool:
        """A row for each day, and a column for each time of day."""
        return sum(is_clock(self.headers[place]) for place in self.values) > max(len(self.values) / 2, 1)


def find_layout(head: Sequence[Sequence[object]], followed: Collection[str] = ()) -> Layout | None:
    """None if no column holds times. `followed` are the profiles that the case names, even if one is called day."""
    rows = [[as_text(cell) for cell in row] for row in head]
    if (header_row := _header_row(rows)) is None:
        return None
    headers, body_row = rows[header_row], header_row + 1
    below = rows[body_row]
    units = [cell.strip("()[] ") for cell in below]
    if any(unit.lower() in UNITS for unit in units) and not any(map(is_number, below)):
        units = [*units, *[""] * len(headers)][: len(headers)]
        headers = [
            f"{h} ({u})" if u.lower() in UNITS and not (time_part(h) or split_unit(h)[1]) else h
            for h, u in zip(headers, units, strict=True)
        ]
        body_row += 1
    body = [row for row in rows[body_row:] if any(row)]
    cells = [[row[place] for row in body if place < len(row) and row[place]] for place in range(len(headers))]
    times = [place for place, header in enumerate(headers) if _holds_time(header, cells[place])]
    times = [place for place in times if headers[place] not in followed] or times[:1]
    rest = [place for place, header in enumerate(headers) if header and place not in times]
    texts = [place for place in rest if cells[place] and not any(map(is_number, cells[place]))]
    unit = next((place for place in texts if is_unit_word(headers[place])), None)
    is_wide = any(headers[place] in followed for place in rest)
    name = None if is_wide else _name_column(headers, cells, times, rest, [place for place in texts if place != unit])
    values = [place for place in rest if place != name and place not in texts]
    texts = [place for place in texts if place not in (name, unit)]
    return Layout(header_row, body_row, headers, times, name, unit, values, texts) if times else None


def _header_row(rows: list[list[str]]) -> int | None:
    """The widest row that names a time above digits, or else the row above the first dates."""
    filled = [place for place, row in enumerate(rows) if any(row)]
    best, width = None, 2
    for index, place in enumerate(filled):
        named = [column for column, cell in enumerate(rows[place][:_MAX_KEY_COLUMNS]) if time_part(cell)]
        below = [rows[other] for other in filled[index + 1 : index + 4]]
        is_above_digits = any(re.search(r"\d", "".join(row[c : c + 1])) for row in below for c in named)
        if is_above_digits and (count := sum(map(bool, rows[place]))) >= width:
            best, width = place, count
        elif best is not None and any(is_number(cell) or is_date(cell) for cell in rows[place][:1]):
            break  # the steps have begun
        if best == place and not any(map(is_number, rows[place])):
            break  # a line such as "Date, 1 May 2025" may be a title, but this is not
    if best is not None:
        return best
    dated = (
        above
        for above, place in itertools.pairwise(filled)
        if any(map(is_date, rows[place][:2])) and any(is_number(cell) and not is_date(cell) for cell in rows[place])
    )
    return next((above for above in dated if not any(map(is_date, rows[above][:2]))), None)


def _holds_time(header: str, cells: list[str]) -> bool:
    if not cells or not any(is_number(cell) or is_date(cell) for cell in cells[:3]):
        return False
    if all(is_date(cell) or is_clock(cell) for cell in cells[:3]):
        return True
    return bool(time_part(header))


def _name_column(
    headers: list[str], cells: list[list[str]], times: list[int], rest: list[int], texts: list[int]
) -> int | None:
    for place in rest if len(rest) > 1 else ():
        has_decimals = any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells[place])
        if names_series(headers[place]) and (place in texts or not has_decimals):
            return place
    stamps = list(zip(*(cells[place] for place in times), strict=False))
    # Under any other header, it is the text that tells rows of the same time apart.
    if texts and len(rest) <= 4 and len(set(stamps)) <= 0.6 * len(stamps):
        return max(texts, key=lambda place: len(set(cells[place])))
    return None
