"""Presents hosting capacity."""

from __future__ import annotations

from collections.abc import Sequence

from distcore.results.differences import Measure, Names, by_measure, with_switches
from distcore.results.network import open_today
from distcore.results.network_map import change_marks
from distcore.results.sentences import Figure, duration, kilowatts, whole
from distcore.results.view import Card, MapView, ResultView, StudyView, Tables
from distcore.studies.dg.conditions import PEAK
from distcore.studies.dg.headroom import Breach
from distcore.studies.hosting import presentation as hosting
from distcore.studies.hosting.solve import Hosting
from distcore.words import counted, named


class HostingView(StudyView[Hosting]):
    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        if not isinstance(base, HostingView):
            return None
        measure = Measure("the hosting capacity", "bus", kilowatts, 0.5, 0.002)
        shaded = by_measure(self.map, measure, base.result.buses["kw"], self.result.buses["kw"], names)
        return with_switches(shaded, base.map.flow, self.map.flow, names)

    def _headline(self) -> str:
        return hosting.headline(self.result)

    def _proof(self) -> str:
        result = self.result
        count, studied = len(result.flow.buses), len(result.buses)
        stopped = f"Stopped after {studied:,} of {count:,} buses. " if studied < count else ""
        return f"{stopped}For one generator at a time, by AC power flow within 0.1 %; {duration(result.seconds)}."

    def _warnings(self) -> Sequence[str]:
        return [hosting.unrated_note(self.case), *hosting.reliance_warnings(self.result.internals.checked)]

    def _notes(self) -> Sequence[str]:
        result = self.result
        return [
            hosting.switching_sentence(self.case, result.switching) if result.switching else "",
            checked_sentence(result),
            hosting.broken_today(result.internals.checked, weakest_limit(result)),
        ]

    def _figures(self) -> list[Figure]:
        if (buses := hosting.limited_buses(self.result)).empty:
            return [Figure.plain("Buses studied", len(self.result.buses), whole, None)]
        labels = {"Min. hosting capacity": 0, "Median hosting capacity": 0.5, "Max. hosting capacity": 1}
        return [
            *(Figure.plain(label, buses["kw"].quantile(share), kilowatts, False) for label, share in labels.items()),
            Figure.plain("Buses limited by voltage", buses["limit"].str.contains("voltage").sum(), whole, None),
        ]

    def _card(self) -> Card:
        if (capacity_kw := hosting.limited_buses(self.result)["kw"]).empty:
            return Card("No figure", self.headline)
        weakest = f"The weakest, {named('bus', capacity_kw.idxmin())}, takes {kilowatts(capacity_kw.min())}."
        if len(self.result.buses) < len(self.case.table("buses")):
            weakest += f" The study was stopped after {counted(len(self.result.buses), 'bus')}."
        sentences = [
            f"A typical bus can host a generator of this size {hosting.basis(self.result)}.",
            weakest,
            *self.warnings,
        ]
        return Card(kilowatts(capacity_kw.median()), " ".join(sentences))

    def _map(self) -> MapView:
        best = self.result.switching
        marks = change_marks(open_today(self.case), best.open_lines) if best else []
        caption = f"Colours show how much one more generator can feed in at each bus, {hosting.basis(self.result)}."
        return MapView(self.case, self.result.flow, marks, shading=hosting.shading(self.result), caption=caption)

    def _tables(self) -> Tables:
        return {"Buses, lowest capacity first": hosting.bus_table(self.result)}


def checked_sentence(result: Hosting) -> str:
    said = []
    if any(demand.name == PEAK for demand in result.demands[1:]):
        said.append("at peak demand")
    if states := hosting.generator_states_words(result.internals.checked):
        said.append(f"with the existing generators {states}")
    return f"The figures also hold {', and '.join(said)}." if said else ""


def weakest_limit(result: Hosting) -> Breach | None:
    """The limit of the bus with the least capacity."""
    limited = hosting.limited_buses(result).join(result.limiting, how="inner")
    if limited.empty:
        return None
    weakest = limited.loc[limited["kw"].idxmin()]
    return Breach(0.0, *weakest[["condition", "limit", "element", "generators"]])


VIEW = HostingView
