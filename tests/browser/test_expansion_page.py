import io

import pandas as pd
from playwright.sync_api import expect

from distcore.io.loading import load_case
from tests.browser.driving import (
    choose_case,
    click_point,
    download_result,
    find,
    go_to,
    headline,
    open_tab,
    press,
    settle,
)


def test_from_a_case_without_stages_to_a_plan_with_a_tie_and_its_last_stage_as_a_case(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Baran and Wu")
    go_to(page, "Expansion")
    expect(headline(page)).to_have_text("This case has no stages to plan")
    press(page, "Open Vaziri's example, 3 stages")
    expect(headline(page)).to_contain_text("The plan costs $2,380,000")
    expect(page.get_by_text("Proved optimal").first).to_be_visible()
    settle(page)
    open_tab(page, "Reserve ties")
    expect(page.get_by_text("Click a point")).to_be_visible()
    expect(page.get_by_text("Rating reserve ties")).to_have_count(0)
    click_point(page, 1, chart=1)
    expect(page.get_by_text("With 1 reserve tie that you added")).to_be_visible()
    works = pd.read_csv(io.BytesIO(download_result(page, "Investments (CSV)")))
    assert list(works["Type"]) == ["New line", "New line", "Added capacity", "Reserve tie"]
    corridor = load_case("vaziri5").table("lines").query("status == 'candidate'")["line"].iloc[0]
    page.get_by_role("button", name="Corridors").click()
    before = int(headline(page).filter(has_text="to choose from").inner_text().split()[0])
    click_point(page, "Bus 4")
    expect(page.get_by_text("4 is selected")).to_be_visible()
    find(page, "Bus 5")  # the second without a mouse
    page.get_by_role("button", name="Select bus 5").press("Enter")
    press(page, "Add the corridor")
    expect(headline(page)).to_contain_text(f"{before + 1} corridors")
    page.get_by_role("button", name="Undo").click()
    expect(headline(page)).to_contain_text(f"{before} corridors")
    find(page, f"Line {corridor}")
    page.get_by_role("button", name="Strike this corridor").press("Enter")
    expect(headline(page)).to_contain_text(f"{before - 1} corridors")
    page.get_by_role("button", name="Undo").click()
    expect(headline(page)).to_contain_text(f"{before} corridors")
    press(page, "Done")
    press(page, "Open as a case")
    expect(page.get_by_text("Vaziri's example, 3 stages, stage 3. Radial")).to_be_visible()
