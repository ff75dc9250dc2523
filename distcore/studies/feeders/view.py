"""What the two studies that build things found."""

from __future__ import annotations

from collections.abc import Sequence

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.results.network_map import Shading
from distcore.results.sentences import Figure, duration, kilowatts, percent
from distcore.results.view import Card, Charts, Investments, MapView, StudyView, Tables
from distcore.studies.feeders import charts as feeder_charts
from distcore.studies.feeders import presentation as feeders
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.result import FeederPlan
from distcore.words import counted


class FeedersView(StudyView[FeederPlan]):
    @property
    def shown(self) -> Candidate:
        """The one that the details are about, unless another is picked."""
        return self.result.recommended or self.result.candidates[0]

    def map_of(self, candidate: Candidate) -> MapView:
        strokes, marks = feeder_charts.candidate_overlays(candidate)
        today = branches_of(self.case).query("status == 'open'")["line"]
        opened, caption = [line for line in today if line not in candidate.lines], feeders.route_sentence(candidate)
        return MapView(self.case, None, marks, opened, strokes, Shading("line", []), caption=caption)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return "Planning feeders", f"{progress.activity}."

    @property
    def investments(self) -> Investments:
        works: Investments = {
            ("line", row.Index): f"{row.conductor}, {row.status}" for row in self.result.sections.itertuples()
        }
        return works | {("bus", site): "new substation" for site in self.result.sites.index}

    def _headline(self) -> str:
        return feeders.headline(self.case, self.result)

    def _proof(self) -> str:
        checked = f"Every sample was checked by AC power flow; {duration(self.result.seconds)}."
        return f"{feeders.basis_sentence(self.result)} {checked}"

    def _warnings(self) -> Sequence[str]:
        return feeders.warnings(self.result)

    def _notes(self) -> Sequence[str]:
        plan = self.result
        flags = [f"{feeders.name(feeder)}: {feeder.flag}" for feeder in plan.best if feeder.flag and feeder.rank > 1]
        return [*flags, feeders.work_sentence(plan), feeders.cheaper_sentence(self.case, plan), *plan.notes]

    def _assumed(self) -> str:
        return feeders.assumed(self.case, self.result)

    def _figures(self) -> list[Figure]:
        whole_plan = Figure.plain("Cost of the whole plan", self.result.cost, self.money)
        if not (chosen := self.result.recommended):
            return [whole_plan]
        return [
            Figure.plain("Length", chosen.length_km, "{:,.1f} km".format),
            Figure.plain("Losses, P99", chosen.losses_p99_kw, kilowatts),
            Figure.plain("Mean loading", chosen.loading, percent),
            Figure.plain(
                "Seeds that agree", chosen.recommended_share if self.result.seeds > 1 else None, percent, False
            ),
            whole_plan,
        ]

    def _more_figures(self) -> list[Figure]:
        chosen = self.result.recommended
        return [Figure.plain("Cost of the best feeder", self.result.line_cost(chosen), self.money)] if chosen else []

    def _card(self) -> Card:
        if not (chosen := self.result.recommended):
            return Card("No feeder", self.headline, True)
        best = f"The line work for the best of {counted(len(self.result.candidates), 'candidate')}"
        sites = feeders.site_words(self.case, self.result, chosen)
        sentence = f"{best}: {chosen.length_km:,.1f} km from {feeders.name(chosen)}{sites}."
        doubtful = self.result.warnings or not self.result.flow or self.result.flow.violations
        return Card(self.money(self.result.line_cost(chosen)), sentence, bool(doubtful))

    def _map(self) -> MapView:
        plan = self.result
        strokes, marks = feeder_charts.plan_overlays(plan)
        opened, shading = (
            list(branches_of(plan.case).query("status == 'open'")["line"]),
            feeder_charts.plan_shading(plan),
        )
        return MapView(self.case, None, marks, opened, strokes, shading, caption=feeders.plan_sentence(self.case, plan))

    def _tables(self) -> Tables:
        return {
            "Ranking": feeders.ranking_table(self.result),
            **feeders.plan_tables(self.result),
            "Stability": feeders.stability_table(self.result),
            "No route": feeders.rejection_table(self.result),
        }

    def _long_tables(self) -> Tables:
        return feeders.candidate_tables(self.case, self.result)

    def _charts(self) -> Charts:
        plan, shown, axes, currency = self.result, self.shown, ("cost", "losses_p99_kw"), self.case.settings.currency
        charts: Charts = {"Efficiency": lambda: feeder_charts.frontier_chart(plan, shown, axes, currency)}
        if len(shown.by_penetration().columns):
            charts["Open point against DG"] = lambda: feeder_charts.level_heat_map(shown, False)
        return charts

    def _captions(self) -> dict[str, str]:
        return {
            "Ranking": feeders.RANKING_BASIS,
            "Feeders": feeders.check_sentence(self.result),
            "Stability": f"The ranking was made with {counted(self.result.seeds, 'seed')}. These won with any of them.",
            "Efficiency": feeders.efficiency_sentence(self.result, self.shown),
            "Open point against DG": feeders.open_point_sentence(self.shown),
        }


VIEW = FeedersView
