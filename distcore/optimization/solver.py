"""The only module that talks to HiGHS, and the only one that knows how PuLP 3 and 4 differ."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from distcore.arrays import Array
from distcore.errors import NoAnswerError

Variable = Any
Expression = Any  # a linear expression, a variable or a number
Terms = list[tuple[Variable, float]]  # each variable with its coefficient
Basis = tuple[Any, int]  # with the number of rows that it covers
Status = highspy.HighsModelStatus
_UNWATCHED_S = 0.3  # the longest that the simplex runs without a look at the clock and at Stop
_IS_PULP_3 = hasattr(pulp.HiGHS, "createAndConfigureSolver")


class SolverError(NoAnswerError):
    """HiGHS refused a call."""


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"The solver HiGHS refused {what}.")


def _set(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        _check(highs.setOptionValue(name, value), f"the option {name} = {value}")


def _new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    _set(highs, output_flag=False, **options)
    return highs


def _run(highs: Any) -> highspy.HighsModelStatus:
    """Solve on one thread or, if the calling program has already started a HiGHS thread pool, on that pool.

    Each thread's first solve starts a pool, and HiGHS refuses any later solve that asks for another size.
    """
    _set(highs, threads=1)
    outcome = highs.run()
    if outcome == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        _set(highs, threads=0)
        outcome = highs.run()
    else:
        highspy.Highs.resetGlobalScheduler(True)  # only this thread's, so that the caller may choose any size next
    return Status.kSolveError if outcome == highspy.HighsStatus.kError else highs.getModelStatus()


class Cut(NamedTuple):
    """A row that is added after the model is built: low <= coefficients @ x[columns] <= high."""

    columns: Array
    coefficients: Array
    low: float
    high: float
    is_exclusion: bool = False  # it rules out a solution that has been checked, and is no part of the relaxation


def weighted_sum(terms: Terms) -> Expression:
    """The sum of coefficient times variable. On long sums it is much quicker than PuLP's own arithmetic."""
    merged: dict[int, tuple[Variable, float]] = {}
    for variable, coefficient in terms:
        merged[id(variable)] = variable, float(coefficient) + merged.get(id(variable), (None, 0.0))[1]
    nonzero = [(variable, coefficient) for variable, coefficient in merged.values() if coefficient]
    if _IS_PULP_3:
        return pulp.LpAffineExpression(nonzero)
    return pulp.lpSum(coefficient * variable for variable, coefficient in nonzero)


class Model:
    """A minimisation problem: declare variables, `require` constraints, and end with `minimize`.

    After that it takes cuts, and can be solved. With `interior_start`, the first relaxation is solved by the interior
    point method, which suits large and degenerate models.
    """

    def __init__(self, interior_start: bool = False) -> None:
        self.interior_start = interior_start
        self._problem = pulp.LpProblem("model", pulp.LpMinimize)
        self._variables: list[Variable] = []
        self._row_numbers = itertools.count()
        self._program: Any = None
        self.cuts: list[Cut] = []

    def variable(self, low: float = 0.0, high: float = math.inf) -> Variable:
        low_bound, high_bound = (None if math.isinf(limit) else float(limit) for limit in (low, high))
        return self._declare(low_bound, high_bound, "Continuous")

    def binary(self) -> Variable:
        return self._declare(0, 1, "Integer")

    def _declare(self, low: float | None, high: float | None, category: str) -> Variable:
        variable = self._problem.add_variable(f"x{len(self._variables):08}", low, high, cat=category)
        self._variables.append(variable)
        return variable

    def require(self, name: str, constraint: Any) -> None:
        """Add a constraint. `name` is its family, as in docs/equations.md; the row's number is appended to it."""
        self._problem.addConstraint(constraint, f"{name}_{next(self._row_numbers)}")

    def minimize(self, objective: Expression) -> None:
        """Set the objective and hand the model to HiGHS. It must have no constant term, which PuLP 3 would drop."""
        solver, objective = pulp.HiGHS(msg=False), pulp.lpSum([objective])
        if objective.constant:
            raise ValueError("The objective has a constant term.")
        if _IS_PULP_3:  # it gives a column only to a variable that it meets, so the objective lists them all
            objective = pulp.LpAffineExpression([(column, objective.get(column, 0.0)) for column in self._variables])
            solver.createAndConfigureSolver(self._problem)
        self._problem.setObjective(objective)
        solver.buildSolverModel(self._problem)
        self._program = self._problem.solverModel.getLp()

    def columns(self, variables: Iterable[Variable]) -> Array:
        """Their positions in a solution. Variables are named by number, so PuLP 3 and 4 order them alike."""
        return np.array([int(variable.name[1:]) for variable in variables], dtype=np.int32)

    def objective_at(self, values: Array) -> float:
        return float(np.dot(self._program.col_cost_, values))

    def add_cut(self, columns: Array, coefficients: Array, low: float = 0.0, high: float = math.inf) -> None:
        used = np.abs(coefficients) > 1e-9
        self.cuts.append(Cut(columns[used], coefficients[used], low, high))

    def exclude(self, picked: Array) -> None:
        """Add a no-good cut: these binaries may not all be 1."""
        self.cuts.append(Cut(picked, np.ones(len(picked)), -math.inf, len(picked) - 1, is_exclusion=True))

    def new_solver(self, **options: Any) -> Any:
        highs = _new_highs(**options)
        _check(self.load_into(highs), "the model")
        return highs

    def load_into(self, highs: Any) -> highspy.HighsStatus:
        """Pass the model, without its cuts, to a HiGHS instance."""
        return highs.passModel(self._program)

    def objective_with(self, binaries: Array, allowed: Array, should_stop: Callable[[], bool]) -> float:
        """The optimum of the relaxation if only the `allowed` binaries are used; -inf if the solve is stopped.

        This checks a bound. A valid relaxation admits every plan that holds in AC, at no more than its true cost.
        """
        solution = Relaxation(self, binaries, should_stop, with_exclusions=False).solve(allowed)
        return solution.objective if solution else -math.inf


@dataclass(frozen=True)
class Solution:
    objective: float  # inf if there is no solution below the cutoff
    values: Array
    reduced_costs: Array


def _add_cuts(highs: Any, cuts: list[Cut]) -> None:
    if cuts:
        columns, coefficients, low, high, _ = zip(*cuts, strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = starts[-1], starts[:-1], np.concatenate(columns), np.concatenate(coefficients)
        _check(highs.addRows(len(cuts), np.array(low, float), np.array(high, float), *entries), "a cut")


class Relaxation:
    """A model's linear relaxation, solved again and again from the last basis. Each thread needs its own."""

    def __init__(
        self, model: Model, binaries: Array, should_stop: Callable[[], bool], with_exclusions: bool = True
    ) -> None:
        self._with_exclusions = with_exclusions
        self._model, self._binaries, self._should_stop = model, binaries, should_stop
        self._highs, self._is_in_sync = _new_highs(simplex_dual_edge_weight_strategy=1), True
        self._track(model.load_into(self._highs))
        # With the option solve_relaxation, HiGHS would take an unfinished solution as a MIP start, and lose its basis.
        columns = np.arange(self._highs.getNumCol(), dtype=np.int32)
        self._track(self._highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8)))
        self._highs.cbIpmInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
        self._allowed, self._cuts_added = np.ones(len(binaries), bool), 0

    def _track(self, status: Any) -> None:
        """Once HiGHS has refused a change, its model differs from ours, and its bounds would prove nothing."""
        self._is_in_sync &= status != highspy.HighsStatus.kError

    def _add_new_cuts(self) -> None:
        fresh = self._model.cuts[self._cuts_added :]
        self._cuts_added += len(fresh)
        try:
            _add_cuts(self._highs, [cut for cut in fresh if self._with_exclusions or not cut.is_exclusion])
        except SolverError:
            self._is_in_sync = False

    def _restrict(self, allowed: Array, cutoff: float) -> None:
        highs = self._highs
        changed = np.flatnonzero(allowed != self._allowed)
        bounds = 0.0 * changed, allowed[changed].astype(float)
        self._track(highs.changeColsBounds(len(changed), self._binaries[changed], *bounds))
        self._allowed = allowed.copy()
        self._track(highs.setOptionValue("objective_bound", float(cutoff)))

    def _run_until_stopped(self) -> highspy.HighsModelStatus:
        """A callback takes the interpreter lock in every iteration, and so waits for any thread that runs Python.

        So a solve from a basis, which is usually short, first runs without one for a limited time.
        """
        highs, should_stop, status = self._highs, self._should_stop, Status.kTimeLimit
        if highs.getBasis().valid:
            _set(highs, time_limit=highs.getRunTime() + _UNWATCHED_S)
            status = _run(highs)
        if status == Status.kTimeLimit and not should_stop():
            _set(highs, time_limit=math.inf)
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
            status = _run(highs)
            highs.cbSimplexInterrupt.clear()
        return status

    def estimate(self, allowed: Array, cutoff: float, iterations: int) -> float:
        """How far a few iterations from the present basis raise the objective. It is no bound."""
        self._restrict(allowed, cutoff)
        _set(self._highs, solver="simplex", simplex_iteration_limit=iterations)
        if (status := self._run_until_stopped()) in (Status.kOptimal, Status.kIterationLimit):
            return self._highs.getObjectiveValue()
        return math.inf if status in (Status.kInfeasible, Status.kObjectiveBound) else -math.inf

    def solve(self, allowed: Array, cutoff: float = math.inf) -> Solution | None:
        """Solve with every binary that is not `allowed` fixed at 0. None if it was stopped, or the solver gave up."""
        highs = self._highs
        self._add_new_cuts()
        self._restrict(allowed, cutoff)
        first = "ipm" if self._model.interior_start and not highs.getBasis().valid else "simplex"
        for attempt, (presolve, method) in enumerate((("choose", first), ("off", "simplex"), ("on", "ipm"))):
            if self._should_stop() or not self._is_in_sync:
                break
            # Where the interior point method stalls, HiGHS goes on with a simplex that ignores the cutoff.
            is_start = method == "ipm" and not attempt
            _set(
                highs,
                presolve=presolve,
                solver=method,
                simplex_iteration_limit=1000 if is_start else highspy.kHighsIInf,
            )
            status = self._run_until_stopped()
            # Presolve runs only without a basis. It can wrongly report infeasibility, so that is solved again.
            if status in (Status.kInfeasible, Status.kObjectiveBound) and (attempt or highs.getBasis().valid):
                return Solution(math.inf, np.zeros(0), np.zeros(0))
            if status == Status.kOptimal:
                solution = highs.getSolution()
                return Solution(highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.col_dual))
            self._track(highs.clearSolver())
        return None

    def basis(self) -> Basis:
        return self._highs.getBasis(), self._highs.getNumRow()

    def start_from(self, basis: Basis) -> None:
        self._add_new_cuts()
        statuses, rows = basis
        if newer := self._highs.getNumRow() - rows:
            padded = highspy.HighsBasis()
            padded.col_status = statuses.col_status
            padded.row_status = statuses.row_status + [highspy.HighsBasisStatus.kBasic] * newer
            padded.valid, padded.alien = True, False
            statuses = padded
        if self._highs.setBasis(statuses) == highspy.HighsStatus.kError:  # then it starts afresh
            self._track(self._highs.clearSolver())


def solve_integer(
    model: Model,
    seconds: float,
    gap: float,
    should_stop: Callable[[], bool],
    *,
    on_bound: Callable[[float], None] | None = None,
    fixed: tuple[Array, Array] | None = None,
) -> tuple[Array | None, float]:
    """HiGHS's own branch and bound: the best solution, and its relative gap.

    `fixed` is columns and their values. `on_bound` receives the lower bound as it rises. It serves a proof, so the
    presolve, which has returned wrong optima, is then left out.
    """
    highs = model.new_solver(time_limit=max(float(seconds), 0.0), mip_rel_gap=float(gap), mip_pscost_minreliable=1)
    _add_cuts(highs, model.cuts)
    if on_bound:
        _set(highs, presolve="off")
        highs.cbMipInterrupt.subscribe(lambda event: on_bound(event.data_out.mip_dual_bound))
    if fixed:
        values = fixed[1].astype(float)
        _check(highs.changeColsBounds(len(values), fixed[0], values, values), "the fixed values")
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
    if _run(highs) == Status.kSolveError:
        return None, math.inf
    found = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None, highs.getInfo().mip_gap


def solve_dense(costs: Array, matrix: Array, low: Array, high: Array) -> Array | None:
    """The least-cost x >= 0 with low <= matrix @ x <= high. For small programs by the thousand, where PuLP is slow."""
    tight = {"presolve": "off", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    highs, (rows, columns) = _new_highs(**tight, small_matrix_value=1e-12), matrix.shape
    starts, places = np.arange(rows, dtype=np.int32) * columns, np.tile(np.arange(columns, dtype=np.int32), rows)
    taken = (
        highs.addVars(columns, np.zeros(columns), np.full(columns, math.inf)),
        highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), costs),
        highs.addRows(rows, low, high, matrix.size, starts, places, matrix.ravel()),
    )
    is_solved = highspy.HighsStatus.kError not in taken and _run(highs) == Status.kOptimal
    return np.array(highs.getSolution().col_value) if is_solved else None
