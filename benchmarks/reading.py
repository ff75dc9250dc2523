"""Time and memory to read and check a large case, and to refuse one that is too large: python -m benchmarks.reading

With the argument `gis`, `profiles` or `proposal`, only those are measured.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import Case, InputError, load_case, power_flow
from distcore.case.notes import warnings_about
from distcore.io.archive import write_zip
from distcore.io.csv_text import write_csv
from distcore.io.saving import save_case


def copies_of(case: Case, count: int) -> dict[str, pd.DataFrame]:
    """Side by side, each with its own substations."""

    def copy(table: pd.DataFrame, number: int) -> pd.DataFrame:
        ids = table.columns.intersection(["bus", "line", "from_bus", "to_bus"])
        return table.assign(**{column: f"{number}/" + table[column] for column in ids})

    names = ("buses", "lines", "substations")
    return {name: pd.concat([copy(case.given(name), number) for number in range(count)]) for name in names}


def measure(path: str) -> dict[str, object]:
    start, cpu_start, outcome = time.perf_counter(), time.process_time(), "read"
    try:
        warnings_about(load_case(path))
    except InputError:
        outcome = "refused"
    seconds = {"seconds": round(time.perf_counter() - start, 2), "on CPU": round(time.process_time() - cpu_start, 2)}
    return {"outcome": outcome, **seconds, "peak MB": round(peak_memory_mb() or 0)}


def in_fresh_process(path: Path) -> dict[str, object]:
    command = [sys.executable, "-m", "benchmarks.reading", str(path)]
    return dict(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def drawn_town(count: int) -> dict[str, list[tuple[object, dict[str, object]]]]:
    """Synthetic layers with `count` lines of six points, whose ends miss by centimetres. Half start at a tee."""
    from tests.io.gis.layers import line, point

    random, lines, loads, stations = np.random.default_rng(0), [], [], []
    for number in range(count // 2):
        feeder, step = divmod(number, 50)
        start = np.array([feeder % 20 * 5500 + 100 * step, feeder // 20 * 200])
        main, spur = (
            np.linspace(start, start + np.array([100, 0]), 6),
            np.linspace(start + np.array([50, 0]), start + np.array([50, 80]), 6),
        )
        lines += [
            line(f"{kind}{number}", *path + random.uniform(-0.1, 0.1, (6, 2)))
            for kind, path in (("M", main), ("S", spur))
        ]
        loads.append(point(f"K{number}", *spur[-1], P_KW=20.0))
        stations += [] if step else [point(f"Primary {feeder}", *start, KV=11.0)]
    return {"lines": lines, "loads": loads, "substations": stations}


def gis() -> None:
    from tests.io.gis.layers import by_gdal, geojson_files  # not at the top, or every measurement would import GDAL

    rows = []
    for count in (5_000, 50_000):
        layers = drawn_town(count)
        for form, files in (
            ("GeoJSON", geojson_files(layers)),
            ("GeoPackage", by_gdal(layers, ".gpkg", "EPSG:25832")),
            ("Shapefiles", by_gdal(layers, ".shp", "EPSG:25832")),
        ):
            with tempfile.TemporaryDirectory() as scratch:
                (path := Path(scratch, "layers.zip")).write_bytes(write_zip(files))
                rows.append({"lines": count, "form": form} | in_fresh_process(path))
    report("Reading GIS layers, with topology, checks and warnings", rows)


def profiles() -> None:
    """A year of quarter hours, with four decimals."""
    times, rows = pd.date_range("2025-01-01", periods=35_040, freq="15min"), []
    for count in (100, 1_000):
        table = pd.DataFrame(np.random.default_rng(0).random((len(times), count)).round(4), times).add_prefix("meter ")
        case = load_case("baran33")
        with tempfile.TemporaryDirectory() as scratch:
            save_case(case.with_tables(profiles=table, buses=case.given("buses").assign(profile="meter 0")), scratch)
            size_mb = round(Path(scratch, "profiles.csv").stat().st_size / 1e6)
            rows.append({"profiles": count, "file MB": size_mb} | in_fresh_process(Path(scratch)))
    report("Reading a year of quarter hours from a wide CSV file", rows)


def proposal() -> None:
    """A synthetic feeder without headers, units or source: from its bytes to the preview's case and power flow."""
    from distcore.ui.state.upload import PendingUpload

    power_flow(load_case("baran33"))  # a running dashboard has loaded the kernels
    rows, random = [], np.random.default_rng(0)
    for count in (1_000, 10_000):
        bus, r_ohm, p_kw = np.arange(2, count + 1), *random.uniform(0.5, 1.5, (2, count - 1)) * [[100], [4000]] / count
        lines = pd.DataFrame([np.maximum(bus - random.integers(1, 30, count - 1), 1), bus]).T.assign(
            r=r_ohm, x=r_ohm / 2
        )
        buses = pd.DataFrame({"bus": [1, *bus], "p": [0, *p_kw], "q": [0, *p_kw / 3]})
        tables = {"a.csv": buses, "b.csv": lines}
        start = time.perf_counter()
        upload = PendingUpload(
            {name: table.to_csv(header=False, index=False).encode() for name, table in tables.items()}
        )
        upload.answer("kv", 11)
        assert upload.outcome.case is not None, upload.outcome
        lowest_pu = power_flow(upload.outcome.case).lowest_voltage_pu
        rows.append(
            {"buses": count, "seconds": round(time.perf_counter() - start, 2), "lowest pu": round(lowest_pu, 3)}
        )
    report("Proposing a reading", rows)


def main() -> None:
    if not (case := find_case("reds10476")):
        return
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1, 10):
            large = Case.from_tables(**copies_of(case, count))
            for form, ending in (("CSV", ""), ("zip", ".zip"), ("workbook", ".xlsx")):
                save_case(large, path := Path(scratch, f"times{count}{ending}"))
                rows.append({"buses": len(large.table("buses")), "form": form} | in_fresh_process(path))
        too_large = copies_of(case, 100)["buses"]
        (path := Path(scratch, "buses.csv")).write_bytes(write_csv(too_large))
        rows.append({"buses": len(too_large), "form": "CSV"} | in_fresh_process(path))
    report("Reading, checks and warnings", rows)


if __name__ == "__main__":
    if sys.argv[1:] in ([], ["gis"], ["profiles"], ["proposal"]):
        for part in (main, gis, profiles, proposal):
            if sys.argv[1:] in ([], [part.__name__]):
                part()
    else:
        print(json.dumps(measure(sys.argv[1])))
