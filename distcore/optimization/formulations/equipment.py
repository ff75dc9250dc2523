"""Loads, lines, generators and substations, as several models describe them.

Labels such as (B5) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import Network
from distcore.optimization.solver import Model, Variable
from distcore.optimization.switching.problem import Units


def demand_range(network: Network, vmin_pu: float, vmax_pu: float) -> tuple[Array, Array]:
    """By bus: the least and the most P and Q of the net demand (B5), at any voltage in this range."""
    load = network.zip_load
    terms = np.array([(load.current * pu, load.impedance * pu**2) for pu in (vmin_pu, vmax_pu)])
    least = terms.real.min(axis=0).sum(axis=0) + 1j * terms.imag.min(axis=0).sum(axis=0)
    most = terms.real.max(axis=0).sum(axis=0) + 1j * terms.imag.max(axis=0).sum(axis=0)
    return load.power + least, load.power + most


def squared_voltage_limits(network: Network, buses: Array | int | slice = slice(None)) -> tuple[Array, Array]:
    """(B6): the limits of these buses, widened by the tolerance of the AC check so that no accepted plan is cut off."""
    return (network.lowest[buses] - LIMIT_TOLERANCE) ** 2, (network.highest[buses] + LIMIT_TOLERANCE) ** 2


def series_current_limit(rating: Any, half_shunt: Any, sqrt_ratio: Any, vmax_pu: float) -> Any:
    """(B7): the largest current in a line's series impedance, referred to the bus that it feeds.

    A rating applies at the ends of a line, where the current differs from the series current by the charging current.
    All of that is allowed for, so the limit errs on the high side. `sqrt_ratio` is the square root of the tap ratio.
    """
    return (rating * (1 + LIMIT_TOLERANCE) + abs(half_shunt) * vmax_pu / sqrt_ratio) / sqrt_ratio


def variables_generator(model: Model, units: Units, number: int, scale: float = 1.0) -> tuple[Variable, Variable]:
    """(B8): the active and reactive output of a dispatched generator, within its limits."""
    p = model.variable(units.p_min[number] * scale, units.p_max[number] * scale)
    q = model.variable(units.q_min[number] * scale, units.q_max[number] * scale)
    return p, q


def constraint_power_factor(model: Model, p: Variable, q: Variable, max_q_per_p: float) -> None:
    """(B9): a generator's power factor, leading and lagging."""
    if math.isfinite(max_q_per_p):
        model.require("power_factor", q <= float(max_q_per_p) * p)
        model.require("power_factor", -q <= float(max_q_per_p) * p)


def cut_apparent_power(model: Model, columns: Array, direction: complex, capacity: float = 0.0) -> None:
    """(B10): a tangent to the circle |P + jQ| <= S, in a direction of length 1. It allows more than the circle does.

    `columns` are those of P, Q and S or, where S is the constant `capacity`, only those of P and Q.
    """
    coefficients = np.array([-direction.real, -direction.imag, 1])
    model.add_cut(columns, coefficients[: len(columns)], -capacity)
