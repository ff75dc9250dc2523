"""Profiles in a case, and their steps as operating points."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import Case, InputError, load_case
from distcore.case.digests import data_digest
from distcore.case.notes import warnings_about
from distcore.case.profiles import has_profiles, mix_text, profiles_of, with_synthetic_profiles
from distcore.case.synthetic_profiles import REFERENCE_YEAR, SYNTHETIC, synthetic_values
from distcore.network.building import network_of
from distcore.network.year import year_of

PROFILES = pd.DataFrame({"time": [0, 0.5, 1], "homes": [0.2, 1, 0.5], "shops": [1, 0.5, 0], "sun": [0, 0.25, 1]})


def small(profile=("", "homes", "homes=0.75|shops=0.25"), profiles=PROFILES):
    buses = {"bus": list("SAB"), "kv": 11, "p_kw": [10, 100, 200], "q_kvar": [0, 40, 80], "profile": profile}
    return Case.from_tables(
        buses=pd.DataFrame(buses | {"q_profile": ["", "shops", ""]}),
        lines=pd.DataFrame({"line": ["a", "b"], "from_bus": ["S", "A"], "to_bus": ["A", "B"], "r_ohm": 1}),
        substations=pd.DataFrame({"bus": ["S"]}),
        generators=pd.DataFrame({"generator": ["G"], "bus": "B", "p_kw": 400, "profile": "sun"}),
        profiles=profiles,
    )


def year(case):
    return year_of(case, network_of(case))


def test_each_step_has_the_demand_and_output_that_its_profiles_give():
    steps = year(small()).with_added("sun", [1], [0.3]).with_added("wind", [2], [0.0])
    snapshots = steps.snapshots([0, 2])
    assert snapshots.load * 1000 == approx(np.array([[10, 20 + 40j, 80 + 32j], [10, 50, 75 + 30j]]))
    assert snapshots.unit_output[:, 0] == approx([0, 0.4])
    assert snapshots.added_output == approx(np.array([[0, 0, 0], [0, 0.3, 0]]))
    assert (steps.peak_step, steps.step_h, steps.label(1), steps.span) == (1, 0.5, "hour 0.5", "90 minutes")
    assert steps.assumed == ("synthetic_wind",) and not year(small()).assumed_note


def test_many_profiles_give_the_same_steps_block_by_block():
    values = np.random.default_rng(0).random((70, 60))
    table = pd.DataFrame(values).rename(columns=str).assign(time=range(70), shops=1, sun=1)
    steps = year(small(["", "7", mix_text({str(column): 1 for column in range(60)})], table))
    load_kw = np.concatenate([snapshots.load.real for _, snapshots in steps.blocks(32)]) * 1000
    assert load_kw[:, 1:] == approx(np.c_[100 * values[:, 7], 200 * values.mean(axis=1)])


@pytest.mark.parametrize("cell", ["hommes", "homes=0.5|shops=0.2", "homes|shops"])
def test_an_unknown_profile_stops_only_the_studies_over_time(cell):
    case = small(["", "homes", cell])
    assert any(cell in warning for warning in warnings_about(case))
    with pytest.raises(InputError, match="buses, row 4, column profile") as error:
        year(case)
    assert cell in str(error.value)


def test_profiles_survive_edits_and_count_in_the_digest():
    case = small()
    edited = case.with_settings(vmin_pu=0.92).with_tables(lines=case.given("lines"))
    assert profiles_of(edited) is profiles_of(case)
    assert data_digest(case.with_tables(profiles=case.given("profiles")), True) == data_digest(case, True)
    assert data_digest(case.with_tables(profiles=PROFILES.assign(sun=0.5)), True) != data_digest(case, True)


def test_synthetic_profiles_are_marked_and_reach_the_peak():
    case = load_case("baran33")
    assert not has_profiles(case) and profiles_of(case) is None
    steps = year(with_synthetic_profiles(case))
    assert steps.is_year and "synthetic" in steps.assumed_note
    assert steps.demand.max() * 1000 == approx(case.table("buses")["p_kw"].sum())


def test_synthetic_profiles_have_plausible_capacity_factors_and_seasons():
    means = {name: synthetic_values(name, REFERENCE_YEAR, 50).mean() for name in SYNTHETIC}
    assert 0.1 < means["synthetic_solar"] < 0.16 and 0.2 < means["synthetic_wind"] < 0.35
    assert 0.35 < means["synthetic_homes"] < means["synthetic_industry"] < 0.75
    north, south = (synthetic_values(f"synthetic_solar_{at}", REFERENCE_YEAR, 0) for at in ("60N", "35S"))
    june, december = REFERENCE_YEAR.month == 6, REFERENCE_YEAR.month == 12
    assert north[june].sum() > 5 * north[december].sum() and south[june].sum() < south[december].sum()
    assert not south[REFERENCE_YEAR.hour == 0].any()
