"""DG penetration levels side by side, at peak and light demand, in three ways of operating, and over profiles."""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, NoAnswerError
from distcore.kernels.warm_up import warm_up
from distcore.network.building import network_of, rated_output
from distcore.network.model import BASE_KVA
from distcore.network.snapshots import LIGHT_SHARE, LoadLevel
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.optimization.switching.problem import SwitchingProblem, define_problem
from distcore.powerflow.phase_rules import checked_network
from distcore.studies.base import Context
from distcore.studies.dg.remedies import NO_REMEDY, REMEDIES, SWITCHING
from distcore.studies.dg.result import (
    AS_SWITCHED,
    FIGURES,
    RECONFIGURED,
    TIES_CLOSED,
    DgComparison,
    DgInternals,
    PhaseLimit,
)
from distcore.studies.dg.search import best_by_phase, searched_switching
from distcore.studies.dg.yearly import DgYear, compare_remedies, searched_switchings
from distcore.studies.hosting.conditions import (
    FULL,
    LIGHT,
    PEAK,
    DgSnapshot,
    case_levels,
    generator_states,
    step_names,
    to_check,
)
from distcore.studies.hosting.headroom import Breach, first_breach
from distcore.studies.hosting.options import CURTAILED_SHARE, signed_power_factor
from distcore.studies.hosting.placement import Placement, full_penetration, power_shape
from distcore.studies.hosting.spread import HIGHEST_PENETRATION, Spread
from distcore.studies.hosting.steps import check_yearly_options, without_active_output, year_steps
from distcore.studies.hosting.switching import QUICK, hosting_most, why_never_radial
from distcore.studies.options import Options


def compare_dg(
    case: Case,
    levels: Sequence[float] = (0, 15, 30, 50, 100),
    *,
    placement: Placement = "proportional",
    buses: Iterable[str] = (),
    power_factor: float = 1,
    light_demand: float = LIGHT_SHARE,
    samples: int = 200,
    seed: int = 0,
    reconfigure: bool = True,
    profiles: bool = False,
    new_profile: str | None = None,
    curtailment: float = CURTAILED_SHARE,
    time_limit_s: float = 60,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_result: Callable[[DgComparison], None] | None = None,
) -> DgComparison:
    """Compare DG penetration levels at peak demand, at light demand and at the case's load levels.

    Each is solved in AC as switched, reconfigured, and with every tie closed. The case's own generators come on top of
    the penetration, unless they are what is scaled. With `profiles`, the levels are compared over every step, without
    a remedy and with each of switching, tap control, volt-var and curtailment. The case's voltage controls act.

    A three-phase case is judged in the unbalanced flow. With `profiles` or a random placement, its figures are those
    of the balanced equivalent instead, and no switching is searched for. `flow_model` says which.

    Args:
        case: The network.
        levels: The penetrations, in per cent of peak demand.
        placement: Where the generation goes: `proportional` to demand, to the `existing` generators, to chosen
            `buses`, to the feeders' `ends`, or at `random`.
        buses: The sites of the placement `buses`.
        power_factor: Of the added generation, from 0.5 to 1. A negative one absorbs reactive power.
        light_demand: As a share of the peak.
        samples: How many random placements to draw.
        seed: Of the random placements.
        reconfigure: Search for each level's best switching, and for the one switching that hosts the most.
        profiles: Study every step of the case's profiles. A random placement then has one sample.
        new_profile: The profile that the added units follow. By default they have their rating at all times, but the
            placement `existing` keeps each generator's own.
        curtailment: With profiles, the share of their energy that the added units may lose if that is the remedy.
        time_limit_s: For those searches. With profiles, no remedy is begun after it. Power flows are completed.
        stop: Set it to end the searches early, and to leave out the remedies that are not yet studied.
        on_progress: Receives the share done, from 0 to 1.
        on_result: Receives the result so far: first without any switching or remedy, and then as those are added.

    Returns:
        The figures of each level, and the penetration at which the first limit breaks. A level past voltage collapse
        raises no error: its row has `converged` False.

    Raises:
        InputError: An argument is out of range, a site or profile is unknown, or no supplied bus has demand.
        NoAnswerError: No substation exists, or today's switching is a short circuit.
    """
    check_effort(time_limit_s, 0)
    if not len(levels) or not all(0 <= level <= 10_000 for level in levels):
        raise InputError.of("A level is missing or out of range.", "Give per cent of peak demand, from 0 to 10,000.")
    check_yearly_options(profiles, new_profile, curtailment if profiles else 0)
    samples = 1 if profiles else samples
    every = conditions_of(case, placement, buses, power_factor, light_demand, samples, seed, profiles)
    spread = spread_of(case, every, placement, new_profile) if profiles else None
    levels, problem = sorted({float(level) for level in levels}), define_problem(case, dispatch=False)
    reconfigure = reconfigure and not why_never_radial(problem)
    if is_three_phase(case) and not every[0].network.by_phase:  # a switching could not be checked by phase
        reconfigure = False
    warm_up()
    clock, report = Clock(time_limit_s, stop), on_progress or (lambda share: None)

    def offer(result: DgComparison) -> None:
        if on_result:
            on_result(replace(result, seconds=clock.elapsed_s, is_complete=False))

    def finished(result: DgComparison) -> DgComparison:
        asked = {remedy for remedy in REMEDIES if reconfigure or remedy != SWITCHING}
        lacks_remedies = result.year is not None and not asked <= set(result.year.fits)
        return replace(result, seconds=clock.elapsed_s, is_complete=not (clock.stopped() or lacks_remedies))

    # What needs no search comes first, so that a study that has to be ended leaves it.
    report(0)
    table = _Table(case, problem, levels, every[:1] if spread else every, placement)
    if not spread:
        return finished(_with_breaches(table, reconfigure, clock, offer, report))

    by_phase, begun = _phase_limit(spread) if is_three_phase(case) else None, itertools.count(1)

    def is_wanted(remedy: str) -> bool:
        report(next(begun) / len(REMEDIES))
        return not clock.is_over() and (reconfigure or remedy != SWITCHING)

    def offer_year(year: DgYear) -> None:
        offer(with_year(table.result(), year, by_phase))

    search = functools.partial(searched_switchings, problem, spread, levels, QUICK, clock)
    if reconfigure:
        offer_year(compare_remedies(spread, levels, curtailment, search, lambda remedy: False))
        table.reconfigure(clock.part(time_limit_s / 4), lambda share: None)
    year = compare_remedies(spread, levels, curtailment, search, is_wanted, offer_year)
    return finished(with_year(table.result(), year, by_phase))


def spread_of(case: Case, conditions: Sequence[DgSnapshot], placement: str, new_profile: str | None) -> Spread:
    """The added generation of `conditions_of`, over the profiles."""
    steps = year_steps(case, network_of(case), new_profile, scales_existing=placement == "existing")
    return Spread(steps, conditions[0].added[0])


def with_year(at_peak: DgComparison, year: DgYear, by_phase: PhaseLimit | None = None) -> DgComparison:
    """Of all the steps, `checked` gets those that the notes speak of."""
    spread, network, first = year.spread, year.spread.steps.network, year.breaches[NO_REMEDY]
    best = year.switchings.hosting_most if year.switchings else network.closed
    checked = spread.snapshots([spread.limit(network.closed).step, *spread.steps.worst_today])
    return replace(
        at_peak,
        first_breach=first,
        reconfigured_breach=year.breaches.get(SWITCHING, first),
        reconfigured_open_lines=None if np.array_equal(best, network.closed) else tuple(network.open_ids(best)),
        internals=replace(at_peak.internals, checked=checked),
        year=year,
        by_phase=by_phase or _phase_limit(spread) if is_three_phase(at_peak.internals.case) else None,
    )


def _phase_limit(spread: Spread) -> PhaseLimit:
    from distcore.studies.hosting.phase_check import critical_steps, step_conditions  # it loads the engine

    steps, closed = spread.steps, spread.steps.network.closed
    numbers = dict.fromkeys([spread.limit(closed).step, *critical_steps(steps)])
    conditions = step_conditions(steps, list(numbers), spread.ratings)
    return PhaseLimit(first_breach(conditions, closed, HIGHEST_PENETRATION), step_names(conditions))


def conditions_of(
    case: Case,
    placement: str,
    buses: Iterable[str] = (),
    power_factor: float = 1,
    light_demand: float = LIGHT_SHARE,
    samples: int = 1,
    seed: int = 0,
    profiles: bool = False,
) -> list[DgSnapshot]:
    """Each demand with each state of the existing generators. Profiles and samples take too many unbalanced flows."""
    if not 0 <= light_demand <= 1:
        raise InputError.of(f"Light demand is {light_demand:g} of the peak.", "Give a share from 0 to 1.")
    network = network_of(case) if profiles or (placement == "random" and samples > 1) else checked_network(case)
    ratings = rated_output(case)
    added = full_penetration(network.with_output(ratings + 0j), placement, buses, samples, seed)
    added = added * power_shape(power_factor)
    if placement == "existing":  # their active output is now the added generation
        network, ratings = without_active_output(network), 0 * ratings
    levels = LoadLevel(PEAK, 1), LoadLevel(LIGHT, light_demand), *case_levels(case)
    return [state for level in levels for state in generator_states(network, level, ratings, added * level.dg_scale)]


def tabulated(conditions: Sequence[DgSnapshot]) -> list[DgSnapshot]:
    """One for each demand. The existing generators have their present output, but their full output at light demand."""
    shown: dict[str, DgSnapshot] = {}
    for condition in conditions:
        if condition.name not in shown or (condition.name, condition.generators) == (LIGHT, FULL):
            shown[condition.name] = condition
    return list(shown.values())


class _Table:
    """It starts with the rows that need no search."""

    def __init__(
        self, case: Case, problem: SwitchingProblem, levels: list[float], every: list[DgSnapshot], placement: str
    ) -> None:
        self.problem, self.levels, self.checked, self._today = problem, levels, to_check(every), every[0].network.closed
        self.switching: dict[tuple[float, str, str], Array | None] = {}
        self._rows: dict[tuple[float, str, str], dict[str, Any]] = {}
        self._case, self._counts_own = case, placement == "existing"
        self._conditions = {condition.name: condition for condition in tabulated(every)}
        for name, level in itertools.product(self._conditions, levels):
            self._add(level, name, AS_SWITCHED, self._today)
            self._add(level, name, TIES_CLOSED, self._today | problem.switchable)

    def _add(self, level: float, name: str, way: str, closed: Array | None) -> None:
        self.switching[level, name, way] = closed
        row = {"penetration": level, "condition": name, "operation": way}
        self._rows[level, name, way] = row | row_of(self._conditions[name], closed, level)

    def reconfigure(self, clock: Clock, on_progress: Callable[[float], None]) -> None:
        points, best = list(itertools.product(self._conditions, self.levels)), None
        nearest = self.problem.nearest_radial()
        for done, (name, level) in enumerate(points, 1):
            if clock.stopped():
                return
            network, start = self._conditions[name].at(level), None if level == self.levels[0] else best
            searches = len(points) - done + 8 * len(self._conditions)  # the rest is for the one that hosts the most
            best = searched_switching(self.problem, network, nearest, start, clock.part(clock.remaining_s / searches))
            best = best_by_phase(network, [self._today, start, best]) if network.by_phase else best
            self._add(level, name, RECONFIGURED, best)
            on_progress(done / (len(points) + 1))

    def result(self, breach: Breach | None = None) -> DgComparison:
        """With today's breach, and no switching that takes it further."""
        keys = itertools.product(self.levels, self._conditions, (AS_SWITCHED, RECONFIGURED, TIES_CLOSED))
        table = pd.DataFrame([self._rows[key] for key in keys if key in self._rows])
        internals = DgInternals(self._case, self._conditions, self.checked, self.switching.copy())
        return DgComparison(table, breach, breach, self._counts_own, 0, None, internals)


def _with_breaches(
    table: _Table,
    reconfigure: bool,
    clock: Clock,
    offer: Callable[[DgComparison], None],
    on_progress: Callable[[float], None],
) -> DgComparison:
    checked, network, most = table.checked, table.checked[0].network, table.levels[-1]
    breach = first_breach(checked, network.closed, most)

    def report(share: float) -> None:
        offer(table.result(breach))
        on_progress(share)

    def switched(closed: Array, further: Breach | None) -> DgComparison:
        open_lines = None if further is breach else tuple(network.open_ids(closed))
        return replace(table.result(breach), reconfigured_breach=further, reconfigured_open_lines=open_lines)

    offer(table.result(breach))
    if reconfigure:
        table.reconfigure(clock, report)
    if not (breach and reconfigure):
        return table.result(breach)
    known = [closed for (*_, way), closed in table.switching.items() if way == RECONFIGURED and closed is not None]
    found = hosting_most(table.problem, checked, breach, most, QUICK, clock, known, lambda *it: offer(switched(*it)))
    return switched(*found)


def row_of(condition: DgSnapshot, closed: Array | None, penetration: float) -> dict[str, Any]:
    """The figures of one row of the table: medians over the samples that converge, and with several, their band."""
    network, is_random = condition.whole, len(condition.added) > 1
    try:
        flows = None if closed is None else condition.summary(closed, penetration)
    except NoAnswerError:  # closing the ties shorts two substations
        flows = None
    bands, converged = np.full((3, len(FIGURES)), math.nan), False
    if flows and (solved := ~np.isnan(flows.losses)).mean() > 0.5:
        is_rated = np.isfinite(network.rating).any() or np.isfinite(network.source_capacity).any()
        share = network.limit_share if is_rated else math.nan
        loading = np.maximum(flows.highest_line_loading, flows.highest_source_loading) * share
        losses_kw, reverse_kw = flows.losses * BASE_KVA, flows.reverse_flow * BASE_KVA
        figures = np.array(
            [losses_kw, flows.lowest_voltage, flows.highest_voltage, loading, reverse_kw, flows.violations]
        )
        bands[:], converged = np.percentile(figures[:, solved], (5, 50, 95), axis=1) if is_random else figures.T, True
    row: dict[str, Any] = {"converged": converged}
    for name, (low, median, high) in zip(FIGURES, bands.T, strict=True):
        row |= {name: median, f"{name}_p5": low, f"{name}_p95": high} if is_random else {name: median}
    if is_random:  # a sample past collapse counts as breaking a limit
        row["violation_probability"] = (flows.violations != 0).mean() if flows else math.nan
    return row


def solve(case: Case, options: Options, context: Context) -> DgComparison:
    report = context.updater(Progress(activity="Comparing the levels"))
    options = signed_power_factor(options)
    return compare_dg(
        case, **options, stop=context.stop, on_progress=lambda share: report(share_done=share), on_result=report
    )
