"""Connectivity of a case as it is switched today: loops, and buses without supply."""

from __future__ import annotations

import networkx as nx
import pandas as pd

from distcore.case.branches import branches_of, is_ideal, supply_angles_deg
from distcore.case.model import Case
from distcore.case.parallels import Parallels, find_parallels, group_by_ends

_GRID = 0  # not text, so no bus can have this id


def _closed(case: Case) -> tuple[pd.DataFrame, list[str], Parallels]:
    """The closed lines and transformers, the existing substations' buses, and what runs in parallel among them."""
    closed = branches_of(case).query("status == 'closed'")
    sources = list(case.table("substations").query("status == 'existing'")["bus"])
    kinds = closed[closed["is_transformer"]], closed[is_ideal(closed)]
    transformers, links = (kind[["from_bus", "to_bus"]].itertuples() for kind in kinds)
    return closed, sources, find_parallels(transformers, links, supply_angles_deg(case)["rest"][sources].to_dict())


def supply_graph(case: Case) -> nx.MultiGraph:
    """The graph of closed branches, keyed by id. All existing substations are one node; parallel branches one edge."""
    closed, sources, parallels = _closed(case)
    graph, merged = nx.MultiGraph(), dict.fromkeys(sources, _GRID)
    graph.add_nodes_from([_GRID, *(bus for bus in case.table("buses")["bus"] if bus not in merged)])
    circuits = group_by_ends(closed.query("in_circuit")[["from_bus", "to_bus"]].itertuples())
    followers = [*parallels.followers, *(line for circuit in circuits for line in circuit[1:])]
    for line, start, end in closed.drop(followers)[["line", "from_bus", "to_bus"]].to_numpy():
        graph.add_edge(merged.get(start, start), merged.get(end, end), key=line)
    return graph


def uneven_banks(case: Case) -> list[list[str]]:
    """Transformers in parallel whose ratios differ, so that a current circulates between them."""
    closed, _, parallels = _closed(case)
    return [list(closed["line"][bank]) for bank in parallels.banks if closed["ratio"][bank].round(6).nunique() > 1]


def unreached_buses(graph: nx.MultiGraph) -> list[str]:
    reached = nx.node_connected_component(graph, _GRID)
    return [bus for bus in graph if bus not in reached]


def live_loop(graph: nx.MultiGraph) -> list[str]:
    """The lines of one loop, or of one path between two substations. Empty if the live network is radial."""
    reached = nx.node_connected_component(graph, _GRID)
    if sum(degree for _, degree in graph.degree(reached)) == 2 * (len(reached) - 1):
        return []
    return [line for _, _, line in nx.find_cycle(graph, _GRID)]
