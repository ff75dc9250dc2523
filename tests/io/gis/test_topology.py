import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, power_flow
from distcore.case.geography import gaps_of
from distcore.case.notes import warnings_about
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from tests.conftest import fewer_examples
from tests.io.gis.layers import CABLE, geojson, line, load, point, ring

SOURCE = {"substations": [point("S", 0, 0, KV=11)]}
UNIT = {"rating_kva": 400, "vk_percent": 4}


def lines_of(case):
    return case.table("lines").set_index("line")


def ends(case):
    return {name: {row.from_bus, row.to_bus} for name, row in lines_of(case).iterrows()}


def said(case):
    return " ".join([*case.converted, *warnings_about(case)])


def test_ends_snap_a_tee_splits_and_a_crossing_does_not():
    case = load(ring())
    (tee,) = ends(case)["tee"] - {"C"}
    assert ends(case) == {
        "north/1": {"Primary", tee},
        "north/2": {tee, "Mühle"},
        "south": {"Primary", "B"},
        "tie": {"B", "Mühle"},
        "tee": {tee, "C"},
        "across": {"B", "D"},
    }
    assert lines_of(case)["length_km"][["north/1", "north/2"]].tolist() == approx([2, 1], abs=1e-3)
    assert lines_of(case)["r_ohm"]["north/1"] == approx(1, abs=1e-3)
    assert "the widest 0.40 m" in said(case) and "an end of 1 line (tee)" in said(case)
    assert not warnings_about(case)


def test_a_gap_is_shown_and_a_larger_snap_closes_it():
    layers = ring()
    layers["lines"][3] = line("tee", (1000, 1003), (1000, 1500), STATUS="closed")
    case = load(layers)
    (miss,) = gaps_of(case).near_misses
    assert (miss.line, miss.distance_m) == ("north", approx(3, abs=0.2))
    assert [set(island) for island in gaps_of(case).islands] == [{miss.bus, "C"}]
    assert power_flow(case).unserved_kw == approx(900) and "1 near miss" in said(case)
    assert power_flow(load(layers, snap_m=5)).unserved_kw == 0


def test_sections_share_what_holds_for_the_whole_line():
    whole = {"NAME": "L", "R (ohm)": "2,0", "Length (m)": 1100, "failures_per_year": 0.4, "repair_h": 3, "max_a": 200}
    drawn = shapely.LineString([(1000, 0), (0, 0)]), whole | {"switchable": "yes", "protected": "yes"}
    loads = [point("A", 250, 0, P_KW=1), point("B", 500, 0, P_KW=1), point("C", 1000, 0, P_KW=1)]
    lines = lines_of(load({"lines": [drawn], "loads": loads, **SOURCE}))
    shares = np.array([0.5, 0.25, 0.25])
    for column, total in (("r_ohm", 2), ("length_km", 1.1), ("failures_per_year", 0.4)):
        assert lines[column].to_numpy() == approx(total * shares, rel=1e-4)
    assert set(lines["repair_h"]) == {3} and set(lines["max_a"]) == {200}
    assert lines["switch_at"][lines["switchable"]].to_dict() == {"L/1": "from", "L/3": "to"}
    assert lines["protected"].tolist() == [False, False, True]


def test_an_open_line_stays_one_open_point():
    layers = ring()
    layers["loads"] += [point("E", 2000, 300, P_KW=10), point("F", 2000, 600, P_KW=10)]
    assert power_flow(case := load(layers)).open_lines == ["tie/3"]
    assert "the last section was opened" in said(case)
    flow = power_flow(load(layers | {"switches": [point("NOP", 2000, 450, STATUS="open")]}))
    assert (flow.open_lines, flow.unserved_kw, flow.radial) == (["NOP"], 0, True)


@pytest.mark.parametrize(
    ("layer", "fields", "place", "south_kw"),
    [
        ("open_points", {}, (2000, 500), 150),
        ("switches", {"STATE": "NO"}, (2000, 999.5), 150),
        ("switches", {"STATE": "open"}, (1999.5, 1000), 1650),
        ("switches", {"STATE": "open", "LINE": "north"}, (2000, 1000), 1650),
    ],
)
def test_an_open_switch_opens_the_network_on_its_side_of_a_load(layer, fields, place, south_kw):
    layers = ring() | {layer: [point("SW", *place, **fields)]}
    layers["lines"][2][1]["STATUS"] = "closed"
    flow = power_flow(load(layers))
    assert (flow.open_lines, flow.unserved_kw, flow.radial) == (["SW"], 0, True)
    assert abs(flow.lines["flow_kw"]["south"]) == approx(south_kw, rel=0.03)


@pytest.mark.parametrize(
    ("place", "words"), [((2000.1, 1000), "Several lines or points meet"), ((2005, 500), "reach no line")]
)
def test_an_open_switch_without_a_clear_place_stops_the_load(place, words):
    layers = ring() | {"switches": [point("SW", *place, STATUS="open")]}
    layers["lines"][2][1]["STATUS"] = "closed"
    with pytest.raises(InputError, match=words):
        load(layers)


def test_an_open_switch_at_a_load_does_not_close_the_open_line_to_it():
    lines = [line("a", (0, 0), (90, 0), STATUS="open", from_bus="S", to_bus="A")]
    layers = {"lines": lines, "loads": [point("A", 90, 0, P_KW=5)], **SOURCE}
    layers["lines"].append(line("b", (0, 0), (0, 90), STATUS="closed", from_bus="S", to_bus="B"))
    assert power_flow(load(layers, {"switches": "from_bus,to_bus,status;B,A,open"})).unserved_kw == approx(5)


def test_with_closed_switches_drawn_only_they_can_be_opened():
    lines = lines_of(load(ring() | {"switches": [point("SW", 1500, 1000, STATUS="closed")]}))
    assert set(lines.index[lines["switchable"]]) == {"SW", "tie"}


def test_snapping_does_not_bridge_a_short_open_line():
    pieces = [(0, 100, "closed"), (100, 100.3, "closed"), (100.3, 100.6, "open"), (100.6, 200, "closed")]
    lines = [line(f"L{n}", (start, 0), (end, 0), STATUS=state) for n, (start, end, state) in enumerate(pieces)]
    case = load({"lines": lines, "loads": [point("A", 200, 0, P_KW=7)], **SOURCE})
    assert power_flow(case).unserved_kw == approx(7)
    assert power_flow(case, open_lines=[]).unserved_kw == 0


def test_voltage_levels_meet_only_at_a_transformer():
    layers = {
        "mv_cables": [line("1", (0, 0), (1000, 0), VOLTAGE_KV=11)],
        "lv_cables": [line("1", (1000, 0), (500, 0.5), **{"U (V)": 400})],
        "loads": [point("House", 500, 0.5, P_KW=20), point("Pump", 1000, 0, P_KW=5, KV=11)],
        **SOURCE,
    }
    assert power_flow(load(layers)).unserved_kw == approx(20)
    case = load(layers | {"transformers": [point("T", 1000, 0, **UNIT)]})
    assert case.table("buses").set_index("bus")["kv"][["House", "Pump"]].tolist() == [0.4, 11]
    assert power_flow(case).lines["flow_kw"]["T"] == approx(20.6, abs=0.2)
    for name in ("mv_cables", "lv_cables"):
        layers[name] = [(shape, CABLE) for shape, _ in layers[name]]
    with pytest.raises(InputError, match="several voltage levels"):
        load(layers)


def test_transformers_at_the_source_and_at_a_dead_end_get_buses_for_their_other_sides():
    units = [point("Main", 0, 0, hv_kv=33, lv_kv=11, **UNIT), point("T", 900, 0, hv_kv=11, lv_kv=0.4, **UNIT)]
    layers = {"lines": [line("L", (0, 0), (900, 0))], "loads": [point("A", 900, 0, P_KW=50)], "transformers": units}
    case = load(layers | {"substations": [point("S", 0, 0)]})
    kv = case.table("buses").set_index("bus")["kv"]
    assert (kv["S"], kv["A"], sorted(kv)) == (33, 0.4, [0.4, 11, 11, 33])
    assert power_flow(case).unserved_kw == 0


def test_lines_that_end_in_a_substation_outline_start_at_its_bus():
    lines = [line("east", (15, 5), (500, 0)), line("west", (-20.5, 0), (-500, 0)), line("past", (-90, 9), (90, 9))]
    case = load({"lines": lines, "substations": [(shapely.box(-20, -20, 20, 20), {"NAME": "S", "KV": 11})]})
    assert [name for name, buses in ends(case).items() if "S" in buses] == ["east", "west"]


def test_parts_rings_copies_and_empty_geometries():
    parts = shapely.MultiLineString([[(0, 0), (100, 0)], [(300, 0), (100.2, 0)]]), {"NAME": "M", "r_ohm": 3}
    loop = line("ring", (300, 0), (400, 0), (400, 100), (300, 100), (300, 0))
    idle = line("idle", (0, 0), (-50, 0), (-50, 50), (0, 0))
    layers = {"lines": [parts, loop, loop, idle, (None, {"NAME": "none", **CABLE})], **SOURCE}
    layers["loads"] = [point("A", 400, 100, P_KW=5), point("Far", 900, 900, P_KW=2), (None, {"NAME": "No", "P_KW": 1})]
    with pytest.raises(InputError, match=r"left out: 1 line \(none\)"):
        load(layers)
    case = load(layers, guess=True)
    assert lines_of(case)["r_ohm"].to_dict() == approx({"M/1": 1, "M/2": 2, "ring/1": 0.1, "ring/2": 0.1}, rel=0.01)
    assert power_flow(case).unserved_kw == approx(3)
    assert all(words in said(case) for words in ("copies were left out: 1 line (ring)", "(idle)", "(Far)", "(No)"))


def test_two_ids_on_one_route_are_put_to_the_user():
    layers = {"lines": [line("A", (0, 0), (100, 0)), line("B", (100, 0), (0, 0))], **SOURCE}
    with pytest.raises(InputError, match="circuits in parallel"):
        load(layers)
    assert len(load(layers, guess=True).table("lines")) == 2


def test_from_and_to_fields_count_and_not_the_geometry():
    lines = [
        line("a", (500, 0), (0, 0), FROM_NODE="S", TO_NODE="1"),
        line("b", (520, 0), (900, 0), FROM_NODE="1", TO_NODE="2"),
        line("c", (0, 0), (0, 400), (900, 0), FROM_NODE="S", TO_NODE="3"),
    ]
    loads = [point("x", 5000, 0, NODE=2, P_KW=5), point("y", 0, 400, NODE=None, P_KW=1)]
    case = load({"lines": lines, "loads": loads, **SOURCE})
    assert (ends(case)["a"], ends(case)["b"]) == ({"S", "1"}, {"1", "2"})
    buses = case.table("buses").set_index("bus")
    assert buses["p_kw"]["2"] == 5 and buses["lon"]["S"] < buses["lon"]["1"] < buses["lon"]["2"] < 9.22
    assert len(ends(case)["c/1"] & ends(case)["c/2"]) == 1 and "3" in ends(case)["c/2"]


def test_fields_that_only_look_like_buses_do_not_overrule_the_drawing():
    layers = ring()
    for name, field in (("lines", {"SOURCE": "survey"}), ("loads", {"LOCATION": "High Street"})):
        layers[name] = [(shape, fields | field) for shape, fields in layers[name]]
    assert power_flow(load(layers)).losses_kw == approx(power_flow(load(ring())).losses_kw)


def test_tables_beside_the_layers_join_by_id():
    layers = {
        "lines": [(shapely.LineString([(0, 0), (1000, 0)]), {"ID": 7})],
        "customers": [point("A", 500, 0), point("B", 500.3, 0), point("C", 1000, 0)],
        **SOURCE,
    }
    tables = {
        "lines": "id,conductor;7,Al95",
        "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a;Al95,0.32,0.1,240",
        "loads": "name,p_kw;A,10;B,20;C,1;C,2",
        "generators": "generator,bus,p_kw;PV,C,4",
    }
    case = load(layers, tables)
    assert lines_of(case)["r_ohm"].tolist() == approx([0.16, 0.16], rel=1e-3)
    assert case.table("buses").set_index("bus")["p_kw"].to_dict() == {"S": 0, "A": 30, "C": 3}
    assert case.table("generators")["bus"].tolist() == ["C"]


def test_a_field_whose_values_are_in_the_catalogue_is_proposed_as_the_conductor():
    layers = {"lines": [(shapely.LineString([(0, 0), (1000, 0)]), {"TYPE": "Al95"})], **SOURCE}
    tables = {"cable_types": "type,r_ohm_per_km,x_ohm_per_km,max_a;Al95,0.32,0.1,240"}
    assert load(layers, tables, guess=True).table("lines")["r_ohm"][0] == approx(0.32)


def test_substations_of_several_kinds_are_questioned():
    stations = [point("S", 0, 0, KV=11, TYPE="primary"), point("K", 500, 1000, KV=11, TYPE="secondary")]
    with pytest.raises(InputError, match="'primary' and 'secondary'"):
        load(ring() | {"substations": stations})


def test_one_layer_of_everything_is_divided_by_its_field_of_kinds():
    features = [(shape, fields | {"type": name[:-1]}) for name, layer in ring().items() for shape, fields in layer]
    case = load_files({"network.json": geojson(features)}, ImportOptions())
    assert power_flow(case).losses_kw == approx(power_flow(load(ring())).losses_kw)


def test_layers_of_other_things_are_left_out_and_named():
    others = {
        "roads": [(shapely.LineString([(0, 0), (2000, 1000)]), {"NAME": "High Street"})],
        "poles": [point("P1", 500, 1000, HEIGHT=9)],
        "trees": [point("Oak", 70, 70)],
    }
    case = load(ring() | others)
    assert ends(case) == ends(load(ring())) and "'roads', 'poles' and 'trees'" in said(case)
    with pytest.raises(InputError, match="'things' is not understood"):
        load(ring() | {"things": [point("X", 500, 1000, AMOUNT=9)]})


def test_layers_of_lines_may_differ_in_their_units():
    wire = shapely.LineString([(1000, 0), (2000, 0)]), {"ID": "W", "R (ohm/m)": 0.002, "X_OHM_KM": 0.4}
    case = load({"cables": [line("C", (0, 0), (1000, 0))], "overhead_lines": [wire], **SOURCE})
    assert lines_of(case)["r_ohm"].to_dict() == approx({"C": 0.5, "W": 2}, rel=1e-4)


@fewer_examples
@given(st.integers(0, 10**6))
def test_a_random_tree_of_tees_keeps_its_distances(seed):
    """Each line starts somewhere on an earlier one, a little beside it, and may cross others."""
    random = np.random.default_rng(seed)
    drawn, loads, distances_m = [(np.zeros(2), np.array([3000.0, 0]), 0.0)], [], {}
    while len(drawn) < 12:
        start, end, before_m = drawn[random.integers(len(drawn))]
        tee = start + random.uniform(0.05, 0.95) * (end - start)
        far = tee + random.uniform(-1000, 1000, 2)
        shapes = [shapely.LineString(other[:2]) for other in drawn]
        tips = shapely.points([tip for other in drawn for tip in other[:2]])
        clear = sum(shapely.distance(shapely.points([[tee], [far]]), shapes).ravel() < 5) == 1
        if clear and shapely.distance(shapely.LineString([tee, far]), tips).min() > 5:
            drawn.append((tee, far, before_m + np.hypot(*(tee - start))))
    for number, (start, end, before_m) in enumerate(drawn):
        loads.append(point(f"N{number}", *end, P_KW=1))
        distances_m[f"N{number}"] = before_m + np.hypot(*(end - start))
    noisy = [np.array(one[:2])[:: random.choice([1, -1])] + random.uniform(-0.2, 0.2, (2, 2)) for one in drawn]
    case = load({"lines": [line(f"L{n}", *noisy[n]) for n in random.permutation(12)], "loads": loads, **SOURCE})
    graph = nx.from_pandas_edgelist(case.table("lines"), "from_bus", "to_bus", "length_km")
    found_km = nx.single_source_dijkstra_path_length(graph, "S", weight="length_km")
    assert nx.is_tree(graph)
    assert {bus: 1000 * found_km[bus] for bus in distances_m} == approx(distances_m, abs=3)
