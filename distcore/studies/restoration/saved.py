"""A restoration in a study file: the operations after the fault. The reliability study saves each fault so too."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from distcore.io.records import Location, NonNegative, Record
from distcore.network.banks import fold
from distcore.optimization.gap import contradicts
from distcore.studies.base import Request
from distcore.studies.restoration.isolation import find_faults, isolate
from distcore.studies.restoration.options import FAULT_RULES
from distcore.studies.restoration.order import order_from
from distcore.studies.restoration.pre_fault import pre_fault_state
from distcore.studies.restoration.result import Restoration
from distcore.studies.restoration.search import RestorationIncumbent
from distcore.studies.restoration.solve import described, in_stages
from distcore.studies.restoration.stages import remote_stage
from distcore.studies.saved_checks import (
    BACKFED,
    UNPROVED,
    SavedOperation,
    has_valid_release_bounds,
    operated_line,
    refuse_switching,
)

SAVED_GAP = 0.001  # of both studies in version 1, where it is no option


class SavedFaultPlan(Record):
    operations: list[SavedOperation] | None  # None if no plan keeps the limits
    bound_kw: Annotated[float, Meta(ge=-1, le=1e100)]  # the solver may end a little below zero
    proved: bool


class SavedRestoration(SavedFaultPlan):
    operations: list[SavedOperation]
    seconds: NonNegative
    remote_stage: SavedFaultPlan | None = None


RECORD = SavedRestoration


def to_record(result: Restoration) -> SavedRestoration:
    first = result.remote_stage
    return SavedRestoration.of(result, **_plan_of(result), remote_stage=first and SavedFaultPlan(**_plan_of(first)))


def _plan_of(result: Restoration) -> dict[str, Any]:
    operations = [SavedOperation.of(operation) for operation in result.operations]
    return {"operations": operations, "bound_kw": result.bound_kw, "proved": result.status == "optimal"}


def from_record(saved: SavedRestoration, request: Request, at: Location) -> Restoration:
    rules, options = SavedRules(request, at), request.options
    event = isolate(rules.saved, *find_faults(rules.saved.network, options["lines"], options["substations"]))
    incumbent = RestorationIncumbent(event)
    lines = take_plan(saved, incumbent, at)
    rules.check_again(incumbent)
    if (order := order_from(event, lines)) is None:
        raise at["operations"].error("In this order they close a loop.")
    result = replace(described(incumbent, SAVED_GAP, order), seconds=saved.seconds)
    return in_stages(result, incumbent, take_remote_stage(saved.remote_stage, incumbent, at), SAVED_GAP)


def take_remote_stage(
    saved: SavedFaultPlan | None, final: RestorationIncumbent, at: Location
) -> RestorationIncumbent | None:
    if saved is None:
        return None
    if not (first := remote_stage(final)):
        raise at["remote_stage"].error("This case and these options have no remote stage.")
    take_plan(saved, first, at["remote_stage"])
    return first


class SavedRules:
    """A result is worked out by the rules that it was made with, and then checked against today's."""

    def __init__(self, request: Request, at: Location) -> None:
        rules = {rule.name: request.options[rule.name] for rule in FAULT_RULES if rule.name in request.options}
        self._at = at
        self._today = today = pre_fault_state(request.case, **rules)
        self.saved = today
        if at.from_release:
            network = today.network
            self._has_valid_bounds = has_valid_release_bounds(fold(network))
            self.saved = replace(
                today,
                network=replace(network, one_way=network.one_way & False),
                weight_kw=today.weight_kw * (network.load.real > 0),
                isolates_at=today.switchable | network.busbar[network.graph.ends],
                ride_through=True,
            )

    def check_again(self, incumbent: RestorationIncumbent) -> None:
        """Mark a plan of version 1 that today's rules would not give, and drop its proof."""
        if not self._at.from_release or not incumbent.best:
            return
        saved, flow, outdate = incumbent.event, incumbent.best.flow, self._at.outdate
        event, keeps_proof = isolate(self._today, saved.faulted_lines, saved.failed_stations), False
        if (event.dead != saved.dead)[event.reachable].any():
            outdate("It does not use a fuse or breaker that can isolate the fault, so more could be restored.")
        elif replace(flow, network=event.network).backfed.any():
            outdate(BACKFED)
        elif not event.check_ac(flow.closed):
            outdate("It breaks a limit once the generators that lose supply are off.")
        elif (event.pre_fault.weight_kw != saved.pre_fault.weight_kw)[event.reachable & ~flow.live].any():
            outdate("It gives no weight to buses that export, and leaves some without supply.")
        elif not self._has_valid_bounds and (incumbent.best.operations or not incumbent.is_within(0)):
            outdate(UNPROVED)
        else:
            keeps_proof = True
        if not keeps_proof:
            incumbent.bound, incumbent.fewest_operations = 0.0, False


def take_plan(saved: SavedFaultPlan, incumbent: RestorationIncumbent, at: Location) -> list[int]:
    """Make the saved plan the best one so far. Returns the lines in the order of their operation."""
    event, at = incumbent.event, at["operations"]
    network, lines, operated = event.network, [], np.zeros_like(event.network.closed)
    for position, operation in enumerate(saved.operations or (), 1):
        # A line may be opened for a while, and so be there twice.
        lines.append(operated_line(operation, replace(network, closed=network.closed ^ operated), at[position]))
        operated[lines[-1]] ^= True
    refuse_switching(np.isin(range(len(operated)), lines) & ~event.switchable & ~event.to_reclose, network, at)
    outcome = incumbent.offer_state(network.closed ^ operated)
    if outcome is None:
        raise at.error("After them there is a loop, or a limit is broken.")
    at.require(outcome.operations == operated.sum(), "One of them lies between two buses without supply.")
    if not contradicts(outcome.weighted_kw, saved.bound_kw):
        incumbent.bound, incumbent.fewest_operations = saved.bound_kw, saved.proved
    return lines
