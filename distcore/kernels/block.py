"""The backward/forward sweep of a block of snapshots, one in each lane.

Buses are numbered by place, as in `sweep.RadialArrays`. A branch has the number of the place that it feeds, and the
chords of the loops follow after the last place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Complexes, Complexes2D, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.lanes import ComplexRows, Lanes, RealRows, root, spread, where
from distcore.kernels.sweep import squared

PLAIN, FIXED_RATIO = -2, -1  # in `Layout.stepper`


@by_reference
class Layout(NamedTuple):
    """What all snapshots share. The arrays are by branch unless they say otherwise."""

    roots: int
    size: int  # the number of places
    near: Ints  # the place at the end that is nearer to the substation, or at the start of a chord
    far: Ints
    impedance: Complexes
    half_shunt: Complexes
    sqrt_ratio: Floats  # from near to far
    stepper: Ints  # the number of its tap changer in `Steppers`
    loop_admittance: Complexes2D
    flat_start: Complexes  # by place
    shunt: Complexes  # by place: the constant-impedance load that does not depend on a snapshot or a tap
    has_impedance_part: bool  # some load has one, or there is a shunt
    has_current_part: bool
    bus_place: Ints  # -1 without supply
    unit_place: Ints
    i_share: Floats  # by bus
    z_share: Floats


@by_reference
class Steppers(NamedTuple):
    """The controls that move in whole steps: tap changers and capacitors. A position counts steps up from the start."""

    place: Ints  # whose voltage it holds; -1 if it does not act
    branch: Ints  # of a tap changer; -1 for a capacitor
    rank: Ints  # the lowest acts first
    low_pu: Floats
    high_pu: Floats
    direction: Floats  # 1 if a step up raises that voltage, else -1
    lowest: Floats
    highest: Floats
    step: Floats  # a share of the winding's turns at the start, or a susceptance
    ratio_sign: Floats  # 1 if more turns raise `sqrt_ratio`, else -1
    rating_sign: Floats  # the same for the rating


@by_reference
class Block(NamedTuple):
    """Scratch, with a lane for each snapshot."""

    factors: RealRows  # by profile
    inputs: ComplexRows  # as `snapshots.SnapshotArrays` describes
    output: ComplexRows  # by generator, with its curves acting
    power: ComplexRows  # by place: the three parts of `ZipLoad`
    current_part: ComplexRows
    impedance_part: ComplexRows
    voltage: ComplexRows
    lagging_voltage: ComplexRows  # what the loads see, where that is not the latest voltage
    current: ComplexRows  # by branch, through its impedance
    mismatch: ComplexRows  # by loop
    position: RealRows  # this and the next three are by stepper
    last_error: RealRows
    reversals: RealRows
    status: RealRows
    response: RealRows  # four rows by curve, for `controls.follow_curves`, as are the next three by place
    shift: ComplexRows
    slope: ComplexRows
    rise: RealRows
    magnitude: RealRows  # of the voltage
    margins: RealRows
    line_losses: RealRows  # by branch, summed over all blocks
    summary: RealRows


@inlined
def larger(one: Lanes, other: Lanes) -> Lanes:
    return where(one > other, one, other)


@inlined
def smaller(one: Lanes, other: Lanes) -> Lanes:
    return where(one < other, one, other)


@inlined
def turns_of(layout: Layout, steppers: Steppers, block: Block, branch: int) -> Lanes:
    """Those of a branch's tapped winding, over those at the start. Its impedance grows with them."""
    stepper = layout.stepper[branch]
    return spread(1.0) if stepper < 0 else 1 + block.position[stepper] * steppers.step[stepper]


@inlined
def sqrt_ratio_of(layout: Layout, steppers: Steppers, block: Block, branch: int) -> Lanes:
    if layout.stepper[branch] < 0:
        return spread(layout.sqrt_ratio[branch])
    gain = root(turns_of(layout, steppers, block, branch))
    return layout.sqrt_ratio[branch] * (gain if steppers.ratio_sign[layout.stepper[branch]] > 0 else 1 / gain)


@helper
def draw_currents(layout: Layout, steppers: Steppers, block: Block, voltage: ComplexRows) -> None:
    """Set `current` to what each place draws at these voltages, for its load, its shunts and the chords."""
    power, current, size = block.power, block.current, layout.size
    has_impedance_part, has_current_part = layout.has_impedance_part, layout.has_current_part
    for place in range(size):
        square = squared(voltage[place])
        admittance = power[place] / square
        if has_impedance_part:
            admittance += block.impedance_part[place]
        if has_current_part:
            admittance += block.current_part[place] / root(square)
        current[place] = np.conj(admittance) * voltage[place]
    for stepper in range(len(steppers.place)):
        place, branch = steppers.place[stepper], steppers.branch[stepper]
        if place >= 0 and branch < 0:
            current[place] += 1j * steppers.step[stepper] * block.position[stepper] * voltage[place]
        elif place >= 0:
            shunt = layout.half_shunt[branch] / turns_of(layout, steppers, block, branch)
            ratio, near, far = sqrt_ratio_of(layout, steppers, block, branch), layout.near[branch], layout.far[branch]
            current[near] += shunt * (ratio * ratio) * voltage[near]
            current[far] += shunt / (ratio * ratio) * voltage[far]
    for chord in range(size, len(layout.near)):
        sqrt_ratio = sqrt_ratio_of(layout, steppers, block, chord)
        current[layout.near[chord]] += current[chord] * sqrt_ratio
        current[layout.far[chord]] -= current[chord] / sqrt_ratio


@helper
def sweep_tree(layout: Layout, steppers: Steppers, block: Block, seen: ComplexRows) -> Lanes:
    """Sum the currents up the trees, and the drops down them. Returns the largest squared change from `seen`.

    That is NaN in a lane that has diverged.
    """
    voltage, current = block.voltage, block.current
    near, impedance, stepper = layout.near, layout.impedance, layout.stepper
    for place in range(layout.size - 1, layout.roots - 1, -1):
        through = current[place]
        if stepper[place] != PLAIN:
            sqrt_ratio = sqrt_ratio_of(layout, steppers, block, place)
            current[place] = through * sqrt_ratio
            through = current[place] * sqrt_ratio
        current[near[place]] += through
    largest, total = spread(0.0), spread(0.0)
    for place in range(layout.roots, layout.size):
        drop = impedance[place] * current[place]
        if stepper[place] == PLAIN:
            new = voltage[near[place]] - drop
        else:
            sqrt_ratio = sqrt_ratio_of(layout, steppers, block, place)
            new = (voltage[near[place]] * sqrt_ratio - drop * turns_of(layout, steppers, block, place)) * sqrt_ratio
        change = squared(new - seen[place])
        largest, total, voltage[place] = larger(change, largest), total + change, new
    return where(total < 1e6, largest, np.nan)


@helper
def correct_loops(layout: Layout, steppers: Steppers, block: Block) -> None:
    """Change the chords' currents by what closes each loop's voltage."""
    size, count, voltage = layout.size, len(layout.loop_admittance), block.voltage
    for loop in range(count):
        chord = size + loop
        sqrt_ratio, turns = sqrt_ratio_of(layout, steppers, block, chord), turns_of(layout, steppers, block, chord)
        across = voltage[layout.near[chord]] * sqrt_ratio - voltage[layout.far[chord]] / sqrt_ratio
        block.mismatch[loop] = across / turns - layout.impedance[chord] * block.current[chord]
    for loop in range(count):
        for other in range(count):
            block.current[size + loop] += layout.loop_admittance[loop, other] * block.mismatch[other]
