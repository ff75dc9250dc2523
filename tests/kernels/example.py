"""A small kernel that uses every feature of the compiler."""

from typing import NamedTuple

from distcore.arrays import Floats
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined, kernel


@by_reference
class Terms(NamedTuple):
    values: Floats
    weights: Floats


@by_reference
class Sum(NamedTuple):
    terms: Terms
    start: float


@inlined
def term(terms: Terms, index: int) -> float:
    return terms.values[index] * terms.weights[index]


@helper
def sum_from(terms: Terms, first: int) -> float:
    total = 0.0
    for index in range(first, len(terms.values)):
        total += term(terms, index)
    return total


@kernel
def weighted_sum(problem: Sum, result: Floats) -> float:
    result[0] = problem.start + sum_from(problem.terms, 0)
    return sum_from(problem.terms, 1)
