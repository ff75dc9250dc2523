"""Random demand and DG, and which of it a feeder carries."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distcore.arrays import Array
from distcore.case.forecast import demand_kva
from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.network.snapshots import Snapshots
from distcore.studies.feeders.corridors import Corridors, Route
from distcore.studies.feeders.inputs import ASSUMED_YEARS, FeederInputs, Loads, Pair
from distcore.studies.feeders.routes import Routed
from distcore.studies.feeders.surroundings import Surroundings

CarriedLoads = dict[int, int]  # a bus that a feeder carries, and the place on the route where it is connected


class SampledDemand:
    """Each bus's lowest and highest peak over today and the stages, in pu, and samples between the two.

    Without demand by stage, the range is at least a spread round today's peak.
    """

    def __init__(self, case: Case, options: FeederInputs) -> None:
        self._network, self._samples = network_of(case), options.samples
        today, spread, stages = self._network.load, options.demand_spread, case.table("stages")
        has_demand = stages["stage"].isin(case.table("demand")["stage"]).to_numpy()
        years = stages["years"].to_numpy(float)
        self.by_stage, ends = bool(has_demand.any()), years.cumsum() if len(years) else np.array([ASSUMED_YEARS])
        later = demand_kva(case, ends[has_demand] if self.by_stage else ends, options.growth) / BASE_KVA
        peaks = [today, *later] if self.by_stage else [today * (1 - spread), today * (1 + spread), *later]
        # Complex numbers sort by their real part, so a peak keeps its own reactive demand.
        self.low, self.high = np.min(peaks, axis=0), np.max(peaks, axis=0)
        self.mean_peak = ((self.low + self.high).real / 2).clip(min=0)
        self.in_use = (self.low != 0) | (self.high != 0) | (self._network.generation != 0) | (self._network.shunt != 0)
        controls = self._network.controls
        self.in_use[controls.capacitors.bus] = self.in_use[self._network.unit_bus[controls.curves.unit]] = True
        self._seed, self._random_by_bus = -1, dict[int, Array]()
        self._last: tuple[object, Snapshots] | None = None

    def net_kw(self, penetration_percent: float) -> float:
        """What the paper sends along a feeder: the highest demand of the whole network, less its generation."""
        made = self._network.generation.real.sum() + penetration_percent / 100 * self.mean_peak.sum()
        return float((self.high.real.sum() - made) * BASE_KVA)

    def _random_numbers(self, seed: int, bus: int) -> Array:
        """For demand and for DG. A bus has a stream of its own, so its samples are the same whichever feeder has it."""
        if seed != self._seed:
            self._seed, self._random_by_bus = seed, {}
        if bus not in self._random_by_bus:
            self._random_by_bus[bus] = np.random.default_rng([seed, bus]).random((self._samples, 2), np.float32).T
        return self._random_by_bus[bus]

    def _sampled(self, buses: Array, seed: int, penetration_percent: float, samples: slice) -> tuple[Array, Array]:
        """The demand and the added DG, with a row for each sample and a column for each of these buses."""
        for_demand, for_dg = uniform = np.zeros((2, len(range(self._samples)[samples]), len(buses)))
        for column in np.flatnonzero(self.in_use[buses]).tolist():
            uniform[:, :, column] = self._random_numbers(seed, int(buses[column]))[:, samples]
        load = self.low[buses] + for_demand * (self.high - self.low)[buses]
        return load, for_dg * (2 * penetration_percent / 100 * self.mean_peak[buses] + 0j)

    def everywhere(self, seed: int, penetration_percent: float, samples: slice) -> Snapshots:
        """Samples of the whole network."""
        load, added = self._sampled(np.arange(len(self.in_use)), seed, penetration_percent, samples)
        return Snapshots(load, self._network.unit_output[None], added)

    def at_buses(self, buses: Array, seed: int, penetration_percent: float) -> Snapshots:
        """Samples for a network of only these buses, and the generators at them."""
        key = buses.tobytes(), seed, penetration_percent
        if not self._last or self._last[0] != key:  # the conductors of a route come one after the other
            load, added = self._sampled(buses, seed, penetration_percent, slice(None))
            output = self._network.unit_output[np.isin(self._network.unit_bus, buses)]
            self._last = key, Snapshots(load, output[None], added)
        return self._last[1]


def carried_loads(
    corridors: Corridors, demand: SampledDemand, routed: Sequence[Routed], loads: Loads, around: Surroundings
) -> dict[Route, CarriedLoads]:
    """With "nearest", also each bus that lies no farther from this route than from a substation or another pair's."""
    pairs = {found.route: found.pair for found in routed}
    carried = {
        route: {bus: place for place, bus in enumerate(route.buses[1:-1], 1) if demand.in_use[bus]} for route in pairs
    }
    if loads == "laterals":
        for route in pairs:
            carried[route] |= {bus: at for bus, at in _laterals(corridors, route, around).items() if demand.in_use[bus]}
    if loads == "nearest":
        shortest: dict[Pair, Route] = {}
        for route in sorted(pairs, key=lambda route: corridors.length_km[list(route.lines)].sum()):
            shortest.setdefault(pairs[route], route)
        for route, pair in pairs.items():
            rivals = {bus for other in shortest.keys() - {pair} for bus in shortest[other].buses}
            to_rival = corridors.nearest(rivals | corridors.stations)
            for bus, (km, host) in corridors.nearest(route.buses[1:-1]).items():
                is_nearest = km <= to_rival.get(bus, (math.inf,))[0] + 1e-9
                if is_nearest and demand.in_use[bus] and bus not in corridors.stations:
                    carried[route][bus] = route.buses.index(host)
    return carried


def _laterals(corridors: Corridors, route: Route, around: Surroundings) -> CarriedLoads:
    """What the buses of a route supply, and each unconnected bus whose nearest supplied bus is one of those."""
    buses, lines = corridors.bus_ids[list(route.buses)], corridors.lines["line"].iloc[list(route.lines)]
    if not (switching := around.switching(list(buses), list(lines))):
        return {}
    carried = {bus: int(switching.place[bus]) for bus in np.flatnonzero(switching.supplied).tolist()}
    connected = {*np.flatnonzero(switching.live).tolist(), *corridors.stations}
    nearest = corridors.nearest(connected)
    return {bus: carried[origin] for bus, (_, origin) in nearest.items() if origin in carried} | carried
