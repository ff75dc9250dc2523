"""Where a case's lines run, and where a network that was drawn in a GIS is not connected as it seems."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case, cached_per_case
from distcore.case.routes import route_points
from distcore.words import counted, counted_names, listed

_METRES_PER_DEGREE = 111_195
_LOOSE_END_REACH_M, _ISLAND_REACH_M = 10, 50


@dataclass(frozen=True)
class NearMiss:
    bus: str
    line: str
    distance_m: float


@dataclass(frozen=True)
class Gaps:
    near_misses: tuple[NearMiss, ...] = ()  # the nearest first
    islands: tuple[tuple[str, ...], ...] = ()  # the buses of each part that no switching can supply


@cached_per_case
def routes_of(case: Case) -> dict[str, Array]:
    """The points of each line that has a route, as rows of longitude and latitude, from its from_bus on."""
    routes = case.table("line_routes")
    if routes.empty:
        return {}
    texts, places = dict(zip(routes["line"], routes["route"], strict=True)), _places(case)
    found = {}
    for line, start, end in case.table("lines")[["line", "from_bus", "to_bus"]].to_numpy().tolist():
        if line in texts and (points := route_points(texts[line])) is not None:
            first, last = complex(*points[0]), complex(*points[-1])
            swapped = abs(first - places[end]) + abs(last - places[start])
            found[line] = points[::-1] if swapped < abs(first - places[start]) + abs(last - places[end]) else points
    return found


@cached_per_case
def gaps_of(case: Case) -> Gaps:
    """The near misses and islands of a case with routes. Other cases were not drawn, so they have none."""
    if not routes_of(case):
        return Gaps()
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses, branches = case.table("buses"), branches_of(case)
    ids = pd.Index(buses["bus"])
    ends = np.c_[ids.get_indexer(branches["from_bus"]), ids.get_indexer(branches["to_bus"])]
    _, part = connected_components(coo_array((np.ones(len(ends)), tuple(ends.T)), (len(ids),) * 2), directed=False)
    is_cut_off = ~np.isin(part, part[ids.get_indexer(case.table("substations")["bus"])])
    islands = pd.Series(ids[is_cut_off].to_numpy(object)).groupby(part[is_cut_off]).agg(tuple)
    return Gaps(_near_misses(case, ends, part, is_cut_off), tuple(sorted(islands, key=len, reverse=True)))


def gap_warnings(case: Case) -> list[str]:
    gaps, notes = gaps_of(case), []
    if gaps.near_misses:
        misses = (f"{miss.bus} is {miss.distance_m:.1f} m from {miss.line}" for miss in gaps.near_misses)
        notes.append(
            f"The drawing has {counted(len(gaps.near_misses), 'near miss')}: {listed(misses, 4)}. If they should "
            "connect, correct the drawing, or load it with a larger snapping distance (--snap)."
        )
    if gaps.islands:
        buses = [bus for island in gaps.islands for bus in island]
        notes.append(
            f"No line leads from a substation to {counted(len(gaps.islands), 'island')} of "
            f"{counted_names(buses, 'bus')}."
        )
    if stray := sorted(set(case.table("line_routes")["line"]) - routes_of(case).keys()):
        notes.append(f"No line has the id of {counted_names(stray, 'route')} in line_routes.")
    return notes


def _places(case: Case) -> dict[str, complex]:
    buses = case.table("buses")
    return dict(zip(buses["bus"], (buses["lon"] + 1j * buses["lat"]).tolist(), strict=True))


def _near_misses(case: Case, ends: Array, part: Array, is_cut_off: Array) -> tuple[NearMiss, ...]:
    """Dead ends that lie near a line of their voltage: those that supply nothing, and those of islands."""
    import shapely

    buses, lines, routes = case.table("buses"), case.table("lines"), routes_of(case)
    is_dead_end = (np.bincount(ends.ravel(), minlength=len(buses)) < 2) & buses["lon"].notna().to_numpy()
    is_idle = (buses["p_kw"] == 0) & ~buses["bus"].isin(case.table("generators")["bus"])
    suspects = np.flatnonzero(is_dead_end & (is_idle.to_numpy() | is_cut_off))
    scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(buses["lat"].median())), 1])
    drawn, paths = np.flatnonzero(lines["line"].isin(routes)), list(routes.values())
    owners = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    shapes = shapely.linestrings(np.concatenate(paths) * np.nan_to_num(scale), indices=owners)
    points = shapely.points(buses[["lon", "lat"]].to_numpy(float)[suspects] * scale)
    tree, kv, neighbour = shapely.STRtree(shapes), buses["kv"].to_numpy(), np.arange(len(buses))
    neighbour[ends[:, 0]], neighbour[ends[:, 1]] = ends[:, 1], ends[:, 0]
    found, bus_ids, line_ids = [], buses["bus"].to_numpy(), lines["line"].to_numpy()
    for bus, point in zip(suspects, points, strict=True):
        near = tree.query(point, "dwithin", _ISLAND_REACH_M)
        distances, line_ends = shapely.distance(point, shapes[near]), ends[drawn[near]]
        apart = part[line_ends[:, 0]] != part[bus]
        is_loose = (distances <= _LOOSE_END_REACH_M) & (line_ends != neighbour[bus]).all(axis=1)
        fits = (apart & (is_cut_off[bus] | is_cut_off[line_ends[:, 0]])) | is_loose
        if (fits := fits & (kv[line_ends[:, 0]] == kv[bus])).any():
            best = np.flatnonzero(fits)[distances[fits].argmin()]
            found.append(NearMiss(bus_ids[bus], line_ids[drawn[near[best]]], float(distances[best])))
    return tuple(sorted(found, key=lambda miss: miss.distance_m))
