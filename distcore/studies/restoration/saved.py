"""Restoration and reliability in a study file: the operations after each fault."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.network.banks import fold
from distcore.optimization.gap import contradicts
from distcore.studies.base import Request
from distcore.studies.reliability.solve import Solved
from distcore.studies.restoration.causes import dark_areas
from distcore.studies.restoration.event import Event
from distcore.studies.restoration.healthy import healthy_state
from distcore.studies.restoration.isolation import find_faults, isolate
from distcore.studies.restoration.order import order_from
from distcore.studies.restoration.result import Restoration
from distcore.studies.restoration.search import RestorationIncumbent
from distcore.studies.saved_checks import UNPROVED, has_valid_release_bounds, operated_line, require_movable

SAVED_GAP = 0.001  # of both studies in version 1, where it is no option


def stored(result: Restoration) -> Stored:
    return {
        "seconds": result.seconds,
        "operations": [{"line": operation.line, "action": operation.action} for operation in result.operations],
        "bound_kw": result.bound_kw,
        "proved": result.status == "optimal",
    }


def rebuilt(stored: Entry, request: Request) -> Restoration:
    rules, options = SavedRules(stored, request), request.options
    event = isolate(rules.saved, *find_faults(rules.saved.flow.network, options["lines"], options["substations"]))
    lines = take_plan(stored, incumbent := RestorationIncumbent(event))
    rules.check_again(incumbent)
    assert incumbent.best
    if (order := order_from(event, lines)) is None:
        raise stored["operations"].refused("In this order they close a loop.")
    return Restoration(
        "optimal" if incumbent.is_proved(SAVED_GAP) and len(lines) == incumbent.best.operations else "feasible",
        min(incumbent.bound, incumbent.objective),
        stored["seconds"].number(),
        dark_areas(event, incumbent.best),
        order,
        event,
        incumbent.best,
    )


class SavedRules:
    """A result is rebuilt by the rules that it was made with, and then held against today's."""

    def __init__(self, stored: Entry, request: Request) -> None:
        rules = {
            name: request.options.get(name, False) for name in ("strict", "locked", "keep_supplied", "ride_through")
        }
        self._stored = stored
        self._today = today = healthy_state(request.case, **rules)
        self.saved = today
        if stored.from_release:
            network = today.flow.network
            self._has_valid_bounds = has_valid_release_bounds(fold(network))
            self.saved = replace(
                today,
                flow=replace(today.flow, network=replace(network, one_way=network.one_way & False)),
                weight_kw=today.weight_kw * (network.load.real > 0),
                isolates_at=today.switchable | network.busbar[network.graph.ends],
                ride_through=True,
            )

    def check_again(self, incumbent: RestorationIncumbent) -> None:
        if not self._stored.from_release or not incumbent.best:
            return
        saved, flow, outdate = incumbent.event, incumbent.best.flow, self._stored.outdate
        event, keeps_proof = isolate(self._today, saved.faulted_lines, saved.failed_stations), False
        if (event.dead != saved.dead)[event.reachable].any():
            outdate("It does not use a fuse or breaker that can isolate the fault, so more could be restored.")
        elif replace(flow, network=event.network).backfed.any():
            outdate("It feeds a voltage level from a lower one.")
        elif not event.check_ac(flow.closed):
            outdate("It breaks a limit once the generators that lose supply are off.")
        elif (event.healthy.weight_kw != saved.healthy.weight_kw)[event.reachable & ~flow.live].any():
            outdate("It gives no weight to buses that export, and leaves some without supply.")
        elif not self._has_valid_bounds and (incumbent.best.operations or not incumbent.is_within(0)):
            outdate(UNPROVED)
        else:
            keeps_proof = True
        if not keeps_proof:
            incumbent.bound, incumbent.fewest_operations = 0.0, False

    def counted_as_saved(self, plan: Solved, event: Event) -> Solved:
        """The first release did not count those who get supply back after the switching itself interrupted them."""
        by_fault = event.interrupted[plan.switched]
        if not self._stored.from_release or not event.healthy.has_customers[plan.switched[~by_fault]].any():
            return plan
        self._stored.outdate("Its indices leave out the customers whom the switching itself interrupts.")
        return plan._replace(switched=plan.switched[by_fault])


def take_plan(stored: Entry, incumbent: RestorationIncumbent) -> list[int]:
    """Returns the lines in the order of their operation."""
    event, operations = incumbent.event, stored["operations"]
    network, lines, operated = event.network, [], np.zeros_like(event.network.closed)
    for operation in operations.each():  # a line may be opened for a while, and so be there twice
        lines.append(operated_line(operation, replace(network, closed=network.closed ^ operated)))
        operated[lines[-1]] ^= True
    require_movable(operations, network, np.isin(range(len(operated)), lines) & ~event.switchable & ~event.to_reclose)
    outcome = incumbent.offer_state(network.closed ^ operated)
    if outcome is None:
        raise operations.refused("After them there is a loop, or a limit is broken.")
    operations.require(outcome.operations == operated.sum(), "One of them lies between two dark buses.")
    bound_kw, proved = stored["bound_kw"].number(-1), stored["proved"].flag()
    if not contradicts(outcome.weighted_kw, bound_kw):
        incumbent.bound, incumbent.fewest_operations = bound_kw, proved
    return lines
