"""Radial operation as linear constraints, after Lavorato, Franco, Rider and Romero (2012)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
from pulp import lpSum

from distcore.optimization.solver import Model, Variable


class Arc(NamedTuple):
    """`used` is 1 if `head` feeds `tail`. `consumes` says that power then must flow in and cannot return."""

    head: int
    tail: int
    used: Variable
    consumes: bool = False


def require_radial(model: Model, arcs: Sequence[Arc], live: Mapping[int, Any], substations: Collection[int]) -> None:
    """Every live node has exactly one path to exactly one substation.

    `live` gives each node that is no substation either 1 or a binary; a binary lets a transfer node stay dark.
    No arc may end at a substation.
    """
    feeding = defaultdict(list)
    for arc in arcs:
        feeding[arc.tail].append(arc.used)
        if arc.head not in substations and not isinstance(live[arc.head], int):
            model.require(arc.used <= live[arc.head])
    for node, is_live in live.items():
        model.require(lpSum(feeding[node]) == is_live)
    _exclude_detached_loops(model, [arc for arc in arcs if not arc.consumes], live)


def _exclude_detached_loops(model: Model, arcs: Sequence[Arc], live: Mapping[int, Any]) -> None:
    """One parent a node still allows a loop that feeds itself, round a generator or through nodes without load.

    Such a loop lies within one strongly connected part of these arcs. There, each live node takes one unit of a
    fictitious flow, which can enter the part only at a node that is fed from elsewhere.
    """
    parts = [part for part in nx.strongly_connected_components(nx.DiGraph(arc[:2] for arc in arcs)) if len(part) > 1]
    part_of = {node: part for part in parts for node in part}
    net_inflow, fed_within = defaultdict(list), defaultdict(list)
    for arc in arcs:
        if arc.head in part_of.get(arc.tail, ()):
            flow = model.variable()
            model.require(flow <= (len(part_of[arc.tail]) - 1) * arc.used)
            net_inflow[arc.tail].append(flow)
            net_inflow[arc.head].append(-flow)
            fed_within[arc.tail].append(arc.used)
    for node, part in part_of.items():
        entering = len(part) * (live[node] - lpSum(fed_within[node]))
        model.require(lpSum(net_inflow[node]) + entering >= live[node])
