"""The power flow of one stage as linear constraints: the branch flow model, relaxed, so that its optimum is a bound.

Each way of using a line (a direction and a conductor) has its own copy of flow and voltage, which is 0 unless chosen.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pulp import lpSum

from distcore.milp.solver import Model, Variable
from distcore.powerflow.network import Network
from distcore.studies.clock import Clock
from distcore.studies.expansion.problem import Problem
from distcore.studies.expansion.ranges import Ranges, Way
from distcore.studies.expansion.tangents import Copy, Supply, Tangents

Terms = list[tuple[Variable, float]]


class Switching(NamedTuple):
    """The decisions of a stage, as variables or as the constants 0 and 1."""

    feeds: Mapping[Way, Variable]
    uses: Mapping[Way, Mapping[int, Variable]]  # by slot
    live: Mapping[int, Any]
    is_source: Sequence[Any]  # by substation
    capacity: Sequence[Any]  # None for no limit


def _sum(terms: Terms) -> Any:
    """With like terms merged first, which halves the time that PuLP takes."""
    merged: dict[int, tuple[Variable, float]] = {}
    for variable, coefficient in terms:
        merged[id(variable)] = variable, coefficient + merged.get(id(variable), (None, 0.0))[1]
    return lpSum(coefficient * variable for variable, coefficient in merged.values() if coefficient)


def _times(terms: Terms, factor: float) -> Terms:
    return [(variable, factor * coefficient) for variable, coefficient in terms] if factor else []


class Operation:
    """`hours` turns the costs of an hour into the objective; with 0, only the limits count."""

    def __init__(
        self, model: Model, problem: Problem, network: Network, ranges: Ranges, switching: Switching, hours: float
    ) -> None:
        self._model, self._problem, self._network = model, problem, network
        self._ranges, self._switching, self._hours = ranges, switching, hours
        self._p_in: dict[int, Terms] = defaultdict(list)
        self._q_in: dict[int, Terms] = defaultdict(list)
        self._voltage: dict[int, Terms] = defaultdict(list)  # squared; 0 when dark

    def write(self, tangents: Tangents, clock: Clock) -> None:
        ends = {}
        for way, uses in self._switching.uses.items():
            clock.check()
            copies = [self._copy(way, slot, used, tangents) for slot, used in uses.items()]
            ends[way] = tuple([term for copy in copies for term in copy[end]] for end in (0, 1))
        supplies = {bus: self._supply(bus, number, tangents) for number, bus in enumerate(self._network.source_bus)}
        voltages = {bus: self._bus(bus, *supplies.get(bus, (0, 0, 0))) for bus in self._switching.live}
        for way in ends:
            self._tie_voltage(way, ends, voltages[way[1]])

    def _copy(self, way: Way, slot: int, used: Variable, tangents: Tangents) -> tuple[Terms, Terms]:
        """Flows are those that arrive. Returns the squared voltage at the head and at the tail."""
        model, ranges, wires, (line, head, tail) = self._model, self._ranges, self._problem.wires, way
        gain = float(self._network.steps(np.array(line), np.array(tail))) ** 2
        # Impedance and current as the tail sees them.
        impedance, least = complex(wires.impedance[line, slot]) * gain, complex(ranges.least_inflow[tail])
        shunt = complex(self._network.half_shunt[line])
        rated = float(wires.rating[line, slot]) / math.sqrt(gain) + abs(shunt) * self._network.vmax / gain
        most, loss_price = min(rated, ranges.most_current), self._hours * self._problem.loss_price
        price = loss_price * impedance.real
        more_p, more_q, more_v, square = *(model.variable() for _ in range(3)), model.variable(cost=price)
        p, q = [(more_p, 1.0), (used, least.real)], [(more_q, 1.0), (used, least.imag)]
        at_tail = [(more_v, 1.0), (used, ranges.low)]
        at_head = at_tail + _times(p, 2 * impedance.real) + _times(q, 2 * impedance.imag)
        at_head = _times([*at_head, (square, abs(impedance) ** 2)], gain**-2)
        model.require(_sum([*at_head, (used, -float(ranges.high[head]))]) <= 0)
        model.require(_sum([(square, 1.0), (used, -(most**2))]) <= 0)
        self._voltage[tail] += at_tail
        iron_at_tail, iron_at_head = _times(at_tail, shunt.real / gain), _times(at_head, shunt.real * gain)
        if shunt.real:
            model.require(model.variable(cost=loss_price) == _sum(iron_at_tail + iron_at_head))
        self._p_in[tail] += p + _times(iron_at_tail, -1)
        self._q_in[tail] += q + _times(at_tail, shunt.imag / gain)
        self._p_in[head] += [*_times(p + iron_at_head, -1), (square, -impedance.real)]
        self._q_in[head] += [*_times(q, -1), (square, -impedance.imag), *_times(at_head, shunt.imag * gain)]
        tangents.copies.append(Copy((used, more_p, more_q, more_v, square), least, ranges.low, most, price, way))
        return at_head, at_tail

    def _supply(self, bus: int, station: int, tangents: Tangents) -> tuple[Any, Any, Any]:
        """A substation's active and reactive power, and its part of the bus's squared voltage."""
        model, switching, network = self._model, self._switching, self._network
        most, price = self._ranges.most_current * network.vmax, self._hours * self._problem.running_price[station]
        p, q, size = model.variable(-most, most), model.variable(-most, most), model.variable(0, most)
        square, is_source = model.variable(cost=price), switching.is_source[station]
        if switching.capacity[station] is not None:
            model.require(size <= switching.capacity[station])
        if not isinstance(is_source, int):
            least = self._ranges.least_inflow[bus]
            for power, low in ((p, least.real), (q, least.imag)):
                model.require(power >= float(low) * is_source)
        tangents.supplies.append(Supply((p, q, size, square), price, most))
        return p, q, float(abs(network.source_voltage[station])) ** 2 * is_source

    def _bus(self, bus: int, supply_p: Any, supply_q: Any, held: Any) -> Variable:
        model, ranges, live = self._model, self._ranges, self._switching.live[bus]
        power, current, impedance = (complex(part[bus]) for part in self._network.draw)
        voltage, magnitude = model.variable(0, ranges.high[bus]), 0
        model.require(voltage == _sum(self._voltage[bus]) + held)
        if current:  # between the chord and a tangent of the square root
            magnitude, low, high = model.variable(), math.sqrt(ranges.low), math.sqrt(ranges.high[bus])
            model.require((low + high) * magnitude >= voltage + low * high * live)
            for pu in np.linspace(low, high, 5).tolist():
                model.require(2 * pu * magnitude <= voltage + pu**2 * live)
        for inflow, supply, part in ((self._p_in, supply_p, "real"), (self._q_in, supply_q, "imag")):
            drawn = zip((power, current, impedance), (live, magnitude, voltage), strict=True)
            taken = lpSum(getattr(value, part) * factor for value, factor in drawn if getattr(value, part))
            model.require(_sum(inflow[bus]) + supply == taken)
        return voltage

    def _tie_voltage(self, way: Way, ends: Mapping[Way, tuple[Terms, ...]], voltage: Variable) -> None:
        """A line that is closed, either way round, has its bus's voltage at this end."""
        (line, head, tail), ranges, feeds = way, self._ranges, self._switching.feeds
        back = (line, tail, head)
        rest = voltage - _sum(ends[way][0] + (ends[back][1] if back in ends else []))
        otherwise = self._switching.live[head] - feeds[way] - feeds.get(back, 0)
        self._model.require(rest >= ranges.low * otherwise)
        if not ranges.wants_high_voltage:
            self._model.require(rest <= float(ranges.high[head]) * otherwise)
