"""The search for the best order of a set of operations, and the AC check of the states on the way."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import worst_excess

if TYPE_CHECKING:
    from distcore.studies.restoration.event import Event

_BUS_FLOWS = 1_500_000  # buses times states tried; up to about nine operations, that is every order
_BY_PHASE_COST = 10  # of an unbalanced flow, in balanced ones


class State(NamedTuple):
    closed: Array
    lost_supply: Array  # by bus: now or earlier, so that its generators are off and its load is cold


class Checked(NamedTuple):
    flow: Flow | None
    live: Array
    violation: float  # 0 if no limit is broken further than before the fault


class Found(NamedTuple):
    lines: tuple[int, ...] | None  # None if no order was found
    is_exhaustive: bool


class Steps:
    """The states between an event's isolated state and a final one.

    The buses in `spared` must keep their supply throughout. They move to their new feeder through a parallel: a tie is
    closed, and the very next operation opens the loop again.
    """

    def __init__(self, event: Event, spared: Array) -> None:
        self._event, self._spared = event, spared
        self._limits = event.narrowed(event.pre_fault.limits.admitting(event.pre_fault.flow))

    def state_after(self, done: Iterable[int]) -> State:
        event, closed = self._event, self._event.network.closed.copy()
        for line in done:
            closed[line] ^= True
        return State(closed, event.interrupted | (~event.live(closed & event.keeps_supply) & ~self._spared))

    def checked(self, state: State) -> Checked | None:
        """None for a new loop, or if a spared bus has no supply."""
        if self._event.has_new_loop(state.closed):
            return None
        flow = try_flow(self._event.after_losing(state.lost_supply, state.closed), state.closed)
        live = flow.live if flow else self._event.live(state.closed)
        return Checked(flow, live, self._violation(flow)) if live[self._spared].all() else None

    def parallel(self, before: Checked | None, state: State) -> Checked | None:
        """A state whose loop was closed between two live buses. None unless its meshed flow keeps the limits.

        It must keep them before the taps have had time to move, and after.
        """
        if not self._spared.any() or not before or not before.flow or before.violation:
            return None
        flows = [try_flow(self._event.after_losing(state.lost_supply, state.closed), state.closed)]
        if before.flow.settling:
            at_first = try_flow(before.flow.network, state.closed)
            flows.append(at_first and replace(at_first, settling=before.flow.settling))
        holds = not any(map(self._violation, flows)) and (self._event.live(state.closed) == before.live).all()
        return Checked(flows[0], before.live, 0.0) if holds else None

    def _violation(self, flow: Flow | None) -> float:
        violation = float(worst_excess(flow, self._limits).max()) if flow and not flow.is_misfed else 1e6
        return violation if violation > LIMIT_TOLERANCE else 0.0

    def best_order(self, final: Array) -> Found:
        """A beam search over the sets of operations done, for the least weighted load left waiting, summed over steps.

        Among equals, remote switches come first. If buses are spared, every closing must keep the limits.
        """
        event, network, is_sparing = self._event, self._event.network, bool(self._spared.any())
        lines = np.flatnonzero(final != network.closed).tolist()
        bus_flows = _BUS_FLOWS / (_BY_PHASE_COST if network.by_phase else 1)
        width = int(np.clip(bus_flows / ((len(network.load) + 800) * max(len(lines), 1) ** 2), 1, 130))
        checked = functools.cache(lambda done: self.checked(self.state_after(done)))

        def moves(done: frozenset[int]) -> Iterator[tuple[tuple[int, ...], Checked]]:
            for line in (line for line in lines if line not in done):
                if found := checked(done | {line}):
                    if not (is_sparing and found.violation and not network.closed[line]):
                        yield (line,), found
                elif is_sparing and not network.closed[line] and holds_in_parallel(done, line):
                    for other in (other for other in lines if other not in done and network.closed[other]):
                        if (found := checked(done | {line, other})) and not found.violation:
                            yield (line, other), found

        def holds_in_parallel(done: frozenset[int], tie: int) -> bool:
            return bool(self.parallel(checked(done), self.state_after(done | {tie})))

        # No parallel may lead through tripped protection that the plan leaves open, so that comes first.
        first = tuple(line for line in lines if is_sparing and event.to_reclose[line])
        reached: list[dict[frozenset[int], tuple[float, float, int, tuple[int, ...]]]] = [{} for _ in [0, *lines]]
        reached[len(first)][frozenset(first)] = 0.0, 0.0, 0, first
        for beam in reached[:-1]:
            for done, (violation, waiting_kw, by_hand, order) in heapq.nsmallest(width, beam.items(), lambda x: x[1]):
                for move, found in moves(done):
                    after, dark_kw = done | set(move), float(event.pre_fault.weight_kw[~found.live].sum())
                    second_choices = int(event.second_choice[list(after)].sum())
                    costs = violation + found.violation, waiting_kw + len(move) * dark_kw, by_hand + second_choices
                    way = (*costs, (*order, *move))
                    reached[len(after)][after] = min(way, reached[len(after)].get(after, way))
            checked.cache_clear()  # each entry holds a whole flow
        return Found(next((way[-1] for way in reached[-1].values()), None), max(map(len, reached)) <= width)
