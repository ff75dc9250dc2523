"""Which colour each bus and line takes: by feeder, voltage, loading or phase."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from distcore.arrays import Array
from distcore.case.phases import phase_letters
from distcore.kernels.graph import Forest, grow_forest
from distcore.network.model import Network
from distcore.powerflow.flow import Flow
from distcore.powerflow.unbalanced_flow import UnbalancedFlow
from distcore.results import palette
from distcore.words import named

ColourBy = Literal["Feeder", "Voltage", "Loading", "Phase"]
_FOUR_STEPS = [palette.SEVERITY[step] for step in (0, 1, 3, 4)]


@dataclass(frozen=True)
class Colouring:
    """The colour class of each bus and line, or -1 if it is not energised.

    Unlabelled classes stay out of the legend.
    """

    bus_class: Array
    line_class: Array
    classes: list[tuple[str, str]]  # label and colour


def colouring(flow: Flow, by: ColourBy) -> Colouring:
    network, graph = flow.network, flow.network.graph
    carrying = flow.closed & flow.live[graph.from_bus]
    if by == "Loading":
        line_class, classes = _by_loading(flow)
        bus_class = np.append(line_class, 0)[flow.forest.via]
    elif by == "Phase" and isinstance(flow, UnbalancedFlow):
        bus_class, line_class, classes = _by_phase(flow)
    else:
        bus_class, classes = _by_feeder(network, flow.forest) if by == "Feeder" else _by_voltage(flow)
        line_class = np.maximum(bus_class[graph.from_bus], bus_class[graph.to_bus])
    return Colouring(np.where(flow.live, bus_class, -1), np.where(carrying, line_class, -1), classes)


def _by_phase(flow: UnbalancedFlow) -> tuple[Array, Array, list[tuple[str, str]]]:
    """By the phases that have supply. A line has those that it carries to both its ends."""
    graph, bits = flow.network.graph, np.array([1, 2, 4])
    buses, lines = np.isfinite(flow.rows.phase_voltage) @ bits, np.isfinite(flow.rows.phase_current_a) @ bits
    live = lines & buses[graph.from_bus] & buses[graph.to_bus]
    class_of = np.array([0, *(list(palette.PHASES).index(phase_letters(each)) for each in range(1, 8))])
    labels = [f"Phase{'s' * (len(phases) > 1)} {phases.upper()}" for phases in palette.PHASES]
    return (
        class_of[buses],
        class_of[np.where(live, live, lines)],
        list(zip(labels, palette.PHASES.values(), strict=True)),
    )


def _by_voltage(flow: Flow) -> tuple[Array, list[tuple[str, str]]]:
    network = flow.network
    bottom = float(np.median(network.lowest))
    top = max(np.abs(network.source_voltage).max(initial=0), bottom + 0.004)
    edges = np.linspace(top, bottom, 5)[1:].round(3)
    edges[-1] = bottom
    magnitude = np.abs(flow.voltage)
    bus_class = np.searchsorted(-edges[:-1], -magnitude - 1e-6)
    bus_class[magnitude < network.lowest - 1e-6], bus_class[flow.highest_pu > network.highest + 1e-6] = 4, 5
    labels = [f"Above {edges[0]:g} pu", *(f"{edges[n + 1]:g} to {edges[n]:g} pu" for n in range(3))]
    if network.lowest.min() < bottom:
        labels[-1] = f"Below {edges[2]:g} pu"
    for side, limits in (("Below", network.lowest), ("Above", network.highest)):
        labels.append(f"{side} the bus's limit" if np.ptp(limits) else f"{side} {limits[0]:g} pu (limit)")
    return bus_class, list(zip(labels, (*_FOUR_STEPS, palette.BROKEN, palette.OPENED), strict=True))


def _by_loading(flow: Flow) -> tuple[Array, list[tuple[str, str]]]:
    rating, share = flow.network.rating, flow.network.limit_share
    if np.isfinite(rating).any():
        line_class = 1 + np.searchsorted([0.25, 0.5, 0.8, 1 + 1e-6], flow.end_current / rating)
        edges = [f"{share * edge:.3g}" for edge in (25, 50, 80, 100)]  # as shares of the real rating
        labels = [f"Under {edges[0]} %", *(f"{low} to {high} %" for low, high in pairwise(edges))]
        labels.append("Overloaded" if share == 1 else f"Above {edges[-1]} % (limit)")
        classes = [("No rating", palette.NEUTRAL), *zip(labels, (*_FOUR_STEPS, palette.BROKEN), strict=True)]
        return np.where(np.isfinite(rating), line_class, 0), classes
    amperes = flow.end_current * flow.network.base_a
    step = float(f"{max(amperes.max(initial=0), 1) / 4:.1g}")
    labels = [*(f"{n * step:g} to {(n + 1) * step:g} A" for n in range(3)), f"Over {3 * step:g} A"]
    return (amperes // step).clip(max=3).astype(int), list(zip(labels, _FOUR_STEPS, strict=True))


def _by_feeder(network: Network, forest: Forest) -> tuple[Array, list[tuple[str, str]]]:
    """Colour by feeder. The colours come from today's switching, so a feeder keeps its colour in every plan."""
    today = grow_forest(network.graph, network.closed, network.source_bus)
    is_busbar = _busbars(network, today)
    graph = network.graph
    heads = np.flatnonzero(is_busbar[graph.from_bus] != is_busbar[graph.to_bus]).tolist()
    today_head, neighbours = _heads(today, is_busbar), defaultdict(set)
    for one, other in zip(today_head[graph.from_bus].tolist(), today_head[graph.to_bus].tolist(), strict=True):
        neighbours[one].add(other)
        neighbours[other].add(one)
    colour_of, uses = dict[int, int](), Counter[int]()
    for head in sorted(heads, key=lambda head: not network.closed[head]):
        taken = {colour_of.get(other) for other in neighbours[head]}
        colour_of[head] = min(range(len(palette.FEEDERS)), key=lambda colour: (colour in taken, uses[colour]))
        uses[colour_of[head]] += 1
    names = {colour: named("Feeder", network.line_ids[head]) for head, colour in colour_of.items()}
    is_listed = len(heads) <= len(palette.FEEDERS)
    classes = [(names.get(number, "") if is_listed else "", colour) for number, colour in enumerate(palette.FEEDERS)]
    bus_class = np.array([colour_of.get(head, -1) + 1 for head in _heads(forest, is_busbar).tolist()], dtype=int)
    return bus_class, [("", palette.NEUTRAL), *classes]


def feeder_heads(network: Network, forest: Forest | None) -> tuple[Array, Array]:
    """By bus: the line by which its feeder leaves a busbar, and the bus that feeds it; -1 for none.

    A bus that the `forest` leaves without supply keeps today's.
    """
    today = grow_forest(network.graph, network.closed, network.source_bus)
    is_busbar, forest = _busbars(network, today), forest or today
    is_fed = forest.parent >= 0
    heads = np.where(is_fed, _heads(forest, is_busbar), _heads(today, is_busbar))
    return heads, np.where(is_fed, forest.parent, today.parent)


def _busbars(network: Network, today: Forest) -> Array:
    """The substations' buses, and the unloaded buses right behind them at which feeders fan out."""
    is_busbar = network.busbar.copy()
    fan_out = np.bincount(today.parent[today.parent >= 0], minlength=len(is_busbar))
    for bus in today.order[len(network.source_bus) :][today.depth[today.order[len(network.source_bus) :]] <= 2]:
        parent = today.parent[bus]
        is_busbar[bus] |= (
            is_busbar[parent] and fan_out[parent] <= 3 and network.is_transfer_bus[bus] and fan_out[bus] >= 3
        )
    return is_busbar


def _heads(forest: Forest, is_busbar: Array) -> Array:
    """By bus: the line by which its feeder leaves a busbar, else -1."""
    heads, parent, via = [-1] * len(is_busbar), forest.parent.tolist(), forest.via.tolist()
    for bus in forest.order[~is_busbar[forest.order]].tolist():
        heads[bus] = via[bus] if is_busbar[parent[bus]] else heads[parent[bus]]
    return np.array(heads)
