"""From the scenarios to a ranking, and to the candidates that may be recommended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcore.compiled import Array
from distcore.dea import super_efficiencies
from distcore.powerflow.network import Draw
from distcore.studies.feeders.demand import Demand, Taps
from distcore.studies.feeders.options import Pair
from distcore.studies.feeders.routes import Routed
from distcore.studies.feeders.scenarios import Feeder, Figures, least_loss_shares

INPUTS = ("cost", "losses_p99_kw", "loading")


@dataclass(frozen=True, eq=False)
class Entry:
    """A routed feeder, ready to be tried."""

    routed: Routed
    feeder: Feeder
    demand: Demand
    taps: Taps
    cost: float
    switchable: Array  # by section

    def draw(self, seed: int, penetration_percent: float) -> Draw:
        return self.demand.draw(self.routed.route, self.taps, seed, penetration_percent)

    def run(self, seed: int, penetration_percent: float) -> Figures:
        return self.feeder.run(self.draw(seed, penetration_percent))


@dataclass(frozen=True, eq=False)
class Trial:
    """What one set of samples says of an entry. It must hold under both full transfers and at its own open point."""

    entry: Entry
    inputs: tuple[float, float, float]
    open_point: int  # an arrangement
    transfer_failures: float  # shares of the samples
    failures: float
    worst_excess: float
    worst_scenario: tuple[int, int]  # arrangement and sample

    @classmethod
    def of(cls, entry: Entry, figures: Figures) -> Trial | None:
        """None if the voltage collapses in every scenario. Scenarios past collapse have no losses to count."""
        solved, excess = ~np.isnan(figures.losses_kw), entry.feeder.excess(figures)
        if not solved.any():
            return None
        p99_kw, loading = np.percentile(figures.losses_kw[solved], 99), figures.mean_loading[solved].mean()
        inputs = entry.cost, float(p99_kw), float(loading)
        shares, mean_kw = least_loss_shares(figures.losses_kw[1:]), figures.losses_kw[1:].mean(axis=1)
        open_point = 1 + int(np.lexsort((mean_kw, -shares, (excess[1:] > 0).mean(axis=1), ~entry.switchable))[0])
        required = [1, len(excess) - 1, open_point]
        row, sample = np.unravel_index(np.argmax(excess[required]), (len(required), excess.shape[1]))
        in_transfer, in_all = (float(excess[rows].any(axis=0).mean()) for rows in (required[:2], required))
        return cls(entry, inputs, open_point, in_transfer, in_all, excess[required].max(), (required[row], int(sample)))

    @property
    def sound(self) -> bool:
        return not self.failures and bool(self.entry.taps)


def ranked(trials: Sequence[Trial]) -> list[Trial]:
    """By super-efficiency, then by cost."""
    inputs = np.array([trial.inputs for trial in trials])
    return [trials[index] for index in np.lexsort((inputs[:, 0], -super_efficiencies(inputs)))]


def best_of_each_pair(ranking: Sequence[Trial]) -> list[Trial]:
    """The best ranked that is sound; where none is, the one that fails least. Sound ones come first, by rank."""
    best: dict[Pair, Trial] = {}
    for trial in sorted(ranking, key=lambda trial: (trial.failures, trial.worst_excess, not trial.sound)):
        best.setdefault(trial.entry.routed.pair, trial)
    return list(best.values())
