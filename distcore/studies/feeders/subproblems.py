"""The expansion problem by which a feeder plan is completed and priced, and the smaller problems derived from it."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.errors import NoAnswerError
from distcore.network.tree import reach
from distcore.optimization.clock import Clock
from distcore.optimization.progress import Progress
from distcore.studies.expansion.catalogue import catalogue_faults
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.plan import ExpansionPlan, plan_of
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.result import plan_behind
from distcore.studies.expansion.search import ExpansionSearch
from distcore.studies.expansion.solve import solve_problem
from distcore.studies.expansion.stage_case import stage_case
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.inputs import ASSUMED_YEARS
from distcore.studies.feeders.works import site_options

UNPRICED = "No price given"
UNLIMITED_KVA = 1e7  # an option needs a finite size


def problem_of(case: Case, candidates: Sequence[Candidate], growth: float | None) -> ExpansionProblem:
    """The expansion study's problem, with the gaps filled that the ranking tolerates and that study would refuse."""
    lines, stations, tables = case.table("lines").set_index("line"), case.table("substations"), {}
    unpriced = lines.index[[fault.row - 2 for fault in catalogue_faults(case) if fault.table == "lines" and fault.row]]
    new_switches = lines.index.isin([line for feeder in candidates for line in _new_switches(lines, feeder)])
    if len(unpriced) or new_switches.any():
        tables["lines"] = case.given("lines").assign(
            options=np.where(lines.index.isin(unpriced), "none", lines["options"]),
            switchable=lines["switchable"].to_numpy() | new_switches,
        )
    sites = stations[(stations["status"] == "candidate") & ~stations["bus"].isin(list(site_options(case)))]
    if len(sites):
        kva = sites["capacity_kva"].where(sites["capacity_kva"].between(1e-9, UNLIMITED_KVA), UNLIMITED_KVA)
        free = pd.DataFrame({"bus": sites["bus"], "option": UNPRICED, "added_kva": kva, "cost": 0.0})
        tables["substation_options"] = pd.concat([t for t in (case.given("substation_options"), free) if len(t)])
    if case.table("stages").empty:
        tables["stages"] = pd.DataFrame({"stage": [f"Years 1-{ASSUMED_YEARS}"], "years": [ASSUMED_YEARS]})
    return replace(define_problem(case.with_tables(**tables) if tables else case, growth), exempt_spurs=True)


def _new_switches(lines: pd.DataFrame, feeder: Candidate) -> list[str]:
    """A route needs a switch somewhere, and one on each section that is open today."""
    sections = lines.loc[list(feeder.lines)]
    fixed_open = list(sections.index[~sections["switchable"] & (sections["status"] == "open")])
    return fixed_open if fixed_open or sections["switchable"].any() else [feeder.open_line]


def suppliable(problem: ExpansionProblem) -> Array:
    """By bus: a corridor leads to it, and supplying it would feed no transformer backwards."""
    network, stranded = problem.network, np.flatnonzero(~problem.reachable)
    return ~reach(network.graph, problem.locked & network.closed, stranded, np.zeros_like(network.closed))


def within_reach(problem: ExpansionProblem) -> ExpansionProblem:
    """Without the demand that cannot be supplied."""
    is_fed = suppliable(problem)
    loads, exports = (tuple(years * is_fed for years in each) for each in (problem.year_loads, problem.year_exports))
    return replace(problem, load=problem.load * is_fed, year_loads=loads, year_exports=exports)


def as_one_stage(problem: ExpansionProblem, load: Array) -> ExpansionProblem:
    """All years at this demand, with no budget."""
    years, budget = problem.years.sum(keepdims=True), np.array([np.inf])
    stage_ids, load = problem.stage_ids[-1:], load[None]
    return replace(
        problem,
        stage_ids=stage_ids,
        years=years,
        budget=budget,
        load=load,
        year_loads=(load,),
        year_exports=(0 * load,),
    )


def highest_demand(problem: ExpansionProblem) -> Array:
    """By bus: its largest demand, today or in a stage. An export is the horizon's, as a past one is no relief."""
    peaks = np.r_[problem.load[::-1], [problem.network.load]]
    size = np.where(peaks == 0, -np.inf, np.where(peaks.real < 0, -1, 1) * np.abs(peaks))
    return np.where(peaks[0].real < 0, peaks[0], peaks[size.argmax(axis=0), np.arange(peaks.shape[1])])


def after_fault(problem: ExpansionProblem) -> ExpansionProblem:
    """With the emergency ratings. Such a state is brief, so its losses only break ties, and N-1 does not apply."""
    network, conductors, options = problem.network.after_fault(), problem.conductors, problem.options
    gain = network.limit_share / problem.network.limit_share
    return replace(
        problem,
        case=_without_n_1(problem.case),
        network=network,
        conductors=replace(conductors, rating=conductors.rating * gain),
        options=replace(options, capacity=options.capacity * gain),
        loss_factor=problem.loss_factor._replace(value=problem.loss_factor.value * 1e-6),
    )


@cached_per_case
def _without_n_1(case: Case) -> Case:
    return case if case.settings.n_1 == "none" else case.with_settings(n_1="none")


def on_top_of(plan: ExpansionPlan) -> ExpansionProblem:
    """The problem of a plan of one stage, in which its works stand and no further site is on offer.

    Nothing is built yet, so a larger conductor costs only the difference.
    """
    problem, chosen = with_options(plan.problem, plan.bought == 0, _still_offered(plan)), plan.conductor[0]
    conductors, in_place = problem.conductors, (np.arange(len(chosen)), chosen)
    impedance, rating = conductors.impedance.copy(), conductors.rating.copy()
    impedance[:, 0], rating[:, 0] = impedance[in_place], rating[in_place]
    is_offered = (chosen == 0)[:, None] | ((rating >= rating[:, :1]) & (impedance.real <= impedance.real[:, :1]))
    extra_cost = np.where(is_offered, (conductors.first_cost - plan.line_spending[0][:, None]).clip(min=0), np.inf)
    extra_cost[in_place] = np.inf
    case = stage_case(plan, 0) if problem.network.by_phase else problem.case  # the unbalanced flow reads its tables
    conductors = replace(conductors, impedance=impedance, rating=rating, first_cost=extra_cost)
    return replace(problem, case=case, candidate=problem.candidate & (chosen == 0), conductors=conductors)


def _still_offered(plan: ExpansionPlan) -> Array:
    options, owned = plan.problem.options, plan.bought == 0
    return ~owned & ((plan.problem.capacity(owned) > 0)[options.station] | options.holds_voltage)


def with_options(problem: ExpansionProblem, owned: Array, offered: Array) -> ExpansionProblem:
    """With the `owned` options as part of the network, and only the `offered` ones for sale."""
    options, lines = problem.options, np.arange(len(problem.usable))
    gone = np.isin(lines, np.r_[options.removes[owned], options.adds[~owned & ~offered]])
    closed = (problem.network.closed | np.isin(lines, options.adds[owned])) & ~gone
    network = replace(problem.network, source_capacity=problem.capacity(owned), closed=closed)
    return replace(
        problem, network=network, usable=problem.usable & ~gone, options=options.only(np.flatnonzero(offered))
    )


def with_works_of(plan: ExpansionPlan, step: ExpansionPlan, like: ExpansionPlan) -> ExpansionPlan:
    """A plan of one stage with what a solution of `on_top_of(plan)` adds to it, switched `like` one of them."""
    bought = plan.bought.copy()
    bought[_still_offered(plan)] = step.bought
    conductor = np.where(step.conductor > 0, step.conductor, plan.conductor)
    return replace(plan_of(plan.problem, conductor, like.closed, bought), backup_lines=like.backup_lines)


def as_today(problem: ExpansionProblem, closed: Array | None = None) -> ExpansionPlan:
    """The plan that builds nothing. By default it switches nothing either."""
    closed = np.tile(problem.network.closed if closed is None else closed, (len(problem.stages), 1))
    return ExpansionPlan(problem, np.zeros(closed.shape, int), closed, np.full(len(problem.options.cost), len(closed)))


def best_plan(
    problem: ExpansionProblem, clock: Clock, patience: int, start: ExpansionPlan | None = None, any_free: bool = False
) -> ExpansionPlan:
    """The cheapest that the expansion study's search finds, or else a radial plan that comes close to the limits.

    With `any_free`, the first plan that needs no investment will do.
    """
    found = threading.Event()

    def watch(progress: Progress) -> None:
        if any_free and progress.best and not plan_behind(progress.best).investment.any():
            found.set()

    try:
        part = clock.part(clock.remaining_s, found)
        return plan_behind(solve_problem(problem, part, on_progress=watch, start=start, patience=patience))
    except NoAnswerError as error:
        if error.nearest:
            return plan_behind(error.nearest)
    search = ExpansionSearch(problem, lambda plan: None, start=start)
    search.run(clock, 1)
    return search.nearest
