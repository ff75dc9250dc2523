"""Time and memory of the feeder study. Run with `python -m benchmarks.feeders`; `--ranking` times only the ranking."""

from __future__ import annotations

import sys
import time
from functools import partial

from benchmarks.common import find_case, median_seconds, peak_memory_mb, report
from distcore import load_case, plan_feeders, with_planning_defaults
from distcore.kernels.warm_up import warm_up
from distcore.studies.feeders.inputs import catalogue


def complete_plans() -> None:
    """With the page's defaults. The target is 10 s for the town."""
    warm_up()
    rows: list[dict[str, object]] = []
    for name, build in (("town", "needed"), ("town", "every_pair"), ("mv_oberrhein", "needed")):
        case, start = with_planning_defaults(load_case(name)), time.perf_counter()
        plan = plan_feeders(case, loads="laterals", build=build, growth=0.02 if name != "town" else None)  # type: ignore[arg-type]
        horizon = plan.to_dict()["plan"]["horizon"]
        rows.append(
            {
                "case": name,
                "build": build,
                "feeders": len(plan.built),
                "investment": round(plan.cost),
                "present value": round(plan.total_cost or 0),
                "expansion study": round(plan.expansion_cost or 0),
                "unserved kW": horizon["unserved_kw"],
                "limits broken": len(horizon["violations"]),
                "transfers that hold": f"{sum(plan.transfers.get('holds', []))} of {len(plan.transfers)}",
                "seconds": round(time.perf_counter() - start, 1),
                "peak MB so far": round(peak_memory_mb() or 0),
            }
        )
    report("Complete feeder plans", rows)


def rankings() -> None:
    cases = {name: case for name in ("munoz54", "town", "munoz138") if (case := find_case(name))}
    for name in cases.keys() - {"town"}:  # they price two conductors; the town's five go in their place
        lines = cases[name].table("lines").assign(conductor="", options="")
        cases[name] = cases[name].with_tables(conductors=catalogue(), lines=lines)
    rows: list[dict[str, object]] = []
    for name, case in cases.items():
        for samples in (100, 1000):
            study = partial(plan_feeders, case, samples=samples, build="nothing")
            plan = study()
            runs = plan.seeds + len(plan.candidates[0].by_penetration().columns)
            rows.append(
                {
                    "case": name,
                    "pairs": len(plan.best),
                    "candidates": len(plan.candidates),
                    "samples": samples,
                    "power flows": runs * samples * sum(len(item.arrangements) for item in plan.candidates),
                    "seconds": round(median_seconds(study, 1 if samples > 100 else 3), 2),
                    "peak MB so far": round(peak_memory_mb() or 0),
                }
            )
    report("Ranking with five DG levels and ten seeds", rows)


if __name__ == "__main__":
    rankings() if "--ranking" in sys.argv else complete_plans()
