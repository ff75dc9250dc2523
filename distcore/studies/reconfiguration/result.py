"""What the study hands back."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.network.year import Year
from distcore.optimization.clock import Clock
from distcore.optimization.gap import gap_between
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem, WeightedSnapshot
from distcore.optimization.switching.series import Series
from distcore.optimization.switching.year_problem import YearProblem
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Violation, violations
from distcore.powerflow.phase_rules import REGULATOR_RULE, flow_model, has_regulator_rule
from distcore.powerflow.result import PowerFlow
from distcore.studies.json_rows import records
from distcore.studies.reconfiguration.binding_limits import binding_limits
from distcore.studies.reconfiguration.linearized import LinearEstimate
from distcore.studies.reconfiguration.order import Step, switching_order
from distcore.studies.reliability.criterion import Security
from distcore.words import counted

LEAST_CHANGE_KW = 0.005  # of the generators' active output; less would be shown as 0
SET_POINT = "Set point"  # in place of a level, for a generator that is dispatched over a year


@dataclass(frozen=True)
class Alternative:
    """Another switching within the limits."""

    open_lines: tuple[str, ...]
    operations: int
    losses_kw: float

    @classmethod
    def of(cls, plan: SwitchingPlan) -> Alternative:
        return cls(tuple(plan.open_ids), plan.operations, plan.losses_kw)


class YearFigures(NamedTuple):
    year: Year
    before: Series | None  # None past voltage collapse
    after: Series


@dataclass(frozen=True, eq=False, repr=False)
class Reconfiguration:
    """With load levels or profiles, losses in kW are means, and `before` and `after` are at the highest demand.

    With profiles, `levels` and `violations` are those of the steps that are worst for today's state and the answer.
    """

    status: Literal["optimal", "feasible", "infeasible"]
    bound_kw: float | None
    seconds: float
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    _problem: SwitchingProblem
    _plan: SwitchingPlan
    _next_best: tuple[SwitchingPlan, ...]
    _today: tuple[Flow, ...]  # empty past collapse
    _estimate: LinearEstimate | None
    n_1: Security | None = None  # how the answer stands to the case's N-1 criterion, if it has one
    _is_proved_infeasible: bool = False

    @property
    def _by_level(self) -> list[tuple[WeightedSnapshot, Flow]]:
        """The answer at the case's own levels."""
        pairs = zip(self._problem.levels, self._plan.flows, strict=True)
        return [(level, flow) for level, flow in pairs if not level.generators_off]

    @property
    def open_lines(self) -> list[str]:
        return self.after.open_lines

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        return tuple(Alternative.of(plan) for plan in self._next_best)

    @property
    def operations(self) -> int:
        return self._plan.operations

    @property
    def losses_kw(self) -> float:
        return self._plan.losses_kw

    @property
    def losses_before_kw(self) -> float | None:
        if isinstance(self._problem, YearProblem):
            return series.losses_kw if (series := self._problem.series_today()) else None
        return self._problem.mean_losses_kw(self._today) if self._today else None

    @property
    def losses_kwh(self) -> float | None:
        """Over all steps of the profiles. None if they were not used."""
        return self._energy_kwh(self.losses_kw)

    @property
    def bound_kwh(self) -> float | None:
        return self._energy_kwh(self.bound_kw)

    def _energy_kwh(self, mean_kw: float | None) -> float | None:
        return mean_kw * self.loss_hours if self._plan.series and mean_kw is not None else None

    @property
    def gap(self) -> float | None:
        """The share of the losses that a better switching could at most save."""
        return gap_between(self.losses_kw, self.bound_kw)

    @property
    def loss_hours(self) -> float:
        """Times the losses in kW, the kWh lost in a year, or in all steps of the profiles."""
        return float(sum(level.hours for level in self._problem.levels))

    @property
    def before(self) -> PowerFlow | None:
        """None if today's state is past voltage collapse."""
        return PowerFlow(self._today[self._peak]) if self._today else None

    @property
    def after(self) -> PowerFlow:
        return PowerFlow(self._plan.flows[self._peak])

    @property
    def _peak(self) -> int:
        if self._plan.series:
            return 0
        return int(np.argmax([np.abs(level.network.load).sum() for level in self._problem.levels]))

    @property
    def violations(self) -> list[Violation]:
        """At any level. Empty unless the status is infeasible, or limits that are broken today were allowed."""
        return [violation for _, flow in self._by_level for violation in violations(flow)]

    @property
    def allows_existing(self) -> bool:
        """Whether a limit that is broken today was allowed to stay as bad."""
        today = (try_flow(level.network, level.network.closed) for level in self._problem.levels if level.tolerated)
        return any(flow and violations(flow) for flow in today)

    @property
    def restrictions(self) -> list[str]:
        """What every switching that the proof covers does, beyond keeping the limits, in words."""
        most = self._problem.max_operations
        rules = [] if most is None else [f"takes at most {counted(most, 'operation')}"]
        if has_regulator_rule(self._problem.network):
            rules.append(REGULATOR_RULE)
        return [*rules, "leaves the locked switches alone"] if self._problem.has_locks else rules

    @property
    def is_without_dg(self) -> bool:
        """Whether the limits had to hold with every generator off too."""
        return self._problem.levels[-1].generators_off

    @property
    def mends_reliance_on_dg(self) -> bool:
        """Whether today's switching breaks a limit with the generators off, and the answer had to mend that."""
        today = (
            try_flow(level.network, level.network.closed) for level in self._problem.levels if level.generators_off
        )
        return self.violations_without_dg == [] and any(not flow or violations(flow) for flow in today)

    @cached_property
    def violations_without_dg(self) -> list[Violation] | None:
        """The limits that the answer breaks, at any level, with every generator off. None past voltage collapse."""
        network, found, problem = self._plan.network, [], self._problem
        for level in problem.levels_without_dg(self._plan):
            if not (flow := try_flow(network.at_point_of(level.network), self._plan.closed)):
                return None
            found += violations(flow)
        return found

    @property
    def curtailed_kw(self) -> float:
        """The active output that generators give up; a mean over the load levels."""
        return self._output_change_kw(-1)

    @property
    def added_output_kw(self) -> float:
        """The active output that other generators add."""
        return self._output_change_kw(1)

    def _output_change_kw(self, sign: int) -> float:
        """By dispatch, and by volt-watt curves that act more or less than today."""
        problem, plan = self._problem, self._plan
        if isinstance(problem, YearProblem) and plan.series:
            today = problem.series_today()
            by_curves_kw = (today.curtailed_kw if today else 0) - plan.series.curtailed_kw
            changes_kw = np.append(problem.mean_dispatch_kw(plan.output), by_curves_kw)
            return float((sign * changes_kw).clip(min=0).sum())
        pairs = zip(self._by_level, self._outputs_today, strict=True)
        changes = ((level, flow.network.unit_output - today) for (level, flow), today in pairs)
        return float(sum(level.weight * (sign * change.real).clip(min=0).sum() for level, change in changes) * BASE_KVA)

    @property
    def _outputs_today(self) -> list[Array]:
        """By level, after the controls have acted."""
        return [each.network.unit_output for each in self._today or [level for level, _ in self._by_level]]

    @cached_property
    def losses_at_todays_output_kw(self) -> float | None:
        """With the answer's switching and reactive output, but today's active output. None past voltage collapse.

        Only the saving down to this figure is free: a change of active output has a price that is not known here.
        """
        if self.curtailed_kw + self.added_output_kw < 1e-6:
            return self.losses_kw
        problem, plan = self._problem, self._plan
        if isinstance(problem, YearProblem):
            output = problem.output_today.real + 1j * plan.output.imag
            series = problem.checks.series(plan.network, plan.closed, output)
            return None if series.collapses else series.losses_kw
        flows = [
            try_flow(flow.network.with_output(today.real + 1j * flow.network.unit_output.imag), flow.closed)
            for (_, flow), today in zip(self._by_level, self._outputs_today, strict=True)
        ]
        return problem.mean_losses_kw(filter(None, flows)) if all(flows) else None

    @property
    def breaks_limits_today(self) -> bool:
        return any(PowerFlow(flow).violations for flow in self._today)

    @property
    def levels(self) -> pd.DataFrame:
        rows = [
            {
                "level": level.name,
                "hours": 0.0 if self._plan.series else level.hours,
                "losses_before_kw": self._today[number].losses_kw if self._today else None,
                "losses_kw": flow.losses_kw,
                "lowest_voltage_pu": PowerFlow(flow).lowest_voltage_pu,
                "highest_loading": PowerFlow(flow).highest_loading,
            }
            for number, (level, flow) in enumerate(self._by_level)
        ]
        return pd.DataFrame(rows).set_index("level")

    @property
    def generators(self) -> pd.DataFrame:
        """A row for each generator and level, with the limit that holds its output. With profiles, its set point."""
        problem, flows = self._problem, [flow for _, flow in self._by_level]
        if problem.has_set_points:
            by_row = [(SET_POINT, problem.output_today[0], self._plan.output[0], flows)]
        else:
            pairs = zip(self._by_level, self._outputs_today, strict=True)
            by_row = [(level.name, today, flow.network.unit_output, [flow]) for (level, flow), today in pairs]
        rows = []
        for name, today, output, its_flows in by_row:
            limits = binding_limits(problem, output, its_flows)
            by_unit = zip(problem.network.unit_ids, today * BASE_KVA, output * BASE_KVA, limits, strict=True)
            rows += [(unit, name, before.real, after.real, after.imag, limit) for unit, before, after, limit in by_unit]
        return pd.DataFrame(rows, columns=["generator", "level", "p_before_kw", "p_kw", "q_kvar", "limit"])

    @property
    def linear_error(self) -> pd.DataFrame | None:
        """With the linearized method: its figures against AC, as in Table 4 of Franco et al."""
        if self._estimate is None:
            return None
        model = np.array([self._estimate.losses_kw, self._estimate.lowest_voltage_pu, self._estimate.highest_current_a])
        amperes = self._plan.flows[0].end_current * self._problem.network.base_a
        exact = np.array([self.losses_kw, self.after.lowest_voltage_pu, amperes.max(initial=0)], dtype=float)
        columns = {"linear": model, "ac": exact, "error": (model - exact) / exact.clip(min=1e-9)}
        return pd.DataFrame(
            columns, index=pd.Index(["losses_kw", "lowest_voltage_pu", "highest_current_a"], name="figure")
        )

    def to_dict(self) -> dict[str, Any]:
        """What `distcore reconfigure --json` prints."""
        generators, levels, error = self.generators.set_index("generator"), self.levels, self.linear_error
        off, year = self.violations_without_dg, year_behind(self)
        loss_hours = 8760 if year and not year.year.is_year else self.loss_hours

        def outputs(level: str) -> dict[str, Any]:
            return generators.loc[generators["level"] == level, ["p_kw", "q_kvar", "limit"]].to_dict("index")

        return {
            "status": self.status,
            "seconds": self.seconds,
            "flow_model": flow_model(self._problem.network),
            "open_lines": self.open_lines,
            "losses_kw": self.losses_kw,
            "bound_kw": self.bound_kw,
            "gap": self.gap,
            "losses_before_kw": self.losses_before_kw,
            "yearly_losses_kwh": self.losses_kw * loss_hours,
            "lowest_voltage_pu": float(levels["lowest_voltage_pu"].min()),
            "unserved_kw": self.after.unserved_kw,
            "violations": [asdict(violation) for violation in self.violations],
            "violations_without_dg": None if off is None else [asdict(violation) for violation in off],
            "curtailed_kw": self.curtailed_kw,
            "added_output_kw": self.added_output_kw,
            "losses_at_todays_output_kw": self.losses_at_todays_output_kw,
            "generators": outputs(SET_POINT if year else levels.index[self._peak]),
            "steps": [asdict(step) for step in self.steps],
            "alternatives": [asdict(alternative) for alternative in self.alternatives],
            "levels": [row | {"generators": outputs(row["level"])} for row in records(levels)],
            "linear_error": None if error is None else error.to_dict("index"),
            "notes": list(self.notes),
            "n_1": self.n_1 and asdict(self.n_1),
        } | (self._year_fields(year) if year else {})

    def _year_fields(self, year: YearFigures) -> dict[str, Any]:
        by_phase = {"yearly_flow_model": "balanced", "checked_by_phase": list(self.levels.index)}
        return {
            "losses_kwh": self.losses_kwh,
            "bound_kwh": self.bound_kwh,
            "losses_before_kwh": self._energy_kwh(self.losses_before_kw),
            "violation_hours": year.after.violation_hours,
            "violation_hours_before": year.before and year.before.violation_hours,
            "assumed_profiles": list(year.year.assumed),
        } | (by_phase if self._problem.network.by_phase else {})

    def __repr__(self) -> str:
        return f"<Reconfiguration: {self.status}, {self.losses_kw:.3f} kW lost after {self.operations} operations>"


def result_of(problem: SwitchingProblem, plan: SwitchingPlan, ordering_s: float) -> Reconfiguration:
    """The plan with the order of its steps, which may take `ordering_s` to find. It has no bound and no time yet."""
    problem, plan = problem.showing(plan)
    steps = switching_order(problem, plan, Clock(ordering_s))
    return Reconfiguration("feasible", None, 0.0, steps, (), problem, plan, (), problem.today(), None)


class Plans(NamedTuple):
    problem: SwitchingProblem
    answer: SwitchingPlan
    alternatives: tuple[SwitchingPlan, ...]
    estimate: LinearEstimate | None


def plans_behind(result: Reconfiguration) -> Plans:
    """For this study's own modules."""
    return Plans(result._problem, result._plan, result._next_best, result._estimate)


def is_proved_infeasible(result: Reconfiguration) -> bool:
    """For this study's own modules. The status "infeasible" alone says only that this switching is no answer."""
    return result._is_proved_infeasible


def year_behind(result: Reconfiguration) -> YearFigures | None:
    """For this study's own modules. None if the profiles were not used."""
    problem, series = result._problem, result._plan.series
    if isinstance(problem, YearProblem) and series:
        return YearFigures(problem.checks.year, problem.series_today(), series)
    return None


def worst_first(violation: Violation) -> float:
    """A key to sort by."""
    return -abs(violation.value / violation.limit - 1)
