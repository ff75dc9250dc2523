"""What a fault does before any plan: the protection that trips, and the switches that isolate it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.errors import InputError, ValidationIssue
from distcore.kernels.graph import grow_forest
from distcore.network.model import Network
from distcore.network.tree import lines_on_loops, reach
from distcore.studies.restoration.event import Event
from distcore.studies.restoration.pre_fault import PreFault
from distcore.words import listed, quoted


def find_faults(network: Network, lines: Iterable[str], substations: Iterable[str]) -> tuple[Array, Array]:
    """The faulted lines and the failed substations' buses, by position."""
    faulted = network.line_mask(lines)
    names = [substations] if isinstance(substations, str) else list(substations)
    stations = network.bus_ids[network.source_bus]
    faults = [
        ValidationIssue(
            f"Line {quoted(name)} is already open, and only faults on closed lines are studied.",
            "Choose a closed line.",
        )
        for name in network.line_ids[faulted & ~network.closed]
    ]
    faults += [
        ValidationIssue(f"There is no existing substation {quoted(name)}.", f"Choose from {listed(stations)}.")
        for name in names
        if name not in stations
    ]
    if not faulted.any() and not names:
        faults.append(ValidationIssue("No fault is given.", "Name at least one line or substation."))
    if faults:
        raise InputError(faults)
    return np.flatnonzero(faulted), network.source_bus[stations.isin(names)]


def isolate(pre_fault: PreFault, faulted_lines: Array, failed_stations: Array) -> Event:
    before = pre_fault.network
    graph, standing = before.graph, ~np.isin(before.source_bus, failed_stations)
    sources, is_faulted = before.source_bus[standing], np.zeros(len(before.closed), bool)
    is_faulted[faulted_lines] = True

    nearest_protection = _section(before, pre_fault.fuse_at, is_faulted, failed_stations)[1]
    boundary = nearest_protection.any(axis=0)
    still_live = grow_forest(graph, before.closed & ~boundary, sources).root >= 0
    tripped = boundary & still_live[graph.ends].any(axis=0)  # protection without a source behind it sees no current

    # Without crews, tripped protection that is not remote stays open, and so isolates too.
    stays_open = nearest_protection & tripped & ~pre_fault.remote & pre_fault.remote_only
    dead, isolated_at = _section(before, pre_fault.isolates_at | stays_open, is_faulted, failed_stations)
    isolated_at |= stays_open
    isolated_at |= _backfeeding_in_substations(before, before.closed & ~isolated_at.any(axis=0), sources)
    # A transformer of a failed substation is opened on both sides, or its low-voltage side would keep it live.
    isolated_at |= (
        pre_fault.isolates_at & before.closed & before.is_transformer & np.isin(graph.from_bus, failed_stations)
    )
    barred = is_faulted | dead[graph.ends].any(axis=0) | isolated_at.any(axis=0)
    switchable = pre_fault.switchable & ~barred
    isolated_at &= ~_needless_fuses(pre_fault, before.closed & ~barred | switchable, sources, is_faulted)
    network = replace(
        before,
        closed=before.closed & ~isolated_at.any(axis=0),
        source_bus=sources,
        source_voltage=before.source_voltage[standing],
        source_capacity=before.source_capacity[standing],
    )
    switchable &= ~kept_loops(network) if pre_fault.may_loop.any() else True
    must_stay_supplied = np.zeros(len(dead), bool)
    if pre_fault.keep_supplied:
        must_stay_supplied = (
            pre_fault.has_customers & still_live & (grow_forest(graph, network.closed, sources).root >= 0)
        )
        switchable &= ~_feeding(network, must_stay_supplied) | pre_fault.may_loop | pre_fault.parallel
    return Event(
        pre_fault,
        network,
        pre_fault.limits._replace(capacity=pre_fault.limits.capacity[standing]),
        faulted_lines,
        failed_stations,
        isolated_at,
        before.closed & ~tripped,
        tripped & ~barred,
        dead,
        pre_fault.flow.live & ~still_live,
        switchable,
        must_stay_supplied,
        ~pre_fault.remote & pre_fault.has_remote,
    )


def _section(network: Network, devices: Array, is_faulted: Array, failed_stations: Array) -> tuple[Array, Array]:
    """The buses that no device separates from a fault, and by end and line, the devices nearest to it."""
    ends = network.graph.ends
    starts = np.union1d(ends[~devices & is_faulted], failed_stations)
    within = grow_forest(network.graph, network.closed & ~devices.any(axis=0), starts).root >= 0
    inner, outer = within[ends], within[ends[::-1]]
    leads_out = network.closed & (is_faulted | inner.any(axis=0)) & ~inner.all(axis=0)
    # A faulted line is opened wherever it can be. Any other is opened at its inner end, or failing that its outer one.
    nearest = np.where(is_faulted, ~inner, inner | (outer & ~devices[::-1]))
    return within, leads_out & devices & nearest


def _backfeeding_in_substations(network: Network, closed: Array, sources: Array) -> Array:
    """A transformer that has lost its own supply is opened, or its neighbours would feed it backwards."""
    ends, in_use = network.graph.ends, closed & network.one_way
    if not in_use.any():
        return np.zeros(ends.shape, bool)
    from_above = reach(network.graph, closed, sources, network.one_way)
    is_backfed = in_use & from_above[ends[1]] & ~from_above[ends[0]] & network.busbar[ends].all(axis=0)
    return np.array([np.zeros_like(is_backfed), is_backfed])


def _needless_fuses(pre_fault: PreFault, usable: Array, sources: Array, is_faulted: Array) -> Array:
    """Nobody pulls the fuse of a spur that hangs from the faulted section and cannot be fed in any other way."""
    network = pre_fault.network
    fused = network.protected & ~pre_fault.switchable & ~is_faulted & ~network.busbar[network.graph.ends].any(axis=0)
    if not fused.any():
        return fused
    can_be_fed = grow_forest(network.graph, usable, sources).root >= 0
    return fused & ~can_be_fed[network.graph.ends].any(axis=0)


def kept_loops(network: Network) -> Array:
    """By line: on a closed loop, which a plan leaves as it is. Lines and transformers in parallel may be operated."""
    return lines_on_loops(network.graph, network.closed, network.source_bus) & ~network.may_parallel


def _feeding(network: Network, buses: Array) -> Array:
    """By line: it lies on the way from a substation to one of these buses."""
    forest = grow_forest(network.graph, network.closed, network.source_bus)
    serves, lines = buses.copy(), np.zeros(len(network.closed), bool)
    for bus in forest.order[len(network.source_bus) :][::-1].tolist():
        if serves[bus]:
            serves[forest.parent[bus]] = lines[forest.via[bus]] = True
    return lines
