"""The strongest conic model of reconfiguration that we could build from published ideas, in SCIP.

Each direction of a line is an arc with a parent variable and its own copies of the flows and of the parent's voltage.
That makes each cone its own perspective, and leaves no big-M in Ohm's law. For lines and constant-power loads.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Expr, Model, Variable, quicksum

from benchmarks.rivals.answer import Answer
from distcore import Case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network
from distcore.powerflow.flow import Flow, solve_flow

_GRID = -1  # a node that feeds every substation
# On a base where the demand is 10, the solver's tolerances mean the same in every network.
_DEMAND = 10
# The quickest of the settings that we tried. Strong branching on every candidate costs more than it saves.
_SETTINGS = {
    "nlp/disable": True,
    "constraints/nonlinear/sepafreq": 1,
    "constraints/components/maxprerounds": 0,
    "propagating/obbt/freq": -1,
    "presolving/maxrestarts": 0,
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/inititer": 100,
    "branching/relpscost/initcand": 10,
}


class _Arc(NamedTuple):
    line: int
    parent: int
    child: int
    used: Variable
    p: Variable  # as it leaves the parent
    q: Variable
    squared_current: Variable
    parent_voltage: Variable  # squared, and 0 if the arc is not used


def solve_strong(case: Case, gap: float, seconds: float, start: list[str]) -> Answer:
    """`start` is the open lines of a switching that keeps the limits."""
    started, network = time.perf_counter(), network_of(case)
    scale = _DEMAND / abs(network.zip_load.power).sum()
    network = network.rebased(scale)
    built = _StrongModel(network, solve_flow(network, ~network.line_mask(start)))
    model = built.model
    model.setObjective(BASE_KVA / scale * built.losses)
    model.hideOutput()
    model.setHeuristics(SCIP_PARAMSETTING.OFF)  # the start is at or near the optimum
    model.setSeparating(SCIP_PARAMSETTING.OFF)  # only the tangents of the cones pay
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setParams(_SETTINGS | {"limits/gap": gap, "limits/time": max(seconds - (time.perf_counter() - started), 0)})
    model.optimize()
    closed = [arc.line for arc in built.arcs if model.getVal(arc.used) > 0.5]
    return Answer(list(network.line_ids.delete(closed)), model.getDualbound())


class _StrongModel:
    def __init__(self, network: Network, start: Flow) -> None:
        self.model, self._network, self._start = Model(), network, start
        self._demand = network.zip_load.power
        self._sources = set(network.source_bus.tolist())
        self._start_values: list[tuple[Variable, float]] = []
        self._find_bounds()
        self._voltage = [
            self._variable(self._lowest[bus], self._highest[bus], abs(voltage) ** 2)
            for bus, voltage in enumerate(start.voltage)
        ]
        self.arcs: list[_Arc] = []
        for line, ends in enumerate(zip(network.graph.from_bus.tolist(), network.graph.to_bus.tolist(), strict=True)):
            arcs = [self._add_arc(line, *pair) for pair in (ends, ends[::-1]) if self._can_feed(*pair)]
            self._constraint_line(ends, arcs)
            self.arcs += arcs
        self._entering, self._leaving = defaultdict(list), defaultdict(list)
        for arc in self.arcs:
            self._entering[arc.child].append(arc)
            self._leaving[arc.parent].append(arc)
        for bus in set(range(len(self._demand))) - self._sources:
            self._constraint_bus(bus)
        self.losses = quicksum(network.impedance[arc.line].real * arc.squared_current for arc in self.arcs)
        self._add_start()

    def _add_start(self) -> None:
        solution = self.model.createSol()
        for variable, value in self._start_values:
            solution[variable] = value
        if not self.model.checkSol(solution, original=True):
            raise RuntimeError("The model does not admit its start, so its bound would not be valid.")
        self.model.addSol(solution)

    def _variable(self, low: float, high: float, start: float, kind: str = "C") -> Variable:
        self._start_values.append((variable := self.model.addVar(lb=low, ub=high, vtype=kind), start))
        return variable

    def _find_bounds(self) -> None:
        """A bus dominates those that can be fed only through it. That fixes the forced lines and bounds the flows."""
        network, demand = self._network, self._demand
        graph = nx.Graph(zip(network.graph.from_bus.tolist(), network.graph.to_bus.tolist(), strict=True)).to_directed()
        graph.add_edges_from((_GRID, bus) for bus in self._sources)
        dominators = nx.immediate_dominators(graph, _GRID)
        tree = nx.DiGraph((above, bus) for bus, above in dominators.items() if bus != _GRID)
        self._behind = {bus: nx.descendants(tree, bus) | {bus} for bus in range(len(demand))}
        exports = demand.real.clip(max=0) + 1j * demand.imag.clip(max=0)
        self._least_flow = [exports.sum() + (demand - exports)[list(buses)].sum() for buses in self._behind.values()]
        self._max_losses = self._start.losses_kw / BASE_KVA  # a better answer loses less than the start
        most_x_per_r = (network.impedance.imag / network.impedance.real.clip(min=1e-12)).max()
        self._most_flow = (demand - exports).sum() + self._max_losses * complex(1, most_x_per_r)
        self._lowest, self._highest = network.lowest**2, network.highest**2
        if not exports.any():
            self._highest = self._highest.clip(max=abs(network.source_voltage).max() ** 2)
        self._lowest[network.source_bus] = self._highest[network.source_bus] = abs(network.source_voltage) ** 2

    def _can_feed(self, parent: int, child: int) -> bool:
        return child not in self._sources and parent not in self._behind[child]

    def _add_arc(self, line: int, parent: int, child: int) -> _Arc:
        model, start, z = self.model, self._start, self._network.impedance[line]
        is_used = int(start.forest.via[child] == line)
        current = start.current[line] * (1 if child == self._network.graph.to_bus[line] else -1)
        power = start.voltage[parent] * current.conjugate()
        least, most = self._least_flow[child], self._most_flow
        max_square = min(self._network.rating[line] ** 2, self._max_losses / max(z.real, 1e-12))
        max_power = math.sqrt(max_square * self._highest[parent])
        used = self._variable(0, 1, is_used, "B")
        copies = []
        for low, high, value in (
            (max(least.real, -max_power), min(most.real, max_power), power.real),
            (max(least.imag, -max_power), min(most.imag, max_power), power.imag),
            (0, max_square, abs(current) ** 2),
            (self._lowest[parent], self._highest[parent], abs(start.voltage[parent]) ** 2),
        ):
            copies.append(copy := self._variable(min(low, 0), max(high, 0), value * is_used))
            model.addConss([copy >= low * used, copy <= high * used])
        p, q, square, voltage = copies
        model.addCons(p * p + q * q <= square * voltage)
        # Tangents round the start spare SCIP some rounds of cuts.
        for point in power / abs(start.voltage[parent]) ** 2 * np.array([0.5, 1, 2] if is_used else []):
            model.addCons(square >= 2 * (point.real * p + point.imag * q) - abs(point) ** 2 * voltage)
        return _Arc(line, parent, child, used, *copies)

    def _child_voltage(self, arc: _Arc) -> Expr:
        z = self._network.impedance[arc.line]
        return arc.parent_voltage - 2 * (z.real * arc.p + z.imag * arc.q) + abs(z) ** 2 * arc.squared_current

    def _constraint_line(self, ends: tuple[int, int], arcs: list[_Arc]) -> None:
        """At each end, the copies of the voltage and that of the open line add up to the bus's: the convex hull."""
        is_open = 1 - quicksum(arc.used for arc in arcs)
        self.model.addCons(is_open >= 0)
        for bus in ends:
            copies = (arc.parent_voltage if arc.parent == bus else self._child_voltage(arc) for arc in arcs)
            rest = self._voltage[bus] - quicksum(copies)
            self.model.addConss([rest >= self._lowest[bus] * is_open, rest <= self._highest[bus] * is_open])

    def _constraint_bus(self, bus: int) -> None:
        model, entering, leaving = self.model, self._entering[bus], self._leaving[bus]
        model.addCons(quicksum(arc.used for arc in entering) == 1)
        model.addCons(quicksum(map(self._child_voltage, entering)) == self._voltage[bus])
        z, demand = self._network.impedance, self._demand[bus]
        p = quicksum(arc.p - z[arc.line].real * arc.squared_current for arc in entering)
        q = quicksum(arc.q - z[arc.line].imag * arc.squared_current for arc in entering)
        model.addCons(p == demand.real + quicksum(arc.p for arc in leaving))
        model.addCons(q == demand.imag + quicksum(arc.q for arc in leaving))
