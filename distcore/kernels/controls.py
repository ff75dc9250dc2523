"""How the voltage controls act on a block of snapshots. docs/power-flow.md states the rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Complexes, Floats2D, Floats3D, Ints
from distcore.kernels.block import Block, Layout, Steppers, larger, smaller
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.lanes import Lanes, any_lane, root, spread, where
from distcore.kernels.sweep import squared

IN_BAND, AT_LIMIT, HUNTING = range(3)  # in `Block.status`
THRESHOLD, VOLTAGE, TOP, SLOPE, BOTTOM = range(5)  # of a segment, which falls from TOP at VOLTAGE to BOTTOM
LOWEST, HIGHEST, MOST_Q_PER_P, ALWAYS_ON, LOAD_LINE = range(5)
_BAND_TOLERANCE_PU = 1e-7
_FREE_REVERSALS = 2


@by_reference
class CurveArrays(NamedTuple):
    """The curves of the generators that have supply, as straight segments with a level one at each end.

    A generator is on the last segment whose THRESHOLD is below its voltage less LOAD_LINE times its output. So its
    output chooses the segment, and its voltage decides only at a corner: it cannot jump across a steep segment.
    """

    unit: Ints
    axis: Complexes  # 1 for active power, and 1j for reactive
    segments: Floats3D  # by curve and segment
    settings: Floats2D  # by curve


@inlined
def _magnitude(steppers: Steppers, block: Block, stepper: int, lane: int) -> float:
    return np.sqrt(squared(block.voltage[steppers.place[stepper], lane]))


@helper
def is_clear(steppers: Steppers, block: Block, lane: int, margin_pu: float) -> bool:
    """No voltage is this near to an edge of its band, so one that is off by less moves the steppers in the same way."""
    for stepper in range(len(steppers.place)):
        if steppers.place[stepper] >= 0:
            magnitude = _magnitude(steppers, block, stepper, lane)
            if min(abs(magnitude - steppers.low_pu[stepper]), abs(magnitude - steppers.high_pu[stepper])) < margin_pu:
                return False
    return True


@helper
def _error(steppers: Steppers, block: Block, stepper: int, lane: int) -> float:
    """By how much the voltage must rise to be within the band, or 0 if the stepper stays. Sets its status."""
    block.status[stepper, lane] = IN_BAND
    if steppers.place[stepper] < 0:
        return 0.0
    magnitude = _magnitude(steppers, block, stepper, lane)
    error = max(steppers.low_pu[stepper] - magnitude, 0.0) + min(steppers.high_pu[stepper] - magnitude, 0.0)
    if abs(error) < _BAND_TOLERANCE_PU:
        return 0.0
    end = steppers.highest[stepper] if error * steppers.direction[stepper] > 0 else steppers.lowest[stepper]
    last_error, reversals = block.last_error[stepper, lane], block.reversals[stepper, lane] - _FREE_REVERSALS
    if error * last_error < 0 and (reversals >= 2 or (reversals >= 0 and abs(error) <= abs(last_error))):
        block.status[stepper, lane] = HUNTING  # it stops on the side that is nearer to the band
    elif block.position[stepper, lane] == end:
        block.status[stepper, lane] = AT_LIMIT
    else:
        return error
    return 0.0


@helper
def move_steppers(steppers: Steppers, block: Block, lane: int) -> bool:
    """Of those outside their bands, move the first rank: its tap changers, or its worst capacitor."""
    first, largest = -1, 0.0
    for stepper in range(len(steppers.place)):
        distance = abs(_error(steppers, block, stepper, lane))
        earlier = 1 if first < 0 else steppers.rank[first] - steppers.rank[stepper]
        if distance and (earlier > 0 or (earlier == 0 and distance > largest)):
            first, largest = stepper, distance
    for stepper in range(len(steppers.place) if first >= 0 else 0):
        is_tap = steppers.branch[stepper] >= 0
        if stepper != first and not (is_tap and steppers.rank[stepper] == steppers.rank[first]):
            continue
        error = _error(steppers, block, stepper, lane)
        if error:
            # Two thirds of the way at once, which ends where single steps would and needs fewer flows.
            step, position = steppers.step[stepper], block.position[stepper, lane]
            step_pu = _magnitude(steppers, block, stepper, lane) * step / (1 + position * step)
            steps = np.ceil(abs(error) / (1.5 * step_pu)) if is_tap else 1.0
            position += steppers.direction[stepper] * (steps if error > 0 else -steps)
            block.position[stepper, lane] = min(max(position, steppers.lowest[stepper]), steppers.highest[stepper])
            if error * block.last_error[stepper, lane] < 0:
                block.reversals[stepper, lane] += 1
            block.last_error[stepper, lane] = error
    return first >= 0


@inlined
def _along(power: Lanes, axis: complex) -> Lanes:
    """The scalar product of the two."""
    return power.real * axis.real + power.imag * axis.imag


@helper
def _linearise(layout: Layout, curves: CurveArrays, block: Block, curve: int) -> None:
    """Its output changes by shift - slope times the rise in its voltage, and stays between bottom and top."""
    unit, axis = curves.unit[curve], curves.axis[curve]
    segments, settings = curves.segments[curve], curves.settings[curve]
    place, available = layout.unit_place[unit], block.inputs[len(layout.bus_place) + unit]
    magnitude, output = root(squared(block.voltage[place])), _along(block.output[unit], axis)
    top = bottom = wanted = spread(segments[0, TOP])
    slope, along_curve = spread(0.0), magnitude - settings[LOAD_LINE] * output
    for segment in range(1, len(segments)):
        is_past, row = along_curve > segments[segment, THRESHOLD], segments[segment]
        if not any_lane(is_past):
            break
        top, bottom = where(is_past, row[TOP], top), where(is_past, row[BOTTOM], bottom)
        slope = where(is_past, row[SLOPE], slope)
        wanted = where(is_past, row[TOP] - row[SLOPE] * (magnitude - row[VOLTAGE]), wanted)
    lowest, highest = smaller(available.real, 0.0), available.real
    if axis.imag:
        limit = where(squared(available) + settings[ALWAYS_ON] > 0.0, np.inf, 0.0)  # without output it is off
        if settings[MOST_Q_PER_P] < np.inf:
            active = block.output[unit].real
            limit = settings[MOST_Q_PER_P] * larger(active, 0 - active)
        lowest = smaller(larger(settings[LOWEST], 0 - limit), limit)
        highest = larger(smaller(settings[HIGHEST], limit), 0 - limit)
    top, bottom = smaller(larger(top, lowest), highest), smaller(larger(bottom, lowest), highest)
    heading_for = output + (wanted - output) / (1 + slope * settings[LOAD_LINE])
    is_free = (heading_for > bottom) & (heading_for < top)
    shift = where(is_free, wanted, smaller(larger(heading_for, bottom), top)) - output
    slope = where(is_free, slope, 0.0)
    block.response[4 * curve], block.response[4 * curve + 1] = shift, slope
    block.response[4 * curve + 2], block.response[4 * curve + 3] = bottom, top
    block.shift[place] += shift * axis
    block.slope[place] += slope * axis


@helper
def follow_curves(layout: Layout, curves: CurveArrays, block: Block, damping: float) -> Lanes:
    """One Newton step of all curves together. Returns the largest squared change in a generator's output.

    Along each branch the voltage is taken to rise by r times the added active power plus x times the reactive. On a
    tree those equations are solved by eliminating each place into its parent. Chords only make the step too short.
    """
    shift, slope, rise = block.shift, block.slope, block.rise
    for place in range(layout.size):
        shift[place], slope[place], rise[place] = 0.0, 0.0, 0.0
    for curve in range(len(curves.unit)):
        _linearise(layout, curves, block, curve)
    for place in range(layout.size - 1, layout.roots - 1, -1):
        impedance = complex(layout.impedance[place].real, max(layout.impedance[place].imag, 0.0))
        passed_on = 1 / (1 + _along(slope[place], impedance))
        own_rise = _along(shift[place], impedance) * passed_on
        shift[layout.near[place]] += shift[place] - slope[place] * own_rise
        slope[layout.near[place]] += slope[place] * passed_on
        rise[place], slope[place] = own_rise, passed_on
    for place in range(layout.roots, layout.size):
        rise[place] += slope[place].real * rise[layout.near[place]]
    largest = spread(0.0)
    for curve in range(len(curves.unit)):
        unit, axis, response = curves.unit[curve], curves.axis[curve], block.response
        place, output = layout.unit_place[unit], _along(block.output[unit], axis)
        wanted = output + response[4 * curve] - response[4 * curve + 1] * rise[place]
        change = smaller(larger(wanted, response[4 * curve + 2]), response[4 * curve + 3]) - output
        block.output[unit] += change * (damping * axis)
        block.power[place] -= change * (damping * axis)
        largest = larger(change * change, largest)
    return largest
