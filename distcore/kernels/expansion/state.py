"""An expansion problem and a plan under construction, as the arrays that the compiled search works on.

The conductor options of each line are numbered. Conductor 0 is the line as it is today, or a candidate not yet built.
"""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import (
    Bools,
    Bools2D,
    Bools3D,
    Complexes,
    Complexes2D,
    Complexes3D,
    Complexes4D,
    Floats,
    Floats2D,
    Floats3D,
    Floats4D,
    Ints,
    Ints2D,
    ShortFloats3D,
    ShortInts2D,
    UnsignedInts,
)
from distcore.kernels.by_reference import by_reference
from distcore.kernels.graph import Forest, Graph
from distcore.kernels.members import Members

UNUSED = -1.0
COST, VIOLATION = 0, 1
IN_CIRCUIT, IN_BANK, BARRED = 1, 2, 3  # what a line is to an outage: in parallel with the lost one, or out of service


@by_reference
class RaggedLists(NamedTuple):
    """List n is `items[first[n] : first[n + 1]]`."""

    first: Ints
    items: Ints


@by_reference
class Combinations(NamedTuple):
    """The combinations of a `Folding`, by line. They are the lines from `start` on."""

    start: int
    members: Members
    conductor: Ints  # by row of `members`
    couplers: RaggedLists
    stations: RaggedLists
    end_shunts: Floats2D
    locked: RaggedLists  # of each list, one line is closed


@by_reference
class StageScratch(NamedTuple):
    """Scratch arrays for solving one stage and sizing one line."""

    forest: Forest
    place: Ints  # by bus: its position in the radial arrays
    bus: Ints  # this and the next three by place
    up: UnsignedInts
    sqrt_ratio: Floats
    values: Complexes2D  # eight complex rows
    stations: Ints
    least_cost: Floats  # this and the next by conductor
    credit: Floats
    came_from: Ints2D  # by stage and conductor


@by_reference
class ExpansionGrid(NamedTuple):
    """What the search cannot change. Since it holds scratch arrays, it serves one thread at a time."""

    graph: Graph
    parallel: Combinations
    candidate: Bools
    usable: Bools
    locked: Bools
    stays_closed: Bools  # it stands today, and it or one of its members has no switch
    one_way: Bools
    half_shunt: Complexes
    sqrt_ratio: Floats
    impedance: Complexes2D  # this and the next three by line and conductor
    rating: Floats2D
    first_cost: Floats2D
    later_cost: Floats2D
    upkeep: Floats2D  # a year
    credit_share: Floats2D  # by stage of a work and conductor: times its price, credit less renewal if it stays
    entry_cost: Floats  # the least that it takes to use a line
    needs: RaggedLists  # by line: twice each option that it depends on, plus 1 if that must be owned
    draw: Complexes4D  # by stage, condition, part of `ZipLoad` and bus
    tap_gain: Floats4D  # by stage, condition, line and end: a moved tap's factor on the ratio. Empty if none moves.
    share_of_hours: Floats2D  # by stage and condition
    needed: Bools2D  # by stage and bus
    station_bus: Ints
    station_voltage: Complexes
    station_capacity: Floats
    running_price: Floats
    option_station: Ints
    option_capacity: Floats
    option_cost: Floats
    option_requires: Ints
    option_lifetime: Floats2D  # by stage of purchase and option: its upkeep and renewal less its credit, today
    voltage_options: Ints  # the regulators and capacitor banks
    annuity: Floats
    discount: Floats
    hours: Floats
    budget: Floats
    loss_price: float
    lowest: Floats
    highest: Floats
    typical_cost: float  # of one investment; it sets the scale of temperatures and penalties
    overspend_price: float  # above 0, a budget may be broken at this price
    scratch: StageScratch


@by_reference
class PlanState(NamedTuple):
    """All fields are views of `raw`, so that one copy moves them all."""

    raw: Ints
    tree: Bools2D  # by stage and line: a forest that spans all buses; a branch without demand is not built
    conductor: ShortInts2D  # by stage and line: its conductor
    required_conductor: ShortInts2D  # by stage and line: the conductor that a combination in use counts on, or -1
    square: Floats2D  # by stage and line: the mean squared current that causes the losses
    peak: Floats2D  # the highest current in any condition, or UNUSED
    bought: Ints  # by substation option: the stage in which it is bought, or the number of stages
    capacity: Floats2D  # this and the next by stage and substation
    load: Floats2D
    fixed_choice: ShortInts2D  # by line: a stage (-1 for none), and the conductor that the line must then have
    by_stage: Floats2D  # COST of substations and iron losses; VIOLATION of the limits of buses and substations
    score: Floats  # COST and VIOLATION of the whole plan
    reserve: Floats2D  # by stage and line: the normal rating that the backups need, or 0
    has_backup: Bools2D  # this and the rest by stage and outage
    backup_violation: Floats2D
    backup: Bools3D  # its `tree`
    backup_peak: ShortFloats3D  # by line: the current, or 0 if unused. UNUSED where it is as in normal operation.
    extra_load: Floats3D  # by substation, above `load`


@by_reference
class OutageGrid(NamedTuple):
    """The outages that a plan must withstand, and scratch for solving one. Without N-1 there are none."""

    lost: RaggedLists  # by outage: it can occur if one of these lines is in use. With none, a substation loses a unit.
    station: Ints  # by outage: it can occur only if this substation is built
    largest_unit: Floats  # by substation, before any option is bought
    role: ShortInts2D  # by outage and line
    exempt: Bools2D  # by outage and bus
    gain: float  # emergency ratings over the limits of normal operation
    conditions: Ints2D  # by stage: those in which a backup is solved
    trips: Bools  # for each of these: the generators that lose supply are off
    generation: Complexes3D  # by stage, condition and bus
    grid: ExpansionGrid  # with emergency ratings, and one condition. This and the rest are scratch.
    state: PlanState
    seen: PlanState  # the conductors and currents for which the backups were solved
    touched: Bools2D  # by stage and outage
    changed: Ints
    by_bus: Ints
    peak: Floats
    load: Floats
    trouble: Floats2D  # by bus: its line's price, its excess over a limit and its voltage; as kept, and in a trial
