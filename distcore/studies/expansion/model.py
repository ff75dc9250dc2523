"""The mixed-integer model of Vaziri et al. and Lavorato et al., with upgrades, for all stages or a run of them.

Labels such as (E1) refer to docs/equations.md. The constraints are in decisions.py and operation.py.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import grow_forest
from distcore.network.regulation import control_range
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.tap_changers import TapRanges, tap_ranges
from distcore.optimization.solver import Expression, Model, Variable, weighted_sum
from distcore.studies.expansion.controls import by_folded_line
from distcore.studies.expansion.decisions import Binaries, StageInvestment, StageSwitching
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.lives import lifetime_shares, lifetime_terms
from distcore.studies.expansion.operation import StageFlow
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.ranges import conductors_of, line_arcs, stage_ranges, year_groups
from distcore.studies.expansion.security_cuts import SecurityCuts

_MAX_ARC_COPIES = 400  # in one stage, for the years below its highest demand


def stage_shares(plan: ExpansionPlan) -> Array:
    """Each stage's term of a plan's cost in (E22)."""
    use_of_assets = np.cumsum(plan.investment) * -np.diff(np.r_[plan.problem.discount, 0]) + lifetime_shares(plan)
    return use_of_assets + plan.operating_cost.sum(axis=1)


class PlanningModel:
    """Its optimum, in `unit`s of money, is a lower bound on these stages' share of the cost of any plan."""

    def __init__(
        self,
        problem: ExpansionProblem,
        stages: range,
        unit: float,
        clock: Clock,
        first_tangents: Sequence[float] = (0.15, 0.5, 0.8),
    ) -> None:
        self._unfolded, self._folding = problem, folding_of(problem)
        self.problem, self.stages, self.unit = self._folding.problem, stages, unit
        folding, problem = self._folding, self.problem
        model = self.model = Model(interior_start=True)
        binaries = self._binaries = Binaries(model)
        arcs = line_arcs(problem)
        taps = TapRanges(*(by_folded_line(folding, values) for values in tap_ranges(self._unfolded.network)))
        copies = sum(len(conductors_of(problem, arc.line)) for arc in arcs)
        end_shunts = sum(np.abs(combination.end_shunts).sum() for combination in folding.combinations.values())

        self._investment: dict[int, StageInvestment] = {}
        self._switching: dict[int, StageSwitching] = {}
        self._flows: list[StageFlow] = []
        self._security: list[SecurityCuts] = []
        for stage in stages:
            groups = year_groups(problem, stage, _MAX_ARC_COPIES // (copies + 1) or 1)
            all_ranges = [stage_ranges(problem, years, arcs, end_shunts, taps) for years in groups]
            consumes = np.any([ranges.min_inflow.real > 0 for ranges in all_ranges], axis=0)
            investment = StageInvestment(binaries, problem, stage, self._investment.get(stage - 1), unit)
            switching = StageSwitching(binaries, folding, stage, arcs, investment, consumes)
            for years, ranges in zip(groups, all_ranges, strict=True):
                self._flows.append(StageFlow(model, folding, years, ranges, switching, unit, clock))
            self._investment[stage], self._switching[stage] = investment, switching
            if self._unfolded.outages:
                self._security.append(SecurityCuts(model, self._unfolded, stage, investment, switching))
        model.minimize(self._objective_present_cost())

        self.binaries, self.splits = model.columns(binaries.variables), binaries.splits
        for flow in self._flows:
            flow.cuts.add_initial(first_tangents)

    def _objective_present_cost(self) -> Expression:
        """(E1), Vaziri's (1): investment, plus the cost of losses and of running the substations.

        Investment counts only for its use until the end of these stages: its discount factor less that of the stage
        after them. So the optima of runs of stages, planned apart, add up to a bound on the whole (E22).
        """
        discount = np.r_[self.problem.discount, 0]
        investment = [(self._investment[t].spending, discount[t] - discount[self.stages.stop]) for t in self.stages]
        operation = [term for flow in self._flows for term in flow.operating_cost()]
        lifetime = lifetime_terms(self.model, self.problem, self._investment, self.unit)
        return weighted_sum(investment + operation + lifetime)

    def separate(self, values: Array, share: float, min_cost: float) -> int:
        count = sum(cuts.separate(values) for cuts in self._security)
        return count + sum(flow.cuts.separate(values, share, min_cost) for flow in self._flows)

    def exclude_outage(self, values: Array, stage: int, line: int) -> None:
        """(E30): with what stands in this stage of a solution, the line may not be closed. -1 rules out the whole."""
        investment, position = self._investment[stage], self._binaries.position
        choices = [position(binary) for has in investment.has.values() for binary in has.values()]
        choices += [position(owns) + complement for owns in investment.owns for complement in (0, 1)]
        arcs = [position(binary) for arc, binary in self._switching[stage].feeds.items() if arc.line == line]
        if line < 0 or values[self.binaries[arcs]].sum() > 0.5:
            columns = self.binaries[choices + arcs]
            self.model.exclude(columns[values[columns] > 0.5])

    @property
    def most_cost(self) -> float:
        """No plan costs more: all that can be bought, and every line and substation at its limit."""
        conductors = self.problem.conductors
        prices = np.c_[conductors.first_cost, conductors.later_cost]
        works = np.where(np.isfinite(prices), prices, 0).max(axis=1, initial=0).sum() * self.stages.stop
        running = sum(flow.cuts.max_operating_cost for flow in self._flows) * self.unit
        iron = sum(each.most_magnetising.real.sum() * each.vmax**2 for each in {*control_range(self.problem.network)})
        running += iron * self.problem.loss_price * self.problem.hours.sum()
        running += (
            conductors.upkeep.max(axis=1).sum() + self.problem.options.upkeep.sum()
        ) * self.problem.annuity.sum()
        running += works * self.problem.renewal_to_horizon(conductors.life_years).max()
        return float(works + (self.problem.options.cost + self.problem.option_renewal[0]).sum() + running)

    def share_of(self, plan: ExpansionPlan) -> float:
        """These stages' terms of a plan's cost in (E22)."""
        return plan.cost if self.stages == self.problem.stages else float(stage_shares(plan)[self.stages].sum())

    def plan_in(self, values: Array) -> ExpansionPlan:
        """The plan that a solution stands for. Only for a model of all stages."""
        problem, chosen = self.problem, values[self.binaries] > 0.5

        def is_set(binary: Variable) -> bool:
            return chosen[self._binaries.position(binary)]

        shape = len(self.stages), len(problem.usable)
        conductor, in_use = np.zeros(shape, np.int16), np.zeros(shape, bool)
        bought = np.full(len(problem.options.cost), len(self.stages))
        for stage, investment in self._investment.items():
            for line, has in investment.has.items():
                conductor[stage, line] = next(number for number, binary in has.items() if is_set(binary))
            for arc, feeds in self._switching[stage].feeds.items():
                in_use[stage, arc.line] |= is_set(feeds)
            bought -= np.array([is_set(owns) for owns in investment.owns], int)
        return self._folding.plan_of(self._unfolded, conductor, in_use, bought)

    def admits(self, plan: ExpansionPlan, clock: Clock) -> bool:
        """Whether the relaxation allows a plan at no more than its cost, as it must. Also true if time runs out."""
        network, position, barred = self.problem.network, self._binaries.position, []
        for stage, investment in self._investment.items():
            for line, has in investment.has.items():
                barred += [position(binary) for number, binary in has.items() if number != plan.conductor[stage, line]]
            for owns, bought in zip(investment.owns, plan.bought, strict=True):
                barred.append(position(owns) + 1 if bought <= stage else position(owns))  # its complement comes next
            sources = network.source_bus[self.problem.capacity(plan.bought <= stage) > 0]
            via = grow_forest(network.graph, self._folding.lines_of(plan, stage), sources).via
            feeds = self._switching[stage].feeds
            barred += [position(binary) for arc, binary in feeds.items() if via[arc.child] != arc.line]
        allowed = ~np.isin(np.arange(len(self.binaries)), barred)
        relaxed_cost = self.model.objective_with(self.binaries, allowed, clock.is_over) * self.unit
        return relaxed_cost <= self.share_of(plan) * (1 + 1e-5) + 1e-5 * self.unit
