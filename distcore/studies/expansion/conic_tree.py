"""Best-first branch and bound on the conic model of one stage. See (E41) in docs/equations.md."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distcore.arrays import Array
from distcore.studies.expansion.conic_model import ConicModel, Relaxed
from distcore.studies.expansion.copies import RelaxedNetwork

_DECIDED = 0.01  # a share this near to 0 or 1 is not split
_MOST_STORED = 3e6  # open nodes times copies, which bounds the memory
_TRIALS = 4  # the most splits that are solved at one node
_MOST_GAIN = 0.05  # as a share of the bound; a side without a solution counts as this
_OF_LOSSES = 0.3  # a guess: a direction's split gains this share of the losses at its child


class Splits:
    """Each is a set of copies between two buses: one direction, or the conductors from some price up.

    One side of a split bars them, and the other uses one of them. All trees share what the splits have gained.
    """

    def __init__(self, relaxed: RelaxedNetwork) -> None:
        copies, arc, reverse = relaxed.copies, relaxed.arc_of_copy, relaxed.bus_arcs.reverse
        rent = np.sum([relaxed.rent(stage) for stage in relaxed.problem.stages], axis=0)[copies.line, copies.conductor]
        self.pair = np.maximum(arc, reverse[arc])  # by copy: one of the arcs between its buses
        order = np.argsort(self.pair)
        pairs = np.split(order, np.flatnonzero(np.diff(self.pair[order])) + 1)
        directions = [own[arc[own] == one] for own in pairs for one in np.unique(arc[own])]
        sets = directions + [own[rent[own] >= level] for own in pairs for level in np.unique(rent[own]) if level > 0]
        starts = np.cumsum([0, *map(len, sets)])
        self.members = csr_array((np.ones(starts[-1]), np.concatenate(sets), starts), (len(sets), len(arc)))
        self.is_by_price = np.arange(len(sets)) >= len(directions)
        self._gains, self._guesses = np.zeros((2, 2, len(sets)))  # by side and split

    def learn(self, split: int, gains: Array, guesses: Array) -> None:
        self._gains[:, split] += gains
        self._guesses[:, split] += guesses

    def is_new(self, split: int) -> bool:
        return not self._guesses[:, split].any()

    def expected(self, splits: Array, guesses: Array) -> Array:
        """By side: the guessed gains, corrected by what each split, or else others of its kind, have really gained."""
        kinds = np.c_[~self.is_by_price, self.is_by_price]
        prior = self._guesses.sum() / max(np.count_nonzero(self._guesses), 1) + 1e-12
        typical = ((self._gains @ kinds + 0.3 * prior) / (self._guesses @ kinds + prior)) @ kinds[splits].T
        weight = 0.2 * guesses
        return guesses * (self._gains[:, splits] + weight * typical) / (self._guesses[:, splits] + weight)


class _Node(NamedTuple):
    bound: float
    number: int
    allowed: Array
    closed: Array
    solution: Relaxed


class ConicTree:
    def __init__(self, model: ConicModel, splits: Splits) -> None:
        self._model, self._splits, self._numbers = model, splits, itertools.count()
        self._members, self._pair = splits.members[:, model.ranges.origin], splits.pair[model.ranges.origin]
        rents = np.r_[model.ranges.rent[self._members.indices], 0]
        self._least_rent = np.minimum.reduceat(rents, self._members.indptr[:-1])  # by split
        self.ceiling = math.inf  # the bound will not rise beyond this
        self._open = [self._solved(model.possible, np.zeros(0, int), None)]

    @property
    def bound(self) -> float:
        return min(self._open[0].bound, self.ceiling) if self._open else self.ceiling

    @property
    def is_done(self) -> bool:
        return self.bound >= self.ceiling or len(self._open) * len(self._pair) > _MOST_STORED

    def _solved(self, allowed: Array, closed: Array, parent: _Node | None) -> _Node:
        solution = self._model.solve(allowed, closed, parent.solution if parent else None)
        allowed = allowed & (solution.bound + solution.extra < self.ceiling)
        return _Node(max(solution.bound, parent.bound if parent else 0), next(self._numbers), allowed, closed, solution)

    def _children(self, node: _Node, split: int) -> list[_Node]:
        ranges, within = self._model.ranges, self._members[[split]].toarray()[0] > 0
        pair, children = self._pair[within][0], ranges.copies.child[within]
        rivals = (self._pair == pair) | ((ranges.copies.child == children[0]) & (children == children[0]).all())
        return [
            self._solved(node.allowed & ~within, node.closed, node),
            self._solved(node.allowed & (within | ~rivals), np.union1d(node.closed, [pair]), node),
        ]

    def _guessed_gains(self, solution: Relaxed, splits: Array, shares: Array) -> Array:
        """By side. A split by price is worth its conductor's price, and one of a direction some of its losses."""
        child = self._model.ranges.copies.child
        losses = (self._members @ (solution.use * np.bincount(child, solution.losses)[child]))[splits] / shares
        worth = np.where(
            self._splits.is_by_price[splits], self._least_rent[splits], _OF_LOSSES * (losses + losses.mean())
        )
        return worth.clip(min=0) * np.array([shares, 1 - shares])

    def branch(self, ceiling: float) -> None:
        """Split the node with the least bound. A split that is new is solved, and then compared with the next best."""
        self.ceiling = min(self.ceiling, ceiling)
        if self.is_done:
            return
        node, splits = self._open[0], self._splits
        shares, scale = self._members @ node.solution.use, max(node.bound, 1e-9)
        if not len(undecided := np.flatnonzero(abs(shares - 0.5) < 0.5 - _DECIDED)):
            self.ceiling = node.bound
            return
        guesses = self._guessed_gains(node.solution, undecided, shares[undecided]) / scale + 1e-9
        scores, best, best_score = _score(splits.expected(undecided, guesses)), [], -1.0
        for at in np.argsort(-scores)[:_TRIALS]:
            if scores[at] <= best_score:
                break
            is_new, children = splits.is_new(undecided[at]), self._children(node, undecided[at])
            bounds = np.array([min(child.bound, self.ceiling) for child in children])
            gains = ((bounds - node.bound) / scale).clip(0, _MOST_GAIN)
            splits.learn(undecided[at], gains, guesses[:, at])
            if (score := float(_score(gains))) > best_score:
                best, best_score = children, score
            if not is_new:
                break
        heapq.heappop(self._open)
        for child in best:
            if child.bound < self.ceiling:
                heapq.heappush(self._open, child)


def _score(gains: Array) -> Array:
    """A split is good if it raises the bound on both sides."""
    return (gains + 2e-5).prod(axis=0)
