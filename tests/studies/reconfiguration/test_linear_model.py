"""What tightens Franco's model must leave the objective of every switching as it is."""

import itertools
import math
import os
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from distcore import load_case
from distcore.optimization.clock import Clock
from distcore.optimization.solver import Relaxation, solve_integer
from distcore.optimization.switching.problem import define_problem
from distcore.studies.reconfiguration import linearized
from distcore.studies.reconfiguration.arc_states import ArcState
from distcore.studies.reconfiguration.linear_search import solve_linearized
from distcore.studies.reconfiguration.linearized import LinearModel
from tests.equipment import random_utility_case
from tests.networks import case

DISPATCHED = "generator,bus,dispatchable,p_max_kw,q_min_kvar,q_max_kvar; g,B,yes,2500,-300,600"


class PlainModel(LinearModel):
    """Any line may feed either end with any current within its blocks, as in the paper."""

    def __init__(self, problem, searched, clock):
        graph, unlimited = problem.network.graph, np.array([[-math.inf, math.inf]] * 2)
        arcs = [*enumerate(graph.from_bus.tolist()), *enumerate(graph.to_bus.tolist())]
        states = {arc: [ArcState(None, arc, unlimited)] for arc in arcs}
        with mock.patch.object(linearized, "arc_states", return_value=states):
            super().__init__(problem, searched, clock)

    def _constraint_parent_voltage(self):
        pass

    def _generator_ranges(self, number):
        return np.array([[-100.0, 100.0]] * 2)


def radial_plans(problem):
    switches = np.flatnonzero(problem.switchable)
    for opened in itertools.combinations(switches, int((~problem.nearest_radial()[switches]).sum())):
        closed = problem.network.closed | problem.switchable
        closed[list(opened)] = False
        if plan := problem.check_ac(closed, problem.start_output):
            yield plan


def losses_kw(linear, plan):
    columns = linear.model.columns(arc.used for arc in linear._arcs.values())
    used = np.array([plan.flows[0].forest.via[child] == line for line, child in linear._arcs])
    values, _ = solve_integer(linear.model, 600, 0, lambda: False, fixed=(columns, used))
    return math.inf if values is None else linear.estimate(values, None).losses_kw


@pytest.mark.parametrize("seed", [None, *range(int(os.environ.get("DISTCORE_EXAMPLES", 3)))])
def test_every_switching_keeps_its_objective(seed):
    problem = define_problem(case(generators=DISPATCHED) if seed is None else random_utility_case(seed))
    plans = list(radial_plans(problem))
    searched = min(plans, key=lambda plan: (plan.violation, plan.losses_kw))
    tight, plain = (kind(problem, searched, Clock(600)) for kind in (LinearModel, PlainModel))
    found = [losses_kw(tight, plan) for plan in plans]
    assert found == approx([losses_kw(plain, plan) for plan in plans], rel=1e-4)
    assert math.isfinite(min(found)) or not searched.feasible


@pytest.mark.parametrize("generators", [None, DISPATCHED])
def test_the_optimum_is_found_from_the_worst_start(generators):
    problem = define_problem(case(generators=generators))
    plans = list(radial_plans(problem))
    worst = max((plan for plan in plans if plan.feasible), key=lambda plan: plan.losses_kw)
    linear = LinearModel(problem, worst, Clock(600))
    by_plan = [losses_kw(linear, plan) for plan in plans]
    _, estimate = solve_linearized(problem, worst, 1e-3, Clock(600))
    assert estimate.losses_kw == approx(min(by_plan), rel=1e-3)
    assert estimate.losses_kw < 0.99 * losses_kw(linear, worst)
    assert estimate.gap <= 1e-3


def test_the_relaxation_is_close_to_the_answer():
    """With the paper's own constraints it lies 37 % below."""
    problem = define_problem(load_case("baran33"))
    plan = problem.check_ac(~problem.network.line_mask(["7", "9", "14", "32", "37"]), problem.start_output)
    linear = LinearModel(problem, plan, Clock(600))
    binaries, _ = linear.searched_binaries()
    relaxed = Relaxation(linear.model, binaries, lambda: False).solve(np.ones(len(binaries), bool))
    assert 0.9 < linear.estimate(relaxed.values, None).losses_kw / losses_kw(linear, plan) <= 1
