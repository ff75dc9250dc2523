"""N-1 in the annealing: each stage has a backup for each outage, and the lines are sized for those too.

After a move, only the backups are solved again that load a line which the move has changed.
"""

from __future__ import annotations

import numpy as np
from numpy.random import random

from distcore.arrays import Array
from distcore.kernels.compiler import helper
from distcore.kernels.copying import copy_into
from distcore.kernels.expansion.backup import find_backup
from distcore.kernels.expansion.evaluation import add_up, reevaluate, size_lines
from distcore.kernels.expansion.state import COST, UNUSED, VIOLATION, ExpansionGrid, OutageGrid, PlanState

_ROUNDS = 3  # of solving the backups and sizing the lines. The last one only solves.
_PATIENCE = 3  # failed tries at a cheaper backup
_NEARLY_FULL, _OTHER_CURRENT = 0.97, 0.01
NO_LINE, NO_OLD_WORKS = -1, -2  # in place of a line to do without


@helper
def release_reserve(state: PlanState, lines: Array) -> int:
    """Annealing move: forget one outage's backups, or do without a work that backups need. Returns its line, or -1."""
    stages, outage_count = state.has_backup.shape
    last, forgets = stages - 1 if random() < 0.5 else int(random() * stages), random() < 0.3
    for _ in range(200):
        outage, line = int(random() * outage_count), int(random() * len(lines))
        if forgets and state.has_backup[last, outage] and (state.backup_violation[last, outage] or random() < 0.2):
            releases = random() < 0.5
            for stage in range(0 if random() < 0.6 else last, last + 1):
                state.has_backup[stage, outage] = False
                for line in range(len(lines) if releases else 0):
                    if state.backup_peak[stage, outage, line] > max(state.peak[stage, line], 0.0):
                        state.reserve[stage, line], lines[line] = 0.0, True
                        if state.fixed_choice[line, 0] == stage:
                            state.fixed_choice[line, 0] = -1
            return NO_OLD_WORKS
        if not forgets and state.conductor[last, line] and state.reserve[last, line] > 0:
            for stage in range(last + 1):
                state.reserve[stage, line] = 0.0
            state.fixed_choice[line, 0], lines[line] = -1, True
            return line
    return NO_LINE


@helper
def follow_move(grid: ExpansionGrid, state: PlanState, old: PlanState, stale: Array, lines: Array) -> float:
    """Guess whether the lines that a move has opened stay as ties. Returns how much better the move may turn out."""
    is_replaced, is_shift = random() < 0.1, False
    for stage in range(len(stale)):
        for line in range(len(lines) if stale[stage] else 0):
            is_closed = state.tree[stage, line] and not old.tree[stage, line]
            is_replaced |= is_closed and grid.candidate[line] and not old.conductor[stage, line]
    for stage in range(len(stale)):
        for line in range(len(lines) if stale[stage] else 0):
            if old.tree[stage, line] and not state.tree[stage, line] and old.peak[stage, line] != UNUSED:
                state.reserve[stage, line] = 0.0 if is_replaced else max(state.reserve[stage, line], 1e-9)
                is_shift = not is_replaced and old.by_stage[stage, VIOLATION] == 0
    if is_shift:  # moving an open point seldom changes what the backups need, so most such moves are left out
        return 0.0 if random() < 0.3 else -np.inf
    return grid.typical_cost * random() ** 4


@helper
def _can_occur(outages: OutageGrid, state: PlanState, stage: int, outage: int) -> bool:
    lost = outages.lost
    is_in_use = lost.first[outage] == lost.first[outage + 1]
    for at in range(lost.first[outage], lost.first[outage + 1]):
        is_in_use |= state.peak[stage, lost.items[at]] != UNUSED
    return is_in_use and state.capacity[stage, outages.station[outage]] > 0


@helper
def _list_changes(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, old: PlanState, stage: int) -> int:
    """The lines that are switched, carry another current or have more impedance than in `old`. Returns their number."""
    count = 0
    for line in range(len(outages.changed)):
        peak, has, had = state.peak[stage, line], state.conductor[stage, line], old.conductor[stage, line]
        is_changed = abs(peak - old.peak[stage, line]) > _OTHER_CURRENT * abs(peak)
        if has != had:
            added = grid.impedance[line, has] - grid.impedance[line, had]
            is_changed |= has == 0 or max(added.real, added.imag) > 0 or grid.rating[line, has] < grid.rating[line, had]
        outages.changed[count] = line
        count += is_changed or state.tree[stage, line] != old.tree[stage, line]
    return count


@helper
def _mark_touched(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, old: PlanState, stage: int) -> None:
    """Mark the backups that may be out of date. The others only follow the stage's switching."""
    count = _list_changes(grid, outages, state, old, stage)
    touches_all = state.by_stage[stage, VIOLATION] < old.by_stage[stage, VIOLATION]  # that may have hidden theirs
    for option in range(len(state.bought)):
        touches_all |= (state.bought[option] <= stage) != (old.bought[option] <= stage)
    for outage in range(len(outages.station)):
        peak, is_touched = state.backup_peak[stage, outage], touches_all or not state.has_backup[stage, outage]
        for station in range(len(outages.load)):
            load, extra = state.load[stage, station], state.extra_load[stage, outage, station]
            is_full = load + extra > _NEARLY_FULL * state.capacity[stage, station] * outages.gain
            is_full = (is_full and extra > 1e-6) or outages.lost.first[outage] == outages.lost.first[outage + 1]
            is_touched |= is_full and abs(load - old.load[stage, station]) > 1e-3 * load
        for line in outages.changed[:count]:
            is_touched |= peak[line] != UNUSED
        for line in range(len(peak) if state.backup_violation[stage, outage] > 0 else 0):
            is_touched |= peak[line] > 0 and state.conductor[stage, line] != old.conductor[stage, line]
        if not _can_occur(outages, state, stage, outage):
            state.has_backup[stage, outage], state.backup_violation[stage, outage], is_touched = False, 0.0, False
        outages.touched[stage, outage] = is_touched
        for line in outages.changed[: 0 if is_touched else count]:
            if state.tree[stage, line] != old.tree[stage, line]:
                state.backup[stage, outage, line] = state.tree[stage, line]


@helper
def _add_reserve(outages: OutageGrid, state: PlanState, stage: int, outage: int, reserve: Array) -> None:
    for line in range(len(reserve)):
        needed = state.backup_peak[stage, outage, line] / outages.gain * (1 + 1e-6)
        reserve[line] = max(reserve[line], needed if needed > state.peak[stage, line] else 0.0)


@helper
def _set_reserve(outages: OutageGrid, state: PlanState, stage: int, outage: int, lines: Array) -> None:
    """Raise a stage's reserve for this outage or, for -1, work it out for all. Marks the lines to size again."""
    reserve = outages.peak
    for line in range(len(lines)):
        reserve[line] = state.reserve[stage, line] if outage >= 0 else 0.0
    for each in range(len(outages.station)):
        if each == outage or (outage < 0 and state.has_backup[stage, each]):
            _add_reserve(outages, state, stage, each, reserve)
    for line in range(len(lines)):
        before, rating = state.reserve[stage, line], outages.grid.rating[line, state.conductor[stage, line]]
        lines[line] |= abs(reserve[line] - before) > 0.02 * before or reserve[line] * outages.gain > rating
        state.reserve[stage, line] = reserve[line]


@helper
def update_backups(
    grid: ExpansionGrid,
    outages: OutageGrid,
    state: PlanState,
    old: PlanState,
    stale: Array,
    lines: Array,
    weight: float,
    limit: float,
    shunned: int,
) -> bool:
    """As `reevaluate`, after it, and for the backups. Without a `limit` all are solved. They avoid `shunned`."""
    seen, touched, stages, is_afresh = outages.seen, outages.touched, len(stale), limit == np.inf
    # Works are mostly bought at a small weight, since a large one would pay any price and break any budget.
    worth = weight if random() < 0.15 else min(weight, grid.typical_cost * 1.5 * 20 ** random())
    patience = _PATIENCE * (1 if shunned == NO_LINE and not is_afresh else 2)
    for turn in range(_ROUNDS):
        violation, solved = 0.0, 0
        for stage in range(stages):
            _mark_touched(grid, outages, state, seen if turn else old, stage)
            for outage in range(len(outages.station)):
                touched[stage, outage] |= is_afresh and state.has_backup[stage, outage]
                violation += 0.0 if touched[stage, outage] else state.backup_violation[stage, outage]
        copy_into(state.raw[: len(seen.raw)], seen.raw)
        for line in range(len(lines)):
            lines[line] = False
        for stage in range(stages - 1, -1, -1):  # the earlier stages can then use the ties of the later ones
            normal, tries = state.tree[stage] if turn else old.tree[stage], patience * (turn < _ROUNDS - 1)
            for outage in range(len(outages.station)):
                if not touched[stage, outage]:
                    continue
                so_far = state.score[COST] + weight * (0.8 * state.score[VIOLATION] + violation)
                if so_far > limit + grid.typical_cost:  # the backups still to come seldom save more
                    return False
                if find_backup(grid, outages, state, stage, outage, normal, lines, worth, shunned, tries) and tries:
                    _set_reserve(outages, state, stage, outage, lines)  # the other backups get its works for nothing
                    size_lines(grid, state, lines, stale, weight)
                    if state.score[VIOLATION] == np.inf:
                        return False
                    add_up(grid, state)
                    for line in range(len(lines)):
                        lines[line] = False
                violation, solved = violation + state.backup_violation[stage, outage], solved + 1
        if turn and not solved:
            break
        for stage in range(stages):
            _set_reserve(outages, state, stage, -1, lines)
        if turn == _ROUNDS - 1:
            add_up(grid, state)
        elif not reevaluate(grid, state, old, stale, lines, weight, limit):
            return False
    state.score[VIOLATION] += violation
    return state.score[COST] + weight * state.score[VIOLATION] <= limit
