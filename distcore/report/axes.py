"""An axis of an SVG chart: its range, its ticks, and the position of a value on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.report.svg import plain


class Axis:
    """An axis built from Plotly's axis settings and the values plotted on it. Categories are numbered from 0."""

    def __init__(self, settings: Mapping[str, Any], series: Iterable[Sequence[Any]]) -> None:
        self.title = plain(settings.get("title", {}).get("text", ""))
        self.is_visible = settings.get("visible", True)
        self._settings, self._is_log, self._names = settings, settings.get("type") == "log", None
        series = [*series, settings.get("autorangeoptions", {}).get("include", ())]
        if settings.get("type") == "category":
            names = dict.fromkeys(name for values in (settings.get("categoryarray", ()), *series) for name in values)
            self._names = {name: number for number, name in enumerate(names)}
        ends = settings.get("range") or self._range(np.concatenate(list(map(self.numbers, series))))
        self.low, self.high = float(ends[0]), float(ends[1])

    @property
    def has_grid(self) -> bool:
        return self._names is None

    def numbers(self, values: Sequence[Any]) -> Array:
        if self._names is not None:
            return np.array([self._names[value] for value in values], float)
        numbers = np.array(values, float)
        return np.log10(numbers) if self._is_log else numbers

    def shares(self, numbers: Array) -> Array:
        return (numbers - self.low) / (self.high - self.low)

    def _range(self, numbers: Array) -> tuple[float, float]:
        if self._names is not None:
            return -0.5, len(self._names) - 0.5
        from_zero = self._settings.get("rangemode") == "tozero"
        known = np.r_[numbers[np.isfinite(numbers)], [0.0] if from_zero else []]
        low, high = (known.min(), known.max()) if len(known) else (0, 1)
        room = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1
        return (low - room if low else low), high + room

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most about this many ticks, each with its position as a share of the axis and its label."""
        values, labels = self._settings.get("tickvals"), self._settings.get("ticktext")
        if self._names is not None:
            values, labels = list(self._names), list(map(plain, self._names))
        elif values is None:
            rough = (self.high - self.low) / most
            unit = 10 ** math.floor(math.log10(rough))
            step = next(unit * digit for digit in (1, 2, 5, 10) if unit * digit >= rough)
            values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            labels = [f"{value:,.{max(-math.floor(math.log10(step) + 1e-9), 0)}f}" for value in values]
        labels = labels or [f"{value:,.10g}" for value in values]
        places = zip(self.shares(self.numbers(values)).tolist(), labels, strict=True)
        inside = [(share, label) for share, label in places if -1e-9 <= share <= 1 + 1e-9]
        return inside[:: max(math.ceil(len(inside) / (most + 1)), 1)]
