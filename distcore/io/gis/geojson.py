"""Reads GeoJSON. It is plain JSON, so GDAL is not needed, and a link in the file is never followed."""

from __future__ import annotations

import json
import re
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from distcore.case.schema import TABLES
from distcore.case.size_limits import UploadBudget
from distcore.errors import InputError
from distcore.io.encodings import code_page, display_name, unicode_encoding
from distcore.io.geojson import FEATURE_TABLES, OTHER_TABLES, RESULT_FIELDS
from distcore.io.gis.layer import Layer, Notes, damaged, fields_of, require_size
from distcore.words import quoted

_CODE = re.compile(r"(EPSG|ESRI)(?::[\d.]*:|:|/\d+/)(\d{3,6})$", re.IGNORECASE)


def read_geojson(content: bytes, name: str, budget: UploadBudget, notes: Notes) -> list[Layer]:
    budget.take_cells(content.count(b",") + content.count(b"[") + content.count(b"{"))
    if not (encoding := unicode_encoding(content)):
        encoding = code_page([content])
        notes.converted.append(f"{quoted(name)} is not in UTF-8, and was read as {display_name(encoding)}.")
    try:
        document = json.loads(content.decode(encoding, "replace"))
        features = [document] if document["type"] == "Feature" else document["features"]
        records = [_record(feature) for feature in features]
        headers = list({header: None for record in records for header in record})
        require_size(name, len(records), len(headers), budget)
        fields = fields_of(headers, ([record.get(header) for header in headers] for record in records))
        shapes = np.array([_shape(feature, name, number) for number, feature in enumerate(features, 1)], object)
        layer = Layer(PurePosixPath(name).stem, fields, shapes, _crs(document.get("crs"), name))
        return _own_export(layer, document, budget) or [layer]
    except json.JSONDecodeError as error:
        problem = f"{quoted(name)} is not JSON from line {error.lineno}, column {error.colno} on."
        raise InputError.of(problem, "Correct it there, or export it from the GIS again.") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise damaged(name, "GeoJSON") from None


def _record(feature: Any) -> dict[str, Any]:
    record = dict(feature.get("properties") or {})
    return record if feature.get("id") is None else {**record, "fid": record.get("fid", feature["id"])}


def _shape(feature: Any, name: str, number: int) -> Any:
    geometry = feature.get("geometry")
    try:
        with np.errstate(invalid="ignore"):
            return shape(_flat(geometry)) if geometry else None
    except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
        problem = f"The geometry of feature {number} in {quoted(name)} is not valid."
        raise InputError.of(problem, "Repair or remove it in the GIS.") from None


def _flat(geometry: Any) -> Any:
    """Without heights and measures, which some points of a line may lack."""

    def flat(values: Any) -> Any:
        return [flat(value) for value in values] if values and isinstance(values[0], list) else values[:2]

    return geometry | {"coordinates": flat(geometry["coordinates"])} if "coordinates" in geometry else geometry


def _crs(member: Any, name: str) -> str:
    """GeoJSON is in longitude and latitude, but its first version could name another system."""
    if not member:
        return "EPSG:4326"
    given = member.get("properties") or {}
    text = str(given.get("name") or given.get("href") or f"{member.get('type')}:{given.get('code')}")
    if text.upper().endswith(("CRS84", "CRS84H")):
        return "EPSG:4326"
    if code := _CODE.search(text):
        return f"{code[1].upper()}:{code[2]}"
    problem = f"{quoted(name)} gives its coordinate system as {quoted(text)}, which is no EPSG code."
    raise InputError.of(problem, "Export it in WGS 84, or with an EPSG code. Links are not followed.")


def _own_export(layer: Layer, document: Any, budget: UploadBudget) -> list[Layer]:
    """The tables of a file that distcore wrote. Empty for any other file."""
    kinds = layer.fields.get("kind")
    if kinds is None or not {"id", "bus", "kv"} <= set(layer.fields) or not {"bus"} <= set(kinds) <= {*_KINDS}:
        return []
    layers, others = [], document.get(OTHER_TABLES, {})
    unneeded = {"kind", "id", *RESULT_FIELDS}
    for kind, table in _KINDS.items():
        if len(part := layer.where((kinds == kind).to_numpy(), table)):
            own = {column.name for column in TABLES[table].columns}
            own -= set() if "conductors" in others else {"options"}
            fields = part.fields.drop(columns=list((unneeded | {"options"}) - own), errors="ignore")
            layers.append(Layer(table, fields, part.shapes, layer.crs, table))
    for table, columns in others.items():
        require_size(table, max(map(len, columns.values())), len(columns), budget)
        fields = fields_of(list(columns), zip(*columns.values(), strict=True))
        layers.append(Layer(table, fields, np.full(len(fields), None)))
    return layers


_KINDS = {kind: table for table, (kind, _) in FEATURE_TABLES.items()}
