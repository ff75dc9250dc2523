"""Keeps compiled kernels on disk, keyed on the content of their source, so that any checkout finds them.

Each entry is one file, written whole and then renamed, so processes can share the cache. A file that is damaged or
cannot be written only costs compiling again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, registry, serialize

CACHE_VARIABLE = "DISTCORE_CACHE"
_KEPT_UNUSED_S = 30 * 24 * 3600
_CHECKSUM_BYTES = 32


@functools.cache
def cache_folder() -> Path | None:
    """The folder for this source, these libraries and this processor. None for an account without a home."""
    if not (root := os.environ.get(CACHE_VARIABLE)):
        with contextlib.suppress(RuntimeError):
            root = platformdirs.user_cache_dir("distcore", appauthor=False)
        if not root or not os.path.isabs(root):
            return None
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    folder = Path(root).absolute() / "kernels" / _digest(sources, versions, processor, numba.config.BOUNDSCHECK)
    with contextlib.suppress(OSError):
        os.utime(folder)  # marks it as in use, for `remove_unused_folders`
    return folder


def can_write(folder: Path) -> bool:
    """Makes the folder if need be."""
    probe = folder / f"{uuid.uuid4().hex}.part"  # `tempfile` retries for hours in a read-only folder on Windows
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"probe")
        probe.unlink()
    except OSError:
        return False
    return True


def remove_unused_folders(folder: Path) -> None:
    """Delete the caches beside this one that no process has used for a month."""
    for other in folder.parent.glob("[0-9a-f]" * len(folder.name)):
        with contextlib.suppress(OSError):
            if other != folder and other.stat().st_mtime < time.time() - _KEPT_UNUSED_S:
                shutil.rmtree(other)


class KernelCache(caching.NullCache):
    """The cache of one kernel. Numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = function.__name__, Path(function.__code__.co_filename).read_bytes()

    def _path(self, signature: Any) -> Path | None:
        folder = cache_folder()
        return folder and folder / f"{self._name}-{_digest(self._source, str(signature))}"

    def read(self, signature: Any) -> bytes | None:
        """The entry for these argument types, if it is there and intact."""
        try:
            content = path.read_bytes() if (path := self._path(signature)) else b""
        except OSError:
            return None
        checksum, entry = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return entry if hashlib.sha256(entry).digest() == checksum else None

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        entry = self.read(signature)
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(entry)) if entry else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not (path := self._path(signature)) or result.library.has_dynamic_globals:
            return
        entry, part = serialize.dumps(result._reduce()), path.with_name(f"{uuid.uuid4().hex}.part")
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                part.write_bytes(hashlib.sha256(entry).digest() + entry)
                part.replace(path)
            finally:
                part.unlink(missing_ok=True)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
