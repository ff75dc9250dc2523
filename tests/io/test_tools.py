"""Other tools' tables. Most describe one synthetic feeder, whose losses have a closed form."""

import contextlib
import io
import math
import random
import struct
import zlib

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from distcore import InputError, load_case, power_flow
from distcore.case.size_limits import TooLarge
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from tests.io.workbooks import xlsx

# 10 kV, 1 + 2j ohms, and a demand of 1 MW and 0.5 Mvar
_HALF = 100 / 2 - (1 * 1 + 2 * 0.5)
LOSSES_KW = 1e3 * 1.25 / (_HALF + math.sqrt(_HALF**2 - 5 * 1.25))
PYPSA = {
    "buses": "name,v_nom/A,10/B,10",
    "lines": "name,bus0,bus1,r,x,s_nom/AB,A,B,1,2,5",
    "loads": "name,bus,p_set,q_set/shop,B,1,0.5",
    "generators": "name,bus,control/grid,A,Slack",
}
EDISGO = {
    "topology/buses": "name,v_nom,mv_grid_id/A,10,1/B,10,1/virtual_B,10,1",
    "topology/lines": "name,bus0,bus1,r,x,s_nom,num_parallel,type_info/AB,A,B,1,2,5,2,a/ring,A,virtual_B,1,2,5,1,a",
    "topology/loads": "name,bus,p_set,type/shop,B,9,conventional_load",
    "topology/switches": "name,bus_closed,bus_open,branch/breaker,B,virtual_B,ring",
    "topology/transformers_hvmv": "name,bus0,bus1,x,r,s_nom/T1,HV,A,,,40/T2,A,HV,,,20",
    "timeseries/loads_active_power": ",shop/2011-01-01 00:00:00,0.25/2011-01-01 01:00:00,1",
    "timeseries/loads_reactive_power": ",shop/2011-01-01 00:00:00,0.1/2011-01-01 01:00:00,0.5",
    "results/measures": ",measure/0,original",
}
SIMBENCH = {
    "Node": "id;type;vmSetp;vmR/A;busbar;1.0;10/bay;auxiliary;NULL;10/B;busbar;NULL;10",
    "Switch": "id;nodeA;nodeB;type;cond/S;A;bay;CB;1",
    "Line": "id;nodeA;nodeB;type;length;loadingMax/AB;bay;B;wire;2;50",
    "LineType": "id;r;x;b;iMax/wire;0.5;1;0;400",
    "ExternalNet": "id;node;calc_type/grid;A;vavm",
    "Load": "id;node;profile;pLoad;qLoad/shop;B;G;0.75;0.5/home;B;H;0.25;0",
    "LoadProfile": "time;G_pload;G_qload;H_pload;H_qload/27.03.2016 01:45;1;0.3;0.2;0/27.03.2016 03:00;0.5;0.4;1;0/"
    "27.03.2016 03:15;0.5;0.4;1;0/27.03.2016 03:30;0.5;0.4;1;0",
}
PANDAPOWER = {
    "bus": ",name,vn_kv/0,A,10/1,B,10/2,,",
    "line": ",name,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,parallel/0,AB,0,1,2,1,2,2",
    "load": ",bus,p_mw,q_mvar,scaling,in_service/0,1,2,1,0.5,True/1,1,7,7,1,False",
    "ext_grid": ",bus,vm_pu/0,0,1",
}
EXPORTED = PANDAPOWER | {"dtypes": ",element,column,dtype/0,bus,name,object", "res_bus": ",vm_pu/0,1"}
MATPOWER = {
    "my_bus": "bus_i,type,Pd,Qd,Gs,Bs,area,Vm,Va,baseKV/1,3,0,0,0,0,1,1,0,10/2,1,1,0.5,0,0,1,1,0,10",
    "my_branch": "fbus,tbus,r,x,b,status/1,2,0.1,0.2,0,1/1,2,0.1,0.2,0,0",
    "info": ",INFO/baseMVA,10",
}
BARE_MATPOWER = {
    "bus": "1,3,0,0,0,0,1,1,0,10,1,1.1,0.9/2,1,1,0.5,0,0,1,1,0,10,1,1.1,0.9",
    "branch": "1,2,0.1,0.2,0,0,0,0,0,0,1",
    "baseMVA": "10",
}
VISION = {
    "Nodes": "Number,Name,Unom,Simultaneity/,,kV,/1,A,10,1/2,B,10,0.5",
    "Cables": "Number,Name,From.Number,From.Switch state,To.Number,To.Switch state,R,X,Length/,,,,,,Ohm,Ohm,m/"
    "1,AB,1,in,2,in,1,2,500/2,,1,in,2,off,1,2,500",
    "Sources": "Subnumber,Node.Number,Switch state,Uref/,,,pu/1,1,in,1",
    "Loads": "Subnumber,Node.Number,Switch state,P,Q,Behaviour/,,,kW,Mvar,/1,2,in,2000,1,Constant power/2,2,off,9,9,",
}
DUTCH = {
    "Knooppunten": "Nummer,Naam,Unom,Gelijktijdigheid/,,kV,/1,A,10,1/2,B,10,0.5",
    "Kabels": "Nummer,Van.Nummer,Van.Schakelstand,Naar.Nummer,Naar.Schakelstand,R,X/,,,,,Ohm,Ohm/1,1,in,2,in,1,2",
    "Netvoedingen": "Subnummer,Knooppunt.Nummer,Schakelstand,Uref/,,,pu/1,1,in,1",
    "Belastingen": "Subnummer,Knooppunt.Nummer,Schakelstand,P,Q/,,,MW,Mvar/1,2,in,2,1/2,2,uit,9,9",
}
TOOLS = {
    "pypsa": PYPSA,
    "edisgo": EDISGO,
    "simbench": SIMBENCH,
    "pandapower": PANDAPOWER,
    "exported": EXPORTED,
    "matpower": MATPOWER,
    "bare matpower": BARE_MATPOWER,
    "vision": VISION,
    "dutch": DUTCH,
}


def files(tables):
    return {f"{name}.csv": text.replace("/", "\n").replace("\\", "/").encode() for name, text in tables.items()}


def read(tables, **options):
    return load_files(files(tables), ImportOptions(**options))


def refusal(tables, **options):
    with pytest.raises(InputError) as raised:
        read(tables, **options)
    return str(raised.value)


def without(tables, *names):
    return {name: text for name, text in tables.items() if name not in names}


def losses_kw(case):
    return power_flow(case).losses_kw


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tool_gives_the_feeder(tool):
    assert losses_kw(read(TOOLS[tool])) == approx(LOSSES_KW)


@pytest.mark.parametrize("tool", ["pypsa", "exported", "matpower", "vision"])
def test_as_a_workbook_and_with_decimal_commas(tool):
    sheets = {name: [row.split(",") for row in text.split("/")] for name, text in TOOLS[tool].items()}
    assert losses_kw(load_files({"a.xlsx": xlsx(sheets)})) == approx(LOSSES_KW)
    european = {name: text.replace(",", ";").replace("0.", "0,") for name, text in TOOLS[tool].items()}
    assert losses_kw(read(european)) == approx(LOSSES_KW)


def test_edisgo_as_a_folder_and_as_a_zip(tmp_path):
    for name, content in files(EDISGO).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    packed = write_zip({f"grid/{name}": content for name, content in files(EDISGO).items()} | {"configs.json": b"{}"})
    for case in (load_case(tmp_path), load_files({"a.zip": packed})):
        assert (losses_kw(case), power_flow(case).open_lines) == (approx(LOSSES_KW), ["ring"])
        assert case.table("substations")["capacity_kva"].tolist() == [60_000]
        assert case.table("profiles").iloc[0, 1:].tolist() == [0.25, 0.2]


def test_ding0_proposes_a_power_factor():
    tables = {name.removeprefix("topology/"): text for name, text in EDISGO.items() if name.startswith("topology")}
    tables["loads"] = "name,bus,peak_load/shop,B,0.9"
    assert "power factors" in refusal(tables)
    assert read(tables, guess=True).table("buses").loc[1, ["p_kw", "q_kvar"]].tolist() == approx(
        [900, 435.89], abs=0.01
    )


def test_pypsa_asks_for_its_source():
    tables = without(PYPSA, "generators")
    assert "--guess" in refusal(tables)
    assert read(tables, guess=True).table("substations")["bus"].tolist() == ["A"]
    assert read(tables, source=("B",)).table("substations")["bus"].tolist() == ["B"]


def test_pypsa_types_taps_and_series():
    case = read(
        PYPSA
        | {
            "buses": "name,v_nom/A,10/B,10/C,0.4",
            "lines": "name,bus0,bus1,type,length,num_parallel/AB,A,B,149-AL1\\24-ST1A 10.0,4,2",
            "transformers": "name,bus0,bus1,r,x,s_nom,tap_ratio/T,C,B,0.03,0.04,0.4,1.05",
            "snapshots": ",snapshot/0,2025-01-01 00:00:00/1,2025-01-01 00:30:00",
            "loads-p_set": ",shop/0,2/1,0.5",
        }
    )
    assert case.table("lines")["r_ohm"][0] == approx(0.194 * 4 / 2)
    unit = case.table("transformers").loc[0]
    assert unit[["hv_bus", "tap_side", "tap_percent", "vk_percent"]].tolist() == ["B", "lv", approx(5), approx(5)]
    assert case.table("buses").loc[1, ["p_kw", "profile", "q_profile"]].tolist() == [2000, "shop", "constant"]
    assert case.table("profiles").astype(str).iloc[1].tolist() == ["2025-01-01 00:30:00", "0.25"]


def test_simbench_bays_ratings_and_profiles():
    case = read(SIMBENCH)
    assert case.table("buses")["bus"].tolist() == ["A", "B"]
    assert case.table("lines").loc[0, ["switch_at", "protected", "max_a"]].tolist() == ["from", True, 200]
    assert case.table("buses").loc[1, ["profile", "q_profile"]].tolist() == ["G_pload=0.75|H_pload=0.25", "G_qload"]
    assert str(case.table("profiles")["time"][1]) == "2016-03-27 02:00:00"


def test_the_tap_controls_of_simbench_and_vision_hold_their_voltage():
    simbench = SIMBENCH | {
        "Node": SIMBENCH["Node"] + "/C;busbar;1.03;0.4",
        "Transformer": "id;nodeHV;nodeLV;type;tappos;autoTap;autoTapSide/T;B;C;t;0;1;LV",
        "TransformerType": "id;sR;vmHV;vmLV;vmImp;tapable;tapside;dVm;tapNeutr;tapMin;tapMax/"
        "t;1;10;0.4;4;1;HV;1;0;-9;9",
    }
    vision = VISION | {
        "Nodes": VISION["Nodes"] + "/3,C,0.4,1",
        "Transformers": "Number,From.Number,From.Switch state,To.Number,To.Switch state,Snom,Unom1,Unom2,uk,Pk,"
        "Tap side,Tap size,Tap,Tap min,Tap nom,Tap max,Control,Measuring side,Uset,Uband/"
        ",,,,,MVA,kV,kV,%,kW,,kV,,,,,,,kV,kV/"
        "1,2,in,3,in,1,10,0.4,4,10,1,0.1,9,19,10,1,1,2,0.412,0.0048",
    }
    assert read(vision).table("transformers").loc[0, ["tap_percent", "vkr_percent"]].tolist() == approx([1, 1])
    for tables in (simbench, vision):
        assert power_flow(read(tables)).buses["voltage_pu"]["C"] == approx(1.03, abs=0.006)


def test_tables_written_by_hand_get_standard_types_and_questions():
    tables = PANDAPOWER | {
        "bus": ",vn_kv/0,10/1,10/2,0.4",
        "trafo": ",std_type,hv_bus,lv_bus/0,0.25 MVA 10\\0.4 kV,1,2",
        "load": ",bus,p,season/0,2,0.1,winter",
    }
    assert all(words in refusal(tables) for words in ("(p) without a unit", "(season)", "--guess"))
    assert "season" not in refusal(tables, ignore=("Season",))
    case = read(tables, guess=True)
    assert (case.table("transformers")["rating_kva"][0], case.table("buses")["p_kw"][2]) == (250, 100)
    oversized = tables | {"load": ",bus,p_mw,scaling/0,2,0.1,60"}
    assert "6,000 kW" in refusal(oversized) and read(oversized, guess=True).table("buses")["p_kw"][2] == 100


def test_ordinary_tables_with_some_of_the_same_headers_are_left_alone():
    by_name = {
        "bus": "name,vn_kv/2,10/1,10",
        "line": "name,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km/AB,1,2,1,1,2",
        "load": "bus,p_mw,q_mvar/2,1,0.5",
        "ext_grid": "bus/1",
    }
    assert read(by_name).table("substations")["bus"].tolist() == ["1"]
    with_own_column = by_name | {"bus": "id,vn_kv/1,10/2,10"}
    with_own_column["line"] = by_name["line"].replace("/AB", ",repair_h/AB") + ",4"
    assert read(with_own_column).table("lines")["repair_h"].tolist() == [4]


def test_matpower_tables_take_base_source_and_voltage_from_the_user():
    tables = without(MATPOWER, "info")
    assert "--base-kva" in refusal(tables, guess=True)
    assert losses_kw(read(tables, base_kva=10_000)) == approx(LOSSES_KW)
    bare = MATPOWER | {"my_bus": MATPOWER["my_bus"].replace("1,3,", "1,1,").replace(",10", ",0")}
    assert read(bare, source=("1",), kv=10).table("lines")["r_ohm"][0] == approx(1)
    assert "10 MVA" in refusal(MATPOWER, base_kva=100_000)


@pytest.mark.parametrize(
    ("tool", "table", "old", "new", "words"),
    [
        ("pypsa", "lines", "A,B", "A,Z", "lines.csv, row 2, column bus1: 'Z' is not in 'buses.csv'"),
        ("pypsa", "lines", "1,2,5", "1,,5", "lines.csv, row 2, column x"),
        ("pypsa", "loads", PYPSA["loads"], "", "'loads.csv' is empty"),
        ("pypsa", "loads", "0.5", "tbd", "loads.csv, row 2, column q_set: 'tbd'"),
        ("pypsa", "loads", "0.5", "0,5", "more cells than the header"),
        ("simbench", "Line", "wire", "rope", "Line.csv, row 2, column type"),
        ("simbench", "LoadProfile", "0.3", "", "column G_qload"),
        ("exported", "line", "0,1,2,1", "0,1,2,-1", "line.csv, row 2, column r_ohm_per_km"),
        ("matpower", "my_branch", "0.2,0,0", "0.2,0,", "my_branch.csv, row 3, column status"),
        ("bare matpower", "branch", "1,2,", "1,7,", "branch.csv, row 1, column T_BUS"),
        ("vision", "Cables", "off", "ajar", "Cables.csv, row 4, column To.Switch state"),
        ("vision", "Loads", "kW", "hp", "'2000 hp'"),
        ("vision", "Loads", "Constant power", "Industry", "behaviour"),
    ],
)
def test_issues_point_at_the_file(tool, table, old, new, words):
    assert words in refusal(TOOLS[tool] | {table: TOOLS[tool][table].replace(old, new)})


def test_equipment_that_is_not_modelled_is_asked_about():
    assert "Motors" in refusal(VISION | {"Motors": "Subnumber,Node.Number,Pm/,,MW/1,2,0.3"})
    assert "hvdc" in refusal(PYPSA | {"links": "name,bus0,bus1,p_set/hvdc,A,B,1"})


def test_any_cells_give_a_case_or_an_input_error():
    draw, outcomes = random.Random(1), set()
    odd = [
        "",
        "0",
        "-1",
        "1",
        "2",
        "1e-320",
        "1e308",
        "inf",
        "nan",
        "True",
        "A",
        "B",
        "x",
        "Slack",
        "/",
        ",",
        ";",
        "5%",
    ]
    for _ in range(60):
        tables = dict(draw.choice(list(TOOLS.values())))
        for name in draw.choices(list(tables), k=2):
            separator = ";" if ";" in tables[name][:6] else ","
            rows = [row.split(separator) for row in tables[name].split("/")]
            row = draw.choice(rows)
            row[draw.randrange(len(row))] = draw.choice(odd)
            tables[name] = "/".join(map(separator.join, rows[: draw.choice([None] * 9 + [1])]))
        try:
            outcomes.add(bool(read(tables, guess=True)))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


def mat(compressed=False, **variables):
    content = io.BytesIO()
    savemat(content, variables, do_compression=compressed)
    return content.getvalue()


MPC = {name: np.array([row.split(",") for row in text.split("/")], float) for name, text in BARE_MATPOWER.items()}


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_with_a_structure_or_with_variables(compressed):
    named = MPC | {"version": "2", "bus_name": np.array(["Süd", "B"], object), "order": {"a": {"b": 1j}}}
    case = load_files({"a.mat": mat(compressed, other=1, case9=named)})
    assert (losses_kw(case), case.table("buses")["bus"][0]) == (approx(LOSSES_KW), "Süd")
    assert losses_kw(load_files({"a.mat": mat(compressed, **MPC)})) == approx(LOSSES_KW)
    with pytest.raises(InputError, match="several cases"):
        load_files({"a.mat": mat(compressed, one=MPC, two=MPC)})


def test_a_mat_file_is_refused_before_it_is_unpacked():
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    with pytest.raises(TooLarge, match="unpacks"):
        load_files({"a.mat": mat() + struct.pack("<II", 15, len(packed)) + packed})


def test_a_damaged_mat_file_gives_a_case_or_an_input_error():
    draw, whole, loaded = random.Random(1), mat(mpc=MPC | {"bus_name": np.array(["A", "B"], object)}), 0
    for _ in range(200):
        content = bytearray(whole)
        for _ in range(3):
            content[draw.randrange(120, len(content))] = draw.choice([0, 1, 2, 4, 14, 15, 127, 255])
        with contextlib.suppress(InputError):
            loaded += bool(load_files({"a.mat": bytes(content[: draw.choice([None] * 9 + [300])])}))
    assert 0 < loaded < 200
