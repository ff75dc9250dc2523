"""The loading of transformers and lines in parallel, which the kernels see folded into one line."""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Array, Complexes2D, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper
from distcore.kernels.sweep import squared


@by_reference
class Members(NamedTuple):
    """Rows `first[line]` up to `first[line + 1]` belong to a folded line: one for each end of each of its members."""

    first: Ints
    line: Ints  # by row: the member
    factors: Complexes2D  # by row: its current is these two times the voltages at the folded line's from and to bus


@helper
def fullest_member(members: Members, rating: Array, line: int, from_voltage: complex, to_voltage: complex) -> float:
    """The squared loading of a folded line's fullest member. `rating` is by line, as in `Limits`."""
    fullest = 0.0
    for row in range(members.first[line], members.first[line + 1]):
        current = members.factors[row, 0] * from_voltage + members.factors[row, 1] * to_voltage
        fullest = max(fullest, squared(current) / rating[members.line[row]] ** 2)
    return fullest
