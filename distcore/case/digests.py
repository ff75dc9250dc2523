"""Short stand-ins for a case's content, to tell whether a result still belongs to it."""

from __future__ import annotations

import hashlib

import pandas as pd

from distcore.case.model import Case, once_a_case
from distcore.case.schema import TABLES

_PLANNING = ("stages", "demand", "substation_options")


def data_digest(case: Case, planning: bool) -> list[bytes]:
    """Of every table but the settings; of those that only planning reads, on request."""
    return [digest for name, digest in _digests(case).items() if planning or name not in _PLANNING]


@once_a_case
def _digests(case: Case) -> dict[str, bytes]:
    rows = {name: pd.util.hash_pandas_object(case.table(name)) for name in TABLES if name != "settings"}
    return {name: hashlib.sha256(hashes.to_numpy().tobytes()).digest() for name, hashes in rows.items()}
