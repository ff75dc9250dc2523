"""Reads a GeoPackage, which is an SQLite database.

GDAL never opens the file: a view, a virtual table or a computed column could make it read other files. SQLite alone
reads the stored rows of plain tables, in memory.
"""

from __future__ import annotations

import io
import sqlite3
import struct
import warnings
from contextlib import closing
from typing import Any

import numpy as np
import pyogrio.raw
import shapely

from distcore.arrays import Array
from distcore.case.size_limits import MAX_ROWS, UploadBudget, require_at_most
from distcore.errors import InputError
from distcore.io.gis.layer import Layer, Notes, damaged, fields_of, require_size
from distcore.words import quoted

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_COMPUTED_ON_READING = 2  # in the column `hidden` of PRAGMA table_xinfo
_POINT, _POINT_LISTS, _POLYGON, _CURVES = 1, (2, 8), 3, range(8, 13)  # types of WKB
_MAX_DEPTH = 5
_CURVE_BYTES = 1_000_000  # straightened at a time, since arcs grow many times over


def read_geopackage(content: bytes, name: str, budget: UploadBudget, notes: Notes) -> list[Layer]:
    if not content.startswith(b"SQLite format 3\0"):
        raise damaged(name, "a GeoPackage")
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            # A database in memory cannot have a write-ahead log, which these two bytes ask for while QGIS has it open.
            database.deserialize(content[:18] + b"\1\1" + content[20:])
            database.text_factory = lambda text: text.decode(errors="replace")
            database.executescript("PRAGMA trusted_schema = OFF; PRAGMA query_only = ON; PRAGMA cell_size_check = ON")
            return _layers(_Tables(database, name, budget), notes)
        except (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError, MemoryError):
            raise damaged(name, "a GeoPackage") from None


class _Tables:
    """The plain tables of a database."""

    def __init__(self, database: sqlite3.Connection, name: str, budget: UploadBudget) -> None:
        self._database, self.name, self.budget = database, name, budget

    def is_plain(self, table: str) -> bool:
        # These come from the parsed schema, whatever the rows of sqlite_master claim.
        kinds = [row[2] for row in self._database.execute(f"PRAGMA main.table_list({_quoted(table)})")]
        columns = self._database.execute(f"PRAGMA table_xinfo({_quoted(table)})") if kinds == ["table"] else None
        return columns is not None and all(column[6] != _COMPUTED_ON_READING for column in columns.fetchall())

    def rows(self, table: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        if not self.is_plain(table):
            raise ValueError(table)
        cursor = self._database.execute(f"SELECT * FROM {_quoted(table)}")
        headers, rows = [column[0] for column in cursor.description], []
        for row in cursor:  # a column's default can make the rows far larger than the file
            self.budget.unpack(self.name, sum(len(cell) for cell in row if isinstance(cell, str | bytes)))
            rows.append(row)
            require_size(table, 1 if len(rows) <= MAX_ROWS else len(rows), len(headers), self.budget)
        return headers, rows

    def by(self, table: str, key: str) -> dict[Any, dict[str, Any]]:
        headers, rows = self.rows(table)
        records = (dict(zip(map(str.lower, headers), row, strict=True)) for row in rows)
        return {record[key]: record for record in records}


def _layers(tables: _Tables, notes: Notes) -> list[Layer]:
    contents, systems = tables.by("gpkg_contents", "table_name"), tables.by("gpkg_spatial_ref_sys", "srs_id")
    geometries = tables.by("gpkg_geometry_columns", "table_name")
    tables.budget.take_files(len(contents))
    layers = []
    for table, entry in contents.items():
        if entry["data_type"] not in ("features", "attributes") or table == "layer_styles":
            continue
        if not tables.is_plain(table):
            notes.guesses.append(
                (
                    f"The layer {quoted(table)} of {quoted(tables.name)} was left out, since it is not a stored table.",
                    "Views and virtual tables are not run. If it is part of the network, export it as a layer.",
                )
            )
            continue
        headers, rows = tables.rows(table)
        fields, shapes, crs = fields_of(headers, rows), np.full(len(rows), None), ""
        if geometry := geometries.get(table):
            place = [header.lower() for header in headers].index(geometry["column_name"].lower())
            shapes = _shapes([row[place] for row in rows], table, tables.budget)
            fields, crs = fields.drop(columns=fields.columns[place]), _crs(systems.get(geometry["srs_id"]))
        layers.append(Layer(table, fields, shapes, crs))
    return layers


def _quoted(table: str) -> str:
    return '"' + table.replace('"', '""') + '"'


def _crs(system: dict[str, Any] | None) -> str:
    if not system or system["srs_id"] in (0, -1) or str(system["srs_name"]).startswith("Undefined"):
        return ""
    if (authority := str(system["organization"]).upper()) in ("EPSG", "ESRI"):
        return f"{authority}:{int(system['organization_coordsys_id'])}"
    return str(system.get("definition_12_063", "") if system["definition"] == "undefined" else system["definition"])


def _shapes(blobs: list[Any], table: str, budget: UploadBudget) -> Array:
    """Each blob is a header of 8 bytes, a bounding box whose size the header's flags give, and then WKB."""
    wkb = np.array([blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :] if blob else None for blob in blobs], object)
    try:
        curved = np.flatnonzero([bool(one) and _walk(one, 0, 0)[1] for one in wkb])
        sizes = np.array([len(one) for one in wkb[curved]], int)
        require_at_most(sizes.max(initial=0), _CURVE_BYTES, f"A curve in {quoted(table)}", "bytes")
        for batch in np.unique(batches := sizes.cumsum() // _CURVE_BYTES):
            wkb[curved[batches == batch]] = straight = _straightened(wkb[curved[batches == batch]])
            budget.unpack(table, sum(len(one or b"") for one in straight))
        with np.errstate(invalid="ignore"):
            return np.asarray(shapely.from_wkb(wkb))
    except (shapely.errors.ShapelyError, RuntimeError, ValueError, LookupError, struct.error):
        problem = f"The layer {quoted(table)} has a geometry that is not valid."
        raise InputError.of(problem, "Repair or remove it in the GIS.") from None


def _walk(wkb: bytes, start: int, depth: int) -> tuple[int, bool]:
    """Where the geometry at `start` ends, and whether it has arcs. GEOS would crash on one that is nested deeply."""
    order = {0: ">", 1: "<"}[wkb[start]]
    code, count = struct.unpack_from(f"{order}II", wkb, start + 1)
    extra, kind = divmod(code, 1000)  # 1 for heights, 2 for measures, 3 for both
    point_bytes, end, has_arcs = (16, 24, 24, 32)[extra], start + 9, kind in _CURVES
    if depth > _MAX_DEPTH or not _POINT <= kind <= _CURVES[-1]:
        raise ValueError(code)
    if kind == _POINT:
        return start + 5 + point_bytes, False
    if kind in _POINT_LISTS:
        return end + count * point_bytes, has_arcs
    for _ in range(count):
        if kind == _POLYGON:
            end += 4 + point_bytes * struct.unpack_from(f"{order}I", wkb, end)[0]
        else:
            end, in_part = _walk(wkb, end, depth + 1)
            has_arcs |= in_part
    return end, has_arcs


def _straightened(curves: Array) -> Array:
    """Arcs as short straight segments. GDAL does that on reading, here from a file that it wrote itself."""
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(file, curves, [], [], driver="GPKG", layer="curves", geometry_type="Unknown")
        return np.asarray(pyogrio.raw.read(file.getvalue())[2])
