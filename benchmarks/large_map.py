"""The map of 10,560 buses in Chromium: python -m benchmarks.large_map

The targets: it draws in 2 s, and pans smoothly.
"""

from __future__ import annotations

import statistics
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.common import REFERENCE_CASES, report
from benchmarks.pages import MAP_DRAWN, click_s, new_browser
from tests.browser.conftest import serving
from tests.browser.driving import settle, upload

CASE, BUSES = "reds10476", "10,560 buses"
# All is timed inside the page, so that the driver's own delays are left out.
_FIRST_DRAWING = """async buses => {
    const until = async isSo => { while (!isSo()) await new Promise(requestAnimationFrame); return performance.now(); };
    const plot = () => document.querySelector('.js-plotly-plot'), before = plot().layout.uirevision;
    const start = await until(() => document.querySelector('[data-testid=stMain]').textContent.includes(buses));
    await until(() => plot()?.layout?.uirevision !== before && plot()?.querySelector('.trace'));
    await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""
_FRAMES_OF_A_DRAG = """async () => {
    const area = document.querySelector('.nsewdrag'), {x, y} = area.getBoundingClientRect(), frames = [];
    const at = step => ({bubbles: true, buttons: 1, clientX: x + 300 + 3 * step, clientY: y + 150 + step});
    for (const kind of ['pointerdown', 'mousedown']) area.dispatchEvent(new MouseEvent(kind, at(0)));
    for (let step = 1; step <= 60; step++) {
        const start = performance.now();
        document.dispatchEvent(new MouseEvent('mousemove', at(step)));
        await new Promise(requestAnimationFrame);
        frames.push(performance.now() - start);
    }
    for (const kind of ['pointerup', 'mouseup']) document.dispatchEvent(new MouseEvent(kind, at(60)));
    return frames;
}"""
_ZOOM_TO_DETAIL = """async () => {
    const plot = document.querySelector('.js-plotly-plot'), start = performance.now();
    const {x, y} = plot._fullData.find(trace => trace.name === 'Substation');
    Plotly.relayout(plot, {'xaxis.range': [x[0] - 1, x[0] + 25], 'yaxis.range': [y[0] - 6, y[0] + 6]});
    const hasLines = () => plot.data.at(-1).hovertext?.some(text => text.startsWith('<b>Line'));
    while (!hasLines()) await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""
_LEFT_EDGE = "document.querySelector('.js-plotly-plot').layout.xaxis.range[0]"


def frames_per_s(page: Page) -> int:
    settle(page)
    before, frames_ms = page.evaluate(_LEFT_EDGE), page.evaluate(_FRAMES_OF_A_DRAG)
    if page.evaluate(_LEFT_EDGE) == before:
        raise RuntimeError("The drag did not move the map.")
    return round(1000 / statistics.mean(frames_ms))


def measure(page: Page, address: str) -> dict[str, object]:
    """The first drawing counts from the uploaded case's headline, and includes laying out the diagram."""
    page.goto(f"{address}/network")
    page.wait_for_function(MAP_DRAWN)
    upload(page, {path.name: path.read_bytes() for path in (REFERENCE_CASES / CASE).glob("*.csv")})
    row: dict[str, object] = {"case": CASE, "first drawing (s)": round(page.evaluate(_FIRST_DRAWING, BUSES), 1)}
    row["recolour (s)"] = round(click_s(page, "By voltage"), 1)
    row["pan all (frames/s)"] = frames_per_s(page)
    settle(page)
    row["detail after a zoom (s)"] = round(page.evaluate(_ZOOM_TO_DETAIL), 1)
    return row | {"pan the detail (frames/s)": frames_per_s(page)}


if __name__ == "__main__":
    with serving(["distcore", "app", "--no-browser", "--port"], Path.cwd()) as address, new_browser() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
        page.set_default_timeout(600_000)
        report("The largest map", [measure(page, address)])
