"""Branch exchange on pandapower's power flow, as a planner would script it. It gives no bound."""

from __future__ import annotations

import math
import time

import networkx as nx
import pandapower
import pandas as pd

from benchmarks.rivals.answer import Answer
from distcore import Case


def pandapower_net(case: Case) -> pandapower.pandapowerNet:
    """For lines, constant-power loads and generators at their present output."""
    buses, lines, units = case.table("buses"), case.table("lines"), case.table("generators")
    position, net = pd.Index(buses["bus"]).get_indexer, pandapower.create_empty_network()
    limits = {"min_vm_pu": "vmin_pu", "max_vm_pu": "vmax_pu"}
    limits_pu = {name: buses[own].fillna(getattr(case.settings, own)).to_numpy() for name, own in limits.items()}
    pandapower.create_buses(net, len(buses), buses["kv"].to_numpy(), **limits_pu)
    pandapower.create_loads(net, net.bus.index, buses["p_kw"].to_numpy() / 1e3, buses["q_kvar"].to_numpy() / 1e3)
    pandapower.create_lines_from_parameters(
        net,
        position(lines["from_bus"]),
        position(lines["to_bus"]),
        length_km=1,
        r_ohm_per_km=lines["r_ohm"].to_numpy(),
        x_ohm_per_km=lines["x_ohm"].to_numpy(),
        c_nf_per_km=0,
        max_i_ka=lines["max_a"].fillna(1e9).to_numpy() / 1e3,
        name=lines["line"].to_numpy(),
        in_service=(lines["status"] == "closed").to_numpy(),
    )
    for bus, p_kw, q_kvar in zip(position(units["bus"]), units["p_kw"], units["q_kvar"], strict=True):
        pandapower.create_sgen(net, bus, p_kw / 1e3, q_kvar / 1e3)
    substations = case.table("substations")
    for bus, v_pu in zip(position(substations["bus"]), substations["v_pu"], strict=True):
        pandapower.create_ext_grid(net, bus, v_pu)
    return net


def score(net: pandapower.pandapowerNet) -> tuple[float, float]:
    """How far the limits are broken, and then the losses in kW."""
    try:
        pandapower.runpp(net, init="flat", calculate_voltage_angles=False)
    except pandapower.LoadflowNotConverged:
        return math.inf, math.inf
    voltage = net.res_bus["vm_pu"]
    outside_pu = max((net.bus["min_vm_pu"] - voltage).max(), (voltage - net.bus["max_vm_pu"]).max(), 0)
    overload = max(net.res_line["loading_percent"].max() / 100 - 1, 0)
    return round(outside_pu + overload, 6), round(1000 * net.res_line["pl_mw"].sum(), 6)


def loop_of(net: pandapower.pandapowerNet, tie: int) -> list[int]:
    """The closed lines from one end of an open line round to the other. The substations count as one bus."""
    ends = net.line[["from_bus", "to_bus"]].astype(int).replace(net.ext_grid["bus"].tolist(), -1)
    graph = nx.Graph((start, end, {"line": line}) for line, start, end in ends[net.line["in_service"]].itertuples())
    return [graph.edges[pair]["line"] for pair in nx.utils.pairwise(nx.shortest_path(graph, *ends.loc[tie]))]


def solve_exchange(case: Case, seconds: float) -> Answer:
    """Move each open point along its loop, either way, while that is no worse. Repeat until nothing improves."""
    started, net = time.perf_counter(), pandapower_net(case)
    best, before = score(net), None
    history = [(time.perf_counter() - started, best)]
    while best != before:
        before = best
        for tie in net.line.index[~net.line["in_service"]]:
            loop, opened = loop_of(net, tie), tie
            for side in (loop, loop[::-1]):
                for line in side:
                    if time.perf_counter() - started > seconds:
                        break
                    net.line.loc[[opened, line], "in_service"] = True, False
                    tried = score(net)
                    if tried < best:
                        best, opened = tried, line
                        history.append((time.perf_counter() - started, best))
                        continue
                    net.line.loc[[opened, line], "in_service"] = False, True
                    if tried > best:  # equal losses mean a bus without load, which is stepped over
                        break
                if opened != tie:
                    break
    within_limits = tuple((at_s, losses_kw) for at_s, (violation, losses_kw) in history if not violation)
    return Answer(net.line.loc[~net.line["in_service"], "name"].tolist(), history=within_limits)
