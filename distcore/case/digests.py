"""Short stand-ins for a case's content, to tell whether a result still belongs to it."""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Iterable

import pandas as pd

from distcore.case.model import Case
from distcore.case.schema import TABLES

_PLANNING = ("stages", "demand", "substation_options")
_known: weakref.WeakKeyDictionary[Case, dict[bool, str]] = weakref.WeakKeyDictionary()


def data_digest(case: Case, planning: bool) -> str:
    """Of every table but the settings; of those that only planning reads, on request."""
    known = _known.setdefault(case, {})
    if planning not in known:
        names = (name for name in TABLES if name != "settings" and (planning or name not in _PLANNING))
        known[planning] = _hashed(map(case.table, names))
    return known[planning]


def _hashed(tables: Iterable[pd.DataFrame]) -> str:
    digest = hashlib.sha256()
    for table in tables:
        digest.update(f"{len(table)}:".encode() + pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
