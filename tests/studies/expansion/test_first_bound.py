"""The two quick bounds on their own, with no plan to hide a bound that is too high.

Every comparison of the model with exhaustive search also runs them: see `without_search`.
"""

import numpy as np
import pytest
from pytest import approx

from distcore import power_flow
from distcore.optimization.clock import Clock
from distcore.optimization.incumbent import Incumbent
from distcore.studies.expansion import proof
from distcore.studies.expansion.copies import RelaxedNetwork
from distcore.studies.expansion.fixed_flows import FixedFlows, has_fixed_flows
from distcore.studies.expansion.model import stage_shares
from distcore.studies.expansion.plan import plan_of
from distcore.studies.expansion.problem import define_problem
from tests.exhaustive_planning import least_cost
from tests.planning import random_planning_case, village


def without_loops(seed):
    case = random_planning_case(seed)
    lines = case.given("lines").head(len(case.table("buses")) - 1)
    stations = case.given("substations").head(1).assign(capacity_kva=20_000)
    return case.with_tables(lines=lines, substations=stations, substation_options=case.given("substation_options")[:0])


@pytest.fixture
def quick_bounds_alone(monkeypatch):
    def give_up(part):
        part.is_done, part.spent_s = True, 1.0

    def prove(case):
        incumbent, suggested = Incumbent(), []
        proof.ExpansionProof(define_problem(case), incumbent, 100, 0.001, suggested.append, Clock(600)).work()
        return incumbent, suggested

    monkeypatch.setattr(proof, "_LARGE", 0)
    monkeypatch.setattr(proof._StageProof, "take_turn", give_up)
    return prove


@pytest.mark.parametrize(("capacity_kva", "stage"), [(2201, 1), (2400, 2)])
def test_an_option_is_suggested_where_the_losses_make_it_necessary(quick_bounds_alone, capacity_kva, stage):
    """The later demand is 2,200 kW."""
    options = "bus,option,added_kva,cost; S,more,2000,500000"
    case = village(substations=f"bus,capacity_kva; S,{capacity_kva}", substation_options=options)
    incumbent, suggested = quick_bounds_alone(case)
    assert list(suggested[-1]) == [stage]
    assert 0.5 < incumbent.bound / least_cost(case) < 1


@pytest.mark.parametrize("seed", [3, 8])
def test_fixed_flows_come_close_to_exhaustive_search_from_below(seed):
    case = without_loops(seed)
    relaxed, least = RelaxedNetwork(problem := define_problem(case)), least_cost(case)
    assert has_fixed_flows(relaxed)
    model, bounds = FixedFlows(relaxed, least / 1000, Clock(600)), []
    plans = list(model.rounds(problem, 1e-6, bounds.append))
    assert 0.9 * least < max(bounds) <= least * (1 + 1e-6)
    assert plans[-1].feasible
    assert model.admits(plans[-1])
    derated = RelaxedNetwork(define_problem(case.with_settings(max_loading=0.1)))
    assert not FixedFlows(derated, least / 1000, Clock(600)).admits(plans[-1])


def test_fixed_flows_find_a_plan_where_their_first_one_is_just_below_the_voltage_limit(quick_bounds_alone):
    def feeder(vmin_pu):
        return village(
            lines="line,from_bus,to_bus,conductor,length_km; sa,S,A,thin,3; ab,A,B,thin,2",
            stages="stage,years; now,1",
            buses="bus,kv,p_kw; S,11,0; A,11,300; B,11,900",
            demand=None,
            settings=f"setting,value; vmin_pu,{vmin_pu}; energy_price_per_kwh,0.001",
        )

    case = feeder(power_flow(feeder(0.8)).buses["voltage_pu"].min() + 1e-5)
    incumbent, _ = quick_bounds_alone(case)
    assert incumbent.best.investment.sum() > incumbent.bound
    assert incumbent.objective == approx(least_cost(case))


def test_a_first_bound_that_is_too_high_in_one_stage_is_noticed_although_the_total_is_low(monkeypatch):
    conductor, clock = np.array([[0, 0, 0], [2, 1, 0]]), Clock(600)
    plan = plan_of(define_problem(village()), conductor, np.array([True, True, False]), np.zeros(0, int))
    (incumbent := Incumbent()).offer(plan)
    monkeypatch.setattr(proof, "_LARGE", 0)
    for factor in (0.99, 1.01):
        by_stage = stage_shares(plan) * [factor, 0]
        monkeypatch.setattr(proof, "first_bounds", lambda *_, found=(by_stage, 0, plan.bought): [found])
        checked = proof.ExpansionProof(plan.problem, incumbent, 100, 0.999, print, clock)
        checked.work()
        assert checked.bound < plan.cost
        assert checked.admits_best(clock) == (factor < 1)
