"""The only module that talks to Clarabel, an interior point solver for conic programs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import clarabel
import numpy as np
from scipy.sparse import csc_array

Sum = list[tuple[int, float]]  # each variable with its coefficient
ONE = 0  # the variable that is fixed at 1, for constant terms
_TOLERANCE = 1e-5  # of a reduced cost. Variables and costs should be scaled to about 1.


def times(factor: float, terms: Sum) -> Sum:
    return [(variable, factor * coefficient) for variable, coefficient in terms]


class ConicProgram:
    """Minimises `objective`. Only its lower bound is of interest."""

    def __init__(self) -> None:
        self.objective: Sum = []
        self._size = 1
        self._zeros: list[Sum] = []
        self._rows: list[Sum] = []
        self._cones: list[object] = []

    def variable(self) -> Sum:
        self._size += 1
        return [(self._size - 1, 1.0)]

    def require_zero(self, terms: Sum) -> None:
        self._zeros.append(terms)

    def require_semidefinite(self, matrix: Sequence[Sequence[Sum]]) -> None:
        """Of a symmetric matrix, given by the rows of its lower triangle. Of size 1, it is a plain inequality."""
        if len(matrix) == 2:  # as a second-order cone, which is quicker
            (first,), (mixed, second) = matrix
            self._rows += [first + second, first + times(-1, second), times(2, mixed)]
            self._cones.append(clarabel.SecondOrderConeT(3))
            return
        for row in matrix:
            self._rows += [*(times(math.sqrt(2), entry) for entry in row[:-1]), row[-1]]
        self._cones.append(clarabel.PSDTriangleConeT(len(matrix)) if len(matrix) > 1 else clarabel.NonnegativeConeT(1))

    def lower_bound(self, should_stop: Callable[[], bool]) -> float:
        """By weak duality, so a solve that ends early may give one too. It is -inf unless the duals are feasible."""
        rows, size = self._zeros + self._rows, self._size
        columns, coefficients = zip(*(term for row in rows for term in row), strict=True)
        places = np.repeat(np.arange(len(rows)), list(map(len, rows))), columns
        matrix = csc_array((coefficients, places), (len(rows), size))
        variables, prices = zip(*self.objective, strict=True)
        costs = np.bincount(variables, prices, size)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.iterative_refinement_enable = False, "qdldl", False
        settings.tol_gap_rel, settings.tol_feas, settings.max_iter = 5e-5, _TOLERANCE / 10, 60
        cones, constants = [clarabel.ZeroConeT(len(self._zeros)), *self._cones], matrix[:, [ONE]].toarray().ravel()
        no_squares = csc_array((size - 1, size - 1))
        solver = clarabel.DefaultSolver(no_squares, costs[1:], -matrix[:, 1:], constants, cones, settings)
        solver.set_termination_callback(lambda _: should_stop())
        solution = solver.solve()
        reduced_costs = costs - matrix.T @ np.array(solution.z)
        errors = np.abs(reduced_costs[1:])
        if not errors.max() < _TOLERANCE or not np.isfinite(solution.x).all():
            return -math.inf
        return float(reduced_costs[ONE] - errors @ (1 + np.abs(solution.x)))
