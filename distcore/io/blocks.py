"""Divides a sheet that holds several tables, side by side or one below the other."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

from distcore.case.cells import as_text, is_number
from distcore.case.headers import HEAD_ROWS, match_header
from distcore.io.upload import Source, Upload

Rows = list[list[object]]
_KEY_COLUMNS = {"lines": ("from_bus", "to_bus"), "buses": ("bus",)}


def tables_within(source: Source, upload: Upload) -> list[Source]:
    """A sheet for each table, with rows counted from its header. Empty unless there are several different headers."""
    rows, found = upload.read(source), {}
    for first, last in _column_groups(rows):
        block = [row[first:last] for row in rows]
        starts: dict[tuple[str, ...], int] = {}
        for number, row in enumerate(block):
            if _is_header(row):
                starts.setdefault(tuple(filter(None, map(as_text, row))), number)
        for start, end in itertools.pairwise([*starts.values(), len(block)]):
            if any(any(map(is_number, row)) for row in block[start + 1 : end]):
                found[start + 1, first + 1] = block[start:end]
    return [_part(source, place, part) for place, part in found.items()] if len(found) > 1 else []


def _part(source: Source, place: tuple[int, int], rows: Rows) -> Source:
    name = f"{source.name} from row {place[0]}, column {place[1]}"
    return Source(name, ("",), source.separator, partial(iter, rows), rows[: 2 * HEAD_ROWS])


def _column_groups(rows: Rows) -> list[tuple[int, int]]:
    """The runs of columns between empty ones."""
    used = sorted({place for row in rows for place, cell in enumerate(row) if as_text(cell)})
    runs = (
        [place for _, place in run] for _, run in itertools.groupby(enumerate(used), lambda each: each[1] - each[0])
    )
    return [(run[0], run[-1] + 1) for run in runs]


def _is_header(row: Sequence[object]) -> bool:
    texts = [text for cell in row if (text := as_text(cell))]
    if len(texts) < 2 or any(map(is_number, texts)):
        return False
    for table, keys in _KEY_COLUMNS.items():
        matched = {match[0].column for text in texts if (match := match_header(text, table))}
        if matched > set(keys):
            return True
    return False
