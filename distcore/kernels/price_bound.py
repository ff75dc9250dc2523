"""The Lagrangian bound of the chain model. At any prices, the least Lagrangians of the groups add up to a lower bound.

The same pass leaves the terms and derivatives with which `interior_point` improves the prices. Labels such as (L1)
refer to docs/equations.md.
"""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.price_arrays import (
    BOUND,
    COST,
    CROSS,
    CURVATURE,
    END,
    GAIN,
    GRADIENT,
    LAGRANGIAN,
    MARGINS,
    MAX_CURRENT,
    MAX_FLOW,
    PARENT,
    SLOPE,
    V_ARRIVING,
    V_COPY,
    VALUE,
    WIDTH,
    Iterate,
    P,
    Program,
    Q,
    R,
    X,
)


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
    own[0, GRADIENT], own[0, CURVATURE] = price[near + V_COPY] + by_v, v_curvature
    own[1, GRADIENT], own[1, CURVATURE], own[1, CROSS] = price[near + P] - by_p, curvature, p_cross
    own[2, GRADIENT], own[2, CURVATURE], own[2, CROSS] = price[near + Q] - by_q, curvature, q_cross


@inlined
def best_change(own: Array, limits: Array, index: int) -> float:
    """Of one variable on its own, towards the least Lagrangian."""
    change = -own[index, GRADIENT] / (own[index, CURVATURE] + 1e-30)
    return min(max(change, limits[index, 0] - own[index, VALUE]), limits[index, 1] - own[index, VALUE])


@helper
def _chain_bound(program: Program, iterate: Iterate, option: int, level: int) -> float:
    """(L4), (L5): the least Lagrangian of a chain that feeds. It is valid for any prices at the inner buses."""
    lines, sweep, price = program.lines[level], iterate.sweep, iterate.local[level]
    own, limits = iterate.variables[option, level], program.limits[option, level]
    near, far, first = program.start[option], END - program.start[option], program.first_line[option]
    p_change, q_change = best_change(own, limits, 1), best_change(own, limits, 2)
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
def evaluate_bound(program: Program, iterate: Iterate, allowed: Array) -> float:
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
                        own[index, GRADIENT] = gradient
                        bound += _least(gradient, limits[index, 0], limits[index, 1])
                    for end in range(2):
                        margins = program.margins[option, level, end]
                        bound += _margin(margins, 0, price[COST], price[end * END + P], price[end * END + Q])
                for column in range(WIDTH + 1):
                    lagrangian += terms[column] * price[column]
            bound = bound if bound < np.inf else -np.inf  # after an overflow
            options[option, LAGRANGIAN], options[option, BOUND], least = lagrangian, bound, min(least, bound)
        for option in range(program.first_option[group], program.first_option[group + 1]):
            options[option, BOUND] -= least
        total += least
    return total if total == total else -np.inf
