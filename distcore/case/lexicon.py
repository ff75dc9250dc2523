"""The importer's words in each language, from the data files in `languages`."""

from __future__ import annotations

import itertools
import re
import tomllib
from collections.abc import Collection
from functools import cache
from pathlib import Path

_FOLDER = Path(__file__).with_name("languages")
LANGUAGES = ("en", "de", "fr", "es", "pt", "it", "nl", "zh")
_SHORTEST_STEM = 6


@cache
def _file(name: str) -> dict[str, dict[str, list[str]]]:
    sections = tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return {section: {key: text.split() for key, text in entries.items()} for section, entries in sections.items()}


def _own_words(language: str, section: str, key: str) -> list[str]:
    return _file(language).get(section, {}).get(key, [])


@cache
def words(section: str, key: str) -> tuple[str, ...]:
    """An entry's words in all languages, English first."""
    return tuple(word for language in LANGUAGES for word in _own_words(language, section, key))


def word_pairs(kind: str) -> list[list[str]]:
    return [pair.split("/") for pair in _file("common")["pairs"][kind]]


def header_words(table: str, column: str) -> list[str]:
    """The headers that mean this column, without their units, the surest first."""
    patterns = _file("common")["patterns"]
    found: list[str] = []
    for pattern in patterns.get(f"{table}.{column}") or patterns.get(column, ["{words}"]):
        found += words("columns", column) if pattern == "{words}" else _composed(pattern)
    return found


@cache
def _composed(pattern: str) -> tuple[str, ...]:
    pieces, found = re.findall(r"\{\w+\}|[^{]+", pattern), list[str]()
    for language in LANGUAGES:
        found += map("".join, itertools.product(*(_part(language, piece) for piece in pieces)))
    return tuple(dict.fromkeys(found))


def _part(language: str, piece: str) -> list[str]:
    if not piece.startswith("{"):
        return [piece]
    own = _own_words(language, "parts", piece[1:-1])
    return [*own, "id", "nr", "name"] if piece == "{id}" else own


def mentions(text_words: Collection[str], section: str, key: str) -> bool:
    """Whether a text has one of an entry's words. Chinese and long words also count as part of a compound."""
    parts, whole = list(text_words), "".join(text_words)
    runs = {"".join(parts[start : start + length]) for start in range(len(parts)) for length in (1, 2, 3)}
    return any(word in runs or (word in whole and _is_stem(word, section, key)) for word in words(section, key))


def _is_stem(word: str, section: str, key: str) -> bool:
    # English writes its words apart, and "active" is no part of "reactive".
    return not word.isascii() or (len(word) >= _SHORTEST_STEM and word not in _own_words("en", section, key))
