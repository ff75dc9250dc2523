"""An expansion plan in a study file: the works and the switching of each stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.studies.base import Request
from distcore.studies.expansion.diagnosis import failure_in
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.plan import Plan
from distcore.studies.expansion.problem import Problem, define_problem
from distcore.studies.expansion.result import Expansion
from distcore.studies.saved_checks import closed_but, require_movable, verdict
from distcore.words import listed, quoted


def stored(result: Expansion) -> Stored:
    plan, problem = result._plan, result._plan.problem
    network, offers = problem.network, _offers(problem)
    stages = {
        name: {
            "conductors": {
                network.line_ids[line]: problem.wires.names[plan.wire[stage, line]]
                for line in np.flatnonzero(plan.wire[stage] != plan.wire_before[stage])
            },
            "substation_options": [
                {"bus": offers[option][0], "option": offers[option][1]}
                for option in np.flatnonzero(plan.bought == stage)
            ],
            "open_lines": network.open_ids(plan.closed[stage]),
        }
        for stage, name in enumerate(problem.stage_ids)
    }
    return {
        "status": result.status,
        "bound": result.bound,
        "seconds": result.seconds,
        "notes": result.notes,
        "stages": stages,
        "reserve_ties": list(network.line_ids[list(result._ties)]),
    }


def _offers(problem: Problem) -> list[tuple[str, str]]:
    buses = problem.network.bus_ids[problem.network.source_bus[problem.options.station]]
    return list(zip(buses, problem.options.names, strict=True))


def rebuilt(stored: Entry, request: Request) -> Expansion:
    options = request.options
    problem = define_problem(request.case, options.get("growth"), options.get("without_dg", False))
    plan, line_ids = _plan(stored["stages"], problem), problem.network.line_ids
    ties = stored["reserve_ties"].ids_among(line_ids[problem.candidate & plan.standing[-1]], "new line")
    changes = (
        list(_changes_since_release(plan)) if stored.from_release and stored["status"].value != "infeasible" else []
    )
    for reason in changes:
        stored.outdate(reason)
    status, bound, seconds, notes = verdict(
        replace(stored, value=stored.value | {"bound": None}) if changes else stored,
        "bound",
        plan.cost,
        plan.feasible,
        options["gap"],
    )
    return Expansion(status, bound, seconds, notes, plan, tuple(line_ids.get_loc(tie) for tie in ties))


def _changes_since_release(plan: Plan) -> Iterator[str]:
    """Why the release's plan, cost or bound is not today's."""
    problem = plan.problem
    for stage in (stage for stage in problem.stages if not plan.holds_in(stage)):
        yield f"The plan fails in stage {quoted(problem.stage_ids[stage])}{failure_in(plan, stage)}"
        break
    for option in np.flatnonzero(problem.options.too_early(plan.bought)):
        yield f"The plan buys {quoted(problem.options.names[option])} before the option that it requires."
    if problem.growth and (problem.years > 1).any():
        yield (
            "It was chosen with the losses of each stage's last year charged for all its years. The cost now follows "
            "each year's demand, so another plan may be cheaper."
        )
    folding, network = folding_of(problem), problem.network
    members = sorted({member for combination in folding.combinations.values() for member in combination.slots})
    if not all(_was_exact(problem, list(one.slots), one.couplers) for one in folding.combinations.values()):
        yield (
            f"It did not consider every way of running {listed(network.line_ids[members])} in parallel, so another "
            "plan may be cheaper."
        )


def _was_exact(problem: Problem, members: list[int], couplers: list[int]) -> bool:
    """The release kept a bank as it is, and rated it exactly only if its members were alike in tap and X/R."""
    network = problem.network
    is_fixed = network.is_transformer[members].all() and problem.locked[members + couplers].all()
    alike = [network.step[members], np.angle(network.impedance[members]), network.graph.from_bus[members]]
    return bool(is_fixed and np.ptp(alike, axis=1).max() < 1e-9)


def _plan(stored: Entry, problem: Problem) -> Plan:
    network, names, offers, never = problem.network, problem.wires.names, _offers(problem), len(problem.stages)
    stored.named(problem.stage_ids, "stage")
    stages = [stored[name] for name in problem.stage_ids]
    wire, bought = np.zeros((never, len(network.line_ids)), np.int64), np.full(len(offers), never)
    for number, stage in enumerate(stages):
        for line, conductor in stage["conductors"].named(network.line_ids, "line").items():
            wire[number:, network.line_ids.get_loc(line)] = names.index(conductor.id_among(names[1:], "conductor"))
        for work in stage["substation_options"].each():
            offer = work["bus"].text(), work["option"].text()
            work.require(offer in offers and bought[offers.index(offer)] == never, "This option is not on offer.")
            bought[offers.index(offer)] = number
    plan = Plan(problem, wire, np.array([closed_but(stage["open_lines"], network) for stage in stages]), bought)
    for number, stage in enumerate(stages):
        stage["conductors"].require(np.isfinite(plan.investment[number]), "A line may not take its conductor.")
        closed, standing = plan.closed[number], plan.standing[number]
        stuck = np.where(closed, ~(standing & problem.usable), standing & problem.locked)
        require_movable(stage["open_lines"], network, stuck)
        stage.require(problem.capacity(bought <= number).any(), "No substation is built.")
        stage.require(all(plan.flows[number] + plan.lighter_flows[number]), "This stage has no power flow.")
    return plan
