"""From the scenarios to a ranking, and to the candidates that may be recommended."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.optimization.dea import super_efficiencies
from distcore.studies.feeders.demand import CarriedLoads, SampledDemand
from distcore.studies.feeders.routes import Routed
from distcore.studies.feeders.scenarios import Feeder, Figures, least_loss_shares
from distcore.studies.feeders.whole_network import FeederInNetwork, Verdict

INPUTS = ("cost", "losses_p99_kw", "loading")


@dataclass(frozen=True, eq=False)
class Entry:
    """A routed feeder, ready to be tried."""

    routed: Routed
    feeder: Feeder
    demand: SampledDemand
    carried: CarriedLoads
    in_network: FeederInNetwork
    cost: float  # as a new line
    switchable: Array  # by section

    def run(self, seed: int, penetration_percent: float) -> Figures:
        return self.feeder.run(self.demand.at_buses(self.feeder.buses, seed, penetration_percent))


@dataclass(frozen=True, eq=False)
class Trial:
    """An entry under one set of samples: its DEA inputs when solved alone, and its verdict in the whole network."""

    entry: Entry
    seed: int
    inputs: tuple[float, float, float]
    open_section: int

    @classmethod
    def of(cls, entry: Entry, figures: Figures, seed: int) -> Trial | None:
        """None if the voltage collapses in every scenario. Scenarios past collapse have no losses to count."""
        solved = ~np.isnan(figures.losses_kw)
        if not solved.any():
            return None
        p99_kw, loading = np.percentile(figures.losses_kw[solved], 99), figures.mean_loading[solved].mean()
        shares, mean_kw = least_loss_shares(figures.losses_kw[1:]), figures.losses_kw[1:].mean(axis=1)
        # The open point: one with a switch, that fails least often, and then loses least most often.
        order = np.lexsort((mean_kw, -shares, figures.failed[1:].mean(axis=1), ~entry.switchable))
        return cls(entry, seed, (entry.cost, float(p99_kw), float(loading)), int(order[0]))

    @cached_property
    def verdict(self) -> Verdict:
        return self.entry.in_network.verdict(self.seed, self.open_section)

    @property
    def is_recommendable(self) -> bool:
        """It carries load, and never fails in the whole network."""
        return bool(self.entry.carried) and not self.verdict.failures


def ranked(trials: Sequence[Trial]) -> list[Trial]:
    """By super-efficiency, then by cost."""
    inputs = np.array([trial.inputs for trial in trials])
    return [trials[index] for index in np.lexsort((inputs[:, 0], -super_efficiencies(inputs)))]


def best_of_each_pair(ranking: Sequence[Trial]) -> list[Trial]:
    """The best ranked that may be recommended, or else the one that fails least. The former come first, by rank."""

    def failing(trial: Trial) -> tuple[float, float, bool]:
        return trial.verdict.failures, trial.verdict.worst_excess, not trial.is_recommendable

    by_pair = defaultdict(list)
    for trial in ranking:
        by_pair[trial.entry.routed.pair].append(trial)
    best = [
        next((trial for trial in trials if trial.is_recommendable), None) or min(trials, key=failing)
        for trials in by_pair.values()
    ]
    return sorted(best, key=lambda trial: (not trial.is_recommendable, failing(trial), ranking.index(trial)))
