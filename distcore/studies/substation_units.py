"""Which of a case's transformers belong to its substations."""

from __future__ import annotations

import numpy as np

from distcore.case.forecast import stage_demand_kva
from distcore.case.model import Case, cached_per_case
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, components

_LOW_VOLTAGE_KV = 1.0


@cached_per_case
def local_transformers(case: Case) -> list[str]:
    """Those to low voltage on a busbar that also feeds lines. Each is a load's, and no substation's."""
    units = case.table("transformers")
    if units.empty:
        return []
    network = unfold(network_of(case))
    ends, is_ideal = network.graph.ends, network.impedance == 0
    busbar = components(network.graph, network.closed & is_ideal)
    sites = case.table("substations").query("status == 'candidate'")["bus"]
    corridors = case.table("lines").query("status == 'candidate'")
    # These sites will have lines once they are built.
    future = sites[sites.isin(corridors["from_bus"]) | sites.isin(corridors["to_bus"])]
    line_ends = np.append(ends[:, ~network.is_transformer & ~is_ideal], network.bus_ids.get_indexer(future))
    has_lines = np.isin(busbar, busbar[line_ends])
    starts = ends[0, network.line_ids.get_indexer(units["transformer"])]
    return list(units["transformer"][has_lines[starts] & (units["lv_kv"].to_numpy() <= _LOW_VOLTAGE_KV)])


@cached_per_case
def substation_transformers(case: Case) -> dict[str, dict[str, int]]:
    """By substation that has any: the ids and rows of its transformers.

    The first is the one with the most demand for its rating, in the last stage and as the network is switched today.
    """
    units, stations = case.table("transformers"), case.table("substations")["bus"]
    if units.empty:
        return {}
    network = unfold(network_of(case))
    lines, (starts, ends) = network.line_ids.get_indexer(units["transformer"]), network.graph.ends
    is_ideal, is_closed = network.impedance == 0, network.closed[lines]
    busbar = components(network.graph, network.closed & is_ideal)
    supplies = np.isin(busbar[starts[lines]], busbar[network.bus_ids.get_indexer(stations)])
    supplies &= ~units["transformer"].isin(local_transformers(case)).to_numpy()
    fed = network.closed.copy()
    fed[lines[supplies]] = False
    zone, rating = components(network.graph, fed), units["rating_kva"].to_numpy(float)
    load = stage_demand_kva(case)[-1] / BASE_KVA if len(case.table("demand")) else network.load
    own_zone = zone[ends[lines]]
    zone_kva = np.bincount(own_zone, rating * (supplies & is_closed))[own_zone]
    loading = np.bincount(zone, np.abs(load))[own_zone] / np.maximum(zone_kva, rating)
    order = np.lexsort((-rating, -loading, ~is_closed))

    def own(bus: str) -> dict[str, int]:
        is_own = supplies & (busbar[starts[lines]] == busbar[network.bus_ids.get_loc(bus)])
        return {units["transformer"][row]: row for row in order[is_own[order]].tolist()}

    return {bus: rows for bus in stations if (rows := own(bus))}
