"""Five users at once on one server, each in a Chromium of their own on this machine, and each with another case.

python -m benchmarks.team [FOLDER]

FOLDER is a checkout of the release, which is then measured first, in the same way.
"""

from __future__ import annotations

import contextlib
import re
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import psutil
from playwright.sync_api import Page

from benchmarks.common import report
from benchmarks.pages import CARDS_FILLED, CASES, SOLVED_PAGES, click_s, new_browser, pick_case, warm_server
from tests.browser.driving import enter, go_to, headline, press, settle

PATIENCE_S = 300


def answered(page: Page, pattern: str) -> None:
    headline(page).filter(has_text=re.compile(pattern)).wait_for()


def work(address: str, title: str, together: threading.Barrier) -> dict[str, Any]:
    """Open the Overview, solve a reconfiguration anew, and look through the results. The town's user also expands."""
    with new_browser() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(1000 * PATIENCE_S)
        page.goto(f"{address}/network")
        if title != CASES[0]:
            pick_case(page, title)
        settle(page)
        together.wait(PATIENCE_S)
        started, errors = time.perf_counter(), 0
        clicks_s = [click_s(page, "Overview")]
        page.wait_for_function(CARDS_FILLED, polling=300)
        filled_s = time.perf_counter() - started
        go_to(page, "Reconfiguration")
        enter(page, re.compile("Max. switching operations|Most operations"), 6)
        asked = time.perf_counter()
        press(page, "Solve")
        settle(page)
        answered(page, "Operate [1-6] switch")
        solved_s = time.perf_counter() - asked
        if title == CASES[0]:
            go_to(page, "Expansion")
            answered(page, "The plan costs")
        for solved in (*SOLVED_PAGES[1:], SOLVED_PAGES[0]):
            clicks_s.append(click_s(page, solved))
            errors += page.get_by_test_id("stException").count() + page.locator(".dc-error").count()
    return {
        "case": title,
        "quick results (s)": round(filled_s, 1),
        "new solve, with the wait (s)": round(solved_s, 1),
        "page change, median (s)": round(statistics.median(clicks_s), 1),
        "page change, slowest (s)": round(max(clicks_s), 1),
        "errors": errors,
    }


def usage(server: psutil.Process, cpu_s: dict[int, float]) -> float:
    """The memory of the server and its workers in MB, counting shared libraries in each. It notes their CPU times."""
    total = 0
    for process in (server, *server.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
            cpu_s[process.pid] = sum(process.cpu_times()[:2])
    return total / 1e6


def measure(title: str, tree: Path) -> dict[str, float]:
    with warm_server(tree) as address, ThreadPoolExecutor(len(CASES)) as pool:
        (server,) = (child for child in psutil.Process().children() if "distcore" in child.cmdline())
        together, cpu_s = threading.Barrier(len(CASES)), dict[int, float]()
        peak_mb, before_s = usage(server, cpu_s), sum(cpu_s.values())
        users = [pool.submit(work, address, case, together) for case in CASES]
        while not all(user.done() for user in users):
            peak_mb = max(peak_mb, usage(server, cpu_s))
            time.sleep(0.5)
    report(f"Five users, {title}", rows := [user.result() for user in users])
    return {
        "slowest page change (s)": max(row["page change, slowest (s)"] for row in rows),
        "slowest first findings (s)": max(row["quick results (s)"] for row in rows),
        "memory of the server and its workers (MB)": round(peak_mb),
        "their CPU time (s)": round(sum(cpu_s.values()) - before_s),
    }


if __name__ == "__main__":
    release = measure("the release", Path(sys.argv[1])) if sys.argv[1:] else {}
    rows: list[dict[str, object]] = []
    for name, now in measure("now", Path.cwd()).items():
        beside = {"release": release[name], "ratio": round(now / release[name], 2)} if release else {}
        rows.append({"figure": name, "now": now, **beside})
    report("Five users", rows)
