"""The result of the feeder study."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from distcore.case.model import Case
from distcore.powerflow.phase_rules import checked_network, flow_model
from distcore.powerflow.result import PowerFlow
from distcore.studies.expansion.security_report import backup_record
from distcore.studies.feeders import remarks
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.network_plan import NetworkPlan, figures_of
from distcore.studies.feeders.routes import Rejection
from distcore.studies.feeders.subproblems import as_today, problem_of
from distcore.studies.json_rows import records


@dataclass(frozen=True, eq=False)
class FeederInternals:
    """What the study's own modules need of a result. Not part of the public interface."""

    case: Case
    planned: NetworkPlan | None  # None if the study only ranked
    inputs: FeederInputs
    holds: bool = True  # False for a saved plan that fails in the whole network although it has no flag
    was_completed: bool = True  # False for one that was saved before plans had laterals

    @cached_property
    def network(self) -> NetworkPlan:
        """The plan, or else today's network."""
        return self.planned or NetworkPlan(self.case, (), as_today(problem_of(self.case, (), self.inputs.growth)))


@dataclass(frozen=True, eq=False, repr=False)
class FeederPlan:
    """`status` is about the routes: optimal if all were solved and proved. The ranking rests on samples."""

    status: Literal["optimal", "feasible"]
    seconds: float
    design_kw: float
    seeds: int  # that were tried
    candidates: tuple[Candidate, ...]  # best first
    best: tuple[Candidate, ...]  # one for each pair; it is flagged if all of that pair are
    rejected: tuple[Rejection, ...]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    internals: FeederInternals

    @property
    def recommended(self) -> Candidate | None:
        """The best ranked that is not flagged."""
        return next((candidate for candidate in self.candidates if not candidate.flag), None)

    @property
    def built(self) -> tuple[Candidate, ...]:
        """The feeders of the plan."""
        feeders = self.internals.planned.feeders if self.internals.planned else ()
        return tuple(self.candidates[feeder.rank - 1] for feeder in feeders)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The limits, transfers and budgets that the plan does not keep."""
        if self.internals.planned:
            return tuple(remarks.warnings(self.internals.planned))
        return () if self.is_complete else (remarks.NOT_PLANNED,)

    @property
    def is_complete(self) -> bool:
        """False if the study ended after the ranking, before it had the plan that was asked for."""
        return bool(self.internals.planned) or self.internals.inputs.build == "nothing"

    @property
    def case(self) -> Case:
        """The network with all works built and the open points of the horizon, at today's demand."""
        return self.internals.network.case

    @property
    def sections(self) -> pd.DataFrame:
        """The feeders' sections, and the laterals and other lines that are built or rebuilt."""
        return self.internals.network.sections.copy()

    @property
    def sites(self) -> pd.DataFrame:
        """The substations that are built or extended, with the capacity that is added."""
        return self.internals.network.sites.copy()

    @property
    def switching(self) -> pd.DataFrame:
        """Today's lines and transformers that the plan switches, with the `action`: open or close. In no order."""
        rows = [(line, action) for action, lines in self.internals.network.switching.items() for line in lines]
        return pd.DataFrame(rows, columns=["line", "action"]).set_index("line")

    @property
    def transfers(self) -> pd.DataFrame:
        """Each feeder of the plan fed from either end alone, at the horizon: the switching and its AC figures."""
        return pd.DataFrame(self.internals.network.transfer_checks)

    @property
    def cost(self) -> float:
        """All investments, as paid."""
        return float(self.internals.network.plan.investment.sum())

    @property
    def total_cost(self) -> float | None:
        """The present value of investments and losses, as in the expansion study. None past voltage collapse."""
        cost = self.internals.network.plan.cost
        return cost if math.isfinite(cost) else None

    @property
    def expansion_cost(self) -> float | None:
        """The same for the best plan that a short expansion study finds. None if it finds none."""
        reference = self.internals.network.reference
        return reference.cost if reference else None

    def line_cost(self, feeder: Candidate) -> float:
        """What the plan spends on the sections of one of its feeders, those that it shares included."""
        return float(self.internals.network.sections["cost"].reindex(list(feeder.lines)).sum())

    @property
    def flow(self) -> PowerFlow | None:
        """Of `case`, at today's demand. None past voltage collapse."""
        return self.internals.network.flow

    @property
    def horizon(self) -> PowerFlow | None:
        """The same at the last stage's demand."""
        return self.internals.network.horizon

    def to_dict(self) -> dict[str, Any]:
        """What `distcore feeders --json` prints."""
        lines, network = self.case.table("lines"), self.internals.network
        return {
            "status": self.status,
            "is_complete": self.is_complete,
            "seconds": self.seconds,
            "flow_model": flow_model(checked_network(self.case)),  # of the plan
            "ranking_flow_model": "balanced",
            "options": asdict(self.internals.inputs) | {"design_kw": self.design_kw, "seeds": self.seeds},
            "recommended": self.recommended and self.recommended.rank,
            "best": [candidate.rank for candidate in self.best],
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "rejected": [asdict(rejection) for rejection in self.rejected],
            "plan": {
                "feeders": [candidate.rank for candidate in self.built],
                "cost": self.cost,
                "total_cost": self.total_cost,
                "expansion_cost": self.expansion_cost,
                "sections": records(self.sections),
                "sites": records(self.sites),
                "switching": records(self.switching),
                "open_lines": list(lines["line"][lines["status"] == "open"]),
                "flow": self.flow and self.flow.to_dict(),
                "horizon": figures_of(self.horizon, network.horizon_kw),
                "transfers": network.transfer_checks,
                "backups": [backup_record(backup) for backup in network.served.backups[-1]],
            },
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "assumptions": list(self.assumptions),
        }

    def __repr__(self) -> str:
        return f"<FeederPlan: {len(self.built)} feeders out of {len(self.candidates)} candidates>"
