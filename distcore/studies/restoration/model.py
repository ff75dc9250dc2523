"""The conic model of Capitanescu, Bilibin and Sachau (2013), as tangent cuts on the shared chain model.

Labels such as (S1) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import SAME_KW
from distcore.network.banks import fold
from distcore.network.tree import lines_on_loops
from distcore.optimization.branching import BranchAndCut, Split
from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.controls import why_no_relaxation
from distcore.optimization.gap import cutoff_for
from distcore.optimization.solver import Expression, Solution, weighted_sum
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.powerflow.flow import Flow, try_flow
from distcore.studies.restoration.event import Event
from distcore.studies.restoration.search import RestorationIncumbent


def radial_problem(event: Event) -> SwitchingProblem | None:
    """With banks and circuits folded. None if a loop is left, or one of their members may be operated by itself.

    Also None if the model does not cover the voltage controls.
    """
    problem = event.as_switching
    network, graph = problem.network, problem.network.graph
    problem = replace(problem, switchable=problem.switchable & problem.reachable[graph.from_bus])
    if (problem.switchable != event.as_switching.switchable)[network.closed].any():
        return None  # a transformer that can only feed backwards would have to be opened
    if not event.may_loop.any():
        return None if why_no_relaxation(network) else problem
    levels = tuple(replace(level, network=fold(level.network)) for level in problem.levels)
    network = levels[0].network
    if problem.switchable[event.may_loop].any() or lines_on_loops(graph, network.closed, network.source_bus).any():
        return None
    return None if why_no_relaxation(network) else replace(problem, network=network, levels=levels)


class RestorationModel(ChainModel):
    """The chain model in which any junction may stay without supply.

    It minimises the weighted unserved demand or, given `max_unserved_kw`, the number of switching operations.
    """

    def __init__(self, event: Event, problem: SwitchingProblem, max_unserved_kw: float | None, clock: Clock) -> None:
        self._event, self._max_unserved_kw = event, max_unserved_kw
        self.unserved_kw_per_unit = max(event.pre_fault.weight_kw.sum(), 1e-9) / 1000  # so all demand comes to 1000
        reference_kw = max(event.pre_fault.flow.losses_kw, 1e-3)
        super().__init__(problem, cut_into_chains(problem, shedding=True), reference_kw, math.inf, clock)
        self._switch_count = len(self.binaries)
        states = [variable for bus, shed in self._shed.items() for variable in (self._live[bus], shed)]
        self.binaries = np.r_[self.binaries, self.model.columns(states)]

    def _add_study_constraints(self) -> None:
        self._shed = {bus: self.model.binary() for bus in self._live}
        self._objective_value = self.model.variable()  # a variable, since both objectives have a constant term
        self._constraint_served_or_shed()
        if self._max_unserved_kw is None:
            self.model.require("unserved_demand", self._objective_value == self._unserved_demand())
        else:
            self._constraint_max_unserved(self._max_unserved_kw)
            self.model.require("operations", self._objective_value == self._operations())

    def _objective(self) -> Expression:
        """(S1) or (S2): the two terms of the paper's (18), one after the other. The losses do not count."""
        return self._objective_value

    def _unserved_demand(self) -> Expression:
        """(S1): the weighted demand of the junctions and chains without supply, and of what no switching reaches."""
        weight = self._event.pre_fault.weight_kw / self.unserved_kw_per_unit
        terms = [(shed, weight[self.reduced.junctions[bus].bus].sum()) for bus, shed in self._shed.items()]
        for options in self._options:
            terms += [(binary, weight[options.chain.forwards.bus[1:-1]].sum()) for binary in options.unsupplied]
        return weighted_sum(terms) + self._event.unreachable_kw / self.unserved_kw_per_unit

    def _constraint_served_or_shed(self) -> None:
        """(S3): `live` is the paper's s. Its complement is a binary too, since branching only sets binaries to 0."""
        for bus, shed in self._shed.items():
            self.model.require("served_or_shed", shed + self._live[bus] == 1)

    def _constraint_max_unserved(self, max_unserved_kw: float) -> None:
        """(S4): fewer operations may not leave more demand unserved."""
        limit = max_unserved_kw / self.unserved_kw_per_unit + 1e-6
        self.model.require("max_unserved", self._unserved_demand() <= limit)

    def choice_of(self, flow: Flow) -> Array:
        live = flow.live[list(self._shed)]
        return np.r_[super().choice_of(flow), np.c_[live, ~live].ravel()]

    def splits(self) -> list[Split]:
        positions = range(self._switch_count, len(self.binaries), 2)
        return super().splits() + [Split([position], [position + 1]) for position in positions]


class _Phase:
    """The branch and cut for one of the two objectives."""

    def __init__(
        self, incumbent: RestorationIncumbent, problem: SwitchingProblem, by_operations: bool, gap: float, clock: Clock
    ) -> None:
        self._incumbent, self._by_operations, self._gap, self._clock = incumbent, by_operations, gap, clock
        self._model = RestorationModel(incumbent.event, problem, incumbent.objective if by_operations else None, clock)
        self._kw_at_start, self.bound = incumbent.objective, -math.inf

    def solve(self) -> None:
        model = self._model
        if flows := self._best_flows():
            model.add_tangents_at(flows, 1e-4)
        model.add_initial_tangents()
        BranchAndCut(model.model, model.binaries, model.splits(), self, self._clock.is_over).work()
        # A model that does not admit the best plan proves nothing.
        if (best := self._incumbent.best) and (flows := self._best_flows()):
            relaxed = model.objective_at(flows[0], Clock(0.3))
            if relaxed > self._value(best.weighted_kw, best.operations) + 1e-3:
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
        return weighted_kw / self._model.unserved_kw_per_unit

    @property
    def bound_kw(self) -> float:
        return float(self.bound * self._model.unserved_kw_per_unit)

    def cutoff(self) -> float:
        if not (best := self._incumbent.best):
            return math.inf
        value = self._value(best.weighted_kw, best.operations)
        return value - 0.99 if self._by_operations else cutoff_for(value, self._gap)

    def separate(self, solution: Solution, is_integral: bool) -> int:
        return self._model.separate(solution.values, 1e-4 if is_integral else 1e-2)

    def evaluate(self, solution: Solution) -> float:
        outcome = self._incumbent.offer_state(
            self._model.problem.network.in_service(self._model.state_of(solution.values)[0])
        )
        return self._value(outcome.weighted_kw, outcome.operations) if outcome else math.inf

    def report(self, bound: float) -> None:
        self.bound = max(self.bound, bound)


def prove_by_model(incumbent: RestorationIncumbent, problem: SwitchingProblem, gap: float, clock: Clock) -> None:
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
