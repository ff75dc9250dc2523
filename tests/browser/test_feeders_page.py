import pytest
from playwright.sync_api import expect

from distcore import power_flow
from distcore.io.loading import load_files
from tests.browser.driving import choose_case, click_row, download, go_to, headline, open_tab, press, upload
from tests.networks import files
from tests.studies.feeders.test_feeders import STREET


@pytest.mark.slow
def test_the_town_from_recommendation_to_a_case_of_its_own(page, address):
    page.goto(f"{address}/feeders")
    expect(headline(page)).to_contain_text("The plan has ")
    click_row(page, page.get_by_test_id("stDataFrame").first, 2)
    expect(page.get_by_text("Rank 3, in ")).to_be_visible()
    routes = page.locator(".js-plotly-plot").first.locator(".legendtext").filter(has_text="Rank ")
    expect(routes).to_contain_text(["Rank 3: "])
    expect(routes).to_have_count(1)
    expect(page.locator(".dc-map-found")).to_be_in_viewport()
    for tab, sign in (
        ("Efficiency", "Frontier"),
        ("Open point", "with the closed loop allowed"),
        ("Transfers", "within the emergency ratings"),
        ("Feeders", "each substation in service"),
    ):
        open_tab(page, tab)
        expect(page.get_by_test_id("stMain").get_by_text(sign)).to_be_visible()
    assert power_flow(load_files({"plan.xlsx": download(page, "Download the plan as a case")})).radial
    press(page, "Open the plan as a case")
    expect(page.locator(".st-key-overview-map")).to_contain_text("with planned feeders")
    go_to(page, "Network")
    choose_case(page, "Baran and Wu")
    choose_case(page, "with planned feeders")


@pytest.mark.slow
def test_a_case_without_conductors_is_offered_assumed_ones(page, address):
    page.goto(f"{address}/network")
    upload(page, files(**STREET | {"conductors": None}))
    expect(headline(page)).to_have_text("Uploaded tables")
    go_to(page, "Feeders")
    expect(page.locator(".dc-info")).to_contain_text("No conductor has a price")
    press(page, "Use assumed data")
    expect(headline(page)).to_contain_text("The plan has 1 feeder")
