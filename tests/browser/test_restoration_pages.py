import io

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.driving import choose_case, click_point, click_row, download_result, go_to, headline, press, settle


@pytest.mark.slow
def test_click_a_fault_and_step_through_its_plan(page, address):
    page.goto(f"{address}/restoration")
    expect(headline(page)).to_contain_text("Fault at line")
    click_point(page, "Line L16")
    expect(headline(page)).to_contain_text("Fault at line L16, at the peak")
    page.get_by_role("textbox", name="Hour").fill("2025-07-01 04:00")
    page.keyboard.press("Enter")
    settle(page)
    press(page, "Solve")
    expect(headline(page)).to_contain_text("Fault at line L16, on 1 Jul 2025 04:00")
    page.get_by_text("Use the profiles", exact=True).click()
    expect(page.get_by_role("textbox", name="Hour")).to_have_count(0)
    press(page, "Solve")
    expect(headline(page)).to_have_text("Fault at line L16: all 5,880 kW is back after 5 operations.")
    sheet = pd.read_csv(io.BytesIO(download_result(page, "Switching order (CSV)")))
    assert list(sheet["Step"]) == ["Isolate", "1", "2", "3", "4", "5"]
    for unserved_kw in sheet["Left without supply (kW)"][-2::-1]:
        page.get_by_role("slider").press("ArrowLeft")
        expect(page.get_by_text("without supply at this step")).to_contain_text(f"{unserved_kw:,.0f} kW")


@pytest.mark.slow
def test_a_row_of_the_sweep_opens_its_plan(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Baran and Wu")
    go_to(page, "Reliability")
    expect(page.get_by_text("all are proved optimal")).to_be_visible()
    expect(headline(page)).to_contain_text("29 of 32 line faults")
    expect(page.locator(".dc-info")).to_contain_text("Assumed for 32 lines")
    click_row(page, page.get_by_role("tabpanel").get_by_test_id("stDataFrame").first, 2)
    expect(page.locator(".dc-map-found")).to_contain_text("Line 2 ·")
    press(page, "Open its plan")
    expect(headline(page)).to_contain_text("Fault at line 2:")
    expect(page.get_by_role("tab", name="Load without supply")).to_be_visible()
