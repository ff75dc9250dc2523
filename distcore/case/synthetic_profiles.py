"""The built-in synthetic profiles: plausible shapes for a temperate climate, not measurements. Each peaks at 1."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array

PREFIX = "synthetic_"
DEFAULT_LATITUDE = 45.0
REFERENCE_YEAR = pd.date_range("2025-01-01", periods=8760, freq="h")
_SOLAR_AT = re.compile(r"solar_([0-7]?[0-9])([ns])", re.IGNORECASE)


class _Calendar(NamedTuple):
    """By step."""

    day: Array  # of the year, from 0, with its fraction
    hour: Array
    is_workday: Array
    latitude: float

    @property
    def winter(self) -> Array:
        """1 in midwinter and -1 in midsummer. The seasons fade towards the equator."""
        return np.cos(2 * np.pi * (self.day - 15) / 365) * np.clip(self.latitude / 35, -1, 1)

    def around(self, hour: float, width_h: float, steepness: int = 2) -> Array:
        """A bell about an hour of the day; a steeper one has a flat top."""
        return np.exp(-((((self.hour - hour + 12) % 24 - 12) / width_h) ** steepness))

    def weather(self, seed: int, spell_days: float) -> Array:
        """From 0 to 1, and the same in every year. RandomState's numbers do not change between NumPy's versions."""
        days = np.arange(0, 367 + spell_days, spell_days)
        return np.interp(self.day, days, np.random.RandomState(seed).random_sample(len(days)))


def _homes(at: _Calendar) -> Array:
    morning = np.where(at.is_workday, 0.22 * at.around(7.5, 1.4), 0.28 * at.around(10.5, 2.6))
    shape = 0.24 + morning + 0.16 * at.around(13, 4) + 0.6 * at.around(19, 2.7)
    return shape * (1 + 0.2 * at.winter) * (0.92 + 0.16 * at.weather(1, 2))


def _commerce(at: _Calendar) -> Array:
    shape = 0.27 + np.where(at.is_workday, 0.73, 0.25) * at.around(13.5, 5.6, 4)
    return shape * (1 + 0.05 * at.winter) * (0.95 + 0.1 * at.weather(2, 1))


def _industry(at: _Calendar) -> Array:
    return (0.42 + np.where(at.is_workday, 0.58, 0.05) * at.around(13.5, 7.5, 6)) * (0.94 + 0.12 * at.weather(3, 1))


def _mixed(at: _Calendar) -> Array:
    return 0.55 * _homes(at) + 0.3 * _commerce(at) + 0.15 * _industry(at)


def _solar(at: _Calendar) -> Array:
    """A panel that faces the equator, tilted by two thirds of the latitude, under passing cloud."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (at.day + 10) / 365)

    def cosine_of_sun(latitude_deg: float) -> Array:
        latitude, angle = np.radians(latitude_deg), np.radians(15 * (at.hour - 12))
        return np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(angle)

    height = cosine_of_sun(at.latitude).clip(min=0)
    beam = 0.7 ** (1 / height.clip(min=0.01)) ** 0.678 * cosine_of_sun(at.latitude / 3).clip(min=0) * (height > 0)
    clear = np.clip(2 * at.weather(4, 1) - 0.45 - 0.2 * at.winter, 0, 1)
    return clear * beam + 0.13 * height


def _wind(at: _Calendar) -> Array:
    speed_m_s = (1 + 11 * at.weather(5, 1.5) ** 1.4 + 3 * at.weather(6, 0.25)) * (1 + 0.15 * at.winter)
    return np.clip((speed_m_s**3 - 3**3) / (12**3 - 3**3), 0, 1)


def _vehicle_charging(at: _Calendar) -> Array:
    evening = np.where(at.is_workday, 1, 0.7) * (at.around(19.5, 2.8) + 0.25 * at.around(23.5, 2.5))
    return (0.04 + evening + 0.15 * at.around(12, 4)) * (1 + 0.12 * at.winter) * (0.9 + 0.2 * at.weather(7, 1))


def _heat_pumps(at: _Calendar) -> Array:
    outside_c = 11 - 9 * at.winter + 12 * (at.weather(8, 4) - 0.5) + 3 * np.cos(2 * np.pi * (at.hour - 15) / 24)
    heating = (15 - outside_c).clip(min=0) / (3.2 + 0.08 * outside_c)  # the heat over the coefficient of performance
    return (0.4 + heating) * (1 + 0.2 * at.around(7, 2) + 0.15 * at.around(18, 2.5))


_SHAPES: dict[str, Callable[[_Calendar], Array]] = {
    "mixed": _mixed,
    "homes": _homes,
    "commerce": _commerce,
    "industry": _industry,
    "vehicle_charging": _vehicle_charging,
    "heat_pumps": _heat_pumps,
    "solar": _solar,
    "wind": _wind,
}
SYNTHETIC = tuple(PREFIX + kind for kind in _SHAPES)


def is_synthetic(name: str) -> bool:
    """One of SYNTHETIC, or solar at a stated latitude, such as synthetic_solar_34S."""
    return name in SYNTHETIC or (name.startswith(PREFIX) and bool(_SOLAR_AT.fullmatch(name.removeprefix(PREFIX))))


def synthetic_values(name: str, times: pd.DatetimeIndex, latitude: float) -> Array:
    kind = name.removeprefix(PREFIX)
    if stated := _SOLAR_AT.fullmatch(kind):
        kind, latitude = "solar", int(stated[1]) * (1 if stated[2] in "nN" else -1)
    # A step of several hours takes the mean of its hours, or a daily step would never see the sun.
    hours = range(min(max(round((times[1] - times[0]).total_seconds() / 3600), 1), 24))
    shape = np.mean([_SHAPES[kind](_calendar(times + pd.Timedelta(hours=hour), latitude)) for hour in hours], axis=0)
    return np.minimum(shape / _peak(kind, latitude), 1).round(4)


@cache
def _peak(kind: str, latitude: float) -> float:
    return float(_SHAPES[kind](_calendar(REFERENCE_YEAR, latitude)).max())


def _calendar(times: pd.DatetimeIndex, latitude: float) -> _Calendar:
    hour = np.array(times.hour + times.minute / 60)
    return _Calendar(np.array(times.day_of_year) - 1 + hour / 24, hour, np.array(times.day_of_week < 5), latitude)
