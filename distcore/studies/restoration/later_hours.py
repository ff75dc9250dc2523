"""Whether a plan for one hour of the profiles also holds while the repair goes on."""

from __future__ import annotations

import math

import numpy as np

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.building import network_of
from distcore.network.year import Year, year_of
from distcore.powerflow.evaluator import Evaluator
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits, worst_excess
from distcore.studies.restoration.result import Restoration, final_state_behind, pre_fault_behind

_DEFAULT_REPAIR_H, _MAX_REPAIR_H = 24.0, 168.0
_BLOCK_STEPS = 32


def repair_hours(case: Case, result: Restoration) -> float:
    """The longest repair time of what has failed, up to a week. It is a day where the case gives none."""
    given = branches_of(case).set_index("line")["repair_h"].reindex(result.faulted_lines).fillna(_DEFAULT_REPAIR_H)
    return float(min(max([*given, *[_DEFAULT_REPAIR_H] * len(result.failed_substations)]), _MAX_REPAIR_H))


def _repair_steps(case: Case, result: Restoration, year: Year) -> Array:
    hour = pre_fault_behind(result).hour
    assert hour
    return np.arange(len(year))[hour.step + 1 :][: math.ceil(repair_hours(case, result) / year.step_h)]


def later_checks_by_phase(case: Case, result: Restoration) -> list[tuple[str, bool]]:
    """The steps of the repair with the highest and the lowest net demand, and whether the final state holds in each."""
    today, (planned, closed) = pre_fault_behind(result).network, final_state_behind(result)
    year = year_of(case, network_of(case))
    if not len(steps := _repair_steps(case, result, year)):
        return []
    net, checks = year.net_demand[steps], []
    for step in np.unique(steps[[net.argmin(), net.argmax()]]).tolist():
        at_step = year.snapshots([step]).network_at(today, 0).in_step(step)
        before, after = try_flow(at_step, today.closed), try_flow(planned.at_point_of(at_step), closed)
        limits = Limits.of(today).admitting(before) if before else Limits.of(today)
        limits = limits._replace(capacity=limits.capacity[np.isin(today.source_bus, planned.source_bus)])
        checks.append((year.label(step), after is not None and worst_excess(after, limits).max() <= LIMIT_TOLERANCE))
    return checks


def first_later_violation(case: Case, result: Restoration) -> str | None:
    """The first step of the repair in which the final state breaks a limit further than today's switching does."""
    pre_fault, year = pre_fault_behind(result), year_of(case, network_of(case))
    if pre_fault.network.by_phase:
        return next((label for label, holds in later_checks_by_phase(case, result) if not holds), None)
    steps = _repair_steps(case, result, year)
    today, planned = Evaluator(pre_fault.network, pre_fault.network.closed), Evaluator(*final_state_behind(result))
    for first in range(0, len(steps), _BLOCK_STEPS):
        snapshots = year.at(year.values[steps[first : first + _BLOCK_STEPS]])
        is_worse = planned.margins(snapshots) > today.margins(snapshots).clip(min=0) + LIMIT_TOLERANCE
        if is_worse.any():
            return year.label(int(steps[first + is_worse.any(axis=1).argmax()]))
    return None
