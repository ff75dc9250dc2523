import io

import pandas as pd
from playwright.sync_api import expect

from tests.browser.driving import click_cell, download, open_tab, paste, press, upload
from tests.networks import files


def test_paste_rename_undo_and_download(page, address):
    page.goto(f"{address}/network")
    upload(page, files())
    demand = page.get_by_text("Today the network")
    expect(demand).to_contain_text("2,500 kW")
    open_tab(page, "Edit tables")
    click_cell(page, 3, 60)
    paste(page, "=1+1\t11\tmuch")
    expect(page.get_by_text("Buses, bus '=1+1', column Demand (kW): 'much' is not a number")).to_be_visible()
    expect(demand).to_contain_text("2,500 kW")
    press(page, "Undo")
    expect(page.locator(".dc-error")).to_have_count(0)
    click_cell(page, 3, 60)
    paste(page, "=1+1\t11\t700")
    press(page, "Rename 'C' to '=1+1' everywhere")
    expect(demand).to_contain_text("2,800 kW")
    click_cell(page, 3, 60)
    paste(page, "=1+1\t11\t700\nD\t11\t50")  # one row more than there are
    expect(demand).to_contain_text("2,850 kW")
    press(page, "Download case")
    sheets = pd.read_excel(io.BytesIO(download(page, "Save .xlsx")), None)
    assert list(sheets["lines"]["to_bus"]) == ["A", "B", "=1+1", "B"]
    assert list(sheets["buses"].columns) == ["bus", "kv", "p_kw", "q_kvar"]
