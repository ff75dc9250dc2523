"""A reconfiguration in a study file: the switching, the dispatch and the order of the steps."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import Meta, structs

from distcore.arrays import Array
from distcore.io.records import Location, NonNegative, Record
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.studies.base import Request
from distcore.studies.reconfiguration.linearized import LinearEstimate
from distcore.studies.reconfiguration.order import DISPATCH, Step, replayed
from distcore.studies.reconfiguration.result import SET_POINT, Reconfiguration, is_proved_infeasible, plans_behind
from distcore.studies.reconfiguration.rules import Rules
from distcore.studies.reliability.criterion import Security
from distcore.studies.saved_checks import (
    BACKFED,
    UNPROVED,
    SavedOperation,
    SavedSearch,
    checked_status,
    closed_except,
    has_valid_release_bounds,
    operated_line,
)
from distcore.words import quoted

_Estimated = Annotated[float, Meta(ge=-1, le=1e100)]  # the linear model may end a little below zero
_Power = Annotated[float, Meta(ge=-1e12, le=1e100)]


class SavedOutput(Record):
    p_kw: _Power
    q_kvar: _Power


class SavedConfiguration(Record):
    open_lines: list[str]
    dispatch: dict[str, dict[str, SavedOutput]]  # by generator and load level, or its one set point for a year


class SavedLinearEstimate(Record):
    losses_kw: _Estimated
    lowest_voltage_pu: _Estimated
    highest_current_a: _Estimated
    gap: _Estimated | None


class SavedSecurity(Record):
    outages: tuple[str, ...]
    failed: tuple[str, ...]
    undecided: tuple[str, ...]


class SavedReconfiguration(SavedSearch):
    bound_kw: NonNegative | None
    plan: SavedConfiguration
    steps: list[SavedOperation]
    alternatives: Annotated[list[SavedConfiguration], Meta(max_length=20)]
    linear_model: SavedLinearEstimate | None
    n_1: SavedSecurity | None = None
    is_proved_infeasible: bool = False


RECORD = SavedReconfiguration


def to_record(result: Reconfiguration) -> SavedReconfiguration:
    problem, plan, alternatives, estimate = plans_behind(result)
    return SavedReconfiguration.of(
        result,
        plan=_plan_to_record(plan, problem),
        steps=[SavedOperation.of(step) for step in result.steps],
        alternatives=[_plan_to_record(other, problem) for other in alternatives],
        linear_model=estimate and SavedLinearEstimate.of(estimate),
        n_1=result.n_1 and SavedSecurity.of(result.n_1),
        is_proved_infeasible=is_proved_infeasible(result),
    )


def _plan_to_record(plan: SwitchingPlan, problem: SwitchingProblem) -> SavedConfiguration:
    kva, ids = plan.output * BASE_KVA, problem.network.unit_ids
    dispatch = {
        ids[unit]: {
            name: SavedOutput(power.real, power.imag)
            for name, power in zip(_row_names(problem), kva[:, unit], strict=False)
        }
        for unit in problem.units.index
    }
    return SavedConfiguration(plan.open_ids, dispatch)


def _row_names(problem: SwitchingProblem) -> list[str]:
    """Of the rows of an output in which generators are dispatched."""
    return [SET_POINT] if problem.has_set_points else [lv.name for lv in problem.levels if not lv.generators_off]


def from_record(saved: SavedReconfiguration, request: Request, at: Location) -> Reconfiguration:
    options = request.options
    problem = Rules(**{name: options[name] for name in Rules._fields if name in options}).problem(request.case)
    has_valid_bound = not at.from_release or has_valid_release_bounds(problem.network)
    problem = _as_in_release(problem) if at.from_release else problem
    plan = _plan(saved.plan, problem, at["plan"])
    holds = plan.feasible and not len(problem.cut_off)
    status, bound_kw, notes = checked_status(saved, saved.bound_kw, plan.losses_kw, holds, options["gap"], at)
    others = tuple(_plan(other, problem, at["alternatives"][n]) for n, other in enumerate(saved.alternatives, 1))
    at["alternatives"].require(all(other.feasible for other in others), "One of them breaks a limit.")
    if bound_kw is not None and any(other.losses_kw < bound_kw * (1 - 1e-4) - 1e-6 for other in others):
        status, bound_kw = "feasible", None
        notes += ("An alternative loses less than the saved bound allows, so the bound was discarded.",)
    if bound_kw is not None and not has_valid_bound:
        status, bound_kw = "feasible", None
        at.outdate(UNPROVED)
    if at.from_release and replace(plan.flows[0], network=network_of(request.case)).backfed.any():
        at.outdate(BACKFED)
    problem, plan = problem.showing(plan)
    steps = _steps(saved.steps, problem, plan, at["steps"])
    estimate = LinearEstimate(**structs.asdict(saved.linear_model)) if saved.linear_model else None
    n_1 = _security(saved.n_1, request, at["n_1"]) if saved.n_1 else None
    today, is_proved = problem.today(), saved.is_proved_infeasible and not holds
    return Reconfiguration(
        status, bound_kw, saved.seconds, steps, notes, problem, plan, others, today, estimate, n_1, is_proved
    )


def _security(saved: SavedSecurity, request: Request, at: Location) -> Security:
    at.require_ids({*saved.outages, *saved.failed, *saved.undecided}, network_of(request.case).line_ids, "built line")
    return Security.of(request.case.settings.n_1, saved.outages, saved.failed, saved.undecided)


def _as_in_release(problem: SwitchingProblem) -> SwitchingProblem:
    """Version 1 could open one of two lines in parallel, and feed a transformer backwards."""
    whole = unfold(problem.network)
    network = fold(
        replace(whole, may_parallel=whole.may_parallel & whole.is_transformer, one_way=whole.one_way & False)
    )
    reachable = grow_forest(network.graph, network.closed | network.switchable, network.source_bus).root >= 0
    return replace(problem, reachable=reachable).on_network(network)


def _plan(saved: SavedConfiguration, problem: SwitchingProblem, at: Location) -> SwitchingPlan:
    in_service = closed_except(saved.open_lines, unfold(problem.network), at["open_lines"])
    problem = problem.with_banks(problem.bank_choices.chosen_in(problem.network, in_service))
    closed = closed_except(saved.open_lines, problem.network, at["open_lines"], problem.switchable)
    at["open_lines"].require((problem.network.in_service(closed) == in_service).all(), "They split a circuit.")
    plan = problem.check_ac(closed, _output(saved.dispatch, problem, at["dispatch"]))
    if plan is None:
        raise at.error("This switching has a loop, leaves a bus without supply, or has no power flow.")
    at.require(problem.within_budget(plan.operations), "It takes more operations than its options allow.")
    return plan


def _output(dispatch: dict[str, dict[str, SavedOutput]], problem: SwitchingProblem, at: Location) -> Array:
    """Per unit, by load level and generator."""
    output, units, ids = problem.start_output.copy(), problem.units, problem.network.unit_ids
    at.require_ids(dispatch, ids[units.index], "dispatchable generator")
    names = _row_names(problem)
    for unit in units.index:
        for number, name in enumerate(names):
            if (power := dispatch.get(ids[unit], {}).get(name)) is None:
                raise at[ids[unit]].error(f"The entry {quoted(name)} is missing.")
            output[number, unit] = complex(power.p_kw, power.q_kvar) / BASE_KVA
    dispatched = output[: len(names), units.index]
    at.require(np.allclose(units.clip(dispatched), dispatched, atol=1e-6), "A generator is beyond its limits.")
    return output


def _steps(
    saved: list[SavedOperation], problem: SwitchingProblem, plan: SwitchingPlan, at: Location
) -> tuple[Step, ...]:
    network = unfold(problem.network)
    lines = [
        DISPATCH if step.action == "dispatch" else operated_line(step, network, at[n])
        for n, step in enumerate(saved, 1)
    ]
    switched = sorted(line for line in lines if line != DISPATCH)
    leads_there = switched == np.flatnonzero(plan.in_service != network.closed).tolist() and lines.count(DISPATCH) < 2
    if not leads_there or (steps := replayed(problem, plan, lines)) is None:
        raise at.error("The steps do not lead to the plan.")
    return steps
