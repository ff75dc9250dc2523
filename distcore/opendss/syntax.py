"""Splits a script into commands, and a command into its parameters."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from distcore.opendss.language import Refusal
from distcore.words import quoted

# A bracket or quote that is not closed runs to the end of the line, as in OpenDSS.
_TOKEN = r"""("[^"]*+"?|'[^']*+'?|\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?|(?:[^\s,=!/]|/(?!/))++)"""
_PARAMETER = re.compile(rf"\s*+(?:(!|//)|{_TOKEN}(?:\s*+(=)\s*+{_TOKEN}?)?\s*+,?|[,=])")
_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}
_UNARY: dict[str, Callable[[float], float]] = {
    "sqr": lambda x: x * x,
    "sqrt": math.sqrt,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "exp": math.exp,
    "log10": math.log10,
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "asin": lambda x: math.degrees(math.asin(x)),
    "acos": lambda x: math.degrees(math.acos(x)),
    "atan": lambda x: math.degrees(math.atan(x)),
}


class Parameter(NamedTuple):
    name: str  # empty if it is given by position
    text: str  # without its brackets or quotes
    is_enclosed: bool = False


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines outside block comments. Such a comment starts a line, and takes the whole of its last line."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text.replace("\0", " ")), 1):
        line = line.strip(" \t\x1a\ufeff")
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, line


def parameters(line: str) -> list[Parameter]:
    found = []
    for match in _PARAMETER.finditer(line.rstrip()):
        comment, first, equals, second = match.groups("")
        if comment:
            break
        name, text = (first, second) if equals else ("", first)
        if closing := _CLOSING.get(text[:1]):
            found.append(Parameter(name, text[1:].removesuffix(closing).strip(), True))
        else:
            found.append(Parameter(name, text))
    return found


def plain_name(text: str) -> str:
    return "_".join(text.lower().split())


def plain_value(parameter: Parameter) -> str:
    """The value as words with single spaces, in lower case, with calculations carried out."""
    text = parameter.text.lower()
    if not parameter.is_enclosed:
        return text
    if _CLOSING.keys().isdisjoint(text):
        return _calculated(text.replace(",", " ").replace("|", " | ").split())
    items = (_calculated(item.text.split(), "_") for item in parameters(text.replace("|", " | ")))
    return " ".join(filter(None, items))


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Refusal(f"{quoted(text)} is not a number.")
    return value


def _calculated(words: list[str], separator: str = " ") -> str:
    """The result if the words are a calculation in reverse Polish notation, and otherwise the words."""
    if len(words) < 2 or not (words[-1] in _BINARY or words[-1] in _UNARY):
        return separator.join(words)
    stack: list[float] = []
    try:
        for word in words:
            if word in _BINARY:
                stack[-2:] = [_BINARY[word](stack[-2], stack[-1])]
            elif word in _UNARY:
                stack[-1] = _UNARY[word](stack[-1])
            elif word == "swap":
                stack[-2:] = stack[-1], stack[-2]
            else:
                stack.append(math.pi if word == "pi" else number(word))
    except (IndexError, ArithmeticError, ValueError):
        raise Refusal(f"{quoted(' '.join(words))} cannot be calculated.") from None
    return repr(number(repr(stack[-1])))
