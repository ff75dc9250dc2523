"""Every radial switch state of a network, one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import Forest, grow_forest
from distcore.network.model import Network
from distcore.network.tree import loop_lines


def radial_states(
    network: Network,
    switchable: Array,
    feeds_enough: Callable[[Array], bool],
    sheds: bool = False,
    may_loop: Array | None = None,
) -> Iterator[Array | None]:
    """Each state once, as its closed lines. A line between two buses without supply stays as it is in the network.

    `feeds_enough` receives the live buses; if it refuses them, it must refuse any part of them. Without `sheds`, every
    bus is fed that can be. Loops of lines that `may_loop` are allowed. None is yielded for each state that is passed
    over, so that the caller can stop at any time.
    """
    graph, seen = network.graph, set()
    may_loop = np.zeros_like(switchable) if may_loop is None else may_loop
    # Each level of the stack splits the states by the first of some lines that is open.
    stack = [iter([(network.closed | switchable, switchable)])]
    while stack:
        if (branch := next(stack[-1], None)) is None:
            stack.pop()
            continue
        closed, free = branch
        forest, state = grow_forest(graph, closed, network.source_bus), None
        if feeds_enough(live := forest.root >= 0):
            if (loop := _forbidden_loop(network, forest, may_loop)) is not None:
                stack.append(_opening_each(closed, free, loop[free[loop]]))
            else:
                state = np.where(live[graph.from_bus] | live[graph.to_bus], closed, network.closed)
                if sheds:
                    stack.append(_opening_each(closed, free, np.flatnonzero(free & live[graph.from_bus])))
        is_new = state is not None and (key := np.packbits(state).tobytes()) not in seen
        if is_new:
            seen.add(key)
        yield state if is_new else None


def _forbidden_loop(network: Network, forest: Forest, may_loop: Array) -> Array | None:
    loops = (np.r_[chord, loop_lines(forest, network.graph, chord)].astype(int) for chord in forest.chords.tolist())
    return next((lines for lines in loops if not may_loop[lines].all()), None)


def _opening_each(closed: Array, free: Array, lines: Array) -> Iterator[tuple[Array, Array]]:
    """With one of these lines open, and those before it closed for good."""
    for line in lines.tolist():
        free, opened = free.copy(), closed.copy()
        free[line] = opened[line] = False
        yield opened, free
