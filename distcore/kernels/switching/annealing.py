"""Iterated local search: shake a few ties by annealing on frozen currents, settle them in AC, keep what is better."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.switching.branch_exchange import (
    TieLoop,
    added_operations,
    evaluate_loop,
    exchange_frozen,
    exchange_in_ac,
)
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid, Trees, solve_all, supply_violation

# In units of the losses at the start: what an excess of 1 costs, and an operation, which only breaks ties.
VIOLATION_COST = 1e4
OPERATION_COST = 2e-8


@compiled
def _uniform(random: Array) -> float:
    """Xorshift on the caller's own state, so that studies in other threads do not disturb each other."""
    bits = random[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    random[0] = bits
    return (bits >> np.uint64(11)) * 2.0**-53


@compiled
def _operations(grid: SwitchingGrid, trees: Trees) -> int:
    count = 0
    for line in range(len(trees.closed)):
        count += grid.operations[line] * (trees.closed[line] != grid.closed_today[line])
    return count


@compiled
def penalised_objective(grid: SwitchingGrid, trees: Trees, scale: float) -> float:
    losses, violation = 0.0, supply_violation(grid, trees.supply)
    for line in range(len(trees.closed)):
        losses, violation = losses + trees.losses[line], violation + trees.violation[line]
    return losses + scale * (VIOLATION_COST * violation + OPERATION_COST * _operations(grid, trees))


@compiled
def _anneal(
    grid: SwitchingGrid,
    trees: Trees,
    loop: TieLoop,
    slots: Array,
    temperature: float,
    passes: int,
    switching_cost: float,
    random: Array,
) -> None:
    """Each tie in turn moves to a line of its loop, drawn by Boltzmann weight. An operation costs `switching_cost`."""
    spare = grid.max_operations - _operations(grid, trees)
    cooling = 0.02 ** (1 / passes)
    for turn in range(passes + 3):
        temperature = temperature * cooling if turn < passes else temperature * 0.01
        for slot in slots:
            tie = trees.ties[slot]
            from_side, size = evaluate_loop(grid, trees, loop, tie)
            # The least of price + heat * Gumbel noise is a Boltzmann draw.
            chosen, least = -1, temperature * np.log(-np.log(_uniform(random)))
            for place in range(size):
                line = trees.via[loop.bus[place]]
                added = added_operations(grid, tie, line)
                loss_change = loop.loss_change[place] + switching_cost * added
                if loss_change < least + 8 * temperature and grid.switchable[line] and added <= spare:
                    loss_change += temperature * np.log(-np.log(_uniform(random)))
                    if loss_change < least:
                        chosen, least = place, loss_change
            if chosen >= 0:
                spare -= added_operations(grid, tie, trees.via[loop.bus[chosen]])
                exchange_frozen(grid, trees, loop, slot, chosen, from_side, size)


@compiled
def _best_exchange(
    grid: SwitchingGrid, trees: Trees, scratch: Scratch, loop: TieLoop, slot: int, spare: int, scale: float
) -> tuple[int, float]:
    """The line of this tie's loop that improves the merit most in AC, or -1, and the change."""
    tie = trees.ties[slot]
    from_side, size = evaluate_loop(grid, trees, loop, tie)
    strained = supply_violation(grid, trees.supply) > 0
    for bus in (grid.graph.from_bus[tie], grid.graph.to_bus[tie]):
        strained |= trees.head[bus] >= 0 and trees.violation[trees.head[bus]] > 0
    best, least, misses = -1, -0.5 * OPERATION_COST * scale, 0
    for place in range(size):
        misses = 0 if place == from_side else misses
        line = trees.via[loop.bus[place]]
        added = added_operations(grid, tie, line)
        promising = loop.loss_change[place] <= least + np.sqrt(loop.squared_error[place]) + OPERATION_COST * scale
        # Prices know nothing of limits, so a strained feeder tries its lines outwards until things get worse.
        if grid.switchable[line] and added <= spare and (promising or (strained and misses < 2)):
            losses, violation = exchange_in_ac(grid, trees, scratch, slot, line, False)
            misses += violation > 1e-7
            change = losses + scale * (
                OPERATION_COST * added + (VIOLATION_COST * violation if abs(violation) > 1e-7 else 0)
            )
            if change < least:
                best, least = line, change
    return best, least


@compiled
def descend(
    grid: SwitchingGrid, trees: Trees, scratch: Scratch, loop: TieLoop, slots: Array, scale: float, passes: int
) -> None:
    """Make swaps that are better in AC until there is none. Spare operations go to the best swap first."""
    spare = grid.max_operations - _operations(grid, trees)
    for _ in range(passes):
        settled, best_slot, best_line, least = True, -1, -1, 0.0
        for slot in slots:
            line, change = _best_exchange(grid, trees, scratch, loop, slot, spare, scale)
            if line < 0:
                continue
            added = added_operations(grid, trees.ties[slot], line)
            if added <= 0 or spare > 2 * len(slots):
                exchange_in_ac(grid, trees, scratch, slot, line, True)
                settled, spare = False, spare - added
            elif change < least:
                best_slot, best_line, least = slot, line, change
        if settled and best_slot < 0:
            return
        if settled:
            spare -= added_operations(grid, trees.ties[best_slot], best_line)
            exchange_in_ac(grid, trees, scratch, best_slot, best_line, True)


@compiled
def _neighbourhood(grid: SwitchingGrid, trees: Trees, slots: Array, wanted: int, random: Array) -> int:
    """Move up to `wanted` ties that share feeders to the front of `slots`; returns how many."""
    within = np.zeros(len(trees.closed) + 1, np.bool_)  # by head; the last entry takes the -1 of substations
    count, seed = 0, int(_uniform(random) * len(slots))
    while seed >= 0 and count < wanted:
        tie = trees.ties[slots[seed]]
        within[trees.head[grid.graph.from_bus[tie]]] = within[trees.head[grid.graph.to_bus[tie]]] = True
        within[-1] = False
        slots[count], slots[seed] = slots[seed], slots[count]
        count, seed, highest = count + 1, -1, 0.0
        for place in range(count, len(slots)):
            tie = trees.ties[slots[place]]
            ends = int(within[trees.head[grid.graph.from_bus[tie]]]) + int(within[trees.head[grid.graph.to_bus[tie]]])
            rank = ends + 1.3 * _uniform(random) if ends else 0.0
            if rank > highest:
                seed, highest = place, rank
    return count


@compiled
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def perturb_and_descend(
    grid: SwitchingGrid,
    trees: Trees,
    scratch: Scratch,
    loop: TieLoop,
    scale: float,
    random: Array,
    whole: bool,
    visited: Array,
) -> Array:
    """One round for each row of `visited`, which receives the round's ties. Returns the rounds' merits."""
    tie_count = len(trees.ties)
    slots, objectives = np.arange(tie_count), np.full(len(visited), np.inf)
    closed, ties, best = trees.closed.copy(), trees.ties.copy(), penalised_objective(grid, trees, scale)
    rationed = grid.max_operations < len(closed)
    for turn in range(len(visited)):
        count = tie_count
        if not whole and not (rationed and _uniform(random) < 0.5):
            count = _neighbourhood(grid, trees, slots, int(3 * 12 ** _uniform(random)), random)
        for place in range(count):
            other = place + int(_uniform(random) * (count - place))
            slots[place], slots[other] = slots[other], slots[place]
        temperature = scale / tie_count * 0.02 * 50 ** _uniform(random)
        switching_cost = scale / (grid.max_operations + 2) * 0.3 * _uniform(random) ** 3 if rationed else 0.0
        if not whole and _uniform(random) < 0.15:  # where limits bind, the best state is not the one of least losses
            for slot in slots[: 1 + int(3 * _uniform(random))][:count]:
                _jump(grid, trees, loop, slot, random)
        else:
            _anneal(grid, trees, loop, slots[:count], temperature, 200 if whole else 40, switching_cost, random)
        changed = False
        for slot in slots[:count]:
            changed |= closed[trees.ties[slot]]
        if not changed:
            _copy(trees.ties, ties)
            continue
        solve_all(grid, trees, scratch)
        descend(grid, trees, scratch, loop, slots[:count], scale, 4 + 2 * min(count, 20))
        objectives[turn] = penalised_objective(grid, trees, scale)
        _copy(trees.ties, visited[turn])
        if objectives[turn] < best:
            best = objectives[turn]
            _copy(trees.closed, closed)
            _copy(trees.ties, ties)
        else:
            _copy(closed, trees.closed)
            _copy(ties, trees.ties)
            solve_all(grid, trees, scratch)
    return objectives


@compiled
def _jump(grid: SwitchingGrid, trees: Trees, loop: TieLoop, slot: int, random: Array) -> None:
    tie = trees.ties[slot]
    from_side, size = evaluate_loop(grid, trees, loop, tie)
    chosen = int(_uniform(random) * size)
    line = trees.via[loop.bus[chosen]]
    spare = grid.max_operations - _operations(grid, trees)
    if size and grid.switchable[line] and added_operations(grid, tie, line) <= spare:
        exchange_frozen(grid, trees, loop, slot, chosen, from_side, size)
