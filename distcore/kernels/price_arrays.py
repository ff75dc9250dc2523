"""The chain model in prices, and a solution of it, as the arrays of `price_bound` and `interior_point`.

Each group of options (a chain, a junction or a generator) mixes its options with shares that add up to 1. An option
has up to three bounded variables at each load level.
"""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Floats, Floats2D, Floats3D, Floats4D, Ints, Ints2D
from distcore.kernels.by_reference import by_reference

# A group's prices at one level: these five for each end of a chain, and then the level's weight.
P, Q, V_COPY, V_ARRIVING, PARENT, END = range(6)
COST = WIDTH = 2 * END
# A load: its losses, P and Q at v = 0, their slopes in v, the ranges of the errors in P and Q, and the least and the
# most P and Q that go with a unit of further losses. A row of `lines` is a load and then the line that leaves its bus.
SLOPE, MARGINS, LOAD_SIZE = 3, 6, 12
R, X, GAIN, MAX_FLOW, MAX_CURRENT, LINE_SIZE = range(LOAD_SIZE, LOAD_SIZE + 6)
# The columns of `options`. SLACK is the dual of the share, and GROWTH the share's relative Newton step. Once the
# option's variables are eliminated, the Newton equation of its share has the right side BARRIER and the pivot PIVOT.
SHARE, BOUND, SLACK, LAGRANGIAN, BARRIER, PIVOT, GROWTH, OPTION_SIZE = range(8)
# The columns of `variables`. GRADIENT and CURVATURE are the Lagrangian's, and CROSS couples a flow to the voltage.
# INVERSE and RESIDUAL are the inverse pivot and the right side of the variable's Newton equation.
VALUE, LOW_DUAL, HIGH_DUAL, GRADIENT, CURVATURE, CROSS, INVERSE, RESIDUAL, STEP, VARIABLE_SIZE = range(10)


@by_reference
class Program(NamedTuple):
    """An option's terms are `base + variables @ slopes`, unless it has lines. Then its variables are v, P and Q."""

    weights: Floats  # by level
    first_option: Ints  # by group
    prices: Ints2D  # by group: its prices' positions, level by level. The last position of all holds a price of 0.
    first_place: Ints  # by group
    places: Ints2D  # a position in `factor`, and the row and column of the group's matrix that go there
    arcs: Ints2D  # by option: the junction that it starts from and the one that it feeds, or -1; substations are 0
    start: Ints  # by option: the column of the end that it starts from
    first_line: Ints
    variable_count: Ints
    base: Floats3D  # by option, level and column
    limits: Floats4D  # by option, level and variable
    margins: Floats4D  # by option, level and end
    lines: Floats3D  # by level
    column_starts: Ints  # the pattern of the Cholesky factor, in which each column starts with its diagonal
    entry_rows: Ints
    row_starts: Ints
    row_entries: Ints2D  # row by row, without the diagonal: each entry's position and its column


@by_reference
class Iterate(NamedTuple):
    """One thread's solution and scratch arrays."""

    prices: Floats
    options: Floats2D
    variables: Floats4D
    slopes: Floats4D
    terms: Floats3D
    reduced: Floats2D  # by option: its terms once its variables are eliminated
    local: Floats2D  # one group's prices, by level
    matrix: Floats2D  # one group's matrix, and then a row each for its right side and its mean terms
    sweep: Floats2D
    factor: Floats
    step: Floats
    column: Floats
    arrivals: Ints2D  # by junction: whether supply reaches it, and the number of options that may feed it
