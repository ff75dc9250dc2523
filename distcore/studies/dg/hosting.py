"""The most that one more generator can inject at each bus, and the switching that lets the network host the most."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.compiled import Array
from distcore.errors import InputError
from distcore.powerflow.banks import switched
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import Circuit, Flow, solve_flow
from distcore.powerflow.limits import Limits
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.clock import Clock, check_effort
from distcore.studies.dg import comparison, injections
from distcore.studies.dg.headroom import Breach, Condition, first_breach, searched_switching
from distcore.studies.dg.placement import full_penetration, power_shape
from distcore.studies.records import records
from distcore.studies.ring import ring_case
from distcore.studies.switching.problem import define_problem

_BUS_PAIRS_A_CALL = 200_000  # keeps a compiled call short, so that Stop is heard
_DOUBLINGS = (10 * 2.0 ** np.arange(11)).tolist()  # per cent


@dataclass(frozen=True, eq=False, repr=False)
class Hosting:
    """`buses` has `kw`, `limit` and `element`. Each figure is for that bus alone, so they do not add up."""

    buses: pd.DataFrame
    flow: PowerFlow
    seconds: float
    switching: HostingSwitching | None = None  # if it was searched for, and is the one in `flow`

    def to_dict(self) -> dict[str, Any]:
        """What `distcore hosting --json` prints."""
        return {"seconds": self.seconds, "buses": {row.pop("bus"): row for row in records(self.buses)}}

    def __repr__(self) -> str:
        return f"<Hosting: {len(self.buses)} buses>"


@dataclass(frozen=True)
class HostingSwitching:
    """Where generation spread in proportion to demand first breaks a limit, before and after. None if it never does."""

    open_lines: tuple[str, ...]
    operations: int
    before: Breach | None
    after: Breach | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def hosting_capacity(
    case: Case,
    *,
    open_lines: Iterable[str] | None = None,
    demand_scale: float = 1,
    power_factor: float = 1,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Hosting:
    """Within 0.1 % of the first limit. One that is already broken may get no worse. A stop keeps the buses done."""
    shape, network = power_shape(power_factor), network_of(case).scaled(_checked_scale(demand_scale), 1)
    if max_step_pu is not None and not 0 < max_step_pu < 1:
        raise InputError.of(f"The voltage step is {max_step_pu:g} pu.", "Give a share above 0: 0.03 is 3 %.")
    radial = solve_flow(*switched(network, open_lines))
    network = (flow := radial.whole).network
    warm_up()
    clock, given = Clock(math.inf, stop), Limits.of(network).admitting(flow)
    limits, least_supply = hosting_limits(flow, max_step_pu, reverse_flow)
    rows: dict[int, tuple[float, str, str | None]] = dict.fromkeys(
        np.flatnonzero(~flow.live).tolist(), (0.0, "dark", None)
    )
    for circuit, stations in _supply_areas(flow):
        bounds = injections.bounds_of(
            circuit, limits._replace(capacity=limits.capacity[stations]), least_supply[stations]
        )
        order = circuit.forest.order
        found, size = np.zeros((len(order), 3)), max(_BUS_PAIRS_A_CALL // len(order), 1)
        for first in range(0, len(order), size):
            if clock.is_over():
                break
            places = (first, min(first + size, len(order)))
            injections.hosting_at(circuit.ladder, circuit.loops, bounds, flow.voltage[order], shape, places, found)
            for place in range(*places):
                limit, element = injections.limit_at(circuit, *found[place, 1:])
                at, side = int(found[place, 2]), int(limit == "high_voltage")
                is_step = limit.endswith("voltage") and limits[side][order[at]] != given[side][order[at]]
                rows[int(order[place])] = (found[place, 0] * BASE_KVA, "voltage_step" if is_step else limit, element)
            if on_progress:
                on_progress(len(rows) / len(network.bus_ids))
    done = sorted(rows)
    table = pd.DataFrame([rows[bus] for bus in done], network.bus_ids[done].rename("bus"), ["kw", "limit", "element"])
    return Hosting(table.astype({"kw": float}), PowerFlow(radial), clock.elapsed_s)


def hosting_limits(flow: Flow, max_step_pu: float | None, reverse_flow: bool) -> tuple[Limits, Array]:
    """What one more generator must keep to, with the least that each substation must still supply."""
    given, magnitude, step = Limits.of(flow.network).admitting(flow), np.abs(flow.voltage), max_step_pu or math.inf
    limits = given._replace(
        lowest=np.maximum(given.lowest, magnitude - step), highest=np.minimum(given.highest, magnitude + step)
    )
    return limits, np.full(len(limits.capacity), -np.inf) if reverse_flow else flow.source_power.real.clip(max=0)


def _checked_scale(demand_scale: float) -> float:
    if not 0 <= demand_scale <= 10:
        raise InputError.of(f"The demand scale is {demand_scale:g}.", "Give 0 to 10; 1 is the case's demand.")
    return demand_scale


def _supply_areas(flow: Flow) -> Iterator[tuple[Circuit, Array]]:
    """Without loops, each substation's tree can be solved alone."""
    network, stations = flow.network, np.arange(len(flow.network.source_bus))
    for area in [stations] if len(flow.forest.chords) else stations[:, None]:
        alone = replace(network, source_bus=network.source_bus[area], source_voltage=network.source_voltage[area])
        yield Circuit(alone, flow.closed), area


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    network = network_of(ring_case())
    circuit = Circuit(network, network.closed)
    bounds = injections.bounds_of(circuit, Limits.of(network))
    injections.hosting_at(circuit.ladder, circuit.loops, bounds, circuit.flat_start, 1 + 0j, (0, 0), np.zeros((3, 3)))


def hosting_switching(
    case: Case,
    *,
    demand_scale: float = 1,
    power_factor: float = 1,
    time_limit_s: float = 10,
    stop: threading.Event | None = None,
) -> HostingSwitching:
    """The radial switching found that hosts the most, and that also holds at peak demand without it. Not proved."""
    check_effort(time_limit_s, 0)
    network, problem = network_of(case), define_problem(case, dispatch=False)
    added = full_penetration(network, "proportional") * power_shape(power_factor)
    studied, peak = (Condition("", 0, network.scaled(scale, 1), added) for scale in (_checked_scale(demand_scale), 1))
    comparison.warm_up(True)
    clock, limits, peak_limits = Clock(time_limit_s, stop), studied.tolerated(), peak.tolerated()

    def headroom(closed: Array) -> Breach | None:
        return first_breach(lambda level: studied.breach(closed, level, limits), [0, *_DOUBLINGS], 0.001)

    best = network.closed
    before = after = headroom(best)
    reach = 0.5  # how far beyond the best so far the next search aims
    while after and reach > 0.003 and not clock.is_over():
        networks = [studied.at(max(after.penetration, 1) * (1 + reach)), peak.at(0)]
        closed = searched_switching(problem, networks, None, clock.part(time_limit_s / 6))
        if closed is not None and not peak.breach(closed, 0, peak_limits):
            found = headroom(closed)
            if not found or found.penetration > after.penetration * 1.002:
                best, after = closed, found
                continue
        reach /= 2
    return HostingSwitching(tuple(network.open_ids(best)), problem.operations(best), before, after)
