"""The batch evaluator: the power flow, voltage control and limit check of ordered snapshots on one switch state.

The limits and margins are laid out as in `batch`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Complexes, Complexes2D, Floats, Floats2D, Ints
from distcore.kernels.batch import FEW_SWEEPS, MANY_SWEEPS, TOLERANCE_PU
from distcore.kernels.block import (
    PLAIN,
    Block,
    Layout,
    Steppers,
    correct_loops,
    draw_currents,
    larger,
    smaller,
    sqrt_ratio_of,
    sweep_tree,
    turns_of,
)
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.controls import CurveArrays, follow_curves, is_clear, move_steppers
from distcore.kernels.lanes import LANES, Lanes, any_lane, root, spread, where
from distcore.kernels.sweep import squared

# The rows of `Block.summary`: the fields of `powerflow.evaluator.FlowSummary`, and two of scratch.
LOSSES, LOWEST, HIGHEST, LINE_LOADING, MEAN_LOADING, SOURCE_LOADING, REVERSE_FLOW = range(7)
VIOLATIONS, WORST_MARGIN, SUPPLIED, GENERATED, CURTAILED, _COUNTED, _IS_NEAR = range(7, 14)
SUMMARY_FIELDS, SUMMARY_ROWS = _COUNTED, _IS_NEAR + 1
_HEALTHY_PU = 0.85
_DAMPING = 0.15
_ROUGH_PU = 1e-4  # the tolerance of a flow that only decides how the steppers move
_SAFETY = 20  # its error is taken to be at most this many times the change in its last sweep


@by_reference
class SnapshotArrays(NamedTuple):
    """Four tables as in `Snapshots`. Each has a row for each snapshot, one row for all, or no rows for zeros.

    Their columns, one table after the other, are the rows of `Block.inputs`. Each term then adds a multiple of a
    profile to one of those, which is how a `Year` is read without ever being multiplied out.
    """

    load: Complexes2D
    unit_output: Complexes2D
    source_voltage: Complexes2D
    added_output: Complexes2D  # it may have no columns
    factors: Floats2D  # by snapshot and profile
    term_input: Ints
    term_profile: Ints
    term_weight: Complexes


@by_reference
class Outputs(NamedTuple):
    """All but the summary are empty where they are not wanted. A snapshot that diverges is left as it is."""

    summary: Floats2D  # by snapshot, as are the next five
    voltages: Floats2D  # by bus
    margins: Floats2D
    positions: Floats2D  # by stepper
    status: Floats2D
    unit_output: Complexes2D
    margin_column: Ints  # by margin: its column in `margins`
    worst_margin: Floats  # by margin, over all snapshots, as are the next two
    worst_snapshot: Ints
    times_broken: Ints


@helper
def _read_table(table: Array, first: int, block: Block, first_input: int) -> int:
    inputs, (rows, columns) = block.inputs, table.shape
    if rows <= 1:
        for column in range(columns):
            inputs[first_input + column] = table[0, column] if rows else 0j
    for lane in range(LANES if rows > 1 else 0):
        row = table[min(first + lane, rows - 1)]
        for column in range(columns):
            inputs[first_input + column, lane] = row[column]
    return first_input + columns


@helper
def _read_inputs(snapshots: SnapshotArrays, first: int, block: Block) -> None:
    """Lanes past the last snapshot repeat it."""
    filled = _read_table(snapshots.load, first, block, 0)
    filled = _read_table(snapshots.unit_output, first, block, filled)
    filled = _read_table(snapshots.source_voltage, first, block, filled)
    _read_table(snapshots.added_output, first, block, filled)
    inputs, factors, (rows, profiles) = block.inputs, block.factors, snapshots.factors.shape
    for lane in range(LANES):
        for profile in range(profiles):
            factors[profile, lane] = snapshots.factors[min(first + lane, rows - 1), profile]
    term_input, term_profile, term_weight = snapshots.term_input, snapshots.term_profile, snapshots.term_weight
    for term in range(len(term_input)):
        inputs[term_input[term]] += term_weight[term] * factors[term_profile[term]]


@helper
def _set_load(layout: Layout, block: Block, has_added: bool) -> None:
    inputs, power, buses, units = block.inputs, block.power, len(layout.bus_place), len(layout.unit_place)
    has_parts, generated = layout.has_impedance_part or layout.has_current_part, spread(0.0)
    for place in range(layout.size):
        power[place] = 0.0
        if has_parts:
            block.current_part[place], block.impedance_part[place] = 0.0, layout.shunt[place]
    for bus in range(buses):
        place, load = layout.bus_place[bus], inputs[bus]
        if place < 0:
            continue
        power[place] += load
        if has_parts and (layout.i_share[bus] or layout.z_share[bus]):
            power[place] -= load * (layout.i_share[bus] + layout.z_share[bus])
            block.current_part[place] += load * layout.i_share[bus]
            block.impedance_part[place] += load * layout.z_share[bus]
        if has_added:
            added = inputs[buses + units + layout.roots + bus]
            power[place] -= added
            generated += added.real
    for unit in range(units):
        block.output[unit] = inputs[buses + unit]
        if layout.unit_place[unit] >= 0:
            power[layout.unit_place[unit]] -= block.output[unit]
            generated += block.output[unit].real
    block.summary[GENERATED] = generated


@helper
def _start(layout: Layout, block: Block, is_flat: Lanes) -> None:
    """Start these lanes flat. The others start from the voltages that they have."""
    if any_lane(is_flat):
        for place in range(layout.size):
            block.voltage[place] = where(is_flat, layout.flat_start[place], block.voltage[place])
        for chord in range(layout.size, len(layout.near)):
            block.current[chord] = where(is_flat, 0.0, block.current[chord])
    for source in range(layout.roots):
        block.voltage[source] = block.inputs[len(layout.bus_place) + len(layout.unit_place) + source]


@helper
def _solve(
    layout: Layout,
    steppers: Steppers,
    curves: CurveArrays,
    block: Block,
    tolerance_pu: Lanes,
    sweeps: int,
    damping: float,
) -> Lanes:
    """Sweep until each lane is within its tolerance or has diverged. Returns the change in the last sweep."""
    voltage, has_loops, change = block.voltage, len(layout.loop_admittance) > 0, spread(0.0)
    lags = has_loops or damping < 1
    seen = block.lagging_voltage if lags else voltage
    for sweep in range(sweeps):
        for place in range(layout.size if lags else 0):
            seen[place] = seen[place] + (voltage[place] - seen[place]) * damping if sweep else voltage[place]
        for attempt in range(2 if has_loops else 1):
            if attempt:
                correct_loops(layout, steppers, block)
            draw_currents(layout, steppers, block, seen)
            change = sweep_tree(layout, steppers, block, seen)
        if len(curves.unit):
            change += follow_curves(layout, curves, block, damping)
        change = root(change)
        if not any_lane(change > tolerance_pu):
            break
    return change


@helper
def _settle(
    layout: Layout,
    steppers: Steppers,
    curves: CurveArrays,
    block: Block,
    has_added: bool,
    lanes: int,
    carry: bool,
    give_up_early: bool,
) -> int:
    """Solve the first lanes and move their steppers in turn, until none moves. Marks those that have a solution.

    Returns how many lanes are done. With `carry` that is up to the first that moved, since the next starts from there.
    """
    sweeps, summary = FEW_SWEEPS if give_up_early else MANY_SWEEPS, block.summary
    # A healthy solution of the last block is a nearer start than a flat one.
    is_flat = ~(summary[LOWEST] * summary[_IS_NEAR] > (np.inf if give_up_early else _HEALTHY_PU))
    damping, restarts, is_rough = 1.0, True, len(steppers.place) > 0
    for lane in range(LANES):
        summary[_COUNTED, lane] = 1.0 if lane < lanes else 0.0
    while True:
        if restarts:
            _set_load(layout, block, has_added)
            _start(layout, block, is_flat)
        wanted, tolerance_pu = summary[_COUNTED] > 0.0, _ROUGH_PU if is_rough else TOLERANCE_PU
        change = _solve(layout, steppers, curves, block, where(wanted, tolerance_pu, np.inf), sweeps, damping)
        is_flat = wanted & ~(change < 1.001 * tolerance_pu)
        restarts = any_lane(is_flat) and damping == 1 and not give_up_early
        if restarts:  # under heavy constant-impedance load or steep curves, full steps oscillate
            damping, is_rough = _DAMPING, False
            continue
        moved = False
        for lane in range(LANES):
            if lane >= lanes or is_flat[lane]:
                summary[_COUNTED, lane] = 0.0
            elif wanted[lane]:
                may_move = not is_rough or is_clear(steppers, block, lane, _SAFETY * change[lane])
                if may_move and move_steppers(steppers, block, lane):
                    moved, lanes = True, lane + 1 if carry else lanes
        if not moved and not is_rough:
            summary[_IS_NEAR] = where(change < 1e-2, 1.0, 0.0)
            return lanes
        is_rough = moved and damping == 1


@helper
def _check_buses(layout: Layout, block: Block, limits: Array) -> None:
    size, margins, lowest, highest = layout.size, block.margins, spread(np.inf), spread(0.0)
    for place in range(size):
        block.magnitude[place] = magnitude = root(squared(block.voltage[place]))
        lowest, highest = smaller(magnitude, lowest), larger(magnitude, highest)
        margins[place], margins[size + place] = limits[place] - magnitude, magnitude - limits[size + place]
    block.summary[LOWEST], block.summary[HIGHEST] = lowest, highest


@helper
def _check_sources(layout: Layout, curves: CurveArrays, block: Block, limits: Array) -> None:
    highest, supplied, reverse_flow, curtailed = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    for source in range(layout.roots):
        power = block.voltage[source] * np.conj(block.current[source])
        loading = root(squared(power)) / limits[2 * layout.size + source]
        block.margins[2 * layout.size + source] = loading - 1
        highest, supplied = larger(loading, highest), supplied + power.real
        reverse_flow -= smaller(power.real, 0.0)
    for curve in range(len(curves.unit)):
        unit = curves.unit[curve]
        curtailed += (block.inputs[len(layout.bus_place) + unit] - block.output[unit]).real * curves.axis[curve].real
    summary = block.summary
    summary[SOURCE_LOADING], summary[SUPPLIED], summary[REVERSE_FLOW] = highest, supplied, reverse_flow
    summary[GENERATED], summary[CURTAILED] = summary[GENERATED] - curtailed, curtailed


@helper
def _check_lines(layout: Layout, steppers: Steppers, block: Block, limits: Array, counted: Lanes) -> None:
    """As `sweep.line_state`, with the taps where they are."""
    losses, highest, total, first_rating = spread(0.0), spread(0.0), spread(0.0), 2 * layout.size
    for branch in range(layout.roots, len(layout.near)):
        current, inverse_rating = block.current[branch], spread(1 / limits[first_rating + branch])
        square = squared(current)
        lost = layout.impedance[branch].real * square
        if layout.stepper[branch] != PLAIN or layout.half_shunt[branch]:
            near, far = block.voltage[layout.near[branch]], block.voltage[layout.far[branch]]
            shunt = layout.half_shunt[branch] * spread(1.0)
            if layout.stepper[branch] != PLAIN:
                turns = turns_of(layout, steppers, block, branch)
                sqrt_ratio = sqrt_ratio_of(layout, steppers, block, branch)
                near, far, shunt, lost = near * sqrt_ratio, far / sqrt_ratio, shunt / turns, lost * turns
                if layout.stepper[branch] >= 0:
                    inverse_rating *= (
                        1 / root(turns) if steppers.rating_sign[layout.stepper[branch]] > 0 else root(turns)
                    )
            lost += shunt.real * (squared(near) + squared(far))
            square = larger(squared(current + shunt * near), squared(current - shunt * far))
        loading = root(square) * inverse_rating
        block.margins[first_rating + branch] = loading - 1
        block.line_losses[branch] += where(counted, lost, 0.0)
        losses, highest, total = losses + lost, larger(loading, highest), total + loading
    block.summary[LOSSES], block.summary[LINE_LOADING] = losses, highest
    block.summary[MEAN_LOADING] = total / max(len(layout.near) - layout.roots, 1)


@helper
def _count_violations(block: Block, entries: int, outputs: Outputs, first: int, counted: Lanes) -> None:
    violations, worst, worst_margin = spread(0.0), spread(0.0), outputs.worst_margin
    for entry in range(entries):
        margin, record = block.margins[entry], worst_margin[entry] if len(worst_margin) else np.inf
        if not any_lane(margin > min(record, LIMIT_TOLERANCE)):
            continue
        is_broken = margin > LIMIT_TOLERANCE
        violations, worst = violations + where(is_broken, 1.0, 0.0), where(is_broken, larger(margin, worst), worst)
        for lane in range(LANES if len(worst_margin) else 0):
            outputs.times_broken[entry] += counted[lane] & is_broken[lane]
            if margin[lane] > worst_margin[entry] and counted[lane]:
                worst_margin[entry], outputs.worst_snapshot[entry] = margin[lane], first + lane
    block.summary[VIOLATIONS], block.summary[WORST_MARGIN] = violations, worst


@helper
def _write(layout: Layout, block: Block, limits: Array, outputs: Outputs, index: int, lane: int) -> None:
    for field in range(outputs.summary.shape[1]):
        outputs.summary[index, field] = block.summary[field, lane]
    for bus in range(outputs.voltages.shape[1]):
        if layout.bus_place[bus] >= 0:
            outputs.voltages[index, bus] = block.magnitude[layout.bus_place[bus], lane]
    for entry in range(len(limits) if len(outputs.margins) else 0):
        outputs.margins[index, outputs.margin_column[entry]] = block.margins[entry, lane]
    for stepper in range(outputs.positions.shape[1]):
        outputs.positions[index, stepper] = block.position[stepper, lane]
        outputs.status[index, stepper] = block.status[stepper, lane]
    for unit in range(outputs.unit_output.shape[1]):
        outputs.unit_output[index, unit] = block.output[unit, lane]


@kernel
def evaluate_snapshots(
    layout: Layout,
    steppers: Steppers,
    curves: CurveArrays,
    snapshots: SnapshotArrays,
    limits: Floats,
    block: Block,
    outputs: Outputs,
    start: Floats,
    first: int,
    count: int,
    carry: bool,
    give_up_early: bool,
) -> None:
    """Settle and check the snapshots from `first` up to `count`, with the steppers starting at the positions `start`.

    `block` holds zeros, or what the last call left in it. With `carry`, each snapshot starts where the one before it
    ended. With `give_up_early`, every flow starts flat and has few sweeps, which suits those far past collapse.
    """
    while first < count:
        _read_inputs(snapshots, first, block)
        for stepper in range(len(start)):
            block.position[stepper], block.last_error[stepper], block.reversals[stepper] = start[stepper], 0.0, 0.0
        has_added, lanes = snapshots.added_output.shape[1] > 0, min(LANES, count - first)
        lanes = _settle(layout, steppers, curves, block, has_added, lanes, carry, give_up_early)
        counted = block.summary[_COUNTED] > 0.0
        for stepper in range(len(start) if carry and counted[lanes - 1] else 0):
            start[stepper] = block.position[stepper, lanes - 1]
        _check_buses(layout, block, limits)
        _check_sources(layout, curves, block, limits)
        _check_lines(layout, steppers, block, limits, counted)
        _count_violations(block, len(limits), outputs, first, counted)
        for lane in range(LANES):
            if counted[lane]:
                _write(layout, block, limits, outputs, first + lane, lane)
        first += lanes
