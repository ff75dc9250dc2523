import sys

import numba
import numpy as np
import pytest


def test_a_kernel_reads_nested_tuples_through_helpers_as_python_does(new_kernel):
    from tests.kernels.example import Sum, Terms, sum_from

    kernel, result = new_kernel(), np.zeros(1)
    problem = Sum(Terms(np.array([1.0, 2, 3]), np.array([4.0, 5, 6])), 0.5)
    references = sys.getrefcount(problem.terms.values)
    assert kernel.dispatcher(problem, result) == sum_from(problem.terms, 1) == 28
    assert result[0] == 32.5
    assert kernel.dispatcher.signatures == [kernel.signature]
    references_after = sys.getrefcount(problem.terms.values)
    assert references_after == references


def test_other_types_than_the_annotated_ones_are_compiled_apart(new_kernel):
    from tests.kernels.example import Sum, Terms

    weighted_sum, values = new_kernel().dispatcher, np.arange(6.0)
    assert weighted_sum(Sum(Terms(values, values), 0.0), np.zeros(1)) == 55
    assert weighted_sum(Sum(Terms(values[::2], np.ones(3, np.int32)), 0.0), np.zeros(1)) == 6
    with pytest.raises(numba.TypingError):
        weighted_sum(Terms(values, values), np.zeros(1))
