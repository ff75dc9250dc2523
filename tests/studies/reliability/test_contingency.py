import os
import threading
from unittest import mock

import pandas as pd
import pytest
from distributed import LocalCluster
from pytest import approx

from distcore import InputError, contingency, load_case
from distcore.runner import parallel_map as sweep
from distcore.studies.reliability.options import RELIABILITY
from distcore.studies.reliability.presentation import worst_of
from tests.networks import case, reference_case

BARAN = load_case("baran33")
FUSED = {
    "buses": "bus,kv,p_kw,customers; S,11,0,0; A,11,100,10; B,11,200,20; Farm,11,50,1",
    "lines": "line,from_bus,to_bus,r_ohm,status,protected,failures_per_year,repair_h; sa,S,A,1,closed,no,0.2,4;"
    "ab,A,B,1,closed,no,0.1,4; spur,A,Farm,1,closed,yes,0.5,6; tie,S,B,1,open,no,0.3,4",
    "settings": "setting,value; switching_h,0.5; load_factor,0.6",
}


def unhurried(**how):
    """So that the answer does not depend on the machine's speed."""
    with mock.patch("distcore.studies.reliability.sweep._MOST_FAULT_S", 60):
        return contingency(BARAN, strict=True, time_limit_s=600, **how)


@pytest.fixture(scope="module")
def alone():
    return unhurried(workers=1)


def test_every_fault_of_the_33_bus_network(alone):
    unserved = alone.faults["unserved_kw"].round()
    assert unserved[unserved > 0].to_dict() == {"1": 3715, "2": 1280, "29": 200}
    assert (alone.status, alone.faults["operations"].sum(), alone.restorable_share) == ("optimal", 58, 29 / 32)
    assert alone.substation_faults["unserved_kw"]["1"] == approx(3715)
    assert alone.reliability is None


def test_indices_worked_out_by_hand():
    result = contingency(case(**FUSED))
    # The breaker trips for 0.3 faults a year, each over in half an hour. The farm also waits 6 h for 0.5 of its own.
    assert result.reliability.buses["outage_h_per_year"].to_dict() == approx({"A": 0.15, "B": 0.15, "Farm": 3.15})
    assert (result.reliability.saifi, result.reliability.saidi_h) == approx((0.3 + 0.5 / 31, 0.15 + 3 / 31))
    assert result.ens_kwh == approx(0.6 * (350 * 0.15 + 50 * 3))
    assert result.ties.loc["tie"].tolist() == approx([2, 350 + 200])


def test_a_tie_that_is_too_weak_shows_in_the_indices():
    lines = FUSED["lines"].replace("repair_h;", "repair_h,max_a;") + ",12"
    hours = contingency(case(**FUSED | {"lines": lines})).reliability.buses["outage_h_per_year"]
    assert hours["A"] == approx(0.2 * 4 + 0.1 * 0.5)


def test_the_published_indices_of_rbts_bus_2():
    found = contingency(reference_case("rbts2")).reliability
    assert (found.saifi, found.saidi_h, found.ens_kwh) == approx((0.248, 0.77, 8844), rel=6e-3)


def test_typical_rates_are_marked_as_assumed():
    found = contingency(case(), typical_rates=True).reliability
    assert found.buses["interruptions_per_year"].to_dict() == approx({"A": 0.1, "B": 0.1, "C": 0.05})
    assert len(found.assumed) == 3


def test_a_stopped_sweep_keeps_what_is_finished():
    stop = threading.Event()
    result = contingency(
        BARAN,
        typical_rates=True,
        workers=1,
        stop=stop,
        on_progress=lambda so_far: so_far.planned_count == 5 and stop.set(),
    )
    assert (len(result.faults), result.status, result.reliability) == (5, "feasible", None)


def test_the_first_result_that_is_offered_already_has_the_plans_with_many_operations():
    """A preview is stopped there."""
    network, offered = BARAN.with_settings(vmin_pu=0.92), []
    with mock.patch.multiple("distcore.studies.reliability.sweep", _LEAST_PLAN_S=2, SHORT_SEARCH_S=2, _MOST_FAULT_S=60):
        result = RELIABILITY.request(network, {"strict": True}).solve(
            None, lambda now: offered.append(now.result), True
        )
    first = next(filter(None, offered))
    assert first.faults["operations"].max() > 4
    assert first.faults["restored"].equals(result.faults["restored"])


def test_of_equal_faults_the_worst_is_the_first_that_is_proved():
    faults = pd.DataFrame(
        {"left_dark_kw": [0.3, 0.3, 0.1 + 0.2, 0.2], "proved": [False, True, True, True]}, list("abcd")
    )
    assert worst_of(faults) == "b"


def test_a_fault_out_of_time_is_unproved_but_not_dropped():
    result = contingency(BARAN.with_settings(vmin_pu=0.94), strict=True, workers=1, time_limit_s=1e-6)
    assert len(result.faults) == 32
    assert not result.faults.loc["9", ["proved", "searched"]].any()


def test_a_fault_without_any_plan_does_not_end_the_sweep():
    faults = contingency(BARAN.with_settings(vmin_pu=0.95), strict=True, keep_supplied=True, workers=1).faults
    assert len(faults) == 32
    assert faults["left_dark_kw"]["17"] > 90


def test_local_workers_give_the_same(alone, monkeypatch):
    monkeypatch.setattr(sweep, "_TRIAL_S", 0)
    monkeypatch.setattr(sweep, "_WORTH_WORKERS_S", 0)
    pd.testing.assert_frame_equal(unhurried(workers=2).faults, alone.faults)


def test_a_dask_cluster_gives_the_same_even_if_a_worker_dies(alone):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        killed = []

        def kill_one(so_far):
            if so_far.planned_count == 3 and not killed:
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], 9)

        for on_progress in (None, kill_one):
            result = unhurried(scheduler=cluster.scheduler_address, on_progress=on_progress)
            pd.testing.assert_frame_equal(result.faults, alone.faults)
        assert killed


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="workers"):
        contingency(case(), workers=0)
