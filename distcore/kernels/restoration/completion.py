"""One node of the search over feeding paths: its bounds, a whole switch state that completes it, and where to branch.

A bus is decided if the settled lines feed it, or leave no way to feed it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.restoration.feeder_check import EventRules, StateCheck
from distcore.kernels.restoration.pruning import PruningBound, violating_bus
from distcore.kernels.restoration.shedding import IN_AREA, PLACES, SETTLED, UNREACHED, SheddingBound, least_shed_kw
from distcore.kernels.restoration.simplex import LinearProgram
from distcore.kernels.restoration.state_check import check_state
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid

NO_BUS, BREAKS_A_RULE = -1, -2  # in place of a bus to branch on; the second if no undecided bus could mend that
_SETTLED_LINE, _CLOSED_TODAY, _TIE = range(3)  # the order in which a completion takes lines
# These only steer the branching.
_LOSS_SHARE = 0.01  # of an area's demand: about what it loses, which the bound leaves out
_KW_PER_UNIT = 1000
_ROUNDING_WEIGHT = 0.1  # of a bus that the bound sheds in part: about what deciding it adds to the bound


@by_reference
class Completion(NamedTuple):
    closed: Bools
    cursors: Ints  # scratch, by kind of line: how far it has come in `queue`
    queue: Ints  # this and the rest are by bus
    is_reached: Bools
    is_fed: Bools  # by the settled lines
    shed_share: Floats  # in the bound, of a bus on a lateral
    inflow: Floats  # in the bound, through the line that feeds it in the completion
    below: Floats
    shared: Floats


@helper
def _least_operations(
    grid: SwitchingGrid,
    may_loop: Array,
    closed: Array,
    weight_kw: Array,
    shed: SheddingBound,
    whole: Completion,
    spare_kw: float,
) -> int:
    """(S12), if no more than `spare_kw` of the undecided buses stay without supply."""
    graph, is_fed, count = grid.graph, whole.is_fed, 0
    for line in range(len(closed)):
        if is_fed[graph.from_bus[line]] and is_fed[graph.to_bus[line]] and not may_loop[line]:
            count += closed[line] != grid.closed_today[line]
    for bus in range(len(weight_kw)):
        whole.is_reached[bus] = is_fed[bus]
    for first in range(len(weight_kw)):
        if whole.is_reached[first]:
            continue
        whole.queue[0], whole.is_reached[first] = first, True
        size, done, joins, has_dark, is_joined, undecided_kw = 1, 0, 0, False, False, 0.0
        while done < size:
            bus, done = whole.queue[done], done + 1
            has_dark |= shed.place[bus] == UNREACHED
            undecided_kw += weight_kw[bus] * (shed.place[bus] != UNREACHED)
            for entry in range(graph.first[bus], graph.first[bus + 1]):
                line, other = graph.line[entry], graph.neighbour[entry]
                if grid.closed_today[line] and is_fed[other]:
                    joins, is_joined = joins + (not may_loop[line]), True
                elif grid.closed_today[line] and not whole.is_reached[other]:
                    whole.queue[size], whole.is_reached[other] = other, True
                    size += 1
        count += max(joins + has_dark - 1, 0) if is_joined else undecided_kw > spare_kw
    return count


@helper
def _complete(grid: SwitchingGrid, may_loop: Array, closed: Array, settled: Array, whole: Completion) -> None:
    """Extend the settled trees to every bus that the bound serves, with as few ties as possible."""
    graph, cursors, is_live, size, kind = grid.graph, whole.cursors, whole.is_reached, len(grid.source_bus), 0
    for bus in range(len(grid.source_number)):
        is_live[bus] = grid.source_number[bus] >= 0
    for line in range(len(closed)):
        whole.closed[line] = closed[line]
    for number in range(size):
        whole.queue[number] = grid.source_bus[number]
    cursors[_SETTLED_LINE] = cursors[_CLOSED_TODAY] = cursors[_TIE] = 0
    while kind <= _TIE:
        if cursors[kind] == size:
            kind += 1
            continue
        bus, before = whole.queue[cursors[kind]], size
        for entry in range(graph.first[bus], graph.first[bus + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            is_free = not settled[line] and whole.shed_share[other] < 1e-9 and size == before
            is_of_kind = kind == (_CLOSED_TODAY if grid.closed_today[line] else _TIE)
            if not is_live[other] and (closed[line] or (is_free and is_of_kind)):
                whole.queue[size], is_live[other], whole.closed[line] = other, True, True
                size += 1
        cursors[kind] += size == before
        kind = _SETTLED_LINE
    for line in range(len(closed)):
        live_ends = int(is_live[graph.from_bus[line]]) + int(is_live[graph.to_bus[line]])
        if live_ends == 0 or (live_ends == 2 and may_loop[line]):
            whole.closed[line] |= grid.closed_today[line]


@helper
def _sum_below(state: StateCheck, whole: Completion, size: int) -> None:
    for number in range(size - 1, -1, -1):
        whole.below[state.parent[state.order[number]]] += whole.below[state.order[number]]


@helper
def _bus_above(weight_kw: Array, state: StateCheck, whole: Completion, size: int, bus: int, spare_kw: float) -> int:
    """On the way to this one: high enough to be needed by any good plan, or else to halve what is undecided."""
    for other in range(len(weight_kw)):
        whole.below[other] = weight_kw[other]
    _sum_below(state, whole, size)
    top = bus
    while not whole.is_fed[state.parent[top]]:
        top = state.parent[top]
    while whole.below[bus] < min(spare_kw, whole.below[top] / 2):
        bus = state.parent[bus]
    return bus


@helper
def _burdening_bus(
    grid: SwitchingGrid, shed: SheddingBound, state: StateCheck, whole: Completion, size: int, worst: int
) -> tuple[int, float]:
    """The middle of the undecided load that weighs most on this bus, beyond what the bound has in its place.

    Also returns how many kW at this bus would weigh as much.
    """
    below, shared, order, chosen, most = whole.below, whole.shared, state.order[:size], NO_BUS, 0.0
    for bus in range(len(state.parent)):
        below[bus], shared[bus] = max(grid.power[0, bus].real, 1e-9), 0.0
    _sum_below(state, whole, size)
    bus, shared[worst] = worst, 1e-12
    while state.parent[bus] >= 0:
        shared[bus], bus = abs(grid.impedance[state.via[bus]]) + 1e-12, state.parent[bus]
    for bus in order:
        parent = state.parent[bus]
        shared[bus] += shared[parent]  # the impedance of the path that it shares with the worst bus
        if whole.is_fed[parent] and not whole.is_fed[bus]:
            unseen = _LOSS_SHARE if shed.place[bus] == IN_AREA else 1e-9
            burden = shared[parent] * max(below[bus] - whole.inflow[bus], unseen * below[bus])
            chosen, most = (bus, burden) if burden > most else (chosen, most)
    half = max(below[chosen] - whole.inflow[chosen], 0.0) / 2
    half = half if half > _LOSS_SHARE * below[chosen] else below[chosen] / 3
    for bus in order[: size * (chosen >= 0)]:
        chosen = bus if state.parent[bus] == chosen and below[bus] >= half else chosen
    return chosen, most / shared[worst] * _KW_PER_UNIT


@helper
def _worst_bus(
    grid: SwitchingGrid, rules: EventRules, bound: PruningBound, state: StateCheck, whole: Completion, size: int
) -> int:
    """Of the first feeder of the completion that breaks a limit, or -1."""
    for number in range(size):
        if state.feeder[state.order[number]] == number and state.broken[number] >= 0:
            return state.broken[number]
    return violating_bus(grid, rules.may_loop, whole.closed, bound.every_line, bound) if rules.has_controls else -1


@kernel
def bound_node(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Bools,
    settled: Bools,
    weight_kw: Floats,
    bound: PruningBound,
    shed: SheddingBound,
    program: LinearProgram,
    scratch: Scratch,
    state: StateCheck,
    whole: Completion,
    most_kw: float,
    completes: bool,
) -> tuple[float, int, float, float, int]:
    """Only settled lines are `closed`. Plans that leave more than `most_kw` unserved are of no interest.

    Returns the least unserved demand, the fewest operations, what `whole.closed` leaves unserved, roughly how many kW
    it carries too much (0 if it seems to keep the limits), and a bus to branch on.
    """
    graph = grid.graph
    least_kw = least_shed_kw(grid, rules, closed, settled, weight_kw, bound, shed, program, most_kw)
    if least_kw > most_kw:
        return least_kw, 0, np.inf, np.inf, NO_BUS
    spare_kw = most_kw
    for bus in range(len(weight_kw)):
        place, whole.inflow[bus] = shed.place[bus], 0.0
        is_lateral, whole.is_fed[bus] = place >= shed.counts[SETTLED], 0 <= place < shed.counts[SETTLED]
        whole.shed_share[bus] = program.value[shed.column[place]] if is_lateral and shed.column[place] else 0.0
        spare_kw -= weight_kw[bus] * (place == UNREACHED)
    operations = _least_operations(grid, rules.may_loop, closed, weight_kw, shed, whole, spare_kw)
    if not completes:
        return least_kw, operations, np.inf, np.inf, NO_BUS
    _complete(grid, rules.may_loop, closed, settled, whole)
    size, chord, _, overloaded = check_state(grid, rules, whole.closed, scratch, state)
    if chord >= 0:
        return least_kw, operations, np.inf, np.inf, BREAKS_A_RULE
    for place in range(shed.counts[SETTLED], shed.counts[PLACES]):
        if state.via[bound.bus[place]] == bound.line[place]:
            whole.inflow[bound.bus[place]] = bound.flow[place].real
    worst = _worst_bus(grid, rules, bound, state, whole, size)
    for source in range(len(grid.source_bus) if overloaded and worst < 0 else 0):
        if worst < 0 or abs(state.supply[source, 0]) > rules.capacity[source]:
            worst = grid.source_bus[source]
    unserved_kw, chosen, rounded_kw = 0.0, NO_BUS, 1e-9
    for bus in range(len(weight_kw)):
        if state.feeder[bus] == -2:
            unserved_kw += weight_kw[bus]
            if shed.place[bus] != UNREACHED and weight_kw[bus] * (1 - whole.shed_share[bus]) > rounded_kw:
                chosen, rounded_kw = bus, weight_kw[bus] * (1 - whole.shed_share[bus])
    if worst < 0:  # it holds: branch where it serves less than the bound, or else at one of its operations
        for line in range(len(closed) if chosen < 0 else 0):
            for bus in (graph.from_bus[line], graph.to_bus[line]):
                is_undecided = not whole.is_fed[bus] and shed.place[bus] != UNREACHED
                chosen = bus if is_undecided and whole.closed[line] != grid.closed_today[line] else chosen
        return least_kw, operations, unserved_kw, 0.0, chosen
    if shed.place[worst] == IN_AREA:
        chosen = _bus_above(weight_kw, state, whole, size, worst, most_kw - least_kw)
        return least_kw, operations, unserved_kw, np.inf, chosen
    burdening, excess_kw = _burdening_bus(grid, shed, state, whole, size, worst)
    chosen = burdening if chosen < 0 or (burdening >= 0 and excess_kw > _ROUNDING_WEIGHT * rounded_kw) else chosen
    chosen = worst if chosen < 0 and not whole.is_fed[worst] else chosen
    for line in range(len(closed) if chosen < 0 else 0):  # added load or generation may help too
        for near, far in ((graph.from_bus[line], graph.to_bus[line]), (graph.to_bus[line], graph.from_bus[line])):
            matters = state.feeder[near] == state.feeder[worst] or state.feeder[worst] < 0
            chosen = far if matters and whole.is_fed[near] and not (whole.is_fed[far] or settled[line]) else chosen
    return least_kw, operations, unserved_kw, excess_kw + 1e-9, chosen if chosen >= 0 else BREAKS_A_RULE
