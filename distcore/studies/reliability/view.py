"""How the sweep of all faults is shown."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.results.differences import Measure, Names, by_measure
from distcore.results.sentences import Figure, kilowatts, percent
from distcore.results.view import (
    Card,
    MapView,
    ResultView,
    StudyView,
    Tables,
    flow_or_none,
)
from distcore.studies.reliability import presentation as contingency
from distcore.studies.reliability.result import Contingency
from distcore.words import counted


class ReliabilityView(StudyView[Contingency]):
    @cached_property
    def outage_map(self) -> MapView | None:
        """The other way to shade the map, if there are failure rates."""
        if not (found := self.result.reliability):
            return None
        shading = contingency.outage_shading(found.buses["outage_h_per_year"])
        return MapView(self.case, self.map.flow, shading=shading, caption="Each bus by its hours without supply.")

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        title = contingency.headline(case, progress.result) if progress.result else "Restoring each fault in turn"
        return title, contingency.progress_sentence(progress.best)

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        if not isinstance(base, ReliabilityView):
            return None
        measure = Measure("the load that a fault leaves dark", "line", kilowatts, 0.01, more_is_better=False)
        before, after = (view.result.faults["left_dark_kw"] for view in (base, self))
        return by_measure(self.map, measure, before, after, names)

    def _headline(self) -> str:
        return contingency.headline(self.case, self.result)

    def _proof(self) -> str:
        return contingency.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        return self.result.caveats

    def _notes(self) -> Sequence[str]:
        assumed = self.result.reliability.assumed if self.result.reliability else ()
        return [sentence for sentence in assumed if sentence not in self.result.caveats]

    def _assumed(self) -> str:
        return contingency.assumed_settings(self.case, self.result)

    def _figures(self) -> list[Figure]:
        """Each says so in its own label if faults were not searched."""
        unsearched = self.result.unsearched_count
        mark = f" ({counted(unsearched, 'fault')} not searched)" if unsearched else ""
        return [figure._replace(label=figure.label + mark) for figure in self._indices()]

    def _indices(self) -> list[Figure]:
        share = Figure.plain("Faults fully restorable", self.result.restorable_share, percent, False)
        if not (found := self.result.reliability):
            return [share, self._worst()]
        return [
            share,
            Figure.plain("SAIFI", found.saifi, "{:.3f} a year".format),
            Figure.plain("SAIDI", found.saidi_h, "{:.2f} h a year".format),
            Figure.plain("CAIDI", found.caidi_h, "{:.2f} h".format),
            Figure.plain("Energy not supplied a year", found.ens_kwh, lambda kwh: f"{kwh / 1000:,.2f} MWh"),
        ]

    def _more_figures(self) -> list[Figure]:
        return [self._worst()] if self.result.reliability else []

    def _worst(self) -> Figure:
        return Figure.plain("Most load left dark", self.result.faults["left_dark_kw"].max(), kilowatts)

    def _card(self) -> Card:
        faults = self.result.faults
        if faults.empty:
            return Card("No figure", self.headline)
        dark_kw, studied = faults["left_dark_kw"], counted(len(faults), "fault")
        stopped = " The rest were not studied." * (self.result.planned_count < self.result.fault_count)
        failed = ~faults["restored"].astype(bool)
        if not failed.any():
            return Card(f"0 of {studied}", f"After each of these line faults, switching restores everyone.{stopped}")
        sentence = f"These line faults leave customers dark until the repair; the worst, {kilowatts(dark_kw.max())}."
        if unsafe := int((faults["searched"].astype(bool) & ~faults["within_limits"].astype(bool)).sum()):
            sentence = f"{sentence if dark_kw.any() else ''} After {unsafe:,}, no plan keeps the limits.".strip()
        if unsearched := self.result.unsearched_count:
            sentence += f" Time ran out for {unsearched:,} of them, so there may be far fewer."
        unproved = int((failed & ~faults["proved"].astype(bool)).sum())
        sentence += f" For {unproved:,}, a better plan may exist." * bool(unproved and not unsearched)
        return Card(
            f"{'Up to ' * bool(unsearched or unproved)}{int(failed.sum()):,} of {studied}",
            sentence + stopped,
            True,
        )

    def _map(self) -> MapView:
        caption = "Each line by the load that a fault on it leaves dark after switching."
        return MapView(self.case, flow_or_none(self.case), shading=contingency.weak_spots(self.result), caption=caption)

    def _tables(self) -> Tables:
        tables = {
            "Faults, worst first": contingency.fault_table(self.case, self.result),
            "Ties that matter most": contingency.tie_table(self.case, self.result),
        }
        if found := self.result.reliability:
            tables["Reliability by bus"] = found.buses.sort_values("outage_h_per_year", ascending=False).reset_index()
        return tables


VIEW = ReliabilityView
