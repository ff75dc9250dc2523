"""How long the pages take to react in Chromium, from the click until the new content is drawn."""

from __future__ import annotations

import statistics
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.common import report
from tests.browser.conftest import chromium_path, serving
from tests.browser.driving import choose_case, go_to, settle

CASES = ("Alderford", "Baran and Wu", "Mantovani", "Kraftringen")
# Timed inside the page, so that the driver's own delays are left out.
_CLICK_AND_WAIT = """async ([label, sign, present]) => {
    const shown = [...document.querySelectorAll('a, button')].filter(element => element.offsetParent);
    const target = shown.find(element => element.innerText.trim() === label);
    const start = performance.now();
    target.click();
    while (document.querySelector('[data-testid=stMain]').textContent.includes(sign) !== present)
        await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""


def reaction_s(page: Page, there: tuple[str, str, bool], back: tuple[str, str, bool]) -> float:
    seconds = []
    for step in (there, back) * 3:
        settle(page)
        seconds.append(page.evaluate(_CLICK_AND_WAIT, step))
    return round(statistics.median(seconds), 2)


def measure(page: Page, title: str) -> dict[str, object]:
    go_to(page, "Network")
    if title != CASES[0]:
        choose_case(page, title)
    recolour = reaction_s(page, ("By voltage", "Above ", True), ("By feeder", "Above ", False))
    settle(page)
    start = time.perf_counter()
    first_s = page.evaluate(_CLICK_AND_WAIT, ("Reconfiguration", "Checked by AC", True))
    page.get_by_role("tab", name="Switching order").wait_for()
    return {
        "case": title,
        "recolour the map (s)": recolour,
        "first answer (s)": round(first_s, 2),
        "proved (s)": round(time.perf_counter() - start, 1),
        "change page (s)": reaction_s(page, ("Network", "Peak demand", True), ("Reconfiguration", "Yearly cost", True)),
    }


if __name__ == "__main__":
    with serving(["distcore", "app", "--no-browser", "--port"], Path.cwd()) as address, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium_path()).new_page()
        page.goto(address)
        time.sleep(8)  # the server loads its compiled kernels
        report("Pages", [measure(page, title) for title in CASES])
