"""A reconfiguration in a study file: the switching, the dispatch and the order of the steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.optimization.switching.problem import Plan, Problem, define_problem
from distcore.studies.base import Request
from distcore.studies.reconfiguration.linearized import LinearEstimate
from distcore.studies.reconfiguration.order import DISPATCH, Step, replayed
from distcore.studies.reconfiguration.result import Reconfiguration
from distcore.studies.saved_checks import UNPROVED, closed_but, has_valid_release_bounds, operated_line, verdict

_MOST_ALTERNATIVES = 20
_LINEAR_FIGURES = ("losses_kw", "lowest_voltage_pu", "highest_current_a")


def stored(result: Reconfiguration) -> Stored:
    problem, estimate = result._problem, result._estimate
    return {
        "status": result.status,
        "bound_kw": result.bound_kw,
        "seconds": result.seconds,
        "notes": result.notes,
        "plan": _stored_plan(problem, result._plan),
        "steps": [{"action": step.action, "line": step.line} for step in result.steps],
        "alternatives": [_stored_plan(problem, plan) for plan in result._next_best],
        "linear_model": estimate and {name: getattr(estimate, name) for name in (*_LINEAR_FIGURES, "gap")},
    }


def _stored_plan(problem: Problem, plan: Plan) -> Stored:
    kva, ids = plan.output * BASE_KVA, problem.network.unit_ids
    dispatch = {
        ids[unit]: {
            level.name: {"p_kw": power.real, "q_kvar": power.imag}
            for level, power in zip(problem.levels, kva[:, unit], strict=True)
            if not level.generators_off
        }
        for unit in problem.units.index
    }
    return {"open_lines": plan.open_ids, "dispatch": dispatch}


def rebuilt(stored: Entry, request: Request) -> Reconfiguration:
    options = request.options
    rules = options["locked"], options["max_operations"], options.get("dispatch", True), options["allow_dark"]
    more = {name: options.get(name, False) for name in ("keep_active_output", "allow_existing", "without_dg")}
    problem = define_problem(request.case, *rules, **more)
    has_valid_bound = not stored.from_release or has_valid_release_bounds(problem.network)
    problem = _as_in_release(problem) if stored.from_release else problem
    plan = _plan(stored["plan"], problem)
    holds = plan.feasible and not len(problem.cut_off)
    status, bound_kw, seconds, notes = verdict(stored, "bound_kw", plan.losses_kw, holds, options["gap"])
    others = tuple(_plan(entry, problem) for entry in stored["alternatives"].each(_MOST_ALTERNATIVES))
    stored["alternatives"].require(all(other.feasible for other in others), "One of them breaks a limit.")
    if bound_kw is not None and any(other.losses_kw < bound_kw * (1 - 1e-4) - 1e-6 for other in others):
        status, bound_kw = "feasible", None
        notes += ("An alternative loses less than the saved bound allows, so the bound was discarded.",)
    if bound_kw is not None and not has_valid_bound:
        status, bound_kw = "feasible", None
        stored.outdate(UNPROVED)
    if stored.from_release and replace(plan.flows[0], network=network_of(request.case)).backfed.any():
        stored.outdate("It feeds a voltage level from a lower one.")
    steps, estimate = _steps(stored["steps"], problem, plan), _estimate(stored["linear_model"])
    return Reconfiguration(status, bound_kw, seconds, steps, notes, problem, plan, others, problem.today(), estimate)


def _as_in_release(problem: Problem) -> Problem:
    """The first release could open one of two lines in parallel, and feed a transformer backwards."""
    whole = unfold(problem.network)
    network = fold(
        replace(whole, may_parallel=whole.may_parallel & whole.is_transformer, one_way=whole.one_way & False)
    )
    reachable = grow_forest(network.graph, network.closed | network.switchable, network.source_bus).root >= 0
    return replace(problem, reachable=reachable).on_network(network)


def _plan(stored: Entry, problem: Problem) -> Plan:
    in_service = closed_but(stored["open_lines"], unfold(problem.network))
    problem = problem.with_banks(problem.bank_choices.chosen_in(problem.network, in_service))
    closed, units = closed_but(stored["open_lines"], problem.network, problem.switchable), problem.units
    stored["open_lines"].require((problem.network.in_service(closed) == in_service).all(), "They split a circuit.")
    output, ids = problem.start_output.copy(), problem.network.unit_ids
    stored["dispatch"].named(ids[units.index], "dispatchable generator")
    levels = [level for level in problem.levels if not level.generators_off]
    for unit in units.index:
        for number, level in enumerate(levels):
            power = stored["dispatch"][ids[unit]][level.name]
            output[number, unit] = complex(power["p_kw"].number(-1e12), power["q_kvar"].number(-1e12)) / BASE_KVA
    dispatched = output[: len(levels), units.index]
    is_allowed = np.allclose(units.clip(dispatched), dispatched, atol=1e-6)
    stored["dispatch"].require(is_allowed, "A generator is beyond its limits.")
    plan = problem.check_ac(closed, output)
    if plan is None:
        raise stored.refused("This switching has a loop, leaves a bus dark, or has no power flow.")
    stored.require(problem.within_budget(plan.operations), "It takes more operations than its options allow.")
    return plan


def _steps(stored: Entry, problem: Problem, plan: Plan) -> tuple[Step, ...]:
    network = unfold(problem.network)
    lines = [DISPATCH if step["action"].value == "dispatch" else operated_line(step, network) for step in stored.each()]
    switched = sorted(line for line in lines if line != DISPATCH)
    leads_there = switched == np.flatnonzero(plan.in_service != network.closed).tolist() and lines.count(DISPATCH) < 2
    if not leads_there or (steps := replayed(problem, plan, lines)) is None:
        raise stored.refused("The steps do not lead to the plan.")
    return steps


def _estimate(stored: Entry) -> LinearEstimate | None:
    if stored.is_blank:
        return None
    losses_kw, lowest_pu, highest_a = (stored[name].number(-1) for name in _LINEAR_FIGURES)
    return LinearEstimate(losses_kw, lowest_pu, highest_a, stored["gap"].number_or(None, -1))
