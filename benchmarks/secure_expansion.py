"""Expansion with N-1, each run in a process of its own. Name cases to run only those.

--long adds the town's run of five minutes, with which its run of 30 s is compared.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import expand

TIME_LIMITS_S = {"town": 30, "munoz54": 120}


def measure(name: str, seconds: float) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    sys.setswitchinterval(0.001)  # as the command does
    history = []
    result = expand(
        case, n_1=True, time_limit_s=seconds, on_progress=lambda step: history.append((step.seconds, step.total_cost))
    )
    found = [(round(elapsed_s, 2), cost) for elapsed_s, cost in history if cost]
    return {
        "case": name,
        "cost": round(result.total_cost),
        "first plan (s)": found[0][0],
        "within 1 % of its cost (s)": next(elapsed_s for elapsed_s, cost in found if cost <= 1.01 * result.total_cost),
        "gap (%)": result.gap and round(100 * result.gap, 2),
        "backups": len(result.backups),
        "total (s)": round(result.seconds, 2),
        "memory (MB)": round(peak_memory_mb() or 0),
    }


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if word in TIME_LIMITS_S] or list(TIME_LIMITS_S)
    runs = [(name, TIME_LIMITS_S[name]) for name in names] + [("town", 300)] * ("--long" in sys.argv)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        report("Expansion with N-1", list(filter(None, pool.map(measure, *zip(*runs, strict=True)))))
