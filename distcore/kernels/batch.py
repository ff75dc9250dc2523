"""One power flow and its limit check inside a search. `snapshots` does the same for many at once.

Limits and margins are flat arrays by place in the radial arrays, in three parts: the lowest voltage of each bus, its
highest voltage, and the ratings. The ratings are those of the substations, of the line to each other bus, and of the
line that closes each loop. A margin is positive beyond its limit: in pu for a voltage, else as a share of the rating.
"""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import helper
from distcore.kernels.sweep import Loops, RadialArrays, line_at, squared, sweep

TOLERANCE_PU = 1e-8
FEW_SWEEPS, MANY_SWEEPS = 200, 2000
START, VOLTAGE, CURRENT, NEXT_VOLTAGE = WORK_ROWS = range(4)  # the rows of `work`, each by place


@helper
def solve_from_start(radial: RadialArrays, loops: Loops, work: Array, most_sweeps: int, damping: float) -> bool:
    """One power flow from `work[START]`. False if it does not converge."""
    voltage = work[VOLTAGE]
    for place in range(len(voltage)):
        voltage[place] = work[START, place]
    for loop in range(len(loops.start)):
        loops.current[loop] = 0
    current, next_voltage = work[CURRENT], work[NEXT_VOLTAGE]
    return sweep(radial, loops, len(voltage), voltage, current, next_voltage, TOLERANCE_PU, most_sweeps, damping)


@helper
def check_limits(radial: RadialArrays, loops: Loops, work: Array, limits: Array, margins: Array) -> float:
    """Fill in the margins of a solved flow. Returns its losses, which come from the same pass over the lines."""
    voltage, current = work[VOLTAGE], work[CURRENT]
    size, losses = len(voltage), 0.0
    ratings, overloads = limits[2 * size :], margins[2 * size :]
    for place in range(size):
        magnitude = np.sqrt(squared(voltage[place]))
        margins[place], margins[size + place] = limits[place] - magnitude, magnitude - limits[size + place]
    for place in range(radial.roots):
        overloads[place] = squared(voltage[place]) * squared(current[place])
    for place in range(radial.roots, len(ratings)):
        line_losses, overloads[place] = line_at(radial, loops, size, voltage, current, place)
        losses += line_losses
    for place in range(len(ratings)):  # so far these are squared; the roots vectorise in a loop of their own
        overloads[place] = np.sqrt(overloads[place]) / ratings[place] - 1
    return losses
