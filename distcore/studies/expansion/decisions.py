"""The integer decisions of one stage of the planning model: what stands, and how it is switched.

Labels such as (E2) refer to docs/equations.md. Conductor 0 is a line as it is today, built or not.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.optimization.branching import Split
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.solver import Expression, Model, Variable
from distcore.studies.expansion.folding import Folding
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.ranges import LineArc, conductors_of

_GRID = -1  # the node that feeds the substations
_SUBSTATION_RANK, _LINE_RANK = 0, 1  # substations are branched on first


class Binaries:
    """The model's binaries in the order of their creation, and the rules for branching on them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables: list[Variable] = []
        self.splits: list[Split] = []
        self._position: dict[str, int] = {}

    def position(self, binary: Variable) -> int:
        return self._position[binary.name]

    def add(self) -> Variable:
        self.variables.append(binary := self.model.binary())
        self._position[binary.name] = len(self._position)
        return binary

    def one_of(self, name: str, count: int, rank: int = _LINE_RANK) -> list[Variable]:
        """New binaries that add up to 1. A yes-or-no choice needs two, since branching only sets binaries to 0."""
        choices = [self.add() for _ in range(count)]
        self.model.require(name, lpSum(choices) == 1)
        self.branch_on(choices, rank)
        return choices

    def branch_on(self, choices: Sequence[Variable], rank: int = _LINE_RANK) -> None:
        """Each choice against the rest. Two choices need only one such split."""
        positions = [self.position(choice) for choice in choices]
        for one in positions if len(positions) > 2 else positions[:-1]:
            self.splits.append(Split([one], [other for other in positions if other != one], rank))


class StageInvestment:
    """What stands in a stage, and what is spent at its start, in `unit`s of money.

    Without a `previous` stage in the model, it also pays for what all earlier stages have built.
    """

    def __init__(
        self, binaries: Binaries, problem: ExpansionProblem, stage: int, previous: StageInvestment | None, unit: float
    ) -> None:
        self._model, self._problem, self._stage, self._unit = binaries.model, problem, stage, unit
        self.has: dict[int, dict[int, Variable]] = {}  # by line that can have works, and conductor
        self.owns: list[Variable] = []  # by option
        self.works: dict[int, list[tuple[int, float, Variable]]] = {}  # by line: each one's conductor and price
        costs = []
        for line in np.flatnonzero(np.isfinite(problem.conductors.first_cost).any(axis=1)).tolist():
            self.has[line] = self._variables_conductor(binaries, line)
            costs += self._add_line_works(line, previous.has[line]) if previous else self._add_initial_works(line)
        for option in range(len(problem.options.cost)):
            costs.append(self._add_substation_option(binaries, previous.owns[option] if previous else 0))
        self._constraint_required_options()
        self.spending = self._add_budget(
            costs, problem.budget[stage] if previous else problem.budget[: stage + 1].sum()
        )

    def _variables_conductor(self, binaries: Binaries, line: int) -> dict[int, Variable]:
        """(E2): a line has one conductor."""
        conductors = sorted({0, *conductors_of(self._problem, line)})
        return dict(zip(conductors, binaries.one_of("one_conductor", len(conductors)), strict=True))

    def _add_initial_works(self, line: int) -> list[Expression]:
        """(E3): the cost of a line's conductor. After stage 0 it is that of the cheapest works, so never too high."""
        conductors, has = self._problem.conductors, self.has[line]
        prices = (conductors.least_cost if self._stage else conductors.first_cost)[line]
        for conductor in has:
            if conductor and math.isinf(prices[conductor]):
                self._model.require("work_allowed", has[conductor] <= 0)
        self.works[line] = [(c, float(prices[c]), has[c]) for c in has if prices[c] < math.inf]
        return [price / self._unit * work for _, price, work in self.works[line]]

    def _add_line_works(self, line: int, had: dict[int, Variable]) -> list[Expression]:
        """(E4): a first work replaces conductor 0, and a later one any other. Returns their costs."""
        model, conductors, has = self._model, self._problem.conductors, self.has[line]
        first, later = (
            {conductor: model.variable() for conductor in has if prices[line, conductor] < math.inf}
            for prices in (conductors.first_cost, conductors.later_cost)
        )
        removed = {conductor: model.variable() for conductor in has if conductor and later}
        model.require("first_work", lpSum(first.values()) == had[0] - has[0])
        for c in list(has)[1:]:
            model.require("conductor_change", has[c] == had[c] + first.get(c, 0) + later.get(c, 0) - removed.get(c, 0))
            if later:
                model.require("conductor_removed", removed[c] <= had[c])
        priced = ((conductors.first_cost[line], first), (conductors.later_cost[line], later))
        self.works[line] = [(c, float(prices[c]), work) for prices, works in priced for c, work in works.items()]
        return [price / self._unit * work for _, price, work in self.works[line]]

    def _add_substation_option(self, binaries: Binaries, owned_before: Expression) -> Expression:
        """(E5): the next option, which stays once it is bought. Returns its cost in this stage."""
        price = float(self._problem.options.cost[len(self.owns)])
        owns, _ = binaries.one_of("option_choice", 2, _SUBSTATION_RANK)
        self.owns.append(owns)
        self._model.require("option_stays", owns >= owned_before)
        return price / self._unit * (owns - owned_before)

    def _constraint_required_options(self) -> None:
        """(E5): an option is bought no earlier than the one that it requires."""
        for owns, required in zip(self.owns, self._problem.options.requires, strict=True):
            if required >= 0:
                self._model.require("option_requires", owns <= self.owns[required])

    def _add_budget(self, costs: list[Expression], budget: float) -> Variable:
        """(E6), Vaziri's (5) for investment only. Returns what the stage spends."""
        spending = self._model.variable(0, budget / self._unit)
        self._model.require("budget", spending == lpSum(costs))
        return spending


class StageSwitching:
    """How a stage is operated. Where there is no choice, an entry is the constant 0 or 1.

    `consumes` says for each bus whether its supply must carry active power towards it.
    """

    def __init__(
        self,
        binaries: Binaries,
        folding: Folding,
        stage: int,
        arcs: Sequence[LineArc],
        investment: StageInvestment,
        consumes: Array,
    ) -> None:
        self._model, self._folding, self._investment = binaries.model, folding, investment
        problem = self._problem = folding.problem
        self.feeds = {arc: binaries.add() for arc in arcs}
        self.is_source: list[Expression] = []  # by substation
        self.capacity: list[Expression] = []  # None for no limit
        for station in range(len(problem.network.source_bus)):
            self._add_substation(binaries, station)
        self.live = self._add_radiality(binaries, stage, consumes)
        self.uses = {arc: self._add_conductor_use(arc) for arc in arcs}  # by conductor

        self._arcs_of = defaultdict(list)
        for arc in arcs:
            self._arcs_of[arc.line].append(arc)
        self._closed = {line: lpSum(self.feeds[arc] for arc in its) for line, its in self._arcs_of.items()}
        in_combinations = self._constraint_combinations()
        self._constraint_equipment()
        graph = problem.network.graph
        for line in np.flatnonzero(problem.reachable[graph.from_bus] | problem.reachable[graph.to_bus]).tolist():
            live_ends = [self.live.get(bus, 0) for bus in (graph.from_bus[line], graph.to_bus[line])]
            self._constraint_conductor_installed(line, in_combinations)
            self._constraint_one_direction(line, live_ends)
            self._constraint_no_switch(line, live_ends)

    def _add_substation(self, binaries: Binaries, station: int) -> None:
        """(E7): its capacity. A candidate site is a source exactly if it has an option that adds capacity."""
        options, today = self._problem.options, float(self._problem.network.source_capacity[station])
        adding = np.flatnonzero((options.station == station) & (options.capacity > 0))
        offers = {option: self._investment.owns[option] for option in adding}
        added = lpSum(float(options.capacity[option]) * owns for option, owns in offers.items())
        self.capacity.append(None if math.isinf(today) else today + added)
        if today or not offers:
            self.is_source.append(int(today > 0))
            return
        built, _ = binaries.one_of("site_choice", 2, _SUBSTATION_RANK)
        self.is_source.append(built)
        self._model.require("site_built", built <= lpSum(offers.values()))
        for owns in offers.values():
            self._model.require("site_built", built >= owns)

    def _add_radiality(self, binaries: Binaries, stage: int, consumes: Array) -> dict[int, Expression]:
        """(E8): (R1) to (R4), with the grid as the parent of each site that is built. Returns `live` by bus."""
        problem = self._problem
        sources = dict(zip(problem.network.source_bus.tolist(), self.is_source, strict=True))
        existing = {bus for bus, built in sources.items() if isinstance(built, int) and built}
        arcs = [Arc(arc.parent, arc.child, used, bool(consumes[arc.child])) for arc, used in self.feeds.items()]
        arcs += [Arc(_GRID, bus, built) for bus, built in sources.items() if not isinstance(built, int)]
        choices, live = defaultdict(list), dict[int, Expression]()
        for arc in arcs:
            choices[arc.child].append(arc.used)
        for bus in sorted(set(np.flatnonzero(problem.reachable).tolist()) - existing):
            live[bus], *unsupplied = [1] if problem.needed[stage, bus] else binaries.one_of("supply_choice", 2)
            binaries.branch_on(choices[bus] + unsupplied)
        require_radial(self._model, arcs, live, {_GRID, *existing})
        return live | dict.fromkeys(sorted(existing), 1)

    def _add_conductor_use(self, arc: LineArc) -> dict[int, Variable]:
        """(E9): an arc that feeds does so with one conductor."""
        conductors = conductors_of(self._problem, arc.line)
        if len(conductors) <= 1:
            return dict.fromkeys(conductors, self.feeds[arc])
        uses = {conductor: self._model.variable() for conductor in conductors}
        self._model.require("conductor_use", lpSum(uses.values()) == self.feeds[arc])
        return uses

    def _constraint_conductor_installed(self, line: int, in_combinations: dict[tuple[int, int], list]) -> None:
        """(E9): a line can use only the conductor that it has, alone or in a combination."""
        has = self._investment.has.get(line)
        if has is None:
            return
        for conductor in conductors_of(self._problem, line):
            if using := [self.uses[arc][conductor] for arc in self._arcs_of[line]] + in_combinations[line, conductor]:
                self._model.require("conductor_installed", lpSum(using) <= has[conductor])

    def _constraint_one_direction(self, line: int, live_ends: list[Expression]) -> None:
        """(E10): a line feeds in one direction at most, and only between buses that have supply."""
        if len(self._arcs_of[line]) > 1:
            limits = [end for end in live_ends if not isinstance(end, int)]
            if not limits and line not in self._investment.has:  # otherwise (E9) implies it
                limits = [1]
            for limit in limits:
                self._model.require("one_direction", self._closed[line] <= limit)

    def _constraint_no_switch(self, line: int, live_ends: list[Expression]) -> None:
        """(E11): a line without a switch is closed if it stands and either of its ends has supply."""
        problem, model = self._problem, self._model
        if problem.locked[line] or line in self._folding.locked:
            closed = lpSum(self._closed.get(one, 0) for one in self._folding.locked.get(line, [line]))
            unbuilt = self._investment.has[line][0] if problem.candidate[line] else 0
            if line in problem.options.needs:
                unbuilt = 1 - self._is_met(*problem.options.needs[line])
            for end in live_ends:  # the variable that is fixed at 0 keeps a row of constants from being empty
                model.require("no_switch", closed + model.variable(0, 0) >= end - unbuilt)

    def _is_met(self, option: int, must_be_owned: bool) -> Expression:
        owns = self._investment.owns[option]
        return owns if must_be_owned else 1 - owns

    def _constraint_equipment(self) -> None:
        """(A1): bought equipment is closed only with its option, and what it takes the place of only without."""
        for line, needs in self._folding.needs.items():
            for need in needs if self._arcs_of[line] else ():
                self._model.require("equipment_owned", self._closed[line] <= self._is_met(*need))

    def _constraint_combinations(self) -> dict[tuple[int, int], list[Expression]]:
        """(E12): members in parallel need their couplers and substations. Returns their use by member and conductor."""
        closed, in_combinations = self._closed, defaultdict(list)
        for line, combination in self._folding.combinations.items():
            if line in closed:
                couplers = [closed.get(coupler, 0) for coupler in combination.couplers]
                for needed in couplers + [self.is_source[station] for station in combination.stations]:
                    self._model.require("combination_needs", closed[line] <= needed)
                for member_and_conductor in combination.conductor_of.items():
                    in_combinations[member_and_conductor].append(closed[line])
        return in_combinations
