import io

import openpyxl
import pandas as pd
import pytest

from data.make_town import main as make_town
from distcore import InputError, bundled_cases, load_case, power_flow
from distcore.case.notes import warnings_about
from distcore.io.archive import write_zip
from distcore.io.csv_text import write_csv
from distcore.io.loading import bundled_about, load_files
from distcore.io.template import template_workbook
from distcore.io.workbook import write_workbook
from distcore.paths import CASES_FOLDER
from tests.networks import case, files

NAMES = ("buses", "lines", "substations")
SAVED = {
    "utf-8 with a mark": lambda table: table.to_csv(index=False).encode("utf-8-sig"),
    "european excel": lambda table: table.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "unicode text": lambda table: table.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "old mac": lambda table: table.to_csv(index=False, lineterminator="\r").encode(),
    "title and empty rows": lambda table: f"Export, March\n\n{table.to_csv(index=False)},,\n".encode(),
    "index column": lambda table: table.to_csv().encode(),
    "capitals": lambda table: table.rename(columns=lambda c: c.upper().replace("_", " ")).to_csv(index=False).encode(),
}


@pytest.fixture
def tables():
    ring = case()
    return {name: ring.given(name).replace({"A": "Peñón, Süd"}) for name in NAMES}


def assert_holds(loaded, tables):
    for name, table in tables.items():
        assert loaded.given(name).to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize("form", SAVED)
def test_csv_as_people_save_it(form, tables, tmp_path):
    for name, table in tables.items():
        (tmp_path / f"{name.title()}.csv").write_bytes(SAVED[form](table))
    assert_holds(load_case(tmp_path), tables)


def test_zip_with_a_folder_and_litter(tables):
    members = {f"my case/{name}.csv": write_csv(table) for name, table in tables.items()}
    litter = {"__MACOSX/my case/._buses.csv": b"\0\5", "my case/genrators.csv": b"generator,bus"}
    loaded = load_files({"north.zip": write_zip(members | litter)})
    assert_holds(loaded, tables)
    assert loaded.name == "north"
    assert "If it holds the generators" in loaded.ignored[0]


def test_workbook_with_ids_as_numbers_and_as_text():
    sheets = {
        "BUSES": pd.DataFrame({"bus": ["1", "2"], "kv": 11}),
        "Lines": pd.DataFrame({"line": [1], "from_bus": [1.0], "to_bus": [2], "r_ohm": ["0.5"]}),
        "substations": pd.DataFrame({"bus": [1]}),
    }
    lines = load_files({"case.xlsx": write_workbook(sheets)}).given("lines")
    assert lines.to_numpy().tolist() == [["1", "1", "2", 0.5]]


def test_a_formula_without_a_value_does_not_pass_for_an_empty_cell():
    book, saved = openpyxl.load_workbook(io.BytesIO(template_workbook())), io.BytesIO()
    book["buses"]["C3"] = "=450*2"
    book.save(saved)
    with pytest.raises(InputError, match="buses, row 3, column p_kw"):
        load_files({"case.xlsx": saved.getvalue()})


@pytest.mark.parametrize("number", ["1,200", "1.200"])
def test_a_number_that_reads_two_ways_is_refused_unless_the_case_shows_its_mark(number):
    upload = files() | {"buses.csv": f"bus;kv;p_kw\nS;11;0\nA;11;{number}\nB;11;900\nC;11;5".encode()}
    with pytest.raises(InputError, match="could be read in two ways"):
        load_files(upload)
    upload["substations.csv"] = f"bus;v_pu\nS;1{number[1]}02".encode()
    assert load_files(upload).table("buses")["p_kw"][1] == 1.2


def test_a_number_that_fits_its_column_only_as_decimals_is_read_so():
    assert load_files(files() | {"substations.csv": b"bus;v_pu\nS;1,025"}).table("substations")["v_pu"][0] == 1.025


def test_the_template_is_a_working_case():
    template = load_files({"template.xlsx": template_workbook()})
    assert warnings_about(template) == []
    assert power_flow(template).losses_kw > 0


def test_text_is_never_written_as_a_formula():
    table = pd.DataFrame({"name": ["=1+1", "@x"], "kw": [-1.5, 2.0]})
    cell = openpyxl.load_workbook(io.BytesIO(write_workbook({"sheet": table})))["sheet"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert write_csv(table).decode("utf-8-sig").split() == ["name,kw", "'=1+1,-1.5", "'@x,2.0"]


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_are_clean_and_credited(name):
    bundled = load_case(name)
    assert warnings_about(bundled) == []
    assert bundled_about(name)[0] == bundled.name


def test_the_towns_script_makes_the_bundled_town(tmp_path):
    make_town(tmp_path)
    made = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert made == {path.name: path.read_text() for path in (CASES_FOLDER / "town").glob("*.csv")}
