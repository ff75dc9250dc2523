"""On random small networks, a restoration and the sweep of all faults equal exhaustive search."""

import contextlib
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from distcore import NoAnswerError, contingency, power_flow, restore
from distcore.case.branches import branches_of
from distcore.studies.restoration.search import RestorationSearch
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import Outage
from tests.networks import random_case

seeds = st.integers(0, 10**9)
NETWORKS = {
    "awkward": lambda seed: random_case(seed, transformers=seed % 2),
    "utility": lambda seed: random_utility_case(seed, loops=True),
}


def draw_rules(draw):
    chances = {"strict": 0.4, "keep_supplied": 0.2, "ride_through": 0.2}
    return {name: bool(draw.random() < chance) for name, chance in chances.items()}


def check(network, seed, must_prove=True):
    draw, buses = np.random.default_rng(seed), network.table("buses")
    network = network.with_tables(buses=buses.assign(priority=draw.choice([1, 1, 1, 5, 0], len(buses))))
    rules, closed = draw_rules(draw), list(branches_of(network).query("status == 'closed'")["line"])
    assume(closed)
    try:
        power_flow(network)
    except NoAnswerError:
        assume(False)
    first = list(network.table("substations")["bus"][:1])
    faulted, failed = ([], first) if draw.random() < 0.2 else (list(draw.choice(closed, draw.choice([1, 1, 2]))), [])
    outage = Outage(network, faulted, failed, **rules)
    if math.isinf((expected := outage.best())[0]):
        with contextlib.suppress(NoAnswerError):  # all that is left is not to reclose what has tripped
            assert restore(network, faulted, substations=failed, **rules).status == "feasible"
        return
    try:
        result = restore(network, faulted, substations=failed, gap=0, time_limit_s=600, **rules)
    except NoAnswerError:
        assert not must_prove
        return
    assert result.bound_kw <= expected[0] + 1e-4
    assume(must_prove or result.status == "optimal")
    operated = [step.line for step in result.operations]
    for_good = [line for line in operated if operated.count(line) == 1]  # the others are opened just for a while
    assert (result.weighted_unserved_kw, len(for_good)) == approx(expected, abs=1e-4)
    assert (result.status == "optimal") == (for_good == operated)
    assert sum(area.unserved_kw for area in result.dark_areas) == approx(result.unserved_kw)
    assert "not_found" not in [area.cause for area in result.dark_areas]
    check_steps(outage, result)


def check_steps(outage, result):
    """Never a new loop, never power on the fault, and everyone who loses supply is listed."""
    wiring, lost = outage.wiring, set(outage.interrupted)
    for moment in result.moments[1:]:
        closed = ~wiring.network.line_mask(moment.open_lines)
        live = wiring.fed(closed, None, outage.sources)
        in_use = closed & np.array([start in live for start, _ in wiring.ends])
        assert wiring.on_loops(in_use, outage.sources) <= outage.may_loop
        assert not live & outage.dead
        assert not in_use[outage.faulted].any()
        lost |= outage.live_before - live
    assert outage.is_valid(closed)
    with_demand = {bus for bus in lost if wiring.network.load[bus].real}
    assert set(wiring.network.bus_ids[list(with_demand)]) == set(result.interrupted.buses)


@pytest.mark.parametrize("kind", NETWORKS)
@given(seeds)
def test_the_search_alone_equals_exhaustive_search(kind, seed):
    with mock.patch("distcore.studies.restoration.solve.prove_by_model"):
        check(NETWORKS[kind](seed), seed)


@pytest.mark.parametrize("kind", NETWORKS)
@given(seeds)
def test_the_model_alone_equals_exhaustive_search(kind, seed):
    """It does not cover loops or spares, and then it must claim nothing."""
    network = NETWORKS[kind](seed)
    has_loops = (
        bool(Outage(network, [], [network.table("substations")["bus"][0]], strict=True).may_loop)
        if solves(network)
        else True
    )
    with mock.patch.object(RestorationSearch, "improve"), mock.patch.object(RestorationSearch, "deepen"):
        check(network, seed, must_prove=not has_loops and kind == "awkward")


def solves(network):
    with contextlib.suppress(NoAnswerError):
        return bool(power_flow(network))
    return False


@fewer_examples
@given(seeds)
def test_the_sweep_and_its_indices_equal_exhaustive_search(seed):
    network, rules = NETWORKS["utility"](seed), draw_rules(np.random.default_rng(seed))
    with mock.patch("distcore.studies.reliability.solve._MOST_FAULT_S", 60):
        result = contingency(network, gap=0, time_limit_s=600, workers=1, **rules)
    customers, rates = network.table("buses")["customers"].fillna(0), branches_of(network).set_index("line")
    least_saifi = 0.0
    for line, row in result.faults.iterrows():
        outage = Outage(network, [line], [], **rules)
        if math.isinf((expected := outage.best())[0]):
            assert not row["proved"]
            assert not row["restored"]
        else:
            assert (row["weighted_unserved_kw"], row["operations"]) == approx(expected, abs=1e-4)
            assert row["proved"]
            assert row["restored"] == (expected[0] < 1e-4)
        share = customers[list(outage.interrupted)].sum() / customers.sum()
        least_saifi += np.nan_to_num(rates["failures_per_year"][line]) * share
    assert result.reliability.saifi >= least_saifi - 1e-9
    if not result.faults["interrupted_by_switching_kw"].any() and (network.table("buses")["p_kw"] >= 0).all():
        assert result.reliability.saifi == approx(least_saifi)
