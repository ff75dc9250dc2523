"""Proves that a radial network keeps its limits in a whole group of steps, by interval arithmetic.

The branch flow equations of Baran and Wu (1989) are evaluated on the range of each bus's demand and generation in the
group. Given ranges of the squared voltages, a backward pass encloses every flow and a forward pass gives new ranges.
If those lie within the old ones, then by Brouwer's theorem every step of the group has a power flow inside them. The
first ranges are the voltage limits. No term is left out or linearised, so a proof can fail but cannot be false.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Complexes, Complexes2D, Floats, Floats2D
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined, kernel
from distcore.kernels.sweep import RadialArrays, squared

# The rows of `work`, each by place. P and Q arrive through the series impedance of the line to it.
_V_LOW, _V_HIGH, _P_LOW, _P_HIGH, _Q_LOW, _Q_HIGH, _I_LOW, _I_HIGH = WORK_ROWS = range(8)
_PASSES = 3


@by_reference
class Equipment(NamedTuple):
    """By place. The limits are in the order of `batch.check_limits`."""

    radial: RadialArrays  # without any load but the shunts
    i_share: Floats
    z_share: Floats
    source_pu: Floats
    limits: Floats
    least_supply: float  # of active power, at each substation


@by_reference
class Groups(NamedTuple):
    """A binary tree of groups of steps: row 1 has all of them, and the rows 2n and 2n + 1 share those of row n.

    The ranges of active and of reactive power are the real and imaginary parts, by group and place.
    """

    load_low: Complexes2D
    load_high: Complexes2D
    output_low: Complexes2D
    output_high: Complexes2D
    added_low: Complexes  # by group: of the new unit, for a rating of 1
    added_high: Complexes


@inlined
def _times(factor: float, low: float, high: float) -> tuple[float, float]:
    return min(factor * low, factor * high), max(factor * low, factor * high)


@inlined
def _square(low: float, high: float) -> tuple[float, float]:
    nearest = max(low, -high, 0.0)
    return nearest * nearest, max(low * low, high * high)


@helper
def _set_demand(equipment: Equipment, groups: Groups, group: int, work: Array) -> None:
    for place in range(len(equipment.i_share)):
        v_low, v_high = work[_V_LOW, place], work[_V_HIGH, place]
        low, high = groups.load_low[group, place], groups.load_high[group, place]
        i_share, z_share = equipment.i_share[place], equipment.z_share[place]
        if i_share or z_share:
            least = 1 + i_share * (np.sqrt(v_low) - 1) + z_share * (v_low - 1)
            most = 1 + i_share * (np.sqrt(v_high) - 1) + z_share * (v_high - 1)
            low = complex(min(least * low.real, most * low.real), min(least * low.imag, most * low.imag))
            high = complex(max(least * high.real, most * high.real), max(least * high.imag, most * high.imag))
        low, high = low - groups.output_high[group, place], high - groups.output_low[group, place]
        shunt = equipment.radial.impedance_part[place]
        p_low, p_high = _times(shunt.real, v_low, v_high)
        q_low, q_high = _times(shunt.imag, v_low, v_high)
        work[_P_LOW, place], work[_P_HIGH, place] = low.real + p_low, high.real + p_high
        work[_Q_LOW, place], work[_Q_HIGH, place] = low.imag + q_low, high.imag + q_high


@helper
def _enclose_flows(radial: RadialArrays, work: Array) -> None:
    for place in range(len(radial.up) - 1, radial.roots - 1, -1):
        up, impedance, ratio = radial.up[place], radial.impedance[place], radial.sqrt_ratio[place] ** 2
        p_least, p_most = _square(work[_P_LOW, place], work[_P_HIGH, place])
        q_least, q_most = _square(work[_Q_LOW, place], work[_Q_HIGH, place])
        work[_I_LOW, place] = least = (p_least + q_least) * ratio / work[_V_HIGH, place]
        work[_I_HIGH, place] = most = (p_most + q_most) * ratio / work[_V_LOW, place]
        p_low, p_high = _times(impedance.real, least, most)
        q_low, q_high = _times(impedance.imag, least, most)
        work[_P_LOW, up] += work[_P_LOW, place] + p_low
        work[_P_HIGH, up] += work[_P_HIGH, place] + p_high
        work[_Q_LOW, up] += work[_Q_LOW, place] + q_low
        work[_Q_HIGH, up] += work[_Q_HIGH, place] + q_high


@helper
def _enclose_voltages(radial: RadialArrays, work: Array) -> None:
    for place in range(radial.roots, len(radial.up)):
        up, impedance, ratio = radial.up[place], radial.impedance[place], radial.sqrt_ratio[place] ** 2
        p_low, p_high = _times(impedance.real, work[_P_LOW, place], work[_P_HIGH, place])
        q_low, q_high = _times(impedance.imag, work[_Q_LOW, place], work[_Q_HIGH, place])
        least_drop = 2 * (p_low + q_low) + squared(impedance) * work[_I_LOW, place]
        most_drop = 2 * (p_high + q_high) + squared(impedance) * work[_I_HIGH, place]
        work[_V_LOW, place] = ratio * (ratio * work[_V_LOW, up] - most_drop)
        work[_V_HIGH, place] = ratio * (ratio * work[_V_HIGH, up] - least_drop)


@helper
def _clip_voltages(limits: Array, work: Array) -> bool:
    """Narrow the ranges to the limits. True if they were within them."""
    size, outside = work.shape[1], 0
    for place in range(size):
        lowest, highest = limits[place] ** 2, limits[size + place] ** 2
        outside += not lowest <= work[_V_LOW, place] <= work[_V_HIGH, place] <= highest
        work[_V_LOW, place] = min(max(work[_V_LOW, place], lowest), highest)
        work[_V_HIGH, place] = max(min(work[_V_HIGH, place], highest), lowest)
    return outside == 0


@helper
def _keeps_ratings(equipment: Equipment, work: Array) -> bool:
    radial, ratings = equipment.radial, equipment.limits[2 * work.shape[1] :]
    for place in range(work.shape[1]):
        most = _square(work[_P_LOW, place], work[_P_HIGH, place])[1]
        most += _square(work[_Q_LOW, place], work[_Q_HIGH, place])[1]
        if place < radial.roots:
            if most > ratings[place] ** 2 or work[_P_LOW, place] < equipment.least_supply:
                return False
            continue
        room, ratio = ratings[place], radial.sqrt_ratio[place] ** 2
        if radial.half_shunt[place]:  # at either end, the shunt's current may add to that of the series impedance
            highest = max(ratio * work[_V_HIGH, radial.up[place]], work[_V_HIGH, place] / ratio)
            room -= np.sqrt(squared(radial.half_shunt[place]) * highest)
        if room < 0 or most * ratio > room * room * work[_V_LOW, place]:
            return False
    return True


@helper
def _is_proved(equipment: Equipment, groups: Groups, group: int, site: int, rating: float, work: Array) -> bool:
    radial, limits, size = equipment.radial, equipment.limits, work.shape[1]
    for place in range(size):
        work[_V_LOW, place], work[_V_HIGH, place] = limits[place] ** 2, limits[size + place] ** 2
    low, high = rating * groups.added_low[group], rating * groups.added_high[group]
    for _ in range(_PASSES):
        for place in range(radial.roots):
            work[_V_LOW, place] = work[_V_HIGH, place] = equipment.source_pu[place] ** 2
        _set_demand(equipment, groups, group, work)
        work[_P_LOW, site] -= high.real
        work[_P_HIGH, site] -= low.real
        work[_Q_LOW, site] -= high.imag
        work[_Q_HIGH, site] -= low.imag
        _enclose_flows(radial, work)
        _enclose_voltages(radial, work)
        # Each pass narrows the ranges, so those within the limits are also within the last pass's.
        if _clip_voltages(limits, work) and _keeps_ratings(equipment, work):
            return True
    return False


@kernel
def mark_unproved(
    equipment: Equipment, groups: Groups, site: int, rating: float, work: Floats2D, unproved: Bools
) -> None:
    """By group: it is not proved to keep the limits with a new unit at this place, nor is any group that holds it."""
    unproved[0] = True
    for group in range(1, len(unproved)):
        unproved[group] = unproved[group // 2] and not _is_proved(equipment, groups, group, site, rating, work)
