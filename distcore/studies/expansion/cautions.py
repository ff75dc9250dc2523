"""What a plan does not withstand, beyond the conditions that it was planned for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.case.notes import dropped_demand
from distcore.kernels.graph import grow_forest
from distcore.network.building import rated_output
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import LIGHT_SHARE, at_full_output
from distcore.network.year import year_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.powerflow.year import evaluate_year
from distcore.studies.expansion.conditions import at_light_demand
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.security_report import exempt_demand
from distcore.words import listed, quoted

_LOSS_TOLERANCE = 0.1


def cautions_about(plan: ExpansionPlan) -> Iterator[str]:
    """Of a plan that keeps all limits. Each names the first stage in which it matters."""
    problem, network = plan.problem, plan.problem.network
    at_rating = at_full_output(network, rated_output(problem.case), demand_scale=1).unit_output
    if problem.new_units and problem.critical_steps is not None:  # they follow their profile
        at_rating[-problem.new_units :] = 0
    grows_exports = (network.load.real < 0) & bool(problem.growth)
    load = np.where(grows_exports, network.load, problem.load)
    gross = np.array([problem.gross_loads(stage)[0] for stage in problem.stages])
    conditions = {
        "with every generator off": (gross, 0 * network.unit_output),
        "with every generator at its p_max_kw": (problem.load, at_rating),
        "if the buses that export do not export more than today": (load, network.unit_output),
    }
    for condition, (demand, output) in conditions.items():
        for stage in problem.stages:
            if failure := _failure(plan.built(stage, problem.conditions(stage)[0]), demand[stage], output):
                yield f"In stage {quoted(problem.stage_ids[stage])}, {condition}, {failure}."
                break
    if problem.light_demand is None and not problem.uses_profiles:
        yield from _at_light_demand(plan)
    if problem.uses_profiles:
        yield from _over_the_profiles(plan)
    yield from _worn_out(plan)
    yield from exempt_demand(plan)
    yield from dropped_demand(problem.case)
    yield from _disconnected_buses(plan)


def _at_light_demand(plan: ExpansionPlan) -> Iterator[str]:
    for stage, name in enumerate(plan.problem.stage_ids):
        light = plan.built(stage, at_light_demand(plan.problem, stage, LIGHT_SHARE))
        if (light.unit_output.any() or light.shunt.any() or (light.load.real < 0).any()) and (
            failure := _outcome(light)
        ):
            yield (
                f"In stage {quoted(name)}, at {100 * LIGHT_SHARE:g} % of peak demand with full generation, {failure}. "
                "To plan for that too, give a light demand (--light-demand)."
            )
            return


def _worn_out(plan: ExpansionPlan) -> Iterator[str]:
    problem, options = plan.problem, plan.problem.options
    renewal = problem.option_renewal[plan.bought, np.arange(len(plan.bought))]
    names = [
        *(options.names[n] for n in np.flatnonzero(renewal)),
        *problem.network.line_ids[plan.line_renewal().any(0)],
    ]
    if names:
        yield f"The life of {listed(names, 5)} ends before the plan does. Renewal is in the cost, but in no budget."


def _failure(network: Network, load: Array, unit_output: Array) -> str:
    if (load == network.load).all() and (unit_output == network.unit_output).all():
        return ""
    return _outcome(replace(network, load=load, unit_output=unit_output))


def _outcome(network: Network) -> str:
    flow = try_flow(network, network.closed)
    return listed(worst_of_each_kind(violations(flow))) if flow else "the voltage collapses"


def _over_the_profiles(plan: ExpansionPlan) -> Iterator[str]:
    """A step in which a limit breaks, losses that the one loss factor prices badly, and less than a year."""
    problem, found = plan.problem, dict[str, str]()
    for stage, (peak, *_) in enumerate(plan.flows):
        network, name = plan.built(stage, problem.conditions(stage)[0]), quoted(problem.stage_ids[stage])
        network, flow = replace(network, by_phase=None), " of the balanced equivalent" * bool(network.by_phase)
        year = year_of(problem.case, network)
        flows = evaluate_year(year, network, network.closed)
        if flows.violated.any():
            step = int(np.nan_to_num(flows.steps.worst_margin, nan=np.inf).argmax())
            outcome = _outcome(year.snapshots([step]).network_at(network, 0))
            steps = f"{flows.violated.sum():,} of the {year.steps_in_words}{flow}"
            found.setdefault(
                "limits", f"In stage {name}, limits break in {steps}. At worst ({year.label(step)}), {outcome}."
            )
        mean_kw, priced_kw = (
            flows.steps.losses.mean() * BASE_KVA,
            peak.losses_kw * problem.loss_factor.value if peak else 0,
        )
        if abs(mean_kw - priced_kw) > _LOSS_TOLERANCE * mean_kw:
            losses = f"are {mean_kw:,.4g} kW, but the loss factor prices them as {priced_kw:,.4g} kW"
            found.setdefault("losses", f"In stage {name}, the mean losses{flow} over the profiles {losses}.")
    yield from filter(None, [*found.values(), year.short_note])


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
