"""The units that a column may be given in."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache

from distcore.case.lexicon import words

Units = Mapping[str, float]  # conversion factor by symbol; the first symbol is the schema's unit

_LENGTH = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 0.0003048, "kft": 0.3048}
_FRACTION = {"fraction": 1.0, "%": 0.01}


def _per_length(unit: str) -> dict[str, float]:
    return {f"{unit}/{length}": 1 / km for length, km in _LENGTH.items()}


# A column's name ends in its unit. The first ending that fits counts.
_BY_ENDING: dict[str, Units] = {
    "_kw": {"kW": 1, "MW": 1e3, "W": 1e-3},
    "_kvar": {"kvar": 1, "Mvar": 1e3, "var": 1e-3},
    "_kva": {"kVA": 1, "MVA": 1e3, "VA": 1e-3},
    "_kv": {"kV": 1, "V": 1e-3},
    "_a": {"A": 1, "kA": 1e3},
    "_ohm": {"Ω": 1, "mΩ": 1e-3},
    "_us": {"µS": 1, "mS": 1e3, "S": 1e6},
    "_ohm_per_km": _per_length("Ω") | {"mΩ/m": 1, "mΩ/km": 1e-3},
    "_us_per_km": _per_length("µS") | {"mS/km": 1e3, "S/km": 1e6},
    "_nf": {"nF": 1, "µF": 1e3},
    "_nf_per_km": _per_length("nF") | {"µF/km": 1e3, "pF/m": 1, "F/km": 1e9},
    "_mh": {"mH": 1, "H": 1e3, "µH": 1e-3},
    "_mh_per_km": _per_length("mH") | {"H/km": 1e3, "µH/m": 1},
    "_hz": {"Hz": 1},
    "_cost_per_km": {f"per {length}": 1 / km for length, km in _LENGTH.items()},
    "_length_km": _LENGTH,
    "_repair_h": {"h": 1, "min": 1 / 60},
    "_switching_h": {"h": 1, "min": 1 / 60},
    "_percent": {"%": 1},  # per unit might be on the system's base
    "_pu": {"pu": 1, "%": 0.01},
    **dict.fromkeys(("_pf", "_share", "_factor", "_rate", "_scale", "_max_loading", "_emergency_rating"), _FRACTION),
}
PER_UNIT = "pu"
# These may also be in per unit, of a base that is only known once all tables are read.
_ON_A_BASE = {"r_ohm", "x_ohm", "b_us", "p_kw", "q_kvar", "s_kva", "shunt_kvar", "generation_kw", "generation_kvar"}
_SIGNS = str.maketrans({"ω": " ohm ", "μ": "u", "/": " per ", "%": " percent ", "φ": "phi", "ϕ": "phi"})


@lru_cache(4096)
def words_of(text: str) -> tuple[str, ...]:
    """Split text into plain lower-case words, with symbols spelt out: 'R (Ω/km)' gives r, ohm, per, km."""
    letters = unicodedata.normalize("NFKD", text[:200]).casefold().translate(_SIGNS)
    return tuple(re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c))))


def squashed(text: str) -> str:
    """The text in lower case without spaces, accents or punctuation, for comparing names."""
    return "".join(words_of(text))


@cache
def units_for(column: str) -> Units:
    """The units that have a fixed factor."""
    return next((units for ending, units in _BY_ENDING.items() if f"_{column}".endswith(ending)), {})


def header_units(column: str) -> tuple[str, ...]:
    """The units that a column's header may state, the schema's first."""
    return (*units_for(column), *([PER_UNIT] if column in _ON_A_BASE else []))


def is_on_a_base(column: str, unit: str) -> bool:
    return unit == PER_UNIT and column in _ON_A_BASE


def own_unit(column: str) -> str:
    """The unit that the schema uses for a column."""
    return next(iter(units_for(column)), "")


def needs_unit(column: str) -> bool:
    """Whether the header must state a unit. Fractions need none, because a percentage would be out of range."""
    return own_unit(column) not in ("", "fraction", "pu", "Hz")


@cache
def spellings(column: str) -> dict[str, str]:
    """The unit symbol for each accepted spelling of the column's units."""
    found: dict[str, str] = {}
    for symbol in header_units(column):
        ways = [""]
        for word in words_of(symbol):
            ways = [start + way for start in ways for way in (word, *words("units", word))]
        found |= dict.fromkeys(ways, symbol) | {way.replace("per", ""): symbol for way in ways if "/" in symbol}
    return found


def stated_unit(header: str, column: str) -> str:
    """The unit of this column that stands anywhere in a header, as MW does in "Summer MW 2031". Empty if none does."""
    text = words_of(header)
    runs = ("".join(text[start:end]) for start in range(len(text)) for end in range(len(text), start, -1))
    return next((spellings(column)[run] for run in runs if len(run) > 1 and run in spellings(column)), "")


def is_unit(word: str) -> bool:
    return word in _all_spellings()


@cache
def _all_spellings() -> set[str]:
    return {"deg", "degrees"}.union(*(spellings(ending[1:]) for ending in _BY_ENDING))
