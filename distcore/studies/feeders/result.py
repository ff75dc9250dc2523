"""The result of the feeder study."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

import pandas as pd

from distcore.case.model import Case
from distcore.powerflow.phase_rules import checked_network, flow_model
from distcore.powerflow.result import PowerFlow
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.joining import Joined
from distcore.studies.feeders.routes import Rejection
from distcore.studies.json_rows import records


@dataclass(frozen=True, eq=False)
class FeederInternals:
    """What the study's own modules need of a result. Not part of the public interface."""

    joined: Joined
    inputs: FeederInputs
    holds: bool = True  # False for a saved plan that fails in the whole network although it has no flag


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
    warnings: tuple[str, ...] = ()

    @property
    def recommended(self) -> Candidate | None:
        """The best ranked that is not flagged."""
        return next((candidate for candidate in self.candidates if not candidate.flag), None)

    @property
    def case(self) -> Case:
        """The network with the best feeders and their sites built, switched to be radial."""
        return self.internals.joined.case

    @property
    def sections(self) -> pd.DataFrame:
        return self.internals.joined.sections.copy()

    @property
    def sites(self) -> pd.DataFrame:
        return self.internals.joined.sites.rename_axis("site")

    @property
    def switching(self) -> pd.DataFrame:
        """Today's lines and transformers that the plan switches, with the `action`: open or close. In no order."""
        rows = [(line, action) for action, lines in self.internals.joined.switching.items() for line in lines]
        return pd.DataFrame(rows, columns=["line", "action"]).set_index("line")

    @property
    def cost(self) -> float:
        """Of the sections, each once, and of the sites."""
        return float(self.internals.joined.sections["cost"].sum() + self.internals.joined.sites["cost"].sum())

    def line_cost(self, feeder: Candidate) -> float:
        """What the plan spends on the sections of one of its feeders, those that it shares included."""
        return float(self.internals.joined.sections["cost"][list(feeder.lines)].sum())

    @property
    def flow(self) -> PowerFlow | None:
        """Of `case`, at today's demand. None past voltage collapse."""
        return PowerFlow(self.internals.joined.flow) if self.internals.joined.flow else None

    def to_dict(self) -> dict[str, Any]:
        """What `distcore feeders --json` prints."""
        lines = self.case.table("lines")
        return {
            "status": self.status,
            "seconds": self.seconds,
            "flow_model": flow_model(checked_network(self.case)),  # of the plan
            "ranking_flow_model": "balanced",
            "options": asdict(self.internals.inputs) | {"design_kw": self.design_kw, "seeds": self.seeds},
            "recommended": self.recommended and self.recommended.rank,
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "rejected": [asdict(rejection) for rejection in self.rejected],
            "plan": {
                "feeders": [candidate.rank for candidate in self.best],
                "cost": self.cost,
                "sections": records(self.sections),
                "sites": records(self.sites),
                "switching": records(self.switching),
                "open_lines": list(lines["line"][lines["status"] == "open"]),
                "flow": self.flow and self.flow.to_dict(),
            },
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "assumptions": list(self.assumptions),
        }

    def __repr__(self) -> str:
        return f"<FeederPlan: {len(self.best)} feeders out of {len(self.candidates)} candidates>"
