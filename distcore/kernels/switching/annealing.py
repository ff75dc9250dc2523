"""Iterated local search over radial switch states.

Each round perturbs a few ties by simulated annealing on frozen currents, descends by branch exchanges that are
checked in AC, and keeps the result if it is better. `scale` is the losses at the start, and a tie's number is its
position in `Trees.ties`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Floats, Ints, Ints2D, RandomBits
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.copying import copy_into
from distcore.kernels.switching.branch_exchange import (
    TieLoop,
    added_operations,
    evaluate_loop,
    exchange_frozen,
    exchange_in_ac,
)
from distcore.kernels.switching.feeders import Scratch, SwitchingGrid, Trees, solve_all, supply_violation

# The costs of a violation of 1 and of an operation, in units of `scale`. Operations only decide between equals.
VIOLATION_COST = 1e4
OPERATION_COST = 2e-8


@by_reference
class _Rounds(NamedTuple):
    """The results and scratch arrays of `perturb_and_descend`."""

    visited: Ints2D  # by round: the ties that it ended with
    objectives: Floats  # by round; infinite if it changed nothing
    tie_numbers: Ints  # positions in `Trees.ties`; those of the present round come first
    within: Bools  # by head: the feeder is in the round's neighbourhood. The last entry takes the -1 of substations
    best_closed: Bools
    best_ties: Ints


@helper
def uniform(random: Array) -> float:
    """Xorshift on the caller's own state, so that studies in other threads do not disturb each other."""
    bits = random[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    random[0] = bits
    return (bits >> np.uint64(11)) * 2.0**-53


@helper
def _operations(grid: SwitchingGrid, trees: Trees) -> int:
    """How many switching operations lead from today's state to this one."""
    count = 0
    for line in range(len(trees.closed)):
        count += grid.operations[line] * (trees.closed[line] != grid.closed_today[line])
    return count


@kernel
def penalised_objective(grid: SwitchingGrid, trees: Trees, scale: float) -> float:
    """The losses, plus the costs of violations and operations."""
    losses, violation = 0.0, supply_violation(grid, trees.supply)
    for line in range(len(trees.closed)):
        losses, violation = losses + trees.losses[line], violation + trees.violation[line]
    return losses + scale * (VIOLATION_COST * violation + OPERATION_COST * _operations(grid, trees))


@helper
def _anneal(
    grid: SwitchingGrid,
    trees: Trees,
    loop: TieLoop,
    tie_numbers: Array,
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
        for tie_number in tie_numbers:
            tie = trees.ties[tie_number]
            from_side, size = evaluate_loop(grid, trees, loop, tie)
            # Taking the least of cost + temperature * Gumbel noise draws from the Boltzmann distribution.
            chosen, least = -1, temperature * np.log(-np.log(uniform(random)))
            for place in range(size):
                line = trees.via[loop.bus[place]]
                added = added_operations(grid, tie, line)
                loss_change = loop.loss_change[place] + switching_cost * added
                if loss_change < least + 8 * temperature and grid.switchable[line] and added <= spare:
                    loss_change += temperature * np.log(-np.log(uniform(random)))
                    if loss_change < least:
                        chosen, least = place, loss_change
            if chosen >= 0:
                spare -= added_operations(grid, tie, trees.via[loop.bus[chosen]])
                exchange_frozen(grid, trees, loop, tie_number, chosen, from_side, size)


@helper
def _best_exchange(
    grid: SwitchingGrid, trees: Trees, scratch: Scratch, loop: TieLoop, tie_number: int, spare: int, scale: float
) -> tuple[int, float]:
    """The line to open in place of this tie that lowers the objective most in AC, or -1, and that change."""
    tie = trees.ties[tie_number]
    from_side, size = evaluate_loop(grid, trees, loop, tie)
    breaks_limit = supply_violation(grid, trees.supply) > 0
    for bus in (grid.graph.from_bus[tie], grid.graph.to_bus[tie]):
        breaks_limit |= trees.head[bus] >= 0 and trees.violation[trees.head[bus]] > 0
    best, least, misses = -1, -0.5 * OPERATION_COST * scale, 0
    for place in range(size):
        misses = 0 if place == from_side else misses
        line = trees.via[loop.bus[place]]
        added = added_operations(grid, tie, line)
        promising = loop.loss_change[place] <= least + np.sqrt(loop.squared_error[place]) + OPERATION_COST * scale
        # The estimate ignores limits. So where one is broken, try lines outwards from the tie until two do harm.
        if grid.switchable[line] and added <= spare and (promising or (breaks_limit and misses < 2)):
            losses, violation = exchange_in_ac(grid, trees, scratch, tie_number, line, False)
            misses += violation > 1e-7
            change = losses + scale * (
                OPERATION_COST * added + (VIOLATION_COST * violation if abs(violation) > 1e-7 else 0)
            )
            if change < least:
                best, least = line, change
    return best, least


@helper
def descend(
    grid: SwitchingGrid, trees: Trees, scratch: Scratch, loop: TieLoop, tie_numbers: Array, scale: float, passes: int
) -> None:
    """Make exchanges that are better in AC until there is none. If operations are scarce, the best goes first."""
    spare = grid.max_operations - _operations(grid, trees)
    for _ in range(passes):
        settled, best_tie_number, best_line, least = True, -1, -1, 0.0
        for tie_number in tie_numbers:
            line, change = _best_exchange(grid, trees, scratch, loop, tie_number, spare, scale)
            if line < 0:
                continue
            added = added_operations(grid, trees.ties[tie_number], line)
            if added <= 0 or spare > 2 * len(tie_numbers):
                exchange_in_ac(grid, trees, scratch, tie_number, line, True)
                settled, spare = False, spare - added
            elif change < least:
                best_tie_number, best_line, least = tie_number, line, change
        if settled and best_tie_number < 0:
            return
        if settled:
            spare -= added_operations(grid, trees.ties[best_tie_number], best_line)
            exchange_in_ac(grid, trees, scratch, best_tie_number, best_line, True)


@helper
def _neighbourhood(
    grid: SwitchingGrid, trees: Trees, tie_numbers: Array, within: Array, wanted: int, random: Array
) -> int:
    """Move up to `wanted` ties that share feeders to the front of `tie_numbers`; returns how many."""
    for head in range(len(within)):
        within[head] = False
    count, seed = 0, int(uniform(random) * len(tie_numbers))
    while seed >= 0 and count < wanted:
        tie = trees.ties[tie_numbers[seed]]
        within[trees.head[grid.graph.from_bus[tie]]] = within[trees.head[grid.graph.to_bus[tie]]] = True
        within[-1] = False
        tie_numbers[count], tie_numbers[seed] = tie_numbers[seed], tie_numbers[count]
        count, seed, highest = count + 1, -1, 0.0
        for place in range(count, len(tie_numbers)):
            tie = trees.ties[tie_numbers[place]]
            ends = int(within[trees.head[grid.graph.from_bus[tie]]]) + int(within[trees.head[grid.graph.to_bus[tie]]])
            rank = ends + 1.3 * uniform(random) if ends else 0.0
            if rank > highest:
                seed, highest = place, rank
    return count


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
    """Make one round for each row of `visited`, which receives that round's ties. Returns the rounds' objectives.

    A round perturbs all ties if `whole`, else a few neighbours. `trees` is left at the best state found.
    """
    objectives, within = np.full(len(visited), np.inf), np.zeros(len(trees.closed) + 1, bool)
    rounds = _Rounds(visited, objectives, np.arange(len(trees.ties)), within, trees.closed.copy(), trees.ties.copy())
    _run_rounds(grid, trees, scratch, loop, scale, random, whole, rounds)
    return objectives


@kernel
def _run_rounds(
    grid: SwitchingGrid,
    trees: Trees,
    scratch: Scratch,
    loop: TieLoop,
    scale: float,
    random: RandomBits,
    whole: bool,
    rounds: _Rounds,
) -> None:
    objectives, tie_numbers, closed, ties = rounds.objectives, rounds.tie_numbers, rounds.best_closed, rounds.best_ties
    tie_count, best = len(trees.ties), penalised_objective(grid, trees, scale)
    has_budget = grid.max_operations < len(closed)
    for turn in range(len(objectives)):
        count = tie_count
        if not whole and not (has_budget and uniform(random) < 0.5):
            count = _neighbourhood(grid, trees, tie_numbers, rounds.within, int(3 * 12 ** uniform(random)), random)
        for place in range(count):
            other = place + int(uniform(random) * (count - place))
            tie_numbers[place], tie_numbers[other] = tie_numbers[other], tie_numbers[place]
        temperature = scale / tie_count * 0.02 * 50 ** uniform(random)
        switching_cost = scale / (grid.max_operations + 2) * 0.3 * uniform(random) ** 3 if has_budget else 0.0
        if not whole and uniform(random) < 0.15:  # where limits bind, the best state is not the one of least losses
            for tie_number in tie_numbers[: 1 + int(3 * uniform(random))][:count]:
                _jump(grid, trees, loop, tie_number, random)
        else:
            _anneal(grid, trees, loop, tie_numbers[:count], temperature, 200 if whole else 40, switching_cost, random)
        changed = False
        for tie_number in tie_numbers[:count]:
            changed |= closed[trees.ties[tie_number]]
        if not changed:
            copy_into(trees.ties, ties)
            continue
        solve_all(grid, trees, scratch)
        descend(grid, trees, scratch, loop, tie_numbers[:count], scale, 4 + 2 * min(count, 20))
        objectives[turn] = penalised_objective(grid, trees, scale)
        copy_into(trees.ties, rounds.visited[turn])
        if objectives[turn] < best:
            best = objectives[turn]
            copy_into(trees.closed, closed)
            copy_into(trees.ties, ties)
        else:
            copy_into(closed, trees.closed)
            copy_into(ties, trees.ties)
            solve_all(grid, trees, scratch)


@helper
def _jump(grid: SwitchingGrid, trees: Trees, loop: TieLoop, tie_number: int, random: Array) -> None:
    """Move a tie to a random line of its loop, whatever the losses."""
    tie = trees.ties[tie_number]
    from_side, size = evaluate_loop(grid, trees, loop, tie)
    chosen = int(uniform(random) * size)
    line = trees.via[loop.bus[chosen]]
    spare = grid.max_operations - _operations(grid, trees)
    if size and grid.switchable[line] and added_operations(grid, tie, line) <= spare:
        exchange_frozen(grid, trees, loop, tie_number, chosen, from_side, size)
