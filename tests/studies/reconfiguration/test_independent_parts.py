"""A network that splits is proved part by part, here or on workers, with the answer of exhaustive search."""

import math
from unittest import mock

import pandas as pd
import pytest
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import Case, InputError, load_case, reconfigure
from distcore.optimization.switching.problem import define_problem
from distcore.optimization.switching.search import SwitchingSearch
from distcore.runner.parallel_map import ParallelMap
from distcore.studies.reconfiguration import parts
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import least_losses_kw
from tests.networks import case, random_case

IDS = ("bus", "line", "from_bus", "to_bus", "generator", "transformer", "hv_bus", "lv_bus")
TWO_RINGS = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,500; B,11,300; C,11,400; D,11,600",
    "lines": "line,from_bus,to_bus,r_ohm,status; sa,S,A,1,closed; ab,A,B,1,closed; sb,S,B,1,open;"
    "sc,S,C,1,closed; cd,C,D,1,closed; sd,S,D,1,open",
}


@pytest.fixture(autouse=True, scope="module")
def small_parts():
    with mock.patch.object(parts, "_LEAST_TIES", 1):
        yield


def twice(one):
    """The network beside a copy of itself."""
    tables = {name: one.table(name) for name in ("buses", "lines", "transformers", "substations", "generators")}
    copies = {name: t.assign(**{c: t[c] + "'" for c in IDS if c in t}) for name, t in tables.items() if len(t)}
    return one.with_tables(**{name: pd.concat([tables[name], t], ignore_index=True) for name, t in copies.items()})


def part_count(network: Case, **options):
    problem = define_problem(network, **options)
    return len(parts.independent_parts(problem, problem.check_ac(problem.nearest_radial(), problem.start_output)))


@fewer_examples
@given(st.integers(0, 10**9))
def test_the_parts_alone_find_and_prove_the_optimum(seed):
    one = random_utility_case(seed, levels=seed % 4 == 0) if seed % 2 else random_case(seed, transformers=seed % 4)
    options = {"allow_dark": seed % 5 == 0, "allow_existing": seed % 3 > 0}
    if math.isfinite(least_kw := 2 * least_losses_kw(one, **options)):
        with mock.patch.object(SwitchingSearch, "run"):
            result = reconfigure(twice(one), gap=1e-7, time_limit_s=600, workers=1, **options)
        assert (result.status, result.losses_kw) == ("optimal", approx(least_kw, rel=1e-6, abs=1e-6))
        assert result.bound_kw <= least_kw * (1 + 1e-6) + 1e-9


def test_each_part_dispatches_its_own_generators():
    one = case(generators="generator,bus,p_kw,dispatchable,p_max_kw; G,B,0,yes,400")
    assert part_count(twice(one)) == 2
    with mock.patch.object(SwitchingSearch, "run"):
        result = reconfigure(twice(one), gap=1e-4)
    assert result.losses_kw == approx(2 * reconfigure(one, gap=1e-4).losses_kw, rel=2e-4)
    assert result.status == "optimal"


def test_a_shared_limit_keeps_feeders_together():
    assert part_count(case(**TWO_RINGS)) == 2
    assert part_count(case(**TWO_RINGS), max_operations=2) == 0
    assert part_count(case(**TWO_RINGS, substations="bus,capacity_kva; S,5000")) == 0


def test_one_discarded_bound_discards_the_sum():
    with mock.patch("distcore.studies.reconfiguration.arrangements.meshed_bound_kw", return_value=1000.0):
        result = reconfigure(case(**TWO_RINGS))
    assert (result.status, result.bound_kw) == ("feasible", None)


def test_the_parts_go_to_a_dask_cluster(monkeypatch):
    monkeypatch.setattr(parts, "_TRIAL_S", 0)
    settings = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as dask,
        mock.patch.object(ParallelMap, "_submit", autospec=True, side_effect=ParallelMap._submit) as submit,
    ):
        result = reconfigure(twice(load_case("baran33")), time_limit_s=600, scheduler=dask.scheduler_address)
    assert (submit.call_count, result.status, result.losses_kw) == (2, "optimal", approx(2 * 139.551, abs=2e-3))


def test_workers_that_are_slow_to_start_leave_the_parts_to_the_caller(monkeypatch):
    def never_start(sweep, prepare, should_stop, items):
        monkeypatch.setattr(should_stop.__self__, "_seconds", 0)

    monkeypatch.setattr(parts, "_TRIAL_S", 0)
    monkeypatch.setattr(ParallelMap, "start_workers", never_start)
    monkeypatch.setattr(ParallelMap, "run", mock.Mock(side_effect=AssertionError))
    assert reconfigure(case(**TWO_RINGS), time_limit_s=600, workers=2).status == "optimal"


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="workers"):
        reconfigure(case(), workers=0)
