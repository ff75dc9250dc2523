"""Today's whole network with the unbuilt lines and sites added, and its switching with one route as a feeder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import supply_angles_deg
from distcore.case.model import Case
from distcore.kernels.graph import grow_forest
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network, components, graph_of
from distcore.studies.feeders.radial import inside_substations, leaders, radial
from distcore.studies.feeders.works import is_kept, stations_as_built


@dataclass(frozen=True, eq=False)
class FeederSwitching:
    """The whole network with one route as a feeder. The sections are those of the route, in its order."""

    network: Network  # with the route's sites as substations
    buses: Array
    sections: Array
    members: list[Array]  # by section: the lines that are switched with it
    closed: Array  # with every section closed
    outer: tuple[int, int]  # the first and the last section outside the substations
    supplied: Array  # by bus: through the feeder
    place: Array  # by bus that is so supplied: the place on the route from which it is fed
    live: Array  # by bus: through the feeder or otherwise

    def open_at(self, section: int) -> Array:
        closed = self.closed.copy()
        closed[self.members[section]] = False
        return closed


class Surroundings:
    """Every bank and circuit is unfolded, so that each member is held to its own rating."""

    def __init__(self, case: Case) -> None:
        today, self._lines = network_of(case), case.table("lines").set_index("line")
        unbuilt = self._lines[self._lines["status"] == "candidate"]
        self.network = network = _with_corridors(unfold(today), unbuilt, case.table("buses")["kv"].to_numpy(float))
        self._leader = np.r_[leaders(today), np.arange(len(today.closed), len(network.closed))]
        self._inside = np.r_[inside_substations(today), np.zeros(len(unbuilt), bool)]
        self._locked = np.r_[~today.switchable[leaders(today)], ~unbuilt["switchable"].to_numpy(bool)] | self._inside
        self.substation = components(network.graph, self._inside)  # by bus: a number that those of one share
        self._kv, stations = case.table("buses")["kv"].to_numpy(float), stations_as_built(case)
        stations["voltage"] = stations["v_pu"] * np.exp(1j * np.radians(supply_angles_deg(case)["rest"]))
        self._sites = {
            network.bus_ids.get_loc(site.Index): (site.voltage, site.capacity_kva / BASE_KVA * network.limit_share)
            for site in stations[stations["status"] == "candidate"].itertuples()
        }
        self._switchings: dict[tuple[str, ...], FeederSwitching | None] = {}

    def switchable(self, lines: Sequence[str]) -> Array:
        return ~self._locked[self.network.line_ids.get_indexer(list(lines))]

    def switching(self, route: Sequence[str], lines: Sequence[str]) -> FeederSwitching | None:
        """Each bus of the route leaves the line that feeds it today, and takes along all that it supplies.

        None if that cannot be done, for want of a switch or without feeding a voltage level from a lower one.
        """
        if (key := (route[0], *lines)) not in self._switchings:
            network = self.network
            buses, sections = network.bus_ids.get_indexer(list(route)), network.line_ids.get_indexer(list(lines))
            self._switchings[key] = self._switching(self._with_sites(buses[[0, -1]]), buses, sections)
        return self._switchings[key]

    def built(self, switching: FeederSwitching, spec: pd.Series) -> Network:
        """With the route in this conductor, but for the lines that a plan would keep."""
        network, lines = switching.network, switching.sections
        rows = self._lines.index.get_indexer(network.line_ids[lines])
        is_new = ~is_kept(self._lines, spec)[rows]
        new, km = lines[is_new], np.nan_to_num(self._lines["length_km"].to_numpy()[rows[is_new]])
        base_ohm = self._kv[network.graph.to_bus[new]] ** 2 * 1000 / BASE_KVA
        impedance, half_shunt, rating = network.impedance.copy(), network.half_shunt.copy(), network.rating.copy()
        impedance[new] = complex(spec["r_ohm_per_km"], spec["x_ohm_per_km"]) * km / base_ohm
        half_shunt[new], rating[new] = 0, spec["max_a"] / network.base_a[new] * network.limit_share
        return replace(network, impedance=impedance, half_shunt=half_shunt, rating=rating)

    def _with_sites(self, ends: Array) -> Network:
        network = self.network
        for bus in filter(self._sites.__contains__, ends.tolist()):
            voltage, capacity = self._sites[bus]
            network = replace(
                network,
                source_bus=np.r_[network.source_bus, bus],
                source_voltage=np.r_[network.source_voltage, voltage],
                source_capacity=np.r_[network.source_capacity, capacity],
            )
        return network

    @cached_property
    def _outwards(self) -> Array:
        """Today's closed lines from the substations outwards, so that a loop is opened next to the route."""
        network, graph = self.network, self.network.graph
        forest, lines = grow_forest(graph, network.closed, network.source_bus), np.flatnonzero(network.closed)
        depth = forest.depth[graph.from_bus[lines]] + forest.depth[graph.to_bus[lines]]
        return lines[np.lexsort((depth, np.isin(lines, forest.chords)))]

    def _switching(self, network: Network, buses: Array, sections: Array) -> FeederSwitching | None:
        graph, outer = network.graph, np.flatnonzero(~self._inside[sections])
        if not len(outer) or len(outer) <= outer[-1] - outer[0]:  # it lies in a substation, or runs through one
            return None
        members = [np.flatnonzero(self._leader == self._leader[line]) for line in sections]
        on_route = np.isin(self._leader, self._leader[sections[outer]])
        others = self._outwards[~on_route[self._outwards]]
        closed = radial(network, network.closed & self._locked & ~on_route, np.r_[sections[outer[:-1]], others])
        if not closed[sections[outer[:-1]]].all():
            return None
        # Each bus is fed from a bus of the route, from a new site, or from none of them.
        inner, closed = buses[outer[0] + 1 : outer[-1] + 1], closed & ~on_route
        starts = np.r_[inner, network.source_bus]
        root = grow_forest(graph, closed, starts).root
        fed_from = np.where(np.isin(starts[root], self.network.source_bus) & (root >= 0), len(starts), root)
        same = fed_from[graph.from_bus] == fed_from[graph.to_bus]
        if (closed & ~same).any():
            return None
        closed |= on_route | (network.closed & same)  # banks, circuits and other loops stay as they are
        supplied = (root >= 0) & (root < len(inner))
        ends = int(outer[0]), int(outer[-1])
        return FeederSwitching(network, buses, sections, members, closed, ends, supplied, ends[0] + 1 + root, root >= 0)


def _with_corridors(network: Network, lines: pd.DataFrame, kv: Array) -> Network:
    """With these lines as open ones, of no impedance and no rating yet."""
    graph, count = network.graph, len(lines)
    start, end = (network.bus_ids.get_indexer(lines[side]) for side in ("from_bus", "to_bus"))
    blanks = {"impedance": 0j, "half_shunt": 0j, "sqrt_ratio": 1.0, "rating": math.inf} | dict.fromkeys(
        ("closed", "switchable", "protected", "is_transformer", "may_parallel", "one_way", "out_of_phase"), False
    )
    return replace(
        network,
        **{name: np.r_[getattr(network, name), np.full(count, blank)] for name, blank in blanks.items()},
        line_ids=network.line_ids.append(lines.index.astype(object)),
        graph=graph_of(len(kv), np.r_[graph.from_bus, start], np.r_[graph.to_bus, end]),
        base_a=np.r_[network.base_a, BASE_KVA / (math.sqrt(3) * kv[end])],
        switch_at=np.c_[network.switch_at, np.ones((2, count), bool)],
    )
