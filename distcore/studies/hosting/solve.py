"""The most generation or demand that can be added at each bus, and the switching that hosts the most."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.warm_up import warm_up
from distcore.network.building import network_of
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.optimization.switching.problem import define_problem
from distcore.studies.base import Context
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.headroom import Breach, first_breach
from distcore.studies.hosting.question import Question, page_arguments
from distcore.studies.hosting.result import Hosting, HostingSwitching, Rows
from distcore.studies.hosting.sites import sites_of
from distcore.studies.hosting.spread import HIGHEST_PENETRATION, Spread, hosting_most_in_year
from distcore.studies.hosting.steps import check_yearly_options
from distcore.studies.hosting.switching import THOROUGH, hosting_most
from distcore.studies.options import Options


def hosting_capacity(
    case: Case,
    *,
    open_lines: Iterable[str] | None = None,
    demand_scale: float = 1,
    power_factor: float = 1,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
    profiles: bool = False,
    new_profile: str | None = None,
    curtailment: float = 0,
    load: bool = False,
    single_phase: bool = False,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Hosting:
    """Find the most that one more generator can inject at each bus, to within 0.1 % of the first limit.

    Each figure holds at the demand asked for, at the case's load levels and at the peak, with the existing generators
    as they are, all at full output and all off. With `profiles` it holds in every step instead. The case's voltage
    controls act, and a limit that is already broken may get no worse.

    A three-phase case is studied in the unbalanced flow, to within 0.5 %, and with `profiles` only in the critical
    steps. With a `curtailment`, its figures are those of the balanced equivalent. `flow_model` says which.

    Args:
        case: The network.
        open_lines: Exactly these lines are open. By default, those that are open in the case.
        demand_scale: The demand asked for, as a share of the case's.
        power_factor: Of the new generator, from 0.5 to 1. A negative one absorbs reactive power.
        reverse_flow: Whether active power may flow back through a substation.
        max_step_pu: The most that any voltage may change when the generator starts or trips.
        profiles: Check every step of the case's profiles.
        new_profile: The profile that the new unit follows. By default it has its rating at all times.
        curtailment: The share of its energy that the new unit may lose, when it is cut in each step to what fits.
        load: Find the capacity for new demand. Below a power factor of 1 it draws reactive power.
        single_phase: In a three-phase case, put the unit on each phase in turn, and not on all those of its bus.
        stop: Set it to end early, with the buses that are done.
        on_progress: Receives the share done, from 0 to 1.

    Returns:
        The capacity of each bus on its own, with the limit and the condition that set it.

    Raises:
        InputError: An argument is out of range, a line or profile is unknown, or the case lacks profiles.
        VoltageCollapseError: The network cannot carry the demand asked for.
        NoAnswerError: The switching is a short circuit.
    """
    asked = demand_scale, power_factor, reverse_flow, max_step_pu, profiles, new_profile, load, single_phase
    return _capacity(
        Question(case, *asked), open_lines, curtailment, stop, lambda share, _: on_progress and on_progress(share)
    )


def _capacity(
    question: Question,
    open_lines: Iterable[str] | None,
    curtailment: float,
    stop: threading.Event | None,
    on_progress: Callable[[float, Callable[[], Hosting]], object],
) -> Hosting:
    """`on_progress` receives the share done, and a function that gives the result so far in any thread."""
    check_yearly_options(question.profiles, question.new_profile, curtailment)
    sites = sites_of(question, open_lines, curtailment)
    warm_up()
    clock, count = Clock(math.inf, stop), len(sites.flow.live)
    if sites.steps:
        sites.result(sites.table({}), 0)  # it solves today's steps once, which another thread must not begin

    def report(rows: Rows) -> None:
        on_progress(len(rows) / count, lambda: sites.result(sites.table(rows.copy()), clock.elapsed_s))

    return sites.result(sites.capacities(np.ones(count, bool), clock, report), clock.elapsed_s)


def hosting_switching(
    case: Case,
    *,
    demand_scale: float = 1,
    power_factor: float = 1,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
    profiles: bool = False,
    new_profile: str | None = None,
    load: bool = False,
    time_limit_s: float = 10,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> HostingSwitching:
    """Search for the one radial switching that hosts the most generation, spread in proportion to demand.

    The switching holds in all that `hosting_capacity` checks, with the new generation and without it. It is the best
    found, and is not proved. A three-phase case is searched on its balanced equivalent, and judged by phase.

    Args:
        case: The network.
        demand_scale: As for `hosting_capacity`.
        power_factor: As for `hosting_capacity`.
        reverse_flow: As for `hosting_capacity`.
        max_step_pu: The most that any voltage may change when all the new generation starts or trips.
        profiles: As for `hosting_capacity`.
        new_profile: As for `hosting_capacity`.
        load: As for `hosting_capacity`.
        time_limit_s: For the search.
        stop: Set it to end the search early, with the best switching so far.
        on_progress: Receives a `Progress` for today's switching and for each better one. Its `best` is the
            `HostingSwitching` so far.

    Returns:
        The lines to leave open, and the first limit before and after. Without operations if nothing beats today's.

    Raises:
        InputError: An argument is out of range, or no supplied bus has demand.
        NoAnswerError: No substation exists, or today's switching is a short circuit.
    """
    check_effort(time_limit_s, 0)
    check_yearly_options(profiles, new_profile, 0)
    network, problem = network_of(case), define_problem(case, dispatch=False)
    spread = Question(case, demand_scale, power_factor, reverse_flow, max_step_pu, profiles, new_profile, load).spread()
    warm_up()
    clock, before = Clock(time_limit_s, stop), spread_breach(spread, network.closed)

    def answer(closed: Array, after: Breach | None) -> HostingSwitching:
        return HostingSwitching(tuple(network.open_ids(closed)), problem.operations(closed), before, after)

    def report(closed: Array, after: Breach | None) -> None:
        if on_progress:
            activity = "Searching for the switching that hosts the most"
            on_progress(Progress(clock.elapsed_s, best=answer(closed, after), activity=activity))

    report(network.closed, before)
    if isinstance(spread, Spread):
        best = hosting_most_in_year(problem, spread, THOROUGH, clock, report)
        return answer(best, spread_breach(spread, best))
    return answer(*hosting_most(problem, spread, before, HIGHEST_PENETRATION, THOROUGH, clock, on_better=report))


def spread_breach(spread: Spread | list[DgSnapshot], closed: Array) -> Breach | None:
    if isinstance(spread, Spread):
        return spread.limit(closed).breach
    return first_breach(spread, closed, HIGHEST_PENETRATION)


def solve(case: Case, options: Options, context: Context) -> Hosting:
    """With the option `search`, the capacities are those of the switching that hosts the most generation."""
    generation, demand = page_arguments(options)
    curtailment, send = options.get("curtailment", 0), context.on_progress or (lambda progress: None)

    def whole(best: HostingSwitching | None, hosting: Hosting, new_demand: Hosting | None = None) -> Hosting:
        if demand and not new_demand:  # it was not begun
            none = hosting.buses[["kw", "limit", "element"]][:0]
            new_demand = Hosting(none, hosting.flow, 0, is_load=True)
        seconds = hosting.seconds + (new_demand.seconds if new_demand else 0)
        return replace(hosting, switching=best, new_demand=new_demand, seconds=seconds)

    def without_buses(best: HostingSwitching) -> Hosting:
        sites = sites_of(Question(case, **generation), best.open_lines, curtailment)
        return whole(best, sites.result(sites.table({}), 0))

    best, found = None, itertools.count()
    if options["search"]:
        best = hosting_switching(
            case,
            stop=context.stop,
            on_progress=lambda it: send(replace(it, best=next(found), so_far=partial(without_buses, it.best))),
            **{name: value for name, value in generation.items() if name != "single_phase"},
        )

    def capacity(kind: str, arguments: dict[str, Any], share_cut: float, before: Hosting | None = None) -> Hosting:
        def report(share: float, so_far: Callable[[], Hosting]) -> None:
            activity = f"Adding {kind} at each bus in turn"
            kept = partial(whole, best, before) if before else partial(whole, best)
            send(Progress(activity=activity, share_done=share, so_far=lambda: kept(so_far())))

        open_lines = best.open_lines if best else None
        return _capacity(Question(case, **arguments), open_lines, share_cut, context.stop, report)

    hosting = capacity("generation", generation, curtailment)
    return whole(best, hosting, capacity("demand", demand, 0, hosting) if demand else None)
