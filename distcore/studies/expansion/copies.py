"""What the quick bounds know of a network: each direction and conductor of each line, and each bus's least demand."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.regulation import control_range
from distcore.optimization.formulations.equipment import demand_range, series_current_limit, squared_voltage_limits
from distcore.optimization.formulations.tap_changers import TapRanges, tap_ranges
from distcore.studies.expansion.controls import by_folded_line
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.ranges import (
    YearGroup,
    conductors_of,
    line_arcs,
    min_inflow,
    most_current,
    with_shunts_counted_once,
)

_MOST_PASSES = 100


class Copies(NamedTuple):
    """By direction and conductor of a line, sorted by child. Voltages are squared."""

    line: Array
    conductor: Array
    parent: Array
    child: Array
    r: Array  # as the child sees it
    x: Array
    max_current: Array
    iron: Array  # the least losses without load
    gain: Array  # without load, the voltage behind the impedance is at most this times the parent's
    least_tap: Array  # the child's voltage is that one's times a factor between these two
    most_tap: Array
    ceiling: Array  # of the child's voltage


class BusArcs(NamedTuple):
    """Each parent and child that some line joins."""

    parent: Array
    child: Array
    reverse: Array  # the position of the opposite arc, or -1


def _arcs_between(parent: Array, child: Array, buses: int) -> tuple[BusArcs, Array]:
    """Also the arc of each given parent and child."""
    pairs, arc = np.unique(parent * buses + child, return_inverse=True)
    opposite = pairs % buses * buses + pairs // buses
    reverse = np.where(np.isin(opposite, pairs), np.searchsorted(pairs, opposite), -1)
    return BusArcs(pairs // buses, pairs % buses, reverse), arc


class RelaxedNetwork:
    """Its `problem` is the folded one. Demand is by stage and bus, and no plan has less."""

    def __init__(self, unfolded: ExpansionProblem) -> None:
        self.folding = folding = folding_of(unfolded)
        self.problem = problem = folding.problem
        network, self.arcs = problem.network, line_arcs(problem)
        limits = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
        self.charging = shunts = with_shunts_counted_once(network).most_charging.copy()
        for line, combination in folding.combinations.items():
            shunts[network.graph.ends[:, line]] += np.abs(combination.end_shunts)
        by_year = [
            np.array([demand_range(control_range(year.network)[1], *limits)[0] for year in years.on(network)])
            - 1j * shunts * limits[1] ** 2
            for years in map(problem.years_of, problem.stages)
        ]
        hours = [problem.yearly(stage)[1] for stage in problem.stages]
        self.peak = np.array([years[0] for years in by_year])
        self.mean = np.array([np.average(d, 0, h if h.any() else None) for d, h in zip(by_year, hours, strict=True)])
        self.loss_price = np.array([each.sum() for each in hours]) * problem.loss_price
        # By stage. Times a power, this gives its component along the usual power factor as the real part.
        self.turn = np.exp(-1j * np.array([min(max(cmath.phase(each.sum()), 0), 1.2) for each in self.mean]))
        self._least_flows: dict[int, Array] = {}
        self.lowest, self.highest = squared_voltage_limits(network)
        self._taps = taps = TapRanges(*(by_folded_line(folding, values) for values in tap_ranges(unfolded.network)))
        every = np.concatenate(by_year)
        self.copies = self._copies(
            taps, complex(*(part.clip(max=0).sum(axis=1).min() for part in (every.real, every.imag)))
        )
        self.bus_arcs, self.arc_of_copy = _arcs_between(self.copies.parent, self.copies.child, len(self.lowest))

    def _copies(self, taps: TapRanges, exports: complex) -> Copies:
        """The ranges are those of (E15), (E25) and (E26)."""
        problem, network, rows = self.problem, self.problem.network, []
        unrated = {line for each in self.folding.combinations.values() for line in each.couplers}
        unrated.update(np.flatnonzero(problem.rings.links).tolist())
        sources = network.source_bus[network.source_capacity > 0].tolist()
        held = dict(zip(sources, np.abs(network.source_voltage[network.source_capacity > 0]) ** 2, strict=True))
        for line, parent, child in sorted(self.arcs, key=lambda arc: arc.child):
            is_reversed, shunt = network.graph.to_bus[line] != child, complex(network.half_shunt[line])
            ratio = float(network.sqrt_ratio[line]) ** (-2 if is_reversed else 2)
            at_parent, at_child = taps.squared_spans(line, is_reversed)
            vmax = (network.vmax + LIMIT_TOLERANCE) / math.sqrt(min(at_parent[0], at_child[0]))
            iron = (
                held.get(parent, self.lowest[parent]) / at_parent[1] * ratio + self.lowest[child] / at_child[1] / ratio
            )
            gain, top = ratio**2 / at_parent[0], math.inf if is_reversed else taps.ceiling_pu[line] ** 2
            at_lowest_tap = (ratio * taps.least_gain[line].prod()) ** 2 * held.get(parent, self.highest[parent])
            for conductor in conductors_of(problem, line):
                z = complex(problem.conductors.impedance[line, conductor]) * ratio
                rating = problem.conductors.rating[line, conductor] * taps.most_gain[line, 1]
                current = math.inf if line in unrated else series_current_limit(rating, shunt, ratio**0.5, vmax)
                ceiling = min(max(top, at_lowest_tap - 2 * (z.conjugate() * exports).real), self.highest[child])
                electrical = z.real, z.imag, current, shunt.real * iron, gain, *at_child, ceiling
                rows.append((line, conductor, parent, child, *electrical))
        table = np.array(rows, float).reshape(-1, len(Copies._fields)).T
        return Copies(*table[:4].astype(np.int64), *table[4:])

    @property
    def is_passive(self) -> bool:
        """Losses only add to P and Q, as the quick bounds assume. A series capacitor makes reactive power."""
        return bool(len(self.arcs) and min(self.copies.r.min(), self.copies.x.min()) >= 0)

    def least_flows(self, stage: int) -> Array:
        """(E32), by arc: the least P + jQ that it delivers at the stage's mean demand."""
        if stage not in self._least_flows:
            self._least_flows[stage] = self._least(self.mean[stage].real) + 1j * self._least(self.mean[stage].imag)
        return self._least_flows[stage]

    def _least(self, demand: Array) -> Array:
        parent, child, reverse = self.bus_arcs
        by_paths, back, passes = min_inflow(demand, self.arcs)[child], np.zeros(len(child)), 0
        while True:
            net, passes = demand - np.bincount(parent, back, len(demand)), passes + 1
            least = np.maximum(net[child] + np.r_[back, 0][reverse], by_paths)
            if not (rises := -least > back + 1e-12).any():
                return least
            back[rises] = -(least if passes < _MOST_PASSES else by_paths)[rises]

    def most_current(self, stage: int) -> float:
        """Of any line, in any year of the stage."""
        end_shunts = sum(np.abs(each.end_shunts).sum() for each in self.folding.combinations.values())
        years = YearGroup(self.problem.network, 0, tuple(self.problem.years_of(stage).load))
        return most_current(years, end_shunts, self._taps)

    def rent(self, stage: int) -> Array:
        """By line and conductor: its term of (E22), at the least price of any works. Conductor 0 is free."""
        problem, conductors = self.problem, self.problem.conductors
        net = np.r_[problem.discount, 0][:, None] - problem.credit_share(conductors.life_years)
        share = max((net[stage] - net[stage + 1]).min(), 0)
        return share * np.nan_to_num(conductors.least_cost, posinf=0) + problem.annuity[stage] * conductors.upkeep
