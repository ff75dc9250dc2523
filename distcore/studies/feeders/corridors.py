"""Where a feeder may run, and how much each conductor can carry there."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of, is_ideal
from distcore.case.model import Case
from distcore.studies.feeders.inputs import feeder_ends, priced_conductors


@dataclass(frozen=True)
class Route:
    """Rows of the tables buses and lines, from one substation to the other."""

    buses: tuple[int, ...]
    lines: tuple[int, ...]


def reach_current_a(spec: pd.Series, length_km: Array, kv: Array, drop_pu: float, power_factor: float) -> Array:
    """The current at which a line of this length uses up the voltage drop."""
    ohm_per_km = spec["r_ohm_per_km"] * power_factor + spec["x_ohm_per_km"] * math.sqrt(1 - power_factor**2)
    with np.errstate(divide="ignore"):
        return drop_pu * kv * 1000 / (math.sqrt(3) * ohm_per_km * length_km)


def allows(options: str, conductor: str) -> bool:
    """Whether a line's column options lets it take this conductor."""
    return not options or conductor in map(str.strip, options.split("|"))


class Corridors:
    """Every line with a length, built or not. An ideal link needs none."""

    def __init__(self, case: Case) -> None:
        buses, self.lines = case.table("buses"), case.table("lines")
        self.bus_ids, self.kv = pd.Index(buses["bus"]), buses["kv"].to_numpy()
        self.conductors, self.max_loading = priced_conductors(case), case.settings.max_loading
        self.start, self.end = (self.bus_ids.get_indexer(self.lines[end]) for end in ("from_bus", "to_bus"))
        km = self.lines["length_km"]
        self.length_km = km.mask(km.isna() & is_ideal(self.lines), 0).to_numpy()
        self.stations = set(self.bus_ids.get_indexer(feeder_ends(case)).tolist())
        self._out_of_phase = branches_of(case)["out_of_phase"][: len(self.lines)]
        self.at_bus: dict[int, list[tuple[int, int]]] = defaultdict(list)  # the line, and the bus at its other end
        for line in np.flatnonzero(~np.isnan(self.length_km)).tolist():
            start, end = int(self.start[line]), int(self.end[line])
            self.at_bus[start].append((line, end))
            self.at_bus[end].append((line, start))

    def rated_kw(self, conductor: str, power_factor: float) -> Array:
        """By bus."""
        return math.sqrt(3) * self.kv * power_factor * self.conductors["max_a"][conductor] * self.max_loading

    def capacity_kw(self, conductor: str, drop_pu: float, power_factor: float) -> Array:
        """By line: at the lower of reach current and rating. 0 where the conductor may not be built."""
        spec, kv = self.conductors.loc[conductor], self.kv[self.start]
        allowed_a = spec["max_a"] * self.max_loading
        amperes = np.minimum(reach_current_a(spec, self.length_km, kv, drop_pu, power_factor), allowed_a)
        # On a line that stands, the options are about reconductoring, and do not close its corridor to a new line.
        barred = (self.lines["status"] == "candidate") & ~self.lines["options"].apply(allows, args=(conductor,))
        barred |= (spec["for_kv"] > 0) & ~np.isclose(kv, spec["for_kv"])
        return np.where(barred | self._out_of_phase | np.isnan(amperes), 0, math.sqrt(3) * kv * power_factor * amperes)

    def widest_kw(self, station: int, capacity_kw: Array) -> dict[int, float]:
        """By bus: the most that one path from this substation can bring there, through no other substation."""
        widest, waiting, capacities = dict[int, float](), [(-math.inf, station)], capacity_kw.tolist()
        while waiting:
            minus_kw, bus = heapq.heappop(waiting)
            if bus not in widest:
                widest[bus] = -minus_kw
                for line, other in self.at_bus[bus] if bus == station or bus not in self.stations else ():
                    heapq.heappush(waiting, (max(minus_kw, -capacities[line]), other))
        return widest

    def nearest(self, buses: Iterable[int], usable: Array | None = None) -> dict[int, tuple[float, int]]:
        """By bus: the km along corridors to the nearest of these, and which it is. No way leads past a substation."""
        found, waiting = dict[int, tuple[float, int]](), [(0.0, 0, bus, bus) for bus in sorted(buses)]
        while waiting:
            km, hops, origin, bus = heapq.heappop(waiting)
            if bus not in found:
                found[bus] = km, origin
                for line, other in self.at_bus[bus] if bus == origin or bus not in self.stations else ():
                    if other not in found and (usable is None or usable[line]):
                        heapq.heappush(waiting, (km + self.length_km[line], hops + 1, origin, other))
        return found

    def without_detours(self, usable: Array, ends: Collection[tuple[int, ...]]) -> Array:
        """Less the lines that lie on no shortest way between any of these ends, and so on no least-loss route."""
        km_from = {}
        for station in {station for pair in ends for station in pair}:
            km_from[station] = np.full(len(self.kv), math.inf)
            for bus, (km, _) in self.nearest([station], usable).items():
                km_from[station][bus] = km
        needed = np.zeros(len(usable), bool)
        for one, other in ends:
            for start, end in ((self.start, self.end), (self.end, self.start)):
                through_km = km_from[one][start] + self.length_km + km_from[other][end]
                needed |= np.isfinite(through_km) & (through_km <= km_from[one][other] * (1 + 1e-9))
        return usable & needed
