"""The power flow of the chain model at one load level: the segments, and what joins them at the junctions.

Labels such as (C11) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import Chain, ReducedNetwork, Segment
from distcore.optimization.formulations.equipment import (
    constraint_power_factor,
    cut_apparent_power,
    variables_generator,
)
from distcore.optimization.formulations.ranges import Ranges
from distcore.optimization.formulations.segments import RegulatedSegmentModel, SegmentModel, Span
from distcore.optimization.solver import Expression, Model, Variable
from distcore.optimization.switching.problem import Units


@dataclass(frozen=True)
class ChainOptions:
    """The binaries of one chain, of which exactly one is 1."""

    chain: Chain
    open_at: dict[int, Variable]  # by the position of the open line along the chain
    feeding: list[tuple[Segment, Variable]]  # closed, and feeding the junction at the end of that segment
    unsupplied: list[Variable]  # closed between two junctions without supply; at most one

    @property
    def all(self) -> list[Variable]:
        return [*self.open_at.values(), *(binary for _, binary in self.feeding), *self.unsupplied]


class ChainFlow:
    """Adds one level's variables and constraints to the model."""

    def __init__(
        self,
        model: Model,
        reduced: ReducedNetwork,
        all_options: Sequence[ChainOptions],
        live: Mapping[int, Expression],
        ranges: Ranges,
        units: Units,
        clock: Clock,
    ) -> None:
        self._model, self.ranges, self.units, network = model, ranges, units, ranges.network
        self._sources = dict(zip(network.source_bus.tolist(), abs(network.source_voltage) ** 2, strict=True))
        self._span = {bus: self._voltage_span(bus) for bus in reduced.junctions}
        self._substations: list[tuple[Array, float]] = []  # those with a limit: the columns of P and Q, and that limit

        self._junctions = self._variables_junctions(reduced, live)
        self._leaving = {bus: [own] for bus, own in self._junctions.items()}
        self._arriving: dict[int, list[SegmentModel]] = defaultdict(list)
        for options in all_options:
            clock.check()
            feeding = self._variables_feeding(options)
            for segment in (options.chain.forwards, options.chain.backwards):
                stubs, open_here = self._variables_stubs(options, segment)
                leaving = [one for one in feeding if one.segment is segment] + stubs
                arriving = [one for one in feeding if one.segment is not segment]
                self._constraint_voltage_copies(segment.start, leaving, arriving, open_here)
                self._leaving[segment.start] += leaving
                self._arriving[segment.start] += arriving
        self.output = [variables_generator(model, units, number, ranges.scale) for number in range(len(units.index))]
        for (p, q), max_q_per_p in zip(self.output, units.q_per_p, strict=True):
            constraint_power_factor(model, p, q, max_q_per_p)
        for bus in reduced.junctions:
            if bus in self._sources:
                self._constraint_substation_capacity(bus)
            else:
                self._constraint_power_balance(bus)
                self._constraint_junction_voltage(bus)
        self.segments = [segment for segments in self._leaving.values() for segment in segments]

    def _voltage_span(self, bus: int) -> Span:
        if bus in self._sources:
            return self._sources[bus], self._sources[bus]
        low, high = self.ranges.voltage_limits(bus)
        return float(low), float(max(high, low + 1e-9))

    def _variables_junctions(self, reduced: ReducedNetwork, live: Mapping[int, Expression]) -> dict[int, SegmentModel]:
        """Each junction's own demand and laterals, which are in use whenever it has supply."""
        always, junctions = self._model.variable(1, 1), {}
        for bus, segment in reduced.junctions.items():
            used = live[bus] if bus in reduced.optional else always
            sizes = [len(segment.bus)]
            junctions[bus] = SegmentModel(self._model, self.ranges, segment, [used], sizes, self._span[bus])
        return junctions

    def _variables_feeding(self, options: ChainOptions) -> list[SegmentModel]:
        """The whole chain, once for each direction in which it can feed."""
        model, span = self._model, self._span
        if options.chain.lines[0] in self.ranges.taps:
            return [
                RegulatedSegmentModel(model, self.ranges, segment, binary, span[segment.start], span[segment.end])
                for segment, binary in options.feeding
            ]
        return [
            SegmentModel(
                model, self.ranges, segment, [binary], [len(segment.bus)], span[segment.start], span[segment.end]
            )
            for segment, binary in options.feeding
        ]

    def _variables_stubs(self, options: ChainOptions, segment: Segment) -> tuple[list[SegmentModel], Variable | None]:
        """A stub is the part of an open chain that one end supplies.

        Returns the stub's model for this end, and the binary, if any, that opens the first line at this end.
        """
        trunk = segment.trunk if segment is options.chain.forwards else segment.trunk[::-1]
        by_size = {int(trunk[position]): binary for position, binary in options.open_at.items()}
        open_here = by_size.pop(1, None)
        if not by_size:
            return [], open_here
        used, sizes = list(by_size.values()), list(by_size)
        return [SegmentModel(self._model, self.ranges, segment, used, sizes, self._span[segment.start])], open_here

    def _constraint_voltage_copies(
        self, bus: int, leaving: list[SegmentModel], arriving: list[SegmentModel], open_here: Variable | None
    ) -> None:
        """(C11): at a chain's end, the copy of the option that is selected equals the junction's voltage."""
        if not self._junctions[bus].headrooms:  # a substation's voltage is a constant
            return
        copies = [headroom for one in leaving for headroom in one.headrooms] + [one.far_headroom for one in arriving]
        rest, (low, high) = self._junctions[bus].headrooms[0] - lpSum(copies), self._span[bus]
        if open_here is None:
            self._model.require("voltage_copies", rest == 0)
        else:
            self._model.require("voltage_copies", rest >= 0)
            self._model.require("voltage_copies", rest <= (high - low) * open_here)

    def _net_demand(self, bus: int) -> tuple[Expression, Expression]:
        """P and Q into the segments that leave a junction, less what its dispatched generators and controls add."""
        unit_buses = self.ranges.network.unit_bus[self.units.index]
        output = [pair for pair, unit_bus in zip(self.output, unit_buses, strict=True) if unit_bus == bus]
        least, most = (complex(end[bus]) * self.ranges.scale for end in self.ranges.injections)
        if least != most:  # (C20)
            output.append((self._model.variable(least.real, most.real), self._model.variable(least.imag, most.imag)))
        return (
            lpSum(one.p_in for one in self._leaving[bus]) - lpSum(p for p, _ in output),
            lpSum(one.q_in for one in self._leaving[bus]) - lpSum(q for _, q in output),
        )

    def _constraint_power_balance(self, bus: int) -> None:
        """(C12): the chain that feeds a junction delivers its net demand."""
        p, q = self._net_demand(bus)
        self._model.require("p_balance", lpSum(one.p_out for one in self._arriving[bus]) == p)
        self._model.require("q_balance", lpSum(one.q_out for one in self._arriving[bus]) == q)

    def _constraint_junction_voltage(self, bus: int) -> None:
        """(C13): a junction has the voltage at the end of the chain that feeds it."""
        arriving = lpSum(one.far_headroom for one in self._arriving[bus])
        self._model.require("junction_voltage", arriving == lpSum(self._junctions[bus].headrooms))

    def _constraint_substation_capacity(self, bus: int) -> None:
        """(C14): a square round the capacity circle, which `separate_capacities` cuts down where that is needed."""
        model, network = self._model, self.ranges.network
        capacity = float(network.source_capacity[network.source_bus == bus][0]) * self.ranges.scale
        capacity *= 1 + LIMIT_TOLERANCE
        if math.isfinite(capacity):
            supply = model.variable(-capacity, capacity), model.variable(-capacity, capacity)
            for power, net_demand in zip(supply, self._net_demand(bus), strict=True):
                model.require("substation_supply", power == net_demand)
            self._substations.append((model.columns(supply), capacity))

    def separate_capacities(self, values: Array) -> int:
        """Add a tangent (B10) for each substation that a solution overloads. Returns how many."""
        added = 0
        for columns, capacity in self._substations:
            power = complex(*values[columns])
            if abs(power) > capacity * (1 + 1e-6):
                cut_apparent_power(self._model, columns, power / abs(power), capacity)
                added += 1
        return added
