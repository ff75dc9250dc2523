"""A case as the arrays that the solvers work on: per unit, on 1 MVA and each bus's nominal voltage."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.compiled import Array
from distcore.errors import Fault, InputError
from distcore.words import quoted

BASE_KVA = 1000.0


class Graph(NamedTuple):
    """Entries `first[bus]` up to `first[bus + 1]` of `line` and `neighbour` are the lines at that bus."""

    first: Array
    line: Array
    neighbour: Array
    from_bus: Array
    to_bus: Array


class Draw(NamedTuple):
    """A bus takes `power + current * |V| + impedance * |V|^2`, net of its generation and shunts."""

    power: Array
    current: Array
    impedance: Array


@dataclass(frozen=True, eq=False)
class Network:
    """All buses, the lines that are built, and the substations that exist."""

    bus_ids: pd.Index
    load: Array
    z_share: Array
    i_share: Array
    shunt: Array
    line_ids: pd.Index
    graph: Graph
    impedance: Array
    half_charging: Array
    rating: Array
    base_a: Array
    closed: Array
    switchable: Array
    protected: Array
    source_bus: Array
    source_voltage: Array
    source_capacity: Array
    unit_ids: pd.Index
    unit_bus: Array
    unit_output: Array
    dispatchable: Array
    vmin: float
    vmax: float

    @cached_property
    def generation(self) -> Array:
        at_bus = np.zeros(len(self.bus_ids), complex)
        np.add.at(at_bus, self.unit_bus, self.unit_output)
        return at_bus

    @cached_property
    def draw(self) -> Draw:
        power = self.load * (1 - self.z_share - self.i_share) - self.generation
        return Draw(power, self.load * self.i_share, self.load * self.z_share - 1j * self.shunt)

    @cached_property
    def idle(self) -> Array:
        """The transfer buses: nothing is connected to them but lines."""
        idle = (self.load == 0) & (self.shunt == 0)
        idle[self.unit_bus] = idle[self.source_bus] = False
        return idle

    def scaled(self, demand_scale: float, dg_scale: float) -> Network:
        output = self.unit_output * np.where(self.dispatchable, 1, dg_scale)
        return replace(self, load=self.load * demand_scale, unit_output=output)

    def rebased(self, factor: float) -> Network:
        """The same network on a power base that is smaller by this factor."""
        powers = ("load", "shunt", "half_charging", "rating", "source_capacity", "unit_output")
        scaled = {name: getattr(self, name) * factor for name in powers}
        return replace(self, **scaled, impedance=self.impedance / factor, base_a=self.base_a / factor)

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
        remedy = "Use the id of a closed or open line from the table lines."
        if unknown := [name for name in names if name not in self.line_ids]:
            raise InputError(Fault(f"There is no built line {quoted(name)}.", remedy) for name in unknown)
        return np.array(self.line_ids.isin(names))


_networks: weakref.WeakKeyDictionary[Case, Network] = weakref.WeakKeyDictionary()


def network_of(case: Case) -> Network:
    if case not in _networks:
        _networks[case] = _build(case)
    return _networks[case]


def _build(case: Case) -> Network:
    buses, lines, stations, units = map(case.table, ("buses", "lines", "substations", "generators"))
    lines = lines[lines["status"] != "candidate"]
    stations = stations[stations["status"] == "existing"]
    bus_ids = pd.Index(buses["bus"], dtype=object)

    def values(table: pd.DataFrame, column: str) -> Array:
        return np.array(table[column], dtype=float)

    def power(table: pd.DataFrame) -> Array:
        return (values(table, "p_kw") + 1j * values(table, "q_kvar")) / BASE_KVA

    def positions(names: pd.Series) -> Array:
        return bus_ids.get_indexer(names).astype(np.int64)

    graph = graph_of(len(buses), positions(lines["from_bus"]), positions(lines["to_bus"]))
    kv = values(buses, "kv")[graph.from_bus]
    base_ohm, base_a = kv**2 * 1000 / BASE_KVA, BASE_KVA / (math.sqrt(3) * kv)
    return Network(
        bus_ids=bus_ids,
        load=power(buses),
        z_share=values(buses, "z_share"),
        i_share=values(buses, "i_share"),
        shunt=values(buses, "shunt_kvar") / BASE_KVA,
        line_ids=pd.Index(lines["line"], dtype=object),
        graph=graph,
        impedance=(values(lines, "r_ohm") + 1j * values(lines, "x_ohm")) / base_ohm,
        half_charging=values(lines, "b_us") * 1e-6 * base_ohm / 2,
        rating=values(lines, "max_a") / base_a,
        base_a=base_a,
        closed=np.array(lines["status"] == "closed", dtype=bool),
        switchable=np.array(lines["switchable"], dtype=bool),
        protected=np.array(lines["protected"], dtype=bool),
        source_bus=positions(stations["bus"]),
        source_voltage=values(stations, "v_pu").astype(complex),
        source_capacity=values(stations, "capacity_kva") / BASE_KVA,
        unit_ids=pd.Index(units["generator"], dtype=object),
        unit_bus=positions(units["bus"]),
        unit_output=power(units),
        dispatchable=np.array(units["dispatchable"], dtype=bool),
        vmin=case.settings.vmin_pu,
        vmax=case.settings.vmax_pu,
    )


def graph_of(bus_count: int, from_bus: Array, to_bus: Array) -> Graph:
    here, there = np.r_[from_bus, to_bus], np.r_[to_bus, from_bus]
    by_bus = np.argsort(here, kind="stable")
    first = np.searchsorted(here[by_bus], np.arange(bus_count + 1))
    return Graph(first, np.tile(np.arange(len(from_bus)), 2)[by_bus], there[by_bus], from_bus, to_bus)
