import re

import pytest
from playwright.sync_api import expect

from tests.browser.driving import go_to, headline, open_tab, settle, upload

LEVELS_DRAWN = "levels => JSON.stringify(document.querySelectorAll('.js-plotly-plot')[1]?.data?.[0].x) === levels"


@pytest.mark.slow
def test_the_charts_follow_the_levels_and_hosting_capacity_is_mapped(page, address):
    page.goto(f"{address}/dg")
    expect(headline(page)).to_contain_text("of new solar DG fits all year")
    page.wait_for_function(LEVELS_DRAWN, arg="[0,50,100,150,200,250]")
    settle(page)
    levels = page.get_by_role("combobox", name="Levels")
    levels.fill("77")
    page.get_by_role("option", name="77").click()
    page.keyboard.press("Escape")
    page.wait_for_function(LEVELS_DRAWN, arg="[0,50,77,100,150,200,250]")
    open_tab(page, "Maps")
    expect(page.locator(".annotation").filter(has_text="77 %")).to_be_visible()
    go_to(page, "Hosting capacity")
    expect(headline(page)).to_contain_text("A typical bus can host")
    settle(page)
    page.get_by_text("New demand", exact=True).first.click()
    expect(page.get_by_text("Colours show how much new demand fits")).to_be_visible()
    page.get_by_text("Use the profiles").click()
    expect(headline(page)).to_contain_text("at 30 % of peak demand")
    settle(page)
    page.get_by_text("Switch to host more").click()
    expect(page.get_by_text("Switch to close")).to_be_visible()


@pytest.mark.slow
def test_an_uploaded_profile_changes_the_comparison(page, address):
    page.goto(f"{address}/dg")
    expect(headline(page)).to_contain_text("fits all year, 109 % of peak demand")
    page.get_by_test_id("stPopoverButton").filter(has_text="Profiles").click()
    expect(page.get_by_text("Upload profiles")).to_be_visible()
    rows = (f"2025-06-{1 + hour // 24:02} {hour % 24:02}:00,{0.5 * (8 <= hour % 24 < 17)}" for hour in range(72))
    upload(page, {"meter.csv": "\n".join(["time,solar", *rows]).encode()})
    expect(headline(page)).to_contain_text("fits throughout the 3 days of the profiles")
    expect(page.get_by_text("The added generation follows the profile 'solar'")).to_be_visible()
    # Half the sunshine leaves room for about twice the rating.
    assert int(re.search(r"(\d+) % of peak", headline(page).inner_text())[1]) > 180
