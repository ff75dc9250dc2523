"""Reads times in local spellings, and takes the clock changes out of them. A time is seconds from UNDATED_START."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.profile_table import UNDATED_START, typical_step_s
from distcore.case.units import squashed

DAY_S = 86_400
_DAY_ZERO = UNDATED_START.toordinal()
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,]))(\d{1,2})"
    r"(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?<=\d{4} \d\d)\.(\d\d)(?:\.\d\d)?|(?= ?[ap]\.?m))"
    r"\s*(?:([ap])\.?m\.?|uhr|h\b)?\s*(.*)",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?")
_OFFSETS_H = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_OFFSETS_H |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_OFFSETS_H |= {"PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_MONTHS = (
    *("jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu", "jul juil lug"),
    *("aug aou ago", "sep set", "oct okt out ott", "nov", "dec dez dic"),
)
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
# One for each rule by which clocks change.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem", "Africa/Cairo"),
)


class Stamp(NamedTuple):
    date: str
    clock_s: float | None  # None if there is no clock, and NaN if it cannot be read
    offset_s: float  # from UTC; NaN if it is not stated


@lru_cache(4096)
def _clock(parts: tuple[str | None, ...], is_dated: bool) -> tuple[float, float]:
    hours, minutes, seconds, after_dot, half, rest = parts
    hour, minute, zone = int(hours or 0), int(minutes or after_dot or 0), (rest or "").strip("() ").upper()
    clock_s = (hour % 12 + 12 * (half in "pP") if half else hour) * 3600 + minute * 60
    clock_s += round(float((seconds or "0").replace(",", ".")))
    if minute > 59 or clock_s > DAY_S or (half and hour > 12):
        return math.nan, math.nan
    if (offset := _OFFSET.fullmatch(zone)) and (is_dated or seconds or not zone.startswith("-")):
        return clock_s, int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    if not zone or zone[0] in "-\u2013":  # the end of the interval follows
        return clock_s, math.nan
    return (clock_s, _OFFSETS_H[zone] * 3600) if zone in _OFFSETS_H else (math.nan, math.nan)


def split_stamp(text: str) -> Stamp:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}:{second or '00'}{zone}" if hour else "")
    if len(text) > 80 or not (match := _CLOCK.search(text)):
        return Stamp(text[:80], None, math.nan)
    date = text[: match.start()].rstrip("T_, -")
    return Stamp(date, *_clock(match.groups(), bool(date)))


def day_of(date: str, order: str) -> float:
    """Days from UNDATED_START, or NaN. `order`, such as "dmy", applies where the text leaves it open."""
    numbers = re.findall("[0-9]+", date)
    words = [squashed(word) for word in re.findall(r"[^\W\d]{3,}", date)]
    months = [month for word in words if (month := _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3]))]
    if months and len(numbers) == 2:
        order, numbers = "ydm" if len(numbers[0]) == 4 else "dym", [*numbers, str(months[-1])]
    elif len(numbers) != 3 or re.fullmatch(r"[-+]?[\d.,]*e[-+]?\d+|[\d ]+[.,]\d+|\d+[.,]\d{3}[.,]\d+", date):
        return math.nan
    elif len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return math.nan
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return datetime.date(century + int(year), int(month), int(day)).toordinal() - _DAY_ZERO
    except ValueError:
        return math.nan


def is_date(text: str) -> bool:
    date = split_stamp(text).date
    return any(not math.isnan(day_of(date, order)) for order in ("dmy", "mdy", "ymd"))


def is_clock(text: str) -> bool:
    stamp = split_stamp(text)
    return not stamp.date and stamp.clock_s is not None


class Dates(NamedTuple):
    days: Array
    order: str  # empty if the order makes no difference
    is_ambiguous: bool = False


def read_dates(texts: Sequence[str], has_clock: bool) -> Dates:
    """In the order in which the most can be read. If several fit, the one in which the dates follow each other."""
    codes, distinct = pd.factorize(np.array(texts, object))
    orders = ("dmy",) if all("." in text for text in distinct if text) else ("dmy", "mdy", "ymd")
    readings = {order: np.array([day_of(text, order) for text in distinct]) for order in orders}

    def misfit(order: str) -> tuple[int, float]:
        days = readings[order]
        is_read = ~np.isnan(days)
        return int((~is_read).sum()), float(np.ptp(days[is_read])) if is_read.any() else 0

    order = min(orders, key=misfit)
    other = {"dmy": "mdy", "mdy": "dmy"}.get(order, "dmy")
    if other not in readings or np.array_equal(readings[order], readings[other], equal_nan=True):
        return Dates(readings[order][codes], "")
    # Without a clock, 01/02, 01/03 and 01/04 are as likely to be months as days.
    is_ambiguous = not misfit(other)[0] and (misfit(other) == misfit(order) or not has_clock)
    return Dates(readings[order][codes], order, is_ambiguous)


def without_clock_changes(seconds: Array) -> Array:
    """Local times in standard time, if that makes their steps more even.

    A missing or repeated hour is taken for a clock change only at the very time at which a real zone has one.
    """
    if not (np.abs(seconds) < 6e9).all() or (step_s := typical_step_s(np.sort(seconds))) > 3600:
        return seconds

    def uneven(times: Array) -> int:
        return int((np.abs(np.diff(np.sort(times)) - step_s) > 5).sum())

    best, is_first = seconds, ~pd.Index(seconds).duplicated()
    for zone in _ZONES:
        for shift_s in (0, step_s):  # the time may be that of the end of the step
            if not uneven(best):
                return best
            local = UNDATED_START + pd.to_timedelta(np.round(seconds - shift_s), "s")
            utc = local.tz_localize(zone, ambiguous=is_first, nonexistent="NaT").tz_convert(None)
            offsets_s = np.array((local - utc).total_seconds())
            if not np.isnan(offsets_s).any() and uneven(standard := seconds - offsets_s + offsets_s.min()) < uneven(
                best
            ):
                best = standard
    return best
