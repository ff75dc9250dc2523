"""A case and its power flow as GeoJSON (RFC 7946), for a GIS."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from distcore.case.geography import routes_of
from distcore.case.model import Case
from distcore.case.profile_table import PROFILES
from distcore.case.schema import TABLES
from distcore.errors import InputError, NoAnswerError
from distcore.words import counted

# table: what one row is, and the columns that name the buses where it stands
FEATURE_TABLES = {
    "lines": ("line", ["from_bus", "to_bus"]),
    "transformers": ("transformer", ["hv_bus", "lv_bus"]),
    "buses": ("bus", ["bus"]),
    "substations": ("substation", ["bus"]),
    "generators": ("generator", ["bus"]),
}
OTHER_TABLES = "distcore_tables"  # the member for the tables that have no place on a map
RESULT_FIELDS = (
    *("voltage_pu", "angle_deg", "substation", "flow_kw", "flow_kvar", "current_a", "loading", "losses_kw"),
    *("supply_kw", "supply_kvar", "supply_kva", "output_kw", "output_kvar", "from_bus", "to_bus"),
)


def write_geojson(case: Case) -> bytes:
    buses = case.table("buses").dropna(subset="lon")
    if buses.empty:
        problem = "GeoJSON places everything by longitude and latitude, and no bus has them."
        remedy = "Fill the columns lon and lat, or choose another form; x and y are not places on the earth."
        raise InputError.of(problem, remedy, "buses", "lon")
    places = dict(zip(buses["bus"], buses[["lon", "lat"]].to_numpy().tolist(), strict=True))
    results = _results(case)
    features = [feature for table in FEATURE_TABLES for feature in _features(case, table, results.get(table), places)]
    collection = {"type": "FeatureCollection", "name": case.name, "features": features}
    return json.dumps(
        collection | {OTHER_TABLES: _other_tables(case)}, ensure_ascii=False, allow_nan=False, default=str
    ).encode()


def geojson_notes(case: Case) -> list[str]:
    notes = [
        "GeoJSON holds the network with its defaults filled in, and its power flow. It loads as a case again, but a "
        "GIS that saves it anew drops the tables that are not on the map, such as conductors and settings."
    ]
    if unplaced := int(case.table("buses")["lon"].isna().sum()):
        notes.append(f"There is no geometry for {counted(unplaced, 'bus')} without lon and lat, nor for what is there.")
    if not _results(case):
        notes.append("The power flow has no solution, so the file holds no results.")
    return notes


def _other_tables(case: Case) -> dict[str, dict[str, list[object]]]:
    named = case.with_settings(name=case.name)
    tables = {name: named.given(name) for name in (*TABLES, PROFILES) if name not in (*FEATURE_TABLES, "line_routes")}
    return {name: t.astype(object).where(t.notna(), None).to_dict("list") for name, t in tables.items() if len(t)}


def _results(case: Case) -> dict[str, pd.DataFrame]:
    from distcore.powerflow.result import power_flow  # Numba is slow to import

    try:
        flow = power_flow(case)
    except NoAnswerError:
        return {}
    branches = flow.lines
    return {
        "buses": flow.buses,
        "lines": branches,
        "transformers": branches,
        "substations": flow.substations,
        "generators": flow.generators,
    }


def _features(
    case: Case, table: str, results: pd.DataFrame | None, places: dict[str, list[float]]
) -> Iterator[dict[str, Any]]:
    kind, ends = FEATURE_TABLES[table]
    rows = case.table(table).drop(columns=["x", "y", "lon", "lat"], errors="ignore")
    key, routes = rows.columns[0], routes_of(case) if table == "lines" else {}
    if results is not None and len(rows):
        rows = rows.join(results[results.columns.difference(rows.columns, sort=False)], on=key)
    for row in rows.to_dict("records"):
        points = [places.get(row[end]) for end in ends]
        geometry: dict[str, Any] | None = None
        if row[key] in routes:
            geometry = {"type": "LineString", "coordinates": routes[row[key]].tolist()}
        elif all(points):
            is_point = points[0] == points[-1]  # a GIS rejects a line of no length
            geometry = {"type": "Point" if is_point else "LineString", "coordinates": points[0] if is_point else points}
        properties = {name: value for name, value in row.items() if _is_given(value)}
        yield {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, "id": row[key]} | properties}


def _is_given(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value != ""
