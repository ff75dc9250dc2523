"""A bound on the losses from the first two moments of the flows, for networks that export little.

A relaxation in which a switch may be partly closed behaves like a random choice among radial states. The chain model
sees only the mean flow in each line. This one also passes the variance on towards the substation, and so is much
tighter before any branching. Labels such as (M1) refer to docs/equations.md.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import Forest
from distcore.network.model import BASE_KVA
from distcore.network.tree import fed_buses
from distcore.optimization.clock import Clock
from distcore.optimization.conic import ONE, ConicProgram, Sum, times
from distcore.optimization.formulations.chains import Chain, ReducedNetwork, Segment
from distcore.optimization.formulations.ranges import highest_voltage_pu, max_reverse_flow, ranges_of
from distcore.optimization.gap import contradicts
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem, WeightedSnapshot

_MOST_CHAINS = 7  # at a junction with a semidefinite constraint, whose cost grows with the fifth power of this
_MOST_PASSES = 200  # an export that has not been used up after so many lines is going round a loop
_LEAST_SHARE = 0.95  # of the plan's losses: a model that sees less seldom beats the chain model


class _Flow(NamedTuple):
    """A lossless flow. Its cost is the sum over the lines of their weight times its square."""

    demand: Array  # by bus
    weight: Array  # by line


class _Moments(NamedTuple):
    """Of a flow, as linear expressions. Each is 0 unless the choice that it belongs to is made."""

    share: Sum  # 1 if the choice is made
    mean: Sum
    square: Sum

    def plus(self, demand: float) -> _Moments:
        square = self.square + times(2 * demand, self.mean) + times(demand**2, self.share)
        return _Moments(self.share, self.mean + times(demand, self.share), square)


_ByEnd = dict[tuple[int, int], _Moments]  # by the number of a chain, and which of its ends is meant


def _total(parts: list[_Moments]) -> _Moments:
    return _Moments(*([term for part in parts for term in part[order]] for order in range(3)))


def moment_bound_kw(problem: SwitchingProblem, reduced: ReducedNetwork, plan: SwitchingPlan, clock: Clock) -> float:
    """It is tightest for states like `plan`, and valid whatever that is. It is 0 where it does not apply or is weak."""
    network, forest, total = problem.network, plan.flows[0].forest, 0.0
    levels = [(level.weight, *lossless_flows(problem, level, forest)) for level in problem.levels if level.weight]
    # The model cannot exceed its objective at the plan, and a valid one keeps that below the plan's losses.
    at_plan_kw = BASE_KVA * sum(weight * cost_in(forest, flows, constant) for weight, flows, constant in levels)
    if at_plan_kw < _LEAST_SHARE * plan.losses_kw or (plan.feasible and contradicts(plan.losses_kw, at_plan_kw)):
        return 0.0
    # The solver works best where a feeder's flow, and its cost, are about 1.
    feeders = max(sum(bus in network.source_bus for chain in reduced.chains for bus in chain.ends), 1)
    for weight, flows, constant in levels:
        if reduced.chains and (unit := cost_in(forest, flows, constant) / feeders) > 0:
            model = _MomentModel(problem, reduced)
            for flow in flows:
                if size := np.abs(flow.demand).sum() / feeders:
                    model.add_flow(_Flow(flow.demand / size, flow.weight * size**2 / unit), flow is flows[0], clock)
            total += weight * max(model.program.lower_bound(clock.is_over) * unit - constant, 0)
    return total * BASE_KVA * (1 - 1e-6)


def lossless_flows(problem: SwitchingProblem, level: WeightedSnapshot, forest: Forest) -> tuple[list[_Flow], float]:
    """(M1), (M2), (M3): flows whose costs, less the constant, are at most the AC losses of any feasible state."""
    network, ranges = problem.network, ranges_of(problem, level, 1.0, math.inf)
    demand, graph = ranges.min_demand, network.graph
    p, q = _net_of_exports(problem, demand.real), _net_of_exports(problem, demand.imag)
    firm = p.clip(min=0) + 1j * q.clip(min=0)
    if (network.impedance.imag < 0).any() or ranges.taps or network.most_gain != 1 or not firm.any():
        return [], 0.0
    back = firm - (p + 1j * q)
    impedance = network.impedance / highest_voltage_pu(network, back) ** 2
    direction = np.exp(1j * np.angle(demand.sum()))
    flows = [_Flow(part(demand / direction), impedance.real) for part in (np.real, np.imag)]
    ends = back[graph.ends]
    sent_back = impedance.real @ (ends.real.max(axis=0) ** 2 + ends.imag.max(axis=0) ** 2)

    along = (firm * abs(firm.sum()) / firm.sum()).real.clip(min=0)
    per_unit = firm[along > 0] / along[along > 0]
    extremes = per_unit[[per_unit.imag.argmin(), per_unit.imag.argmax()]]
    length = np.sqrt(impedance.real * (impedance[:, None] * extremes.conj()).real.min(axis=1).clip(min=0))
    below, drop = _below(forest, along), np.zeros(len(demand))
    for bus in fed_buses(forest).tolist():
        drop[bus] = drop[forest.parent[bus]] + length[forest.via[bus]] * below[bus]
    return [*flows, _Flow(along * np.sqrt(drop), 4 * length)], float(sent_back + 2 * along @ drop**2)


def _net_of_exports(problem: SwitchingProblem, demand: Array) -> Array:
    """(M8): by bus, its demand less the most that its neighbours can send it."""
    network, graph = problem.network, problem.network.graph
    ends = graph.ends
    ends = ends[:, (network.closed | problem.switchable) & ~np.isin(ends, network.source_bus).any(axis=0)]
    ends = np.unique(np.sort(ends, axis=0), axis=1)
    most, sent = max_reverse_flow(network, demand), np.zeros(ends.shape)  # to each end, by the other
    for passes in itertools.count(1):
        net = demand - np.bincount(ends.ravel(), sent.ravel(), len(demand))
        more = np.minimum(-net[ends] - sent, most[ends])[::-1]
        if not (rises := more > sent + 1e-12).any():
            break
        sent[rises] = (more if passes < _MOST_PASSES else most[ends][::-1])[rises]
    return np.maximum(net, -most)


def cost_in(forest: Forest, flows: list[_Flow], constant: float) -> float:
    """(M3) in one radial state."""
    fed = fed_buses(forest)
    return float(sum(flow.weight[forest.via[fed]] @ _below(forest, flow.demand)[fed] ** 2 for flow in flows) - constant)


def _below(forest: Forest, demand: Array) -> Array:
    below = demand.copy()
    for bus in fed_buses(forest)[::-1].tolist():
        below[forest.parent[bus]] += below[bus]
    return below


class _MomentModel:
    def __init__(self, problem: SwitchingProblem, reduced: ReducedNetwork) -> None:
        self.program = program = ConicProgram()
        self._problem, self._reduced = problem, reduced
        self._sources = set(problem.network.source_bus.tolist())
        self._options: list[tuple[dict[int, Sum], dict[int, Sum]]] = []
        parents = defaultdict[int, Sum](list)
        for chain in reduced.chains:  # (C2) and (R2)
            open_at = {at: program.variable() for at in np.flatnonzero(problem.switchable[chain.lines]).tolist()}
            ends = set(chain.ends) - self._sources if len(set(chain.ends)) == 2 else set()
            feeding = {bus: program.variable() for bus in sorted(ends)}
            self._options.append((open_at, feeding))
            program.require_zero([(ONE, -1), *(share[0] for share in (*open_at.values(), *feeding.values()))])
            for share in open_at.values():
                program.require_semidefinite([[share]])
            for bus, share in feeding.items():
                parents[bus] += share
        for shares in parents.values():
            program.require_zero([(ONE, -1), *shares])

    def add_flow(self, flow: _Flow, with_variance: bool, clock: Clock) -> None:
        self._flow, graph = flow, self._problem.network.graph
        sends_back = _net_of_exports(self._problem, flow.demand) < 0
        # By junction: what each chain delivers there, and what it draws.
        arriving, leaving = defaultdict[int, _ByEnd](dict), defaultdict[int, _ByEnd](dict)
        for number, (chain, (open_at, feeding)) in enumerate(zip(self._reduced.chains, self._options, strict=True)):
            clock.check()
            delivered = {bus: _Moments(share, *self._variables()) for bus, share in feeding.items()}
            for side, drawn in enumerate(self._add_chain(chain, open_at, delivered)):
                leaving[chain.ends[side]][number, side] = drawn
                if chain.ends[side] in delivered:
                    arriving[chain.ends[side]][number, side] = delivered[chain.ends[side]]
        for bus, segment in self._reduced.junctions.items():
            clock.check()
            demand = self._fold_laterals(segment)[0]
            if bus in self._sources:
                continue
            if with_variance and len(leaving[bus]) <= _MOST_CHAINS:
                only_draws = not sends_back[graph.neighbour[graph.first[bus] : graph.first[bus + 1]]].any()
                self._constraint_moment_balance(demand, arriving[bus], leaving[bus], only_draws)
            else:
                self._constraint_mean_balance(demand, list(arriving[bus].values()), list(leaving[bus].values()))

    def _variables(self) -> tuple[Sum, Sum]:
        return self.program.variable(), self.program.variable()

    def _fold_laterals(self, segment: Segment) -> Array:
        """Add their cost to the objective. Returns the demand by position, each bus's with that of its laterals."""
        demand, on_trunk = self._flow.demand[segment.bus], {0, *segment.trunk.tolist()}
        lateral = [at for at in range(len(demand)) if at not in on_trunk]
        for at in reversed(lateral):
            demand[segment.parent[at]] += demand[at]
        self.program.objective.append((ONE, self._flow.weight[segment.line[lateral]] @ demand[lateral] ** 2))
        return demand

    def _add_chain(self, chain: Chain, open_at: dict[int, Sum], delivered: dict[int, _Moments]) -> list[_Moments]:
        """(M4): add the chain's cost to the objective. Returns what it draws at its two ends."""
        inner = self._fold_laterals(chain.forwards)[chain.forwards.trunk[:-1]]
        before, weight, drawn = np.r_[0, inner.cumsum()], self._flow.weight[chain.lines], []
        costs = (before[:, None] - before) ** 2 @ weight
        self.program.objective += [(share[0][0], costs[at]) for at, share in open_at.items()]
        for stubs, far_end in zip((before, before[-1] - before), chain.ends[::-1], strict=True):
            parts = [_Moments(share, [], []).plus(stubs[at]) for at, share in open_at.items()]
            if out := delivered.get(far_end):
                beyond = before[-1] - stubs
                self.program.objective += times(weight.sum(), out.square) + times(2 * weight @ beyond, out.mean)
                self.program.objective += times(weight @ beyond**2, out.share)
                parts.append(out.plus(before[-1]))
            drawn.append(_total(parts))
        return drawn

    def _constraint_mean_balance(self, demand: float, arriving: list[_Moments], leaving: list[_Moments]) -> None:
        """(M5): the flow into a junction is its demand plus what the chains draw there."""
        self.program.require_zero([(ONE, demand), *_total(leaving).mean, *times(-1, _total(arriving).mean)])
        for each in arriving:
            self.program.require_semidefinite([[each.share], [each.mean, each.square]])

    def _constraint_moment_balance(self, demand: float, arriving: _ByEnd, leaving: _ByEnd, only_draws: bool) -> None:
        """(M6), (M7): for each chain that may feed the junction, a copy of the moments of the other chains' draws."""
        program, copies = self.program, defaultdict(list)
        for parent, inflow in arriving.items():
            matrix, mean, square = [[inflow.share]], Sum(), Sum()
            for child in (child for child in leaving if child != parent):
                copies[child].append(copy := _Moments([], *self._variables()))
                products = [program.variable() for _ in matrix[1:]]
                matrix.append([copy.mean, *products, copy.square])
                for entry in matrix[-1][:-1] if only_draws else ():
                    program.require_semidefinite([[entry]])
                mean += copy.mean
                square += copy.square + [(product[0][0], 2.0) for product in products]
            program.require_semidefinite(matrix)
            needed = _Moments(inflow.share, mean, square).plus(demand)
            program.require_zero(needed.mean + times(-1, inflow.mean))
            program.require_zero(needed.square + times(-1, inflow.square))
        for child, drawn in leaving.items():
            program.require_zero(_total(copies[child]).mean + times(-1, drawn.mean))
            program.require_zero(_total(copies[child]).square + times(-1, drawn.square))
