"""An expansion problem and a plan under construction, as the arrays that the compiled search works on."""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Array
from distcore.kernels.graph import Graph
from distcore.kernels.members import Members

UNUSED = -1.0
COST, VIOLATION = 0, 1


class RaggedLists(NamedTuple):
    """List n is `items[first[n] : first[n + 1]]`."""

    first: Array
    items: Array


class Combinations(NamedTuple):
    """The combinations of a `Folding`, by line. They are the lines from `start` on."""

    start: int
    members: Members
    slot: Array  # by row of `members`
    couplers: RaggedLists
    stations: RaggedLists
    end_shunts: Array
    locked: RaggedLists  # of each list, one line is closed


class ExpansionGrid(NamedTuple):
    """Every array here adds to the time of each call of a kernel."""

    graph: Graph
    parallel: Combinations
    candidate: Array
    usable: Array
    locked: Array
    stays_closed: Array  # it stands today, and it or one of its members has no switch
    one_way: Array
    half_shunt: Array
    sqrt_ratio: Array
    impedance: Array  # this and the next three by line and slot
    rating: Array
    first_cost: Array
    later_cost: Array
    entry_cost: Array  # the least that it takes to use a line
    draw: Array  # by stage, condition, part of `ZipLoad` and bus
    share_of_hours: Array  # by stage and condition
    needed: Array  # by stage and bus
    station_bus: Array
    station_voltage: Array
    station_capacity: Array
    running_price: Array
    option_station: Array
    option_capacity: Array
    option_cost: Array
    option_requires: Array
    discount: Array
    hours: Array
    budget: Array
    loss_price: float
    lowest: Array
    highest: Array
    typical_cost: float  # of one work, which sets the scale of heat and penalties
    overspend_price: float  # above 0, a budget may be broken at this price


class PlanState(NamedTuple):
    """All fields are views of `raw`, so that one copy moves them all."""

    raw: Array
    tree: Array  # by stage and line: a forest that spans all buses; a branch without demand is not built
    wire: Array
    required_slot: Array  # by stage and line: the slot that a combination in use counts on, or -1
    square: Array  # by stage and line: the mean squared current that causes the losses
    peak: Array  # the highest current in any condition, or UNUSED
    bought: Array
    capacity: Array  # this and the next by stage and substation
    load: Array
    fixed_choice: Array  # by line: a stage (-1 for none) and the slot that it must then have, for voltage or budget
    by_stage: Array  # COST of substations and iron losses; EXCESS over the limits of buses and substations
    score: Array  # COST and EXCESS of the whole plan
