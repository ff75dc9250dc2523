"""What the restoration of one fault found, and that of all faults in turn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.results.network import flow_tables
from distcore.results.sentences import Figure, kilowatts, limits_sentence, whole
from distcore.results.view import Card, Charts, MapView, StudyView, Tables, limit_figures
from distcore.studies.restoration import presentation as restoration
from distcore.studies.restoration.result import Moment, Restoration
from distcore.words import counted


class RestorationView(StudyView[Restoration]):
    @cached_property
    def moments(self) -> list[Moment]:
        return self.result.moments

    def map_at(self, step: int) -> MapView:
        """At one of the `moments`."""
        moment, marks = self.moments[step], restoration.marks(self.result, step)
        when = "after the last step" if step == len(self.moments) - 1 else "at this step"
        caption = f"{kilowatts(moment.cut_off_kw) if moment.cut_off_kw else 'No demand'} is without supply {when}."
        return MapView(self.case, moment.flow, marks, moment.open_lines, caption=caption)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        best = f"{kilowatts(progress.objective or 0)} dark after {counted(progress.best, 'operation')}"
        return f"Best so far: {best}", "Looking for a better plan, or the proof that there is none."

    def _headline(self) -> str:
        return restoration.headline(self.case, self.result)

    def _proof(self) -> str:
        return restoration.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        broken = f"{limits_sentence(self.result.after)} A limit that was broken before the fault may get no worse."
        return [*restoration.safety_warnings(self.result), broken if self.result.after.violations else ""]

    def _notes(self) -> Sequence[str]:
        return restoration.notes(self.case, self.result)

    def _figures(self) -> list[Figure]:
        lost, last = self.result.interrupted, self.moments[-1]
        return [
            Figure.plain("Interrupted", lost.demand_kw, kilowatts),
            Figure.plain("Customers interrupted", lost.customers, whole),
            Figure.plain("Left dark", last.cut_off_kw, kilowatts),
            Figure.plain("Customers left dark", last.customers_out, whole),
            Figure.plain("Operations", len(self.result.operations), whole),
            *limit_figures(self.result.after),
        ]

    def _card(self) -> Card:
        left = self.result.left_without_supply
        if left.buses:
            what = kilowatts(left.demand_kw) if left.demand_kw else counted(len(left.buses), "bus")
            return Card(f"{what} left dark", self.headline, True)
        warnings = restoration.safety_warnings(self.result)
        figure = "All restored" if self.result.interrupted.buses else "No outage"
        return Card(figure, " ".join([self.headline, *warnings[:1]]), bool(warnings))

    def _map(self) -> MapView:
        return self.map_at(len(self.moments) - 1)

    def _tables(self) -> Tables:
        return {
            "Switching order": restoration.sheet_table(self.case, self.result),
            "Load left dark": restoration.dark_table(self.result),
            "Interrupted by the switching": restoration.interruption_table(self.case, self.result),
        }

    def _long_tables(self) -> Tables:
        return flow_tables(self.result.after)

    def _charts(self) -> Charts:
        return {"Supply restored": lambda: restoration.restored_chart(self.result, len(self.moments) - 1)}


VIEW = RestorationView
