"""What N-1 adds to the planning model: inequalities that every secure plan keeps.

Labels such as (E28) refer to docs/equations.md.
"""

from __future__ import annotations

import math

import numpy as np
from pulp import lpSum
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.network.regulation import control_range
from distcore.optimization.formulations.equipment import demand_range
from distcore.optimization.solver import Model
from distcore.studies.expansion.decisions import StageInvestment, StageSwitching
from distcore.studies.expansion.outages import UNIT, Outage, largest_units
from distcore.studies.expansion.problem import ExpansionProblem

_WHOLE = 10**6  # all demand, since the maximum flow takes whole numbers
_LEAST_VIOLATION = 0.01
_ALWAYS = -1  # in place of a column, for what stands in every plan
_NO_LINE = UNIT - 1


class SecurityCuts:
    """Of one stage. Its edges are each conductor of each line, and each part of a substation's capacity."""

    def __init__(
        self,
        model: Model,
        problem: ExpansionProblem,
        stage: int,
        investment: StageInvestment,
        switching: StageSwitching,
    ) -> None:
        self._model, self._problem, self._stage, self._switching = model, problem, stage, switching
        network, options, grid = problem.network, problem.options, len(problem.network.load)
        vmin, vmax = network.vmin - LIMIT_TOLERANCE, network.vmax + LIMIT_TOLERANCE
        at_ends = vmax * np.maximum(network.sqrt_ratio, 1 / network.sqrt_ratio)
        at_ends[network.controls.tap_changers.line] = math.inf
        edges = [
            (line, *network.graph.ends[:, line], column, problem.conductors.rating[line, conductor] * at_ends[line])
            for line in np.flatnonzero(problem.usable).tolist()
            for conductor, column in self._columns_of(line, investment)
        ]
        self._first_station = len(edges)
        for bus, capacity in zip(network.source_bus, network.source_capacity, strict=True):
            edges.append((_NO_LINE, grid, bus, _ALWAYS, capacity))
        for option in np.flatnonzero(options.capacity > 0):
            bus, column = network.source_bus[options.station[option]], model.columns([investment.owns[option]])[0]
            edges.append((_NO_LINE, grid, bus, column, options.capacity[option]))
        table = np.array(edges, float).T
        self._line, self._start, self._end, self._column = table[:4].astype(int)
        self._capacity, self._units = table[4], largest_units(problem, np.zeros(len(options.cost), bool))
        self._gain = max(network.emergency_share / network.limit_share, 1) * (1 + 2 * LIMIT_TOLERANCE)
        demands = [demand_range(control_range(each)[1], vmin, vmax)[0].real for each in problem.conditions(stage)]
        self._demand = max(demands, key=np.sum)
        self._constraint_ties(investment)

    def _columns_of(self, line: int, investment: StageInvestment) -> list[tuple[int, int]]:
        option, comes_with_it = self._problem.options.needs.get(line, (0, False))
        if comes_with_it:
            return [(0, int(self._model.columns([investment.owns[option]])[0]))]
        if not (has := investment.has.get(line)):
            return [(0, _ALWAYS)]
        columns = zip(has, self._model.columns(has.values()).tolist(), strict=True)
        return list(columns)[int(self._problem.candidate[line]) :]

    def _needed(self, outage: Outage) -> Array:
        return self._problem.needed[self._stage] & ~outage.exempt(self._problem)

    def _constraint_ties(self, investment: StageInvestment) -> None:
        """(E29): each feeder with demand touches an open line, and a line touches at most two feeders."""
        problem, model, feeds, feeders = self._problem, self._model, self._switching.feeds, []
        outages = {(one.line, problem.network.source_bus[one.station]): one for one in problem.outages}
        for arc, used in feeds.items():
            if (outage := outages.get(arc[:2])) and self._needed(outage)[arc.child]:
                feeders.append(feeder := model.variable())
                model.require("feeder", feeder >= used + self._switching.is_source[outage.station] - 1)
        lines = np.flatnonzero(problem.usable)
        unbuilt = lpSum(investment.has[line][0] for line in lines[problem.candidate[lines]])
        closed = lpSum(used for arc, used in feeds.items() if arc.line < len(problem.usable))
        if feeders:
            model.require("ties", 2 * (len(lines) - unbuilt - closed) >= lpSum(feeders))

    def separate(self, values: Array) -> int:
        """(E28), for the demand in kW, and for a path to the first bus with demand behind each outage."""
        network, count, shares = self._problem.network, 0, np.append(values, 1)[self._column].clip(min=0)
        for outage in self._problem.outages:
            if outage.line != UNIT and shares[self._line == outage.line].sum() < _LEAST_VIOLATION:
                continue
            capacity, needed = self._capacity * self._gain, self._needed(outage)
            capacity[self._line == outage.line] = 0
            if outage.line == UNIT:
                capacity[self._first_station + outage.station] -= self._units[outage.station] * self._gain
            else:
                others = self._problem.usable & ~network.busbar[network.graph.ends].any(axis=0)
                behind = grow_forest(network.graph, others, np.unique(network.graph.ends[:, outage.line])).order
                for bus in behind[needed[behind] & ~network.busbar[behind]][:1]:
                    count += self._cut(
                        outage, values, shares, 1.0 * (capacity > 0), 1.0 * (np.arange(len(needed)) == bus)
                    )
            demand = np.where(needed, self._demand, self._demand.clip(max=0))
            count += self._cut(outage, values, shares, capacity.clip(min=0), demand)
        return count

    def _cut(self, outage: Outage, values: Array, shares: Array, capacity: Array, demand: Array) -> bool:
        """Add the inequality for the set of buses that lacks most supply, if the solution breaks it."""
        if (total := demand.clip(min=0).sum()) <= 0:
            return False
        capacity, grid, buses = capacity.clip(max=total), len(demand), np.arange(len(demand))
        starts = np.r_[self._start, self._end, np.where(demand > 0, buses, grid)]
        ends = np.r_[self._end, self._start, np.where(demand > 0, grid + 1, buses)]
        sizes = np.r_[np.tile(capacity * shares, 2), np.abs(demand).clip(max=total)] * (_WHOLE / total)
        graph = csr_array((sizes.astype(np.int32), (starts.astype(np.int32), ends.astype(np.int32))), (grid + 2,) * 2)
        spare = graph - maximum_flow(graph, grid, grid + 1).flow
        lacks = np.zeros(grid + 2, bool)
        lacks[breadth_first_order((spare > 0).T, grid + 1, return_predecessors=False)] = True
        crosses = lacks[self._start] != lacks[self._end]
        short = demand[lacks[:grid]].sum() - capacity[crosses & (self._column == _ALWAYS)].sum()
        if short <= 1e-6 * total:
            return False
        chosen = crosses & (self._column != _ALWAYS)
        columns, factors, low = self._column[chosen], (capacity[chosen] / short).clip(min=1e-6, max=1), 1.0
        if not isinstance(built := self._switching.is_source[outage.station], int):
            columns, factors, low = np.r_[columns, self._model.columns([built])], np.r_[factors, -1], 0.0
        if is_broken := bool(factors @ values[columns] < low - _LEAST_VIOLATION):
            self._model.add_cut(columns.astype(np.int32), factors, low)
        return is_broken
