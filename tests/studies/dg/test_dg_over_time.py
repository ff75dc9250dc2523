"""DG levels over profiles and with voltage controls, against one power flow for each step."""

import functools
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

from distcore import InputError, compare_dg, power_flow
from distcore.io.records import Location
from distcore.project.comparison import difference_sentence, figure_table
from distcore.project.model import Project
from distcore.project.study_file import from_document, read_study, to_document, write_study
from distcore.report.page import report_html
from distcore.studies.base import view_of
from tests.equipment import random_utility_case
from tests.networks import case
from tests.project.examples import assert_same, hamlet, run
from tests.regulated import with_random_controls
from tests.results.test_view import raw_words
from tests.studies.dg.over_time import assert_firm, random_timed_case, step_referees
from tests.studies.dg.test_dg_exhaustive import assert_may_operate, few_examples, referees, seeds, spread

PROFILES = "time,use,sun; 0,0.3,0; 1,0.4,1; 2,0.2,0.8; 3,1,0.2"
FEEDER = {
    "buses": "bus,kv,p_kw,q_kvar,profile; S,11,0,0,; A,11,1000,0,use",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,4,4",
    "substations": "bus,v_pu; S,1.02",
    "settings": "setting,value; vmin_pu,0.95; vmax_pu,1.05",
    "profiles": PROFILES,
}


@functools.cache
def feeder(**tables):
    return case(**FEEDER | tables)


@functools.cache
def timed_hamlet():
    network = hamlet(profiles=PROFILES.replace("sun", "solar"))
    return network.with_tables(buses=network.given("buses").assign(profile="use"))


@pytest.mark.parametrize("controls", [False, True])
@given(seed=seeds)
@few_examples
def test_what_fits_and_the_figures_of_a_level_are_those_of_the_steps(controls, seed):
    network, profiles = random_timed_case(seed, controls, count=8)
    checks, generation = step_referees(network, profiles), spread(network, 1)
    result = compare_dg(network, [120], profiles=True, new_profile="sun")
    switchings = [(result.first_breach, None), (result.reconfigured_breach, result.reconfigured_open_lines)]
    for breach, open_lines in switchings:
        if breach:
            assert_firm(checks.values(), generation, breach.penetration, open_lines, breach.limit != "collapse")
    if result.reconfigured_open_lines is not None:
        assert_may_operate(network, result.reconfigured_open_lines)
    added = {bus: 120 * kw for bus, kw in generation.items()}
    for remedy in {"No remedy", "Switching"} & set(result.year.fits):
        open_lines = result.year.open_lines(120) if remedy == "Switching" else None
        flows = [checks[step, "present"].flow(added, open_lines) for step in profiles.index]
        exported_kw = sum(-1000 * flow._flow.source_power.real.clip(max=0).sum() for flow in flows)
        assert dict(result.year.curve(remedy).loc[120, ["losses_kwh", "violation_hours", "exported_kwh"]]) == {
            "losses_kwh": approx(2 * sum(flow.losses_kw for flow in flows), rel=1e-5),
            "violation_hours": 2 * sum(bool(flow.violations) for flow in flows),
            "exported_kwh": approx(2 * exported_kw, rel=1e-5, abs=1e-3),
        }


@given(seeds)
@few_examples
def test_without_profiles_the_dg_that_fits_holds_with_the_controls_acting(seed):
    network = with_random_controls(random_utility_case(seed), seed)
    checks = referees(network, {"Peak demand": (1, 1), "Light demand": (0.3, 1)}, scales_new=True)
    breach = compare_dg(network, [300], reconfigure=False).first_breach
    is_sharp = breach is not None and breach.limit != "collapse"
    assert_firm(checks.values(), spread(network, 1), breach.penetration if breach else 300, None, is_sharp)


def holds_in_each_step(penetration, unit=None, source_voltages=(1.02,)):
    """With the new unit typed into the case. A step holds if it does at any of the source voltages."""

    def holds(use, sun, v_pu):
        generator = {"generator": "new", "bus": "A", "p_kw": 10 * penetration * sun, "p_max_kw": 10 * penetration}
        tables = {"buses": FEEDER["buses"].replace("1000", str(1000 * use)), "substations": f"bus,v_pu; S,{v_pu}"}
        typed = feeder(**tables).with_tables(generators=pd.DataFrame([generator | (unit or {})]))
        return not power_flow(typed).violations

    return all(any(holds(use, sun, v_pu) for v_pu in source_voltages) for use, sun in ((0.4, 1), (0.2, 0.8)))


def test_each_remedy_takes_dg_as_far_as_the_same_equipment_typed_into_the_case():
    year = compare_dg(feeder(), [200], profiles=True, new_profile="sun").year
    equipment = {
        "No remedy": {},
        "Volt-var": {"unit": {"volt_var": "standard"}},
        "Tap control": {"source_voltages": 1.02 * (1 - 0.0125 * np.arange(6))[::-1]},
    }
    for remedy, typed in equipment.items():
        assert [holds_in_each_step(share * year.fits[remedy], **typed) for share in (1, 1.003)] == [True, False]
    assert year.fits["No remedy"] == year.fits["Switching"] < 200 < year.fits["Tap control"]
    hours = year.table.set_index("remedy")["violation_hours"]
    assert list(hours[["No remedy", "Tap control", "Curtailment"]]) == [2, 0, 0]


def stations(tap_side="hv", range_percent=10, **tables):
    """The feeder, now behind a tap changer that holds about 1.02 pu."""
    columns = "rating_kva,vk_percent,vkr_percent,tap_side,v_set_pu,band_pu,tap_step_percent,tap_min_percent"
    cells = f"10000,8,0.5,{tap_side},1.02,0.015,1,{-range_percent},{range_percent}"
    own = {"buses": f"{FEEDER['buses']}; HV,33,0,0,", "substations": "bus,v_pu; HV,1.04"}
    return feeder(transformers=f"transformer,hv_bus,lv_bus,{columns},tap_max_percent; T,HV,S,{cells}", **own | tables)


@pytest.mark.parametrize(("tap_side", "lowest_tap"), [("hv", 3), ("lv", -3)])
def test_tap_control_goes_no_further_than_the_range_of_the_cases_own_tap_changer(tap_side, lowest_tap):
    network, options = stations(tap_side, 3), {"profiles": True, "new_profile": "sun", "reconfigure": False}
    fixed = network.given("transformers").iloc[:, :6].assign(tap_side=tap_side, tap_percent=lowest_tap)
    at_the_end = compare_dg(network.with_tables(transformers=fixed), [0], **options).year.fits["No remedy"]
    fits = compare_dg(network, [0], **options).year.fits
    assert fits["No remedy"] < fits["Tap control"] == approx(at_the_end, rel=0.003)


def test_tap_control_at_one_substation_leaves_the_tap_of_another():
    network = stations(
        buses=f"{FEEDER['buses']}; HV,33,0,0,; S2,11,0,0,; B,11,100,0,use",
        lines=f"{FEEDER['lines']}; b,S2,B,4,4",
        substations="bus,v_pu; HV,1.04; S2,1.02",
    )
    year = compare_dg(network, [125], placement="buses", buses=["B"], profiles=True, reconfigure=False).year
    none, taps = (year.curve(remedy).loc[125] for remedy in ("No remedy", "Tap control"))
    assert (none["violation_hours"], taps["violation_hours"]) == (4, 0)
    assert taps["vmin_pu"] == approx(none["vmin_pu"])  # at A


def test_no_remedy_is_begun_after_the_time_limit_and_the_answer_says_so():
    found = run("dg", feeder(), new_profile="sun")
    assert "ended before" not in " ".join(view_of(found).warnings)
    late = replace(found, result=compare_dg(feeder(), profiles=True, new_profile="sun", time_limit_s=1e-6))
    assert late.result.year.fits == {"No remedy": found.result.year.fits["No remedy"]}
    assert found.result.is_complete and not late.result.is_complete
    assert "ended before it reached switching, tap control, volt-var and curtailment" in view_of(late).warnings[-1]


def test_the_losses_of_a_short_series_are_not_called_those_of_a_year():
    level = compare_dg(feeder(), [0], profiles=True, reconfigure=False).to_dict()["levels"][0]
    assert level["yearly_losses_kwh"] == approx(level["losses_kwh"] * 8760 / 4)


def test_the_answer_names_the_profiles_that_it_counts_on():
    network = feeder(generators="generator,bus,p_kw; chp,A,300", profiles=PROFILES.replace("0.4,1", "0.4,0.3"))
    for study in ("dg", "hosting"):
        view = view_of(run(study, network, new_profile="sun"))
        assert "'sun'" in view.headline and "'sun'" in view.card.sentence
        assert "generation peaks at 80 % of its rating" in " ".join(view.warnings)
    assert "new demand count on the output of chp at all times" in " ".join(view.warnings)


def test_a_network_that_collapses_without_its_generator_still_has_room_for_demand():
    buses = FEEDER["buses"].replace("1000", "7000")
    network = feeder(buses=buses, generators="generator,bus,p_kw,dispatchable; chp,A,7000,yes")
    found = run("hosting", network, new_profile="sun", demand_profile="use")
    assert found.result.new_demand.buses["kw"]["A"] > 1000
    assert "collapses with the dispatchable generators off" in " ".join(view_of(found).warnings)


def test_at_the_level_that_curtailment_reaches_it_loses_the_stated_share():
    options = {"profiles": True, "new_profile": "sun", "curtailment": 0.1, "reconfigure": False}
    level = compare_dg(feeder(), [0], **options).year.fits["Curtailment"]
    row = compare_dg(feeder(), [level], **options).year.curve("Curtailment").loc[level]
    assert (row["available_kwh"], row["violation_hours"]) == (approx(20 * level), 0)
    assert row["curtailed_kwh"] / row["available_kwh"] == approx(0.1, abs=0.002)


def test_scaled_generators_keep_their_own_profiles():
    network = feeder(generators="generator,bus,p_kw,profile; pv,A,300,sun; hydro,A,100,")
    scaled = compare_dg(network, [40], placement="existing", profiles=True).year.curve()
    as_given = compare_dg(network, [0], profiles=True).year.curve()
    assert scaled.loc[40, "available_kwh"] == approx(300 * 2 + 100 * 4)
    assert scaled.loc[40, "losses_kwh"] == approx(as_given.loc[0, "losses_kwh"])


def test_a_level_past_collapse_has_no_losses_and_says_so():
    found = run("dg", feeder(), levels=[0.0, 9000.0], new_profile="sun")
    level = found.result.to_dict()["levels"][1]
    assert (level["losses_kwh"], level["violation_hours"]) == (None, 3)
    assert "collapses" in " ".join(view_of(found).warnings) and raw_words(view_of(found)) == []


@pytest.mark.parametrize(("study", "options"), [("dg", {}), ("hosting", {"search": True})])
def test_a_yearly_result_is_saved_compared_and_reported(study, options):
    network, stop = timed_hamlet(), threading.Event()
    stop.set()
    runs = {"solar": run(study, network, **options), "wind": run(study, network, new_profile="synthetic_wind")}
    runs |= {"peak": run(study, network, profiles=False), "stopped": run(study, network, stop)}
    project = read_study(write_study(Project(network, {}, {study: runs["solar"]}, runs)), "a.distcore")
    for name, before in runs.items():
        view, again = view_of(before), view_of(project.internals.pins[name])
        assert_same(again.result.to_dict(), before.result.to_dict())
        assert (again.headline, again.notes, raw_words(again)) == (view.headline, view.notes, [])
    assert ["synthetic" in view_of(runs[name]).card.sentence for name in ("solar", "wind")] == [False, True]
    assert len(figure_table(runs)) > 4 and all(difference_sentence(runs, "solar", name) for name in runs)
    assert "of the profiles" in report_html(project)


def test_a_saved_capacity_that_the_steps_do_not_bear_out_is_refused():
    network = timed_hamlet()
    document = to_document(Project(network, {}, {"hosting": run("hosting", network)}, {}))
    document.runs["hosting"].result["new_demand"]["NA"]["kw"] += 100
    with pytest.raises(InputError, match="does not bear this capacity out"):
        from_document(document, Location("a.distcore"))
