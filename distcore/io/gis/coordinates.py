"""Brings layers to longitude and latitude, and measures on the earth."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from distcore.arrays import Array
from distcore.errors import InputError
from distcore.io.gis.layer import Layer, Notes
from distcore.words import quoted

_WGS84 = "EPSG:4326"
_EARTH = pyproj.Geod(ellps="WGS84")
_REMEDY = "Set the layer's true coordinate system in the GIS, and export it again. A Shapefile has it in its .prj file."
# A definition can name grid files for PROJ to open. Web Mercator's usual one has parameters, but names no file.
_WEB_MERCATOR = re.compile(r"\+(proj=merc|(a|b|k|lat_ts|lon_0|x_0|y_0)=[\d.]+|units=m|nadgrids=@null)(?=[ \"])")
_NAMES_A_FILE = re.compile(r"=|GRIDS|PARAMETERFILE|GEOIDMODEL|[\"“]PROJ[ -]", re.IGNORECASE)
_MARGIN_DEG = 6  # a system is often used somewhat beyond its area


def in_degrees(layers: list[Layer], notes: Notes) -> list[Layer]:
    """The layers in WGS 84 and in two dimensions."""
    known = {layer.crs for layer in layers if layer.crs}
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        return [_in_degrees(layer, known, notes) for layer in layers]
    finally:
        pyproj.network.set_network_enabled(was_online)


def distances_m(points: Array) -> Array:
    """The geodesic distance from each row of longitude and latitude to the next."""
    return np.asarray(_EARTH.line_lengths(*points.T)) if len(points) > 1 else np.zeros(0)


class Plane:
    """A map in metres around a network, true enough to scale for telling what is near."""

    def __init__(self, points: Array) -> None:
        lon, lat = points[len(points) // 2] if len(points) else (0, 0)
        self._projection = pyproj.Proj(proj="stere", lon_0=float(lon), lat_0=float(lat), ellps="WGS84")

    def __call__(self, points: Array) -> Array:
        return np.nan_to_num(np.c_[self._projection(*points.T)]).clip(-1e9, 1e9)


def _in_degrees(layer: Layer, known: set[str], notes: Notes) -> Layer:
    points = shapely.get_coordinates(layer.shapes)
    if not len(points):
        return layer
    name, fits_degrees = quoted(layer.name), (np.abs(points) <= (180, 90)).all()
    if not np.isfinite(points).all():
        raise InputError.of(f"The layer {name} has coordinates that are no numbers.", "Repair it in the GIS.")
    if not layer.crs and len(known) != 1 and not (fits_degrees and np.ptp(points, axis=0).max() < 5):
        raise InputError.of(f"The layer {name} has no coordinate system, so its lengths are unknown.", _REMEDY)
    crs = _parsed(layer.crs or (min(known) if len(known) == 1 else _WGS84), name)
    if not layer.crs:
        reason = "that of the other layers" if len(known) == 1 else "since its coordinates look like degrees"
        notes.guesses.append(
            (f"The layer {name} has no coordinate system. It was given {crs.name}, {reason}.", _REMEDY)
        )
    try:
        placed = np.c_[pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True).transform(*points.T)]
    except pyproj.exceptions.ProjError:
        raise InputError.of(f"The coordinate system of {name} has no place on the earth.", _REMEDY) from None
    placed[:, 0] -= 360 * ((placed[:, 0] > 180) & (placed[:, 0] <= 360))
    is_in_degrees = crs.is_projected and fits_degrees and np.ptp(points, axis=0).max() < 5
    if is_in_degrees or not (np.abs(placed) <= (180, 90)).all():
        problem = f"The coordinates of {name}, such as {points[0, 0]:.8g} and {points[0, 1]:.8g}, do not fit its"
        raise InputError.of(f"{problem} coordinate system, {quoted(crs.name)}.", _REMEDY)
    if not _is_in_area(np.median(placed, axis=0), crs):
        guess = (
            f"The layer {name} was taken to be in {crs.name}, as it says, though it lies outside that system's area."
        )
        notes.guesses.append((guess, _REMEDY))
    note = f"Coordinates were converted from {crs.name} to longitude and latitude."
    if crs.is_projected and note not in notes.converted:
        notes.converted.append(note)
    return replace(layer, shapes=shapely.set_coordinates(shapely.force_2d(layer.shapes), placed), crs=_WGS84)


def _parsed(text: str, name: str) -> pyproj.CRS:
    if _NAMES_A_FILE.search(_WEB_MERCATOR.sub("", text)):
        problem = f"The coordinate system of {name} has PROJ parameters or grid files, which are not read."
        raise InputError.of(problem, "Export the layer in a system that has an EPSG code.")
    try:
        if code := re.fullmatch(r"(EPSG|ESRI):(\d+)", text):
            crs = pyproj.CRS.from_authority(code[1], code[2])
        elif re.match(r"[A-Za-z_]+ ?\[", text) and "{" not in text:
            crs = pyproj.CRS.from_wkt(text)
        else:
            crs = None
        if crs and (crs.is_projected or crs.is_geographic):
            return crs
    except (pyproj.exceptions.ProjError, ValueError):
        pass
    raise InputError.of(f"The coordinate system of {name} is unknown, or is not on the earth: {quoted(text)}.", _REMEDY)


def _is_in_area(centre: Array, crs: pyproj.CRS) -> bool:
    area = crs.area_of_use
    if area is None and (code := crs.to_epsg()):  # a .prj file gives no area
        area = pyproj.CRS.from_epsg(code).area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360
    is_in_longitude = (centre[0] - area.west + _MARGIN_DEG) % 360 <= width + 2 * _MARGIN_DEG
    return bool(is_in_longitude and area.south - _MARGIN_DEG <= centre[1] <= area.north + _MARGIN_DEG)
