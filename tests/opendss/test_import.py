import math

import numpy as np
import pytest
from pytest import approx

from distcore import InputError, load_case, power_flow, save_case
from distcore.case.notes import warnings_about
from distcore.case.phases import as_ids, is_three_phase
from distcore.case.profiles import profiles_of
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.opendss.language import PROPERTIES
from distcore.opendss.stored import model_of
from distcore.project.model import Project
from distcore.project.study_file import write_study
from distcore.ui.state.upload import PendingUpload
from tests.opendss.scripts import FEEDER, read, row


@pytest.fixture(scope="module")
def case():
    return read()


@pytest.fixture(scope="module")
def transferred_kw():
    engine = engine_with(f"{FEEDER}New Line.Tie linecode=Main bus1=D bus2=C\nopen line.sw1 1\nsolve")
    return engine.ActiveCircuit.Losses[0] / 1000


def engine_with(text):
    """OpenDSS itself, given the text as it is."""
    from dss import DSS

    engine = DSS.NewContext()
    engine.Text.Commands(text.replace("/* New", "! New").replace("*/", ""))
    return engine


@pytest.mark.parametrize(
    "more",
    [
        "",
        "set loadmult=0.5\nLoad.Works.status=fixed",
        "Edit LineCode.Main r1=2 r0=4\nNew Line.Late bus1=D bus2=F linecode=Main\nNew Load.F bus1=F kw=500",
        "var @kw=700\nbatchedit load.^s.*p$ kw=@kw\ndisable capacitor.bank",
        "New Load.Share bus1=B xfkva=500 pf=-0.9\nset allocationfactors=0.8\nopen Load.Works 1",
        "New Generator.G bus1=D kw=400 pf=0.9\nset genmult=0.5\nTransformer.RegB.wdg=2 tap=(0.00625 4 * 1 +)",
    ],
)
def test_the_rebuilt_model_solves_as_the_script_does(more):
    same = more.replace("open Load.Works 1", "disable Load.Works")  # the engine is erratic with an open load
    engine = engine_with(f"{FEEDER}{same}\nset tolerance=1e-8\nsolve")
    assert power_flow(read(more)).losses_kw == approx(engine.ActiveCircuit.Losses[0] / 1000, rel=1e-4)


def test_the_properties_are_in_the_engines_order():
    from dss import DSSException

    engine = engine_with("new circuit.a")
    for kind, names in PROPERTIES.items():
        try:
            engine.Text.Command = f"new {kind}.x"
        except DSSException:  # a control without its element
            assert "control" in kind or kind in ("fuse", "recloser", "relay")
        assert tuple(map(str.lower, engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames)) == names


def test_the_equivalent_keeps_the_names_and_folds_the_secondary(case):
    assert is_three_phase(case)
    assert set(case.table("buses")["bus"]) == {"sub", "r", "a", "b", "c", "d", "e"}
    assert list(row(case, "lines", "far")[["r_ohm", "x_ohm", "length_km", "max_a"]]) == approx([0.6, 1.2, 3, math.inf])
    assert list(row(case, "lines", "tap")[["phases", "max_a"]]) == ["b", 300]
    assert list(case.table("lines").query("switchable")["line"]) == ["sw1"]
    assert list(row(case, "buses", "d")[["p_kw", "q_kvar"]]) == approx([200, 100])
    assert (row(case, "buses", "e")["p_kw"], row(case, "buses", "c")["z_share"]) == (20, 1)
    assert row(case, "buses", "b")["shunt_kvar"] == approx(300)
    assert list(row(case, "generators", "roof")[["bus", "phases", "p_max_kw"]]) == ["e", "b", approx(5, abs=0.01)]
    bank = row(case, "transformers", "rega")
    assert (bank["rating_kva"], bank["phases"]) == (6000, "abc")
    assert bank["tap_percent"] == approx(3 * 0.625 / 3)
    model = model_of(case)
    assert [element.name for element in model.elements_of("transformers", "rega")] == ["rega", "regb", "regc", "rega"]
    assert model.folded == {"x": "e"}
    assert as_ids(case, ["Line.SW1", "Far", "Nothing"]) == ["sw1", "far", "Nothing"]


@pytest.mark.parametrize(
    "tie",
    [
        "bus2=C\nopen Line.Tie term=2",
        "bus2=C enabled=no",
        "bus2=C_OPEN",
        "bus2=C.4.5.6",
        "bus2=C\nNew SwtControl.S Line.Tie 1 action=open",
    ],
)
def test_each_way_to_say_open_gives_a_tie_that_can_be_closed(case, transferred_kw, tie):
    tied = read(f"New Line.Tie linecode=Main bus1=D {tie}")
    assert list(row(tied, "lines", "tie")[["to_bus", "status", "switchable"]]) == ["c", "open", True]
    assert power_flow(tied).losses_kw == approx(power_flow(case).losses_kw, rel=1e-4)
    assert power_flow(tied, open_lines=["sw1"]).losses_kw == approx(transferred_kw, rel=1e-3)


def test_the_user_chooses_the_switches_where_none_is_marked():
    unmarked = {"Master.dss": FEEDER.replace("switch=yes", "length=0.001")}
    assert any("marks no closed line" in note for note in warnings_about(read(files=unmarked)))
    chosen = read(files=unmarked, switches=("S*", "Line.Far"))
    assert list(chosen.table("lines").query("switchable")["line"]) == ["sw1", "far", "side"]
    assert not warnings_about(chosen)
    with pytest.raises(InputError, match="No line matches 'q'"):
        read(switches=("q",))


def test_a_missing_voltage_base_comes_from_the_windings():
    case = read("set voltagebases=[12.47]")
    assert model_of(case).base_kv["x"] == approx(0.12 * 3**0.5)


def test_load_shapes_become_profiles():
    more = r"""
    New LoadShape.Day npts=4 interval=0.5 mult=(file=Shapes\DAY.csv col=2 header=yes) action=normalize
    New LoadShape.Meter npts=2 interval=1 sngfile=meter.sng qmult=[10 40] useactual=yes
    Load.Works.daily=Day
    Load.Shop.yearly=Meter"""
    files = {"shapes/day.csv": "h,kW\n1,2\n2,4\n3,8\n4,6\n5,99", "meter.sng": np.float32([50, 25]).tobytes()}
    case = read(more, files)
    profiles = profiles_of(case)
    assert (profiles.names, profiles.step_h) == (("day", "meter", "meter_kvar"), 0.5)
    assert profiles.values.T.tolist() == [[0.25, 0.5, 1, 0.75], [1, 1, 0.5, 0.5], [0.25, 0.25, 1, 1]]
    assert list(row(case, "buses", "d")[["p_kw", "q_kvar", "profile", "q_profile"]]) == [50, 40, "meter", "meter_kvar"]


@pytest.mark.parametrize(("text", "column"), [("0,25\n0,5\n1", 1), ("1;0,25\n2;0,5\n3;1", 2)])
def test_a_shape_with_decimal_commas(text, column):
    case = read(f"New LoadShape.S mult=(file=s.csv col={column})\nLoad.Shop.daily=S", {"s.csv": text})
    assert profiles_of(case).values.ravel().tolist() == [0.25, 0.5, 1]


@pytest.mark.parametrize(
    ("command", "text", "place"),
    [
        ("buscoords XY.csv", "Bus,X,Y\nA, 0, 0\nB 30 40", {"x": 30, "y": 40}),
        ("buscoords xy.csv", "A;1 000,5;7\nB;2 000,5;8", {"x": 2000.5, "y": 8}),
        ("latlongcoords xy.csv", "A,48.1,7.8\nB,48.2,7.9", {"lon": 7.9, "lat": 48.2}),
        ("buscoords xy.csv", "A,35.1,-97.1\nB,35.2,-97.2\nC,0,0", {"lon": -97.2, "lat": 35.2}),
        ("", "\n".join(f"{bus},{place},1" for place, bus in enumerate("ABCDE")), {"x": 1, "y": 1}),
    ],
)
def test_coordinates(command, text, place):
    assert dict(row(read(command, {"xy.csv": text}), "buses", "b")[list(place)]) == place


def test_what_is_not_modelled_is_named():
    case = read("New IndMach012.Motor bus1=B\n~ kw=5\nAllocateLoads\nNew Monitor.M Line.Head\nShow voltages")
    assert "indmach012.motor (Master.dss, line 29)" in case.ignored[0]
    assert "the command allocateloads" in case.ignored[0]
    assert any("the class monitor and the command show" in note for note in case.converted)


def test_the_master_script_is_found_or_asked_for(tmp_path):
    circuit, rest = FEEDER.split("New WireData")
    files = {
        "model/Feeder.dss": "redirect Parts\\SOURCE.dss\nredirect parts/rest.txt",
        "model/parts/source.dss": circuit,
        "model/parts/rest.txt": "New WireData" + rest,
        "model/Run.dss": "compile feeder.dss\nLoad.Shop.kw=1\nsolve",
    }
    contents = {name: text.encode() for name, text in files.items()}
    assert row(load_files({"a.zip": write_zip(contents)}), "buses", "d")["p_kw"] == 200
    contents["model/Light.dss"] = (FEEDER + "Load.Shop.kw=7").encode()
    for name, content in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"Several scripts .*Light\.dss.*Feeder\.dss"):
        load_case(tmp_path)
    assert row(load_case(tmp_path, master="light.dss"), "buses", "d")["p_kw"] == 7
    upload = PendingUpload({name.rpartition("/")[2]: content for name, content in contents.items()})
    assert upload.needs_the_user
    assert upload.master_scripts == ["Light.dss", "Feeder.dss"]
    upload.answer("master", "Feeder.dss")
    assert row(upload.outcome.case, "buses", "d")["p_kw"] == 200


@pytest.mark.parametrize("name", ["folder", "case.zip", "case.xlsx", "case.distcore"])
def test_the_model_survives_an_edit_and_saving(case, name, tmp_path):
    buses = case.given("buses")
    edited = case.with_tables(buses=buses.assign(p_kw=buses["p_kw"] * 1.5))
    if name.endswith("distcore"):
        (tmp_path / name).write_bytes(write_study(Project(edited)))
    else:
        save_case(edited, tmp_path / name)
    again = load_case(tmp_path / name)
    assert model_of(again).elements == model_of(case).elements
    assert power_flow(again).losses_kw == approx(power_flow(edited).losses_kw)
    assert power_flow(again).losses_kw > 1.5 * power_flow(case).losses_kw


@pytest.mark.parametrize(("typed", "phases"), [("CB", "bc"), ("ABCN", "abc"), ("L1", "a"), ("1.3", "ac"), ("3", "")])
def test_phases_as_planners_write_them(case, typed, phases):
    assert set(case.with_tables(lines=case.given("lines").assign(phases=typed)).table("lines")["phases"]) == {phases}
