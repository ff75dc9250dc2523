import pytest
from playwright.sync_api import expect

from tests.browser.driving import choose_case, click_row, open_tab, press, settle


def choose(page, box, title):
    settle(page)
    page.get_by_role("combobox", name=box).fill(title)
    page.get_by_role("option", name=title, exact=True).click()


@pytest.mark.slow
def test_finding_ones_way_on_533_buses(page, address):
    def name(text):
        return page.locator(".st-key-map .textpoint").get_by_text(text, exact=True)

    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(f"{address}/network")
    choose_case(page, "Kraftringen")
    expect(name("Feeder 301")).to_be_visible()
    expect(page.locator(".st-key-map .js-plotly-plot")).to_be_in_viewport(ratio=0.99)
    choose(page, "Find a bus or line", "Bus 250")
    expect(page.locator(".dc-map-found")).to_contain_text("Bus 250 · 0.9836 pu")
    expect(name("251")).to_be_visible()
    press(page, "All")
    expect(name("251")).to_have_count(0)
    choose(page, "Show one feeder", "Feeder 91")
    expect(name("494")).to_be_visible()
    open_tab(page, "Power flow")
    click_row(page, page.get_by_test_id("stDataFrame"), 4)
    expect(page.locator(".dc-map-found")).to_contain_text("Bus 5 ·")
    expect(name("5")).to_be_visible()
