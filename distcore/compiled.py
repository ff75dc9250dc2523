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


def compiled(function: Kernel) -> Kernel:
    # Numba renews its cache when a kernel's own file changes, but not when a kernel that it imports does.
    # The cache is filed under the qualified name, so the imported kernels' stamps go into that name.
    imported = [
        (value.py_func.__qualname__, os.path.getmtime(inspect.getfile(value.py_func)))
        for value in function.__globals__.values()
        if is_jitted(value) and value.py_func.__module__ != function.__module__
    ]
    function.__qualname__ += f"_{zlib.crc32(repr(imported).encode()):x}"
    # Infinities stand for "no limit" and NaN for "diverged", so only the fast-math flags that keep them are on.
    flags = {"contract", "arcp", "reassoc", "nsz"}
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}
    kernel = numba.njit(cache=True, **options)(function)
    # Left alone, Numba compiles a kernel again for each constant that another one passes to it.
    template = kernel.get_call_template
    kernel.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return kernel
