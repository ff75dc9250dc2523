"""One network, drawn and named as different utilities would."""

import pytest
import shapely
from pytest import approx

from distcore import InputError, load_case, power_flow
from distcore.io.archive import write_zip
from tests.io.gis.layers import geojson_files, load, point, ring


def changed(names=None, fields=None, values=None, without=()):
    names, fields, values = names or {}, fields or {}, values or {}
    return {
        names.get(name, name): [
            (shape, {fields.get(h, h): values.get(cell, cell) for h, cell in cells.items() if h not in without})
            for shape, cells in features
        ]
        for name, features in ring().items()
        if name not in without
    }


def moved(layer, place, name, **changes):
    layers = changed(**changes)
    return layers | {name: [layers[layer].pop(place)]}


def with_solar(name):
    layers = ring()
    layers["loads"][2][1]["P_KW"] += 300
    return layers | {name: [point("PV", 1000, 1500, P_KW=300)]}


STATED = {
    "X is a reactance": changed(fields={"R_OHM_KM": "R (ohm/km)", "X_OHM_KM": "X (ohm/km)"}),
    "asset ids": changed(fields={"NAME": "FACILITYID"}),
    "source bus": changed(names={"substations": "source_bus"}),
    "open lines": moved("lines", 2, "open_lines", without=["STATUS"]),
    "open switches": changed(without=["STATUS"]) | {"open_switches": [point("S", 2000.1, 500)]},
    "two voltages": changed(values={11.0: "33/11"}),
    "two voltage fields": ring() | {"substations": [point("Primary", 0, 0, HV_KV=33, LV_KV=11)]},
}
PROPOSED = {
    "bare R and X": changed(fields={"R_OHM_KM": "R", "X_OHM_KM": "X"}),
    "short units": changed(fields={"R_OHM_KM": "R_PER_KM", "X_OHM_KM": "x_km"}),
    "unknown names": changed(names={"lines": "a", "loads": "b", "substations": "c"}),
    "buildings with demand": changed(names={"loads": "buildings"}),
    "pumps": moved("loads", 2, "water_pumps"),
    "source among the loads": {"lines": ring()["lines"], "points": ring()["loads"] + ring()["substations"]},
    "state under another name": changed(fields={"STATUS": "SWITCH"}),
    "flag": changed(fields={"STATUS": "N_O"}, values={"open": 1, "closed": 0}),
    "kind": changed(fields={"STATUS": "KIND"}, values={"open": "open point", "closed": "cable"}),
    "proposed line": changed(fields={"STATUS": "LIFECYCLE"}, values={"open": "Proposed", "closed": "Existing"}),
    "abandoned layer": moved("lines", 2, "abandoned_cables", without=["STATUS"]),
    "devices": changed(without=["STATUS"]) | {"devices": [point("S", 2000.1, 500, STATE="open")]},
    "solar customers": with_solar("solar_customers"),
    "supply areas": ring() | {"substation_areas": [(shapely.box(-99, -99, 3000, 3000), {"NAME": "North"})]},
}


@pytest.fixture(scope="module")
def losses_kw():
    return approx(power_flow(load(ring())).losses_kw, rel=1e-4)


@pytest.mark.parametrize("name", STATED)
def test_what_the_layers_state_needs_no_guess(name, losses_kw):
    assert power_flow(load(STATED[name])).losses_kw == losses_kw


@pytest.mark.parametrize("name", PROPOSED)
def test_what_they_only_suggest_is_proposed(name, losses_kw):
    assert power_flow(load(PROPOSED[name], guess=True)).losses_kw == losses_kw
    with pytest.raises(InputError, match="--guess"):
        load(PROPOSED[name])


def test_o_for_overhead_opens_nothing():
    layers = changed(fields={"STATUS": "LAYING"}, values={"open": "O", "closed": "U"})
    assert set(load(layers, ignore=("LAYING",)).table("lines")["status"]) == {"closed"}


def test_zipped_layers_beside_a_catalogue_are_read_and_another_zip_is_listed(tmp_path, losses_kw):
    layers = changed(fields={"R_OHM_KM": "CONDUCTOR"}, values={0.5: "Al"}, without=["X_OHM_KM"])
    (tmp_path / "layers.zip").write_bytes(write_zip(geojson_files(layers)))
    (tmp_path / "old.zip").write_bytes(write_zip({"lines.csv": b"line\n"}))
    (tmp_path / "conductors.csv").write_text("conductor,r_ohm_per_km,x_ohm_per_km,max_a\nAl,0.5,0.3,300\n")
    case = load_case(tmp_path)
    assert power_flow(case).losses_kw == losses_kw
    assert "old.zip" in " ".join(case.ignored)
