"""Reconfiguration on the published networks, each in a process of its own.

Name cases to run only those. --varied shuffles the rows and scales each load by 0.9 to 1.1, which shows whether a
figure depends on the very file. --linearized solves Franco's linear model to 1 % in place of all this.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import Case, reconfigure
from distcore.studies.reconfiguration.result import plans_behind

# Case: the least losses in kW as published and as other programs have found them, and the time limit.
RUNS = {
    "civanlar16": ("466.1", 466.127, 3),
    "baran33": ("139.55", 139.551, 3),
    "baran69": ("98.6", 98.605, 3),
    "tpc84": ("469.88", 469.878, 3),
    "zhang119": ("869.7", 869.730, 8),
    "mantovani136": ("280.19", 280.193, 8),
    "reds202": (None, 511.177, 8),
    "bernal417": ("581.5494", 581.549, 120),
    "malmer533": (None, 431.670, 10),
    "reds880": (None, 457.032, 30),
    "reds10476": (None, 8895.206, 60),
    "franco136": ("162.77", 147.784, 20),
    "franco417": ("266.60", 203.723, 60),
    "malmer533x4": (None, None, 30),  # four unconnected copies, which are proved apart
}
# Case: the error in the losses in per cent, from Table 4 of Franco et al., and the time limit.
LINEAR_RUNS = {
    "baran33": (None, 15),
    "baran69": (None, 15),
    "mantovani136": (-0.12, 60),
    "franco136": (-0.35, 60),
    "bernal417": (-0.08, 30),
    "franco417": (-0.36, 15),
}


def repeated(case: Case, count: int) -> Case:
    def copies(table: pd.DataFrame) -> pd.DataFrame:
        ids = [column for column in ("bus", "line", "from_bus", "to_bus") if column in table]
        return pd.concat(table.assign(**{column: table[column] + f"/{n}" for column in ids}) for n in range(count))

    return case.with_tables(**{name: copies(case.given(name)) for name in ("buses", "lines", "substations")})


def varied(case: Case) -> Case:
    random = np.random.default_rng(0)
    buses, lines = (case.given(name).sample(frac=1, random_state=random) for name in ("buses", "lines"))
    buses[["p_kw", "q_kvar"]] *= random.uniform(0.9, 1.1, (len(buses), 1))
    return case.with_tables(buses=buses, lines=lines)


def measure(name: str) -> dict[str, object] | None:
    source, _, count = name.partition("x")
    if not (case := find_case(source)):
        return None
    published_kw, best_kw, seconds = RUNS[name]
    case = repeated(case, int(count)) if count else case
    if "--varied" in sys.argv:
        case, published_kw, best_kw = varied(case), None, None
    history = []
    result = reconfigure(case, time_limit_s=seconds, on_progress=history.append)
    aim_kw = (best_kw or result.losses_kw) + 0.001
    reached = [step.seconds for step in history if step.losses_kw and step.losses_kw <= aim_kw]
    return {
        "case": name,
        "published (kW)": published_kw,
        "best known (kW)": best_kw,
        "ours (kW)": round(result.losses_kw, 3),
        "reached (s)": round(reached[0], 2) if reached else None,
        "gap (%)": result.gap and round(100 * result.gap, 2),
        "total (s)": round(result.seconds, 2),
        "memory (MB)": round(peak_memory_mb() or 0),
    }


def linear_error(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    published, seconds = LINEAR_RUNS.get(name, (None, 15))
    result = reconfigure(case, time_limit_s=seconds, gap=0.01, method="linearized")
    errors = {} if result.linear_error is None else (100 * result.linear_error["error"]).round(3).to_dict()
    estimate = plans_behind(result).estimate
    gap = None if not estimate or estimate.gap is None else round(100 * estimate.gap, 2)
    row = {"case": name, "published, losses": published, **errors, "AC (kW)": round(result.losses_kw, 3)}
    return row | {"its own gap (%)": gap, "total (s)": round(result.seconds, 1)}


if __name__ == "__main__":
    linear, names = "--linearized" in sys.argv, [word for word in sys.argv[1:] if word in RUNS]
    names = names or (LINEAR_RUNS if linear else RUNS)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(filter(None, pool.map(linear_error if linear else measure, names)))
    report("Error of the linear model against AC (%)" if linear else "Reconfiguration to a gap of 0.1 %", rows)
