"""What expansion can buy besides lines, and what assets cost over their lives."""

import math
import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, compare_expansion, expand, power_flow
from distcore.io.records import Location
from distcore.studies.expansion.catalogue import catalogue_notes
from distcore.studies.expansion.equipment import equipment_of
from distcore.studies.expansion.model import PlanningModel
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.expansion.saved import from_record, to_record
from distcore.studies.expansion.view import ExpansionView
from tests.exhaustive_planning import least_cost
from tests.networks import case
from tests.planning import behind_a_transformer, village
from tests.studies.expansion.model_alone import assert_model_finds
from tests.studies.expansion.test_expansion import works

pytestmark = pytest.mark.usefixtures("short_search")
SEEDS = range(int(os.environ["DISTCORE_EXAMPLES"])) if "DISTCORE_EXAMPLES" in os.environ else (3,)
UNITS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,iron_kw,v_set_pu,tap_step_percent,"
UNITS += "tap_min_percent,tap_max_percent;"
STATION = {
    "buses": "bus,kv,p_kw; H,110,0; S,20,0; A,20,8000",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,0.2,0.2",
    "transformers": UNITS + "T1,H,S,10000,10,0.5,10,1.02,1.25,-10,10",
    "substations": "bus; H",
    "substation_options": "bus,option,added_kva,cost; H,small,2000,300000; H,large,20000,900000",
    "stages": "stage,years; 1,5; 2,5",
    "demand": "bus,stage,p_kw; A,1,8000; A,2,15000",
}
VOLTAGE_OPTIONS = "option,kind,bus,line,cost,rating_kva,v_set_pu,size_kvar,v_off_pu;"
# The far end falls below 0.95 pu in the second stage. Reconductoring costs 240,000.
LONG_FEEDER = {
    "buses": "bus,kv,p_kw; S,11,0; M,11,0; E,11,0",
    "lines": "line,from_bus,to_bus,conductor,length_km; sm,S,M,thin,5; em,E,M,thin,5",
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thin,0.6,0.4,200,; thick,0.2,0.35,300,48000",
    "demand": "bus,stage,p_kw,q_kvar; E,now,500,200; E,later,850,400",
}


def planned_with_assets(seed):
    """A village in three stages, with lives and upkeep, and a transformer, a regulator or a bank on offer."""
    draw = np.random.default_rng([seed, 3])
    planned = village(
        buses="bus,kv; b0,11; b1,11; b2,11",
        lines="line,from_bus,to_bus,status,conductor,length_km,options; l0,b0,b1,closed,thick,6,none;"
        f"l1,b1,b2,candidate,,{draw.uniform(1, 4)},",
        substations="bus,capacity_kva; b0,2300",
        substation_options=f"bus,option,added_kva,cost; b0,more,2500,{draw.uniform(1e4, 6e4)}",
        stages="stage,years;" + ";".join(f"s{n},{draw.integers(2, 9)}" for n in range(3)),
        demand="bus,stage,p_kw,q_kvar;"
        + ";".join(f"b2,s{n},{kw},{kw / 3}" for n, kw in enumerate(draw.uniform(400, 900, 3).cumsum())),
        settings=f"setting,value; interest_rate,{draw.choice([0, 0.05, 0.15])}; energy_price_per_kwh,0.004",
    )
    if seed % 3 == 0:
        planned = behind_a_transformer(planned, seed)
        planned = planned.with_tables(transformers=planned.given("transformers").assign(rating_kva=2200))
    regulator = {"option": "r", "kind": "regulator", "bus": "b1", "line": "l0", "rating_kva": 4000, "v_set_pu": 1.01}
    bank = {"option": "c", "kind": "capacitor", "bus": "b2", "size_kvar": draw.uniform(200, 900)}
    offers = pd.DataFrame([bank | {"v_off_pu": draw.choice([math.nan, 1.015])} if seed % 2 else regulator])

    def lives(table, upkeep, most):
        count = len(table)
        return table.assign(
            life_years=draw.choice([math.nan, 3, 8, 40], count), **{upkeep: draw.uniform(0, most, count)}
        )

    return planned.with_tables(
        conductors=lives(planned.given("conductors"), "upkeep_per_km_year", 400),
        substation_options=lives(planned.given("substation_options"), "upkeep_per_year", 900),
        voltage_options=lives(offers.assign(cost=draw.uniform(1000, 9000, len(offers))), "upkeep_per_year", 200),
    )


def assert_agrees_with_exhaustive_search(planned, **options):
    expected = least_cost(planned, **options)
    if (alone := assert_model_finds(expected, planned, **options)) is None:
        return
    found = expand(planned, method="search", **options).total_cost
    assert (
        expected * (1 - 1e-6) <= found <= expected * 1.02
    )  # it can miss a line that a budget has built before its use
    plan, clock = alone._plan, mock.Mock(is_over=lambda: False)
    apart = [PlanningModel(plan.problem, range(t, t + 1), plan.cost / 1000, clock) for t in plan.problem.stages]
    assert all(model.admits(plan, clock) for model in apart)
    assert sum(model.share_of(plan) for model in apart) <= plan.cost * (1 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_claim_contradicts_exhaustive_search(seed):
    assert_agrees_with_exhaustive_search(planned_with_assets(seed))


def test_a_transformer_is_bought_like_the_one_beside_it():
    result = expand(case(**STATION), method="search")
    assert works(result) == [("2", "H", "large")]
    assert (result.works["work"][0], result.switching.empty) == ("new transformer", True)
    assert result.to_dict()["stages"][1]["closed_lines"] == ["a", "T1"]
    later = result.case_at("2")
    added = later.table("transformers").set_index("transformer").loc["large at H"]
    assert list(added[["rating_kva", "vk_percent", "iron_kw", "v_set_pu"]]) == [20000, 10, 20, 1.02]
    assert (power_flow(later).violations, power_flow(later).losses_kw) == ([], approx(result.stages["losses_kw"]["2"]))
    assert len(result.case_at("1").table("transformers")) == 1


@pytest.mark.parametrize(("beside", "busbar"), [("", "S"), ("T0", "S2")])
def test_a_transformer_goes_beside_the_most_loaded_one_unless_another_is_named(beside, busbar):
    two = STATION | {
        "buses": "bus,kv,p_kw; H,110,0; S2,20,100; S,20,0; A,20,8000",
        "transformers": UNITS + "T0,H,S2,10000,10,0.5,0,,,,; T1,H,S,10000,10,0.5,0,,,,",
        "substation_options": f"bus,option,added_kva,cost,beside; H,large,20000,900000,{beside}",
    }
    assert equipment_of(case(**two))[0].cells["lv_bus"] == busbar


def test_the_transformer_listed_for_a_site_is_that_of_one_option():
    site = {"buses": STATION["buses"] + "; O,20,0", "substations": "bus,status; O,existing; H,candidate"}
    site["substation_options"] = "bus,option,added_kva,cost,requires; H,large,20000,9,; H,land,0,9,;"
    site["substation_options"] += "H,one,10000,9,land; H,next,10000,9,one; H,other,10000,9,"
    planned = case(**STATION | site)
    assert [bool(each) for each in equipment_of(planned)] == [True, False, False, True, True]
    assert [note.split()[0][1:-1] for note in catalogue_notes(planned) if "bought first" in note] == ["large", "other"]


@pytest.mark.parametrize(
    ("offer", "work"),
    [("R,regulator,M,sm,30000,3000,1.02,,", "voltage regulator"), ("C,capacitor,E,,9000,,,600,", "capacitor bank")],
)
def test_voltage_equipment_saves_a_new_conductor(offer, work):
    planned = village(**LONG_FEEDER, voltage_options=VOLTAGE_OPTIONS + offer)
    request = EXPANSION.request(planned, {})
    result, bus = expand(planned, method="search"), offer.split(",")[2]
    assert (works(result), list(result.works["work"])) == ([("later", bus, offer[0])], [work])
    flow = power_flow(result.case_at("later"))
    assert (flow.violations, flow.losses_kw) == ([], approx(result.stages["losses_kw"]["later"]))
    assert result.case_at("later").table("voltage_options").empty
    assert result.to_dict()["stages"][1]["voltage_options"][0]["option"] == offer[0]
    assert from_record(to_record(result), request, Location("study")).total_cost == approx(result.total_cost)
    assert ExpansionView(planned, result).map.caption == f"At the end of the plan, with 1 {work}."
    if offer[0] == "R":
        assert works(compare_expansion(result, time_limit_s=3).plans["stage_by_stage"]) == works(result)


def test_a_regulator_that_faces_its_supply_is_named():
    planned = village(**LONG_FEEDER, voltage_options=VOLTAGE_OPTIONS + "R,regulator,M,em,1,3000,,,")
    assert "would be fed backwards" in expand(planned, method="search").notes[0]


@pytest.mark.parametrize(
    ("offer", "column"),
    [
        ("R,regulator,M,,1,3000,,,", "line"),
        ("R,regulator,E,sm,1,3000,,,", "bus"),
        ("C,capacitor,E,,1,,,,", "size_kvar"),
    ],
)
def test_a_wrong_voltage_option_is_named(offer, column):
    with pytest.raises(InputError) as error:
        village(**LONG_FEEDER, voltage_options=VOLTAGE_OPTIONS + offer)
    assert [(i.table, i.row, i.column) for i in error.value.faults] == [("voltage_options", 2, column)]


def test_a_short_last_stage_gets_the_conductor_that_pays_over_its_life():
    planned = village(
        lines="line,from_bus,to_bus,status,conductor,length_km; sa,S,A,closed,thick,1; sb,S,B,candidate,,2",
        stages="stage,years,budget; now,4,; later,1,",
        settings="setting,value; interest_rate,0.1",
    )
    assert works(expand(planned)) == [("later", "sb", "thin")]
    planned = planned.with_tables(conductors=planned.given("conductors").assign(life_years=40, upkeep_per_km_year=100))
    result = expand(planned)
    work, stages = result.works.iloc[0], result.stages
    assert (work["choice"], work["cost"], work["upkeep_per_year"]) == ("thick", 32_000, 200)
    assert (work["credit"], work["upkeep_cost"]) == (approx(32_000 * 39 / 40 / 1.1**5), approx(200 / 1.1**5))
    parts = stages[["investment_cost", "losses_cost", "upkeep_cost"]].to_numpy().sum() - stages["credit"].sum()
    assert result.total_cost == approx(parts)
    tight = planned.with_tables(stages=planned.given("stages").assign(budget=25_000))
    assert works(expand(tight)) == [("later", "sb", "thin")]  # the credit does not help a budget


def test_a_cheap_conductor_that_wears_out_pays_for_its_renewal():
    lines = "line,from_bus,to_bus,status,conductor,length_km,options; sa,S,A,closed,thick,1,none; sb,S,B,candidate,,2,"
    planned = village(lines=lines).with_settings(energy_price_per_kwh=0.001)
    conductors = planned.given("conductors").assign(life_years=[4, 10])
    assert works(expand(planned.with_tables(conductors=conductors), method="search")) == [("later", "sb", "thick")]
    result = expand(planned.with_tables(conductors=conductors[:1].assign(conductor="thick", life_years=5)))
    assert (result.status, result.works["renewal_cost"][0]) == ("optimal", approx(20_000 / 1.1**10))
    assert list(result.years["renewal"]) == approx([0] * 10 + [20_000 * 0.1 / (1 - 1.1**-5)] * 5)
    assert result.years["present_value"].sum() == approx(result.total_cost)
    assert result.warnings[0].startswith("The life of sb ends before the plan does.")
