"""A small integer program for a network without loops, where the demand fixes each line's flow up to the losses.

It has no flow variables: losses and voltages are linear in the choice of conductors. Labels such as (E35) refer to
docs/equations.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.network.tree import fed_buses
from distcore.optimization.clock import Clock
from distcore.optimization.solver import Model, solve_integer, weighted_sum
from distcore.powerflow.limits import margins
from distcore.studies.expansion.copies import RelaxedNetwork
from distcore.studies.expansion.decisions import Binaries, StageInvestment
from distcore.studies.expansion.lives import lifetime_terms
from distcore.studies.expansion.plan import ExpansionPlan, plan_of
from distcore.studies.expansion.problem import ExpansionProblem

_MOST_BUSES = 700  # the sensitivities are dense
_ROUNDS = 6


def has_fixed_flows(relaxed: RelaxedNetwork) -> bool:
    """Each bus has one line to take its supply from, and there is nothing to decide but conductors."""
    problem, copies = relaxed.problem, relaxed.copies
    is_tree = len(relaxed.arcs) == len(np.unique(copies.child)) and len(relaxed.lowest) <= _MOST_BUSES
    is_plain = not len(problem.options.cost) and not problem.network.controls and not relaxed.folding.combinations
    return relaxed.is_passive and is_tree and is_plain and not problem.outages


class _Flows:
    """(E35), (E36) at one demand. `losses` is by copy, and the squared voltages are `highest - fall @ chosen`."""

    def __init__(self, tree: FixedFlows, demand: Array, is_fed: Array) -> None:
        relaxed, below, gain = tree.relaxed, tree.below, tree.gain
        copies, network, count = relaxed.copies, relaxed.problem.network, len(demand)
        child, z = copies.child, (copies.r + 1j * copies.x) * is_fed[copies.child]

        def least(values: Array) -> Array:
            """By bus, over the copies that feed it."""
            by_bus = np.full(count, math.inf)
            np.minimum.at(by_bus, child, values)
            return np.nan_to_num(by_bus, posinf=0)

        z_least = least(z.real) + 1j * least(z.imag)
        above = below.T * is_fed * (gain[:, None] / gain)  # what a drop at one bus takes off each other's voltage
        voltage, losses, ceiling = relaxed.highest, np.zeros(count, complex), (network.vmax + LIMIT_TOLERANCE) ** 2
        for _ in range(5):  # each round is valid, and tighter than the last
            draw = demand + 1j * relaxed.charging * (ceiling - voltage)
            draw = np.where(is_fed, draw, draw.real.clip(max=0) + 1j * draw.imag.clip(max=0))
            flow = below @ (draw + losses) - losses
            forward = flow.real.clip(min=0) + 1j * flow.imag.clip(min=0)
            squared = np.abs(forward) ** 2 / voltage
            drop = 2 * (z.conj() * flow[child]).real + np.abs(z) ** 2 * squared[child]
            self.highest = tree.no_load - above @ least(drop)
            voltage, losses = (
                np.where(is_fed, self.highest, math.inf).clip(relaxed.lowest / 4, voltage),
                z_least * squared,
            )
        more_losses = (z - z_least[child]) * squared[child]
        more_flow = (below - np.eye(count))[:, child] * more_losses  # by bus and copy
        self.fall = above[:, child] * (drop - least(drop)[child]) + above @ (
            2 * (z_least.conj()[:, None] * more_flow).real
        )
        # The tangent of the squared current holds at any flow and voltage, so it may be taken at `highest` or below.
        slope = forward / voltage
        self.squared = 2 * (slope.conj() * flow).real - np.abs(slope) ** 2 * np.minimum(voltage, self.highest)
        self.is_overloaded = is_fed[child] & (self.squared[child] > copies.max_current**2)
        by_voltage = np.abs(slope) ** 2 * (self.highest <= voltage)
        more_squared = 2 * (slope.conj()[:, None] * more_flow).real + by_voltage[:, None] * self.fall
        self.losses = z.real * self.squared[child] + z_least.real @ more_squared + copies.iron * is_fed[child]


class FixedFlows:
    """`below` says by two buses whether the second is the first or is fed through it. Costs are in `unit`s of money."""

    def __init__(self, relaxed: RelaxedNetwork, unit: float, clock: Clock) -> None:
        self.relaxed, self._unit, self._clock = relaxed, unit, clock
        problem, copies = relaxed.problem, relaxed.copies
        network, count = problem.network, len(relaxed.lowest)
        is_source = network.source_capacity > 0
        self._in_use = np.isin(np.arange(len(problem.usable)), copies.line)
        forest = grow_forest(network.graph, self._in_use, network.source_bus[is_source])
        self.below, self.gain, self.no_load = np.eye(count), np.ones(count), relaxed.highest.copy()
        self.gain[copies.child] = copies.gain
        self.no_load[network.source_bus[is_source]] = np.abs(network.source_voltage[is_source]) ** 2
        for bus in fed_buses(forest):
            self.below[:, bus] += self.below[:, forest.parent[bus]]
            self.no_load[bus] = self.no_load[forest.parent[bus]] * self.gain[bus]
            self.gain[bus] *= self.gain[forest.parent[bus]]
        self._model, self._investment = Model(), dict[int, StageInvestment]()
        binaries, terms = Binaries(self._model), []
        always = self._model.variable(1, 1)
        self._is_fed, self._columns, self._losses = list[Array](), list[Array](), list[Array]()  # by stage
        self._peaks: list[_Flows] = []
        for stage in problem.stages:
            clock.check()
            investment = StageInvestment(binaries, problem, stage, self._investment.get(stage - 1), unit)
            self._investment[stage], is_fed = investment, self.below @ problem.needed[stage] > 0
            for line in np.unique(copies.line[is_fed[copies.child] & problem.candidate[copies.line]]).tolist():
                self._model.require("line_needed", investment.has[line][0] <= 0)
            has = [
                investment.has.get(line, {0: always})[c] for line, c in zip(copies.line, copies.conductor, strict=True)
            ]
            peak = _Flows(self, relaxed.peak[stage], is_fed)
            mean = _Flows(self, relaxed.mean[stage], is_fed) if len(problem.year_loads[stage]) > 1 else peak
            terms += [(investment.spending, problem.discount[stage])]
            terms += zip(has, mean.losses * relaxed.loss_price[stage] / unit, strict=True)
            for copy in np.flatnonzero(peak.is_overloaded):
                self._model.require("current_limit", has[copy] <= 0)
            self._is_fed.append(is_fed)
            self._columns.append(self._model.columns(has))
            self._peaks.append(peak)
            self._losses.append(mean.losses)
        self._model.minimize(weighted_sum(terms + lifetime_terms(self._model, problem, self._investment, unit)))
        self._margins = np.zeros((len(problem.stages), count))
        self._is_watched = np.zeros(self._margins.shape, bool)

    def _headroom(self, stage: int, chosen: Array) -> Array:
        peak = self._peaks[stage]
        return np.where(self._is_fed[stage], peak.highest - peak.fall @ chosen - self.relaxed.lowest, math.inf)

    def _watch(self, stage: int, bus: int) -> None:
        """(E37), with the margin by which the model has been found too high there."""
        peak, self._is_watched[stage, bus] = self._peaks[stage], True
        room = peak.highest[bus] - self.relaxed.lowest[bus] - self._margins[stage, bus]
        falls = peak.fall[bus] > 0
        self._model.add_cut(self._columns[stage][falls], 100 * peak.fall[bus, falls], -math.inf, 100 * room)

    def _chosen(self, plan: ExpansionPlan, stage: int) -> Array:
        return plan.conductor[stage, self.relaxed.copies.line] == self.relaxed.copies.conductor

    def admits(self, plan: ExpansionPlan) -> bool:
        """Whether it lets a plan that holds keep the limits, with no more than its true losses."""
        relaxed, stages = self.relaxed, plan.problem.stages
        losses = [self._losses[stage] @ self._chosen(plan, stage) for stage in stages]
        return bool(
            all(self._headroom(stage, self._chosen(plan, stage)).min() > -1e-7 for stage in stages)
            and not any(self._peaks[stage].is_overloaded[self._chosen(plan, stage)].any() for stage in stages)
            and (losses * relaxed.loss_price <= plan.operating_cost[:, 0] * (1 + 1e-5) + 1e-5 * self._unit).all()
        )

    def rounds(
        self, problem: ExpansionProblem, gap: float, on_bound: Callable[[float], None]
    ) -> Iterator[ExpansionPlan]:
        """Once the bound is found, the limits are narrowed until a plan also keeps them in AC."""
        copies, clock, narrowed = self.relaxed.copies, self._clock, 0

        def report(bound: float) -> None:
            """Also during a solve, since HiGHS can take seconds to notice Stop, and the study does not wait."""
            if not narrowed and math.isfinite(bound):
                on_bound(bound * self._unit)

        self._watch_broken([copies.conductor == 0] * len(problem.stages))
        while narrowed < _ROUNDS and not clock.is_over():
            values, left = solve_integer(self._model, clock.remaining_s, gap, clock.is_over, on_bound=report)
            if values is None or not math.isfinite(left):
                return
            chosen = [values[columns] > 0.5 for columns in self._columns]
            conductor = np.zeros((len(chosen), len(problem.usable)), np.int16)
            for stage, own in enumerate(chosen):
                conductor[stage, copies.line[own]] = copies.conductor[own]
            report(self._model.objective_at(values) * (1 - left))
            yield (plan := plan_of(problem, conductor, self._in_use, np.zeros(0, int)))
            if self._watch_broken(chosen):
                continue
            narrowed += 1
            if plan.feasible or not self._narrow(plan, chosen):
                return

    def _narrow(self, plan: ExpansionPlan, chosen: list[Array]) -> bool:
        """Take this plan's errors off the limits, and rule out what it overloads. The model is then no bound."""
        count, copies = len(self._model.cuts), self.relaxed.copies
        for stage, (flow, *_) in enumerate(plan.flows):
            if not flow:
                return False
            true = np.where(self._is_fed[stage], np.abs(flow.voltage) ** 2 - self.relaxed.lowest, math.inf)
            for bus in np.flatnonzero((true < 0) & (self._is_watched[stage] | (true == true.min()))).tolist():
                self._margins[stage, bus] = self._headroom(stage, chosen[stage])[bus] - true[bus] + 1e-5
                self._watch(stage, bus)
            is_overloaded = margins(flow)["line_rating"] > LIMIT_TOLERANCE
            for column in self._columns[stage][chosen[stage] & is_overloaded[copies.line]]:
                self._model.exclude(np.array([column]))
        return len(self._model.cuts) > count

    def _watch_broken(self, chosen: list[Array]) -> bool:
        """Add the voltage limits that are broken worst in each stage. Most limits never bind."""
        count = len(self._model.cuts)
        for stage, own in enumerate(chosen):
            headroom = self._headroom(stage, own) - self._margins[stage]
            is_lowest = headroom <= np.where(self.below > 0, headroom, math.inf).min(axis=1)
            for bus in np.argsort(np.where(is_lowest, headroom, math.inf))[:4]:
                if is_lowest[bus] and headroom[bus] < -1e-7 and not self._is_watched[stage, bus]:
                    self._watch(stage, bus)
        return len(self._model.cuts) > count
