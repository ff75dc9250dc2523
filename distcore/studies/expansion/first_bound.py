"""A bound for networks whose planning model takes long to solve even once, and a schedule of options to try.

Each stage with each set of options has its own tree on the conic model. The cheapest schedule through them gives the
bound, so only its trees are worked on. Labels such as (E34) refer to docs/equations.md.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import threading
from collections import defaultdict

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.gap import contradicts
from distcore.studies.expansion.conic_model import ConicModel
from distcore.studies.expansion.conic_ranges import ConicRanges
from distcore.studies.expansion.conic_tree import ConicTree, Splits
from distcore.studies.expansion.copies import RelaxedNetwork
from distcore.studies.expansion.model import stage_shares
from distcore.studies.expansion.plan import ExpansionPlan

_MOST_OPTIONS = 8  # of which every set is considered
_FIRST_SPLITS, _LEAST_GAIN = 10, 0.02  # for each stage; and the share of the gap that doubling the splits must close

Part = tuple[int, int]  # a stage, and a set of options


class FirstBound:
    """(E34). Several threads may call `step` at once."""

    def __init__(self, relaxed: RelaxedNetwork, unit: float, clock: Clock) -> None:
        self._relaxed, self._unit, self._clock = relaxed, unit, clock
        problem, options = relaxed.problem, relaxed.problem.options
        free = max(len(options.cost) - _MOST_OPTIONS, 0)  # with many options, the cheapest count as given
        is_chosen = np.argsort(np.argsort(options.cost)) >= free
        owned = np.ones((2 ** int(is_chosen.sum()), len(is_chosen)), bool)
        owned[:, is_chosen] = list(itertools.product((False, True), repeat=int(is_chosen.sum())))
        self._owned = owned[~(owned & is_chosen & (options.requires >= 0) & ~owned[:, options.requires]).any(axis=1)]
        self._paid = self._owned & is_chosen
        net = np.r_[problem.discount, 0][:, None] * options.cost + problem.option_lifetime
        self._option_rent, spent = -np.diff(net, axis=0), self._paid @ options.cost
        self._rent = self._option_rent @ self._paid.T
        self._is_within = np.asarray((self._owned[:, None] <= self._owned).all(axis=2))
        self._may_follow = self._is_within & (spent - spent[:, None] <= problem.budget[:, None, None] + 1e-3)
        capacity = np.array([problem.capacity(each).sum() for each in self._owned]) * (1 + LIMIT_TOLERANCE)
        peak = (relaxed.peak * relaxed.turn[:, None]).real
        least_supply = np.where(problem.needed, peak, peak.clip(max=0)).sum(axis=1)
        self._cost = np.where(capacity >= least_supply[:, None], 0, math.inf)  # by stage and set, without the options

        self._splits, self._lock = Splits(relaxed), threading.Lock()
        self._trees: dict[Part, ConicTree] = {}
        self._taken, self._history = set[Part](), list[float]()
        self._bounds = defaultdict[Part, list[float]](list)  # of each tree, after each step
        self._plan: ExpansionPlan | None = None
        self._ceilings = np.full(self._cost.shape, math.inf)
        self._find_cheapest_schedule()

    @property
    def schedule(self) -> Array | None:
        """The cheapest one, once all its stages have been solved."""
        with self._lock:
            is_solved = all(part in self._trees for part in self._path)
            return (~self._paid[[state for _, state in self._path]]).sum(axis=0) if is_solved else None

    def is_gaining(self, objective: float) -> bool:
        history = self._history
        if len(history) < _FIRST_SPLITS * len(self._cost):
            return True
        return history[-1] - history[len(history) // 2] > _LEAST_GAIN * min(objective - self.bound, self.bound)

    def step(self, plan: ExpansionPlan | None, cutoff: float) -> bool:
        """Solve a root or split a node. Returns whether there was one to work on."""
        with self._lock:
            self._compare_with(plan)
            if not (part := self._next_part(cutoff)):
                return False
            self._taken.add(part)
            ceiling = min(self._ceilings[part], self._cost[part] + cutoff - self.bound)
        if tree := self._trees.get(part):
            tree.branch(ceiling)
        else:
            tree = ConicTree(self._model(part[0], self._owned[part[1]], self._clock), self._splits)
        with self._lock:
            self._taken.remove(part)
            (stage, state), self._trees[part] = part, tree
            self._cost[stage] = self._cost[stage].clip(min=np.where(self._is_within[:, state], tree.bound, 0))
            self._find_cheapest_schedule()
            self._history += [self.bound] * bool(self._bounds[part])
            self._bounds[part].append(tree.bound)
        return True

    def _model(self, stage: int, owned: Array, clock: Clock) -> ConicModel:
        return ConicModel(ConicRanges(self._relaxed, stage, owned, clock), self._unit, clock)

    def _shares_without_options(self, plan: ExpansionPlan) -> Array:
        is_owned = plan.bought <= np.arange(len(self._cost))[:, None]
        return stage_shares(plan) - (self._option_rent * is_owned).sum(axis=1)

    def _compare_with(self, plan: ExpansionPlan | None) -> None:
        """With a plan's options or more, a stage costs no more than in that plan. This only guides the work."""
        if plan and plan is not self._plan:
            self._plan = plan
            for stage, share in enumerate(self._shares_without_options(plan)):
                covers = (self._owned >= (plan.bought <= stage)).all(axis=1)
                self._ceilings[stage, covers] = self._ceilings[stage, covers].clip(max=share)

    def _next_part(self, cutoff: float) -> Part | None:
        """First each stage with all options, which bounds every set. Then the tree that gains most for its work."""
        if self.bound >= cutoff:
            return None
        with_all = [(stage, len(self._owned) - 1) for stage, _ in self._path]
        for part in with_all[::-1] + self._path[::-1]:
            if part not in self._trees and part not in self._taken:
                return part
        claims = {}
        for part in self._path:
            if part not in self._taken and not self._trees[part].is_done:
                bounds = self._bounds[part]
                left = min(self._ceilings[part] - bounds[-1], 0.1 * bounds[-1] + self._unit)
                claims[part] = (bounds[-1] - bounds[len(bounds) // 2] + left / len(bounds)) / len(bounds)
        return max(claims, key=claims.__getitem__, default=None)

    def _find_cheapest_schedule(self) -> None:
        total, before = self._rent + self._cost, []
        least = np.where(self._paid.any(axis=1), math.inf, 0)
        for stage, may_follow in enumerate(self._may_follow):
            ways = np.where(may_follow, least[:, None], math.inf)
            least = ways.min(axis=0) + total[stage]
            before.append(ways.argmin(axis=0))
        states = [int(least.argmin())]
        for choices in before[:0:-1]:
            states.insert(0, int(choices[states[0]]))
        self._path: list[Part] = list(enumerate(states))
        self.bound, self.by_stage = float(least.min()), total.min(axis=1)

    def admits(self, plan: ExpansionPlan, clock: Clock) -> bool:
        """Whether each stage's model allows the plan at no more than its cost, as far as there is time to check."""
        problem, shares = self._relaxed.problem, self._shares_without_options(plan)
        conductor = np.pad(plan.conductor, ((0, 0), (0, len(problem.usable) - plan.conductor.shape[1])))
        with contextlib.suppress(OutOfTime):
            for stage in reversed(problem.stages):
                model = self._model(stage, plan.bought <= stage, clock)
                copies, sources = model.ranges.copies, np.flatnonzero(model.ranges.is_source)
                via = grow_forest(problem.network.graph, self._relaxed.folding.lines_of(plan, stage), sources).via
                own = (via[copies.child] == copies.line) & (conductor[stage, copies.line] == copies.conductor)
                least = model.solve(own & model.possible, np.zeros(0, int), None).bound
                if contradicts(shares[stage], least - 1e-5 * self._unit):
                    return False
        return True
