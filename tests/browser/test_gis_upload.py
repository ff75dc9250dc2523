from playwright.sync_api import expect

from tests.browser.driving import go_to, headline, upload
from tests.io.gis.layers import by_gdal, line, ring


def test_a_geopackage_from_upload_to_reconfiguration(page, address):
    layers = ring()
    layers["lines"].append(line("stub", (700, 1004), (700, 1300), STATUS="closed"))
    page.goto(f"{address}/network")
    upload(page, by_gdal(layers, ".gpkg", "EPSG:25832"))
    expect(page.get_by_text("Today the network")).to_contain_text("2,550 kW")
    expect(page.get_by_text("The drawing has 1 near miss")).to_be_visible()
    for mark in ("Near miss", "Island"):
        expect(page.locator(".legendtext").filter(has_text=mark)).to_be_visible()
    go_to(page, "Reconfiguration")
    expect(headline(page)).to_contain_text("Operate 2 switches")
