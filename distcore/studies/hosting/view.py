"""How hosting capacity is shown."""

from __future__ import annotations

from collections.abc import Sequence

from distcore.case.branches import branches_of
from distcore.results.differences import Measure, Names, by_measure, with_switches
from distcore.results.network_map import change_marks
from distcore.results.sentences import Figure, kilowatts, whole
from distcore.results.view import Card, MapView, ResultView, StudyView, Tables
from distcore.studies.hosting import presentation as hosting
from distcore.studies.hosting.presentation import unrated_note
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
        return hosting.detail(self.result)

    def _warnings(self) -> Sequence[str]:
        return [unrated_note(self.case), *hosting.reliance_warnings(self.result.internals.checked)]

    def _notes(self) -> Sequence[str]:
        result = self.result
        return [
            hosting.switching_sentence(self.case, result.switching) if result.switching else "",
            hosting.checked_sentence(result),
            hosting.broken_today(result.internals.checked, hosting.weakest_limit(result)),
            hosting.own_limits(self.case),
        ]

    def _figures(self) -> list[Figure]:
        if (buses := hosting.limited_buses(self.result)).empty:
            return [Figure.plain("Buses studied", len(self.result.buses), whole, None)]
        rooms = {"Least room": 0, "Typical room": 0.5, "Most room": 1}
        return [
            *(Figure.plain(label, buses["kw"].quantile(share), kilowatts, False) for label, share in rooms.items()),
            Figure.plain("Buses limited by voltage", buses["limit"].str.contains("voltage").sum(), whole, None),
        ]

    def _card(self) -> Card:
        if (room_kw := hosting.limited_buses(self.result)["kw"]).empty:
            return Card("No figure", self.headline)
        weakest = f"The weakest, {named('bus', room_kw.idxmin())}, takes {kilowatts(room_kw.min())}."
        if len(self.result.buses) < len(self.case.table("buses")):
            weakest += f" The study was stopped after {counted(len(self.result.buses), 'bus')}."
        said = [
            f"A typical bus has room for a generator of this size {hosting.basis(self.result)}.",
            weakest,
            *self.warnings,
        ]
        return Card(kilowatts(room_kw.median()), " ".join(said))

    def _map(self) -> MapView:
        best, today = self.result.switching, branches_of(self.case).query("status == 'open'")["line"]
        marks = change_marks(today, best.open_lines) if best else []
        caption = f"Each bus by the most that one more generator can feed in there, {hosting.basis(self.result)}."
        return MapView(self.case, self.result.flow, marks, shading=hosting.shading(self.result), caption=caption)

    def _tables(self) -> Tables:
        return {"Buses, least room first": hosting.bus_table(self.result)}


VIEW = HostingView
