"""Connects the features of all layers: lines to each other, and points to the lines."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from distcore.arrays import Array
from distcore.errors import InputError
from distcore.io.gis.drawing import Drawing, Hit, Section, with_ends_in_order
from distcore.io.gis.features import BRANCH_ENDS, Feature
from distcore.io.gis.layer import Notes
from distcore.words import counted, counted_names, quoted

SWITCH_TABLES = ("switches", "ties")
STATIONS = ("substations", "buses", "transformers")  # every line that ends inside one's outline is connected to it
_FAR_M = 100
_MOVE = "Move the points onto their lines, or choose a larger snapping distance (--snap)."
_AS_LOADS = "If it stands for its demand, name its layer loads."
_GIVE_KV = "Give the lines a field with their voltage, such as KV."


class Topology:
    """Sets the `joints` of each feature, and divides the lines into `sections`."""

    def __init__(self, lines: list[Feature], points: list[Feature], snap_m: float, notes: Notes) -> None:
        self._notes, self._points = notes, points
        self.line_of, paths = _paths(lines)
        ends = [line.ends if len(line.joints) == 2 else ("", "") for line in self.line_of]
        if any(map(any, ends)):
            places = {point.bus: place_of(point) for point in points if point.table == "buses" and point.shape}
            paths = with_ends_in_order(paths, ends, places)
        self.drawing = drawing = Drawing(paths, _line_voltages(self.line_of), snap_m)
        self._name_ends(lines, points)
        drawn = [point for point in points if point.shape and not point.joints]
        shapes = shapely.transform(np.array([point.shape for point in drawn], object), drawing.plane)
        self._shapes = dict(zip(drawn, shapes, strict=True))
        self._hits = dict(zip(drawn, drawing.hits(shapes), strict=True))
        self._ends = dict(zip(drawn, drawing.ends_near(shapes), strict=True))
        for station in (point for point in drawn if point.table in STATIONS):
            for path, count in Counter(end // 2 for _, end in self._ends[station]).items():
                if count == 2:
                    drawing.protect(path)
        drawing.connect_ends()
        self._windings: dict[Feature, list[int]] = defaultdict(list)  # the joints of the transformers at each point
        self._attach_transformers(drawn)
        self._attach_points()
        self.sections = self._sections()
        self._insert_switches()

    def _name_ends(self, lines: list[Feature], points: list[Feature]) -> None:
        """Where the lines name their buses, the names count and not the geometry."""
        drawing, has_names = self.drawing, any(any(line.ends) for line in lines)
        branches = [point for point in points if point.table in BRANCH_ENDS and all(point.ends) and has_names]
        for branch in (*lines, *branches):
            if not branch.joints and all(branch.ends):
                branch.joints = [drawing.new_joint(place_of(branch), kv) for kv in branch.kv]
            for joint, name in zip(branch.joints[:1] + branch.joints[-1:], branch.ends, strict=False):
                if name:
                    drawing.name(joint, name)
        named = [(end, bus) for end in range(len(drawing.end_points)) if (bus := drawing.bus_of(end)) in drawing.names]
        gaps_m = shapely.distance(*drawing.end_points[np.array(named, int).reshape(-1, 2).T])
        if far := {drawing.names[bus]: None for (_, bus), gap_m in zip(named, gaps_m, strict=True) if gap_m > _FAR_M}:
            self._notes.ignored.append(
                f"At {counted_names(far, 'bus')}, lines were connected by their from and to fields, although their "
                f"drawn ends are over {_FAR_M} m apart."
            )

    def _attach_transformers(self, drawn: list[Feature]) -> None:
        drawing = self.drawing
        tree = shapely.STRtree([self._shapes[point] for point in drawn])
        for unit in (point for point in drawn if point.table == "transformers"):
            near = [drawn[n] for n in tree.query(self._shapes[unit], "dwithin", drawing.snap_m)]
            levels = self._winding_levels(unit, any(point.table == "substations" for point in near))
            for level in levels:
                joint = self._reach(unit, level)
                if joint is None:  # no line leaves this side, but a substation, a load or another transformer may
                    shared = [joint for joint in self._windings[unit] if drawing.kv[joint] == level]
                    joint = shared[0] if shared else drawing.new_joint(place_of(unit), level)
                unit.joints.append(joint)
            for point in near:
                self._windings[point] += unit.joints

    def _winding_levels(self, unit: Feature, is_at_source: bool) -> Sequence[float]:
        """The `kv` of the joints on a transformer's two sides."""
        levels = sorted({self.drawing.path_kv[hit.path] for hit in self._hits[unit]}, reverse=True)
        name = quoted(unit.name)
        if levels == [0]:
            if not is_at_source and len(self._ends[unit]) != 1:
                problem = f"It is unknown which lines are on which side of the transformer {name}."
                raise InputError.of(problem, f"{_GIVE_KV} {_AS_LOADS}")
            high, low = (unit.kv[0] or math.nan, 0.0) if is_at_source else (0.0, unit.kv[1] or math.nan)
        else:
            high, low = (_fitting(levels, kv) or kv or math.nan for kv in unit.kv)
            if math.isnan(high):
                high = next((level for level in levels if level != low and (len(levels) > 1 or low < level)), high)
            if math.isnan(low):
                low = next((level for level in reversed(levels) if level != high), low)
        if math.isnan(high + low) or high == low:
            problem = f"The transformer {name} does not stand between two voltage levels that are known."
            remedy = "Give it the fields hv_kv and lv_kv, or move it onto the lines of both levels."
            raise InputError.of(problem, f"{remedy} {_AS_LOADS}")
        return high, low

    def _reach(self, point: Feature, kv: float) -> int | None:
        """The joint that connects a point to the lines of this voltage. Other ends within its reach connect too."""
        drawing = self.drawing
        hit: Hit | None = next((hit for hit in self._hits[point] if drawing.path_kv[hit.path] == kv), None)
        ends = [(gap_m, end) for gap_m, end in self._ends[point] if drawing.kv[end] == kv]
        if hit is None:
            return None
        is_area = shapely.get_dimensions(point.shape) == 2
        joint = ends[0][1] if ends and is_area else drawing.joint_at(hit)
        for gap_m, end in ends if not is_area or point.table in STATIONS else ():
            drawing.connect(joint, end, max(gap_m, 0.01))
        return joint

    def _attach_points(self) -> None:
        drawing, apart, undrawn, chosen = self.drawing, list[Feature](), list[Feature](), []
        # A name that only loads give may be a street's, so it cannot overrule where they are drawn.
        declared = {*drawing.joint_named, *(point.bus for point in self._points if point.table == "buses")}
        for point in (point for point in self._points if not point.joints):
            joint = drawing.joint_named.get(point.bus) if point.bus in declared or not point.shape else None
            if joint is None and point in self._hits:
                windings = {drawing.kv[joint]: joint for joint in self._windings[point]}
                near = [drawing.path_kv[hit.path] for hit in self._hits[point]]
                if levels := sorted({*near, *windings}, key=lambda kv: self._rank(kv, windings)):
                    usual = levels[-1] if point.table == "substations" else levels[0]
                    usual = near[0] if near and point.table in SWITCH_TABLES else usual
                    kv = _fitting(levels, point.kv[0]) or usual
                    chosen += [point.name] if len(levels) > 1 and not _fitting(levels, point.kv[0]) else []
                    joint = windings[kv] if kv not in near else self._reach(point, kv)
            if joint is None and point.table not in BRANCH_ENDS and not point.shape:
                joint = drawing.joint_named.get(point.name)
            if joint is None:
                (apart if point.shape else undrawn).append(point)
                if point.table in BRANCH_ENDS:
                    continue
                joint = drawing.new_joint(place_of(point), 0)
            point.joints = [joint]
            name = point.bus or (point.name if point.is_named and point.table in ("substations", "loads") else "")
            if name and name not in drawing.joint_named and drawing.bus_of(joint) not in drawing.names:
                drawing.name(joint, name)
        if chosen:
            self._notes.ignored.append(
                f"Several voltage levels meet at {counted_names(chosen, 'point')} without a voltage. A substation was "
                "put on the highest, a switch on the nearest, and any other on the lowest. A field KV settles it."
            )
        self._report_apart(apart, f"reach no line within {drawing.snap_m:g} m", _MOVE)
        self._report_apart(undrawn, "have no geometry", "Draw them, or remove them.")

    def _rank(self, kv: float, windings: dict[float, int]) -> float:
        """Lines of unknown voltage are above or below a transformer's other side, as its winding there is."""
        first = next(iter(windings), None)
        return kv or (math.inf if first == 0 else 0)

    def _report_apart(self, points: list[Feature], fault: str, remedy: str) -> None:
        if needed := [
            p.name for p in points if p.table in BRANCH_ENDS and (p.is_open is not False or p.table == "transformers")
        ]:
            problem = f"Open switches or transformers {fault}: {counted_names(needed, 'point')}."
            raise InputError.of(problem, remedy)
        if closed := [point.name for point in points if point.table in BRANCH_ENDS]:
            self._notes.ignored.append(f"Closed switches that {fault} were left out: {counted_names(closed, 'point')}.")
        if sources := [point.name for point in points if point.table == "substations"]:
            guess = f"Substations that {fault} were taken to supply nothing: {counted_names(sources, 'point')}."
            self._notes.guesses.append((guess, remedy))
        if rest := [point.name for point in points if point.table not in (*BRANCH_ENDS, "substations")]:
            self._notes.ignored.append(
                f"Points that {fault} were kept as buses without a connection: {counted_names(rest, 'point')}. {remedy}"
            )

    def _sections(self) -> list[Section]:
        """Without those that end where they start, which carry no current."""
        sections, loops = [], dict[str, None]()
        for section in self.drawing.sections():
            line = self.line_of[section.path]
            if section.joints[0] != section.joints[1] or all(line.ends):
                sections.append(section)
            elif line.is_open and section.along_m[1] - section.along_m[0] <= 2 * self.drawing.snap_m:
                problem = f"The open line {quoted(line.name)} has both ends at one place, so it opens nothing."
                raise InputError.of(problem, "Draw it as a point in a layer of switches, or give it a length.")
            else:
                loops[line.name] = None
        if loops:
            self._notes.ignored.append(
                f"Stretches that end where they start, with nothing on them, were left out of "
                f"{counted_names(loops, 'line')}."
            )
        return sections

    def _insert_switches(self) -> None:
        """Move one section's end to a new bus, and put the switch between the old bus and the new."""
        drawing, ends_at = self.drawing, defaultdict(list)
        switches = [point for point in self._points if point.table in SWITCH_TABLES and len(point.joints) == 1]
        for section in self.sections if switches else ():
            for side, bus in enumerate(section.joints):
                ends_at[bus].append((section, side))
        in_use = {drawing.bus_of(j) for p in self._points if p.table not in SWITCH_TABLES for j in p.joints}
        unclear: list[Feature] = []
        for switch in switches:
            bus = drawing.bus_of(switch.joints[0])
            if not (ends := self._likeliest(switch, ends_at[bus])):
                raise InputError.of(f"The switch {quoted(switch.name)} is on no line that connects anything.", _MOVE)
            if len(ends) > 1 and (len(ends_at[bus]) > 2 or bus in in_use or bus in drawing.names):
                unclear.append(switch)
            section, side = min(ends, key=lambda end: end[0].joints[end[1]] != bus)  # one without a switch, if any
            switch.joints = [section.joints[side], drawing.new_joint(drawing.places[bus], drawing.kv[bus])]
            section.joints[side] = switch.joints[1]
        remedy = "Move each a little along its line, or name that in a field LINE."
        for is_closed in (False, True):
            if names := [switch.name for switch in unclear if (switch.is_open is False) == is_closed]:
                state = "closed switch" if is_closed else "open switch"
                note = (
                    f"Several lines or points meet at {counted_names(names, state)}. Each was put on the nearest line."
                )
                self._notes.ignored.append(f"{note} {remedy}") if is_closed else self._notes.guesses.append(
                    (note, remedy)
                )

    def _likeliest(self, switch: Feature, ends: list[tuple[Section, int]]) -> list[tuple[Section, int]]:
        """The ends of sections that a switch may belong to, the likeliest first."""
        ends = [end for end in ends if self.line_of[end[0].path].name == switch.line] or ends
        reach_m = min([self.drawing.snap_m, *(section.along_m[1] - section.along_m[0] for section, _ in ends)])
        probes = [self.drawing.place_at(section.along_m[side] + reach_m * (1 - 2 * side)) for section, side in ends]
        places = shapely.points(self.drawing.plane(np.reshape(probes, (-1, 2))))
        gaps_m = shapely.distance(shapely.centroid(self._shapes[switch]), places)
        ends = [ends[n] for n in np.argsort(gaps_m, kind="stable") if gaps_m[n] <= gaps_m.min() + 0.3 * reach_m]
        return [end for end in ends if switch.is_open and self.line_of[end[0].path].is_open] or ends

    def summary(self) -> str:
        drawing = self.drawing
        if all(all(line.ends) for line in self.line_of):
            return "The lines were connected by their from and to fields."
        closed = f", the widest {max(drawing.gaps_m):.2f} m" if drawing.gaps_m else ""
        tees = list(dict.fromkeys(self.line_of[end // 2].name for end in drawing.tees))
        made = f"A tee is made by an end of {counted_names(tees, 'line')}." if tees else "There is no tee."
        return (
            f"The lines were connected by their geometry, within {drawing.snap_m:g} m. That closed "
            f"{counted(len(drawing.gaps_m), 'gap')}{closed}. {made} Lines that only cross were left apart."
        )


def _paths(lines: list[Feature]) -> tuple[list[Feature], Array]:
    """Each unbroken stretch of a line, with its feature. A line that names its buses is one stretch."""
    owners, paths = [], list[object]()
    kinds = shapely.get_type_id(np.array([line.shape for line in lines], object))
    for line, kind in zip(lines, kinds, strict=True):
        parts = [line.shape] if kind == shapely.GeometryType.LINESTRING else _stretches(line)
        line.joints = list(range(2 * len(paths), 2 * (len(paths) + len(parts))))
        owners += [line] * len(parts)
        paths += parts
    return owners, np.array(paths, object)


def _stretches(line: Feature) -> list[object]:
    if not line.shape:
        return []
    parts = list(shapely.get_parts(line.shape))
    parts = [part for part in parts if shapely.get_type_id(part) == shapely.GeometryType.LINESTRING and part]
    if len(parts) > 1:
        parts = list(shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts)))) or parts
    return [shapely.linestrings(shapely.get_coordinates(parts))] if len(parts) > 1 and any(line.ends) else parts


def _line_voltages(lines: list[Feature]) -> list[float]:
    levels = {line.kv[0] for line in lines} - {0}
    if len(levels) > 1 and (blank := [line.name for line in lines if not line.kv[0] and not all(line.ends)]):
        problem = f"The network has several voltages, and none is given for {counted_names(blank, 'line')}."
        raise InputError.of(problem, _GIVE_KV)
    return [line.kv[0] or (min(levels) if len(levels) == 1 else 0.0) for line in lines]


def _fitting(levels: Iterable[float], kv: float) -> float:
    """The level that a rated voltage belongs to, or 0."""
    return min((level for level in levels if 0.8 * kv < level < 1.2 * kv), key=lambda level: abs(level - kv), default=0)


def place_of(feature: Feature) -> Array:
    """A point's longitude and latitude, or those of the middle of an outline. NaN without a geometry."""
    return shapely.get_coordinates(shapely.point_on_surface(feature.shape))[0] if feature.shape else np.full(2, np.nan)
