"""Where feeders start: behind a substation's transformers, if it has any."""

from __future__ import annotations

import numpy as np

from distcore.case.model import Case, once_a_case
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.network import BASE_KVA, components


@once_a_case
def fed_at_busbars(case: Case) -> Case:
    """Each busbar that lines leave as a substation, with today's voltage and the rating of its transformers."""
    network = network_of(case)
    graph, inside = network.graph, network.busbar[network.graph.from_bus] & network.busbar[network.graph.to_bus]
    if not len(transformers := np.flatnonzero(inside & network.is_transformer & network.closed)):
        return case
    busbar = components(graph, inside & network.closed & ~network.is_transformer)
    with_lines = {*busbar[graph.from_bus[~inside]], *busbar[graph.to_bus[~inside]]}
    flow, stations = try_flow(network, network.closed), case.table("substations").set_index("bus")
    idle = network.bus_ids[[bus for bus in network.source_bus if busbar[bus] not in with_lines]]
    for line in transformers:
        if busbar[bus := graph.to_bus[line]] in with_lines:
            v_pu, kva = abs(flow.voltage[bus]) if flow else 1, network.rating[line] * BASE_KVA / network.step[line]
            stations.loc[network.bus_ids[bus], ["v_pu", "capacity_kva", "status"]] = v_pu, kva, "existing"
    options = case.given("substation_options")
    if stations.index.isin(idle).all():
        return case
    return case.with_tables(
        substations=stations.drop(idle).reset_index(), substation_options=options[~options["bus"].isin(idle)]
    )
