"""The size of a study file, and how long it takes to save and to open."""

from __future__ import annotations

import timeit

from benchmarks.common import report
from distcore import load_case
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import Run
from distcore.studies.registry import STUDIES


def measure(name: str) -> dict[str, object]:
    case = load_case(name)
    requests = [study.request(case, {"time_limit_s": 5}) for study in STUDIES.values() if not study.lacking(case)]
    project = Project(case, runs={request.study.name: Run(request, request.solve()) for request in requests})
    content = write_study(project)
    saving_s, opening_s = (
        min(timeit.repeat(work, number=1, repeat=5))
        for work in (lambda: write_study(project), lambda: read_study(content, name))
    )
    row = {"case": name, "studies": len(requests), "size (kB)": round(len(content) / 1000)}
    return row | {"saving (s)": round(saving_s, 2), "opening (s)": round(opening_s, 2)}


if __name__ == "__main__":
    report("Study files, best of five", [measure(name) for name in ("town", "malmer533")])
