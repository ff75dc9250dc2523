"""Where a voltage regulator or a capacitor bank is worth offering: on the feeders that growth would pull too low."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx

from distcore.case.branches import branches_of
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import is_three_phase
from distcore.errors import NoAnswerError
from distcore.powerflow.result import power_flow

_MOST_FEEDERS = 3
_FUTURE_DROP = 1.5  # times today's


class VoltageSite(NamedTuple):
    """About half way down the voltage drop of a feeder, with the flow that arrives there today."""

    bus: str
    line: str
    kv: float
    flow_kva: complex


@cached_per_case
def voltage_sites(case: Case) -> list[VoltageSite]:
    if is_three_phase(case):
        return []
    try:
        flow = power_flow(case)
    except NoAnswerError:
        return []
    buses, flows, pu = case.table("buses").set_index("bus"), flow.lines, flow.buses["voltage_pu"].dropna()
    lines = branches_of(case).query("status == 'closed' and not is_transformer")
    graph = nx.Graph([(line.from_bus, line.to_bus, {"line": line}) for line in lines.itertuples()])
    heads = {*case.table("substations").query("status == 'existing'")["bus"], *case.table("transformers")["lv_bus"]}
    paths = nx.multi_source_dijkstra_path(graph, heads & set(graph)) if heads & set(graph) else {}
    floor, sites, served = buses["vmin_pu"].fillna(case.settings.vmin_pu), list[VoltageSite](), set[str]()
    for bus in pu.sort_values().index.intersection(list(paths), sort=False):
        path = paths[bus]
        drop = pu[path[0]] - pu[bus]
        if len(sites) == _MOST_FEEDERS or drop <= 0 or pu[path[0]] - _FUTURE_DROP * drop > floor[bus]:
            continue
        lower = [(parent, child) for parent, child in nx.utils.pairwise(path) if pu[child] <= pu[bus] + drop / 2]
        feeder = {child for child in path[1:] if pu[child] < pu[path[0]] - drop / 10}  # past any busbar
        parent, child = lower[0]
        if served.isdisjoint(feeder) and not (line := graph.edges[parent, child]["line"]).in_circuit:
            kva = complex(*flows.loc[line.line, ["flow_kw", "flow_kvar"]]) * (1 if line.to_bus == child else -1)
            sites.append(VoltageSite(child, line.line, buses["kv"][child], kva))
        served |= feeder
    return sites
