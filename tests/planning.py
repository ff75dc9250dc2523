"""Small planning cases, written out or drawn at random."""

import itertools
import math

import numpy as np
import pandas as pd

from distcore import Case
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


def equipped_planning_case(seed):
    """A random planning case with a utility's equipment, each kind by its own coin, and the options to plan it with."""
    planned, draw = random_planning_case(seed), np.random.default_rng([seed, 2])

    def coin(chance):
        return bool(draw.random() < chance)

    def pick(*values):
        return values[draw.integers(len(values))]

    names = ("buses", "lines", "substations", "substation_options", "demand", "stages")
    tables = {name: planned.given(name).to_dict("records") for name in names} | {"transformers": []}
    buses, lines, _, offers, demand, stages, units = tables.values()
    loads = [bus["bus"] for bus in buses[1:]]
    for line in draw.permutation(lines)[3:]:  # so that every plan can be tried
        line["options"] = "thick" if line["status"] == "candidate" else "none"
    for bus in buses:
        bus |= pick(*[{}] * 9, {"vmin_pu": 0.975}, {"vmin_pu": 0.85}, {"vmax_pu": 1.022})
    if coin(0.35):
        twin = {"line": "twin", "length_km": draw.uniform(0.5, 4), "switchable": pick("yes", "yes", "no")}
        lines.append(lines[0] | twin | pick({}, {"from_bus": lines[0]["to_bus"], "to_bus": lines[0]["from_bus"]}))
    if coin(0.75):
        _add_bank(tables, draw, pick)
    if coin(0.25):
        for number, bus in enumerate(draw.choice(loads, 2, replace=False)):
            buses.append({"bus": f"lv{number}", "kv": 0.4})
            demand += [{"bus": f"lv{number}", "stage": s["stage"], "p_kw": draw.uniform(10, 90)} for s in stages]
            ends = {"transformer": f"d{number}", "hv_bus": bus, "lv_bus": f"lv{number}", "status": "closed"}
            units.append(
                ends | {"rating_kva": 2500, "vk_percent": 4, "vkr_percent": 0.5, "switchable": pick("yes", "no")}
            )
        ends = {"line": "link", "from_bus": "lv0", "to_bus": "lv1", "status": "open", "options": "none"}
        lines.append(ends | {"r_ohm": 0.0005, "x_ohm": 0.0003})
    if offers and coin(0.6):
        first = offers[-1]
        first["added_kva"] *= pick(1, 1, 0)
        more = {"option": "second", "added_kva": 2500, "cost": draw.uniform(2000, 20_000), "requires": first["option"]}
        offers.insert(pick(0, len(offers)), first | more)
    growth = pick(None, None, 0.03, 0.08, -0.05)
    if growth:
        first = {row["bus"]: row for row in demand if row["stage"] == "s0"}
        for bus in buses:
            bus |= {name: first.get(bus["bus"], {}).get(name, 0) for name in ("p_kw", "q_kvar")}
        demand.clear()
        for stage in stages:
            stage["years"] = min(stage["years"], 5)
    frames = {name: pd.DataFrame(rows) if rows else planned.given(name)[:0] for name, rows in tables.items()}
    return planned.with_tables(**frames), {"growth": growth, "without_dg": coin(0.3)}


def _add_bank(tables, draw, pick):
    """At the first substation: perhaps with a spare, two busbar sections, or two points of supply."""
    stations, states = tables["substations"], pick(["closed"] * 2, ["closed", "open"], ["closed", "closed", "open"])
    supplies, bars = pick(["hv"], ["hv"], ["hv", "hv2"]), pick(["b0"], ["b0"], ["b0", "bar"])
    tables["buses"] += [{"bus": bus, "kv": 33} for bus in supplies] + [{"bus": bus, "kv": KV} for bus in bars[1:]]
    for row in (stations[0], *tables["substation_options"]):
        row["bus"] = "hv" if row["bus"] == "b0" else row["bus"]
    for bus in supplies[1:]:
        own = {"v_pu": pick(1.02, 1.015), "capacity_kva": draw.uniform(800, 3000), "angle_deg": pick(0, 0, 0, 2)}
        stations.append(stations[0] | {"bus": bus} | own)
    for bus in bars[1:]:
        ends = {"line": "coupler", "from_bus": "b0", "to_bus": bus, "status": "closed", "options": "none"}
        own = {"switchable": pick("yes", "no"), "max_a": pick(math.nan, draw.uniform(20, 90))}
        tables["lines"].append(ends | {"r_ohm": 0, "x_ohm": 0} | own)
        for line in tables["lines"][1:-1]:
            line["from_bus"] = pick("b0", bus) if line["from_bus"] == "b0" else line["from_bus"]
    for number, status in enumerate(states):
        unit = {"transformer": f"t{number}", "hv_bus": supplies[number % len(supplies)], "status": status}
        unit |= {"lv_bus": bars[number % len(bars)], "switchable": "yes" if status == "open" else pick("yes", "no")}
        unit |= {"rating_kva": draw.uniform(1000, 3500), "vk_percent": draw.uniform(3, 6), "i0_percent": 0.6}
        unit |= {"vkr_percent": pick(0.3, 1.2), "iron_kw": pick(0, 5), "tap_percent": pick(0, 0, -1.25, -2.5)}
        tables["transformers"].append(unit)
    for offer in tables["substation_options"]:
        offer["beside"] = "t0" * (offer["bus"] == "hv")
