"""A primal-dual interior-point method for the chain model, which works on the prices of its junctions' equations.

The shares and the variables are eliminated group by group, which leaves one sparse symmetric system in the prices.
`price_bound` evaluates the bound at those prices, so it does not depend on the accuracy of the steps.

Labels such as (L6) refer to docs/equations.md.
"""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array, Bools
from distcore.kernels.compiler import helper, inlined, kernel
from distcore.kernels.price_arrays import (
    BARRIER,
    BOUND,
    CROSS,
    CURVATURE,
    GRADIENT,
    GROWTH,
    HIGH_DUAL,
    INVERSE,
    LAGRANGIAN,
    LOW_DUAL,
    PIVOT,
    RESIDUAL,
    SHARE,
    SLACK,
    STEP,
    VALUE,
    WIDTH,
    Iterate,
    Program,
)
from distcore.kernels.price_bound import best_change, evaluate_bound

_MOST_ITERATIONS = 60
_SHARE_OF_DISTANCE = 0.03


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
            options[option, SLACK] = scaled = barrier / options[option, SHARE]
            for level in range(len(program.weights)):
                own, limits = iterate.variables[option, level], program.limits[option, level]
                for index in range(program.variable_count[option]):
                    low, high, curvature = limits[index, 0], limits[index, 1], own[index, CURVATURE]
                    change = best_change(own, limits, index)
                    pull = abs(own[index, GRADIENT] + curvature * change)
                    room = 1 / (2 / (high - low) + np.sqrt(curvature / scaled) + pull / scaled)
                    own[index, VALUE] = value = min(max(own[index, VALUE] + change, low + room), high - room)
                    own[index, LOW_DUAL], own[index, HIGH_DUAL] = scaled / (value - low), scaled / (high - value)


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
    scaled, pivot = barrier / share, options[option, SLACK]
    value = options[option, LAGRANGIAN] - (2 * count * len(program.weights) + 1) * scaled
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
            low_dual, high_dual, per_both = own[index, LOW_DUAL], own[index, HIGH_DUAL], 1 / (below * above)
            curvature = own[index, CURVATURE] + (low_dual * above + high_dual * below) * per_both
            residual, pull = own[index, GRADIENT] - scaled * (above - below) * per_both, low_dual - high_dual
            if index == 0:
                curvature, residual, pull = curvature + left_curvature, residual + left_residual, pull + left_pull
            inverse, vector = 1 / curvature, slopes[index]
            if own[index, CROSS] != 0:
                ratio = own[index, CROSS] * inverse
                left_curvature -= ratio * own[index, CROSS]
                left_residual, left_pull = left_residual + ratio * residual, left_pull + ratio * pull
                for column in range(WIDTH):
                    slopes[0, column] += ratio * vector[column]
            # Until the step is known, its column holds the pull of the limits.
            own[index, INVERSE], own[index, RESIDUAL], own[index, STEP] = inverse, residual, pull
            pivot += low_dual * below + high_dual * above - pull * pull * inverse
            value -= pull * residual * inverse
            for column in range(WIDTH):
                reduced[at + column] -= pull * inverse * vector[column]
            _add_square(matrix, at, vector, WIDTH, share * inverse, -share * inverse * residual)
    options[option, BARRIER], options[option, PIVOT] = value, max(pivot, options[option, SLACK])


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
                first, weight = option if first < 0 else first, options[option, SHARE] / options[option, PIVOT]
                total, mean = total + weight, mean + weight * options[option, BARRIER]
                for column in range(size):
                    means[column] += weight * (iterate.reduced[option, column] - iterate.reduced[first, column])
        for column in range(size):
            means[column] = means[column] / total + iterate.reduced[first, column]
        for option in range(program.first_option[group], program.first_option[group + 1]):
            if allowed[option]:
                reduced, weight = iterate.reduced[option], options[option, SHARE] / options[option, PIVOT]
                options[option, BARRIER] -= mean / total
                for column in range(size):
                    reduced[column] -= means[column]
                _add_square(matrix, 0, reduced, size, weight, -weight * options[option, BARRIER])
        for row in range(size):
            iterate.step[program.prices[group, row]] += matrix[size, row]
        for entry in range(np.uint64(program.first_place[group]), np.uint64(program.first_place[group + 1])):
            place = program.places[entry]
            iterate.factor[np.uint64(place[0])] += matrix[np.uint64(place[1]), np.uint64(place[2])]


@helper
def _solve_newton_system(program: Program, iterate: Iterate) -> None:
    """By a left-looking LDL factorisation. A price that depends on the others does not move."""
    factor, step, work = iterate.factor, iterate.step, iterate.column
    starts, rows = program.column_starts, program.entry_rows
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
            growth = options[option, BARRIER]
            for column in range(len(change)):
                growth += iterate.reduced[option, column] * change[column]
            options[option, GROWTH] = growth = -growth / options[option, PIVOT]
            fastest = max(fastest, -growth)
            for level in range(levels):
                own, limits = iterate.variables[option, level], program.limits[option, level]
                for index in range(program.variable_count[option]):
                    force = own[index, RESIDUAL] + own[index, STEP] * growth - own[index, CROSS] * own[0, STEP]
                    for column in range(WIDTH):
                        force += iterate.slopes[option, level, index, column] * change[level * WIDTH + column]
                    own[index, STEP] = step = -force * own[index, INVERSE]
                    fastest = max(fastest, step / (limits[index, int(step > 0)] - own[index, VALUE]) - growth)
    length, products, count = 0.95 / max(fastest, 0.95), 0.0, 0
    # Only the shares and the variables have to stay inside limits, so the prices and the duals go further.
    for price in range(len(iterate.prices)):
        iterate.prices[price] += (1 + length) / 2 * iterate.step[price]
    for option in range(len(allowed)):
        if not allowed[option]:
            continue
        scaled, growth, slack = barrier / options[option, SHARE], options[option, GROWTH], options[option, SLACK]
        options[option, SHARE] *= 1 + length * growth
        options[option, SLACK] = product = max(scaled - slack * growth, 0.1 * slack)
        for level in range(levels):
            own, limits = iterate.variables[option, level], program.limits[option, level]
            for index in range(program.variable_count[option]):
                value, step = own[index, VALUE], own[index, STEP]
                own[index, VALUE] += length * step / (1 + length * growth)
                for side in range(2):
                    dual, room = own[index, LOW_DUAL + side], value - limits[index, side]
                    dual = max((scaled * (1 - 2 * side) - dual * step) / room - dual * growth, 0.1 * dual)
                    own[index, LOW_DUAL + side] = dual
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
        bound, iteration = evaluate_bound(program, iterate, allowed), iteration + 1
        if bound >= cutoff:
            return bound, True
        if iteration == 1:
            _centre(program, iterate, allowed, barrier)
            continue
        lagrangian = 0.0
        for option in range(len(allowed)):
            if allowed[option]:
                lagrangian += iterate.options[option, SHARE] * iterate.options[option, LAGRANGIAN]
        is_close = lagrangian - bound < max(tolerance, _SHARE_OF_DISTANCE * (cutoff - bound)) and infeasibility < 0.05
        if is_close or iteration == _MOST_ITERATIONS or not product > 1e-7 * tolerance:
            return bound, is_close
        barrier = product * (0.08 if length > 0.8 else 0.2 if length > 0.4 else 0.5)
        _assemble(program, iterate, allowed, barrier)
        _solve_newton_system(program, iterate)
        length, product = _take_step(program, iterate, allowed, barrier)
        infeasibility *= 1 - length
