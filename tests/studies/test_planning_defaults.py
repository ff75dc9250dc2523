"""Assumed planning data, and proposed corridors."""

import functools
import itertools
import json

import pytest
import shapely
from pytest import approx

from distcore import InputError, expand, load_case, power_flow, save_case, with_planning_defaults
from distcore.case.assumed import assumed_data
from distcore.cli.main import main
from distcore.studies.corridor_proposals import with_corridor, without_corridors
from distcore.studies.expansion.view import ExpansionView
from distcore.studies.planning_defaults import missing_planning_data, with_site
from tests.networks import case, folder
from tests.planning import village

OHMS_ONLY = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,500; L,0.4,0; M,0.4,150",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm; sa,S,A,2,1; lm,L,M,0.06,0.02",
    "transformers": "transformer,hv_bus,lv_bus,rating_kva,vk_percent; T,A,L,630,4",
    "substations": "bus; S",
}
# Two feeders side by side, and a new bus N beyond their ends. The unit of x and y is 100 m.
STREETS = {
    "buses": "bus,kv,p_kw,x,y; S,11,0,0,0; A,11,100,20,3; B,11,100,40,3; C,11,100,20,-3; D,11,100,40,-3; N,11,100,50,2",
    "lines": "line,from_bus,to_bus,r_ohm,length_km; sa,S,A,1,2.5; ab,A,B,1,2.5; sc,S,C,1,2.5; cd,C,D,1,2.5",
    "substations": "bus; S",
}


@functools.cache
def with_defaults():
    return with_planning_defaults(case(**OHMS_ONLY))


def corridors(planned):
    lines = planned.table("lines").query("status == 'candidate'")
    return {"".join(sorted(line.from_bus + line.to_bus)): line.length_km for line in lines.itertuples()}


def test_a_line_with_only_ohms_is_reinforced_with_a_conductor_of_its_own_voltage():
    given, planned = case(**OHMS_ONLY), with_defaults()
    assert not missing_planning_data(planned)
    assert power_flow(planned).losses_kw == power_flow(given).losses_kw
    assert not power_flow(planned).violations
    plan = expand(planned, growth=0.06, method="search")
    assert dict(zip(plan.works["element"], plan.works["choice"], strict=True))["lm"].endswith(", 0.4 kV")
    view = ExpansionView(planned, plan)
    assert "the lengths of 2 lines, the ratings of 2 lines and asset lives" in view.warnings[-1]
    assert "assumed planning data" in view.card.sentence


def test_what_the_case_gives_stays():
    planned = with_planning_defaults(village())
    assert assumed_data(planned) == ["the prices of 2 substation options", "asset lives"]
    for name in ("lines", "stages", "conductors"):
        assert planned.given(name).drop(columns="life_years", errors="ignore").equals(village().given(name))


def test_a_local_transformer_is_not_taken_for_the_substation_s():
    local = {"transformers": "transformer,hv_bus,lv_bus,rating_kva,vk_percent; T,S,L,630,4"}
    planned = with_planning_defaults(case(**OHMS_ONLY | local | {"substations": "bus,capacity_kva; S,10000"}))
    assert list(planned.table("substation_options")["added_kva"]) == [10_000] * 2


def test_no_transformer_is_offered_beside_a_substation_s_voltage_regulator():
    regulated = case(
        buses="bus,kv,p_kw; S,11,0; R,11,0; A,11,900",
        lines="line,from_bus,to_bus,r_ohm,x_ohm; a,R,A,1,1",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent; T,S,R,5000,0.5",
    )
    assert with_planning_defaults(regulated).table("substation_options").empty


def test_a_long_feeder_is_offered_a_regulator_half_way_and_buys_it():
    long = case(
        buses="bus,kv,p_kw,q_kvar; S,11,0,0; A,11,0,0; B,11,800,300",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,length_km; sa,S,A,6,5,14; ab,A,B,4,3,9",
        substations="bus; S",
    )
    planned = with_planning_defaults(long.with_settings(energy_price_per_kwh=0.01))
    assert list(planned.table("voltage_options")["option"]) == ["Regulator at A", "Bank at A"]
    plan = expand(planned, growth=0.03, method="search")
    assert "Regulator at A" in list(plan.works["choice"])
    assert "below the voltage limit" in plan.reasons.set_index("choice")["reason"]["Regulator at A"]


def test_a_mark_survives_saving_and_ends_with_an_edit(tmp_path):
    planned = with_defaults()
    save_case(planned, tmp_path / "case.xlsx")
    assert assumed_data(load_case(tmp_path / "case.xlsx")) == assumed_data(planned)
    lines = planned.given("lines")
    lines.loc[0, "length_km"] = 3.3
    assert "the lengths of 1 line" in assumed_data(planned.with_tables(lines=lines))


def test_prices_follow_a_currency_that_is_unlike_the_dollar():
    in_kroner = with_planning_defaults(case(**OHMS_ONLY).with_settings(currency="NOK", energy_price_per_kwh=1))
    dollars, kroner = (one.table("conductors")["cost_per_km"] for one in (with_defaults(), in_kroner))
    assert list(kroner) == approx(list(10 * dollars))


def test_one_flag_starts_the_command(tmp_path, capsys):
    path = str(folder(tmp_path, **OHMS_ONLY))
    assert main(["expand", path]) == 2
    assert "--defaults" in capsys.readouterr().err
    assert main(["expand", path, "--defaults", "--method", "search", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["stages"][-1]["demand_kw"] == approx(650 * 1.02**10)
    assert "3 stages" in answer["assumed"]


def test_corridors_reach_the_new_bus_and_tie_the_feeders_without_crossing():
    planned = with_planning_defaults(case(**STREETS))
    found = corridors(planned)
    assert {"BN", "DN", "AC"} <= found.keys()
    assert found["AC"] == approx(0.75, rel=0.01)
    place = planned.table("buses").set_index("bus")[["x", "y"]]
    drawn = [shapely.LineString(place.loc[list(ends)]) for ends in (*found, "SA", "AB", "SC", "CD")]
    assert not any(one.crosses(other) for one, other in itertools.combinations(drawn, 2))


def test_corridors_and_sites_are_added_and_struck():
    planned = with_corridor(case(**STREETS), "B", "N", 2.0)
    assert corridors(planned) == {"BN": 2.0}
    assert len(without_corridors(planned, ["Corridor 1", "sa"]).table("lines")) == 4
    assert list(with_site(planned, "N", 5000, 1e6).table("substations")["status"]) == ["existing", "candidate"]
    with pytest.raises(InputError, match="same voltage"):
        with_corridor(case(**OHMS_ONLY), "A", "L", 1)
