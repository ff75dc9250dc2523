"""One switching for every step of a year. The search and the bound work on a few levels that stand for the steps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.network.model import BASE_KVA, Network
from distcore.network.year import Year, year_of
from distcore.optimization.switching.problem import (
    SwitchingPlan,
    SwitchingProblem,
    Units,
    WeightedSnapshot,
    tolerating_today,
    with_generators_off,
)
from distcore.optimization.switching.reduction import Reduction, spread_of
from distcore.optimization.switching.series import Series, TimeStep, Tolerance, check_series
from distcore.powerflow.limits import Limits


class YearChecks:
    """What the problems for all arrangements of the banks share: the steps, and the states checked in all of them."""

    def __init__(self, problem: SwitchingProblem, year: Year, allow_existing: bool, without_dg: bool) -> None:
        self.year, self.today = year, problem.network
        self.allow_existing = allow_existing
        self.has_generation = bool(year.unit_output.any() or len(problem.units.index))
        self.without_dg = without_dg and self.has_generation
        self.units, self.unit_shares = _set_point_units(problem, year)
        self.reduction = Reduction(year, problem.network, problem.nearest_radial())
        self._checked: dict[tuple[bytes, bytes, bool], Series] = {}

    def series(self, network: Network, closed: Array, output: Array | None, generators_off: bool = False) -> Series:
        """`output` has the set points, or is None for today's. Raises NoAnswerError for a short circuit."""
        year = undispatched = self._without_generation if generators_off else self.year
        if output is not None and not generators_off:
            year = self.with_set_points(output[0, self.units.index])
        set_points = year.unit_output[:, self.units.index].tobytes()
        key = np.packbits(network.in_service(closed)).tobytes(), set_points, generators_off
        if key not in self._checked:
            tolerance = Tolerance(self.today, undispatched) if self._tolerates else None
            self._checked[key] = check_series(year, network, closed, tolerance)
        return self._checked[key]

    def with_set_points(self, set_points: Array) -> Year:
        unit_output = self.year.unit_output.copy()
        unit_output[:, self.units.index] = self.unit_shares * set_points
        return replace(self.year, unit_output=unit_output)

    @cached_property
    def _without_generation(self) -> Year:
        return replace(self.year, unit_output=0 * self.year.unit_output)

    @cached_property
    def _tolerates(self) -> bool:
        """A state that is a short circuit today has no flow to compare with."""
        unloaded = self.today.scaled(0, 0).without_generation()
        return self.allow_existing and tolerating_today(WeightedSnapshot("", 0, unloaded)).tolerated is not None

    @cached_property
    def loosest_limits(self) -> Limits | None:
        return Tolerance(self.today, self.year).loosest_limits() if self._tolerates else None

    def level(self, values: Array, weight: float, name: str = "") -> WeightedSnapshot:
        """Today's network at a row of profile values."""
        network = self.year.at(values[None]).network_at(self.today, 0)
        return WeightedSnapshot(name, 0, network, weight, unit_factor=values @ self.unit_shares)

    def step_level(self, step: TimeStep) -> WeightedSnapshot:
        """It only checks the limits."""
        level = self.level(self.year.values[step.number], 0, self.year.label(step.number))
        level = replace(level, network=level.network.in_step(step.number))
        level = with_generators_off(level) if step.generators_off else level
        return tolerating_today(level) if self.allow_existing else level

    def shown_levels(self, steps: Iterable[TimeStep]) -> tuple[WeightedSnapshot, ...]:
        """The peak, which has all the weight, and then these steps. Those with the generators off come last."""
        peak = TimeStep(self.year.peak_step)
        others = {*steps, TimeStep(peak.number, self.without_dg)} - {peak}
        first, *rest = map(self.step_level, [peak, *sorted(others, key=lambda step: step[::-1])])
        return replace(first, weight=1.0, hours=self.year.hours), *rest


@dataclass(frozen=True, eq=False, kw_only=True)
class YearProblem(SwitchingProblem):
    """A plan's losses and violation are those of the whole year, and its flows those of `levels`: a few real steps.

    A dispatched generator gets one set point, which its profile multiplies.
    """

    checks: YearChecks

    def check_ac(self, closed: Array, output: Array) -> SwitchingPlan | None:
        if not (plan := super().check_ac(closed, output)):
            return None
        with_dg, *without_dg = self._all_series(plan.closed, output)
        violation = max(series.violation for series in (with_dg, *without_dg))
        if violation == np.inf:
            return None
        if self.network.by_phase:  # the balanced series only chooses the steps that are checked by phase
            shown = self._at_worst_steps(replace(plan, series=with_dg))
            if not (at_steps := SwitchingProblem.check_ac(shown.on_network(self.network), plan.closed, output)):
                return None
            violation = at_steps.violation
        return replace(plan, losses_kw=with_dg.losses_kw, violation=violation, series=with_dg)

    def _all_series(self, closed: Array, output: Array) -> list[Series]:
        states = (False, True) if self.checks.without_dg else (False,)
        return [self.checks.series(self.network, closed, output, is_off) for is_off in states]

    def failing_steps(self, closed: Array, output: Array) -> list[TimeStep]:
        """The worst of those in which a radial state breaks a limit or collapses."""
        every = enumerate(self._all_series(closed, output))
        return [TimeStep(number, bool(is_off)) for is_off, series in every for number in series.failing]

    def series_today(self) -> Series | None:
        """None if a step is past voltage collapse."""
        try:
            series = self.checks.series(self.checks.today, self.checks.today.closed, None)
        except NoAnswerError:
            return None
        return None if series.collapses else series

    def mean_dispatch_kw(self, output: Array) -> Array:
        """By dispatched generator: how much more it makes than today."""
        change = (output - self.output_today)[0, self.units.index].real
        return change * (self.checks.year.values.mean(axis=0) @ self.checks.unit_shares) * BASE_KVA

    def levels_without_dg(self, plan: SwitchingPlan) -> tuple[WeightedSnapshot, ...]:
        if not self.checks.has_generation:
            return ()
        series = self.checks.series(plan.network, plan.closed, plan.output, generators_off=True)
        return tuple(self.checks.step_level(TimeStep(number, True)) for number in series.worst)

    def showing(self, plan: SwitchingPlan) -> tuple[YearProblem, SwitchingPlan]:
        shown = self._at_worst_steps(plan)
        # At the very edge of collapse, a step can have a flow in the year's run and none on its own.
        at_steps = shown.on_network(plan.network).check_ac(plan.closed, plan.output)
        return (shown, at_steps) if at_steps else (self, plan)

    def _at_worst_steps(self, plan: SwitchingPlan) -> YearProblem:
        """With the steps as its levels that are worst for today's state and for this plan."""
        steps = [TimeStep(number) for series in (plan.series, self.series_today()) if series for number in series.worst]
        if self.network.by_phase:  # on the equivalent, the substation's own voltage may be the highest in every step
            steps.append(TimeStep(int(self.checks.year.net_demand.argmin())))
        if self.checks.without_dg:
            off = self.checks.series(plan.network, plan.closed, plan.output, generators_off=True)
            steps += [TimeStep(number, True) for number in off.worst]
        return replace(self, levels=self.checks.shown_levels(steps))

    def for_search(self, watched: Iterable[TimeStep] = ()) -> SwitchingProblem:
        """Its losses are nearly those of the year. It keeps the limits in the watched steps only."""
        points, limits = self.checks.reduction.sigma_points(), Limits.of(self.network)
        unlimited = Limits(0 * limits.lowest, 0 * limits.highest + 10, limits.rating + np.inf, limits.capacity + np.inf)
        levels = [replace(self.checks.level(values, 1 / len(points)), tolerated=unlimited) for values in points]
        return self._with_levels([*levels, *map(self.checks.step_level, watched)])

    def for_bound(self, cluster_count: int, watched: Iterable[TimeStep]) -> SwitchingProblem:
        """(C18): the means of clusters of steps, and the watched steps. Its chain model is a relaxation of the year."""
        checks, units, levels = self.checks, self.units, []
        most_q = np.maximum(units.q_max, -units.q_min)
        at_most = checks.with_set_points(np.maximum(units.p_max, 0) + 1j * most_q)
        for steps in checks.reduction.clusters(cluster_count):
            level = checks.level(checks.year.values[steps].mean(axis=0), len(steps) / len(checks.year))
            levels.append(replace(level, tolerated=checks.loosest_limits, spread=spread_of(at_most, steps)))
        return self._with_levels([*levels, *map(checks.step_level, watched)])

    def _with_levels(self, levels: Iterable[WeightedSnapshot]) -> SwitchingProblem:
        """A problem of just these levels, with this one's banks."""
        plain = SwitchingProblem(**_plain_fields(self, levels=tuple(levels)))
        return replace(plain.on_network(self.network), switchable=self.switchable)


def over_year(
    problem: SwitchingProblem, year: Year, *, allow_existing: bool = False, without_dg: bool = False
) -> YearProblem:
    """The problem in every step of a year of its network, in place of its levels. The year has no `added_output`.

    Raises NoAnswerError if no switching is radial.
    """
    checks = YearChecks(problem, year, allow_existing, without_dg)
    return YearProblem(**_plain_fields(problem, levels=checks.shown_levels(()), units=checks.units), checks=checks)


def _plain_fields(problem: SwitchingProblem, **changed: Any) -> dict[str, Any]:
    return {field.name: getattr(problem, field.name) for field in fields(SwitchingProblem)} | changed


def _set_point_units(problem: SwitchingProblem, year: Year) -> tuple[Units, Array]:
    """The limits of the set points that keep each generator within its own, and by profile its share in each.

    One that follows a profile below zero, or another profile in kvar than in kW, has no set point and is left alone.
    """
    units, network = problem.units, problem.network
    if not len(units.index):
        return units, np.zeros((len(year.names), 0))
    own = year_of(year.case, network.with_output(np.full(len(network.unit_bus), 1 + 1j)))
    shares = np.zeros((len(year.names), len(units.index)), complex)
    shares[: len(own.names)] = own.unit_output[:, units.index]
    factors = year.values @ shares.real
    is_kept = (shares.real == shares.imag).all(axis=0) & (factors >= 0).all(axis=0)
    scaled = units.times(1 / factors.max(axis=0).clip(min=1))
    is_fixed = units.p_min == units.p_max
    p_min, p_max = np.where(is_fixed, units.p_min, scaled.p_min), np.where(is_fixed, units.p_max, scaled.p_max)
    return replace(scaled, p_min=p_min, p_max=p_max).only(is_kept), shares.real[:, is_kept]
