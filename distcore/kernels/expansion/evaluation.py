"""Evaluates a plan in AC. Given the switching, each line takes its own cheapest schedule of conductors."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array, Bools
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.expansion.state import COST, UNUSED, VIOLATION, Combinations, ExpansionGrid, PlanState
from distcore.kernels.graph import Forest, fill_forest, sqrt_ratio_towards
from distcore.kernels.sweep import Loops, RadialArrays, line_state, set_branch, squared, sweep

_TOLERANCE_PU = 1e-5
_MARGIN = 2e-6  # inside each limit, for what that tolerance leaves open
# The violation counts a line's overload as a share of its rating. These weigh the other limits against that.
_PER_PU, _PER_STATION_SHARE, _PER_TYPICAL_COST, _COLLAPSE = 5.0, 4.0, 0.2, 1e3


@helper
def forest_of(grid: ExpansionGrid, state: PlanState, stage: int) -> Forest:
    """The stage's trees, valid until the next call. Also updates the stage's substation capacities."""
    capacity, sources, count = state.capacity[stage], grid.scratch.stations, 0
    for station in range(len(sources)):
        capacity[station] = grid.station_capacity[station]
    for option in range(len(state.bought)):
        capacity[grid.option_station[option]] += grid.option_capacity[option] * (state.bought[option] <= stage)
    for station in range(len(sources)):
        sources[count] = grid.station_bus[station]
        count += capacity[station] > 0
    forest = grid.scratch.forest
    size, loops = fill_forest(grid.graph, state.tree[stage], sources[:count], forest)
    return Forest(forest.order[:size], forest.parent, forest.via, forest.root, forest.depth, forest.chords[:loops])


@inlined
def is_available(grid: ExpansionGrid, state: PlanState, stage: int, line: int) -> bool:
    """The options that the line depends on allow it to be closed."""
    needs, is_met = grid.needs, True
    for at in range(needs.first[line], needs.first[line + 1]):
        is_met &= (state.bought[needs.items[at] // 2] <= stage) == (needs.items[at] % 2 == 1)
    return is_met


@helper
def _is_joined(parallel: Combinations, tree: Array, capacity: Array, line: int) -> bool:
    """The couplers that a combination needs are closed, and its substations built."""
    couplers, stations, is_joined = parallel.couplers, parallel.stations, True
    for at in range(couplers.first[line], couplers.first[line + 1]):
        is_joined &= tree[couplers.items[at]]
    for at in range(stations.first[line], stations.first[line + 1]):
        is_joined &= capacity[stations.items[at]] > 0
    return is_joined


@helper
def _mark_live(needed: Array, stays_closed: Array, forest: Forest, live: Array) -> int:
    """Mark the buses on the way to a demand, and those that no switch parts from them. Counts unsupplied demands."""
    faults = 0
    for bus in range(len(live)):
        live[bus] = needed[bus]
        faults += live[bus] and forest.root[bus] < 0
    for at in range(len(forest.order) - 1, -1, -1):
        bus = forest.order[at]
        live[forest.parent[bus] if live[bus] and forest.parent[bus] >= 0 else bus] |= live[bus]
    for bus in forest.order:
        line = forest.via[bus]
        if line < 0 or (stays_closed[line] and live[forest.parent[bus]]):
            live[bus] = 1
    return faults


@helper
def _mark_members(grid: ExpansionGrid, state: PlanState, stage: int, forest: Forest, live: Array) -> int:
    """Mark the ends of the members of each combination in use. Counts those that lack a coupler or a supply."""
    graph, members, faults = grid.graph, grid.parallel.members, 0
    for bus in forest.order:
        line = forest.via[bus]
        if line >= grid.parallel.start and live[bus]:
            if not _is_joined(grid.parallel, state.tree[stage], state.capacity[stage], line):
                faults += 1
                continue
            for row in range(members.first[line], members.first[line + 1]):
                end = (graph.to_bus if row % 2 else graph.from_bus)[members.line[row]]
                while end >= 0 and not live[end]:
                    live[end], end = 1, forest.parent[end]
    return faults


@inlined
def _tap_gains(grid: ExpansionGrid, stage: int, condition: int, line: int) -> tuple[float, float]:
    """A transformer on a moved tap is the case's, with an ideal one of this ratio at each end."""
    if not len(grid.tap_gain):
        return 1.0, 1.0
    return grid.tap_gain[stage, condition, line, 0], grid.tap_gain[stage, condition, line, 1]


@helper
def _share_out(
    grid: ExpansionGrid, state: PlanState, stage: int, condition: int, line: int, radial: RadialArrays, flow: Array
) -> float:
    """The overload of a combination's members. Moves their currents to the couplers and supplies that carry them."""
    graph, members, voltage, current, overload = grid.graph, grid.parallel.members, flow[0], flow[1], 0.0
    place, (hv_gain, lv_gain) = grid.scratch.place, _tap_gains(grid, stage, condition, line)
    start, end = place[graph.from_bus[line]], place[graph.to_bus[line]]
    at_start, at_end = voltage[start] * (hv_gain / lv_gain), voltage[end] * lv_gain**-2
    couplers, stations = grid.parallel.couplers.first, grid.parallel.stations.first
    is_spread = couplers[line] < couplers[line + 1] or stations[line] < stations[line + 1]
    is_spread = is_spread and _is_joined(grid.parallel, state.tree[stage], state.capacity[stage], line)
    for row in range(members.first[line], members.first[line + 1]):
        member, conductor = members.line[row], grid.parallel.conductor[row]
        through = members.factors[row, 0] * at_start + members.factors[row, 1] * at_end
        overload += max(np.sqrt(squared(through)) * (1 + _MARGIN) / grid.rating[member, conductor] - 1, 0.0) / 2
        state.required_conductor[stage, member] = conductor
        if is_spread:
            own, folded = place[(graph.to_bus if row % 2 else graph.from_bus)[member]], end if row % 2 else start
            drawn = through * (-1 / grid.sqrt_ratio[member] if row % 2 else grid.sqrt_ratio[member] * hv_gain * lv_gain)
            ratio = np.sqrt(squared(voltage[own]) / squared(voltage[folded]))
            for at, change in ((own, drawn), (folded, -drawn * ratio)):
                while at >= radial.roots and radial.impedance[at] == 0:
                    current[at] += change
                    at = np.int64(radial.up[at])
                current[at] += change * (at < radial.roots)
    return overload


@helper
def solve_stage(grid: ExpansionGrid, state: PlanState, stage: int) -> None:
    """Solve a stage's power flows, and store its currents, substation loads, running cost and violation."""
    forest, scratch, parallel = forest_of(grid, state, stage), grid.scratch, grid.parallel
    place, draw = scratch.place, grid.draw[stage]
    violation = float(_mark_live(grid.needed[stage], grid.stays_closed, forest, place))
    if parallel.start < len(grid.usable):
        violation += _mark_members(grid, state, stage, forest, place)
    buses, up, values = scratch.bus, scratch.up, scratch.values
    impedance, power, current_part, impedance_part = values[0], values[1], values[2], values[3]
    voltage, current, stations = values[4], values[5], scratch.stations
    roots = size = 0
    for station in range(len(stations)):
        state.load[stage, station] = 0.0
        if state.capacity[stage, station] > 0:
            stations[roots], voltage[roots] = station, grid.station_voltage[station]
            roots += 1
    radial = RadialArrays(roots, up, impedance, values[7], scratch.sqrt_ratio, power, current_part, impedance_part)
    for line in range(len(grid.usable)):
        state.square[stage, line], state.peak[stage, line], state.required_conductor[stage, line] = 0.0, UNUSED, -1
    for bus in forest.order:
        if place[bus]:
            place[bus], buses[size], impedance_part[size] = size, bus, draw[0, 2, bus]
            if size >= roots:
                line, above = forest.via[bus], place[forest.parent[bus]]
                up[size], voltage[size], state.peak[stage, line] = above, voltage[above], 0.0
                sqrt_ratio = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus)
                conductor, is_back = state.conductor[stage, line], grid.graph.from_bus[line] == bus
                set_branch(radial, size, grid.impedance[line, conductor], grid.half_shunt[line], sqrt_ratio)
                violation += is_back and grid.one_way[line]
                if line >= parallel.start:
                    impedance_part[above] -= 1j * parallel.end_shunts[line, int(is_back)]
                    impedance_part[size] -= 1j * parallel.end_shunts[line, 1 - is_back]
            size += 1
    running, no_buses, no_values = 0.0, buses[:0], power[:0]
    no_loops = Loops(no_buses, no_buses, no_values, no_values, radial.sqrt_ratio[:0], values[:0], no_values, no_values)
    for condition in range(len(draw)):
        hours = grid.share_of_hours[stage, condition]
        for at in range(size):
            bus = buses[at]
            power[at], current_part[at] = draw[condition, 0, bus], draw[condition, 1, bus]
            if condition:
                impedance_part[at] += draw[condition, 2, bus] - draw[condition - 1, 2, bus]
        for at in range(roots, size if len(grid.tap_gain) else 0):
            line = forest.via[buses[at]]
            hv_gain, lv_gain = _tap_gains(grid, stage, condition, line)
            sqrt_ratio = grid.sqrt_ratio[line] * np.sqrt(hv_gain * lv_gain)
            radial.sqrt_ratio[at] = sqrt_ratio if grid.graph.to_bus[line] == buses[at] else 1 / sqrt_ratio
            impedance[at] = grid.impedance[line, state.conductor[stage, line]] * (lv_gain / hv_gain)
        if not sweep(radial, no_loops, size, voltage, current, values[6], _TOLERANCE_PU, 40, 1.0):
            violation += _COLLAPSE
            break
        for line in range(parallel.start, len(grid.usable)):
            if state.peak[stage, line] != UNUSED:
                violation += _share_out(grid, state, stage, condition, line, radial, values[4:6])
        for at in range(roots):
            load = squared(voltage[at]) * squared(current[at])
            state.load[stage, stations[at]] = max(state.load[stage, stations[at]], np.sqrt(load))
            share = np.sqrt(load) / state.capacity[stage, stations[at]]
            violation += _PER_STATION_SHARE * max(share - 1 + _MARGIN, 0.0)
            pu = np.sqrt(squared(voltage[at]))
            violation += not grid.lowest[buses[at]] - 1e-9 <= pu <= grid.highest[buses[at]] + 1e-9
            running += hours * grid.running_price[stations[at]] * load
        for at in range(roots, size):
            bus, pu = buses[at], np.sqrt(squared(voltage[at]))
            violation += _PER_PU * max(grid.lowest[bus] + _MARGIN - pu, pu - grid.highest[bus] - 1e-9, 0.0)
            line, near, far = forest.via[bus], voltage[up[at]], voltage[at]
            iron, ends = line_state(0j, grid.half_shunt[line], radial.sqrt_ratio[at], near, far, current[at])
            hv_gain, lv_gain = _tap_gains(grid, stage, condition, line)
            state.square[stage, line] += hours * squared(current[at]) * (lv_gain / hv_gain)
            running += (condition == 0) * iron * grid.loss_price
            state.peak[stage, line] = max(state.peak[stage, line], np.sqrt(ends / (hv_gain * lv_gain)) * (1 + _MARGIN))
    state.by_stage[stage, COST], state.by_stage[stage, VIOLATION] = running * grid.hours[stage], violation


@inlined
def duty(state: PlanState, stage: int, line: int) -> float:
    """The rating that a line needs, in normal operation and for the backups; UNUSED if it need not stand."""
    peak, reserve = state.peak[stage, line], state.reserve[stage, line]
    return max(peak, reserve) if reserve > 0 else peak


@helper
def size_lines(grid: ExpansionGrid, state: PlanState, lines: Array, stale: Array, weight: float) -> bool:
    """Choose these lines' conductors by dynamic programming over the stages, at the present currents.

    Marks the stages whose flow is then stale, and returns whether any conductor changed.
    """
    stages, conductor_count = len(grid.hours), grid.impedance.shape[1]
    least, credit, came_from, changed = grid.scratch.least_cost, grid.scratch.credit, grid.scratch.came_from, False
    for line in range(len(lines)):
        if not lines[line]:
            continue
        last_use = -1
        for stage in range(stages):
            last_use = stage if duty(state, stage, line) != UNUSED else last_use
        if state.fixed_choice[line, 0] > last_use:
            state.fixed_choice[line, 0] = -1
        for conductor in range(conductor_count):
            least[conductor], credit[conductor] = np.inf if conductor else 0.0, 0.0
        for stage in range(stages):
            best, peak, untouched, worked = 0, duty(state, stage, line), least[0], np.inf
            for conductor in range(1, conductor_count):
                if least[conductor] + credit[conductor] < worked:  # a conductor that is replaced loses its credit
                    best, worked = conductor, least[conductor] + credit[conductor]
            for conductor in range(conductor_count):
                share = grid.credit_share[stage, conductor]
                net = max(grid.discount[stage] - share, 1e-300)  # never 0, since a price may be infinite
                first = untouched + net * grid.first_cost[line, conductor]
                later = worked + net * grid.later_cost[line, conductor]
                came_from[stage, conductor] = (
                    conductor if least[conductor] < min(first, later) else 0 if first <= later else best
                )
                if share and least[conductor] >= min(first, later):
                    price = grid.first_cost[line, conductor] if first <= later else grid.later_cost[line, conductor]
                    credit[conductor] = share * price
                cost = min(least[conductor], first, later) + grid.upkeep[line, conductor] * grid.annuity[stage]
                if peak != UNUSED:
                    losses = grid.impedance[line, conductor].real * state.square[stage, line]
                    cost += losses * grid.loss_price * grid.hours[stage]
                    cost += weight * max(peak / grid.rating[line, conductor] - 1, 0.0)
                if 0 <= state.required_conductor[stage, line] != conductor:
                    cost += 100 * weight
                unbuilt = peak != UNUSED and conductor == 0 and grid.candidate[line]
                breaks_choice = state.fixed_choice[line, 0] == stage and state.fixed_choice[line, 1] != conductor
                least[conductor] = np.inf if unbuilt or breaks_choice else cost
        chosen = 0
        for conductor in range(conductor_count):
            chosen = conductor if least[conductor] < least[chosen] else chosen
        if least[chosen] == np.inf:  # the fixed choice cannot be kept, so release it
            state.fixed_choice[line, 0], state.score[VIOLATION], changed = -1, np.inf, True
            continue
        for stage in range(stages - 1, -1, -1):
            if state.conductor[stage, line] != chosen:
                state.conductor[stage, line], changed = chosen, True
                stale[stage] |= state.peak[stage, line] != UNUSED
            chosen = came_from[stage, chosen]
    return changed


@helper
def add_up(grid: ExpansionGrid, state: PlanState) -> None:
    """Total the plan's discounted cost and its violation into `state.score`."""
    cost, violation, locked = 0.0, 0.0, grid.parallel.locked
    for stage in range(len(grid.hours)):
        spent = losses = 0.0
        for line in range(len(grid.usable)):
            conductor, before = state.conductor[stage, line], state.conductor[stage - 1, line] if stage else 0
            if conductor != before:
                price = grid.later_cost[line, conductor] if before else grid.first_cost[line, conductor]
                spent, stays = spent + price, grid.credit_share[stage, conductor] != 0 and price < np.inf
                for later in range(stage + 1, len(grid.hours)):
                    stays &= state.conductor[later, line] == conductor
                cost -= price * grid.credit_share[stage, conductor] if stays else 0.0
            cost += grid.upkeep[line, conductor] * grid.annuity[stage]
            losses += grid.impedance[line, conductor].real * state.square[stage, line]
            if duty(state, stage, line) > grid.rating[line, conductor]:
                violation += duty(state, stage, line) / grid.rating[line, conductor] - 1
            if grid.locked[line] and not state.tree[stage, line] and (conductor > 0 or not grid.candidate[line]):
                violation += is_available(grid, state, stage, line)
        for line in range(grid.parallel.start if grid.parallel.start < len(grid.usable) else 0):
            violation += 0 <= state.required_conductor[stage, line] != state.conductor[stage, line]
        for member in range(len(locked.first) - 1):
            is_closed, stands = False, locked.first[member] == locked.first[member + 1]
            for at in range(locked.first[member], locked.first[member + 1]):
                is_closed |= state.tree[stage, locked.items[at]]
                stands |= is_available(grid, state, stage, locked.items[at])
            violation += stands and not is_closed
        for option in range(len(state.bought)):
            if state.bought[option] == stage:
                spent, cost = spent + grid.option_cost[option], cost + grid.option_lifetime[stage, option]
        over = max(spent - grid.budget[stage] - 1e-4, 0.0)
        cost += spent * grid.discount[stage] + losses * grid.loss_price * grid.hours[stage]
        cost += state.by_stage[stage, COST] + over * grid.overspend_price
        violation += state.by_stage[stage, VIOLATION]
        violation += (grid.overspend_price == 0) * _PER_TYPICAL_COST * over / grid.typical_cost
    state.score[COST], state.score[VIOLATION] = cost, violation


@helper
def reevaluate(
    grid: ExpansionGrid, state: PlanState, old: PlanState, stale: Bools, lines: Bools, weight: float, limit: float
) -> bool:
    """Update a state after a move from `old`, which made these stages and lines stale.

    Returns whether its penalised cost is within `limit`, and gives up early if it cannot be.
    """
    for attempt in range(3):
        for stage in range(len(stale)):
            if stale[stage]:
                solve_stage(grid, state, stage)
                stale[stage] = False
                for line in range(len(lines)):
                    now, before = state.peak[stage, line], old.peak[stage, line]
                    moved = (
                        abs(now - before) > 0.02 * abs(before)
                        or state.required_conductor[stage, line] != old.required_conductor[stage, line]
                    )
                    lines[line] |= moved or now > grid.rating[line, state.conductor[stage, line]]
        if attempt == 2 or not size_lines(grid, state, lines, stale, weight):
            break
        if state.score[VIOLATION] == np.inf:
            return False
        add_up(grid, state)
        curable = 0.0  # the violation that the new conductors may remove, as only the next flow will show
        for stage in range(len(stale)):
            curable += state.by_stage[stage, VIOLATION] * stale[stage]
        if state.score[COST] + weight * (state.score[VIOLATION] - curable) > limit + 0.02 * grid.typical_cost:
            return False
    add_up(grid, state)
    return state.score[COST] + weight * state.score[VIOLATION] <= limit
