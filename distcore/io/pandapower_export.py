"""A case as pandapower JSON. It is written in the format of version 2.14, which version 3 also opens."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from distcore.case.branches import branches_of, is_ideal
from distcore.case.controls import states_controls
from distcore.case.model import Case
from distcore.case.profiles import profiles_of
from distcore.case.schema import TABLES
from distcore.words import counted, listed

UNLIMITED_KA = 99999.0  # what pandapower's own networks have for a line without a rating
# Our model of a transformer, and room for the slower convergence of demand that varies with voltage.
SOLVER_OPTIONS = {"trafo_model": "pi", "max_iteration": 50}
# Our additions to net.switch and to the net. pandapower has no equivalent, but preserves both.
OPERABLE, ALL_SWITCHES_GIVEN = "operable", "all_switches_given"
_VERSION = "2.14.0"
_HERTZ = 50.0  # only turns charging into capacitance, which pandapower turns back
_NEGLIGIBLE_PU = 1e-6  # an impedance on 1 MVA that changes no result, and that pandapower still solves
_NOT_CARRIED = {
    "buses": ("customers", "priority"),
    "lines": ("conductor", "remote", "failures_per_year", "repair_h", "options"),
    "transformers": ("remote", "failures_per_year", "repair_h"),
    "substations": ("capacity_kva", "cost_per_kva2_h"),
    "generators": ("min_pf",),
}


def write_pandapower(case: Case) -> bytes:
    if states_controls(case):
        from distcore.powerflow.settled_case import settled_case  # Numba is slow to import

        case = settled_case(case)
    buses, lines, transformers = case.table("buses"), _built_lines(case), case.table("transformers")
    number = pd.Series(buses.index, index=buses["bus"])
    stations = case.table("substations").query("status == 'existing'")
    loads = buses.assign(at=buses.index)[(buses["p_kw"] != 0) | (buses["q_kvar"] != 0)]
    lines = lines.assign(start=lines["from_bus"].map(number), end=lines["to_bus"].map(number))
    buses, lines, loads = _with_loads_set_apart(case, buses, lines, loads)
    links, wires = lines[is_ideal(lines)], lines[~is_ideal(lines)].reset_index(drop=True)
    transformers = transformers.assign(start=transformers["hv_bus"].map(number), end=transformers["lv_bus"].map(number))
    closed = pd.concat([part.loc[part["status"] == "closed", ["start", "end"]] for part in (lines, transformers)])
    hops = hops_from(stations["bus"].map(number), closed.to_numpy().tolist())
    switches = [_end_switches(wires, "line", "l", hops), _end_switches(transformers, "transformer", "t", hops)]
    switches.append(_couplers(links))
    east, north = ("lon", "lat") if buses["lon"].count() else ("x", "y")
    tables = {
        "bus": _frame(buses, name=buses["bus"], vn_kv=buses["kv"], type="b", zone=None, in_service=True).assign(
            min_vm_pu=buses["vmin_pu"].fillna(case.settings.vmin_pu),
            max_vm_pu=buses["vmax_pu"].fillna(case.settings.vmax_pu),
        ),
        "bus_geodata": _frame(buses, x=buses[east], y=buses[north], coords=None).dropna(subset="x"),
        "line": _lines(wires),
        "trafo": _transformers(transformers),
        "switch": pd.concat([part for part in switches if len(part)] or switches[:1], ignore_index=True),
        "load": _loads(loads),
        "sgen": _generators(case.table("generators"), number),
        "shunt": _shunts(buses, links),
        "ext_grid": _frame(
            stations, name=stations["bus"], bus=stations["bus"].map(number), vm_pu=stations["v_pu"]
        ).assign(va_degree=stations["angle_deg"], slack_weight=1.0, in_service=True),
    }
    net: dict[str, Any] = {name: _packed(table) for name, table in tables.items() if len(table)}
    net |= {"version": _VERSION, "format_version": _VERSION, "name": case.name, "f_hz": _HERTZ, "sn_mva": 1.0}
    net |= {"user_pf_options": SOLVER_OPTIONS, ALL_SWITCHES_GIVEN: True}
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}, indent=1).encode()


def pandapower_notes(case: Case) -> list[str]:
    left_out = [
        f"{column} of {table}"
        for table, names in _NOT_CARRIED.items()
        for column in case.given(table)
        if column in names
    ]
    left_out += [
        f"the table {name}" for name in TABLES if name not in (*_NOT_CARRIED, "settings") and len(case.given(name))
    ]
    left_out += ["the profiles"] if profiles_of(case) else []
    settings = case.given("settings")["setting"]
    left_out += [f"the setting {name}" for name in settings if name not in ("name", "vmin_pu", "vmax_pu")]
    for table, noun in (("lines", "candidate line"), ("substations", "candidate substation")):
        if candidates := int((case.table(table)["status"] == "candidate").sum()):
            left_out.append(counted(candidates, noun))
    notes = [f"pandapower has no place for {listed(left_out, 40)}."] if left_out else []
    if states_controls(case):
        notes.append(
            "The voltage controls are written as they settle today, as fixed taps, shunts and generator outputs. "
            "Their settings are left out."
        )
    lines = _built_lines(case)
    if resistive := int(((lines["x_ohm"] == 0) & ~is_ideal(lines)).sum()):
        notes.append(
            f"pandapower cannot start from a reactance of 0; {counted(resistive, 'line')} got a negligible one."
        )
    if apart := len(_loads_to_set_apart(case)):
        notes.append(
            "pandapower applies one voltage dependence to all that shares a bus, so a bus and a negligible line "
            f"were added for {counted(apart, 'load')}."
        )
    branches = branches_of(case).query("status == 'open' and switchable and switch_at != 'both'")
    if len(live := branches.query("(b_us != 0 or g_us != 0) and (r_ohm != 0 or x_ohm != 0)")):
        notes.append(
            f"pandapower counts the no-load current of what is open at one end only ({listed(live['line'], 4)}), "
            "so its results differ a little."
        )
    return notes


def hops_from(supplies: Iterable[Any], links: Iterable[Any]) -> dict[Any, int]:
    """The number of branches from each supplied bus to the nearest substation. A branch's supply end has fewer."""
    graph, sources = nx.Graph(), list(dict.fromkeys(supplies))
    graph.add_nodes_from(sources)
    graph.add_edges_from(links)
    return {bus: hops for hops, layer in enumerate(nx.bfs_layers(graph, sources)) for bus in layer}


def _built_lines(case: Case) -> pd.DataFrame:
    return case.table("lines").query("status != 'candidate'")


def _loads_to_set_apart(case: Case) -> list[str]:
    """Buses whose demand varies with voltage, where pandapower would lump it with a generator or another demand."""
    buses, lines = case.table("buses").query("p_kw != 0 or q_kvar != 0"), _built_lines(case)
    fused = nx.utils.UnionFind()
    for start, end in lines.loc[is_ideal(lines), ["from_bus", "to_bus"]].to_numpy():
        fused.union(start, end)
    present = [*buses["bus"], *case.table("generators")["bus"], *case.table("substations")["bus"]]
    sharing = pd.Series([fused[bus] for bus in present]).value_counts().to_dict()
    return [bus for bus in buses.query("z_share > 0 or i_share > 0")["bus"] if sharing[fused[bus]] > 1]


def _with_loads_set_apart(
    case: Case, buses: pd.DataFrame, lines: pd.DataFrame, loads: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    apart = loads[loads["bus"].isin(_loads_to_set_apart(case))]
    if apart.empty:
        return buses, lines, loads
    own_bus = pd.Series(len(buses) + np.arange(len(apart)), index=apart.index)
    names = apart["bus"] + " load"
    leads = _frame(apart, line=names, start=apart["at"], end=own_bus, status="closed", r_ohm=0.0, b_us=0.0).assign(
        x_ohm=_NEGLIGIBLE_PU * apart["kv"] ** 2, max_a=math.inf, switchable=False, switch_at="both", protected=False
    )
    return (
        pd.concat([buses, apart.assign(bus=names, shunt_kvar=0.0)], ignore_index=True),
        pd.concat([lines, leads], ignore_index=True),
        loads.assign(at=own_bus.reindex(loads.index).fillna(loads["at"]).astype(int)),
    )


def _frame(rows: pd.DataFrame, **columns: object) -> pd.DataFrame:
    return pd.DataFrame(columns, index=rows.index)


def _in_service(branches: pd.DataFrame) -> pd.Series:
    """An open branch stays in service if it has switches to show that it is open."""
    return branches["switchable"] | (branches["status"] == "closed")


def _lines(lines: pd.DataFrame) -> pd.DataFrame:
    km = lines["length_km"].where(lines["length_km"] > 0, 1.0)
    return _frame(
        lines,
        name=lines["line"],
        std_type=None,
        from_bus=lines["start"],
        to_bus=lines["end"],
        length_km=km,
        r_ohm_per_km=lines["r_ohm"] / km,
        x_ohm_per_km=lines["x_ohm"].where(lines["x_ohm"] != 0, 1e-6 * lines["r_ohm"]) / km,
        c_nf_per_km=lines["b_us"] * 1e3 / (2 * math.pi * _HERTZ) / km,
        g_us_per_km=0.0,
        max_i_ka=(lines["max_a"] / 1e3).clip(upper=UNLIMITED_KA),
        df=1.0,
        parallel=1,
        type=None,
        in_service=_in_service(lines),
    )


def _transformers(units: pd.DataFrame) -> pd.DataFrame:
    return _frame(
        units,
        name=units["transformer"],
        std_type=None,
        hv_bus=units["start"],
        lv_bus=units["end"],
        sn_mva=units["rating_kva"] / 1e3,
        vn_hv_kv=units["hv_kv"],
        vn_lv_kv=units["lv_kv"],
        vk_percent=units["vk_percent"],
        vkr_percent=np.minimum(units["vkr_percent"], units["vk_percent"] * (1 - 1e-12)),
        pfe_kw=units["iron_kw"],
        i0_percent=units["i0_percent"],
        shift_degree=units["shift_deg"],
        tap_side=units["tap_side"],
        tap_neutral=0,
        tap_min=-1,
        tap_max=1,
        tap_step_percent=units["tap_percent"].abs(),
        tap_step_degree=0.0,
        tap_pos=np.sign(units["tap_percent"]).astype(int),
        tap_phase_shifter=False,
        parallel=1,
        df=1.0,
        max_loading_percent=units["max_loading_percent"],
        in_service=_in_service(units),
    )


def _switches(rows: pd.DataFrame, is_operable: pd.Series, **columns: object) -> pd.DataFrame:
    kind = np.where(rows["protected"], "CB", "LBS").astype(object)
    return _frame(rows, **columns, type=kind, closed=rows["status"] == "closed", z_ohm=0.0, **{OPERABLE: is_operable})


def _end_switches(branches: pd.DataFrame, key: str, element_type: str, hops: dict[Any, int]) -> pd.DataFrame:
    """The switches at the branches' ends. A protected branch always gets a breaker at its supply end."""
    depth = {end: branches[end].map(hops).astype(float).fillna(math.inf) for end in ("start", "end")}
    ends = []
    for end, other, suffix, words in (("start", "end", " a", ["from", "hv"]), ("end", "start", " b", ["to", "lv"])):
        is_operable = branches["switchable"] & branches["switch_at"].isin(["both", *words])
        rows = branches[is_operable | (branches["protected"] & (depth[end] <= depth[other]))]
        place = {"name": rows[key] + suffix, "bus": rows[end], "element": rows.index, "et": element_type}
        ends.append(_switches(rows, is_operable[rows.index], **place, in_ka=math.nan))
        ends[-1]["closed"] |= ~is_operable[rows.index]
    return pd.concat(ends).sort_index(kind="stable")


def _couplers(links: pd.DataFrame) -> pd.DataFrame:
    rating_ka = links["max_a"].replace(math.inf, math.nan) / 1e3
    return _switches(
        links,
        links["switchable"],
        name=links["line"],
        bus=links["start"],
        element=links["end"],
        et="b",
        in_ka=rating_ka,
    )


def _loads(loads: pd.DataFrame) -> pd.DataFrame:
    return _frame(
        loads,
        name=loads["bus"],
        bus=loads["at"],
        p_mw=loads["p_kw"] / 1e3,
        q_mvar=loads["q_kvar"] / 1e3,
        const_z_percent=100 * loads["z_share"],
        const_i_percent=np.minimum(100 * loads["i_share"], 100 - 100 * loads["z_share"]),
        sn_mva=math.nan,
        scaling=1.0,
        in_service=True,
        type="wye",
    ).reset_index(drop=True)


def _generators(units: pd.DataFrame, number: pd.Series) -> pd.DataFrame:
    return _frame(
        units,
        name=units["generator"],
        bus=units["bus"].map(number),
        p_mw=units["p_kw"] / 1e3,
        q_mvar=units["q_kvar"] / 1e3,
        sn_mva=math.nan,
        scaling=1.0,
        in_service=True,
        type="wye",
        current_source=True,
        controllable=units["dispatchable"],
        min_p_mw=0.0,
        max_p_mw=units["p_max_kw"] / 1e3,
        min_q_mvar=units["q_min_kvar"] / 1e3,
        max_q_mvar=units["q_max_kvar"] / 1e3,
    )


def _shunts(buses: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """The buses' shunts, plus the charging of closed ideal links, since a pandapower switch has none."""
    charging_us = links[links["status"] == "closed"].groupby("start")["b_us"].sum().reindex(buses.index, fill_value=0)
    q_mvar = -buses["shunt_kvar"] / 1e3 - charging_us * 1e-6 * buses["kv"] ** 2
    shunts = _frame(buses, bus=buses.index, name=buses["bus"], q_mvar=q_mvar, p_mw=0.0, vn_kv=buses["kv"])
    return shunts.assign(step=1, max_step=1, in_service=True)[q_mvar != 0].reset_index(drop=True)


def _packed(table: pd.DataFrame) -> dict[str, Any]:
    """A table in pandas' JSON layout. It is written here because `to_json` would round the numbers."""
    data = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    content = {"columns": list(table.columns), "index": table.index.tolist(), "data": data}
    kinds = {"f": "float64", "i": "int64", "b": "bool"}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(content, allow_nan=False),
        "orient": "split",
        "dtype": {name: kinds.get(dtype.kind, "object") for name, dtype in table.dtypes.items()},
    }
