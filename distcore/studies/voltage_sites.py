"""Where a voltage regulator or a capacitor bank is worth offering: on the feeders that growth would pull too low."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import networkx as nx
import numpy as np

from distcore.case.branches import branches_of
from distcore.case.forecast import demand_kva
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import is_three_phase
from distcore.errors import NoAnswerError
from distcore.powerflow.result import PowerFlow, power_flow

_MOST_FEEDERS = 3
_GROWTH, _YEARS = 0.03, 10.0  # where the case has no forecast, or no stages
_DROP_MARGIN = 1.1


class VoltageSite(NamedTuple):
    """About half way down the voltage drop of a feeder, with the flow that arrives there at the horizon."""

    bus: str
    line: str
    kv: float
    flow_kva: complex


def _future_flow(case: Case) -> PowerFlow | None:
    """Of today's network at the horizon's demand or, if its voltage collapses, as near to that as it gets."""
    buses, years = case.table("buses"), case.table("stages")["years"].sum() or _YEARS
    today, future = buses["p_kw"] + 1j * buses["q_kvar"], demand_kva(case, np.array([years]), _GROWTH)[0]
    for share in (1, 0.5, 0):
        kva = today.to_numpy() + share * (future - today.to_numpy())
        with contextlib.suppress(NoAnswerError):
            return power_flow(case.with_tables(buses=case.given("buses").assign(p_kw=kva.real, q_kvar=kva.imag)))
    return None


@cached_per_case
def voltage_sites(case: Case) -> list[VoltageSite]:
    if is_three_phase(case) or not (flow := _future_flow(case)):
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
        if len(sites) == _MOST_FEEDERS or drop <= 0 or pu[path[0]] - _DROP_MARGIN * drop > floor[bus]:
            continue
        lower = [(parent, child) for parent, child in nx.utils.pairwise(path) if pu[child] <= pu[bus] + drop / 2]
        feeder = {child for child in path[1:] if pu[child] < pu[path[0]] - drop / 10}  # past any busbar
        parent, child = lower[0]
        if served.isdisjoint(feeder) and not (line := graph.edges[parent, child]["line"]).in_circuit:
            kva = complex(*flows.loc[line.line, ["flow_kw", "flow_kvar"]]) * (1 if line.to_bus == child else -1)
            sites.append(VoltageSite(child, line.line, buses["kv"][child], kva))
        served |= feeder
    return sites
