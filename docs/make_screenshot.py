"""Take the manual's pictures from the bundled cases: python -m docs.make_screenshot"""

import io
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Locator, Page, expect, sync_playwright

import distcore
from tests.browser.conftest import chromium_path, serving
from tests.browser.driving import (
    WATCH_MESSAGES,
    card,
    click_point,
    download,
    enter,
    go_to,
    headline,
    press,
    settle,
    upload,
)

PICTURES = Path(__file__).with_name("pictures")
PATIENCE_MS = 300_000  # the kernels may have to be compiled first
WIDTH_PX, HEIGHT_PX = 1366, 820


def save(page: Page, name: str, down_to: Locator | None = None) -> None:
    """Save the window once all studies have ended, cut off below `down_to`, with a palette to keep the file small."""
    settle(page)
    expect(page.get_by_test_id("stProgress")).to_have_count(0)
    page.get_by_test_id("stMain").evaluate("main => main.scrollTo(0, 0)")
    page.mouse.move(0, 0)
    settle(page)
    box = down_to.bounding_box() if down_to else None
    bottom = min(box["y"] + box["height"] + 8, HEIGHT_PX) if box else HEIGHT_PX
    write(page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH_PX, "height": bottom}), name)


def write(png: bytes, name: str) -> None:
    original = Image.open(io.BytesIO(png)).convert("RGB")
    picture = original.quantize(method=Image.Quantize.MAXCOVERAGE)
    # Each entry of the palette becomes the commonest colour that it stands for, or grey fields would get a tint.
    pairs = Counter(zip(picture.tobytes(), map(bytes, np.asarray(original).reshape(-1, 3)), strict=True))
    commonest = dict(pair for pair, _ in reversed(pairs.most_common()))
    picture.putpalette(b"".join(commonest.get(entry, bytes(3)) for entry in range(256)))
    picture.save(PICTURES / f"{name}.png", optimize=True)


def tables_without_headers() -> dict[str, bytes]:
    """The 33-bus feeder as a paper prints it."""
    case = distcore.load_case("baran33")
    tables = {
        "table1.csv": case.table("buses")[["bus", "p_kw", "q_kvar"]],
        "table2.csv": case.table("lines")[["from_bus", "to_bus", "r_ohm", "x_ohm"]],
    }
    return {name: table.to_csv(index=False, header=False).encode() for name, table in tables.items()}


def take_all(page: Page) -> None:
    the_map = page.locator(".st-key-map")
    expect(page.locator("[class*=st-key-card-action]")).to_have_count(3)
    expect(page.get_by_test_id("stProgress")).to_have_count(0)
    settle(page)
    page.locator(".st-key-card-action-1").get_by_role("button", name="Map").click()
    save(page, "overview", card(page, "Which switches"))

    go_to(page, "Restoration")
    expect(headline(page)).to_contain_text("Fault at")
    click_point(page, "Line L16")
    expect(headline(page)).to_contain_text("L16")
    save(page, "fault", the_map)

    go_to(page, "Hosting capacity")
    expect(headline(page)).to_contain_text("can host")
    save(page, "generation", the_map)

    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Operate")
    page.get_by_text("Use the profiles").click()  # off for all pages from here on, so that this proof ends
    press(page, "Solve")
    expect(headline(page)).to_contain_text("Based on peak demand")
    save(page, "losses", the_map)

    go_to(page, "Expansion")
    expect(headline(page)).to_contain_text("The plan costs")
    save(page, "growth", the_map)

    go_to(page, "Overview")
    expect(page.locator(".st-key-card-action-1")).to_contain_text("Invest")
    report = page.context.new_page()
    report.set_content(download(page, "Report").decode())
    write(report.locator("section").first.screenshot(), "report")
    report.close()

    go_to(page, "Network")
    settle(page)
    upload(page, tables_without_headers())
    enter(page, "Nominal voltage", 12.66)
    expect(headline(page)).to_have_text("Is this your network?")
    save(page, "import", page.get_by_text("Column 2 is in kW"))


def main() -> None:
    expect.set_options(timeout=PATIENCE_MS)
    with serving(["distcore", "app", "--no-browser", "--port"], Path.cwd()) as address, sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-gpu", "--disable-lcd-text"]
        context = playwright.chromium.launch(executable_path=chromium_path(), args=flags).new_context(
            viewport={"width": WIDTH_PX, "height": HEIGHT_PX}, color_scheme="light", reduced_motion="reduce"
        )
        context.add_init_script(WATCH_MESSAGES)
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.goto(address)
        take_all(page)


if __name__ == "__main__":
    main()
