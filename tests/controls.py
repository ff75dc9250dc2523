"""Networks with voltage controls, and a slow, plain way to their settled state."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from distcore import Case
from tests.equipment import random_utility_case
from tests.oracles import kirchhoff

TAP_CHANGER = {
    "v_set_pu": 1.02,
    "band_pu": 0.02,
    "tap_step_percent": 1.25,
    "tap_min_percent": -10,
    "tap_max_percent": 10,
}


def rows(*records):
    return pd.DataFrame(list(records))


def feeder(demand=1.0, station=None, regulator=None, bank=None, generators=()):
    """HV, a transformer to MV, lines to A and B, a regulator to C, a line to D, and an open tie from D back to MV."""
    buses = [{"bus": bus, "kv": 110 if bus == "HV" else 20} for bus in ("HV", "MV", "A", "B", "C", "D")]
    buses[2] |= {"p_kw": 4000 * demand, "q_kvar": 1500 * demand}
    buses[5] |= {"p_kw": 2500 * demand, "q_kvar": 900 * demand} | (bank or {})
    lines = pd.DataFrame(
        [("a", "MV", "A", 1.5, 2), ("b", "A", "B", 2, 2), ("d", "C", "D", 2, 3), ("tie", "D", "MV", 3, 3)],
        columns=["line", "from_bus", "to_bus", "r_ohm", "x_ohm"],
    ).assign(status=["closed"] * 3 + ["open"])
    names = ["transformer", "hv_bus", "lv_bus", "rating_kva", "vk_percent", "vkr_percent", "iron_kw", "i0_percent"]
    first = dict(zip(names, ("T", "HV", "MV", 12000, 12, 0.5, 12, 0.4), strict=True)) | (station or {})
    second = (
        dict(zip(names, ("R", "B", "C", 8000, 1, 0.2, 2, 0.1), strict=True)) | {"tap_side": "lv"} | (regulator or {})
    )
    tables = {
        "buses": rows(*buses),
        "lines": lines,
        "transformers": rows(first, second),
        "substations": rows({"bus": "HV"}),
    }
    return Case.from_tables(**tables, **({"generators": rows(*generators)} if generators else {}))


def random_controlled_case(seed):
    """A utility network in which most transformers, some buses and several generators control the voltage."""
    plain, draw = random_utility_case(seed, loops=seed % 3 == 0), np.random.default_rng([seed, 2])
    units, buses = plain.given("transformers"), plain.given("buses")
    if len(units):
        settings = TAP_CHANGER | {"v_set_pu": draw.choice([0.99, 1.03]), "tap_side": draw.choice(["hv", "lv"])}
        units = units.assign(**settings)
    has_bank = np.where((draw.random(len(buses)) < 0.2) & (buses["kv"] == 11), 1, np.nan)
    buses = buses.assign(
        switched_kvar=600 * has_bank, switched_steps=3, v_on_pu=0.98 * has_bank, v_off_pu=1.03 * has_bank
    )
    kinds = [
        {"volt_var": "standard"},
        {"volt_var": "0.99:0.5|1:0|1.01:0|1.015:-0.5", "volt_watt": "1.01:1|1.03:0.2", "min_pf": 0.9},
        {"volt_watt": "1:1|1.02:0"},
        {"v_set_pu": 1.0, "q_min_kvar": -900, "q_max_kvar": 700},
        {"v_set_pu": 1.01, "q_min_kvar": -3000, "q_max_kvar": 3000},
    ]
    places = draw.choice(buses["bus"][buses["kv"] == 11], draw.integers(1, 6))
    generators = [
        {"generator": f"g{number}", "bus": bus, "p_kw": draw.uniform(100, 1500)} | kinds[draw.integers(len(kinds))]
        for number, bus in enumerate(places)
    ]
    return plain.with_tables(
        buses=buses, generators=rows(*generators), **({"transformers": units} if len(units) else {})
    )


def fixed(controlled, taps=None, steps_on=None, output=None):
    """The case without controls: with these taps, switched steps and generator outputs, each by id."""
    units, buses, generators = (controlled.table(name) for name in ("transformers", "buses", "generators"))
    units = units.assign(v_set_pu=np.nan, tap_percent=units["transformer"].map(taps or {}).fillna(units["tap_percent"]))
    on = buses["bus"].map(steps_on or {}).fillna(buses["switched_steps_on"])
    kvar = buses["shunt_kvar"] + (buses["switched_kvar"] * on / buses["switched_steps"]).fillna(0)
    buses = buses.assign(shunt_kvar=kvar, switched_kvar=np.nan, v_on_pu=np.nan, v_off_pu=np.nan)
    generators = generators[["generator", "bus", "p_kw", "q_kvar"]]
    if output is not None:
        generators = generators.assign(p_kw=output["output_kw"].to_numpy(), q_kvar=output["output_kvar"].to_numpy())
    return controlled.with_tables(transformers=units, buses=buses, generators=generators)


def with_taps(case, taps):
    """As much of a case as `kirchhoff` reads, which is quicker to make than a validated one."""
    units = case.table("transformers")
    units["tap_percent"] = units["transformer"].map(taps).fillna(units["tap_percent"])
    return SimpleNamespace(table=lambda name: units if name == "transformers" else case.table(name))


def taps_step_by_step(controlled, open_lines=("tie",)):
    """One step at a time, always of the first tap changer in the table that is outside its band and can move."""
    units = controlled.table("transformers")
    taps = dict(zip(units["transformer"], units["tap_percent"], strict=True))
    while True:
        voltages, _ = kirchhoff(with_taps(controlled, taps), open_lines)
        for unit in units.dropna(subset="v_set_pu").itertuples():
            error = unit.v_set_pu - voltages[unit.lv_bus]
            tap = taps[unit.transformer] + unit.tap_step_percent * np.sign(error) * (1 if unit.tap_side == "lv" else -1)
            if abs(error) > unit.band_pu / 2 and unit.tap_min_percent <= tap <= unit.tap_max_percent:
                taps[unit.transformer] = tap
                break
        else:
            return taps
