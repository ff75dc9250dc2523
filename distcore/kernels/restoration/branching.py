"""An exact search over sets of switching operations, which branches on what is wrong with a state.

- A new loop needs one of its lines opened.
- An area without supply ("dark") needs one of the lines round it closed, or stays without.
- A feeder that breaks a limit needs one of its own lines opened, or one at its edge closed.

Each branch makes one such operation, and the branches after it leave that line alone, so that no set of operations is
met twice and none is missed. The branches of a feeder are pruned as soon as the lines that they must keep closed
break a limit whatever else is done. If added load can only make things worse ("monotone"), closing a line never
relieves a feeder and is not tried. An opening is not tried if it cuts off too much that cannot be fed again.

With voltage controls, a state breaks a limit if the pruning bound says so. Any other state that would be the best so
far is handed to the caller, whose power flow has the controls.
"""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Array, Bools, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.constants import SAME_KW
from distcore.kernels.restoration.feeder_check import EventRules, StateCheck
from distcore.kernels.restoration.pruning import PruningBound, violating_bus
from distcore.kernels.restoration.state_check import check_state
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid

# The entries of `SearchStack.counts`.
TOP = 0  # the frame on top of the stack
MADE, MOST_MADE, MADE_BEFORE = 1, 2, 3  # operations: on the stack, allowed there, and in the state it started from
MONOTONE = 4  # 1 if the network is taken to be monotone
CUT_SHORT = 5  # 1 if MOST_MADE cut off a branch
BEST_OPERATIONS = 6  # of the best plan
IMPROVED = 7  # 1 if the best plan is new
VERDICT = 8  # on the present state: one of the three below, or a bus at which it breaks a limit
HOLDS, ASKED, NOT_ASKED = -1, -2, -3
_NO_OPERATION = -1  # among the choices. Below it, `-2 - line` settles a line that is not worth operating.


@by_reference
class SearchStack(NamedTuple):
    """The search's stack, so that it can pause and go on. Frame f tries `choices[first[f]:first[f + 1]]`."""

    choices: Ints
    first: Ints
    tried: Ints  # by frame: how far it has come in `choices`
    mends_feeder: Bools  # by frame: it branches on a broken limit
    settled: Bools  # by line: operated, or to be left alone
    weight_kw: Floats
    counts: Ints
    best_kw: Floats  # one entry
    best_closed: Bools
    marks: Ints  # scratch, by bus
    queue: Ints
    path: Ints
    areas_kw: Floats
    below_kw: Floats


@helper
def _spread(
    grid: SwitchingGrid, closed: Array, stack: SearchStack, size: int, mark: int, through_unsettled: bool
) -> int:
    """Extend `stack.queue` breadth first over the buses whose mark is still negative. Returns its new size."""
    graph, done = grid.graph, 0
    while done < size:
        for entry in range(graph.first[stack.queue[done]], graph.first[stack.queue[done] + 1]):
            line, bus = graph.line[entry], graph.neighbour[entry]
            if stack.marks[bus] < 0 and (closed[line] or (through_unsettled and not stack.settled[line])):
                stack.marks[bus], stack.queue[size] = mark, bus
                size += 1
        done += 1
    return size


@helper
def _lost_kw(grid: SwitchingGrid, closed: Array, stack: SearchStack) -> float:
    """The weighted demand that no further operation can supply. Leaves the mark -1 on those buses."""
    for bus in range(len(stack.marks)):
        stack.marks[bus] = min(grid.source_number[bus], 0)
    for number, bus in enumerate(grid.source_bus):
        stack.queue[number] = bus
    _spread(grid, closed, stack, len(grid.source_bus), 0, True)
    lost = 0.0
    for bus in range(len(stack.marks)):
        lost += stack.weight_kw[bus] if stack.marks[bus] < 0 else 0.0
    return lost


@helper
def _has_idle_operation(grid: SwitchingGrid, stack: SearchStack) -> bool:
    """After `_lost_kw`: a line was operated whose ends both stay dark. Another branch has the same plans without it."""
    for frame in range(stack.counts[TOP] + 1):
        line = stack.choices[stack.tried[frame] - 1]
        if line >= 0 and max(stack.marks[grid.graph.from_bus[line]], stack.marks[grid.graph.to_bus[line]]) < 0:
            return True
    return False


@helper
def _dark_areas(grid: SwitchingGrid, closed: Array, state: StateCheck, stack: SearchStack) -> int:
    """Mark each dark area that has demand and can still be supplied with a number from 1. Returns how many."""
    marks, count = stack.marks, 0
    for bus in range(len(marks)):
        marks[bus] = -1 if marks[bus] == 0 and state.feeder[bus] == -2 else 0
    for bus in range(len(marks)):
        if marks[bus] < 0 and stack.weight_kw[bus] > 0:
            count += 1
            stack.queue[0], marks[bus], stack.areas_kw[count] = bus, count, 0.0
            for place in range(_spread(grid, closed, stack, 1, count, False)):
                stack.areas_kw[count] += stack.weight_kw[stack.queue[place]]
    return count


@helper
def _add_choice(stack: SearchStack, end: int, line: int) -> int:
    """Add a line to the choices, unless it is settled. Like all that add choices, returns their new end."""
    if stack.settled[line]:
        return end
    stack.choices[end] = line
    return end + 1


@helper
def _feeding_choices(
    grid: SwitchingGrid, rules: EventRules, state: StateCheck, stack: SearchStack, end: int, bus: int
) -> int:
    """Add as choices the line that feeds a bus, and those at the bus that run in parallel with others or could."""
    if not rules.may_loop[state.via[bus]]:
        end = _add_choice(stack, end, state.via[bus])
    for entry in range(grid.graph.first[bus], grid.graph.first[bus + 1]):
        line = grid.graph.line[entry]
        is_new = rules.may_loop[line]
        for place in range(stack.first[stack.counts[TOP] + 1], end if is_new else 0):
            is_new &= stack.choices[place] != line
        end = _add_choice(stack, end, line) if is_new else end
    return end


@helper
def _loop_choices(grid: SwitchingGrid, state: StateCheck, stack: SearchStack, end: int, chord: int) -> int:
    """Add as choices the lines of the loop that this chord closes."""
    ends = (grid.graph.from_bus[chord], grid.graph.to_bus[chord])
    for bus in range(len(stack.marks)):
        stack.marks[bus] = 0
    for turn in range(4):  # up from both ends to count visits, then again to take what was visited once
        bus = ends[turn % 2]
        while state.parent[bus] >= 0:
            stack.marks[bus] += turn < 2
            if turn >= 2 and stack.marks[bus] == 1:
                end = _add_choice(stack, end, state.via[bus])
            bus = state.parent[bus]
    return _add_choice(stack, end, chord)


@helper
def _edge_choices(
    grid: SwitchingGrid, may_loop: Array, closed: Array, stack: SearchStack, end: int, mark: int, of_feeder: bool
) -> int:
    """Add as choices the open lines round the buses with this mark. For a feeder, those within it too, but no spare."""
    for line in range(len(closed)):
        ends = int(stack.marks[grid.graph.from_bus[line]] == mark) + int(stack.marks[grid.graph.to_bus[line]] == mark)
        if not closed[line] and (ends > 0 and not may_loop[line] if of_feeder else ends == 1):
            end = _add_choice(stack, end, line)
    return end


@helper
def _feeder_choices(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Array,
    state: StateCheck,
    stack: SearchStack,
    end: int,
    size: int,
    broken: int,
) -> int:
    """Add as choices the path to the worst bus, then the laterals from it, nearest first.

    If only a substation is overloaded, add the lines of all feeders.
    """
    worst = -1
    for place in range(size if broken else 0):
        if state.feeder[state.order[place]] == place and state.broken[place] >= 0:
            worst = state.broken[place]
    for bus in range(len(stack.marks)):
        stack.marks[bus] = -1 if state.feeder[bus] >= 0 else 0
    path, bus = stack.path, worst
    length = 0
    while bus >= 0 and state.parent[bus] >= 0:
        path[length], stack.marks[bus] = bus, 1
        length, bus = length + 1, state.parent[bus]
    for place in range(length - 1, -1, -1):
        end = _feeding_choices(grid, rules, state, stack, end, path[place])
    for turn in range(length if broken else len(grid.source_bus)):
        stack.queue[0] = path[turn] if broken else grid.source_bus[turn]
        stack.marks[stack.queue[0]] = 1
        for place in range(1, _spread(grid, closed, stack, 1, 1, False)):
            end = _feeding_choices(grid, rules, state, stack, end, stack.queue[place])
    return end if stack.counts[MONOTONE] else _edge_choices(grid, rules.may_loop, closed, stack, end, 1, True)


@helper
def _keep_if_better(
    grid: SwitchingGrid, rules: EventRules, closed: Array, state: StateCheck, stack: SearchStack, unserved_kw: float
) -> bool:
    """Record a state within the limits if it supplies more than the best, or as much with fewer operations.

    Returns whether that needs the caller's verdict first.
    """
    for bus in range(len(state.feeder)):
        if rules.must_stay_supplied[bus] and (state.feeder[bus] == -2 or state.is_moved[bus]):
            return False
    operations = 0
    for line in range(len(closed)):
        is_live = max(state.feeder[grid.graph.from_bus[line]], state.feeder[grid.graph.to_bus[line]]) > -2
        operations += is_live and closed[line] != grid.closed_today[line]
    if unserved_kw < stack.best_kw[0] - SAME_KW or operations < stack.counts[BEST_OPERATIONS]:
        if rules.has_controls and stack.counts[VERDICT] != HOLDS:
            return True
        stack.best_kw[0], stack.counts[BEST_OPERATIONS], stack.counts[IMPROVED] = unserved_kw, operations, 1
        for line in range(len(closed)):
            stack.best_closed[line] = closed[line]
    return False


@helper
def _is_hopeless(stack: SearchStack, least_kw: float, more_operations: int) -> bool:
    """Whether leaving this much unserved, after this many more operations, cannot beat the best plan."""
    operations = stack.counts[MADE_BEFORE] + stack.counts[MADE] + more_operations
    is_tie = least_kw > stack.best_kw[0] - SAME_KW
    return least_kw > stack.best_kw[0] + SAME_KW or (is_tie and operations >= stack.counts[BEST_OPERATIONS])


@helper
def _rule_out(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Array,
    state: StateCheck,
    stack: SearchStack,
    end: int,
    size: int,
    lost_kw: float,
) -> None:
    """Mark the choices that need a second operation, where there can be none.

    Those are the openings that cut off too much demand, and the closings that make a loop.
    """
    counts, below_kw, ties = stack.counts, stack.below_kw, stack.marks
    for bus in range(len(ties)):
        below_kw[bus], ties[bus] = stack.weight_kw[bus], 0
    for line in range(len(closed)):
        if not closed[line] and not stack.settled[line]:
            ties[grid.graph.from_bus[line]] = ties[grid.graph.to_bus[line]] = 1
    for place in range(size - 1, -1, -1):
        bus = state.order[place]
        below_kw[state.parent[bus]] += below_kw[bus]
        ties[state.parent[bus]] += ties[bus]
    for place in range(stack.first[counts[TOP] + 1], end):
        line = stack.choices[place]
        bus = grid.graph.to_bus[line] if state.via[grid.graph.to_bus[line]] == line else grid.graph.from_bus[line]
        makes_loop = min(state.feeder[grid.graph.from_bus[line]], state.feeder[grid.graph.to_bus[line]]) > -2
        needs_another = _is_hopeless(stack, lost_kw + below_kw[bus], 1) if closed[line] else makes_loop
        if needs_another and not rules.may_loop[line]:
            can_return = (ties[bus] > 0 or not closed[line]) and not _is_hopeless(stack, lost_kw, 2)
            if not can_return or counts[MOST_MADE] - counts[MADE] < 2:
                stack.choices[place] = -2 - line
                counts[CUT_SHORT] |= can_return


@helper
def _visit(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Array,
    scratch: Scratch,
    state: StateCheck,
    bound: PruningBound,
    stack: SearchStack,
) -> None:
    """Check the present state, and push a frame with the operations to try from it, or ask for a verdict on it."""
    counts = stack.counts
    lost_kw = _lost_kw(grid, closed, stack)
    if _is_hopeless(stack, lost_kw, 0) or _has_idle_operation(grid, stack):
        return
    size, chord, broken, overloaded = check_state(grid, rules, closed, scratch, state)
    if rules.has_controls and chord < 0 and not broken:
        worst = counts[VERDICT]
        if worst == NOT_ASKED:
            worst = violating_bus(grid, rules.may_loop, closed, bound.every_line, bound)
        if worst >= 0 and state.feeder[worst] >= 0:
            state.broken[state.feeder[worst]], broken = worst, 1
        overloaded = worst >= 0 and not broken
    areas = _dark_areas(grid, closed, state, stack) if chord < 0 else 0
    dark_kw, largest = 0.0, 1
    for area in range(1, areas + 1):
        dark_kw += stack.areas_kw[area]
        largest = area if stack.areas_kw[area] > stack.areas_kw[largest] else largest
    reliefs = max(broken, int(overloaded or chord >= 0))
    is_promising = not reliefs and lost_kw + dark_kw < stack.best_kw[0] + SAME_KW
    if is_promising and _keep_if_better(grid, rules, closed, state, stack, lost_kw + dark_kw):
        counts[VERDICT] = ASKED
        return
    # One operation supplies at most one area. Only in a monotone network does relief take operations of its own.
    reliefs = reliefs if counts[MONOTONE] else min(reliefs, 1)
    needed = reliefs + areas if counts[MONOTONE] else max(reliefs, areas)
    if not needed or _is_hopeless(stack, lost_kw, needed):
        return
    spare = counts[MOST_MADE] - counts[MADE]
    feedable = spare - reliefs if counts[MONOTONE] else spare
    if spare < max(reliefs, 1) or _is_hopeless(stack, lost_kw + _smallest_sum(stack.areas_kw, areas, feedable), 0):
        counts[CUT_SHORT] = 1
        return
    frame = counts[TOP] + 1
    end = stack.first[frame]
    if chord >= 0:
        end = _loop_choices(grid, state, stack, end, chord)
    elif areas:
        end = _edge_choices(grid, rules.may_loop, closed, stack, end, largest, False) + 1
        stack.choices[end - 1] = _NO_OPERATION
    else:
        end = _feeder_choices(grid, rules, closed, state, stack, end, size, broken)
        _rule_out(grid, rules, closed, state, stack, end, size, lost_kw)
    counts[TOP], stack.first[frame + 1], stack.tried[frame] = frame, end, stack.first[frame]
    stack.mends_feeder[frame] = chord < 0 and not areas


@helper
def _smallest_sum(areas_kw: Array, count: int, fed: int) -> float:
    """What stays dark if only the `fed` largest areas are fed."""
    total = 0.0
    for area in range(1, count + 1 if fed < count else 0):
        larger = 0
        for other in range(1, count + 1):
            larger += areas_kw[other] > areas_kw[area] or (areas_kw[other] == areas_kw[area] and other < area)
        total += areas_kw[area] if larger >= fed else 0.0
    return total


@helper
def _take_next_choice(
    grid: SwitchingGrid, rules: EventRules, closed: Array, bound: PruningBound, stack: SearchStack
) -> bool:
    """Undo the top frame's last operation and make its next. If it has none left, pop it and return False."""
    counts = stack.counts
    frame = counts[TOP]
    start, end, place = stack.first[frame], stack.first[frame + 1], stack.tried[frame]
    if place > start and stack.choices[place - 1] >= 0:
        closed[stack.choices[place - 1]] ^= True
        counts[MADE] -= 1
    while place < end and stack.choices[place] < _NO_OPERATION:
        stack.settled[-2 - stack.choices[place]] = True
        place += 1
    if stack.mends_feeder[frame] and start < place < end:
        place = end if violating_bus(grid, rules.may_loop, closed, stack.settled, bound) >= 0 else place
    if place == end:
        for line in stack.choices[start:end]:
            if line != _NO_OPERATION:
                stack.settled[max(line, -2 - line)] = False
        counts[TOP] -= 1
        return False
    line, stack.tried[frame] = stack.choices[place], place + 1
    if line != _NO_OPERATION:
        closed[line] ^= True
        stack.settled[line] = True
        counts[MADE] += 1
    return True


@kernel
def advance(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Bools,
    scratch: Scratch,
    state: StateCheck,
    bound: PruningBound,
    stack: SearchStack,
    visits: int,
) -> bool:
    """Continue the search for at most `visits` states, or until it asks for a verdict. Returns whether it is done."""
    counts = stack.counts
    while counts[TOP] >= 0 and visits > 0:
        if counts[VERDICT] != NOT_ASKED or _take_next_choice(grid, rules, closed, bound, stack):
            _visit(grid, rules, closed, scratch, state, bound, stack)
            if counts[VERDICT] == ASKED:
                return False
            counts[VERDICT], visits = NOT_ASKED, visits - 1
    return counts[TOP] < 0
