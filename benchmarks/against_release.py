"""Each study's time beside the release's, on the same machine in one run. It needs git.

python -m benchmarks.against_release [FOLDER] [CASE ...]

FOLDER is a checkout of the release. Without one, it is cloned, and compiling its kernels takes a few minutes more.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import REFERENCE_CASES, find_case, report
from benchmarks.first_start import RELEASE, REPOSITORY, fresh_clone
from distcore import bundled_cases

# A run that its time limit ends always takes that long, so the hardest proofs are left out.
_ALL = ["power flow", "reconfiguration", "restoration", "every fault", "DG levels", "hosting capacity"]
STUDIES = {
    "baran33": _ALL,
    "town": [*_ALL, "feeders", "expansion search"],
    "mv_oberrhein": _ALL,
    "malmer533": ["power flow", "reconfiguration search", "restoration", "every fault", "hosting capacity"],
    "bernal417": ["batch of flows", "reconfiguration"],
}
# It uses only the public API, so that it runs in either version.
PROGRAM = """
import contextlib, json, sys, time, distcore, numpy

case = distcore.load_case(sys.argv[1])
faults = case.table("lines").query("status == 'closed'")["line"].iloc[5:25:4]
buses = case.table("buses")
scale = numpy.random.default_rng(0).uniform(0.5, 1.2, (5000, len(buses)))
p_kw, q_kvar = scale * buses["p_kw"].to_numpy(), scale * buses["q_kvar"].to_numpy()
studies = {
    "batch of flows": lambda: distcore.power_flow_batch(case, p_kw, q_kvar),
    "power flow": lambda: distcore.power_flow(case).losses_kw,
    "reconfiguration": lambda: distcore.reconfigure(case, time_limit_s=600),
    "reconfiguration search": lambda: distcore.reconfigure(case, method="search"),
    "restoration": lambda: [distcore.restore(case, [line]) for line in faults],
    "every fault": lambda: distcore.contingency(case, workers=2),
    "DG levels": lambda: distcore.compare_dg(case, [0, 15, 30, 50, 100]),
    "hosting capacity": lambda: distcore.hosting_capacity(case),
    "feeders": lambda: distcore.plan_feeders(case),
    "expansion search": lambda: distcore.expand(case, method="search", time_limit_s=600),
}
best = {}
for name in sys.argv[2:]:
    runs, now = [], time.process_time if name == "batch of flows" else time.perf_counter
    while sum(runs) < 10 and sum(runs[1:]) < 1 and len(runs) < 100:
        start = now()
        with contextlib.suppress(distcore.NoAnswerError):
            studies[name]()
        runs.append(now() - start)
    best[name] = min(runs)
print(json.dumps(best))
"""


def seconds_in(tree: Path, case: str) -> dict[str, float]:
    """By study, the best of at least two runs, or one run if it takes over 10 s."""
    source = case if case in bundled_cases() else str(REFERENCE_CASES / case)
    command = [sys.executable, "-c", PROGRAM, source, *STUDIES[case]]
    return json.loads(subprocess.run(command, cwd=tree, stdout=subprocess.PIPE, check=True, text=True).stdout)


def compare(release: Path, cases: list[str]) -> None:
    rows: list[dict[str, object]] = []
    for case in (case for case in cases if case in bundled_cases() or find_case(case)):
        before, now = seconds_in(release, case), seconds_in(REPOSITORY, case)
        for study in STUDIES[case]:
            times = {"release (ms)": _milliseconds(before[study]), "now (ms)": _milliseconds(now[study])}
            rows.append({"case": case, "study": study, **times, "ratio": round(now[study] / before[study], 2)})
    report("Each study beside the release", rows)


def _milliseconds(seconds: float) -> float:
    return round(1000 * seconds, None if seconds >= 0.01 else 2)


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if word in STUDIES]
    folders = [Path(word) for word in sys.argv[1:] if word not in STUDIES]
    with tempfile.TemporaryDirectory() as scratch:
        compare(folders[0] if folders else fresh_clone(RELEASE, Path(scratch, "release")), names or list(STUDIES))
