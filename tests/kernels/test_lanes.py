"""Compiled arithmetic on lanes against the same function run by NumPy."""

import numba
import numpy as np
from pytest import approx

from distcore.kernels.lanes import LANES, any_lane, first_lane, root, spread, where, zero_rows


def every_operation(given, real, complex_):
    for lane in range(LANES):
        real[0, lane], complex_[0, lane] = given[lane].real, given[lane]
    size, number = real[0], complex_[0]
    complex_[1] = (np.conj(number) * number * (2 - 1j) + size - 3) / (1 + size * size)
    complex_[1] -= 1j * number.imag
    real[1] = where((size > 0.0) & ~(size > 1.0) | (size < -1.0), root(size * size + 1), spread(7.0))
    real[2] = complex_[1].real - complex_[1].imag
    return any_lane(size > 1.0), any_lane(size > 99.0), size[3], complex_[1, 0]


def test_compiled_lanes_equal_numpy():
    given = np.linspace(-2, 2, LANES) * (1 + 0.5j)
    plain, compiled = (zero_rows({"real": 3}, {"complex_": 2}) for _ in range(2))
    expected = every_operation(given, **plain)
    found = numba.jit(_nrt=False)(every_operation)(given, *compiled.values())
    assert found[:2] == expected[:2] == (True, False) and found[2:] == approx(expected[2:])
    assert np.asarray(compiled["real"]) == approx(np.asarray(plain["real"]))
    assert first_lane(compiled["complex_"]) == approx([given[0], expected[3]])
