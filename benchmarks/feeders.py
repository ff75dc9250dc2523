"""Time and memory of the whole feeder study. Run with `python -m benchmarks.feeders`."""

from __future__ import annotations

from functools import partial

from benchmarks.common import find_case, median_seconds, peak_memory_mb, report
from distcore import plan_feeders
from distcore.studies.feeders.inputs import catalogue


def main() -> None:
    cases = {name: case for name in ("munoz54", "town", "munoz138") if (case := find_case(name))}
    for name in cases.keys() - {"town"}:  # they price two conductors; the town's five go in their place
        lines = cases[name].table("lines").assign(conductor="", options="")
        cases[name] = cases[name].with_tables(conductors=catalogue(), lines=lines)
    rows: list[dict[str, object]] = []
    for name, case in cases.items():
        for samples in (100, 1000):
            study = partial(plan_feeders, case, samples=samples)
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
    report("Feeder planning with five DG levels and ten seeds", rows)


if __name__ == "__main__":
    main()
