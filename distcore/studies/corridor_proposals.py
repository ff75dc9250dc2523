"""Corridors for new lines, proposed from the buses' coordinates or added by the user."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from distcore.case.assumed import appended, marks, with_assumed
from distcore.case.branches import branches_of, bus_kv
from distcore.case.geography import routes_of
from distcore.case.model import Case, cached_per_case
from distcore.errors import InputError
from distcore.words import quoted, unique_name

ROUTE_FACTOR = 1.25  # a route over the straight distance
_KM_PER_DEGREE = 111.195
_NEIGHBOURS, _SEEN_FROM_SUBSTATION = 12, 60  # the nearest buses that are tried
_LEAST_DETOUR = 3  # a tie must shorten the way between its ends by this factor
_TIES_A_FEEDER, _ROUTES_A_SUBSTATION, _ROUTES_AN_ISLAND, _MOST_TIES = 3, 3, 2, 24


class _Corridor(NamedTuple):
    km: float  # straight
    start: str
    end: str


def _on_plane(case: Case, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return _KM_PER_DEGREE * (lon * math.cos(math.radians(case.table("buses")["lat"].median())) + 1j * lat)


@cached_per_case
def positions_km(case: Case) -> pd.Series:
    """By bus, as complex numbers; NaN if unknown. The unit of x and y follows from the lines that have a length."""
    buses, lines = case.table("buses").set_index("bus"), case.table("lines")
    if buses["lon"].notna().any():
        return pd.Series(_on_plane(case, buses["lon"].to_numpy(float), buses["lat"].to_numpy(float)), buses.index)
    place = buses["x"] + 1j * buses["y"]
    scales = (lines["length_km"] / straight_distance(place, lines)).loc[lambda scale: scale > 0]
    return place * (scales.median() / ROUTE_FACTOR if len(scales) else math.nan)


def straight_distance(place: pd.Series, lines: pd.DataFrame) -> pd.Series:
    """By line; NaN unless its ends are known and apart."""
    apart = abs(place[lines["from_bus"]].to_numpy() - place[lines["to_bus"]].to_numpy())
    return pd.Series(apart, lines.index).where(apart > 0)


def route_km(case: Case, start: str, end: str) -> float:
    """The likely length of a new line between two buses; NaN without their coordinates."""
    place = positions_km(case)
    return float(np.maximum(round(ROUTE_FACTOR * abs(place[start] - place[end]), 3), 0.01))


def with_corridor(case: Case, start: str, end: str, length_km: float) -> Case:
    """The case with one more candidate line. A length that is the estimated one is marked as assumed."""
    kv = bus_kv(case)
    if start == end or kv[start] != kv[end]:
        problem = f"A corridor cannot join {quoted(start)} at {kv[start]:g} kV to {quoted(end)} at {kv[end]:g} kV."
        raise InputError.of(problem, "Choose two buses of the same voltage.")
    added = _as_lines(case, [(start, end, length_km)], "Corridor")
    estimated = [marks("lines", added, "length_km")] if length_km == route_km(case, start, end) else []
    return with_assumed(case, estimated, lines=appended(case.given("lines"), added))


def without_corridors(case: Case, ids: Collection[str]) -> Case:
    """The case without these candidate lines, and without their routes and marks."""
    lines, routes, marked = (case.given(name) for name in ("lines", "line_routes", "assumed_values"))
    gone = lines["line"][lines["line"].isin(ids) & (case.table("lines")["status"] == "candidate")]
    return case.with_tables(
        lines=lines.drop(gone.index),
        line_routes=routes[~routes["line"].isin(gone)],
        assumed_values=marked[(marked["table"] != "lines") | ~marked["id"].isin(gone)],
    )


def with_proposed_corridors(case: Case) -> Case:
    """The case with routes to its unconnected buses, ties between its feeders and new ways out of its substations."""
    if not (proposed := proposed_corridors(case)):
        return case
    added = _as_lines(case, [(start, end, route_km(case, start, end)) for _, start, end in proposed], "Proposed")
    return with_assumed(case, [marks("lines", added, "status")], lines=appended(case.given("lines"), added))


def _as_lines(case: Case, corridors: list[tuple[str, str, float]], word: str) -> pd.DataFrame:
    taken = set(branches_of(case)["line"])
    free = (name for number in itertools.count(1) if (name := f"{word} {number}") not in taken)
    rows = [(unique_name(next(free), taken), *corridor, "candidate") for corridor in corridors]
    return pd.DataFrame(rows, columns=["line", "from_bus", "to_bus", "length_km", "status"])


@cached_per_case
def proposed_corridors(case: Case) -> list[_Corridor]:
    """Straight, between buses of one voltage. Only the one route to an unconnected bus may cross a line."""
    if positions_km(case).dropna().nunique() < 2:
        return []
    proposer = _Proposer(case)
    return [*proposer.routes_to_islands(), *proposer.routes_from_substations(), *proposer.ties()]


class _Proposer:
    """The network as drawn. Each corridor that is taken becomes part of it, so the next one must add to it."""

    def __init__(self, case: Case) -> None:
        import shapely

        branches, stations, place = branches_of(case), case.table("substations"), positions_km(case).dropna()
        self._place, self._kv = place.to_dict(), bus_kv(case)
        self._stations, self._sites = list(stations["bus"]), set(stations.query("status == 'candidate'")["bus"])
        self._graph, closed, inside = nx.Graph(), nx.Graph(), nx.Graph()
        for graph in (self._graph, closed, inside):
            graph.add_nodes_from(self._kv.index)
        routes, drawn = routes_of(case), []
        for line in branches.itertuples():
            ends = line.from_bus, line.to_bus
            km = abs(self._place.get(ends[0], math.nan) - self._place.get(ends[1], math.nan))
            self._graph.add_edge(*ends, km=km if km > 0 else 0.0)
            if line.status == "closed":
                (inside if line.is_transformer or line.r_ohm == line.x_ohm == 0 else closed).add_edge(*ends)
            if km > 0 and not line.is_transformer:
                route = _on_plane(case, *routes[line.line].T) if line.line in routes else np.zeros(0)
                drawn.append((self._kv[ends[0]], self._shape(*ends, route)))
        self._busbar = {bus: at for at in self._stations for bus in nx.node_connected_component(inside, at)}
        self._closed = nx.compose(closed, inside)
        feeders = nx.connected_components(self._closed.subgraph(self._kv.index.difference(list(self._busbar))))
        self._feeder = {bus: min(buses) for buses in feeders for bus in buses}
        levels = {kv for kv, _ in drawn}
        self._drawn = {kv: shapely.STRtree([shape for level, shape in drawn if level == kv]) for kv in levels}
        self._taken: list[object] = []
        # A new line starts behind a substation's voltage regulator, unless lines leave before it today.
        regulators = branches.query("is_transformer and status == 'closed'")[["from_bus", "to_bus"]].to_numpy().tolist()
        regulators = [(a, b) for a, b in regulators if a in self._busbar and self._kv[a] == self._kv[b]]
        inside.remove_edges_from(regulators)
        for side in (nx.node_connected_component(inside, start) for start, _ in regulators):
            if not closed.edges(side):
                place = place.drop(list(side), errors="ignore")
        self._near = {bus: near for _, level in place.groupby(self._kv[place.index]) for bus, near in _nearest(level)}

    def _shape(self, start: str, end: str, route: Collection[complex] = ()) -> object:
        import shapely

        return shapely.LineString([(at.real, at.imag) for at in (self._place[start], *route, self._place[end])])

    def _corridors(self, buses: Collection[str], count: int) -> list[_Corridor]:
        """From these buses to their nearest neighbours, the shortest first."""
        pairs = {(bus, other) for bus in buses for other in self._near.get(bus, ())[:count]}
        found = (_Corridor(abs(self._place[a] - self._place[b]), a, b) for a, b in pairs)
        return sorted(corridor for corridor in found if not self._graph.has_edge(corridor.start, corridor.end))

    def _is_clear(self, corridor: _Corridor) -> bool:
        """It meets other lines of its voltage only at its own ends."""
        import shapely

        start, end = self._place[corridor.start], self._place[corridor.end]
        inner = (start + share * (end - start) for share in (0.02, 0.98))
        shape, drawn = shapely.LineString([(at.real, at.imag) for at in inner]), self._drawn.get(self._kv[corridor.end])
        return (
            not (drawn and len(drawn.query(shape, "intersects"))) and not shapely.intersects(shape, self._taken).any()
        )

    def _take(self, corridor: _Corridor) -> _Corridor:
        self._graph.add_edge(corridor.start, corridor.end, km=corridor.km)
        self._taken.append(self._shape(corridor.start, corridor.end))
        return corridor

    def _shortens(self, corridor: _Corridor, factor: float) -> bool:
        near = nx.single_source_dijkstra_path_length(self._graph, corridor.start, factor * corridor.km, "km")
        return corridor.end not in near

    def routes_to_islands(self) -> Iterator[_Corridor]:
        """A spanning tree of the shortest routes, and then a second route for each island as its backup."""
        parts = nx.utils.UnionFind(self._graph)
        existing = [bus for bus in self._stations if bus not in self._sites]
        for group in (*nx.connected_components(self._graph), existing):
            parts.union(*group)
        island = {bus: parts[bus] for bus in self._graph if not existing or parts[bus] != parts[existing[0]]}
        routes = Counter[str]()
        for count, must_be_clear in ((_NEIGHBOURS, True), (_SEEN_FROM_SUBSTATION, False)):
            for corridor in self._corridors(island, count):
                if parts[corridor.start] != parts[corridor.end] and (not must_be_clear or self._is_clear(corridor)):
                    parts.union(corridor.start, corridor.end)
                    routes.update(island[bus] for bus in corridor[1:] if bus in island)
                    yield self._take(corridor)
        for corridor in self._corridors(island, _NEIGHBOURS):
            own = island[corridor.start]
            is_wanted = routes[own] < _ROUTES_AN_ISLAND and island.get(corridor.end) != own
            if is_wanted and self._shortens(corridor, 1.2) and self._is_clear(corridor):
                routes.update(island[bus] for bus in corridor[1:] if bus in island)
                yield self._take(corridor)

    def routes_from_substations(self) -> Iterator[_Corridor]:
        """New feeders, each to the bus whose way from the substation it shortens most."""
        for station in self._stations:
            busbar = [bus for bus, at in self._busbar.items() if at == station]
            offered = [c for c in self._corridors(busbar, _SEEN_FROM_SUBSTATION) if c.end not in self._busbar]
            for _ in range(_ROUTES_A_SUBSTATION):
                way_km = nx.multi_source_dijkstra_path_length(self._graph, set(busbar), weight="km")
                gains = sorted((1.3 * c.km - way_km.get(c.end, 0), c) for c in offered)
                if best := next((c for loss, c in gains if loss < 0 and self._is_clear(c)), None):
                    yield self._take(best)

    def ties(self) -> Iterator[_Corridor]:
        """The shortest links between feeders, and from the dead ends of feeders, that open a new way."""
        dead_ends, ties, count = {bus for bus, degree in self._graph.degree if degree == 1}, Counter[str](), 0
        offered = [c for c in self._corridors(self._feeder, _NEIGHBOURS) if c.end in self._feeder and c.km > 0]
        between = [c for c in offered if self._feeder[c.start] != self._feeder[c.end] and c.start < c.end]
        for corridor in (*between, *(c for c in offered if c.start in dead_ends)):
            feeders = {self._feeder[corridor.start], self._feeder[corridor.end]}
            is_wanted = count < _MOST_TIES and min(ties[feeder] for feeder in feeders) < _TIES_A_FEEDER
            if is_wanted and self._shortens(corridor, _LEAST_DETOUR) and self._is_clear(corridor):
                ties.update(feeders)
                count += 1
                yield self._take(corridor)


def _nearest(place: pd.Series) -> Iterator[tuple[str, list[str]]]:
    from scipy.spatial import KDTree

    points, ids = np.c_[place.to_numpy().real, place.to_numpy().imag], place.index.to_numpy()
    _, rows = KDTree(points).query(points, list(range(1, min(_SEEN_FROM_SUBSTATION + 1, len(ids)) + 1)))
    return ((bus, [other for other in ids[row] if other != bus]) for bus, row in zip(ids, rows, strict=True))
