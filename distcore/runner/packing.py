"""How requests and results cross between our own processes. No upload or stored file is ever unpacked here.

A case stands in a message as a key, so that it is sent to each worker only once, and so that a result comes back
holding the caller's own case.
"""

from __future__ import annotations

import contextlib
import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle

Kept = Mapping[int, Any]  # the objects that both sides have, by key


def pack(value: Any, key_of: Callable[[Any], int | None] = lambda part: None) -> bytes:
    """`key_of` gives the key of a part that the other side has, and None for any other."""

    def attempt() -> bytes:
        packer = _Packer(file := io.BytesIO())
        packer.key_of = key_of
        packer.dump(value)
        return file.getvalue()

    for _ in range(3):
        with contextlib.suppress(RuntimeError):  # another thread has filled a cached property meanwhile
            return attempt()
    return attempt()


def unpack(message: bytes, kept: Kept | None = None) -> Any:
    unpacker = _Unpacker(io.BytesIO(message))
    unpacker.kept = kept or {}
    return unpacker.load()


class _Packer(cloudpickle.Pickler):  # unlike pickle, it takes the small functions that results hold
    key_of: Callable[[Any], int | None]

    def reducer_override(self, part: Any) -> Any:
        return super().reducer_override(part) if (key := self.key_of(part)) is None else (_Key, (key,))


class _Unpacker(pickle.Unpickler):
    kept: Kept

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.kept.__getitem__ if found is _Key else found


class _Key(int):
    """Stands in a message for an object that is kept."""
