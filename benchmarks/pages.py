"""How long the pages take to react in Chromium, from the click until the new content is drawn."""

from __future__ import annotations

import contextlib
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.common import report
from tests.browser.conftest import chromium_path, serving
from tests.browser.driving import go_to, open_group_of, settle

CASES = ("Alderford", "Baran and Wu", "Mantovani", "Oberrhein", "Kraftringen")
WINDOW = {"width": 1366, "height": 768}
MAP_DRAWN = "document.querySelector('.js-plotly-plot .scatterlayer .trace')"
CARDS_FILLED = """document.querySelectorAll('.st-key-cards .dc-figure').length > 5
    && !document.querySelector('.st-key-cards [data-testid=stProgress]')
    && !document.querySelector('.st-key-actions').innerText.includes('Still to come')"""
# Timed inside the page, so that the driver's own delays are left out.
_CLICK_AND_WAIT = """async label => {
    const shown = [...document.querySelectorAll('a, button')].filter(element => element.checkVisibility());
    const map = () => document.querySelector('.js-plotly-plot');
    const before = map()?.data, start = performance.now();
    shown.find(element => element.innerText.trim() === label).click();
    const isDrawn = () => map()?.data !== before && map()?.querySelector('.trace')
        && document.querySelector('[data-test-script-state=notRunning]')
        && !document.querySelector('[data-stale=true]');
    while (!isDrawn()) {
        if (performance.now() - start > 120000) throw new Error(`No new map after a click on ${label}`);
        await new Promise(requestAnimationFrame);
    }
    return (performance.now() - start) / 1000;
}"""
SOLVED_PAGES = ("Reconfiguration", "Reliability", "Restoration", "DG levels", "Hosting capacity")


@contextlib.contextmanager
def warm_server(tree: Path | None = None) -> Iterator[str]:
    with serving(["distcore", "app", "--no-browser", "--port"], tree or Path.cwd()) as address:
        with new_browser() as browser, browser.new_page() as page:
            page.goto(address)
            wait_until_idle(page, 600)
        yield address


@contextlib.contextmanager
def new_browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path(), args=["--disable-background-networking"])


def wait_until_idle(page: Page, seconds: float = 120) -> None:
    page.wait_for_function(CARDS_FILLED, timeout=1000 * seconds, polling=200)
    time.sleep(8)  # for the proofs that go on behind a filled card


def click_s(page: Page, label: str) -> float:
    """Until the page has run to its end and its map is drawn anew."""
    settle(page)
    open_group_of(page, label)
    return page.evaluate(_CLICK_AND_WAIT, label)


def pick_case(page: Page, title: str) -> None:
    page.get_by_role("combobox", name="Case").click()
    page.get_by_role("option", name=title).click()
    page.locator(".dc-headline").filter(has_text=title).wait_for()


def measure(page: Page, address: str, title: str) -> dict[str, object]:
    """The first case is that of a first visit, with nothing in the browser's cache."""
    if title != CASES[0]:
        page.goto(f"{address}/network")
        pick_case(page, title)
        settle(page)
    started = time.perf_counter()
    page.goto(address)
    page.wait_for_function(MAP_DRAWN, polling=50)
    drawn_s = time.perf_counter() - started
    page.wait_for_function(CARDS_FILLED, polling=100)
    filled_s = time.perf_counter() - started
    wait_until_idle(page)
    rounds = [[click_s(page, solved) for solved in SOLVED_PAGES] for _ in range(4)]
    returns_s = [statistics.median(seconds) for seconds in zip(*rounds[1:], strict=True)]
    go_to(page, "Network")
    recolour_s = [click_s(page, label) for label in ("By voltage", "By feeder") * 3]
    return {
        "case": title,
        "overview drawn (s)": round(drawn_s, 1),
        "quick results (s)": round(filled_s, 1),
        "back to a solved page (s)": round(statistics.median(returns_s), 2),
        "the slowest page (s)": round(max(returns_s), 2),
        "which is": SOLVED_PAGES[returns_s.index(max(returns_s))],
        "recolour the map (s)": round(statistics.median(recolour_s), 2),
    }


def measure_choosing(page: Page, title: str) -> dict[str, object]:
    """On an Overview that is already open, so the browser has loaded Streamlit and Plotly."""
    page.get_by_role("combobox", name="Case").click()
    option = page.get_by_role("option", name=title)
    option.hover()
    started = time.perf_counter()
    option.click()
    page.locator(".dc-quiet").filter(has_text=title).first.wait_for()
    page.wait_for_function(f"{CARDS_FILLED} && !document.querySelector('[data-stale=true]')", polling=100)
    filled_s = time.perf_counter() - started
    wait_until_idle(page)
    return {"case": title, "quick results (s)": round(filled_s, 1)}


if __name__ == "__main__":
    with warm_server() as address, new_browser() as browser, browser.new_page(viewport=WINDOW) as page:
        page.goto(address)
        wait_until_idle(page)
        report("After choosing a case", [measure_choosing(page, title) for title in CASES[1:]])
    with warm_server() as address, new_browser() as browser:  # a new server, since the first has kept its previews
        rows = []
        for title in CASES:
            with browser.new_page(viewport=WINDOW) as page:
                rows.append(measure(page, address, title))
        report("Pages", rows)
