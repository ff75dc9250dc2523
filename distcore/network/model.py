"""A case as the arrays that the solvers work on: per unit, on 1 MVA and each bus's nominal voltage."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError, ValidationIssue
from distcore.kernels.graph import Graph
from distcore.network.controls import Controls, Taps
from distcore.words import quoted

BASE_KVA = 1000.0


class ZipLoad(NamedTuple):
    """A bus takes `power + current * |V| + impedance * |V|^2`, net of its generation and shunts."""

    power: Array
    current: Array
    impedance: Array


class Folded(NamedTuple):
    """What `banks.fold` changed, to undo it."""

    groups: list[list[int]]  # the members of each bank or circuit; the first stands for all
    followers: Array  # by line
    leader: Array  # by line: the one that stands for it, or itself
    end_currents: dict[int, Array]  # by leader: how its members' currents follow from its two voltages
    lines: Array
    own: dict[str, Array]  # by field of Network: the values of those lines
    capacities: dict[int, float]  # by a substation's bus
    supplies: list[Array]  # by group: the voltage that feeds each member, over that which feeds the first


class ByPhase(NamedTuple):
    """Marks a network whose single power flows are unbalanced ones. Those of many snapshots at once stay balanced."""

    case: Case  # which has the three-phase model
    has_controls: bool
    of_lines: Array  # the phases that each joins, and those that each bus needs, as in `Phases`
    of_buses: Array
    rotation: Array | None  # today's, as `Phases.rotation`; None if no switching can change it
    step: int | None = None  # of the profiles, if the network is at one


@dataclass(frozen=True, eq=False)
class Network:
    """All buses, the lines that are built and the substations that exist, at the operating point that the case gives.

    Other operating points are `Snapshots`. A transformer is a line with an ideal transformer of ratio `sqrt_ratio` at
    each end, so that it is the same seen from either. Its impedance, shunt and rating are those between the two.
    """

    bus_ids: pd.Index
    load: Array  # by bus: complex power at 1 pu
    z_share: Array
    i_share: Array
    shunt: Array
    line_ids: pd.Index
    graph: Graph
    impedance: Array
    half_shunt: Array  # the admittance at each end: charging, or iron losses and magnetising
    sqrt_ratio: Array
    rating: Array
    base_a: Array  # by line: the amperes of 1 pu
    closed: Array
    switchable: Array
    switch_at: Array  # by end (from, to) and line: a switchable line has a switch there
    protected: Array
    is_transformer: Array
    may_parallel: Array  # by line: a transformer, or one of a circuit of lines that are closed in parallel today
    one_way: Array  # by line: a transformer that may feed only its low-voltage side
    out_of_phase: Array  # by line: closing it would join feeders with different phase shifts
    busbar: Array  # by bus: in a substation
    source_bus: Array
    source_voltage: Array
    source_capacity: Array
    unit_ids: pd.Index  # the generators
    unit_bus: Array
    unit_output: Array
    dispatchable: Array
    lowest: Array  # by bus: the voltage limits
    highest: Array
    customers: Array | float = 0.0
    bank_shunt: Array | float = 0.0  # by bus: the susceptance that makes folded banks exact
    folded: Folded | None = None
    taps: Taps = field(default_factory=Taps)
    controls: Controls = field(default_factory=Controls)  # the other fields hold the state before they act
    by_phase: ByPhase | None = None
    limit_share: float = 1.0  # `rating` and `source_capacity` are the limits in force: this share of the real ratings
    emergency_share: float = 1.0  # what that share becomes after a fault

    def after_fault(self) -> Network:
        """With the emergency ratings in place of the limits of normal operation."""
        return self.with_limit_share(self.emergency_share)

    def with_limit_share(self, share: float) -> Network:
        """With this share of the real ratings as its limits."""
        from distcore.network.banks import refold, unfold  # they are written in terms of this class

        if share == self.limit_share:
            return self
        gain, folded = share / self.limit_share, self.folded
        if folded:
            capacities = {bus: capacity * gain for bus, capacity in folded.capacities.items()}
            folded = folded._replace(own=folded.own | {"rating": folded.own["rating"] * gain}, capacities=capacities)
        rating, capacity = self.rating * gain, self.source_capacity * gain
        limited = replace(self, rating=rating, source_capacity=capacity, folded=folded, limit_share=share)
        return refold(unfold(limited), limited)

    @property
    def vmin(self) -> float:
        """No bus may be lower. This suits a relaxation; an answer is held to each bus's own limit."""
        return float(self.lowest.min())

    @property
    def vmax(self) -> float:
        return float(self.highest.max())

    @cached_property
    def generation(self) -> Array:
        at_bus = np.zeros(len(self.bus_ids), complex)
        np.add.at(at_bus, self.unit_bus, self.unit_output)
        return at_bus

    @cached_property
    def zip_load(self) -> ZipLoad:
        power = self.load * (1 - self.z_share - self.i_share) - self.generation
        return ZipLoad(power, self.load * self.i_share, self.load * self.z_share - 1j * (self.shunt + self.bank_shunt))

    @cached_property
    def is_transfer_bus(self) -> Array:
        """The transfer buses: nothing is connected to them but lines."""
        is_transfer_bus = (self.load == 0) & (self.shunt == 0) & (self.customers == 0)
        is_transfer_bus[self.unit_bus] = is_transfer_bus[self.source_bus] = False
        is_transfer_bus[self.controls.capacitors.bus] = False
        return is_transfer_bus

    def shunt_at_buses(self, half_shunt: Array) -> Array:
        """Admittances at both ends of each line, as their buses see them."""
        at_bus = np.zeros(len(self.bus_ids), complex)
        if half_shunt.any():
            np.add.at(at_bus, self.graph.from_bus, half_shunt * self.sqrt_ratio**2)
            np.add.at(at_bus, self.graph.to_bus, half_shunt / self.sqrt_ratio**2)
        return at_bus

    @cached_property
    def most_charging(self) -> Array:
        """By bus: the most reactive power that its lines can make there, at 1 pu."""
        return self.shunt_at_buses(1j * self.half_shunt.imag.clip(min=0)).imag

    @cached_property
    def most_magnetising(self) -> Array:
        """By bus: the most power that its transformers can draw there without load, at 1 pu."""
        return self.shunt_at_buses(self.half_shunt.real - 1j * self.half_shunt.imag.clip(max=0))

    @cached_property
    def most_gain(self) -> float:
        """No path through the transformers multiplies a current by more."""
        graph, gains = self.graph, np.maximum(self.sqrt_ratio, 1 / self.sqrt_ratio) ** 2
        if (gains == 1).all():
            return 1.0
        plain = gains == 1
        zones = components(graph, plain)[np.array([graph.from_bus, graph.to_bus])[:, ~plain]]
        # A path can only start or end behind a transformer that is the one way into its zone.
        is_last = (np.bincount(zones.ravel())[zones] == 1).any(axis=0)
        return float(gains[~plain][~is_last].prod() * np.sort(gains[~plain][is_last])[-2:].prod())

    def sqrt_ratios(self, lines: Array, fed: Array) -> Array:
        """Of these lines, each in the direction towards the bus that it feeds."""
        return np.where(self.graph.to_bus[lines] == fed, self.sqrt_ratio[lines], 1 / self.sqrt_ratio[lines])

    def in_service(self, closed: Array) -> Array:
        """With the lines that are closed but folded into another."""
        if self.folded is None:
            return closed
        return closed | (self.folded.followers & (closed | ~self.switchable)[self.folded.leader])

    @cached_property
    def operations_to_switch(self) -> Array:
        """By line: one for each member of a circuit."""
        count = len(self.closed)
        return np.bincount(self.folded.leader, minlength=count) if self.folded else np.ones(count, np.int64)

    def buses_at(self, line: int, ends: Array) -> tuple[str, ...]:
        """The ids of those of a line's buses that `ends` marks. That is by end (from, to) and line."""
        buses = self.graph.from_bus[line], self.graph.to_bus[line]
        return tuple(self.bus_ids[bus] for bus, is_marked in zip(buses, ends[:, line], strict=True) if is_marked)

    def open_ids(self, closed: Array) -> list[str]:
        return list(self.line_ids[~self.in_service(closed)])

    def without_generation(self, off: Array | None = None) -> Network:
        """With the generators off that `off` marks, or all of them. That stops their voltage controls too."""
        off, curves = np.ones(len(self.unit_bus), bool) if off is None else off, self.controls.curves
        controls = replace(self.controls, curves=curves._replace(always_on=curves.always_on & ~off[curves.unit]))
        return replace(self, unit_output=self.unit_output * ~off, controls=controls)

    def without_controls(self) -> Network:
        """With the taps, capacitors and generators fixed where they start."""
        return replace(self, controls=Controls()) if self.controls else self

    def scaled(self, demand_scale: float, dg_scale: float) -> Network:
        output = self.unit_output * np.where(self.dispatchable, 1, dg_scale)
        return replace(self, load=self.load * demand_scale, unit_output=output)

    def rebased(self, factor: float) -> Network:
        """The same network on a power base that is smaller by this factor."""
        powers = ("load", "shunt", "bank_shunt", "half_shunt", "rating", "source_capacity", "unit_output")
        scaled = {name: getattr(self, name) * factor for name in powers}
        scaled["controls"] = self.controls.rebased(factor)
        return replace(self, **scaled, impedance=self.impedance / factor, base_a=self.base_a / factor)

    def at_point_of(self, other: Network) -> Network:
        """With the other's demand and generation."""
        return replace(self, load=other.load, unit_output=other.unit_output, by_phase=other.by_phase)

    def in_step(self, step: int) -> Network:
        """Of a network at this step of the profiles: by phase, each load then follows its own profile."""
        return replace(self, by_phase=self.by_phase._replace(step=step)) if self.by_phase else self

    def with_output(self, unit_output: Array) -> Network:
        return replace(self, unit_output=unit_output)

    def with_units(self, buses: Array, output: Array) -> Network:
        """With one more generator at each of these buses."""
        return replace(
            self,
            unit_ids=self.unit_ids.append("Added at " + self.bus_ids[buses]),
            unit_bus=np.r_[self.unit_bus, buses],
            unit_output=np.r_[self.unit_output, output],
            dispatchable=np.r_[self.dispatchable, np.zeros(len(buses), bool)],
        )

    def line_mask(self, ids: Iterable[str]) -> Array:
        """Marks the named lines; one that is unknown or not built is bad input."""
        names = [ids] if isinstance(ids, str) else [str(name) for name in ids]
        remedy = "Use the id of a closed or open line, or of a transformer."
        if unknown := [name for name in names if name not in self.line_ids]:
            raise InputError(ValidationIssue(f"There is no built line {quoted(name)}.", remedy) for name in unknown)
        return np.array(self.line_ids.isin(names))


def components(graph: Graph, lines: Array) -> Array:
    """By bus, a number that those joined by these lines share."""
    from scipy.sparse import coo_array  # slow to import, and a power flow without transformers does not need it
    from scipy.sparse.csgraph import connected_components

    count = len(graph.first) - 1
    joined = coo_array((np.ones(lines.sum()), (graph.from_bus[lines], graph.to_bus[lines])), (count, count))
    return connected_components(joined, directed=False)[1]


def graph_of(bus_count: int, from_bus: Array, to_bus: Array) -> Graph:
    here, there = np.r_[from_bus, to_bus], np.r_[to_bus, from_bus]
    by_bus = np.argsort(here, kind="stable")
    first = np.searchsorted(here[by_bus], np.arange(bus_count + 1))
    return Graph(first, np.tile(np.arange(len(from_bus)), 2)[by_bus], there[by_bus], from_bus, to_bus)
