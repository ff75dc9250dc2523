"""Best-first branch and bound on the chain model, with each node solved by the interior-point method.

Labels such as (L7) refer to docs/equations.md.
"""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from distcore.arrays import Array
from distcore.kernels.interior_point import solve_node
from distcore.kernels.price_arrays import BOUND, SHARE, VALUE, Iterate
from distcore.optimization.formulations.chain_prices import REFERENCE_LOSSES, ChainPrices
from distcore.optimization.switching.problem import SwitchingPlan

_ROOT_BARRIER, _NODE_BARRIER = 25.0, 3.5  # the first barrier weights, times the number of options
_MOST_ROUNDING = 1e-6 * REFERENCE_LOSSES  # a smaller error is within the solvers' tolerance
_MOST_FALL = 0.02 * REFERENCE_LOSSES  # a bound this far below its parent's shows that the method has failed
_DECIDED = 0.03  # a share this near to 0 or 1 is not split
_RELIABLE_TRIALS, _MOST_TRIED_SPLITS = 2, 20  # for strong branching: of one side of a split, and at one node
_MOST_FAILURES, _NODES_PER_FAILURE = 10, 20
_MOST_START_BYTES = 2e8  # of all open nodes; beyond it, children share their parent's start


class Callbacks(Protocol):
    """What the tree asks of the study."""

    def cutoff_kw(self) -> float:
        """States from these losses up are of no interest. It may only fall."""

    def losses_kw(self, closed: Array, output: Array) -> float | None:
        """Check a state in AC. Infinite if it is not feasible, and None if another output might do better."""

    def report_kw(self, bound_kw: float) -> None: ...


class _Start(NamedTuple):
    prices: Array
    shares: Array
    bound: float


class _Node(NamedTuple):
    bound: float
    number: int
    allowed: Array  # packed into bits
    start: _Start | None
    origin: tuple[int, int, float] | None = None  # side, split, share that was removed


class PriceTree:
    """It gives up where the model misleads it, as it does if a limit binds that the model leaves out."""

    def __init__(self, model: ChainPrices, callbacks: Callbacks, gap: float, should_stop: Callable[[], bool]) -> None:
        self._model, self._callbacks, self._should_stop = model, callbacks, should_stop
        self._tolerance = REFERENCE_LOSSES * min(max(gap / 5, 1e-5), 1e-3)
        self._rounding = 1e-15 * max(np.abs(model.program.limits).max(), np.abs(model.program.base).max())
        self._sides = [(np.array(split.one), np.array(split.other)) for split in model.splits]
        members = [member for split in model.splits for member in split.one]
        starts = np.cumsum([0, *(len(split.one) for split in model.splits)])
        self._shares = csr_array((np.ones(len(members)), members, starts), (len(self._sides), len(model.possible)))
        self._pseudocost_sums, self._pseudocost_counts = np.zeros((2, 2, len(self._sides)))
        self._numbers, self._explored, self._failures = itertools.count(1), 0, 0
        self._open = [_Node(-math.inf, 0, np.packbits(model.possible), None)]
        self._busy: dict[int, float] = {}  # the bound of each node that a thread is working on, by its number
        self._set_aside_bound = math.inf  # the least of the states that have been checked
        self._turn = threading.Condition()

    @property
    def has_given_up(self) -> bool:
        return self._failures > _MOST_FAILURES + self._explored / _NODES_PER_FAILURE

    def learn_from(self, other: PriceTree) -> None:
        """Start with the pseudocosts of a tree with the same splits, on a similar model."""
        self._pseudocost_sums += other._pseudocost_sums
        self._pseudocost_counts += other._pseudocost_counts

    def bound_at_kw(self, plan: SwitchingPlan) -> float:
        """The bound for a plan's own switch state. A valid model gives no more than the plan's losses."""
        model = self._model
        too_high = 1.001 * plan.losses_kw / model.kw_per_unit
        return self._solve(model.new_iterate(), model.choice_of(plan), None, too_high)[0] * model.kw_per_unit

    def _cutoff(self) -> float:
        return self._callbacks.cutoff_kw() / self._model.kw_per_unit

    def work(self) -> bool:
        """Explore nodes, perhaps in several threads. Returns whether no state is left below the cutoff."""
        iterate = self._model.new_iterate()
        while node := self._next():
            children = [node]
            try:
                children = self._explore(node, iterate)
            finally:
                with self._turn:
                    del self._busy[node.number]
                    for child in children:
                        heapq.heappush(self._open, child)
                    self._turn.notify_all()
                    bound = self._bound()
            self._callbacks.report_kw(bound * self._model.kw_per_unit)
        with self._turn:
            return self._bound() >= self._cutoff()

    def _bound(self) -> float:
        return min(self._cutoff(), self._set_aside_bound, *self._busy.values(), *(n.bound for n in self._open[:1]))

    def _next(self) -> _Node | None:
        """Waits while another thread may still open nodes."""
        with self._turn:
            while not self._should_stop() and not self.has_given_up:
                if self._open and self._open[0].bound < self._cutoff():
                    node = heapq.heappop(self._open)
                    self._busy[node.number], self._explored = node.bound, self._explored + 1
                    return node
                if not self._busy:
                    break
                self._turn.wait(0.1)
        return None

    def _solve(self, iterate: Iterate, allowed: Array, start: _Start | None, cutoff: float) -> tuple[float, bool]:
        """The bound, and whether the method converged. `allowed` loses the options that the others rule out."""
        for barrier in (_NODE_BARRIER, _ROOT_BARRIER) if start else (_ROOT_BARRIER,):
            iterate.prices[:], iterate.options[:, SHARE] = start[:2] if start else (0, 0)
            bound, has_converged = solve_node(
                self._model.program, iterate, allowed, barrier / len(allowed), self._tolerance, cutoff
            )
            # Prices that have diverged are so large that rounding could fake a bound.
            if not (rounding := np.abs(iterate.prices).sum() * self._rounding) < _MOST_ROUNDING:
                bound = bound - rounding if rounding < math.inf else -math.inf
                has_converged = bound >= cutoff
            if has_converged and bound > (start.bound - _MOST_FALL if start else -math.inf):
                return bound, True
            iterate.variables[..., VALUE] = self._model.first_values  # otherwise they are a good start for any node
            if self._should_stop():
                break
        return bound, False

    def _explore(self, node: _Node, iterate: Iterate) -> list[_Node]:
        allowed, cutoff = np.unpackbits(node.allowed, count=len(iterate.options)).view(bool), self._cutoff()
        value, has_converged = self._solve(iterate, allowed, node.start, cutoff)
        if node.origin:
            self._update_pseudocosts(*node.origin, min(value, cutoff), node.bound)
        if value >= cutoff:
            return []
        bound, start = max(value, node.bound), node.start
        self._busy[node.number], self._failures = bound, self._failures + (not has_converged)
        if not node.number:
            self._callbacks.report_kw(bound * self._model.kw_per_unit)
        if has_converged:
            of_chains = slice(self._model.chain_options[-1].stop)
            allowed[of_chains] &= value + iterate.options[of_chains, BOUND] < cutoff  # (L7)
        shares = iterate.options[:, SHARE] if has_converged or not start else start.shares.astype(float)
        shares, first = np.fmin(np.fmax(shares, 1e-12), 1) * allowed, self._model.program.first_option
        shares /= np.repeat(np.add.reduceat(shares, first[:-1]), np.diff(first))
        if has_converged and 2 * (iterate.prices.size + shares.size) * len(self._open) < _MOST_START_BYTES:
            start = _Start(iterate.prices.astype(np.float32), shares.astype(np.float32), value)
        split_shares = self._shares @ shares
        undecided = np.flatnonzero(abs(split_shares - 0.5) < 0.5 - _DECIDED)
        if not len(undecided):
            return self._check_state(_Node(bound, node.number, allowed, start), shares, iterate)
        removed = np.array([split_shares[undecided], 1 - split_shares[undecided]])
        unsure = np.flatnonzero(self._pseudocost_counts[:, undecided].min(axis=0) < _RELIABLE_TRIALS)
        for at in unsure[np.argsort(-self._scores(undecided, removed)[unsure])[:_MOST_TRIED_SPLITS]]:
            for side, split in enumerate([undecided[at]] * 2):
                if self._pseudocost_counts[side, split] < _RELIABLE_TRIALS and not self._should_stop():
                    found, _ = self._solve(iterate, self._without(allowed, side, split), start, cutoff)
                    self._update_pseudocosts(side, split, removed[side, at], min(found, cutoff), value)
        at = self._scores(undecided, removed).argmax()
        origins = [(side, undecided[at], removed[side, at]) for side in range(2)]
        return [
            _Node(bound, next(self._numbers), np.packbits(self._without(allowed, *origin[:2])), start, origin)
            for origin in origins
        ]

    def _without(self, allowed: Array, side: int, split: int) -> Array:
        remaining = allowed.copy()
        remaining[self._sides[split][side]] = False
        return remaining

    def _update_pseudocosts(self, side: int, split: int, share: float, bound: float, parent_bound: float) -> None:
        self._pseudocost_sums[side, split] += max(max(bound, 0) - max(parent_bound, 0), 0) / share
        self._pseudocost_counts[side, split] += 1

    def _scores(self, splits: Array, removed: Array) -> Array:
        """Pseudocosts: a split is good if it has raised the bound on both sides."""
        sums, counts = self._pseudocost_sums, self._pseudocost_counts
        typical = sums.sum() / max(counts.sum(), 1) or 1.0
        gains = removed * (sums[:, splits] + 0.1 * typical) / (counts[:, splits] + 0.1)
        return (gains + 1e-4 * REFERENCE_LOSSES).prod(axis=0)

    def _check_state(self, node: _Node, shares: Array, iterate: Iterate) -> list[_Node]:
        """Check the state that has the largest shares. Each child holds the states that first differ in one chain."""
        allowed, children = node.allowed, []
        for own in self._model.chain_options:
            if allowed[own].sum() > 1:
                chosen = own.start + np.where(allowed[own], shares[own], -1).argmax()
                allowed[chosen] = False
                children.append(_Node(node.bound, next(self._numbers), np.packbits(allowed), node.start))
                allowed[own], allowed[chosen] = False, True
            shares[own] = allowed[own]
        losses_kw = self._callbacks.losses_kw(*self._model.state_of(shares))
        if losses_kw is None:
            least = max(self._solve(iterate, allowed, node.start, self._cutoff())[0], node.bound)
        else:
            least = losses_kw / self._model.kw_per_unit
        with self._turn:
            self._set_aside_bound = min(self._set_aside_bound, least)
            self._failures += losses_kw == math.inf or least < self._cutoff()
        return children
