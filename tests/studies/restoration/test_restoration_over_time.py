"""Restoration and the sweep of all faults at an hour of the profiles."""

import json

import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, contingency, restore
from distcore.case.profiles import with_synthetic_profiles
from distcore.cli.main import main
from distcore.io.saving import save_case
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from tests.networks import case
from tests.project.examples import run

# The tie carries 1,500 kW. A's demand peaks on the first evening, and B exports at noon of the second day.
TABLES = {
    "buses": "bus,kv,p_kw,customers,profile; S,11,0,,; A,11,1000,10,homes; B,11,1000,10,farm; C,11,0,,",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_a,status,failures_per_year,repair_h; sa,S,A,0.1,0.1,,closed,0.5,4;"
    "ab,A,B,0.1,0.1,,closed,0,4; sc,S,C,0.1,0.1,,closed,0,4; tie,C,B,0.1,0.1,79,open,,",
    "settings": "setting,value; load_factor,0.3; switching_h,1",
}
TIMES = pd.date_range("2025-01-15", periods=4, freq="12h")
STEPS = {"homes": [0.2, 0.9, 0.3, 0.4], "farm": [0.5, 0.8, 0.1, -0.6]}


def timed(times=TIMES):
    return case(**TABLES).with_tables(profiles=pd.DataFrame({"time": times} | STEPS))


def test_without_the_option_the_tables_count():
    result = restore(timed(), ["sa"])
    assert (result.hour, result.interrupted.demand_kw, result.unserved_kw) == (None, approx(2000), approx(1000))


@pytest.mark.parametrize(
    ("asked", "label", "interrupted_kw", "unserved_kw"),
    [
        ({"profiles": True}, "15 Jan 2025 12:00", 1700, 900),
        ({"hour": "Peak"}, "15 Jan 2025 12:00", 1700, 900),
        ({"hour": "2025-01-15 03:30"}, "15 Jan 2025 00:00", 700, 0),
        ({"hour": pd.Timestamp("2025-01-16 12:00")}, "16 Jan 2025 12:00", 400, 0),
        ({"hour": "16 Jan 2025 00:00"}, "16 Jan 2025 00:00", 400, 0),
        ({"hour": "15.01.2025"}, "15 Jan 2025 12:00", 1700, 900),
        ({"hour": 0}, "15 Jan 2025 00:00", 700, 0),
    ],
)
def test_the_plan_is_for_the_hour(asked, label, interrupted_kw, unserved_kw):
    result = restore(timed(), ["sa"], **asked)
    assert (result.hour, result.status) == (label, "optimal")
    assert (result.interrupted.demand_kw, result.unserved_kw) == approx((interrupted_kw, unserved_kw))


@pytest.mark.parametrize(
    ("hour", "message"),
    [("01/02/2025 10:00", "cannot be read"), ("2025-01-17 00:00", "15 Jan 2025 00:00 to 16 Jan"), ("48", "outside")],
)
def test_a_wrong_hour_is_refused(hour, message):
    with pytest.raises(InputError, match=message):
        restore(timed(), ["sa"], hour=hour)


def test_profiles_without_dates_take_hours():
    assert restore(timed([0, 12, 24, 36]), ["sa"], hour="hour 25").hour == "hour 24"
    with pytest.raises(InputError, match="Give peak, or the hours"):
        restore(timed([0, 12, 24, 36]), ["sa"], hour="2025-01-15")
    with pytest.raises(InputError, match="has no profiles"):
        restore(case(), ["sa"], hour="peak")


def test_a_plan_that_fails_during_the_repair_has_a_warning():
    (warning,) = view_of(run("restoration", timed(), lines=["sa"], hour="0")).warnings
    assert warning.startswith("While the repair goes on, this plan breaks a limit (15 Jan 2025 12:00)")
    for hour in ("peak", "24", "36"):
        assert view_of(run("restoration", timed(), lines=["sa"], hour=hour)).warnings == ()


def test_energy_not_supplied_follows_each_bus_and_not_the_load_factor():
    """At the peak A waits for the repair and B is switched. B's export counts as no demand."""
    found = contingency(timed(), profiles=True, workers=1).reliability
    assert found.buses["ens_kwh"].to_dict() == approx({"A": 0.5 * 4 * 450, "B": 0.5 * 1 * 350})
    assert found.line_ens_kwh["sa"] == approx(found.ens_kwh)
    assert contingency(timed(), hour="0", workers=1).ens_kwh == approx(0.5 * (450 + 350))
    assert contingency(timed(), workers=1).ens_kwh == approx(0.5 * (4 + 1) * 1000 * 0.3)


def test_the_command_keeps_its_default_and_takes_an_hour(tmp_path, capsys):
    save_case(case(**TABLES), tmp_path / "case")
    pd.DataFrame({"time": TIMES} | STEPS).to_csv(tmp_path / "case" / "profiles.csv", index=False)
    for flags, hour in (([], None), (["--profiles"], "15 Jan 2025 12:00"), (["--hour", "24"], "16 Jan 2025 00:00")):
        assert main(["restore", str(tmp_path / "case"), "--fault", "sa", "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out)["hour"] == hour


def test_the_pages_start_at_the_peak_and_a_study_file_keeps_the_hour():
    network = timed()
    runs = {"restoration": run("restoration", network, lines=["sa"], hour="2025-01-16 12:00")}
    runs["reliability"] = run("reliability", network)
    opened = read_study(write_study(Project(network, {}, runs, {})), "a.distcore").internals.runs
    assert view_of(opened["restoration"]).headline.startswith("Fault at line sa, on 16 Jan 2025 12:00: all 400")
    sweep = view_of(opened["reliability"])
    assert "at the peak (15 Jan 2025 12:00)" in sweep.headline
    assert "each bus's mean demand over 2 days" in sweep.notes[0]
    assert opened["reliability"].result.ens_kwh == approx(1075)


@pytest.mark.parametrize("study", ["restoration", "reliability"])
def test_the_pages_say_when_profiles_are_assumed_or_unused(study):
    network = with_synthetic_profiles(case())
    assert "assumed, synthetic profiles" in " ".join(view_of(run(study, network)).notes)
    assert "profiles are not used" in " ".join(view_of(run(study, network, profiles=False)).notes)


def test_a_bus_that_is_idle_at_the_peak_is_restored_too():
    pump = timed().with_tables(
        profiles=pd.DataFrame({"time": TIMES, "homes": [0.2, 0.9, 0.3, 0.4], "farm": [0.5, 0, 0.1, 0.2]})
    )
    result = restore(pump, ["ab"], profiles=True)
    assert ([step.line for step in result.operations], result.left_without_supply.buses) == (["tie"], ())
    lines = pump.given("lines").assign(failures_per_year=[0, 1, 0, 0])
    sweep = contingency(pump.with_tables(lines=lines), profiles=True, workers=1)
    assert (sweep.reliability.saidi_h, sweep.ens_kwh) == approx((1, 450 + 200))
    assert "The profiles cover only 2 days" in sweep.caveats[0]


def test_the_json_and_the_cards_name_assumed_profiles():
    assumed = with_synthetic_profiles(case(**TABLES))
    for result in (restore(assumed, ["sa"], profiles=True), contingency(assumed, profiles=True, workers=1)):
        assert result.to_dict()["assumed_profiles"] == ["synthetic_homes", "synthetic_mixed"]
    assert restore(timed(), ["sa"], profiles=True).to_dict()["assumed_profiles"] == []
    for solved in (run("restoration", assumed, lines=["sa"]), run("reliability", assumed)):
        assert view_of(solved).card.sentence.endswith("Based on assumed profiles.")
