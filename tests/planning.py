"""Small planning cases, and their least cost by exhaustive search."""

import functools
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from distcore import Case
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations
from tests.networks import case

KV = 11
# A is fed today. B comes in stage 2, and then the thin line to A no longer carries both.
VILLAGE = {
    "buses": "bus,kv,p_kw; S,11,0; A,11,1000; B,11,0",
    "lines": "line,from_bus,to_bus,status,conductor,length_km; sa,S,A,closed,thin,2; ab,A,B,candidate,,1;"
    "sb,S,B,candidate,,6",
    "substations": "bus,capacity_kva; S,5000",
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km,replace_cost_per_km;"
    "thin,0.6,0.4,80,10000,8000; thick,0.2,0.35,300,16000,12000",
    "stages": "stage,years,budget; now,5,; later,10,",
    "demand": "bus,stage,p_kw; A,now,1000; A,later,1000; B,later,1200",
    "settings": "setting,value; interest_rate,0.1; energy_price_per_kwh,0.01; vmin_pu,0.95",
}


def village(**tables):
    return case(**VILLAGE | tables)


def random_planning_case(seed):
    """Four or five buses and up to three stages. Each awkward feature is switched on by its own coin."""
    draw = np.random.default_rng(seed)

    def coin(chance=0.3):
        return bool(draw.random() < chance)

    count, stages = int(draw.integers(4, 6)), [f"s{number}" for number in range(draw.choice([1, 2, 2, 3]))]
    names = [f"b{number}" for number in range(count)]
    buses = {"bus": names, "kv": KV, "z_share": draw.uniform(0, 0.5) * coin(0.15), "i_share": 0.4 * coin(0.15)}
    buses["shunt_kvar"] = [0, 300 * coin(0.15), *[0] * (count - 2)]
    ends = [(int(draw.integers(bus)), bus) for bus in range(1, count)]
    ends += [tuple(draw.choice(count, 2, replace=False)) for _ in range(6 - count + coin(0.5))]
    status = ["closed", *(draw.choice(["closed", "open", "candidate", "candidate"]) for _ in ends[1:])]
    lines = {
        "line": [f"l{number}" for number in range(len(ends))],
        "from_bus": [names[start] for start, _ in ends],
        "to_bus": [names[end] for _, end in ends],
        "status": status,
        "conductor": ["" if state == "candidate" else "thin" for state in status],
        "length_km": draw.uniform(0.5, 4, len(ends)),
        "options": [draw.choice(["", "thick", "thin" if state == "candidate" else "none"]) for state in status],
        "switchable": ["no" if coin(0.1) else "yes" for _ in ends],
        "b_us": 300 * coin(0.15),
    }
    conductors = {"conductor": ["thin", "thick"], "r_ohm_per_km": [0.9, 0.3], "x_ohm_per_km": [0.4, 0.35]}
    conductors |= {"max_a": [draw.uniform(50, 110), 220], "cost_per_km": [10_000, draw.uniform(12_000, 30_000)]}
    conductors["replace_cost_per_km"] = [math.nan, draw.uniform(5000, 25_000)]
    stations = [("b0", 1.02, draw.uniform(2000, 5000), "existing", 2e-6 * coin())]
    options = [("b0", "more", 2500, draw.uniform(10_000, 60_000))] * coin(0.6)
    if coin(0.5):
        stations.append((names[-1], draw.choice([1, 1.02]), 0, "candidate", 2e-6 * coin()))
        options.append((names[-1], "site", draw.uniform(1000, 3000), draw.uniform(10_000, 60_000)))
    kw = draw.uniform(150, 700, (len(stages), count)).cumsum(axis=0) * (draw.random((len(stages), count)) > 0.25)
    demand = [
        (bus, stage, kw[row, column], kw[row, column] * draw.uniform(-0.1, 0.5))
        for (row, stage), (column, bus) in itertools.product(enumerate(stages), enumerate(names))
    ]
    budgets = [draw.uniform(20_000, 110_000) if coin(0.4) else math.nan for _ in stages]
    settings = {"vmin_pu": draw.choice([0.9, 0.96, 0.985]), "vmax_pu": draw.choice([1.1, 1.03])}
    settings |= {"interest_rate": draw.choice([0, 0.05, 0.15]), "energy_price_per_kwh": draw.choice([0.02, 0.1])}
    tables = {
        "buses": buses,
        "lines": lines,
        "conductors": conductors,
        "substations": pd.DataFrame(stations, columns=["bus", "v_pu", "capacity_kva", "status", "cost_per_kva2_h"]),
        "substation_options": pd.DataFrame(options, columns=["bus", "option", "added_kva", "cost"]),
        "generators": pd.DataFrame({"generator": ["g"], "bus": "b1", "p_kw": draw.uniform(200, 2500)})[: int(coin())],
        "stages": {"stage": stages, "years": draw.integers(1, 9, len(stages)), "budget": budgets},
        "demand": pd.DataFrame(demand, columns=["bus", "stage", "p_kw", "q_kvar"]),
        "settings": {"setting": list(settings), "value": list(settings.values())},
    }
    return Case.from_tables(**{name: pd.DataFrame(table) for name, table in tables.items()})


def behind_a_transformer(planned, seed):
    """With its first substation fed from 33 kV."""
    draw, stations, options = (
        np.random.default_rng([seed, 1]),
        *map(planned.given, ("substations", "substation_options")),
    )
    unit = {"transformer": ["t"], "hv_bus": "hv", "lv_bus": "b0", "rating_kva": draw.uniform(3000, 9000)}
    unit |= {"vk_percent": 4, "vkr_percent": 0.4, "iron_kw": 9, "i0_percent": 1, "tap_percent": draw.uniform(-1, 2)}
    return planned.with_tables(
        buses=pd.concat([planned.given("buses"), pd.DataFrame({"bus": ["hv"], "kv": 33})]),
        transformers=pd.DataFrame(unit),
        substations=stations.replace({"bus": {"b0": "hv"}}),
        substation_options=options.replace({"bus": {"b0": "hv"}}),
    )


def least_cost(planned, without_dg=False):
    """Every set of works in every stage, under every switching. Infinite if no plan keeps the limits."""
    lines, options = list(planned.table("lines").itertuples()), list(planned.table("substation_options").itertuples())
    wires, settings = planned.table("conductors").set_index("conductor").to_dict("index"), planned.settings
    hourly_cost = _hourly_cost_of(planned, without_dg)

    def next_wires(line, wire):
        allowed = [name for name in wires if name != wire and line.options in ("", name)]
        price = "replace_cost_per_km" if wire else "cost_per_km"
        return [(wire, 0), *((name, wires[name][price] * line.length_km) for name in allowed)]

    costs, year = {(tuple(line.conductor for line in lines), (False,) * len(options)): 0.0}, 0
    for stage in planned.table("stages").itertuples():
        reached, growth = {}, 1 + settings.interest_rate
        hours = 8760 * settings.loss_factor * sum(growth ** -(year + n + 1) for n in range(int(stage.years)))
        for (built, owned), cost in costs.items():
            offers = [
                [(True, 0)] if has else [(False, 0), (True, o.cost)] for o, has in zip(options, owned, strict=True)
            ]
            for works in itertools.product(*map(next_wires, lines, built), *offers):
                state, prices = zip(*works, strict=True)
                if sum(prices) <= stage.budget:
                    key = state[: len(lines)], state[len(lines) :]
                    reached[key] = min(reached.get(key, math.inf), cost + sum(prices) / growth**year)
        costs = {key: cost + hours * hourly_cost(stage.stage, *key) for key, cost in reached.items()}
        costs, year = {key: cost for key, cost in costs.items() if cost < math.inf}, year + stage.years
    return min(costs.values(), default=math.inf)


def _hourly_cost_of(planned, without_dg):
    lines, stations, options = map(planned.table, ("lines", "substations", "substation_options"))
    wires = planned.table("conductors").set_index("conductor").to_dict("index")
    everything = planned.with_tables(
        lines=lines.assign(status="open", r_ohm=0), substations=stations.assign(status="existing", capacity_kva=1)
    )
    network, km, price = network_of(everything), list(lines["length_km"]), planned.settings.energy_price_per_kwh
    ends = list(zip(network.graph.from_bus.tolist(), network.graph.to_bus.tolist(), strict=True))
    loads = {
        stage: rows.set_index("bus")[["p_kw", "q_kvar"]].reindex(network.bus_ids, fill_value=0).to_numpy()
        @ [1, 1j]
        / 1000
        for stage, rows in planned.table("demand").groupby("stage")
    }
    switches = list(zip(lines["switchable"], lines["status"], strict=True))
    transformers = slice(len(lines), None)
    in_service = (True,) * len(ends[transformers])
    running = stations["cost_per_kva2_h"].to_numpy()

    @functools.cache
    def capacity_of(owned):
        added = options[np.array(owned, bool)].groupby("bus")["added_kva"].sum().reindex(stations["bus"], fill_value=0)
        return (stations["capacity_kva"].to_numpy() + added.to_numpy()) / 1000

    @functools.cache
    def fed_radially(closed, owned):
        supply = [("grid", bus) for bus in network.source_bus[capacity_of(owned) > 0].tolist()]
        graph = nx.MultiGraph(supply + list(itertools.compress(ends, closed)))
        live = nx.node_connected_component(graph, "grid")
        return live if nx.is_tree(graph.subgraph(live)) else set()

    @functools.cache
    def switched(stage, in_use, owned):
        closed, capacity = tuple(map(bool, in_use)) + in_service, capacity_of(owned)
        needed = {*np.flatnonzero(loads[stage]), *np.flatnonzero(network.shunt), *network.unit_bus, "grid"}
        if not needed <= fed_radially(closed, owned):
            return math.inf
        chosen = [wires[wire or "thin"] for wire in in_use]
        impedance = np.array([complex(w["r_ohm_per_km"], w["x_ohm_per_km"]) for w in chosen]) * km / KV**2
        rating = np.array([wire["max_a"] for wire in chosen]) / network.base_a[: len(lines)]
        state = replace(
            network,
            load=loads[stage],
            impedance=np.r_[impedance, network.impedance[transformers]],
            rating=np.r_[rating, network.rating[transformers]],
            source_bus=network.source_bus[capacity > 0],
            source_voltage=network.source_voltage[capacity > 0],
            source_capacity=capacity[capacity > 0],
        )
        outputs = [network.unit_output * share for share in (1, 0)[: 1 + without_dg]]
        flows = [try_flow(state.with_output(output), np.array(closed)) for output in outputs]
        if not all(flow and not violations(flow) for flow in flows):
            return math.inf
        return price * flows[0].losses_kw + running[capacity > 0] @ np.abs(1000 * flows[0].source_power) ** 2

    def hourly_cost(stage, built, owned):
        states = [
            {wire, ""} if has_switch else {"" if status == "open" else wire}
            for wire, (has_switch, status) in zip(built, switches, strict=True)
        ]
        return min(switched(stage, in_use, owned) for in_use in itertools.product(*states))

    return hourly_cost
