import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, NoAnswerError, VoltageCollapseError, load_case, power_flow, power_flow_batch
from distcore.case.branches import branches_of
from tests.conftest import fewer_examples
from tests.networks import case, random_case
from tests.oracles import kirchhoff

ONE_LINE = {"lines": "line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,10,0"}


@pytest.mark.parametrize("transformers", [False, True])
@given(seed=st.integers(0, 10**9))
def test_agrees_with_kirchhoff_in_any_switch_state(seed, transformers):
    network = random_case(seed, transformers=transformers)
    lines = branches_of(network)
    opened = list(lines["line"][np.random.default_rng(seed).random(len(lines)) < 0.2])
    expected = kirchhoff(network, opened)
    assume(expected and min(expected[0].values()) > 0.7)
    flow = power_flow(network, open_lines=opened)
    assert flow.buses["voltage_pu"].dropna().to_dict() == approx(expected[0], abs=1e-7)
    assert flow.losses_kw == approx(expected[1], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu"),
    [("baran33", 202.677, 0.913090), ("mantovani136", 320.364, 0.930652), ("malmer533", 525.371, 0.958748)],
)
def test_bundled_networks_give_pandapowers_figures(name, losses_kw, lowest_pu):
    flow = power_flow(load_case(name))
    assert (flow.losses_kw, flow.lowest_voltage_pu) == (approx(losses_kw, abs=1e-3), approx(lowest_pu, abs=1e-6))


def test_supply_equals_demand_and_losses_less_generation():
    flow = power_flow(load_case("town"), open_lines=[])
    net_kw = flow.buses["p_kw"].sum() + flow.losses_kw - flow.generators["output_kw"].sum()
    assert not flow.radial
    assert flow.substations["supply_kw"].sum() == approx(net_kw)


def test_a_generator_does_not_feed_an_island():
    flow = power_flow(case(generators="generator,bus,p_kw; g,B,5000"), open_lines=["ab", "cb"])
    assert flow.unserved_kw == 1200
    assert flow.to_dict()["dark_buses"] == ["B"]
    assert flow.generators["output_kw"]["g"] == 0


def test_collapse_names_the_share_that_can_be_carried():
    # A resistive line delivers at most V^2 / 4R = 2,500 kW.
    with pytest.raises(VoltageCollapseError, match="25 %") as error:
        power_flow(case(buses="bus,kv,p_kw; S,10,0; A,10,10000", **ONE_LINE))
    assert error.value.load_share == approx(0.25, rel=3e-3)


def test_heavy_constant_impedance_load_has_a_solution():
    flow = power_flow(case(buses="bus,kv,p_kw,z_share; S,10,0,0; A,10,30000,1", **ONE_LINE))
    assert flow.lowest_voltage_pu == approx(0.25)


def test_a_loop_of_ideal_links_changes_nothing():
    buses = "bus,kv,p_kw; S,10,0; A,10,0; B,10,500"
    flow = power_flow(case(buses=buses, lines="line,from_bus,to_bus,r_ohm; a,S,A,10; b,A,B,0; c,B,A,0"))
    assert flow.lowest_voltage_pu == approx((1 + math.sqrt(1 - 4 * 0.05)) / 2)


def test_substations_shorted_together_are_named():
    shorted = case(lines="line,from_bus,to_bus,r_ohm; link,S,A,0", substations="bus,v_pu; S,1; A,1.02")
    with pytest.raises(NoAnswerError, match="link"):
        power_flow(shorted)


def test_each_kind_of_violation_is_reported_in_its_unit():
    flow = power_flow(
        case(
            buses="bus,kv,p_kw; S,10,0; A,10,1600",
            lines="line,from_bus,to_bus,r_ohm,max_a; a,S,A,10,100",
            substations="bus,capacity_kva; S,1500",
            settings="setting,value; vmax_pu,0.99",
        )
    )
    found = {violation.kind: (violation.element, violation.value) for violation in flow.violations}
    assert found == {
        "low_voltage": ("A", approx(0.8)),
        "high_voltage": ("S", 1),
        "line_rating": ("a", approx(200 / math.sqrt(3))),
        "substation_capacity": ("S", approx(2000)),
    }


def test_an_unknown_open_line_is_bad_input():
    with pytest.raises(InputError, match="'nowhere'"):
        power_flow(case(), open_lines=["nowhere"])


@given(st.integers(0, 10**9))
@fewer_examples
def test_each_batch_sample_equals_its_single_flow(seed):
    network = random_case(seed)
    buses = network.table("buses")
    scale = np.random.default_rng(seed).uniform(0, 1, (3, len(buses)))
    p_kw, q_kvar = scale * buses["p_kw"].to_numpy(), scale * buses["q_kvar"].to_numpy()
    opened = ["l0"] if seed % 2 else None
    try:
        flows = [
            power_flow(network.with_tables(buses=buses.assign(p_kw=p, q_kvar=q)), open_lines=opened)
            for p, q in zip(p_kw, q_kvar, strict=True)
        ]
    except NoAnswerError:
        assume(False)
    batch = power_flow_batch(network, p_kw, q_kvar, open_lines=opened)
    assert batch.losses_kw == approx([flow.losses_kw for flow in flows], rel=1e-5, abs=1e-6)
    assert batch.unserved_kw == approx([flow.unserved_kw for flow in flows])
    np.testing.assert_allclose(batch.voltages_pu, [flow.buses["voltage_pu"] for flow in flows], atol=1e-7)


def test_a_collapsed_sample_does_not_spoil_the_others():
    p_kw = np.array([[0, 900], [0, 9000], [0, 1600]])
    batch = power_flow_batch(case(buses="bus,kv; S,10; A,10", **ONE_LINE), p_kw, 0 * p_kw)
    assert list(batch.converged) == [True, False, True]
    np.testing.assert_allclose(batch.voltages_pu[:, 1], [0.9, np.nan, 0.8], atol=1e-7)
