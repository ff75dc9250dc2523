"""The table of profiles. It can be far larger than the others, so it is one array that all versions of a case share."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.size_limits import MAX_PROFILE_VALUES, require_at_most
from distcore.errors import InputError, ValidationIssue
from distcore.words import counted, listed, quoted

PROFILES, TIME = "profiles", "time"
CONSTANT = "constant"  # the profile that is 1 at all times
MAX_MULTIPLIER = 1e6
MAX_PLAIN_MULTIPLIER = 10  # larger values are likelier to be powers, or faults of a meter
UNDATED_START = pd.Timestamp("2001-01-01")  # a Monday; it stands for hour 0 of a series without dates
_YEAR_H = (8736, 8784)  # from 52 weeks to a leap year


@dataclass(frozen=True, eq=False)
class Profiles:
    """Multipliers in equal steps. Each holds from its time to the next, and the times have no clock changes."""

    start: pd.Timestamp | None  # None if the times are hours from 0
    step_s: int
    names: tuple[str, ...]
    values: Array  # by step and profile
    assumed: tuple[str, ...] = ()  # the synthetic ones among the names
    first_step: int = 0  # if these are a part of the case's profiles, from whose `start` it counts

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

    @property
    def hours(self) -> float:
        return len(self) * self.step_h

    @property
    def is_year(self) -> bool:
        return _YEAR_H[0] <= self.hours <= _YEAR_H[1]

    @property
    def span(self) -> str:
        """'a year', '40 days' or '36 hours'."""
        if self.is_year:
            return "a year"
        return counted(round(self.hours / 24), "day") if self.hours % 24 == 0 else spelled_duration(self.hours * 3600)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        first = (self.start or UNDATED_START) + pd.Timedelta(seconds=self.first_step * self.step_s)
        return pd.date_range(first, periods=len(self), freq=f"{self.step_s}s")

    def label(self, step: int) -> str:
        """'15 Jan 2025 18:00', or 'hour 354' without dates."""
        if self.start is None:
            return f"hour {(self.first_step + step) * self.step_h:,.6g}"
        return f"{self.times[step].day} {self.times[step]:%b %Y %H:%M}"

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr((str(self.start), self.step_s, self.names)).encode())
        digest.update(np.ascontiguousarray(self.values.T, "<f8").data)
        return digest.hexdigest()

    @cached_property
    def sizes(self) -> dict[str, float]:
        """By profile: its largest value, without the sign."""
        return dict(zip(self.names, np.maximum(self.values.max(axis=0), -self.values.min(axis=0)), strict=True))

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values.copy(), columns=list(self.names))
        frame.insert(0, TIME, self.times if self.start else np.arange(len(self)) * self.step_h)
        return frame


def spelled_duration(seconds: float) -> str:
    """'15 minutes', '1 hour'."""
    for size, noun in ((3600, "hour"), (60, "minute")):
        if round(seconds) % size == 0:
            return counted(round(seconds / size), noun)
    return f"{seconds / 3600:,.1f} hours" if seconds > 7200 else counted(round(seconds), "second")


def profiles_from_frame(frame: pd.DataFrame) -> Profiles | None:
    """From a column `time` or an index of dates, and a column of multipliers for each profile. None if it is empty."""
    if frame.empty:
        return None
    if TIME not in frame.columns and not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError.of("The column is missing.", "Add dates with times, or hours from 0.", PROFILES, TIME)
    times = pd.Index(frame[TIME]) if TIME in frame.columns else frame.index
    rows, frame = np.arange(len(frame)) + 2, frame.drop(columns=TIME, errors="ignore")
    is_dated = not pd.api.types.is_numeric_dtype(times)
    if is_dated:
        times = pd.to_datetime(times, format="ISO8601", errors="coerce")
        if times.tz:
            offsets = times.tz_localize(None) - times.tz_convert(None)
            times = times.tz_convert(None) + offsets.min()
    seconds = np.array((times - UNDATED_START).total_seconds() if is_dated else times * 3600.0)
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
    return checked_profiles(seconds, is_dated, [str(name).strip() for name in frame.columns], values, rows)


def checked_profiles(
    seconds: Array,
    is_dated: bool,
    names: list[str],
    values: Array,
    rows: Array,
    table: str = PROFILES,
    shown: Array | None = None,
) -> Profiles:
    """`seconds` count from UNDATED_START, and `rows` are the row numbers for the messages. It keeps `values`.

    `shown` has the times as they were given, if that was with clock changes.
    """
    require_at_most(values.size, MAX_PROFILE_VALUES, "The table of profiles", "values")
    issues = [
        *name_issues(names, table),
        *_time_issues(seconds, seconds if shown is None else shown, is_dated, rows, table),
    ]
    steps, columns = np.nonzero(~(np.abs(values) <= MAX_MULTIPLIER))
    if len(steps):
        more = f" So it is in {counted(len(steps) - 1, 'more cell')}." if len(steps) > 1 else ""
        problem, remedy = f"The value is missing, or is no usable number.{more}", "Enter one for every step."
        issues.append(ValidationIssue(problem, remedy, table, int(rows[steps[0]]), names[columns[0]]))
    elif CONSTANT in names and (values[:, names.index(CONSTANT)] != 1).any():
        problem = f"The name {quoted(CONSTANT)} stands for 1 at all times, but this profile has other values."
        issues.append(ValidationIssue(problem, "Rename it, here and where it is followed.", table, column=CONSTANT))
    if issues:
        raise InputError(issues)
    start = UNDATED_START + pd.Timedelta(seconds=round(seconds[0])) if is_dated else None
    return Profiles(start, typical_step_s(seconds), tuple(names), values)


def name_issues(names: list[str], table: str) -> list[ValidationIssue]:
    if not names or not all(names):
        return [ValidationIssue("A profile is missing or has no name.", "Give each one a column with a header.", table)]
    if repeated := pd.Index(names)[pd.Index(names).duplicated()].unique().tolist():
        return [ValidationIssue(f"{listed(map(quoted, repeated))} is given twice.", "Rename or remove one.", table)]
    if any(re.search(r"[\x00-\x1f\ud800-\udfff]", name) or len(name) > 200 for name in names):
        return [ValidationIssue("A profile's name is too long, or holds a control character.", "Rename it.", table)]
    if TIME in names:
        return [ValidationIssue(f"A profile is named {quoted(TIME)}.", "Rename it.", table)]
    return []


def _time_issues(seconds: Array, shown: Array, is_dated: bool, rows: Array, table: str) -> list[ValidationIssue]:
    """One issue for each kind of fault in the times, at the first row that has it."""

    def spelled(step: int) -> str:
        time = UNDATED_START + pd.Timedelta(seconds=round(shown[step]))
        return f"{time:%Y-%m-%d %H:%M}" if is_dated else f"hour {shown[step] / 3600:g}"

    def issue(steps: Array, problem: str, remedy: str) -> ValidationIssue:
        more = f" The same fault is in row {listed(rows[steps[1:]], 5)}." if len(steps) > 1 else ""
        return ValidationIssue(problem + more, remedy, table, int(rows[steps[0]]), TIME)

    if len(unread := np.flatnonzero(~(np.abs(seconds) < 6e9))):
        return [issue(unread, "The time is missing or cannot be read.", "Write it as 2025-01-31 18:00.")]
    if len(seconds) < 2:
        return [ValidationIssue("A profile needs at least two steps.", "Add a row for each step.", table, int(rows[0]))]
    gaps = np.diff(seconds)
    step_s = typical_step_s(seconds)
    tolerance_s, issues = min(step_s / 10, 5), []
    if len(at := np.flatnonzero(gaps == 0) + 1):
        problem = f"The time, {spelled(at[0])}, is already in row {rows[at[0] - 1]}."
        issues.append(issue(at, problem, "Remove one of the two rows."))
    if len(at := np.flatnonzero(gaps < 0) + 1):
        problem = f"The time, {spelled(at[0])}, is earlier than that in row {rows[at[0] - 1]}."
        issues.append(issue(at, problem, "Correct it, or sort the rows by time."))
    elif step_s < 60 and (gaps > 0).any():
        issues.append(issue(np.array([1]), f"The step is {step_s} s.", "Give means over a minute or more."))
    elif len(at := np.flatnonzero((gaps > 0) & (np.abs(gaps - step_s) > tolerance_s)) + 1):
        problem = f"{spelled(at[0]).capitalize()} follows {spelled(at[0] - 1)}, but the step is "
        remedy = "Add the missing rows, or correct the time: the steps must be equal."
        issues.append(issue(at, f"{problem}{spelled_duration(step_s)}.", remedy))
    return issues


def typical_step_s(seconds: Array) -> int:
    """The commonest step forwards. Hours with few decimals are a little off, so it is rounded to whole minutes."""
    gaps = np.diff(seconds)
    gaps = gaps[gaps > 0]
    minutes = np.round(gaps / 60) * 60
    steps, counts = np.unique(np.where(np.abs(gaps - minutes) <= 5, minutes, np.round(gaps)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def mix_text(amounts: Mapping[str, float]) -> str:
    """The cell for parts of these sizes, by profile. The name "" stands for a constant part."""
    parts = {name or CONSTANT: amount for name, amount in amounts.items() if amount}
    if len(parts) <= 1 or not (total := sum(parts.values())):
        return max(parts, key=lambda name: abs(parts[name]), default="")
    return "|".join(f"{name}={amount / total:.12g}" for name, amount in parts.items())
