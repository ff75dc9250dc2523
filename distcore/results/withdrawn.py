"""The view of a saved result that this version can no longer rebuild."""

from __future__ import annotations

from distcore.results.findings import Card
from distcore.results.map_view import MapView
from distcore.results.sentences import Figure
from distcore.results.view import ResultView, Tables, flow_or_none


class WithdrawnView(ResultView):
    @property
    def has_answer(self) -> bool:
        return False

    def _headline(self) -> str:
        return "The saved result can no longer be shown."

    def _proof(self) -> str:
        return "It is kept in the study file until you solve again."

    def _figures(self) -> list[Figure]:
        return []

    def _card(self) -> Card:
        return Card("", "")

    def _map(self) -> MapView:
        return MapView(self.case, flow_or_none(self.case), caption="The network as it is switched today.")

    def _tables(self) -> Tables:
        return {}
