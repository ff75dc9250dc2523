"""Test networks: written in a few lines of text, or drawn at random."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distcore import Case, load_case
from distcore.io.loading import load_files

SHARED_CASES = Path(os.environ.get("DISTCORE_CASES", Path(__file__).parents[2] / "shared" / "cases"))
RING = {
    "buses": "bus,kv,p_kw,q_kvar; S,11,0,0; A,11,900,300; B,11,1200,400; C,11,400,100",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,status; sa,S,A,1,0.8,closed; ab,A,B,1,0.8,closed;"
    "sc,S,C,0.6,0.5,closed; cb,C,B,0.7,0.5,open",
    "substations": "bus; S",
}


def files(**tables):
    """The ring as CSV files, with these tables in place of its own. `;` ends a row."""
    rows = {
        name: [row.strip() for row in text.split(";")] for name, text in (RING | tables).items() if text is not None
    }
    return {f"{name}.csv": "\n".join(lines).encode() for name, lines in rows.items()}


def case(**tables):
    return load_files(files(**tables))


def folder(path, **tables):
    for name, content in files(**tables).items():
        (path / name).write_bytes(content)
    return path


def reference_case(name):
    if not (SHARED_CASES / name).is_dir():
        pytest.skip(f"the reference network {name} may not be redistributed, and is not beside the project")
    return load_case(SHARED_CASES / name)


def random_case(seed, *, levels=False, dispatch=False, transformers=False):
    """Up to ten buses. Each awkward feature is switched on by its own coin, so that all mixes occur."""
    draw = np.random.default_rng(seed)

    def sometimes(values, otherwise, chance=0.35, share=0.4):
        chosen = (draw.random(len(values)) < share) & (draw.random() < chance)
        return np.where(chosen, values, otherwise)

    count, stations = int(draw.integers(4, 11)), int(draw.choice([1, 1, 2, 3]))
    p_kw = sometimes(-draw.uniform(50, 1800, count), draw.uniform(50, 900, count), share=0.25)
    p_kw = sometimes(np.zeros(count), p_kw, chance=0.5)
    z_share = sometimes(draw.uniform(0, 1, count), 0, share=0.8)
    buses = {
        "bus": [f"b{number}" for number in range(count)],
        "kv": 11,
        "p_kw": p_kw,
        "q_kvar": p_kw * sometimes(draw.uniform(-1, 0, count), draw.uniform(0, 0.6, count)),
        "z_share": z_share,
        "i_share": sometimes(draw.uniform(0, 1, count) * (1 - z_share), 0, chance=0.25, share=0.8),
        "shunt_kvar": sometimes(draw.uniform(-200, 900, count), 0, share=0.25),
    }
    ends = [(int(draw.integers(max(bus - 3, 0), bus)), bus) for bus in range(stations, count)]
    status = ["closed"] * len(ends)
    for _ in range(draw.integers(1, 5)):  # ties, some of them parallel to a line or between substations
        ends.append(tuple(draw.choice(count, 2, replace=False)))
        status.append("open")
    size = len(ends)
    r_ohm = sometimes(np.zeros(size), draw.uniform(0.2, 3, size), chance=0.2, share=0.15)
    lines = {
        "line": [f"l{number}" for number in range(size)],
        "from_bus": [f"b{start}" for start, _ in ends],
        "to_bus": [f"b{end}" for _, end in ends],
        "status": sometimes(draw.choice(["open", "closed"], size), status, chance=0.2),
        "r_ohm": r_ohm,
        "x_ohm": sometimes(draw.uniform(0.5, 4, size), r_ohm * draw.uniform(0, 2.5, size), chance=0.2, share=0.2),
        "b_us": sometimes(draw.uniform(0, 900, size), 0, chance=0.25, share=0.7),
        "max_a": sometimes(draw.uniform(35, 140, size), np.nan, chance=0.4, share=0.6),
        "switchable": sometimes(["no"] * size, "yes", share=0.25),
    }
    substations = {
        "bus": buses["bus"][:stations],
        "v_pu": sometimes(draw.uniform(0.99, 1.03, stations), 1, chance=0.5, share=0.7),
        "capacity_kva": sometimes(draw.uniform(900, 4000, stations), np.nan, share=0.7),
    }
    limits = {"setting": ["vmin_pu", "vmax_pu"], "value": [draw.choice([0.9, 0.95, 0.97]), draw.choice([1.1, 1.03])]}
    units = int(draw.integers(dispatch, 2 if dispatch else 3))
    generators = {
        "generator": [f"g{number}" for number in range(units)],
        "bus": draw.choice(buses["bus"], units),
        "p_kw": draw.uniform(0, 1500, units),
        "dispatchable": dispatch,
        "p_max_kw": draw.uniform(300, 3000, units),
        "q_min_kvar": -300,
        "q_max_kvar": 500,
        "min_pf": sometimes(np.full(units, np.nan), 0.9, share=1),
    }
    tables = {"buses": buses, "lines": lines, "substations": substations, "settings": limits, "generators": generators}
    if levels:
        tables["levels"] = {
            "level": ["peak", "night", "sunny"],
            "hours": [draw.choice([0, 1000]), 5000, 2760],
            "demand_scale": [1, 0.5, 0.3],
            "dg_scale": [0.1, 0, 1],
        }
    case = Case.from_tables(**{name: pd.DataFrame(columns) for name, columns in tables.items()})
    return with_transformers(case, seed) if transformers else case


def with_transformers(case, seed):
    """Some substations get one or two transformers from 33 kV, and some lines become transformers, either way round."""
    draw, units = np.random.default_rng([seed, 1]), []
    buses, lines, stations = case.given("buses"), case.table("lines"), case.given("substations")

    def transformer(name, hv_bus, lv_bus, tap_percent, **more):
        nameplate = {"rating_kva": draw.uniform(1500, 6000), "vk_percent": draw.uniform(2, 6)}
        nameplate |= {"vkr_percent": draw.choice([0.1, 1.0]), "iron_kw": draw.choice([0, 8]), "i0_percent": 0.8}
        ends = {"transformer": name, "hv_bus": hv_bus, "lv_bus": lv_bus}
        units.append(ends | nameplate | {"tap_percent": tap_percent} | more)

    for row, bus in stations["bus"].items():
        if draw.random() < 0.7:
            buses.loc[len(buses), ["bus", "kv"]] = f"hv{row}", 33
            stations.loc[row, "bus"], tap_percent = f"hv{row}", draw.choice([0, -2.5, 1.25])
            for twin in range(draw.integers(1, 3)):
                transformer(f"t{row}{twin}", f"hv{row}", bus, tap_percent)
    turned = (draw.random(len(lines)) < 0.2) & (lines["status"] != "candidate")
    turned &= ~lines[["from_bus", "to_bus"]].apply(frozenset, axis=1).duplicated(keep=False)
    for line in lines[turned].itertuples():
        kept = {"status": line.status, "switchable": line.switchable, "tap_side": draw.choice(["hv", "lv"])}
        transformer(line.line, line.from_bus, line.to_bus, draw.uniform(-3, 3), **kept)
    tables = {"buses": buses, "lines": case.given("lines")[~turned], "substations": stations}
    return case.with_tables(**tables, **({"transformers": pd.DataFrame(units)} if units else {}))
