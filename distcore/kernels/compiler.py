"""The one way kernels are compiled: with Numba, without the interpreter lock, and cached on disk by content."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.extending import is_jitted

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
CACHE_VARIABLE = "DISTCORE_CACHE"


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept. None if it cannot be written to, and then each process compiles its own."""
    try:
        folder = Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("distcore", appauthor=False))
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f"probe-{os.getpid()}"
        probe.touch()  # a temporary file would be tried again for hours in a read-only folder on Windows
        probe.unlink()
    except OSError:
        return None
    return folder


@functools.cache
def _digest(module_name: str) -> str:
    """Covers all that is built into a module's kernels: its source, and the kernels, tuples and constants it imports.

    Numba itself watches only the kernel's own file.
    """
    module = sys.modules[module_name]
    parts: list[object] = [Path(file).read_bytes() for file in (module.__file__ or __file__, __file__)]
    for name, value in vars(module).items():
        home = getattr(value, "__module__", None) or ""
        if isinstance(value, int | float):
            parts.append((name, value))
        elif home.startswith("distcore.") and home != module_name:
            if is_jitted(value):
                parts.append(_digest(home))
            elif hasattr(value, "_fields"):
                parts.append((home, name, value._fields))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class ContentLocator:
    """Tells Numba where a kernel's cache is. The same source finds it from any checkout or installation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest, self._line = _digest(function.__module__), function.__code__.co_firstlineno
        self._py_file = function.__code__.co_filename  # Numba names it in its warnings

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> ContentLocator:
        return cls(function)

    def get_cache_path(self) -> str:
        return os.path.join(cache_folder() or tempfile.gettempdir(), "kernels", self._digest)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return str(self._line)


def compiled(function: Kernel, inline: str = "never") -> Kernel:
    if numba.config.DISABLE_JIT:
        return function
    # Infinities stand for "no limit" and NaN for "diverged", so only the fast-math flags that keep them are on.
    flags = {"contract", "arcp", "reassoc", "nsz"}
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}
    usual_locators, numba.config.CACHE_LOCATOR_CLASSES = (
        numba.config.CACHE_LOCATOR_CLASSES,
        f"{__name__}.ContentLocator",
    )
    try:
        kernel = numba.njit(cache=cache_folder() is not None, inline=inline, **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual_locators  # the caller's own Numba code keeps its own cache
    # Left alone, Numba compiles a kernel again for each constant that another one passes to it.
    template = kernel.get_call_template
    kernel.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return kernel


def inlined(function: Kernel) -> Kernel:
    """For a few lines that run once a bus: a call would cost more than they do."""
    return compiled(function, "always")
