"""What can be bought: the conductors that each line may take, capacity for the substations, and equipment."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of, suit_voltage
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import ValidationIssue
from distcore.network.model import BASE_KVA, Network
from distcore.studies.expansion.equipment import (
    Equipment,
    branch_numbers,
    first_offers,
    site_options,
)
from distcore.studies.substation_units import substation_transformers
from distcore.words import counted, listed, quoted

_BY_OPTION = ("station", "capacity", "cost", "upkeep", "life_years", "adds", "removes")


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
    upkeep: Array  # a year, above that of the line as it is today
    life_years: Array  # by conductor; NaN if it has none

    @cached_property
    def least_cost(self) -> Array:
        """Of getting a conductor by any sequence of works."""
        return np.minimum(self.first_cost, self.first_cost.min(axis=1, keepdims=True) + self.later_cost)


@dataclass(frozen=True, eq=False)
class SubstationOptions:
    """The substation options that add usable capacity, those that they require, and then the voltage options.

    A voltage option has no capacity, and so its `station` means nothing.
    """

    names: tuple[str, ...]
    station: Array
    capacity: Array
    cost: Array
    requires: Array  # the option that must be bought no later, or -1
    upkeep: Array  # a year
    life_years: Array  # NaN if it has none
    adds: Array  # the line that stands only while it is owned, or -1
    removes: Array  # the line that stands only until then, or -1
    equipment: tuple[Equipment | None, ...]

    @cached_property
    def holds_voltage(self) -> Array:
        """By option: it is a regulator or a capacitor bank."""
        return (self.adds >= 0) & (self.capacity == 0)

    @cached_property
    def needs(self) -> dict[int, tuple[int, bool]]:
        """By line that depends on an option: that option, and whether the line stands with it or without it."""
        kinds = (self.adds, True), (self.removes, False)
        return {int(line): (n, owned) for lines, owned in kinds for n, line in enumerate(lines) if line >= 0}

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
        left = {name: getattr(self, name)[kept] for name in _BY_OPTION}
        names, equipment = tuple(self.names[n] for n in kept), tuple(self.equipment[n] for n in kept)
        return SubstationOptions(names, requires=place[self.requires][kept], equipment=equipment, **left)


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

    upkeep = conductors.set_index("conductor")["upkeep_per_km_year"].astype(float)
    present = np.where(candidate[:, 0], 0, lines["conductor"].map(upkeep).astype(float).fillna(0))
    return ConductorOptions(
        ("", *conductors["conductor"]),
        np.c_[network.impedance, impedance],
        np.c_[np.where(candidate[:, 0], math.inf, network.rating), rating],
        priced(np.where(candidate, new, replacing)),
        priced(replacing),
        np.c_[np.zeros(len(lines)), np.nan_to_num(km) * (upkeep.to_numpy() - present[:, None]).clip(min=0)],
        np.r_[math.nan, conductors["life_years"].to_numpy(float)],
    )


def _allowed(lines: pd.DataFrame, conductors: pd.DataFrame) -> Array:
    allowed = np.ones((len(lines), len(conductors)), bool)
    for row, text in enumerate(lines["options"]):
        if text:
            allowed[row] = conductors["conductor"].isin(_named(text))
    return allowed


def _named(options: str) -> list[str]:
    return [] if options.casefold() == "none" else [name.strip() for name in options.split("|") if name.strip()]


def options_of(case: Case, network: Network, equipment: Sequence[Equipment | None]) -> SubstationOptions:
    table, others = case.table("substation_options"), case.table("voltage_options")

    def followed(values: Array, filler: int) -> Array:
        return np.r_[values, np.full(len(others), filler)]

    station = followed(pd.Index(case.table("substations")["bus"]).get_indexer(table["bus"]), 0).astype(np.int64)
    added = followed(table["added_kva"].to_numpy(float), 0)
    cost, upkeep, life_years = (
        np.r_[table[name].to_numpy(float), others[name].to_numpy(float)]
        for name in ("cost", "upkeep_per_year", "life_years")
    )
    number = {offer: row for row, offer in enumerate(zip(table["bus"], table["option"], strict=True))}
    requires = np.array(
        [number.get(offer, -1) for offer in zip(table["bus"], table["requires"], strict=True)], np.int64
    )
    allowed = added / BASE_KVA * case.settings.max_loading
    names, (adds, removes) = (*table["option"], *others["option"]), branch_numbers(equipment, network.line_ids)
    offered = SubstationOptions(
        names, station, allowed, cost, followed(requires, -1), upkeep, life_years, adds, removes, tuple(equipment)
    )
    useful = np.flatnonzero(((added > 0) & np.isfinite(network.source_capacity[station])) | (adds >= 0)).tolist()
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
    has_transformers = stations["bus"].isin(list(substation_transformers(case)) if offered.any() else [])
    if len(unused := stations["bus"][unlimited & offered & ~has_transformers]):
        yield f"The options at {listed(unused)} are not used: they add to capacity_kva, which has no limit there."
    own, sites_with_units = (
        site_options(case),
        set(stations["bus"][has_transformers & (stations["status"] != "existing")]),
    )
    for offer in first_offers(case.table("substation_options")):
        if offer.bus in sites_with_units and own.get(offer.bus) != offer.option:
            remedy = (
                f"enter {quoted(own[offer.bus])} under its requires" if offer.bus in own else "give those its added_kva"
            )
            yield (
                f"{quoted(offer.option)} adds a transformer to those listed for the site {offer.bus}, also if it is "
                f"bought first. If its price does not cover both, {remedy}."
            )
    if len(case.table("voltage_options")) and is_three_phase(case):
        yield "The regulators and capacitor banks of voltage_options are not offered in a three-phase case."
