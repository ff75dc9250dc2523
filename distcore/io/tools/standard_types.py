"""The standard types of lines and transformers that files of pandapower and PyPSA name without defining them."""

from __future__ import annotations

import functools
import json
from pathlib import Path

from distcore.io.case_builder import Cells


@functools.cache
def standard_types(kind: str) -> dict[str, Cells]:
    """By name, each in its tool's own columns. `kind` is a key of the file, such as 'pandapower trafo'."""
    table = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"), parse_int=float)[kind]
    return {name: dict(zip(table["columns"], cells, strict=True)) for name, cells in table["types"].items()}
