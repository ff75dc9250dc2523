import json
import random
import sys
from pathlib import Path

import pytest
from pytest import approx

from distcore import InputError, load_case, power_flow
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
    return read_pandapower(json.dumps(net).encode(), "net", ImportOptions(**options))


def refusal(content):
    with pytest.raises(InputError) as raised:
        read_pandapower(content if isinstance(content, bytes) else json.dumps(content).encode(), "net")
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
        (b'{"type": "FeatureCollection"}', "not a pandapower network"),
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
