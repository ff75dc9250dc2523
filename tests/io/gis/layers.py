"""Writes synthetic GIS layers, which the tests draw in metres around one place."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import shapely

from distcore.io.loading import load_files
from distcore.io.options import ImportOptions

METRES = "+proj=aeqd +lon_0=9.2 +lat_0=52.4 +datum=WGS84"
CABLE = {"R_OHM_KM": 0.5, "X_OHM_KM": 0.3}


def line(name, *points, **fields):
    return shapely.LineString(points), {"NAME": name, **CABLE, **fields}


def point(name, x, y, **fields):
    return shapely.Point(x, y), {"NAME": name, **fields}


def ring():
    """A substation, a ring with an open tie, a tee in the middle of `north`, and a spur that crosses `north`."""
    return {
        "lines": [
            line("north", (0.2, 0), (0, 1000), (2000, 1000), STATUS="closed"),
            line("south", (2000, 0), (0, 0.3), STATUS="closed"),
            line("tie", (2000, 0.1), (2000.2, 1000), STATUS="open"),
            line("tee", (1000, 1000.4), (1000, 1500), STATUS="closed"),
            line("across", (2000, 0), (1500, 400), (1500, 1500), STATUS="closed"),
        ],
        "loads": [
            point("Mühle", 2000, 1000, P_KW=1500.0),
            point("B", 2000, 0, P_KW=100.0),
            point("C", 1000, 1500, P_KW=900.0),
            point("D", 1500, 1500, P_KW=50.0),
        ],
        "substations": [point("Primary", 0, 0, KV=11.0)],
    }


def placed(features, crs):
    transformer = pyproj.Transformer.from_crs(METRES, crs, always_xy=True)
    shapes = np.array([shape for shape, _ in features], object)
    return shapely.transform(shapes, lambda points: np.c_[transformer.transform(*points.T)])


def geojson(features, system="EPSG:4326", **members):
    shapes = [None if shape is None else shapely.geometry.mapping(shape) for shape in placed(features, system)]
    rows = [{"type": "Feature", "geometry": s, "properties": f} for s, (_, f) in zip(shapes, features, strict=True)]
    return json.dumps({"type": "FeatureCollection", "features": rows, **members}).encode()


def geojson_files(layers):
    return {f"{name}.geojson": geojson(features) for name, features in layers.items()}


def by_gdal(layers, ending, crs, declared=None, change=lambda shapes: shapes, **options):
    """A GeoPackage or Shapefiles, as GDAL writes them."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, features in layers.items():
            fields, shapes = pd.DataFrame([fields for _, fields in features]), change(placed(features, crs))
            kind = shapes[0].geom_type + (" Z" if shapes[0].has_z else "")
            pyogrio.raw.write(
                Path(folder, f"{'network' if ending == '.gpkg' else name}{ending}"),
                shapely.to_wkb(shapes, flavor="iso"),
                [fields[column].to_numpy() for column in fields],
                list(fields),
                layer=name,
                geometry_type=kind,
                crs=declared or crs,
                **options,
            )
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def load(layers, tables=None, **options):
    tables = {f"{name}.csv": text.replace(";", "\n").encode() for name, text in (tables or {}).items()}
    return load_files(geojson_files(layers) | tables, ImportOptions(**options))
