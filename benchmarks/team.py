"""Five users at once on one server, each in a Chromium of their own on this machine, and each with another case."""

from __future__ import annotations

import contextlib
import re
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
from playwright.sync_api import Page

from benchmarks.common import report
from benchmarks.pages import CARDS_FILLED, CASES, SOLVED_PAGES, click_s, new_browser, pick_case, warm_server
from tests.browser.driving import enter, go_to, headline, press, settle

PATIENCE_S = 300


def answered(page: Page, pattern: str) -> None:
    headline(page).filter(has_text=re.compile(pattern)).wait_for()


def work(address: str, title: str, together: threading.Barrier) -> dict[str, object]:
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
        enter(page, "Max. switching operations", 6)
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


def memory_mb(server: psutil.Process) -> float:
    total = 0
    for process in (server, *server.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e6


if __name__ == "__main__":
    with warm_server() as address, ThreadPoolExecutor(len(CASES)) as pool:
        (server,) = (child for child in psutil.Process().children() if "distcore" in child.cmdline())
        together, peak_mb = threading.Barrier(len(CASES)), 0.0
        started, used_s = time.perf_counter(), sum(server.cpu_times()[:4])
        users = [pool.submit(work, address, title, together) for title in CASES]
        while not all(user.done() for user in users):
            peak_mb = max(peak_mb, memory_mb(server))
            time.sleep(0.25)
        report("Five users", [user.result() for user in users])
        print(f"The server and its workers took at most {peak_mb:,.0f} MB.")
        share = (sum(server.cpu_times()[:4]) - used_s) / (time.perf_counter() - started) / psutil.cpu_count()
        print(f"They used {share:.0%} of the cores.")
