"""The order of a plan's operations: every state checked in AC, and load back as early as is safe."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from distcore.powerflow.result import PowerFlow
from distcore.studies.restoration.event import Event, RestorationPlan
from distcore.studies.restoration.sequence import State, Steps

_MOST_TEMPORARY = 20


@dataclass(frozen=True)
class Operation:
    """One operation and the state after it. It is `safe` if no limit is broken further than before the fault.

    `at_buses` are the ends of the line at which it has a switch. A closing that is `parallel` makes a loop, which the
    next operation opens.
    """

    line: str
    action: Literal["open", "close"]
    safe: bool
    unserved_kw: float
    customers_out: float | None
    lowest_voltage_pu: float | None
    highest_loading: float | None
    at_buses: tuple[str, ...] = ()
    remote: bool = False
    parallel: bool = False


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
    final = outcome.flow.closed
    lines = event.parallel_order(final) or Steps(event, event.spared(final)).best_order(final).lines or ()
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


def order_from(event: Event, order: Sequence[int]) -> Order | None:
    """With these lines operated in turn. None if that closes a new loop, other than a parallel that holds."""
    network, states = event.network, list[State]()
    spared = event.spared(network.closed ^ (np.bincount(np.array(order, int), minlength=len(network.closed)) % 2 == 1))
    steps = Steps(event, spared)
    for count in range(len(order) + 1):
        closed, lost_supply = steps.state_after(order[:count])
        states.append(State(closed, lost_supply | states[-1].lost_supply if states else lost_supply))
    reclose_after = _reclose_after(event, steps, states, bool(spared.any()))
    # Protection that the plan opens stays as it tripped.
    never_reclosed = event.to_reclose & ~states[-1].closed
    shown = [
        State(closed & ~(event.to_reclose if count < reclose_after else never_reclosed), lost_supply)
        for count, (closed, lost_supply) in enumerate(states)
    ]
    pre_fault, operations = event.pre_fault, []
    devices = np.where(event.switchable & pre_fault.switchable, network.switch_at, pre_fault.fuse_at)
    # A line that an earlier stage left open may be open at its breaker as well.
    devices |= pre_fault.fuse_at & pre_fault.network.closed & ~network.closed
    for count, line in enumerate(order):
        state = shown[count + 1]
        radial = steps.checked(state)
        is_closing = not states[count].closed[line]
        if not (found := radial or (is_closing and steps.parallel(steps.checked(shown[count]), state))):
            return None
        solved = PowerFlow(found.flow) if found.flow else None
        operations.append(
            Operation(
                network.line_ids[line],
                "close" if is_closing else "open",
                not found.violation,
                pre_fault.demand_kw(~found.live),
                pre_fault.customers_at(pre_fault.flow.live & ~found.live),
                solved.lowest_voltage_pu if solved else None,
                solved.highest_loading if solved else None,
                network.buses_at(line, devices),
                bool(pre_fault.remote[line]),
                not radial,
            )
        )
    return Order(tuple(operations), reclose_after, tuple(shown))


def _reclose_after(event: Event, steps: Steps, states: list[State], has_parallels: bool) -> int:
    """How many operations come before the tripped protection is closed again. Parallels were checked with it closed."""
    for count, state in enumerate(states):
        if (found := steps.checked(state)) and not found.violation:
            later = (event.live(after.closed)[found.live].all() for after in states[count + 1 :])
            if not event.pre_fault.keep_supplied or has_parallels or all(later):  # or some would be cut off twice
                return count
    return len(states) - 1
