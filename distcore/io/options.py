"""What the user tells the importer about files that leave something open."""

from __future__ import annotations

import math
from dataclasses import dataclass

from distcore.errors import InputError

DEFAULT_SNAP_M = 1.0
# Every reader goes on with its best guess, and notes it with this prefix. `importing` refuses it unless it is accepted.
GUESSED = "Guessed: "
_HIGHEST = {"kv": 1200, "base_kva": 1e9, "snap_m": 1000}


@dataclass(frozen=True)
class ImportOptions:
    """The arguments of `load_case`, which describes them."""

    guess: bool = False
    source: tuple[str, ...] = ()
    kv: float | None = None
    base_kva: float | None = None
    snap_m: float = DEFAULT_SNAP_M
    ignore: tuple[str, ...] = ()
    master: str = ""
    switches: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, highest in _HIGHEST.items():
            value = getattr(self, name)
            if value is None or (name == "snap_m" and value == 0):
                continue
            if not isinstance(value, int | float) or not math.isfinite(value) or not 0 < value <= highest:
                raise InputError.of(f"{name} is {value}.", f"Give a number above 0, up to {highest:,.0f}.")
