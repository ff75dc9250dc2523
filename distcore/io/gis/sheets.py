"""Turns connected features into the sheets of a case."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import shapely

from distcore.arrays import Array
from distcore.case.routes import route_text
from distcore.case.size_limits import MAX_ROUTE_CHARACTERS, require_bus_count
from distcore.case.units import units_for
from distcore.case.vocabulary import READABLE
from distcore.io.gis.drawing import Groups
from distcore.io.gis.features import BRANCH_ENDS, Feature, choice_of
from distcore.io.gis.layer import Notes
from distcore.io.gis.topology import SWITCH_TABLES, Topology, place_of
from distcore.words import counted_names, unique_name

Record = dict[str, object]
_LINK = {"status": "closed", "switchable": "no"}


def sheets_of(topology: Topology, features: list[Feature], kv: float | None, notes: Notes) -> dict[str, list[Record]]:
    """The rows of each table. `kv` is the user's, for lines without a voltage."""
    drawing = topology.drawing
    buses = _Buses(topology, features, kv or _voltage_of_loads(features, notes))
    sheets: dict[str, list[Record]] = defaultdict(list)
    sections: dict[Feature, list[Record]] = defaultdict(list)
    for section in topology.sections:
        line = topology.line_of[section.path]
        row = dict(zip(("line", "from_bus", "to_bus"), (line.name, *map(buses.name, section.joints)), strict=True))
        drawn_km = round(section.along_m[1] - section.along_m[0], 4) / 1000
        sections[line].append({**row, "drawn_km": drawn_km, "route": short_route(drawing.route(section))})
    _add_lengths(sections)
    sheets["drawn_sections"] = [row for rows in sections.values() for row in rows]
    taken = {feature.name for feature in features if feature.table in BRANCH_ENDS}
    for feature in (feature for feature in features if feature.joints):
        table, key = feature.table, READABLE[feature.table].columns[0].name
        if feature in sections:
            first, last = sections[feature][0], sections[feature][-1]
            end = first["to_bus"] if last["to_bus"] == first["from_bus"] else last["to_bus"]  # of a ring
            own = {"line": feature.name, "from_bus": first["from_bus"], "to_bus": end}
        elif table == "lines" and feature.shape:  # it ends where it starts
            continue
        elif table in BRANCH_ENDS:
            own = {key: feature.name, **dict(zip(BRANCH_ENDS[table], map(buses.name, feature.joints), strict=True))}
            own |= {"hv_kv": feature.kv[0] or None, "lv_kv": feature.kv[1] or None} if table == "transformers" else {}
        else:
            own = {key: feature.name, "bus": buses.name(feature.joints[0])}
            own |= {"kv": feature.kv[0]} if table == "substations" and feature.kv[0] else {}
        if table != "buses":
            sheets[table].append(own | feature.cells)
            continue
        if own["bus"] != feature.name and feature.is_named:  # another point has named this bus
            link = {"line": unique_name(f"Link {feature.name}", taken), "from_bus": own["bus"], "to_bus": feature.name}
            sheets["switches"].append({**link, **_LINK})
            buses.rows[feature.name] = buses.rows[str(own["bus"])] | {"bus": feature.name}
            own["bus"] = feature.name
        sheets["buses"].append(buses.rows[str(own["bus"])] | feature.cells)
    listed = {row["bus"] for row in sheets["buses"]}
    sheets["buses"] += [row for name, row in buses.rows.items() if name not in listed]
    _limit_switching(sheets, features, notes)
    if len(sheets["loads"]) and all(len(row) == 1 for row in sheets["loads"]):  # they only name their buses
        del sheets["loads"]
    return {table: rows for table, rows in sheets.items() if rows}


def _voltage_of_loads(features: list[Feature], notes: Notes) -> float | None:
    """The last resort. Below 1 kV, it may be that behind a load's own transformer."""
    given = {(feature.table, kv) for feature in features for kv in feature.kv if kv}
    if len(given) != 1 or min(given)[0] != "loads" or (kv := min(given)[1]) < 1:
        return None
    notes.guesses.append((f"The lines were taken to be at {kv:g} kV, as the loads are.", "--kv settles it."))
    return kv


def short_route(points: Array) -> str:
    """The route as WKT, simplified as far as it must be to fit a cell."""
    tolerance_deg = 1e-7
    while len(points) > MAX_ROUTE_CHARACTERS // 27:
        points = shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance_deg, False))
        tolerance_deg *= 2
    return route_text(points)


class _Buses:
    """Names each bus when it is first asked for, and gives it a voltage and a position."""

    def __init__(self, topology: Topology, features: list[Feature], kv: float | None) -> None:
        self._drawing = drawing = topology.drawing
        self.rows: dict[str, Record] = {}
        self._names = dict(drawing.names)
        self._taken = {*drawing.joint_named, *(feature.name for feature in features if feature.table == "buses")}
        points = [feature for feature in features if feature.table not in BRANCH_ENDS and feature.joints]
        self._points = {drawing.bus_of(point.joints[0]): point for point in reversed(points) if point.shape}
        self._levels = Groups()
        branches = [f.joints for f in features if f.joints and (f.table in SWITCH_TABLES or f.table == "lines")]
        for joints in [section.joints for section in topology.sections] + branches:
            self._levels.unite(drawing.bus_of(joints[0]), drawing.bus_of(joints[-1]))
        self._own_kv = {drawing.bus_of(p.joints[0]): p.kv[0] for p in points if p.table == "buses" and p.kv[0]}
        self._own_kv |= {drawing.bus_of(end): kv for end, kv in enumerate(drawing.kv[: 2 * len(drawing.path_kv)]) if kv}
        self._kv = self._by_level(self._own_kv.items())
        units = [f for f in features if f.table == "transformers" and f.joints]
        self._kv = self._by_level(pair for unit in units for pair in zip(unit.joints, unit.kv, strict=True)) | self._kv
        self._kv = self._by_level(enumerate(drawing.kv)) | self._kv
        if not kv:
            self._kv = self._by_level((p.joints[0], p.kv[0]) for p in points if p.table == "substations") | self._kv
        voltages = Counter(self._kv.values())
        self._only_kv = kv or (min(voltages) if len(voltages) == 1 else None)
        self._lowest_kv = min(voltages, default=kv)
        self._connected = {drawing.bus_of(joint) for joints in branches for joint in joints}
        self._connected |= {joint for section in topology.sections for joint in section.joints}

    def name(self, joint: int) -> str:
        bus = self._drawing.bus_of(joint)
        point = self._points.get(bus)
        if bus not in self._names:
            is_alone = point and bus not in self._connected
            self._names[bus] = unique_name(point.name if point and is_alone else f"J{len(self.rows) + 1}", self._taken)
        if (name := self._names[bus]) not in self.rows:
            require_bus_count(len(self.rows) + 1)
            kv = self._own_kv.get(bus) or self._kv.get(self._levels.find(bus)) or self._only_kv
            if not kv and bus not in self._connected:
                kv = (point and point.kv[0]) or self._lowest_kv
            place = self._drawing.places[bus]
            if point and (point.table in ("buses", "substations") or np.isnan(place[0])):
                place = place_of(point)
            lon, lat = (None, None) if np.isnan(place[0]) else place.round(7).tolist()
            self.rows[name] = {"bus": name, "kv": kv, "lon": lon, "lat": lat}
        return name

    def _by_level(self, voltages: Iterable[tuple[int, float]]) -> dict[int, float]:
        """The first voltage that is given for each part of the network between transformers."""
        pairs = [(self._levels.find(self._drawing.bus_of(joint)), kv) for joint, kv in voltages if kv]
        return dict(reversed(pairs))


def _add_lengths(sections: Mapping[Feature, list[Record]]) -> None:
    """Give the geodesic length to each line that states none with a unit."""
    choices = {header: choice_of(header, "lines") for header in {h: None for line in sections for h in line.cells}}
    stated = [
        (h, choice.unit) for h, choice in choices.items() if choice and choice.column == "length_km" and choice.unit
    ]
    header, unit = stated[0] if stated else ("length_km", "km")
    for line, rows in sections.items():
        if not line.cells.get(header):
            line.cells[header] = sum(row["drawn_km"] for row in rows) / units_for("length_km")[unit]  # type: ignore[misc]


def _limit_switching(sheets: Mapping[str, list[Record]], features: list[Feature], notes: Notes) -> None:
    """A drawing that shows closed switches shows all switches, so no plan may open a line elsewhere."""
    choices = (choice_of(header, "lines") for header in {header for row in sheets["lines"] for header in row})
    is_stated = any(choice and choice.column in ("switchable", "switch_at") for choice in choices)
    if is_stated or not (closed := [f.name for f in features if f.table == "switches" and f.is_open is False]):
        return
    open_lines = {feature.name for feature in features if feature.table == "lines" and feature.is_open is not False}
    for row in sheets["lines"]:
        row["switchable"] = None if row["line"] in open_lines or row.get("r_ohm") == 0 else "no"
    notes.converted.append(
        f"The drawing shows {counted_names(closed, 'closed switch')}, so closed lines were taken to have no other "
        "switches. A field switchable on the lines overrides that."
    )
