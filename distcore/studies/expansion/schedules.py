"""Schedules of substation investments for the search to try.

A schedule gives for each option the stage in which it is bought. The number of stages stands for never.
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable

import numpy as np

from distcore.arrays import Array
from distcore.studies.expansion.problem import ExpansionProblem

_MOST_ORDERS = 24


def _capacity_with_transformers(problem: ExpansionProblem) -> Array:
    """By substation, what it can supply today. Where options add transformers, the ratings of its own count too."""
    network, options = problem.network, problem.options
    capacity, supply = network.source_capacity.copy(), network.graph.from_bus
    for option in np.flatnonzero((options.adds >= 0) & ~options.holds_voltage):
        own = network.is_transformer & problem.usable & problem.is_own & (supply == supply[options.adds[option]])
        capacity[options.station[option]] = min(capacity[options.station[option]], network.rating[own].sum())
    return capacity


class Schedules:
    def __init__(self, problem: ExpansionProblem, random: np.random.Generator, keeps_budgets: bool) -> None:
        self._problem, self._options, self._random = problem, problem.options, random
        self._never, self._keeps_budgets = len(problem.stages), keeps_budgets
        self._demand = np.array([max(abs(np.sum(at.zip_load)) for at in problem.conditions(t)) for t in problem.stages])
        chains = [self._options.chain(option) for option in range(len(self._options.cost))]
        per_kva = [self._options.cost[chain].sum() / (self._options.capacity[chain].sum() + 1e-12) for chain in chains]
        self._by_price = [option for option in np.argsort(per_kva).tolist() if not self._options.holds_voltage[option]]
        self._today = _capacity_with_transformers(problem)

    def first(self) -> Array:
        """The cheapest capacity per kVA first, with a tenth in reserve."""
        return self._just_in_time(self._by_price, 1.1 * self._demand - self._today.sum())

    def fitted(self, load: Array, present: Array) -> Array:
        """The cheapest for these loads, by stage and substation. Part of them may be left for others to take over.

        Regulators and capacitor banks stay as in the `present` schedule.
        """
        schedule, share = present.copy(), min(self._random.uniform(0.8, 1.1), 1)
        for station, today in enumerate(self._today):
            own = [option for option in self._by_price if self._options.station[option] == station]
            orders = itertools.islice(itertools.permutations(own), _MOST_ORDERS)
            tried = [self._just_in_time(order, share * load[:, station] - today) for order in orders]
            schedule[own] = min(tried, key=lambda other: (not self._is_affordable(other), self._cost(other)))[own]
        return schedule

    def near(self, schedule: Array, known: Container[bytes]) -> Array | None:
        """The cheapest of a few random neighbours of this schedule. Known ones are mostly passed over."""
        wanted, found = self._random.integers(1, 4), []
        for _ in range(40 if len(schedule) else 0):
            other = self._changed(schedule)
            is_new = other.tobytes() not in known or self._random.random() < 0.2
            if is_new and (other != schedule).any() and self.can_work(other):
                found.append(other)
            if len(found) == wanted:
                break
        return min(found, key=self._cost, default=None)

    def can_work(self, schedule: Array) -> bool:
        """Whether it keeps the budgets, and has enough capacity in total."""
        capacity = [self._problem.capacity(schedule <= stage).sum() for stage in self._problem.stages]
        return self._is_affordable(schedule) and bool((capacity >= self._demand).all())

    def _spending(self, schedule: Array) -> Array:
        return np.bincount(schedule, self._options.cost, self._never + 1)[:-1]

    def _cost(self, schedule: Array) -> float:
        lifetime = self._problem.option_lifetime[schedule, np.arange(len(schedule))].sum()
        return float(self._spending(schedule) @ self._problem.discount + lifetime)

    def _is_affordable(self, schedule: Array) -> bool:
        return not self._keeps_budgets or bool((self._spending(schedule) <= self._problem.budget).all())

    def _just_in_time(self, order: Iterable[int], lacking: Array) -> Array:
        """Buy in this order, each option in the first stage that still lacks capacity."""
        schedule, added = np.full(len(self._options.cost), self._never), 0.0
        for option in dict.fromkeys(needed for wanted in order for needed in self._options.chain(wanted)):
            schedule[option] = np.argmax(np.append(lacking > added, True))
            added += self._options.capacity[option]
        return schedule

    def _changed(self, schedule: Array) -> Array:
        random, never, other = self._random, self._never, schedule.copy()
        if random.random() < 0.3:
            kept_first = np.where(random.random(len(other)) < 0.5, other, never) + random.random(len(other))
            lacking = random.uniform(1.02, 1.3) * self._demand - self._today.sum()
            order = sorted(self._by_price, key=kept_first.__getitem__)
            return np.where(self._options.holds_voltage, other, self._just_in_time(order, lacking))
        for _ in range(random.geometric(0.6)):
            one, two = random.integers(len(other), size=2)
            if random.random() < 0.7 and (other < never).any():
                one = random.choice(np.flatnonzero(other < never))
            if random.random() < 0.6:
                other[[one, two]] = other[[two, one]]
            else:
                other[one] = random.choice(np.array([never, random.integers(never), max(other[one] - 1, 0)]))
        # Either what is required comes forward, or what requires it waits.
        waits = self._options.too_early(other).any() and random.random() < 0.5
        while len(early := np.flatnonzero(self._options.too_early(other))):
            pair = [early[0], self._options.requires[early[0]]]
            other[pair] = other[pair[int(waits)]]
        return other
