"""The time from a fresh clone to a first report, and of a cold compile, beside those of the release.

It measures the last commit, needs git and pip's index, and takes about ten minutes. Use an idle machine.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import report

REPOSITORY = Path(__file__).parents[1]
RELEASE = "0049442"
COMPILE_EVERYTHING = {
    RELEASE: "from distcore.studies.registry import warm_up; warm_up()",
    "HEAD": "from distcore.kernels.warm_up import warm_up; warm_up()",
}
TARGET_SHARES = {"fresh clone to report": 0.6, "cold compile": 1 / 3}


def seconds_of(command: list[str | Path], clone: Path, cache: Path) -> float:
    """With the compiled kernels kept in `cache`, for which the release reads Numba's own variable."""
    environment = os.environ | {"DISTCORE_CACHE": str(cache), "NUMBA_CACHE_DIR": str(cache)}
    for name in ("PYTHONDONTWRITEBYTECODE", "PYTHONPATH", "NUMBA_DISABLE_JIT", "PIP_COMPILE"):
        environment.pop(name, None)
    started = time.perf_counter()
    subprocess.run(command, cwd=clone, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def fresh_clone(commit: str, clone: Path) -> Path:
    commit = subprocess.check_output(["git", "rev-parse", commit], cwd=REPOSITORY, text=True).strip()
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", REPOSITORY, clone], check=True)
    subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=clone, check=True)
    return clone


def measure(commit: str, folder: Path) -> dict[str, float]:
    clone = fresh_clone(commit, folder / "clone")
    first_start = [sys.executable, "start.py", "report", "baran33", "report.html"]
    python = clone / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    return {
        "fresh clone to report": seconds_of(first_start, clone, folder / "first cache"),
        "cold compile": seconds_of([python, "-c", COMPILE_EVERYTHING[commit]], clone, folder / "second cache"),
    }


def download_libraries(folder: Path) -> None:
    """Fill pip's cache, so that the version that is measured first does not download for both."""
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--requirement", "requirements.txt"]
    subprocess.run([*download, "--dest", folder], cwd=REPOSITORY, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        download_libraries(Path(name, "wheels"))
        release, now = measure(RELEASE, Path(name, "release")), measure("HEAD", Path(name, "now"))
    rows: list[dict[str, object]] = []
    for step, target in TARGET_SHARES.items():
        share = now[step] / release[step]
        row = {"step": step, "release (s)": round(release[step]), "now (s)": round(now[step])}
        rows.append(row | {"share (%)": round(100 * share), "target (%)": round(100 * target), "met": share <= target})
    report("First start", rows)


if __name__ == "__main__":
    main()
