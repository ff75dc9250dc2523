"""Random demand and DG, and which of it a feeder carries."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, ZipLoad
from distcore.studies.feeders.corridors import Corridors, Route
from distcore.studies.feeders.inputs import FeederInputs, Loads, Pair
from distcore.studies.feeders.routes import Routed

Taps = Mapping[int, int]  # a bus that a feeder carries, and the place on the route where it hangs


class Demand:
    """Each bus's lowest and highest peak over today and the stages, in pu. Without stages, a spread round today's."""

    def __init__(self, case: Case, options: FeederInputs) -> None:
        self._network, self._samples = network_of(case), options.samples
        today, stages = self._network.load, case.table("demand").groupby("stage")
        self.by_stage = len(stages) > 0
        peaks = [today] if self.by_stage else [today * (1 - options.demand_spread), today * (1 + options.demand_spread)]
        for _, rows in stages:
            power = rows.set_index("bus")[["p_kw", "q_kvar"]].reindex(self._network.bus_ids, fill_value=0)
            peaks.append(power.to_numpy(float) @ [1, 1j] / BASE_KVA)
        # Complex numbers sort by their real part, so a peak keeps its own reactive demand.
        self.low, self.high = np.min(peaks, axis=0), np.max(peaks, axis=0)
        self.mean_peak = ((self.low + self.high).real / 2).clip(min=0)
        self.in_use = (self.low != 0) | (self.high != 0) | (self._network.generation != 0) | (self._network.shunt != 0)
        self._seed, self._dice = -1, dict[int, Array]()
        self._drawn: tuple[object, ZipLoad] = None, self._network.draw

    def net_kw(self, penetration_percent: float) -> float:
        """What the paper sends along a feeder: the highest demand of the whole network, less its generation."""
        made = self._network.generation.real.sum() + penetration_percent / 100 * self.mean_peak.sum()
        return float((self.high.real.sum() - made) * BASE_KVA)

    def _thrown(self, seed: int, bus: int) -> Array:
        """A bus has a stream of its own, so its samples are the same whichever feeder carries it."""
        if seed != self._seed:
            self._seed, self._dice = seed, {}
        if bus not in self._dice:
            self._dice[bus] = np.random.default_rng([seed, bus]).random((self._samples, 2), np.float32).T.copy()
        return self._dice[bus]

    def _taken(self, buses: Array, seed: int, penetration_percent: float, samples: slice = slice(None)) -> ZipLoad:
        """A row a sample, and a column for each of these buses."""
        network = self._network
        dice = np.array([self._thrown(seed, bus)[:, samples] for bus in buses.tolist()], float)
        for_demand, for_dg = dice.reshape(len(buses), 2, len(range(self._samples)[samples])).transpose(1, 2, 0)
        load = self.low[buses] + for_demand * (self.high - self.low)[buses]
        made = 2 * for_dg * penetration_percent / 100 * self.mean_peak[buses] + network.generation[buses]
        i_share, z_share = network.i_share[buses], network.z_share[buses]
        return ZipLoad(
            load * (1 - i_share - z_share) - made, load * i_share, load * z_share - 1j * network.shunt[buses]
        )

    def everywhere(self, seed: int, penetration_percent: float, samples: slice = slice(None)) -> ZipLoad:
        """What each bus of the network takes: a row a sample, a column a bus."""
        taken = self._taken(buses := np.flatnonzero(self.in_use), seed, penetration_percent, samples)
        parts = np.zeros((3, len(taken.power), len(self.in_use)), complex)
        parts[:, :, buses] = taken
        return ZipLoad(*parts)

    def draw(self, route: Route, taps: Taps, seed: int, penetration_percent: float) -> ZipLoad:
        """What each bus of the route takes: a row a sample, a column a bus."""
        # The conductors of a route come one after the other, and all see the same samples.
        if self._drawn[0] != (key := (route, seed, penetration_percent)):
            taken = np.array(self._taken(np.array(list(taps), int), seed, penetration_percent))
            parts = np.zeros((3, self._samples, len(route.buses)), complex)
            for column, place in enumerate(taps.values()):
                parts[:, :, place] += taken[:, :, column]
            self._drawn = key, ZipLoad(*parts)
        return self._drawn[1]


def taps_of(corridors: Corridors, demand: Demand, routed: Sequence[Routed], loads: Loads) -> dict[Route, Taps]:
    """With "nearest", also each bus that lies no farther from this route than from a substation or another pair's."""
    pairs = {found.route: found.pair for found in routed}
    taps = {
        route: {bus: place for place, bus in enumerate(route.buses[1:-1], 1) if demand.in_use[bus]} for route in pairs
    }
    if loads == "nearest":
        shortest: dict[Pair, Route] = {}
        for route in sorted(pairs, key=lambda route: corridors.length_km[list(route.lines)].sum()):
            shortest.setdefault(pairs[route], route)
        for route, pair in pairs.items():
            rivals = {bus for other in shortest.keys() - {pair} for bus in shortest[other].buses}
            to_rival = corridors.nearest(rivals | corridors.stations)
            for bus, (km, tap) in corridors.nearest(route.buses[1:-1]).items():
                is_nearest = km <= to_rival.get(bus, (math.inf,))[0] + 1e-9
                if is_nearest and demand.in_use[bus] and bus not in corridors.stations:
                    taps[route][bus] = route.buses.index(tap)
    return dict(taps)
