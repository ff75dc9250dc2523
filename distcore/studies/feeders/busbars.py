"""Where feeders start: behind a substation's transformers, if it has any."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.kernels.graph import grow_forest
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, components
from distcore.network.tree import reach
from distcore.powerflow.flow import try_flow
from distcore.studies.feeders.works import stations_as_built


@cached_per_case
def fed_at_busbars(case: Case) -> pd.DataFrame:
    """The substations as built, by bus. Behind transformers, each busbar that lines or corridors leave is one, with
    today's voltage and the most that its transformers can carry."""
    network, given = network_of(case), stations_as_built(case)
    graph, inside = network.graph, network.busbar[network.graph.from_bus] & network.busbar[network.graph.to_bus]
    if not len(transformers := np.flatnonzero(inside & network.is_transformer & network.closed)):
        return given
    busbar = components(graph, inside & network.closed & ~network.is_transformer)
    with_lines = {*busbar[graph.from_bus[~inside]], *busbar[graph.to_bus[~inside]]}
    corridors = case.table("lines").query("status == 'candidate'")[["from_bus", "to_bus"]]
    with_lines |= {*busbar[network.bus_ids.get_indexer(corridors.to_numpy().ravel())]}
    flow, stations = try_flow(network, network.closed), given.copy()
    idle = network.bus_ids[[bus for bus in network.source_bus if busbar[bus] not in with_lines]]
    supply = grow_forest(graph, network.closed, network.source_bus).root
    for line in transformers:
        if busbar[bus := graph.to_bus[line]] in with_lines:
            v_pu = abs(flow.voltage[bus]) if flow else 1
            kva = network.rating[line] / network.limit_share * BASE_KVA / network.sqrt_ratio[line]
            angle_deg = stations["angle_deg"][network.bus_ids[network.source_bus[supply[bus]]]]
            row = {"v_pu": v_pu, "angle_deg": angle_deg, "capacity_kva": kva, "status": "existing"}
            stations.loc[network.bus_ids[bus], list(row)] = list(row.values())
    return given if stations.index.isin(idle).all() else stations.drop(idle)


@cached_per_case
def substation_pairs(case: Case) -> list[tuple[str, str]]:
    """The busbars that a feeder may join. The two sides of a transformer or regulator are one substation."""
    network, ends = network_of(case), fed_at_busbars(case).index
    inside = network.closed & network.busbar[network.graph.ends].all(axis=0)

    def reached(end: str, lines: Array) -> set[str]:
        start = network.bus_ids.get_indexer([end])
        return set(network.bus_ids[reach(network.graph, lines, start, network.is_transformer)])

    below = {end: reached(end, inside) - reached(end, inside & ~network.is_transformer) for end in ends}
    return [(a, b) for a, b in itertools.combinations(ends, 2) if a not in below[b] and b not in below[a]]
