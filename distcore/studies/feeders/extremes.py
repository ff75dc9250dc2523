"""The plan at operating points that the random samples do not reach. What fails there is a warning, not a flag."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.building import network_of, rated_output
from distcore.network.model import Network
from distcore.network.snapshots import LIGHT_SHARE, Snapshots, at_full_output, load_levels
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Violation, violations, worst_of_each_kind
from distcore.powerflow.phase_rules import checked_network, is_misfed
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.joining import Joined
from distcore.studies.feeders.transfers import Transfers, WholeNetwork
from distcore.words import listed, named


def warnings(case: Case, best: Sequence[Candidate], joined: Joined, planned: WholeNetwork) -> Iterator[str]:
    """`best` are the plan's feeders, and `planned` is the network with the plan built."""
    network, extremes = checked_network(case), _extremes(case)
    yield from _lowered_ratings(case, joined)
    if failure := failure_by_phase(case, joined):
        yield f"The plan fails in the unbalanced flow: {failure}."
    for words, snapshot in extremes.items():
        if outcome := _made_worse(network, checked_network(joined.case), snapshot):
            yield f"At {words}, the plan as switched is worse than today's network: {outcome}."
    todays_demand = "today's demand without the added DG" if planned.options.penetration_percent else "today's demand"
    stages = {f"{words} without the added DG": snapshot for words, snapshot in _stages(case).items()}
    extremes = {todays_demand: Snapshots.of(network), **extremes, **stages}
    for feeder in (feeder for feeder in best if not feeder.flag):
        transfers = Transfers(planned, feeder.route, feeder.lines, None, {})
        for words, snapshot in extremes.items():
            if (verdict := transfers.verdict_at(snapshot, feeder.lines.index(feeder.open_line))).worst:
                yield f"{' to '.join(feeder.pair)} holds in the samples, but not at {words}: {verdict.outcome()}."
                break


def failure_by_phase(case: Case, joined: Joined) -> str:
    """Where the plan as switched is worse than today's network in the unbalanced flow. Empty for a balanced case."""
    today, planned = checked_network(case), checked_network(joined.case)
    if not today.by_phase or not planned.by_phase:
        return ""
    by_phase = planned.by_phase._replace(
        of_buses=today.by_phase.of_buses
    )  # or what the plan does would count as normal
    one_way = planned.line_ids.isin(today.line_ids[today.one_way])
    if is_misfed(replace(planned, by_phase=by_phase, one_way=one_way), planned.closed):
        return "it leaves a phase without supply, or feeds a regulator backwards"
    for words, snapshot in {"today's demand": Snapshots.of(today), **_stages(case)}.items():
        if outcome := _made_worse(today, planned, snapshot):
            return f"at {words}, {outcome}"
    return ""


def _stages(case: Case) -> dict[str, Snapshots]:
    if case.table("demand").empty:
        return {}
    stages = Snapshots.by_stage(case, network_of(case))
    return {f"the demand of {named('stage', stage)}": stages.only(index) for index, stage in enumerate(stages.names)}


def _extremes(case: Case) -> dict[str, Snapshots]:
    """Single snapshots of today's network, by the words that name them."""
    network, ratings, found = network_of(case), rated_output(case), {}
    if network.unit_output.any():
        found["today's demand with every generator off"] = network.without_generation()
    for level in load_levels(case):
        found[f"load level {level.name}"] = network.scaled(level.demand_scale, level.dg_scale)
    if ratings.any() or (network.load.real < 0).any():
        found["light demand with the existing generators at full output"] = at_full_output(
            network, ratings, LIGHT_SHARE
        )
    return {words: Snapshots.of(each) for words, each in found.items()}


def _made_worse(today: Network, planned: Network, snapshot: Snapshots) -> str:
    """In words, the limits that the plan breaks further than today's network does. Empty if there are none."""

    def beyond(violation: Violation) -> float:
        return abs(violation.value - violation.limit) / violation.limit

    before, after = (try_flow(snapshot.network_at(network, 0), network.closed) for network in (today, planned))
    if not before or not after:
        return "the voltage collapses" if before else ""
    tolerated = {(old.kind, old.element): beyond(old) + LIMIT_TOLERANCE for old in violations(before)}
    worse = [new for new in violations(after) if beyond(new) > tolerated.get((new.kind, new.element), 0)]
    return listed(worst_of_each_kind(worse))


def _lowered_ratings(case: Case, joined: Joined) -> Iterator[str]:
    rebuilt = joined.sections.index[joined.sections["work"] == "rebuild"]
    before, after = (each.table("lines").set_index("line")["max_a"][rebuilt] for each in (case, joined.case))
    lowered = rebuilt[(after < before) & (before < math.inf)]
    if len(lowered):
        changes = (f"{line} from {before[line]:,.0f} A to {after[line]:,.0f} A" for line in lowered)
        yield f"Rebuilding lowers the rating of {listed(changes)}."
