"""An expansion plan in a study file: the works and the switching of each stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import field

from distcore.io.records import Location, NonNegative, Record
from distcore.studies.base import Request
from distcore.studies.expansion.conditions import Step, year_in
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.diagnosis import failure_in
from distcore.studies.expansion.equipment import TRANSFORMER
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.outages import UNIT, Outage
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.result import (
    DgCost,
    Expansion,
    RatedReliability,
    added_ties,
    plan_behind,
    rated_reliability,
)
from distcore.studies.saved_checks import SavedSearch, checked_status, closed_except, refuse_switching
from distcore.words import listed, quoted


class SavedPurchase(Record):
    bus: str
    option: str
    kind: str = ""  # of a row of voltage_options; empty for a substation option


class SavedBackup(Record):
    line: str | None  # None for the substation's largest transformer, where none is modelled
    substation: str
    switched: list[str]  # the lines that are not as in normal operation


class SavedStage(Record):
    conductors: dict[str, str]  # by line: the conductor that it gets in this stage
    substation_options: list[SavedPurchase]
    open_lines: list[str]
    backups: tuple[SavedBackup, ...] = ()


class SavedExpansion(SavedSearch):
    bound: NonNegative | None
    stages: dict[str, SavedStage]
    reserve_ties: list[str]
    ens_kwh: dict[str, NonNegative] = field(default_factory=dict)  # by stage, and "" for today; too slow to recompute
    reliability_assumed: tuple[str, ...] = ()
    # The conditions that it was planned for. An older file has none, whatever the options' defaults are today.
    light_demand: NonNegative | None = None
    critical_steps: list[tuple[int, bool]] | None = None
    dg_cost: float | None = None
    dg_cost_range: tuple[NonNegative, NonNegative | None] | None = None


RECORD = SavedExpansion


def to_record(result: Expansion) -> SavedExpansion:
    plan = plan_behind(result)
    problem = plan.problem
    network, offers = problem.network, _offers(problem)
    stages = {
        name: SavedStage(
            {
                network.line_ids[line]: problem.conductors.names[plan.conductor[stage, line]]
                for line in np.flatnonzero(plan.conductor[stage] != plan.conductor_before[stage])
            },
            [offers[option] for option in np.flatnonzero(plan.bought == stage)],
            network.open_ids(plan.closed[stage] | ~problem.is_own),
            tuple(
                SavedBackup(*_ids_of(backup.outage, problem), list(network.line_ids[backup.operated]))
                for backup in plan.backups[stage]
            ),
        )
        for stage, name in enumerate(problem.stage_ids)
    }
    rated = rated_reliability(result)
    return SavedExpansion.of(
        result,
        stages=stages,
        light_demand=problem.light_demand,
        critical_steps=None
        if problem.critical_steps is None
        else [(n, is_low) for n, is_low in problem.critical_steps],
        dg_cost=result.dg_cost,
        dg_cost_range=result.dg_cost_range,
        ens_kwh=dict(rated.ens_kwh),
        reliability_assumed=rated.assumed,
        reserve_ties=list(network.line_ids[list(added_ties(result))]),
    )


def _ids_of(outage: Outage, problem: ExpansionProblem) -> tuple[str | None, str]:
    network = problem.network
    bus = network.bus_ids[network.source_bus[outage.station]]
    return None if outage.line == UNIT else network.line_ids[outage.line], bus


def _with_backups(plan: ExpansionPlan, saved: dict[str, SavedStage], at: Location) -> ExpansionPlan:
    """An outage that has none is taken to need no switching, which the AC check then judges."""
    problem, found = plan.problem, {}
    outages = {_ids_of(outage, problem): outage for outage in problem.outages}
    for stage, name in enumerate(problem.stage_ids):
        for position, backup in enumerate(saved[name].backups, 1):
            place, ids = at[name]["backups"][position], (backup.line, backup.substation)
            place.require(ids in outages, "This is no outage of the case's N-1 criterion.")
            place["switched"].require_ids(backup.switched, problem.network.line_ids, "line")
            switched = problem.network.line_mask(backup.switched)
            free = plan.standing[stage] & problem.usable & ~problem.locked
            refuse_switching(switched & ~free, problem.network, place["switched"])
            found[stage, *outages[ids].key] = plan.closed[stage] ^ switched
    return replace(plan, backup_lines=found)


def _offers(problem: ExpansionProblem) -> list[SavedPurchase]:
    options = problem.options
    kinds = [each.kind if each and each.kind != TRANSFORMER else "" for each in options.equipment]
    return [SavedPurchase(problem.bus_of(n), name, kinds[n]) for n, name in enumerate(options.names)]


def from_record(saved: SavedExpansion, request: Request, at: Location) -> Expansion:
    options = request.options
    named = {
        name: options[name]
        for name in ("growth", "without_dg", "profiles", "dg_level", "new_profile")
        if name in options
    }
    problem = define_problem(request.case, light_demand=saved.light_demand, **named)
    problem = replace(problem, critical_steps=_critical_steps(saved, problem, at["critical_steps"]))
    problem = replace(problem, exempt_spurs=options.get("exempt_spurs", False))
    plan, line_ids = plan_from(saved.stages, problem, at["stages"]), problem.network.line_ids
    at["reserve_ties"].require_ids(saved.reserve_ties, line_ids[problem.candidate & plan.standing[-1]], "new line")
    bound = saved.bound
    if at.from_release and saved.status != "infeasible":
        for reason in _changes_since_release(plan):
            at.outdate(reason)
            bound = None
    status, bound, notes = checked_status(saved, bound, plan.cost, plan.feasible, options["gap"], at)
    at["ens_kwh"].require_ids(saved.ens_kwh, ("", *problem.stage_ids), "stage")
    ties, rated = (
        tuple(map(line_ids.get_loc, saved.reserve_ties)),
        RatedReliability(saved.ens_kwh, saved.reliability_assumed),
    )
    dg_cost = None if saved.dg_cost is None else DgCost(saved.dg_cost, *saved.dg_cost_range or (0, None))
    return Expansion(status, bound, saved.seconds, notes, plan, ties, rated, _dg_cost=dg_cost)


def _critical_steps(saved: SavedExpansion, problem: ExpansionProblem, at: Location) -> tuple[Step, ...] | None:
    if saved.critical_steps is None or problem.critical_steps is None:
        return None
    count = len(year_in(problem, 0, False))
    at.require(all(0 <= number < count for number, _ in saved.critical_steps), "The profiles have no such step.")
    return tuple(Step(*step) for step in dict.fromkeys(saved.critical_steps))


def _changes_since_release(plan: ExpansionPlan) -> Iterator[str]:
    """Why version 1's plan, cost or bound is not today's."""
    problem = plan.problem
    for stage in (stage for stage in problem.stages if not plan.holds_in(stage)):
        yield f"The plan fails in stage {quoted(problem.stage_ids[stage])}{failure_in(plan, stage)}"
        break
    for option in np.flatnonzero(problem.options.too_early(plan.bought)):
        yield f"The plan buys {quoted(problem.options.names[option])} before the option that it requires."
    if not problem.is_own.all():
        yield "Its substation options added no transformers, so another plan may be cheaper."
    if problem.growth and (problem.years > 1).any():
        yield (
            "It was chosen with the losses of each stage's last year charged for all its years. The cost now follows "
            "each year's demand, so another plan may be cheaper."
        )
    folding, network = folding_of(problem), problem.network
    members = sorted({member for combination in folding.combinations.values() for member in combination.conductor_of})
    if not all(_was_exact(problem, list(one.conductor_of), one.couplers) for one in folding.combinations.values()):
        yield (
            f"It did not consider every way of running {listed(network.line_ids[members])} in parallel, so another "
            "plan may be cheaper."
        )


def _was_exact(problem: ExpansionProblem, members: list[int], couplers: list[int]) -> bool:
    """Version 1 kept a bank as it is, and rated it exactly only if its members were alike in tap and X/R."""
    network = problem.network
    is_fixed = network.is_transformer[members].all() and problem.locked[members + couplers].all()
    alike = [network.sqrt_ratio[members], np.angle(network.impedance[members]), network.graph.from_bus[members]]
    return bool(is_fixed and np.ptp(alike, axis=1).max() < 1e-9)


def plan_from(
    saved: dict[str, SavedStage], problem: ExpansionProblem, at: Location, must_solve: bool = True
) -> ExpansionPlan:
    network, names, offers, never = problem.network, problem.conductors.names, _offers(problem), len(problem.stages)
    at.require_ids(saved, problem.stage_ids, "stage")
    at.require(len(saved) == len(problem.stage_ids), "Some are missing.")
    installed, bought = np.zeros((never, len(network.line_ids)), np.int64), np.full(len(offers), never)
    for stage, name in enumerate(problem.stage_ids):
        at[name]["conductors"].require_ids(saved[name].conductors, network.line_ids, "line")
        for line, conductor in saved[name].conductors.items():
            at[name]["conductors"][line].require_id(conductor, names[1:], "conductor")
            installed[stage:, network.line_ids.get_loc(line)] = names.index(conductor)
        for position, purchase in enumerate(saved[name].substation_options, 1):
            is_offered = purchase in offers and bought[offers.index(purchase)] == never
            at[name]["substation_options"][position].require(is_offered, "This option is not on offer.")
            bought[offers.index(purchase)] = stage
    closed = [closed_except(saved[name].open_lines, network, at[name]["open_lines"]) for name in problem.stage_ids]
    in_service = np.where(problem.is_own, closed, problem.standing(installed, bought))  # equipment follows its option
    plan = ExpansionPlan(problem, installed, in_service, bought)
    for stage, name in enumerate(problem.stage_ids):
        _check_stage(plan, stage, at[name])
        if must_solve:
            at[name].require(problem.capacity(bought <= stage).any(), "No substation is built.")
            at[name].require(all(plan.flows[stage] + plan.lighter_flows[stage]), "This stage has no power flow.")
    return _with_backups(plan, saved, at)


def _check_stage(plan: ExpansionPlan, stage: int, at: Location) -> None:
    problem, standing = plan.problem, plan.standing[stage]
    at["conductors"].require(np.isfinite(plan.investment[stage]), "A line may not take its conductor.")
    forbidden = np.where(plan.closed[stage], ~(standing & problem.usable), standing & problem.locked)
    refuse_switching(forbidden, problem.network, at["open_lines"])
