"""The decorators that compile a function with Numba.

- `@kernel` is called from Python. It releases the interpreter lock, and its machine code is cached on disk.
- `@helper` and `@inlined` are called from kernels, and are compiled into them. From Python they run uncompiled.

None of them can allocate an array, so callers pass scratch arrays in. That spares Numba counting references, which
is slow to compile and to run. This module and `cache` build on classes from `numba.core`, so requirements.txt bounds
Numba's version; tests/kernels tells whether a newer one works.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import codegen, compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin

from distcore.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "nopython": True,
    "_nrt": False,  # no reference counting
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # Infinities stand for "no limit" and NaN for "diverged", so only the fast-math flags that keep them are on.
    "fastmath": {"contract", "arcp", "reassoc", "nsz"},
}


@dataclass(eq=False)
class Kernel:
    dispatcher: Any  # what Python calls
    cache: KernelCache

    @functools.cached_property
    def signature(self) -> tuple[Any, ...]:
        """Numba's types of the arguments, as annotated."""
        hints = typing.get_type_hints(self.dispatcher.py_func, include_extras=True)
        return tuple(numba.typeof(_example(hint)) for name, hint in hints.items() if name != "return")


KERNELS: list[Kernel] = []  # of the modules imported so far


@functools.cache
def _example(hint: Any) -> Any:
    """A value of an annotated type: an array type from `distcore.arrays`, a named tuple or a number."""
    if typing.get_origin(hint) is typing.Annotated:
        dtype, dimensions = hint.__metadata__
        array = np.zeros((1,) * dimensions, dtype)
        return array.view(hint.__origin__) if isinstance(hint.__origin__, type) else array  # a subclass, or an alias
    if issubclass(hint, tuple):
        return hint(*map(_example, typing.get_type_hints(hint, include_extras=True).values()))
    return hint()


def kernel(function: Function) -> Function:
    """`warm_up` compiles it for the types in its annotations. Other types are compiled at their first call."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.jit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = cache = KernelCache(function)
    KERNELS.append(Kernel(dispatcher, cache))
    return dispatcher


def helper(function: Function, always_inline: bool = False) -> Function:
    """Makes a function callable from kernels."""

    @functools.cache
    def translate(argument_types: tuple[Any, ...]) -> Any:
        target, options = registry.cpu_target, _OPTIONS | {"no_cpython_wrapper": True, "forceinline": always_inline}
        flags = target.options.parse_as_flags(compiler.Flags(), options)
        flags.no_compile = True
        library = _HelperLibrary(target.target_context.codegen(), function.__name__)
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, argument_types, None, flags, {}, library=library)

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, argument_types: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else translate(tuple(argument_types)).signature

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    templates.infer_global(function, numba.types.Function(Template))
    return function


def inlined(function: Function) -> Function:
    """A helper of a few lines that runs once a bus, where a call would cost more than they do."""
    return helper(function, always_inline=True)


class _HelperLibrary(codegen.JITCodeLibrary):
    """Holds a helper as unoptimised LLVM code, which is optimised and made machine code once, as part of a kernel.

    Numba would do both for each function with all that it calls, and so again at each level of a chain of calls.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
