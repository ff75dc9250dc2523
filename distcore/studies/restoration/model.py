"""The conic model of Capitanescu, Bilibin and Sachau (2013), as tangent cuts on the shared chain model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels.constants import SAME_KW
from distcore.network.banks import fold
from distcore.network.tree import lines_on_loops
from distcore.optimization.branching import BranchAndCut, Split
from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.gap import cutoff_for
from distcore.optimization.solver import Relaxation, Solution
from distcore.optimization.switching.problem import Problem
from distcore.powerflow.flow import Flow, try_flow
from distcore.studies.restoration.event import Event
from distcore.studies.restoration.search import RestorationIncumbent


def radial_problem(event: Event) -> Problem | None:
    """With banks and circuits folded. None if a loop is left, or one of their members may be operated by itself."""
    problem = event.as_switching
    network, graph = problem.network, problem.network.graph
    problem = replace(problem, switchable=problem.switchable & problem.reachable[graph.from_bus])
    if (problem.switchable != event.as_switching.switchable)[network.closed].any():
        return None  # a transformer that can only feed backwards would have to be opened
    if not event.may_loop.any():
        return problem
    levels = tuple(replace(level, network=fold(level.network)) for level in problem.levels)
    network = levels[0].network
    if problem.switchable[event.may_loop].any() or lines_on_loops(graph, network.closed, network.source_bus).any():
        return None
    return replace(problem, network=network, levels=levels)


class RestorationModel(ChainModel):
    """Minimises the weighted unserved load or, given the most that may be unserved, the operations."""

    def __init__(self, event: Event, problem: Problem, most_unserved_kw: float | None, clock: Clock) -> None:
        self._event, self._most_unserved_kw = event, most_unserved_kw
        self.kw_per_point = (
            max(event.pre_fault.weight_kw.sum(), 1e-9) / 1000
        )  # keeps the objective near the losses' size
        super().__init__(
            problem, cut_into_chains(problem, True), max(event.pre_fault.flow.losses_kw, 1e-3), math.inf, clock
        )
        self._switch_count = len(self.binaries)
        states = [variable for bus, dark in self._dark.items() for variable in (self._live[bus], dark)]
        self.binaries = np.r_[self.binaries, self.model.columns(states)]

    def _goals(self) -> None:
        model, weight = self.model, self._event.pre_fault.weight_kw / self.kw_per_point
        self._dark = {bus: model.binary() for bus in self._live}
        for bus, dark in self._dark.items():
            model.require(dark + self._live[bus] == 1)
        shed = [float(weight[self.skeleton.junctions[bus].bus].sum()) * dark for bus, dark in self._dark.items()]
        shed += [float(weight[o.chain.forwards.bus[1:-1]].sum()) * dead for o in self._options for dead in o.dead]
        unserved = lpSum(shed) + self._event.unreachable_kw / self.kw_per_point
        objective = model.variable(cost=1)
        if self._most_unserved_kw is None:
            model.require(objective == unserved)
        else:
            model.require(unserved <= self._most_unserved_kw / self.kw_per_point + 1e-6)
            model.require(objective == self._operations())

    def choice_of(self, flow: Flow) -> Array:
        live = flow.live[list(self._dark)]
        return np.r_[super().choice_of(flow), np.c_[live, ~live].ravel()]

    def splits(self) -> list[Split]:
        places = range(self._switch_count, len(self.binaries), 2)
        return super().splits() + [Split([place], [place + 1]) for place in places]


class _Phase:
    """The branch and cut for one of the two objectives."""

    def __init__(
        self, incumbent: RestorationIncumbent, problem: Problem, by_operations: bool, gap: float, clock: Clock
    ) -> None:
        self._incumbent, self._by_operations, self._gap, self._clock = incumbent, by_operations, gap, clock
        self._model = RestorationModel(incumbent.event, problem, incumbent.objective if by_operations else None, clock)
        self._kw_at_start, self.bound = incumbent.objective, -math.inf

    def solve(self) -> None:
        model = self._model
        if flows := self._best_flows():
            model.cover(flows, 1e-4)
        model.cover_range()
        BranchAndCut(model.model, model.binaries, model.splits(), self, self._clock.is_over).work()
        # A model that does not admit the best plan proves nothing.
        if (best := self._incumbent.best) and (flows := self._best_flows()):
            relaxation = Relaxation(model.model, model.binaries, Clock(0.3).is_over, with_exclusions=False)
            solution = relaxation.solve(model.choice_of(flows[0]))
            if solution and solution.objective > self._value(best.weighted_kw, best.operations) + 1e-3:
                self.bound = -math.inf

    def _best_flows(self) -> list[Flow]:
        """The best plan in the model's own network, at each of its levels."""
        problem, best = self._model.problem, self._incumbent.best
        if best is None:
            return []
        closed = best.flow.closed & (problem.network.closed | problem.switchable)
        flows = [flow for level in problem.levels if (flow := try_flow(level.network, closed))]
        return flows if len(flows) == len(problem.levels) else []

    def _value(self, weighted_kw: float, operations: int) -> float:
        if self._by_operations:
            return operations if weighted_kw <= self._kw_at_start + SAME_KW else math.inf
        return weighted_kw / self._model.kw_per_point

    @property
    def bound_kw(self) -> float:
        return float(self.bound * self._model.kw_per_point)

    def cutoff(self) -> float:
        if not (best := self._incumbent.best):
            return math.inf
        value = self._value(best.weighted_kw, best.operations)
        return value - 0.99 if self._by_operations else cutoff_for(value, self._gap)

    def separate(self, solution: Solution, whole: bool) -> int:
        return self._model.separate(solution.values, 1e-4 if whole else 1e-2)

    def evaluate(self, solution: Solution) -> float:
        outcome = self._incumbent.offer_state(
            self._model.problem.network.in_service(self._model.state_of(solution.values)[0])
        )
        return self._value(outcome.weighted_kw, outcome.operations) if outcome else math.inf

    def report(self, bound: float) -> None:
        self.bound = max(self.bound, bound)


def prove_by_model(incumbent: RestorationIncumbent, problem: Problem, gap: float, clock: Clock) -> None:
    try:
        if not incumbent.is_within(gap):
            phase = _Phase(incumbent, problem, False, gap, clock)
            phase.solve()
            incumbent.bound = max(incumbent.bound, phase.bound_kw)
        if incumbent.best and incumbent.is_within(gap) and not incumbent.fewest_operations:
            phase = _Phase(incumbent, problem, True, gap, clock)
            phase.solve()
            incumbent.fewest_operations = phase.bound > incumbent.best.operations - 1 + 1e-3
    except OutOfTime:
        pass
