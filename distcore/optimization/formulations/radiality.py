"""Radial operation as linear constraints, after Lavorato, Franco, Rider and Romero (2012).

Labels such as (R1) refer to docs/equations.md.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
from pulp import lpSum

from distcore.optimization.solver import Expression, Model, Variable


class Arc(NamedTuple):
    """A direction in which a line or a chain can feed."""

    parent: int
    child: int
    used: Variable  # 1 if the parent feeds the child
    consumes: bool = False  # if used, it carries active power to the child, which rules out a detached loop


def require_radial(
    model: Model, arcs: Sequence[Arc], live: Mapping[int, Expression], substations: Collection[int]
) -> None:
    """Every live node has exactly one path to exactly one substation.

    `live` has, for each node that is no substation, either 1 or a binary that lets it stay without supply.
    No arc may end at a substation.
    """
    _constraint_parent_live(model, arcs, live, substations)
    _constraint_one_parent(model, arcs, live)
    _constraint_fictitious_flow(model, [arc for arc in arcs if not arc.consumes], live)


def _constraint_parent_live(
    model: Model, arcs: Sequence[Arc], live: Mapping[int, Expression], substations: Collection[int]
) -> None:
    """(R1): only a node that has supply can feed another."""
    for arc in arcs:
        if arc.parent not in substations and not isinstance(live[arc.parent], int):
            model.require("parent_live", arc.used <= live[arc.parent])


def _constraint_one_parent(model: Model, arcs: Sequence[Arc], live: Mapping[int, Expression]) -> None:
    """(R2): a live node has one parent, and any other has none."""
    incoming = defaultdict(list)
    for arc in arcs:
        incoming[arc.child].append(arc.used)
    for node, is_live in live.items():
        model.require("one_parent", lpSum(incoming[node]) == is_live)


def _constraint_fictitious_flow(model: Model, arcs: Sequence[Arc], live: Mapping[int, Expression]) -> None:
    """(R3), (R4): no loop is detached from the substations, round a generator or through nodes without load.

    Such a loop would lie within one strongly connected component of these arcs. There, each live node takes one unit
    of a fictitious flow, which can enter the component only at a node whose parent is outside it.
    """
    components = nx.strongly_connected_components(nx.DiGraph((arc.parent, arc.child) for arc in arcs))
    component_of = {node: component for component in components if len(component) > 1 for node in component}
    net_inflow, fed_from_inside = defaultdict(list), defaultdict(list)
    for arc in arcs:
        if arc.parent in component_of.get(arc.child, ()):
            flow = model.variable()
            model.require("fictitious_flow_limit", flow <= (len(component_of[arc.child]) - 1) * arc.used)
            net_inflow[arc.child].append(flow)
            net_inflow[arc.parent].append(-flow)
            fed_from_inside[arc.child].append(arc.used)
    for node, component in component_of.items():
        entering = len(component) * (live[node] - lpSum(fed_from_inside[node]))
        model.require("fictitious_flow_balance", lpSum(net_inflow[node]) + entering >= live[node])
