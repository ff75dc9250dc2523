"""Single faults, and sweeps of every fault on two workers."""

from __future__ import annotations

import contextlib
import statistics
import threading
from functools import partial

import psutil

from benchmarks.common import find_case, median_seconds, report
from distcore import contingency, restore
from distcore.optimization.gap import gap_between

# Table 1 of Capitanescu et al., by voltage floor: unserved kW, operations without the isolation, and seconds.
PUBLISHED = {0.90: (0, 3, 0.44), 0.93: (0, 5, 1.37), 0.94: (150, 7, 12.6), 0.95: (510, 11, 34.7)}
# Case, faulted lines and voltage floor.
EVENTS = [
    ("baran33", "9", 0.90),
    ("malmer533", "10", 0.95),
    *(("capitanescu33", "3", vmin_pu) for vmin_pu in PUBLISHED),
    ("capitanescu33", "2,28", 0.90),
    ("tpc84", "1", 0.93),
    ("tpc84", "47", 0.93),
    ("mantovani136", "39", 0.93),
    ("mantovani136", "99", 0.93),
]
SWEEPS = ("baran33", "town", "mantovani136", "mv_oberrhein", "malmer533")  # all bundled


def event(name: str, lines: str, vmin_pu: float) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    solve = partial(restore, case.with_settings(vmin_pu=vmin_pu), lines.split(","), strict=True)
    result, row = solve(), {"case": name, "fault": lines, "vmin (pu)": vmin_pu}
    figures = {
        "unserved (kW)": round(result.unserved_kw),
        "operations": len(result.operations),
        "status": result.status,
    }
    row |= figures | {"seconds": round(median_seconds(solve, 1), 3)}
    if (name, lines) == ("capitanescu33", "3"):
        row |= dict(zip(("published (kW)", "its operations", "its seconds"), PUBLISHED[vmin_pu], strict=True))
    return row


def sweep(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    done, memory_mb = threading.Event(), [0.0]

    def watch() -> None:
        while not done.wait(0.2):
            with contextlib.suppress(psutil.NoSuchProcess):
                memory_mb.extend(worker.memory_info().rss / 1e6 for worker in psutil.Process().children())

    threading.Thread(target=watch, daemon=True).start()
    result = contingency(case, workers=2)
    done.set()
    row = {"case": name, "faults": result.fault_count, "proved": result.proved_count}
    gaps = [
        gap_between(plan.weighted_kw, min(plan.bound_kw, plan.weighted_kw)) or 0.0
        for task in result._solved
        if (plan := task.known) and not plan.proved
    ]
    row |= {"median gap of the rest (%)": round(100 * statistics.median(gaps), 1) if gaps else None}
    return row | {"seconds": round(result.seconds, 1), "worker (MB)": round(max(memory_mb))}


if __name__ == "__main__":
    report("One event, limits enforced as given", list(filter(None, (event(*row) for row in EVENTS))))
    report("Every fault", list(filter(None, map(sweep, SWEEPS))))
