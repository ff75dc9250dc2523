"""The results of the hosting capacity study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from distcore.network.snapshots import LoadLevel
from distcore.powerflow.result import PowerFlow
from distcore.studies.hosting.conditions import DgSnapshot, step_names
from distcore.studies.hosting.headroom import Breach
from distcore.studies.hosting.steps import YearSteps
from distcore.studies.json_rows import records

COLUMNS = ["kw", "limit", "element", "condition", "generators", "step", "firm_kw"]

PHASE_COLUMNS = ("kw_a", "kw_b", "kw_c")
Rows = dict[int, Any]  # by bus: what a search has found, before it becomes a table


@dataclass(frozen=True, eq=False)
class HostingInternals:
    """What the study's own modules need of a result. Not part of the public interface."""

    # Each demand with each state of the existing generators. With profiles, only the steps that the notes speak of.
    checked: Sequence[DgSnapshot] = ()
    steps: YearSteps | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Hosting:
    """`buses` has `kw`, `limit` and `element`. Each figure is for that bus alone, so they do not add up.

    `limiting` has, by bus, the `condition` that sets its figure, and the output of the existing `generators` then.
    With profiles the condition is a time, and `step` is its number from 0. With a `curtailment`, `buses` also has
    `firm_kw`, the rating from which the limit named calls for it.

    From the unbalanced flow, `buses` also has the unit's `phases`, and the `place` of its limit: a phase, and the
    secondary bus if any. For a single-phase unit it has `kw_a`, `kw_b` and `kw_c`, and `kw` is the least of them.
    """

    buses: pd.DataFrame
    flow: PowerFlow
    seconds: float
    switching: HostingSwitching | None = None  # if it was searched for, and is the one in `flow`
    limiting: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["condition", "generators"]))
    demands: Sequence[LoadLevel] = ()  # at which the figures hold
    internals: HostingInternals = field(default_factory=HostingInternals)
    is_load: bool = False  # the figures are for new demand
    curtailment: float = 0
    new_demand: Hosting | None = None  # the page shows it beside the figures for generation

    @property
    def flow_model(self) -> str:
        """Which power flow the figures come from: "balanced" or "unbalanced"."""
        return self.flow.flow_model

    @property
    def is_complete(self) -> bool:
        """False if the study was stopped before it had a figure for every bus."""
        return all(len(each.buses) == len(self.flow.buses) for each in (self, self.new_demand) if each)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore hosting --json` prints."""
        buses = {row.pop("bus"): row for row in records(self.buses.join(self.limiting))}
        basis: dict[str, Any] = {"conditions": [demand.name for demand in self.demands], "load": self.is_load}
        basis["is_complete"] = self.is_complete
        if steps := self.internals.steps:
            basis |= {"steps": len(steps.year), "new_profile": steps.profile, "curtailment": self.curtailment}
            basis |= {"assumed_profiles": list(steps.assumed)}
        if self.flow_model == "unbalanced":
            basis["single_phase"] = "kw_a" in self.buses
            basis |= {"checked_steps": step_names(self.internals.checked)} if steps else {}
        return {"seconds": self.seconds, "flow_model": self.flow_model, **basis, "buses": buses}

    def __repr__(self) -> str:
        return f"<Hosting: {len(self.buses)} buses>"


@dataclass(frozen=True)
class HostingSwitching:
    """Where generation spread in proportion to demand first breaks a limit, before and after. None if it never does."""

    open_lines: tuple[str, ...]
    operations: int
    before: Breach | None
    after: Breach | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
