"""What the two studies that build things found."""

from __future__ import annotations

from collections.abc import Sequence

from distcore.case.branches import branches_of
from distcore.studies.expansion.result import NEW_LINE, Expansion
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.result import FeederPlan
from distcore.views import expansion, expansion_charts, feeder_charts, feeders
from distcore.views.findings.finding import Card, Drawings, MapView, StudyFinding, Tables, flow_or_none
from distcore.views.network_map import Shading
from distcore.views.sentences import Figure, duration, gap_percent, kilowatts, per_unit, percent, whole
from distcore.words import counted


class FeedersFinding(StudyFinding[FeederPlan]):
    @property
    def shown(self) -> Candidate:
        """The one that the details are about, unless another is picked."""
        return self.result.recommended or self.result.candidates[0]

    def map_of(self, candidate: Candidate) -> MapView:
        strokes, marks = feeder_charts.candidate_overlays(candidate)
        today = branches_of(self.case).query("status == 'open'")["line"]
        opened, caption = [line for line in today if line not in candidate.lines], feeders.route_sentence(candidate)
        return MapView(self.case, None, marks, opened, strokes, Shading("line", []), caption=caption)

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

    def _charts(self) -> Drawings:
        plan, shown, axes, currency = self.result, self.shown, ("cost", "losses_p99_kw"), self.case.settings.currency
        charts: Drawings = {"Efficiency": lambda: feeder_charts.frontier_chart(plan, shown, axes, currency)}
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


class ExpansionFinding(StudyFinding[Expansion]):
    @property
    def has_answer(self) -> bool:
        return self.result.status != "infeasible"

    def map_at(self, stage: str, since_today: bool = False) -> MapView:
        """With new lines, all stages are laid out as the last, so that the network grows in place."""
        result, case = self.result, self.result.case_at(stage)
        marks, strokes, shading = expansion_charts.works_on_map(result, stage, since_today)
        placed = result.case_at(result.stages.index[-1]) if (result.works["work"] == NEW_LINE).any() else self.case
        whole_plan = f"At the end of the plan, with {expansion.works_in_words(result.works)}."
        caption = whole_plan if since_today else expansion.stage_sentence(result, stage)
        return MapView(case, flow_or_none(case), marks, None, strokes, shading, placed, caption=caption)

    def _headline(self) -> str:
        return expansion.headline(self.result)

    def _proof(self) -> str:
        return expansion.proof_sentence(self.result)

    def _notes(self) -> Sequence[str]:
        return [*filter(None, [expansion.switching_sentence(self.result)]), *self.result.notes]

    def _assumed(self) -> str:
        return f"Money is in {self.case.settings.currency}. {expansion.assumed(self.case)}"

    def _figures(self) -> list[Figure]:
        stages = self.result.stages
        return [
            Figure.plain("Total, present value", self.result.total_cost, self.money),
            Figure.plain("Of which investment", stages["investment_cost"].sum(), self.money),
            Figure.plain("Of which losses", stages["losses_cost"].sum(), self.money),
            Figure.plain("Of which substation running", stages["running_cost"].sum() or None, self.money),
            Figure.plain("Peak demand at the end", stages["demand_kw"].iloc[-1], kilowatts, None),
            Figure.plain("Lowest voltage", stages["lowest_voltage_pu"].min(), per_unit, False),
        ]

    def _more_figures(self) -> list[Figure]:
        return [
            Figure.plain("First stage's investment", self.result.stages["investment"].iloc[0], self.money),
            Figure.plain("Works", len(self.result.works), whole, None),
            Figure.plain("Gap", self.result.gap, gap_percent),
        ]

    def _card(self) -> Card:
        if not self.has_answer:
            return Card("No plan", "No plan was found that keeps all limits and budgets.", True)
        stages, years = self.result.stages, self.result.stages["years"].sum()
        span = f"over {years:g} year{'s' * int(years != 1)}"
        if self.result.works.empty:
            return Card("Nothing to build", expansion.without_works_sentence(self.result, span))
        invested, total = self.money(stages["investment_cost"].sum()), self.money(self.result.total_cost)
        return Card(total, f"The cost {span} in today's money: {invested} to build, the rest to run the network.")

    def _map(self) -> MapView:
        return self.map_at(self.result.stages.index[-1], since_today=True)

    def _tables(self) -> Tables:
        switching = {"Switching": expansion.switching_table(self.result)} if len(self.result.switching) else {}
        return {"Works": expansion.works_table(self.result), **switching, "Stages": expansion.stage_table(self.result)}

    def _captions(self) -> dict[str, str]:
        return {"Switching": expansion.NOT_AN_ORDER} if len(self.result.switching) else {}

    def _long_tables(self) -> Tables:
        return {"Substations": self.result.substations, "Open lines": expansion.open_line_table(self.result)}

    def _charts(self) -> Drawings:
        charts: Drawings = {
            "Spending": lambda: expansion_charts.spending_chart(self.result),
            "Substation loading": lambda: expansion_charts.loading_chart(self.result),
            "Lowest voltage": lambda: expansion_charts.voltage_chart(self.result),
        }
        return {title: draw for title, draw in charts.items() if title != "Spending" or len(self.result.works)}
