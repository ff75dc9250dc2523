"""A plan, checked and priced by AC power flow. Every answer passes through here."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.compiled import Array
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import violations
from distcore.powerflow.tree import grow_forest
from distcore.studies.expansion.problem import Problem


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    wire: Array  # by stage and line: the slot in place
    closed: Array  # by stage and line
    bought: Array  # by option: the stage, or the number of stages for never

    @cached_property
    def standing(self) -> Array:
        return (self.wire > 0) | ~self.problem.candidate

    @cached_property
    def wire_before(self) -> Array:
        return np.r_[0 * self.wire[:1], self.wire[:-1]]

    @cached_property
    def line_spending(self) -> Array:
        """By stage and line."""
        wires, lines = self.problem.wires, np.arange(self.wire.shape[1])
        price = np.where(self.wire_before == 0, wires.first_cost[lines, self.wire], wires.later_cost[lines, self.wire])
        return np.where(self.wire != self.wire_before, price, 0)

    @cached_property
    def investment(self) -> Array:
        count = len(self.problem.stages)
        return self.line_spending.sum(axis=1) + np.bincount(self.bought, self.problem.options.cost, count + 1)[:count]

    @cached_property
    def flows(self) -> list[list[Flow | None]]:
        """By stage and condition; None past voltage collapse."""
        return [self._flows(stage) for stage in self.problem.stages]

    def _flows(self, stage: int) -> list[Flow | None]:
        problem, slots = self.problem, (np.arange(self.wire.shape[1]), self.wire[stage])
        capacity = problem.capacity(self.bought <= stage)
        built = {
            "impedance": problem.wires.impedance[slots],
            "rating": problem.wires.rating[slots],
            "source_bus": problem.network.source_bus[capacity > 0],
            "source_voltage": problem.network.source_voltage[capacity > 0],
            "source_capacity": capacity[capacity > 0],
        }
        return [try_flow(replace(network, **built), self.closed[stage]) for network in problem.conditions(stage)]

    @cached_property
    def operating_cost(self) -> Array:
        """Present values by stage: of the losses, and of running the substations."""
        problem, hourly = self.problem, []
        for stage, (flow, *_) in enumerate(self.flows):
            if flow is None:
                hourly.append((math.inf, math.inf))
                continue
            prices = problem.running_price[problem.capacity(self.bought <= stage) > 0]
            hourly.append((problem.loss_price * flow.line_losses.sum(), prices @ np.abs(flow.source_power) ** 2))
        return np.array(hourly) * problem.hours[:, None]

    @cached_property
    def cost(self) -> float:
        return float(self.investment @ self.problem.discount + self.operating_cost.sum())

    @property
    def overspent(self) -> Array:
        excess = self.investment - self.problem.budget
        return np.where(excess > 1e-3, excess, 0)

    def holds_in(self, stage: int) -> bool:
        """Radial, all demand fed, and every electrical limit kept."""
        needed = self.problem.needed[stage]
        return all(
            flow and not len(flow.forest.chords) and flow.live[needed].all() and not violations(flow)
            for flow in self.flows[stage]
        )

    @cached_property
    def holds(self) -> bool:
        return all(map(self.holds_in, self.problem.stages))

    @property
    def feasible(self) -> bool:
        return not self.overspent.any() and self.holds


def plan_of(problem: Problem, wire: Array, in_use: Array, bought: Array) -> Plan:
    """With the lines in use closed, and those without a switch."""
    standing = (wire > 0) | ~problem.candidate
    return Plan(problem, wire.copy(), standing & (in_use | problem.locked), bought.copy())


def with_spurs_closed(plan: Plan) -> Plan:
    """Lines that lead only to buses without demand stay closed as they were, where that does no harm."""
    problem, closed = plan.problem, plan.closed.copy()
    graph = problem.network.graph
    for stage in problem.stages:
        sources = problem.network.source_bus[problem.capacity(plan.bought <= stage) > 0]
        before = closed[stage - 1] if stage else problem.network.closed
        while True:
            live = grow_forest(graph, closed[stage], sources).root >= 0
            spurs = np.flatnonzero(before & ~closed[stage] & (live[graph.from_bus] != live[graph.to_bus]))
            if not len(spurs):
                break
            closed[stage, spurs[0]] = True
    tidy = replace(plan, closed=closed)
    return tidy if tidy.holds and tidy.cost <= plan.cost * (1 + 1e-12) else plan
