"""HiGHS refuses some calls with nothing but a status."""

import os
import subprocess
import sys

import numpy as np
import pytest

from distcore.optimization.solver import Model, Relaxation, solve_integer, weighted_sum

# In a process of its own, since the first solve of a thread decides how many threads HiGHS has there.
SHARED_THREAD = """
import highspy, numpy as np, pandas as pd
from distcore import reconfigure, score_units
from distcore.optimization.solver import Model, solve_integer
from tests.networks import case

def users_solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    assert highs.run() == highspy.HighsStatus.kOk

def our_solves():
    table = pd.DataFrame({"unit": ["a", "b"], "cost": [1, 2], "kw": [1, 1]})
    assert np.allclose([unit.ccr for unit in score_units(table, inputs=["cost"], outputs=["kw"])], [1, 0.5])
    model = Model()
    amount = model.variable()
    model.require("enough", amount + model.binary() >= 2.5)
    model.minimize(amount)
    assert np.allclose(solve_integer(model, 60, 0, lambda: False)[0], [1.5, 1])
    assert reconfigure(case()).status == "optimal"

our_solves()
users_solve(3)
our_solves()
users_solve(3)
"""


def test_our_solves_and_a_users_multi_threaded_ones_share_a_thread():
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", SHARED_THREAD], env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_relaxation_gives_no_bound_once_highs_has_refused_a_change():
    model = Model()
    amount, choice = model.variable(), model.binary()
    model.require("enough", amount + choice >= 2.5)
    model.minimize(amount)
    relaxation, allowed = Relaxation(model, model.columns([choice]), lambda: False), np.ones(1, bool)
    assert relaxation.solve(allowed).objective == 1.5
    model.add_cut(model.columns([amount]), np.array([1e30]), low=1)
    assert relaxation.solve(allowed) is None


def test_a_variable_that_no_row_uses_keeps_its_column():
    model = Model()
    _unused, amount, choice = model.variable(2, 2), model.variable(), model.binary()
    model.require("enough", weighted_sum([(amount, 0.5), (choice, 1), (amount, 0.5)]) >= 2.5)
    model.minimize(2 * amount)
    assert solve_integer(model, 60, 0, lambda: False)[0].tolist() == [2, 1.5, 1]
    assert model.objective_with(model.columns([choice]), np.zeros(1, bool), lambda: False) == 5


def test_an_objective_with_a_constant_is_refused():
    model = Model()
    with pytest.raises(ValueError, match="constant"):
        model.minimize(model.variable() + 1)


def test_a_solve_that_outlasts_its_unwatched_time_is_finished(monkeypatch):
    monkeypatch.setattr("distcore.optimization.solver._UNWATCHED_S", 1e-12)
    model = Model()
    amount, choice = model.variable(), model.binary()
    model.require("enough", amount + 3 * choice >= 2.5)
    model.minimize(amount + choice)
    relaxation = Relaxation(model, model.columns([choice]), lambda: False)
    assert relaxation.solve(np.ones(1, bool)).objective == pytest.approx(2.5 / 3)
    assert relaxation.solve(np.zeros(1, bool)).objective == 2.5
