"""A feeder plan in a study file: the routes, what the samples said of each, and the plan's works and switching."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from msgspec import Meta, structs

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.io.records import Location, NonNegative, Number, Position, Record
from distcore.network.building import network_of
from distcore.optimization.dea import UnitScore
from distcore.powerflow.result import flow_of
from distcore.studies.base import Request
from distcore.studies.expansion import saved as saved_expansion
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.saved import SavedStage
from distcore.studies.feeders.candidate import Candidate, least_loss_shares_of
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.demand import SampledDemand
from distcore.studies.feeders.full_transfer import transfers_of
from distcore.studies.feeders.inputs import FeederInputs, feeder_ends, lacking, priced_conductors
from distcore.studies.feeders.lifetime import with_losses_priced
from distcore.studies.feeders.network_plan import NetworkPlan, as_result
from distcore.studies.feeders.released_plan import released_plan
from distcore.studies.feeders.result import FeederInternals, FeederPlan
from distcore.studies.feeders.routes import Rejection
from distcore.studies.feeders.subproblems import problem_of, within_reach
from distcore.studies.feeders.whole_network import FeederInNetwork, WholeNetwork
from distcore.studies.feeders.works import work_cost
from distcore.studies.saved_checks import closed_except, refuse_switching
from distcore.words import listed

_NO_SUCH_RANK = "There is no candidate of such a rank."
_NOT_COMPLETED = "An earlier distcore made this plan, which has no laterals and no checked transfers. Solve it again."
_Share = Annotated[float, Meta(ge=0, le=1 + 1e-9)]  # a sum of shares may be rounded up


class SavedDeaInputs(Record):
    cost: Number
    losses_p99_kw: Number
    loading: Number


class SavedScore(Record):
    super_efficiency: NonNegative | None  # None if it is infinite
    peers: dict[str, NonNegative]  # by rank
    slacks: SavedDeaInputs
    targets: SavedDeaInputs


class SavedArrangements(Record):
    """Each column has a figure for the closed loop, then one for each open point."""

    least_losses: list[_Share | None]
    least_losses_with_loop: list[_Share | None]
    mean_losses_kw: list[NonNegative | None]
    lowest_voltage_pu: list[NonNegative | None]
    highest_voltage_pu: list[NonNegative | None]
    highest_loading: list[NonNegative | None]
    failure_share: list[_Share | None]


class SavedDgLevel(Record):
    """How often each arrangement has the least losses."""

    penetration: NonNegative
    open_points: list[_Share | None]
    with_closed_loop: list[_Share | None]


class SavedCandidate(Record):
    route: tuple[str, ...]
    lines: tuple[str, ...]
    conductor: str
    carried_buses: tuple[str, ...]
    open_line: str
    flag: str
    carried_kw: Number
    losses_p99_kw: NonNegative
    loading: NonNegative
    transfer_failures: _Share
    best_of_pair_share: _Share
    recommended_share: _Share
    score: SavedScore
    arrangements: SavedArrangements
    levels: list[SavedDgLevel]


class SavedRejection(Record):
    pair: tuple[str, str]
    conductor: str
    reason: str


class SavedNetwork(Record):
    """The stages are as in an expansion plan."""

    built_ranks: list[Position]
    stages: dict[str, SavedStage]
    transfers: list[list[str]]  # the open lines, with each feeder fed from its last bus and then from its first
    expansion_stages: dict[str, SavedStage] | None


class SavedFeederPlan(Record):
    status: Literal["optimal", "feasible"]
    seconds: NonNegative
    design_kw: NonNegative
    seeds: Annotated[int, Meta(ge=1)]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    candidates: list[SavedCandidate]  # by rank
    rejected: list[SavedRejection]
    planned_ranks: list[Position]  # the best of each pair
    open_lines: list[str]  # of a plan without `network`, which builds just those feeders
    warnings: tuple[str, ...] = ()  # they are worked out again
    network: SavedNetwork | None = None
    is_planned: bool = True  # False if the study only ranked, or ended before it had a plan


RECORD = SavedFeederPlan


def to_record(result: FeederPlan) -> SavedFeederPlan:
    network, was_completed = result.internals.network, result.internals.was_completed
    return SavedFeederPlan.of(
        result,
        candidates=[_candidate_to_record(candidate) for candidate in result.candidates],
        rejected=[SavedRejection.of(rejection) for rejection in result.rejected],
        planned_ranks=[candidate.rank for candidate in result.best],
        open_lines=[] if was_completed else network.plan.problem.network.open_ids(network.plan.closed[-1]),
        network=_network_to_record(network) if was_completed else None,
        is_planned=result.internals.planned is not None,
    )


def _network_to_record(network: NetworkPlan) -> SavedNetwork:
    def stages(plan: ExpansionPlan) -> dict[str, SavedStage]:
        return saved_expansion.to_record(as_result(plan)).stages

    return SavedNetwork(
        [feeder.rank for feeder in network.feeders],
        stages(network.plan),
        [
            network.plan.problem.network.open_ids(transfer.closed | ~network.plan.problem.is_own)
            for transfer in network.transfers
        ],
        stages(network.reference) if network.reference else None,
    )


def _network(
    saved: SavedNetwork, case: Case, problem: ExpansionProblem, candidates: tuple[Candidate, ...], at: Location
) -> NetworkPlan:
    at["built_ranks"].require(max(saved.built_ranks, default=0) <= len(candidates), _NO_SUCH_RANK)
    feeders = tuple(candidates[rank - 1] for rank in saved.built_ranks)
    plan, reference, transfers = saved_expansion.plan_from(saved.stages, problem, at["stages"], False), None, []
    at["transfers"].require(len(saved.transfers) == 2 * len(feeders), "Each feeder must have two.")
    for position, transfer in enumerate(transfers_of(problem, feeders), 1):
        closed = closed_except(saved.transfers[position - 1], problem.network, at["transfers"][position])
        unusable = transfer.lost | ~plan.standing[-1] | ~problem.usable
        refuse_switching(closed & unusable & problem.is_own, problem.network, at["transfers"][position])
        transfers.append(replace(transfer, closed=closed))
    if saved.expansion_stages:
        reference = saved_expansion.plan_from(saved.expansion_stages, within_reach(problem), at["expansion_stages"])
    return NetworkPlan(case, feeders, plan, tuple(transfers), reference if reference and reference.feasible else None)


def _candidate_to_record(candidate: Candidate) -> SavedCandidate:
    table = candidate.arrangements
    return SavedCandidate.of(
        candidate,
        score=SavedScore.of(candidate.score),
        arrangements=SavedArrangements(*(table[name].tolist() for name in SavedArrangements.__struct_fields__)),
        levels=[SavedDgLevel(level, *map(list, shares)) for level, shares in least_loss_shares_of(candidate).items()],
    )


def from_record(saved: SavedFeederPlan, request: Request, at: Location) -> FeederPlan:
    case, options = request.case, _options(request)
    if issues := lacking(case):
        raise InputError(issues)
    corridors, ends, count = Corridors(case), feeder_ends(case), len(saved.candidates)
    candidates = tuple(
        _candidate(each, rank, count, corridors, at["candidates"][rank])
        for rank, each in enumerate(saved.candidates, 1)
    )
    options = options if saved.network else replace(options, build="every_pair", growth=None)
    candidates = with_losses_priced(candidates, case)
    best = _planned(saved.planned_ranks, candidates, at["planned_ranks"])
    at["seeds"].require(saved.seeds <= options.seeds, "These are more seeds than its options allow.")
    for position, rejection in enumerate(saved.rejected, 1):
        at["rejected"][position]["pair"].require_ids(rejection.pair, ends, "substation")

    if saved.network:
        problem = problem_of(case, candidates, options.growth)
        network, notes = _network(saved.network, case, problem, candidates, at["network"]), saved.notes
    else:
        network = released_plan(case, best, saved.open_lines, at["open_lines"])
        notes = tuple(dict.fromkeys([*saved.notes, _NOT_COMPLETED]))
    is_planned = saved.is_planned and options.build != "nothing"
    plan = FeederPlan(
        saved.status,
        saved.seconds,
        saved.design_kw,
        saved.seeds,
        candidates,
        best,
        tuple(Rejection(**structs.asdict(rejection)) for rejection in saved.rejected),
        notes,
        saved.assumptions,
        FeederInternals(case, network if is_planned else None, options, was_completed=bool(saved.network)),
    )
    return _checked_in_whole_network(plan, case, options, at) if at.from_release else plan


def _planned(ranks: list[int], candidates: tuple[Candidate, ...], at: Location) -> tuple[Candidate, ...]:
    at.require(max(ranks, default=0) <= len(candidates), _NO_SUCH_RANK)
    best = tuple(candidates[rank - 1] for rank in ranks)
    covers_pairs = sorted(feeder.pair for feeder in best) == sorted({candidate.pair for candidate in candidates})
    at.require(best and covers_pairs, "The plan must have one feeder for each pair of substations.")
    recommended = next((candidate for candidate in candidates if not candidate.flag), best[0])
    at.require(recommended in best, "The plan must have the recommended feeder.")
    return best


def _checked_in_whole_network(plan: FeederPlan, case: Case, options: FeederInputs, at: Location) -> FeederPlan:
    """Version 1 flagged a feeder only if it failed alone. The flags stay as saved."""
    specs = priced_conductors(case)
    today = WholeNetwork(case, SampledDemand(case, options), options)
    planned, failing = today.of(plan.case), dict[Candidate, str]()
    for feeder in (candidate for candidate in plan.candidates if not candidate.flag):
        for whole in (today, planned) if feeder in plan.best else (today,):
            spec = specs.loc[feeder.conductor] if whole is today else None
            in_network = FeederInNetwork(whole, feeder.route, feeder.lines, spec, {})
            if (verdict := in_network.verdict(options.seed, feeder.lines.index(feeder.open_line))).failures:
                failing.setdefault(feeder, verdict.sentence(options.samples, whole is planned))
    if failing:
        first = min(failing, key=lambda feeder: (feeder not in plan.best, feeder.rank))
        at.outdate(
            "Each feeder was judged alone. In the whole network, a flag is missing at "
            f"{listed(f'rank {feeder.rank}' for feeder in failing)}. Rank {first.rank}: {failing[first]}"
        )
    before, flow = network_of(case), plan.flow and flow_of(plan.flow)
    one_way = network_of(plan.case).line_ids.isin(before.line_ids[before.one_way])
    if flow and replace(flow, network=replace(flow.network, one_way=one_way)).backfed.any():
        at.outdate("The plan feeds a voltage level from a lower one.")
    first_options = case.table("substation_options").drop_duplicates("bus").set_index("bus")["option"]
    if changed := [
        site for site, option in plan.sites["option"].fillna("").items() if option != first_options.get(site, "")
    ]:
        at.outdate(f"The site at {listed(changed)} was built with an option that adds no capacity.")
    return replace(plan, internals=replace(plan.internals, holds=not failing))


def _options(request: Request) -> FeederInputs:
    values = {option.name: option.value_in(request.case, request.options) for option in request.study.page_options}
    return FeederInputs.of(values | {"growth": request.options.get("growth")})


def _candidate(saved: SavedCandidate, rank: int, count: int, corridors: Corridors, at: Location) -> Candidate:
    """`count` is the number of candidates."""
    lines = _route_lines(saved, corridors, at)
    length_km = float(corridors.length_km[lines].sum())
    at["lines"].require(math.isfinite(length_km), "One of them has no length.")
    at["conductor"].require_id(saved.conductor, corridors.conductors.index, "priced conductor")
    at["carried_buses"].require_ids(saved.carried_buses, corridors.bus_ids, "bus")
    at["open_line"].require_one_of(saved.open_line, saved.lines)
    at["score"]["peers"].require_ids(saved.score.peers, [str(peer + 1) for peer in range(count)], "rank")
    values = structs.asdict(saved)
    arrangements = {
        name: _column(column, len(saved.route), at["arrangements"][name])
        for name, column in structs.asdict(values.pop("arrangements")).items()
    }
    by_level = {
        level.penetration: (
            _column(level.open_points, len(saved.lines), at["levels"][position]["open_points"]),
            _column(level.with_closed_loop, len(saved.route), at["levels"][position]["with_closed_loop"]),
        )
        for position, level in enumerate(values.pop("levels"), 1)
    }
    return Candidate(
        rank=rank,
        length_km=length_km,
        cost=float(length_km * corridors.conductors["cost_per_km"][saved.conductor]),
        score=_score(values.pop("score"), rank),
        work_cost=work_cost(corridors.lines.iloc[lines], corridors.conductors.loc[saved.conductor]),
        _arrangements=pd.DataFrame(arrangements, index=pd.Index(["", *saved.lines], name="open_line")),
        _least_loss_shares=by_level,
        **values,
    )


def _route_lines(saved: SavedCandidate, corridors: Corridors, at: Location) -> Array:
    """Their indices. They must lead along the route, from one substation to another."""
    line_ids = pd.Index(corridors.lines["line"])
    at["route"].require_ids(saved.route, corridors.bus_ids, "bus")
    at["lines"].require_ids(saved.lines, line_ids, "line")
    buses, lines = corridors.bus_ids.get_indexer(list(saved.route)).tolist(), line_ids.get_indexer(list(saved.lines))
    joined = [{corridors.start[line], corridors.end[line]} for line in lines]
    is_path = joined and joined == [set(buses[n : n + 2]) for n in range(len(buses) - 1)]
    at["lines"].require(is_path and {buses[0], buses[-1]} <= corridors.stations, "They join no two substations.")
    return lines


def _column(values: list[float | None], length: int, at: Location) -> Array:
    at.require(len(values) == length, f"There are {len(values):,} figures for {length:,} arrangements.")
    return np.array(values, float)


def _score(saved: SavedScore, rank: int) -> UnitScore:
    score = math.inf if saved.super_efficiency is None else saved.super_efficiency
    slacks, targets = structs.asdict(saved.slacks), structs.asdict(saved.targets)
    return UnitScore(str(rank), min(score, 1.0), score, saved.peers, slacks, targets)
