"""Branch and cut on HiGHS's simplex, for models whose solutions an AC power flow has to check.

HiGHS's own branch and bound takes neither cuts during the search nor a cutoff, so each new tangent would restart it.
"""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from distcore.arrays import Array
from distcore.optimization.solver import Basis, Model, Relaxation, Solution

_INTEGRALITY_TOLERANCE = 1e-6
_TRIALS, _ROOT_TRIALS = 8, 60  # the most splits that strong branching tries at one node
_TRIAL_ITERATIONS, _LEAST_SHARE_TRIED = 40, 0.02
_MOST_BASES = 4000  # open nodes beyond these start from whatever basis is at hand, which bounds the memory


class Split(NamedTuple):
    """Two sets of binaries, by position: in any solution, one of the sets is all 0. Low ranks are split first."""

    one: Sequence[int]
    other: Sequence[int]
    rank: int = 0


class Callbacks(Protocol):
    """What the branch and cut asks of the study."""

    def cutoff(self) -> float:
        """Solutions from this objective up are of no interest. It may only fall."""

    def separate(self, solution: Solution, is_integral: bool) -> int:
        """Add cuts that the solution violates; returns how many."""

    def evaluate(self, solution: Solution) -> float:
        """Return a lower bound on the true objective with these binaries fixed, or infinity if they are infeasible."""

    def report(self, bound: float) -> None: ...


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    allowed: Array = field(compare=False)
    basis: Basis | None = field(compare=False, default=None)
    origin: tuple[int, int, float] | None = field(compare=False, default=None)  # side, split, share that was removed


class BranchAndCut:
    """Every binary belongs to a set that adds up to 1, so branching only ever sets binaries to 0."""

    def __init__(
        self,
        model: Model,
        binaries: Array,
        splits: Sequence[Split],
        callbacks: Callbacks,
        should_stop: Callable[[], bool],
    ) -> None:
        self._model, self._binaries, self._splits = model, binaries, splits
        self._callbacks, self._should_stop = callbacks, should_stop
        members = [member for split in splits for member in split.one]
        starts = np.cumsum([0, *(len(split.one) for split in splits)])
        self._shares = csr_array((np.ones(len(members)), members, starts), shape=(len(splits), len(binaries)))
        self._ranks = np.array([split.rank for split in splits])
        self._pseudocost_sums, self._pseudocost_counts = np.zeros((2, 2, len(splits)))
        self._numbers = itertools.count()
        self._open = [_Node(-math.inf, next(self._numbers), np.ones(len(binaries), bool))]
        self._busy: dict[int, float] = {}  # the bound of each worker's node, by the id of its relaxation
        self._set_aside_bound = math.inf  # the least bound of excluded integer solutions and of unsolved nodes
        self._turn = threading.Condition()
        self._nodes_since_separation = self._separation_interval = 0

    @property
    def bound(self) -> float:
        with self._turn:
            return min(
                self._callbacks.cutoff(),
                self._set_aside_bound,
                *self._busy.values(),
                *(n.bound for n in self._open[:1]),
            )

    def learn_from(self, other: BranchAndCut) -> None:
        """Start with the pseudocosts of a tree with the same splits, on a similar model."""
        self._pseudocost_sums += other._pseudocost_sums
        self._pseudocost_counts += other._pseudocost_counts

    def work(self) -> None:
        """Explore nodes until none is left or it is time to stop. Several threads may call this at once."""
        for _ in self.steps():
            pass

    def steps(self) -> Iterator[None]:
        """As `work`, with a pause after each node. Any one thread may go on with it."""
        relaxation = Relaxation(self._model, self._binaries, self._should_stop)
        me, children = id(relaxation), list[_Node]()
        try:
            while node := self._next(me, children, relaxation):
                children = self._explore(node, relaxation)
                yield
        finally:
            with self._turn:
                self._set_aside_bound = min(self._set_aside_bound, self._busy.pop(me, math.inf))
                self._turn.notify_all()

    def _next(self, me: int, children: list[_Node], relaxation: Relaxation) -> _Node | None:
        with self._turn:
            self._busy.pop(me, None)
            cutoff, least = self._callbacks.cutoff(), self._open[0].bound if self._open else math.inf
            # Diving into a child reuses the basis. It is done while the child's bound is in the lower half of the gap.
            dive = bool(children and 2 * children[0].bound <= least + cutoff and not self._should_stop())
            for child in children[dive:]:
                heapq.heappush(self._open, child)
            self._turn.notify_all()
            node = children[0] if dive else self._best_open()
            if node:
                self._busy[me] = node.bound
        self._callbacks.report(self.bound)
        if node and node.basis and not dive:
            relaxation.start_from(node.basis)
        return node

    def _best_open(self) -> _Node | None:
        """Waits while another thread may still open nodes."""
        while not self._should_stop():
            if self._open and self._open[0].bound < self._callbacks.cutoff():
                return heapq.heappop(self._open)
            self._open.clear()
            if not self._busy:
                break
            self._turn.wait(0.1)
        return None

    def _explore(self, node: _Node, relaxation: Relaxation) -> list[_Node]:
        """Solve a node; returns its children, the more promising first."""
        for attempt in itertools.count():
            cutoff = self._callbacks.cutoff()
            solution = relaxation.solve(node.allowed, cutoff)
            if solution is None:
                return self._set_aside(node.bound)
            if node.origin and attempt == 0:
                self._update_pseudocosts(*node.origin, solution.objective, node.bound)
            if solution.objective >= cutoff:
                return []
            node.bound = self._busy[id(relaxation)] = max(node.bound, solution.objective)
            shares = self._shares @ solution.values[self._binaries]
            undecided = np.flatnonzero((shares > _INTEGRALITY_TOLERANCE) & (shares < 1 - _INTEGRALITY_TOLERANCE))
            if self._cut(solution, node, attempt, not len(undecided)):
                continue
            if len(undecided):
                break
            self._set_aside(self._callbacks.evaluate(solution))
            self._model.exclude(self._binaries[solution.values[self._binaries] > 0.5])
        assert solution
        unused = solution.values[self._binaries] < _INTEGRALITY_TOLERANCE
        fixed_by_reduced_cost = unused & (solution.objective + solution.reduced_costs[self._binaries] >= cutoff)
        return self._children(node, node.allowed & ~fixed_by_reduced_cost, shares, undecided, relaxation)

    def _set_aside(self, bound: float) -> list[_Node]:
        with self._turn:
            self._set_aside_bound = min(self._set_aside_bound, bound)
        return []

    def _cut(self, solution: Solution, node: _Node, attempt: int, is_integral: bool) -> bool:
        """Looking for cuts takes time, so below the root it is done less often while it finds none."""
        with self._turn:
            if is_integral or not node.origin:
                self._callbacks.report(self.bound)
                return attempt < (200 if is_integral else 12) and self._callbacks.separate(solution, is_integral) > 0
            self._nodes_since_separation += 1
            if attempt or self._nodes_since_separation <= self._separation_interval:
                return False
            found = self._callbacks.separate(solution, False) > 0
            self._nodes_since_separation, self._separation_interval = (
                0,
                self._separation_interval // 2 if found else min(2 * self._separation_interval + 1, 16),
            )
            return found

    def _update_pseudocosts(self, side: int, split: int, share: float, objective: float, parent_bound: float) -> None:
        top = min(self._callbacks.cutoff(), 2 * abs(parent_bound) + 1)
        self._pseudocost_sums[side, split] += max(min(objective, top) - parent_bound, 0) / max(share, 0.01)
        self._pseudocost_counts[side, split] += 1

    def _without(self, allowed: Array, split: int, side: int) -> Array:
        remaining = allowed.copy()
        remaining[list(self._splits[split].other if side else self._splits[split].one)] = False
        return remaining

    def _try_new_splits(
        self, node: _Node, allowed: Array, undecided: Array, removed: Array, relaxation: Relaxation, basis: Basis
    ) -> None:
        """Strong branching gives a split its first pseudocosts. Few splits matter, and a poor one doubles the tree."""
        evenness = removed.min(axis=0)
        is_new = self._pseudocost_counts[:, undecided].min(axis=0) == 0
        new = [at for at in np.argsort(-evenness).tolist() if is_new[at] and evenness[at] >= _LEAST_SHARE_TRIED]
        for at, side in itertools.product(new[: _TRIALS if node.origin else _ROOT_TRIALS], (0, 1)):
            if self._should_stop():
                return
            remaining = self._without(allowed, undecided[at], side)
            objective = relaxation.estimate(remaining, self._callbacks.cutoff(), _TRIAL_ITERATIONS)
            self._update_pseudocosts(side, undecided[at], removed[side, at], objective, node.bound)
            relaxation.start_from(basis)

    def _children(
        self, node: _Node, allowed: Array, shares: Array, undecided: Array, relaxation: Relaxation
    ) -> list[_Node]:
        """Pseudocost branching: split where earlier branchings have raised the bound most on both sides."""
        undecided = undecided[self._ranks[undecided] == self._ranks[undecided].min()]
        removed = np.array([shares[undecided], 1 - shares[undecided]])
        basis = relaxation.basis()
        if len(undecided) > 1:
            self._try_new_splits(node, allowed, undecided, removed, relaxation, basis)
        typical = self._pseudocost_sums.sum() / max(self._pseudocost_counts.sum(), 1) or 1.0
        trials = self._pseudocost_counts[:, undecided]
        expected_gain = removed * np.where(
            trials > 0, self._pseudocost_sums[:, undecided] / trials.clip(min=1), 0.3 * typical
        )
        best = int(np.argmax(expected_gain.clip(min=1e-3 * typical).prod(axis=0)))
        split, start = int(undecided[best]), basis if len(self._open) < _MOST_BASES else None
        children = []
        for side in np.argsort(expected_gain[:, best]).tolist():
            remaining = self._without(allowed, split, side)
            origin = (side, split, float(removed[side, best]))
            children.append(_Node(node.bound, next(self._numbers), remaining, start, origin))
        return children
