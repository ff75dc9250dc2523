"""Decides from its tokens alone whether a MATLAB statement can change the network."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from distcore.io.matpower.columns import EXTENSIONS
from distcore.io.matpower.tokens import NotUnderstood, Token

# fmt: off
_NETWORK = ("baseMVA", "bus", "gen", "branch", *EXTENSIONS)
_OPENS = {"if", "for", "parfor", "while", "switch", "try"}
_CONTINUES = {"else", "elseif", "case", "otherwise", "catch", "break", "continue"}
_CLOSES = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch"}
# Commands that set no variable. Any other may be a script, which can set them all.
_ONLY_SHOW = {
    "disp", "display", "fprintf", "printf", "sprintf", "warning", "format", "clc", "close", "tic", "toc", "figure",
    "plot", "bar", "hold", "grid", "title", "xlabel", "ylabel", "legend", "addpath", "save", "savecase", "runpf",
    "runopf", "printpf", "assert", "error", "size", "length", "numel", "sum", "max", "min", "mean", "whos", "who",
    "subplot", "scatter", "axis", "xlim", "ylim", "fclose", "writematrix", "csvwrite", "xlswrite", "pause",
}
_CAN_SET_ANYTHING = {"eval", "evalc", "evalin", "assignin", "feval", "run", "global", "return", "function"}
# fmt: on


def touches_network(name: str, prefix: str) -> bool:
    """Whether setting this variable changes the network. `prefix` is as in 'mpc.', or empty in format 1."""
    return f"{name}." == prefix or (name.startswith(prefix) and name.removeprefix(prefix).split(".")[0] in _NETWORK)


def take_statement(first: Token, rest: Iterator[Token]) -> list[Token]:
    """The tokens of a statement, or of a whole block, and last the token that ends it."""
    taken, brackets, blocks = [], 0, 0
    for token in itertools.chain([first], rest):
        taken.append(token)
        if token.kind == "end":
            break
        brackets += _depth_change(token)
        if not brackets:
            blocks += (token.text in _OPENS) - (token.text in _CLOSES)
            if blocks <= 0 and token.text in (";", ",", "\n"):
                return taken
    raise NotUnderstood("The bracket or block that opens here is not closed.", first.line)


def names_set_by(statement: Sequence[Token], has_values: bool) -> list[str] | None:
    """The variables that a statement or block may set. None if that cannot be told."""
    names: list[str] = []
    for part in _parts(statement):
        first, texts = part[0].text, [token.text for token in part]
        if _CAN_SET_ANYTHING.intersection(texts) or "'" in (t.text for t in part if t.kind == "other"):
            return None
        if targets := list(_targets(part)):
            names += targets
            continue
        are_names = all(token.kind == "name" and token.text not in ("all", "variables", "classes") for token in part)
        if first in ("clear", "clearvars") and len(part) > 1 and are_names:
            names += texts[1:]
            continue
        only_shows = first in _ONLY_SHOW or (first in ("clear", "clearvars") and not has_values)
        if not (only_shows or first in _OPENS | _CONTINUES | _CLOSES):
            return None
    return names


def _parts(statement: Sequence[Token]) -> Iterator[list[Token]]:
    """The simple statements in a block."""
    part, brackets = list[Token](), 0
    for token in statement:
        brackets += _depth_change(token)
        if brackets or token.text not in (";", ",", "\n"):
            part.append(token)
        if part and not brackets and token.text in (";", ",", "\n", "else", "try", "otherwise"):
            yield part
            part = []
    if part:
        yield part


def _targets(part: list[Token]) -> Iterator[str]:
    """The names outside subscripts that come before an assignment's sign. A condition may share its line."""
    names, subscripts = list[str](), 0
    for before, token, after in zip([part[0], *part], part, [*part[1:], part[0]], strict=False):
        subscripts += (token.text in ("(", "{")) - (token.text in (")", "}"))
        if token.kind == "name" and not subscripts and token.text not in _OPENS:
            names.append(token.text)
        elif token.text == "=" and before.text not in ("=", "<", ">", "~", "!") and after.text != "=":
            yield from names
            names = []


def _depth_change(token: Token) -> int:
    return (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
