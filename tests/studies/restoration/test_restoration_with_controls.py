"""Restoration with tap changers, switched capacitors and generators that control their voltage."""

import pytest
from hypothesis import given
from pytest import approx

from distcore import InputError, contingency, power_flow, restore
from distcore.case.profiles import with_synthetic_profiles
from distcore.io.records import Location
from distcore.studies.base import view_of
from distcore.studies.restoration.options import RESTORATION
from distcore.studies.restoration.saved import from_record, to_record
from tests.conftest import fewer_examples
from tests.networks import case
from tests.project.examples import run
from tests.regulated import with_random_controls
from tests.studies.restoration.test_restoration_against_exhaustive_search import (
    NETWORKS,
    check,
    check_paths,
    model_alone,
    seeds,
    without,
)

UNIT = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,tap_percent,"
UNIT += "v_set_pu,band_pu,tap_step_percent,tap_min_percent,tap_max_percent; T,H,S,8000,8,0.5,"


def station(tap_percent, v_set_pu, vmin_pu):
    """After a fault on sa, A and B hang at the end of a long way round."""
    return case(
        buses="bus,kv,p_kw,q_kvar; H,33,0,0; S,11,0,0; A,11,900,300; B,11,1200,400; C,11,400,100",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status; sa,S,A,0.1,0.1,closed; ab,A,B,0.5,0.4,closed;"
        "sc,S,C,1.2,1,closed; cb,C,B,1.2,1,open",
        transformers=f"{UNIT}{tap_percent},{v_set_pu},0.02,1.25,-10,10",
        substations="bus; H",
        settings=f"setting,value; vmin_pu,{vmin_pu}",
    )


@pytest.mark.parametrize("kind", NETWORKS)
@fewer_examples
@given(seeds)
def test_the_search_alone_equals_exhaustive_search(kind, seed):
    with without("prove_by_model", "_search_paths"):
        check(with_random_controls(NETWORKS[kind](seed), seed), seed)


@pytest.mark.parametrize("kind", NETWORKS)
@fewer_examples
@given(seeds)
def test_no_claim_of_the_model_alone_contradicts_exhaustive_search(kind, seed):
    with model_alone():
        check(with_random_controls(NETWORKS[kind](seed), seed), seed, must_prove=False)


@pytest.mark.parametrize("kind", NETWORKS)
@fewer_examples
@given(seeds)
def test_the_bounds_over_paths_hold_with_controls(kind, seed):
    check_paths(with_random_controls(NETWORKS[kind](seed), seed), seed)


def test_a_plan_that_holds_only_because_the_tap_moves_is_found_and_proved():
    assert restore(station(0, "", 0.95), ["sa"]).unserved_kw > 0
    result = restore(station(0, 1.04, 0.95), ["sa"])
    assert (result.status, result.unserved_kw, len(result.operations)) == ("optimal", 0, 1)
    same = power_flow(station(0, 1.04, 0.95), open_lines=["sa"])
    assert result.operations[0].lowest_voltage_pu == approx(same.lowest_voltage_pu)
    assert contingency(station(0, 1.04, 0.95), workers=1).faults["restored"]["sa"]


def test_a_plan_that_holds_only_with_the_tap_frozen_is_neither_given_nor_opened():
    frozen, regulated = restore(station(-5, "", 0.95), ["sa"]), station(-5, 1.0, 0.95)
    assert frozen.unserved_kw == 0
    result = restore(regulated, ["sa"])
    assert (result.status, result.unserved_kw, result.after.violations) == ("optimal", approx(900), [])
    with pytest.raises(InputError, match="a limit is broken"):
        from_record(to_record(frozen), RESTORATION.request(regulated, {"lines": ["sa"]}), Location("a.distcore"))


@pytest.mark.parametrize(("v_set_pu", "share"), [(1.08, 0.99), (1.08, 1.01), (0.94, 0.99), (0.94, 1.01)])
def test_a_transformer_keeps_its_rating_in_amperes_on_any_tap(v_set_pu, share):
    network = station(0, v_set_pu, 0.8)
    percent = 100 * power_flow(network, open_lines=["sa"]).highest_loading * share
    rated = network.with_tables(transformers=network.given("transformers").assign(max_loading_percent=percent))
    assert (restore(rated, ["sa"], strict=True).unserved_kw == 0) == (share > 1)


def test_the_page_says_where_the_taps_end():
    network = station(0, 1.04, 0.95)
    before, after = (power_flow(network, open_lines=lines).taps["T"] for lines in (["cb"], ["sa", "cb"]))
    notes = view_of(run("restoration", network, lines=["sa"], locked=["cb"])).notes
    assert f"the taps have moved: T from {before:g} to {after:g} %" in notes[0]


def test_a_regulator_that_a_tie_feeds_backwards_must_be_set_and_locked():
    network = case(
        buses="bus,kv,p_kw,q_kvar; G,11,0,0; H,11,500,200; S,11,0,0; B,11,500,200",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status; gh,G,H,2,2,closed; sb,S,B,1,1,closed; tie,G,B,1,1,open",
        transformers=f"{UNIT}0,1.03,0.02,1.25,-10,10",
        substations="bus; G",
    )
    view, before = view_of(run("restoration", network, lines=["gh"])), power_flow(network).taps["T"]
    assert before < 0 and "have moved" not in " ".join(view.notes)
    assert any(
        f"set its tap to 0 %, for which the plan was checked; it was at {before:g} %" in w for w in view.warnings
    )
    backfed = network.with_tables(lines=network.given("lines").assign(status=["open", "closed", "closed"]))
    series = view_of(run("timeseries", with_synthetic_profiles(backfed)))
    assert any("The tap of T is taken to be locked" in warning for warning in series.warnings)
