"""Hosting capacity and DG levels of three-phase cases, against ordinary unbalanced power flows."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, compare_dg, hosting_capacity, hosting_switching, power_flow
from distcore.opendss.rating_search import Bounds, Trial, largest_rating
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from tests.networks import case
from tests.opendss.scripts import read
from tests.project.examples import run

BUSES = "bus,kv,p_kw,q_kvar,phases; S,11,0,0,; A,11,500,100,a; B,11,300,50,abc; C,11,60,10,b"
LINES = (
    "line,from_bus,to_bus,r_ohm,x_ohm,max_a,status,phases; sa,S,A,2,1,150,closed,abc; ab,A,B,4,2,150,closed,abc;"
    "bc,B,C,1,1,30,closed,b"
)
TIMED = BUSES.replace("phases", "phases,profile").replace(",a;", ",a,homes;").replace(",abc;", ",abc,shops;")


@functools.cache
def feeder(**tables):
    return case(**{"buses": BUSES, "lines": LINES, "settings": "setting,value; vmax_pu,1.04"} | tables)


def timed(steps):
    draw = np.random.default_rng(1)
    rows = (f"{step},{','.join(f'{x:.3f}' for x in draw.uniform(0.1, 1, 3))}" for step in range(steps))
    return feeder(
        buses=TIMED.replace("S,11,0,0,", "S,11,0,0,,") + ",", profiles=";".join(["time,homes,shops,sun", *rows])
    )


def flow_with(network, units):
    """`units` has the bus, phases and kW of each new generator."""
    new = pd.DataFrame(units, columns=["bus", "phases", "p_kw"]).assign(generator=[f"new{u[0]}" for u in units])
    return power_flow(network.with_tables(generators=pd.concat([network.given("generators"), new])))


def assert_is_the_limit(network, bus, phases, kw):
    assert not flow_with(network, [(bus, phases, kw)]).violations
    beyond = flow_with(network, [(bus, phases, kw * 1.008)]).violations
    assert beyond
    return {violation.kind for violation in beyond}


@pytest.mark.parametrize("load", [False, True])
def test_each_figure_fits_and_a_little_more_does_not(load):
    network = feeder()
    result = hosting_capacity(network, load=load)
    assert (result.to_dict()["flow_model"], list(result.buses["phases"])) == ("unbalanced", ["abc", "abc", "abc", "b"])
    for bus, row in result.buses[1:].iterrows():
        assert row["limit"] in assert_is_the_limit(network, bus, row["phases"], -row["kw"] if load else row["kw"])


def test_a_single_phase_unit_has_a_figure_for_each_phase():
    network = feeder()
    buses = hosting_capacity(network, single_phase=True).buses
    for phase in "abc":
        assert_is_the_limit(network, "B", phase, buses.loc["B", f"kw_{phase}"])
    assert buses.loc["B", "kw_a"] > 1.2 * buses.loc["B", "kw"]  # phase a has most of the demand
    assert buses.loc["C", ["kw_a", "kw_c"]].isna().all() and buses.loc["C", "kw"] == buses.loc["C", "kw_b"]


def test_every_level_counts_with_the_existing_generators_at_their_rating():
    units = "generator,bus,p_kw,p_max_kw,phases; g,B,0,150,c"
    levels = "level,demand_scale,hours; day,1,4000; night,0,4760"
    row = hosting_capacity(feeder(generators=units, levels=levels)).to_dict()["buses"]["B"]
    assert (row["condition"], row["generators"], row["place"]) == ("Level night", "full", "phase C")
    at_night = feeder(generators=units.replace(",0,", ",150,"))
    at_night = at_night.with_tables(buses=at_night.given("buses").assign(p_kw=0, q_kvar=0))
    assert_is_the_limit(at_night, "B", "abc", row["kw"])


def test_a_broken_limit_may_get_no_worse_and_holds_in_the_other_direction():
    overloaded = feeder(lines=LINES.replace(",30,", ",5,"))
    assert hosting_capacity(overloaded, load=True).buses.loc["C", "kw"] == 0
    kw = hosting_capacity(overloaded).buses.loc["C", "kw"]
    assert assert_is_the_limit(overloaded, "C", "b", kw) == {"line_rating"}


def test_the_rules_on_reverse_flow_and_voltage_steps():
    network = feeder()
    row = hosting_capacity(network, reverse_flow=False).buses.loc["A"]
    supplied_kw = 860 + flow_with(network, [("A", "abc", row["kw"])]).losses_kw - row["kw"]
    assert row["limit"] == "reverse_flow" and 0 <= supplied_kw < 5
    row = hosting_capacity(network, max_step_pu=0.01).buses.loc["A"]
    phases = ["voltage_a_pu", "voltage_b_pu", "voltage_c_pu"]
    step = flow_with(network, [("A", "abc", row["kw"])]).buses[phases] - power_flow(network).buses[phases]
    assert row["limit"] == "voltage_step" and 0.0099 < step.max(axis=None) <= 0.01


def test_a_regulator_makes_room():
    control = "New RegControl.RegB transformer=RegB winding=2 vreg=122.4 band=1 ptratio=60 R=8 ctprim=100\n"
    fixed, regulated = (read(more).with_settings(vmax_pu=1.06) for more in ("", control))
    fixed_kw, kw = (hosting_capacity(each).buses.loc["e", "kw"] for each in (fixed, regulated))
    assert kw > 1.1 * fixed_kw
    assert not flow_with(regulated, [("e", "b", 0.9 * kw)]).violations


def test_a_limit_that_breaks_just_before_a_tap_moves_ends_the_search():
    class Sawtooth:
        """The voltage passes 1.05 at 500 kW, and a tap brings it back at 600 kW."""

        tap, has_moved = 0, False

        def held(self, kw):
            return np.array([1 + kw / 1e4 - self.tap + 0j])

        def acting(self, kw):
            self.tap, self.has_moved = 0.04 * (kw > 600), kw > 600
            return self.held(kw)

    today, unbounded = np.ones(1, complex), np.full(1, np.inf)
    bounds = Bounds(today, np.full(1, 0.9), np.full(1, 1.05), 0, -unbounded, unbounded)
    assert 497 < largest_rating(Sawtooth(), bounds, Trial(0, today), 800, 1e4).kw <= 500


def test_the_steps_that_were_checked_are_named(monkeypatch):
    network = timed(40)
    some = run("hosting", network, profiles=True, new_profile="sun")
    checked = some.result.to_dict()["checked_steps"]
    assert 1 < len(checked) < 20 and set(some.result.limiting["condition"].dropna()) <= set(checked)
    assert any(f"Only {len(checked)} of the 40" in note and checked[-1] in note for note in view_of(some).notes)
    monkeypatch.setattr("distcore.studies.hosting.phase_check._FEW_STEPS", 40)
    every = hosting_capacity(network, profiles=True, new_profile="sun")
    assert len(every.to_dict()["checked_steps"]) == 40
    assert list(some.result.buses["kw"]) == approx(list(every.buses["kw"]), rel=0.03)


def test_dg_levels_are_those_of_the_unbalanced_flow():
    network = feeder()
    result = compare_dg(network, [0, 100, 900], light_demand=1)
    demand = [("A", "a", 500), ("B", "abc", 300), ("C", "b", 60)]
    assert result.curve().loc[0, "losses_kw"] == approx(power_flow(network).losses_kw)
    assert result.curve().loc[100, "losses_kw"] == approx(flow_with(network, demand).losses_kw, abs=1e-4)
    for more, is_broken in ((1, False), (1.008, True)):
        share = more * result.first_breach.penetration / 100
        assert bool(flow_with(network, [(*unit, kw * share) for *unit, kw in demand]).violations) == is_broken


def test_a_switching_that_hosts_more_leaves_no_phase_dead():
    ties = f"{LINES}; good,S,B,1.5,1,150,open,abc; thin,S,C,0.01,0.01,900,open,b"
    network = feeder(lines=ties)
    best = hosting_switching(network)
    assert best.after.penetration > 1.1 * best.before.penetration
    assert not power_flow(network, open_lines=best.open_lines).to_dict()["dead_phases"]


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        ("hosting", {"single_phase": True, "with_demand": True, "search": True}, "by unbalanced power flow"),
        ("hosting", {"profiles": True, "new_profile": "sun"}, "by unbalanced power flow"),
        ("hosting", {"profiles": True, "curtailment": 0.05, "new_profile": "sun"}, "of the balanced equivalent"),
        ("dg", {"levels": [0, 600]}, "by unbalanced power flow"),
        ("dg", {"placement": "random", "samples": 10}, "of the balanced equivalent"),
        ("dg", {"profiles": True, "new_profile": "sun", "levels": [0, 600]}, "of the balanced equivalent"),
    ],
)
def test_the_flow_is_named_also_after_reopening(study, options, words):
    first = run(study, network := timed(3), **options)
    again = read_study(write_study(Project(network, runs={study: first})), "saved").internals.runs[study]
    for each in (first, again):
        view = view_of(each)
        assert words in view.proof and words.split(" ", 1)[1] in view.card.sentence
        assert each.result.to_dict()["flow_model"] == ("unbalanced" if "unbalanced" in words else "balanced")
    assert (view_of(again).headline, view_of(again).notes) == (view_of(first).headline, view_of(first).notes)
    for title, table in view_of(first).tables.items():
        pd.testing.assert_frame_equal(view_of(again).tables[title], table, atol=0.02)


def test_a_saved_figure_that_does_not_fit_is_refused():
    saved = run("hosting", network := feeder())
    raised = replace(saved.result, buses=saved.result.buses.assign(kw=saved.result.buses["kw"] * 1.05))
    with pytest.raises(InputError, match="does not bear this capacity out"):
        read_study(write_study(Project(network, runs={"hosting": replace(saved, result=raised)})), "saved")


def test_a_single_phase_unit_needs_the_unbalanced_flow():
    with pytest.raises(InputError, match="needs a three-phase case"):
        hosting_capacity(case(), single_phase=True)
    with pytest.raises(InputError, match="has no single-phase unit"):
        hosting_capacity(timed(3), single_phase=True, profiles=True, curtailment=0.1)
