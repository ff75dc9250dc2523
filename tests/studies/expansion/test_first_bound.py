"""The two quick bounds on their own, with no plan to hide a bound that is too high.

Every comparison of the model with exhaustive search also runs them: see `without_search`.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from distcore import power_flow
from distcore.optimization import conic
from distcore.optimization.clock import Clock
from distcore.optimization.incumbent import Incumbent
from distcore.studies.expansion import proof
from distcore.studies.expansion.conic_model import ConicModel
from distcore.studies.expansion.conic_ranges import ConicRanges
from distcore.studies.expansion.copies import RelaxedNetwork
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.first_bound import FirstBound
from distcore.studies.expansion.fixed_flows import FixedFlows, has_fixed_flows
from distcore.studies.expansion.plan import plan_of
from tests.exhaustive_planning import least_cost
from tests.planning import equipped_planning_case, random_planning_case, village
from tests.studies.expansion.test_expansion_equipment import SEEDS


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


def village_plan():
    conductor = np.array([[0, 0, 0], [2, 1, 0]])
    return plan_of(define_problem(village()), conductor, np.array([True, True, False]), np.zeros(0, int))


def exhausted_first_bound(case, unit, **options):
    first = FirstBound(RelaxedNetwork(define_problem(case, **options)), unit, Clock(600))
    while first.step(None, math.inf):
        pass
    return first


def test_branching_closes_the_first_bound_of_one_stage():
    case = village(stages="stage,years; later,10", demand="bus,stage,p_kw; A,later,1200; B,later,1000")
    least = least_cost(case)
    assert least * (1 - 2e-3) < exhausted_first_bound(case, least / 1000).bound <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_first_bound_stays_below_exhaustive_search_with_any_equipment(seed):
    case, options = equipped_planning_case(seed)
    if (least := least_cost(case, **options)) < math.inf:
        assert exhausted_first_bound(case, least / 1000 + 1e-3, **options).bound <= least * (1 + 1e-6) + 1e-6


@pytest.mark.parametrize("status", ["AlmostSolved", "NumericalError", "AlmostPrimalInfeasible"])
@pytest.mark.parametrize(("factor", "noise"), [(1, 0.01), (1, 1), (1e305, 1), (math.nan, 0)])
def test_the_first_bound_holds_however_a_solve_ends(monkeypatch, status, factor, noise):
    def failing(*arguments):
        solution = solve(*arguments)
        duals = np.array(solution.z).clip(-1e3, 1e3) * (1 + noise * draw.uniform(-0.5, 0.5, len(solution.z)))
        return SimpleNamespace(x=solution.x, z=duals * factor, status=status)

    solve, draw, best = conic._solve, np.random.default_rng(0), village_plan()
    monkeypatch.setattr(conic, "_solve", failing)
    assert 0 <= exhausted_first_bound(best.problem.case, 100).bound <= best.cost


def test_conductors_that_are_left_out_of_the_program_still_count_in_its_bound():
    relaxed = RelaxedNetwork(define_problem(village()))
    model = ConicModel(ConicRanges(relaxed, 1, np.zeros(0, bool), Clock(600)), 100, Clock(600))
    root = model.solve(model.possible, none := np.zeros(0, int), None)
    misleading = root._replace(extra=root.bound * root.use)
    assert model.solve(model.possible, none, misleading).bound == approx(root.bound, rel=2e-3)


def test_a_first_bound_that_is_too_high_in_one_stage_is_noticed():
    plan, clock = village_plan(), Clock(600)
    relaxed = RelaxedNetwork(plan.problem)
    assert FirstBound(relaxed, 100, clock).admits(plan, clock)
    relaxed.loss_price[0] *= 1.01
    assert not FirstBound(relaxed, 100, clock).admits(plan, clock)
