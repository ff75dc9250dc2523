import math

import pytest

from distcore import load_case
from distcore.case.plausibility import implausible
from tests.networks import SHARED_CASES


def with_buses(case, **columns):
    return case.with_tables(buses=case.given("buses").assign(**columns))


def town_to_scale():
    town = load_case("town")
    buses, lines = town.table("buses").set_index("bus"), town.given("lines")
    east, north = (lines["from_bus"].map(buses[axis]) - lines["to_bus"].map(buses[axis]) for axis in "xy")
    size = buses["x"].max() - buses["x"].min()
    town = town.with_tables(lines=lines.assign(length_km=6 * (east**2 + north**2) ** 0.5 / size))
    return town, buses, size


@pytest.mark.parametrize("name", ["town", "baran33", "mantovani136", "malmer533"])
@pytest.mark.parametrize(("factor", "words"), [(1000, "kW given as MW"), (0.001, "MW given as kW")])
def test_demand_that_is_out_by_a_thousand(name, factor, words):
    scaled = with_buses(load_case(name), p_kw=lambda b: b["p_kw"] * factor, q_kvar=lambda b: b["q_kvar"] * factor)
    (doubt,) = implausible(scaled)
    assert words in doubt


@pytest.mark.parametrize(("lat", "lon"), [(48.4, 7.8), (-22.9, -47.1), (28.6, 77.2), (52.2, 21.0), (9.0, 38.7)])
def test_latitude_and_longitude_swapped(lat, lon):
    town, buses, size = town_to_scale()
    lats = lat + buses["y"].to_numpy() / size * 0.05
    lons = lon + buses["x"].to_numpy() / size * 0.05 / math.cos(math.radians(lat))
    assert implausible(with_buses(town, lat=lats, lon=lons)) == []
    assert "look swapped" in implausible(with_buses(town, lat=lons, lon=lats))[0]
    lats[3], lons[3] = lons[3], lats[3]
    assert f"swapped at 1 bus: {buses.index[3]}" in implausible(with_buses(town, lat=lats, lon=lons))[0]


def test_a_plan_drawn_in_square_degrees_is_not_sent_to_sea():
    """As SimBench draws its grids, in northern Germany."""
    town, buses, size = town_to_scale()
    lats, lons = (start + buses[axis].to_numpy() / size * 0.05 for start, axis in ((53.6, "y"), (11.4, "x")))
    assert implausible(with_buses(town, lat=lats, lon=lons)) == []


def test_metres_given_as_km():
    town = load_case("town")
    lines = town.table("lines").assign(length_km=lambda lines: lines["length_km"] * 1000)
    assert "metres" in implausible(town.with_tables(lines=lines))[0]


@pytest.mark.parametrize("name", sorted(path.parent.name for path in SHARED_CASES.glob("*/buses.csv")))
def test_no_false_alarm_on_the_reference_networks(name):
    assert implausible(load_case(SHARED_CASES / name)) == []
