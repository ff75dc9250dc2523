"""The backward/forward sweep. Loops are closed by compensation currents (Shirmohammadi et al., 1988)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Complexes, Complexes2D, Floats, Ints, UnsignedInts
from distcore.kernels.compiler import helper, inlined, kernel

TOLERANCE_PU = 1e-10
_MOST_SWEEPS = 2000


class RadialArrays(NamedTuple):
    """Trees, with buses numbered so that the roots come first and parents before children."""

    roots: int
    up: UnsignedInts  # the parent's position; unsigned, which spares a test for a negative index
    impedance: Complexes  # this and the next two are of the line to the parent
    half_shunt: Complexes
    sqrt_ratio: Floats  # the root of a transformer's voltage ratio from the parent down, applied once at each end
    power: Complexes  # the three parts of `ZipLoad`, the lines' shunts included
    current_part: Complexes
    impedance_part: Complexes


class Loops(NamedTuple):
    """The closed lines that are in no tree (chords), one for each loop. `start` and `end` are positions of buses."""

    start: Ints
    end: Ints
    impedance: Complexes
    half_shunt: Complexes
    sqrt_ratio: Floats
    admittance_matrix: Complexes2D  # the inverse of the loop impedance matrix
    current: Complexes  # solved in place
    mismatch: Complexes  # scratch: the voltage round each loop


def empty_loops(count: int) -> Loops:
    """Arrays for up to `count` loops, to be filled."""
    start, end = np.empty((2, count), np.int64)
    impedance, half_shunt, current, mismatch = np.empty((4, count), complex)
    matrix = np.empty((count, count), complex)
    return Loops(start, end, impedance, half_shunt, np.empty(count), matrix, current, mismatch)


NO_LOOPS = empty_loops(0)


@helper
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def set_branch(radial: RadialArrays, place: int, impedance: complex, half_shunt: complex, sqrt_ratio: float) -> None:
    """Set the line to a bus whose parent and own load are set."""
    radial.impedance[place], radial.half_shunt[place], radial.sqrt_ratio[place] = impedance, half_shunt, sqrt_ratio
    if half_shunt:
        radial.impedance_part[radial.up[place]] += half_shunt.conjugate() * sqrt_ratio**2
        radial.impedance_part[place] += half_shunt.conjugate() * sqrt_ratio**-2


@helper
def line_state(
    impedance: complex, half_shunt: complex, sqrt_ratio: float, near: complex, far: complex, current: complex
) -> tuple[float, float]:
    """A line's losses, and the square of the larger of the currents at its ends."""
    lost = impedance.real * squared(current)
    if not half_shunt:
        return lost, squared(current)
    near, far = near * sqrt_ratio, far * (1 / sqrt_ratio)
    lost += half_shunt.real * (squared(near) + squared(far))
    return lost, max(squared(current + half_shunt * near), squared(current - half_shunt * far))


@inlined
def line_at(
    radial: RadialArrays, loops: Loops, size: int, voltage: Array, current: Array, place: int
) -> tuple[float, float]:
    """The `line_state` of the line to a bus or, from `size` on, of a loop's chord."""
    if place < size:
        near, far, through = voltage[radial.up[place]], voltage[place], current[place]
        return line_state(
            radial.impedance[place], radial.half_shunt[place], radial.sqrt_ratio[place], near, far, through
        )
    loop = place - size
    near, far = voltage[loops.start[loop]], voltage[loops.end[loop]]
    return line_state(
        loops.impedance[loop], loops.half_shunt[loop], loops.sqrt_ratio[loop], near, far, loops.current[loop]
    )


@helper
def sweep(
    radial: RadialArrays,
    loops: Loops,
    size: int,
    voltage: Array,
    current: Array,
    next_voltage: Array,
    tolerance: float,
    most_sweeps: int,
    damping: float,
) -> bool:
    """Solve the first `size` buses in place, from the voltages given. `current` is that of the line to each."""
    up, impedance, sqrt_ratio, roots = radial.up, radial.impedance, radial.sqrt_ratio, radial.roots
    varies = has_ratios = False
    for bus in range(roots, size):
        has_ratios |= sqrt_ratio[bus] != 1
    for bus in range(size):
        varies |= radial.current_part[bus] != 0 or radial.impedance_part[bus] != 0
        next_voltage[bus] = voltage[bus]
    loop_count = len(loops.start)
    for _ in range(most_sweeps):
        for attempt in range(2 if loop_count else 1):
            if attempt:
                _correct_loops(loops, next_voltage)
            for bus in range(size):
                square = squared(voltage[bus])
                drawn = radial.power[bus]
                if varies:
                    drawn += radial.current_part[bus] * np.sqrt(square) + radial.impedance_part[bus] * square
                times_square = drawn.conjugate() * voltage[bus]
                current[bus] = complex(times_square.real / square, times_square.imag / square)
            for loop in range(loop_count):
                current[loops.start[loop]] += loops.current[loop] * loops.sqrt_ratio[loop]
                current[loops.end[loop]] -= loops.current[loop] / loops.sqrt_ratio[loop]
            if has_ratios:
                for bus in range(size - 1, roots - 1, -1):
                    current[bus] *= sqrt_ratio[bus]
                    current[up[bus]] += sqrt_ratio[bus] * current[bus]
                for bus in range(roots, size):
                    inner = sqrt_ratio[bus] * next_voltage[up[bus]] - impedance[bus] * current[bus]
                    next_voltage[bus] = sqrt_ratio[bus] * inner
                continue
            for bus in range(size - 1, roots - 1, -1):
                current[up[bus]] += current[bus]
            for bus in range(roots, size):
                next_voltage[bus] = next_voltage[up[bus]] - impedance[bus] * current[bus]
        unsettled, diverged = 0, 0
        for bus in range(roots, size):
            change = next_voltage[bus] - voltage[bus]
            unsettled += not squared(change) < tolerance * tolerance
            diverged += not squared(change) < 1e6
            voltage[bus] += complex(damping * change.real, damping * change.imag)
        if diverged or not unsettled:
            return not diverged
    return False


@helper
def _correct_loops(loops: Loops, voltage: Array) -> None:
    count, mismatch = len(loops.start), loops.mismatch
    for loop in range(count):
        across = voltage[loops.start[loop]] * loops.sqrt_ratio[loop] - voltage[loops.end[loop]] / loops.sqrt_ratio[loop]
        mismatch[loop] = across - loops.impedance[loop] * loops.current[loop]
    for loop in range(count):
        for other in range(count):
            loops.current[loop] += loops.admittance_matrix[loop, other] * mismatch[other]


@kernel
def solve_radial(
    radial: RadialArrays,
    loops: Loops,
    start: Complexes,
    voltage: Complexes,
    current: Complexes,
    next_voltage: Complexes,
    tolerance: float,
) -> bool:
    """Sweep from `start`; if that oscillates, as under heavy constant-impedance load, again in short steps."""
    for damping in (1.0, 0.15):
        for bus in range(len(start)):
            voltage[bus] = start[bus]
        for loop in range(len(loops.start)):
            loops.current[loop] = 0
        if sweep(radial, loops, len(start), voltage, current, next_voltage, tolerance, _MOST_SWEEPS, damping):
            return True
    return False
