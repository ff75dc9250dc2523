"""Slow, plain ways to the right answer, to hold the product against."""

import math

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import fsolve


def referred(case):
    """Each transformer as an ideal one with these turns, and a pi circuit behind it."""
    rows = []
    for unit in case.table("transformers").itertuples():
        tap = 1 + unit.tap_percent / 100
        hv_kv, lv_kv = (unit.hv_kv * tap, unit.lv_kv) if unit.tap_side == "hv" else (unit.hv_kv, unit.lv_kv * tap)
        z_ohm, r_ohm = (10 * percent * lv_kv**2 / unit.rating_kva for percent in (unit.vk_percent, unit.vkr_percent))
        y_us, g_us = (1000 * kva / lv_kv**2 for kva in (unit.i0_percent * unit.rating_kva / 100, unit.iron_kw))
        x_ohm, b_us = math.sqrt(z_ohm**2 - r_ohm**2), -math.sqrt(max(y_us**2 - g_us**2, 0))
        rows.append((unit.transformer, unit.hv_bus, unit.lv_bus, r_ohm, x_ohm, g_us, b_us, lv_kv / hv_kv))
    columns = ["line", "from_bus", "to_bus", "r_ohm", "x_ohm", "g_us", "b_us", "turns"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def kirchhoff(case, open_lines):
    """Voltages in pu and losses in kW, from Kirchhoff's laws in kV and amperes. Shares no code with the sweep."""
    buses, stations = case.table("buses").set_index("bus"), case.table("substations").set_index("bus")
    lines = pd.concat([case.table("lines").assign(turns=1, g_us=0), referred(case)]).query("line not in @open_lines")
    graph = nx.Graph([("grid", bus) for bus in stations.index] + list(zip(lines.from_bus, lines.to_bus, strict=True)))
    buses = buses[buses.index.isin(nx.node_connected_component(graph, "grid"))]
    lines = lines[lines.from_bus.isin(buses.index)]
    start, end = buses.index.get_indexer(lines.from_bus), buses.index.get_indexer(lines.to_bus)
    made = case.table("generators").groupby("bus")[["p_kw", "q_kvar"]].sum().reindex(buses.index, fill_value=0)
    bus, made = {name: column.to_numpy() for name, column in buses.items()}, made.to_numpy() @ [1, 1j]
    phase_kv, held = bus["kv"] / math.sqrt(3), stations["v_pu"].reindex(buses.index).to_numpy()
    ohms, siemens = (
        (lines.r_ohm + 1j * lines.x_ohm).to_numpy(complex),
        (lines.g_us + 1j * lines.b_us).to_numpy(complex) * 1e-6,
    )
    turns = lines.turns.to_numpy(float)

    def unpack(unknowns):
        values = unknowns.view(complex)
        return values[: len(buses)], values[len(buses) :]

    def mismatch(unknowns):
        kv, amperes = unpack(unknowns.copy())
        pu = abs(kv) / phase_kv
        shape = bus["z_share"] * pu**2 + bus["i_share"] * pu + 1 - bus["z_share"] - bus["i_share"]
        kva = (bus["p_kw"] + 1j * bus["q_kvar"]) * shape - made - 1j * bus["shunt_kvar"] * pu**2
        leaving = np.conj(kva / 3 / kv)
        np.add.at(leaving, start, turns * (amperes + 500 * siemens * turns * kv[start]))
        np.add.at(leaving, end, -amperes + 500 * siemens * kv[end])
        at_buses = np.where(np.isnan(held), leaving / 100, kv - held * phase_kv)
        return np.r_[at_buses, turns * kv[start] - kv[end] - ohms * amperes / 1000].view(float)

    unknowns, *_ = fsolve(mismatch, np.r_[phase_kv, 0 * ohms].view(float), xtol=1e-13, full_output=True)
    if np.abs(mismatch(unknowns)).max() > 1e-9:
        return None
    kv, amperes = unpack(unknowns)
    iron_kw = 1500 * siemens.real @ (abs(turns * kv[start]) ** 2 + abs(kv[end]) ** 2)
    return dict(zip(buses.index, abs(kv) / phase_kv, strict=True)), 3 * ohms.real @ abs(amperes) ** 2 / 1000 + iron_kw
