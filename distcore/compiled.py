"""The one way kernels are compiled: Numba, cached on disk, without the interpreter lock."""

import inspect
import os
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted
from numpy.typing import NDArray

Array = NDArray[Any]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _stamp(function: Callable[..., Any]) -> int:
    """Changes with anything that is built into a kernel: its file, and the kernels, tuples and constants it imports.

    Numba itself watches only the kernel's own file, and fails on an old cache that names a class which has moved.
    """
    parts: list[object] = [os.path.getmtime(inspect.getfile(function))]
    for name, value in function.__globals__.items():
        value = value.py_func if is_jitted(value) else value
        home = getattr(value, "__module__", None) or ""
        if isinstance(value, int | float):
            parts.append((name, value))
        elif (
            home.startswith("distcore.")
            and home != function.__module__
            and inspect.isfunction(value) | inspect.isclass(value)
        ):
            parts.append((home, value.__qualname__, os.path.getmtime(inspect.getfile(value))))
    return zlib.crc32(repr(parts).encode())


def compiled(function: Kernel, inline: str = "never") -> Kernel:
    if numba.config.DISABLE_JIT:
        return function
    function.__qualname__ += f"_{_stamp(function):x}"  # the name that the cache is filed under
    # Infinities stand for "no limit" and NaN for "diverged", so only the fast-math flags that keep them are on.
    flags = {"contract", "arcp", "reassoc", "nsz"}
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}
    kernel = numba.njit(cache=True, inline=inline, **options)(function)
    # Left alone, Numba compiles a kernel again for each constant that another one passes to it.
    template = kernel.get_call_template
    kernel.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return kernel


def inlined(function: Kernel) -> Kernel:
    """For a few lines that run once a bus: a call would cost more than they do."""
    return compiled(function, "always")
