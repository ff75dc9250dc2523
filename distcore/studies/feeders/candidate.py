"""One ranked feeder, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.dea import UnitScore
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.inputs import FeederInputs, Pair
from distcore.studies.feeders.ranking import Trial
from distcore.studies.feeders.scenarios import Figures, least_loss_shares
from distcore.studies.feeders.works import work_cost
from distcore.studies.json_rows import records

_NO_LOAD = "It has no load on its route, so its losses and loading say nothing."


@dataclass(frozen=True, eq=False, repr=False)
class Candidate:
    """`flag` says why it must not be recommended, and is empty if it may. The peers in `score` are named by rank."""

    rank: int
    route: tuple[str, ...]
    lines: tuple[str, ...]
    conductor: str
    length_km: float
    carried_buses: tuple[str, ...]
    carried_kw: float
    cost: float  # as a new line throughout, which is what the ranking compares
    losses_p99_kw: float
    loading: float
    score: UnitScore
    open_line: str
    transfer_failures: float
    flag: str
    best_of_pair_share: float
    recommended_share: float
    work_cost: float  # if it alone is built, keeping the lines that are as good
    _arrangements: pd.DataFrame
    _least_loss_shares: Mapping[float, tuple[Array, Array]]  # by DG level: the shares without and with the closed loop
    losses_cost: float | None = None  # a present value; None if the voltage collapses at its open point

    @property
    def lifetime_cost(self) -> float | None:
        """Its line work, and its losses over all stages."""
        return None if self.losses_cost is None else self.work_cost + self.losses_cost

    @property
    def pair(self) -> Pair:
        return self.route[0], self.route[-1]

    @property
    def arrangements(self) -> pd.DataFrame:
        """A row for the closed loop, then one for each open point along the route."""
        return self._arrangements.copy()

    def by_penetration(self, closed_loop: bool = True) -> pd.DataFrame:
        """How often each arrangement has the least losses, with a column for each DG level in per cent."""
        shares = {level: both[closed_loop] for level, both in self._least_loss_shares.items()}
        return pd.DataFrame(shares, index=self._arrangements.index[0 if closed_loop else 1 :])

    def to_dict(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name != "score" and not name.startswith("_")}
        scores = {name: value for name, value in self.score.to_dict().items() if name != "unit"}
        levels = [
            {"penetration": level, "open_points": open_only.tolist(), "with_closed_loop": with_loop.tolist()}
            for level, (open_only, with_loop) in self._least_loss_shares.items()
        ]
        return (
            plain
            | scores
            | {"lifetime_cost": self.lifetime_cost, "arrangements": records(self._arrangements), "levels": levels}
        )

    def __repr__(self) -> str:
        return f"<Candidate {self.rank}: {'-'.join(self.route)} in {self.conductor}>"


def least_loss_shares_of(candidate: Candidate) -> Mapping[float, tuple[Array, Array]]:
    """By DG level: how often each arrangement has the least losses, without and with the closed loop."""
    return candidate._least_loss_shares


def arrangement_shares(figures: Figures) -> tuple[Array, Array]:
    return least_loss_shares(figures.losses_kw[1:]), least_loss_shares(figures.losses_kw)


def describe(
    trial: Trial, score: UnitScore, corridors: Corridors, options: FeederInputs, table: pd.DataFrame
) -> Candidate:
    """The candidate of a trial. The figures from other seeds and DG levels are filled in later."""
    entry, network = trial.entry, trial.entry.feeder.network
    carried = sorted(entry.carried)
    return Candidate(
        int(score.unit),
        entry.feeder.route,
        tuple(network.line_ids),
        entry.routed.conductor,
        float(corridors.length_km[list(entry.routed.route.lines)].sum()),
        tuple(corridors.bus_ids[carried]),
        float(entry.demand.high.real[carried].sum() * BASE_KVA),
        *trial.inputs,
        score,
        network.line_ids[trial.open_section],
        trial.verdict.transfer_failures,
        trial.verdict.sentence(options.samples) or ("" if entry.carried else _NO_LOAD),
        0.0,
        0.0,
        work_cost(
            corridors.lines.iloc[list(entry.routed.route.lines)], corridors.conductors.loc[entry.routed.conductor]
        ),
        table,
        {},
    )


def arrangement_table(trial: Trial, figures: Figures) -> pd.DataFrame:
    open_only, with_loop = arrangement_shares(figures)
    solved = (~np.isnan(figures.losses_kw)).sum(axis=1)
    columns = {
        "least_losses": np.r_[np.nan, open_only],
        "least_losses_with_loop": with_loop,
        "mean_losses_kw": np.nansum(figures.losses_kw, axis=1) / np.where(solved, solved, np.nan),
        "lowest_voltage_pu": np.fmin.reduce(figures.lowest_voltage_pu, axis=1),
        "highest_voltage_pu": np.fmax.reduce(figures.highest_voltage_pu, axis=1),
        "highest_loading": np.fmax.reduce(figures.highest_loading, axis=1),
        "failure_share": figures.failed.mean(axis=1),
    }
    return pd.DataFrame(columns, index=pd.Index(["", *trial.entry.feeder.network.line_ids], name="open_line"))
