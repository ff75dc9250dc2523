"""The sweep of all faults in a study file: the operations after each fault."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from distcore.io.records import Location, NonNegative, Record
from distcore.network.model import Network
from distcore.studies.base import Request
from distcore.studies.reliability.automation import Ranking
from distcore.studies.reliability.fault import FaultSummary, FaultTask, incumbent_of, summary_of
from distcore.studies.reliability.result import Contingency, automation_behind, summaries_behind
from distcore.studies.restoration.event import Event
from distcore.studies.restoration.saved import SAVED_GAP, SavedFaultPlan, SavedRules, take_plan, take_remote_stage
from distcore.studies.saved_checks import operation_on


class SavedFault(SavedFaultPlan):
    searched: bool
    remote_stage: SavedFaultPlan | None = None


class SavedRanking(Record):
    steps: list[Annotated[list[str], Meta(min_length=1)]]  # the lines that each automates
    is_complete: bool


class SavedContingency(Record):
    seconds: NonNegative
    line_faults: dict[str, SavedFault]  # by line
    substation_faults: dict[str, SavedFault]  # by bus
    automation: SavedRanking | None = None


RECORD = SavedContingency


def to_record(result: Contingency) -> SavedContingency:
    network, line_faults, substation_faults = summaries_behind(result)
    ranking = result._ranking
    return SavedContingency(
        result.seconds,
        {line: _fault_to_record(plan, network) for line, plan in line_faults.items()},
        {bus: _fault_to_record(plan, network) for bus, plan in substation_faults.items()},
        ranking and SavedRanking([list(network.line_ids[list(step)]) for step in ranking.steps], ranking.is_complete),
    )


def _fault_to_record(plan: FaultSummary, network: Network) -> SavedFault:
    def fields(of: FaultSummary) -> dict[str, Any]:
        operations = [operation_on(line, network) for line in of.operated] if of.within_limits else None
        return {"operations": operations, "bound_kw": min(of.bound_kw, of.weighted_kw), "proved": of.proved}

    first = plan.remote_stage and SavedFaultPlan(**fields(plan.remote_stage))
    return SavedFault(**fields(plan), searched=plan.searched, remote_stage=first)


def from_record(saved: SavedContingency, request: Request, at: Location) -> Contingency:
    rules, solved, count = SavedRules(request, at), [], 0
    pre_fault, network = rules.saved, rules.saved.network
    for name, faults, what, ids, places in (
        ("line_faults", saved.line_faults, "closed line", network.line_ids, np.flatnonzero(network.closed)),
        ("substation_faults", saved.substation_faults, "substation", network.bus_ids, network.source_bus),
    ):
        at[name].require_ids(faults, ids[places], what)
        count += len(places)
        for place in places.tolist():
            if fault := faults.get(ids[place]):
                incumbent = incumbent_of(pre_fault, task := FaultTask(name == "line_faults", place, SAVED_GAP))
                if fault.operations is not None:
                    take_plan(fault, incumbent, at[name][ids[place]])
                    rules.check_again(incumbent)
                first = take_remote_stage(fault.remote_stage, incumbent, at[name][ids[place]])
                known = summary_of(incumbent, SAVED_GAP, fault.searched, first)
                if at.from_release:
                    known = _counted_as_in_release(known, incumbent.event, at)
                solved.append(task._replace(known=known))
    typical_rates = request.options.get("typical_rates", False)
    result = Contingency(saved.seconds, count, request.case, pre_fault, tuple(solved), typical_rates)
    if not saved.automation:
        return result
    steps, is_complete = saved.automation.steps, saved.automation.is_complete
    at["automation"].require(
        len(steps) <= request.options.get("automation", 0), "It has more steps than were asked for."
    )
    at["automation"].require_ids([line for step in steps for line in step], network.line_ids, "built line")
    positions = [tuple(network.line_ids.get_indexer(step).tolist()) for step in steps]
    ranker = automation_behind(result)
    return replace(result, _ranking=ranker.assess(positions, is_complete) if ranker else Ranking(is_complete=False))


def _counted_as_in_release(plan: FaultSummary, event: Event, at: Location) -> FaultSummary:
    """Version 1 did not count those who get supply back after the switching itself interrupted them."""
    by_fault = event.interrupted[plan.switched]
    if not event.pre_fault.has_customers[plan.switched[~by_fault]].any():
        return plan
    at.outdate("Its indices leave out the customers whom the switching itself interrupts.")
    return plan._replace(switched=plan.switched[by_fault])
