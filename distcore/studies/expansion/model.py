"""The mixed-integer model of Vaziri et al. and Lavorato et al., with upgrades, for all stages or a run of them.

Paying at the start of a stage is the same as renting: each stage pays, on all that has been bought so far, its
discount less that of the next. So the optima of runs of stages, planned apart, add up to a bound on the whole.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels.graph import grow_forest
from distcore.optimization.branching import Split
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.solver import Model, Relaxation, Variable
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.operation import Operation, Switching
from distcore.studies.expansion.plan import Plan
from distcore.studies.expansion.problem import Problem
from distcore.studies.expansion.ranges import Way, demands_of, ranges_of, slots_of, ways_of
from distcore.studies.expansion.tangents import Tangents

_GRID = -1  # the node that feeds the substations
_SUBSTATIONS_FIRST, _THEN_LINES = 0, 1
_MOST_COPIES = 400  # of lines in a stage, for the years below its highest demand


class PlanningModel:
    """The objective is in `unit`s of money."""

    def __init__(
        self,
        problem: Problem,
        stages: range,
        unit: float,
        clock: Clock,
        first_tangents: Sequence[float] = (0.15, 0.5, 0.8),
    ) -> None:
        self._as_given, self._folding = problem, folding_of(problem)
        self.problem, self.stages, self.unit = self._folding.problem, stages, unit
        self.model = Model(interior_start=True)
        self.splits: list[Split] = []
        self._binaries: list[Variable] = []
        self._place: dict[str, int] = {}
        self._ways = ways_of(self.problem)
        self._has: dict[int, dict[int, dict[int, Variable]]] = {}  # by stage, line and slot
        self._owns: dict[int, list[Variable]] = {}  # by stage and option
        self._feeds: dict[int, dict[Way, Variable]] = {}
        self._tangents: list[Tangents] = []
        for stage in stages:
            self._invest(stage)
            self._operate(stage, clock)
        self.model.close()
        self.binaries = self.model.columns(self._binaries)
        for tangents in self._tangents:
            tangents.start(first_tangents)

    def _binary(self) -> Variable:
        self._binaries.append(variable := self.model.binary())
        self._place[variable.name] = len(self._place)
        return variable

    def _one_of(self, count: int, rank: int = _THEN_LINES) -> list[Variable]:
        choices = [self._binary() for _ in range(count)]
        self.model.require(lpSum(choices) == 1)
        self._branch_on(choices, rank)
        return choices

    def _branch_on(self, choices: Sequence[Variable], rank: int = _THEN_LINES) -> None:
        places = [self._place[choice.name] for choice in choices]
        for one in places[: 1 if len(places) == 2 else None] if len(places) > 1 else ():
            self.splits.append(Split([one], [place for place in places if place != one], rank))

    def _rent(self, stage: int) -> float:
        """What these stages pay of a unit of money that is spent in this one."""
        discount = np.r_[self.problem.discount, 0]
        return float(discount[stage] - discount[self.stages.stop])

    def _invest(self, stage: int) -> None:
        problem, model, is_first = self.problem, self.model, stage == self.stages.start
        self._has[stage], self._owns[stage], spending = {}, [], []
        for line in np.flatnonzero(np.isfinite(problem.wires.first_cost).any(axis=1)).tolist():
            slots = sorted({0, *slots_of(problem, line)})
            self._has[stage][line] = dict(zip(slots, self._one_of(len(slots)), strict=True))
            spending += self._first_works(stage, line) if is_first else self._later_works(stage, line)
        for option, cost in enumerate(problem.options.cost.tolist()):
            self._owns[stage].append(owns := self._one_of(2, _SUBSTATIONS_FIRST)[0])
            before = 0 if is_first else self._owns[stage - 1][option]
            model.require(owns >= before)
            spending.append(cost / self.unit * (owns - before))
        for option in np.flatnonzero(problem.options.requires >= 0).tolist():
            model.require(self._owns[stage][option] <= self._owns[stage][problem.options.requires[option]])
        budget = problem.budget[: stage + 1].sum() if is_first else problem.budget[stage]
        model.require(model.variable(0, budget / self.unit, cost=self._rent(stage)) == lpSum(spending))

    def _first_works(self, stage: int, line: int) -> list[Any]:
        """Those of the model's first stage, and of any before it."""
        prices, has = (
            (self.problem.wires.least_cost if stage else self.problem.wires.first_cost)[line],
            self._has[stage],
        )
        for slot in has[line]:
            if slot and math.isinf(prices[slot]):
                self.model.require(has[line][slot] <= 0)
        return [float(prices[slot]) / self.unit * has[line][slot] for slot in has[line] if prices[slot] < math.inf]

    def _later_works(self, stage: int, line: int) -> list[Any]:
        """A first work leaves slot 0 for good. A later one needs a first one in an earlier stage."""
        model, wires = self.model, self.problem.wires
        has, had = self._has[stage][line], self._has[stage - 1][line]
        first, later = (
            {slot: model.variable() for slot in has if prices[line, slot] < math.inf}
            for prices in (wires.first_cost, wires.later_cost)
        )
        model.require(lpSum(first.values()) == had[0] - has[0])
        given_up = {slot: model.variable() for slot in has if slot and later}
        for slot in list(has)[1:]:
            model.require(has[slot] == had[slot] + first.get(slot, 0) + later.get(slot, 0) - given_up.get(slot, 0))
            if later:
                model.require(given_up[slot] <= had[slot])
        prices = ((wires.first_cost[line], first), (wires.later_cost[line], later))
        return [float(price[slot]) / self.unit * work for price, works in prices for slot, work in works.items()]

    def _operate(self, stage: int, clock: Clock) -> None:
        problem, folding = self.problem, self._folding
        copies = sum(len(slots_of(problem, way[0])) for way in self._ways)
        demands = demands_of(problem, stage, _MOST_COPIES // (copies + 1) or 1)
        end_shunts = sum(np.abs(combination.end_shunts).sum() for combination in folding.combinations.values())
        ranges = [ranges_of(problem, demand, self._ways, end_shunts) for demand in demands]
        switching = self._switch(stage, np.any([r.least_inflow.real > 0 for r in ranges], axis=0))
        for demand, its_ranges in zip(demands, ranges, strict=True):
            self._tangents.append(Tangents(self.model, complex(np.sum(demand.network.draw))))
            Operation(self.model, folding, demand, its_ranges, switching, self.unit).write(self._tangents[-1], clock)

    def _switch(self, stage: int, consumes: Array) -> Switching:
        problem, model = self.problem, self.model
        feeds = self._feeds[stage] = {way: self._binary() for way in self._ways}
        is_source, capacity = self._substations(stage)
        sources = dict(zip(problem.network.source_bus.tolist(), is_source, strict=True))
        existing = {bus for bus, built in sources.items() if isinstance(built, int) and built}
        arcs = [Arc(head, tail, used, bool(consumes[tail])) for (_, head, tail), used in feeds.items()]
        arcs += [Arc(_GRID, bus, built) for bus, built in sources.items() if not isinstance(built, int)]
        choices, live = defaultdict(list), dict[int, Any]()
        for arc in arcs:
            choices[arc.tail].append(arc.used)
        for bus in sorted(set(np.flatnonzero(problem.reachable).tolist()) - existing):
            live[bus], dark = (1, None) if problem.needed[stage, bus] else self._one_of(2)
            self._branch_on(choices[bus] + ([] if dark is None else [dark]))
        require_radial(model, arcs, live, {_GRID, *existing})
        live |= dict.fromkeys(sorted(existing), 1)
        return Switching(feeds, self._conductors(stage, live, is_source), live, is_source, capacity)

    def _substations(self, stage: int) -> tuple[list[Any], list[Any]]:
        """Whether each one is built, and its capacity."""
        options, is_source, capacity = self.problem.options, list[Any](), []
        for station, today in enumerate(self.problem.network.source_capacity.tolist()):
            adding = np.flatnonzero((options.station == station) & (options.capacity > 0))
            offers = {option: self._owns[stage][option] for option in adding}
            added = lpSum(float(options.capacity[option]) * owns for option, owns in offers.items())
            capacity.append(None if math.isinf(today) else today + added)
            if today or not offers:
                is_source.append(int(today > 0))
                continue
            is_source.append(built := self._one_of(2, _SUBSTATIONS_FIRST)[0])
            self.model.require(built <= lpSum(offers.values()))
            for owns in offers.values():
                self.model.require(built >= owns)
        return is_source, capacity

    def _conductors(self, stage: int, live: dict[int, Any], is_source: list[Any]) -> dict[Way, dict[int, Variable]]:
        """A closed line uses the conductor that it has. One without a switch is closed if either end is live."""
        problem, model, graph = self.problem, self.model, self.problem.network.graph
        uses, by_line = {}, defaultdict(list)
        for way, feeds in self._feeds[stage].items():
            slots = slots_of(problem, way[0])
            uses[way] = {slot: model.variable() if len(slots) > 1 else feeds for slot in slots}
            by_line[way[0]].append(way)
            if len(slots) > 1:
                model.require(lpSum(uses[way].values()) == feeds)
        closed = {line: lpSum(self._feeds[stage][way] for way in ways) for line, ways in by_line.items()}
        combined = self._combine(closed, is_source)
        for line in np.flatnonzero(problem.reachable[graph.from_bus] | problem.reachable[graph.to_bus]).tolist():
            has, ways = self._has[stage].get(line, {}), by_line[line]
            for slot in slots_of(problem, line) if has else ():
                if using := [uses[way][slot] for way in ways] + combined[line, slot]:
                    model.require(lpSum(using) <= has[slot])
            ends = [live.get(bus, 0) for bus in (graph.from_bus[line], graph.to_bus[line])]
            if len(ways) > 1:
                for end in [end for end in ends if not isinstance(end, int)] or ([] if has else [1]):
                    model.require(closed[line] <= end)
            if problem.locked[line] or line in self._folding.locked:
                serving = lpSum(closed.get(one, 0) for one in self._folding.locked.get(line, [line]))
                for end in ends:
                    model.require(serving + model.variable(0, 0) >= end - (has[0] if problem.candidate[line] else 0))
        return uses

    def _combine(self, closed: dict[int, Any], is_source: list[Any]) -> dict[tuple[int, int], list[Any]]:
        """A combination needs its couplers and supplies. Returns the combinations by member and its slot."""
        combined = defaultdict(list)
        for line, (slots, couplers, stations, *_) in self._folding.combinations.items():
            if line in closed:
                for needed in [*(closed.get(coupler, 0) for coupler in couplers), *(is_source[n] for n in stations)]:
                    self.model.require(closed[line] <= needed)
                for member in slots.items():
                    combined[member].append(closed[line])
        return combined

    def separate(self, values: Array, share: float, worth: float) -> int:
        return sum(tangents.separate(values, share, worth) for tangents in self._tangents)

    @property
    def most_cost(self) -> float:
        """No plan costs more: all that can be bought, and every line and substation at its limit."""
        wires = self.problem.wires
        prices = np.c_[wires.first_cost, wires.later_cost]
        works = np.where(np.isfinite(prices), prices, 0).max(axis=1, initial=0).sum() * self.stages.stop
        running = sum(tangents.most_cost for tangents in self._tangents) * self.unit
        iron = self.problem.network.most_magnetising.real.sum() * self.problem.network.vmax**2
        running += iron * self.problem.loss_price * self.problem.hours.sum()
        return float(works + self.problem.options.cost.sum() + running)

    def share_of(self, plan: Plan) -> float:
        """What these stages pay of a plan's cost."""
        stages, discount = self.stages, np.r_[self.problem.discount, 0]
        rent = np.cumsum(plan.investment) * -np.diff(discount)
        return float((rent + plan.operating_cost.sum(axis=1))[stages.start : stages.stop].sum())

    def plan_in(self, values: Array) -> Plan:
        """Only for a model of all stages."""
        problem = self.problem
        shape = len(self.stages), len(problem.usable)
        wire, in_use = np.zeros(shape, np.int16), np.zeros(shape, bool)
        bought, chosen = np.full(len(problem.options.cost), len(self.stages)), values[self.binaries] > 0.5
        for stage in self.stages:
            for line, slots in self._has[stage].items():
                wire[stage, line] = next(slot for slot, has in slots.items() if chosen[self._place[has.name]])
            for (line, _, _), feeds in self._feeds[stage].items():
                in_use[stage, line] |= chosen[self._place[feeds.name]]
            bought -= np.array([chosen[self._place[owns.name]] for owns in self._owns[stage]], int)
        return self._folding.plan_of(self._as_given, wire, in_use, bought)

    def admits(self, plan: Plan, clock: Clock) -> bool:
        """A relaxation must allow a plan that holds, at no more than its cost. Also true if the time is too short."""
        network, barred = self.problem.network, []
        for stage in self.stages:
            for line, slots in self._has[stage].items():
                barred += [self._place[has.name] for slot, has in slots.items() if slot != plan.wire[stage, line]]
            for owns, bought in zip(self._owns[stage], plan.bought, strict=True):
                barred.append(self._place[owns.name] + (bought <= stage))  # its complement comes next
            sources = network.source_bus[self.problem.capacity(plan.bought <= stage) > 0]
            via = grow_forest(network.graph, self._folding.lines_of(plan, stage), sources).via
            barred += [self._place[feeds.name] for way, feeds in self._feeds[stage].items() if via[way[2]] != way[0]]
        allowed = ~np.isin(np.arange(len(self.binaries)), barred)
        solution = Relaxation(self.model, self.binaries, clock.is_over, with_exclusions=False).solve(allowed)
        return not solution or solution.objective * self.unit <= self.share_of(plan) * (1 + 1e-5) + 1e-5 * self.unit
