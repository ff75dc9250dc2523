"""A restoration in two stages: what remote switches bring back within minutes, and from there to the final state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.studies.restoration.isolation import isolate
from distcore.studies.restoration.order import Order, order_of
from distcore.studies.restoration.search import RestorationIncumbent


def remote_stage(final: RestorationIncumbent) -> RestorationIncumbent | None:
    """The same fault with remote switches alone, still to be solved. None if there can be no such stage.

    Among equal plans, it prefers the operations of the final plan, which the crews then need not undo.
    """
    event, pre_fault = final.event, final.event.pre_fault
    if not final.best or not pre_fault.has_remote or pre_fault.remote_only:
        return None
    first = isolate(pre_fault.by_remote_control, event.faulted_lines, event.failed_stations)
    return RestorationIncumbent(replace(first, second_choice=final.best.flow.closed == event.network.closed))


def adopt_if_better(first: RestorationIncumbent, final: RestorationIncumbent) -> None:
    """The remote stage may find what the final search had no time for, or gain by leaving tripped protection open."""
    event, before = final.event, final.best
    if first.best and first.objective < final.objective:
        final.offer_state(np.where(event.switchable | event.to_reclose, first.best.flow.closed, event.network.closed))
    if final.best is not before:
        final.bound, final.fewest_operations = event.unreachable_kw, False  # no proof so far covers this plan


def crew_stage(first: RestorationIncumbent | None, final: RestorationIncumbent) -> RestorationIncumbent | None:
    """From the end of the remote stage to the final state.

    None if the remote stage brings nobody back, or if the final state would not keep the rules after it.
    """
    event = final.event
    if not first or not first.best or not final.best:
        return None
    start, target = first.best.flow.closed, final.best.flow.closed
    if not (first.best.flow.live & event.interrupted & event.pre_fault.has_customers).any():
        return None
    isolated = start & ~event.isolation
    crews = RestorationIncumbent(
        replace(
            event,
            network=replace(event.network, closed=isolated),
            isolated_at=event.isolated_at & ~first.event.isolated_at,
            closed_after_trip=start,
            to_reclose=event.to_reclose & False,
            interrupted=first.event.lost_supply(start) & event.pre_fault.flow.live,
            switchable=event.switchable | (isolated != target),
        )
    )
    return crews if crews.offer_state(target) else None


def ordered_stages(
    first: RestorationIncumbent | None, final: RestorationIncumbent
) -> list[tuple[RestorationIncumbent, Order]]:
    """Both stages with their orders. Empty unless the first helps and no closing in either breaks a limit."""
    if not first or not (crews := crew_stage(first, final)):
        return []
    stages = [(stage, order_of(stage.event, stage.best)) for stage in (first, crews) if stage.best]
    return stages if all(order.closes_safely for _, order in stages) else []
