"""Small planning cases, and their least cost by exhaustive search."""

import functools
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from distcore import Case
from distcore.case.branches import branches_of
from distcore.network.banks import unfold
from distcore.network.building import network_of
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


def _with_bought(planned, options):
    """The case with the transformers, regulators and banks of these options. A bank stands directly at its bus."""
    buses, lines, units = (planned.table(name).to_dict("records") for name in ("buses", "lines", "transformers"))
    for option in options:
        bus, kind = next(bus for bus in buses if bus["bus"] == option.bus), getattr(option, "kind", "")
        if kind == "capacitor" and math.isnan(option.v_off_pu):
            bus["shunt_kvar"] += option.size_kvar
        elif kind == "capacitor":
            bus |= {"switched_kvar": option.size_kvar, "switched_steps_on": 1}
            bus |= {"v_on_pu": option.v_off_pu - 0.04, "v_off_pu": option.v_off_pu}
        elif kind == "regulator":
            buses.append({"bus": "input"} | {name: bus[name] for name in ("kv", "vmin_pu", "vmax_pu")})
            line = next(line for line in lines if line["line"] == option.line)
            line["to_bus" if line["to_bus"] == option.bus else "from_bus"] = "input"
            unit = {"transformer": "reg", "hv_bus": "input", "lv_bus": option.bus, "rating_kva": option.rating_kva}
            unit |= {"vk_percent": 0.5, "vkr_percent": 0.1, "v_set_pu": option.v_set_pu, "tap_side": "lv"}
            units.append(unit | {"tap_step_percent": 0.625, "tap_min_percent": -10, "tap_max_percent": 10})
        else:
            like = next(u for u in units if u["hv_bus"] == option.bus and option.beside in ("", u["transformer"]))
            own = {
                "transformer": option.option,
                "rating_kva": option.added_kva,
                "status": "closed",
                "switchable": False,
            }
            units.append(like | own | {"iron_kw": like["iron_kw"] * option.added_kva / like["rating_kva"]})
    tables = {"buses": buses, "lines": lines, "transformers": units}
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}
    return planned.with_tables(**frames, voltage_options=planned.given("voltage_options")[:0])


def least_cost(planned, without_dg=False, growth=None, light_demand=None, criterion=None):
    """Every set of works in every stage, under every switching. Infinite if no plan keeps the limits.

    `criterion` makes, from a case, a further test of each stage, as `tests.secure_planning.security_test` does.
    """
    lines, stages = list(branches_of(planned).itertuples()), planned.table("stages")
    offered, supplies = len(planned.table("substation_options")), set(planned.table("transformers")["hv_bus"])
    options = [*planned.table("substation_options").itertuples(), *planned.table("voltage_options").itertuples()]
    wires, rate = planned.table("conductors").set_index("conductor").to_dict("index"), planned.settings.interest_rate
    horizon = stages["years"].sum()
    adds = [n >= offered or (o.bus in supplies and o.added_kva > 0) for n, o in enumerate(options)]

    @functools.cache
    def running_cost_with(bought):
        equipped = _with_bought(planned, [options[n] for n in bought]) if bought else planned
        added = ("as given",) * (len(branches_of(equipped)) - len(lines))
        return _running_cost_of(equipped, without_dg, growth, light_demand, criterion), added

    def running_cost(stage, years, built, owned):
        cost_of, added = running_cost_with(tuple(n for n, has in enumerate(owned) if has and adds[n]))
        upkeep = sum(option.upkeep_per_year for option in itertools.compress(options, owned))
        for line, (wire, *_) in zip(lines, built, strict=True):
            now, before = (wires.get(name, {}).get("upkeep_per_km_year", 0) for name in (wire, line.conductor))
            upkeep += (now - before) * line.length_km if now > before else 0
        upkeep *= sum((1 + rate) ** -year for year in years)
        upkeep += sum(paid for *_, renewals in built for year, paid in renewals if year in years)
        return upkeep + cost_of(stage, years, tuple(wire for wire, *_ in built) + added, owned[:offered])

    def left(price, life_years):
        return 0 if math.isnan(life_years) else price * max(1 - (horizon - year) / life_years, 0)

    def renewal(price, life_years):
        """By year, for a purchase at the start of this stage. The tests' lives are whole years."""
        if not life_years < horizon - year:
            return ()
        annuity = price / sum((1 + rate) ** -n for n in range(1, int(life_years) + 1))
        return tuple((n, annuity / (1 + rate) ** n) for n in range(year + int(life_years) + 1, int(horizon) + 1))

    def next_wires(line, had):
        """A line's state is its conductor, what will be left of that at the horizon, and its renewal by year."""
        yield had, 0
        for name in (name for name in wires if name != had[0] and line.options in ("", name)):
            price = wires[name]["replace_cost_per_km" if had[0] else "cost_per_km"] * line.length_km
            yield (name, left(price, life := wires[name]["life_years"]), renewal(price, life)), price

    def is_in_order(owned):
        have = {(option.bus, option.option) for option in itertools.compress(options, owned)}
        return all((o.bus, o.requires) in have for o in itertools.compress(options[:offered], owned) if o.requires)

    today = tuple((line.conductor or "as given" * (line.status != "candidate"), 0, ()) for line in lines)
    costs, year, at_horizon = {(today, (False,) * len(options)): 0.0}, 0, (1 + rate) ** -horizon
    for stage in stages.itertuples():
        reached, years = {}, range(year + 1, year + int(stage.years) + 1)
        for (built, owned), cost in costs.items():
            offers = [
                [(True, 0)] if has else [(False, 0), (True, o.cost)] for o, has in zip(options, owned, strict=True)
            ]
            for works in itertools.product(*map(next_wires, lines, built), *offers):
                state, prices = zip(*works, strict=True)
                if sum(prices) <= stage.budget:
                    key = state[: len(lines)], state[len(lines) :]
                    paid = sum(prices) / (1 + rate) ** year
                    for price, option in zip(prices[len(lines) :], options, strict=True):
                        paid += sum(each for _, each in renewal(price, option.life_years))
                        paid -= left(price, option.life_years) * at_horizon
                    reached[key] = min(reached.get(key, math.inf), cost + paid)
        costs = {
            key: cost + running_cost(stage.stage, years, *key) for key, cost in reached.items() if is_in_order(key[1])
        }
        costs, year = {key: cost for key, cost in costs.items() if cost < math.inf}, years[-1]
    totals = (cost - at_horizon * sum(value for _, value, _ in built) for (built, _), cost in costs.items())
    return min(totals, default=math.inf)


def switchings(planned, sources, barred=()):
    """Every radial state in which no level feeds a higher one, with its live buses. Parallels count as one branch."""
    lines = list(branches_of(planned).itertuples())
    angles = planned.table("substations").set_index("bus")["angle_deg"]
    options = [(False, True) if line.switchable else (line.status != "open",) for line in lines]
    options = [(False, True) if line.status == "candidate" else own for line, own in zip(lines, options, strict=True)]
    options = [(False,) if line.line in barred else own for line, own in zip(lines, options, strict=True)]
    for closed in itertools.product(*options):
        in_use, busbar = list(itertools.compress(lines, closed)), UnionFind()
        for bus in sources:
            busbar.union(bus, angles[bus])
        for line in in_use:
            if line.line == "coupler":
                busbar.union(line.from_bus, line.to_bus)
        branches, downwards = {}, nx.DiGraph([("grid", bus) for bus in sources])
        for line in in_use:
            ends = line.from_bus, line.to_bus
            key = tuple(busbar[end] for end in ends) if line.is_transformer else frozenset(ends)
            branches.setdefault(key if line.is_transformer or line.in_circuit else line.line, ends)
            downwards.add_edges_from([ends] if line.is_transformer else [ends, ends[::-1]])
        graph = nx.MultiGraph([*(("grid", bus) for bus in sources), *branches.values()])
        live = nx.node_connected_component(graph, "grid")
        if nx.is_tree(graph.subgraph(live)) and live == nx.descendants(downwards, "grid") | {"grid"}:
            yield closed, live


def _running_cost_of(planned, without_dg, growth, light_demand=None, criterion=None):
    lines, settings = branches_of(planned), planned.settings
    stations, options = map(planned.table, ("substations", "substation_options"))
    wires = planned.table("conductors").set_index("conductor").to_dict("index")
    everything = planned.with_tables(
        lines=planned.table("lines").assign(status="open").fillna({"r_ohm": 0}),
        substations=stations.assign(status="existing", capacity_kva=1),
    )
    network, km, running = unfold(network_of(everything)), list(lines["length_km"]), stations["cost_per_kva2_h"]
    loads = {
        stage: rows.set_index("bus")[["p_kw", "q_kvar"]].reindex(network.bus_ids, fill_value=0).to_numpy()
        @ [1, 1j]
        / 1000
        for stage, rows in planned.table("demand").groupby("stage")
    }
    must_close = list(~lines["switchable"] & (lines["status"] == "candidate"))
    equipped = {*network.bus_ids[network.shunt != 0], *network.bus_ids[network.unit_bus]}
    equipped |= set(planned.table("buses").query("abs(switched_kvar) > 0")["bus"])

    @functools.cache
    def capacity_of(owned):
        added = options[np.array(owned, bool)].groupby("bus")["added_kva"].sum().reindex(stations["bus"], fill_value=0)
        return (stations["capacity_kva"].to_numpy() + added.to_numpy()) / 1000 * settings.max_loading

    passes = criterion and criterion(planned)
    radial = functools.cache(lambda sources: list(switchings(planned, sources)))

    @functools.cache
    def feeding_all(stage, owned):
        needed = equipped | set(network.bus_ids[loads.get(stage, network.load) != 0])
        return [closed for closed, live in radial(tuple(stations["bus"][capacity_of(owned) > 0])) if needed <= live]

    @functools.cache
    def state_with(in_use, owned):
        capacity, impedance, rating = capacity_of(owned), network.impedance.copy(), network.rating.copy()
        for line, wire in enumerate(map(wires.get, in_use)):
            if wire:
                impedance[line] = complex(wire["r_ohm_per_km"], wire["x_ohm_per_km"]) * km[line] / KV**2
                rating[line] = wire["max_a"] / network.base_a[line] * settings.max_loading
        return replace(
            network,
            impedance=impedance,
            rating=rating,
            source_bus=network.source_bus[capacity > 0],
            source_voltage=network.source_voltage[capacity > 0],
            source_capacity=capacity[capacity > 0],
        )

    @functools.cache
    def switched(stage, years, in_use, owned):
        state, capacity = state_with(in_use, owned), capacity_of(owned)

        @functools.cache
        def hourly_cost(scale, share_of_dg=1):
            year = replace(
                state, load=loads.get(stage, network.load) * scale, unit_output=state.unit_output * share_of_dg
            )
            if not (flow := try_flow(year, np.array(in_use) != "")) or violations(flow):
                return math.inf
            kva = np.abs(1000 * flow.source_power)
            return settings.energy_price_per_kwh * flow.losses_kw + running.to_numpy()[capacity > 0] @ kva**2

        scales = {year: (1 + (growth or 0)) ** year for year in years}
        if math.isinf(hourly_cost(max(scales.values()))):
            return math.inf
        if without_dg and state.unit_output.any() and math.isinf(hourly_cost(max(scales.values()), 0)):
            return math.inf
        if light_demand is not None and math.isinf(hourly_cost(light_demand * min(scales.values()), 1.5)):
            return math.inf  # the tests give each generator a p_max_kw of 1.5 times its output
        yearly = sum(hourly_cost(scale) / (1 + settings.interest_rate) ** year for year, scale in scales.items())
        return 8760 * settings.loss_factor * yearly

    def running_cost(stage, years, built, owned):
        costs = [
            (
                switched(stage, years, tuple(wire * shut for wire, shut in zip(built, closed, strict=True)), owned),
                closed,
            )
            for closed in feeding_all(stage, owned)
            if all(
                bool(w) if shut else not (w and must) for w, shut, must in zip(built, closed, must_close, strict=True)
            )
        ]
        for cost, closed in sorted(costs):
            peak = replace(state_with(built, owned), load=loads.get(stage, network.load))
            if math.isinf(cost) or not passes or passes(peak, built, closed, equipped, owned):
                return cost
        return math.inf

    return running_cost
