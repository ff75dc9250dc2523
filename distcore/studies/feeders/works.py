"""What a feeder needs built: its sections, and the substations at its ends."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case

_ROUNDING = 1.001  # files give a resistance to a few figures


def is_kept(lines: pd.DataFrame, spec: pd.Series) -> Array:
    """By line: it stands, with no more resistance and no lower rating than this conductor would have."""
    most_ohm = spec["r_ohm_per_km"] * np.nan_to_num(lines["length_km"].to_numpy(float)) * _ROUNDING + 1e-9
    stands = lines["status"].to_numpy() != "candidate"
    return stands & (lines["max_a"].to_numpy() >= spec["max_a"]) & (lines["r_ohm"].to_numpy() <= most_ohm)


def work_cost(lines: pd.DataFrame, spec: pd.Series) -> float:
    per_km = np.where(lines["status"] == "candidate", spec["cost_per_km"], spec["replace_cost_per_km"])
    return float(np.nansum((lines["length_km"].to_numpy(float) * per_km)[~is_kept(lines, spec)]))


def site_options(case: Case) -> dict[str, list[Any]]:
    """By candidate site, the rows of substation_options that build it, in the order of buying.

    That is the first option that adds capacity and requires none, or else the first that requires the fewest others.
    """
    stations, bought = case.table("substations"), dict[str, list[Any]]()
    offers = {(offer.bus, offer.option): offer for offer in case.table("substation_options").itertuples()}
    sites = set(stations["bus"][stations["status"] == "candidate"])
    for (bus, _), offer in offers.items():
        if bus in sites and offer.added_kva > 0:
            chain = [offer]
            while (required := offers.get((bus, chain[0].requires))) and required not in chain:
                chain.insert(0, required)
            bought[bus] = min(bought.get(bus, chain), chain, key=len)
    return bought


def stations_as_built(case: Case) -> pd.DataFrame:
    """By bus. A candidate site has the capacity of the options that build it, or else its own, if it has any."""
    stations = case.table("substations").set_index("bus")
    added_kva = {bus: sum(row.added_kva for row in rows) for bus, rows in site_options(case).items()}
    unsized = (stations["status"] == "candidate") & (stations["capacity_kva"] == 0)
    own_kva = stations["capacity_kva"].mask(unsized, math.inf)
    return stations.assign(capacity_kva=pd.Series(added_kva, stations.index, float).fillna(own_kva))
