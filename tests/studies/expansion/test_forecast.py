"""Growth by area and new connections."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, NoAnswerError, expand, power_flow
from distcore.case.forecast import demand_kva
from distcore.kernels.warm_up import warm_up
from tests.networks import case
from tests.planning import VILLAGE
from tests.studies.expansion.model_alone import without_search

TWO_AREAS = VILLAGE | {
    "buses": "bus,kv,p_kw,q_kvar,area; S,11,0,0,; A,11,900,300,old; B,11,300,0,new",
    "lines": "line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,2; sb,S,B,thin,3",
    "stages": "stage,years; now,3; later,4",
    "demand": None,
    "area_growth": "area,growth_percent; old,-4",
    "new_connections": "bus,year,p_kw; B,5,700",
}


def test_an_area_has_its_own_rate_and_a_connection_counts_from_its_year():
    kva = demand_kva(case(**TWO_AREAS), np.array([4, 5]), 0.1)
    assert kva[:, 1] == approx((900 + 300j) * 0.96 ** np.array([4, 5]))
    assert kva[:, 2] == approx([300 * 1.1**4, 300 * 1.1**5 + 700 + 230.08j], abs=0.01)


def test_a_connection_adds_to_the_table_demand_and_gets_its_line():
    plan = expand(case(**VILLAGE | {"new_connections": "bus,year,p_kw; B,4,100"}), method="search")
    assert list(plan.stages["demand_kw"]) == approx([1100, 2300])
    assert ("now", "ab") in map(tuple, plan.works[["stage", "element"]].to_numpy())
    assert plan.case_at("now").table("new_connections").empty
    assert expand(plan.case_at("now"), method="search").stages["demand_kw"].iloc[0] == approx(2300)


def least_cost_by_hand(planned, growth):
    """Each line is reconductored now, later or never, and each year has a power flow of its own."""
    costs = []
    for first_years in itertools.product([1, 4, 8], repeat=2):
        cost = sum(12_000 * km / 1.1 ** (year - 1) for km, year in zip((2, 3), first_years, strict=True) if year < 8)
        for year in range(1, 8):
            cost += year_cost(
                planned, growth, year, tuple("thick" if year >= first else "thin" for first in first_years)
            )
        costs.append(cost)
    return min(costs)


def year_cost(planned, growth, year, wires, known={}):  # noqa: B006
    if (key := (planned, year, wires)) not in known:
        kva = demand_kva(planned, np.array([year]), growth)[0]
        buses = planned.given("buses").assign(p_kw=kva.real, q_kvar=kva.imag)
        flow = power_flow(planned.with_tables(buses=buses, lines=planned.given("lines").assign(conductor=wires)))
        known[key] = np.inf if flow.violations else 8760 * 0.35 * 0.01 * flow.losses_kw / 1.1**year
    return known[key]


def test_model_and_search_price_every_year_at_its_own_demand():
    planned = case(**TWO_AREAS | {"new_connections": "bus,year,p_kw; B,5,1300"})
    planned = planned.with_tables(buses=planned.given("buses").assign(z_share=0.4))
    expected = least_cost_by_hand(planned, 0.03)
    warm_up()
    assert expand(planned, growth=0.03, method="search").total_cost == approx(expected)
    with without_search():
        proved = expand(planned, growth=0.03, gap=0.002)
    assert (proved.status, proved.total_cost) == ("optimal", approx(expected))
    assert proved.bound <= expected


def test_a_year_that_is_not_the_peak_must_keep_the_limits_too():
    tables = {"area_growth": "area,growth_percent; old,-20", "new_connections": "bus,year,p_kw; B,3,1100"}
    tables |= {"buses": "bus,kv,p_kw,area; S,11,0,; A,11,2000,old; B,11,0,", "stages": "stage,years,budget; now,3,0"}
    with pytest.raises(NoAnswerError):  # the total is highest in year 3, but line sa is overloaded in year 1
        expand(case(**TWO_AREAS | tables), method="search", time_limit_s=2)


def test_calendar_years_need_a_start_year():
    planned = case(**TWO_AREAS | {"new_connections": "bus,year,p_kw; B,2031,700"})
    with pytest.raises(InputError, match=r"new_connections, row 2, column year.*start_year"):
        expand(planned)
    assert demand_kva(planned.with_settings(start_year=2027), np.array([4, 5]))[:, 2].real == approx([300, 1000])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"area_growth": "area,growth_percent; North,3"}, "area_growth, row 2, column area.*'new' and 'old'"),
        ({"new_connections": "bus,year,p_kw; X,2,5"}, "new_connections, row 2, column bus"),
        ({"new_connections": "bus,year,p_kw; B,2.5,5"}, "column year: 2.5 is not a year"),
        ({"demand": VILLAGE["demand"]}, "growth by area has no use"),
    ],
)
def test_bad_forecasts_are_refused(tables, words):
    with pytest.raises(InputError, match=words):
        expand(case(**TWO_AREAS | tables))


def test_planners_own_words_are_read():
    own = {"Neuanschlüsse": "Knoten,Jahr,Leistung (MW); B,5,0.7", "Load growth": "Zone,Growth rate (%); old,-4"}
    planned = case(**TWO_AREAS | {"area_growth": None, "new_connections": None} | own)
    for name in ("area_growth", "new_connections"):
        pd.testing.assert_frame_equal(planned.table(name), case(**TWO_AREAS).table(name))
