"""The chain model in prices and its tree, on their own against exhaustive search."""

import math
from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import given
from pytest import approx

from distcore import load_case, reconfigure
from distcore.kernels.interior_point import solve_node
from distcore.network.year import year_of
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_prices import ChainPrices, NotCovered
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.price_tree import PriceTree
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.problem import define_problem
from distcore.optimization.switching.year_problem import over_year
from distcore.studies.reconfiguration import proof
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import radial_states
from tests.networks import case, random_case
from tests.regulated import with_random_controls
from tests.studies.reconfiguration.test_against_exhaustive_search import check, seeds, without_search
from tests.years import with_random_year


def any_case(seed):
    if seed % 4 == 0:
        return random_utility_case(seed, loops=True, levels=seed % 3 == 0)
    case = random_case(seed, levels=seed % 3 == 0, dispatch=seed % 4 == 1, transformers=seed % 4 == 2)
    return with_random_controls(case, seed) if seed % 5 == 0 else case


def plans_and_model(seed):
    """The feasible plans, and the model round the worst of them. One case in seven is a year on two clusters."""
    case = with_random_year(any_case(seed), seed, steps=5) if seed % 7 == 0 else any_case(seed)
    if not (states := list(radial_states(case))):
        return [], None
    problem = relaxed = define_problem(case, allow_existing=seed % 7 != 0)
    if seed % 7 == 0:
        problem = over_year(problem, year_of(case, problem.network), allow_existing=True)
        relaxed = problem.for_bound(2, ())
    network, plans = problem.network, []
    for state in states[:40]:
        closed = state & (network.closed | problem.switchable)
        if (state == network.in_service(network.closed))[network.is_transformer & ~problem.switchable].all():
            plans.append(problem.check_ac(closed, best_output(relaxed, closed, problem.start_output, lambda: False)))
    plans = sorted((plan for plan in plans if plan and plan.feasible), key=lambda plan: plan.losses_kw)
    worst = plans and relaxed.check_ac(plans[-1].closed, plans[-1].output)
    try:
        return plans, worst and ChainPrices(relaxed, cut_into_chains(relaxed), worst, plans[-1].losses_kw, Clock(60))
    except NotCovered:
        return plans, None


@given(seeds)
@fewer_examples
def test_no_prices_give_a_plan_more_than_its_losses(seed):
    plans, model = plans_and_model(seed)
    for plan in plans if model else ():
        most, iterate, allowed = plan.losses_kw * (1 + 1e-6) + 1e-9, model.new_iterate(), model.choice_of(plan)
        assert solve_node(model.program, iterate, allowed, 0.1, 1e-4, 1e3)[0] * model.kw_per_unit <= most
        solved, draw = iterate.prices.copy(), np.random.default_rng(seed)
        for spread in (0.01, 0.3, 3):  # with no cutoff to reach, it evaluates the prices that it is given
            iterate.prices[:] = solved * draw.normal(1, spread, len(solved))
            assert solve_node(model.program, iterate, allowed, 0.1, 1e-4, -math.inf)[0] * model.kw_per_unit <= most


@given(seeds)
@fewer_examples
def test_the_tree_bounds_the_best_plan_without_knowing_it(seed):
    plans, model = plans_and_model(seed)
    if model:
        study = mock.Mock(cutoff_kw=lambda: plans[-1].losses_kw, losses_kw=lambda closed, output: None)
        PriceTree(model, study, 1e-4, lambda: False).work()
        assert max(call.args[0] for call in study.report_kw.mock_calls) <= plans[0].losses_kw * (1 + 1e-6) + 1e-9


@given(seeds)
@fewer_examples
def test_a_study_with_it_finds_the_best_plan_without_a_search(seed):
    case = random_utility_case(seed, loops=True) if seed % 2 else random_case(seed, levels=seed % 3 == 0)
    with without_search(), mock.patch.object(proof, "_FEW_CHAINS", 0):
        check(case)


def test_it_admits_a_transformer_that_draws_little_but_its_magnetising_current():
    idle = case(
        buses="bus,kv,p_kw; H,33,0; S,11,0; A,11,0.1",
        lines="line,from_bus,to_bus,r_ohm,status; one,S,A,1,closed; other,S,A,2,open",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,iron_kw,i0_percent;"
        "T,H,S,10000,8,0.4,5,0.8",
        substations="bus; H",
    )
    with mock.patch.object(proof, "_FEW_CHAINS", 0):
        check(idle)


def test_it_closes_the_gap_with_a_dispatched_generator():
    limits = {"dispatchable": True, "p_max_kw": 1500, "q_min_kvar": 0, "q_max_kvar": 400, "min_pf": 0.95}
    case = load_case("baran33").with_tables(generators=pd.DataFrame({"generator": ["g"], "bus": ["18"]} | limits))
    searched = reconfigure(case, method="search")
    with (
        without_search(),
        mock.patch.object(proof, "_FEW_CHAINS", 0),
        mock.patch.object(proof, "ChainModel", side_effect=AssertionError),
    ):
        result = reconfigure(case, time_limit_s=600)
    assert result.status == "optimal"
    assert result.bound_kw <= searched.losses_kw == approx(result.losses_kw, rel=1e-3)
