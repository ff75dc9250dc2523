"""Why there is no plan: the stage, and the cause."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distcore.errors import NoAnswerError
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import BASE_KVA, Network
from distcore.network.regulation import control_range
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.powerflow.limits import violations, worst_excess, worst_of_each_kind
from distcore.studies.expansion.backups import Backup
from distcore.studies.expansion.by_phase import search_for
from distcore.studies.expansion.conditions import at_step
from distcore.studies.expansion.plan import ExpansionPlan, loops_in
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.words import counted, listed, quoted

_OVERSPEND_PRICE = 30.0  # far above what earlier or later spending can save, so the search overspends least
_PATIENCE = 25
_REMEDIES = {
    "low_voltage": "a lower voltage limit, larger conductors, shorter routes or a regulator",
    "high_voltage": "a higher voltage limit, larger conductors or a regulator",
    "line_rating": "larger conductors or more routes",
    "transformer_rating": "a larger unit, an option that adds a transformer, or routes to a substation with room",
    "substation_capacity": "more substation options, or routes to a substation with room",
}


def refuse_plainly_infeasible(problem: ExpansionProblem) -> None:
    """Raise a NoAnswerError for what is infeasible without any search."""
    network = problem.network
    for bus, pu, capacity in zip(network.source_bus, abs(network.source_voltage), network.source_capacity, strict=True):
        lowest, highest = network.lowest[bus], network.highest[bus]
        if capacity and not lowest - LIMIT_TOLERANCE <= pu <= highest + LIMIT_TOLERANCE:
            raise NoAnswerError(
                f"No plan is possible from stage {quoted(problem.stage_ids[0])} on: substation {network.bus_ids[bus]} "
                f"holds a voltage of {pu:g} pu, outside the limits of {lowest:g} to {highest:g} pu. "
                "Change its v_pu or the limits."
            )
    most_kva = problem.capacity(np.ones(len(problem.options.cost), bool)).sum() * BASE_KVA
    for stage, name in enumerate(problem.stage_ids):
        lead = f"No plan is possible in stage {quoted(name)}:"
        if len(cut_off := network.bus_ids[problem.needed[stage] & ~problem.reachable]):
            raise NoAnswerError(
                f"{lead} there is no route from a substation to {counted(len(cut_off), 'bus')} with demand "
                f"({listed(cut_off)}){_barred_routes(problem)}. Add a candidate line with a priced conductor, or take "
                "that demand out."
            )
        least_kva = max(_least_supply(problem, stage, at) for at in problem.conditions(stage)) * BASE_KVA
        if least_kva > most_kva * (1 + LIMIT_TOLERANCE):
            raise NoAnswerError(
                f"{lead} it takes at least {least_kva:,.0f} kVA, and the substations' capacity is {most_kva:,.0f} kVA "
                f"with every option bought. Add substation options for more than {least_kva - most_kva:,.0f} kVA."
            )


def _barred_routes(problem: ExpansionProblem) -> str:
    network, reachable = problem.network, problem.reachable
    at_edge = reachable[network.graph.from_bus] != reachable[network.graph.to_bus]
    if len(lines := network.line_ids[at_edge & network.one_way & problem.usable]):
        return f", other than backwards through {listed(lines)}"
    if len(lines := network.line_ids[at_edge & network.out_of_phase]):
        return f", other than across the phase shift at {listed(lines)}"
    return ""


def _least_supply(problem: ExpansionProblem, stage: int, condition: Network) -> float:
    """Without losses, at the most favourable voltage, and with every generator and capacitor helping."""
    _, network = control_range(condition)
    draw = network.zip_load
    drawn = np.array([draw.power + draw.current * pu + draw.impedance * pu**2 for pu in (network.vmin, network.vmax)])
    drawn = np.where(problem.needed[stage], drawn, drawn.real.clip(max=0) + 1j * drawn.imag.clip(max=0))
    q = drawn.imag.min(axis=0).sum() - network.most_charging.sum() * network.vmax**2
    return math.hypot(max(drawn.real.min(axis=0).sum(), 0), max(q, 0) * (network.impedance.imag >= 0).all())


def nearest_plan(problem: ExpansionProblem, nearest: ExpansionPlan, clock: Clock) -> ExpansionPlan:
    """With the budgets relaxed, which shows whether they are the cause."""
    if np.isfinite(problem.budget).any():
        search = search_for(problem)(problem, lambda plan: None, _OVERSPEND_PRICE)
        search.run(clock.part(clock.remaining_s * (0.8 if problem.outages else 1)), _PATIENCE)
        nearest = nearest if nearest.holds and not search.nearest.holds else search.nearest
    return _failing_in_an_outage(nearest, clock) if problem.outages and not problem.network.by_phase else nearest


def _failing_in_an_outage(nearest: ExpansionPlan, clock: Clock) -> ExpansionPlan:
    """The search may break a limit in normal operation to be rid of an outage, which hides that N-1 is the cause."""
    problem = nearest.problem
    if all(map(nearest.holds_normally_in, problem.stages)):
        return nearest
    relaxed = replace(problem, case=problem.case.with_settings(n_1="none"))
    search = search_for(relaxed)(relaxed, lambda plan: None, _OVERSPEND_PRICE)
    search.run(clock, 3)
    if not search.nearest.holds:
        return nearest
    return search_for(problem)(
        problem, lambda plan: None, _OVERSPEND_PRICE, replace(search.nearest, problem=problem)
    ).nearest


def why_no_plan(nearest: ExpansionPlan, proved: bool) -> str:
    problem = nearest.problem
    verdict = "No radial plan keeps {}." if proved else "No radial plan was found that keeps {}; one may exist."
    if nearest.holds:
        currency = problem.case.settings.currency
        sums = [
            f"{math.ceil(over):,} {currency} more in stage {quoted(name)} (its budget is {budget:,.0f})"
            for name, over, budget in zip(problem.stage_ids, nearest.overspent, problem.budget, strict=True)
            if over
        ]
        return f"{verdict.format('the budget')} The nearest found needs {listed(sums, 20)}. Raise the budget by that."
    stage = next(stage for stage in problem.stages if not nearest.holds_in(stage))
    any_budget = ", with any budget" if np.isfinite(problem.budget).any() else ""
    where = f"The nearest found{any_budget}{',' * bool(any_budget)} fails in stage {quoted(problem.stage_ids[stage])}"
    return f"{verdict.format('all limits')} {where}{failure_in(nearest, stage)}"


def failure_in(plan: ExpansionPlan, stage: int) -> str:
    needed, lighter = plan.problem.needed[stage], plan.lighter_flows[stage][::-1]
    conditions = list(plan.problem.named_conditions(stage))
    conditions += [at_step(plan.problem, stage, step)] if (step := plan.failing_step(stage)) else []
    found = [(words, plan.flows_in(stage, [network])[0]) for words, network in conditions]
    checks = [(*each, needed) for each in (*found, *((" in a year of lower demand", flow) for flow in lighter))]
    for backup in sorted((one for one in plan.backups[stage] if not one.holds), key=_excess, reverse=True)[:1]:
        checks.append((f" after the loss of {backup.outage.name(plan.problem)}", backup.flows[-1], backup.needed))
        if plan.holds_normally_in(stage) and (dark := backup.needed & ~backup.live_with(backup.closed)).any():
            buses = listed(plan.problem.network.bus_ids[dark])
            return f"{checks[-1][0]}: no line is left to feed {buses}. Add a candidate line or a switch there."
    for condition, flow, needed in checks:
        if flow is None:
            return f"{condition}: the voltage collapses. Check that power is in kW, length in km and voltage in kV."
        if len(chords := loops_in(flow)):
            return f": line {flow.network.line_ids[chords[0]]} is in a loop of lines without a switch. Add a switch."
        if len(dark := flow.network.bus_ids[needed & ~flow.live]):
            return f": no substation with capacity feeds {listed(dark)}. Add a route or a substation option."
        if len(backfed := flow.network.bus_ids[flow.backfed]):
            return (
                f": a transformer or regulator feeds {listed(backfed)} backwards. Add another route."
                if flow.network.by_phase
                else f": a lower voltage level feeds {listed(backfed)}. Add a route at that level."
            )
        if flow.is_misfed:
            return ": a bus lacks a phase, or its phase rotation is reversed. Add a route that has all its phases."
        if broken := worst_of_each_kind(violations(flow)):
            return f"{condition}: {listed(broken)}. It needs {_REMEDIES[broken[0].kind]}."
        if hunts_above_ceiling(flow):
            return f"{condition}: its voltage controls work against each other. Widen their bands."
    if not plan.holds_in(stage):
        return f"{checks[-1][0]}: its busbar would have to be fed from another substation. Add a route around it."
    raise AssertionError("the stage holds")


def _excess(backup: Backup) -> float:
    return float(worst_excess(flow).max()) if (flow := backup.flows[-1]) else math.inf
