"""The least cost of a small planning case, by exhaustive search."""

import functools
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from distcore.case.branches import branches_of
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations
from tests.planning import KV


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
    # In these cases, each transformer to low voltage is a load's, also at the bus of a substation.
    supplies = set(planned.table("transformers").query("lv_kv > 1")["hv_bus"])
    offered = len(planned.table("substation_options"))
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
