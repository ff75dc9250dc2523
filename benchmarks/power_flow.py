"""The power flow beside power-grid-model and pandapower, one thread each, and the command's start-up."""

from __future__ import annotations

import subprocess
import sys
from functools import partial

import numpy as np
import pandapower
import pandas as pd
from power_grid_model import PowerGridModel, initialize_array

from benchmarks.common import find_case, median_seconds, report
from distcore import Case, power_flow, power_flow_batch

SAMPLES = 5000


def network_tables(case: Case) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray, np.ndarray, int]:
    buses, lines = case.table("buses"), case.table("lines").query("status == 'closed'")
    position = pd.Index(buses["bus"]).get_indexer
    return (
        buses,
        lines,
        position(lines["from_bus"]),
        position(lines["to_bus"]),
        position(case.table("substations")["bus"])[0],
    )


def grid_model(case: Case) -> tuple[PowerGridModel, np.ndarray]:
    buses, lines, start, end, source = network_tables(case)
    parts = {
        "node": (len(buses), {"u_rated": buses["kv"] * 1e3}),
        "line": (
            len(lines),
            {
                "from_node": start,
                "to_node": end,
                "from_status": 1,
                "to_status": 1,
                "r1": lines["r_ohm"],
                "x1": lines["x_ohm"],
                "c1": 0,
                "tan1": 0,
            },
        ),
        "sym_load": (
            len(buses),
            {"node": np.arange(len(buses)), "status": 1, "type": 0, "p_specified": 0, "q_specified": 0},
        ),
        "source": (1, {"node": source, "status": 1, "u_ref": 1, "sk": 1e20}),
    }
    data, first = {}, 0
    for kind, (count, fields) in parts.items():
        data[kind] = initialize_array("input", kind, count)
        for name, values in (fields | {"id": first + np.arange(count)}).items():
            data[kind][name] = values
        first += count
    return PowerGridModel(data), data["sym_load"]["id"]


def batch(case: Case) -> None:
    buses = case.table("buses")
    scale = np.random.default_rng(0).uniform(0.5, 1.2, (SAMPLES, len(buses)))
    p_kw, q_kvar = scale * buses["p_kw"].to_numpy(), scale * buses["q_kvar"].to_numpy()
    ours = partial(power_flow_batch, case, p_kw, q_kvar)
    our_s = median_seconds(ours, 5)
    rows: list[dict[str, object]] = [{"solver": "distcore", "us a flow": round(our_s / SAMPLES * 1e6, 1)}]
    model, _ = grid_model(case)
    update = {"sym_load": {"p_specified": p_kw * 1e3, "q_specified": q_kvar * 1e3}}  # columnar, its fastest form
    for method in ("iterative_current", "newton_raphson"):
        options = {"calculation_method": method, "error_tolerance": 1e-8, "output_component_types": {"node": ["u_pu"]}}
        peer = partial(model.calculate_power_flow, update_data=update, threading=-1, **options)
        seconds = median_seconds(peer, 3)
        difference = np.abs(peer()["node"]["u_pu"] - ours().voltages_pu).max()
        row = {"solver": f"power-grid-model, {method}", "us a flow": round(seconds / SAMPLES * 1e6, 1)}
        rows.append(row | {"times ours": round(seconds / our_s, 1), "largest difference (pu)": f"{difference:.1e}"})
    report(f"Batch of {SAMPLES} on {len(buses)} buses, tolerance 1e-8 pu", rows)


def pandapower_net(case: Case) -> pandapower.pandapowerNet:
    buses, lines, start, end, source = network_tables(case)
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, len(buses), buses["kv"].to_numpy())
    pandapower.create_loads(net, net.bus.index, buses["p_kw"].to_numpy() / 1e3, buses["q_kvar"].to_numpy() / 1e3)
    pandapower.create_lines_from_parameters(
        net, start, end, 1, lines["r_ohm"].to_numpy(), lines["x_ohm"].to_numpy(), 0, lines["max_a"].to_numpy() / 1e3
    )
    pandapower.create_ext_grid(net, source)
    return net


def single(case: Case) -> None:
    net = pandapower_net(case)
    our_s = median_seconds(lambda: power_flow(case).losses_kw, 500)
    peer_s = median_seconds(partial(pandapower.runpp, net), 30)
    difference = np.abs(net.res_bus["vm_pu"].to_numpy() - power_flow(case).buses["voltage_pu"].to_numpy()).max()
    row = {"distcore (ms)": round(our_s * 1e3, 3), "pandapower (ms)": round(peer_s * 1e3, 1)}
    report("One flow", [row | {"times ours": round(peer_s / our_s), "largest difference (pu)": f"{difference:.1e}"}])


if __name__ == "__main__":
    if network := find_case("bernal417") or find_case("malmer533"):
        batch(network)
        single(network)
    command = partial(
        subprocess.run, [sys.executable, "-m", "distcore", "powerflow", "baran33"], capture_output=True, check=True
    )
    report("distcore powerflow baran33", [{"seconds": round(median_seconds(command, 5), 2)}])
