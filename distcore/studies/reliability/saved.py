"""The sweep of all faults in a study file: the operations after each fault."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.network.model import Network
from distcore.studies.base import Request
from distcore.studies.reliability.solve import Contingency, Task, incumbent_of, summed_up
from distcore.studies.restoration.saved import SAVED_GAP, SavedRules, take_plan
from distcore.studies.saved_checks import (
    action_on,
)


def stored(result: Contingency) -> Stored:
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


def rebuilt(stored: Entry, request: Request) -> Contingency:
    rules, solved, count = SavedRules(stored, request), [], 0
    healthy, network = rules.saved, rules.saved.flow.network
    for name, what, ids, places in (
        ("line_faults", "closed line", network.line_ids, np.flatnonzero(network.closed)),
        ("substation_faults", "substation", network.bus_ids, network.source_bus),
    ):
        plans, count = stored[name].named(ids[places], what), count + len(places)
        for place in places.tolist():
            if plan := plans.get(ids[place]):
                incumbent = incumbent_of(healthy, task := Task(name == "line_faults", place, SAVED_GAP, 0))
                if not plan["operations"].is_blank:
                    take_plan(plan, incumbent)
                    rules.check_again(incumbent)
                known = summed_up(incumbent, SAVED_GAP, plan["searched"].flag())
                solved.append(task._replace(known=rules.counted_as_saved(known, incumbent.event)))
    typical_rates = request.options.get("typical_rates", False)
    return Contingency(stored["seconds"].number(), count, request.case, healthy, tuple(solved), typical_rates)
