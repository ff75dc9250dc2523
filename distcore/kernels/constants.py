"""Tolerances and weights that the kernels share with the Python code that checks their answers."""

from __future__ import annotations

LIMIT_TOLERANCE = 1e-6

# Keeps the loop matrix regular where ideal links form a loop. It steers the iteration and is not in the solution.
LOOP_REGULARISER_PU = 1e-9

VOLTAGE_WEIGHT = 10.0  # 0.01 pu beyond a voltage limit counts as much as a 10 % overload

SAME_KW = 1e-6
