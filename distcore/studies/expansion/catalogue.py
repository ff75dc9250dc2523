"""What can be bought: the conductors that each line may take, and capacity for the substations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of, suit_voltage
from distcore.case.model import Case
from distcore.errors import ValidationIssue
from distcore.network.model import BASE_KVA, Network
from distcore.words import counted, listed, quoted


@dataclass(frozen=True, eq=False)
class ConductorOptions:
    """By line and conductor. Conductor 0 is the line as it is today, built or not; the others are the table's rows.

    A price is infinite where the work is not allowed.
    """

    names: tuple[str, ...]
    impedance: Array
    rating: Array
    first_cost: Array  # of the first work on a line: building a candidate, or reconductoring one that stands
    later_cost: Array

    @cached_property
    def least_cost(self) -> Array:
        """Of getting a conductor by any sequence of works."""
        return np.minimum(self.first_cost, self.first_cost.min(axis=1, keepdims=True) + self.later_cost)


@dataclass(frozen=True, eq=False)
class SubstationOptions:
    """The substation options that add usable capacity, and those that they require."""

    names: tuple[str, ...]
    station: Array
    capacity: Array
    cost: Array
    requires: Array  # the option that must be bought no later, or -1

    def chain(self, option: int) -> list[int]:
        """All that it requires, in the order of building, and then the option itself."""
        return [*self.chain(int(self.requires[option])), option] if option >= 0 else []

    def too_early(self, bought: Array) -> Array:
        """By option: this schedule buys it before the one that it requires."""
        return (self.requires >= 0) & (bought < bought[self.requires])

    def only(self, kept: Array) -> SubstationOptions:
        """These options. What they require of the others counts as bought."""
        place = np.full(len(self.cost) + 1, -1)
        place[kept] = np.arange(len(kept))
        left = (values[kept] for values in (self.station, self.capacity, self.cost, place[self.requires]))
        return SubstationOptions(tuple(self.names[option] for option in kept), *left)


def conductor_options_of(case: Case, network: Network) -> ConductorOptions:
    lines, conductors = branches_of(case), case.table("conductors")
    km = lines["length_km"].to_numpy(float)[:, None]
    candidate = (lines["status"] == "candidate").to_numpy()[:, None]
    r, x, max_a, new, replacing = (
        conductors[name].to_numpy(float)
        for name in ("r_ohm_per_km", "x_ohm_per_km", "max_a", "cost_per_km", "replace_cost_per_km")
    )
    base_ohm = (BASE_KVA / network.base_a) ** 2 / 3 * 1000 / BASE_KVA / lines["phase_share"].to_numpy(float)
    impedance = np.nan_to_num(km) * (r + 1j * x) / base_ohm[:, None]
    rating = max_a / network.base_a[:, None] * network.limit_share
    today = network.impedance[:, None] * (1 - 1e-9)
    no_better = (impedance.real >= today.real) & (impedance.imag >= today.imag) & (rating <= network.rating[:, None])
    allowed = _allowed(lines, conductors) & suit_voltage(case, lines) & (candidate | ~no_better)

    def priced(per_km: Array) -> Array:
        cost = np.where(allowed & ~np.isnan(km * per_km), km * per_km, math.inf)
        return np.c_[np.full(len(lines), math.inf), cost]

    return ConductorOptions(
        ("", *conductors["conductor"]),
        np.c_[network.impedance, impedance],
        np.c_[np.where(candidate[:, 0], math.inf, network.rating), rating],
        priced(np.where(candidate, new, replacing)),
        priced(replacing),
    )


def _allowed(lines: pd.DataFrame, conductors: pd.DataFrame) -> Array:
    allowed = np.ones((len(lines), len(conductors)), bool)
    for row, text in enumerate(lines["options"]):
        if text:
            allowed[row] = conductors["conductor"].isin(_named(text))
    return allowed


def _named(options: str) -> list[str]:
    return [] if options.casefold() == "none" else [name.strip() for name in options.split("|") if name.strip()]


def options_of(case: Case, capacity_today: Array) -> SubstationOptions:
    table = case.table("substation_options")
    station = pd.Index(case.table("substations")["bus"]).get_indexer(table["bus"]).astype(np.int64)
    added, cost = (table[name].to_numpy(float) for name in ("added_kva", "cost"))
    number = {offer: row for row, offer in enumerate(zip(table["bus"], table["option"], strict=True))}
    requires = np.array(
        [number.get(offer, -1) for offer in zip(table["bus"], table["requires"], strict=True)], np.int64
    )
    allowed = added / BASE_KVA * case.settings.max_loading
    offered = SubstationOptions(tuple(table["option"]), station, allowed, cost, requires)
    useful = np.flatnonzero((added > 0) & np.isfinite(capacity_today[station])).tolist()
    return offered.only(np.array(sorted({needed for option in useful for needed in offered.chain(option)}), int))


def catalogue_faults(case: Case) -> Iterator[ValidationIssue]:
    """Works that the case asks for but that cannot be priced."""
    lines, conductors = case.table("lines"), case.table("conductors")
    for_sale = set(conductors["conductor"][conductors["cost_per_km"].notna()])
    wanted = (lines["status"] == "candidate") & (lines["options"] == "")
    if wanted.any() and not for_sale:
        remedy = "Enter a conductor with its cost_per_km, or remove the candidate lines."
        yield ValidationIssue(
            "There are candidate lines, but no conductor has a price.", remedy, "conductors", None, "cost_per_km"
        )
    for row, line in enumerate(lines.itertuples()):
        named = _named(line.options)
        if (named or wanted[row]) and math.isnan(line.length_km):
            problem = f"Work on line {quoted(line.line)} cannot be priced without its length."
            yield ValidationIssue(
                problem, "Enter the length, or write none under options.", "lines", row + 2, "length_km"
            )
        elif named and line.status == "candidate" and not for_sale.intersection(named):
            problem = f"None of the conductors for line {quoted(line.line)} has a cost_per_km."
            yield ValidationIssue(
                problem, "Price one of them in conductors, or write none.", "lines", row + 2, "options"
            )


def catalogue_notes(case: Case) -> Iterator[str]:
    """What a planner might expect the study to buy, and it cannot."""
    lines, stations = case.table("lines"), case.table("substations")
    unmeasured = (lines["length_km"].isna() & (lines["options"] == "") & (lines["r_ohm"] != 0)).sum()
    if case.table("conductors")["replace_cost_per_km"].isna().all():
        yield "No conductor has a price, so no line can be reconductored."
    elif unmeasured:
        yield f"{counted(unmeasured, 'line')} without length_km cannot be reconductored."
    offered = stations["bus"].isin(case.table("substation_options").query("added_kva > 0")["bus"])
    if len(sites := stations["bus"][(stations["status"] == "candidate") & ~offered]):
        yield f"No substation can be built at {listed(sites)}: substation_options offers no capacity there."
    unlimited = (stations["status"] == "existing") & np.isinf(stations["capacity_kva"])
    if len(unused := stations["bus"][unlimited & offered]):
        yield f"The options at {listed(unused)} are not used: they add to capacity_kva, which has no limit there."
    has_transformers = stations["bus"].isin(case.table("transformers")["hv_bus"]) & (stations["status"] == "existing")
    if len(limited := stations["bus"][has_transformers & offered & ~unlimited]):
        yield f"The options at {listed(limited)} add to capacity_kva only. They do not relieve its transformers."
