"""A fault once it is isolated: what is dead, what may be operated, which limits apply, and the AC judgement."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.case.model import Case
from distcore.compiled import Array
from distcore.errors import Fault, InputError, NoAnswerError
from distcore.powerflow.banks import fold, unfold
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import Flow, solve_flow, try_flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, Limits, worst_excess
from distcore.powerflow.network import BASE_KVA, Network
from distcore.powerflow.tree import grow_forest, loop_of
from distcore.studies.switching.problem import Level, Problem, Units
from distcore.words import listed, quoted

SAME_KW = 1e-6


@dataclass(frozen=True, eq=False)
class Healthy:
    """The network before any fault, and the rules that every restoration in it follows."""

    flow: Flow
    weight_kw: Array  # by bus: demand times priority
    customers: Array
    switchable: Array
    limits: Limits
    keep_supplied: bool

    @property
    def in_service(self) -> Array:
        return self.flow.network.in_service(self.flow.closed)

    def demand_kw(self, buses: Array) -> float:
        return float(self.flow.network.load.real[buses].clip(min=0).sum() * BASE_KVA)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A radial state within the limits."""

    flow: Flow
    weighted_kw: float
    operations: int

    def beats(self, other: Outcome | None) -> bool:
        if other is None or abs(self.weighted_kw - other.weighted_kw) > SAME_KW:
            return other is None or self.weighted_kw < other.weighted_kw
        return self.operations < other.operations


@dataclass(frozen=True, eq=False)
class Event:
    healthy: Healthy
    network: Network  # as it is after isolation, without a failed substation
    limits: Limits
    faulted_lines: Array
    failed_stations: Array  # their buses
    isolation: Array  # by line
    to_reclose: Array  # by line: protection that has tripped, and is closed again after isolation
    dead: Array  # by bus: within the isolated block
    interrupted: Array  # by bus: below the protection that trips
    switchable: Array

    def narrowed(self, limits: Limits) -> Limits:
        """Limits of the healthy network, for the substations and transformers that are left."""
        before = self.healthy.flow.network
        return _for_what_is_left(limits, before, self.network, ~self.dead[before.source_bus])

    @cached_property
    def reachable(self) -> Array:
        network = self.network
        return grow_forest(network.graph, network.closed | self.switchable, network.source_bus).root >= 0

    @property
    def unreachable_kw(self) -> float:
        """Weighted; no plan can leave less unserved."""
        return float(self.healthy.weight_kw[~self.reachable].sum())

    @cached_property
    def as_switching(self) -> Problem:
        """For the search and the model that reconfiguration has too. Each limit is at its loosest there."""
        network = self.limits.imposed_on(self.network)
        switchable = self.switchable & self.reachable[network.graph.from_bus]
        return Problem(network, (Level("", 0, 0, network),), switchable, self.reachable, Units.none(), None, True)

    def judge(self, closed: Array) -> Outcome | None:
        network, graph = self.network, self.network.graph
        dark = grow_forest(graph, closed, network.source_bus).root < 0
        closed = np.where(dark[graph.from_bus] & dark[graph.to_bus], network.closed, closed)
        flow = try_flow(network, closed)
        if flow is None or len(flow.forest.chords) or worst_excess(flow, self.limits).max() > LIMIT_TOLERANCE:
            return None
        return Outcome(flow, float(self.healthy.weight_kw[dark].sum()), int((closed != network.closed).sum()))


def healthy_state(
    case: Case, strict: bool, locked: Iterable[str], keep_supplied: bool, priorities: Mapping[str, float] | None = None
) -> Healthy:
    network, buses = network_of(case), case.table("buses")
    if not len(network.source_bus):
        raise NoAnswerError("Nothing is fed: every substation is a candidate. Set the status of one to existing.")
    flow = solve_flow(network, network.closed)
    if len(chords := flow.forest.chords):
        start_side, end_side = loop_of(flow.forest, network.graph, chords[0])
        loop = listed(network.line_ids[[chords[0], *flow.forest.via[start_side + end_side]]])
        raise NoAnswerError(f"Restoration starts from a radial network, and there is a loop through {loop}. Open one.")
    priority = buses["priority"].to_numpy(float, copy=True)
    for bus, value in (priorities or {}).items():
        if bus not in network.bus_ids or not 0 <= value < 1e9:
            raise InputError.of(f"The priority {value:g} of {quoted(bus)} is not valid.", "Give a bus 0 or more.")
        priority[network.bus_ids.get_loc(bus)] = value
    limits = Limits.of(network) if strict else Limits.of(network).admitting(flow)
    weight_kw, customers = network.load.real.clip(min=0) * BASE_KVA * priority, buses["customers"].to_numpy(float)
    return Healthy(flow, weight_kw, customers, network.switchable & ~network.line_mask(locked), limits, keep_supplied)


def find_faults(network: Network, lines: Iterable[str], substations: Iterable[str]) -> tuple[Array, Array]:
    """The faulted lines and the failed substations' buses, by position."""
    faulted = network.line_mask(lines)
    names, stations = (
        [substations] if isinstance(substations, str) else list(substations),
        network.bus_ids[network.source_bus],
    )
    faults = [
        Fault(f"Line {quoted(name)} is already open, so a fault on it interrupts nobody.", "Choose a closed line.")
        for name in network.line_ids[faulted & ~network.in_service(network.closed)]
    ]
    faults += [
        Fault(f"There is no existing substation {quoted(name)}.", f"Choose from {listed(stations)}.")
        for name in names
        if name not in stations
    ]
    if not faulted.any() and not names:
        faults.append(Fault("No fault is given.", "Name at least one line or substation."))
    if faults:
        raise InputError(faults)
    return np.flatnonzero(faulted), network.source_bus[stations.isin(names)]


def isolate(healthy: Healthy, faulted_lines: Array, failed_stations: Array) -> Event:
    before = unfold(healthy.flow.network)
    graph, forest, is_station = before.graph, healthy.flow.forest, before.busbar
    # A line that leaves a substation has a breaker there, even if it has no switch.
    rigid = before.closed & ~healthy.switchable & ~is_station[graph.from_bus] & ~is_station[graph.to_bus]
    unswitched = faulted_lines[~healthy.switchable[faulted_lines]]
    ends = np.unique(np.r_[graph.from_bus[unswitched], graph.to_bus[unswitched]])
    dead = grow_forest(graph, rigid, ends[~is_station[ends]]).root >= 0
    dead[failed_stations] = True
    barred = dead[graph.from_bus] | dead[graph.to_bus]
    isolation = before.closed & barred & ~(dead[graph.from_bus] & dead[graph.to_bus])
    barred[faulted_lines] = True
    inside = is_station[graph.from_bus[faulted_lines]] & is_station[graph.to_bus[faulted_lines]]
    isolation[faulted_lines[healthy.switchable[faulted_lines] | inside]] = True
    standing = ~dead[before.source_bus]
    network = replace(
        before,
        closed=before.closed & ~isolation,
        source_bus=before.source_bus[standing],
        source_voltage=before.source_voltage[standing],
        source_capacity=before.source_capacity[standing],
    )
    tripped = np.zeros(len(before.closed), bool)
    for line in faulted_lines:
        bus = graph.to_bus[line] if forest.via[graph.to_bus[line]] == line else graph.from_bus[line]
        while forest.depth[bus] and not before.protected[line]:
            line, bus = forest.via[bus], forest.parent[bus]
        tripped[line] = True
    interrupted = healthy.flow.live & (grow_forest(graph, before.closed & ~tripped, network.source_bus).root < 0)
    network = fold(network) if healthy.flow.network.folded else network
    limits = _for_what_is_left(healthy.limits, healthy.flow.network, network, standing)
    switchable = healthy.switchable & ~barred
    if healthy.keep_supplied:
        switchable &= ~_feeding_customers(healthy, network)
    to_reclose = tripped & ~barred
    return Event(
        healthy, network, limits, faulted_lines, failed_stations, isolation, to_reclose, dead, interrupted, switchable
    )


def _for_what_is_left(limits: Limits, before: Network, after: Network, standing: Array) -> Limits:
    """A bank that has lost a transformer has the limits of those that are left."""
    rating = np.where(after.rating == before.rating, limits.rating, after.rating)
    is_same = after.source_capacity == before.source_capacity[standing]
    return limits._replace(rating=rating, capacity=np.where(is_same, limits.capacity[standing], after.source_capacity))


def _feeding_customers(healthy: Healthy, network: Network) -> Array:
    """No loop is ever closed, so opening one of these lines would interrupt someone, if only until a tie closes."""
    forest = grow_forest(network.graph, network.closed, network.source_bus)
    serves, lines = (network.load.real > 0) | (healthy.customers > 0), np.zeros(len(network.closed), bool)
    for bus in forest.order[len(network.source_bus) :][::-1].tolist():
        if serves[bus]:
            serves[forest.parent[bus]] = lines[forest.via[bus]] = True
    return lines
