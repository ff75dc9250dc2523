"""A quick bound for networks whose planning model takes long to solve even once, and a schedule of options to try.

It keeps the lossless flow along one power factor, the ratings, the capacities and one parent for each bus. Labels such
as (E31) refer to docs/equations.md. Any prices of 0 or more give a valid bound, so the solver's accuracy is no risk.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_array, hstack, identity

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.optimization.solver import values_and_prices
from distcore.studies.expansion.copies import Copies, RelaxedNetwork
from distcore.studies.expansion.ranges import min_inflow

_BANDS = np.r_[0, np.geomspace(1e-3, 1, 22)]  # their edges, as shares of all demand
_MOST_OPTIONS = 8  # of which every set is considered
_PATIENCE, _LEAST_GAIN = 3, 0.004  # branching ends if this many splits have raised a bound by less than this share
_MOST_PRICE = 1e6  # `unit`s of money, for all demand. It keeps the linear program feasible.


def first_bounds(relaxed: RelaxedNetwork, unit: float, clock: Clock) -> Iterator[tuple[Array, float, Array]]:
    """(E34), ever higher: on each stage's term of (E22) and on the whole cost, with the schedule that gives it."""
    problem, options = relaxed.problem, relaxed.problem.options
    free = max(len(options.cost) - _MOST_OPTIONS, 0)  # with many options, the cheapest count as given
    is_chosen = np.argsort(np.argsort(options.cost)) >= free
    owned = np.ones((2 ** int(is_chosen.sum()), len(is_chosen)), bool)
    owned[:, is_chosen] = list(itertools.product((False, True), repeat=int(is_chosen.sum())))
    owned = owned[~(owned & is_chosen & (options.requires >= 0) & ~owned[:, options.requires]).any(axis=1)]
    net = np.r_[problem.discount, 0][:, None] * options.cost + problem.option_lifetime
    rent, spent = -np.diff(net, axis=0) @ (owned & is_chosen).T, (owned & is_chosen) @ options.cost
    is_within = np.asarray((owned[:, None] <= owned).all(axis=2))
    may_follow = is_within & (spent - spent[:, None] <= problem.budget[:, None, None] + 1e-3)
    capacity = np.array([problem.capacity(each).sum() for each in owned]) * (1 + LIMIT_TOLERANCE)
    cost = np.where(capacity >= _least_total(relaxed, relaxed.peak)[:, None], 0, math.inf)
    is_solved, path = np.isinf(cost), np.full(len(cost), len(owned) - 1)
    begun: dict[tuple[int, int], Iterator[float]] = {}
    while not is_solved[problem.stages, path].all():
        for stage, state in enumerate(path):
            if not is_solved[stage, state]:
                steps = begun.setdefault((stage, state), _stage_bounds(relaxed, stage, owned[state], unit, clock))
                is_solved[stage, state] = (bound := next(steps, None)) is None
                cost[stage] = cost[stage].clip(min=np.where(is_within[:, state], bound or 0, 0))
        least, before = np.where((owned & is_chosen).any(axis=1), math.inf, 0), []
        for stage in problem.stages:
            ways = np.where(may_follow[stage], least[:, None], math.inf)
            least = ways.min(axis=0) + rent[stage] + cost[stage]
            before.append(ways.argmin(axis=0))
        state = least.argmin()
        for stage in reversed(problem.stages):
            path[stage], state = state, before[stage][state]
        yield (rent + cost).min(axis=1), float(least.min()), (~(owned & is_chosen)[path]).sum(axis=0)


def _least_total(relaxed: RelaxedNetwork, demand: Array) -> Array:
    """By stage: what the substations supply at least, without losses."""
    along = (demand * relaxed.turn[:, None]).real
    return np.where(relaxed.problem.needed, along, along.clip(max=0)).sum(axis=1)


def _least_sums(values: Array, demand: Array) -> tuple[Array, Array]:
    """The corners of a curve: the least sum of `values` over any buses that have this much `demand` or more."""
    order = np.flatnonzero(demand > 0)[np.argsort(values[demand > 0] / demand[demand > 0])]
    sums = np.r_[0, values[order].cumsum()] + values[demand <= 0].clip(max=0).sum()
    return np.r_[0, demand[order].cumsum()], np.minimum.accumulate(sums[::-1])[::-1]


def _highest_voltages(
    relaxed: RelaxedNetwork, stage: int, usable: Array, held: Array, flows: Array, clock: Clock
) -> Array:
    """(E32), by copy and flow: squared, behind its impedance, if it carries that flow or more. -inf without a path."""
    copies, mean, peak = relaxed.copies, relaxed.mean[stage], relaxed.peak[stage]
    demand = (mean * relaxed.turn[stage]).real
    p, q = (np.interp(flows, *_least_sums(np.minimum(part(mean), part(peak)), demand)) for part in (np.real, np.imag))
    drop = np.where(usable[:, None], 2 * (np.outer(copies.r, p) + np.outer(copies.x, q)), math.inf)
    arcs = np.flatnonzero(np.r_[True, (np.diff(copies.line) != 0) | (np.diff(copies.child) != 0)])
    least_drop, ceiling = np.minimum.reduceat(drop, arcs), np.maximum.reduceat(copies.ceiling, arcs)[:, None]
    parent, gain, tap = copies.parent[arcs], copies.gain[arcs, None], copies.most_tap[arcs, None]
    fed, firsts = np.unique(copies.child[arcs], return_index=True)
    voltage = np.repeat(held[:, None], len(flows), axis=1)
    for _ in held:  # no path has more lines
        clock.check()
        reached = np.maximum.reduceat(np.minimum((gain * voltage[parent] - least_drop) * tap, ceiling), firsts)
        if (reached <= voltage[fed]).all():
            break
        voltage[fed] = np.maximum(voltage[fed], reached)
    inside = copies.gain[:, None] * voltage[copies.parent] - drop
    return np.minimum(inside, (copies.ceiling / copies.least_tap)[:, None])


def _stage_bounds(relaxed: RelaxedNetwork, stage: int, owned: Array, unit: float, clock: Clock) -> Iterator[float]:
    """(E31), ever higher: on a stage's term of (E22) without the options, if it has these or fewer.

    It branches on what a line costs, for as long as that pays.
    """
    flows, rent = _StageFlows(relaxed, stage, owned, clock), relaxed.rent(stage)
    numbers, history = itertools.count(), list[float]()
    nodes: list[tuple[float, int, Array, tuple[int, float] | None]] = []

    def add(limits: Array, parent_bound: float) -> None:
        clock.check()
        unpaid = np.where((limits[0] <= rent) & (rent < limits[1]), rent - limits[0], math.inf)
        bound, use = flows.bound(unpaid, unit, clock)
        share = ((rent[:, None] >= rent[:, :, None]) * use[:, None]).sum(axis=2).clip(0, 1)  # of this rent or more
        gain = (rent - limits[0]) * (1 - share) * share**0.3 * (use > 1e-6)
        line, conductor = np.unravel_index(gain.argmax(), gain.shape)
        split = (int(line), float(rent[line, conductor])) if gain.max() > 1e-6 * unit else None
        heapq.heappush(nodes, (max(bound + limits[0].sum(), parent_bound), next(numbers), limits, split))

    add(np.array([0, math.inf])[:, None, None].repeat(len(rent), axis=1), 0)  # by line, the range of its rent
    while True:
        bound, _, limits, split = heapq.heappop(nodes)
        yield bound
        history.append(bound)
        if not split or (len(history) > _PATIENCE and bound <= history[-1 - _PATIENCE] * (1 + _LEAST_GAIN)):
            return
        for side in (0, 1):
            (narrower := limits.copy())[side, split[0]] = split[1]
            add(narrower, bound)


class _StageFlows:
    """An entry for each copy and band of flow. Within it, the losses are `_factor` times the squared flow."""

    def __init__(self, relaxed: RelaxedNetwork, stage: int, owned: Array, clock: Clock) -> None:
        problem, copies, turn = relaxed.problem, relaxed.copies, relaxed.turn[stage]
        network, capacity = problem.network, problem.capacity(owned) * (1 + LIMIT_TOLERANCE)
        self._demand = demand = (relaxed.mean[stage] * turn).real
        lacking = [line for line, needs in relaxed.folding.needs.items() if any(on > owned[n] for n, on in needs)]
        held, sources = np.full(len(demand), -math.inf), network.source_bus[capacity > 0]
        held[sources] = np.abs(network.source_voltage[capacity > 0]) ** 2
        self._needed, self._loss_price = problem.needed[stage] & np.isinf(held), relaxed.loss_price[stage]
        # What each bus may supply, and then the losses of (E33). A bank can move power among its substations.
        room = (capacity.sum() - _least_total(relaxed, relaxed.mean)[stage]) / turn.real
        self._allowance = np.r_[0 * demand, room]
        is_shared = any(each.stations for each in relaxed.folding.combinations.values())
        self._allowance[sources] = math.inf if is_shared else capacity[capacity > 0] - demand[sources].clip(max=0)

        self._total = max(demand.clip(min=0).sum(), 1e-9)
        edges = self._total * _BANDS
        voltage = _highest_voltages(relaxed, stage, ~np.isin(copies.line, lacking), held, edges[:-1], clock)
        totals, peaks = _least_sums((relaxed.peak[stage] * turn).real, demand)
        rated = np.interp(copies.max_current[:, None] * np.sqrt(voltage.clip(min=1e-9)), peaks, totals)
        low = np.maximum(np.r_[-math.inf, edges[1:-1]], min_inflow(demand, relaxed.arcs)[copies.child, None])
        high = np.minimum(edges[1:], rated) + 1e-9
        is_high_enough = voltage * copies.most_tap[:, None] >= relaxed.lowest[copies.child, None]
        copy, band = np.nonzero((low <= high) & is_high_enough)
        self._entries = Copies(*(values[copy] for values in copies))
        self._low, self._high, self._factor = low[copy, band], high[copy, band], copies.r[copy] / voltage[copy, band]

    def bound(self, rent: Array, unit: float, clock: Clock) -> tuple[float, Array]:
        """Also how much of each conductor of each line is used. `rent` has that shape, and is infinite if barred."""
        entries, demand, allowance, use = self._entries, self._demand, self._allowance, np.zeros(rent.shape)
        child, fixed = entries.child, rent[entries.line, entries.conductor] + self._loss_price * entries.iron
        if not np.isin(np.flatnonzero(self._needed), child[fixed < math.inf]).all():
            return math.inf, use
        entry, shares, price = self._mix(fixed, unit, clock)
        np.add.at(use, (entries.line[entry], entries.conductor[entry]), shares)
        rise, factor = price[child] - price[entries.parent], self._factor * (self._loss_price + price[-1])
        flow = np.where(rise > 0, np.clip(rise / (2 * factor).clip(min=1e-200), self._low, self._high), self._low)
        least = np.where(self._needed, math.inf, 0.0)
        np.minimum.at(least, child, fixed + factor * flow.clip(min=0) ** 2 - rise * flow + price[child] * demand[child])
        return float(least.sum() - price[price > 0] @ allowance[price > 0]), use

    def _mix(self, fixed: Array, unit: float, clock: Clock) -> tuple[Array, Array, Array]:
        """A linear program in which each bus takes a mix of flows. Returns their entries, their shares, and prices."""
        parent, child, count = self._entries.parent, self._entries.child, len(self._demand)
        entry, flow = np.tile(np.arange(len(fixed)), 3), np.r_[self._low, self._low.clip(0, self._high), self._high]
        losses = self._factor[entry] * flow.clip(min=0) ** 2
        cost, arc = (fixed[entry] + self._loss_price * losses) / unit, (parent * count + child)[entry]
        order = np.lexsort((cost, rounded := flow.round(7), arc))
        is_cheapest = (np.diff(arc[order], prepend=-1) != 0) | (np.diff(rounded[order], prepend=math.inf) != 0)
        kept = order[is_cheapest & (cost[order] < math.inf)]
        entry, flow, size = entry[kept], flow[kept], len(kept)
        values = np.r_[flow - self._demand[child[entry]], -flow, -losses[kept], np.ones(size)]
        rows = np.r_[child[entry], parent[entry], np.full(size, count), count + 1 + child[entry]]
        matrix = csc_array((values, (rows, np.tile(np.arange(size), 4))), (2 * count + 1, size))
        matrix = hstack([matrix, identity(2 * count + 1, format="csc")[:, : count + 1]], format="csc")
        costs = np.r_[cost[kept], np.full(count + 1, _MOST_PRICE / self._total)]
        limits = np.r_[-self._allowance, self._needed], np.r_[np.full(count + 1, math.inf), np.ones(count)]
        shares, price = values_and_prices(costs, matrix, *limits, clock.is_over)
        return entry, shares[:size], price[: count + 1].clip(min=0) * np.isfinite(self._allowance) * unit
