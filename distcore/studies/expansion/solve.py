"""The study from end to end: construct a plan, improve it, bound it, and explain a failure."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

from distcore.case.forecast import forecast_notes
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, NoAnswerError
from distcore.kernels.graph import grow_forest
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.driver import BOUND_DISCARDED, CHECK_S, prove
from distcore.optimization.gap import contradicts, status_and_bound
from distcore.optimization.incumbent import Incumbent
from distcore.optimization.progress import Progress
from distcore.studies.base import Context
from distcore.studies.expansion.backups import with_fewer_operations
from distcore.studies.expansion.by_phase import search_for
from distcore.studies.expansion.catalogue import catalogue_notes
from distcore.studies.expansion.conditions import without_new_generation
from distcore.studies.expansion.controls import uneven_banks
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.diagnosis import nearest_plan, refuse_plainly_infeasible, why_no_plan
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.interruptions import seconds_to_rate, with_reliability
from distcore.studies.expansion.outages import refuse_spurs
from distcore.studies.expansion.plan import ExpansionPlan, with_less_switching
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.proof import ExpansionProof, unit_for
from distcore.studies.expansion.result import DgCost, Expansion, plan_behind, with_business_case
from distcore.studies.expansion.search import ExpansionSearch
from distcore.studies.options import Options
from distcore.words import listed, quoted

Method = Literal["exact", "search"]
METHODS: tuple[Method, ...] = ("exact", "search")
_FIRST_PATIENCE, _SEARCH_PATIENCE, _FULL_PATIENCE = 5, 40, 80
_DIAGNOSIS_S, _TIDYING_S = 5.0, 1.5
_BUSINESS_CASE_S = 20.0
CONTROLS_NOTE = (
    "Every stage is checked and priced with the voltage controls acting. A bound lets each control take the most "
    "favourable value in its range, so part of a gap may never close."
)


def expand(
    case: Case,
    *,
    time_limit_s: float = 60,
    gap: float = 0.001,
    growth: float | None = None,
    without_dg: bool = False,
    profiles: bool = False,
    light_demand: float | None = None,
    dg_level: float = 0,
    new_profile: str | None = None,
    n_1: bool | str | None = None,
    exempt_spurs: bool = False,
    method: Method = "exact",
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Expansion:
    """Plan the investments and switching, stage by stage, with the least present cost within all limits and budgets.

    Args:
        case: The network, with a table `stages`.
        time_limit_s: For the whole study.
        gap: The relative optimality gap at which a proof ends.
        growth: Of demand, as a share a year, for a case without the table `demand`. Each year has its own demand.
        without_dg: The limits must also hold at each stage's highest demand with every generator off.
        profiles: Take the loss factor from the case's profiles, and keep the limits in each of their steps.
        light_demand: The limits must also hold at this share of peak demand, with every generator at its rating.
        dg_level: New generation to host, in per cent of today's peak demand and in proportion to it. Without
            `profiles`, it must fit at `light_demand`, which then is 0.3 by default.
        new_profile: With `profiles`, the one that the new generation follows. By default it runs at its rating.
        n_1: In place of the case's setting: "none", "lines" (also True) or "lines_and_transformers".
        exempt_spurs: N-1 does not apply to demand that no corridor can back up.
        method: "exact" searches and proves. "search" gives no bound, and ends when it finds nothing better.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives a `Progress` after each better plan or bound, perhaps in another thread.

    Returns:
        The plan, with its costs, its AC figures in each stage and its bound.

    Raises:
        InputError: The case has no stages, an investment cannot be priced, or an option is out of range.
        NoAnswerError: No plan was found. Its `nearest` is the plan that comes closest, if there is one.
    """
    check_effort(time_limit_s, gap)
    if method not in METHODS:
        raise InputError.of(f"There is no method {quoted(method)}.", f"Choose from {listed(METHODS)}.")
    if n_1 is not None:
        case = case.with_settings(n_1=n_1 if isinstance(n_1, str) else "lines" if n_1 else "none")
    problem = define_problem(case, growth, without_dg, profiles, light_demand, dg_level, new_profile)
    problem = replace(problem, exempt_spurs=exempt_spurs)
    warm_up()
    clock, notes = Clock(time_limit_s, stop), tuple(_notes(problem, growth))
    if not problem.new_units:
        return solve_problem(problem, clock, method, gap, notes, on_progress)
    result = solve_problem(problem, clock.part(0.6 * time_limit_s), method, gap, notes, on_progress)
    return _with_dg_cost(result, clock, method, gap)


def _with_dg_cost(result: Expansion, clock: Clock, method: Method, gap: float) -> Expansion:
    """Plan without the new generation, and then with it again.

    Each search starts from the other's plan, so that what one finds by luck is not put down to the generation.
    """
    plan = plan_behind(result)
    start = replace(plan, problem=without_new_generation(plan.problem))
    if clock.stopped() or not start.feasible:  # a warning says if only the new generation keeps some limit
        return result
    without = solve_problem(start.problem, clock.part(0.65 * clock.remaining_s), method, gap, start=start)
    again = replace(plan_behind(without), problem=plan.problem)
    if not again.feasible and result.status != "optimal":
        with contextlib.suppress(NoAnswerError):
            again = plan_behind(solve_problem(plan.problem, clock, start=again))
    if again.beats(plan) and replace(again, problem=start.problem).feasible:
        is_sound = result.bound is not None and not contradicts(again.cost, result.bound)
        status, bound = status_and_bound(again.cost, (result.bound or 0) * is_sound, gap)
        plan, result = again, replace(result, status=status, bound=bound, _plan=again)
    cost = max(plan.cost - without.total_cost, 0)
    least = max((result.bound or 0) - without.total_cost, 0)
    most = None if without.bound is None or contradicts(plan.cost, without.bound) else plan.cost - without.bound
    return replace(result, seconds=clock.elapsed_s, _dg_cost=DgCost(cost, least, most and max(most, cost)))


def _notes(problem: ExpansionProblem, growth: float | None) -> Iterator[str]:
    case, network = problem.case, problem.network
    yield from catalogue_notes(case)
    if len(ring := network.line_ids[problem.rings.links]):
        yield f"Only plans are considered that keep the ring of couplers {listed(ring)} closed."
    if len(barred := network.line_ids[network.out_of_phase & ~network.closed]):
        yield f"Only plans are considered that do not use {listed(barred)}, across which the phase shifts differ."
    if len(many := network.line_ids[folding_of(problem).incomplete]):
        yield (
            f"There are too many ways to switch and reconductor {listed(many)} one by one. Those in parallel were "
            "treated alike, so there is no bound. To get one, name fewer conductors under options."
        )
    if len(uneven := network.line_ids[uneven_banks(folding_of(problem))]):
        yield (
            f"The taps of {listed(uneven)} can move apart while they run in parallel, so there is no bound. To get "
            "one, give them the same tap and the same control."
        )
    today = grow_forest(network.graph, network.closed, network.source_bus[network.source_capacity > 0])
    for name, bypass in zip(problem.options.names, problem.options.removes, strict=True):
        if bypass >= 0 and today.via[network.graph.from_bus[bypass]] == bypass:
            yield f"As switched today, {quoted(name)} would be fed backwards, and not regulate. Check its line and bus."
    if network.controls and not network.by_phase:
        yield CONTROLS_NOTE
    yield from forecast_notes(case, growth)
    if len(case.table("levels")):
        yield "The load levels are not used here: each stage is planned at peak, with the loss factor."


def solve_problem(
    problem: ExpansionProblem,
    clock: Clock,
    method: Method = "search",
    gap: float = 0.0,
    notes: tuple[str, ...] = (),
    on_progress: Callable[[Progress], None] | None = None,
    start: ExpansionPlan | None = None,
    patience: int = _SEARCH_PATIENCE,
) -> Expansion:
    """A search without a proof ends after `patience` runs in a row that find nothing better."""
    refuse_plainly_infeasible(problem)
    refuse_spurs(problem)
    if problem.network.by_phase or folding_of(problem).incomplete or uneven_banks(folding_of(problem)):
        method = "search"  # the model would not cover every plan

    def report() -> None:
        if on_progress:
            bound = incumbent.useful_bound
            best = Expansion("feasible", bound, clock.elapsed_s, notes, incumbent.best) if incumbent.best else None
            # The bound is checked only at the end, so a plan that is kept before then has none.
            so_far = functools.partial(replace, best, bound=None) if best else None
            on_progress(Progress(clock.elapsed_s, best.total_cost if best else None, bound, best, so_far=so_far))

    incumbent = Incumbent[ExpansionPlan](report)
    if problem.network.by_phase:  # its first plan is checked only after a whole search
        report()
    search = search_for(problem)(problem, incumbent.offer, start=start)
    alone_s = math.inf if method != "exact" else 5.0 if problem.outages else 1.5
    search.run(clock.part(min(clock.remaining_s / 3, alone_s)), _FIRST_PATIENCE)
    # Without a plan so far, some time is kept back to find out why.
    kept_back_s = (
        min(clock.remaining_s / 50, CHECK_S) + 0.02 if incumbent.best else min(clock.remaining_s / 4, _DIAGNOSIS_S)
    )
    tidying_s = min(clock.remaining_s / 20, _TIDYING_S) * bool(problem.outages)
    solving = clock.part(clock.remaining_s - kept_back_s - tidying_s)
    is_sound = True
    if method == "exact":
        unit = unit_for(incumbent.best or search.nearest)
        # The bound's schedule leaves no capacity for N-1, and would mislead that search.
        suggestions = search.suggestions if isinstance(search, ExpansionSearch) and not problem.outages else []
        make_proof = functools.partial(ExpansionProof, problem, incumbent, unit, gap, suggestions.append)
        is_sound = prove(incumbent, search, _FULL_PATIENCE, make_proof, solving)
    else:
        search.run(solving, patience)
    if not incumbent.best and incumbent.bound < math.inf and not search.has_searched_enough:
        ended = "was stopped" if clock.stopped() else "ran out of time"
        raise NoAnswerError(f"The study {ended} before it found a plan. Give it longer.")
    if not incumbent.best:
        incumbent.offer(nearest := nearest_plan(problem, search.nearest, clock.part(_DIAGNOSIS_S)))
    if not incumbent.best:
        can_be_shown = all(flow for flows in nearest.flows for flow in flows)
        result = Expansion("infeasible", None, clock.elapsed_s, notes, nearest) if can_be_shown else None
        raise NoAnswerError(why_no_plan(nearest, incumbent.bound == math.inf), result)
    plan = with_fewer_operations(with_less_switching(incumbent.best), Clock(_TIDYING_S))
    if not is_sound or contradicts(plan.cost, incumbent.bound):
        incumbent.discard_bound()
        notes = (*notes, BOUND_DISCARDED)
    status, bound = status_and_bound(plan.cost, incumbent.bound, gap)
    return Expansion(status, bound, clock.elapsed_s, notes, plan)


def solve(case: Case, options: Options, context: Context) -> Expansion:
    """As `expand`, and then the energy not supplied and the business case, within the same time limit."""
    warm_up()
    limit_s = options["time_limit_s"]
    clock, rating_s = Clock(limit_s, context.stop), seconds_to_rate(case, limit_s)
    # Only by phase do the business case's power flows take long enough to need time of their own.
    kept_s = min(limit_s / 4, _BUSINESS_CASE_S) * is_three_phase(case)
    options = options | {"time_limit_s": limit_s - rating_s - kept_s}
    result = expand(case, **options, stop=context.stop, on_progress=context.on_progress)
    if rating_s:
        result = with_reliability(result, clock.part(clock.remaining_s - kept_s))
    return with_business_case(result, clock, 1.0 if kept_s else max(limit_s / 10, 1))
