"""Files in planners' own words, units and layouts give the clean file's case, or say what is ambiguous."""

import datetime
import io
import math
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

from distcore import InputError, load_case
from distcore.cli.arguments import make_parser
from distcore.cli.shared import read_case
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.io.summary import import_summary
from distcore.ui.state.upload import PendingUpload
from tests.io.workbooks import ods, xlsx
from tests.networks import RING, case, files, folder

# The table as typed, a column, and its values in the case.
READ = {
    "MW": ("buses", "Node ID,Base kV,P (MW); S,11,0; A,11,0.07; B,11,1.2; C,11,", "p_kw", [0, 70, 1200, 0]),
    "volts": ("buses", "Name,Nominal voltage [V]; S,400; A,400; B,400; C,400", "kv", [0.4] * 4),
    "unit first": ("buses", "BusNo,kV L-L,W load; S,11,0; A,11,500; B,11,0; C,11,0", "p_kw", [0, 0.5, 0, 0]),
    "row of units": ("buses", "Bus,U,P,Q; -,kV,MW,Mvar; S,11; A,11,1,.5; B,11; C,11", "q_kvar", [0, 500, 0, 0]),
    "units again": ("buses", "bus,kv,p_kw; ,[kV],[kW]; S,11; A,11,1; B,11; C,11", "p_kw", [0, 1, 0, 0]),
    "no units": ("buses", "bus,kv,p_kw; -,-,-; S,11; A,11,1-; B,11; C,11", "p_kw", [0, -1, 0, 0]),
    "merged header": ("buses", "Bus,kV,Load,; ,,kW,kvar; S,11; A,11,9,4; B,11; C,11", "q_kvar", [0, 4, 0, 0]),
    "group header": ("buses", ",,Peak load,; Bus,kV,MW,Mvar; S,11; A,11,9,4; B,11; C,11", "p_kw", [0, 9000, 0, 0]),
    "units in cells": (
        "buses",
        "Bus,Voltage,Load; S,11kV; A,11 kV,2 MW; B,11000 V,3 kW; C,11kV",
        "p_kw",
        [0, 2e3, 3, 0],
    ),
    "kVA": ("buses", "Bus,kV,Load (kVA),PF; S,11; A,11,100,0.8; B,11,100,60%; C,11", "q_kvar", [0, 60, 80, 0]),
    "kW and pf": ("buses", "Bus,kV,kW,cos φ; S,11; A,11,80,0.8; B,11,5,1; C,11", "q_kvar", [0, 60, 0, 0]),
    "installed kVA": ("buses", "Bus,kV,kW,kVA; S,11; A,11,80,315; B,11; C,11", "p_kw", [0, 80, 0, 0]),
    "dashes": ("buses", "bus,kv,p_kw; S,11,-; A,11,n/a; B,11,(5); C,11,\u22127", "p_kw", [0, 0, -5, -7]),
    "thousands": (
        "buses",
        'bus,kv,p_kw; S,11,"1,200"; A,11,"1,234.5"; B,11,1\'300; C,11,1\u202f400',
        "p_kw",
        [1200, 1234.5, 1300, 1400],
    ),
    "number and name": ("buses", "Bus,Name,kV; 1,S,11; 2,A,11; 3,B,11; 4,C,11", "bus", list("SABC")),
    "named loads": ("buses", "Bus,kV,Load,Customer; S,11; A,11,Mill,Lee; B,11; C,11", "p_kw", [0] * 4),
    "totals and notes": (
        "buses",
        "bus,kv,p_kw; S,11; Feeder one; A,11,1; B,11,2; Subtotal,,3; bus,kv,p_kw; C,11,4; TOTAL,,7; Source: us, 2024",
        "p_kw",
        [0, 1, 2, 4],
    ),
    "bare total": ("buses", "bus,kv,p_kw; S,11; A,11,1; B,11,2; C,11,4; ,,7", "p_kw", [0, 1, 2, 4]),
    "summed kv": ("buses", "bus,kv,p_kw; S,11; A,11,1; B,11,2; C,11,4; Total,44,7", "p_kw", [0, 1, 2, 4]),
    "per mile": ("lines", "From,To,R (ohm/mi),Length (ft); S,A,2,2640", "r_ohm", [1]),
    "per kft": ("lines", "From,To,R (ohm/km),X (Ohms per 1000 ft),Length (m); S,A,2,3,304.8", "x_ohm", [3]),
    "miles": ("lines", "From,To,r_ohm,Length (mi); S,A,2,1", "length_km", [1.609344]),
    "kA": ("lines", "Sending end,Receiving end,R [Ω],Imax (kA); S,A,2,0.3", "max_a", [300]),
    "MVA": ("lines", "FromNode,ToNode,r_ohm,Rating (MVA); S,A,2,5", "max_a", [5000 / 11 / math.sqrt(3)]),
    "spare per unit": ("lines", "Bus 1,Bus 2,R (pu),R (ohm); S,A,0.1,2", "r_ohm", [2]),
    "no ids": ("lines", "From,To,r_ohm; S,A,1; S,A,1; A,B,1", "line", ["S-A", "S-A (2)", "A-B"]),
    "ids as floats": ("lines", "line,From,To,r_ohm; 1.0,S,A,1; 2.0,A,B,1", "line", ["1", "2"]),
    "N.O.": ("lines", "From,To,r_ohm,State; S,A,1,N.C.; A,B,1,N/O", "status", ["closed", "open"]),
    "in service": ("lines", "From,To,r_ohm,In service; S,A,1,yes; A,B,1,no", "status", ["closed", "open"]),
    "normally open": ("lines", "From,To,r_ohm,Normally open?; S,A,1,NO; A,B,1,yes", "status", ["closed", "open"]),
    "1 is open": ("lines", "From,To,r_ohm,Status (1=open); S,A,1,0; A,B,1,1", "status", ["closed", "open"]),
    "remark of a wire": ("lines", "From,To,r_ohm,Conductor; S,A,1,ACSR Dog", "conductor", [""]),
    "set point": ("substations", "Name,Bus,Voltage (kV); Main,S,11.33", "v_pu", [1.03]),
    "firm MVA": ("substations", "Bus,Firm capacity (MVA); S,20", "capacity_kva", [20_000]),
    "per cent": ("substations", "Bus,Voltage; S,102 %", "v_pu", [1.02]),
    "nameplate": ("transformers", "HV bus,LV bus,Sn (MVA),uk %,Pk (kW); S,C,2,6,20", "vkr_percent", [1]),
    "generator": ("generators", "Name,Node,Output (MW); PV,B,0.25", "p_kw", [250]),
}
REFUSED = {
    "no unit": ({"buses": "bus,kv,Load; S,11,5"}, "buses, row 1, column p_kw: .*kW, MW or W"),
    "units differ": ({"buses": "bus,kv,p_kw; ,kV,MW; S,11,5"}, "column p_kw: .*no unit"),
    "per phase": ({"buses": "bus,kv,kW (per phase); S,11,5"}, "'kW .per phase.' is not understood"),
    "line to neutral": ({"buses": "bus,kV (L-N); S,7.2"}, "column kv"),
    "some demand": ({"buses": "bus,kv,Summer 2031 MW; S,11,5"}, "'Summer 2031 MW' is not understood"),
    "two demands": ({"buses": "bus,kv,Load (kW),P (MW); S,11,5,6"}, "appears twice"),
    "kVA alone": ({"buses": "bus,kv,kVA; S,11,5"}, "without a power factor"),
    "thousand or one": ({"buses": 'bus,kv,p_kw; S,11,"1,200"', "lines": "From,To,r_ohm; S,A,1"}, "in two ways"),
    "bad groups": ({"buses": 'bus,kv,p_kw; S,11,"1,20,0"'}, "not a number"),
    "footnote mark": ({"buses": "bus,kv,p_kw; S,11,120²"}, "not a number"),
    "own header": ({"buses": "bus,kv,P (MW); S,11,tbd"}, "column p_kw: Under 'P \\(MW\\)'"),
    "swapped": ({"buses": "bus,kv,lat,lon; S,11,-122,47"}, "swapped"),
    "per unit": ({"lines": "From,To,R (p.u.); S,A,0.1"}, "base_mva, or give --base-kva"),
    "no length": ({"lines": "From,To,R (ohm/km); S,A,0.1"}, "row 1, column length_km"),
    "bare length": ({"lines": "From,To,R (ohm/km),Length; S,A,0.1,300"}, "km, m, mi, ft or kft"),
    "demand twice": ({"loads": "Bus,kW; A,1"}, "Both buses and loads give p_kw"),
    "load nowhere": ({"loads": "Bus,kW; Z,1"}, "loads, row 2, column bus"),
    "switch on a line": ({"switches": "From,To,State; A,S,open"}, "all the switches that the lines have"),
    "tie nowhere": ({"ties": "From,To; A,Z"}, "ties, row 2, column to_bus"),
    "two feeders": ({"buses": None, "f1_buses": RING["buses"], "f2_buses": RING["buses"]}, "given twice"),
    "empty file": ({"lines": ""}, "is empty"),
    "whose base": ({"transformers": "HV bus,LV bus,MVA,Z (pu); S,C,2,0.06"}, "column vk_percent"),
    "open quote": ({"buses": 'bus,kv; S,11; "A,11; B,11'}, "from row 3 on"),
}


def assert_is_the_ring(loaded):
    for name in RING:
        assert loaded.table(name).equals(case().table(name)), name


def grid(text):
    return [[cell.strip() for cell in row.split(",")] for row in text.split(";")]


@pytest.mark.parametrize("form", READ)
def test_it_is_read_and_the_summary_says_how(form):
    table, text, column, values = READ[form]
    loaded = case(**{table: text})
    assert list(loaded.table(table)[column]) == approx(values)
    assert loaded.converted or loaded.ignored or form == "units again"


@pytest.mark.parametrize("form", REFUSED)
def test_what_is_ambiguous_is_refused(form):
    tables, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        case(**tables)


def test_the_summary_names_each_conversion_and_all_that_was_ignored():
    loaded = case(buses="North feeder; Bus,kV,P (MW),Owner; S,11; A,11,1; B,11,2; C,11; Total,,3", plan="a,b; 1,2")
    assert loaded.converted == (
        "In buses, headers were read: 'P (MW)' as p_kw.",
        "In buses, 'P (MW)' was converted from MW to kW.",
    )
    assert all(word in " ".join(loaded.ignored) for word in ("North feeder", "'Owner'", "row 7 ('Total')", "plan.csv"))
    totals = "4 buses at 11 kV, 4 lines (1 open), 1 substation; demand 3,000 kW and 0 kvar."
    assert import_summary(loaded).totals == totals
    assert case().converted == case().ignored == ()


@pytest.mark.parametrize(
    "names", [("Nodes", "Branches", "Sources"), ("f1_buses", "f1LineData", "f1 supply"), ("Sheet1", "Sheet2", "Sheet3")]
)
@pytest.mark.parametrize("form", ["csv", "xlsx", "ods", "workbooks", "zip in a zip"])
def test_tables_are_known_by_other_names_or_by_their_headers(names, form):
    texts = dict(zip(names, [RING["buses"], RING["lines"], "Source bus; S"], strict=True))
    sheets = {name: grid(text) for name, text in texts.items()}
    csv = files(**dict.fromkeys(RING), **texts)
    uploads = {
        "csv": csv,
        "xlsx": {"a.xlsx": xlsx(sheets)},
        "ods": {"a.ods": ods(sheets)},
        "workbooks": {f"{name}.xlsx": xlsx({"Tabelle1": rows}) for name, rows in sheets.items()},
        "zip in a zip": {"a.zip": write_zip({"mail/b.zip": write_zip(csv), "mail/map.pdf": b"%PDF"})},
    }
    assert_is_the_ring(load_files(uploads[form]))


def test_results_and_old_copies_beside_the_tables_change_nothing():
    extra = {"buses_old": "bus,kv; Z,33", "Run 3": "Bus,P (kW); A,5", "Volts": "Bus,V (pu); S,1; A,.9; B,.9; C,.9"}
    loaded = load_files(files(**extra) | {"broken.xlsx": b"PK\3\4", "notes.txt": b'\xff"'})
    assert_is_the_ring(loaded)
    assert len(loaded.ignored) == 5
    with pytest.raises(InputError, match="substations: No sheet says which bus supplies"):
        case(substations=None, **extra)


def test_loads_ties_and_the_slack_bus_may_stand_apart():
    loaded = case(
        buses="Bus,kV,Type; S,11,Slack; A,11,PQ; B,11,PQ; C,11,PQ",
        Loads="Load,Bus,kW,kvar; mill,A,500,100; farm,A,400,200; x,B,1200,400; y,C,400,100",
        lines=RING["lines"].rsplit(";", 1)[0],
        substations=None,
        **{"Tie lines": "Tie,From,To,R (ohm),X (ohm); cb,C,B,0.7,0.5"},
    )
    assert_is_the_ring(loaded)


def test_the_sheet_with_the_voltages_is_the_buses():
    assert_is_the_ring(case(buses=None, Loads=RING["buses"]))
    apart = {"a": "Bus,kV; S,11; A,11; B,11; C,11", "b": "Bus,kW,kvar; A,900,300; B,1200,400; C,400,100"}
    assert_is_the_ring(case(buses=None, **apart))


def test_shared_strings_with_runs_and_readings():
    strings = "<sst><si><t>bus</t></si><si><r><t>k</t></r><r><t>v</t></r><rPh><t>x</t></rPh></si>"
    strings += "<si><t>S</t></si></sst>"
    rows = '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>'
    rows += '<row><c t="s"><v>2</v></c><c><f>A</f><v>11</v></c></row>'
    links = '<Relationship Id="a" Type="x/worksheet" Target="a.xml"/>'
    links += '<Relationship Id="b" Type="x/sharedStrings" Target="b.xml"/>'
    parts = {
        "xl/workbook.xml": '<workbook><sheet name="buses" r:id="a"/></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/a.xml": f"<sheetData>{rows}</sheetData>",
        "xl/b.xml": strings,
    }
    (sheet,) = PendingUpload({"a.xlsx": write_zip(parts)}).sheets.sheets
    assert sheet.rows == [["bus", "kv"], ["S", 11]]


def test_one_table_of_lines_with_the_demand_at_their_far_ends():
    lines = "No.,From,To,R (ohm),P (kW); 1,S,A,1,900; 2,A,B,1,1200"
    buses = case(buses=None, lines=lines, substations="Bus,kV; S,11").table("buses")
    assert buses[["bus", "kv", "p_kw"]].to_numpy().tolist() == [["S", 11, 0], ["A", 11, 900], ["B", 11, 1200]]
    assert case(lines=lines.replace("900", "5")).table("buses")["p_kw"][1] == 900


def test_ids_that_went_through_floating_point_match():
    loaded = case(buses="bus,kv; 1,11; 2,11", lines="line,from_bus,to_bus,r_ohm; a,1.0,2.0,1", substations="bus; 1")
    assert list(loaded.table("lines")["to_bus"]) == ["2"]


def test_a_bus_may_be_named_total():
    assert list(case(**{k: v.replace("B", "Total") for k, v in RING.items()}).table("buses")["bus"])[2] == "Total"


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Peñón Süd"),
        ("cp1250", "Łódź Północ"),
        ("cp1250", "Přerov Město"),
        ("cp1254", "Karşıyaka"),
        ("cp1251", "Подстанция Северная"),
        ("cp1253", "Υποσταθμός Αθήνα"),
        ("cp932", "東京変電所の母線"),
        ("mac_roman", "Süd Mühle"),
        ("cp850", "Süd Mühle"),
        ("utf-16-be", "東京"),
    ],
)
def test_code_pages(encoding, name):
    loaded = load_files({file: text.decode().replace("A", name).encode(encoding) for file, text in files().items()})
    assert loaded.table("buses")["bus"][1] == name
    assert encoding.startswith("utf") or "read as" in loaded.converted[0]


def test_a_declared_separator_and_points_for_thousands():
    buses = b'sep=;\r\nbus;kv;p_kw\r\nS;11;0,5\r\n"A" ;11;1.200\r\nB;11;1.200.300,25\r\nC;11;1,200\r\n\x1a'
    assert list(load_files(files() | {"buses.csv": buses}).table("buses")["p_kw"]) == [0.5, 1200, 1200300.25, 1.2]


def edited(edit):
    book, saved = openpyxl.load_workbook(io.BytesIO(xlsx({k: grid(v) for k, v in RING.items()}))), io.BytesIO()
    edit(book)
    book.save(saved)
    return load_files({"a.xlsx": saved.getvalue()})


def test_a_workbook_is_read_as_it_is_shown():
    def edit(book):
        book["buses"].merge_cells("B2:B5")
        book["buses"].append([7, 11, None, None, None, "check this"])
        book["buses"]["A6"].number_format = "000"
        book["substations"]["B1"], book["substations"]["B2"] = "V (%)", 1.03
        book["substations"]["B2"].number_format = "0.0%"

    loaded = edited(edit)
    assert loaded.table("buses")[["bus", "kv"]].to_numpy().tolist()[3:] == [["C", 11], ["007", 11]]
    assert loaded.table("substations")["v_pu"][0] == 1.03
    assert "without a header" in loaded.ignored[0]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda book: book["buses"].merge_cells("C3:C4"), "row 4, column p_kw: The cell is merged"),
        (lambda book: book["lines"].cell(2, 1, "#REF!"), "row 2, column line: The cell holds '#REF!'"),
        (lambda book: book["lines"].cell(2, 1, datetime.date(2024, 1, 2)), "row 2, column line: The cell holds a date"),
    ],
)
def test_cells_that_only_look_like_values(edit, message):
    with pytest.raises(InputError, match=message):
        edited(edit)


def test_the_users_choices_read_what_we_cannot():
    upload = PendingUpload(
        {"a.csv": b"Export\nPunkt;Wert;Rest\nS;0;x\nA;0,5;y\nSumme;0,5", "b.csv": b"i,j,zz\nS,A,250"}
    )
    points, links = upload.sheets.sheets
    assert (points.labels(points.stated), points.stated.table) == (("Punkt", "Wert", "Rest"), "")
    for sheet, table, columns in (
        (points, "buses", [("bus",), ("p_kw", "MW")]),
        (links, "lines", [("from_bus",), ("to_bus",), ("r_ohm", "mΩ")]),
    ):
        upload.choose_table(sheet, table, True)
        for place, column in enumerate(columns):
            upload.choose_column(sheet, place, *column)
    assert upload.outcome.proposal.buses == ("A", "S")
    upload.answer("source", ["S"])
    upload.answer("kv", 20)
    loaded = upload.outcome.case
    assert loaded.table("buses")[["kv", "p_kw"]].to_numpy().tolist() == [[20, 0], [20, 500]]
    assert (loaded.table("lines")["r_ohm"][0], loaded.table("substations")["bus"][0]) == (0.25, "S")


@pytest.mark.parametrize("form", READ)
def test_the_matching_of_a_reading_gives_the_same_case(form):
    table, text, *_ = READ[form]
    matching = PendingUpload(files(**{table: text})).matching()
    assert load_files(files(**{table: text}), matching=matching).table(table).equals(case(**{table: text}).table(table))


def test_an_excel_97_workbook():
    assert_is_the_ring(load_case(Path(__file__).with_name("ring.xls")))


def test_a_command_shows_the_summary_on_standard_error(tmp_path, capsys):
    folder(tmp_path, buses=READ["MW"][1])
    read_case(make_parser(with_studies=False).parse_args(["powerflow", str(tmp_path)]))
    out, err = capsys.readouterr()
    assert not out and "demand 1,270 kW" in err and "from MW to kW" in err
