"""Collects the time series in another tool's file into a table of profiles."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.profile_table import TIME, UNDATED_START, Profiles, checked_profiles, typical_step_s
from distcore.case.profiles import CONSTANT, mix_text
from distcore.case.size_limits import MAX_CHARACTERS, MAX_PROFILE_VALUES, require_at_most
from distcore.errors import InputError

_LEAST_EPOCH_MS = 1e10  # pandas writes dates to JSON as milliseconds since 1970


class Series(NamedTuple):
    """A table of time series. `values` gives the numbers in a column, or None if there is no such column."""

    times: Sequence[Any]
    values: Callable[[str], Array | None]


class ImportedProfiles:
    def __init__(self) -> None:
        self.step_h: float | None = None  # for steps that are only numbered
        self._values: dict[str, Array] = {}
        self._names: dict[bytes, str] = {}  # by a digest of the values
        self._times: list[Sequence[Any]] = []

    def __bool__(self) -> bool:
        return bool(self._values)

    def add(self, wanted_name: str, values: Array, times: Sequence[Any]) -> str:
        """Add multipliers and return their name. Equal series share the first one's."""
        if not any(times is known for known in self._times):
            self._times.append(times)
        digest = hashlib.sha256(np.round(values, 9).tobytes()).digest()
        if digest not in self._names:
            name = wanted_name = re.sub("[=|]", " ", wanted_name).strip()[:200]
            if name in self._values or name in ("", TIME, CONSTANT):
                name = f"{wanted_name} ({len(self._values)})".strip()
            self._names[digest], self._values[name] = name, values
            require_at_most(len(values) * len(self._values), MAX_PROFILE_VALUES, "The table of profiles", "values")
        return self._names[digest]

    def add_powers(self, name: str, powers: Array, times: Sequence[Any], base: float = 0) -> tuple[float, str]:
        """Add a series of powers. Return the power that its profile multiplies, by default its peak, and the name."""
        base = base or float(powers[np.nan_to_num(np.abs(powers)).argmax()])
        if not np.isfinite(base) or (powers == base).all():
            return base, CONSTANT
        with np.errstate(all="ignore"):  # the table's checks refuse what is not finite
            return base, self.add(name, powers / base, times)

    def mixed(self, name: str, amounts: Mapping[str, float]) -> str:
        """The cell for demand that is made of these amounts, by profile."""
        if len(text := mix_text(amounts)) <= MAX_CHARACTERS:
            return text
        if len({len(values) for values in self._values.values()}) > 1:
            return ""
        total = sum(amount * self._values.get(part, 1) for part, amount in amounts.items())
        return self.add(name, np.asarray(total) / sum(amounts.values()), self._times[0])

    def table(self) -> Profiles:
        """Raises InputError if the series do not make one table in equal steps."""
        axes = [self._seconds(times) for times in self._times]
        seconds, is_dated = max(axes, key=lambda axis: axis[1])
        if any(len(own) != len(seconds) or (dated and not np.array_equal(own, seconds, True)) for own, dated in axes):
            raise InputError.of("The series differ in their steps.", "Give them all the same times.")
        values = np.column_stack(list(self._values.values()))
        return checked_profiles(seconds, is_dated, list(self._values), values, np.arange(len(seconds)) + 2)

    def _seconds(self, times: Sequence[Any]) -> tuple[Array, bool]:
        """The times as seconds, and whether they are dates."""
        texts = pd.Series(list(map(str, times)))
        numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
        if np.isfinite(numbers).all() and numbers.max() < _LEAST_EPOCH_MS:
            return np.arange(len(numbers)) * 3600 * (self.step_h or 1), False
        if np.isfinite(numbers).all():
            return numbers / 1000 - UNDATED_START.timestamp(), True
        texts = texts.str.replace(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", regex=True)
        local = pd.to_datetime(texts.str[:19], format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
        seconds = (local.to_numpy("datetime64[s]") - np.datetime64(UNDATED_START, "s")) / np.timedelta64(1, "s")
        if np.isfinite(seconds).all():
            even = seconds[0] + typical_step_s(seconds) * np.arange(len(seconds))
            offsets = seconds - even
            # Local time is an hour ahead for part of a year, and changes on a Sunday.
            changes = local[1:][np.diff(offsets) != 0]
            if np.isin(offsets, (0, 3600, -3600)).all() and (changes.dt.day_of_week == 6).all():
                return even + offsets.min(), True
        return seconds, True
