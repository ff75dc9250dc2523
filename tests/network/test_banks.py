"""The folded network is the network as given, and its ratings never forbid what the members allow."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import power_flow
from distcore.kernels.members import fullest_member
from distcore.network.building import network_of
from distcore.network.members import members_of
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.limits import Limits
from tests.equipment import random_utility_case
from tests.networks import RING, case


@given(st.integers(0, 10**9))
def test_a_folded_branch_is_exact_and_its_rating_is_an_upper_bound(seed):
    network = network_of(random_utility_case(seed))
    flow = solve_flow(network, network.closed)
    whole, graph = flow.whole, network.graph
    assert flow.voltage == approx(whole.voltage, abs=1e-8)
    assert flow.losses_kw == approx(whole.losses_kw, rel=1e-6)
    assert flow.source_power == approx(whole.source_power, abs=1e-6)
    limits = Limits.of(network).admitting(flow)
    assert (flow.end_current <= limits.imposed_on(network).rating * (1 + 1e-7)).all()
    rating = Limits.of(network).rating
    for group in network.folded.groups if network.folded else ():
        ends = flow.voltage[graph.from_bus[group[0]]], flow.voltage[graph.to_bus[group[0]]]
        loading = np.sqrt(fullest_member(members_of(network), rating, group[0], *ends))
        assert loading == approx((whole.end_current / rating)[group].max(), abs=1e-6)


def test_cables_in_parallel_are_one_circuit_but_a_tie_beside_a_line_is_a_loop():
    doubled = case(lines=RING["lines"] + "; twin,A,S,2,1,closed; beside,S,C,1,1,open")
    assert power_flow(doubled).radial
    assert power_flow(doubled, open_lines=["cb", "beside", "sa"]).unserved_kw == 0
    assert not power_flow(doubled, open_lines=["cb"]).radial
