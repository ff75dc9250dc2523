"""Where a case's buses and lines are drawn. It depends on the case alone, so the map stays put."""

from __future__ import annotations

import functools
import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.geography import routes_of
from distcore.case.model import Case, cached_per_case
from distcore.results.schematic import schematic_positions

EARTH_RADIUS_KM = 6378.137
Kind = Literal["schematic", "plan", "earth"]
_Line = tuple[int, int, str]


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions as complex numbers, in the order of the case's tables. Geographic ones are Web Mercator km."""

    kind: Kind
    buses: Array
    paths: list[list[complex]]
    middles: Array
    km_per_unit: float | None

    @functools.cached_property
    def points(self) -> Array:
        """A map numbers its points like this: the buses, and then the middles of the lines."""
        return np.r_[self.buses, self.middles]


@cached_per_case
def layout_of(case: Case) -> Layout:
    buses, lines = case.table("buses"), branches_of(case)
    ids = pd.Index(buses["bus"])
    starts, ends, roots = (
        ids.get_indexer(c).tolist() for c in (lines["from_bus"], lines["to_bus"], case.table("substations")["bus"])
    )
    kind, given = _given_points(buses)
    lengths = lines["length_km"].to_numpy(float).tobytes()
    branches = tuple(zip(starts, ends, lines["status"], strict=True))
    routes = routes_of(case) if kind == "earth" else {}
    layout = _layout(kind, given.tobytes(), branches, tuple(roots), lengths, bool(routes))
    return _along_routes(layout, branches, [routes.get(line) for line in lines["line"]]) if routes else layout


def _along_routes(layout: Layout, lines: tuple[_Line, ...], routes: list[Array | None]) -> Layout:
    """Draw lines along their routes, from bus to bus, with each line's marker half way along."""
    paths, middles = list(layout.paths), layout.middles.copy()
    for line, ((start, end, _), route) in enumerate(zip(lines, routes, strict=True)):
        if route is not None:
            path = np.concatenate(([layout.buses[start]], _mercator(*route.T), [layout.buses[end]]))
            along = np.cumsum(np.abs(path[1:] - path[:-1]))
            paths[line], middles[line] = path.tolist(), np.interp(along[-1] / 2, [0, *along], path)
    return replace(layout, paths=paths, middles=middles)


def _mercator(lon: Array, lat: Array) -> Array:
    return EARTH_RADIUS_KM * (np.radians(lon) + 1j * np.arcsinh(np.tan(np.radians(lat.clip(-85, 85)))))


def _given_points(buses: pd.DataFrame) -> tuple[Kind, Array]:
    on_earth = _mercator(buses["lon"].to_numpy(float), buses["lat"].to_numpy(float))
    on_plan = buses["x"].to_numpy(float) + 1j * buses["y"].to_numpy(float)
    choices: list[tuple[Kind, Array]] = [("earth", on_earth), ("plan", on_plan)]
    for kind, points in choices:
        if len(np.unique(points[~np.isnan(points)])) > max(len(points) / 4, 1):  # too few positions give no useful map
            return kind, points
    return "schematic", on_plan * math.nan


@functools.lru_cache(maxsize=8)
def _layout(
    kind: Kind, given: bytes, lines: tuple[_Line, ...], roots: tuple[int, ...], lengths: bytes, is_drawn: bool
) -> Layout:
    points = np.frombuffer(given, complex).copy()
    if kind == "schematic":
        return _schematic(len(points), lines, roots)
    points = _spread_out(_estimate_missing(points, lines), 0.002 if is_drawn else math.inf)
    seen: Counter[frozenset[int]] = Counter()
    paths = []
    for start, end, _ in lines:  # parallel lines bow apart
        twin = seen[frozenset((start, end))]
        seen[frozenset((start, end))] += 1
        paths.append(_arc(points[min(start, end)], points[max(start, end)], 0.15 * ((twin + 1) // 2) * (-1) ** twin))
    scale = 1 / math.cosh(points.imag.mean() / EARTH_RADIUS_KM) if kind == "earth" else _plan_scale(paths, lengths)
    return Layout(kind, points, paths, _middles(paths), scale)


def _plan_scale(paths: list[list[complex]], lengths: bytes) -> float | None:
    """The km in one unit of x and y, if the line lengths show that the unit is the km or the metre."""
    ratios = [
        km / abs(p[-1] - p[0]) for p, km in zip(paths, np.frombuffer(lengths), strict=True) if km > 0 and p[0] != p[-1]
    ]
    return next((unit for unit in (1.0, 0.001) if ratios and 0.95 <= np.median(ratios) / unit <= 1.45), None)


def _estimate_missing(points: Array, lines: tuple[_Line, ...]) -> Array:
    neighbours = defaultdict(list)
    for start, end, _ in lines:
        neighbours[start].append(end)
        neighbours[end].append(start)
    known = ~np.isnan(points)
    step = max(np.ptp(points[known].real), np.ptp(points[known].imag)) / (4 * math.sqrt(len(points)))
    queue = deque(np.flatnonzero(known).tolist())
    while queue:
        for bus in neighbours[queue.popleft()]:
            if not known[bus]:
                placed = [points[other] for other in neighbours[bus] if known[other]]
                points[bus], known[bus] = np.mean(placed) + (len(placed) == 1) * step * 1j ** (1.53 * bus), True
                queue.append(bus)
    corner = complex(points[known].real.min(), points[known].imag.min() - step)
    points[~known] = corner + step * np.arange((~known).sum())
    return points


def _spread_out(points: Array, max_step: float) -> Array:
    """Spread buses with the same position along a spiral, so that each can be seen and clicked."""
    earlier = pd.Series(0, index=range(len(points))).groupby([points.real, points.imag]).cumcount().to_numpy()
    step = max(np.ptp(points.real), np.ptp(points.imag)) / (8 * math.sqrt(len(points)) + 40)
    return points + min(step, max_step) * np.sqrt(earlier) * np.exp(2.4j * earlier)


def _schematic(count: int, lines: tuple[_Line, ...], roots: tuple[int, ...]) -> Layout:
    tree_roots, order, parent, via = _spanning_trees(count, lines, roots)
    children: dict[int, list[int]] = {bus: [] for bus in range(count)}
    weight, feeder = [1] * count, list(range(count))
    for bus in order:
        if bus in parent:
            children[parent[bus]].append(bus)
            feeder[bus] = feeder[parent[bus]] if parent[bus] in parent else bus
    for bus in reversed(order):
        if bus in parent:
            weight[parent[bus]] += weight[bus]
    ties = Counter((feeder[a], feeder[b]) for start, end, _ in lines for a, b in ((start, end), (end, start)))
    for root in tree_roots:
        children[root] = _tied_side_by_side(children[root], ties)
    in_trees = set(via.values())
    chords = [(a, b) for line, (a, b, status) in enumerate(lines) if line not in in_trees and status != "candidate"]
    cells, busbars = schematic_positions(tree_roots, children, weight, chords)
    places = [complex(*cells[bus]) for bus in range(count)]
    paths: list[list[complex]] = [[] for _ in lines]
    for bus, line in via.items():
        near, far = places[parent[bus]], places[bus]
        if bus in busbars:  # fed from above
            corner = complex(far.real, near.imag)
            paths[line] = [near, corner, corner - 0.75j, far]
        else:
            corner = complex(near.real, far.imag)
            paths[line] = [near, corner, (corner + far) / 2, far]
    taken = set(_spots([point for path in paths for point in path]))
    for line, (start, end, _) in enumerate(lines):
        if not paths[line]:
            paths[line] = _clearest_arc(places[start], places[end], taken)
            taken.add(_spots(paths[line])[len(paths[line]) // 2])
    return Layout("schematic", np.array(places), paths, _middles(paths), None)


def _spots(points: list[complex]) -> list[complex]:
    return np.round(2 * np.array(points, complex)).tolist()


def _clearest_arc(start: complex, end: complex, taken: set[complex]) -> list[complex]:
    """The arc that overlaps the trees least. Its middle counts most, since its marker goes there."""
    bow = min(0.25, 0.04 + 0.6 / abs(end - start))
    arcs = [_arc(start, end, bow * share) for share in (0.01, 0.5, -0.5, 1, -1, 1.6, -1.6)]
    return min(arcs, key=lambda arc: sum(spot in taken for spot in _spots(arc[1:-1] + 4 * [arc[len(arc) // 2]])))


def _spanning_trees(
    count: int, lines: tuple[_Line, ...], roots: tuple[int, ...]
) -> tuple[list[int], list[int], dict[int, int], dict[int, int]]:
    """Grow trees along closed lines first, then open lines, then candidates. Returns roots, order, parents, lines."""
    links = defaultdict(list)
    for line, (start, end, status) in enumerate(lines):
        rank = ("closed", "open", "candidate").index(status)
        links[start].append((rank, line, end))
        links[end].append((rank, line, start))
    queues: list[deque[tuple[int, int, int]]] = [deque(), deque(), deque()]
    reached: dict[int, None] = {}
    tree_roots, parent, via = [], {}, {}

    def reach(bus: int) -> None:
        reached[bus] = None
        for rank, line, other in links[bus]:
            queues[rank].append((bus, line, other))

    for seeds in (roots, *((bus,) for bus in range(count))):
        for root in (bus for bus in seeds if bus not in reached):
            tree_roots.append(root)
            reach(root)
        while queue := next(filter(None, queues), None):
            bus, line, other = queue.popleft()
            if other not in reached:
                parent[other], via[other] = bus, line
                reach(other)
    return tree_roots, list(reached), parent, via


def _tied_side_by_side(feeders: list[int], ties: Counter[tuple[int, int]]) -> list[int]:
    """Order the feeders so that those with ties between them are neighbours."""
    row, rest = feeders[:1], feeders[1:]
    while rest and len(feeders) < 200:
        _, end, feeder = max((ties[row[end], other], end, other) for end in (0, -1) for other in rest)
        row.insert(len(row) if end else 0, feeder)
        rest.remove(feeder)
    return row + rest


def _arc(start: complex, end: complex, bow: float) -> list[complex]:
    shares = [step / 12 for step in range(13)] if bow else (0, 0.5, 1)
    return [start + (end - start) * (share + 2j * bow * share * (1 - share)) for share in shares]


def _middles(paths: list[list[complex]]) -> Array:
    return np.array([path[len(path) // 2] for path in paths], dtype=complex)
