"""Which feeders the plan takes: those that hold on their own, and also with the others built."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from distcore.case.model import Case
from distcore.optimization.clock import Clock
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.extremes import failure_by_phase
from distcore.studies.feeders.joining import Joined, join, radial_switching
from distcore.studies.feeders.ranking import Entry, Trial, best_of_each_pair
from distcore.studies.feeders.transfers import Transfers, Verdict, WholeNetwork


@dataclass(frozen=True, eq=False)
class Choice:
    best: list[Trial]
    joined: Joined
    planned: WholeNetwork
    failed_in_plan: dict[Entry, Verdict]


def choose(case: Case, candidates: Mapping[Trial, Candidate], today: WholeNetwork, clock: Clock) -> Choice:
    """Build the best feeder of each pair, and check each again, since the plan moves loads between them.

    A feeder that fails in the plan is replaced by the next of its pair, until the choice stays the same. Where a
    plan fails by phase, the feeders are replaced that do so on their own, or else the one that ranks last.
    """
    ranking, failed, wires = list(candidates), dict[Entry, Verdict](), case.table("conductors").set_index("conductor")
    best = best_of_each_pair(ranking)

    def built(trials: list[Trial]) -> Joined:
        feeders = [candidates[trial] for trial in trials]
        return join(case, feeders, functools.partial(radial_switching, feeders, clock))

    while True:
        joined = built(best)
        planned = today.of(joined.case)
        for chosen in best:
            for trial, feeder in candidates.items():
                if feeder.pair == candidates[chosen].pair and trial.sound and trial.entry not in failed:
                    wire = None if trial is chosen else wires.loc[feeder.conductor]
                    transfers = Transfers(planned, feeder.route, feeder.lines, wire, {})
                    if not (verdict := transfers.verdict(trial.seed, trial.open_section)).failures:
                        break
                    failed[trial.entry] = verdict
        sound = [trial for trial in best if trial.sound and trial.entry not in failed]
        if sound and not clock.is_over() and (failure := failure_by_phase(case, joined)):
            alone = {trial: failure_by_phase(case, built([trial])) for trial in sound} if len(best) > 1 else {}
            blamed = {trial: own for trial, own in alone.items() if own} or {sound[-1]: failure}
            failed |= {trial.entry: Verdict(0, 1, by_phase=words) for trial, words in blamed.items()}
        before, best = best, best_of_each_pair(ranking, failed)
        if set(best) == set(before):
            return Choice(best, joined, planned, failed)
