"""What breaks if nothing is built, why each work is needed, spending by year, and the value of reliability."""

import json

import pandas as pd
import pytest
from pytest import approx

from distcore import expand, power_flow
from distcore.studies.expansion import needs
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.expansion.view import ExpansionView
from tests.planning import village

pytestmark = pytest.mark.usefixtures("short_search")
ONE_LINE = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,1000",
    "lines": "line,from_bus,to_bus,conductor,length_km,failures_per_year,repair_h; sa,S,A,thin,2,0.5,4",
    "demand": None,
}


def reasons(plan):
    return {row.element: (row.cause, row.needed_from, row.reason) for row in plan.reasons.itertuples()}


def test_the_year_in_which_a_limit_breaks_is_that_of_the_power_flow():
    planned = village(**ONE_LINE).with_settings(start_year=2031)

    def breaks(year):
        return power_flow(planned.with_tables(buses=planned.given("buses").assign(p_kw=[0, 1000 * 1.05**year])))

    plan = expand(planned, growth=0.05, method="search")
    (first,) = plan.if_nothing_is_built.itertuples()
    assert (first.year, first.kind, first.element) == (2039, "line_rating", "sa")
    assert not breaks(8).violations
    assert first.value == approx(breaks(9).violations[0].value)
    assert reasons(plan)["sa"][:2] == ("limit", 2039)
    assert "then in 2039 line sa carries" in ExpansionView(planned, plan).notes[0]


def test_a_work_connects_load_cures_a_limit_or_pays_in_losses():
    plan = expand(village(), method="search")
    assert reasons(plan)["ab"] == ("connection", 6, "It supplies bus B, with 1,200 kW.")
    assert reasons(plan)["sa"][:2] == ("limit", 6)
    assert list(plan.if_nothing_is_built["kind"]) == ["no_supply"]
    dear = village(**ONE_LINE).with_settings(energy_price_per_kwh=0.5)
    plan, idle = (
        expand(one, method="search")
        for one in (dear, dear.with_tables(lines=dear.given("lines").assign(options="none")))
    )
    saved = idle.total_cost - plan.stages["losses_cost"].sum()
    assert (
        reasons(plan)["sa"][2] == f"It saves ${round(saved, -2):,.0f} of losses in today's money, and pays for itself."
    )


def test_a_reason_that_there_was_no_time_for_says_so(monkeypatch):
    monkeypatch.setattr(needs, "MOST_S", 0)
    plan = expand(village(), method="search")
    assert {name: reason[0] for name, reason in reasons(plan).items()} == {"ab": "unknown", "sa": "unknown"}
    assert "not worked out" in ExpansionView(village(), plan).tables["Why each is needed"].to_string()


def test_a_new_line_that_relieves_another_is_not_said_to_connect_load():
    lines = "line,from_bus,to_bus,status,conductor,length_km,options; sa,S,A,closed,thin,2,none;"
    plan = expand(village(lines=lines + "ab,A,B,closed,thin,1,none; sb,S,B,candidate,,2,"), method="search")
    assert reasons(plan)["sb"][0] == "limit"
    assert reasons(plan)["sb"][2].startswith("Without it, and with ab closed instead, line sa carries")


def test_a_line_that_today_s_switching_can_do_without_is_not_called_necessary():
    buses = "bus,kv,p_kw; S,11,0; A,11,300; B,11,900"
    lines = "line,from_bus,to_bus,status,conductor,length_km,options,max_a; sa,S,A,closed,thin,1,none,30;"
    lines += "sb,S,B,closed,thin,9,none,; ab,A,B,open,thin,1,none,; new,S,B,candidate,,1,,"
    planned = village(buses=buses, lines=lines, demand=None).with_settings(energy_price_per_kwh=0.3, vmin_pu=0.9)
    assert reasons(expand(planned, method="search"))["new"][0] == "losses"


def test_a_work_that_comes_before_it_is_needed_says_why():
    plan = expand(village(**ONE_LINE).with_settings(energy_price_per_kwh=0.2), growth=0.05, method="search")
    assert (plan.works["stage"][0], reasons(plan)["sa"][1]) == ("now", 9)
    assert reasons(plan)["sa"][2].startswith("Coming early, it saves $")


@pytest.mark.parametrize("years", ["5; later,10", "2.5; later,4.25"])
def test_the_years_add_up_to_the_plan(years):
    running = {"substations": "bus,cost_per_kva2_h; S,1e-7", "stages": f"stage,years; now,{years}"}
    planned = village(**ONE_LINE | running)
    lives = planned.given("conductors").assign(life_years=40, upkeep_per_km_year=[50, 80])
    plan = expand(planned.with_tables(conductors=lives), growth=0.07, method="search")
    assert plan.years["residual_value"].iloc[-1] > 0
    assert plan.years["present_value"].sum() == approx(plan.total_cost)
    assert plan.years["investment"].sum() == plan.works["cost"].sum() > 0
    assert (plan.years["losses_kwh"] * 0.01).sum() == approx(plan.years["losses_cost"].sum())


def test_interruptions_have_a_value_beside_the_cost():
    planned = village(**ONE_LINE).with_settings(interruption_cost_per_kwh=5, currency="NOK")
    plan = EXPANSION.request(planned, {"growth": 0.0, "method": "search", "time_limit_s": 600}).solve()
    reliability = json.loads(json.dumps(plan.to_dict(), allow_nan=False))["business_case"]["reliability"]
    assert reliability["ens_kwh"] == approx({"now": 2000, "later": 2000})  # 0.5 faults of 4 h on 1,000 kW
    assert reliability["interruption_cost"] == approx(10_000 * (1 - 1.1**-15) / 0.1)
    assert plan.total_cost == approx(expand(planned, method="search").total_cost)
    assert "10,000 NOK a year, and 76,100 NOK over the plan" in ExpansionView(planned, plan).notes[1]
    saved = EXPANSION.module("saved")
    assert saved.to_record(plan).ens_kwh == approx({"": 2000, "now": 2000, "later": 2000})


def test_a_line_to_a_new_generator_is_said_to_connect_it():
    plan = expand(village(demand=None, new_connections="connection,bus,year,p_kw; pv,B,3,-900"), method="search")
    assert reasons(plan)["ab"] == ("connection", 3, "It connects bus B, with 900.0 kW.")
    assert plan.if_nothing_is_built["description"][0] == "bus B cannot export its 900.0 kW"


def test_the_year_before_an_export_begins_decides_a_work():
    lines = "line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,2; ab,A,B,thick,1"
    tables = {
        "lines": lines,
        "stages": "stage,years; s,10",
        "new_connections": "connection,bus,year,p_kw; pv,B,10,-600",
    }
    plan = expand(village(**tables, demand=None), growth=0.05, method="search")
    assert reasons(plan)["sa"][:2] == ("limit", 9)


def test_a_step_of_the_profiles_that_the_search_never_needed_still_counts():
    planned = village(
        buses="bus,kv,p_kw,profile; S,11,0,; A,11,1000,a; B,11,3000,b",
        lines="line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,2; sb,S,B,thick,1",
        demand=None,
    ).with_tables(profiles=pd.DataFrame({"time": range(3), "a": [0.2, 1.7, 1], "b": [0.2, 0.4, 1]}))
    plan = expand(planned.with_settings(energy_price_per_kwh=1), profiles=True, method="search")
    assert (list(plan.if_nothing_is_built["element"]), reasons(plan)["sa"][:2]) == (["sa"], ("limit", 1))
