"""The unbalanced flow, the edits of a three-phase case and the export, against OpenDSS on its own."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dss import DSS
from pytest import approx

from data.make_unbalanced import make_unbalanced
from distcore import Case, InputError, load_case, power_flow, reconfigure, save_case, time_series
from distcore.case.notes import warnings_about
from distcore.cli.main import main
from distcore.errors import VoltageCollapseError
from distcore.network.phases import phases_of
from distcore.paths import CASES_FOLDER
from distcore.powerflow.unbalanced import solver_of
from distcore.results.hover import bus_facts, line_facts
from distcore.results.network_view import network_view_of

# A regulator for each phase, a lateral, a centre-tapped service, a tie of three phases and a tie of one.
SCRIPT = """
new circuit.test bus1=s basekv=12.47 pu=1.0 r1=0 x1=0.001 r0=0 x0=0.001
new loadshape.day npts=3 interval=1 mult=[0.4 1 0.7]
new loadshape.night npts=3 interval=1 mult=[1 0.2 0.5]
new linecode.three units=km r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=10 c0=5 normamps=300
new linecode.one nphases=1 units=km r1=1 x1=0.8 r0=1 x0=0.8 c1=0 c0=0 normamps=40
new line.sa bus1=s bus2=a switch=yes linecode=three length=2 units=km
new transformer.r1 phases=1 buses=[a.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01 %loadloss=0.001
new transformer.r2 like=r1 buses=[a.2 r.2]
new transformer.r3 like=r1 buses=[a.3 r.3]
new regcontrol.r1 transformer=r1 winding=2 vreg=123 band=2 ptratio=60
new regcontrol.r2 like=r1 transformer=r2
new regcontrol.r3 like=r1 transformer=r3
new line.rb bus1=r bus2=b switch=yes linecode=three length=3 units=km
new line.bl phases=1 bus1=b.2 bus2=l.2 linecode=one length=1 units=km
new line.tie bus1=s bus2=b switch=yes linecode=three length=6 units=km
new line.thin phases=1 bus1=s.1 bus2=b.1 switch=yes linecode=one length=1 units=km
new transformer.t phases=1 windings=3 buses=[l.2 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
new load.a bus1=a kv=12.47 kw=900 kvar=300 vminpu=0.7
new load.b1 phases=1 bus1=b.1 kv=7.2 kw=700 kvar=200 yearly=day vminpu=0.7
new load.b3 phases=1 bus1=b.3 kv=7.2 kw=200 kvar=50 yearly=night vminpu=0.7
new load.l phases=1 bus1=l.2 kv=7.2 kw=300 kvar=100 vminpu=0.7
new load.x phases=1 bus1=x.1 kv=0.12 kw=30 kvar=10 vminpu=0.7
new pvsystem.sun phases=1 bus1=b.3 kv=7.2 pmpp=100 kva=110 irradiance=1
open line.tie 1
open line.thin 1
set voltagebases=[12.47 0.208] tolerance=1e-8 maxcontroliter=100
calcvoltagebases
"""
THREE_WIRE = """
new circuit.test bus1=s basekv=69
new transformer.t buses=[s a] conns=[delta delta] kvs=[69 4.8] kvas=[3000 3000] xhl=5
new line.ab bus1=a bus2=b r1=0.3 x1=0.3 r0=0.6 x0=0.9 length=1
new load.b phases=1 bus1=b.1.2 conn=delta kv=4.8 kw=600 kvar=200
set voltagebases=[69 4.8] tolerance=1e-8
calcvoltagebases
"""
ENGINE = DSS.NewContext()


def solved(script):
    ENGINE.Text.Commands(["clear", *script.splitlines(), "solve"])
    return ENGINE.ActiveCircuit


def losses_kw(script):
    return solved(script).Losses[0] / 1000


def exported(case, folder):
    save_case(case, folder / "out.dss")
    return (folder / "out.dss").read_text()


def imported(script, folder):
    (folder / "feeder.dss").write_text(script)
    return load_case(folder / "feeder.dss")


def edited(case, table, row_id, **cells):
    rows = case.given(table)
    rows = rows.set_index(rows.columns[0])
    for column, cell in cells.items():
        rows.loc[row_id, column] = cell
    return case.with_tables(**{table: rows.reset_index()})


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return imported(SCRIPT, tmp_path_factory.mktemp("feeder"))


def test_the_flow_is_that_of_opendss_whatever_was_solved_before(feeder):
    power_flow(feeder, open_lines=["sa", "thin"])
    flow, right = power_flow(feeder), solved(SCRIPT)
    voltages = dict(zip(right.AllNodeNames, right.AllBusVmagPu, strict=True))
    assert (flow.flow_model, flow.losses_kw) == ("unbalanced", approx(right.Losses[0] / 1000, rel=1e-5))
    by_phase = flow.to_dict()["phase_voltages_pu"]
    assert list(by_phase["b"].values()) == approx([voltages[f"b.{node}"] for node in (1, 2, 3)], abs=1e-6)
    assert flow.buses["voltage_pu"]["l"] == approx(voltages["x.1"], abs=1e-3)
    assert flow.to_dict()["served_kw"] == approx(2130, rel=1e-4)
    right.SetActiveBus("b")
    assert flow.buses["unbalance"]["b"] == approx(
        right.ActiveBus.SeqVoltages[2] / right.ActiveBus.SeqVoltages[1], rel=1e-4
    )
    right.SetActiveElement("line.bl")
    (overload,) = flow.violations
    assert (overload.where, overload.limit) == ("bl (phase B)", approx(40))
    assert overload.value == approx(right.ActiveCktElement.CurrentsMagAng[0], rel=1e-5)


def test_a_limit_on_a_secondary_names_its_leg(feeder):
    broken = power_flow(feeder.with_settings(vmin_pu=1.05)).violations
    assert "l (secondary x, leg 1)" in [violation.where for violation in broken]


def test_dead_phases_are_traced_and_their_demand_is_unserved(feeder):
    flow = power_flow(feeder, open_lines=["rb", "tie"])
    answer, network = flow.to_dict(), solver_of(feeder).network
    assert answer["dead_phases"] == {"b": "bc", "l": "b"}
    assert (answer["unserved_kw"], answer["served_kw"]) == approx((530, 1600), rel=1e-4)
    assert answer["lowest_voltage_pu"] > 0.95 and flow.generators["output_kw"]["sun"] == approx(0, abs=1e-6)
    missing = phases_of(feeder).missing(~network.line_mask(["rb", "tie"]))
    assert dict(zip(network.bus_ids[missing > 0], missing[missing > 0], strict=True)) == {"b": 6, "l": 2}


def test_a_regulator_that_is_fed_backwards_is_named(feeder):
    assert power_flow(feeder, open_lines=["sa", "thin"]).to_dict()["reversed_regulators"] == ["r1"]
    assert power_flow(feeder).to_dict()["reversed_regulators"] == []


def test_a_three_wire_feeder_has_voltages_between_phases(tmp_path):
    flow, right = power_flow(imported(THREE_WIRE, tmp_path)), solved(THREE_WIRE)
    right.SetActiveBus("b")
    between = np.abs(right.ActiveBus.puVLL.view(complex))
    assert list(flow.to_dict()["phase_voltages_pu"]["b"].values()) == approx(between, abs=1e-5)


EDITS = {
    "demand": (("buses", "b"), {"p_kw": 450}, "load.b1.kw=350\nload.b1.kvar=200\nload.b3.kw=100\nload.b3.kvar=50"),
    "new demand": (("buses", "r"), {"p_kw": 500}, "new load.r bus1=r kv=12.47 kw=500 kvar=0"),
    "capacitor": (("buses", "b"), {"shunt_kvar": 300}, "new capacitor.c bus1=b kv=12.47 kvar=300"),
    "state": (("lines", "tie"), {"status": "closed"}, "close line.tie 1"),
    "impedance": (("lines", "bl"), {"r_ohm": 3}, "edit line.bl r1=3 r0=3 x1=0.8 x0=0.8 c1=0 c0=0"),
    "source": (("substations", "s"), {"v_pu": 1.04}, "vsource.source.pu=1.04"),
    "solar": (("generators", "sun"), {"p_kw": 300}, "edit pvsystem.sun pmpp=300 kva=330"),
    "new unit": (
        ("generators", "G 1"),
        {"bus": "b", "p_kw": 400, "phases": "a"},
        "new generator.g phases=1 bus1=b.1 kv=7.2 kw=400 kvar=0",
    ),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_of_the_tables_is_that_edit_of_the_script(feeder, name, tmp_path):
    row, cells, commands = EDITS[name]
    case, right_kw = edited(feeder, *row, **cells), losses_kw(SCRIPT + commands)
    assert right_kw != approx(power_flow(feeder).losses_kw, rel=1e-3)
    assert power_flow(case).losses_kw == approx(right_kw, rel=1e-4)
    assert losses_kw(exported(case, tmp_path)) == approx(right_kw, rel=1e-4)


def test_an_edit_that_the_model_cannot_take_is_refused_by_its_cell(feeder):
    case = edited(feeder, "transformers", "r1", vk_percent=5)
    with pytest.raises(InputError, match="transformers, row 2, column vk_percent"):
        power_flow(case)
    assert "vk_percent" in network_view_of(case).warnings[0]


def test_an_operating_point_is_the_same_as_an_edit(feeder):
    solver = solver_of(feeder)
    network, bus = solver.network, solver.network.bus_ids.get_indexer(["b"])
    flow = solver.try_flow(network.with_units(bus, np.array([0.4])), network.closed, added_phases=["a"])
    assert flow.losses_kw == approx(losses_kw(SCRIPT + EDITS["new unit"][2]), rel=1e-4)
    half = solver.try_flow(network.scaled(0.5, 0), network.closed)
    assert half.losses_kw == approx(losses_kw(SCRIPT + "set loadmult=0.5\ndisable pvsystem.sun"), rel=1e-4)


def test_a_time_series_follows_each_loads_own_shape_and_so_does_the_export(feeder, tmp_path):
    series = time_series(feeder)
    for script in (SCRIPT, exported(feeder, tmp_path).removesuffix("solve\n")):
        ENGINE.Text.Commands(["clear", *script.splitlines(), "set mode=yearly number=1 stepsize=1h controlmode=static"])
        right = [ENGINE.ActiveCircuit.Solution.Solve() or ENGINE.ActiveCircuit.Losses[0] / 1000 for _ in range(3)]
        assert list(series.by_step["losses_kw"]) == approx(right, rel=1e-4)
    assert series.flow_at(2).losses_kw == approx(right[2], rel=1e-4)
    assert (series.to_dict()["flow_model"], series.violation_hours) == ("unbalanced", 3)
    assert list(series.tap_operations) == ["r1", "r2", "r3"] and series.tap_operations["r1"] > 0


def tables(folder, loads, lateral=""):
    texts = {
        "buses": "bus,kv\nS,11\nA,11\nB,11",
        "lines": f"line,from_bus,to_bus,r_ohm,x_ohm,max_a,phases\nSA,S,A,1,1,,\nAB,A,B,2,0,100,{lateral}",
        "substations": "bus\nS",
        "loads": loads,
    }
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return load_case(folder)


def test_a_single_phase_lateral_from_tables_carries_its_whole_load(tmp_path):
    case = tables(tmp_path, "bus,p_kw\nB,300", lateral="b")
    flow = power_flow(case)
    amperes = 300 / (flow.buses["voltage_b_pu"]["B"] * 11 / 3**0.5)
    assert flow.lines["current_b_a"].tolist() == approx([amperes] * 2, rel=1e-5)
    assert flow.lines["loading"]["AB"] == approx(amperes / 100, rel=1e-5)
    assert flow.losses_kw == approx(amperes**2 * (5 / 3 + 2) / 1000, rel=1e-4)  # a self impedance of (z0 + 2 z1) / 3
    assert f"B: {amperes:.1f} A" in line_facts(case, flow)[1] and bus_facts(case, flow)[2][1].startswith("B: 0.9")
    legend = {trace.name for trace in network_view_of(case).map.figure().data}
    assert {"Phases ABC", "Phase B"} <= legend


def test_demand_by_phase_stays_balanced_until_phases_are_asked_for(tmp_path):
    case = tables(tmp_path, "bus,p_a_kw,p_b_kw,p_c_kw\nB,100,200,\nB,,,600")
    assert power_flow(case).losses_kw == power_flow(tables(tmp_path, "bus,p_kw\nB,900")).losses_kw
    save_case(edited(case, "buses", "B", phases="abc"), tmp_path / "saved.zip")
    asked = power_flow(load_case(tmp_path / "saved.zip"))
    by_rows = power_flow(tables(tmp_path, "bus,Phase,p_kw\nB,A,100\nB,B,200\nB,C,600"))
    assert asked.losses_kw == approx(by_rows.losses_kw) and asked.losses_kw > 1.3 * power_flow(case).losses_kw


def test_demand_on_a_phase_that_does_not_arrive_is_named(tmp_path):
    case = tables(tmp_path, "bus,phases,p_kw\nB,a,100\nB,b,50", lateral="b")
    assert power_flow(case).unserved_kw == approx(100)
    assert "B (A)" in " ".join(warnings_about(case))


def test_too_much_demand_is_a_collapse(tmp_path):
    with pytest.raises(VoltageCollapseError) as raised:
        power_flow(tables(tmp_path, "bus,p_kw\nB,20000", lateral="b"))
    assert 0.05 < raised.value.load_share < 0.2


def equipped(**transformer):
    """With ids that OpenDSS would confuse, a ZIP load, shunts, an ideal link, charging and an island."""
    names = ["hv", "A.1", "a.1", "a 1", "ü!", "dark"]
    buses = {"bus": names, "kv": [33, *[11] * 5], "p_kw": [0, 0, 2000, 1500, 300, 50], "q_kvar": [0, 0, 700, 400, 0, 0]}
    buses |= {"z_share": [0, 0, 0.3, 0, 0, 0], "i_share": [0, 0, 0.2, 0, 0, 0], "shunt_kvar": [0, 0, 300, -100, 0, 0]}
    lines = {"line": ["L", "l", "link", "cut"], "from_bus": names[1:5], "to_bus": names[2:]}
    lines |= {
        "r_ohm": [1, 1, 0, 1],
        "x_ohm": [1, 2, 0, 1],
        "b_us": [300, 0, 0, 90],
        "status": [*["closed"] * 3, "open"],
    }
    unit = {
        "transformer": "T",
        "hv_bus": "hv",
        "lv_bus": "A.1",
        "rating_kva": 8000,
        "vk_percent": 8,
        "vkr_percent": 0.6,
    }
    return Case.from_tables(
        buses=pd.DataFrame(buses),
        lines=pd.DataFrame(lines),
        transformers=pd.DataFrame([unit | {"iron_kw": 6, "i0_percent": 0.2, "shift_deg": 150} | transformer]),
        substations=pd.DataFrame({"bus": ["hv"], "v_pu": [1.01]}),
        generators=pd.DataFrame({"generator": ["G", "off"], "bus": ["a 1", "dark"], "p_kw": [500, 80]}),
    )


REGULATED = {"v_set_pu": 1.03, "tap_step_percent": 1.25, "tap_min_percent": -10, "tap_max_percent": 10}


@pytest.mark.parametrize("transformer", [{"tap_percent": -2.5}, REGULATED, REGULATED | {"tap_side": "lv"}])
def test_balanced_tables_give_one_result_in_our_flow_the_export_and_by_phase(transformer, tmp_path):
    case = equipped(**transformer)
    balanced, by_phase = power_flow(case), power_flow(edited(case, "buses", "hv", phases="abc"))
    assert losses_kw(exported(case, tmp_path)) == approx(balanced.losses_kw, rel=2e-3)
    assert by_phase.losses_kw == approx(balanced.losses_kw, rel=2e-3)
    assert by_phase.taps == approx(balanced.taps) and by_phase.unserved_kw == approx(50)
    for table, column in (("buses", "voltage_pu"), ("lines", "current_a"), ("lines", "loading")):
        expected = getattr(balanced, table)[column].tolist()
        assert getattr(by_phase, table)[column].tolist() == approx(
            expected, rel=4e-3 if table == "lines" else 1e-4, abs=1e-4, nan_ok=True
        )


@pytest.mark.parametrize("bidirectional", ["yes", "no"])
def test_controls_from_the_tables_settle_as_in_the_balanced_flow(bidirectional, tmp_path):
    """The regulator is fed from the side that it regulates."""
    buses = {"bus": ["S", "A", "B"], "kv": 11, "p_kw": [0, 0, 2500], "q_kvar": [0, 0, 1200]}
    bank = {"switched_kvar": 600, "switched_steps": 2, "v_on_pu": 0.98, "v_off_pu": 1.06}
    unit = {"transformer": "R", "hv_bus": "A", "lv_bus": "S", "rating_kva": 5000, "vk_percent": 0.5}
    case = Case.from_tables(
        buses=pd.DataFrame(buses | {column: [None, None, cell] for column, cell in bank.items()}),
        lines=pd.DataFrame([{"line": "L", "from_bus": "A", "to_bus": "B", "r_ohm": 3, "x_ohm": 3}]),
        transformers=pd.DataFrame([unit | REGULATED | {"bidirectional": bidirectional}]),
        substations=pd.DataFrame({"bus": ["S"]}),
    )
    balanced, phased = power_flow(case), edited(case, "buses", "S", phases="abc")
    assert power_flow(phased).taps == approx(balanced.taps) and bool(balanced.taps["R"]) == (bidirectional == "yes")
    assert power_flow(phased).losses_kw == approx(balanced.losses_kw, rel=1e-4)
    assert losses_kw(exported(phased, tmp_path)) == approx(balanced.losses_kw, rel=1e-4)


def test_the_phases_change_the_best_switching_of_the_bundled_feeder(tmp_path, capsys):
    make_unbalanced(tmp_path)
    for made in tmp_path.iterdir():
        assert made.read_text() == (CASES_FOLDER / "unbalanced" / made.name).read_text()
    case = load_case("unbalanced")
    balanced = reconfigure(case.with_tables(**{t: case.given(t).drop(columns="phases") for t in ("buses", "lines")}))
    assert power_flow(case, open_lines=balanced.open_lines).violations and not balanced.after.violations
    assert main(["reconfigure", "unbalanced", "--json", "--save-case", str(tmp_path / "plan.dss")]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert not power_flow(case, open_lines=answer["open_lines"]).violations
    assert losses_kw((tmp_path / "plan.dss").read_text()) == approx(answer["losses_kw"], rel=1e-5)


def test_a_balanced_case_never_loads_the_engine(tmp_path):
    code = "import distcore, sys; distcore.save_case(distcore.load_case('baran33'), sys.argv[1]);"
    code += "sys.exit(bool({'dss', 'distcore.opendss.engine'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "out.dss"]).returncode == 0
