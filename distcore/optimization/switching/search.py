"""Drives the compiled search, with restarts, and alternates it with the dispatch."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from distcore.arrays import Array
from distcore.kernels.switching.annealing import penalised_objective, perturb_and_descend
from distcore.kernels.switching.branch_exchange import evaluate_loop
from distcore.kernels.switching.feeders import solve_all
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.frozen_controls import with_frozen_controls
from distcore.optimization.switching.incumbent import SwitchingIncumbent
from distcore.optimization.switching.kernel_inputs import make_grid, make_loop, make_scratch, make_trees
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem

_BUS_ROUNDS_A_CALL = 20_000  # keeps a compiled call short, so that Stop acts soon
_SWAPS_CHECKED = 12  # with controls, from a state within the limits; three times as many from one outside


class LocalSearch:
    """One radial state that the kernels improve, at one generator output."""

    def __init__(self, problem: SwitchingProblem, closed: Array, output: Array, slack_pu: float = 0.0) -> None:
        self.output = output
        if problem.network.controls:
            problem = with_frozen_controls(problem, closed, output, slack_pu)
        self._fixed_open = ~closed & ~problem.switchable
        self._grid = make_grid(problem, output)
        self._trees, self._scratch = make_trees(self._grid, closed), make_scratch(self._grid)
        self._loop = make_loop(len(problem.reachable))
        solve_all(self._grid, self._trees, self._scratch)
        self._scale = self._losses()

    def _losses(self) -> float:
        return max(float(self._trees.losses.sum()), 1e-9)

    @property
    def closed(self) -> Array:
        return self._trees.closed.copy()

    @property
    def tie_count(self) -> int:
        return len(self._trees.ties)

    def perturb_and_descend(
        self, rounds: int, all_ties: bool, random: np.random.Generator, incumbent: SwitchingIncumbent
    ) -> bool:
        """Anneal all ties if `all_ties`, else a few neighbouring ones, in each round. True if the state improved."""
        if not self.tie_count:
            return False
        self._scale = min(self._scale, 2 * self._losses())
        before, closed_before = penalised_objective(self._grid, self._trees, self._scale), self.closed
        visited = np.zeros((rounds, self.tie_count), np.int64)
        seed = random.integers(1, 2**63, 1, dtype=np.uint64)
        objectives = perturb_and_descend(
            self._grid, self._trees, self._scratch, self._loop, self._scale, seed, all_ties, visited
        )
        for ties, value in zip(visited, objectives, strict=True):
            if value * BASE_KVA < 1.03 * incumbent.objective:
                closed = ~self._fixed_open
                closed[ties] = False
                incumbent.remember(value * BASE_KVA, closed, self.output)
        # Far outside the limits, rounding alone can make the same state look better.
        return bool(objectives.min() < before * (1 - 1e-7) and (self._trees.closed != closed_before).any())

    def best_neighbours(self, count: int) -> Iterator[Array]:
        """The states one branch exchange away that promise the least losses, the best first."""
        priced: list[tuple[float, int, int]] = []
        for tie in self._trees.ties.tolist():
            _, size = evaluate_loop(self._grid, self._trees, self._loop, tie)
            lines = self._trees.via[self._loop.bus[:size]]
            prices = zip(self._loop.loss_change[:size].tolist(), lines.tolist(), strict=True)
            priced += [(loss_change, tie, line) for loss_change, line in prices if self._grid.switchable[line]]
        for _, tie, line in heapq.nsmallest(count, priced):
            closed = self.closed
            closed[[tie, line]] = True, False
            yield closed


class SwitchingSearch:
    """Iterated local search from a radial `start`. Each better state is offered to the incumbent."""

    def __init__(self, problem: SwitchingProblem, incumbent: SwitchingIncumbent, start: Array) -> None:
        self._problem, self._incumbent, self._start = problem, incumbent, start
        self._random = np.random.default_rng(0)
        self._rounds = int(np.clip(_BUS_ROUNDS_A_CALL // len(problem.reachable), 4, 40))
        self._attempts = 0
        self._resumed: SwitchingPlan | None = None
        self._exchanged: set[bytes] = set()  # with controls: the states whose neighbours have been checked
        self._checked: dict[tuple[bytes, bytes], tuple[float, float]] = {}
        self._incumbent.offer_state(start, problem.start_output)

    def run(self, clock: Clock, patience: int, most_attempts: float = np.inf) -> None:
        """Make attempts until `patience` of them in a row have found nothing better."""
        failures = 0
        while failures < patience and self._attempts < most_attempts and not clock.is_over():
            before = self._incumbent.best
            self._attempt(clock)
            failures = 0 if _clearly_better(self._incumbent.best, before) else failures + 1
            self._attempts += 1

    def _attempt(self, clock: Clock) -> None:
        problem, best = self._problem, self._incumbent.best_as_offered
        # Fresh starts alternate with more work on the best state; without dispatch, only while that state is new.
        feeds_all = bool(best and best.flows[0].live[problem.reachable].all())
        resume = feeds_all and self._attempts % 2 == 1 and (len(problem.units.index) > 0 or best is not self._resumed)
        self._resumed = best if resume else self._resumed
        closed, output = (best.closed, best.output) if best and resume else (self._start, problem.start_output)
        has_controls = bool(problem.network.controls)
        slack_pu = 0.1 * self._random.random() ** 2 if has_controls and self._attempts % 3 != 2 else 0.0
        if len(problem.units.index):
            output = self._varied(output, resume) if self._attempts else output
            closed, output = self._alternate(closed, output, not resume, slack_pu, clock)
        else:
            for better in self._descend(LocalSearch(problem, closed, output, slack_pu), not resume, 2.5, clock):
                closed = better
                self._incumbent.offer_state(closed, output)
        if has_controls:
            self._exchange_with_controls(closed, output, clock)

    def _alternate(
        self, closed: Array, output: Array, afresh: bool, slack_pu: float, clock: Clock
    ) -> tuple[Array, Array]:
        """Between the switching and the dispatch, while the losses fall."""
        problem, losses = self._problem, np.inf
        for turn in range(20):
            *_, closed = self._descend(LocalSearch(problem, closed, output, slack_pu), turn == 0 and afresh, 0.3, clock)
            output = best_output(problem, closed, output, clock.is_over)
            plan = self._incumbent.offer_state(closed, output)
            if not plan or plan.losses_kw > losses * (1 - 1e-4) or clock.is_over():
                break
            losses = plan.losses_kw
        return closed, output

    def _exchange_with_controls(self, closed: Array, output: Array, clock: Clock) -> None:
        """Descend by branch exchanges that are each checked with the controls acting."""
        while closed.tobytes() not in self._exchanged and not clock.is_over():
            self._exchanged.add(closed.tobytes())
            here = self._rank(closed, output)
            count = _SWAPS_CHECKED * (3 if here[0] else 1)
            for other in LocalSearch(self._problem, closed, output).best_neighbours(count):
                if clock.is_over() or self._rank(other, output) < (here[0] * (1 - 1e-6), here[1] * (1 - 1e-7)):
                    closed = other
                    break

    def _rank(self, closed: Array, output: Array) -> tuple[float, float]:
        """The violation and the losses of a state, which is offered when it is first met."""
        if (key := (np.packbits(closed).tobytes(), output.tobytes())) not in self._checked:
            is_allowed = self._problem.within_budget(self._problem.operations(closed))
            plan = self._incumbent.offer_state(closed, output) if is_allowed else None
            self._checked[key] = (plan.violation, plan.losses_kw) if plan else (np.inf, np.inf)
        return self._checked[key]

    def _descend(self, local: LocalSearch, afresh: bool, rounds_a_tie: float, clock: Clock) -> Iterator[Array]:
        """Yield each better state, until `rounds_a_tie` times the number of ties have brought none."""
        if afresh:
            local.perturb_and_descend(1, True, self._random, self._incumbent)
        yield local.closed
        failures = 0
        while failures < rounds_a_tie * local.tie_count and not clock.is_over():
            failures += self._rounds
            if local.perturb_and_descend(self._rounds, False, self._random, self._incumbent):
                failures = 0
                yield local.closed

    def _varied(self, output: Array, slightly: bool) -> Array:
        """A random change of the dispatch. The search adapts to the output that it is given, so this diversifies it."""
        units, output = self._problem.units, output.copy()
        share = self._random.uniform(0.1, 1, len(units.index))
        drawn = units.clip(share * units.p_max + 1j * (units.q_min + (0.5 + share / 2) * (units.q_max - units.q_min)))
        chosen = self._random.random(len(share)) < (1.5 / len(share) if slightly else 1)
        for row, in_row in zip(output, self._problem.output_units, strict=True):
            if len(in_row.index):
                row[units.index] = np.where(chosen, drawn, row[units.index])
        return output


def _clearly_better(plan: SwitchingPlan | None, before: SwitchingPlan | None) -> bool:
    if plan is None or before is None:
        return plan is not None
    return plan.violation < before.violation - 1e-5 or plan.losses_kw < before.losses_kw * (1 - 1e-6)
