"""Reconfiguration on the published networks, each in a process of its own, beside the textbook model in SCIP.

Name cases to run only those; --linearized measures the linear model's error in place of all this.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import reconfigure

# Case: the least losses in kW as published and as other programs have found them, time limit, and whether SCIP runs.
RUNS = {
    "civanlar16": ("466.1", 466.127, 3, True),
    "baran33": ("139.55", 139.551, 3, True),
    "baran69": ("98.6", 98.605, 3, True),
    "tpc84": ("469.88", 469.878, 3, True),
    "zhang119": ("869.7", 869.730, 8, True),
    "mantovani136": ("280.19", 280.193, 8, True),
    "reds202": (None, 511.177, 8, False),
    "bernal417": ("581.5494", 581.549, 120, False),
    "malmer533": (None, 431.670, 10, False),
    "reds880": (None, 457.032, 30, False),
    "reds10476": (None, 8895.206, 10, False),
    "franco136": ("162.77", 147.784, 20, False),
    "franco417": ("266.60", 203.723, 40, False),
}
SCIP_LIMIT_S = 120
# The error in the losses in per cent, from Table 4 of Franco et al.
FRANCO_ERRORS = {"mantovani136": -0.12, "franco136": -0.35, "bernal417": -0.08, "franco417": -0.36}


def measure(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    published_kw, best_kw, seconds, with_scip = RUNS[name]
    history = []
    result = reconfigure(case, time_limit_s=seconds, on_progress=history.append)
    reached = [step.seconds for step in history if step.losses_kw and step.losses_kw <= best_kw + 0.001]
    row = {
        "case": name,
        "published (kW)": published_kw,
        "best known (kW)": best_kw,
        "ours (kW)": round(result.losses_kw, 3),
        "reached (s)": round(reached[0], 2) if reached else None,
        "gap (%)": result.gap and round(100 * result.gap, 2),
        "total (s)": round(result.seconds, 2),
        "memory (MB)": round(peak_memory_mb() or 0),
    }
    if with_scip:
        from benchmarks.textbook_conic import solve_textbook

        scip_s, scip_gap = solve_textbook(case, 0.001, SCIP_LIMIT_S)
        row |= {"SCIP (s)": round(scip_s, 1), "SCIP gap (%)": round(100 * min(scip_gap, 9.99), 1)}
        row["times ours"] = round(scip_s / result.seconds)
    return row


def linear_error(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    result = reconfigure(case, time_limit_s=15, method="linearized")
    errors = {} if result.linear_error is None else (100 * result.linear_error["error"]).round(3).to_dict()
    row = {"case": name, "published, losses": FRANCO_ERRORS.get(name), **errors}
    return row | {"AC (kW)": round(result.losses_kw, 3), "total (s)": round(result.seconds, 1)}


if __name__ == "__main__":
    linear, names = "--linearized" in sys.argv, [word for word in sys.argv[1:] if word in RUNS]
    names = names or (["baran33", "baran69", "mantovani136", "franco136", "bernal417", "franco417"] if linear else RUNS)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(filter(None, pool.map(linear_error if linear else measure, names)))
    report("Error of the linear model against AC (%)" if linear else "Reconfiguration to a gap of 0.1 %", rows)
