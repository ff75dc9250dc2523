"""The steps of a case's profiles as operating points. The series is often a year, but can have any length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.profile_table import spelled_duration
from distcore.case.profiles import (
    CONSTANT,
    Profiles,
    full_name,
    latitude_of,
    names_in_use,
    profile_issues,
    profile_uses,
    profiles_of,
)
from distcore.case.synthetic_profiles import PREFIX, is_synthetic, synthetic_values
from distcore.errors import InputError
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots
from distcore.words import listed

_BLOCK_CELLS = 200_000  # steps times buses that are held at once
_MAX_DENSE = 48  # with more profiles than this, a sparse product is faster


@dataclass(frozen=True, eq=False)
class Year:
    """In factored form: the demand by step and bus is `values @ load`, and likewise the outputs. All in per unit."""

    case: Case
    profiles: Profiles
    names: tuple[str, ...]  # of the profiles in use; the first is CONSTANT
    values: Array  # by step and profile
    load: Array  # by profile and bus, complex
    unit_output: Array  # by profile and generator, complex
    added_output: Array | None = None  # by profile and bus: generation that the network does not have yet

    def __len__(self) -> int:
        return len(self.values)

    @property
    def step_h(self) -> float:
        return self.profiles.step_h

    @property
    def hours(self) -> float:
        return self.profiles.hours

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.profiles.times

    @property
    def is_year(self) -> bool:
        return self.profiles.is_year

    @property
    def span(self) -> str:
        """'a year' or '40 days', as in 'the losses in a year'."""
        return self.profiles.span

    @property
    def steps_in_words(self) -> str:
        """'8,760 steps of 1 hour'."""
        return f"{len(self):,} steps of {spelled_duration(self.profiles.step_s)}"

    def label(self, step: int) -> str:
        return self.profiles.label(step)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The synthetic profiles in use."""
        own = set(self.profiles.names) - set(self.profiles.assumed)
        return tuple(name for name in self.names if is_synthetic(name) and name not in own)

    @property
    def assumed_note(self) -> str:
        """A sentence that must stand beside every figure from these steps. Empty if no profile is synthetic."""
        kinds = listed(name.removeprefix(PREFIX).replace("_", " ") for name in self.assumed)
        return kinds and f"These figures rest on assumed, synthetic profiles ({kinds}), not on measurements."

    @property
    def short_note(self) -> str:
        """A sentence that must stand beside a yearly figure from these steps. Empty if they cover a year or more."""
        is_short = not self.is_year and self.hours < 8760
        return (
            f"The profiles cover only {self.span}, which the yearly figures take to stand for all seasons." * is_short
        )

    @cached_property
    def demand(self) -> Array:
        """By step: the active demand of all buses at nominal voltage, less what they export."""
        return self.values @ self.load.real.sum(axis=1)

    @cached_property
    def net_demand(self) -> Array:
        """By step: `demand` less the generators' output."""
        return self.demand - self.values @ self.unit_output.real.sum(axis=1)

    @property
    def peak_step(self) -> int:
        """The step with the highest demand."""
        return int(self.demand.argmax())

    def around_peak(self, days: int) -> Year:
        """Only this many whole days, with that of the highest demand in the middle."""
        per_day = max(round(24 / self.step_h), 1)
        first = max(min((self.peak_step // per_day - days // 2) * per_day, len(self) - days * per_day), 0)
        return self.part(first, days * per_day)

    def part(self, first: int, count: int) -> Year:
        steps, first_step = slice(first, first + count), self.profiles.first_step + first
        profiles = replace(self.profiles, values=self.profiles.values[steps], first_step=first_step)
        return replace(self, profiles=profiles, values=self.values[steps])

    def profile(self, name: str) -> Array:
        """By step. The name is one of the case's, or of a synthetic profile with or without its prefix."""
        name = full_name(self.case, name)
        if name in self.profiles.names:
            return self.profiles.values[:, self.profiles.names.index(name)]
        return np.ones(len(self)) if name == CONSTANT else synthetic_values(name, self.times, latitude_of(self.case))

    def with_added(self, name: str, buses: ArrayLike, output: ArrayLike) -> Year:
        """With more output at these buses, which follows a profile. Negative output is demand."""
        year, name = self, full_name(self.case, name)
        added = np.zeros(self.load.shape, complex) if self.added_output is None else self.added_output.copy()
        if name not in self.names:
            load, unit_output, added = (np.pad(each, ((0, 1), (0, 0))) for each in (self.load, self.unit_output, added))
            values = np.column_stack((self.values, self.profile(name)))
            year = replace(self, names=(*self.names, name), values=values, load=load, unit_output=unit_output)
        np.add.at(added[year.names.index(name)], np.asarray(buses, np.int64), np.asarray(output))
        return replace(year, added_output=added)

    def at(self, values: Array) -> Snapshots:
        """The operating points for any rows of profile values, such as the means of clusters of steps."""
        powers = (w if w is None else np.ascontiguousarray(values @ w).view(complex) for w in self._weights)
        return Snapshots(*powers)  # type: ignore[arg-type]

    def snapshots(self, steps: ArrayLike) -> Snapshots:
        """Those steps, with their labels and hours."""
        chosen = np.atleast_1d(np.arange(len(self))[steps])  # type: ignore[index]
        names = [self.label(step) for step in chosen] if len(chosen) <= 500 else ()
        return replace(self.at(self.values[chosen]), names=names, hours=[self.step_h] * len(chosen))

    def blocks(self, size: int = 0) -> Iterator[tuple[slice, Snapshots]]:
        """All steps in order, a few at a time, so that no array has every bus for every step."""
        size = size or max(_BLOCK_CELLS // self.load.shape[1] // 32, 1) * 32
        for first in range(0, len(self), size):
            steps = slice(first, min(first + size, len(self)))
            yield steps, self.at(self.values[steps])

    @cached_property
    def _weights(self) -> list[Any]:
        """With real and imaginary parts side by side, since a real product takes a quarter of the work."""
        arrays = self.load, self.unit_output, self.added_output
        weights = [each if each is None else np.ascontiguousarray(each, complex).view(float) for each in arrays]
        if len(self.names) <= _MAX_DENSE:
            return weights
        from scipy.sparse import csc_array

        return [each if each is None else csc_array(each) for each in weights]


def year_of(case: Case, network: Network) -> Year:
    """The network's demand and output times the case's profiles. Generators that the case lacks are constant.

    Raises InputError if the case has no profiles, or names one that it does not have.
    """
    profiles = profiles_of(case)
    if (issues := profile_issues(case)) or profiles is None:
        raise InputError(issues)
    names = tuple(dict.fromkeys([CONSTANT, *names_in_use(case)]))
    load, output = (
        _weights(case, "buses", names, network.load),
        _weights(case, "generators", names, network.unit_output),
    )
    return Year(case, profiles, names, _values(profiles, names), load, output)


@lru_cache(2)  # so that the studies of a case share one array, which may be large
def _values(profiles: Profiles, names: tuple[str, ...]) -> Array:
    values, columns = np.ones((len(profiles), len(names))), pd.Index(profiles.names).get_indexer(names[1:])
    for first in range(0, len(values), 1024):
        values[first : first + 1024, 1:] = profiles.values[first : first + 1024, columns]
    return values


def _weights(case: Case, table: str, names: tuple[str, ...], power: Array) -> Array:
    weights, place = np.zeros((len(names), len(power)), complex), {name: row for row, name in enumerate(names)}
    weights[0] = power
    for use in (use for use in profile_uses(case) if use.table == table):  # q_profile comes last, and so overrides
        for part, amount in ((weights.real, power.real), (weights.imag, power.imag))[use.column == "q_profile" :]:
            part[:, use.rows] = 0
            for name, share in (use.shares or {}).items():
                part[place[name], use.rows] = share * amount[use.rows]
    return weights
