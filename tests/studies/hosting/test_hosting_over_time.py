"""Hosting capacity over profiles and with voltage controls, against one power flow for each step and rating."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

from distcore import InputError, hosting_capacity, hosting_switching, load_case, power_flow
from distcore.network.building import network_of
from distcore.studies.hosting.flow_check import FlowCheck
from distcore.studies.hosting.screening import Screen
from distcore.studies.hosting.steps import year_steps
from tests.networks import case
from tests.studies.dg.over_time import assert_firm, bisected, random_timed_case, step_referees
from tests.studies.dg.test_dg_exhaustive import few_examples, seeds

SPUR = {
    "buses": "bus,kv,p_kw,q_kvar,profile; S,11,0,0,; A,11,1000,0,use",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_a; a,S,A,0.001,0.001,100",
    "substations": "bus; S",
    "profiles": "time,use,sun,dark; 0,0.1,0,0; 1,0.5,1,0; 2,0.2,0.9,0; 3,1,0.5,0",
}
RATING_KW = 3**0.5 * 11 * 100


@functools.cache
def spur(**tables):
    return case(**SPUR | tables)


@pytest.mark.parametrize("controls", [False, True])
@given(seed=seeds)
@few_examples
def test_the_firm_capacity_is_the_first_limit_in_any_step(controls, seed):
    network, profiles = random_timed_case(seed, controls)
    referees, load = step_referees(network, profiles), seed % 3 == 0
    result = hosting_capacity(network, profiles=True, new_profile="sun", load=load)
    limited = result.buses.join(result.limiting).query("limit not in ('none', 'collapse')")
    for row in limited.tail(3).itertuples():
        added = {row.Index: -1 if load else 1}
        assert_firm(referees.values(), added, row.kw, is_sharp=False)
        assert_firm([referees[row.step, row.generators]], added, row.kw)


@pytest.mark.parametrize("controls", [False, True])
@given(seed=seeds)
@few_examples
def test_curtailment_loses_the_stated_share(controls, seed):
    network, profiles = random_timed_case(seed, controls, count=6)
    referees, sun = step_referees(network, profiles), profiles["sun"]
    row = hosting_capacity(network, profiles=True, new_profile="sun", curtailment=0.1).buses.loc["b2"]
    assert row.kw >= row.firm_kw
    if row.firm_kw > 1 and row.limit != "collapse":
        by_step = ([it for (at, _), it in referees.items() if at == step] for step in profiles.index)
        delivered = np.array([bisected(each, {"b2": 1}, row.kw) for each in by_step]) @ sun
        # With steps of a control, two bisections can end at different edges of what fits.
        assert 1 - delivered / (row.kw * sun.sum()) == approx(0.1, abs=0.03 if controls else 0.002)


@given(seeds)
@few_examples
def test_no_step_that_is_screened_out_breaks_a_limit(seed):
    network, _ = random_timed_case(seed, controls=False, count=96)
    shape = [1, 1 - 0.5j, -1 - 0.3j][seed % 3]
    steps = year_steps(network, network_of(network), "sun", reverse_flow=seed % 5 > 0)
    screen, count = Screen(steps, shape), len(steps.network.load)
    check = FlowCheck(steps, (shape * np.eye(count, dtype=complex)).__getitem__)
    for bus in range(count):
        for rating in np.geomspace(0.05, 30, 25):
            proved = np.setdiff1d(np.flatnonzero(steps.scale), screen.unproved(bus, rating))
            assert (check.verdicts(proved, np.full(len(proved), bus), np.full(len(proved), rating))[:, 0] < 1e-6).all()


def test_the_screen_leaves_few_steps_to_the_power_flow():
    network = load_case("baran33")
    buses = network.given("buses").assign(profile="synthetic_homes")
    network = network.with_tables(buses=buses).with_settings(vmax_pu=1.05)
    kw = hosting_capacity(network, profiles=True, new_profile="solar").buses["kw"]["18"]
    screen = Screen(year_steps(network, network_of(network), "solar"), 1)
    assert 0 < len(screen.unproved(17, kw / 1000)) < 200


def test_each_kind_of_capacity_on_one_rated_line():
    firm = hosting_capacity(spur(), profiles=True, new_profile="sun")
    assert firm.buses.loc["A", "kw"] == approx((RATING_KW + 200) / 0.9, rel=1e-3)
    assert firm.to_dict()["buses"]["A"] | {"kw": 0} == {
        "kw": 0,
        "limit": "line_rating",
        "element": "a",
        "condition": "hour 2",
        "generators": "present",
        "step": 2,
    }
    assert hosting_capacity(spur(), profiles=True).buses.loc["A", "kw"] == approx(RATING_KW + 100, rel=1e-3)
    demand = hosting_capacity(spur(), profiles=True, new_profile="sun", load=True)
    assert demand.buses.loc["A", "kw"] == approx(RATING_KW - 500, rel=1e-3)
    assert hosting_capacity(spur(), load=True).buses.loc["A", "kw"] == approx(RATING_KW - 1000, rel=1e-3)
    # Steps 1 and 2 are cut, and deliver all but half of the last step's share: 0.9 x 2.4 R = 2 x rating + 700 + 0.5 R.
    cut = hosting_capacity(spur(), profiles=True, new_profile="sun", curtailment=0.1)
    assert cut.buses.loc["A", "kw"] == approx((2 * RATING_KW + 700) / 1.66, rel=1e-3)


def test_the_rules_on_reverse_flow_and_voltage_steps_hold_in_every_step():
    row = hosting_capacity(spur(), profiles=True, new_profile="sun", reverse_flow=False).buses.loc["A"]
    assert tuple(row) == (approx(200 / 0.9, rel=1e-3), "reverse_flow", "S")
    weak = spur(lines="line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,1.21,0")
    row = hosting_capacity(weak, profiles=True, new_profile="sun", max_step_pu=0.01).buses.loc["A"]
    assert tuple(row) == (approx(1000, rel=0.01), "voltage_step", "A")


def test_an_overload_of_today_is_not_tolerated_in_reverse():
    overloaded = spur(buses=SPUR["buses"].replace("1000", "3000"), profiles="time,use,sun; 0,1,1; 1,0.9,0")
    kw = hosting_capacity(overloaded, profiles=True, new_profile="sun").buses.loc["A", "kw"]
    assert kw == approx(3000 + RATING_KW, rel=1e-3)
    assert hosting_capacity(overloaded, profiles=True, new_profile="sun", load=True).buses.loc["A", "kw"] < 0.01


def test_existing_generators_count_at_their_rating_and_dispatchable_ones_not_for_demand():
    network = spur(generators="generator,bus,p_kw,p_max_kw,dispatchable; g,A,100,400,yes")
    found = (hosting_capacity(network, profiles=True, load=load).to_dict()["buses"]["A"] for load in (False, True))
    assert [(each["kw"], each["generators"]) for each in found] == [
        (approx(RATING_KW + 100 - 400, rel=1e-3), "full"),
        (approx(RATING_KW - 1000, rel=1e-3), "dispatchable_off"),
    ]


def test_the_state_of_the_generators_is_named_only_where_it_matters():
    network = spur(
        buses=SPUR["buses"] + "; B,11,0,0,",
        lines=SPUR["lines"] + "; b,S,B,0.001,0.001,100",
        generators="generator,bus,p_kw,dispatchable; g,B,500,yes",
    )
    limiting = hosting_capacity(network, profiles=True, load=True).limiting
    assert list(limiting["generators"][["A", "B"]]) == ["present", "dispatchable_off"]


@pytest.mark.parametrize("profiles", [False, True])
def test_a_rating_that_fails_just_before_a_tap_moves_ends_the_capacity(profiles):
    """The far bus passes its limit while the busbar is still in its band. A tap step then brings it back."""
    network = spur(
        buses="bus,kv,p_kw,profile,vmax_pu; H,33,0,,; S,11,0,,; A,11,1,use,1.0222",
        lines="line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,0.3,0.01",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,v_set_pu,band_pu,tap_step_percent,"
        "tap_min_percent,tap_max_percent; T,H,S,20000,6,5,1,0.025,2,-10,10",
        substations="bus; H",
    )

    def holds(kw):
        units = pd.DataFrame({"generator": ["new"], "bus": ["A"], "p_kw": [kw]})
        return not power_flow(network.with_tables(generators=units)).violations

    kw = hosting_capacity(network, profiles=profiles).buses.loc["A", "kw"]
    assert [holds(share * kw) for share in (0.5, 1, 1.002, 1.3)] == [True, True, False, True]


def test_the_switching_that_hosts_more_holds_in_every_step():
    profiles = pd.DataFrame({"time": range(4), "use": [0.3, 0.4, 0.2, 1], "sun": [0, 1, 0.8, 0.2], "wind": 0})
    network = case().with_settings(vmax_pu=1.03)
    network = network.with_tables(buses=network.given("buses").assign(profile="use"), profiles=profiles)
    best = hosting_switching(network, profiles=True, new_profile="sun")
    demand = network.table("buses").set_index("bus")["p_kw"]
    assert best.operations and best.after.penetration > best.before.penetration
    spread = (demand[demand > 0] / 100).to_dict()
    assert_firm(step_referees(network, profiles).values(), spread, best.after.penetration, best.open_lines)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"new_profile": "sun"}, "--profiles"),
        ({"curtailment": 0.05}, "--profiles"),
        ({"profiles": True, "curtailment": 3}, "0.03 is 3 %"),
        ({"profiles": True, "new_profile": "moon"}, "no profile 'moon'"),
        ({"profiles": True, "new_profile": "dark"}, "0 in every step"),
        ({"profiles": True, "demand_scale": 0.3}, "its own demand"),
    ],
)
def test_bad_options_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        hosting_capacity(spur(), **arguments)
