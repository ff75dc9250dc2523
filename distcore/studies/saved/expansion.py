"""An expansion plan in a study file: the works and the switching of each stage."""

from __future__ import annotations

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.studies.expansion.plan import Plan
from distcore.studies.expansion.problem import Problem, define_problem
from distcore.studies.expansion.result import Expansion
from distcore.studies.registry import Request
from distcore.studies.saved.bounds import verdict
from distcore.studies.saved.switches import closed_but, require_movable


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
    judged = verdict(stored, "bound", plan.cost, plan.feasible, options["gap"])
    return Expansion(*judged, plan, tuple(line_ids.get_loc(tie) for tie in ties))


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
        stage.require(all(plan.flows[number]), "This stage has no power flow.")
    return plan
