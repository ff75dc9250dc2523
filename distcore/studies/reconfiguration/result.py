"""What the study hands back."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from distcore.powerflow.flow import Flow
from distcore.powerflow.limits import LIMIT_TOLERANCE, Kind, Violation, margins, violations
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.clock import gap_between
from distcore.studies.reconfiguration.linearized import LinearEstimate
from distcore.studies.reconfiguration.order import Step
from distcore.studies.records import records
from distcore.studies.switching.problem import Plan, Problem

_NETWORK_LIMITS: dict[Kind, str] = {
    "low_voltage": "lowest voltage",
    "high_voltage": "highest voltage",
    "line_rating": "line rating",
    "substation_capacity": "substation capacity",
}


@dataclass(frozen=True)
class Progress:
    """The best answer so far. `losses_kw` is None until one keeps the limits."""

    seconds: float
    losses_kw: float | None
    bound_kw: float | None
    best: PowerFlow | None


@dataclass(frozen=True)
class Alternative:
    """Another switching within the limits."""

    open_lines: tuple[str, ...]
    operations: int
    losses_kw: float

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> Alternative:
        return cls(tuple(problem.network.open_ids(plan.closed)), plan.operations, plan.losses_kw)


@dataclass(frozen=True, eq=False, repr=False)
class Reconfiguration:
    """With load levels, losses are means over the hours, and `before` and `after` are at the highest demand."""

    status: Literal["optimal", "feasible", "infeasible"]
    bound_kw: float | None
    seconds: float
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    _problem: Problem
    _plan: Plan
    _next_best: tuple[Plan, ...]
    _today: tuple[Flow, ...]  # empty past collapse
    _estimate: LinearEstimate | None

    @property
    def open_lines(self) -> list[str]:
        return self.after.open_lines

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        return tuple(Alternative.of(self._problem, plan) for plan in self._next_best)

    @property
    def operations(self) -> int:
        return self._plan.operations

    @property
    def losses_kw(self) -> float:
        return self._plan.losses_kw

    @property
    def losses_before_kw(self) -> float | None:
        return self._problem.mean_losses_kw(self._today) if self._today else None

    @property
    def gap(self) -> float | None:
        """The share of the losses that a better switching could at most save."""
        return gap_between(self.losses_kw, self.bound_kw)

    @property
    def loss_hours(self) -> float:
        """Times the losses in kW, the kWh lost in a year."""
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
        return int(np.argmax([np.abs(level.network.load).sum() for level in self._problem.levels]))

    @property
    def violations(self) -> list[Violation]:
        """At any level. Empty unless the status is infeasible."""
        return [violation for flow in self._plan.flows for violation in PowerFlow(flow).violations or violations(flow)]

    @property
    def breaks_limits_today(self) -> bool:
        return any(PowerFlow(flow).violations for flow in self._today)

    @property
    def levels(self) -> pd.DataFrame:
        rows = [
            {
                "level": level.name,
                "hours": level.hours,
                "losses_before_kw": self._today[number].losses_kw if self._today else None,
                "losses_kw": after.losses_kw,
                "lowest_voltage_pu": after.lowest_voltage_pu,
                "highest_loading": after.highest_loading,
            }
            for number, (level, after) in enumerate(
                zip(self._problem.levels, map(PowerFlow, self._plan.flows), strict=True)
            )
        ]
        return pd.DataFrame(rows).set_index("level")

    @property
    def generators(self) -> pd.DataFrame:
        """A row for each generator and level, with the limit that holds its output."""
        rows = [
            (name, level.name, level.network.unit_output[unit].real * BASE_KVA, power.real, power.imag, limit)
            for level, flow in zip(self._problem.levels, self._plan.flows, strict=True)
            for unit, (name, power, limit) in enumerate(
                zip(flow.network.unit_ids, flow.network.unit_output * BASE_KVA, self._binding(flow), strict=True)
            )
        ]
        return pd.DataFrame(rows, columns=["generator", "level", "p_before_kw", "p_kw", "q_kvar", "limit"])

    def _binding(self, flow: Flow) -> list[str]:
        units, network = self._problem.units, flow.network
        limits = ["not dispatched"] * len(network.unit_ids)
        tight = {kind: margin > -10 * LIMIT_TOLERANCE for kind, margin in margins(flow).items()}
        for kind in ("low_voltage", "high_voltage"):
            tight[kind][network.source_bus] = False  # held by the substation, not by any unit
        for number, unit in enumerate(units.index):
            p, q = network.unit_output[unit].real, network.unit_output[unit].imag
            near, ratio = 1e-4 * max(units.p_max[number], abs(q)), units.q_per_p[number]
            reached = {
                "most kW": p >= units.p_max[number] - near,
                "zero kW": p <= near,
                "most kvar": q >= units.q_max[number] - near,
                "least kvar": q <= units.q_min[number] + near,
                "power factor": np.isfinite(ratio) and abs(q) >= ratio * p - near,
            }
            feeder = _feeder_of(flow, int(network.unit_bus[unit]))
            elements: list[Any] = [feeder, feeder, flow.forest.via[feeder], flow.forest.root[feeder]]
            for (kind, words), where in zip(_NETWORK_LIMITS.items(), elements, strict=True):
                reached[words] = tight[kind][where].any()
            limits[unit] = ", ".join(words for words, holds in reached.items() if holds) or "none: least losses"
        return limits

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

        def outputs(level: str) -> dict[str, Any]:
            return generators.loc[generators["level"] == level, ["p_kw", "q_kvar", "limit"]].to_dict("index")

        return {
            "status": self.status,
            "seconds": self.seconds,
            "open_lines": self.open_lines,
            "losses_kw": self.losses_kw,
            "bound_kw": self.bound_kw,
            "gap": self.gap,
            "losses_before_kw": self.losses_before_kw,
            "yearly_losses_kwh": self.losses_kw * self.loss_hours,
            "lowest_voltage_pu": float(levels["lowest_voltage_pu"].min()),
            "unserved_kw": self.after.unserved_kw,
            "violations": [asdict(violation) for violation in self.violations],
            "generators": outputs(levels.index[self._peak]),
            "steps": [asdict(step) for step in self.steps],
            "alternatives": [asdict(alternative) for alternative in self.alternatives],
            "levels": [row | {"generators": outputs(row["level"])} for row in records(levels)],
            "linear_error": None if error is None else error.to_dict("index"),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Reconfiguration: {self.status}, {self.losses_kw:.3f} kW lost after {self.operations} operations>"


def _feeder_of(flow: Flow, bus: int) -> list[int]:
    """The buses that leave the substation by the same line as this one."""
    forest = flow.forest
    while forest.depth[bus] > 1:
        bus = forest.parent[bus]
    members = {bus: None}
    for other in forest.order.tolist() if forest.depth[bus] else ():
        if forest.parent[other] in members:
            members[other] = None
    return list(members)
