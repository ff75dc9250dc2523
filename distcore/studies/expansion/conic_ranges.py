"""What the conic model knows of one stage with some options: its sources, and the ranges of each copy's variables.

Labels such as (E32) refer to docs/equations.md. An arc is a parent and a child bus, with all lines between them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.clock import Clock
from distcore.studies.expansion.copies import Copies, RelaxedNetwork

_LEVELS = 96  # of the demand that a path has passed, in (E33)
_LEAST_RISE = 0.02  # of the squared voltage, from which a copy is divided


class ConicRanges:
    """For a stage that has the `owned` options or fewer. Voltages are squared."""

    def __init__(self, relaxed: RelaxedNetwork, stage: int, owned: Array, clock: Clock) -> None:
        problem, network, count = relaxed.problem, relaxed.problem.network, len(relaxed.lowest)
        self.demand, self.turn, self.loss_price = relaxed.mean[stage], relaxed.turn[stage], relaxed.loss_price[stage]
        self.peak = relaxed.peak[stage] if len(problem.year_loads[stage]) > 1 else None
        capacity = problem.capacity(owned) * (1 + LIMIT_TOLERANCE)
        sources, held = network.source_bus[capacity > 0], np.zeros(count)
        held[sources] = np.abs(network.source_voltage[capacity > 0]) ** 2
        self.is_source, self.capacity = held > 0, np.bincount(network.source_bus, capacity, count)
        self.is_site = self.is_source & ~np.isin(np.arange(count), network.source_bus[network.source_capacity > 0])
        self.needed, self.lowest, self.highest = (
            problem.needed[stage] & ~self.is_source,
            relaxed.lowest,
            relaxed.highest,
        )
        self.shares_capacity = any(each.stations for each in relaxed.folding.combinations.values())

        lacking = [line for line, needs in relaxed.folding.needs.items() if any(on > owned[n] for n, on in needs)]
        self.parent, self.child, self.reverse = relaxed.bus_arcs
        self._take_copies(relaxed, stage, np.flatnonzero(~np.isin(relaxed.copies.line, lacking)))
        drawn, exports = self.demand.real.clip(min=0).sum(), -self.demand.real.clip(max=0).sum()
        levels = (drawn / 30 + exports) * np.linspace(0, 1, _LEVELS) ** 2
        at_parent = self._highest_at_parents(relaxed.least_flows(stage).real, levels, held, clock)
        self.highest_at_parent = at_parent[:, 0]  # by arc

        # Exports raise the voltage only where little is drawn. If that matters, a copy is divided at some flow.
        level = min(np.searchsorted(levels, exports + drawn / 100), _LEVELS - 1)
        whole, matters = len(self.arc), at_parent[:, 0] > at_parent[:, level] * (1 + _LEAST_RISE)
        divided = np.flatnonzero(matters[self.arc])
        self._take_copies(relaxed, stage, np.r_[self.origin, self.origin[divided]])
        copies, is_upper = self.copies, np.arange(len(self.arc)) >= whole
        self.least_p[whole:] = self.least_p[whole:].clip(min=levels[level])
        self.most_p = np.full(len(self.arc), math.inf)
        self.most_p[divided] = levels[level]

        # By copy. Its voltage is that behind the impedance, before a tap at the child's end.
        least_drop = 2 * (copies.r * self.least_p + copies.x * self.least_q)
        inside = copies.gain * at_parent[self.arc, level * is_upper] - least_drop
        self.least_voltage = relaxed.lowest[copies.child] / copies.most_tap
        self.most_voltage = np.minimum(inside, copies.ceiling / copies.least_tap).clip(min=1e-9)
        self.most_current = np.minimum(copies.max_current, relaxed.most_current(stage)).clip(min=1e-9)

    def _take_copies(self, relaxed: RelaxedNetwork, stage: int, origin: Array) -> None:
        self.origin, self.arc = origin, relaxed.arc_of_copy[origin]
        self.copies = Copies(*(values[origin] for values in relaxed.copies))
        self.rent = relaxed.rent(stage)[self.copies.line, self.copies.conductor]
        self.least_p, self.least_q = (part(relaxed.least_flows(stage))[self.arc] for part in (np.real, np.imag))

    def _highest_at_parents(self, least_p: Array, levels: Array, held: Array, clock: Clock) -> Array:
        """(E33), by arc and level: the most that its parent's voltage can be while it delivers that much or more."""
        copies, count = self.copies, len(self.parent)
        drawn, exports = self.demand.real.clip(min=0), -self.demand.real.clip(max=0).sum()
        behind = np.maximum(levels, drawn[self.child, None])
        flow = np.maximum(behind - exports, least_p[:, None])
        rises = -2 * (copies.r[:, None] * flow[self.arc] + (copies.x * self.least_q)[:, None])
        present, rise = _largest(rises, self.arc)
        _, factors = _largest(np.c_[copies.gain, copies.most_tap, copies.ceiling], self.arc)
        by_arc = np.zeros((count, _LEVELS + 3))
        by_arc[present] = np.c_[factors, rise]

        onward, above = (_ends(self.parent, len(held)) @ _ends(self.child, len(held)).T).nonzero()
        onward, above = (each[above != self.reverse[onward]] for each in (onward, above))
        level_above = np.searchsorted(levels, behind[onward] + drawn[self.parent[onward], None], "right") - 1
        at_parent = np.repeat(held[self.parent, None], _LEVELS, axis=1)
        at_child, risen = np.zeros_like(at_parent), np.flatnonzero(held[self.parent])
        for _ in held:  # no path has more lines
            clock.check()
            gain, tap, ceiling, rise = np.split(by_arc[risen], [1, 2, 3], axis=1)
            at_child[risen] = np.minimum((gain * at_parent[risen] + rise) * tap, ceiling)
            if not len(pairs := np.flatnonzero(np.isin(above, risen, kind="table"))):
                break
            arcs, reached = _largest(at_child.take(above[pairs, None] * _LEVELS + level_above[pairs]), onward[pairs])
            risen = arcs[(reached > at_parent[arcs]).any(axis=1)]
            at_parent[arcs] = np.maximum(reached, at_parent[arcs])
        return at_parent


def _ends(bus_of_arc: Array, buses: int) -> csr_array:
    return csr_array((np.ones(len(bus_of_arc)), (np.arange(len(bus_of_arc)), bus_of_arc)), (len(bus_of_arc), buses))


def _largest(rows: Array, groups: Array) -> tuple[Array, Array]:
    """The groups that occur, and for each the largest of its rows, column by column."""
    order = np.argsort(groups, kind="stable")
    present, firsts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    largest = rows[order[firsts]]
    for place in range(1, counts.max(initial=0)):
        longer = counts > place
        largest[longer] = np.maximum(largest[longer], rows[order[firsts[longer] + place]])
    return present, largest
