"""What the restoration of one fault found, and that of all faults in turn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from distcore.studies.restoration.contingency import Contingency
from distcore.studies.restoration.result import Moment, Restoration
from distcore.views import contingency, restoration
from distcore.views.findings.finding import Card, Drawings, MapView, StudyFinding, Tables, flow_or_none, limit_figures
from distcore.views.network import flow_tables
from distcore.views.sentences import Figure, kilowatts, limits_sentence, percent, whole
from distcore.words import counted


class RestorationFinding(StudyFinding[Restoration]):
    @cached_property
    def moments(self) -> list[Moment]:
        return self.result.moments

    def map_at(self, step: int) -> MapView:
        """At one of the `moments`."""
        moment, marks = self.moments[step], restoration.marks(self.result, step)
        when = "after the last step" if step == len(self.moments) - 1 else "at this step"
        caption = f"{kilowatts(moment.cut_off_kw) if moment.cut_off_kw else 'No demand'} is without supply {when}."
        return MapView(self.case, moment.flow, marks, moment.open_lines, caption=caption)

    def _headline(self) -> str:
        return restoration.headline(self.case, self.result)

    def _proof(self) -> str:
        return restoration.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        broken = f"{limits_sentence(self.result.after)} A limit that was broken before the fault may get no worse."
        return [restoration.switching_warning(self.result), broken if self.result.after.violations else ""]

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
        return Card("All restored" if self.result.interrupted.buses else "No outage", self.headline)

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

    def _charts(self) -> Drawings:
        return {"Supply restored": lambda: restoration.restored_chart(self.result, len(self.moments) - 1)}


class ReliabilityFinding(StudyFinding[Contingency]):
    @cached_property
    def outage_map(self) -> MapView | None:
        """The other way to shade the map, if there are failure rates."""
        if not (found := self.result.reliability):
            return None
        shading = contingency.outage_shading(found.buses["outage_h_per_year"])
        return MapView(self.case, self.map.flow, shading=shading, caption="Each bus by its hours without supply.")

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
