"""The power flow of one stage as linear constraints: the branch flow model, relaxed so that its optimum is a bound.

Each direction and conductor of a line has its own copy of flow and voltage, which is 0 unless it is used.
Labels such as (E13) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.equipment import series_current_limit
from distcore.optimization.solver import Expression, Model, Terms, Variable, weighted_sum
from distcore.studies.expansion.decisions import StageSwitching
from distcore.studies.expansion.folding import Folding
from distcore.studies.expansion.ranges import LineArc, StageRanges, YearGroup
from distcore.studies.expansion.tangents import ArcVariables, SubstationVariables, TangentCuts


def _times(terms: Terms, factor: float) -> Terms:
    return [(variable, factor * coefficient) for variable, coefficient in terms] if factor else []


class _ArcFlow(NamedTuple):
    """One direction and conductor of a line. Impedance, power and current are those that the child sees."""

    arc: LineArc
    used: Variable
    ratio: float  # of a transformer's voltages; 1 for a line
    impedance: complex
    max_current: float
    p: Terms
    q: Terms
    squared_current: Terms
    at_parent: Terms  # squared voltages
    at_child: Terms
    parent_bus: Terms  # those of the buses, which differ from the last two where a tap can move
    child_bus: Terms

    def real_product(self, one: Array, other: Array) -> Terms:
        """Re(one * conj(other)), for phasors that are given by their factors of the child's voltage and current."""
        (of_voltage, of_power), (of_conjugate, of_current) = np.outer(one, other.conj())
        factors = of_voltage.real, (of_power + of_conjugate).real, (of_conjugate - of_power).imag, of_current.real
        quantities = self.at_child, self.p, self.q, self.squared_current
        return [
            term for terms, factor in zip(quantities, factors, strict=True) for term in _times(terms, float(factor))
        ]


class StageFlow:
    """Adds the flow of one group of years to the model. Its costs are in `unit`s of money."""

    def __init__(
        self,
        model: Model,
        folding: Folding,
        years: YearGroup,
        ranges: StageRanges,
        switching: StageSwitching,
        unit: float,
        clock: Clock,
    ) -> None:
        self._model, self._problem, self._network = model, folding.problem, years.network
        self._ranges, self._switching, self._combinations = ranges, switching, folding.combinations
        self._hours, self._deviation = years.hours / unit, years.deviation
        self.cuts = TangentCuts(model, complex(np.sum(years.network.zip_load)))
        # Part of a bank's current passes through a coupler where the model has none, so a coupler has no rating.
        self._unrated = {line for combination in folding.combinations.values() for line in combination.couplers}
        self._unrated.update(np.flatnonzero(folding.problem.rings.links).tolist())
        self._shared_power: dict[int, float] = defaultdict(float)  # by substation: the most of a bank that it shares
        self._iron_losses: list[Variable] = []
        self._p_in: dict[int, Terms] = defaultdict(list)  # by bus
        self._q_in: dict[int, Terms] = defaultdict(list)
        self._arriving_voltage: dict[int, Terms] = defaultdict(list)
        self._flows: dict[LineArc, list[_ArcFlow]] = defaultdict(list)

        for arc, uses in switching.uses.items():
            clock.check()
            for conductor, used in uses.items():
                flow = self._variables_arc(arc, conductor, used)
                self._constraint_arc_limits(flow)
                self._constraint_tap_band(flow)
                self._add_to_balances(flow)
                if arc.line in self._combinations:
                    self._add_combination(flow)
        stations = {bus: self._add_substation(bus, station) for station, bus in enumerate(self._network.source_bus)}
        voltages = {}
        for bus in switching.live:
            p, q, held_voltage = stations.get(bus, (0, 0, 0))
            voltages[bus] = self._add_bus_voltage(bus, held_voltage)
            self._constraint_power_balance(bus, voltages[bus], p, q)
        for arc in switching.uses:
            self._constraint_parent_voltage(arc, voltages[arc.parent])

    def operating_cost(self) -> Terms:
        """Its terms of (E1): series losses, iron losses, and each substation's squared load."""
        series = [(copy.squared_current, copy.price) for copy in self.cuts.arcs]
        iron = [(losses, self._hours * self._problem.loss_price) for losses in self._iron_losses]
        return series + iron + [(station.squared_load, station.price) for station in self.cuts.substations]

    def _variables_arc(self, arc: LineArc, conductor: int, used: Variable) -> _ArcFlow:
        """(E13), and the voltage drop (E14). Flow and voltage are their least values plus a variable of 0 or more."""
        network, ranges, conductors, (line, parent, child) = self._network, self._ranges, self._problem.conductors, arc
        sqrt_ratio = float(network.sqrt_ratios(np.array(line), np.array(child)))
        ratio, rating = sqrt_ratio**2, math.inf if line in self._unrated else float(conductors.rating[line, conductor])
        z = complex(conductors.impedance[line, conductor]) * ratio
        parent_span, child_span = ranges.taps.squared_spans(line, is_reversed=network.graph.to_bus[line] != child)
        vmax = network.vmax / math.sqrt(min(parent_span[0], child_span[0]))
        rating *= float(ranges.taps.most_gain[line, 1])
        rated = series_current_limit(rating, complex(network.half_shunt[line]), sqrt_ratio, vmax)
        max_current, price = min(rated, ranges.max_current), self._hours * self._problem.loss_price * z.real
        min_flow, min_voltage = (
            complex(ranges.min_inflow[child]),
            float(ranges.min_squared_voltage[child]) / child_span[1],
        )

        extra_p, extra_q, extra_voltage, squared_current = (self._model.variable() for _ in range(4))
        variables = used, extra_p, extra_q, extra_voltage, squared_current
        self.cuts.arcs.append(ArcVariables(*variables, arc, min_flow, min_voltage, max_current, price))
        p, q = [(extra_p, 1.0), (used, min_flow.real)], [(extra_q, 1.0), (used, min_flow.imag)]
        at_child = [(extra_voltage, 1.0), (used, min_voltage)]
        drop = [*_times(p, 2 * z.real), *_times(q, 2 * z.imag), (squared_current, abs(z) ** 2)]
        at_parent = _times(at_child + drop, ratio**-2)
        buses = self._add_tap(at_parent, parent_span, parent, used), self._add_tap(at_child, child_span, child, used)
        flow = _ArcFlow(arc, used, ratio, z, max_current, p, q, [(squared_current, 1.0)], at_parent, at_child, *buses)
        self._flows[arc].append(flow)
        return flow

    def _add_tap(self, inner: Terms, span: tuple[float, float], bus: int, used: Variable) -> Terms:
        """(E25): the bus's squared voltage is the transformer's times any factor that the tap's range allows."""
        if span[0] == span[1]:
            return inner
        outer = [(self._model.variable(), 1.0), (used, float(self._ranges.min_squared_voltage[bus]))]
        self._model.require("tap_range", weighted_sum(outer + _times(inner, -span[0])) >= 0)
        self._model.require("tap_range", weighted_sum(outer + _times(inner, -span[1])) <= 0)
        return outer

    def _constraint_tap_band(self, flow: _ArcFlow) -> None:
        """(E26): a tap changer leaves its bus above its band only at its lowest ratio."""
        (line, parent, child), network, ranges = flow.arc, self._network, self._ranges
        if math.isinf(ceiling := float(ranges.taps.ceiling_pu[line])) or network.graph.to_bus[line] != child:
            return
        held = np.abs(network.source_voltage[(network.source_bus == parent) & (network.source_capacity > 0)]) ** 2
        at_parent = held[0] if len(held) else ranges.max_squared_voltage[parent]
        rise = max(-2 * (flow.impedance.conjugate() * ranges.min_inflow[child]).real, 0)
        at_lowest = (flow.ratio * ranges.taps.least_gain[line].prod()) ** 2 * at_parent + rise
        self._model.require("tap_band", weighted_sum([*flow.child_bus, (flow.used, -max(ceiling**2, at_lowest))]) <= 0)

    def _constraint_arc_limits(self, flow: _ArcFlow) -> None:
        """(E15), Vaziri's (3) and (4b). They also hold all of an unused copy at 0."""
        max_voltage = float(self._ranges.max_squared_voltage[flow.arc.parent])
        self._model.require("voltage_max", weighted_sum([*flow.parent_bus, (flow.used, -max_voltage)]) <= 0)
        overload = weighted_sum([*flow.squared_current, (flow.used, -(flow.max_current**2))])
        self._model.require("current_limit", overload <= 0)

    def _add_to_balances(self, flow: _ArcFlow) -> None:
        """A copy's terms of (E17) and (E18): its flow, its series losses, and its shunts at both ends."""
        (line, parent, child), z, ratio = flow.arc, flow.impedance, flow.ratio
        shunt = complex(self._network.half_shunt[line])
        iron_at_child = _times(flow.at_child, shunt.real / ratio)
        iron_at_parent = _times(flow.at_parent, shunt.real * ratio)
        if shunt.real:
            self._iron_losses.append(iron := self._model.variable())
            self._model.require("iron_losses", iron == weighted_sum(iron_at_child + iron_at_parent))
        self._arriving_voltage[child] += flow.child_bus
        self._p_in[child] += flow.p + _times(iron_at_child, -1)
        self._q_in[child] += flow.q + _times(flow.at_child, shunt.imag / ratio)
        self._p_in[parent] += _times(flow.p + iron_at_parent, -1) + _times(flow.squared_current, -z.real)
        self._q_in[parent] += _times(flow.q, -1) + _times(flow.squared_current, -z.imag)
        self._q_in[parent] += _times(flow.at_parent, shunt.imag * ratio)

    def _add_combination(self, flow: _ArcFlow) -> None:
        """(E21): members in parallel. Their currents are linear in V and I, so their squares and powers are exact."""
        (line, parent, child), network = flow.arc, self._network
        combination, is_reversed = self._combinations[line], int(network.graph.from_bus[line] == child)
        self._q_in[parent] += _times(flow.at_parent, float(combination.end_shunts[is_reversed]))
        self._q_in[child] += _times(flow.at_child, float(combination.end_shunts[1 - is_reversed]))
        end_voltages = np.array([(1 / flow.ratio, flow.impedance / flow.ratio), (1, 0)])  # of the parent, the child
        if is_reversed:
            end_voltages = end_voltages[::-1]
        currents = combination.end_currents @ end_voltages  # by member and end
        for (member, conductor), at_ends in zip(combination.conductor_of.items(), currents, strict=True):
            rating = float(self._problem.conductors.rating[member, conductor]) * (1 + LIMIT_TOLERANCE)
            rating *= float(self._ranges.taps.most_gain[member, 1])
            for current in at_ends if rating < math.inf else ():
                overload = weighted_sum([*flow.real_product(current, current), (flow.used, -(rating**2))])
                self._model.require("member_rating", overload <= 0)
        if combination.stations:
            self._share_between_substations(flow, end_voltages[0], currents[:, 0])

    def _share_between_substations(self, flow: _ArcFlow, supply_voltage: Array, currents: Array) -> None:
        """A bank hangs on its first member's substation. Move each member's power from there to its own."""
        network, combination = self._network, self._combinations[flow.arc.line]
        members, stations, buses = list(combination.conductor_of), combination.stations, network.source_bus
        held = abs(network.source_voltage[stations])
        max_power = float((network.rating[members] * network.sqrt_ratio[members]).sum() * network.vmax * 2)
        max_power *= float(self._ranges.taps.most_gain[flow.arc.line].prod())
        for station, ratio, drawn in zip(
            stations, held / held[0], currents * network.sqrt_ratio[members, None], strict=True
        ):
            self._shared_power[station] = max(self._shared_power[station], max_power)
            for inflow, turn in ((self._p_in, 1), (self._q_in, -1j)):
                power = flow.real_product(turn * ratio * supply_voltage, drawn)
                inflow[buses[stations[0]]] += power
                inflow[buses[station]] += _times(power, -1)

    def _add_substation(self, bus: int, station: int) -> tuple[Variable, Variable, Expression]:
        """(E20), Vaziri's (4a) and Lavorato's (33). Returns its P, its Q, and the squared voltage that it holds."""
        model, network, switching = self._model, self._network, self._switching
        most = self._ranges.max_current * network.vmax + self._shared_power[station]
        p, q, load = model.variable(-most, most), model.variable(-most, most), model.variable(0, most)
        price, is_source = self._hours * self._problem.running_price[station], switching.is_source[station]
        self.cuts.substations.append(SubstationVariables(p, q, load, model.variable(), price, most))
        if switching.capacity[station] is not None:
            model.require("substation_capacity", load <= switching.capacity[station] * (1 + LIMIT_TOLERANCE))
        if not isinstance(is_source, int) and not self._shared_power[station]:
            least = complex(self._ranges.min_inflow[bus])
            model.require("site_supply", p >= least.real * is_source)
            model.require("site_supply", q >= least.imag * is_source)
        return p, q, float(abs(network.source_voltage[station])) ** 2 * is_source

    def _add_bus_voltage(self, bus: int, held_voltage: Expression) -> Variable:
        """(E17): the squared voltage of the copy that feeds the bus, or of its substation; 0 without supply."""
        voltage = self._model.variable(0, self._ranges.max_squared_voltage[bus])
        self._model.require("bus_voltage", voltage == weighted_sum(self._arriving_voltage[bus]) + held_voltage)
        return voltage

    def _constraint_parent_voltage(self, arc: LineArc, voltage: Variable) -> None:
        """(E17): a line that is closed, in either direction, has the bus's voltage at this end."""
        ranges, feeds, back = self._ranges, self._switching.feeds, LineArc(arc.line, arc.child, arc.parent)
        copies = [term for flow in self._flows[arc] for term in flow.parent_bus]
        copies += [term for flow in self._flows[back] for term in flow.child_bus]
        rest, is_open = (
            voltage - weighted_sum(copies),
            self._switching.live[arc.parent] - feeds[arc] - feeds.get(back, 0),
        )
        self._model.require("parent_voltage", rest >= float(ranges.min_squared_voltage[arc.parent]) * is_open)
        if not ranges.prefers_high_voltage:
            self._model.require("parent_voltage", rest <= float(ranges.max_squared_voltage[arc.parent]) * is_open)

    def _constraint_power_balance(
        self, bus: int, voltage: Variable, supply_p: Expression, supply_q: Expression
    ) -> None:
        """(E18), Vaziri's (2) and Lavorato's (30) and (31), with the demand of (B5)."""
        power, current, impedance = (complex(part[bus]) for part in self._ranges.least_support.zip_load)
        magnitude = self._add_voltage_magnitude(bus, voltage) if current else 0
        demand = [
            (power, self._switching.live[bus]),
            (current, magnitude),
            (impedance, voltage),
            *self._covariance(bus),
            *self._add_support(bus, voltage),
        ]
        demand_p = lpSum(value.real * factor for value, factor in demand if value.real)
        demand_q = lpSum(value.imag * factor for value, factor in demand if value.imag)
        self._model.require("p_balance", weighted_sum(self._p_in[bus]) + supply_p == demand_p)
        self._model.require("q_balance", weighted_sum(self._q_in[bus]) + supply_q == demand_q)

    def _add_support(self, bus: int, voltage: Variable) -> list[tuple[complex, Variable]]:
        """(E27): what the bus's generators and switched capacitors give beyond their least, as negative demand."""
        least, most, live = self._ranges.least_support, self._ranges.most_support, self._switching.live[bus]
        output, shunt = complex(most.generation[bus] - least.generation[bus]), float(most.shunt[bus] - least.shunt[bus])
        terms = []
        for direction, constant, by_voltage in ((-1 + 0j, output.real, 0.0), (-1j, output.imag, shunt)):
            if constant or by_voltage:
                terms.append((direction, extra := self._model.variable()))
                self._model.require("control_range", extra <= constant * live + by_voltage * voltage)
        return terms

    def _voltage_range_pu(self, bus: int) -> tuple[float, float]:
        return math.sqrt(self._ranges.min_squared_voltage[bus]), math.sqrt(self._ranges.max_squared_voltage[bus])

    def _add_voltage_magnitude(self, bus: int, voltage: Variable) -> Variable:
        """(E19): anywhere between the chord and the tangents of the square root, which includes the true value."""
        magnitude, live, (low, high) = self._model.variable(), self._switching.live[bus], self._voltage_range_pu(bus)
        self._model.require("magnitude_chord", (low + high) * magnitude >= voltage + low * high * live)
        for pu in np.linspace(low, high, 5).tolist():
            self._model.require("magnitude_tangent", 2 * pu * magnitude <= voltage + pu**2 * live)
        return magnitude

    def _covariance(self, bus: int) -> list[tuple[complex, Variable]]:
        """The last term of (E18): over several years, a voltage-dependent load differs a little from its mean's."""
        network, (low, high) = self._network, self._voltage_range_pu(bus)
        span = network.z_share[bus] * (high**2 - low**2) + network.i_share[bus] * (high - low)
        largest = 0j if self._deviation is None else complex(self._deviation[bus] * span / 2)
        return [(part, self._model.variable(-1, 1)) for part in (largest.real + 0j, largest.imag * 1j) if part]
