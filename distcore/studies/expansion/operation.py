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

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.solver import Model, Variable
from distcore.studies.expansion.folding import Folding
from distcore.studies.expansion.ranges import Demand, Ranges, Way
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


class Arrival(NamedTuple):
    """What a copy of a line has at its tail, where the voltage is V and the current I."""

    voltage: Terms  # squared
    p: Terms
    q: Terms
    current: Terms  # squared

    def real_product(self, one: Array, other: Array) -> Terms:
        """Of one phasor and the conjugate of another. Each is given by its two factors, of V and of I."""
        (of_voltage, of_power), (of_conjugate, of_current) = np.outer(one, other.conj())
        factors = of_voltage.real, (of_power + of_conjugate).real, (of_conjugate - of_power).imag, of_current.real
        return [term for terms, factor in zip(self, factors, strict=True) for term in _times(terms, float(factor))]


class Operation:
    """Its costs are in `unit`s of money."""

    def __init__(
        self, model: Model, folding: Folding, demand: Demand, ranges: Ranges, switching: Switching, unit: float
    ) -> None:
        self._model, self._problem, self._network = model, folding.problem, demand.network
        self._ranges, self._switching, self._hours = ranges, switching, demand.hours / unit
        self._combinations, self._deviation = folding.combinations, demand.deviation
        # Part of a bank's current passes through a coupler where the model has none, so that has no rating.
        self.unrated_note = {line for combination in folding.combinations.values() for line in combination.couplers}
        self.unrated_note.update(np.flatnonzero(folding.problem.rings.links).tolist())
        self._shifted: dict[int, float] = defaultdict(float)  # by substation: the most power of a bank that it shares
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
        rating = math.inf if line in self.unrated_note else float(wires.rating[line, slot]) * (1 + LIMIT_TOLERANCE)
        rated, low = rating / math.sqrt(gain) + abs(shunt) * self._network.vmax / gain, float(ranges.low[tail])
        most, loss_price = min(rated, ranges.most_current), self._hours * self._problem.loss_price
        price = loss_price * impedance.real
        more_p, more_q, more_v, square = *(model.variable() for _ in range(3)), model.variable(cost=price)
        p, q = [(more_p, 1.0), (used, least.real)], [(more_q, 1.0), (used, least.imag)]
        at_tail = [(more_v, 1.0), (used, low)]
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
        tangents.copies.append(Copy((used, more_p, more_q, more_v, square), least, low, most, price, way))
        if line in self._combinations:
            self._combine(way, used, at_head, Arrival(at_tail, p, q, [(square, 1.0)]), (1 / gain, impedance / gain))
        return at_head, at_tail

    def _combine(self, way: Way, used: Variable, at_head: Terms, arrival: Arrival, head_factors: Sequence[Any]) -> None:
        """A combination's members. Their currents are linear in V and I, so their squares and powers are exact."""
        (line, head, tail), network = way, self._network
        combination, is_back = self._combinations[line], int(network.graph.from_bus[line] == tail)
        self._q_in[head] += _times(at_head, float(combination.end_shunts[is_back]))
        self._q_in[tail] += _times(arrival.voltage, float(combination.end_shunts[1 - is_back]))
        end_voltages = np.array([head_factors, (1, 0)])[:: 1 - 2 * is_back]
        currents = combination.end_currents @ end_voltages
        for (member, slot), at_ends in zip(combination.slots.items(), currents, strict=True):
            rating = float(self._problem.wires.rating[member, slot]) * (1 + LIMIT_TOLERANCE)
            for current in at_ends if rating < math.inf else ():
                self._model.require(_sum([*arrival.real_product(current, current), (used, -(rating**2))]) <= 0)
        if not (stations := combination.stations):
            return
        members, held, buses = list(combination.slots), abs(network.source_voltage[stations]), network.source_bus
        most = float((network.rating[members] * network.step[members]).sum() * network.vmax * 2)
        for station, ratio, drawn in zip(
            stations, held / held[0], currents[:, 0] * network.step[members, None], strict=True
        ):
            self._shifted[station] = max(self._shifted[station], most)
            for inflow, turn in ((self._p_in, 1), (self._q_in, -1j)):  # from the first supply to the member's own
                power = arrival.real_product(turn * ratio * end_voltages[0], drawn)
                inflow[buses[stations[0]]] += power
                inflow[buses[station]] += _times(power, -1)

    def _supply(self, bus: int, station: int, tangents: Tangents) -> tuple[Any, Any, Any]:
        """A substation's active and reactive power, and its part of the bus's squared voltage."""
        model, switching, network = self._model, self._switching, self._network
        most, price = self._ranges.most_current * network.vmax, self._hours * self._problem.running_price[station]
        most += self._shifted[station]
        p, q, size = model.variable(-most, most), model.variable(-most, most), model.variable(0, most)
        square, is_source = model.variable(cost=price), switching.is_source[station]
        if switching.capacity[station] is not None:
            model.require(size <= switching.capacity[station] * (1 + LIMIT_TOLERANCE))
        if not isinstance(is_source, int) and not self._shifted[station]:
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
            magnitude, low, high = model.variable(), math.sqrt(ranges.low[bus]), math.sqrt(ranges.high[bus])
            model.require((low + high) * magnitude >= voltage + low * high * live)
            for pu in np.linspace(low, high, 5).tolist():
                model.require(2 * pu * magnitude <= voltage + pu**2 * live)
        drawn = [(power, live), (current, magnitude), (impedance, voltage), *self._covariance(bus)]
        for inflow, supply, part in ((self._p_in, supply_p, "real"), (self._q_in, supply_q, "imag")):
            taken = lpSum(getattr(value, part) * factor for value, factor in drawn if getattr(value, part))
            model.require(_sum(inflow[bus]) + supply == taken)
        return voltage

    def _covariance(self, bus: int) -> list[tuple[complex, Variable]]:
        """Over several years, a load that depends on the voltage draws a little more or less than at the mean."""
        network, low, high = self._network, self._ranges.low[bus], self._ranges.high[bus]
        span = network.z_share[bus] * (high - low) + network.i_share[bus] * (math.sqrt(high) - math.sqrt(low))
        most = complex(network.load[bus] * self._deviation * span / 2)
        return [(most, self._model.variable(-1, 1))] if most else []

    def _tie_voltage(self, way: Way, ends: Mapping[Way, tuple[Terms, ...]], voltage: Variable) -> None:
        """A line that is closed, either way round, has its bus's voltage at this end."""
        (line, head, tail), ranges, feeds = way, self._ranges, self._switching.feeds
        back = (line, tail, head)
        rest = voltage - _sum(ends[way][0] + (ends[back][1] if back in ends else []))
        otherwise = self._switching.live[head] - feeds[way] - feeds.get(back, 0)
        self._model.require(rest >= float(ranges.low[head]) * otherwise)
        if not ranges.wants_high_voltage:
            self._model.require(rest <= float(ranges.high[head]) * otherwise)
