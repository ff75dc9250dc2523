from playwright.sync_api import expect

from tests.browser.driving import go_to, headline, open_tab, settle

LEVELS_DRAWN = "levels => JSON.stringify(document.querySelector('.js-plotly-plot')?.data?.[0].x) === levels"


def test_the_charts_follow_the_levels_and_hosting_capacity_is_mapped(page, address):
    page.goto(f"{address}/dg")
    expect(headline(page)).to_contain_text("losses are lowest at")
    page.wait_for_function(LEVELS_DRAWN, arg="[0,15,30,50,100,150]")
    settle(page)
    levels = page.get_by_role("combobox", name="Levels")
    levels.fill("77")
    page.get_by_role("option", name="77").click()
    page.keyboard.press("Escape")
    page.wait_for_function(LEVELS_DRAWN, arg="[0,15,30,50,77,100,150]")
    open_tab(page, "Maps")
    expect(page.locator(".annotation").filter(has_text="77 %")).to_be_visible()
    go_to(page, "Hosting capacity")
    expect(headline(page)).to_contain_text("A typical bus can host")
    page.get_by_text("Switch to host more").click()
    expect(page.get_by_text("Switch to close")).to_be_visible()
