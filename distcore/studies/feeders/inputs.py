"""The study's options, and what it needs of a case."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal

import pandas as pd

from distcore.case.model import Case
from distcore.errors import InputError, ValidationIssue
from distcore.io.loading import DEFAULT_CASE, load_case
from distcore.paths import CASES_FOLDER
from distcore.studies.feeders.busbars import fed_at_busbars, substation_pairs
from distcore.words import listed, quoted

Loads = Literal["route", "nearest", "laterals"]
LOADS: tuple[Loads, ...] = ("route", "nearest", "laterals")
Build = Literal["needed", "every_pair", "nothing"]
BUILDS: tuple[Build, ...] = ("needed", "every_pair", "nothing")
Pair = tuple[str, str]
MOST_SAMPLES, MOST_SEEDS, MOST_PERCENT = 20_000, 100, 500
ASSUMED_YEARS = 10  # to the horizon of a case without stages
LEVELS_PERCENT = (0.0, 10.0, 20.0, 30.0, 50.0)


@dataclass(frozen=True)
class FeederInputs:
    design_kw: float | None
    power_factor: float
    voltage_drop_pu: float
    penetration_percent: float
    levels_percent: tuple[float, ...]
    loads: Loads
    demand_spread: float
    voltage_difference_pu: float
    angle_difference_deg: float
    samples: int
    seed: int
    seeds: int
    build: Build
    growth: float | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> FeederInputs:
        """From the arguments of `plan_feeders`, by name."""
        values = {field.name: arguments[field.name] for field in fields(cls)}
        values["levels_percent"] = tuple(sorted(set(map(float, values["levels_percent"]))))
        return cls(**values)

    def issues(self) -> list[ValidationIssue]:
        def within(what: str, value: float, low: float, high: float, unit: str = "") -> tuple[bool, str, str]:
            return low <= value <= high, f"The {what} is {value:g}{unit}.", f"Give {low:g} to {high:g}{unit}."

        def whole(what: str, value: int, low: int, high: int) -> tuple[bool, str, str]:
            fits = isinstance(value, Integral) and low <= value <= high
            return fits, f"The {what} is {value}.", f"Give a whole number from {low} to {high:,}."

        kw = self.design_kw
        checks = (
            (kw is None or 0 < kw < math.inf, f"The design flow is {kw} kW.", "Give a flow above 0, or leave it out."),
            within("power factor", self.power_factor, 0.1, 1),
            within("voltage drop", self.voltage_drop_pu, 0.0001, 0.5, " pu"),
            within("penetration", self.penetration_percent, 0, MOST_PERCENT, " %"),
            *(within("DG level", level, 0, MOST_PERCENT, " %") for level in self.levels_percent),
            (self.loads in LOADS, f"The loads are {quoted(self.loads)}.", f"Choose from {listed(LOADS)}."),
            (self.build in BUILDS, f"There is no plan {quoted(self.build)}.", f"Choose from {listed(BUILDS)}."),
            within("demand spread", self.demand_spread, 0, 1),
            within("voltage difference", self.voltage_difference_pu, -0.2, 0.2, " pu"),
            within("angle difference", self.angle_difference_deg, -30, 30, "°"),
            whole("number of samples", self.samples, 1, MOST_SAMPLES),
            whole("seed", self.seed, 0, 2**32 - 1),
            whole("number of seeds", self.seeds, 1, MOST_SEEDS),
        )
        return [ValidationIssue(problem, remedy) for holds, problem, remedy in checks if not holds]


def priced_conductors(case: Case) -> pd.DataFrame:
    """By name. A row is a conductor's `spec`: its impedance, rating and prices."""
    return case.table("conductors").dropna(subset="cost_per_km").set_index("conductor")


def catalogue() -> pd.DataFrame:
    return load_case(CASES_FOLDER / DEFAULT_CASE).given("conductors")


def with_catalogue(case: Case) -> Case:
    """The case with the bundled conductors beside its own."""
    own, added = case.given("conductors"), catalogue()
    added.loc[added["conductor"].isin(own["conductor"]), "conductor"] += " (catalogue)"
    return case.with_tables(conductors=pd.concat([own, added]) if len(own) else added)


def feeder_ends(case: Case) -> list[str]:
    return list(fed_at_busbars(case).index)


def lacking(case: Case) -> list[ValidationIssue]:
    """What the case needs before feeders can be planned on it."""
    needs = (
        (
            len(substation_pairs(case)) > 0,
            "A feeder joins two substations, and the case has one.",
            "Add a row for another; a site that is not built yet has the status candidate.",
            ("substations", "bus"),
        ),
        (
            (case.table("lines")["length_km"] > 0).any(),
            "No line has a length.",
            "Enter the length of each line and corridor that a feeder may follow.",
            ("lines", "length_km"),
        ),
        (
            len(priced_conductors(case)) > 0,
            "No conductor has a price for new lines.",
            "Enter the conductors to choose from, with their impedance, rating and price.",
            ("conductors", "cost_per_km"),
        ),
        (
            any((case.table(name)["p_kw"] > 0).any() for name in ("buses", "demand", "new_connections")),
            "No bus has any demand.",
            "Enter it here, or by stage in the table demand.",
            ("buses", "p_kw"),
        ),
    )
    return [
        ValidationIssue(problem, remedy, table, None, column)
        for met, problem, remedy, (table, column) in needs
        if not met
    ]


def chosen_pairs(case: Case, pairs: Iterable[Sequence[str]] | None) -> list[Pair]:
    """All pairs by default. A pair keeps the order given, since the second end is the one that lags."""
    stations, possible = feeder_ends(case), substation_pairs(case)
    if pairs is None:
        return list(possible)
    chosen, remedy = dict[frozenset[str], Pair](), f"Name two of {listed(map(quoted, stations), 20)}."
    for pair in pairs:
        ends = [pair] if isinstance(pair, str) else [str(end) for end in pair]
        if tuple(ends) not in possible and tuple(ends[::-1]) not in possible:
            raise InputError.of(f"{listed(map(quoted, ends)) or 'Nothing'} is not a pair of substations.", remedy)
        chosen.setdefault(frozenset(ends), (ends[0], ends[1]))
    if not chosen:
        raise InputError.of("No pair of substations is chosen.", remedy)
    return list(chosen.values())
