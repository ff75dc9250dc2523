"""The bound: no radial state within the limits has lower AC losses."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from distcore.network.model import BASE_KVA
from distcore.optimization.branching import BranchAndCut
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_model import ChainModel
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.solver import Relaxation, Solution
from distcore.optimization.switching.board import Board
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.problem import Problem


def meshed_bound_kw(problem: Problem) -> float:
    """An instant bound where power only flows outwards: the least losses if it could take every line at once."""
    network, graph, total = problem.network, problem.network.graph, 0.0
    lines = np.flatnonzero(network.closed | problem.switchable)
    free = np.setdiff1d(np.flatnonzero(problem.reachable), network.source_bus)
    ends = np.r_[graph.from_bus[lines], graph.to_bus[lines]], np.tile(np.arange(len(lines)), 2)
    incidence = coo_array((np.repeat([1.0, -1.0], len(lines)), ends), (len(network.load), len(lines))).tocsr()[free]
    resistance = (network.impedance.real * np.minimum(network.step, 1 / network.step) ** 2)[lines]
    least = 1e-7 * resistance.max(initial=0)  # for ideal links; what it can add to the losses is taken off below
    if not least or not len(free):
        return 0.0
    laplacian = (incidence @ diags_array(1 / resistance.clip(min=least)) @ incidence.T).tocsc()
    for level in problem.levels:
        ranges = ranges_of(problem, level, 1.0, math.inf)
        if ranges.consumes_only:
            demand = ranges.least_draw[free]
            added = least * (resistance < least).sum() * abs(demand.sum()) ** 2
            total += level.weight * max(np.vdot(demand, spsolve(laplacian, demand)).real - added, 0) / ranges.high
    return total * BASE_KVA * (1 - 1e-6)


class Proof:
    """Referees the branch and cut on the chain model, starting from what the search has put on the board."""

    def __init__(self, problem: Problem, board: Board, gap: float, clock: Clock) -> None:
        self._problem, self._board, self._gap, self._clock = problem, board, gap, clock
        self._tree: BranchAndCut | None = None

    def prepare(self) -> None:
        problem, board, clock = self._problem, self._board, self._clock
        reference_kw = board.best.losses_kw if board.best else 0.02 * BASE_KVA * np.abs(problem.network.load).sum()
        self._model = model = ChainModel(problem, cut_into_chains(problem), reference_kw, board.best_kw, clock)
        if board.best_as_offered:
            model.cover(board.best_as_offered.flows, self._gap / 50)
        for closed, output in board.good_states()[:12]:
            if plan := problem.judge(closed, output):
                model.cover(plan.flows, 3e-4)
        model.cover_range()
        self._tree = BranchAndCut(model.model, model.binaries, model.splits(), self, clock.is_over)

    def work(self) -> None:
        if self._tree:
            self._tree.work()

    def is_sound(self) -> bool:
        """A relaxation must admit the best plan at no more than its AC losses. One that does not proves nothing."""
        plan = self._board.best_as_offered
        if not self._tree or not plan or not plan.feasible or not self._problem.within_budget(plan.operations):
            return True
        model = self._model
        relaxation = Relaxation(model.model, model.binaries, Clock(0.3).is_over, with_exclusions=False)
        solution = relaxation.solve(model.choice_of(plan.flows[0]))
        return not solution or solution.objective * model.kw_per_unit <= plan.losses_kw * (1 + 1e-5) + 1e-6

    def cutoff(self) -> float:
        return self._board.best_kw * (1 - 0.999 * self._gap) / self._model.kw_per_unit

    def separate(self, solution: Solution, whole: bool) -> int:
        # Far from the cutoff, a small error changes nothing, and each cut slows every later solve.
        distance = min(1 - solution.objective / max(self.cutoff(), 1e-9), 0.1)
        share = self._gap / 20 if whole else max(self._gap / 3, distance / 15, 1e-4)
        return self._model.separate(solution.values, share)

    def judge(self, solution: Solution) -> float:
        problem = self._problem
        closed, output = self._model.state_of(solution.values)
        plan = self._board.offer(closed, best_output(problem, closed, output, self._clock.is_over))
        if len(problem.units.index):  # another output might do better than the one found
            return solution.objective
        return plan.losses_kw / self._model.kw_per_unit if plan and plan.feasible else math.inf

    def report(self, bound: float) -> None:
        self._board.raise_bound(bound * self._model.kw_per_unit)
