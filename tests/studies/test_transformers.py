"""What transformers mean for each study, on a substation small enough to check by eye."""

import contextlib

import numpy as np
import pytest
from pytest import approx

from distcore import (
    NoAnswerError,
    compare_dg,
    contingency,
    expand,
    hosting_capacity,
    plan_feeders,
    power_flow,
    power_flow_batch,
    reconfigure,
    restore,
)
from distcore.case.notes import warnings_about
from distcore.results.map_view import MapView
from distcore.studies.restoration.options import RESTORATION
from tests.networks import case
from tests.oracles import kirchhoff

NAMEPLATE = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,iron_kw,tap_percent,shift_deg"
# Two busbars on each side, both couplers closed, and a feeder from each 11 kV busbar.
STATION = {
    "buses": "bus,kv,p_kw; H1,33,0; H2,33,0; M1,11,0; M2,11,0; A,11,1500; B,11,1500; C,11,300",
    "lines": "line,from_bus,to_bus,r_ohm,status,length_km; high,H1,H2,0,closed,; coupler,M1,M2,0,closed,;"
    "a,M1,A,1,closed,2; ab,A,B,1,closed,2; c,M2,C,1,closed,2; tie,C,B,0.5,open,1",
    "transformers": f"{NAMEPLATE}; T1,H1,M1,2500,6,0.6,3,-2.5,150; T2,H2,M2,2000,6,0.8,2,-2.5,150",
    "substations": "bus; H1",
}
APART = STATION | {"lines": STATION["lines"].replace("coupler,M1,M2,0,closed,;", "")}
TWO_SUPPLIES = STATION | {
    "lines": STATION["lines"].replace("high,H1,H2,0,closed,;", ""),
    "substations": "bus,v_pu,capacity_kva; H1,1,2400; H2,1.005,2400",
}
TAPS_DIFFER = STATION | {"transformers": STATION["transformers"].replace("2,-2.5", "2,-1.25")}
LIGHTLY = {"buses": STATION["buses"].replace("1500", "500")}
WIRES = "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; w,0.2,0.3,400,1000"


@pytest.mark.parametrize(("tables", "exact"), [(STATION, 1e-7), (TWO_SUPPLIES, 2e-3), (TAPS_DIFFER, 2e-3)])
def test_transformers_in_parallel_are_part_of_the_supply(tables, exact):
    station = case(**tables)
    result = reconfigure(station)
    assert (result.status, result.open_lines) == ("optimal", ["ab"])
    assert result.after.radial
    assert not any("loop" in warning for warning in warnings_about(station))
    voltages_pu, losses_kw = kirchhoff(station, ["ab"])
    assert result.after.buses["voltage_pu"].to_dict() == approx(voltages_pu, abs=1e-8)
    assert (result.after.losses_kw, result.losses_kw) == (approx(losses_kw, rel=1e-7), approx(losses_kw, rel=exact))


@pytest.mark.parametrize(("demand_kw", "fits"), [(1950, True), (2050, False)])
def test_a_circulating_current_counts_against_the_fullest_transformer(demand_kw, fits):
    buses = STATION["buses"].replace("1500", str(demand_kw))
    loaded = case(**TAPS_DIFFER | {"buses": buses, "lines": STATION["lines"].replace("; tie,C,B,0.5,open,1", "")})
    assert "T1 and T2 run in parallel at different ratios" in warnings_about(loaded)[0]
    assert (0.96 < power_flow(loaded).highest_loading < 1) == fits
    with contextlib.nullcontext() if fits else pytest.raises(NoAnswerError, match="transformer T1 carries"):
        assert reconfigure(loaded).status == "optimal"


def test_a_second_coupler_is_no_loop():
    result = reconfigure(case(**STATION | {"lines": STATION["lines"] + "; spare,M2,M1,0,closed,"}))
    assert (result.open_lines, result.after.radial) == (["ab"], True)


@pytest.mark.parametrize("opened", [["tie"], ["tie", "T1"], ["tie", "T2"], ["tie", "coupler"], []])
def test_a_bank_follows_the_switching(opened):
    station = case(**STATION)
    flow, losses_kw = power_flow(station, open_lines=opened), kirchhoff(station, opened)[1]
    demand = station.table("buses")[["p_kw"]].to_numpy().T
    batch = power_flow_batch(station, demand, 0 * demand, open_lines=opened)
    assert (flow.losses_kw, batch.losses_kw[0]) == approx((losses_kw, losses_kw), rel=1e-6)
    assert (sorted(flow.open_lines), flow.radial) == (sorted(opened), bool(opened))


def test_the_transformer_that_is_left_carries_what_it_can():
    result = restore(case(**STATION), ["T1"])
    assert (result.status, result.isolation, result.unserved_kw) == ("optimal", ["T1"], 1500)
    assert result.moments[0].cut_off_kw == 0
    assert [(area.cause, area.element) for area in result.dark_areas] == [("transformer_rating", "T2")]


def test_a_feeder_fault_trips_the_feeder_and_not_the_transformers():
    interrupted_kw = contingency(case(**STATION | LIGHTLY), workers=1).faults["interrupted_kw"]
    assert interrupted_kw.to_dict() == {"high": 0, "coupler": 0, "a": 1000, "ab": 1000, "c": 300, "T1": 0, "T2": 0}


def test_the_fault_shown_first_cuts_somebody_off():
    buses = STATION["buses"].replace("300", "600")  # of all that carry little, the coupler then carries most
    station = case(**STATION | {"buses": buses})
    assert RESTORATION.request(station).options["lines"] == ["c"]


def test_feeders_whose_shifts_differ_are_not_tied():
    shifted = case(**APART | {"transformers": STATION["transformers"].removesuffix("150") + "30"})
    assert restore(case(**APART), ["ab"]).unserved_kw == 0
    assert "phase shifts differ across tie" in warnings_about(shifted)[0]
    assert restore(shifted, ["ab"]).unserved_kw == 1500
    assert power_flow(shifted).losses_kw == approx(power_flow(case(**APART)).losses_kw)
    with pytest.raises(NoAnswerError, match=r"tie.*phase"):
        power_flow(shifted, open_lines=[])


def test_generation_is_limited_by_the_transformer():
    lightly = case(**APART | LIGHTLY)
    assert tuple(hosting_capacity(lightly).buses.loc["M2"]) == (approx(2350, rel=0.01), "transformer_rating", "T2")
    assert compare_dg(lightly, [0], reconfigure=False).curve()["losses_kw"][0] == approx(power_flow(lightly).losses_kw)


def test_hosting_capacity_is_that_of_the_fullest_transformer_in_a_bank():
    hosted = hosting_capacity(case(**TAPS_DIFFER)).buses.loc["M1"]
    flow = power_flow(case(**TAPS_DIFFER, generators=f"generator,bus,p_kw; g,M1,{hosted['kw']}"))
    assert flow.lines["loading"][hosted["element"]] == approx(1, abs=2e-3)


def test_feeders_start_behind_the_transformers():
    plan = plan_feeders(case(**APART, conductors=WIRES), samples=5, seeds=1)
    assert list(plan.candidates[0].route) == ["M1", "A", "B", "C", "M2"]
    assert plan.flow.radial
    assert plan.flow.unserved_kw == 0


def test_an_expansion_keeps_the_bank():
    result = expand(case(**STATION, conductors=WIRES, stages="stage,years; soon,5"))
    assert result.status == "optimal"
    assert {"T1", "T2", "coupler"} <= set(result.to_dict()["stages"][0]["closed_lines"])
    assert power_flow(result.case_at("soon")).losses_kw == approx(result.stages["losses_kw"]["soon"])


def test_the_map_shows_transformers():
    station = case(**STATION)
    traces = MapView(station, power_flow(station)).figure().data
    assert [len(trace.x) for trace in traces if trace.name == "Transformer"] == [2]
    assert np.char.startswith(traces[-1].hovertext, "<b>Transformer T").sum() == 2
