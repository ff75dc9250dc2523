"""Short stand-ins for a case's content, to tell whether a result still belongs to it."""

from __future__ import annotations

import functools
import hashlib

import pandas as pd

from distcore.case.model import Case
from distcore.case.schema import TABLES

_PLANNING = ("stages", "demand", "substation_options")
_DRAWN = ("buses", "lines", "transformers", "substations", "generators")


@functools.lru_cache(maxsize=4)
def data_digest(case: Case, planning: bool) -> str:
    """Of every table but the settings; of those that only planning reads, on request."""
    return _digest([case.table(name) for name in TABLES if name != "settings" and (planning or name not in _PLANNING)])


@functools.lru_cache(maxsize=4)
def shape_digest(case: Case) -> str:
    """Of the ids, connections and states. A result can be drawn on any case that has the same."""
    return _digest([case.table(name).select_dtypes(exclude="number") for name in _DRAWN])


def _digest(tables: list[pd.DataFrame]) -> str:
    digest = hashlib.sha256()
    for table in tables:
        digest.update(f"{len(table)}:".encode() + pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
