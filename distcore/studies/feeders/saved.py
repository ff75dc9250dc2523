"""A feeder plan in a study file: the routes, what the samples said of each, and the plan's switching."""

from __future__ import annotations

import math
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.network.building import network_of
from distcore.optimization.dea import UnitScore
from distcore.studies.base import Request
from distcore.studies.feeders import remarks
from distcore.studies.feeders.candidate import Candidate, least_loss_shares_of
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.demand import Demand
from distcore.studies.feeders.inputs import FeederInputs, feeder_ends, lacking, priced_conductors
from distcore.studies.feeders.joining import join
from distcore.studies.feeders.ranking import INPUTS
from distcore.studies.feeders.result import FeederInternals, FeederPlan
from distcore.studies.feeders.routes import Rejection
from distcore.studies.feeders.transfers import Transfers, WholeNetwork
from distcore.studies.feeders.works import work_cost
from distcore.words import listed

_SHARE = 1 + 1e-9  # the most; a sum of shares may be rounded up
_FIGURES = ("carried_kw", "losses_p99_kw", "loading", "transfer_failures", "best_of_pair_share", "recommended_share")
_ARRANGEMENTS = {  # each column's highest value
    "least_losses": _SHARE,
    "least_losses_with_loop": _SHARE,
    "mean_losses_kw": 1e100,
    "lowest_voltage_pu": 1e100,
    "highest_voltage_pu": 1e100,
    "highest_loading": 1e100,
    "failure_share": _SHARE,
}


def stored(result: FeederPlan) -> Stored:
    return {
        "status": result.status,
        "seconds": result.seconds,
        "design_kw": result.design_kw,
        "seeds": result.seeds,
        "warnings": result.warnings,
        "notes": result.notes,
        "assumptions": result.assumptions,
        "candidates": [_stored_candidate(candidate) for candidate in result.candidates],
        "rejected": [{"pair": r.pair, "conductor": r.conductor, "reason": r.reason} for r in result.rejected],
        "planned_ranks": [candidate.rank for candidate in result.best],
        "open_lines": result.internals.joined.open_lines,
    }


def _stored_candidate(candidate: Candidate) -> Stored:
    names = ("route", "lines", "conductor", "carried_buses", "open_line", "flag", *_FIGURES)
    return {name: getattr(candidate, name) for name in names} | {
        "score": {name: getattr(candidate.score, name) for name in ("super_efficiency", "peers", "slacks", "targets")},
        "arrangements": {name: candidate.arrangements[name].tolist() for name in _ARRANGEMENTS},
        "levels": [
            {"penetration": level, "open_points": open_points, "with_closed_loop": with_loop}
            for level, (open_points, with_loop) in least_loss_shares_of(candidate).items()
        ],
    }


def rebuilt(stored: Entry, request: Request) -> FeederPlan:
    case, options = request.case, _options(request)
    if faults := lacking(case):
        raise InputError(faults)
    corridors, ends, entries = Corridors(case), feeder_ends(case), stored["candidates"].each()
    candidates = tuple(_candidate(entry, rank, len(entries), corridors) for rank, entry in enumerate(entries, 1))
    best = tuple(candidates[rank.whole(1, len(candidates)) - 1] for rank in stored["planned_ranks"].each())
    stored["planned_ranks"].require(
        sorted(feeder.pair for feeder in best) == sorted({candidate.pair for candidate in candidates}) and best,
        "The plan must have one feeder for each pair of substations.",
    )
    stored["planned_ranks"].require(
        next((candidate for candidate in candidates if not candidate.flag), best[0]) in best,
        "The plan must have the recommended feeder.",
    )
    plan = FeederPlan(
        stored["status"].choice(("optimal", "feasible")),
        stored["seconds"].number(),
        stored["design_kw"].number(),
        stored["seeds"].whole(1, options.seeds),
        candidates,
        best,
        tuple(_rejection(entry, ends) for entry in stored["rejected"].each()),
        stored["notes"].texts(),
        stored["assumptions"].texts(),
        FeederInternals(
            join(case, best, lambda network, _: stored["open_lines"].ids_among(network.line_ids, "built line")), options
        ),
    )
    return (
        _judged_again(plan, stored, case) if stored.from_release else replace(plan, warnings=stored["warnings"].texts())
    )


def _judged_again(plan: FeederPlan, stored: Entry, case: Case) -> FeederPlan:
    """Version 1 flagged a feeder only if it failed alone. The flags stay as saved."""
    options, wires = plan.internals.inputs, priced_conductors(case)
    today = WholeNetwork(case, Demand(case, options), options)
    planned, failing = today.of(plan.case), dict[Candidate, str]()
    for feeder in (candidate for candidate in plan.candidates if not candidate.flag):
        for whole in (today, planned) if feeder in plan.best else (today,):
            wire = wires.loc[feeder.conductor] if whole is today else None
            transfers = Transfers(whole, feeder.route, feeder.lines, wire, {})
            if (verdict := transfers.verdict(options.seed, feeder.lines.index(feeder.open_line))).failures:
                failing.setdefault(feeder, verdict.sentence(options.samples, whole is planned))
    if failing:
        first = min(failing, key=lambda feeder: (feeder not in plan.best, feeder.rank))
        stored.outdate(
            "Each feeder was judged alone. In the whole network, a flag is missing at "
            f"{listed(f'rank {feeder.rank}' for feeder in failing)}. Rank {first.rank}: {failing[first]}"
        )
    before, flow = network_of(case), plan.internals.joined.flow
    one_way = network_of(plan.case).line_ids.isin(before.line_ids[before.one_way])
    if flow and replace(flow, network=replace(flow.network, one_way=one_way)).backfed.any():
        stored.outdate("The plan feeds a voltage level from a lower one.")
    first_options = case.table("substation_options").drop_duplicates("bus").set_index("bus")["option"]
    if changed := [
        site for site, option in plan.sites["option"].fillna("").items() if option != first_options.get(site, "")
    ]:
        stored.outdate(f"The site at {listed(changed)} was built with an option that adds no capacity.")
    warnings = remarks.warnings([feeder for feeder in plan.best if feeder not in failing], planned)
    return replace(plan, warnings=tuple(warnings), internals=replace(plan.internals, holds=not failing))


def _options(request: Request) -> FeederInputs:
    values = {
        field.name: request.study.option(field.name).value_in(request.case, request.options)
        for field in fields(FeederInputs)
    }
    values["levels_percent"] = tuple(sorted(set(map(float, values["levels_percent"]))))
    return FeederInputs(**values)


def _rejection(stored: Entry, ends: list[str]) -> Rejection:
    pair = stored["pair"].ids_among(ends, "substation")
    stored["pair"].require(len(pair) == 2, "A pair has two substations.")
    return Rejection((pair[0], pair[1]), stored["conductor"].text(), stored["reason"].text())


def _candidate(stored: Entry, rank: int, count: int, corridors: Corridors) -> Candidate:
    line_ids = pd.Index(corridors.lines["line"])
    route, lines = stored["route"].ids_among(corridors.bus_ids, "bus"), stored["lines"].ids_among(line_ids, "line")
    buses, places = corridors.bus_ids.get_indexer(route).tolist(), line_ids.get_indexer(lines)
    joined = [{corridors.start[line], corridors.end[line]} for line in places]
    is_path = joined and joined == [set(buses[n : n + 2]) for n in range(len(buses) - 1)]
    stored["lines"].require(is_path and {buses[0], buses[-1]} <= corridors.stations, "They join no two substations.")
    conductor = stored["conductor"].id_among(corridors.conductors.index, "priced conductor")
    length_km = float(corridors.length_km[places].sum())
    stored["lines"].require(math.isfinite(length_km), "One of them has no length.")
    table = {name: _column(stored["arrangements"][name], len(route), most) for name, most in _ARRANGEMENTS.items()}
    return Candidate(
        rank=rank,
        route=tuple(route),
        lines=tuple(lines),
        conductor=conductor,
        length_km=length_km,
        carried_buses=tuple(stored["carried_buses"].ids_among(corridors.bus_ids, "bus")),
        carried_kw=stored["carried_kw"].number(-1e100),
        cost=float(length_km * corridors.conductors["cost_per_km"][conductor]),
        losses_p99_kw=stored["losses_p99_kw"].number(),
        loading=stored["loading"].number(),
        score=_score(stored["score"], rank, count),
        open_line=stored["open_line"].choice(lines),
        transfer_failures=stored["transfer_failures"].number(0, _SHARE),
        flag=stored["flag"].text(),
        best_of_pair_share=stored["best_of_pair_share"].number(0, _SHARE),
        recommended_share=stored["recommended_share"].number(0, _SHARE),
        work_cost=work_cost(corridors.lines.iloc[places], corridors.conductors.loc[conductor]),
        _arrangements=pd.DataFrame(table, index=pd.Index(["", *lines], name="open_line")),
        _losses_won={
            level["penetration"].number(): (
                _column(level["open_points"], len(lines), _SHARE),
                _column(level["with_closed_loop"], len(route), _SHARE),
            )
            for level in stored["levels"].each()
        },
    )


def _column(stored: Entry, length: int, most: float) -> Array:
    values = [entry.number_or(math.nan, 0, most) for entry in stored.each()]
    stored.require(len(values) == length, f"There are {len(values):,} figures for {length:,} arrangements.")
    return np.array(values)


def _score(stored: Entry, rank: int, count: int) -> UnitScore:
    score, ranks = stored["super_efficiency"].number_or(math.inf), [str(peer + 1) for peer in range(count)]
    peers = {peer: weight.number() for peer, weight in stored["peers"].named(ranks, "rank").items()}
    slacks, targets = ({name: stored[part][name].number(-1e100) for name in INPUTS} for part in ("slacks", "targets"))
    return UnitScore(str(rank), min(score, 1.0), score, peers, slacks, targets)
