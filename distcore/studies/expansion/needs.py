"""Why a plan is needed: what breaks if nothing is built, and what each work cures. Both come from AC power flows."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.forecast import year_ends, year_name
from distcore.kernels.graph import grow_forest
from distcore.network.model import BASE_KVA, Network
from distcore.network.tree import reach
from distcore.powerflow.flow import Flow
from distcore.powerflow.limits import violations, worst_excess
from distcore.results.sentences import kilowatts, money
from distcore.studies.expansion.plan import ExpansionPlan, loops_in, plan_of
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.words import listed, named, named_buses, quoted

NO_SUPPLY, COLLAPSE = "no_supply", "voltage_collapse"
CONNECTS, LIMIT, BACKUP, LOSSES, REQUIRED, RELIABILITY = (
    "connection",
    "limit",
    "n_1",
    "losses",
    "required",
    "reliability",
)
MOST_S = 15.0  # after this long, no further work's reason is looked for
_MOST_TIES_TRIED = 8
_points = weakref.WeakKeyDictionary[ExpansionProblem, dict[int, list[tuple[int, str, Network]]]]()


class Breach(NamedTuple):
    year: int
    kind: str  # that of a `Violation`, NO_SUPPLY or COLLAPSE
    element: str
    value: float  # for NO_SUPPLY, the demand in kW, or the export as a negative one
    limit: float
    description: str


class Reason(NamedTuple):
    cause: str
    needed_from: float  # a year; NaN if no limit calls for it
    reason: str


NOT_FOUND = Reason("unknown", math.nan, "Its reason was not worked out, because the power flows took too long.")


def _operating_points(problem: ExpansionProblem, stage: int) -> list[tuple[int, str, Network]]:
    """The stage's years in order, each with all the conditions that a plan must withstand, and words for those."""
    if points := _points.setdefault(problem, {}).get(stage, []):  # every work asks for them
        return points
    ends = problem.years[:stage].sum() + year_ends(problem.years[stage])
    for year, end in enumerate(ends[: len(problem.year_loads[stage])]):
        in_year = problem.in_one_year(stage, year)
        points += [(year_name(problem.case, end), *condition) for condition in in_year.named_conditions(stage)]
    return _points[problem].setdefault(stage, points)


def _live(plan: ExpansionPlan, stage: int) -> Array:
    network = plan.problem.network
    sources = network.source_bus[plan.problem.capacity(plan.bought <= stage) > 0]
    return grow_forest(network.graph, plan.closed[stage], sources).root >= 0


def _flow(plan: ExpansionPlan, stage: int, network: Network) -> Flow | None:
    return plan.flows_in(stage, [network])[0]


def _breaches(plan: ExpansionPlan, stage: int) -> Iterator[Breach]:
    """Year by year, with the worst of each kind first."""
    live, ids = _live(plan, stage), plan.problem.network.bus_ids
    for year, words, network in _operating_points(plan.problem, stage):
        demand_kw = (network.load - network.generation * plan.problem.needed[stage]).real * BASE_KVA
        demand_kw = np.where(network.load.real > 0, network.load.real * BASE_KVA, demand_kw) * ~live
        for bus in sorted(np.flatnonzero(demand_kw), key=lambda bus: -demand_kw[bus]):
            lacks = "has no supply for" if demand_kw[bus] > 0 else "cannot export"
            description = f"{named('bus', ids[bus])} {lacks} its {kilowatts(abs(demand_kw[bus]))}"
            yield Breach(year, NO_SUPPLY, ids[bus], demand_kw[bus], math.nan, description)
        if flow := live.any() and _flow(plan, stage, network):
            yield from (Breach(year, v.kind, v.element, v.value, v.limit, f"{v}{words}") for v in violations(flow))
        elif live.any():
            yield Breach(year, COLLAPSE, "", math.nan, math.nan, f"the voltage collapses{words}")


def _with_failing_steps(plan: ExpansionPlan, stages: range) -> ExpansionPlan:
    """With its worst steps of the profiles as conditions. The search knew only those in which its own plans failed."""
    known = plan.problem.critical_steps or ()
    found = dict.fromkeys(step for stage in stages if (step := plan.failing_step(stage)) and step not in known)
    return replace(plan, problem=replace(plan.problem, critical_steps=(*known, *found))) if found else plan


def breaches_without_works(plan: ExpansionPlan) -> pd.DataFrame:
    """Each limit in the first year in which it breaks, if today's network is neither built on nor switched."""
    problem, never = plan.problem, np.full_like(plan.bought, len(plan.conductor))
    idle = plan_of(problem, 0 * plan.conductor, np.broadcast_to(problem.network.closed, plan.closed.shape), never)
    idle, first = _with_failing_steps(idle, problem.stages), dict[tuple[str, str], Breach]()
    for breach in (breach for stage in problem.stages for breach in _breaches(idle, stage)):
        first.setdefault((breach.kind, breach.element), breach)
    on_offer = problem.network.bus_ids[len(problem.case.table("buses")) :]  # the buses of equipment that is not there
    return pd.DataFrame([each for each in first.values() if each.element not in on_offer], columns=Breach._fields)


def reason_for_line(plan: ExpansionPlan, stage: int, line: int) -> Reason:
    """For the work on this line in this stage. It is left out until the line's next work."""
    conductor = plan.conductor.copy()
    stages = range(stage, stage + int(np.cumprod(conductor[stage:, line] == conductor[stage, line]).sum()))
    conductor[stages, line] = plan.conductor_before[stage, line]
    return _reason(plan, plan_of(plan.problem, conductor, plan.closed, plan.bought), stages)


def reason_for_option(plan: ExpansionPlan, option: int) -> Reason:
    options, bought, never = plan.problem.options, plan.bought.copy(), len(plan.conductor)
    later = [other for other in np.flatnonzero(bought < never).tolist() if option in options.chain(other)[:-1]]
    if later and not options.capacity[option] and not options.holds_voltage[option]:
        return Reason(REQUIRED, math.nan, f"It is required for {listed(quoted(options.names[n]) for n in later)}.")
    bought[[option, *later]] = never
    return _reason(plan, plan_of(plan.problem, plan.conductor, plan.closed, bought), range(plan.bought[option], never))


def _early_saving(plan: ExpansionPlan, without: ExpansionPlan, stages: range) -> str:
    """Why a work comes in a stage before the one that needs it."""
    saved = (without.operating_cost[stages] - plan.operating_cost[stages]).sum() if stages else 0
    if not 0 < saved < math.inf:
        return ""
    return f"Coming early, it saves {money(saved, plan.problem.case.settings.currency)} of losses. "


def _reason(plan: ExpansionPlan, without: ExpansionPlan, stages: range) -> Reason:
    """The first thing that goes wrong without a work, while all others stay. If nothing does, what it saves."""
    for stage in stages:
        without, ties = _best_switching(without, stage)
        if not next(_breaches(without, stage), None):
            without = _with_failing_steps(without, range(stage, stage + 1))
        if breach := next(_breaches(without, stage), None):
            if breach.kind == NO_SUPPLY:
                cut_off = {b.element: b.value for b in _breaches(without, stage) if b[:2] == breach[:2]}
                verb, kw = "supplies" if breach.value > 0 else "connects", sum(map(abs, cut_off.values()))
                return Reason(CONNECTS, breach.year, f"It {verb} {named_buses(cut_off, 3)}, with {kilowatts(kw)}.")
            lead = _early_saving(plan, without, range(stages.start, stage))
            lead += f"Without it, and with {listed(ties, 3)} closed instead," if ties else "Without it,"
            return Reason(LIMIT, breach.year, f"{lead} {breach.description}.")
        if reason := _reason_in_backups(plan, without, stage):
            return reason
    currency = plan.problem.case.settings.currency
    saved = (without.operating_cost[stages] - plan.operating_cost[stages]).sum()
    if saved <= 0:
        return Reason(LOSSES, math.nan, "No limit was found that needs it. A longer solve may drop it.")
    costs = "losses and running costs" if plan.problem.running_price.any() else "losses"
    verdict = "pays for itself" if without.cost >= plan.cost * (1 - 1e-9) else "does not quite pay for itself"
    return Reason(LOSSES, math.nan, f"It saves {money(saved, currency)} of {costs} in today's money, and {verdict}.")


def _reason_in_backups(plan: ExpansionPlan, without: ExpansionPlan, stage: int) -> Reason | None:
    """The first of the plan's own backups that fails without the work, in the first year in which it does."""
    problem = plan.problem
    backups = (replace(backup, plan=without) for backup in plan.backups[stage])
    if not (failed := next((backup for backup in backups if not backup.holds), None)):
        return None
    ends = problem.years[:stage].sum() + year_ends(problem.years[stage])
    for year, end in enumerate(ends[: len(problem.year_loads[stage])]):
        in_year = replace(without, problem=problem.in_one_year(stage, year))
        if (backup := replace(failed, plan=in_year)).holds:
            continue
        words = "the voltage collapses"
        if len(dark := problem.network.bus_ids[backup.needed & ~backup.live_with(backup.closed)]):
            words = f"it leaves {named_buses(dark, 3)} without supply"
        elif flow := backup.flows[-1]:
            words = listed(violations(flow)[:1]) or "it is not radial"
        lead = f"Without it, the backup for the loss of {backup.outage.name(problem)} fails"
        return Reason(BACKUP, year_name(problem.case, end), f"{lead}: {words}.")
    return None


def _fed_otherwise(plan: ExpansionPlan, stage: int) -> tuple[ExpansionPlan, list[str]]:
    """With the demand that lost its supply fed over open lines, each the one that keeps the limits best."""
    problem, network, ties = plan.problem, plan.problem.network, list[str]()
    spare, peak = plan.standing[stage] & problem.usable & ~network.out_of_phase, problem.conditions(stage)[0]

    def closing(line: int) -> ExpansionPlan:
        closed = plan.closed.copy()
        closed[stage, line] = True
        return replace(plan, closed=closed)

    def rank(trial: ExpansionPlan) -> tuple[float, float]:
        flow = _flow(trial, stage, peak)
        return (worst_excess(flow).max(), flow.losses_kw) if flow else (math.inf, math.inf)

    while (cut_off := problem.needed[stage] & ~(live := _live(plan, stage))).any():
        start, end = live[network.graph.from_bus], live[network.graph.to_bus]
        inner = spare & ~start & ~end
        beyond = reach(network.graph, inner, np.flatnonzero(cut_off), np.zeros_like(inner))
        leads_there = beyond[network.graph.from_bus] | beyond[network.graph.to_bus]
        if not len(lines := np.flatnonzero(spare & (start != end) & (start | ~network.one_way) & leads_there)):
            break
        line = min(lines[:_MOST_TIES_TRIED].tolist(), key=lambda line: rank(closing(line)))
        plan = closing(line)
        ties.append(network.line_ids[line])
    return plan, ties


def _best_switching(plan: ExpansionPlan, stage: int) -> tuple[ExpansionPlan, list[str]]:
    """Of this stage's switching, the previous one's and today's, the one that keeps the limits longest.

    The plan's own switching counts on the missing work, and would often break a limit years before the others.
    """

    def lasts(trial: ExpansionPlan) -> float:
        breach = next(_breaches(trial, stage), None)
        return breach.year - 0.5 * (breach.kind == NO_SUPPLY) if breach else math.inf

    problem, best = plan.problem, _fed_otherwise(plan, stage)
    best_lasts = lasts(best[0])
    for state in (*plan.closed[:stage][-1:], problem.network.closed):
        if best_lasts < math.inf:
            in_use = np.where(np.arange(len(plan.closed))[:, None] == stage, state, plan.closed)
            trial, _ = _fed_otherwise(plan_of(problem, plan.conductor, in_use, plan.bought), stage)
            flow = _live(trial, stage).any() and _flow(trial, stage, problem.conditions(stage)[0])
            if flow and not len(loops_in(flow)) and not flow.is_misfed and (year := lasts(trial)) > best_lasts:
                best, best_lasts = (trial, []), year
    return best
