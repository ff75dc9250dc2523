"""Over short random years and with random controls, the answer equals exhaustive search and the bound is below it."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from distcore import NoAnswerError, reconfigure
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.controls import why_no_relaxation
from distcore.optimization.switching.problem import define_problem
from distcore.optimization.switching.year_problem import over_year
from distcore.studies.reconfiguration import year_proof
from distcore.studies.reconfiguration.meshed_bound import meshed_bound_kw
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import least_losses_kw, radial_states
from tests.networks import random_case
from tests.regulated import with_random_controls
from tests.studies.reconfiguration.test_against_exhaustive_search import seeds, utility_options, without_search
from tests.years import least_losses_kwh, with_random_year

few_examples = settings(max_examples=max(settings().max_examples // 5, 1))  # each tries every state in every step


def any_network(seed):
    return random_utility_case(seed, loops=True) if seed % 2 else random_case(seed, transformers=seed % 4 == 0)


def check(case, expected, **options):
    """`expected` is in kWh with profiles, else in kW."""
    if math.isinf(expected):
        with pytest.raises(NoAnswerError) as error:
            reconfigure(case, gap=0, **options)
        is_proved = "one may exist" not in str(error.value)
        assert is_proved or any("no bound" in note for note in error.value.nearest.notes)
        return
    result = reconfigure(case, gap=1e-7, **options)
    losses, bound = (
        (result.losses_kwh, result.bound_kwh) if options.get("profiles") else (result.losses_kw, result.bound_kw)
    )
    assert losses == approx(expected, rel=1e-5, abs=1e-6)
    if any("no bound" in note for note in result.notes):
        assert network_of(case).controls and bound is None
    else:
        assert (result.status, result.notes) == ("optimal", ())
        assert bound <= expected * (1 + 1e-5) + 1e-9


@given(seeds)
@few_examples
def test_a_year(seed):
    case, options = with_random_year(any_network(seed), seed), utility_options(seed)
    check(case, least_losses_kwh(case, **options), profiles=True, **options)


@given(seeds)
@few_examples
def test_a_year_by_the_model_alone_on_two_clusters(seed):
    case, options = with_random_year(any_network(seed), seed), utility_options(seed)
    with without_search(), mock.patch.multiple(year_proof, _FIRST_CLUSTERS=2, _MOST_CLUSTERS=2):
        check(case, least_losses_kwh(case, **options), profiles=True, **options)


@given(seeds)
@few_examples
def test_controls(seed):
    case, options = with_random_controls(any_network(seed), seed), utility_options(seed)
    check(case, least_losses_kw(case, **options), **options)


@given(seeds)
@few_examples
def test_controls_by_the_search_alone(seed):
    case = with_random_controls(any_network(seed), seed)
    if math.isfinite(expected := least_losses_kw(case)):
        assert reconfigure(case, method="search").losses_kw == approx(expected, rel=1e-5, abs=1e-6)


@given(seeds)
@few_examples
def test_a_year_with_controls(seed):
    case = with_random_year(with_random_controls(any_network(seed), seed), seed, steps=5)
    options = utility_options(seed)
    check(case, least_losses_kwh(case, **options), profiles=True, **options)


@given(seeds)
@fewer_examples
def test_the_model_admits_every_plan_at_no_more_than_its_losses(seed):
    """With cuts at all of them, so that one wrong cut or range shows. The whole study would hide it behind others."""
    case = with_random_controls(any_network(seed), seed) if seed % 3 else any_network(seed)
    case = with_random_year(case, seed)
    problem = define_problem(case)
    if why_no_relaxation(problem.network) or not (states := list(radial_states(case))):
        return
    whole = over_year(problem, year_of(case, problem.network), allow_existing=True)
    relaxed, today = whole.for_bound(1 + seed % 5 // 2, ()), problem.network.in_service(problem.network.closed)
    same_banks = [state for state in states if (state == today)[problem.network.is_transformer].all()]
    closed = [state & (problem.network.closed | problem.switchable) for state in same_banks[:12]]
    plans = [plan for state in closed if (plan := whole.check_ac(state, whole.start_output)) and plan.feasible]
    clock = Clock(60)
    model = ChainModel(relaxed, cut_into_chains(relaxed), 10, math.inf, clock)
    model.add_initial_tangents()
    for plan in filter(None, (relaxed.check_ac(plan.closed, plan.output) for plan in plans)):
        model.add_tangents_at(plan.flows, 1e-6)
    for plan in plans:
        assert meshed_bound_kw(relaxed) <= plan.losses_kw * (1 + 1e-6) + 1e-9
        assert model.objective_at(plan.flows[0], clock) * model.kw_per_unit <= plan.losses_kw * (1 + 1e-5) + 1e-6


@given(seeds)
@few_examples
def test_set_points_are_no_worse_than_a_grid_of_them(seed):
    case = with_random_year(random_case(seed, dispatch=True), seed, steps=5)
    problem = define_problem(case)
    units = over_year(problem, year_of(case, problem.network)).units if any(True for _ in radial_states(case)) else None
    if not units or not len(units.index):
        return
    grid = [units.clip(p * units.p_max + 1j * q) for p in np.linspace(0, 1, 3) for q in (-0.2, 0, 0.3)]
    if math.isfinite(on_grid := least_losses_kwh(case, grid)):
        result = reconfigure(case, profiles=True, gap=1e-3, time_limit_s=5)
        assert result.losses_kwh <= on_grid * (1 + 2e-3) + 1e-6
        assert result.bound_kwh is None or result.bound_kwh <= on_grid * (1 + 1e-5) + 1e-9
        chosen = result.generators.eval("p_kw + 1j * q_kvar").to_numpy() / 1000
        assert least_losses_kwh(case, [chosen]) <= result.losses_kwh * (1 + 1e-6) + 1e-9
