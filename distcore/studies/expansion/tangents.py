"""Tangents that bound from below what is not linear: squared currents, and a substation's load and its square."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.optimization.solver import Model, Variable
from distcore.studies.expansion.ranges import Way


class Copy(NamedTuple):
    """One way of using a line. Its flow and voltage are the variables plus `least` and `low` times its use."""

    variables: tuple[Variable, ...]  # use, P, Q, squared voltage, squared current
    least: complex
    low: float
    most_current: float
    price: float
    way: Way


class Supply(NamedTuple):
    variables: tuple[Variable, ...]  # P, Q, apparent power, its square
    price: float
    most: float


class Tangents:
    """Of one stage in one condition. Fill `copies` and `supplies`, close the model, then `start`."""

    def __init__(self, model: Model, total_draw: complex) -> None:
        self.copies: list[Copy] = []
        self.supplies: list[Supply] = []
        self._model, self._total = model, total_draw
        self._usual = cmath.rect(1, min(max(cmath.phase(total_draw), 0.02), 1.5))

    def start(self, shares: Iterable[float]) -> None:
        """With tangents at the usual power factor, these shares of the way from a bus's own demand to the rating."""
        model, copies = self._model, self.copies
        self._columns = model.columns(v for copy in copies for v in copy.variables).reshape(-1, 5)
        self._supply_columns = model.columns(v for supply in self.supplies for v in supply.variables).reshape(-1, 4)
        self._least = np.array([copy.least for copy in copies], complex)
        self._low, self._most, self._price = (np.array([copy[field] for copy in copies], float) for field in (2, 3, 4))
        self._siblings = defaultdict(list)
        for number, copy in enumerate(copies):
            self._siblings[copy.way].append(number)
        for share in shares:
            for number, copy in enumerate(copies):
                most = max(copy.most_current, 1e-3)
                least = min(max(copy.least.real, 0.02 * min(abs(self._total), most), 1e-4), most)
                self._touch(number, least ** (1 - share) * most**share * self._usual)
            for number in range(len(self.supplies)):
                self._touch_square(number, share * abs(self._total))
        for columns in self._supply_columns:
            self._touch_circle(columns, self._usual)

    @property
    def most_cost(self) -> float:
        losses = self._price * self._most**2
        lines = sum(losses[numbers].max() for numbers in self._siblings.values())
        return float(lines + sum(supply.price * supply.most**2 for supply in self.supplies))

    def _touch(self, number: int, slope: complex) -> None:
        """Squared current >= (P^2 + Q^2) / squared voltage, touched where (P + jQ) / squared voltage is `slope`."""
        least, size = self._least[number], abs(slope) ** 2
        on_use = size * self._low[number] - 2 * (slope.real * least.real + slope.imag * least.imag)
        coefficients = np.array([on_use, -2 * slope.real, -2 * slope.imag, size, 1])
        self._model.add_cut(self._columns[number], coefficients / max(abs(slope), 0.05))

    def _touch_circle(self, columns: Array, direction: complex) -> None:
        self._model.add_cut(columns[:3], np.array([-direction.real, -direction.imag, 1]))

    def _touch_square(self, number: int, size: float) -> None:
        if self.supplies[number].price:
            self._model.add_cut(self._supply_columns[number, 2:], np.array([-2 * size, 1]), -(size**2))

    def separate(self, values: Array, share: float, worth: float) -> int:
        """Cut where the solution is off by more than `share`, and that matters: by `worth`, or for a rating."""
        used, p, q, voltage, square = values[self._columns].T
        power, voltage = p + 1j * q + self._least * used, voltage + self._low * used
        true = np.where(used > 1e-4, np.abs(power) ** 2 / voltage.clip(min=1e-9), 0)
        overloaded = true > self._most**2 * used * (1 + share)
        wrong = (true - square > share * true + 1e-7) & (overloaded | ((true - square) * self._price >= worth))
        count = len(self._model.cuts)
        for number in np.flatnonzero(wrong).tolist():
            slope = power[number] / voltage[number]
            slope *= min(1, 1.3 * self._most[number] / abs(slope))
            # The next solution would only move to another conductor, so those that are cut off too take the tangent.
            for sibling in self._siblings[self.copies[number].way] if worth else [number]:
                if abs(slope) < 1.3 * self._most[sibling] or sibling == number:
                    self._touch(sibling, slope)
        for number, columns in enumerate(self._supply_columns):
            p, q, size, square = values[columns]
            if (load := abs(complex(p, q))) > size * (1 + share / 20) + 1e-6:
                self._touch_circle(columns, complex(p, q) / load)
            if (error := size**2 - square) > 1e-7 and error * self.supplies[number].price > max(worth, 1e-7):
                self._touch_square(number, size)
        return len(self._model.cuts) - count
