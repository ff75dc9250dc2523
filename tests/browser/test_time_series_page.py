"""From a case without profiles to one hour on the map."""

import pytest
from playwright.sync_api import expect

from tests.browser.driving import choose_case, click_point, go_to, headline, press


@pytest.mark.slow
def test_synthetic_profiles_and_a_click_on_an_hour(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Baran")
    go_to(page, "Time series")
    press(page, "Use synthetic profiles")
    expect(headline(page)).to_contain_text("In a year of assumed profiles")
    click_point(page, "10 Jul 2025 12:00")
    expect(page.get_by_text("Jul 2025 12:00: demand")).to_be_visible()
    expect(page.get_by_test_id("stHeader").get_by_role("button", name="Your work")).to_be_visible()
