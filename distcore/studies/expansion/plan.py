"""A plan, checked and priced by AC power flow. Every answer passes through here."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold
from distcore.network.model import BASE_KVA, Network
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import violations
from distcore.studies.expansion.conditions import Step, worst_step
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.stage_case import case_for_flows

if TYPE_CHECKING:
    from distcore.studies.expansion.backups import Backup


@dataclass(frozen=True, eq=False)
class ExpansionPlan:
    problem: ExpansionProblem
    conductor: Array  # by stage and line: its number in `ConductorOptions`
    closed: Array  # by stage and line; each member of a bank or circuit stands for itself
    bought: Array  # by option: the stage, or the number of stages for never
    backup_lines: dict[tuple[int, int, int], Array] = field(default_factory=dict)  # closed, by stage and `Outage.key`

    @cached_property
    def standing(self) -> Array:
        return self.problem.standing(self.conductor, self.bought)

    @cached_property
    def conductor_before(self) -> Array:
        return np.r_[0 * self.conductor[:1], self.conductor[:-1]]

    @cached_property
    def line_spending(self) -> Array:
        """By stage and line."""
        conductors, lines = self.problem.conductors, np.arange(self.conductor.shape[1])
        price = np.where(
            self.conductor_before == 0,
            conductors.first_cost[lines, self.conductor],
            conductors.later_cost[lines, self.conductor],
        )
        return np.where(self.conductor != self.conductor_before, price, 0)

    @cached_property
    def investment(self) -> Array:
        count = len(self.problem.stages)
        return self.line_spending.sum(axis=1) + np.bincount(self.bought, self.problem.options.cost, count + 1)[:count]

    @cached_property
    def line_upkeep(self) -> Array:
        """By stage and line: what is paid at the end of each of the stage's years."""
        return self.problem.conductors.upkeep[np.arange(self.conductor.shape[1]), self.conductor]

    @cached_property
    def upkeep(self) -> Array:
        """By stage: what is paid at the end of each of its years, for all that the plan has bought."""
        owned = self.bought <= np.arange(len(self.conductor))[:, None]
        return self.line_upkeep.sum(axis=1) + owned @ self.problem.options.upkeep

    @cached_property
    def line_credit(self) -> Array:
        """By stage and line: the present value of what is left of its work at the horizon. A replaced one has none."""
        problem, is_work = self.problem, self.conductor != self.conductor_before
        is_last = is_work & (np.cumsum(is_work[::-1], axis=0)[::-1] == 1)
        share = np.take_along_axis(problem.credit_share(problem.conductors.life_years)[:-1], self.conductor, axis=1)
        return np.where(is_last & (share > 0), self.line_spending, 0) * share

    @cached_property
    def credit(self) -> Array:
        """By stage: the present value of what is left of its works at the horizon."""
        count = len(self.conductor)
        of_options = self.problem.option_credit[self.bought, np.arange(len(self.bought))]
        return self.line_credit.sum(axis=1) + np.bincount(self.bought, of_options, count + 1)[:count]

    def line_renewal(self, until: float = math.inf) -> Array:
        """By stage and line: the present value of renewing its work, up to this year or the line's next work."""
        problem, starts = self.problem, self.problem.starts[:, None]
        next_work = np.where(self.conductor[1:] != self.conductor[:-1], starts[1:-1], starts[-1])
        ends = np.minimum.accumulate(np.r_[next_work, np.full(self.conductor[:1].shape, starts[-1])][::-1])[::-1]
        share = problem.renewal_share(problem.conductors.life_years[self.conductor], starts[:-1], ends.clip(max=until))
        return np.where(share > 0, self.line_spending, 0) * share

    def renewal_until(self, year: float) -> float:
        """The present value of renewing what wears out before this year."""
        problem, options = self.problem, self.problem.options
        of_options = options.cost @ problem.renewal_share(options.life_years, problem.starts[self.bought], year)
        return float(self.line_renewal(year).sum() + of_options)

    @cached_property
    def switched(self) -> Array:
        """By stage and line: it stood before the stage, and is opened or closed for it."""
        before = np.r_[[self.problem.network.closed], self.closed[:-1]]
        return (self.closed != before) & ((self.conductor_before > 0) | ~self.problem.candidate) & self.problem.is_own

    @cached_property
    def flows(self) -> list[list[Flow | None]]:
        """By stage and condition; None past voltage collapse."""
        return [self.flows_in(stage, self.problem.conditions(stage)) for stage in self.problem.stages]

    @cached_property
    def lighter_flows(self) -> list[list[Flow | None]]:
        """By stage, those of its other years, with falling demand. There are none without a growth rate."""
        problem = self.problem
        return [
            self.flows_in(stage, [year.network for year in problem.years_of(stage).on(problem.network)[1:]])
            for stage in problem.stages
        ]

    def flows_in(self, stage: int, networks: list[Network]) -> list[Flow | None]:
        return [try_flow(self.built(stage, network), self.closed[stage]) for network in networks]

    def built(self, stage: int, network: Network) -> Network:
        """The problem's network at any operating point, as it is built and switched in this stage."""
        problem, in_place = self.problem, (np.arange(self.conductor.shape[1]), self.conductor[stage])
        capacity = problem.capacity(self.bought <= stage)
        built: dict[str, Any] = {
            "impedance": problem.conductors.impedance[in_place],
            "rating": problem.conductors.rating[in_place],
            "closed": self.closed[stage],
            "source_bus": problem.network.source_bus[capacity > 0],
            "source_voltage": problem.network.source_voltage[capacity > 0],
            "source_capacity": capacity[capacity > 0],
        }
        if network.by_phase:
            built["by_phase"] = network.by_phase._replace(case=self._stage_cases[stage])
        return replace(network, **built)

    @cached_property
    def _stage_cases(self) -> list[Case]:
        return [case_for_flows(self, stage) for stage in self.problem.stages]

    @cached_property
    def operating_cost(self) -> Array:
        """Present values by stage: of the losses, and of running the substations."""
        problem, costs = self.problem, np.full((len(self.conductor), 2), math.inf)
        for stage in problem.stages:
            years = [self.flows[stage][0], *self.lighter_flows[stage]]
            prices = problem.running_price[problem.capacity(self.bought <= stage) > 0]
            hourly = [
                (problem.loss_price * f.losses_kw / BASE_KVA, prices @ abs(f.source_power) ** 2) for f in years if f
            ]
            if all(years):
                costs[stage] = problem.yearly(stage)[1] @ np.array(hourly)
        return costs

    @cached_property
    def cost(self) -> float:
        lifetime = self.upkeep @ self.problem.annuity + self.renewal_until(self.problem.starts[-1]) - self.credit.sum()
        return float(self.investment @ self.problem.discount + self.operating_cost.sum() + lifetime)

    @property
    def overspent(self) -> Array:
        excess = self.investment - self.problem.budget
        return np.where(excess > 1e-3, excess, 0)

    @cached_property
    def backups(self) -> list[list[Backup]]:
        """By stage. There are none without N-1."""
        from distcore.studies.expansion.backups import backups_in  # it is written in terms of this class

        return [backups_in(self, stage) for stage in self.problem.stages]

    def holds_in(self, stage: int) -> bool:
        return self.holds_normally_in(stage) and all(backup.holds for backup in self.backups[stage])

    def holds_normally_in(self, stage: int) -> bool:
        """Radial, all demand fed from above, and every electrical limit kept in every year."""
        peak, needed = self.flows[stage][0], self.problem.needed[stage]
        if not peak or len(loops_in(peak)) or not peak.live[needed].all() or peak.is_misfed:
            return False
        return all(map(keeps_limits, (*self.flows[stage], *self.lighter_flows[stage]))) and not self.failing_step(stage)

    def failing_step(self, stage: int) -> Step | None:
        """The step of the profiles in which a limit is broken worst, if any is and the profiles must hold."""
        problem, state = self.problem, (self.closed[stage], self.conductor[stage], self.bought <= stage)
        if problem.critical_steps is None:
            return None
        if (key := (stage, b"".join(each.tobytes() for each in state))) not in problem.checked_states:
            problem.checked_states[key] = worst_step(problem, stage, self.built(stage, problem.network))
        return problem.checked_states[key]

    @cached_property
    def holds(self) -> bool:
        return all(map(self.holds_in, self.problem.stages))

    @property
    def objective(self) -> float:
        return self.cost if self.feasible else math.inf

    def beats(self, other: ExpansionPlan | None) -> bool:
        return self.objective < (other.objective if other else math.inf)

    @property
    def feasible(self) -> bool:
        return not self.overspent.any() and not self.problem.options.too_early(self.bought).any() and self.holds


def keeps_limits(flow: Flow | None) -> bool:
    return flow is not None and not violations(flow) and not hunts_above_ceiling(flow)


def loops_in(flow: Flow) -> Array:
    """A line of each loop. Banks and circuits are no loops."""
    if not len(flow.forest.chords):
        return flow.forest.chords
    folded = fold(flow.network)
    return grow_forest(folded.graph, folded.closed, folded.source_bus).chords


def plan_of(problem: ExpansionProblem, conductor: Array, in_use: Array, bought: Array) -> ExpansionPlan:
    """With the lines in use closed, and those without a switch."""
    standing = problem.standing(conductor, bought)
    return ExpansionPlan(problem, conductor.copy(), standing & (in_use | problem.locked), bought.copy())


def with_less_switching(plan: ExpansionPlan) -> ExpansionPlan:
    """Lines stay as they were in the stage before, where that keeps the limits and costs nothing."""
    problem = plan.problem
    for stage in problem.stages:
        before, now = plan.closed[stage - 1] if stage else problem.network.closed, plan.closed[stage]
        for state in (np.where(plan.switched[stage], before, now), _spurs_closed(plan, stage, before)):
            if (state != now).any():
                tidy = replace(plan, closed=np.r_[plan.closed[:stage], [state], plan.closed[stage + 1 :]])
                if tidy.holds_in(stage) and tidy.cost <= plan.cost * (1 + 1e-9):
                    plan = tidy
                    break
        if flow := plan.flows[stage][0]:
            closed, graph = plan.closed.copy(), problem.network.graph
            closed[stage] |= before & plan.standing[stage] & ~flow.live[graph.from_bus] & ~flow.live[graph.to_bus]
            plan = replace(plan, closed=closed) if (closed != plan.closed).any() else plan
    return plan


def _spurs_closed(plan: ExpansionPlan, stage: int, before: Array) -> Array:
    """With the lines closed that were so before, and lead only to buses without demand."""
    network, closed = plan.problem.network, plan.closed[stage].copy()
    sources = network.source_bus[plan.problem.capacity(plan.bought <= stage) > 0]
    while True:
        live = grow_forest(network.graph, closed, sources).root >= 0
        start, end = live[network.graph.from_bus], live[network.graph.to_bus]
        if not len(spurs := np.flatnonzero(before & ~closed & (start != end) & (start | ~network.one_way))):
            return closed
        closed[spurs[0]] = True
