"""From the ranked candidates to a whole network: which feeders and sites, the laterals, and when each is built."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.optimization.clock import Clock
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.full_transfer import Transfer, provide_for, transfers_of, with_fewer_operations
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.lifetime import cheapest_of_each_pair
from distcore.studies.feeders.network_plan import NetworkPlan
from distcore.studies.feeders.subproblems import (
    as_one_stage,
    as_today,
    best_plan,
    highest_demand,
    on_top_of,
    problem_of,
    suppliable,
    with_options,
    with_works_of,
    within_reach,
)
from distcore.studies.feeders.works import is_kept, site_options

# A search ends after so many runs without progress. Unlike a time, that gives the same plan in each study.
_PATIENCE, _COMPARISON_PATIENCE = 5, 3
_MOST_SETS = 3  # of feeders, that are completed and priced in full


class _Design(NamedTuple):
    """A network that is built at once, for each bus's highest demand."""

    feeders: tuple[Candidate, ...]
    plan: ExpansionPlan
    transfers: tuple[Transfer, ...]

    @property
    def shortcomings(self) -> tuple[bool, int]:
        return not self.plan.holds, sum(not transfer.state(self.plan).holds for transfer in self.transfers)


def complete(
    case: Case,
    candidates: Sequence[Candidate],
    best: Sequence[Candidate],
    options: FeederInputs,
    clock: Clock,
    report: Callable[[str, float], None],
) -> NetworkPlan:
    """`best` are the best ranked of each pair."""
    problem = problem_of(case, candidates, options.growth)
    report("Running the expansion study for comparison", 0)
    staged = within_reach(problem)
    reference = best_plan(staged, clock.part(clock.remaining_s / 3), _COMPARISON_PATIENCE)
    at_once = as_one_stage(staged, highest_demand(problem) * suppliable(problem))

    report("Choosing the feeders, laterals and open points", 0.3)
    designing = clock.part(0.75 * clock.remaining_s)
    if options.build == "every_pair":
        design = _design(at_once, best, [], designing)
    else:
        # A single line from one substation to another has no bus to back up.
        offered = cheapest_of_each_pair([feeder for feeder in candidates if len(feeder.route) > 2])
        design = _needed(at_once, offered, reference, designing)

    report("Timing the works", 0.9)
    plan = _timed(staged, design.plan, clock)
    # A feeder plan is also an expansion plan, so the comparison never favours it.
    cheapest = min(reference, plan, key=lambda each: each.objective) if reference.feasible else None
    return NetworkPlan(case, design.feeders, replace(plan, problem=problem), design.transfers, cheapest)


def _needed(problem: ExpansionProblem, offered: Sequence[Candidate], reference: ExpansionPlan, clock: Clock) -> _Design:
    """The cheapest of a few sets of feeders that give each substation in service a feeder to another.

    The sets are for the sites of the `reference`. One more has every site, since short feeders to new sites can cost
    less than a long one between the old substations.
    """
    stations = problem.network.bus_ids[problem.network.source_bus]
    in_service = problem.capacity(reference.bought < len(reference.closed)) > 0
    sites, idle = list(stations[in_service]), set(stations[~in_service])
    costs = {feeder: _extra_cost(problem, feeder, reference) for feeder in offered}
    sets = _cheap_covers({feeder: cost for feeder, cost in costs.items() if idle.isdisjoint(feeder.pair)})
    first, *others = dict.fromkeys([sets[0], cheapest_cover(costs), *sets])

    def runner_up(feeders: Sequence[Candidate]) -> _Design | None:
        return None if clock.is_over() else _design(problem, feeders, sites, clock)

    # The compiled search releases the GIL. The three-phase engine serves one caller at a time.
    with ThreadPoolExecutor(1 if problem.network.by_phase else 2) as pool:
        cheapest, rest = pool.submit(_design, problem, first, sites, clock), pool.map(runner_up, others)
    designs = [cheapest.result(), *filter(None, rest)]
    return min(designs, key=lambda design: (design.shortcomings, design.plan.cost))


def _extra_cost(problem: ExpansionProblem, feeder: Candidate, reference: ExpansionPlan) -> float:
    """What the feeder's sections cost beyond the works that the reference has on them anyway."""
    own = with_feeders(problem, [feeder], []).line_spending[0]
    return float((own - reference.line_spending.sum(axis=0)).clip(min=0).sum())


def _cheap_covers(costs: Mapping[Candidate, float]) -> list[tuple[Candidate, ...]]:
    """The cheapest set of feeders that reaches all their ends, and then the cheapest without one of its feeders."""
    first = cheapest_cover(costs)
    others = {cheapest_cover({f: cost for f, cost in costs.items() if f is not left_out}) for left_out in first}
    complete = [feeders for feeders in others if _ends(feeders) == _ends(first)]
    complete.sort(key=lambda feeders: (sum(costs[feeder] for feeder in feeders), [feeder.rank for feeder in feeders]))
    return [first, *complete[: _MOST_SETS - 1]]


def _ends(feeders: Sequence[Candidate]) -> set[str]:
    return {end for feeder in feeders for end in feeder.pair}


def cheapest_cover(costs: Mapping[Candidate, float]) -> tuple[Candidate, ...]:
    """A minimum-weight edge cover: a matching takes the feeders that save most against each end's cheapest."""
    own, graph = dict[str, Candidate](), nx.Graph()
    for feeder in sorted(costs, key=costs.__getitem__, reverse=True):
        own |= dict.fromkeys(feeder.pair, feeder)
    for feeder, cost in costs.items():
        saving = sum(costs[own[end]] for end in feeder.pair) - cost
        graph.add_edge(*feeder.pair, feeder=feeder, weight=saving + 1e-6)  # at equal cost, fewer feeders
    matched = [graph.edges[pair]["feeder"] for pair in nx.max_weight_matching(graph)]
    rest = {feeder for end, feeder in own.items() if end not in _ends(matched)}
    return tuple(sorted({*matched, *rest}, key=lambda feeder: feeder.rank))


def with_feeders(problem: ExpansionProblem, feeders: Sequence[Candidate], sites: Sequence[str]) -> ExpansionPlan:
    """The plan of one stage that builds these feeders, the sites at their ends and these others, and switches nothing.

    A shared section gets the largest conductor. A line that stands is kept if it is as good or has a higher rating.
    """
    plan, conductors, options, case = as_today(problem), problem.conductors, problem.options, problem.case
    lines, specs = case.table("lines"), case.table("conductors").set_index("conductor")
    for feeder in sorted(feeders, key=lambda feeder: specs["max_a"][feeder.conductor]):
        rows = problem.network.line_ids.get_indexer(list(feeder.lines))
        number = conductors.names.index(feeder.conductor)
        gains = problem.candidate[rows] | (conductors.rating[rows, number] >= conductors.rating[rows, 0])
        gains &= ~is_kept(lines.iloc[rows], specs.loc[feeder.conductor])
        gains &= np.isfinite(conductors.first_cost[rows, number])
        plan.conductor[0, rows[gains]] = number
    wanted = {*sites, *_ends(feeders)}
    first = {(bus, row.option) for bus, rows in site_options(case).items() if bus in wanted for row in rows}
    plan.bought[[(problem.bus_of(number), name) in first for number, name in enumerate(options.names)]] = 0
    return plan


def _design(problem: ExpansionProblem, feeders: Sequence[Candidate], sites: Sequence[str], clock: Clock) -> _Design:
    """Build the feeders, let the search add the laterals and choose the open points, and provide for each transfer."""
    least = with_feeders(problem, feeders, sites)
    step = best_plan(on_top_of(least), clock.part(clock.remaining_s / 3), _PATIENCE)
    plan, transfers = with_works_of(least, step, step), list(transfers_of(problem, feeders))
    before = plan
    for number, transfer in enumerate(transfers):
        part = clock.part(clock.remaining_s / (len(transfers) - number + 1))
        plan, transfers[number] = provide_for(plan, transfer, part)
    if plan.cost > before.cost and plan.holds:  # the works for the transfers may allow better open points
        paid = on_top_of(plan)
        start = replace(as_today(paid, plan.closed[0]), backup_lines=plan.backup_lines)
        step = best_plan(paid, clock.part(clock.remaining_s / 2), 0, start)
        plan = min(plan, with_works_of(plan, step, step), key=lambda each: each.objective)
        plan = _trimmed(plan, least, [transfer for transfer in transfers if transfer.state(plan).holds], clock)
    return _Design(tuple(feeders), plan, tuple(with_fewer_operations(plan, transfer) for transfer in transfers))


def _trimmed(plan: ExpansionPlan, least: ExpansionPlan, transfers: Sequence[Transfer], clock: Clock) -> ExpansionPlan:
    """The transfers were provided for one by one, so a later one's works may let an earlier one's be smaller."""
    conductors, spending = plan.problem.conductors, plan.line_spending[0]
    in_use = np.any([plan.closed[0], *(t.closed for t in transfers), *(b.closed for b in plan.backups[0])], axis=0)
    for line in np.argsort(-spending)[: np.count_nonzero(spending)].tolist():
        prices, required = conductors.first_cost[line].copy(), least.conductor[0, line]
        if required:
            prices[conductors.rating[line] < conductors.rating[line, required]] = np.inf
        elif not (plan.problem.candidate[line] and in_use[line]):
            prices[0] = 0
        for smaller in [] if clock.is_over() else np.argsort(prices)[: (prices < spending[line]).sum()]:
            conductor = plan.conductor.copy()
            conductor[0, line] = smaller
            trial = replace(plan, conductor=conductor)
            if trial.beats(plan) and all(transfer.state(trial).holds for transfer in transfers):
                plan = trial
    return plan


def _timed(problem: ExpansionProblem, design: ExpansionPlan, clock: Clock) -> ExpansionPlan:
    """Each work of the design in the first stage that gains from it, and all of them by the last."""
    count, conductors = len(problem.stages), problem.conductors
    conductor, closed = (np.repeat(rows, count, axis=0) for rows in (design.conductor, design.closed))
    backups = {(stage, *key[1:]): lines for stage in problem.stages for key, lines in design.backup_lines.items()}
    at_once = ExpansionPlan(problem, conductor, closed, np.where(design.bought == 0, 0, count), backups)
    if count == 1 or not design.holds:
        return at_once
    is_chosen = np.arange(len(conductors.names)) == design.conductor[0][:, None]
    first_cost, never = np.where(is_chosen, conductors.first_cost, np.inf), conductors.later_cost + np.inf
    chosen, bought = design.bought == 0, at_once.bought.copy()
    only_these = replace(
        with_options(problem, np.zeros_like(chosen), chosen),
        conductors=replace(conductors, first_cost=first_cost, later_cost=never),
    )
    unbuilt = problem.candidate & (design.conductor[0] == 0)
    step = best_plan(replace(only_these, usable=only_these.usable & ~unbuilt), clock, 0)
    conductor, closed = np.r_[step.conductor[:-1], design.conductor], np.r_[step.closed[:-1], design.closed]
    bought[chosen] = step.bought.clip(max=count - 1)
    earlier = {key: lines for key, lines in step.backup_lines.items() if key[0] < count - 1}
    timed = ExpansionPlan(problem, conductor, closed, bought, backups | earlier)
    return min((_within_budgets(timed), at_once), key=lambda plan: (not plan.holds, plan.overspent.sum(), plan.cost))


def _within_budgets(plan: ExpansionPlan) -> ExpansionPlan:
    """While a stage is over its budget, bring its line works forward to the stage before, the most expensive first."""
    for stage in reversed(plan.problem.stages[1:]):
        spending: Array = plan.line_spending[stage]
        for line in np.argsort(-spending)[: np.count_nonzero(spending)].tolist():
            room = (plan.problem.budget - plan.investment)[:stage]
            if plan.overspent[stage] and spending[line] <= room.max() and not plan.problem.locked[line]:
                conductor = plan.conductor.copy()
                conductor[np.flatnonzero(spending[line] <= room)[-1] :, line] = conductor[stage, line]
                plan = replace(plan, conductor=conductor)
    return plan
