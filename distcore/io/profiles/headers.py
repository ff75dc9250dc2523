"""What a header of a profile sheet says: a part of the time, the name of a series, or a unit."""

from __future__ import annotations

import re
from typing import NamedTuple

from distcore.case.units import squashed


class Unit(NamedTuple):
    kind: str  # "multiplier", "kW", "kvar", or "shape" for a quantity whose size cannot be used
    factor: float = 1
    is_energy: bool = False  # in each step


UNITS = {"pu": Unit("multiplier"), "p.u.": Unit("multiplier"), "-": Unit("multiplier"), "%": Unit("multiplier", 0.01)}
UNITS |= dict.fromkeys(("a", "kva", "mva"), Unit("shape"))
UNITS |= {
    prefix + base + suffix: Unit(kind, factor, bool(suffix))
    for prefix, factor in (("", 0.001), ("k", 1), ("m", 1000))
    for base, kind in (("w", "kW"), ("var", "kvar"))
    for suffix in ("", "h")
}
# Outside brackets, W and A are more often part of a name than a unit.
_UNIT = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]{1,8}?)\s*[)\]]$|(?:^|(?: in)?[ _/,])([km](?:w|var)h?|pu|%)$", re.I)
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_BRACKETS = re.compile(r"[(\[].*")
_TIME = re.compile(
    r"(?:local|utc|gmt|read|reading|meter|settlement|trading|measurement|interval|period|start|end|begin)*"
    r"(?:date|time|times|stamp|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|fecha|hora|heure|horodate|horodatage|data|ora|"
    r"tijd|tijdstip|snapshot|snapshots|mtu|interval|period|step|start|begin|beginn|end|ende|and|y|et|of|day|"
    r"时间|日期)+(?:local|utc|gmt|cet|cest|start|starting|beginning|end|ending|from|to|von|bis|h|s|min|id)*"
)
_PARTS = {
    "year": "year jahr ano annee anno jaar",
    "month": "month monat mes mois mese maand",
    "day": "day tag dia jour giorno dag",
    "hour": "hour hours h hr t stunde uur hourending hourbeginning hourofyear hourofday he",
    "minute": "minute minutes min minuto",
    "second": "second seconds sec",
    "time": "ts dt von bis from to",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_NAME = re.compile(
    r"(?:profile|profil|perfil|series|variable|meter|meteringpoint|zahler|zahlpunkt|compteur|contador|bus|node|knoten|"
    r"generator|customer|site|point|channel|signal|tag|feeder|mpan|nmi|ean|pod|cups|name|id|no|number|nr)+|loadid"
)
_VALUE_WORDS = {"", "value", "values", "wert", "valeur", "valor", "valore", "waarde", "multiplier", "factor", "reading"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite", "unidad"}


def split_unit(header: str) -> tuple[str, Unit | None]:
    """'Farm (MW)' gives Farm and the unit."""
    match = _UNIT.search(header.translate(_FULL_WIDTH))
    if match and (unit := UNITS.get((match[1] or match[2]).lower())):
        return header[: match.start()].strip(" _"), unit
    return header, None


def _word(header: str) -> str:
    return "" if len(header) > 60 or split_unit(header)[1] else squashed(_BRACKETS.sub("", header))


def time_part(header: str) -> str:
    """'time', a part of it such as 'hour', or an empty string."""
    return _PART_OF.get(word := _word(header)) or ("time" if _TIME.fullmatch(word) and word not in ("y", "et") else "")


def marks_end(header: str) -> bool:
    """Whether the time under this header is the end of its step."""
    return bool(re.search(r"^(?:end|he$)|(?:end|ende|ending|to|bis)(?:time|date|utc|local)*$", _word(header)))


def names_series(header: str) -> bool:
    return bool(_NAME.fullmatch(_word(header)))


def is_value_word(name: str) -> bool:
    return squashed(name) in _VALUE_WORDS


def is_unit_word(header: str) -> bool:
    return _word(header) in _UNIT_WORDS
