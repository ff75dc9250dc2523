"""The sweep of all faults in a study file: the operations after each fault."""

from __future__ import annotations

import numpy as np

from distcore.io.records import Location, NonNegative, Record
from distcore.studies.base import Request
from distcore.studies.reliability.solve import Contingency, FaultTask, incumbent_of, summary_of
from distcore.studies.restoration.saved import SAVED_GAP, SavedFaultPlan, SavedRules, take_plan
from distcore.studies.saved_checks import operation_on


class SavedFault(SavedFaultPlan):
    searched: bool


class SavedContingency(Record):
    seconds: NonNegative
    line_faults: dict[str, SavedFault]  # by line
    substation_faults: dict[str, SavedFault]  # by bus


RECORD = SavedContingency


def to_record(result: Contingency) -> SavedContingency:
    network = result._pre_fault.flow.network

    def faults(is_line: bool) -> dict[str, SavedFault]:
        return {
            name: SavedFault.of(
                plan,
                operations=[operation_on(line, network) for line in plan.operated] if plan.within_limits else None,
                bound_kw=min(plan.bound_kw, plan.weighted_kw),
            )
            for name, plan in result._plans(is_line).items()
        }

    return SavedContingency(result.seconds, faults(is_line=True), faults(is_line=False))


def from_record(saved: SavedContingency, request: Request, at: Location) -> Contingency:
    rules, solved, count = SavedRules(request, at), [], 0
    pre_fault, network = rules.saved, rules.saved.flow.network
    for name, faults, what, ids, places in (
        ("line_faults", saved.line_faults, "closed line", network.line_ids, np.flatnonzero(network.closed)),
        ("substation_faults", saved.substation_faults, "substation", network.bus_ids, network.source_bus),
    ):
        at[name].require_ids(faults, ids[places], what)
        count += len(places)
        for place in places.tolist():
            if fault := faults.get(ids[place]):
                incumbent = incumbent_of(pre_fault, task := FaultTask(name == "line_faults", place, SAVED_GAP, 0))
                if fault.operations is not None:
                    take_plan(fault, incumbent, at[name][ids[place]])
                    rules.check_again(incumbent)
                known = summary_of(incumbent, SAVED_GAP, fault.searched)
                solved.append(task._replace(known=rules.counted_as_saved(known, incumbent.event)))
    typical_rates = request.options.get("typical_rates", False)
    return Contingency(saved.seconds, count, request.case, pre_fault, tuple(solved), typical_rates)
