"""What the sweep of all faults hands back."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.network.model import Network
from distcore.powerflow.phase_rules import flow_model
from distcore.studies.json_rows import records
from distcore.studies.reliability.automation import Automation, Ranking
from distcore.studies.reliability.criterion import Security, security
from distcore.studies.reliability.fault import (
    FaultSummary,
    FaultTask,
)
from distcore.studies.reliability.indices import Reliability, has_failure_data, reliability
from distcore.studies.restoration.pre_fault import PreFault
from distcore.words import counted, listed


@dataclass(frozen=True, eq=False, repr=False)
class Contingency:
    """A stopped sweep holds the faults that were finished; `reliability` needs all of the lines'."""

    seconds: float
    fault_count: int
    _case: Case
    _pre_fault: PreFault
    _solved: tuple[FaultTask, ...]
    _typical_rates: bool
    _ranking: Ranking | None = None
    _is_rough: bool = False  # the sweep is still running, and some plans may be far from the best

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        return "optimal" if self.proved_count == self.fault_count else "feasible"

    @property
    def hour(self) -> str | None:
        """The step of the profiles that the plans are for. None for the demand and generation of the case's tables."""
        return self._pre_fault.hour.label if self._pre_fault.hour else None

    @property
    def planned_count(self) -> int:
        return len(self._solved)

    @property
    def is_complete(self) -> bool:
        """False if Stop or the time limit ended the sweep before it had searched every fault."""
        return self.planned_count == self.fault_count and not self.unsearched_count

    @property
    def proved_count(self) -> int:
        return sum(bool(task.known and task.known.proved) for task in self._solved)

    @property
    def faults(self) -> pd.DataFrame:
        """A row a closed line or transformer."""
        return self._table(True)

    @property
    def substation_faults(self) -> pd.DataFrame:
        return self._table(False)

    def _plans(self, is_line: bool) -> dict[str, FaultSummary]:
        network = self._pre_fault.network
        ids = network.line_ids if is_line else network.bus_ids
        return {ids[task.position]: task.known for task in self._solved if task.is_line == is_line and task.known}

    def _table(self, is_line: bool) -> pd.DataFrame:
        plans = self._plans(is_line)
        columns = {
            "interrupted_kw": [
                self._pre_fault.demand_kw(np.r_[plan.switched, plan.waiting]) for plan in plans.values()
            ],
            "interrupted_by_switching_kw": [plan.by_switching_kw for plan in plans.values()],
            "restored_remotely_kw": [plan.restored_remotely_kw for plan in plans.values()],
            "left_dark_kw": [plan.left_dark_kw for plan in plans.values()],
            "unserved_kw": [plan.unserved_kw for plan in plans.values()],
            "weighted_unserved_kw": [plan.weighted_kw for plan in plans.values()],
            "operations": [len(plan.operated) for plan in plans.values()],
            "proved": [plan.proved for plan in plans.values()],
            "searched": [plan.searched for plan in plans.values()],
            "within_limits": [plan.within_limits for plan in plans.values()],
            "restored": [plan.restored for plan in plans.values()],
        }
        return pd.DataFrame(columns, pd.Index(list(plans), name="line" if is_line else "substation"))

    @property
    def restorable_share(self) -> float | None:
        """Of the line faults: those after which all who had supply have it again, within the limits."""
        plans = self._plans(True).values()
        return sum(plan.restored for plan in plans) / len(plans) if plans else None

    @property
    def ties(self) -> pd.DataFrame:
        """For each open line: how many plans close it, and its share of the load that they bring back."""
        network = self._pre_fault.network
        uses, restored_kw = defaultdict[int, int](int), defaultdict[int, float](float)
        for task in self._solved:
            if task.known and len(closed := task.known.operated[~network.closed[task.known.operated]]):
                for line in closed.tolist():
                    uses[line] += 1
                    restored_kw[line] += task.known.regained_kw / len(closed)
        ties = np.flatnonzero(~self._pre_fault.flow.closed).tolist()
        columns = {"faults_served": [uses[line] for line in ties], "restored_kw": [restored_kw[line] for line in ties]}
        return pd.DataFrame(columns, network.line_ids[ties].rename("tie")).sort_values("restored_kw", ascending=False)

    @cached_property
    def reliability(self) -> Reliability | None:
        plans = self._plans(True)
        if len(plans) < self._pre_fault.flow.closed.sum() or not (self._typical_rates or has_failure_data(self._case)):
            return None
        hour = self._pre_fault.hour
        found = reliability(self._case, plans, self._typical_rates, profiles=hour is not None)
        synthetic = [hour.assumed_note] if hour and hour.assumed_note else []
        return replace(found, assumed=(*self.caveats, *found.assumed, *synthetic))

    @cached_property
    def n_1(self) -> Security | None:
        """How today's network stands to the case's N-1 criterion. None if the case has none."""
        criterion = self._case.settings.n_1
        return None if criterion == "none" else security(self._case, self._pre_fault, self._plans(True))

    @property
    def automation(self) -> pd.DataFrame:
        """The switches to automate, in order, if they were asked for. Each saving is on top of the rows before it."""
        ids, (steps, saved_h, _) = self._pre_fault.network.line_ids, self._ranking or Ranking()
        columns = {
            "with_protection": [list(ids[list(step[1:])]) for step in steps],
            "saidi_saved_h": saved_h,
            "saidi_h": (self.reliability.saidi_h if self.reliability else 0) - np.cumsum(saved_h),
        }
        return pd.DataFrame(columns, ids[[step[0] for step in steps]].rename("line"))

    @property
    def unsearched_count(self) -> int:
        """The line faults that were only isolated, for lack of time."""
        return sum(not plan.searched for plan in self._plans(True).values())

    @property
    def caveats(self) -> tuple[str, ...]:
        """What must be said beside any figure that is summed over the faults."""
        unsafe = sum(plan.searched and not plan.within_limits for plan in self._plans(True).values())
        caveats = []
        if self.unsearched_count:
            caveats.append(
                f"Time ran out before {counted(self.unsearched_count, 'line fault')} could be searched. Such a fault "
                "counts as not restored, so the figures may be much worse than the network is. Raise the time limit."
            )
        if unsafe:
            caveats.append(
                f"After {counted(unsafe, 'line fault')}, no plan was found that keeps the limits. The figures count "
                "only those whom the protection cuts off, and not the load that would have to be shed."
            )
        if reliant := [line for line, plan in self._plans(True).items() if plan.relies_on_dg]:
            caveats.append(
                f"The plans for faults on {listed(reliant, 5)} rely on the generators that keep running. With those "
                "off, less is restored than the figures say."
            )
        if self._ranking and not self._ranking.is_complete:
            caveats.append(
                "Time ran out while the switches to automate were ranked, so the last one listed, if any, may not "
                "be the best. Raise the time limit."
            )
        hour = self._pre_fault.hour
        if hour and hour.short_note and (self._typical_rates or has_failure_data(self._case)):
            caveats.append(hour.short_note)
        return tuple(caveats)

    @property
    def ens_kwh(self) -> float | None:
        return self.reliability.ens_kwh if self.reliability else None

    def to_dict(self) -> dict[str, Any]:
        """What `distcore contingency --json` prints."""
        answer: dict[str, Any] = {"status": self.status, "seconds": self.seconds, "fault_count": self.fault_count}
        answer["is_complete"] = self.is_complete
        answer["flow_model"] = flow_model(self._pre_fault.network)
        tables = {"faults": self.faults, "substation_faults": self.substation_faults, "ties": self.ties}
        answer |= {name: getattr(self, name) for name in ("hour", "restorable_share", "unsearched_count", "caveats")}
        answer["assumed_profiles"] = list(hour.assumed) if (hour := self._pre_fault.hour) else []
        answer["n_1"] = self.n_1 and asdict(self.n_1)
        tables |= {"automation": self.automation} if self._ranking else {}
        if found := self.reliability:
            answer |= {name: getattr(found, name) for name in ("saifi", "saidi_h", "caidi_h", "ens_kwh", "assumed")}
            tables["buses"] = found.buses
        return answer | {name: records(table) for name, table in tables.items()}

    def __repr__(self) -> str:
        return f"<Contingency: {self.status}, {len(self._solved)} of {self.fault_count} faults>"


def pre_fault_behind(result: Contingency) -> PreFault:
    """For this study's own modules."""
    return result._pre_fault


def automation_behind(result: Contingency) -> Automation | None:
    """None without the indices."""
    plans = {task.position: task.known for task in result._solved if task.is_line and task.known}
    return Automation(result._case, result._pre_fault, plans, result._typical_rates) if result.reliability else None


def summaries_behind(result: Contingency) -> tuple[Network, dict[str, FaultSummary], dict[str, FaultSummary]]:
    """For this study's own modules: the network before any fault, the line faults and the substation faults by id."""
    return result._pre_fault.network, result._plans(is_line=True), result._plans(is_line=False)
