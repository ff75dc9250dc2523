"""How long `distcore report --time-limit 5` takes as a whole process, and the size of its file."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import REFERENCE_CASES, find_case, report
from distcore.kernels.warm_up import warm_up


def measure(name: str) -> list[dict[str, object]]:
    if not (case := find_case(name)):
        return []
    source = REFERENCE_CASES / name if name == "reds10476" else name
    with tempfile.TemporaryDirectory() as folder:
        page, started = Path(folder, "report.html"), time.perf_counter()
        words = [sys.executable, "-m", "distcore", "report", str(source), str(page), "--time-limit", "5"]
        subprocess.run(words, check=True, capture_output=True)
        seconds, size_mb = time.perf_counter() - started, page.stat().st_size / 1e6
    return [{"case": name, "buses": len(case.table("buses")), "seconds": round(seconds, 1), "MB": round(size_mb, 1)}]


if __name__ == "__main__":
    warm_up()
    names = sys.argv[1:] or ["town", "malmer533", "reds10476"]
    report("Reports with --time-limit 5", [row for name in names for row in measure(name)])
