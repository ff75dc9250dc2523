"""A series of steps against the single flow of each."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.powerflow import block_solver
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import margins, violations
from distcore.powerflow.year import evaluate_year
from tests.controls import TAP_CHANGER, feeder, random_controlled_case
from tests.equipment import random_utility_case


def with_profiles(case, demand, output=None):
    profiles = pd.DataFrame({"time": range(len(demand)), "demand": demand, "sun": demand if output is None else output})
    tables = {"buses": case.given("buses").assign(profile="demand"), "profiles": profiles}
    return case.with_tables(**tables, generators=case.given("generators").assign(profile="sun"))


def flows_of(case, **options):
    network = network_of(case)
    return evaluate_year(year_of(case, network), network, network.closed, **options)


@pytest.mark.parametrize(
    ("draw_case", "seed"), [(random_utility_case, 1), (random_controlled_case, 3), (random_controlled_case, 4)]
)
def test_steps_and_extremes_equal_those_of_single_flows(draw_case, seed, monkeypatch):
    monkeypatch.setattr(block_solver, "_CALL_CELLS", 1)
    case = with_profiles(
        draw_case(seed).with_settings(vmin_pu=0.99), *np.random.default_rng(seed).uniform(0, 1.3, (2, 19))
    )
    network, done = network_of(case), []
    year = year_of(case, network).with_added("sun", [len(network.load) - 1], [0.05])
    found = evaluate_year(year, network, network.closed, on_progress=lambda steps, _: done.append(steps))
    flows = [try_flow(step.network, network.closed).whole for step in year.snapshots(slice(None)).on(network)]
    low, high, rating, capacity = (
        np.array(kind) for kind in zip(*(margins(flow).values() for flow in flows), strict=True)
    )
    assert done == [8, 16, 19] and found.violated.tolist() == [bool(violations(flow)) for flow in flows]
    assert found.steps.losses == approx([flow.line_losses.sum() for flow in flows], rel=1e-5)
    assert found.steps.generated == approx([flow.network.unit_output.real.sum() for flow in flows], abs=1e-6)
    assert found.line_losses == approx(sum(flow.line_losses for flow in flows), abs=1e-6)
    for extreme, margin, expected in (
        (found.lowest_voltage, low, network.lowest - low.max(axis=0)),
        (found.highest_voltage, high, network.highest + high.max(axis=0)),
        (found.line_loading, rating, np.where(flows[0].closed, rating.max(axis=0) + 1, np.nan)),
        (found.source_loading, capacity, capacity.max(axis=0) + 1),
    ):
        assert extreme.value == approx(expected, abs=1e-5, nan_ok=True)
        assert extreme.steps_broken.tolist() == (margin > 1e-6).sum(axis=0).tolist()
        assert margin[extreme.step, range(margin.shape[1])] == approx(margin.max(axis=0), abs=1e-5)
    assert found.lowest_voltage.steps_broken.any()


def test_a_carried_tap_starts_where_the_step_before_left_it(monkeypatch):
    monkeypatch.setattr(block_solver, "_CALL_CELLS", 1)
    demand, taps = 0.7 + 0.5 * np.sin(np.arange(18) / 2) + 0.1 * (-1) ** np.arange(18), [0]
    feeder_at = cache(lambda tap: network_of(feeder(1, TAP_CHANGER | {"tap_percent": tap})))

    def settled_tap(start, scale):
        return try_flow(feeder_at(start).scaled(scale, 1), feeder_at(start).closed).network.taps.percent[0]

    for scale in demand:
        taps.append(settled_tap(taps[-1], scale))
    case = with_profiles(feeder(1, TAP_CHANGER), demand)
    carried = flows_of(case, carry=True)
    assert carried.tap_percent[:, 0].tolist() == taps[1:]
    assert carried.operations.tolist() == [np.abs(np.diff(taps[1:])).sum() / 1.25]
    alone = [settled_tap(0, scale) for scale in demand]
    assert flows_of(case).tap_percent[:, 0].tolist() == alone != taps[1:]


@pytest.mark.parametrize("carry", [False, True])
def test_a_step_past_collapse_counts_as_violated_and_spoils_no_other(carry):
    found = flows_of(with_profiles(feeder(1, TAP_CHANGER), [0.3, 50, 0.3]), carry=carry)
    assert found.violated.tolist() == [False, True, False] and found.operations.tolist() == [0]
    assert found.line_losses.sum() == approx(2 * found.steps.losses[2]) and found.lowest_voltage.value.min() > 0.9
