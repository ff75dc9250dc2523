import pytest
from playwright.sync_api import expect

from tests.browser.driving import card, go_to, headline, press, upload
from tests.project.test_outdated import UNWORKABLE


@pytest.mark.slow
def test_an_outdated_result_is_marked_until_it_is_solved_again(page, address):
    page.goto(f"{address}/network")
    upload(page, {"plan.distcore": UNWORKABLE})
    expect(card(page, "Which switches should be open?")).to_contain_text("The steps do not lead to the plan")
    go_to(page, "Compare")
    expect(page.get_by_text("Old: Outdated")).to_be_visible()
    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Outdated")
    press(page, "Solve again")
    expect(page.get_by_text("Proved optimal")).to_be_visible()
    expect(headline(page)).not_to_contain_text("Outdated")
