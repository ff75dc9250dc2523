"""The tour of docs/tour.md, step by step."""

import io
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.driving import (
    card,
    choose_case,
    click_point,
    download,
    enter,
    go_to,
    headline,
    pin,
    press,
    settle,
    upload,
)


def test_the_tour(page, colleague, address):
    page.goto(address)
    actions = page.locator("[class*=st-key-card-action]")
    expect(headline(page)).to_contain_text("within its limits")
    # A preview has a time limit, so its saving depends on the machine's speed.
    expect(actions).to_contain_text([re.compile(r"\$1\d,\d00 a year.*\d operations"), "Plan a backup", "curtailment"])
    settle(page)
    actions.first.get_by_role("button", name="Map").click()
    expect(page.locator(".legendtext").filter(has_text="Switch to close")).to_be_visible()
    expect(page.locator(".legend .scrollbar")).to_have_attribute("height", "0")
    expect(card(page, "Which switches")).to_contain_text(re.compile(r"\$1\d,\d00 a year"))
    expect(card(page, "Which faults")).to_contain_text(re.compile(r"\d+ of 50 faults"))
    expect(card(page, "How much local generation")).to_contain_text("17.2 MW")

    card(page, "Which switches").get_by_role("link").click()
    expect(headline(page)).to_contain_text("Operate 12 switches")
    pin(page, "All switches")
    enter(page, "Max. switching operations", 4)
    press(page, "Solve")
    expect(headline(page)).to_contain_text("Operate 4 switches")
    pin(page, "Four switches")
    go_to(page, "Compare")
    expect(page.get_by_role("row", name="Max. switching operations")).to_contain_text("No limit4")
    expect(page.locator(".legendtext").filter(has_text="Four switches").first).to_be_visible()

    go_to(page, "Restoration")
    expect(headline(page)).to_contain_text("Fault at line")
    click_point(page, "Line L16")
    expect(headline(page)).to_contain_text("L16, at the peak (11 Feb 2025 18:00): all 4,684 kW is back after 5")
    for title, words in (
        ("Reliability", "Switching restores everyone after"),
        ("DG levels", "of new solar DG fits all year, 109 % of peak demand"),
        ("Hosting capacity", "A typical bus can host"),
    ):
        go_to(page, title)
        expect(headline(page)).to_contain_text(words)

    go_to(page, "Overview")
    card(page, "primary feeders").get_by_role("button", name="Solve").click()
    expect(card(page, "primary feeders")).to_contain_text("the laterals and the substations")
    card(page, "What will growth cost").get_by_role("button", name="Solve").click()
    go_to(page, "Expansion")
    expect(headline(page)).to_contain_text("Best so far")
    page.reload()  # the solve goes on
    page.get_by_role("button", name="Stop and keep the best").click()
    expect(headline(page)).to_contain_text("The plan costs")
    plan = headline(page).inner_text()

    go_to(page, "Overview")
    expect(card(page, "What will growth cost")).to_contain_text("in today's money")
    expect(actions.first).to_contain_text("Invest in")
    report = download(page, "Report").decode()
    assert all(words in report for words in ("Fault at line L16", "Four switches", plan.split(" over ")[0]))
    assert len(pd.read_excel(io.BytesIO(download(page, "Tables")), None)) > 15
    saved = download(page, "Save study")

    colleague.goto(f"{address}/compare")
    expect(headline(colleague)).to_have_text(
        "Make a variant to compare with this case"
    )  # nothing of the first browser's
    go_to(colleague, "Network")
    upload(colleague, {"alderford.distcore": saved})
    expect(card(colleague, "What will growth cost")).to_contain_text("in today's money")
    expect(colleague.get_by_test_id("stProgress")).to_have_count(0)
    go_to(colleague, "Expansion")
    expect(headline(colleague)).to_have_text(plan)
    go_to(colleague, "Reconfiguration")
    expect(colleague.get_by_role("spinbutton", name="Max. switching operations")).to_have_value("4")
    go_to(colleague, "Compare")
    expect(colleague.get_by_role("row", name="Max. switching operations")).to_contain_text("No limit4")

    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Operate 4 switches")
    settle(page)
    page.get_by_test_id("stPopoverButton").filter(has_text="Variant").press("Enter")
    expect(page.get_by_role("spinbutton", name="More demand")).to_be_visible()
    page.keyboard.press("Tab")  # it leads into the box
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type("20")
    press(page, "Make and compare")
    expect(page.get_by_role("row", name="State")).to_contain_text("Within limits2 limits broken")
    expect(page.get_by_role("row", name="Peak demand").first).to_contain_text("15.7 MW18.9 MW")
    page.get_by_role("button", name="Stop and keep the best").click()
    expect(page.get_by_test_id("stProgress")).to_have_count(0)
    settle(page)
    page.get_by_role("combobox", name="Study on the map").click()
    page.get_by_role("option", name="Power flow").click()
    expect(page.locator(".legendtext").filter(has_text="Lower by").first).to_be_visible()


@pytest.mark.slow
def test_the_studies_run_on_a_network_with_transformers(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Oberrhein")
    for title, words in (
        ("Reconfiguration", "Operate 10 switches to cut losses by 6.9 %"),
        ("Restoration", "Fault at "),
        ("DG levels", "Peak losses are lowest at"),
    ):
        go_to(page, title)
        expect(headline(page)).to_contain_text(words)
    expect(page.get_by_role("radio", name="Peak demand")).to_be_checked()
    page.reload()
    expect(page.locator(".dc-quiet").filter(has_text="Oberrhein").first).to_be_visible()
