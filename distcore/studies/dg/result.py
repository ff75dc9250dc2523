"""What the comparison of DG levels hands back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.powerflow.flow import try_flow
from distcore.powerflow.phase_rules import flow_model
from distcore.powerflow.result import PowerFlow
from distcore.studies.dg.yearly import DgYear
from distcore.studies.hosting.conditions import PEAK, DgSnapshot
from distcore.studies.hosting.headroom import Breach
from distcore.studies.json_rows import records

AS_SWITCHED, RECONFIGURED, TIES_CLOSED = "As switched", "Reconfigured", "Ties closed"
FIGURES = ("losses_kw", "vmin_pu", "vmax_pu", "highest_loading", "reverse_kw", "violations")


@dataclass(frozen=True, eq=False)
class DgInternals:
    """What the study's own modules need of a result. Not part of the public interface."""

    case: Case
    tabulated: dict[str, DgSnapshot]  # by name: the snapshot that the table shows for each demand
    checked: Sequence[DgSnapshot]  # each demand with each state of the existing generators
    switching: dict[tuple[float, str, str], Array | None]  # the closed lines, by penetration, demand and operation


@dataclass(frozen=True)
class PhaseLimit:
    """The first limit to break in the unbalanced flow without a remedy, in the steps that were checked."""

    breach: Breach | None
    checked_steps: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class DgComparison:
    """`table` has a row for each level, condition and way of operating.

    With random placement its figures are medians, and their `_p5` and `_p95` columns the band round them.
    `reconfigured_open_lines` is the one switching that holds up to `reconfigured_breach`; None if it is today's.
    With profiles, `table` has peak demand only, the two breaches are those over all steps, and `year` has the rest.
    """

    table: pd.DataFrame
    first_breach: Breach | None
    reconfigured_breach: Breach | None
    counts_own_generators: bool
    seconds: float
    reconfigured_open_lines: tuple[str, ...] | None
    internals: DgInternals
    year: DgYear | None = None
    by_phase: PhaseLimit | None = None  # for a three-phase case with profiles
    is_complete: bool = True  # False if it was stopped, or if time ran out before some remedies

    @property
    def flow_model(self) -> str:
        """Which power flow the figures come from: "balanced" or "unbalanced". `by_phase` is always unbalanced."""
        return flow_model(self.internals.tabulated[PEAK].network)

    def flow(
        self, penetration: float, condition: str = PEAK, operation: str = AS_SWITCHED, generators: str | None = None
    ) -> PowerFlow | None:
        """With random placement, of the first sample. None if it does not converge.

        The existing generators are as in the table, unless `generators` gives the state that a `Breach` names.
        """
        closed = self.internals.switching.get((penetration, condition, operation))
        if closed is None:
            return None
        states = (each for each in self.internals.checked if (each.name, each.generators) == (condition, generators))
        flow = try_flow(next(states, self.internals.tabulated[condition]).at(penetration, 0), closed)
        return PowerFlow(flow) if flow else None

    def curve(self, condition: str = PEAK, operation: str = AS_SWITCHED) -> pd.DataFrame:
        rows = self.table[(self.table["condition"] == condition) & (self.table["operation"] == operation)]
        return rows.set_index("penetration")

    @property
    def yearly_losses_kwh(self) -> pd.Series | None:
        """As switched, over the profiles scaled to a year, or else over the case's load levels if it has them."""
        if self.year:
            series = self.year.spread.steps.year
            return self.year.curve()["losses_kwh"] * (1 if series.is_year else 8760 / series.hours)
        parts = [
            self.curve(name)["losses_kw"] * level.hours
            for name, level in self.internals.tabulated.items()
            if level.hours
        ]
        return sum(parts[1:], parts[0]) if parts else None

    @property
    def least_losses_penetration(self) -> float | None:
        losses = self.curve()["losses_kw"] if self.yearly_losses_kwh is None else self.yearly_losses_kwh
        return float(losses.idxmin()) if losses.notna().any() else None

    def to_dict(self) -> dict[str, Any]:
        """What `distcore dg --json` prints."""
        levels = self.curve()[["converged", *FIGURES]].assign(
            reconfigured_losses_kw=self.curve(PEAK, RECONFIGURED)["losses_kw"],
            ties_closed_losses_kw=self.curve(PEAK, TIES_CLOSED)["losses_kw"],
            yearly_losses_kwh=self.yearly_losses_kwh,
        )
        if self.year:
            levels = levels.join(self.year.curve().drop(columns=["remedy", "vmin_pu", "vmax_pu"]))
        return (
            (self.year.to_dict() if self.year else {})
            | ({"by_phase": asdict(self.by_phase)} if self.by_phase else {})
            | {
                "seconds": self.seconds,
                "is_complete": self.is_complete,
                "flow_model": self.flow_model,
                "counts_own_generators": self.counts_own_generators,
                "least_losses_penetration": self.least_losses_penetration,
                "first_breach": self.first_breach and asdict(self.first_breach),
                "reconfigured_breach": self.reconfigured_breach and asdict(self.reconfigured_breach),
                "reconfigured_open_lines": self.reconfigured_open_lines and list(self.reconfigured_open_lines),
            }
            | {"levels": records(levels), "rows": records(self.table)}
        )

    def __repr__(self) -> str:
        return f"<DgComparison: {len(self.curve())} levels>"
