"""Feeder planning judges every sample with the voltage controls acting."""

import functools

import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, plan_feeders, power_flow
from distcore.case.profiles import profiles_of
from distcore.studies.corridor_proposals import proposed_corridors, with_corridor
from distcore.studies.feeders.inputs import chosen_pairs
from tests.networks import case
from tests.studies.feeders.test_feeder_transfers import QUICK

STEADY = {"design_kw": 500, "samples": 3, "demand_spread": 0, "penetration_percent": 0} | QUICK
UNITS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,tap_percent,"
UNITS += "v_set_pu,band_pu,tap_step_percent,tap_min_percent,tap_max_percent;"


@functools.cache
def two_stations(tap_percent=0, v_set_pu="", capacitor=",,"):
    """Fed from one end alone, the far load is about 5 % below the busbar."""
    control = f"8000,8,0.5,{tap_percent},{v_set_pu},0.02,1.25,-10,10"
    return case(
        buses="bus,kv,p_kw,q_kvar,profile,switched_kvar,v_on_pu,v_off_pu; G,33,0,0,,,,; H,33,0,0,,,,; S,11,0,0,,,,;"
        f"T,11,0,0,,,,; A,11,1000,500,homes,{capacitor}; B,11,1000,500,homes,{capacitor}",
        lines="line,from_bus,to_bus,status,conductor,length_km; sa,S,A,closed,thick,5; ab,A,B,open,thick,5;"
        "bt,B,T,closed,thick,5",
        transformers=f"{UNITS} t1,G,S,{control}; t2,H,T,{control}",
        substations="bus; G; H",
        conductors="conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thick,0.2,0.35,300,16000",
        settings="setting,value; vmin_pu,0.95",
    ).with_tables(profiles=pd.DataFrame({"time": [0, 1], "homes": [0.5, 1]}))


def test_a_transfer_that_holds_only_because_the_tap_moves_is_recommended():
    assert plan_feeders(two_stations(), **STEADY).recommended is None
    plan = plan_feeders(two_stations(0, 1.03), **STEADY | {"build": "needed"})
    assert plan.recommended.transfer_failures == 0 and plan.transfers["holds"].all()
    assert power_flow(plan.case).taps == power_flow(two_stations(0, 1.03)).taps != {"t1": 0, "t2": 0}
    assert profiles_of(plan.case).names == ("homes",)


def test_a_transfer_that_holds_only_with_the_tap_frozen_is_flagged():
    assert plan_feeders(two_stations(-5), **STEADY).recommended
    (candidate,) = plan_feeders(two_stations(-5, 0.98), **STEADY).candidates
    assert "below the voltage limit" in candidate.flag


def test_a_feeder_alone_has_its_own_capacitors():
    plain, switched = (
        plan_feeders(two_stations(capacitor=bank), **STEADY).candidates[0] for bank in (",,", "500,0.97,1.05")
    )
    before, after = (each.arrangements["lowest_voltage_pu"] for each in (plain, switched))
    assert after["ab"] == approx(before["ab"])
    assert after["sa"] > before["sa"] + 0.005


def test_the_two_sides_of_a_regulator_are_one_substation():
    given = case(
        buses="bus,kv,p_kw,x,y; G,11,0,0,0; R,11,0,0,0; A,11,100,0,4; B,11,100,4,4; C,11,100,4,0",
        lines="line,from_bus,to_bus,r_ohm,length_km; ra,R,A,1,5; ab,A,B,1,5; bc,B,C,1,5",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent; regulator,G,R,5000,0.1",
        substations="bus; G",
    )
    assert {corridor.start for corridor in proposed_corridors(given)} & {"G", "R"} == {"R"}
    bypassed = with_corridor(given, "G", "C", 5)
    with pytest.raises(InputError, match="the case has one"):
        plan_feeders(bypassed)
    with_site = bypassed.with_tables(substations=pd.DataFrame({"bus": ["G", "B"], "status": ["existing", "candidate"]}))
    assert chosen_pairs(with_site, None) == [("G", "B"), ("B", "R")]
