import dataclasses

import pandas as pd
import pytest

from distcore import Case, InputError, load_case
from distcore.case.notes import assumed_defaults, warnings_about
from tests.networks import case

LINES = "line,from_bus,to_bus,r_ohm,x_ohm"
CAT = "conductor,r_ohm_per_km,x_ohm_per_km,max_a; Cat,1,1,100"
BROKEN = {
    "unknown bus": ({"lines": f"{LINES}; a,S,Z,1,1"}, ("lines", 2, "to_bus")),
    "repeated id": ({"lines": f"{LINES}; a,S,A,1,1; a,A,B,1,1"}, ("lines", 3, "line")),
    "line to itself": ({"lines": f"{LINES}; a,A,A,1,1"}, ("lines", 2, "to_bus")),
    "negative resistance": ({"lines": f"{LINES}; a,S,A,-1,1"}, ("lines", 2, "r_ohm")),
    "word for a number": ({"lines": f"{LINES}; a,S,A,tbd,1"}, ("lines", 2, "r_ohm")),
    "nan": ({"lines": f"{LINES}; a,S,A,nan,1"}, ("lines", 2, "r_ohm")),
    "overflow": ({"lines": f"{LINES}; a,S,A,1e999,1"}, ("lines", 2, "r_ohm")),
    "no impedance": ({"lines": f"{LINES}; a,S,A,,"}, ("lines", 2, "r_ohm")),
    "shifted row": ({"lines": f"{LINES}; a,S,A,1,5,2"}, ("lines", 2, "")),
    "unknown state": ({"lines": f"{LINES},status; a,S,A,1,1,maybe"}, ("lines", 2, "status")),
    "unknown conductor": ({"lines": f"{LINES},conductor; a,S,A,1,1,Dog", "conductors": CAT}, ("lines", 2, "conductor")),
    "unknown option": ({"lines": f"{LINES},options; a,S,A,1,1,Dog|Cat"}, ("lines", 2, "options")),
    "misspelt column": ({"lines": f"{LINES},stauts; a,S,A,1,1,open"}, ("lines", 1, "status")),
    "unknown unit": ({"buses": "bus,kv,P (hp); S,11,0; A,11,1; B,11,1; C,11,1"}, ("buses", 1, "p_kw")),
    "two voltages": ({"buses": "bus,kv; S,33; A,11", "lines": f"{LINES}; a,S,A,1,1"}, ("lines", 2, "to_bus")),
    "half a position": ({"buses": "bus,kv,x; S,11,1; A,11,; B,11,; C,11,"}, ("buses", 2, "y")),
    "shares": ({"buses": "bus,kv,z_share,i_share; S,11,.6,.6; A,11; B,11; C,11"}, ("buses", 2, "i_share")),
    "missing column": ({"buses": "bus; S; A; B; C"}, ("buses", 1, "kv")),
    "missing table": ({"substations": None}, ("substations", None, "")),
    "no substation": ({"substations": "bus"}, ("substations", None, "")),
    "misspelt setting": ({"settings": "setting,value; vmin,0.95"}, ("settings", 2, "setting")),
    "per cent for pu": ({"settings": "setting,value; vmin_pu,95"}, ("settings", 2, "value")),
    "limits crossed": ({"settings": "setting,value; vmin_pu,1.2"}, ("settings", None, "value")),
    "too many hours": ({"levels": "level,hours; a,8000; b,8000"}, ("levels", 3, "hours")),
    "no output fits": (
        {"generators": "generator,bus,dispatchable,p_max_kw,q_min_kvar,min_pf; g,A,yes,100,90,0.95"},
        ("generators", 2, "q_min_kvar"),
    ),
}


def faults_of(**tables):
    with pytest.raises(InputError) as error:
        case(**tables)
    return error.value.faults


@pytest.mark.parametrize("name", BROKEN)
def test_an_issue_is_reported_once_with_its_place_and_a_remedy(name):
    tables, place = BROKEN[name]
    (fault,) = (fault for fault in faults_of(**tables) if not fault.problem.startswith("Proposed"))
    assert (fault.table, fault.row, fault.column) == place
    assert fault.remedy


def test_all_issues_come_at_once_in_file_order():
    faults = faults_of(buses="bus,kv,p_kw; S,11,0; ; A,0,tbd", lines=f"{LINES}; a,S,Z,1,1", substations="bus; Y")
    assert [str(fault).split(":")[0] for fault in faults] == [
        "buses, row 4, column kv",
        "buses, row 4, column p_kw",
        "lines, row 2, column to_bus",
        "substations, row 2, column bus",
    ]


def test_ids_are_text():
    network = case(buses="bus,kv; NA,11; 007,11; 7,11", lines=f"{LINES}; 1,NA,007,1,1", substations="bus; NA")
    assert list(network.table("buses")["bus"]) == ["NA", "007", "7"]


def test_a_conductor_fills_only_what_is_blank():
    lines = case(
        lines="line,from_bus,to_bus,conductor,length_km,r_ohm,max_a; a,S,A,Dog,2,,; b,A,B,Dog,2,9,50",
        conductors="conductor,r_ohm_per_km,x_ohm_per_km,max_a; Dog,0.3,0.4,280",
    ).table("lines")
    assert lines[["r_ohm", "x_ohm", "max_a"]].to_numpy().tolist() == [[0.6, 0.8, 280], [9, 0.8, 50]]


def test_a_case_cannot_be_changed():
    ring = case()
    buses = ring.table("buses")
    buses.loc[1, "p_kw"] = 1
    assert ring.with_settings(vmin_pu=0.95).settings.vmin_pu == 0.95
    assert (ring.table("buses")["p_kw"][1], ring.settings.vmin_pu) == (900, 0.9)
    with pytest.raises(dataclasses.FrozenInstanceError):
        ring.settings.vmin_pu = 0.5


def test_tables_make_the_same_case_again():
    town = load_case("town")
    names = ("buses", "lines", "substations", "generators", "conductors", "stages", "demand", "settings")
    again = Case.from_tables(**{name: town.table(name) for name in names})
    assert again.settings == town.settings
    for name in names:
        pd.testing.assert_frame_equal(again.table(name), town.table(name))


def test_warnings_and_defaults_are_shown():
    network = case(lines="line,from_bus,to_bus,r_ohm,owner; a,S,A,0,us; b,A,S,1,us")
    text = " ".join(warnings_about(network))
    assert all(words in text for words in ("'owner'", "not radial", "1,600 kW", "x_ohm is empty on 2 lines"))
    assert ["settings", "vmin_pu", "0.9", "whole case"] in assumed_defaults(network).to_numpy().tolist()
    assert warnings_about(case()) == []
