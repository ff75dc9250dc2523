import io
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from distcore.io.archive import write_zip
from distcore.paths import APP_FOLDER, CASES_FOLDER
from tests.browser.conftest import serving
from tests.browser.driving import (
    choose_case,
    click_point,
    download,
    download_result,
    enter,
    go_to,
    headline,
    open_tab,
    press,
    settle,
    upload,
)
from tests.networks import RING, files


@pytest.fixture
def solved_33(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Baran and Wu")
    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Operate 8 switches")
    return page


@pytest.mark.slow
def test_a_link_leads_straight_to_the_towns_answer(page, address):
    page.goto(f"{address}/reconfiguration")
    expect(headline(page)).to_contain_text("to cut losses by")
    for tab, sign in (("Voltage profile", "Distance from the substation"), ("Proof", "Time (s)")):
        open_tab(page, tab)
        expect(page.get_by_text(sign)).to_be_visible()


def test_upload_solve_and_download(page, address):
    page.goto(f"{address}/network")
    tables = {f"{name}.csv": (CASES_FOLDER / "baran33" / f"{name}.csv").read_bytes() for name in RING}
    upload(page, {"north feeder.zip": write_zip(tables)})
    expect(headline(page)).to_have_text("north feeder")
    go_to(page, "Reconfiguration")
    expect(headline(page)).to_have_text(
        "Operate 8 switches to cut losses by 31 %, worth $19,400 a year. Based on peak demand."
    )
    expect(page.get_by_text("Proved optimal").first).to_be_visible()
    lines = pd.read_excel(io.BytesIO(download_result(page, "Excel workbook")), "Lines")
    assert list(lines["Line"][lines["Status"] == "open"]) == [7, 9, 14, 32, 37]
    order = pd.read_csv(io.BytesIO(download_result(page, "Switching order (CSV)")))
    assert list(order["Action"]) == ["Close", "Open"] * 4


def test_a_bad_upload_lists_its_errors_and_the_template_loads(page, address):
    page.goto(f"{address}/network")
    upload(page, files(buses="bus,kv,p_kw; S,11,0; A,11,tbd; B,11,1"))
    expect(page.locator(".dc-error")).to_contain_text(re.compile("buses, row 3, column p_kw.*lines, row 4", re.S))
    expect(headline(page)).to_contain_text("Alderford")
    upload(page, {"mine.xlsx": download(page, "Download template")})
    expect(headline(page)).to_have_text("mine")
    expect(page.locator(".dc-error")).to_have_count(0)


def test_names_appear_as_typed(page, address):
    name = "![x](//example.invalid/x.png) <b>$a$</b> :red[y]"
    page.goto(f"{address}/network")
    upload(page, files(settings=f"setting,value; name,{name}; currency,{name}"))
    expect(headline(page)).to_have_text(name)
    click_point(page, "Bus B")
    expect(page.get_by_text("Bus B ·")).to_contain_text("1,200.0 kW")
    go_to(page, "Reconfiguration")
    expect(page.get_by_test_id("stMetricValue").nth(1)).to_contain_text(name)


@pytest.mark.slow
def test_a_click_locks_a_switch_and_another_unlocks_it(solved_33):
    page = solved_33
    click_point(page, "Line 7")
    expect(page.get_by_text("Outdated")).to_be_visible()
    click_point(page, "Line 7")
    expect(page.get_by_text("Outdated")).to_have_count(0)
    click_point(page, "Line 7")
    press(page, "Solve")
    expect(page.get_by_test_id("stMetricValue").first).to_have_text("142.8 kW")
    go_to(page, "Network")
    expect(headline(page)).to_contain_text("Baran and Wu")
    go_to(page, "Reconfiguration")
    expect(page.get_by_test_id("stMetricValue").first).to_have_text("142.8 kW")
    expect(page.get_by_text("Outdated")).to_have_count(0)


@pytest.mark.slow
def test_switching_by_hand_shows_the_power_flow(solved_33):
    page = solved_33
    page.get_by_text("Try by hand").click()
    settle(page)
    x_range = "() => String(document.querySelector('.js-plotly-plot')._fullLayout.xaxis.range)"
    page.evaluate("() => Plotly.relayout(document.querySelector('.js-plotly-plot'), {'xaxis.range': [3, 14]})")
    click_point(page, "Line 35")
    expect(page.get_by_text("Meshed as switched")).to_be_visible()
    click_point(page, "Line 8")
    expect(page.get_by_text("Radial as switched, with 153.5 kW")).to_be_visible()
    settle(page)
    assert page.evaluate(x_range) == "3,14"  # the zoom outlives the clicks


@pytest.mark.slow
def test_a_plan_is_picked_from_the_curve(solved_33):
    page = solved_33
    open_tab(page, "Saving against operations")
    expect(page.get_by_text("Click one to solve")).to_be_visible()
    click_point(page, 1, chart=1)
    expect(headline(page)).to_contain_text("Operate 2 switches to cut losses by 24 %")


@pytest.mark.slow
def test_an_impossible_limit_shows_the_nearest_state(solved_33):
    page = solved_33
    enter(page, "Lowest voltage allowed", 0.97)
    press(page, "Solve")
    expect(page.locator(".dc-error")).to_contain_text("0.9413 pu, below the voltage limit of 0.97 pu")


def test_stop_keeps_the_best_answer(page, address):
    page.goto(f"{address}/network")
    choose_case(page, "Kraftringen")
    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Best so far")
    page.get_by_role("button", name="Stop and keep the best").click()
    expect(headline(page)).to_contain_text("Operate")


def test_streamlit_run_serves_a_page_on_a_fresh_server(page):
    with serving(["streamlit", "run", "app.py", "--server.headless=true", "--server.port"], APP_FOLDER) as url:
        page.goto(f"{url}/network")
        expect(headline(page)).to_contain_text("Alderford")
