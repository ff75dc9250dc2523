"""A GIS layer in memory, and what the reader has to say about it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from distcore.arrays import Array
from distcore.case.size_limits import MAX_COLUMNS, MAX_ROWS, UploadBudget, require_at_most
from distcore.errors import InputError
from distcore.words import quoted, unique_name


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    fields: pd.DataFrame  # a row for each feature, of plain values and None
    shapes: Array  # a Shapely geometry for each feature, or None
    crs: str = ""  # as WKT, or as an authority's code; empty if unknown
    table: str = ""  # the table that it holds, once that is known

    def __len__(self) -> int:
        return len(self.shapes)

    def where(self, chosen: Array, name: str) -> Layer:
        """Some of the features, with the fields that they use."""
        fields = self.fields[chosen].dropna(axis="columns", how="all").reset_index(drop=True)
        return replace(self, name=name, fields=fields, shapes=self.shapes[chosen])


@dataclass
class Notes:
    converted: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    guesses: list[tuple[str, str]] = field(default_factory=list)  # what was taken, and how else to settle it


def fields_of(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> pd.DataFrame:
    taken: set[str] = set()
    names = [unique_name(_printable(header), taken) for header in headers]
    return pd.DataFrame([[_plain(cell) for cell in row] for row in rows], columns=names, dtype=object)


def require_size(name: str, features: int, fields: int, budget: UploadBudget) -> None:
    require_at_most(features, MAX_ROWS, quoted(name), "features")
    require_at_most(fields, MAX_COLUMNS, quoted(name), "fields")
    budget.take_cells(features * (fields + 1))


def damaged(name: str, form: str) -> InputError:
    return InputError.of(f"{quoted(name)} is damaged, or is not {form}.", "Export it from the GIS again.")


def _printable(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode()


def _plain(cell: object) -> object:
    if isinstance(cell, str):
        return _printable(cell).strip() or None
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    if cell is None or isinstance(cell, bytes):
        return None
    return cell if isinstance(cell, int) and abs(cell) < 1e18 else _printable(str(cell))
