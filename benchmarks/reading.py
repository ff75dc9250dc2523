"""Time and memory to read and check a large case, and to refuse one that is too large: python -m benchmarks.reading"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import Case, InputError, load_case
from distcore.case.notes import warnings_about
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
    print(json.dumps(measure(sys.argv[1]))) if sys.argv[1:] else main()
