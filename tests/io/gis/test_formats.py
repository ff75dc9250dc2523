import contextlib
import os
import socket
import sqlite3
import struct
import subprocess
import sys

import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, load_case, power_flow, save_case
from distcore.case import size_limits
from distcore.case.geography import routes_of
from distcore.case.notes import warnings_about
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from distcore.io.records import Location
from distcore.io.study_file import case_from_record, case_to_record
from distcore.results.layout import layout_of
from distcore.results.network_view import network_view_of
from distcore.ui.state.edits import Edits
from tests.io.gis.layers import by_gdal, geojson, geojson_files, line, load, placed, ring
from tests.io.test_fuzzing import CUTS, damaged
from tests.networks import files

GUESS = ImportOptions(guess=True)
UTM = "EPSG:25832"


@pytest.fixture(scope="module")
def case():
    return load(ring())


@pytest.fixture(scope="module")
def package():
    return by_gdal(ring(), ".gpkg", UTM)["network.gpkg"]


@pytest.fixture(scope="module")
def shapefiles():
    return by_gdal(ring(), ".shp", UTM)


def assert_same(one, other):
    for name in ("buses", "lines"):
        pd.testing.assert_frame_equal(one.table(name), other.table(name), rtol=1e-5, atol=1e-5)


def changed(package, script, *values):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(package)
        for (trigger,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f'DROP TRIGGER "{trigger}"')
        database.execute(script, values) if values else database.executescript(script)
        database.commit()
        return {"network.gpkg": database.serialize()}


@pytest.mark.parametrize(
    ("ending", "crs", "options"),
    [
        (".gpkg", "EPSG:3857", {"change": lambda shapes: shapely.force_3d(shapes, 900)}),
        (".gpkg", "+proj=tmerc +lon_0=9 +ellps=WGS84 +units=us-ft", {}),
        (".shp", "EPSG:31467", {"encoding": "cp1252"}),  # northing first, on another datum
        (".gpkg", UTM, {"change": lambda shapes: [shapely.GeometryCollection([shape]) for shape in shapes]}),
        (".shp", "EPSG:3857", {"change": shapely.force_3d}),
    ],
)
def test_any_format_and_coordinate_system_gives_the_same_case(case, ending, crs, options):
    assert_same(load_files(by_gdal(ring(), ending, crs, **options)), case)


def test_shapefiles_in_a_zip_in_a_folder_and_without_an_encoding(case, tmp_path):
    parts = by_gdal(ring(), ".shp", UTM, encoding="cp1252")
    parts = {name.upper(): content for name, content in parts.items() if not name.endswith(".cpg")}
    assert_same(load_files({"a.zip": write_zip({f"export/{name}": part for name, part in parts.items()})}), case)
    for name, content in (parts | {"settings.csv": b"setting,value\nvmin_pu,0.95"}).items():
        (tmp_path / name).write_bytes(content)
    assert_same(loaded := load_case(tmp_path), case)
    assert loaded.settings.vmin_pu == 0.95


def test_field_names_that_a_shapefile_has_cut():
    layers = ring()
    layers["lines"] = [(shape, {"r_ohm_per_km": 2.0, "failures_per_year": 0.1}) for shape, _ in layers["lines"][1:2]]
    parts = by_gdal(layers, ".shp", UTM)
    with pytest.raises(InputError, match="'r_ohm_per_' was read as r_ohm_per_km"):
        load_files(parts)
    assert load_files(parts, GUESS).table("lines").loc[0, ["r_ohm", "failures_per_year"]].tolist() == approx([4, 0.1])


def test_an_arc_has_its_true_length(package):
    points = shapely.get_coordinates(placed([line("", (2000, 0), (1000, -1000), (0, 0))], UTM))
    arc = b"GP\0\1" + struct.pack("<iBII", 25832, 1, 8, 3) + points.astype("<f8").tobytes()
    lines = load_files(changed(package, "UPDATE lines SET geom = ? WHERE NAME = 'south'", arc)).table("lines")
    assert lines.set_index("line")["length_km"]["south"] == approx(3.1416, rel=1e-3)


def test_a_deeply_nested_geometry_is_refused(package):
    nested = b"GP\0\1" + bytes(4) + struct.pack("<BII", 1, 7, 1) * 100_000 + struct.pack("<BII", 1, 2, 0)
    with pytest.raises(InputError, match="geometry that is not valid"):
        load_files(changed(package, "UPDATE lines SET geom = ?", nested))


def test_missing_and_wrong_coordinate_systems(case, shapefiles):
    def without(*names):
        return {name: content for name, content in shapefiles.items() if not name.endswith(names)}

    assert_same(load_files(without("loads.prj"), GUESS), case)
    named = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}}
    assert_same(load_files({f"{name}.json": geojson(layer, UTM, **named) for name, layer in ring().items()}), case)
    for upload, words in (
        (without("loads.prj"), "--guess"),
        (without(".prj"), "no coordinate system"),
        (without("lines.dbf"), "lacks 'lines.dbf'"),
        ({"lines.geojson": geojson(ring()["lines"], UTM)}, "do not fit"),
        (by_gdal(ring(), ".shp", "EPSG:4326", UTM), "do not fit"),
        (by_gdal(ring(), ".gpkg", UTM, "EPSG:27700"), "outside that system's area"),
    ):
        with pytest.raises(InputError, match=words):
            load_files(upload)


@pytest.fixture
def address():
    """A port of this test's own, which nothing may call."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_no_upload_opens_another_file_or_an_address(address, package, shapefiles, tmp_path):
    (other := tmp_path / "other.geojson").write_bytes(geojson(ring()["lines"]))
    uploads = []
    for target in (other, f"/vsicurl/{address}/other.geojson"):
        layer = f'<OGRVRTLayer name="other"><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>'
        vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode()
        uploads += [{f"lines{ending}": vrt} for ending in (".vrt", ".geojson", ".json", ".gpkg")]
        uploads += [shapefiles | {"lines.shp": content} for content in (vrt, shapefiles["lines.shp"][:4] + vrt)]
    link = {"type": "link", "properties": {"href": f"{address}/crs", "type": "proj4"}}
    uploads.append(geojson_files(ring()) | {"lines.geojson": geojson(ring()["lines"], crs=link)})
    with_grid = pyproj.CRS(f"+proj=utm +zone=32 +ellps=GRS80 +nadgrids={tmp_path}/grid.tif")
    for text in (with_grid.to_wkt(), with_grid.to_wkt("WKT1_GDAL"), with_grid.srs, f"{address}/crs"):
        uploads.append(shapefiles | {"lines.prj": text.encode()})
    for upload in uploads:
        with pytest.raises(InputError):
            load_files(upload, GUESS)


@pytest.mark.parametrize(
    "script",
    [
        "CREATE VIEW pv AS SELECT * FROM loads",
        "CREATE TABLE pv (a, b AS (zeroblob(1e9)))",
        "PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES "
        "('table', 'pv', 'pv', 0, 'CREATE VIRTUAL TABLE pv USING VirtualOGR(''/vsicurl/{address}/pv.geojson'')')",
    ],
)
def test_only_stored_tables_of_a_geopackage_are_read(case, address, package, script):
    listing = "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('pv', 'attributes');"
    upload = changed(package, listing + script.format(address=address))
    with pytest.raises(InputError, match=r"'pv' .* is not a stored table"):
        load_files(upload)
    assert_same(load_files(upload, GUESS), case)


def test_grids_are_not_fetched_where_the_computer_allows_it(address):
    """British National Grid is converted best with a grid, which PROJ would fetch."""
    code = (
        "from tests.io.gis import layers as t; import pyproj; pyproj.network.set_network_enabled(False);"
        "t.METRES = '+proj=aeqd +lon_0=-2 +lat_0=53 +ellps=WGS84'; files = t.by_gdal(t.ring(), '.gpkg', 'EPSG:27700');"
        "pyproj.network.set_network_enabled(True); print(t.load_files(files), pyproj.network.is_network_enabled())"
    )
    environment = {**os.environ, "PROJ_NETWORK_ENDPOINT": address}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120)
    assert "6 lines> True" in done.stdout


def test_size_limits_hold(monkeypatch, package, shapefiles):
    index = shapefiles["lines.shx"]
    with pytest.raises(InputError, match="damaged"):  # each entry names the whole file
        load_files(shapefiles | {"lines.shx": index[:100] + struct.pack(">II", 50, 150) * 5})
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_MB", 1)
    with pytest.raises(size_limits.TooLarge, match="1 MB"):
        load_files(changed(package, f"ALTER TABLE lines ADD COLUMN note DEFAULT '{'x' * 300_000}'"))
    monkeypatch.setattr(size_limits, "MAX_CELLS", 30)
    for upload in ({"a.gpkg": package}, shapefiles, geojson_files(ring())):
        with pytest.raises(size_limits.TooLarge, match="30 cells"):
            load_files(upload)


def assert_case_or_clear_error(upload):
    try:
        assert all(warnings_about(load_files(upload, GUESS)))
    except InputError as error:
        assert error.faults and all(fault.problem and fault.remedy for fault in error.faults)


@given(st.data(), CUTS, st.booleans())
def test_damaged_files(package, shapefiles, data, cuts, in_place):
    upload = data.draw(st.sampled_from([{"a.gpkg": package}, shapefiles, geojson_files(ring())]))
    name = data.draw(st.sampled_from(sorted(upload)))
    cuts = [(where, len(noise) if in_place else length, noise) for where, length, noise in cuts]
    assert_case_or_clear_error(upload | {name: damaged(upload[name], cuts)})


SPOTS = st.tuples(*[st.sampled_from([0, 0.4, 1.2, 50, 100])] * 2)
SHAPES = st.one_of(
    st.builds(shapely.Point, SPOTS),
    st.builds(shapely.LineString, st.lists(SPOTS, min_size=2, max_size=4)),
    st.builds(shapely.MultiLineString, st.lists(st.lists(SPOTS, min_size=2, max_size=3), max_size=2)),
    st.builds(shapely.MultiPoint, st.lists(SPOTS, max_size=2)),
    st.builds(shapely.Polygon, st.lists(SPOTS, min_size=3, max_size=4)),
    st.sampled_from([None, shapely.GeometryCollection([shapely.Point(0, 0), shapely.LineString([(0, 0), (9, 9)])])]),
)
FIELDS = st.dictionaries(
    st.sampled_from(["NAME", "KV", "voltage", "status", "from", "to", "bus", "p_kw", "type", "lv_kv", "length_m", ""]),
    st.sampled_from([None, "", "A", "S", "open", "closed", "load", 0, 11, 0.4, -1, True, [1], {"a": 1}, 1e300]),
    max_size=2,
)
NAMES = st.sampled_from(["lines", "cables", "loads", "switches", "ties", "transformers", "nodes", "pv", "other"])


@given(st.dictionaries(NAMES, st.lists(st.tuples(SHAPES, FIELDS), max_size=4), max_size=3))
def test_any_features(extra):
    layers = {"lines": [line("L", (0, 0), (100, 0), (100, 100))], "substations": ring()["substations"]}
    usual = {"lines": {"r_ohm": 1}, "cables": {"r_ohm": 1}, "transformers": {"rating_kva": 9, "vk_percent": 4}}
    for name, features in extra.items():
        layers[name] = layers.get(name, []) + [(shape, usual.get(name, {}) | fields) for shape, fields in features]
    assert_case_or_clear_error(geojson_files(layers))


@pytest.mark.parametrize("name", ["folder", "case.xlsx", "case.geojson"])
def test_routes_survive_saving(case, tmp_path, name):
    save_case(case, tmp_path / name)
    loaded = load_case(tmp_path / name)
    assert_same(loaded, case)
    assert loaded.table("line_routes").equals(case.table("line_routes"))


def test_routes_survive_a_study_file_and_edits(case):
    assert case_from_record(case_to_record(case), Location("x")).table("line_routes").equals(case.table("line_routes"))
    edits = Edits(case)
    edits.change(lines=edits.table("lines").replace({"line": {"across": "renamed"}}))
    edits.change(lines=edits.table("lines").query("line != 'tie'"))
    assert len(routes_of(edits.now.case)["renamed"]) == 3
    assert not warnings_about(edits.now.case)


def test_a_long_route_is_kept_and_a_bad_one_is_refused(case):
    winding = [(x, 5 * (x % 2)) for x in range(500)]
    drawn = load({"lines": [line("L", *winding)], "substations": ring()["substations"]})
    assert len(routes_of(drawn)["L"]) == 500
    with pytest.raises(InputError, match="line_routes, row 2, column route"):
        case.with_tables(line_routes=pd.DataFrame({"line": ["tie"], "route": ["LINESTRING (500000 0, 1 1)"]}))


def test_the_map_follows_the_routes_and_marks_the_gaps(case):
    corner = placed([line("", (0, 1000), (0, 0))], "EPSG:3857")[0].coords[0]
    assert min(abs(point * 1000 - complex(*corner)) for point in layout_of(case).paths[0]) < 0.1
    layers = ring()
    layers["lines"][3] = line("tee", (1000, 1003), (1000, 1500), STATUS="closed")
    traces = {trace.name: len(trace.x) for trace in network_view_of(load(layers)).map.figure().data}
    assert (traces["Near miss"], traces["Island"]) == (1, 2)


def test_our_own_geojson_loads_with_its_other_tables(tmp_path):
    original = load_case("mv_oberrhein").with_settings(vmin_pu=0.93)
    save_case(original, path := tmp_path / "map.geojson")
    loaded = load_files({"map.json": path.read_bytes()})
    assert (loaded.settings, loaded.ignored) == (original.settings, ())
    assert power_flow(loaded).losses_kw == approx(power_flow(original).losses_kw)
    assert len(load_files(files() | {"map.geojson": path.read_bytes()}).table("buses")) == 4
