"""The few operations that give most of a plan's saving."""

import pytest

from distcore import load_case, power_flow, reconfigure
from distcore.studies.reconfiguration.short_plan import SHARE, short_plan
from distcore.studies.reconfiguration.view import ReconfigurationView
from tests.networks import random_case


def test_two_operations_give_most_of_the_saving_on_33_buses():
    network = load_case("baran33")
    view = ReconfigurationView(network, reconfigure(network, method="search"))
    (action,) = view.findings.actions
    assert (action.what, action.cost) == ("Switch in this order: close 35, open 8", "2 operations; no investment")
    saved_kw = power_flow(network).losses_kw - power_flow(network, open_lines=["8", "33", "34", "36", "37"]).losses_kw
    assert action.value == pytest.approx(saved_kw * 8760 * 0.35 * 0.1)
    assert "give 78 % of the saving of the best plan found, which takes 8" in action.basis
    assert list(view.tables["Fewer operations"]["Line"]) == ["35", "8"]
    assert "8" in view.action_map.flow.open_lines and "8" not in view.map.flow.open_lines


def test_it_keeps_a_limit_that_the_best_two_operations_break():
    network = load_case("baran33").with_settings(vmin_pu=0.932)
    short = short_plan(network, reconfigure(network, method="search"))
    assert short.operations < 8 and power_flow(network, open_lines=short.open_lines).lowest_voltage_pu >= 0.932


def test_a_limit_on_the_operations_is_the_users_own_short_plan():
    network = load_case("baran33")
    assert short_plan(network, reconfigure(network, method="search", max_operations=6)) is None


@pytest.mark.parametrize("seed", [1, 4, 10, 15])  # networks that have one; 4 and 15 break limits today
def test_on_random_networks_it_holds_in_a_power_flow_of_its_own(seed):
    whole = reconfigure(network := random_case(seed))
    short = short_plan(network, whole)
    opened = set(whole.before.open_lines).symmetric_difference(step.line for step in short.steps)
    flow = power_flow(network, open_lines=opened)
    assert (flow.radial, flow.violations, flow.unserved_kw) == (True, [], 0)
    assert flow.losses_kw == pytest.approx(short.losses_kw)
    assert whole.losses_before_kw - flow.losses_kw >= SHARE * (whole.losses_before_kw - whole.losses_kw)
    assert short.operations < whole.operations and all(step.safe for step in short.steps)
