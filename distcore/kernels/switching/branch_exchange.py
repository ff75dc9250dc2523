"""The search's one move, the branch exchange: close a tie and open another line of its loop.

With each bus's current frozen, opening a line that carries J changes the losses by R|J|^2 - 2 Re(J conj E), where R
is the loop's resistance and E its signed sum of r * I. So one pass round the loop evaluates all of its lines.
"""

from __future__ import annotations

from typing import NamedTuple

from distcore.arrays import Bools, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.sweep import squared
from distcore.kernels.switching.feeders import (
    Scratch,
    SwitchingGrid,
    Trees,
    copy_supply,
    head_source,
    solve_feeder,
    supply_violation,
)


@by_reference
class TieLoop(NamedTuple):
    """The buses whose feeding lines make a tie's loop: upwards from its from bus, then from its to bus."""

    bus: Ints
    loss_change: Floats  # if that line opens, estimated with frozen currents
    squared_error: Floats  # the square of how far the change in AC may differ from that estimate
    on_path: Bools


@kernel
def evaluate_loop(grid: SwitchingGrid, trees: Trees, loop: TieLoop, tie: int) -> tuple[int, int]:
    """Fill `loop`. Returns how many of its buses lie on the from side, and how many there are."""
    buses, on_path, parent, via = loop.bus, loop.on_path, trees.parent, trees.via
    bus, climbed = grid.graph.from_bus[tie], 0
    while parent[bus] >= 0:
        buses[climbed], on_path[bus] = bus, True
        bus, climbed = parent[bus], climbed + 1
    meeting = grid.graph.to_bus[tie]
    while parent[meeting] >= 0 and not on_path[meeting]:
        meeting = parent[meeting]
    from_side = climbed
    for place in range(climbed):
        on_path[buses[place]] = False
        if buses[place] == meeting:
            from_side = place
    bus, size = grid.graph.to_bus[tie], from_side
    while bus != meeting:
        buses[size] = bus
        bus, size = parent[bus], size + 1
    for place in range(size):
        loop.loss_change[place] = loop.squared_error[place] = 0
    for level in range(len(grid.weight)):
        resistance, from_drop, to_drop = grid.impedance[tie].real, 0j, 0j
        for place in range(size):
            r = grid.impedance[via[buses[place]]].real
            resistance += r
            if place < from_side:
                from_drop += r * trees.current[level, buses[place]]
            else:
                to_drop += r * trees.current[level, buses[place]]
        drop, squared_error = from_drop - to_drop, 0.02 * (squared(from_drop) + squared(to_drop))
        for place in range(size):
            moved = trees.current[level, buses[place]]
            gain = (moved.real * drop.real + moved.imag * drop.imag) * (2 if place < from_side else -2)
            loop.loss_change[place] += grid.weight[level] * (resistance * squared(moved) - gain)
            loop.squared_error[place] += grid.weight[level] * squared_error * squared(moved)
    return from_side, size


@helper
def added_operations(grid: SwitchingGrid, tie: int, line: int) -> int:
    """How many more operations it takes from today's state, if this tie closes and this line opens."""
    closing = -grid.operations[tie] if grid.closed_today[tie] else grid.operations[tie]
    return closing + (grid.operations[line] if grid.closed_today[line] else -grid.operations[line])


@helper
def exchange_frozen(
    grid: SwitchingGrid, trees: Trees, loop: TieLoop, tie_number: int, chosen: int, from_side: int, size: int
) -> None:
    """Open the loop at its `chosen` bus in place of the numbered tie. Only the tree and its currents follow."""
    tie, buses, current = trees.ties[tie_number], loop.bus, trees.current
    first, last = (0, from_side) if chosen < from_side else (from_side, size)
    for level in range(len(grid.weight)):
        moved = current[level, buses[chosen]]
        for place in range(size):
            if place < first or place >= last:
                current[level, buses[place]] += moved
            elif place > chosen:
                current[level, buses[place]] -= moved
        for place in range(chosen, first, -1):
            current[level, buses[place]] = moved - current[level, buses[place - 1]]
        current[level, buses[first]] = moved
    trees.ties[tie_number] = trees.via[buses[chosen]]
    trees.closed[tie], trees.closed[trees.ties[tie_number]] = True, False
    for place in range(chosen, first, -1):
        trees.parent[buses[place]], trees.via[buses[place]] = buses[place - 1], trees.via[buses[place - 1]]
    trees.parent[buses[first]] = grid.graph.from_bus[tie] + grid.graph.to_bus[tie] - buses[first]
    trees.via[buses[first]] = tie


@helper
def exchange_in_ac(
    grid: SwitchingGrid, trees: Trees, scratch: Scratch, tie_number: int, line: int, keep: bool
) -> tuple[float, float]:
    """The changes in losses and violation if `line` opens in place of the numbered tie. With `keep`, it does."""
    tie = trees.ties[tie_number]
    one, other = trees.head[grid.graph.from_bus[tie]], trees.head[grid.graph.to_bus[tie]]
    heads = (one, -1 if other == one else other, tie if head_source(grid, tie) >= 0 else -1)
    copy_supply(trees.supply, scratch.supply)
    losses, violation = 0.0, -supply_violation(grid, trees.supply)
    trees.closed[tie], trees.closed[line] = True, False
    for head in heads:
        if head >= 0 and head != tie:
            losses, violation = losses - trees.losses[head], violation - trees.violation[head]
            for level in range(len(grid.weight)):
                scratch.supply[level, head_source(grid, head)] -= trees.head_power[level, head]
        if head >= 0 and head != line:
            feeder_losses, feeder_violation = solve_feeder(grid, trees, scratch, head, keep)
            losses, violation = losses + feeder_losses, violation + feeder_violation
    if keep:
        trees.ties[tie_number] = line
        trees.losses[line] = trees.violation[line] = 0
        copy_supply(scratch.supply, trees.supply)
    else:
        trees.closed[tie], trees.closed[line] = False, True
    return losses, violation + supply_violation(grid, scratch.supply)
