"""Whether a plan for one hour of the profiles also holds while the repair goes on."""

from __future__ import annotations

import math

import numpy as np

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.powerflow.evaluator import Evaluator
from distcore.studies.restoration.result import Restoration, final_state_behind, pre_fault_behind

_DEFAULT_REPAIR_H, _MAX_REPAIR_H = 24.0, 168.0
_BLOCK_STEPS = 32


def repair_hours(case: Case, result: Restoration) -> float:
    """The longest repair time of what has failed, up to a week. It is a day where the case gives none."""
    given = branches_of(case).set_index("line")["repair_h"].reindex(result.faulted_lines).fillna(_DEFAULT_REPAIR_H)
    return float(min(max([*given, *[_DEFAULT_REPAIR_H] * len(result.failed_substations)]), _MAX_REPAIR_H))


def first_later_violation(case: Case, result: Restoration) -> str | None:
    """The first step of the repair in which the final state breaks a limit further than today's switching does."""
    pre_fault, year = pre_fault_behind(result), year_of(case, network_of(case))
    assert pre_fault.hour
    steps = np.arange(len(year))[pre_fault.hour.step + 1 :][: math.ceil(repair_hours(case, result) / year.step_h)]
    today, planned = Evaluator(pre_fault.network, pre_fault.network.closed), Evaluator(*final_state_behind(result))
    for first in range(0, len(steps), _BLOCK_STEPS):
        snapshots = year.at(year.values[steps[first : first + _BLOCK_STEPS]])
        is_worse = planned.margins(snapshots) > today.margins(snapshots).clip(min=0) + LIMIT_TOLERANCE
        if is_worse.any():
            return year.label(int(steps[first + is_worse.any(axis=1).argmax()]))
    return None
