"""Copies between arrays inside kernels, where `target[:] = source` would take seconds to compile."""

from __future__ import annotations

from distcore.arrays import Array
from distcore.kernels.compiler import helper


@helper
def copy_into(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]
