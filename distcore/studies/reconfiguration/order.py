"""The order in which to operate, with the state after every step checked in AC.

The order is make before break, so that nobody loses supply. Only where the temporary loop would break a limit does the
opening come first. If no safe order is found, a greedy one with the least violation is returned, and its unsafe steps
are marked. Every transformer and every line of a circuit is operated by itself.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.network.banks import unfold
from distcore.network.tree import loop_lines
from distcore.optimization.clock import Clock
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits, worst_excess
from distcore.powerflow.result import PowerFlow

DISPATCH = -1
Move = tuple[int, ...]  # the lines to toggle, one after the other, or DISPATCH


@dataclass(frozen=True)
class Step:
    """One action and the state after it, at its worst over the load levels.

    It is `safe` if no limit is broken further than it is today or in the answer. `at_buses` are the ends of the
    line at which it has a switch. `interrupted_buses` have supply today and in the answer, but not after this step.
    """

    action: Literal["open", "close", "dispatch"]
    line: str | None
    safe: bool
    radial: bool
    unserved_kw: float
    losses_kw: float | None
    lowest_voltage_pu: float | None
    highest_loading: float | None
    at_buses: tuple[str, ...] = ()
    interrupted_buses: tuple[str, ...] = ()


@dataclass(frozen=True)
class _State:
    closed: Array
    dispatched: bool
    tripped: Array  # by generator: an earlier step took its supply away, so it is off
    flows: list[Flow]  # empty past collapse
    violation: float  # beyond what is allowed


def switching_order(problem: SwitchingProblem, plan: SwitchingPlan, clock: Clock) -> tuple[Step, ...]:
    planner = _Planner(problem, plan)
    for interruptions in (False, True):
        if (steps := planner.safe_order(interruptions, clock.part(clock.remaining_s * 0.7))) is not None:
            return steps
    return planner.least_bad_order(clock)


def replayed(problem: SwitchingProblem, plan: SwitchingPlan, lines: Iterable[int]) -> tuple[Step, ...] | None:
    """The steps of an order that is known. None if it does not end in the plan."""
    return _Planner(problem, plan).given_order(tuple(lines))


class _Planner:
    def __init__(self, problem: SwitchingProblem, plan: SwitchingPlan) -> None:
        self._problem, self._plan, self._network = problem, plan, unfold(problem.network)
        self._target = plan.in_service
        self._networks = [unfold(level.network) for level in problem.levels]
        outputs = problem.level_outputs(plan.output)
        self._dispatched = [n.with_output(row) for n, row in zip(self._networks, outputs, strict=True)]
        today = [try_flow(network, self._network.closed) for network in self._networks]
        pairs = zip(today, plan.flows, strict=True)
        self._allowed = [
            functools.reduce(Limits.admitting, filter(None, pair), Limits.of(self._network)) for pair in pairs
        ]
        is_dispatched = np.allclose(problem.output_today, plan.output, atol=1e-7)
        none_tripped, flows = np.zeros(len(self._network.unit_bus), bool), list(filter(None, today))
        self._live_today = grow_forest(self._network.graph, self._network.closed, self._network.source_bus).root >= 0
        self._start = _State(self._network.closed, is_dispatched, none_tripped, flows if all(today) else [], 0.0)

    def _flows(self, closed: Array, dispatched: bool, tripped: Array) -> list[Flow]:
        networks = self._dispatched if dispatched else self._networks
        if tripped.any():
            networks = [network.with_output(network.unit_output * ~tripped) for network in networks]
        flows = [flow for network in networks if (flow := try_flow(network, closed))]
        return flows if len(flows) == len(networks) else []

    def _is_final(self, state: _State) -> bool:
        return state.dispatched and bool((state.closed == self._target).all())

    def given_order(self, lines: Move) -> tuple[Step, ...] | None:
        state, steps = self._apply_move(self._start, lines, stop_at_violation=False)
        return steps if self._is_final(state) else None

    def safe_order(self, interruptions: bool, clock: Clock) -> tuple[Step, ...] | None:
        """Depth first, with a limited number of tries."""
        stack: list[tuple[_State, Iterator[Move], tuple[Step, ...]]] = []
        stack.append((self._start, self._moves(self._start, interruptions), ()))
        seen, tries = set(), 500 + 30 * self._plan.operations
        while stack and not self._is_final(stack[-1][0]) and tries and not clock.is_over():
            state, moves, steps = stack[-1]
            if (move := next(moves, None)) is None:
                stack.pop()
                continue
            tries -= 1
            after, taken = self._apply_move(state, move, stop_at_violation=True)
            if after.violation == 0 and (key := (after.closed.tobytes(), after.dispatched)) not in seen:
                seen.add(key)
                moves = self._moves(after, interruptions)
                stack.append((after, moves, steps + taken))
                if len(stack) > 8:  # backtracking further seldom helps, and each state holds whole flows
                    del stack[0]
        return stack[-1][2] if stack and self._is_final(stack[-1][0]) else None

    def least_bad_order(self, clock: Clock) -> tuple[Step, ...]:
        state, steps = self._start, list[Step]()
        while not self._is_final(state):
            options = []
            for move in itertools.islice(self._moves(state, True), 1 if clock.is_over() else 30):
                options.append(self._apply_move(state, move, stop_at_violation=False))
                if options[-1][0].violation == 0:
                    break
            leftover = (int(np.argmax(state.closed != self._target)),)
            state, taken = min(
                options or [self._apply_move(state, leftover, stop_at_violation=False)], key=lambda o: o[0].violation
            )
            steps += taken
        return tuple(steps)

    def _moves(self, state: _State, interruptions: bool) -> Iterator[Move]:
        network, graph = self._network, self._network.graph
        if not state.dispatched:
            yield (DISPATCH,)
        to_open, to_close = state.closed & ~self._target, np.flatnonzero(~state.closed & self._target)
        forest = state.flows[0].forest if state.flows else grow_forest(graph, state.closed, network.source_bus)
        live, stays_dark = forest.root >= 0, ~self._plan.flows[0].live

        def openable(tie: int) -> list[int]:
            return [line for line in (tie, *loop_lines(forest, graph, tie).tolist()) if to_open[line]]

        # The switches within an area without supply are opened before it is fed.
        if len(dead := np.flatnonzero(to_open & ~live[graph.from_bus])):
            yield (int(dead[0]),)
            return
        live_ends = live[graph.from_bus[to_close]].astype(int) + live[graph.to_bus[to_close]]
        ties = to_close[live_ends == 2]
        # A spare transformer whose loop stays closed only adds capacity, so it goes first.
        yield from ((tie,) for tie in ties[network.is_transformer[ties]].tolist() if not openable(tie))
        for chord in forest.chords.tolist():
            yield from ((line,) for line in openable(chord))
        yield from ((tie,) for tie in to_close[live_ends == 1].tolist())
        if state.flows:  # the tie with the most voltage across it saves about the most
            voltage = np.abs(state.flows[0].voltage)
            ties = ties[np.argsort(-np.abs(voltage[graph.from_bus[ties]] - voltage[graph.to_bus[ties]]))]
        yield from ((tie, line) for tie in ties.tolist() for line in openable(tie))
        if interruptions:
            yield from ((line, tie) for tie in ties.tolist() for line in openable(tie))
        if not len(to_close):
            yield from (
                (int(line),)
                for line in np.flatnonzero(to_open & (stays_dark[graph.from_bus] | stays_dark[graph.to_bus]))
            )

    def _apply_move(self, state: _State, move: Move, stop_at_violation: bool) -> tuple[_State, tuple[Step, ...]]:
        steps, violation = [], 0.0
        for line in move:
            closed, dispatched = state.closed.copy(), state.dispatched or line == DISPATCH
            if line != DISPATCH:
                closed[line] ^= True
            flows, tripped = self._flows(closed, dispatched, state.tripped), state.tripped
            if flows:
                tripped = tripped | (self._live_today & ~flows[0].live)[self._network.unit_bus]
            beyond = self._excess_violation(flows)
            violation = max(violation, beyond)
            state = _State(closed, dispatched, tripped, flows, violation)
            if stop_at_violation and violation:
                break
            steps.append(self._describe(line, state, beyond == 0))
        return state, tuple(steps)

    def _excess_violation(self, flows: list[Flow]) -> float:
        if not flows or flows[0].is_misfed:
            return np.inf
        beyond = max(float(worst_excess(*pair).max()) for pair in zip(flows, self._allowed, strict=True))
        return beyond if beyond > LIMIT_TOLERANCE else 0.0

    def _describe(self, line: int, state: _State, safe: bool) -> Step:
        levels = zip(self._problem.levels, state.flows, strict=False)
        solved = [PowerFlow(flow) for level, flow in levels if not level.generators_off]
        stays_supplied = self._live_today & self._plan.flows[0].live & ~self._network.is_transfer_bus
        return Step(
            "dispatch" if line == DISPATCH else "close" if state.closed[line] else "open",
            None if line == DISPATCH else self._network.line_ids[line],
            safe,
            all(flow.radial for flow in solved),
            max((flow.unserved_kw for flow in solved), default=0.0),
            self._problem.mean_losses_kw(state.flows) if solved else None,
            min((pu for flow in solved if (pu := flow.lowest_voltage_pu) is not None), default=None),
            max((share for flow in solved if (share := flow.highest_loading) is not None), default=None),
            () if line == DISPATCH else self._network.buses_at(line, self._network.switch_at),
            tuple(self._network.bus_ids[stays_supplied & ~state.flows[0].live]) if state.flows else (),
        )
