"""What a plan does not withstand, beyond the conditions that it was planned for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.case.notes import dropped_demand
from distcore.kernels.graph import grow_forest
from distcore.network.building import rated_output
from distcore.network.snapshots import at_full_output
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.words import listed, quoted


def cautions_about(plan: ExpansionPlan) -> Iterator[str]:
    """Of a plan that keeps all limits. Each names the first stage in which it matters."""
    problem, network = plan.problem, plan.problem.network
    at_rating = at_full_output(network, rated_output(problem.case), demand_scale=1).unit_output
    grows_exports = (network.load.real < 0) & bool(problem.growth)
    load = np.where(grows_exports, network.load, problem.load)
    conditions = {
        "with every generator off": (problem.load, 0 * network.unit_output),
        "with every generator at its p_max_kw": (problem.load, at_rating),
        "if the buses that export do not export more than today": (load, network.unit_output),
    }
    for condition, (demand, output) in conditions.items():
        for stage, (flow, *_) in enumerate(plan.flows):
            if flow and (failure := _failure(flow, demand[stage], output)):
                yield f"In stage {quoted(problem.stage_ids[stage])}, {condition}, {failure}."
                break
    yield from dropped_demand(problem.case)
    yield from _disconnected_buses(plan)


def _failure(planned: Flow, load: Array, unit_output: Array) -> str:
    network = planned.network
    if (load == network.load).all() and (unit_output == network.unit_output).all():
        return ""
    flow = try_flow(replace(network, load=load, unit_output=unit_output), planned.closed)
    return listed(worst_of_each_kind(violations(flow))) if flow else "the voltage collapses"


def _disconnected_buses(plan: ExpansionPlan) -> Iterator[str]:
    problem, network = plan.problem, plan.problem.network
    fed_today = grow_forest(network.graph, network.closed, network.source_bus[network.source_capacity > 0]).root >= 0
    has_demand = network.load.real > 0
    for stage, (flow, *_) in enumerate(plan.flows):
        if flow and len(cut_off := network.bus_ids[fed_today & (has_demand | (network.customers > 0)) & ~flow.live]):
            yield (
                f"In stage {quoted(problem.stage_ids[stage])}, the plan disconnects {listed(cut_off, 5)}, which is "
                "supplied today. Give it demand in that stage to keep it connected."
            )
            return
