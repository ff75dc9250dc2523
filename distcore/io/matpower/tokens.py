"""Splits a MATLAB script into tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from distcore.case.size_limits import MAX_NESTING

_NUMBER = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?+"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})(?![A-Za-z_]|\.[0-9])"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*+(?:\.[A-Za-z][A-Za-z0-9_]*+)*+)"
    r"""|(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")"""
    r"|(?P<mark>\.[*/^]|[-+*/^=:,;~()\[\]{}\n])"
)
_GAP = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
# Nearly all of a case is lines of plain numbers, and one token for each such line makes reading ten times as fast.
_PLAIN_ROW = re.compile(
    rf"[ \t]*+((?:[+-]?{_NUMBER.replace('dD', '')}[ \t]*+(?:(?<=[ \t])|(?=[;%\n])))++);?[ \t]*+(?:%.*+)?\n"
)
_BLOCK_MARK = re.compile(r"[ \t]*+[%#]([{}])[ \t]*+")


class NotUnderstood(Exception):
    """A syntax error. Its arguments are the problem and the line number."""


class Token(NamedTuple):
    kind: str  # number, name, text, mark, other, row or end
    text: str
    line: int
    splits: bool = False  # whether, between square brackets, it starts another cell


def tokens(source: str) -> Iterator[Token]:
    """The tokens of a script whose line ends are already normalised."""
    source = _without_block_comments(source) + "\n"
    position, line = 0, 1
    brackets: list[str] = []
    after_value = at_row_start = False
    while True:
        if at_row_start and (row := _PLAIN_ROW.match(source, position)):
            yield Token("row", row[1], line)
            position, line = row.end(), line + 1
            continue
        gap = _GAP.match(source, position)
        start = gap.end() if gap else position
        line += source.count("\n", position, start)
        spaced = start > position
        if start == len(source):
            break
        if source[start] == "'" and after_value and not spaced:
            kind, text = "mark", "'"
        elif found := _TOKEN.match(source, start):
            kind, text = str(found.lastgroup), found[0]
        else:
            kind, text = "other", source[start]  # an error only in a statement that has to be evaluated
        position = start + len(text)
        in_list = bool(brackets) and brackets[-1] != "("
        is_sign = text in ("+", "-") and not source[position].isspace()
        yield Token(kind, text, line, in_list and spaced and (is_sign or text == "("))
        if text in ("(", "[", "{"):
            brackets.append(text)
            if len(brackets) > MAX_NESTING:
                raise NotUnderstood(f"Brackets are nested more than {MAX_NESTING} deep.", line)
        elif text in (")", "]", "}"):
            del brackets[-1:]
        after_value = kind not in ("mark", "other") or text in (")", "]", "}", "'", ".")
        at_row_start = text == "\n" and brackets[-1:] == ["["]
        line += text == "\n"
    while True:
        yield Token("end", "", line - 1)


def _without_block_comments(source: str) -> str:
    if "%{" not in source and "#{" not in source:
        return source
    lines, depth = source.split("\n"), 0
    for number, line in enumerate(lines):
        if mark := _BLOCK_MARK.fullmatch(line):
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
        if depth:
            lines[number] = ""
    return "\n".join(lines)
