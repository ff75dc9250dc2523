"""Take the README's picture of the Overview, with every study solved: python -m docs.make_screenshot"""

from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.browser.conftest import chromium_path, serving
from tests.browser.driving import card, settle

PICTURE = Path(__file__).with_name("overview.png")
PATIENCE_MS = 300_000  # the kernels may have to be compiled first


def main() -> None:
    expect.set_options(timeout=PATIENCE_MS)
    with serving(["distcore", "app", "--no-browser", "--port"], Path.cwd()) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path())
        page = browser.new_page(viewport={"width": 1366, "height": 768}, color_scheme="light")
        page.set_default_timeout(PATIENCE_MS)
        page.goto(address)
        for question in ("primary feeders", "What will growth cost"):
            card(page, question).get_by_role("button", name="Solve").click()
            expect(card(page, question).locator(".dc-figure")).to_be_visible()
        expect(page.get_by_test_id("stProgress")).to_have_count(0)
        page.mouse.move(0, 0)
        settle(page)
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
