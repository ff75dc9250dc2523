"""Evaluates the assignments of a MATPOWER case file. It supports matrix arithmetic and no other part of MATLAB."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from distcore.io.matpower.columns import INDEX_FUNCTIONS
from distcore.io.matpower.statements import names_set_by, take_statement, touches_network
from distcore.io.matpower.tokens import NotUnderstood, Token, tokens
from distcore.words import quoted

Value = np.ndarray | str | list[Any]  # a matrix always has two dimensions; a list is a cell array
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_KEYWORDS = {"if", "for", "while", "switch", "try", "function", "global", "parfor"}
# Far more than any real conversion needs. They keep work linear in the file's size, and memory under a gigabyte.
_CELLS_PER_CHARACTER, _MAX_CELLS = 20, 50_000_000
_CELLS_PER_OBJECT = 25


def assigned_values(source: str) -> dict[str, Value]:
    """The fields of the case by their own names: bus, not mpc.bus."""
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        return _Script(source).run()


class _Script:
    """A recursive-descent parser that evaluates as it reads."""

    def __init__(self, source: str) -> None:
        self._tokens: Iterator[Token] = tokens(source)
        self._next = next(self._tokens)
        self._line = 1
        self._values: dict[str, Value] = {}
        self._unknown: dict[str, int] = {}  # the variables set by statements that were passed over, with their lines
        self._extents: list[int] = []  # what `end` stands for
        self._cells_left = min(100_000 + _CELLS_PER_CHARACTER * len(source), _MAX_CELLS)

    def run(self) -> dict[str, Value]:
        self._skip_breaks()
        self._prefix = prefix = self._header() if self._accept("function") else "mpc."
        self._skip_breaks()
        while self._next.kind != "end" and self._next.text not in ("return", "end", "endfunction", "function"):
            if touches_network(self._next.text, prefix):
                self._statement()
            else:
                self._try_statement()
            if self._next.kind != "end" and not self._accept(";", ",", "\n"):
                raise self._unexpected()
            self._skip_breaks()
        while self._accept(";", ",", "\n", "end", "return", "endfunction"):
            pass
        if self._next.kind != "end" and self._next.text != "function":  # a local function has variables of its own
            raise self._unexpected()
        return {name.removeprefix(prefix): value for name, value in self._values.items() if name.startswith(prefix)}

    def _try_statement(self) -> None:
        """Evaluate a statement, or pass over it if it cannot touch the network. What it sets is then unknown."""
        statement, rest, line = take_statement(self._next, self._tokens), self._tokens, self._next.line
        *own, after = statement
        self._count_cells(len(own))
        self._tokens = itertools.chain(own[1:], itertools.repeat(after))
        try:
            self._statement()
            if self._next is not after:
                raise self._unexpected()
        except NotUnderstood:
            names = names_set_by(own, has_values=bool(self._values))
            if names is None or self._cells_left < 0 or any(touches_network(name, self._prefix) for name in names):
                raise
            self._extents.clear()
            for name in names:
                self._unknown[name] = line
                self._values.pop(name, None)
        self._tokens, self._next = rest, after

    def _header(self) -> str:
        """Read the function line, and return the prefix of the case's variables. Format 1 has none."""
        prefix = f"{names[0]}." if len(names := self._names()) == 1 else ""
        self._expect("=")
        while self._next.kind != "end" and self._next.text not in ("\n", ";"):
            self._take()
        return prefix

    def _statement(self) -> None:
        if self._accept("define_constants"):
            for numbers in INDEX_FUNCTIONS.values():
                self._values |= {name: _scalar(number) for name, number in numbers.items()}
        elif self._next.text == "[":
            names = self._names()
            self._expect("=")
            if len(names) > len(numbers := INDEX_FUNCTIONS.get(self._next.text, {})) or not numbers:
                raise self._unexpected()
            self._take()
            if self._accept("("):
                self._expect(")")
            self._values |= dict(zip(names, map(_scalar, numbers.values()), strict=False))
        elif self._next.kind == "name" and self._next.text not in _KEYWORDS:
            self._assignment(self._take().text)
        else:
            raise self._unexpected()

    def _assignment(self, name: str) -> None:
        if self._accept("="):
            if f"{name}." == self._prefix:  # only as an empty start
                if any(key.startswith(self._prefix) for key in self._values):
                    raise self._error(f"{quoted(name)} is set anew.")
                if self._accept("struct"):
                    if self._accept("("):
                        self._expect(")")
                    return
            self._values[name] = self._expression()
            self._unknown.pop(name, None)
        elif name in self._values and self._accept("("):
            matrix = self._matrix(self._values[name])
            rows, columns = self._subscripts(matrix)
            self._expect("=")
            self._values[name] = self._assign_part(matrix, rows, columns, self._matrix(self._expression()))
        else:
            raise self._error(f"{quoted(name)} does not begin an assignment that is understood.")

    def _assign_part(self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, new: np.ndarray) -> np.ndarray:
        self._count_cells(matrix.size)
        if new.shape == (0, 0) and len(columns) == matrix.shape[1]:
            return np.delete(matrix, rows, axis=0)
        shape = (len(rows), len(columns))
        if new.size != 1 and new.shape != shape and not (1 in shape and new.shape == shape[::-1]):
            raise self._error("The two sides differ in size.")
        changed = matrix.copy()  # another name may hold the same matrix
        changed[np.ix_(rows, columns)] = new if new.size == 1 else new.reshape(shape)
        return changed

    def _names(self) -> list[str]:
        if not self._accept("["):
            return [self._take().text]
        names = []
        while not self._accept("]"):
            if self._next.kind != "name" and self._next.text != "~":
                raise self._unexpected()
            names.append(self._take().text)
            self._accept(",")
        return names

    def _expression(self) -> Value:
        parts = [self._sum()]
        while len(parts) < 3 and self._accept(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        first, *step, last = (self._number(part) for part in parts)
        stride = step[0] if step else 1.0
        steps = (last - first) / stride if stride else -1
        self._count_cells(abs(steps))
        return (first + stride * np.arange(math.floor(steps + 1e-10) + 1))[None, :]

    def _sum(self) -> Value:
        value = self._product()
        while not self._next.splits and (operator := self._accept("+", "-")):
            value = self._apply_operator(value, operator, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while operator := self._accept("*", "/", ".*", "./"):
            value = self._apply_operator(value, operator, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        negative = False
        while sign := self._accept("+", "-"):
            negative ^= sign == "-"
        return self._apply_operator(_scalar(-1), "*", operand()) if negative else operand()

    def _power(self) -> Value:
        value = self._operand()
        while operator := self._accept("^", ".^", "'"):
            if operator == "'":
                value = value if isinstance(value, list) else self._matrix(value).T
            else:
                value = self._apply_operator(value, operator, self._signed(self._operand))
        return value

    def _operand(self) -> Value:
        if self._next.kind == "number":
            return _scalar(float(self._take().text.lower().replace("d", "e")))
        if self._next.kind == "text":
            text = self._take().text
            return text[1:-1].replace(2 * text[0], text[0])
        if self._next.kind == "name":
            return self._named(self._take().text)
        if self._accept("("):
            value = self._expression()
            self._expect(")")
            return value
        if self._accept("["):
            return self._concatenate(self._rows("]"))
        if self._accept("{"):
            return [cell for _, row in self._rows("}") for cell in row]
        raise self._unexpected()

    def _named(self, name: str) -> Value:
        if name == "end" and self._extents:
            return _scalar(self._extents[-1])
        if line := self._unknown.get(name) or self._unknown.get(name.partition(".")[0]):
            raise self._error(f"{quoted(name)} is set in line {line}, by a statement that is not understood.")
        if name in self._values:
            if self._next.splits or not self._accept("("):
                return self._values[name]
            matrix = self._matrix(self._values[name])
            return matrix[np.ix_(*self._subscripts(matrix))]
        if name in _CONSTANTS:
            return _scalar(_CONSTANTS[name])
        if name in _FUNCTIONS and self._accept("("):
            argument = self._matrix(self._expression())
            self._expect(")")
            self._count_cells(argument.size)
            return _FUNCTIONS[name](argument)
        raise self._error(f"{quoted(name)} is neither a value set above nor a function that is understood.")

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Read the subscripts after an opening bracket, as row and column indices from 0."""
        chosen = []
        for extent, closing in zip(matrix.shape, ",)", strict=True):
            self._extents.append(extent)
            numbers = np.arange(1, extent + 1) if self._accept(":") else self._matrix(self._expression()).ravel("F")
            self._extents.pop()
            self._count_cells(len(numbers))
            if not self._accept(closing):
                raise self._error("A part of a matrix needs two subscripts, its rows and its columns.")
            if not ((numbers >= 1) & (numbers <= extent) & (numbers % 1 == 0)).all():
                raise self._error(f"A subscript is not a whole number from 1 to {extent}.")
            chosen.append(numbers.astype(int) - 1)
        self._count_cells(len(chosen[0]) * len(chosen[1]))
        return chosen[0], chosen[1]

    def _rows(self, closing: str) -> list[tuple[int, list[Value]]]:
        """Each row's line and parts."""
        rows: list[tuple[int, list[Value]]] = []
        opened_at, is_new = self._line, True
        while not self._accept(closing):
            if self._next.kind == "end":
                raise NotUnderstood(f"The bracket that opens here has no closing {closing}.", opened_at)
            if self._next.text not in (";", "\n"):
                self._count_cells(_CELLS_PER_OBJECT)
            if self._next.kind == "row":
                rows.append((self._next.line, [np.array([self._take().text.split()], dtype=float)]))
            elif self._accept(";", "\n"):
                is_new = True
            else:
                if is_new:
                    rows.append((self._next.line, []))
                rows[-1][1].append(self._expression())
                is_new = False
                self._accept(",")
        return rows

    def _concatenate(self, rows: list[tuple[int, list[Value]]]) -> np.ndarray:
        blocks: list[np.ndarray] = []
        for line, cells in rows:
            parts = [part for cell in cells if (part := self._matrix(cell, line)).size]
            if not parts:
                continue
            self._count_cells(sum(part.size for part in parts))
            if len({len(part) for part in parts}) > 1:
                raise NotUnderstood("The parts of this row differ in height.", line)
            blocks.append(parts[0] if len(parts) == 1 else np.hstack(parts))
            if (width := blocks[-1].shape[1]) != blocks[0].shape[1]:
                raise NotUnderstood(f"This row has {width} cells, and those above have {blocks[0].shape[1]}.", line)
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _apply_operator(self, first: Value, operator: str, second: Value) -> np.ndarray:
        left, right = self._matrix(first), self._matrix(second)
        by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not by_cell.get(operator, True):
            raise self._error(f"{operator} between matrices is not understood; .{operator} works cell by cell.")
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise self._error(f"The two sides of {operator} differ in size.")
        self._count_cells(math.prod(map(max, left.shape, right.shape)))
        return _OPERATORS[operator[-1]](left, right)

    def _matrix(self, value: Value, line: int = 0) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            raise NotUnderstood("Text stands where numbers are needed.", line or self._line)
        return value

    def _number(self, value: Value) -> float:
        if (matrix := self._matrix(value)).size != 1 or not math.isfinite(matrix.item()):
            raise self._error("A range needs single, finite numbers.")
        return matrix.item()

    def _count_cells(self, cells: float) -> None:
        """Count the cells that a statement handles, and stop a file that would take too much time or memory."""
        self._cells_left -= math.ceil(min(cells, 1e18))
        if self._cells_left < 0:
            raise self._error("The statements work on more numbers than a case can need.")

    def _take(self) -> Token:
        token, self._line = self._next, self._next.line
        self._next = next(self._tokens)
        return token

    def _accept(self, *texts: str) -> str:
        return self._take().text if self._next.text in texts else ""

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _skip_breaks(self) -> None:
        while self._accept(";", ",", "\n"):
            pass

    def _error(self, problem: str) -> NotUnderstood:
        return NotUnderstood(problem, self._line)

    def _unexpected(self) -> NotUnderstood:
        text = self._next.text.strip()
        problem = f"{quoted(text)} is not understood here." if text else "The statement ends too early."
        return NotUnderstood(problem, self._next.line)


def _scalar(number: float) -> np.ndarray:
    return np.array([[number]], dtype=float)
