"""The study from end to end: routes, scenarios, the ranking, its stability, and the plan."""

from __future__ import annotations

import functools
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.case.forecast import forecast_issues
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, NoAnswerError
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.dea import explained_scores
from distcore.optimization.progress import Progress
from distcore.studies.base import Context
from distcore.studies.feeders import remarks
from distcore.studies.feeders.busbars import fed_at_busbars
from distcore.studies.feeders.candidate import arrangement_shares, arrangement_table, describe
from distcore.studies.feeders.completion import complete
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.demand import SampledDemand, carried_loads
from distcore.studies.feeders.inputs import LEVELS_PERCENT, Build, FeederInputs, Loads, chosen_pairs, lacking
from distcore.studies.feeders.lifetime import with_losses_priced
from distcore.studies.feeders.network_plan import NetworkPlan
from distcore.studies.feeders.ranking import INPUTS, Entry, Trial, best_of_each_pair, ranked
from distcore.studies.feeders.result import FeederInternals, FeederPlan
from distcore.studies.feeders.routes import OUT_OF_TIME, Rejection, Routed, Router
from distcore.studies.feeders.scenarios import Feeder, Figures
from distcore.studies.feeders.whole_network import FeederInNetwork, WholeNetwork
from distcore.studies.options import Options
from distcore.words import counted

_COLLAPSED = "The voltage collapses in every scenario. Check that power is in kW and voltage in kV."
Shares = dict[Trial, tuple[Array, Array]]
Report = Callable[[str, float], None]


def plan_feeders(
    case: Case,
    *,
    pairs: Iterable[Sequence[str]] | None = None,
    design_kw: float | None = None,
    power_factor: float = 0.9,
    voltage_drop_pu: float = 0.05,
    penetration_percent: float = 30,
    levels_percent: Iterable[float] = LEVELS_PERCENT,
    loads: Loads = "route",
    demand_spread: float = 0.2,
    voltage_difference_pu: float = 0,
    angle_difference_deg: float = 0,
    samples: int = 100,
    seed: int = 1,
    seeds: int = 10,
    build: Build = "needed",
    growth: float | None = None,
    time_limit_s: float = 60,
    gap: float = 0.001,
    stop: threading.Event | None = None,
    on_progress: Callable[[str, float], None] | None = None,
) -> FeederPlan:
    """Route a feeder for each pair of substations and each conductor, try them in AC, and rank them by DEA.

    Then plan the whole network: the feeders to build, the laterals, the substations and the open points.

    Args:
        case: The network. It needs two substations, line lengths, a priced conductor and some demand.
        pairs: The substations to join, two at a time. By default, all pairs.
        design_kw: The flow that every corridor of a route must carry. By default, the largest for which every
            conductor still has a route.
        power_factor: Of the design flow.
        voltage_drop_pu: Allowed over one corridor at the design flow.
        penetration_percent: The mean of the random DG at each bus, in per cent of its peak demand.
        levels_percent: The penetrations at which the open points are compared.
        loads: For the ranking, a feeder carries the loads on its `route`, also its `laterals`, or also the `nearest`.
        demand_spread: Without demand by stage, each bus is drawn within this share of its peak.
        voltage_difference_pu: By how much the second substation of a pair is held below its voltage in the case.
        angle_difference_deg: By how much it lags the first.
        samples: Of demand and DG.
        seed: Of the samples.
        seeds: How many seeds the ranking is made with, to see whether the winner stays.
        build: The feeders that are `needed` for each substation in service to have one, the best of `every_pair`, or
            `nothing`, which only ranks.
        growth: Of demand, as a share a year, for a case without the table `demand`.
        time_limit_s: For the whole study. One that ends early says what it left out.
        gap: The relative gap within which a route counts as optimal.
        stop: Set it to end the study early.
        on_progress: Receives what the study is doing, in words, and the share done.

    Returns:
        The ranked candidates, and the plan with its AC checks.

    Raises:
        InputError: The case lacks data, or an argument is out of range.
        NoAnswerError: No pair has a route, or the time ran out before the first.
    """
    return _run(case, locals(), stop, on_progress or (lambda *_: None), lambda _: None)


def _run(
    case: Case,
    arguments: Mapping[str, Any],
    stop: threading.Event | None,
    report: Report,
    offer: Callable[[FeederPlan], None],
) -> FeederPlan:
    """`arguments` are those of `plan_feeders`. `offer` receives the result so far: the ranking, and then the plan."""
    options, time_limit_s, gap = FeederInputs.of(arguments), arguments["time_limit_s"], arguments["gap"]
    check_effort(time_limit_s, gap)
    if issues := [*lacking(case), *options.issues(), *forecast_issues(case, options.growth)]:
        raise InputError(issues)
    warm_up()
    clock = Clock(time_limit_s, stop)
    report("Routing the feeders", 0)
    corridors, demand = Corridors(case), SampledDemand(case, options)
    router = Router(corridors, chosen_pairs(case, arguments["pairs"]), options)
    design_kw = options.design_kw or router.default_design_kw(demand.net_kw(options.penetration_percent))
    routed, rejected = router.find(design_kw, clock)

    report("Running the power flows", 0.1)
    trials, tables, shares = list[Trial](), {}, {}
    whole = WholeNetwork(case, demand, options)
    for entry in _entries(case, corridors, demand, routed, whole):
        if trials and clock.is_over():
            rejected.append(Rejection(entry.routed.pair, entry.routed.conductor, OUT_OF_TIME))
        elif trial := Trial.of(entry, figures := entry.run(options.seed, options.penetration_percent), options.seed):
            trials.append(trial)
            tables[trial], shares[trial] = arrangement_table(trial, figures), arrangement_shares(figures)
        else:
            rejected.append(Rejection(entry.routed.pair, entry.routed.conductor, _COLLAPSED))
    if not trials:
        raise _nothing_found(design_kw, rejected)
    ranking = ranked(trials)
    ranks = [str(rank) for rank in range(1, len(ranking) + 1)]
    scores = explained_scores(ranks, INPUTS, np.array([trial.inputs for trial in ranking]))

    described = [describe(t, score, corridors, options, tables[t]) for t, score in zip(ranking, scores, strict=True)]
    candidates = dict(zip(ranking, with_losses_priced(described, case), strict=True))
    winners, skipped = best_of_each_pair(ranking), sum(rejection.reason == OUT_OF_TIME for rejection in rejected)
    notes, tolerated = list(remarks.notes(case, corridors)), whole.breaks_limits(options.seed)

    def result(network: NetworkPlan | None, by_level: dict[float, Shares], by_seed: list[list[Trial]]) -> FeederPlan:
        seeds, pair_wins = len(by_seed), Counter(trial.entry for best in by_seed for trial in best)
        wins = Counter(best[0].entry for best in by_seed if best[0].is_recommendable)
        finished = {
            trial: replace(
                candidate,
                best_of_pair_share=pair_wins[trial.entry] / seeds,
                recommended_share=wins[trial.entry] / seeds,
                _least_loss_shares={level: shares[trial] for level, shares in by_level.items()},
            )
            for trial, candidate in candidates.items()
        }
        last_notes = [remarks.TOLERATED_LIMITS] if tolerated else []
        if skipped or len(by_level) < len(options.levels_percent) or seeds < options.seeds:
            last_notes.append(
                f"The study ended early, with {counted(skipped, 'candidate')} untried, {len(by_level)} of "
                f"{counted(len(options.levels_percent), 'DG level')} and {seeds} of {counted(options.seeds, 'seed')}."
            )
        return FeederPlan(
            "feasible" if skipped or is_three_phase(case) or any(found.gap > gap for found in routed) else "optimal",
            clock.elapsed_s,
            float(design_kw),
            seeds,
            tuple(finished.values()),
            tuple(finished[trial] for trial in winners),
            tuple(rejected),
            (*notes, *last_notes),
            tuple(remarks.assumptions(case, design_kw, demand, options)),
            FeederInternals(case, network, options),
        )

    def repeat(report: Report) -> tuple[dict[float, Shares], list[list[Trial]]]:
        return _by_level(shares, options, clock, report), [winners, *_with_other_seeds(ranking, options, clock, report)]

    offer(result(None, {}, [winners]))
    if options.build == "nothing":
        return result(None, *repeat(report))
    best, part = [candidates[trial] for trial in winners], clock.part(0.9 * clock.remaining_s)
    with ThreadPoolExecutor(1) as pool:  # the plan's compiled search releases the GIL
        repeated = pool.submit(repeat, lambda *_: None)
        network = complete(
            case, list(candidates.values()), best, options, part, lambda step, done: report(step, 0.15 + 0.8 * done)
        )
        if part.is_over():
            notes.append("The search for the plan ended early, so more time may give a better one.")
        notes += remarks.plan_notes(network)
        offer(result(network, {}, [winners]))
        report("Ranking again with other seeds and DG levels", 0.95)
    return result(network, *repeated.result())


def _entries(
    case: Case, corridors: Corridors, demand: SampledDemand, routed: Sequence[Routed], whole: WholeNetwork
) -> Iterator[Entry]:
    stations = fed_at_busbars(case)
    carried = carried_loads(corridors, demand, routed, whole.options.loads, whole.surroundings)
    for found in routed:
        spec = corridors.conductors.loc[found.conductor]
        feeder = Feeder.of(case, corridors, stations, found, carried[found.route], whole.options)
        route, lines = feeder.route, list(feeder.network.line_ids)
        in_network = FeederInNetwork(whole, route, lines, spec, carried[found.route])
        cost = float(corridors.length_km[list(found.route.lines)].sum() * spec["cost_per_km"])
        yield Entry(found, feeder, demand, carried[found.route], in_network, cost, whole.surroundings.switchable(lines))


def _resampled(
    ranking: Sequence[Trial], seed: int, percent: float, summarise: Callable[[Entry, Figures], Any], clock: Clock
) -> dict[Trial, Any]:
    """All candidates on other samples, or none if the time runs out."""
    by_route = sorted(ranking, key=lambda trial: trial.entry.routed.route.lines)
    done = {t: summarise(t.entry, t.entry.run(seed, percent)) for t in by_route if not clock.is_over()}
    return {trial: done[trial] for trial in ranking} if len(done) == len(ranking) else {}


def _by_level(in_ranking: Shares, options: FeederInputs, clock: Clock, report: Report) -> dict[float, Shares]:
    by_level = {}
    for number, level in enumerate(options.levels_percent):
        report(f"Trying {level:g} % of DG", 0.3 + 0.2 * number / len(options.levels_percent))
        if level == options.penetration_percent and not clock.is_over():
            by_level[level] = in_ranking
        elif found := _resampled(
            list(in_ranking), options.seed, level, lambda _, flows: arrangement_shares(flows), clock
        ):
            by_level[level] = found
    return by_level


def _with_other_seeds(
    ranking: Sequence[Trial], options: FeederInputs, clock: Clock, report: Report
) -> Iterator[list[Trial]]:
    """The best of each pair, for each further seed that there is time for."""
    for number in range(1, options.seeds):
        report("Ranking again with other seeds", 0.5 + 0.5 * number / options.seeds)
        seed = options.seed + number
        again = _resampled(ranking, seed, options.penetration_percent, functools.partial(Trial.of, seed=seed), clock)
        if trials := [trial for trial in again.values() if trial]:
            yield best_of_each_pair(ranked(trials))


def _nothing_found(design_kw: float, rejected: Sequence[Rejection]) -> NoAnswerError:
    if any(item.reason == OUT_OF_TIME for item in rejected):
        return NoAnswerError("The study ended before it had found a feeder. Give it more time, or choose fewer pairs.")
    lines = [f"{' to '.join(item.pair)} in {item.conductor}: {item.reason}" for item in rejected]
    if len(lines) > 12:
        lines[12:] = [f"And {len(lines) - 12:,} more."]
    return NoAnswerError("\n".join([f"There is no candidate feeder for a design flow of {design_kw:,.6g} kW.", *lines]))


def solve(case: Case, options: Options, context: Context) -> FeederPlan:
    update = context.updater(Progress())

    def report(step: str, share: float) -> None:
        update(activity=step, share_done=share)

    defaults = plan_feeders.__kwdefaults__ or {}  # for the options that do not apply to this case
    return _run(case, defaults | options | {"pairs": options["pairs"] or None}, context.stop, report, update)
