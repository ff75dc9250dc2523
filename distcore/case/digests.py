"""Hashes of a case's tables, to tell whether a result is still up to date."""

from __future__ import annotations

import hashlib

import pandas as pd

from distcore.case.model import Case, cached_per_case
from distcore.case.profile_table import PROFILES
from distcore.case.schema import TABLES

_PLANNING = (
    "stages",
    "demand",
    "area_growth",
    "new_connections",
    "substation_options",
    "voltage_options",
    "assumed_values",
)


def data_digest(case: Case, planning: bool) -> list[bytes]:
    """The hash of each table but the settings. The planning tables are included only if `planning` is set."""
    return [digest for name, digest in _digests(case).items() if planning or name not in _PLANNING]


@cached_per_case
def _digests(case: Case) -> dict[str, bytes]:
    rows = {name: pd.util.hash_pandas_object(case.table(name)) for name in TABLES if name != "settings"}
    digests = {name: hashlib.sha256(hashes.to_numpy().tobytes()).digest() for name, hashes in rows.items()}
    return digests | ({PROFILES: case._profiles.digest.encode()} if case._profiles else {})
