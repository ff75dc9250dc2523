"""Short stand-ins for a case's content, to tell whether a result still belongs to it."""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Iterable

import pandas as pd

from distcore.case.model import Case
from distcore.case.schema import TABLES

_PLANNING = ("stages", "demand", "substation_options")
_DRAWN = ("buses", "lines", "transformers", "substations", "generators")


_known: weakref.WeakKeyDictionary[Case, dict[tuple[object, ...], str]] = weakref.WeakKeyDictionary()


def data_digest(case: Case, planning: bool) -> str:
    """Of every table but the settings; of those that only planning reads, on request."""
    return _digest(case, tuple(name for name in TABLES if name != "settings" and (planning or name not in _PLANNING)))


def shape_digest(case: Case) -> str:
    """Of the ids, connections and states. A result can be drawn on any case that has the same."""
    return _digest(case, _DRAWN, numbers=False)


def _digest(case: Case, names: tuple[str, ...], numbers: bool = True) -> str:
    known = _known.setdefault(case, {})
    if (names, numbers) not in known:
        tables = map(case.table, names)
        known[names, numbers] = _hashed(table if numbers else table.select_dtypes(exclude="number") for table in tables)
    return known[names, numbers]


def _hashed(tables: Iterable[pd.DataFrame]) -> str:
    digest = hashlib.sha256()
    for table in tables:
        digest.update(f"{len(table)}:".encode() + pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
