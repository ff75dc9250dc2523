"""Tangents that bound from below what is not linear: squared currents, and a substation's load and its square.

Labels such as (E16) refer to docs/equations.md.
"""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.optimization.formulations.equipment import cut_apparent_power
from distcore.optimization.solver import Model, Variable
from distcore.studies.expansion.ranges import LineArc


class ArcVariables(NamedTuple):
    """The copy (E13) for one direction and conductor of a line."""

    used: Variable
    extra_p: Variable  # above `min_flow` times `used`
    extra_q: Variable
    extra_voltage: Variable  # squared, above `min_squared_voltage` times `used`
    squared_current: Variable
    arc: LineArc
    min_flow: complex
    min_squared_voltage: float
    max_current: float
    price: float  # of the squared current


class SubstationVariables(NamedTuple):
    p: Variable
    q: Variable
    load: Variable  # apparent power
    squared_load: Variable
    price: float  # of the squared load
    max_load: float


class TangentCuts:
    """Of one `StageFlow`. Fill `arcs` and `substations`, finish the model, and then call `add_initial`."""

    def __init__(self, model: Model, total_demand: complex) -> None:
        self.arcs: list[ArcVariables] = []
        self.substations: list[SubstationVariables] = []
        self._model, self._total_demand = model, abs(total_demand)
        self._usual_direction = cmath.rect(1, min(max(cmath.phase(total_demand), 0.02), 1.5))

    def add_initial(self, shares: Iterable[float]) -> None:
        """At the usual power factor, and at these shares of the way from a bus's own demand to the rating."""
        model, arcs = self._model, self.arcs
        self._columns = model.columns(variable for copy in arcs for variable in copy[:5]).reshape(-1, 5)
        self._station_columns = model.columns(v for station in self.substations for v in station[:4]).reshape(-1, 4)
        self._min_flow = np.array([copy.min_flow for copy in arcs], complex)
        self._min_voltage = np.array([copy.min_squared_voltage for copy in arcs], float)
        self._max_current = np.array([copy.max_current for copy in arcs], float)
        self._price = np.array([copy.price for copy in arcs], float)
        self._copies_of = defaultdict(list)
        for number, copy in enumerate(arcs):
            self._copies_of[copy.arc].append(number)
        for share in shares:
            for number, copy in enumerate(arcs):
                high = max(copy.max_current, 1e-3)
                low = min(max(copy.min_flow.real, 0.02 * min(self._total_demand, high), 1e-4), high)
                self._cut_squared_current(number, low ** (1 - share) * high**share * self._usual_direction)
            for station in range(len(self.substations)):
                self._cut_squared_load(station, share * self._total_demand)
        for columns in self._station_columns:
            cut_apparent_power(model, columns[:3], self._usual_direction)

    @property
    def max_operating_cost(self) -> float:
        """With every line and substation at its limit."""
        losses = self._price * self._max_current**2
        lines = sum(losses[numbers].max() for numbers in self._copies_of.values())
        return float(lines + sum(station.price * station.max_load**2 for station in self.substations))

    def _cut_squared_current(self, number: int, slope: complex) -> None:
        """(E16): a tangent below (P^2 + Q^2) / squared voltage, where (P + jQ) / squared voltage is `slope`."""
        min_flow, size = self._min_flow[number], abs(slope) ** 2
        of_use = size * self._min_voltage[number] - 2 * (slope.real * min_flow.real + slope.imag * min_flow.imag)
        coefficients = np.array([of_use, -2 * slope.real, -2 * slope.imag, size, 1])
        self._model.add_cut(self._columns[number], coefficients / max(abs(slope), 0.05))

    def _cut_squared_load(self, station: int, load: float) -> None:
        """(E20): a tangent below the square of a substation's load."""
        if self.substations[station].price:
            self._model.add_cut(self._station_columns[station, 2:], np.array([-2 * load, 1]), -(load**2))

    def separate(self, values: Array, share: float, min_cost: float) -> int:
        """Cut where a solution is out by more than `share`, if that hides an overload or a cost of `min_cost`."""
        count = len(self._model.cuts)
        self._separate_currents(values, share, min_cost)
        for station, columns in enumerate(self._station_columns):
            p, q, load, squared_load = values[columns]
            if (exact := abs(complex(p, q))) > load * (1 + share / 20) + 1e-6:
                cut_apparent_power(self._model, columns[:3], complex(p, q) / exact)
            error = load**2 - squared_load
            if error > 1e-7 and error * self.substations[station].price > max(min_cost, 1e-7):
                self._cut_squared_load(station, load)
        return len(self._model.cuts) - count

    def _separate_currents(self, values: Array, share: float, min_cost: float) -> None:
        used, p, q, voltage, squared_current = values[self._columns].T
        power, voltage = p + 1j * q + self._min_flow * used, voltage + self._min_voltage * used
        exact = np.where(used > 1e-4, np.abs(power) ** 2 / voltage.clip(min=1e-9), 0)
        error, overloaded = exact - squared_current, exact > self._max_current**2 * used * (1 + share)
        wrong = (error > share * exact + 1e-7) & (overloaded | (error * self._price >= min_cost))
        for number in np.flatnonzero(wrong).tolist():
            slope = power[number] / voltage[number]
            slope *= min(1, 1.3 * self._max_current[number] / abs(slope))
            # The next solution would only move to another conductor, so those that could carry the flow are cut too.
            for other in self._copies_of[self.arcs[number].arc] if min_cost else [number]:
                if abs(slope) < 1.3 * self._max_current[other] or other == number:
                    self._cut_squared_current(other, slope)
