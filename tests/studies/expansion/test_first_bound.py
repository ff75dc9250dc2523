import math

import pytest
from pytest import approx

from distcore import expand
from distcore.optimization.clock import Clock
from distcore.studies.expansion import proof
from distcore.studies.expansion.first_bound import first_bound
from distcore.studies.expansion.problem import define_problem
from tests.planning import least_cost, random_planning_case, village


def bound_of(problem):
    return sum(first_bound(problem, stage, Clock(600)) for stage in problem.stages)


@pytest.mark.parametrize("seed", [1, 2])
def test_it_is_below_the_optimum_of_exhaustive_search(seed):
    case = random_planning_case(seed)
    assert 0 < bound_of(define_problem(case)) <= least_cost(case) < math.inf


def test_a_plan_has_it_before_any_model_is_solved(monkeypatch):
    def give_up(part):
        part.is_done, part.spent_s = True, 1.0

    monkeypatch.setattr(proof, "_LARGE", 0)
    monkeypatch.setattr(proof._StageProof, "take_turn", give_up)
    result = expand(village())
    assert result.bound == approx(bound_of(define_problem(village())))
    assert 0.5 * result.total_cost < result.bound < result.total_cost
