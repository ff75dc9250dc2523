"""The network before any fault, and the rules that every restoration in it follows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.errors import InputError, NoAnswerError
from distcore.network.banks import possible_banks, unfold
from distcore.network.model import BASE_KVA, Network
from distcore.network.tree import lines_on_loops
from distcore.powerflow.flow import Flow, solve_flow, try_flow
from distcore.powerflow.limits import Limits
from distcore.powerflow.phase_rules import REGULATOR_RULE, checked_network, has_regulator_rule
from distcore.studies.restoration.hour import PEAK, Hour, at_hour
from distcore.words import quoted

MOST_COLD_LOAD = 5
_IDLE_SHARE = 0.01  # of its p_kw: the weight of a bus that has no power in the chosen hour, but will need it later


@dataclass(frozen=True, eq=False)
class PreFault:
    network: Network  # at the hour, with its controls and emergency ratings; every branch stands for itself
    flow: Flow
    weight_kw: Array  # by bus: the size of its demand or export, times its priority
    customers: Array
    switchable: Array
    fuse_at: Array  # by end (from, to) and line: a breaker or fuse, which trips for a fault beyond it
    isolates_at: Array  # by end and line: anything that can be opened
    limits: Limits
    keep_supplied: bool
    ride_through: bool
    has_locks: bool
    hour: Hour | None  # None for the demand and generation of the case's tables
    remote: Array  # by line: the control room can operate it
    cold_load: float = 1.0  # multiplies the demand of a bus that has lost supply
    parallel: bool = False  # load that has supply may move through a brief parallel
    remote_only: bool = False

    @property
    def restrictions(self) -> list[str]:
        """What every plan must do, in words."""
        rules = {
            "leaves the locked switches alone": self.has_locks,
            "uses only remote switches": self.remote_only,
            "interrupts nobody else": self.keep_supplied,
            REGULATOR_RULE: has_regulator_rule(self.network),
        }
        return [words for words, applies in rules.items() if applies]

    @cached_property
    def has_remote(self) -> bool:
        return bool((self.remote & self.isolates_at).any())

    @cached_property
    def by_remote_control(self) -> PreFault:
        """Without crews. Protection still trips by itself."""
        devices = self.isolates_at & self.remote
        return replace(self, switchable=self.switchable & self.remote, isolates_at=devices, remote_only=True)

    @cached_property
    def cold_surplus(self) -> Array:
        """By bus: what it draws beyond its demand once it has lost supply, as a constant power."""
        return (self.cold_load - 1) * self.network.load * (self.network.load.real > 0)

    @cached_property
    def has_customers(self) -> Array:
        return (self.network.load.real != 0) | (self.customers > 0) | (self.weight_kw > 0)

    @cached_property
    def may_loop(self) -> Array:
        """By line: on a loop that is closed today, or on one that a spare transformer would close."""
        network = self.network
        lines = network.closed.copy()
        if (network.is_transformer & ~network.closed).any():
            lines[[unit for bank in possible_banks(network).banks for unit in bank]] = True
        return lines_on_loops(network.graph, lines, network.source_bus)

    @cached_property
    def limits_without_dg(self) -> Limits:
        """Each limit that today's switching breaks, with the generators on or off, is moved out to there."""
        network, limits = self.network, self.limits.admitting(self.flow)
        flow = try_flow(network.without_generation(), network.closed)
        return limits.admitting(flow) if flow else limits

    @cached_property
    def equivalent_limits(self) -> Limits:
        """Of a three-phase case, for the search: they admit the balanced equivalent before the fault."""
        flow = try_flow(replace(self.network, by_phase=None), self.network.closed)
        return self.limits.admitting(flow) if flow else self.limits

    def demand_kw(self, buses: Array) -> float:
        return float(self.network.load.real[buses].clip(min=0).sum() * BASE_KVA)

    def customers_at(self, buses: Array) -> float | None:
        """None if the case gives no customers."""
        return None if np.isnan(self.customers).all() else float(np.nansum(self.customers[buses]))


def pre_fault_state(
    case: Case,
    strict: bool,
    locked: Iterable[str],
    keep_supplied: bool,
    priorities: Mapping[str, float] | None = None,
    ride_through: bool = False,
    profiles: bool = False,
    hour: str | None = None,
    remote_only: bool = False,
    cold_load: float = 1,
    parallel: bool = False,
) -> PreFault:
    if not 1 <= cold_load <= MOST_COLD_LOAD:
        remedy = f"Give a factor from 1 to {MOST_COLD_LOAD}, such as 1.3 for 30 % more demand."
        raise InputError.of(f"The cold-load factor is {cold_load:g}.", remedy)
    network, buses = unfold(checked_network(case)).after_fault(), case.table("buses")
    if not len(network.source_bus):
        raise NoAnswerError("Nothing is fed: every substation is a candidate. Set the status of one to existing.")
    idle = _IDLE_SHARE * network.load.real
    network, when = (
        at_hour(case, network, PEAK if hour is None else str(hour)) if profiles or hour is not None else (network, None)
    )
    flow = solve_flow(network, network.closed)
    priority = buses["priority"].to_numpy(float, copy=True)
    for bus, value in (priorities or {}).items():
        if bus not in network.bus_ids or not 0 <= value < 1e9:
            raise InputError.of(f"The priority {value:g} of {quoted(bus)} is not valid.", "Give a bus 0 or more.")
        priority[network.bus_ids.get_loc(bus)] = value
    switchable, fuse_at = network.switchable & ~network.line_mask(locked), _protection(flow)
    pre_fault = PreFault(
        network,
        flow,
        np.abs(np.where(network.load.real == 0, idle, network.load.real)) * BASE_KVA * priority,
        buses["customers"].to_numpy(float),
        switchable,
        fuse_at,
        fuse_at | (switchable & network.switch_at),
        Limits.of(network) if strict else Limits.of(network).admitting(flow),
        keep_supplied,
        ride_through,
        bool((switchable != network.switchable).any()),
        when,
        network.line_mask(branches_of(case).query("remote and status != 'candidate'")["line"]),
        cold_load,
        parallel,
    )
    return pre_fault.by_remote_control if remote_only else pre_fault


def _protection(flow: Flow) -> Array:
    """At the supply end of each protected line, and at every end that is in a substation."""
    network, depth = flow.network, flow.forest.depth
    ends = network.graph.ends
    is_fed_from_start = depth[ends[0]] <= depth[ends[1]]
    in_station = network.busbar[ends]
    return in_station | (
        network.protected & ~in_station.any(axis=0) & np.array([is_fed_from_start, ~is_fed_from_start])
    )
