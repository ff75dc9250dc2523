import json

import pandas as pd
import pytest
from pytest import approx

from distcore import InputError, load_case, power_flow, save_case
from distcore.case.schema import TABLES
from distcore.cli.main import main
from tests.networks import case, random_case

AWKWARD = {
    "buses": "bus,kv,p_kw,lon,lat; =1+1,11,,7.1,48; 007,11,0.30000000000000004,7.2,48.1; NA,11,1.234,,",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm; <b>x</b>,=1+1,007,1.0000000000000002,0.5; -1,007,NA,2e-7,",
    "substations": "bus; =1+1",
    "settings": "setting,value; switching_h,1.125",
}


@pytest.mark.parametrize("out", ["folder", "new/case.zip", "case.XLSX"])
@pytest.mark.parametrize("make", [lambda: case(**AWKWARD), lambda: load_case("town")], ids=["awkward", "town"])
def test_own_forms_lose_nothing(make, out, tmp_path):
    before = make()
    assert save_case(before, tmp_path / out) == []
    after = load_case(tmp_path / out)
    assert vars(after.settings) | {"assumed": None} == vars(before.settings) | {"assumed": None}
    assert after.settings.assumed == before.settings.assumed - {"name"}
    for table in TABLES.keys() - {"settings"}:
        pd.testing.assert_frame_equal(after.given(table), before.given(table), check_exact=True)


def test_saving_over_a_folder_replaces_the_case_and_nothing_else(tmp_path):
    save_case(load_case("town"), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    save_case(case(), tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == {"buses", "lines", "substations", "settings", "notes"}


@pytest.mark.parametrize("name", ["lines.csv", "stages.csv", "Generators.txt"])
def test_a_file_of_the_user_that_would_be_read_as_a_table_stops_the_saving(name, tmp_path):
    (tmp_path / name).write_text("generator,bus,stage,years")
    with pytest.raises(InputError, match=name):
        save_case(case(), tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["generator,bus,stage,years"]


@pytest.mark.parametrize("seed", range(12))
def test_pandapower_json_reads_back_to_the_same_power_flow(seed, tmp_path):
    before = random_case(seed, transformers=seed % 2)
    save_case(before, tmp_path / "net.json")
    flow, again = power_flow(before), power_flow(load_case(tmp_path / "net.json"))
    assert again.losses_kw == approx(flow.losses_kw, rel=1e-4)
    assert sorted(again.open_lines) == sorted(flow.open_lines)
    voltages = flow.buses["voltage_pu"].dropna()
    assert again.buses["voltage_pu"][voltages.index].to_dict() == approx(voltages.to_dict(), abs=1e-5)


def test_pandapower_json_says_what_it_lacks(tmp_path):
    (note,) = save_case(load_case("town"), tmp_path / "net.json")
    assert all(words in note for words in ("customers", "stages", "candidate lines", "interest_rate"))


def test_geojson_holds_places_and_results(tmp_path):
    network = case(**AWKWARD)
    assert "1 bus without lon and lat" in save_case(network, tmp_path / "map.geojson")[-1]
    features = json.loads((tmp_path / "map.geojson").read_bytes())["features"]
    found = {(feature["properties"]["kind"], feature["properties"]["id"]): feature for feature in features}
    assert found["line", "<b>x</b>"]["geometry"] == {"type": "LineString", "coordinates": [[7.1, 48], [7.2, 48.1]]}
    assert found["bus", "NA"]["geometry"] is None
    assert found["bus", "NA"]["properties"]["voltage_pu"] == power_flow(network).buses["voltage_pu"]["NA"]
    assert found["substation", "=1+1"]["properties"]["supply_kw"] == approx(1.534, abs=1e-3)


def test_geojson_losses_add_up_with_transformers(tmp_path):
    save_case(network := load_case("mv_oberrhein"), tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_bytes())["features"]
    assert sum(f["properties"].get("losses_kw", 0) for f in features) == approx(power_flow(network).losses_kw)


def test_convert(tmp_path, capsys):
    assert main(["convert", "baran33", str(tmp_path / "case.zip"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"] == {"buses": 33, "lines": 37, "substations": 1}
    for out, words in (("map.geojson", "longitude"), ("case.csv", ".xlsx"), ("case.zip/a.zip", "cannot be written")):
        assert main(["convert", "baran33", str(tmp_path / out)]) == 2
        assert words in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["case.zip"]
