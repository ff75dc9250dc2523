"""MATLAB's binary files of versions 5 to 7.

Read here rather than by SciPy, which unpacks without a limit and can crash on a damaged file.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from distcore.case.model import Case
from distcore.case.size_limits import UploadBudget
from distcore.errors import InputError
from distcore.io.case_builder import CaseBuilder
from distcore.io.matpower.network import case_of_matrices
from distcore.io.options import ImportOptions
from distcore.words import listed, quoted

_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # further types of element
_CELLS, _STRUCTURE, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)  # classes of array
_COMPLEX = 0x800
_CELLS_PER_ELEMENT = 5  # what an element counts for in the budget, since each costs time
_SAVE_AGAIN = "Save the case with savecase, as an .m file or with save -v7."


def read_mat(content: bytes, name: str, options: ImportOptions | None = None) -> Case:
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if not order:
        raise InputError.of(f"{quoted(name)} is not a MATLAB file of version 5 to 7.", _SAVE_AGAIN)
    try:
        variables = _Reader(order, name).variables(memoryview(content)[_HEADER_BYTES:])
    except (ValueError, KeyError, IndexError, StopIteration, struct.error, zlib.error) as error:
        raise InputError.of(f"{quoted(name)} is damaged.", _SAVE_AGAIN) from error
    candidates = {"the variables": variables} | variables
    cases = {key: value for key, value in candidates.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) != 1:
        found = f"several cases: {listed(map(quoted, cases))}" if cases else "no case with a matrix bus"
        raise InputError.of(f"{quoted(name)} holds {found}.", "Save one MATPOWER case in it, with savecase.")
    fields: dict[str, Any] = {
        key: [] if isinstance(value, dict) else value for key, value in cases.popitem()[1].items()
    }
    return case_of_matrices(fields, CaseBuilder(name, options))


class _Reader:
    def __init__(self, order: str, name: str) -> None:
        self._order, self._name, self._budget = order, name, UploadBudget()

    def variables(self, data: memoryview) -> dict[str, Any]:
        found = []
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                unpacker = zlib.decompressobj()
                kind, size = struct.unpack(f"{self._order}II", unpacker.decompress(body, 8))
                self._budget.unpack(self._name, size)
                body = memoryview(unpacker.decompress(unpacker.unconsumed_tail, size + 1))
                if len(body) < size or not (unpacker.eof or len(body) > size):
                    raise ValueError("The packed data ends early.")
            if kind == _MATRIX:
                found.append(self._array(body, depth=0))
        return dict(found)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position + 8 <= len(data):
            self._budget.take_cells(_CELLS_PER_ELEMENT)
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, start, length = kind & 0xFFFF, min(kind >> 16, 4), position + 4, 8
            else:
                start, length = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError("An element is longer than the file.")
            yield kind, data[start : start + size]
            position += length

    def _numbers(self, kind: int, body: memoryview) -> np.ndarray:
        numbers = np.frombuffer(body, self._order + _NUMBER_TYPES[kind])
        self._budget.take_cells(numbers.size)
        return numbers

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        """An array's name and value. What a case cannot be made of, such as a sparse matrix, gives an empty list."""
        if not data:
            return "", np.zeros((0, 0))
        parts = self._elements(data)
        flags = struct.unpack_from(f"{self._order}I", next(parts)[1])[0]
        kind = flags & 0xFF
        if kind not in (_CELLS, _STRUCTURE, _TEXT, *_NUMERIC):
            return "", []
        dimensions, name = next(parts)[1], bytes(next(parts)[1][:64]).decode("latin-1")
        shape = np.frombuffer(dimensions[:12], f"{self._order}u4").tolist()
        if len(shape) != 2 or flags & _COMPLEX or (depth > 0 and kind == _STRUCTURE) or depth > 2:
            return name, []
        if not math.prod(shape):
            return name, np.zeros((0, 0))
        if kind in _NUMERIC:
            with np.errstate(all="ignore"):  # what is not finite is refused where it is used
                return name, self._numbers(*next(parts)).astype(float).reshape(shape, order="F")
        if kind == _TEXT:
            coding, body = next(parts)
            self._budget.take_cells(len(body))
            wide = "utf-16-le" if self._order == "<" else "utf-16-be"
            text = bytes(body).decode("utf-8" if coding in (1, 2, _UTF8) else wide, "replace")
            return name, text if shape[0] == 1 else [text[row :: shape[0]] for row in range(min(shape[0], len(text)))]
        if kind == _CELLS:
            return name, [self._array(body, depth + 1)[1] for _, body in parts]
        if shape != [1, 1]:
            return name, []
        width, names = struct.unpack(f"{self._order}I", next(parts)[1])[0], next(parts)[1]
        keys = (bytes(names[at : at + width]).split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width))
        return name, {key: self._array(body, depth + 1)[1] for key, (_, body) in zip(keys, parts, strict=True)}
