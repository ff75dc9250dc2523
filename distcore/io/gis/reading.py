"""From the GIS files of an upload to its sheets."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import shapely

from distcore.case.cells import as_text
from distcore.case.units import squashed
from distcore.errors import InputError
from distcore.io.gis import SHAPEFILE_ENDINGS
from distcore.io.gis.companions import Companion, is_whole_case, joined
from distcore.io.gis.coordinates import in_degrees
from distcore.io.gis.drawing import Drawing
from distcore.io.gis.features import BRANCH_ENDS, Feature, features_of, matches, share_headers, with_whole_headers
from distcore.io.gis.geojson import read_geojson
from distcore.io.gis.geopackage import read_geopackage
from distcore.io.gis.layer import Layer, Notes
from distcore.io.gis.names import is_background
from distcore.io.gis.roles import is_linear, parts_of, with_tables
from distcore.io.gis.shapefile import read_shapefile
from distcore.io.gis.sheets import Record, sheets_of, short_route
from distcore.io.gis.states import existing, with_states
from distcore.io.gis.supply import with_feeding_voltage, with_supply
from distcore.io.gis.topology import STATIONS, Topology
from distcore.io.options import GUESSED
from distcore.io.upload import Upload
from distcore.words import counted, counted_names, listed, quoted, unique_name

# Points that name buses come before those that refer to them.
_ORDER = ("lines", "transformers", "buses", "substations", "loads", "generators", "capacitors", "switches", "ties")
_LARGEST_SITE_DEG2 = 3e-5  # about 500 m by 500 m


def add_layers(upload: Upload, files: Mapping[str, Callable[[], bytes]]) -> None:
    """Add a sheet to the upload for each table that its GIS files hold."""
    if is_whole_case(upload.sources):
        upload.ignored.append(f"The tables are a whole case, so GIS files were ignored: {listed(map(quoted, files))}.")
        return
    notes = Notes()
    layers = _read(files, upload, notes)
    if dismissed := [layer.name for layer in layers if layer.name in upload.options.ignore]:
        notes.ignored.append(f"Layers were left out, as asked: {listed(map(quoted, dismissed))}.")
    layers = [layer for layer in layers if layer.name not in dismissed]
    is_own_export = any(layer.table for layer in layers)
    if is_own_export and (upload.networks or any(Companion.of(source).has_ends for source in upload.sources)):
        upload.others += files
        return
    for layer in (layer for layer in layers if len(layer) and not _is_drawn(layer)):
        upload.add_sheet(layer.name, layer.name, [list(layer.fields), *layer.fields.to_numpy().tolist()])
    drawn = [part for layer in layers if _is_drawn(layer) for part in parts_of(layer)]
    if is_own_export and all(_names_its_buses(layer) for layer in drawn):
        _add_as_tables(upload, in_degrees(drawn, notes))
    elif drawn:
        _add_network(upload, drawn, notes)
    upload.converted += notes.converted
    upload.ignored += notes.ignored
    upload.converted += [f"{GUESSED}{guess} {remedy}" for guess, remedy in notes.guesses]


def _read(files: Mapping[str, Callable[[], bytes]], upload: Upload, notes: Notes) -> list[Layer]:
    layers, shapefiles = [], defaultdict[str, dict[str, str]](dict)
    for name, fetch in files.items():
        ending = PurePosixPath(name).suffix.lower()
        if ending in SHAPEFILE_ENDINGS:
            shapefiles[name[:-4].casefold()][ending] = name
        else:
            reader = read_geopackage if ending == ".gpkg" else read_geojson
            layers += reader(fetch(), name, upload.budget, notes)
    for names in shapefiles.values():
        if {".shp", ".shx"}.isdisjoint(names):
            upload.others += names.values()
        else:
            parts = {ending: files[name]() for ending, name in names.items() if ending in SHAPEFILE_ENDINGS[:5]}
            layers.append(read_shapefile(parts, min(names.values())[:-4], upload.budget, notes))
    if empty := [quoted(layer.name) for layer in layers if not len(layer)]:
        notes.ignored.append(f"Layers without features were ignored: {listed(empty)}.")
    for layer in layers:
        upload.budget.take_cells(int(shapely.get_num_coordinates(layer.shapes).sum()))
        layer.shapes[shapely.is_empty(layer.shapes)] = None
    taken = set[str]()
    return [replace(with_whole_headers(layer, notes), name=unique_name(layer.name, taken)) for layer in layers]


def _is_drawn(layer: Layer) -> bool:
    return not shapely.is_missing(layer.shapes).all()


def _names_its_buses(layer: Layer) -> bool:
    ends = BRANCH_ENDS.get(layer.table, ("bus",))
    return bool(layer.table) and all(end in layer.fields and layer.fields[end].notna().all() for end in ends)


def _add_as_tables(upload: Upload, layers: list[Layer]) -> None:
    """For layers that need no topology. Their geometry gives only the positions of buses, and routes."""
    for layer in layers:
        rows = layer.fields.to_dict("records")
        if layer.table == "buses":
            places, numbers = shapely.get_coordinates(shapely.point_on_surface(layer.shapes), return_index=True)
            for number, (lon, lat) in zip(numbers.tolist(), places.tolist(), strict=True):
                rows[number] |= {"lon": lon, "lat": lat}
        if layer.table == "lines" and "line" in layer.fields and shapely.get_num_coordinates(layer.shapes).max() > 2:
            shapes = zip(layer.fields["line"], map(shapely.get_coordinates, layer.shapes), strict=True)
            routes = [{"line": line, "route": short_route(points)} for line, points in shapes if len(points) > 1]
            _add_sheet(upload, "line_routes", "line_routes", list(routes))
        _add_sheet(upload, layer.name, layer.table or layer.name, rows)


def _add_sheet(upload: Upload, name: str, table: str, rows: Sequence[Record]) -> None:
    headers = list({header: None for row in rows for header, cell in row.items() if cell is not None})
    upload.add_sheet(name, table, [list(headers), *([row.get(header) for header in headers] for row in rows)])


def _add_network(upload: Upload, layers: list[Layer], notes: Notes) -> None:
    companions = [Companion.of(source) for source in upload.sources]
    wanted = {bus for companion in companions for bus in companion.buses} | {*upload.options.source}
    for layer in filter(is_linear, layers):
        found = matches(layer, "lines")
        wanted |= {
            as_text(cell) for end in BRANCH_ENDS["lines"] for h in found.get(end, ()) for cell in layer.fields[h]
        }
    layers = with_tables(layers, wanted - {""}, notes)
    if not upload.options.source and all(companion.table != "substations" for companion in companions):
        layers = with_supply(layers, notes)
    known = [existing(layer, notes) for layer in in_degrees([layer for layer in layers if layer.table], notes)]
    known = [with_feeding_voltage(layer, notes) for layer in known if len(layer) and not _holds_districts(layer, notes)]
    if not any(layer.table == "lines" for layer in known):
        _add_as_tables(upload, [*known, *(layer for layer in layers if not layer.table)])
        return
    known = sorted(joined(known, companions, upload, notes), key=lambda layer: _ORDER.index(layer.table))
    features = _features([with_states(layer, notes) for layer in known], wanted, notes)
    lines, points = ([f for f in features if (f.table == "lines") == is_line] for is_line in (True, False))
    topology = Topology(lines, points, upload.options.snap_m, notes)
    notes.converted.append(topology.summary())
    if undrawn := [line.name for line in lines if not line.joints]:
        guess = f"Lines with neither a geometry nor both buses were left out: {counted_names(undrawn, 'line')}."
        notes.guesses.append((guess, "Draw them, or remove them."))
    _report_unused([layer for layer in layers if not layer.table], topology.drawing, notes)
    for table, rows in sheets_of(topology, features, upload.options.kv, notes).items():
        _add_sheet(upload, " + ".join(layer.name for layer in known if layer.table == table) or table, table, rows)


def _holds_districts(layer: Layer, notes: Notes) -> bool:
    """All lines that end in a station's outline are joined, so the area that it serves must not pass for one."""
    outlines = layer.shapes[shapely.get_dimensions(layer.shapes) == 2]
    if layer.table not in STATIONS or not (shapely.area(outlines) > _LARGEST_SITE_DEG2).any():
        return False
    guess = f"The layer {quoted(layer.name)} was left out, since its outlines are too large for stations."
    notes.guesses.append((guess, "If it is part of the network, draw it as points."))
    return True


def _features(layers: list[Layer], wanted: set[str], notes: Notes) -> list[Feature]:
    """The features of all layers, with ids that are unique where a table needs that."""
    by_table, taken = defaultdict[str, list[Feature]](list), defaultdict[str, set[str]](set)
    classes = set()
    for layer in layers:
        features, table = features_of(layer, wanted, notes), layer.table
        if table == "lines":
            features = _without_copies(features, notes)
            is_unplaced = any(not line.kv[0] and not all(line.ends) for line in features)
            classes |= set(re.findall(r"(?<![a-z])[hml]v(?![a-z])", layer.name.lower())) if is_unplaced else set()
        if (shapely.get_num_geometries(layer.shapes)[shapely.get_dimensions(layer.shapes) == 0] > 1).any():
            notes.ignored.append(f"In {quoted(layer.name)}, a feature of several points was connected at one of them.")
        if table in (*BRANCH_ENDS, "buses", "generators"):
            _make_unique(features, layer.name, taken["lines" if table in BRANCH_ENDS else table], notes)
        first_row = len(by_table[table]) + 2
        by_table[table] += features
        if squashed(layer.name) != table or first_row > 2:
            notes.converted.append(
                f"The layer {quoted(layer.name)} gave {counted(len(features), 'row')} of {table}, from row {first_row}."
            )
    if len(classes) > 1:
        problem = f"By their names, the layers of lines hold several voltage levels: {listed(sorted(classes))}."
        raise InputError.of(problem, "Give them a field KV, or put the voltage into their names, as in cables_11kV.")
    for table, features in by_table.items():
        share_headers(features, table)
    return [feature for features in by_table.values() for feature in features]


def _without_copies(lines: list[Feature], notes: Notes) -> list[Feature]:
    """A line that is there twice under one id is a copy. Under two ids, it may be a double circuit."""
    routes = shapely.to_wkb(shapely.normalize(np.array([line.shape for line in lines], object)))
    kept: dict[object, Feature] = {}
    for line, route in zip(lines, routes, strict=True):
        kept.setdefault((route, line.name, line.kv, frozenset(line.ends), *line.cells.values()), line)
    if len(kept) < len(lines):
        copies = [line.name for line in sorted(set(lines) - set(kept.values()), key=lambda line: line.name)]
        notes.ignored.append(f"Exact copies were left out: {counted_names(copies, 'line')}.")
    uses = Counter((key[0], key[2]) for key in kept if key[0])  # type: ignore[index]
    if doubled := [line.name for key, line in kept.items() if uses[key[0], key[2]] > 1 and not all(line.ends)]:  # type: ignore[index]
        guess = f"{counted_names(doubled, 'line')} share their routes, and were kept as circuits in parallel."
        notes.guesses.append((guess, "If they are duplicates, remove them."))
    return list(kept.values())


def _make_unique(features: list[Feature], layer: str, taken: set[str], notes: Notes) -> None:
    prefix = f"{layer} " if not taken.isdisjoint(feature.name for feature in features) else ""
    changed = []
    for feature in features:
        if (name := unique_name(prefix + feature.name, taken)) != feature.name:
            changed.append(name)
            feature.name, feature.bus = name, name if feature.table == "buses" and feature.bus else feature.bus
    if changed:
        notes.converted.append(f"In {quoted(layer)}, ids that are used twice were made unique: {listed(changed, 3)}.")


def _report_unused(layers: list[Layer], drawing: Drawing, notes: Notes) -> None:
    """A layer that is not understood may hold loads or open points if it touches the lines."""
    harmless = []
    for layer in layers:
        if is_background(layer.name) or not _may_touch(layer, drawing):
            harmless.append(quoted(layer.name))
        else:
            guess = f"The layer {quoted(layer.name)} is not understood and was left out, though it may be on the lines."
            remedy = "If it is part of the network, name it for what it holds: lines, loads, switches or the like."
            notes.guesses.append((guess, remedy))
    if harmless:
        notes.ignored.append(f"Layers that are no part of the network were ignored: {listed(harmless, 20)}.")


def _may_touch(layer: Layer, drawing: Drawing) -> bool:
    """By a sample of its points, or of the ends of its lines."""
    try:
        (sample,) = in_degrees([replace(layer, shapes=layer.shapes[:: len(layer) // 1000 + 1])], Notes())
    except InputError:
        return True
    shapes = shapely.boundary(sample.shapes) if is_linear(layer) else shapely.point_on_surface(sample.shapes)
    return any(drawing.hits(shapely.points(drawing.plane(shapely.get_coordinates(shapes)))))
