"""The batch evaluator against single power flows and their limit check."""

import numpy as np
import pytest
from pytest import approx

from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import margins, violations
from tests.equipment import random_utility_case
from tests.networks import case


@pytest.mark.parametrize("seed", range(6))
def test_each_snapshot_equals_the_flow_of_the_network_at_it(seed):
    network, random = unfold(network_of(random_utility_case(seed, loops=seed % 2 == 1))), np.random.default_rng(seed)

    def varied(values, spread):
        return values * random.uniform(1 - spread, 1 + spread, (3, len(values)))

    snapshots = Snapshots(
        varied(network.load, 0.5),
        varied(network.unit_output, 1),
        varied(network.load.real + 0j, 1),
        varied(network.source_voltage, 0.002),
    )
    evaluator, count = Evaluator(network, network.closed), len(network.load)
    summary, found = evaluator.summary(snapshots), evaluator.margins(snapshots)
    for index, snapshot in enumerate(snapshots.on(network)):
        flow = try_flow(snapshot.network, network.closed)
        low, high, rating, capacity = margins(flow).values()
        assert summary.losses[index] == approx(flow.line_losses.sum(), rel=1e-5)
        assert summary.lowest_voltage[index] == approx(np.abs(flow.voltage[flow.live]).min())
        assert summary.violations[index] == len(violations(flow))
        assert found[index, : 2 * count] == approx(np.r_[low, high], abs=1e-6)
        assert found[index, 2 * count + network.source_bus] == approx(capacity, abs=1e-5)
        assert found[index, 3 * count :] == approx(rating, abs=1e-5)


def test_a_snapshot_past_collapse_spoils_no_other():
    network = network_of(case())
    snapshots = Snapshots(np.outer([1, 1000, 1], network.load), network.unit_output[None])
    evaluator = Evaluator(network, network.closed)
    first, collapsed, last = evaluator.summary(snapshots).losses
    assert np.isnan(collapsed) and last == approx(first)
    assert np.isinf(evaluator.margins(snapshots)).all(axis=1).tolist() == [False, True, False]


def test_demand_is_taken_at_its_host():
    network = network_of(case())
    moved = Evaluator(network, network.closed, host=np.array([0, 1, 1, -1])).summary(Snapshots.of(network))
    typed = Snapshots(np.array([[0, network.load[1:3].sum(), 0, 0]]), network.unit_output[None])
    assert moved.losses == approx(Evaluator(network, network.closed).summary(typed).losses)
