"""The only module that talks to Clarabel, an interior point solver for conic programs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_array

from distcore.arrays import Array

Sum = list[tuple[int, float]]  # each variable with its coefficient
ONE = 0  # the variable that is fixed at 1, for constant terms
_TOLERANCE = 1e-5  # of a reduced cost. Variables and costs should be scaled to about 1.
_LARGEST_DUAL = 1e10  # a solve that diverges gives larger ones, and a bound from those would be rounding error


def times(factor: float, terms: Sum) -> Sum:
    return [(variable, factor * coefficient) for variable, coefficient in terms]


def _solve(
    costs: Array,
    matrix: csc_array,
    constants: Array,
    cones: list[object],
    tolerances: tuple[float, float],
    should_stop: Callable[[], bool],
) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.iterative_refinement_enable = False, "qdldl", False
    (settings.tol_gap_rel, settings.tol_feas), settings.max_iter = tolerances, 60
    solver = clarabel.DefaultSolver(csc_array((len(costs), len(costs))), costs, -matrix, constants, cones, settings)
    solver.set_termination_callback(lambda _: should_stop())
    return solver.solve()


def solve_cones(
    costs: Array, matrix: csc_array, constants: Array, zeros: int, signs: int, should_stop: Callable[[], bool]
) -> tuple[Array, Array, bool]:
    """The least-cost x, the rows' duals, and whether those are a ray that shows there to be no x.

    Of the rows matrix @ x + constants, the first `zeros` are 0, the next `signs` at least 0, and each further four in a
    second-order cone. The duals keep their signs and cones however the solve ends, so they always give a bound.
    """
    cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(signs)]
    cones += [clarabel.SecondOrderConeT(4)] * ((len(constants) - zeros - signs) // 4)
    solution = _solve(costs, matrix, constants, cones, (2e-4, 3e-5), should_stop)
    values, duals = (np.nan_to_num(np.array(each), posinf=0, neginf=0) for each in (solution.x, solution.z))
    duals /= max(np.abs(duals).max(initial=0) / _LARGEST_DUAL, 1)
    duals[zeros:][:signs] = duals[zeros:][:signs].clip(min=0)
    of_cones = duals[zeros + signs :].reshape(-1, 4)
    of_cones[:, 0] = np.maximum(of_cones[:, 0], np.linalg.norm(of_cones[:, 1:], axis=1))
    return values, duals, "PrimalInfeasible" in str(solution.status)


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
        cones, constants = [clarabel.ZeroConeT(len(self._zeros)), *self._cones], matrix[:, [ONE]].toarray().ravel()
        solution = _solve(costs[1:], matrix[:, 1:], constants, cones, (5e-5, _TOLERANCE / 10), should_stop)
        reduced_costs = costs - matrix.T @ np.array(solution.z)
        errors = np.abs(reduced_costs[1:])
        if not errors.max() < _TOLERANCE or not np.isfinite(solution.x).all():
            return -math.inf
        return float(reduced_costs[ONE] - errors @ (1 + np.abs(solution.x)))
