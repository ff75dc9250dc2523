import json
import random
import sys
from pathlib import Path

import pytest
from pytest import approx

from distcore import InputError, load_case, power_flow
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from distcore.io.pandapower_json import read_pandapower

FIXTURES = Path(__file__).parent / "fixtures"


def document(version=3):
    """The fixture with its tables unpacked, which the reader also takes."""
    net = json.loads((FIXTURES / f"pandapower{version}.json").read_text())["_object"]
    for table in net.values():
        if isinstance(table, dict) and table.get("_class") == "DataFrame":
            table["_object"] = json.loads(table["_object"])
    return net


def put(net, table, row, **cells):
    content = net[table]["_object"]
    for column, value in cells.items():
        content["data"][row][content["columns"].index(column)] = value
    return net


def one_row(**cells):
    content = {"columns": list(cells), "index": [0], "data": [list(cells.values())]}
    return {"_class": "DataFrame", "_object": json.dumps(content)}


def read(net, **options):
    return load_files({"net.json": json.dumps(net).encode()}, ImportOptions(**options))


def refusal(content):
    with pytest.raises(InputError) as raised:
        load_files({"net.json": content if isinstance(content, bytes) else json.dumps(content).encode()})
    return str(raised.value)


@pytest.mark.parametrize("version", [2, 3])
def test_every_element_gives_pandapowers_result(version):
    case = load_case(FIXTURES / f"pandapower{version}.json")
    theirs, flow = json.loads((FIXTURES / f"pandapower{version}_results.json").read_text()), power_flow(case)
    assert flow.losses_kw == approx(theirs["losses_kw"], rel=2e-4)
    assert flow.buses["voltage_pu"][list(theirs["voltages_pu"])].to_dict() == approx(theirs["voltages_pu"], abs=1e-6)
    assert (case.name, case.table("buses")["lon"][0]) == ("Süd =1+1", 8.01)
    for named in ("bus (spare)", "closed works and dark works"):
        assert named in " ".join(case.ignored)


def test_the_bundled_oberrhein_gives_pandapowers_result():
    flow = power_flow(load_case("mv_oberrhein"))
    assert (flow.losses_kw, flow.lowest_voltage_pu) == (approx(1017.697, rel=2e-4), approx(0.975617, abs=1e-5))


def test_what_a_planner_needs_is_kept():
    case = read(document())
    lines = case.table("lines").set_index("line")
    assert lines.loc[["bar A-a", "b-c", "tie", "a-d", "c-e"], ["status", "switchable"]].to_numpy().tolist() == [
        ["closed", True],
        ["closed", False],
        ["open", True],
        ["open", True],
        ["open", False],
    ]
    assert lines.loc["bar A-a", ["length_km", "max_a", "protected"]].tolist() == [2, approx(362 * 2 * 0.8), True]
    assert case.table("generators").loc[0, ["generator", "p_kw", "p_max_kw"]].tolist() == ["solar", 500, 2000]


def test_lines_are_all_switchable_where_switches_only_mark_the_open_points():
    net = document()
    switches = net["switch"]["_object"]
    switches["data"] = [row for row in switches["data"] if not row[switches["columns"].index("closed")]]
    switches["index"] = switches["index"][: len(switches["data"])]
    assert read(net).table("lines").set_index("line")["switchable"][["b-c", "c-e", "tie"]].all()


def test_repeated_and_missing_names_still_give_ids():
    net = put(put(put(document(), "bus", 3, name="b"), "bus", 5, name=None), "trafo", 0, name="a-b")
    case = read(net)
    assert case.table("buses")["bus"][3:6].tolist() == ["b (9)", "b (12)", "15"]
    assert case.table("transformers")["transformer"][0] == "a-b (2)"


def test_a_drawing_is_not_taken_for_degrees():
    net = document()
    for row in range(14):
        put(net, "bus", row, geo=json.dumps({"type": "Point", "coordinates": [row * 1.25, 3.5]}))
    buses = read(net).table("buses")
    assert (buses["lon"].count(), buses["x"][2]) == (0, 2.5)


def test_a_table_of_taps_gives_ratio_and_impedance():
    net = document()
    net["trafo_characteristic_table"] = one_row(
        id_characteristic=4, step=-2, voltage_ratio=0.95, angle_deg=0, vk_percent=13, vkr_percent=0.5
    )
    unit = read(put(net, "trafo", 0, tap_dependency_table=True, id_characteristic_table=4)).table("transformers")
    assert unit.loc[0, ["tap_percent", "vk_percent", "vkr_percent"]].tolist() == approx([-5, 13, 0.5])


def test_what_cannot_be_modelled_is_named_or_refused():
    net = document() | {"svc": one_row(name="SVC north"), "flux": one_row(bus=3)}
    assert "SVC north" in refusal(net)
    ignored = " ".join(read(net, guess=True).ignored)
    assert "SVC north" in ignored and "net.flux" in ignored
    assert refusal(document() | {"dcline": one_row(in_service=True)}).startswith("net.dcline, index 0")


def feeder(options=None, **tables):
    """10 kV and 1 + 1j ohms, to a demand of 1 MW."""
    bus = {"_object": {"columns": ["vn_kv"], "index": [0, 1], "data": [[10], [10]]}}
    line = {"from_bus": 0, "to_bus": 1, "length_km": 1, "r_ohm_per_km": 1, "x_ohm_per_km": 1} | tables.pop("line", {})
    tables = {"ext_grid": {"bus": 0}, "line": line, "load": {"bus": 1, "p_mw": 1}} | tables
    return {"bus": bus, "user_pf_options": options or {}} | {name: one_row(**cells) for name, cells in tables.items()}


def controller(kind, **attributes):
    return {"object": {"_class": kind, "_object": json.dumps(attributes)}, "in_service": True}


def test_the_temperature_counts_if_the_file_says_so():
    line = {"temperature_degree_celsius": 70, "alpha": 0.004}
    assert read(feeder({"consider_line_temperature": True}, line=line)).table("lines")["r_ohm"][0] == approx(1.2)
    assert read(feeder(line=line)).table("lines")["r_ohm"][0] == 1


def test_reactive_limits_hold_unless_the_file_exceeds_them_without_enforcing_them():
    gen = {"bus": 1, "p_mw": 0, "vm_pu": 1, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
    assert power_flow(read(feeder({"enforce_q_lims": True}, gen=gen))).generators["output_kvar"].item() == approx(200)
    lifted = read(feeder(gen=gen))
    assert power_flow(lifted).lowest_voltage_pu == approx(1) and "must exceed" in " ".join(lifted.ignored)
    assert read(feeder(gen=gen | {"max_q_mvar": 2})).table("generators")["q_max_kvar"][0] == 2000


def test_the_grids_limit_is_its_capacity():
    assert read(feeder(ext_grid={"bus": 0, "max_p_mw": 3})).table("substations")["capacity_kva"][0] == 3000


def test_a_transformer_to_a_dead_bus_is_dead_and_a_second_tap_needs_a_type():
    unit = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 1, "vn_hv_kv": 10, "vn_lv_kv": 10, "vk_percent": 4, "pfe_kw": 1}
    taps = {"tap_changer_type": None, "tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 2}
    net = feeder(trafo=unit | taps)
    assert read(net).table("transformers")["tap_percent"][0] == 0
    net["bus"]["_object"] |= {"columns": ["vn_kv", "in_service"], "data": [[10, True], [10, False]]}
    net["bus"]["_object"]["index"].append(2)
    net["bus"]["_object"]["data"].append([10, True])
    net["line"] = feeder(line={"to_bus": 2})["line"]
    assert read(net).table("transformers").empty


def test_controllers_give_their_settings():
    taps = document() | {
        "controller": one_row(
            **controller("DiscreteTapControl", element_index=0, side="lv", vm_lower_pu=1.04, vm_upper_pu=1.06)
        )
    }
    case = read(taps)
    assert 1.04 <= power_flow(case).buses["voltage_pu"][case.table("transformers")["lv_bus"][0]] <= 1.06
    settings = {"shunt_index": 0, "controlled_bus": 1, "vm_set_pu": 1, "tol": 0.005, "increment": 1}
    shunt = {"bus": 1, "q_mvar": -0.2, "step": 0, "max_step": 4}
    case = read(feeder(shunt=shunt, controller=controller("DiscreteShuntController", **settings)))
    assert power_flow(case).controls["steps_on"].item() == 3
    curve = {"qv_curve": {"vm_points_pu": [0.95, 1.05], "q_points_pu": [0.4, -0.4]}}
    sgen = {"bus": 1, "p_mw": 0.1, "sn_mva": 0.2}
    net = feeder(sgen=sgen, controller=controller("DERController", element="sgen", element_index=[0], q_model=curve))
    assert read(net).table("generators").loc[0, ["volt_var", "p_max_kw"]].tolist() == ["0.95:0.4|1.05:-0.4", 200]
    assert "DERController" in refusal(feeder(controller=controller("DERController", q_model="QModelQVCurve")))


def test_a_time_series_becomes_a_profile_and_the_tables_keep_their_values():
    frame = {"columns": ["a"], "index": [1577836800000, 1577837700000], "data": [[1], [3]]}
    where = {"element": "load", "variable": "p_mw", "element_index": [0], "profile_name": ["a"], "scale_factor": 0.5}
    case = read(feeder(controller=controller("ConstControl", data_source={"df": frame}, **where)))
    bus, profiles = case.table("buses").loc[1], case.table("profiles")
    assert (bus["p_kw"], profiles[bus["profile"]].tolist()) == (1000, [0.5, 1.5])
    assert str(profiles["time"][1]) == "2020-01-01 00:15:00"


def test_nothing_that_the_file_names_is_imported():
    read(document() | {"extra": {"_module": "this", "_class": "s", "_object": "{}"}})
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("table", "row", "cells", "words"),
    [
        ("line", 2, {"to_bus": 77}, "net.line, index 2, column to_bus: '77' is not an index of net.bus"),
        ("line", 0, {"r_ohm_per_km": -1}, "net.line, index 0, column r_ohm_per_km"),
        ("bus", 2, {"vn_kv": None}, "net.bus, index 6, column vn_kv"),
        ("load", 1, {"p_mw": "tbd"}, "net.load, index 1, column p_mw: 'tbd'"),
        ("trafo", 2, {"vn_lv_kv": 400}, "net.trafo, index 2, column vn_lv_kv"),
        ("switch", 3, {"bus": 0}, "net.switch, index 3, column bus"),
        ("ext_grid", 0, {"in_service": False}, "No external grid"),
    ],
)
def test_issues_point_at_the_file(table, row, cells, words):
    assert words in refusal(put(document(), table, row, **cells))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[" * 100_000, "nested more than"),
        (json.dumps({"bus": {"_object": "[" * 100_000}}).encode(), "nested more than"),
        (b'{"bus": \n  oops}', "line 2"),
        (b'{"type": "Other"}', "not a pandapower network"),
        (b'{"bus": {"_object": "/tmp/other.json"}}', "net.bus"),
        (b'{"bus": {}, "version": "1.6.1"}', "other units"),
    ],
    ids=range(6),
)
def test_other_json_is_refused(content, words):
    assert words in refusal(content)


def test_any_bytes_give_a_case_or_an_input_error():
    draw, outcomes = random.Random(1), set()
    odd = [
        None,
        True,
        0,
        -1,
        3,
        6,
        1e-320,
        1e12,
        1e308,
        10**400,
        float("nan"),
        "",
        "hv",
        "b",
        "\ud800\0",
        [],
        {},
        [[1]],
    ]
    texts = [json.dumps({k: v for k, v in document(version).items() if k != "gen"}) for version in (2, 3)]
    for _ in range(150):
        net = json.loads(draw.choice(texts))
        for _ in range(draw.randint(1, 4)):
            holder = net
            for _ in range(draw.choice([0, 1, 2, 3, 4, 4, 4, 4, 4, 4])):
                parts = holder if isinstance(holder, list) else list(holder.values())
                if isinstance(holder, dict) and draw.random() < 0.9:
                    parts = [holder[key] for key in ("_object", "data") if key in holder] or parts
                holder = draw.choice([part for part in parts if part and isinstance(part, list | dict)] or [holder])
            key = draw.randrange(len(holder)) if isinstance(holder, list) else draw.choice(list(holder))
            holder[key] = json.loads(json.dumps(draw.choice(odd)))
        content = json.dumps(net).encode()
        try:
            outcomes.add(bool(read_pandapower(content[: draw.choice([None] * 19 + [999])], "fuzzed")))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_an_option_that_is_not_modelled_is_asked_about_if_it_acts_on_something():
    net = document() | {"user_pf_options": {"tdpf": True}}
    assert read(net).table("lines").equals(read(document()).table("lines"))
    net["line"]["_object"]["columns"].append("tdpf")
    for row in net["line"]["_object"]["data"]:
        row.append(True)
    assert "tdpf" in refusal(net)
