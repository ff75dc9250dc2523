"""Drawn lines, and the joints at which they connect."""

from __future__ import annotations

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from distcore.arrays import Array
from distcore.case.size_limits import TooLarge
from distcore.io.gis.coordinates import Plane, distances_m

SAME_PLACE_M = 0.001
_MAX_NEAR_PAIRS, _QUERY_SIZE = 4_000_000, 256


class Hit(NamedTuple):
    """The place on a path that is nearest to something."""

    distance_m: float
    path: int
    along_m: float


@dataclass
class Section:
    path: int
    along_m: tuple[float, float]
    joints: list[int]


class Groups:
    """Disjoint sets of integers. Each is named by its lowest member."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def find(self, member: int) -> int:
        parent = self._parent
        while (above := parent.get(member, member)) != member:
            parent[member] = parent.get(above, above)
            member = parent[member]
        return member

    def unite(self, one: int, other: int) -> None:
        low, high = sorted((self.find(one), self.find(other)))
        self._parent[high] = low


class Drawing:
    """Paths with joints on them. Joints that are united make one bus.

    Path p has the joints 2p and 2p + 1 at its ends. A place on a path is its geodesic distance from the start of the
    first path, with all paths laid end to end. Only paths of the same `kv` connect; 0 stands for an unknown voltage.
    """

    def __init__(self, paths: Array, kv: Sequence[float], snap_m: float) -> None:
        self.snap_m, self.path_kv = max(snap_m, SAME_PLACE_M), list(kv)
        points, self._owner = shapely.get_coordinates(paths, return_index=True)
        self._degrees, self.plane = points, Plane(points)
        self._metres = self.plane(points)
        is_segment = self._owner[1:] == self._owner[:-1]
        self._along_m = np.r_[0, np.cumsum(np.where(is_segment, distances_m(points), 1))][: len(points)]
        self._segments = np.flatnonzero(is_segment)
        pairs = np.stack([self._metres[self._segments], self._metres[self._segments + 1]], axis=1)
        self._tree = shapely.STRtree(shapely.linestrings(pairs))
        numbers = np.arange(len(paths))
        ends = np.c_[np.searchsorted(self._owner, numbers), np.searchsorted(self._owner, numbers, "right") - 1].ravel()
        self.end_points = shapely.points(self._metres[ends])
        self._end_tree = shapely.STRtree(self.end_points)
        self.places: list[Array] = list(points[ends])  # by joint, as longitude and latitude
        self.kv = [level for level in kv for _ in range(2)]  # by joint
        along = self._along_m[ends].tolist()
        self._joints_on = [[(along[end], end), (along[end + 1], end + 1)] for end in range(0, len(ends), 2)]
        self._buses, self._vicinities = Groups(), Groups()
        self.bus_of = self._buses.find
        self.joint_named: dict[str, int] = {}
        self.names: dict[int, str] = {}  # by bus
        self.gaps_m: list[float] = []  # that were closed
        self.tees: list[int] = []  # the ends that make one
        for path in range(len(paths)):
            if along[2 * path + 1] - along[2 * path] <= 2 * self.snap_m:
                self.protect(path)

    def protect(self, path: int) -> None:
        """Keep snapping from bridging this path. It may be an open switch, drawn as a short line."""
        self._vicinities.unite(2 * path, 2 * path + 1)

    def new_joint(self, place: Array, kv: float) -> int:
        self.places.append(place)
        self.kv.append(kv)
        return len(self.kv) - 1

    def name(self, joint: int, name: str) -> None:
        """Connect a joint to the bus of this name, whatever lies between them."""
        self._unite(joint, self.joint_named.setdefault(name, joint))
        self.names[self.bus_of(joint)] = name

    def connect(self, one: int, other: int, gap_m: float) -> bool:
        """Make two joints one bus, unless they are known to differ."""
        buses = self.bus_of(one), self.bus_of(other)
        if self.kv[one] != self.kv[other] or buses[0] == buses[1] or all(bus in self.names for bus in buses):
            return False
        if gap_m > SAME_PLACE_M:
            if self._vicinities.find(one) == self._vicinities.find(other):
                return False
            self.gaps_m.append(gap_m)
        self._unite(one, other)
        return True

    def connect_ends(self) -> None:
        """Connect the ends that meet, the nearest first. Then each that lies on the middle of a path makes a tee."""
        first_at: dict[tuple[float, ...], int] = {}
        for end, place in enumerate(shapely.get_coordinates(self.end_points).tolist()):
            self.connect(end, first_at.setdefault((*place, self.kv[end]), end), 0)
        ends = np.array([end for end in first_at.values() if self.bus_of(end) not in self.names], int)
        near, other, gaps_m = self._near(self._end_tree, self.end_points[ends])
        for gap_m, end, partner in sorted(zip(gaps_m.tolist(), ends[near].tolist(), other.tolist(), strict=True)):
            self.connect(end, partner, gap_m)
        reaches = [
            (hit, end, self.bus_of(end))
            for end, hits in zip(ends.tolist(), self.hits(self.end_points[ends]), strict=True)
            for hit in hits
            if self._makes_tee(end, hit)
        ]
        done = set()
        for hit, end, bus in sorted(reaches):
            if bus not in done and self._makes_tee(end, hit) and self.connect(end, self.joint_at(hit), hit.distance_m):
                done.add(bus)
                self.tees.append(end)

    def hits(self, shapes: Array) -> list[list[Hit]]:
        """For each shape in metres, the segments within reach, the nearest first."""
        near, segments, distances_m = self._near(self._tree, shapes)
        start = self._segments[segments]
        origin, step = self._metres[start], self._metres[start + 1] - self._metres[start]
        offset = shapely.get_coordinates(shapely.point_on_surface(shapes))[near] - origin
        share = ((offset * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-12)).clip(0, 1)
        along_m = self._along_m[start] + share * (self._along_m[start + 1] - self._along_m[start])
        order = np.lexsort((np.hypot(*(offset - share[:, None] * step).T), near))
        found: list[list[Hit]] = [[] for _ in shapes]
        for shape, *hit in zip(
            *(a[order].tolist() for a in (near, distances_m, self._owner[start], along_m)), strict=True
        ):
            found[shape].append(Hit(*hit))
        return found

    def ends_near(self, shapes: Array) -> list[list[tuple[float, int]]]:
        """For each shape in metres, the ends within reach with their distances from its middle, the nearest first."""
        near, ends, _ = self._near(self._end_tree, shapes)
        distances_m = shapely.distance(shapely.point_on_surface(shapes)[near], self.end_points[ends])
        found: list[list[tuple[float, int]]] = [[] for _ in shapes]
        for shape, distance_m, end in sorted(zip(near.tolist(), distances_m.tolist(), ends.tolist(), strict=True)):
            found[shape].append((distance_m, end))
        return found

    def joint_at(self, hit: Hit) -> int:
        """The path's nearest joint within reach, or else a new one, which splits the path."""
        if near := self._joints_near(hit, self.snap_m):
            return min(near, key=lambda joint: abs(joint[0] - hit.along_m))[1]
        joint = self.new_joint(self.place_at(hit.along_m), self.path_kv[hit.path])
        bisect.insort(self._joints_on[hit.path], (hit.along_m, joint))
        return joint

    def sections(self) -> Iterator[Section]:
        for path, joints in enumerate(self._joints_on):
            for (start_m, start), (end_m, end) in itertools.pairwise(joints):
                yield Section(path, (start_m, end_m), [self.bus_of(start), self.bus_of(end)])

    def place_at(self, along_m: float) -> Array:
        after = min(max(int(self._along_m.searchsorted(along_m)), 1), len(self._along_m) - 1)
        low, high = self._along_m[after - 1 : after + 1].tolist()
        share = (along_m - low) / (high - low) if high > low else 1
        return np.asarray((1 - share) * self._degrees[after - 1] + share * self._degrees[after])

    def route(self, section: Section) -> Array:
        start_m, end_m = section.along_m
        between = self._degrees[self._along_m.searchsorted(start_m, "right") : self._along_m.searchsorted(end_m)]
        return np.concatenate(([self.place_at(start_m)], between, [self.place_at(end_m)]))

    def _unite(self, one: int, other: int) -> None:
        names = [self.names.pop(bus) for bus in {self.bus_of(one), self.bus_of(other)} if bus in self.names]
        self._buses.unite(one, other)
        self._vicinities.unite(one, other)
        if names:
            self.names[self.bus_of(one)] = names[0]

    def _joints_near(self, hit: Hit, reach_m: float) -> list[tuple[float, int]]:
        joints = self._joints_on[hit.path]
        first = bisect.bisect_left(joints, (hit.along_m - reach_m, -1))
        return joints[first : bisect.bisect_right(joints, (hit.along_m + reach_m, math.inf))]

    def _makes_tee(self, end: int, hit: Hit) -> bool:
        """Not if the end is connected to that stretch of the path already, as it is to its own."""
        if self.kv[end] != self.path_kv[hit.path] or self.bus_of(end) in self.names:
            return False
        vicinity = self._vicinities.find(end)
        return all(self._vicinities.find(joint) != vicinity for _, joint in self._joints_near(hit, 3 * self.snap_m))

    def _near(self, tree: shapely.STRtree, shapes: Array) -> tuple[Array, Array, Array]:
        """The numbers of the shapes and of the tree's items in each pair that is within reach, and their distances."""
        pairs, count = [np.zeros((2, 0), int)], 0
        for start in range(0, len(shapes), _QUERY_SIZE):
            pairs.append(tree.query(shapes[start : start + _QUERY_SIZE], "dwithin", self.snap_m) + np.c_[[start, 0]])
            if (count := count + pairs[-1].shape[1]) > _MAX_NEAR_PAIRS:
                problem = f"More than {_MAX_NEAR_PAIRS:,} pairs of drawn objects are within {self.snap_m:g} m."
                raise TooLarge.of(problem, "Choose a smaller snapping distance (--snap), or remove duplicates.")
        near, items = np.concatenate(pairs, axis=1)
        return near, items, shapely.distance(shapes[near], tree.geometries[items])


def with_ends_in_order(paths: Array, ends: Sequence[Sequence[str]], places: dict[str, Array]) -> Array:
    """Reverse the paths that are drawn from their to bus. `places` has the known positions of buses."""
    tips = np.stack([shapely.get_coordinates(shapely.get_point(paths, tip)) for tip in (0, -1)], axis=1) @ (1, 1j)
    meeting = defaultdict(list)
    for path, names in enumerate(ends):
        for name in filter(None, names):
            meeting[name].append(path)

    def gap(path: int, name: str, tip: int) -> float:
        others = [place for other in meeting.get(name, ())[:5] if other != path for place in tips[other]]
        return min(
            (abs(tips[path, tip] - p) for p in ([complex(*places[name])] if name in places else others)), default=0
        )

    flipped = [
        any(names) and gap(path, names[0], 1) + gap(path, names[1], 0) < gap(path, names[0], 0) + gap(path, names[1], 1)
        for path, names in enumerate(ends)
    ]
    return np.where(flipped, shapely.reverse(paths), paths)
