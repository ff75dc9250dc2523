"""From a case to its Network."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of, supply_angles_deg
from distcore.case.model import Case, cached_per_case
from distcore.kernels.graph import Graph, grow_forest
from distcore.network.banks import fold
from distcore.network.model import BASE_KVA, Network, components, graph_of
from distcore.network.reading_controls import controls_of, taps_of
from distcore.network.tree import reach


@cached_per_case
def network_of(case: Case) -> Network:
    return fold(_build(case))


def rated_output(case: Case) -> Array:
    """By generator: the most active power that it can make, in per unit."""
    return case.table("generators")[["p_kw", "p_max_kw"]].to_numpy(float).max(axis=1) / BASE_KVA


def _build(case: Case) -> Network:
    buses, stations, units = map(case.table, ("buses", "substations", "generators"))
    lines = branches_of(case)
    lines = lines[lines["status"] != "candidate"]
    stations = stations[stations["status"] == "existing"]
    bus_ids = pd.Index(buses["bus"], dtype=object)

    def values(table: pd.DataFrame, column: str) -> Array:
        return np.array(table[column], dtype=float)

    def power(table: pd.DataFrame) -> Array:
        return (values(table, "p_kw") + 1j * values(table, "q_kvar")) / BASE_KVA

    def positions(names: pd.Series) -> Array:
        return bus_ids.get_indexer(names).astype(np.int64)

    graph = graph_of(len(buses), positions(lines["from_bus"]), positions(lines["to_bus"]))
    sqrt_ratio = np.sqrt(values(lines, "ratio"))
    kv = values(buses, "kv")[graph.to_bus] * sqrt_ratio
    base_ohm, base_a = kv**2 * 1000 / BASE_KVA, BASE_KVA / (math.sqrt(3) * kv)
    impedance = (values(lines, "r_ohm") + 1j * values(lines, "x_ohm")) / base_ohm
    closed, is_transformer = np.array(lines["status"] == "closed", dtype=bool), np.array(lines["is_transformer"], bool)
    busbar = _busbars(graph, closed & is_transformer, closed & (impedance == 0), positions(stations["bus"]))
    switch_at = np.array([lines["switch_at"] != "to", lines["switch_at"] != "from"], dtype=bool)
    angle = np.radians(supply_angles_deg(case)["rest"][stations["bus"]].to_numpy(float))
    line_ids = pd.Index(lines["line"], dtype=object)
    taps = taps_of(case.table("transformers"), line_ids)
    controls, shunt = controls_of(case, taps), values(buses, "shunt_kvar") / BASE_KVA
    shunt[controls.capacitors.bus] += controls.capacitors.steps_on * controls.capacitors.step
    return Network(
        bus_ids=bus_ids,
        load=power(buses),
        z_share=values(buses, "z_share"),
        i_share=values(buses, "i_share"),
        shunt=shunt,
        line_ids=line_ids,
        graph=graph,
        impedance=impedance,
        half_shunt=(values(lines, "g_us") + 1j * values(lines, "b_us")) * 1e-6 * base_ohm / 2,
        sqrt_ratio=sqrt_ratio,
        rating=values(lines, "max_a") / base_a * case.settings.max_loading,
        base_a=base_a / values(lines, "phase_share"),
        closed=closed,
        switchable=np.array(lines["switchable"], dtype=bool),
        switch_at=switch_at,
        protected=np.array(lines["protected"], dtype=bool) | busbar[graph.from_bus] | busbar[graph.to_bus],
        is_transformer=is_transformer,
        may_parallel=(is_transformer | np.array(lines["in_circuit"], bool)) & ~np.array(lines["out_of_phase"], bool),
        one_way=_one_way(graph, values(buses, "kv"), closed, positions(stations["bus"])),
        out_of_phase=np.array(lines["out_of_phase"], dtype=bool),
        busbar=busbar,
        source_bus=positions(stations["bus"]),
        source_voltage=values(stations, "v_pu") * np.exp(1j * angle),
        source_capacity=values(stations, "capacity_kva") / BASE_KVA * case.settings.max_loading,
        unit_ids=pd.Index(units["generator"], dtype=object),
        unit_bus=positions(units["bus"]),
        unit_output=power(units),
        dispatchable=np.array(units["dispatchable"], dtype=bool),
        customers=np.nan_to_num(values(buses, "customers")),
        lowest=np.nan_to_num(values(buses, "vmin_pu"), nan=case.settings.vmin_pu),
        highest=np.nan_to_num(values(buses, "vmax_pu"), nan=case.settings.vmax_pu),
        taps=taps,
        controls=controls,
        limit_share=case.settings.max_loading,
        emergency_share=case.settings.emergency_rating,
    )


def _one_way(graph: Graph, kv: Array, closed: Array, source_bus: Array) -> Array:
    """No plan may feed a voltage level from a lower one, unless it is so fed today."""
    steps_down = kv[graph.from_bus] > 1.01 * kv[graph.to_bus]
    if not steps_down.any():
        return steps_down
    live = grow_forest(graph, closed, source_bus).root >= 0
    from_above = reach(graph, closed, source_bus, steps_down)
    return steps_down & ~(live[graph.from_bus] & ~from_above[graph.from_bus])


def _busbars(graph: Graph, transformers: Array, links: Array, source_bus: Array) -> Array:
    """A substation is its point of supply and, if it has transformers, all that they and ideal links join to that."""
    busbar = np.zeros(len(graph.first) - 1, bool)
    if transformers.any():
        site = components(graph, transformers | links)
        busbar = np.isin(site, site[source_bus]) & np.isin(site, site[graph.from_bus[transformers]])
    busbar[source_bus] = True
    return busbar
