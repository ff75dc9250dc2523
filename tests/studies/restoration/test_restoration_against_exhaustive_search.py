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
from distcore.optimization.clock import Clock
from distcore.studies.reliability.fault import FaultTask, solve_fault
from distcore.studies.restoration.annealing import Annealer
from distcore.studies.restoration.isolation import find_faults, isolate
from distcore.studies.restoration.paths import PathSearch, choose_shedding
from distcore.studies.restoration.pre_fault import pre_fault_state
from distcore.studies.restoration.search import RestorationIncumbent, RestorationSearch
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import Outage
from tests.networks import case, random_case

seeds = st.integers(0, 10**9)
NETWORKS = {
    "awkward": lambda seed: random_case(seed, transformers=seed % 2),
    "utility": lambda seed: random_utility_case(seed, loops=True),
}


def draw_rules(draw):
    chances = {"strict": 0.4, "keep_supplied": 0.2, "ride_through": 0.2}
    return {name: bool(draw.random() < chance) for name, chance in chances.items()}


def draw_fault(network, seed):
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
    return network, faulted, failed, rules


def check(network, seed, must_prove=True):
    network, faulted, failed, rules = draw_fault(network, seed)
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
    with without("prove_by_model", "_search_paths"):
        check(NETWORKS[kind](seed), seed)


def without(*names):
    """These methods of the study find and prove nothing."""
    return mock.patch.multiple(
        "distcore.studies.restoration.solve", **dict.fromkeys(names, mock.Mock(return_value=False))
    )


@contextlib.contextmanager
def model_alone():
    with mock.patch.multiple(RestorationSearch, improve=mock.DEFAULT, deepen=mock.DEFAULT), without("_search_paths"):
        yield


def isolated(pre_fault, lines, substations=()):
    return isolate(pre_fault, *find_faults(pre_fault.network, lines, substations))


def check_paths(network, seed):
    """Kept from every plan, the search over paths has nothing but its bounds to close a node with."""
    network, faulted, failed, rules = draw_fault(network, seed)
    least_kw, operations = Outage(network, faulted, failed, **rules).best()
    pre_fault = pre_fault_state(network, locked=(), **rules)
    event = isolated(pre_fault, faulted, failed)
    assume(len(event.network.source_bus))
    blind, seeing = (RestorationSearch(RestorationIncumbent(event)) for _ in range(2))
    assume(blind.bound.applies and math.isfinite(least_kw))
    with mock.patch.multiple("distcore.studies.restoration.paths", _WHOLE_PATH_FORKS=1 + seed % 3, _STEP_FORKS=1):
        with mock.patch.object(blind.incumbent, "offer_state"), mock.patch.object(blind, "mend"):
            (paths := PathSearch(blind, 0)).work(Clock(math.inf))
        assert blind.incumbent.bound <= least_kw + 1e-4
        assert any(node.least_kw <= least_kw + 1e-4 and node.operations <= operations for node in paths._resting)
        (paths := PathSearch(seeing, 0)).work(Clock(math.inf))
    assert seeing.incumbent.is_proved(0) or not paths.is_exact
    if seeing.incumbent.is_proved(0):
        assert (seeing.incumbent.objective, seeing.incumbent.best.operations) == approx(
            (least_kw, operations), abs=1e-4
        )


@pytest.mark.parametrize("kind", NETWORKS)
@given(seeds)
def test_the_bounds_over_paths_hold_without_a_plan_and_prove_the_best(kind, seed):
    check_paths(NETWORKS[kind](seed), seed)


@pytest.mark.parametrize("kind", NETWORKS)
@fewer_examples
@given(seeds)
def test_a_search_that_is_paused_again_and_again_proves_the_best(kind, seed):
    network, faulted, failed, rules = draw_fault(NETWORKS[kind](seed), seed)
    expected = Outage(network, faulted, failed, **rules).best()
    pre_fault = pre_fault_state(network, locked=(), **rules)
    incumbent = RestorationIncumbent(isolated(pre_fault, faulted, failed))
    assume(len(incumbent.event.network.source_bus) and math.isfinite(expected[0]))
    search = RestorationSearch(incumbent)
    with mock.patch.multiple("distcore.studies.restoration.search", _BRIEF_BUS_VISITS=0, _BRIEF_LEAST_VISITS=3):
        for _ in range(20_000):
            with search.briefly():
                search.deepen(False, Clock(math.inf))
            if incumbent.is_proved(0):
                break
    assert incumbent.is_proved(0)
    assert (incumbent.objective, incumbent.best.operations) == approx(expected, abs=1e-4)


@pytest.mark.parametrize("visits", range(1, 9))
def test_a_paused_search_proves_nothing_from_a_plan_that_the_full_check_refused(visits):
    """Feeder b can take A once B has moved. The parallel with T overloads the lines, and that with feeder d holds."""
    network = case(
        buses="bus,kv,p_kw; S,11,0; T,11,0; A,11,1000; B0,11,800; B,11,900; C,11,100; D,11,100",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,max_a,status; a,S,A,0.1,0.1,200,closed; b,S,B0,0.1,0.1,110,closed;"
        "b2,B0,B,0.1,0.1,200,closed; c,T,C,0.1,0.1,200,closed; d,S,D,0.1,0.1,200,closed; ab,A,B0,0.1,0.1,200,open;"
        "bc,B,C,0.1,0.1,200,open; bd,B,D,0.1,0.1,200,open",
        substations="bus,v_pu; S,1; T,1.05",
    )
    pre_fault = pre_fault_state(network, False, (), keep_supplied=True, parallel=True)
    incumbent = RestorationIncumbent(isolated(pre_fault, ["a"]))
    incumbent.offer_state(incumbent.event.network.closed)
    search = RestorationSearch(incumbent)
    with mock.patch.multiple("distcore.studies.restoration.search", _BRIEF_BUS_VISITS=0, _BRIEF_LEAST_VISITS=visits):
        for _ in range(30):
            with search.briefly():
                search.deepen(True, Clock(math.inf))
    assert incumbent.event.check_ac(~pre_fault.network.line_mask(["a", "b2", "bc"])).weighted_kw == 0
    assert incumbent.bound == 0


def chain_of_feeders(tie_a):
    """Feeder b has room for A only once c has taken B, and c only once d, a double circuit, has taken C."""
    network = case(
        buses="bus,kv,p_kw,q_kvar; S,11,0,0; A,11,1000,0; A2,11,100,0; B0,11,800,0; B,11,900,0; C0,11,800,0;"
        "C,11,900,0; D,11,800,0",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,max_a,status; a,S,A,0.1,0.1,200,closed; a2,A,A2,0.1,0.1,200,closed;"
        f"b,S,B0,0.1,0.1,110,closed; b2,B0,B,0.1,0.1,110,closed; ab,B0,A2,0.1,0.1,{tie_a},open;"
        "c,S,C0,0.1,0.1,100,closed; c2,C0,C,0.1,0.1,100,closed; bc,C0,B,0.1,0.1,100,open;"
        "d,S,D,0.1,0.1,50,closed; d2,S,D,0.1,0.1,50,closed; cd,D,C,0.1,0.1,100,open",
        substations="bus; S",
    )
    return pre_fault_state(network, False, (), False)


@pytest.mark.parametrize(("tie_a", "expected"), [(110, (0, 5)), (30, (1000, 2))])
def test_the_annealer_alone_passes_load_on_over_three_feeders(tie_a, expected):
    pre_fault = chain_of_feeders(tie_a)
    incumbent = RestorationIncumbent(isolated(pre_fault, ["a"]))
    incumbent.offer_state(incumbent.event.network.closed)
    Annealer(RestorationSearch(incumbent)).work(Clock(math.inf), rounds=2)
    assert (incumbent.objective, incumbent.best.operations) == approx(expected)


def test_the_load_to_shed_is_chosen_anew_for_given_open_points():
    """The tie carries 570 kW, so of the three spurs it can feed the two small ones, or the large one."""
    network = case(
        buses="bus,kv,p_kw; S,11,0; A,11,0; B,11,400; C,11,300; D,11,250",
        lines="line,from_bus,to_bus,r_ohm,max_a,status; a,S,A,0.1,200,closed; b,A,B,0.1,200,closed;"
        "c,A,C,0.1,200,closed; d,A,D,0.1,200,closed; tie,S,A,0.1,30,open",
        substations="bus; S",
    )
    pre_fault = pre_fault_state(network, False, (), False)
    incumbent = RestorationIncumbent(isolated(pre_fault, ["a"]))
    choose_shedding(RestorationSearch(incumbent), ~pre_fault.network.line_mask(["a", "c", "d"]), Clock(math.inf))
    assert (incumbent.objective, incumbent.bound, incumbent.fewest_operations) == (approx(400), 0, False)


def test_a_fault_borrows_the_plan_of_its_neighbour_and_mends_it():
    pre_fault = chain_of_feeders(110)
    lines = pre_fault.network.line_ids
    lacking_one = lines.get_indexer(["a", "ab", "b2", "bc", "cd"])  # a is the faulted line here, and c2 is missing
    task = FaultTask(True, lines.get_loc("a"), 0, math.inf, borrowed=(lacking_one,))
    with mock.patch("distcore.studies.reliability.fault.search_and_prove"):
        plan = solve_fault(pre_fault, task, Clock(math.inf))
    assert (plan.unserved_kw, len(plan.operated), plan.proved) == (0, 5, False)
    # Nobody has shown that fewer operations fail, and running out of time does not show it.
    assert not solve_fault(pre_fault, task._replace(known=plan), Clock(0)).proved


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
    with model_alone():
        check(network, seed, must_prove=not has_loops and kind == "awkward")


def solves(network):
    with contextlib.suppress(NoAnswerError):
        return bool(power_flow(network))
    return False


@fewer_examples
@given(seeds)
def test_the_sweep_and_its_indices_equal_exhaustive_search(seed):
    network, rules = NETWORKS["utility"](seed), draw_rules(np.random.default_rng(seed))
    with mock.patch("distcore.studies.reliability.sweep._MOST_FAULT_S", 60):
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
