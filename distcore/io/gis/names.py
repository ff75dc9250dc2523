"""What the names of layers say about them."""

from __future__ import annotations

import re
from collections.abc import Collection

from distcore.case.lexicon import words
from distcore.case.units import squashed, words_of

# The tables that a layer can hold, with the words for them that only a GIS uses.
LAYER_WORDS = {
    "lines": "cable conductor conductors feeder ohl circuit circuits spans services kabel",
    "ties": "openpoint nop nops normallyopenpoints",
    "switches": "switchgear breaker breakers fuse fuses recloser reclosers disconnector disconnectors isolator "
    "isolators sectionalizer sectionalizers sectionaliser sectionalisers",
    "transformers": "",
    "substations": "primary primaries",
    "generators": "solar wind photovoltaic photovoltaics windfarms turbines",
    "capacitors": "",
    "loads": "customer customers consumer consumers meter meters kiosk kiosks servicepoints",
    "buses": "junction junctions joint joints",
}
_OTHER_WORDS = {
    *("road", "roads", "street", "streets", "building", "buildings", "parcel", "parcels", "boundary", "boundaries"),
    *("pole", "poles", "tower", "towers", "manhole", "manholes", "duct", "ducts", "trench", "trenches", "label"),
    *("labels", "annotation", "annotations", "gas", "water", "sewer", "contour", "contours", "river", "rivers"),
}


def table_named(title: str, tables: Collection[str] = LAYER_WORDS) -> str:
    """The table that a name stands for. Its last fitting word counts, as in 'load break switches'."""
    parts = name_words(title)
    if parts[-1:] and parts[-1] in ("bus", "buses", "node", "nodes") and parts[0] in ("source", "slack", "supply"):
        parts = parts[:1]
    for word in (squashed(title), *reversed(parts)):
        for table in (table for table in LAYER_WORDS if table in tables):
            if word in (table, *words("tables", table), *LAYER_WORDS[table].split()):
                return table
    return ""


def is_background(title: str) -> bool:
    """Whether a layer's name says that it is no part of the electrical network."""
    return not _OTHER_WORDS.isdisjoint(name_words(title))


def name_words(title: str) -> tuple[str, ...]:
    """Unlike in a sheet's title, a number stays with its word, so that "lines_33bus" does not end in "bus"."""
    return words_of(re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", title))
