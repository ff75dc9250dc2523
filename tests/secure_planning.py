"""Small planning cases under N-1, and a referee for their stages that tries every switching after every outage."""

import functools
import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations
from tests.exhaustive_planning import switchings
from tests.planning import equipped_planning_case, random_planning_case


def secure_planning_case(seed):
    """A random planning case with more ways round, and its criteria. Some have a utility's equipment."""
    draw, planned = np.random.default_rng([seed, 3]), random_planning_case(seed)
    if seed % 3 == 2:
        equipped, options = equipped_planning_case(seed)
        planned = planned if options["growth"] or len(branches_of(equipped)) > 8 else equipped
    lines, loads = planned.given("lines"), [bus for bus in planned.table("buses")["bus"] if bus[1:].isdigit()][1:]
    lines.loc[2:, "options"] = np.where(lines["status"][2:] == "candidate", "thick", "none")
    ends = [("b0", draw.choice(loads[1:])), (loads[-1], draw.choice(loads[:-1]))]
    ties = [
        {"line": f"tie{number}", "from_bus": start, "to_bus": end, "length_km": draw.uniform(0.5, 3)}
        | draw.choice([{"status": "candidate", "options": "thick"}, {"status": "open", "conductor": "thin"}])
        | {"switch_at": draw.choice(["both", "both", "both", "from"])}
        for number, (start, end) in enumerate(ends[: 1 if len(branches_of(planned)) > 6 else 2])
    ]
    stages, demand = planned.table("stages")[: 1 + seed % 3 % 2].copy(), planned.given("demand")
    stages["budget"] *= 2
    return planned.with_tables(
        lines=pd.DataFrame([*lines.to_dict("records"), *ties]),
        stages=stages,
        demand=demand[demand["stage"].isin(stages["stage"])],
    ).with_settings(
        n_1=draw.choice(["lines", "lines", "lines_and_transformers"]),
        max_loading=draw.choice([1, 0.8]),
        emergency_rating=draw.choice([1, 1.25]),
        vmin_pu=draw.choice([0.9, 0.96]),
    )


def security_test(planned, exempts):
    """For `least_cost`. With `exempts`, demand that no line or site could feed in an outage may stay dark."""
    lines, settings = list(branches_of(planned).itertuples()), planned.settings
    stations, options = planned.table("substations").set_index("bus"), planned.table("substation_options")
    supplies = set(planned.table("transformers")["hv_bus"]) & set(stations.index)
    inside = [line for line in lines if line.line == "coupler" or (line.is_transformer and line.from_bus in supplies)]
    busbars = {end for line in inside for end in (line.from_bus, line.to_bus)}
    states = functools.cache(lambda sources, barred: list(switchings(planned, sources, barred)))

    def fed(sources, in_use):
        graph = nx.DiGraph([("grid", bus) for bus in sources])
        for line in in_use:
            ends = line.from_bus, line.to_bus
            graph.add_edges_from([ends] if line.is_transformer else [ends, ends[::-1]])
        return nx.descendants(graph, "grid") if sources else set()

    def taken_out(lost, sources, standing):
        section = nx.Graph((one.from_bus, one.to_bus) for one in standing if not one.switchable and not one.protected)
        section.remove_nodes_from(breakers := busbars | set(sources))
        bare = [bus for bus, end in ((lost.from_bus, "to"), (lost.to_bus, "from")) if bus not in breakers
                and (not lost.switchable or lost.switch_at == end)]  # fmt: skip
        dead = {*bare, *(each for bus in bare if bus in section for each in nx.node_connected_component(section, bus))}
        return frozenset({lost.line} | {one.line for one in lines if {one.from_bus, one.to_bus} & dead})

    def outages(network, normal, standing, owned):
        """Each as its substation or None, the lines out of service, and the lines that trip."""
        sources, covers_units = list(network.bus_ids[network.source_bus]), settings.n_1 != "lines"
        for line in normal:
            ends = {line.from_bus, line.to_bus}
            if line in inside and line.is_transformer and covers_units:
                yield None, frozenset({line.line}), {line.line}
            elif line not in inside and ends & (busbars | set(sources)):
                twins = {one.line for one in normal if {one.from_bus, one.to_bus} == ends}
                yield None, taken_out(line, sources, standing), twins
        yield from ((bus, frozenset(), set()) for bus in sources if covers_units and bus not in supplies)

    def left_kva(bus, owned):
        units = [stations["capacity_kva"][bus], *options["added_kva"][np.array(owned, bool) & (options["bus"] == bus)]]
        return sum(units) - max(units)

    def passes(network, built, closed, equipped, owned):
        standing, normal = (list(itertools.compress(lines, mask)) for mask in (built, closed))
        needed = set(network.bus_ids[network.load != 0])
        for station, barred, tripped in outages(network, normal, standing, owned):
            capacity = network.source_capacity / settings.max_loading
            buses, sites = network.bus_ids[network.source_bus], list(stations.index)
            if station:
                capacity[buses.get_loc(station)] = left_kva(station, owned) / 1000
                sites = [bus for bus in sites if bus != station or left_kva(bus, [True] * len(options)) > 1e-6]
            left = capacity > 1e-9
            after = replace(
                network,
                rating=network.rating / settings.max_loading * settings.emergency_rating,
                source_bus=network.source_bus[left],
                source_voltage=network.source_voltage[left],
                source_capacity=capacity[left] * settings.emergency_rating,
            )
            sources, possible = tuple(buses[left]), [one for one in lines if one.switchable or one.status != "open"]
            wanted = needed & fed(sites, (one for one in possible if one.line not in barred)) if exempts else needed
            kept = [line for line in normal if line.line not in barred | tripped]

            def holds(state, after=after, kept=kept, sources=sources):
                stays = [line for line in kept if state[lines.index(line)]]
                on = (after.bus_ids[after.unit_bus].isin(fed(sources, each)) for each in (stays, kept))
                outputs = {tuple(after.unit_output * share) for share in (*on, 1)}
                flows = (try_flow(after.with_output(np.array(out, complex)), np.array(state)) for out in outputs)
                return all(flow and not violations(flow) for flow in flows)

            if not sources and not wanted:
                continue
            if not sources or not any(
                wanted <= live and _is_allowed(lines, state, built, barred) and holds(state)
                for state, live in states(sources, barred)
            ):
                return False
        return True

    return passes


def _is_allowed(lines, state, built, barred):
    """Only built lines are closed, and a built one without a switch is."""
    return all(
        bool(wire) if shut else not (wire and line.status == "candidate" and not line.switchable) or line.line in barred
        for line, shut, wire in zip(lines, state, built, strict=True)
    )
