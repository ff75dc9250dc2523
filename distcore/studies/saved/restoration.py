"""Restoration and reliability in a study file: the operations after each fault."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.powerflow.network import Network
from distcore.studies.registry import Request
from distcore.studies.restoration.causes import dark_areas
from distcore.studies.restoration.contingency import Contingency, Task, standing_of, summed_up
from distcore.studies.restoration.event import Healthy, find_faults, healthy_state, isolate
from distcore.studies.restoration.order import order_from
from distcore.studies.restoration.result import Restoration
from distcore.studies.restoration.search import Standing
from distcore.studies.saved.bounds import contradicts
from distcore.studies.saved.switches import action_on, operated_line, require_movable

_GAP = 0.001  # of both studies in version 1, where it is no option


def stored_restoration(result: Restoration) -> Stored:
    return {
        "seconds": result.seconds,
        "operations": [{"line": operation.line, "action": operation.action} for operation in result.operations],
        "bound_kw": result.bound_kw,
        "proved": result.status == "optimal",
    }


def rebuilt_restoration(stored: Entry, request: Request) -> Restoration:
    healthy, options = _healthy(request), request.options
    event = isolate(healthy, *find_faults(healthy.flow.network, options["lines"], options["substations"]))
    lines = _take_plan(stored, standing := Standing(event))
    assert standing.best
    if (order := order_from(event, lines)) is None:
        raise stored["operations"].refused("In this order they close a loop.")
    return Restoration(
        "optimal" if standing.is_proved(_GAP) else "feasible",
        min(standing.bound_kw, standing.best_kw),
        stored["seconds"].number(),
        dark_areas(event, standing.best),
        order,
        event,
        standing.best,
    )


def stored_contingency(result: Contingency) -> Stored:
    network = result._healthy.flow.network

    def plans(is_line: bool) -> Stored:
        return {
            name: {
                "operations": _operations(network, plan.operated) if plan.within_limits else None,
                "bound_kw": min(plan.bound_kw, plan.weighted_kw),
                "proved": plan.proved,
                "searched": plan.searched,
            }
            for name, plan in result._plans(is_line).items()
        }

    return {"seconds": result.seconds, "line_faults": plans(True), "substation_faults": plans(False)}


def _operations(network: Network, lines: Iterable[int]) -> list[Stored]:
    return [{"line": network.line_ids[line], "action": action_on(network, line)} for line in lines]


def rebuilt_contingency(stored: Entry, request: Request) -> Contingency:
    healthy, solved, count = _healthy(request), [], 0
    network = healthy.flow.network
    for name, what, ids, places in (
        ("line_faults", "closed line", network.line_ids, np.flatnonzero(healthy.in_service)),
        ("substation_faults", "substation", network.bus_ids, network.source_bus),
    ):
        plans, count = stored[name].named(ids[places], what), count + len(places)
        for place in places.tolist():
            if plan := plans.get(ids[place]):
                standing = standing_of(healthy, task := Task(name == "line_faults", place, _GAP, 0))
                if not plan["operations"].is_blank:
                    _take_plan(plan, standing)
                solved.append(task._replace(known=summed_up(standing, _GAP, plan["searched"].flag())))
    typical_rates = request.options.get("typical_rates", False)
    return Contingency(stored["seconds"].number(), count, request.case, healthy, tuple(solved), typical_rates)


def _healthy(request: Request) -> Healthy:
    return healthy_state(request.case, *(request.options[name] for name in ("strict", "locked", "keep_supplied")))


def _take_plan(stored: Entry, standing: Standing) -> list[int]:
    """Returns the lines in the order of their operation."""
    event, operations = standing.event, stored["operations"]
    network, lines = event.network, [operated_line(operation, event.network) for operation in operations.each()]
    operated = np.zeros_like(network.closed)
    operated[lines] = True
    require_movable(operations, network, operated & ~event.switchable & ~event.to_reclose)
    outcome = standing.offer(network.closed ^ operated)
    if outcome is None:
        raise operations.refused("After them there is a loop, or a limit is broken.")
    operations.require(outcome.operations == len(lines), "One is there twice, or lies between two dark buses.")
    bound_kw, proved = stored["bound_kw"].number(-1), stored["proved"].flag()
    if not contradicts(bound_kw, outcome.weighted_kw):
        standing.bound_kw, standing.fewest_operations = bound_kw, proved
    return lines
