"""A dual simplex method for the small linear programs of `shedding`, one of which is solved at each search node.

It minimises `cost @ value` within finite bounds, with `rows @ value <= limit`. Costs are not negative, so the lower
bounds are a start, and rows can be added between solves. A call to HiGHS would take longer than the whole solve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Floats, Floats2D, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper

MOST_ROWS = 64  # the first this many columns are their slacks
ROWS, COLUMNS = range(2)  # the entries of `LinearProgram.counts`
_FEASIBLE, _LEAST_PIVOT, _MOST_PIVOTS = 1e-8, 1e-9, 60
_LONGEST_STEP = 1e9  # of the multipliers, where the program is infeasible


@by_reference
class LinearProgram(NamedTuple):
    counts: Ints
    rows: Floats2D
    limit: Floats
    tableau: Floats2D
    basic: Ints  # by row: its column
    cost: Floats  # by column, as are all that follow
    lower: Floats
    upper: Floats
    value: Floats
    reduced_cost: Floats  # that of a slack is its row's multiplier
    candidates: Ints  # scratch
    ratios: Floats


@helper
def add_column(program: LinearProgram, cost: float, lower: float, upper: float) -> int:
    column = program.counts[COLUMNS]
    program.cost[column] = program.reduced_cost[column] = cost
    program.lower[column], program.value[column], program.upper[column] = lower, lower, upper
    program.counts[COLUMNS] += 1
    return column


@helper
def clear(program: LinearProgram) -> None:
    program.counts[ROWS] = program.counts[COLUMNS] = 0
    for _ in range(MOST_ROWS):
        add_column(program, 0.0, 0.0, np.inf)


@helper
def _subtract(target: Floats, factor: float, source: Floats, count: int) -> None:
    for column in range(count if factor else 0):
        target[column] -= factor * source[column]


@helper
def next_row(program: LinearProgram) -> int:
    """The number of a row of zeros, to be filled in before `add_row`."""
    for column in range(program.counts[COLUMNS]):
        program.rows[program.counts[ROWS], column] = 0.0
    return program.counts[ROWS]


@helper
def add_row(program: LinearProgram, limit: float) -> float:
    """Returns by how much the present values exceed its limit."""
    number, count = program.counts[ROWS], program.counts[COLUMNS]
    row, entries, slack = program.rows[number], program.tableau[number], limit
    for column in range(count):
        entries[column] = row[column]
        slack -= row[column] * program.value[column]
    for other in range(number):
        _subtract(entries, entries[program.basic[other]], program.tableau[other], count)
    entries[number], program.basic[number], program.value[number], program.limit[number] = 1.0, number, slack, limit
    program.counts[ROWS] += 1
    return -slack


@helper
def _move(program: LinearProgram, column: int, step: float) -> None:
    program.value[column] += step
    for row in range(program.counts[ROWS]):
        program.value[program.basic[row]] -= step * program.tableau[row, column]


@helper
def _pivot(program: LinearProgram, row: int, target: float) -> bool:
    """Bring the row's basic variable to this bound, by moving the cheapest others. False if they cannot."""
    value, candidates, ratios, count = program.value, program.candidates, program.ratios, program.counts[COLUMNS]
    leaving, entries, size = program.basic[row], program.tableau[row], 0
    sign = 1.0 if value[leaving] > target else -1.0
    for column in range(count):
        helps = (sign * entries[column] > 0) == (value[column] == program.lower[column])
        if abs(entries[column]) > _LEAST_PIVOT and helps and column != leaving:
            candidates[size], ratios[size] = column, abs(program.reduced_cost[column] / entries[column])
            size += 1
    while size:
        best = 0
        for place in range(size):
            best = place if ratios[place] < ratios[best] else best
        column, size = candidates[best], size - 1
        step = (value[leaving] - target) / entries[column]
        if abs(step) > program.upper[column] - program.lower[column] + _FEASIBLE:  # it goes to its other bound
            other_bound = program.upper[column] if step > 0 else program.lower[column]
            _move(program, column, other_bound - value[column])
            value[column], candidates[best], ratios[best] = other_bound, candidates[size], ratios[size]
            continue
        _move(program, column, step)
        value[leaving], program.basic[row], scale = target, column, 1 / entries[column]
        for other in range(count):
            entries[other] *= scale
        entries[column] = 1.0
        for other in range(program.counts[ROWS]):
            _subtract(program.tableau[other], program.tableau[other, column] * (other != row), entries, count)
        _subtract(program.reduced_cost, program.reduced_cost[column], entries, count)
        return True
    _subtract(program.reduced_cost, sign * _LONGEST_STEP, entries, count)
    return False


@helper
def solve(program: LinearProgram) -> float:
    """The cost of the solution. It is infinite if none was found."""
    value = program.value
    for _ in range(_MOST_PIVOTS):
        worst, furthest, target = -1, _FEASIBLE, 0.0
        for row in range(program.counts[ROWS]):
            column = program.basic[row]
            nearest = min(max(value[column], program.lower[column]), program.upper[column])
            if abs(value[column] - nearest) > furthest:
                worst, furthest, target = row, abs(value[column] - nearest), nearest
        if worst < 0:
            cost = 0.0
            for column in range(program.counts[COLUMNS]):
                cost += program.cost[column] * value[column]
            return cost
        if not _pivot(program, worst, target):
            break
    return np.inf


@helper
def dual_bound(program: LinearProgram) -> float:
    """(S11): from the multipliers and the rows as they were given, so it is valid whatever the pivots have rounded."""
    prices, count, bound = program.ratios, program.counts[COLUMNS], 0.0
    for column in range(count):
        prices[column] = program.cost[column]
    for row in range(program.counts[ROWS]):
        multiplier = max(program.reduced_cost[row], 0.0)
        _subtract(prices, -multiplier, program.rows[row], count)
        bound -= multiplier * program.limit[row]
    for column in range(MOST_ROWS, count):
        bound += prices[column] * (program.lower[column] if prices[column] > 0 else program.upper[column])
    return bound
