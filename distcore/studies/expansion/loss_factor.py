"""The loss factor that a case's profiles give, in place of the one in its settings."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.year import evaluate_year


class LossFactor(NamedTuple):
    value: float
    basis: str = ""  # in words, if it comes from the profiles
    is_assumed: bool = False  # some of them are synthetic


def from_profiles(case: Case, final_load: Array) -> LossFactor:
    """The mean losses of today's network over its losses at the demand and generation of the case's tables.

    Where today's network has no losses or no power flow, the square of the last stage's total demand stands for them.
    """
    today = network_of(case)
    year, peak = year_of(case, today), try_flow(today, today.closed)
    value, ratio = np.nan, "the mean AC losses of today's network"
    if peak and peak.losses_kw > 1e-6 and today.load[peak.live].any():
        value = evaluate_year(year, today, today.closed).steps.losses.mean() / peak.line_losses.sum()
    if np.isnan(value):
        demand = year_of(case, replace(today, load=np.where(final_load.real > 0, final_load, 0))).load.sum(axis=1)
        value = np.mean(np.abs(year.values @ demand) ** 2) / abs(demand.sum()) ** 2 if demand.sum() else 1.0
        ratio = "the mean squared demand of the last stage"
    basis = f"The loss factor is {value:.3g}, from the profiles: {ratio} over {year.span}, as a share of the peak's."
    return LossFactor(float(value), f"{basis} {year.assumed_note}".strip(), bool(year.assumed))
