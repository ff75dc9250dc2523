"""Builds the arrays that the compiled restoration search works on."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any, get_type_hints

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.restoration.completion import Completion
from distcore.kernels.restoration.feeder_check import CONDITIONS, EventRules, StateCheck
from distcore.kernels.restoration.pruning import PruningBound
from distcore.kernels.restoration.shedding import SheddingBound
from distcore.kernels.restoration.simplex import MOST_ROWS, LinearProgram
from distcore.network.model import Network, components
from distcore.network.regulation import control_range
from distcore.optimization.formulations.equipment import series_current_limit
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.formulations.tap_changers import tap_ranges
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.studies.restoration.event import Event

_REMEMBERED = 1 << 16


def make_rules(event: Event, by_verdict: bool) -> EventRules:
    """With `by_verdict`, the kernel solves no state itself, and asks for a verdict on each that it cannot prune."""
    network, running = event.network, event.after_trip.generation
    # A line straight between two substations is in no feeder, so the search leaves their capacities to the final check.
    direct = network.closed & np.isin(network.graph.ends, network.source_bus).all(axis=0)
    capacity = np.where(np.isin(network.source_bus, network.graph.ends[:, direct]), np.inf, event.limits.capacity)
    capacity = capacity + np.inf if by_verdict else capacity
    pre_fault, cold = event.pre_fault, event.pre_fault.cold_surplus
    by_fault = network.generation - running + cold * event.interrupted
    by_switching = running * (not pre_fault.ride_through) + cold * ~event.interrupted
    keeps_supply = event.keeps_supply | pre_fault.parallel  # at best; the full check looks for the parallels
    return EventRules(
        event.may_loop, keeps_supply, event.must_stay_supplied, by_fault, by_switching, capacity, by_verdict
    )


def most_loops(event: Event) -> int:
    """How many independent loops the lines that may form one can close, those between substations included."""
    network = event.network
    if not event.may_loop.any():
        return 0
    areas = len(np.unique(components(network.graph, event.may_loop)))
    return int(event.may_loop.sum()) - len(network.bus_ids) + areas + len(network.source_bus)


def make_state_check(bus_count: int, line_count: int, source_count: int) -> StateCheck:
    order, parent, via, depth, feeder, broken, place = np.zeros((7, bus_count), np.int64)
    via[:] = -1
    supply, root_power = np.zeros((2, source_count, CONDITIONS), complex)
    layout = order, parent, via, depth, feeder, np.zeros(bus_count, bool), broken, supply
    marks = _random_marks(line_count)
    # An entry is read only if its mark matches, so only the marks need clearing.
    known = (
        np.zeros(_REMEMBERED, np.int64),
        np.empty(_REMEMBERED, np.int64),
        np.empty((_REMEMBERED, CONDITIONS), complex),
    )
    return StateCheck(*layout, np.zeros(line_count, np.int64), place, root_power, place.copy(), marks, *known)


@functools.lru_cache(4)
def _random_marks(count: int) -> Array:
    return np.random.default_rng(0).integers(1, 2**63, count)


def with_most_support(problem: SwitchingProblem) -> SwitchingProblem:
    """Fixed for the pruning bound: capacitors and generators give their most, and taps their least ratio."""
    if not problem.network.controls:
        return problem
    lowest, highest = control_range(problem.network)
    network = replace(lowest, shunt=highest.shunt, unit_output=highest.unit_output)
    return replace(problem, network=network, levels=(replace(problem.levels[0], network=network),))


def make_pruning_bound(event: Event) -> PruningBound:
    problem, may_loop, taps = with_most_support(event.as_switching), event.may_loop, tap_ranges(event.network)
    network, count = problem.network, len(problem.reachable)
    boost = (taps.most_gain / taps.least_gain).prod(axis=1) ** 2
    # The ranges assume that no voltage rises across a transformer only if all ratios are 1.
    boosted = replace(network, sqrt_ratio=np.where(boost > 1, 2, network.sqrt_ratio))
    ranges = ranges_of(problem, replace(problem.levels[0], network=boosted), 1.0, math.inf)
    least, held = ranges.min_demand.copy(), np.abs(network.source_voltage)
    power, by_current, by_impedance = (part[network.source_bus] for part in network.zip_load)
    charging = network.most_charging[network.source_bus]
    least[network.source_bus] = power + by_current * held + (by_impedance - 1j * charging) * held**2
    places = count + len(boost)  # the shedding bound adds one for each inlet of an area
    (bus, line, up), (own, flow), (voltage, current) = (
        np.zeros((3, places), np.int64),
        np.zeros((2, places), complex),
        np.zeros((2, places)),
    )
    applies = bool((network.impedance.imag >= 0).all())
    area = components(network.graph, may_loop)[network.source_bus] if may_loop.any() else network.source_bus
    capacity = np.where(np.bincount(area)[area] > 1, np.inf, network.source_capacity)
    scratch = bus, line, up, own, flow, voltage, current, np.zeros(count, bool)
    # The range and the band of each tap changer, for (S5).
    regulation = boost, np.where(may_loop, np.maximum(taps.ceiling_pu, _highest_on_loop(network)), taps.ceiling_pu)
    every_line = np.ones(len(boost), bool)
    # The mean of the currents at a line's two ends is its series current times 1 + z y / 2, with y at each end.
    least_share = (1 - np.abs(network.impedance * network.half_shunt) / 2).clip(min=1e-9)
    flows = least, ranges.max_reverse_flow, ranges.network.rating * (1 + LIMIT_TOLERANCE) / least_share
    return PruningBound(
        applies, math.sqrt(ranges.max_squared_voltage), *flows, capacity, *regulation, every_line, *scratch
    )


def idle_pruning_bound(bus_count: int) -> PruningBound:
    """One that prunes nothing."""
    return zeros(PruningBound, 0, bus_count)


def make_path_scratch(event: Event, rules: EventRules) -> tuple[SheddingBound, LinearProgram, Completion]:
    closed, moved = event.network.closed, rules.running
    size = MOST_ROWS + len(moved) + len(closed)  # enough places, and enough columns
    shed, program, whole = (zeros(kind, MOST_ROWS, size) for kind in (SheddingBound, LinearProgram, Completion))
    # The bound leaves this out wherever it cannot tell who is interrupted, so it must only add to a bus's draw.
    is_burden = not rules.has_controls and (moved.real >= 0).all() and (moved.imag >= 0).all()
    return shed._replace(moved_draw=moved * is_burden), program, whole._replace(closed=closed.copy())


def zeros(kind: Any, rows: int, size: int) -> Any:
    """A named tuple of arrays and numbers, each of the annotated type."""
    values = []
    for hint in _field_types(kind):
        dtype, dimensions = getattr(hint, "__metadata__", (None, 0))
        values.append(np.zeros((rows, size)[-dimensions:], dtype) if dimensions else hint())
    return kind(*values)


@functools.cache
def _field_types(kind: Any) -> tuple[Any, ...]:
    return tuple(get_type_hints(kind, include_extras=True).values())


def _highest_on_loop(network: Network) -> Array:
    """(S6): by line, the most voltage at its to bus, whichever way its rated current flows."""
    highest = network.highest + LIMIT_TOLERANCE
    highest[network.source_bus] = np.abs(network.source_voltage)
    current = series_current_limit(network.rating, network.half_shunt, 1, 2 * network.vmax)
    rise = np.abs(network.impedance) * np.where(network.impedance == 0, 0, current)
    return network.sqrt_ratio * (network.sqrt_ratio * highest[network.graph.from_bus] + rise)
