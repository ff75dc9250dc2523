"""Profiles in the forms in which meters export them, their faults, and saving them."""

import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, load_case, save_case
from distcore.case.digests import data_digest
from distcore.case.notes import warnings_about
from distcore.case.profiles import has_profiles, profiles_of
from distcore.io.archive import write_zip
from distcore.io.loading import load_files, open_files
from distcore.io.profiles import columns, take_profile_sheets, with_profile_files
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from tests.io.test_fuzzing import CUTS, damaged
from tests.io.workbooks import xlsx

NETWORK = {
    "buses.csv": b"bus,kv,p_kw,q_kvar,profile\nS,11,0,0,\nA,11,200,50,homes\nB,11,100,0,shops\n",
    "lines.csv": b"line,from_bus,to_bus,r_ohm,x_ohm\na,S,A,1,1\nb,A,B,1,1\n",
    "substations.csv": b"bus\nS\n",
}
TIMES = pd.date_range("2025-02-01", periods=96, freq="30min")
WIDE = pd.DataFrame({"homes": (np.arange(96) % 7 + 1) / 8, "shops": 1.125 - np.arange(96) % 5 / 4})
LONG = WIDE.assign(time=TIMES).melt("time", var_name="profile")


def wide(spelling="%Y-%m-%d %H:%M", header="time", table=WIDE, times=TIMES, **options):
    return table.set_axis(times.strftime(spelling)).to_csv(index_label=header, **options)


def with_columns(**times):
    return pd.concat([pd.DataFrame(times), WIDE], axis=1).to_csv(index=False)


def loaded(text, name="profiles.csv", **others):
    return load_files(NETWORK | {name: text if isinstance(text, bytes) else text.encode()} | others)


def demand_kw(case):
    return year_of(case, network_of(case)).snapshots(slice(None)).load[:, 1:] * 1000


def day_by_row():
    ends = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(30, 1441, 30)]
    rows = [[name, day, *WIDE[name][48 * n : 48 * n + 48]] for name in WIDE for n, day in enumerate(TIMES.date[::48])]
    return pd.DataFrame(rows, columns=["Meter", "Date", *ends]).to_csv(index=False)


FORMS = {
    "plain": wide(),
    "German": wide("%d.%m.%Y %H:%M", "Zeitstempel", sep=";", decimal=","),
    "British": wide("%d/%m/%Y %H:%M:%S", "Timestamp"),
    "American": wide("%m/%d/%y %I:%M %p", "Date/Time", sep="\t"),
    "month names": wide("%a, %d %b %Y %H:%M"),
    "month first": wide("%B %d, %Y %I:%M%p"),
    "compact": wide("%Y%m%d%H%M"),
    "zone": wide("%Y-%m-%dT%H:%M:%S.000+01:00"),
    "no header over the time": wide(header=""),
    "latest first": wide(table=WIDE[::-1], times=TIMES[::-1]),
    "ends of steps": wide(header="Interval end", times=TIMES + pd.Timedelta("30min")),
    "titles and total": "Export,2025-03-01\nDate:,01.03.2025\n\n" + wide() + "\nTotal,48,60\n",
    "joined exports": wide(table=WIDE[:50], times=TIMES[:50]) + wide(table=WIDE[50:], times=TIMES[50:]),
    "date and clock": with_columns(Date=TIMES.strftime("%d/%m/%Y"), Time=TIMES.strftime("%H:%M")),
    "from and to": with_columns(Datum=TIMES.date, von=TIMES.time, bis=(TIMES + pd.Timedelta("30min")).time),
    "periods": with_columns(**{"Settlement Date": TIMES.date, "Settlement Period": np.arange(96) % 48 + 1}),
    "parts": with_columns(Year=2025, Month=2, Day=TIMES.day, Hour=TIMES.hour, Minute=TIMES.minute),
    "Unix": with_columns(timestamp=TIMES.as_unit("s").astype(int)),
    "Excel": with_columns(time=(45689 + np.arange(96) / 48).round(6)),
    "capitals": wide(table=WIDE.rename(columns=str.upper)),
    "flags": wide(table=WIDE.assign(Status="OK", spare="")),
    "long": LONG.to_csv(index=False),
    "long by time": LONG.sort_values("time").rename(columns={"profile": "Class"}).to_csv(index=False),
    "long in kW": LONG.assign(value=LONG["value"] * np.repeat([200, 100], 96), unit="kW").to_csv(index=False),
    "units": wide(table=pd.DataFrame({"homes [MW]": WIDE["homes"] / 5, "shops_kWh": WIDE["shops"] * 50})),
    "row of units": wide(table=WIDE * 100).replace("\n", "\n,%,kW\n", 1),
    "day by row": day_by_row(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_demand_with_either_parser(form, monkeypatch):
    for large_bytes in (10**9, 0):
        monkeypatch.setattr(columns, "LARGE_BYTES", large_bytes)
        case = loaded(FORMS[form])
        assert list(profiles_of(case).times) == list(TIMES)
        assert demand_kw(case) == approx(WIDE.to_numpy() * [200 + 50j, 100])


def test_a_workbook_keeps_the_time_of_day():
    rows = [["Time", "homes", "shops"], *([time, *row] for time, row in zip(TIMES, WIDE.to_numpy(), strict=True))]
    assert data_digest(loaded(xlsx({"Sheet1": rows}), "meters.xlsx"), True) == data_digest(loaded(wide()), True)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M %Z"])
@pytest.mark.parametrize(
    "zone, day", [("Europe/Berlin", "03-29"), ("Europe/London", "10-25"), ("America/New_York", "11-01")]
)
def test_clock_changes_are_taken_out(spelling, zone, day):
    case = loaded(wide(spelling, times=pd.date_range(f"2025-{day} 12:00", periods=96, freq="30min", tz=zone)))
    assert profiles_of(case).values == approx(WIDE.to_numpy())
    assert profiles_of(case).start.hour == (12 if day == "03-29" else 11)


def edited(*changes):
    lines = wide().splitlines()
    for row, text in changes:
        lines[row - 1] = text
    return "\n".join(line for line in lines if line is not None)


FAULTS = {
    "row 6, column time: 2025-02-01 03:00 follows 2025-02-01 01:30": edited((6, None), (7, None)),
    "row 4, column time: The time, 2025-02-01 00:30, is already in row 3": edited((3, "2025-02-01 00:30,1,1\n" * 2)),
    "row 5, column shops: 'bad' is not a number.*2 more cells": edited(
        (5, "2025-02-01 01:30,1,bad"), (6, "2025-02-01 02:00,,")
    ),
    "row 9, column time: The time is missing or cannot be read": edited((9, "2025-02-31 03:30,1,1")),
    "row 2, column time: '01/02/2025 00:00' could be read in two ways": wide(
        "%d/%m/%Y %H:%M", table=WIDE[:48], times=TIMES[:48]
    ),
    "In 'shops'.* follows": LONG.drop(150).to_csv(index=False),
    "'homes' in 'profiles.csv' runs .* but 'shops'": LONG[:-1].to_csv(index=False),
    "column homes: Its values reach 175": wide(table=WIDE * [200, 1]),
    "'homes' is given twice": wide(table=WIDE.set_axis(["homes", "homes"], axis=1)),
    "'constant' stands for 1": wide(table=WIDE.assign(constant=0.8)),
    "column homes: Its values only ever rise": wide(table=WIDE.cumsum().add_suffix(" (kWh)")),
    "length of a step is not stated": with_columns(step=range(96)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_reported_once_with_its_place(message):
    with pytest.raises(InputError, match=message) as error:
        loaded(FAULTS[message])
    assert len(error.value.faults) == 1


def test_meter_readings_find_their_buses_by_id():
    buses = b"bus,kv,p_kw\nS,11,0\nA,11,200\nB,11,\n"
    table = pd.DataFrame({"A (kW)": WIDE["homes"] * 90, "A (kvar)": -WIDE["shops"], "B (kW)": WIDE["shops"] * 8})
    case = loaded(wide(table=table), "export.csv", **{"buses.csv": buses})
    assert demand_kw(case) == approx(np.c_[table["A (kW)"] + 1j * table["A (kvar)"], table["B (kW)"]])
    assert list(case.table("buses")["p_kw"]) == [0, 200, 9]


@pytest.mark.parametrize("name", ["day", "min", "h", "generator"])
def test_a_profile_that_the_case_names_is_not_taken_for_a_time_or_a_column_of_names(name):
    buses = {"buses.csv": NETWORK["buses.csv"].replace(b"homes", name.encode())}
    case = loaded(f"time,{name},shops\n0,0,0.5\n1,1,0.25\n2,1,1\n", **buses)
    assert demand_kw(case).real == approx(np.array([[0, 50], [200, 25], [200, 100]]))


def test_the_channels_of_a_meter_are_one_bus_and_a_meter_without_a_bus_is_named():
    taken, given = WIDE["homes"] * 40, WIDE["shops"] * 30
    channels = {"A Import (kWh)": taken, "A Export (kWh)": given, "B P (kW)": taken, "B Q (kvar)": given, "M7 (kW)": 1}
    case = loaded(wide(table=pd.DataFrame(channels)), **{"buses.csv": b"bus,kv,p_kw\nS,11,0\nA,11,200\nB,11,50\n"})
    assert demand_kw(case) == approx(np.c_[2 * (taken - given), taken + 1j * given])
    assert any(note.startswith("No bus or generator follows") and note.endswith(" 'M7'.") for note in case.converted)


@pytest.mark.parametrize(("units", "peak_kw"), [(b"pv,A,500,sun\n", 400), (b"a,A,500,sun\nb,B,100,sun\n", 600)])
def test_a_plant_that_is_metered_as_a_load_generates_although_it_draws_a_little_at_night(units, peak_kw):
    table = "time,homes,shops,sun (kW)\n0,1,1,0.4\n1,1,1,-400\n"
    case = loaded(table, **{"generators.csv": b"generator,bus,p_kw,profile\n" + units})
    output_kw = year_of(case, network_of(case)).snapshots(slice(None)).unit_output.real.sum(axis=1) * 1000
    assert output_kw == approx([-peak_kw / 1000, peak_kw])


def test_readings_that_contradict_the_buses_are_pointed_out():
    buses = {"buses.csv": b"bus,kv,p_kw,profile\nS,11,1,plain\nA,11,100,\nB,11,-500,\n"}
    case = loaded("time,A (kW),B (kW),plain\n0,80,0,30\n1,-9999,400,40\n", **buses)
    assert any("although their buses export: 'B'" in note for note in case.converted)
    assert year_of(case, network_of(case)).demand * 1000 == approx([110, -9559])
    case = case.with_tables(buses=case.given("buses").assign(profile=["", "A", "B"]))
    assert any("'A' reaches -99.99 times p_kw (hour 1)" in note for note in warnings_about(case))


def test_unrelated_profiles_do_not_stop_a_case_from_opening():
    case = loaded("pole,height_m\nA,12\nB,14\n")
    assert not has_profiles(case) and "cannot be read as profiles" in case.ignored[0]
    case = loaded("hour,multiplier\n0,0.6\n1,0.5\n", "load_profile.csv", **{"buses.csv": b"bus,kv\nS,11\nA,11\nB,11"})
    assert profiles_of(case).names == ("multiplier",)
    assert any("No bus or generator follows" in note for note in warnings_about(case))


def test_a_table_of_equipment_with_times_is_not_taken_for_profiles():
    lines = b"changed,line,from_bus,to_bus,r_ohm,x_ohm\n2024-05-01 10:31,a,S,A,1,1\n2024-06-01 09:02,b,A,B,1,1\n"
    upload = open_files(NETWORK | {"lines.csv": lines, "export.csv": wide().encode()})
    assert [sheet.name for sheet in take_profile_sheets(upload)] == ["export.csv"]


def test_an_uploaded_profile_takes_the_place_of_the_synthetic_one():
    case = with_profile_files(load_case("town"), {"any name.csv": wide().encode()})
    steps = year_of(case, network_of(case))
    assert len(steps) == 96 and "homes" in steps.names and "synthetic_homes" not in steps.assumed
    assert "synthetic_solar" in steps.assumed


@pytest.mark.parametrize("ending", ["", ".zip", ".xlsx", ".distcore"])
@pytest.mark.parametrize("time", [TIMES, np.arange(96) / 60])
def test_profiles_survive_saving(ending, time, tmp_path):
    awkward = {"farm_kw": 1 / 3, "hour": 1.234, "=big": 1234.0, "bus": 1.0}
    case = loaded(wide()).with_tables(profiles=WIDE.assign(time=time, **awkward))
    path = tmp_path / f"case{ending}"
    path.write_bytes(write_study(Project(case, {}, {}, {}))) if ending == ".distcore" else save_case(case, path)
    assert data_digest(load_case(path), True) == data_digest(case, True)


def test_a_study_file_with_changed_profiles_is_refused():
    with zipfile.ZipFile(io.BytesIO(write_study(Project(loaded(wide()), {}, {}, {})))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    member = next(name for name in parts if name != "study.json")
    with pytest.raises(InputError, match="profiles changed"):
        read_study(write_zip(parts | {member: bytes(8) + parts[member][8:]}), "a.distcore")


def test_profiles_have_a_size_limit_of_their_own_before_unpacking():
    def declaring(size_bytes):
        packed = bytearray(write_zip(NETWORK | {"profiles.csv": wide().encode()}))
        struct.pack_into("<I", packed, packed.rindex(b"PK\1\2") + 24, size_bytes)
        return {"a.zip": bytes(packed)}

    assert has_profiles(load_files(declaring(700_000_000)))
    with pytest.raises(InputError, match="more than 750 MB"):
        load_files(declaring(751_000_000))


@given(st.sampled_from(sorted(FORMS)), CUTS, st.sampled_from([90, 400, 10**6]), st.booleans())
def test_any_damage_gives_profiles_or_a_clear_error(form, cuts, length, is_large):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "LARGE_BYTES", 0 if is_large else 10**9)
        try:
            profiles = profiles_of(loaded(damaged(FORMS[form].encode()[:length], cuts)))
            assert profiles is None or (np.isfinite(profiles.values).all() and profiles.label(len(profiles) - 1))
        except InputError as error:
            assert error.faults and all(fault.problem and fault.remedy for fault in error.faults)
