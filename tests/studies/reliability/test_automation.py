"""The two switching times in the indices, the ranking of switches to automate, and today's N-1."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, contingency
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import Run, view_of
from distcore.studies.reliability.options import RELIABILITY
from tests.networks import case
from tests.studies.restoration.test_operating_rules import CROWDED, FEEDER, with_remote_switches


def saidi_h(network, **options):
    return contingency(network, workers=1, gap=0, time_limit_s=600, **options).reliability.saidi_h


def automated(network, names):
    lines = network.table("lines")
    return network.with_tables(lines=network.given("lines").assign(remote=lines["remote"] | lines["line"].isin(names)))


def test_the_indices_use_both_times():
    network = case(**FEEDER).with_settings(switching_h=2, remote_switching_h=0.1)
    found = contingency(network, workers=1).reliability
    assert (found.saifi, found.saidi_h, found.ens_kwh) == approx((1, 0.4 * 0.1 + 0.6 * 2, 400 * 0.1 + 600 * 2))
    assert found.line_ens_kwh["ab"] == approx(found.ens_kwh)
    assert saidi_h(network, remote_only=True) == approx(0.4 * 0.1 + 0.6 * 5)
    assert saidi_h(network.with_tables(lines=network.given("lines").drop(columns="remote"))) == approx(2)


def test_a_second_interruption_by_the_crews_counts_in_saifi():
    """After a fault on the spur to F, D is fed through the remote tie, and later moves back to its own feeder."""
    spur = {"buses": FEEDER["buses"] + "; F,11,50,", "lines": FEEDER["lines"] + "; bf,B,F,1,1,closed,no,2"}
    found = contingency(case(**FEEDER | spur), workers=1).reliability
    assert list(found.buses["interruptions_per_year"][["C", "D"]]) == [1 + 2, 1 + 2 * 2]
    assert found.buses["outage_h_per_year"]["D"] == approx(3 * 0.05)


def test_a_ranking_is_saved_with_the_remote_stages():
    request = RELIABILITY.request(network := case(**FEEDER), {"automation": 3})
    run = Run(request, request.solve())
    content = write_study(Project(network, {}, {"reliability": run}, {}))
    saved = read_study(content, "plan.distcore").internals.runs["reliability"]
    assert saved.result.to_dict() == run.result.to_dict()
    table = view_of(saved).tables["Switches to automate"]
    assert (list(table["Line"]), list(table["SAIDI then (h a year)"])) == (["ab"], [0.05])
    with pytest.raises(InputError, match="failure rates"):
        contingency(case(**CROWDED), automation=1)


@settings(max_examples=settings().max_examples // 20 + 1)
@given(st.integers(0, 10**9))
def test_each_step_is_the_best_of_all_that_could_be_automated(seed):
    draw = np.random.default_rng(seed)
    buses = "".join(f"; {bus},11,{draw.uniform(100, 600):.0f},{draw.integers(1, 99)}" for bus in "ABCDE")
    ends = dict.fromkeys(["SA", "AB", "BC", "SD", "DE"], "closed") | {"CE": "open"}
    lines = "".join(f"; {a}{b},{a},{b},1,1,{ends[a + b]},{draw.integers(80, 130)},{draw.random():.2f}" for a, b in ends)
    network = case(
        buses=f"bus,kv,p_kw,customers; S,11,0,{buses}",
        lines=f"line,from_bus,to_bus,r_ohm,x_ohm,status,max_a,failures_per_year{lines}",
        substations="bus; S",
    )
    network = with_remote_switches(network, draw, draw.choice([0, 0.4]))
    ranking = contingency(network, workers=1, gap=0, time_limit_s=600, automation=2).automation
    steps = [[line] for line in ends] + [["AB", "SA"], ["BC", "SA"], ["DE", "SD"]]
    for row in [*ranking.itertuples(), None][:2]:
        today_h, remote = saidi_h(network), set(network.table("lines").query("remote")["line"])
        savings = [
            (today_h - saidi_h(automated(network, step))) / len(step) for step in steps if remote.isdisjoint(step)
        ]
        chosen = [row.Index, *row.with_protection] if row else []
        assert (row.saidi_saved_h / len(chosen) if row else 0) == approx(max([0, *savings]), abs=1e-8)
        network = automated(network, chosen)
        assert not row or row.saidi_h == approx(saidi_h(network))


def test_the_sweep_says_whether_today_meets_n_1():
    assert contingency(case(**CROWDED), workers=1).n_1 is None
    network = case(**CROWDED).with_settings(n_1="lines")
    found = contingency(network, workers=1).n_1
    assert (found.is_met, found.outages) == (True, ("sa", "sb"))
    request = RELIABILITY.request(network.with_settings(emergency_rating=0.75))
    view = view_of(Run(request, request.solve()))
    assert view.result.n_1.failed == ("sa", "sb")
    assert view.headline.endswith("N-1 is not met.")
    request = RELIABILITY.request(network, {"keep_supplied": True})
    assert "criterion with switching that interrupts nobody else" in view_of(Run(request, request.solve())).warnings[0]
