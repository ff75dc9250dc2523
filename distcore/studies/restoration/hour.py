"""The step of a case's profiles at which a fault is studied."""

from __future__ import annotations

import contextlib
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from distcore.case.model import Case
from distcore.errors import InputError
from distcore.network.model import Network
from distcore.network.year import Year, year_of
from distcore.words import quoted

PEAK = "peak"
_DATES, _TIMES = ("%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%d.%m.%Y"), (" %H:%M", " %H:%M:%S", "T%H:%M", "T%H:%M:%S")


class Hour(NamedTuple):
    step: int
    label: str
    is_peak: bool
    span: str  # of the profiles, such as 'a year'
    assumed: tuple[str, ...]  # the synthetic profiles
    assumed_note: str
    short_note: str

    @property
    def words(self) -> str:
        """'at the peak (15 Jan 2025 18:00)', 'on 1 Jul 2025 12:00' or 'at hour 354'."""
        if self.is_peak:
            return f"at the peak ({self.label})"
        return f"at {self.label}" if self.label.startswith("hour") else f"on {self.label}"


def at_hour(case: Case, network: Network, when: str) -> tuple[Network, Hour]:
    """The network with the demand and generation of the step that `when` names."""
    year = year_of(case, network)
    step = _step(year, " ".join(when.split()))
    hour = Hour(
        step, year.label(step), step == year.peak_step, year.span, year.assumed, year.assumed_note, year.short_note
    )
    return year.snapshots([step]).network_at(network, 0).in_step(step), hour


def _step(year: Year, when: str) -> int:
    """The step that holds this time. A date alone stands for the highest demand of that day."""
    if when.casefold() in (PEAK, ""):
        return year.peak_step
    is_dated, step_s = year.profiles.start is not None, year.profiles.step_s
    forms = f"a date and time such as {year.times[year.peak_step]:%Y-%m-%d %H:%M}, " * is_dated
    remedy = f"Give {PEAK}, {forms}or the hours since the profiles' start."
    if hours := re.fullmatch(r"(?:hour )?(\d{1,3}(?:,\d{3})+|\d{1,9})(\.\d+)?", when, re.IGNORECASE):
        start_s, length_s = round(3600 * float(hours[1].replace(",", "") + (hours[2] or ""))), 1
    elif is_dated and (period := _period(when)):
        start_s, length_s = int((period[0] - year.times[0].to_pydatetime()).total_seconds()), period[1]
    else:
        raise InputError.of(f"The hour {quoted(when)} cannot be read.", remedy)
    steps = np.arange(max(start_s // step_s, 0), min((start_s + length_s - 1) // step_s + 1, len(year)))
    if not len(steps):
        covered = f"{year.label(0)} to {year.label(len(year) - 1)}"
        raise InputError.of(f"The hour {quoted(when)} lies outside the profiles, which run from {covered}.", remedy)
    return int(steps[year.demand[steps].argmax()])


def _period(when: str) -> tuple[datetime, int] | None:
    """Its start and its length in seconds. Dates with slashes are not read, since they can mean two days."""
    for date in _DATES:
        for time in (*_TIMES, ""):
            with contextlib.suppress(ValueError):
                return datetime.strptime(when, date + time), 1 if time else 24 * 3600
    return None
