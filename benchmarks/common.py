"""What the benchmarks share."""

from __future__ import annotations

import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

from distcore import Case, bundled_cases, load_case

# Networks that may not be redistributed are read from here, a folder a case.
REFERENCE_CASES = Path(os.environ.get("DISTCORE_CASES", Path(__file__).parents[2] / "shared" / "cases"))


def find_case(name: str) -> Case | None:
    """The bundled case if there is one, since that is what a user gets by this name."""
    if name in bundled_cases():
        return load_case(name)
    if (REFERENCE_CASES / name).is_dir():
        return load_case(REFERENCE_CASES / name)
    print(f"Skipping {name}: it is not in {REFERENCE_CASES}. Set DISTCORE_CASES.", file=sys.stderr)
    return None


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """After one run to warm up."""
    action()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def peak_memory_mb() -> float | None:
    if sys.platform != "linux":
        return None
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def yardstick_s() -> float:
    """A fixed piece of work, since the speed of a shared machine varies from one run to the next."""
    return median_seconds(lambda: sum(number * number for number in range(10**7)), 3)


def report(title: str, rows: list[dict[str, object]]) -> None:
    """As a Markdown table, to go into docs/benchmarks.md as it is."""
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    machine += f", yardstick {yardstick_s():.1f} s"
    headers = list(dict.fromkeys(header for row in rows for header in row))
    lines = [headers, ["---"] * len(headers), *([_cell(row.get(header)) for header in headers] for row in rows)]
    print(f"\n{title} ({machine})\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:,}" if isinstance(value, int | float) else str(value)
