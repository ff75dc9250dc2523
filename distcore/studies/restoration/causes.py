"""Finds why load stays without supply."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import grow_forest
from distcore.network.phases import reverses_rotation
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Kind, violations
from distcore.studies.restoration.event import Event, RestorationPlan
from distcore.words import listed, named

Cause = (
    Literal["dark_before", "isolated", "no_path", "collapse", "no_priority", "no_switch", "backfeed", "not_found"]
    | Literal["dead_phase", "phase_rotation"]
    | Kind
)


@dataclass(frozen=True)
class DarkArea:
    """`element` is the bus, line or substation whose limit would break if the nearest of these buses were fed."""

    buses: tuple[str, ...]
    unserved_kw: float
    cause: Cause
    element: str | None
    explanation: str


def dark_areas(event: Event, outcome: RestorationPlan) -> tuple[DarkArea, ...]:
    network, graph = event.network, event.network.graph
    unexplained, areas = event.pre_fault.has_customers & ~outcome.flow.live, []

    def add(within: Array, cause: Cause, element: str | None, explanation: str) -> None:
        if len(buses := np.flatnonzero(within & unexplained)):
            names = tuple(network.bus_ids[buses])
            areas.append(DarkArea(names, event.pre_fault.demand_kw(buses), cause, element, explanation))
            unexplained[buses] = False

    add(~event.pre_fault.flow.live, "dark_before", None, "It had no supply before the fault either.")
    remote = "remote " * event.pre_fault.remote_only
    add(event.dead, "isolated", None, f"It lies with the fault, between the nearest {remote}switches.")
    usable, across = network.closed | event.switchable, network.out_of_phase & ~event.dead[graph.ends].any(axis=0)
    for line in np.flatnonzero(across & ~network.closed & ~event.isolation).tolist():
        beyond = event.live(usable | (np.arange(len(usable)) == line)) & ~event.live(usable)
        name = network.line_ids[line]
        add(beyond, "no_path", name, f"Only {named('line', name)} leads there, and the phase differs across it.")
    add(~event.live(usable), "no_path", None, f"No line that may be closed{' remotely' * bool(remote)} leads there.")
    backwards = "from a lower voltage level" + " or through a regulator that is not reversible" * bool(network.by_phase)
    add(~event.reachable, "backfeed", None, f"It could be fed only backwards, {backwards}.")
    if (left_open := event.to_reclose & ~outcome.flow.closed & ~event.switchable).any():
        name = network.line_ids[left_open][0]
        add(
            event.interrupted,
            "no_switch",
            name,
            f"Closing {named('line', name)} again would break a limit, and no switch helps.",
        )
    is_weightless = event.pre_fault.weight_kw == 0
    no_demand = "It has customers but no demand, so it has no weight in the plan."
    add(is_weightless & (network.load.real == 0), "no_priority", None, no_demand)
    add(is_weightless, "no_priority", None, "Its priority is 0.")
    dark = ~outcome.flow.live
    inner = (network.closed | event.switchable) & dark[graph.from_bus] & dark[graph.to_bus]
    while unexplained.any():
        area = grow_forest(graph, inner, np.flatnonzero(unexplained)[:1]).root >= 0
        edge = np.flatnonzero(event.switchable & (area[graph.from_bus] != area[graph.to_bus]))
        _, cause, element, explanation = min(_attempt(event, outcome, inner, int(line)) for line in edge)
        add(area, cause, element or None, explanation)
    return tuple(areas)


def _attempt(event: Event, outcome: RestorationPlan, inner: Array, line: int) -> tuple[float, Cause, str, str]:
    """Feed only the first load behind this line. Returns by how much that fails, and why."""
    network, graph = event.network, event.network.graph
    entry = int(graph.to_bus[line] if outcome.flow.live[graph.from_bus[line]] else graph.from_bus[line])
    ways, queue = {entry: [line]}, deque([entry])
    while not event.pre_fault.weight_kw[bus := queue.popleft()]:
        for place in range(graph.first[bus], graph.first[bus + 1]):
            if inner[graph.line[place]] and (other := int(graph.neighbour[place])) not in ways:
                ways[other] = [*ways[bus], int(graph.line[place])]
                queue.append(other)
    closed = outcome.flow.closed & ~(inner & event.switchable & ~event.may_loop)
    closed[ways[bus]] = True
    feeding = (
        f"If {named('line', network.line_ids[line])} fed {named('bus', network.bus_ids[bus])} and no more than it must,"
    )
    conditions = event.conditions(closed)
    flows = [flow for condition in conditions if (flow := try_flow(condition, closed))]
    if len(flows) < len(conditions):
        return np.inf, "collapse", "", f"{feeding} the voltage would collapse."
    if flows[0].backfed.any():
        at_edge = network.one_way & closed & flows[0].backfed[graph.from_bus] & ~flows[0].backfed[graph.to_bus]
        fed = f"{listed(network.line_ids[at_edge])} would be fed backwards, and is no reversible regulator"
        fed = fed if network.by_phase else "a voltage level would be fed backwards from a lower one"
        return np.inf, "backfeed", "", f"{feeding} {fed}."
    if reverses_rotation(network, closed):
        return np.inf, "phase_rotation", "", f"{feeding} the phase rotation would reverse, and motors run backwards."
    if flows[0].is_misfed:
        return np.inf, "dead_phase", "", f"{feeding} a phase would stay without supply."
    if not (broken := [violation for flow in flows for violation in violations(flow, event.limits)]):
        return 0.0, "not_found", "", f"{feeding} no limit would break; the search ended before it found that."
    worst = max(broken, key=lambda violation: abs(violation.value / violation.limit - 1))
    outcome_words = str(worst).replace(" is at ", " would be at ").replace(" carries ", " would carry ")
    return abs(worst.value / worst.limit - 1), worst.kind, worst.element, f"{feeding} {outcome_words}."
