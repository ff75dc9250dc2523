"""Puts the time of each row together from one column or several: date, clock, hour, or year, month and day."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.profile_table import UNDATED_START
from distcore.errors import InputError, ValidationIssue
from distcore.io.profiles.columns import Columns
from distcore.io.profiles.headers import marks_end, time_part
from distcore.io.profiles.layout import Layout
from distcore.io.profiles.times import DAY_S, is_clock, is_date, read_dates, split_stamp
from distcore.words import quoted

_UNIX_S = (pd.Timestamp("1970-01-01") - UNDATED_START).total_seconds()
_EXCEL_S = (pd.Timestamp("1899-12-30") - UNDATED_START).total_seconds()
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True)
class Times:
    seconds: Array  # by row; NaN where the time cannot be read
    place: int  # the column that messages name
    is_dated: bool = True
    is_local: bool = True  # it may have clock changes
    marks_end: bool = False
    wraps: bool = False  # it is a clock that starts again each day


class TimeReader:
    def __init__(self, columns: Columns, layout: Layout, sheet: str, notes: list[str]) -> None:
        self._columns, self._layout, self._sheet, self._notes = columns, layout, sheet, notes
        self._coded = {place: columns.coded(place) for place in layout.times}

    def read(self) -> Times:
        headers = self._layout.headers
        kinds: dict[str, int] = {}
        for place in sorted(self._layout.times, key=lambda place: marks_end(headers[place])):
            kinds.setdefault(self._kind(place), place)
        if "stamp" in kinds:
            return self._stamps(kinds["stamp"], kinds["stamp"])
        if "date" in kinds:
            times = self._stamps(kinds["date"], kinds.get("clock"), len(kinds) > 1 or self._layout.is_day_by_row)
        elif {"year", "month", "day"} <= kinds.keys():
            parts = pd.DataFrame({part: self._numbers(kinds[part]) for part in ("year", "month", "day")})
            days = pd.to_datetime(parts.where(parts.abs() < 2200), errors="coerce") - UNDATED_START
            times = Times(days.dt.total_seconds().to_numpy() + self._clocks(kinds.get("clock"))[0], kinds["day"])
        elif "clock" in kinds:
            return Times(self._clocks(kinds["clock"])[0], kinds["clock"], False, False, wraps=True)
        else:
            return self._counted(kinds)
        if "clock" in kinds or not kinds.keys() & {"hour", "time"}:
            return times
        # Hours of the day count from 0 or from 1, and so do the half or quarter hours of a market.
        place = kinds["hour" if "hour" in kinds else "time"]
        count = self._numbers(place)
        first, last = np.fmin.reduce(count), np.fmax.reduce(count)
        is_hour = "hour" in kinds or last <= 25 or (count % 1 > 0).any()
        step_s = 3600 if is_hour else 1800 if last <= 50 else 900 if last <= 100 else math.nan
        within_s = (count - (first == 1 and (last >= 24 or not is_hour))) * step_s
        within_s = within_s + (60 * self._numbers(kinds["minute"]) if "minute" in kinds else 0)
        return replace(times, seconds=times.seconds + within_s, place=place)

    def _kind(self, place: int) -> str:
        sample = [text for text in self._coded[place][0][:200] if text]
        if dates := [text for text in sample if is_date(text)]:
            return "stamp" if len({split_stamp(text).clock_s for text in dates}) > 1 else "date"
        return "clock" if any(map(is_clock, sample)) else time_part(self._layout.headers[place])

    def _numbers(self, place: int) -> Array:
        texts, codes = self._coded[place]
        numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
        return numbers.where(numbers.abs() < 1e15).to_numpy(float)[codes]

    def _clocks(self, place: int | None) -> tuple[Array, Array]:
        """By row: the seconds since midnight, and the offset from UTC."""
        if place is None:
            return np.zeros(1), np.full(1, math.nan)
        texts, codes = self._coded[place]
        stamps = list(map(split_stamp, texts))
        clock_s = np.array([stamp.clock_s for stamp in stamps], float)
        clock_s[[index for index, s in enumerate(stamps) if s.clock_s is None and is_date(s.date)]] = 0  # midnight
        offset_s = np.array([stamp.offset_s for stamp in stamps])
        return clock_s[codes], offset_s[codes]

    def _stamps(self, place: int, clock: int | None, has_clock: bool = True) -> Times:
        texts, codes = self._coded[place]
        dates = read_dates([split_stamp(text).date for text in texts], has_clock)
        if dates.is_ambiguous:
            problem = f"{quoted(texts[codes[0]])} could be read in two ways: with the day first, or the month."
            raise self._error(place, problem, "Write the dates as year-month-day, such as 2025-01-31.")
        if dates.order:
            self._notes.append(f"In {quoted(self._sheet)}, dates were read as {_ORDERS[dates.order]}.")
        clock_s, offset_s = self._clocks(clock)
        seconds, is_local = dates.days[codes] * DAY_S + clock_s, bool(np.isnan(offset_s).all())
        if not is_local:
            standard_s = np.nanmin(offset_s)
            seconds += standard_s - offset_s
            self._notes.append(f"The times of {quoted(self._sheet)} are shown in UTC{standard_s / 3600:+g}.")
        place = place if clock is None else clock
        return Times(seconds, place, True, is_local, marks_end(self._layout.headers[place]))

    def _counted(self, kinds: dict[str, int]) -> Times:
        """Plain numbers: hours from 0, or the way in which Unix or Excel stores a date."""
        kind = next((kind for kind in ("hour", "time", "minute", "second") if kind in kinds), "")
        place = kinds.get(kind, self._layout.times[0])
        header, numbers = self._layout.headers[place].lower(), self._numbers(place)
        lowest = np.fmin.reduce(numbers)
        if lowest > 1e8:
            self._notes.append(f"The times of {quoted(self._sheet)} were read as Unix times, and are shown in UTC.")
            return Times(numbers / (1000 if lowest > 1e11 else 1) + _UNIX_S, place, True, False)
        if kind == "time" and 30_000 < lowest < 80_000 and not re.search(r"[^a-z](s|sec|min|h)\b", header):
            self._notes.append(f"The times of {quoted(self._sheet)} were read as Excel's serial dates.")
            return Times(np.round(numbers * 1440) * 60 + _EXCEL_S, place)
        if kind == "minute" or re.search(r"[^a-z]min", header):
            return Times(numbers * 60, place, False, False)
        if kind == "second" or re.search(r"[^a-z](s|sec|seconds)\b", header):
            return Times(numbers, place, False, False)
        if (not kind or re.search("step|period|interval|snapshot", header)) and not math.isnan(lowest):
            problem = "The rows are numbered, but the length of a step is not stated."
            raise self._error(place, problem, "Give dates with times, or hours from 0 under the header time.")
        minutes = self._numbers(kinds["minute"]) if "minute" in kinds else 0
        return Times(numbers * 3600 + minutes * 60, place, False, False, wraps="day" in kinds)

    def _error(self, place: int, problem: str, remedy: str) -> InputError:
        row, column = int(self._columns.rows[0]), self._layout.headers[place]
        return InputError([ValidationIssue(problem, remedy, self._sheet, row, column)])
