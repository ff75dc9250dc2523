"""The order of a plan's operations: never a new loop, every state checked in AC, and load back as early as is safe."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits, worst_excess
from distcore.powerflow.result import PowerFlow
from distcore.studies.restoration.event import Event, RestorationPlan

_BUS_FLOWS = 1_500_000  # buses times states tried; up to about nine operations, that is every order
_BY_PHASE_COST = 10  # of an unbalanced flow, in balanced ones
_MOST_TEMPORARY = 20


@dataclass(frozen=True)
class Operation:
    """One operation and the state after it. It is `safe` if no limit is broken further than before the fault.

    `at_buses` are the ends of the line at which it has a switch.
    """

    line: str
    action: Literal["open", "close"]
    safe: bool
    unserved_kw: float
    customers_out: float | None
    lowest_voltage_pu: float | None
    highest_loading: float | None
    at_buses: tuple[str, ...] = ()


class State(NamedTuple):
    closed: Array
    lost_supply: Array  # by bus: now or earlier, so that its generators are off


@dataclass(frozen=True)
class Order:
    operations: tuple[Operation, ...]
    reclose_after: int  # operations; until then, closing the tripped protection would break a limit
    states: tuple[State, ...]  # after isolation, and after each operation

    @property
    def closes_safely(self) -> bool:
        """An opening may still leave a limit broken, as while load is shed from a transformer that is left alone."""
        return all(operation.safe for operation in self.operations if operation.action == "close")


def order_of(event: Event, outcome: RestorationPlan) -> Order:
    """Where every order closes onto an overload, some load is switched off first and on again last."""
    lines = _best_sequence(event, np.flatnonzero(outcome.flow.closed != event.network.closed).tolist())
    order = order_from(event, lines)
    assert order, "the search holds only states without a new loop"
    if order.closes_safely:
        return order
    for temporary in _temporary_openings(event, outcome):
        if (longer := order_from(event, [*temporary, *lines, *temporary])) and longer.closes_safely:
            return longer
    return order


def _temporary_openings(event: Event, outcome: RestorationPlan) -> Iterator[list[int]]:
    """Lines that feed only buses which have lost supply anyway: each by itself, and then more and more together."""
    forest, lost_supply = outcome.flow.forest, event.lost_supply(outcome.flow.closed)
    feeding = forest.via[forest.order[lost_supply[forest.order]]]
    lines = feeding[(event.switchable & event.network.closed & ~event.may_loop)[feeding]][:_MOST_TEMPORARY].tolist()
    yield from ([line] for line in lines)
    yield from (lines[:count] for count in range(2, len(lines) + 1))


def _best_sequence(event: Event, lines: list[int]) -> tuple[int, ...]:
    """A beam search over the sets of operations done, for the least weighted load left waiting, summed over steps."""
    network, limits = event.network, _tolerated(event)
    bus_flows = _BUS_FLOWS / (_BY_PHASE_COST if network.by_phase else 1)
    width = int(np.clip(bus_flows / ((len(network.load) + 800) * max(len(lines), 1) ** 2), 1, 130))
    beam: dict[frozenset[int], tuple[float, float, tuple[int, ...]]] = {frozenset(): (0.0, 0.0, ())}
    for _ in lines:
        reached: dict[frozenset[int], tuple[float, float, tuple[int, ...]]] = {}
        # The beam is sorted, so the first way to a state is the best one.
        for done, (violation, waiting_kw, order) in beam.items():
            for line in lines:
                if (
                    line not in done
                    and (after := done | {line}) not in reached
                    and (found := _checked(event, _state_after(event, after), limits))
                ):
                    dark_kw = float(event.pre_fault.weight_kw[~found[1]].sum())
                    reached[after] = (violation + found[2], waiting_kw + dark_kw, (*order, line))
        beam = dict(heapq.nsmallest(width, reached.items(), key=lambda item: item[1]))
    ((_, _, order),) = beam.values()
    return order


def order_from(event: Event, order: Sequence[int]) -> Order | None:
    """With these lines operated in turn. None if that closes a new loop."""
    network, limits, states = event.network, _tolerated(event), list[State]()
    for count in range(len(order) + 1):
        closed, lost_supply = _state_after(event, order[:count])
        states.append(State(closed, lost_supply | states[-1].lost_supply if states else lost_supply))
    reclose_after = _reclose_after(event, states, limits)
    # Protection that the plan opens stays as it tripped.
    never_reclosed = event.to_reclose & ~states[-1].closed
    shown = [
        State(closed & ~(event.to_reclose if count < reclose_after else never_reclosed), lost_supply)
        for count, (closed, lost_supply) in enumerate(states)
    ]
    operations = []
    for line, before, state in zip(order, states[:-1], shown[1:], strict=True):
        if not (found := _checked(event, state, limits)):
            return None
        flow, live, violation = found
        solved = PowerFlow(flow) if flow else None
        operations.append(
            Operation(
                network.line_ids[line],
                "open" if before.closed[line] else "close",
                not violation,
                event.pre_fault.demand_kw(~live),
                event.pre_fault.customers_at(event.pre_fault.flow.live & ~live),
                solved.lowest_voltage_pu if solved else None,
                solved.highest_loading if solved else None,
                network.buses_at(line, network.switch_at if event.switchable[line] else event.pre_fault.fuse_at),
            )
        )
    return Order(tuple(operations), reclose_after, tuple(shown))


def _reclose_after(event: Event, states: list[State], limits: Limits) -> int:
    """How many operations come before the tripped protection is closed again."""
    for count, state in enumerate(states):
        if (found := _checked(event, state, limits)) and not found[2]:
            later = (event.live(after.closed)[found[1]].all() for after in states[count + 1 :])
            if not event.pre_fault.keep_supplied or all(later):  # or some would be interrupted a second time
                return count
    return len(states) - 1


def _tolerated(event: Event) -> Limits:
    return event.narrowed(event.pre_fault.limits.admitting(event.pre_fault.flow))


def _state_after(event: Event, done: Iterable[int]) -> State:
    closed = event.network.closed.copy()
    for line in done:
        closed[line] ^= True
    return State(closed, event.lost_supply(closed))


def _checked(event: Event, state: State, limits: Limits) -> tuple[Flow | None, Array, float] | None:
    """The flow, the live buses and the violation of the limits. None for a new loop."""
    if event.has_new_loop(state.closed):
        return None
    flow = try_flow(event.with_generators_off(state.lost_supply), state.closed)
    violation = float(worst_excess(flow, limits).max()) if flow and not flow.is_misfed else 1e6
    return flow, flow.live if flow else event.live(state.closed), violation if violation > LIMIT_TOLERANCE else 0.0
