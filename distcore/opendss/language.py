"""The allow-list: the commands, classes, properties and values that a model may have."""

from __future__ import annotations

import re
import tomllib
from functools import cache
from pathlib import Path

from distcore.words import quoted

_WORDS = tomllib.loads(Path(__file__).with_name("language.toml").read_text(encoding="utf-8"))
_MARKED = {kind: text.split() for kind, text in (_WORDS["modelled"] | _WORDS["switchgear"]).items()}
REFUSED, LEFT_OUT = "!", "-"

MODELLED, SWITCHGEAR = tuple(_WORDS["modelled"]), tuple(_WORDS["switchgear"])
PASSIVE, NOT_MODELLED = tuple(_WORDS["passive"].split()), tuple(_WORDS["not_modelled"].split())
PROPERTIES = {kind: tuple(word.lstrip("!-*") for word in words) for kind, words in _MARKED.items()}
MARKS = {(kind, word[1:]): word[0] for kind, words in _MARKED.items() for word in words if word[0] in "!-*"}
ALLOWED = {kind: frozenset(word for word in _MARKED[kind] if word[0] not in "!-*") for kind in MODELLED}
OPTIONS, NAMING, CHANGING = (frozenset(_WORDS[name].split()) for name in ("allowed_options", "naming", "changing"))
# The engine allocates memory or loops by these counts.
_MOST = dict.fromkeys(("phases", "nphases", "nconds", "cond", "windings", "wdg", "numsteps", "seasons"), 100)
_MOST |= {"npts": 1_100_000, "maxiterations": 10_000, "maxcontroliter": 10_000}

# Without "=", brackets, quotes or a leading "@", a value cannot name a file, a variable or a further property.
_WORD = r"""(?!@)(?:[^\s\x00-\x1f\x7f-\x9f\ud800-\udfff"'()\[\]{},=!|/]|/(?!/)){1,255}"""
_NAME = re.compile(_WORD)
_VALUE = re.compile(rf"(?:{_WORD}|\|)(?: (?:{_WORD}|\|))*+")
_LISTS = PROPERTIES | {name: tuple(_WORDS[name].split()) for name in ("commands", "options")}


class Refusal(Exception):
    """A command cannot be accepted. Whoever catches this adds where it stands."""

    def __init__(self, problem: str, remedy: str = "Correct it, or remove the line.") -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy = problem, remedy


def full_word(among: str, typed: str) -> str | None:
    """The command, option or property of a class that is meant: the word itself, else the first that starts so."""
    return _abbreviations(among).get(typed.lower())


@cache
def _abbreviations(among: str) -> dict[str, str]:
    words = _LISTS[among]
    return {word[:end]: word for word in reversed(words) for end in range(1, len(word))} | {w: w for w in words}


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise Refusal(f"{quoted(name)} cannot be a name.", "Use up to 255 letters, digits, hyphens and underscores.")
    return name


def checked_value(name: str, value: str) -> str:
    """A value is words with single spaces between them, and | between the rows of a matrix."""
    if not _VALUE.fullmatch(value):
        raise Refusal(f"{name} cannot be {quoted(value)}.")
    if name in _MOST and not (re.fullmatch(r"[0-9]{1,9}(\.0*)?", value) and float(value) <= _MOST[name]):
        raise Refusal(f"{name} is {quoted(value)}.", f"Give a whole number up to {_MOST[name]:,}.")
    if name == "windings" and float(value) < 2:  # the engine would crash
        raise Refusal(f"windings is {quoted(value)}.", "Give 2 or more.")
    return value


def is_yes(value: str) -> bool:
    return value[:1].lower() in ("y", "t")
