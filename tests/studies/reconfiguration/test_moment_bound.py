"""The moment model on its own, against exhaustive search."""

import math
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from distcore import load_case, reconfigure
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.switching.problem import define_problem
from distcore.studies.reconfiguration import moments, proof
from distcore.studies.reconfiguration.moments import moment_bound_kw
from tests.exhaustive import least_losses_kw, radial_states
from tests.networks import random_case

seeds = st.integers(0, 10**9)


def bound_kw(case, **options):
    """From today's switching, which is a poor plan. None if that has no power flow."""
    problem = define_problem(case, **options)
    plan = problem.check_ac(problem.nearest_radial(), problem.start_output)
    return plan and moment_bound_kw(problem, cut_into_chains(problem), plan, Clock(math.inf))


def case_of(seed):
    """Half of them have no exports but for some line charging."""
    case = random_case(seed, levels=seed % 3 == 0, transformers=seed % 7 == 0)
    buses, units = case.table("buses"), case.table("generators")
    buses = buses.assign(p_kw=buses["p_kw"].abs(), q_kvar=buses["q_kvar"].abs(), shunt_kvar=0.0)
    return case.with_tables(buses=buses, generators=units.iloc[:0]) if seed % 2 else case


@given(seeds, st.booleans())
def test_it_is_below_every_state(seed, allow_dark):
    if math.isfinite(least_kw := least_losses_kw(case := case_of(seed), allow_dark=allow_dark)):
        with mock.patch.multiple(moments, _LEAST_SHARE=-math.inf, contradicts=lambda *_: False):
            assert (bound_kw(case, allow_dark=allow_dark) or 0) <= least_kw + 1e-9


@given(seeds)
def test_its_objective_in_each_state_is_below_the_losses_of_that(seed):
    problem = define_problem(case := case_of(seed), allow_existing=True)
    plans = [problem.check_ac(state, problem.start_output) for state in list(radial_states(case))[:20]]
    for plan in (plan for plan in plans if plan and plan.feasible):
        level, flow = problem.levels[-1], plan.flows[-1]
        flows, constant = moments.lossless_flows(problem, level, flow.forest)
        assert 1000 * moments.cost_in(flow.forest, flows, constant) <= flow.losses_kw * (1 + 1e-7) + 1e-9


def test_a_study_ends_when_it_closes_the_gap():
    with (
        mock.patch.object(proof, "_MANY_CHAINS", 0),
        mock.patch.object(proof, "ChainModel", side_effect=AssertionError),
    ):
        result = reconfigure(load_case("baran33"), gap=0.06, time_limit_s=600)
    assert result.status == "optimal"
    assert result.bound_kw < 139.551


def test_it_is_tight_where_the_chain_model_is_not():
    case = load_case("mantovani136")
    assert 0.975 * 280.193 < bound_kw(case) < 280.193
    with_cables = case.with_tables(lines=case.table("lines").assign(b_us=5.0))
    assert 0.95 * 280.193 < bound_kw(with_cables) < bound_kw(case)
    buses = case.table("buses")
    assert bound_kw(case.with_tables(buses=buses.assign(shunt_kvar=100.0))) == 0
