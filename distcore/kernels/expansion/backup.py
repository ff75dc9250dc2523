"""One backup: the switching of a stage after one outage. It is solved as a stage is, on the emergency ratings.

Its price is what it adds to the penalised cost: the lines to build or reconductor for it, and its violation.
"""

from __future__ import annotations

import numpy as np
from numpy.random import random

from distcore.arrays import Array
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.copying import copy_into
from distcore.kernels.expansion.evaluation import forest_of, solve_stage
from distcore.kernels.expansion.state import BARRED, IN_BANK, UNUSED, VIOLATION, ExpansionGrid, OutageGrid, PlanState
from distcore.kernels.sweep import squared

_SAME_CURRENT = 1e-4  # as a share
_LINE, _LIMIT, _VOLTAGE, _TRIAL = 0, 1, 2, 3  # rows of `trouble`; those of a trial come after the kept ones
_EARLIER = 0.4  # about the share of its price that it costs to bring a work forward
_SHUNNED = 4.0  # multiplies the price of the line that a move tries to do without
_ANY_VIOLATION = 0.01  # added to each, or a slight one would never be worth its cure


@helper
def _prepare(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, outage: int) -> None:
    """Set the emergency grid's capacities and the buses to feed, and copy what is built."""
    after, station = outages.grid, outages.station[outage]
    largest = outages.largest_unit[station]
    for option in range(len(state.bought)):
        after.option_capacity[option] = grid.option_capacity[option] * outages.gain
        if grid.option_station[option] == station and state.bought[option] <= stage:
            largest = max(largest, grid.option_capacity[option])
    for each in range(len(grid.station_bus)):
        loses_unit = each == station and outages.lost.first[outage] == outages.lost.first[outage + 1]
        lost = largest * (1 + 1e-9) if loses_unit else 0.0
        after.station_capacity[each] = (grid.station_capacity[each] - lost) * outages.gain
        outages.state.capacity[stage, each] = (state.capacity[stage, each] - lost) * outages.gain
    for bus in range(len(outages.by_bus)):
        after.needed[stage, bus] = grid.needed[stage, bus] and not outages.exempt[outage, bus]
    copy_into(state.bought, outages.state.bought)
    copy_into(state.conductor[stage], outages.state.conductor[stage])


@inlined
def _may_close(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, outage: int, line: int) -> bool:
    role, members, needs = outages.role[outage, line], grid.parallel.members, grid.needs
    if role == BARRED or state.tree[stage, line]:
        return role != BARRED
    for at in range(needs.first[line], needs.first[line + 1]):
        is_owned, must_own = state.bought[needs.items[at] // 2] <= stage, needs.items[at] % 2 == 1
        if is_owned != must_own and (must_own or role != IN_BANK):  # what is left of a bank runs without the lost one
            return False
    for row in range(members.first[line], members.first[line + 1]):
        if state.conductor[stage, members.line[row]] != grid.parallel.conductor[row]:
            return False
    return role > 0 or (grid.usable[line] and not grid.locked[line])


@inlined
def _entry_price(grid: ExpansionGrid, state: PlanState, stage: int, line: int) -> float:
    """Of closing a line, in typical costs."""
    if state.conductor[stage, line] or not grid.candidate[line]:
        return 0.0
    return grid.entry_cost[line] / grid.typical_cost * (_EARLIER if state.conductor[-1, line] else 1.0)


@inlined
def _group_of(groups: Array, bus: int) -> int:
    while groups[bus] != bus:
        groups[bus] = groups[groups[bus]]
        bus = groups[bus]
    return bus


@helper
def _span(
    grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, outage: int, backup: Array, normal: Array
) -> None:
    """Make the trial a forest that differs from the stage's as `backup` differs from `normal`, as far as it can."""
    graph, groups, tree, now = grid.graph, outages.by_bus, outages.state.tree[stage], state.tree[stage]
    for bus in range(len(groups)):
        groups[bus] = bus
    supply, apart = -1, len(groups) - 1
    for station in range(len(grid.station_bus)):
        if outages.state.capacity[stage, station] > 0:
            apart -= supply >= 0
            supply = groups[grid.station_bus[station]] = grid.station_bus[station] if supply < 0 else supply
    for line in range(len(tree)):
        tree[line] = False
    for turn in range(3):
        for line in range(len(tree)):
            if turn == 0:
                is_due = now[line] and (backup[line] or grid.locked[line])
            else:
                is_due = not normal[line] and not tree[line] and (backup[line] if turn == 1 else now[line])
            if is_due and _may_close(grid, outages, state, stage, outage, line):
                one, other = _group_of(groups, graph.from_bus[line]), _group_of(groups, graph.to_bus[line])
                groups[one], tree[line], apart = other, one != other, apart - (one != other)
    for _ in range(apart if supply >= 0 else 0):
        chosen, least, supply = -1, np.inf, _group_of(groups, supply)
        for line in range(len(tree)):
            if tree[line]:
                continue
            from_live = _group_of(groups, graph.from_bus[line]) == supply
            if from_live == (_group_of(groups, graph.to_bus[line]) == supply) or (grid.one_way[line] and not from_live):
                continue
            if _may_close(grid, outages, state, stage, outage, line):
                price = _entry_price(grid, state, stage, line) + 0.3 * random() - 0.3 * backup[line]
                if outages.role[outage, line]:  # all that are left in parallel stay in service
                    price -= 1 + grid.parallel.members.first[line + 1] - grid.parallel.members.first[line]
                if price < least:
                    chosen, least = line, price
        if chosen < 0:
            return
        groups[_group_of(groups, graph.from_bus[chosen])] = _group_of(groups, graph.to_bus[chosen])
        tree[chosen] = True


@helper
def _trip_generators(outages: OutageGrid, state: PlanState, stage: int, outage: int, generation: Array) -> None:
    """Those that are no longer fed as before have lost supply, by the fault or on the way to another feeder."""
    forest, is_off, lost = forest_of(outages.grid, outages.state, stage), outages.by_bus, outages.lost
    was_alone = lost.first[outage] == lost.first[outage + 1] or state.tree[stage, lost.items[lost.first[outage]]]
    for bus in forest.order:
        line, is_off[bus] = forest.via[bus], 0
        if line >= 0:
            stayed_closed = state.tree[stage, line] or (outages.role[outage, line] == IN_BANK and not was_alone)
            if is_off[forest.parent[bus]] or not stayed_closed:
                is_off[bus] = 1
                outages.grid.draw[stage, 0, 0, bus] += generation[bus]


@helper
def _work_price(grid: ExpansionGrid, state: PlanState, stage: int, line: int, conductor: int) -> float:
    """About what it adds to the cost to have this conductor from this stage on."""
    has, price = state.conductor[stage, line], grid.first_cost[line, conductor]
    if has:
        price = min(price, grid.later_cost[line, conductor])
        price = max(price - min(grid.first_cost[line, has], grid.later_cost[line, has]), 0.1 * price)
    return price * grid.discount[stage] * (_EARLIER if state.conductor[-1, line] == conductor else 1.0)


@helper
def _line_price(grid: ExpansionGrid, state: PlanState, stage: int, line: int, needed: float, weight: float) -> float:
    """Of giving a line this rating, or of overloading it."""
    has, least = state.conductor[stage, line], np.inf
    if has or not grid.candidate[line]:
        least = weight * max(needed / grid.rating[line, has] - 1, 0.0)
    for conductor in range(1, grid.rating.shape[1] if least > 0 else 0):
        if conductor != has and grid.first_cost[line, conductor] < np.inf:
            overload = max(needed / grid.rating[line, conductor] - 1, 0.0)
            least = min(least, _work_price(grid, state, stage, line, conductor) + weight * overload)
    return least


@helper
def _solve(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, outage: int) -> float:
    """Solve the trial. Returns its violation beyond that of normal operation, without the overloads of lines."""
    after, trial, peak, trouble = outages.grid, outages.state, outages.peak, outages.trouble[_TRIAL + _LIMIT]
    scratch, violation = after.scratch, 0.0
    for check in range(len(outages.trips)):
        condition = outages.conditions[stage, check]
        for part in range(3):
            copy_into(grid.draw[stage, condition, part], after.draw[stage, 0, part])
        for line in range(len(peak) if len(grid.tap_gain) else 0):
            copy_into(grid.tap_gain[stage, condition, line], after.tap_gain[stage, 0, line])
        if outages.trips[check]:
            _trip_generators(outages, state, stage, outage, outages.generation[stage, condition])
        solve_stage(after, trial, stage)
        violation = max(violation, trial.by_stage[stage, VIOLATION] - state.by_stage[stage, VIOLATION])
        for line in range(len(peak)):
            peak[line] = max(peak[line] if check else UNUSED, trial.peak[stage, line])
        for station in range(len(outages.load)):
            outages.load[station] = max(outages.load[station] if check else 0.0, trial.load[stage, station])
        for bus in range(len(trouble)):
            line, beyond = scratch.forest.via[bus], 0.0
            pu = np.sqrt(squared(scratch.values[4, scratch.place[bus]]))  # without supply, that of a substation
            outages.trouble[_TRIAL + _VOLTAGE, bus] = pu if pu < 10 else 0.0
            if violation > 0 and line >= 0 and trial.peak[stage, line] != UNUSED:
                station = scratch.stations[scratch.forest.root[bus]]
                beyond = max(after.lowest[bus] - pu, pu - after.highest[bus], 1e-6) if pu < 10 else 1.0
                beyond += 0.1 * max(trial.load[stage, station] / trial.capacity[stage, station] - 1, 0.0)
            trouble[bus] = max(trouble[bus] if check else 0.0, beyond)
    return violation + _ANY_VIOLATION * (violation > 0)


@helper
def _price(
    grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, weight: float, shunned: int
) -> float:
    """Of the lines that the solved trial needs."""
    total, via, trouble = 0.0, grid.scratch.forest.via, outages.trouble[_TRIAL + _LINE]
    for bus in range(len(trouble)):
        line, trouble[bus] = via[bus], 0.0
        if line >= 0 and outages.peak[line] > max(state.peak[stage, line] * outages.gain, -1e-9):
            price = _line_price(grid, state, stage, line, outages.peak[line] / outages.gain, weight)
            trouble[bus] = price * (_SHUNNED if line == shunned else 1.0)
            total += trouble[bus]
    return total


@helper
def _keep(outages: OutageGrid, state: PlanState, stage: int, outage: int, violation: float) -> None:
    state.has_backup[stage, outage], state.backup_violation[stage, outage] = True, violation
    copy_into(outages.state.tree[stage], state.backup[stage, outage])
    for line in range(len(outages.peak)):
        peak, normal = outages.peak[line], state.peak[stage, line]
        is_same = abs(peak - normal) <= _SAME_CURRENT * abs(normal) and (outages.gain >= 1 or peak == UNUSED)
        state.backup_peak[stage, outage, line] = UNUSED if is_same else 0.0 if peak == UNUSED else max(peak, 1e-9)
    for station in range(len(outages.load)):
        state.extra_load[stage, outage, station] = outages.load[station] - state.load[stage, station]
    for row in range(_TRIAL):
        copy_into(outages.trouble[_TRIAL + row], outages.trouble[row])


@helper
def _pick_by(chances: Array) -> int:
    """An index, or -1 if all chances are 0."""
    left = 0.0
    for chance in chances:
        left += chance
    left *= random()
    for index in range(len(chances)):
        left -= chances[index]
        if left < 0:
            return index
    return -1


@helper
def _relieve(
    grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, outage: int, bus: int, is_line: bool
) -> bool:
    """Change the trial so that another path feeds some of what hangs on this bus's line, or on one above it."""
    graph, tree, is_below = grid.graph, outages.state.tree[stage], outages.by_bus
    forest = forest_of(outages.grid, outages.state, stage)
    for _ in range(0 if is_line else int(forest.depth[bus] * random() ** 0.5)):
        bus = forest.parent[bus]
    for each in forest.order:
        is_below[each] = each == bus or (forest.parent[each] >= 0 and is_below[forest.parent[each]] > 0)
    closing, inner, total, pu = -1, -1, 0.0, outages.trouble[_VOLTAGE]
    for line in range(len(tree)):
        start, end = graph.from_bus[line], graph.to_bus[line]
        crosses = not tree[line] and min(forest.root[start], forest.root[end]) >= 0 and is_below[start] != is_below[end]
        if crosses and (is_below[end] or not grid.one_way[line]):
            chance = _may_close(grid, outages, state, stage, outage, line) / (
                0.15 + _entry_price(grid, state, stage, line)
            )
            rise = (pu[start] - pu[end]) * (1 if is_below[end] else -1)  # a lightly loaded path has a high voltage
            chance *= (max(rise, 0.0) + 0.01) ** 2
            total += chance
            if random() * total < chance:
                closing, inner = line, end if is_below[end] else start
    opening, total = -1, 0.0
    while closing >= 0 and inner != forest.parent[bus]:
        chance = (not grid.locked[forest.via[inner]]) * (1 + total * (is_line and inner == bus))
        total += chance
        opening, inner = forest.via[inner] if random() * total < chance else opening, forest.parent[inner]
    if opening >= 0:
        tree[closing], tree[opening] = True, False
    return opening >= 0


@helper
def _reinforce(grid: ExpansionGrid, outages: OutageGrid, state: PlanState, stage: int, bus: int) -> int:
    """Give a line on the way to this bus a conductor that drops less voltage, in the trial. Returns the line, or -1."""
    forest, chosen, best, most = forest_of(outages.grid, outages.state, stage), -1, 0, 0.0
    while forest.via[bus] >= 0:
        line, bus = forest.via[bus], forest.parent[bus]
        has = outages.state.conductor[stage, line]
        for conductor in range(1, grid.rating.shape[1]):
            saved = grid.impedance[line, has] - grid.impedance[line, conductor]
            gain = (saved.real + 0.4 * saved.imag) * max(outages.peak[line], 0.0) * random()  # at a usual power factor
            if gain > 0 and grid.first_cost[line, conductor] < np.inf:
                gain /= _work_price(grid, state, stage, line, conductor) + 1e-9
                if gain > most:
                    chosen, best, most = line, conductor, gain
    if chosen >= 0:
        outages.state.conductor[stage, chosen] = best
    return chosen


@helper
def find_backup(
    grid: ExpansionGrid,
    outages: OutageGrid,
    state: PlanState,
    stage: int,
    outage: int,
    normal: Array,
    lines: Array,
    weight: float,
    shunned: int,
    patience: int,
) -> bool:
    """Adapt a backup, which was made for the tree `normal`, and lower its price until `patience` tries have failed.

    It may fix conductors, and marks their `lines`. Returns whether it needs any work.
    """
    _prepare(grid, outages, state, stage, outage)
    trial, kept, later = outages.state, state.backup[stage, outage], min(stage + 1, len(grid.hours) - 1)
    has_later = later > stage and state.has_backup[later, outage]
    least, violation, failures, tries, needs_work = np.inf, 0.0, 0, 0, False
    before = state.backup_violation[stage, outage] if state.has_backup[stage, outage] else 0.0
    while tries == 0 or (least > 0 and failures < patience and tries < 6 * patience):
        line: int = np.int64(-1)  # type: ignore[assignment]  # with a literal, a helper would be compiled twice
        tries, failures = tries + 1, failures + 1
        if tries == 1 and state.has_backup[stage, outage]:
            _span(grid, outages, state, stage, outage, kept, normal)
        elif has_later:  # it uses ties that are paid for anyway
            _span(grid, outages, state, stage, outage, state.backup[later, outage], state.tree[later])
            has_later = False
        elif tries == 1:
            _span(grid, outages, state, stage, outage, state.tree[stage], state.tree[stage])
        else:
            copy_into(kept, trial.tree[stage])
            is_line = random() * least >= weight * violation
            bus = _pick_by(outages.trouble[_LINE if is_line else _LIMIT])
            if bus < 0:
                continue
            if not is_line and random() < 0.25:
                line = _reinforce(grid, outages, state, stage, bus)
                if line < 0:
                    continue
            elif not _relieve(grid, outages, state, stage, outage, bus, is_line):
                continue
        found = _solve(grid, outages, state, stage, outage)
        lines_price = _price(grid, outages, state, stage, weight, shunned)
        work = _work_price(grid, state, stage, line, trial.conductor[stage, line]) if line >= 0 else 0.0
        if tries == 1 or weight * found + lines_price + work * (_SHUNNED if line == shunned else 1.0) < least * 0.9999:
            _keep(outages, state, stage, outage, found)
            least, violation, failures = weight * found + lines_price, found, 0
            needs_work |= lines_price > 0 or line >= 0
            if tries == 1 and lines_price == 0 and found <= 1.02 * before and random() > 0.25:
                break  # earlier tries have not cured this
            if line >= 0:
                state.fixed_choice[line, 0], state.fixed_choice[line, 1] = stage, trial.conductor[stage, line]
                lines[line] = True
        elif line >= 0:
            is_fixed = lines[line] and state.fixed_choice[line, 0] == stage
            trial.conductor[stage, line] = state.fixed_choice[line, 1] if is_fixed else state.conductor[stage, line]
    return needs_work
