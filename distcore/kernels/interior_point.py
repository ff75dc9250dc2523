"""A primal-dual interior-point method for the chain model, which works on the prices of its junctions' equations.

Each group of options (a chain, a junction or a generator) mixes its options with shares that add up to 1. An option
has up to three bounded variables at each load level. All of these are eliminated group by group, which leaves one
sparse symmetric system in the prices. At any prices, the least Lagrangian of each group adds up to a lower bound. That
is evaluated on its own, so the bound does not depend on the accuracy of the steps.

Labels such as (L1) refer to docs/equations.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Floats, Floats2D, Floats3D, Floats4D, Ints, Ints2D
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined, kernel

# A group's prices at one level: these five for each end of a chain, and then the level's weight.
P, Q, V_COPY, V_ARRIVING, PARENT, END = range(6)
COST = WIDTH = 2 * END
# A load: its losses, P and Q at v = 0, their slopes in v, the ranges of the errors in P and Q, and the least and the
# most P and Q that go with a unit of further losses. A row of `lines` is a load and then the line that leaves its bus.
SLOPE, MARGINS, LOAD_SIZE = 3, 6, 12
R, X, GAIN, MAX_FLOW, MAX_CURRENT, LINE_SIZE = range(LOAD_SIZE, LOAD_SIZE + 6)
# The columns of `options` and of `variables`.
SHARE, BOUND, _SLACK, _LAGRANGIAN, _BARRIER, _COMPLIANCE, _GROWTH, OPTION_SIZE = range(8)
VALUE, _LOW_DUAL, _HIGH_DUAL, _GRADIENT, _CURVATURE, _CROSS, _INVERSE, _RESIDUAL, _STEP, VARIABLE_SIZE = range(10)
_MOST_ITERATIONS = 60
_SHARE_OF_DISTANCE = 0.03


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


@inlined
def _least(slope: float, low: float, high: float) -> float:
    return slope * (low if slope > 0 else high)


@inlined
def _margin(margins: Array, at: int, weight: float, p: float, q: float) -> float:
    """(L3): what the errors of a load's linear form can take off its term, at these prices."""
    if weight + _least(p, margins[at + 2], margins[at + 3]) + _least(q, margins[at + 4], margins[at + 5]) < 0:
        return -np.inf
    return min(p, 0.0) * margins[at] + min(q, 0.0) * margins[at + 1]


@helper
def _sweep_chain(program: Program, iterate: Iterate, option: int, level: int) -> None:
    """The terms of a chain that feeds, from its power flow, and their derivatives, from the adjoint."""
    lines, sweep, price = program.lines[level], iterate.sweep, iterate.local[level]
    own, terms, slopes = iterate.variables[option, level], iterate.terms[option, level], iterate.slopes[option, level]
    near, far, first = program.start[option], END - program.start[option], program.first_line[option]
    count, v_start = program.first_line[option + 1] - first, own[0, VALUE]
    v, p, q = v_start, own[1, VALUE], own[2, VALUE]
    terms[near + P], terms[near + Q], terms[near + V_COPY] = p, q, v
    losses = r_sum = x_sum = p_by_v = q_by_v = p_by_q = q_by_p = 0.0
    v_by_v = p_by_p = q_by_q = 1.0
    for k in range(count):
        line = lines[first + k]
        r, x, gain = line[R], line[X], line[GAIN]
        p, q = p - line[1] - line[SLOPE + 1] * v, q - line[2] - line[SLOPE + 2] * v
        inverse = 1 / max(gain * v, 0.2)
        current = (p * p + q * q) * inverse
        sweep[k, 0], sweep[k, 1], sweep[k, 2] = p * inverse, q * inverse, inverse
        losses += line[0] + line[SLOPE] * v + r * current
        # Only the steps use these derivatives, so their first order is enough.
        v_by_v, r_sum, x_sum = gain * v_by_v, gain * r_sum + r, gain * x_sum + x
        p_by_v, q_by_v = p_by_v + r * current - line[SLOPE + 1], q_by_v + x * current - line[SLOPE + 2]
        p_by_p, p_by_q = p_by_p - 2 * r * p * inverse, p_by_q - 2 * r * q * inverse
        q_by_p, q_by_q = q_by_p - 2 * x * p * inverse, q_by_q - 2 * x * q * inverse
        v, p, q = gain * v - 2 * (r * p + x * q) + (r * r + x * x) * current, p - r * current, q - x * current
    terms[far + P], terms[far + Q], terms[far + V_COPY], terms[far + V_ARRIVING], terms[COST] = -p, -q, v, v, losses
    slopes[0, near + P] = slopes[0, near + Q] = 0
    slopes[0, far + P], slopes[1, far + P], slopes[2, far + P] = -p_by_v, -p_by_p, -p_by_q
    slopes[0, far + Q], slopes[1, far + Q], slopes[2, far + Q] = -q_by_v, -q_by_p, -q_by_q
    for column in range(far + V_COPY, far + PARENT):
        slopes[0, column], slopes[1, column], slopes[2, column] = v_by_v, -2 * r_sum, -2 * x_sum

    weight, by_p, by_q = price[COST], price[far + P], price[far + Q]
    by_v, curvature, v_curvature, p_cross, q_cross = price[far + V_COPY] + price[far + V_ARRIVING], 1e-30, 0.0, 0.0, 0.0
    for k in range(count - 1, -1, -1):
        line, p, q = lines[first + k], sweep[k, 0], sweep[k, 1]
        r, x = line[R], line[X]
        by_current = (weight + by_p) * r + by_q * x + by_v * (r * r + x * x)
        by_p, by_q = by_p + 2 * (by_v * r - by_current * p), by_q + 2 * (by_v * x - by_current * q)
        by_v = line[GAIN] * (by_v - by_current * (p * p + q * q))
        by_v += weight * line[SLOPE] + by_p * line[SLOPE + 1] + by_q * line[SLOPE + 2]
        more = 2 * max(by_current, 0.0) * sweep[k, 2]
        curvature, v_curvature = curvature + more, v_curvature + more * (p * p + q * q)
        p_cross, q_cross = p_cross + more * p, q_cross + more * q
        sweep[k, 0], sweep[k, 1], sweep[k, 2] = by_p, by_q, curvature
    own[0, _GRADIENT], own[0, _CURVATURE] = price[near + V_COPY] + by_v, v_curvature
    own[1, _GRADIENT], own[1, _CURVATURE], own[1, _CROSS] = price[near + P] - by_p, curvature, p_cross
    own[2, _GRADIENT], own[2, _CURVATURE], own[2, _CROSS] = price[near + Q] - by_q, curvature, q_cross


@inlined
def _best_change(own: Array, limits: Array, index: int) -> float:
    """Of one variable on its own, towards the least Lagrangian."""
    change = -own[index, _GRADIENT] / (own[index, _CURVATURE] + 1e-30)
    return min(max(change, limits[index, 0] - own[index, VALUE]), limits[index, 1] - own[index, VALUE])


@helper
def _chain_bound(program: Program, iterate: Iterate, option: int, level: int) -> float:
    """(L4), (L5): the least Lagrangian of a chain that feeds. It is valid for any prices at the inner buses."""
    lines, sweep, price = program.lines[level], iterate.sweep, iterate.local[level]
    own, limits = iterate.variables[option, level], program.limits[option, level]
    near, far, first = program.start[option], END - program.start[option], program.first_line[option]
    p_change, q_change = _best_change(own, limits, 1), _best_change(own, limits, 2)
    weight, by_p, by_q = price[COST], price[far + P], price[far + Q]
    by_v, bound = price[far + V_COPY] + price[far + V_ARRIVING], -price[far + PARENT]
    for k in range(program.first_line[option + 1] - first - 1, -1, -1):
        line = lines[first + k]
        r, x = line[R], line[X]
        next_p, next_q = sweep[k, 0] - sweep[k, 2] * p_change, sweep[k, 1] - sweep[k, 2] * q_change
        by_flow = ((next_p - by_p - 2 * by_v * r) ** 2 + (next_q - by_q - 2 * by_v * x) ** 2) / 4
        by_current = (weight + by_p) * r + by_q * x + by_v * (r * r + x * x)
        if by_current < 0:
            bound, by_current = bound + by_current * line[MAX_CURRENT], 0.0
        if by_flow > by_current**2 * line[MAX_FLOW]:
            raised = np.sqrt(by_flow / line[MAX_FLOW])
            bound, by_current = bound - (raised - by_current) * line[MAX_FLOW], raised
        by_p, by_q, by_v = next_p, next_q, line[GAIN] * (by_v - by_flow / (by_current + 1e-300))
        by_v += weight * line[SLOPE] + by_p * line[SLOPE + 1] + by_q * line[SLOPE + 2]
        bound += weight * line[0] + by_p * line[1] + by_q * line[2] + _margin(line, MARGINS, weight, by_p, by_q)
    bound += _least(price[near + V_COPY] + by_v, limits[0, 0], limits[0, 1])
    bound += _least(price[near + P] - by_p, limits[1, 0], limits[1, 1])
    return bound + _least(price[near + Q] - by_q, limits[2, 0], limits[2, 1])


@helper
def _evaluate(program: Program, iterate: Iterate, allowed: Array) -> float:
    """(L1): returns the bound at these prices. Each option's BOUND becomes what choosing it would add."""
    options, local, total = iterate.options, iterate.local, 0.0
    for group in range(len(program.prices)):
        for level in range(len(local)):
            for column in range(WIDTH):
                local[level, column] = iterate.prices[program.prices[group, level * WIDTH + column]]
            local[level, COST] = program.weights[level]
        least = np.inf
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if not allowed[option]:
                continue
            lagrangian = bound = 0.0
            for level in range(len(local)):
                terms, price = iterate.terms[option, level], local[level]
                if program.arcs[option, 1] >= 0:
                    _sweep_chain(program, iterate, option, level)
                    bound += _chain_bound(program, iterate, option, level)
                else:
                    own, limits = iterate.variables[option, level], program.limits[option, level]
                    for column in range(WIDTH + 1):
                        terms[column] = program.base[option, level, column]
                        bound += terms[column] * price[column]
                    for index in range(program.variable_count[option]):
                        slopes, value, gradient = iterate.slopes[option, level, index], own[index, VALUE], 0.0
                        for column in range(WIDTH + 1):
                            terms[column] += slopes[column] * value
                            gradient += slopes[column] * price[column]
                        own[index, _GRADIENT] = gradient
                        bound += _least(gradient, limits[index, 0], limits[index, 1])
                    for end in range(2):
                        margins = program.margins[option, level, end]
                        bound += _margin(margins, 0, price[COST], price[end * END + P], price[end * END + Q])
                for column in range(WIDTH + 1):
                    lagrangian += terms[column] * price[column]
            bound = bound if bound < np.inf else -np.inf  # after an overflow
            options[option, _LAGRANGIAN], options[option, BOUND], least = lagrangian, bound, min(least, bound)
        for option in range(program.first_option[group], program.first_option[group + 1]):
            options[option, BOUND] -= least
        total += least
    return total if total == total else -np.inf


@helper
def _centre(program: Program, iterate: Iterate, allowed: Array, barrier: float) -> None:
    """Move the shares and the variables towards those that suit the prices, and well inside their limits."""
    options = iterate.options
    for group in range(len(program.prices)):
        total = 0.0
        for option in range(program.first_option[group], program.first_option[group + 1]):
            extra = options[option, BOUND] if 0 <= options[option, BOUND] < 1e6 else 1e6
            options[option, SHARE] = allowed[option] * (2 * options[option, SHARE] + barrier / (extra + 4 * barrier))
            total += options[option, SHARE]
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if not allowed[option]:
                continue
            options[option, SHARE] /= total
            options[option, _SLACK] = scaled = barrier / options[option, SHARE]
            for level in range(len(program.weights)):
                own, limits = iterate.variables[option, level], program.limits[option, level]
                for index in range(program.variable_count[option]):
                    low, high, curvature = limits[index, 0], limits[index, 1], own[index, _CURVATURE]
                    change = _best_change(own, limits, index)
                    pull = abs(own[index, _GRADIENT] + curvature * change)
                    room = 1 / (2 / (high - low) + np.sqrt(curvature / scaled) + pull / scaled)
                    own[index, VALUE] = value = min(max(own[index, VALUE] + change, low + room), high - room)
                    own[index, _LOW_DUAL], own[index, _HIGH_DUAL] = scaled / (value - low), scaled / (high - value)


@inlined
def _add_square(matrix: Array, at: int, vector: Array, size: int, weight: float, right: float) -> None:
    """Add a multiple of a vector's outer product to a group's matrix, and one of the vector to its right side."""
    corner, right_side = np.uint64(at), matrix[matrix.shape[1]]
    for row in range(np.uint64(size)):
        if vector[row] != 0:
            right_side[corner + row] += right * vector[row]
            scaled, target = weight * vector[row], matrix[corner + row]
            for block in range(np.uint64(0), np.uint64(size), np.uint64(WIDTH)):
                for column in range(np.uint64(WIDTH)):
                    target[corner + block + column] += scaled * vector[block + column]


@helper
def _eliminate_variables(program: Program, iterate: Iterate, option: int, barrier: float) -> None:
    """Add an option's variables to its group's matrix, and leave the equation of its share."""
    options, matrix, reduced = iterate.options, iterate.matrix, iterate.reduced[option]
    share, count = options[option, SHARE], program.variable_count[option]
    scaled, compliance = barrier / share, options[option, _SLACK]
    value = options[option, _LAGRANGIAN] - (2 * count * len(program.weights) + 1) * scaled
    for level in range(len(program.weights)):
        own, slopes = iterate.variables[option, level], iterate.slopes[option, level]
        limits, at = program.limits[option, level], level * WIDTH
        for column in range(WIDTH):
            reduced[at + column] = iterate.terms[option, level, column]
            matrix[matrix.shape[1], at + column] += share * reduced[at + column]
        # The flows of a chain come first, and leave these for its voltage.
        left_curvature = left_residual = left_pull = 0.0
        for index in range(count - 1, -1, -1):
            below, above = own[index, VALUE] - limits[index, 0], limits[index, 1] - own[index, VALUE]
            low_dual, high_dual, per_both = own[index, _LOW_DUAL], own[index, _HIGH_DUAL], 1 / (below * above)
            curvature = own[index, _CURVATURE] + (low_dual * above + high_dual * below) * per_both
            residual, pull = own[index, _GRADIENT] - scaled * (above - below) * per_both, low_dual - high_dual
            if index == 0:
                curvature, residual, pull = curvature + left_curvature, residual + left_residual, pull + left_pull
            inverse, vector = 1 / curvature, slopes[index]
            if own[index, _CROSS] != 0:
                ratio = own[index, _CROSS] * inverse
                left_curvature -= ratio * own[index, _CROSS]
                left_residual, left_pull = left_residual + ratio * residual, left_pull + ratio * pull
                for column in range(WIDTH):
                    slopes[0, column] += ratio * vector[column]
            # Until the step is known, its column holds the pull of the limits.
            own[index, _INVERSE], own[index, _RESIDUAL], own[index, _STEP] = inverse, residual, pull
            compliance += low_dual * below + high_dual * above - pull * pull * inverse
            value -= pull * residual * inverse
            for column in range(WIDTH):
                reduced[at + column] -= pull * inverse * vector[column]
            _add_square(matrix, at, vector, WIDTH, share * inverse, -share * inverse * residual)
    options[option, _BARRIER], options[option, _COMPLIANCE] = value, max(compliance, options[option, _SLACK])


@helper
def _assemble(program: Program, iterate: Iterate, allowed: Array, barrier: float) -> None:
    """Newton's equations for the prices."""
    options, matrix, size = iterate.options, iterate.matrix, iterate.matrix.shape[1]
    for entry in range(len(iterate.factor)):
        iterate.factor[entry] = 0
    for price in range(len(iterate.step)):
        iterate.step[price] = 0
    for group in range(len(program.prices)):
        for row in range(size + 2):
            for column in range(size):
                matrix[row, column] = 0
        # Means are taken from the first option's terms, so that a term that all options share cancels exactly.
        first, total, mean, means = -1, 0.0, 0.0, matrix[size + 1]
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if allowed[option]:
                _eliminate_variables(program, iterate, option, barrier)
                first, weight = option if first < 0 else first, options[option, SHARE] / options[option, _COMPLIANCE]
                total, mean = total + weight, mean + weight * options[option, _BARRIER]
                for column in range(size):
                    means[column] += weight * (iterate.reduced[option, column] - iterate.reduced[first, column])
        for column in range(size):
            means[column] = means[column] / total + iterate.reduced[first, column]
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if allowed[option]:
                reduced, weight = iterate.reduced[option], options[option, SHARE] / options[option, _COMPLIANCE]
                options[option, _BARRIER] -= mean / total
                for column in range(size):
                    reduced[column] -= means[column]
                _add_square(matrix, 0, reduced, size, weight, -weight * options[option, _BARRIER])
        for row in range(size):
            iterate.step[program.prices[group, row]] += matrix[size, row]
        for entry in range(np.uint64(program.first_place[group]), np.uint64(program.first_place[group + 1])):
            place = program.places[entry]
            iterate.factor[np.uint64(place[0])] += matrix[np.uint64(place[1]), np.uint64(place[2])]


@helper
def _solve(program: Program, iterate: Iterate) -> None:
    """By a left-looking LDL factorisation. A price that depends on the others does not move."""
    factor, step, work, starts, rows = (
        iterate.factor,
        iterate.step,
        iterate.column,
        program.column_starts,
        program.entry_rows,
    )
    for column in range(len(starts) - 1):
        for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            work[np.uint64(rows[entry])] = factor[entry]
        for known in range(program.row_starts[column], program.row_starts[column + 1]):
            first, earlier = program.row_entries[known, 0], program.row_entries[known, 1]
            ratio = factor[first] * factor[starts[earlier]]
            step[column] -= ratio * step[earlier]
            for entry in range(np.uint64(first), np.uint64(starts[earlier + 1])):
                work[np.uint64(rows[entry])] -= ratio * factor[entry]
        is_free = work[column] > 1e-13 * factor[starts[column]] + 1e-30
        for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            factor[entry] = work[np.uint64(rows[entry])]
        factor[starts[column]] = 1 / work[column] if is_free else 0.0
    step[len(step) - 1] = 0
    for column in range(len(starts) - 2, -1, -1):
        rest = step[column]
        for entry in range(np.uint64(starts[column] + 1), np.uint64(starts[column + 1])):
            rest -= factor[entry] * step[np.uint64(rows[entry])]
        step[column] = rest * factor[starts[column]]


@helper
def _take_step(program: Program, iterate: Iterate, allowed: Array, barrier: float) -> tuple[float, float]:
    """Returns the length of the step, and the mean product of a share or variable and its dual afterwards."""
    options, change, levels, fastest = iterate.options, iterate.matrix[0], len(program.weights), 0.0
    for group in range(len(program.prices)):
        for column in range(len(change)):
            change[column] = iterate.step[program.prices[group, column]]
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if not allowed[option]:
                continue
            growth = options[option, _BARRIER]
            for column in range(len(change)):
                growth += iterate.reduced[option, column] * change[column]
            options[option, _GROWTH] = growth = -growth / options[option, _COMPLIANCE]
            fastest = max(fastest, -growth)
            for level in range(levels):
                own, limits = iterate.variables[option, level], program.limits[option, level]
                for index in range(program.variable_count[option]):
                    force = own[index, _RESIDUAL] + own[index, _STEP] * growth - own[index, _CROSS] * own[0, _STEP]
                    for column in range(WIDTH):
                        force += iterate.slopes[option, level, index, column] * change[level * WIDTH + column]
                    own[index, _STEP] = step = -force * own[index, _INVERSE]
                    fastest = max(fastest, step / (limits[index, int(step > 0)] - own[index, VALUE]) - growth)
    length, products, count = 0.95 / max(fastest, 0.95), 0.0, 0
    # Only the shares and the variables have to stay inside limits, so the prices and the duals go further.
    for price in range(len(iterate.prices)):
        iterate.prices[price] += (1 + length) / 2 * iterate.step[price]
    for option in range(len(allowed)):
        if not allowed[option]:
            continue
        scaled, growth, slack = barrier / options[option, SHARE], options[option, _GROWTH], options[option, _SLACK]
        options[option, SHARE] *= 1 + length * growth
        options[option, _SLACK] = product = max(scaled - slack * growth, 0.1 * slack)
        for level in range(levels):
            own, limits = iterate.variables[option, level], program.limits[option, level]
            for index in range(program.variable_count[option]):
                value, step = own[index, VALUE], own[index, _STEP]
                own[index, VALUE] += length * step / (1 + length * growth)
                for side in range(2):
                    dual, room = own[index, _LOW_DUAL + side], value - limits[index, side]
                    dual = max((scaled * (1 - 2 * side) - dual * step) / room - dual * growth, 0.1 * dual)
                    own[index, _LOW_DUAL + side] = dual
                    product += dual * abs(own[index, VALUE] - limits[index, side])
        products += options[option, SHARE] * product
        count += 2 * levels * program.variable_count[option] + 1
    return length, products / count


@helper
def _propagate(program: Program, iterate: Iterate, allowed: Array) -> bool:
    """(L6): a chain that alone can feed a junction must do so. False if the options leave no radial state."""
    arcs, arrivals, has_changed = program.arcs, iterate.arrivals, True
    for junction in range(len(arrivals)):
        arrivals[junction, 0], arrivals[junction, 1] = junction == 0, 0
    for option in range(len(allowed)):
        if allowed[option] and arcs[option, 1] >= 0:
            arrivals[arcs[option, 1], 1] += 1
    while has_changed:
        has_changed = False
        for group in range(len(program.prices)):
            first, last, is_empty = program.first_option[group], program.first_option[group + 1], True
            for option in range(first, last):
                is_empty &= not allowed[option]
                if allowed[option] and arcs[option, 1] >= 0:
                    if arrivals[arcs[option, 0], 0] > arrivals[arcs[option, 1], 0]:
                        arrivals[arcs[option, 1], 0], has_changed = 1, True
                    for other in range(first, last if arrivals[arcs[option, 1], 1] == 1 else first):
                        if other != option and allowed[other]:
                            allowed[other], has_changed = False, True
                            if arcs[other, 1] >= 0:
                                arrivals[arcs[other, 1], 1] -= 1
            if is_empty:
                return False
    for junction in range(1, len(arrivals)):  # noqa: SIM110
        if not arrivals[junction, 0] or not arrivals[junction, 1]:
            return False
    return True


@kernel
def solve_node(
    program: Program, iterate: Iterate, allowed: Bools, barrier: float, tolerance: float, cutoff: float
) -> tuple[float, bool]:
    """Improve the iterate for the `allowed` options. Returns its bound, and whether the method converged.

    It ends at the cutoff, or within `tolerance` of the optimum, or within a small share of the distance to the cutoff.
    """
    if not _propagate(program, iterate, allowed):
        return np.inf, True
    length, product, infeasibility, iteration = 0.7, barrier, 1.0, 0
    while True:
        bound, iteration = _evaluate(program, iterate, allowed), iteration + 1
        if bound >= cutoff:
            return bound, True
        if iteration == 1:
            _centre(program, iterate, allowed, barrier)
            continue
        lagrangian = 0.0
        for option in range(len(allowed)):
            if allowed[option]:
                lagrangian += iterate.options[option, SHARE] * iterate.options[option, _LAGRANGIAN]
        is_close = lagrangian - bound < max(tolerance, _SHARE_OF_DISTANCE * (cutoff - bound)) and infeasibility < 0.05
        if is_close or iteration == _MOST_ITERATIONS or not product > 1e-7 * tolerance:
            return bound, is_close
        barrier = product * (0.08 if length > 0.8 else 0.2 if length > 0.4 else 0.5)
        _assemble(program, iterate, allowed, barrier)
        _solve(program, iterate)
        length, product = _take_step(program, iterate, allowed, barrier)
        infeasibility *= 1 - length
