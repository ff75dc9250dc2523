"""Questions about how a case's lines connect, in the user's own ids."""

from __future__ import annotations

import networkx as nx
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.parallels import find_parallels

_GRID = 0  # not text, so no bus can have this id


def supply_graph(case: Case, lines: pd.DataFrame) -> nx.MultiGraph:
    """These lines and the closed transformers, keyed by id. The existing substations are merged into one node, and
    of transformers in parallel only the first is there."""
    stations, branches = case.table("substations"), branches_of(case)
    merged = dict.fromkeys(stations["bus"][stations["status"] == "existing"], _GRID)
    transformers = branches[branches["is_transformer"] & (branches["status"] == "closed")]
    links, ends = lines[(lines["r_ohm"] == 0) & (lines["x_ohm"] == 0)], ["from_bus", "to_bus"]
    followers = find_parallels(transformers[ends].itertuples(), links[ends].itertuples(), merged).followers
    graph = nx.MultiGraph()
    graph.add_nodes_from([_GRID, *(bus for bus in case.table("buses")["bus"] if bus not in merged)])
    for line, start, end in branches.loc[lines.index.union(transformers.index).drop(followers), ["line", *ends]].values:
        graph.add_edge(merged.get(start, start), merged.get(end, end), key=line)
    return graph


def unreached_buses(graph: nx.MultiGraph) -> list[str]:
    reached = nx.node_connected_component(graph, _GRID)
    return [bus for bus in graph if bus not in reached]


def live_loop(graph: nx.MultiGraph) -> list[str]:
    """The lines of one loop, or of one path between two substations. Empty if the live network is radial."""
    reached = nx.node_connected_component(graph, _GRID)
    if sum(degree for _, degree in graph.degree(reached)) == 2 * (len(reached) - 1):
        return []
    return [line for _, _, line in nx.find_cycle(graph, _GRID)]
