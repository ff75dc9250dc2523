"""How long storing a change and reopening a project take, and what 200 kills during saving leave behind.

The argument `times` or `kills` runs that part alone.
"""

from __future__ import annotations

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

from benchmarks.common import find_case, report
from distcore import Case
from distcore.project.store import home_store
from distcore.studies.base import Run
from distcore.studies.registry import STUDIES
from distcore.ui.state.storage import UPLOADED
from distcore.ui.state.user_session import UserSession
from tests.project.killing import kill_while_saving

KILLS, REPEATS, SOLVE_S = 200, 5, 3
# Solving every study on the largest would take minutes.
STUDIES_OF = {"town": list(STUDIES), "malmer533": list(STUDIES), "reds10476": ["reconfiguration", "restoration"]}


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def measure(name: str, case: Case) -> dict[str, object]:
    user = UserSession(name)
    workspace = user.open_case(case, UPLOADED)
    upload_s, edits_s = seconds(user.synchronise), []
    for step in range(REPEATS):
        lines = workspace.edits.table("lines")
        lines.loc[0, "repair_h"] = 4 + step
        workspace.edits.change(lines=lines)
        edits_s.append(seconds(user.synchronise))
    studies = [STUDIES[study] for study in STUDIES_OF[name] if not STUDIES[study].lacking(case)]
    for study in studies:
        if "time_limit_s" in workspace.request(study).options:
            workspace.choose(study, "time_limit_s", SOLVE_S)
    for study in studies:
        request = workspace.request(study)
        workspace.take_saved(Run(request, request.solve()))
    user.synchronise()
    assert not user.store_error and workspace.is_edited

    def reopened() -> tuple[float, float, float]:
        start, again = time.perf_counter(), UserSession(name).current
        assert all(again.storage.card_of(study) for study in studies)
        opening_s, checks_s = time.perf_counter() - start, [seconds(partial(again.run_of, each)) for each in studies]
        assert all(again.run_of(study) for study in studies)
        return opening_s, max(checks_s), sum(checks_s)

    labels = "reopen, with every finding", "check one result again, slowest", "check them all"
    times = {"store the upload": upload_s, "store an edit, slowest": max(edits_s)}
    times |= zip(labels, map(statistics.median, zip(*(reopened() for _ in range(3)), strict=True)), strict=True)
    row = {"case": name, "buses": len(case.table("buses")), "results": len(studies)}
    return row | {f"{label} (s)": round(value, 2) for label, value in times.items()}


def main(parts: list[str]) -> None:
    if "times" in parts:
        report("Stored projects", [measure(name, case) for name in STUDIES_OF if (case := find_case(name))])
    if "kills" in parts:
        while_writing = list(kill_while_saving(KILLS))  # it raises if a change is lost
        row = {"kills": len(while_writing), "within a transaction": sum(while_writing)}
        report(
            "Kills, each with every confirmed change kept",
            [row | {"file (kB)": home_store().path.stat().st_size // 1000}],
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["DISTCORE_HOME"] = home
        main(sys.argv[1:] or ["times", "kills"])
