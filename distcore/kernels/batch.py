"""The batch evaluator: the power flow and the limit check of ordered snapshots on one switch state.

Limits and margins are flat arrays by place in the radial arrays, in three parts: the lowest voltage of each bus, its
highest voltage, and the ratings. The ratings are those of the substations, of the line to each other bus, and of the
line that closes each loop. A margin is positive beyond its limit: in pu for a voltage, else as a share of the rating.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Complexes, Complexes2D, Floats, Floats2D, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.sweep import Loops, RadialArrays, line_at, squared, sweep

TOLERANCE_PU = 1e-8
FEW_SWEEPS, MANY_SWEEPS = 200, 2000
START, VOLTAGE, CURRENT, NEXT_VOLTAGE = WORK_ROWS = range(4)  # the rows of `work`, each by place
_HEALTHY_PU = 0.85


@by_reference
class Connections(NamedTuple):
    """Where the snapshots' buses and generators are in the radial arrays; -1 without supply."""

    bus_place: Ints
    unit_place: Ints
    i_share: Floats  # by bus
    z_share: Floats
    shunt: Complexes  # by place: the constant-impedance load that all snapshots share


@by_reference
class SnapshotArrays(NamedTuple):
    """As in `Snapshots`: a row for each snapshot, or a single row for all."""

    load: Complexes2D
    unit_output: Complexes2D
    added_output: Complexes2D
    source_voltage: Complexes2D


@by_reference
class Outputs(NamedTuple):
    """A row for each snapshot, or no rows where they are not wanted. Snapshots that diverge are left as they are."""

    summary: Floats2D  # the columns of `_summarise`
    voltages: Floats2D  # by bus
    margins: Floats2D
    margin_column: Ints  # by margin: its column in `margins`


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


@helper
def _set_load(radial: RadialArrays, connections: Connections, snapshots: SnapshotArrays, index: int) -> None:
    load = snapshots.load[index % len(snapshots.load)]
    unit_output = snapshots.unit_output[index % len(snapshots.unit_output)]
    added_output = snapshots.added_output[index % len(snapshots.added_output)]
    for place in range(len(radial.power)):
        radial.power[place], radial.current_part[place], radial.impedance_part[place] = 0, 0, connections.shunt[place]
    for bus in range(len(load)):
        place, i_share, z_share = connections.bus_place[bus], connections.i_share[bus], connections.z_share[bus]
        if place < 0:
            continue
        radial.power[place] += load[bus] - added_output[bus]
        if i_share or z_share:
            radial.power[place] -= load[bus] * (i_share + z_share)
            radial.current_part[place] += load[bus] * i_share
            radial.impedance_part[place] += load[bus] * z_share
    for unit in range(len(unit_output)):
        if connections.unit_place[unit] >= 0:
            radial.power[connections.unit_place[unit]] -= unit_output[unit]


@helper
def _losses(radial: RadialArrays, loops: Loops, work: Array) -> float:
    voltage, current, losses = work[VOLTAGE], work[CURRENT], 0.0
    for place in range(radial.roots, len(voltage) + len(loops.start)):
        losses += line_at(radial, loops, len(voltage), voltage, current, place)[0]
    return losses


@helper
def _voltage_range(voltage: Array) -> tuple[float, float]:
    lowest, highest = np.inf, 0.0
    for place in range(len(voltage)):
        lowest, highest = min(lowest, squared(voltage[place])), max(highest, squared(voltage[place]))
    return np.sqrt(lowest), np.sqrt(highest)


@helper
def _summarise(roots: int, work: Array, losses: float, margins: Array, row: Array) -> None:
    """Fill in one row of the summary, in the order of `powerflow.evaluator.FlowSummary`."""
    voltage, current = work[VOLTAGE], work[CURRENT]
    overloads = margins[2 * len(voltage) :]
    source_overload, reverse_flow = -1.0, 0.0
    for place in range(roots):
        source_overload = max(source_overload, overloads[place])
        reverse_flow += max(-(voltage[place] * current[place].conjugate()).real, 0.0)
    line_overload, total_loading = -1.0, 0.0
    for place in range(roots, len(overloads)):
        line_overload = max(line_overload, overloads[place])
        total_loading += overloads[place] + 1
    violations, worst_margin = 0, 0.0
    for index in range(len(margins)):
        if margins[index] > LIMIT_TOLERANCE:
            violations, worst_margin = violations + 1, max(worst_margin, margins[index])
    row[0], (row[1], row[2]) = losses, _voltage_range(voltage)
    row[3], row[4], row[5] = line_overload + 1, total_loading / max(len(overloads) - roots, 1), source_overload + 1
    row[6], row[7], row[8] = reverse_flow, violations, worst_margin


@kernel
def evaluate_snapshots(
    radial: RadialArrays,
    loops: Loops,
    connections: Connections,
    snapshots: SnapshotArrays,
    limits: Floats,
    work: Complexes2D,
    margins: Floats,
    outputs: Outputs,
    give_up_early: bool,
) -> None:
    """Solve and check each snapshot in turn. `work[START]` holds the flat start, and `margins` is scratch.

    With empty `limits` nothing is checked, and the summary has only the losses. With `give_up_early`, every flow starts
    flat and has few sweeps. That suits snapshots that may be far past collapse.
    """
    voltage, most_sweeps = work[VOLTAGE], FEW_SWEEPS if give_up_early else MANY_SWEEPS
    for index in range(len(outputs.summary)):
        _set_load(radial, connections, snapshots, index)
        for source in range(radial.roots):
            work[START, source] = snapshots.source_voltage[index % len(snapshots.source_voltage), source]
        converged = solve_from_start(radial, loops, work, most_sweeps, 1.0)
        if not converged and not give_up_early:  # under heavy constant-impedance load, full steps oscillate
            converged = solve_from_start(radial, loops, work, most_sweeps, 0.15)
        if not converged:
            continue
        if len(limits):
            losses = check_limits(radial, loops, work, limits, margins)
            _summarise(radial.roots, work, losses, margins, outputs.summary[index])
        else:
            outputs.summary[index, 0] = _losses(radial, loops, work)
        if len(outputs.voltages):
            for bus in range(len(connections.bus_place)):
                if connections.bus_place[bus] >= 0:
                    outputs.voltages[index, bus] = np.sqrt(squared(voltage[connections.bus_place[bus]]))
        if len(outputs.margins):
            for entry in range(len(margins)):
                outputs.margins[index, outputs.margin_column[entry]] = margins[entry]
        if index == 0 and not give_up_early and _voltage_range(voltage)[0] > _HEALTHY_PU:
            for place in range(len(voltage)):  # a healthy solution is a nearer start for the others than a flat one
                work[START, place] = voltage[place]
