from playwright.sync_api import expect

from tests.browser.driving import enter, go_to, headline, press, upload
from tests.io.test_proposals import KV, LAYOUTS


def test_tables_without_headers_lead_to_a_reconfiguration(page, address):
    page.goto(f"{address}/network")
    upload(page, LAYOUTS["numbered lines with states"])
    expect(page.get_by_text("No sheet gives the nominal voltage")).to_be_visible()
    enter(page, "Nominal voltage", KV)
    expect(page.get_by_text("202.7 kW of losses")).to_be_visible()
    expect(page.get_by_text("says which lines are open")).to_be_visible()
    press(page, "Use this network")
    expect(page.get_by_role("tab", name="Edit tables")).to_be_visible()
    go_to(page, "Reconfiguration")
    expect(page.get_by_text("Proved optimal")).to_be_visible()
    expect(headline(page)).to_contain_text("cut losses by 31 %")
