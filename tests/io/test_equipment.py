"""Where the switches are, each bus's voltage limits and the angles of supply, through every format."""

import json

import numpy as np
import pytest
from pytest import approx

from distcore import load_case, power_flow, save_case
from distcore.io.matpower import read_matpower
from distcore.io.pandapower_export import write_pandapower
from distcore.network.building import network_of
from tests.networks import case

TABLES = {
    "buses": "bus,kv,p_kw,vmin_pu,vmax_pu,lon,lat; Grid,33,,,,7,48; S,11,,,,7.01,48; A,11,100,,,7.02,48;"
    "B,11,200,0.97,1.03,7.03,48; C,11,50,0.85,,7.04,48; D,11,10,,,7.05,48; Far,11,,,,7.06,48",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,status,switchable,switch_at,protected; sa,S,A,1,1,closed,yes,from,no;"
    "ba,B,A,1,1,closed,yes,to,yes; spur,C,B,1,1,closed,no,,yes; joint,C,D,0,0,closed,no,,no;"
    "tie,Far,B,1,1,open,yes,to,no",
    "transformers": "transformer,hv_bus,lv_bus,rating_kva,vk_percent,shift_deg,switchable,switch_at;"
    "T,Grid,S,5000,6,150,yes,lv",
    "substations": "bus,angle_deg; Grid,; Far,-152",
}


def exported(**tables):
    """pandapower's tables, each as a list of rows."""
    net = json.loads(write_pandapower(case(**TABLES | tables)))["_object"]
    contents = {name: json.loads(part["_object"]) for name, part in net.items() if "_object" in str(part)[:99]}
    return {name: [dict(zip(c["columns"], row, strict=True)) for row in c["data"]] for name, c in contents.items()}


def loaded(tables, tmp_path):
    net = {
        name: {"columns": list(rows[0]), "index": list(range(len(rows))), "data": [list(r.values()) for r in rows]}
        for name, rows in tables.items()
    }
    (tmp_path / "net.json").write_text(json.dumps(net))
    return load_case(tmp_path / "net.json")


@pytest.mark.parametrize("out", ["net.json", "case.xlsx", "case.zip"])
def test_a_round_trip_keeps_them(out, tmp_path):
    save_case(case(**TABLES), tmp_path / out)
    after = load_case(tmp_path / out)
    lines = after.table("lines").set_index("line")[["switchable", "switch_at", "protected"]]
    assert {line: tuple(row) for line, *row in lines.itertuples()} == {
        "sa": (True, "from", False),
        "ba": (True, "to", True),
        "spur": (False, "both", True),
        "joint": (False, "both", False),
        "tie": (True, "to", False),
    }
    network = network_of(after)
    assert network.switch_at[:, network.line_ids.get_loc("T")].tolist() == [False, True]
    assert network.lowest.tolist() == [0.9, 0.9, 0.9, 0.97, 0.85, 0.9, 0.9]
    assert network.highest.tolist() == [1.1, 1.1, 1.1, 1.03, 1.1, 1.1, 1.1]
    assert after.table("substations")["angle_deg"].tolist() == [0, -152]
    assert not network.out_of_phase.any()


def test_a_network_without_switches_gains_none_on_a_round_trip(tmp_path):
    lines = "line,from_bus,to_bus,r_ohm,switchable; sa,S,A,1,no"
    save_case(case(buses="bus,kv,p_kw; S,11,; A,11,5", lines=lines), tmp_path / "net.json")
    assert load_case(tmp_path / "net.json").table("lines")["switchable"].tolist() == [False]


def test_geojson_carries_them(tmp_path):
    save_case(case(**TABLES), tmp_path / "map.geojson")
    features = [feature["properties"] for feature in json.loads((tmp_path / "map.geojson").read_bytes())["features"]]
    found = {(feature["kind"], feature["id"]): feature for feature in features}
    assert (found["line", "ba"]["switch_at"], found["transformer", "T"]["switch_at"]) == ("to", "lv")
    assert (found["bus", "B"]["vmin_pu"], found["substation", "Far"]["angle_deg"]) == (0.97, -152)


def test_a_breaker_at_the_far_end_does_not_protect_its_line(tmp_path):
    tables = exported()
    (breaker,) = (switch for switch in tables["switch"] if switch["name"].startswith("ba "))
    assert (tables["bus"][breaker["bus"]]["name"], breaker["type"]) == ("A", "CB")
    breaker["bus"] += 1
    after = loaded(tables, tmp_path)
    assert after.table("lines").set_index("line").loc["ba", ["switch_at", "protected"]].tolist() == ["from", False]
    assert "(ba) is not at the supply end" in " ".join(after.ignored)


def test_parallel_circuits_say_that_they_fail_together(tmp_path):
    tables = exported()
    tables["line"][0]["parallel"] = 2
    after = loaded(tables, tmp_path)
    assert after.table("lines")["r_ohm"][0] == approx(0.5)
    assert "A fault on 1 line (sa) takes out all" in " ".join(after.ignored)


@pytest.mark.parametrize(
    ("lowest", "setting", "own"),
    [([0.95] * 7, 0.95, 0), ([None] * 6 + [0.95], 0.9, 1), ([0, 0, 0.95, 0.95, 0.95, 0.92, 0], 0.95, 1)],
)
def test_limits_that_most_buses_share_become_the_cases(lowest, setting, own, tmp_path):
    tables = exported()
    for bus, pu in zip(tables["bus"], lowest, strict=True):
        bus |= {"min_vm_pu": pu, "max_vm_pu": None}
    after = loaded(tables, tmp_path)
    assert (after.settings.vmin_pu, after.table("buses")["vmin_pu"].count()) == (setting, own)
    assert "vmax_pu" in after.settings.assumed


def test_matpower_keeps_limits_and_angles():
    after = read_matpower(
        b"""mpc.baseMVA = 1;
        mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1 1; 2 1 0 0 0 0 1 1 0 10 1 1.1 .9;
                   3 1 0 0 0 0 1 1 0 10 1 1.03 .97; 4 3 0 0 0 0 1 1 -3 10 1 1 1];
        mpc.branch = [1 2 0 .1 0 0 0 0 0 0 1; 2 3 0 .1 0 0 0 0 0 0 1; 3 4 0 .1 0 0 0 0 0 0 1];""",
        "loop",
    )
    assert network_of(after).lowest.tolist() == [0.9, 0.9, 0.97, 0.9]
    assert after.table("buses")["vmin_pu"].count() == 1
    assert power_flow(after).lines["flow_kw"]["1"] == approx(1e3 * np.sin(np.radians(3)) / 0.3, rel=1e-5)


def planners(tmp_path, buses, **more):
    tables = {
        "buses": buses,
        "lines": "Line,From,To,R (ohm),Switch end; a,S,A,1,From bus; b,A,B,1,Receiving end; c,B,C,1,",
        "substations": "Bus,Va (deg); S,-30°",
    }
    for name, text in (tables | more).items():
        (tmp_path / f"{name}.csv").write_text(text.replace("; ", "\n"), encoding="utf-8")
    return load_case(tmp_path)


LISTED = "Bus,kV,Vm (pu),Vmin,Max voltage (pu); S,11,1,1,1; A,11,1,0.95,1.075; B,11,1,0.95,1.075; C,11,1,0.97,1.075"


def test_planners_words_for_them(tmp_path):
    after = planners(tmp_path, LISTED)
    assert (after.settings.vmin_pu, after.settings.vmax_pu) == (0.95, 1.075)
    assert network_of(after.with_settings(vmin_pu=0.8)).lowest.tolist() == [0.8, 0.8, 0.8, 0.97]
    assert after.table("lines")["switch_at"].tolist() == ["from", "to", "both"]
    assert after.table("substations")["angle_deg"].tolist() == [-30]


def test_equal_limits_at_a_substation_are_no_error(tmp_path):
    after = planners(tmp_path, LISTED.replace("Vmin,Max voltage", "Vmin (pu),Vmax"))
    assert network_of(after).lowest.tolist() == [0.9, 0.95, 0.95, 0.97]


def test_a_given_setting_stays_beside_listed_limits(tmp_path):
    after = planners(tmp_path, LISTED, settings="setting,value; vmin_pu,0.8; vmax_pu,")
    assert network_of(after).lowest.tolist() == [0.8, 0.95, 0.95, 0.97]
    assert after.settings.vmax_pu == 1.075


def test_listed_limits_in_another_unit_are_named_and_ignored(tmp_path):
    after = planners(tmp_path, "Bus,kV,Umax; S,11,12; A,11,12; B,11,12; C,11,12")
    assert (after.settings.vmax_pu, "'Umax' were ignored" in " ".join(after.ignored)) == (1.1, True)
