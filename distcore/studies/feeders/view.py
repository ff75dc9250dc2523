"""Presents a plan of primary feeders."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.optimization.progress import Progress
from distcore.results.findings import INVESTMENT, Action, Card, Sketch
from distcore.results.map_view import MapView
from distcore.results.network import open_today
from distcore.results.network_map import Shading
from distcore.results.network_view import investment_need
from distcore.results.sentences import Figure, assumptions, checking_flow, duration, kilowatts, per_unit, percent
from distcore.results.view import Charts, Investments, StudyView, Tables
from distcore.studies.expansion.security_report import SECURITY_CAPTIONS
from distcore.studies.feeders import charts as feeder_charts
from distcore.studies.feeders import presentation as feeders
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.options import PRICES
from distcore.studies.feeders.result import FeederPlan
from distcore.words import counted, named

_CHOICE = {
    "needed": "They give each substation in service a feeder to another. Each has the least lifetime cost of its pair, "
    "and its sections are enlarged where that pays or where the limits need it.",
    "every_pair": "The best by DEA of every pair. Sections are enlarged where that pays or where the limits need it.",
    "nothing": "",
}


class FeedersView(StudyView[FeederPlan]):
    plans_investments = True

    @property
    def covers_n_1(self) -> bool:  # type: ignore[override]
        """A note says that a completed plan meets N-1, or a warning that it does not."""
        return self.has_plan and self.result.internals.was_completed

    @property
    def shown(self) -> Candidate:
        """The candidate whose details are shown until the user picks another."""
        return self.result.recommended or self.result.candidates[0]

    def map_of(self, candidate: Candidate) -> MapView:
        strokes, marks = feeder_charts.candidate_overlays(candidate)
        today = open_today(self.case)
        opened, caption = [line for line in today if line not in candidate.lines], feeders.route_sentence(candidate)
        return MapView(self.case, None, marks, opened, strokes, Shading("line", []), caption=caption).framed()

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return "Planning feeders", f"{progress.activity}."

    @property
    def investments(self) -> Investments:
        built: Investments = {
            ("line", row.Index): f"{row.conductor}, {row.status}" for row in self.result.sections.itertuples()
        }
        return built | {("bus", site): work for site, work in self.result.sites["work"].items()}

    @property
    def has_plan(self) -> bool:
        return self.result.internals.planned is not None

    def _headline(self) -> str:
        plan = self.result
        if self.has_plan:
            return feeders.plan_sentence(self.case, plan)
        if not (chosen := plan.recommended):
            return "No feeder can be recommended: every candidate fails in the network or has no load on its route."
        opened, cost = named("line", chosen.open_line), self.money(chosen.work_cost)
        return f"Best feeder: {feeders.name(chosen)}, open at {opened}. Its line work costs {cost}."

    def _proof(self) -> str:
        ranking = f"{basis_sentence(self.result)} It took {duration(self.result.seconds)}."
        if is_three_phase(self.case):
            ranking = f"The routes, samples and ranking come from the balanced equivalent. {ranking}"
        if not self.has_plan:
            return ranking
        checked = f"Checked by {checking_flow(self.case)}; a cheaper plan may exist."
        return f"{feeders.check_sentence(self.result)} {checked} {ranking}"

    def _warnings(self) -> Sequence[str]:
        return self.result.warnings

    def _notes(self) -> Sequence[str]:
        plan, first = self.result, self.result.candidates[0]
        return [
            feeders.comparison_sentence(self.case, plan) if self.has_plan and plan.internals.was_completed else "",
            feeders.agreement_sentence(self.case, plan),
            f"{feeders.name(first)} ranks first but is not recommended. {first.flag}" if first.flag else "",
            feeders.flagged_sentence(plan),
            *plan.notes,
        ]

    def _assumed(self) -> str:
        settings = assumptions(self.case, "vmin_pu", "vmax_pu", *PRICES, "currency")
        return " ".join([*self.result.assumptions, settings]).strip()

    def _figures(self) -> list[Figure]:
        plan, horizon = self.result, self.result.horizon
        if not self.has_plan:
            return self._ranking_figures()
        return [
            Figure.plain("Investment", plan.cost, self.money),
            Figure.plain("Present value, with losses", plan.total_cost, self.money),
            Figure.plain("A short expansion search finds", plan.expansion_cost, self.money),
            Figure.plain(
                "Lowest voltage at the horizon", horizon.lowest_voltage_pu if horizon else None, per_unit, False
            ),
            Figure.plain("Highest loading at the horizon", horizon.highest_loading if horizon else None, percent),
        ]

    def _more_figures(self) -> list[Figure]:
        return self._ranking_figures() if self.has_plan else []

    def _ranking_figures(self) -> list[Figure]:
        if not (chosen := self.result.recommended):
            return []
        flow, stability = ", balanced" if is_three_phase(self.case) else "", chosen.recommended_share
        return [
            Figure.plain("Length of the best by DEA", chosen.length_km, "{:,.1f} km".format),
            Figure.plain(f"Its losses, P99{flow}", chosen.losses_p99_kw, kilowatts),
            Figure.plain(f"Its mean loading{flow}", chosen.loading, percent),
            Figure.plain("Its lifetime cost", chosen.lifetime_cost, self.money),
            Figure.plain("Ranking stability", stability if self.result.seeds > 1 else None, percent, False),
        ]

    def _card(self) -> Card:
        plan = self.result
        if not self.has_plan:
            best = plan.recommended
            return Card(self.money(best.work_cost) if best else "No feeder", self.headline, not best)
        built = f"The investment in {counted(len(plan.built), 'feeder')}, the laterals and the substations."
        return Card(self.money(plan.cost), f"{built} {feeders.check_sentence(plan)}", bool(plan.warnings))

    def planned_case(self) -> Case:
        return self.result.case

    def _actions(self) -> Iterator[Action]:
        plan = self.result
        if not (self.has_plan and plan.cost and plan.horizon):
            return
        if (network := plan.internals.network).served.holds and not network.horizon_problem:
            yield Action(
                investment_need(self.case),
                f"Build the plan with {counted(len(plan.built), 'primary feeder')}",
                f"It carries {kilowatts(network.horizon_kw - plan.horizon.unserved_kw)} at the horizon",
                self.money(plan.cost),
                f"{feeders.check_sentence(plan)} Checked by {checking_flow(self.case)}. "
                "Expansion says whether it is needed, and may find a cheaper plan.",
                self.caution,
                INVESTMENT,
            )

    def _sketch(self) -> Sketch | None:
        return Sketch.of(
            "Lifetime cost, by rank", (candidate.lifetime_cost or 0 for candidate in self.result.candidates)
        )

    def _map(self) -> MapView:
        plan = self.result
        if not self.has_plan:
            return self.map_of(self.shown)
        strokes, marks = feeder_charts.plan_overlays(plan)
        opened, shading = open_today(plan.case), feeder_charts.plan_shading(plan)
        return MapView(self.case, None, marks, opened, strokes, shading, caption="The planned network at the horizon.")

    def _tables(self) -> Tables:
        return {
            "Ranking": feeders.ranking_table(self.result),
            **feeders.plan_tables(self.result),
            "Lifetime cost": pd.DataFrame({"Where it differs from DEA": feeders.disagreements(self.case, self.result)}),
            "Stability": feeders.stability_table(self.result),
            "No route": feeders.rejection_table(self.result),
        }

    def _long_tables(self) -> Tables:
        """The details of every candidate."""
        case, plan = self.case, self.result

        def of_all(table_of: Callable[[Candidate], pd.DataFrame]) -> pd.DataFrame:
            tables = {candidate.rank: table_of(candidate) for candidate in plan.candidates}
            return pd.concat(tables, names=["rank"]).reset_index("rank").reset_index(drop=True)

        routes = [(c.rank, " – ".join(c.route), c.flag, feeders.efficiency_sentence(plan, c)) for c in plan.candidates]
        return {
            "Routes": pd.DataFrame(routes, columns=["rank", "route", "flag", "why"]),
            "Targets": of_all(lambda candidate: feeders.target_table(case, candidate)),
            "Open points": of_all(feeders.arrangement_table),
            "Open points against DG": of_all(feeders.level_table),
        }

    def _charts(self) -> Charts:
        plan, shown, axes, currency = self.result, self.shown, ("cost", "losses_p99_kw"), self.case.settings.currency
        charts: Charts = {"Efficiency": lambda: feeder_charts.frontier_chart(plan, shown, axes, currency)}
        if len(shown.by_penetration().columns):
            charts["Open point against DG"] = lambda: feeder_charts.level_heat_map(shown, False)
        return charts

    def _captions(self) -> dict[str, str]:
        return {
            **SECURITY_CAPTIONS,
            "Ranking": feeders.RANKING_BASIS,
            "Feeders": _CHOICE[self.result.internals.inputs.build],
            "Switching": feeders.switching_sentence(self.result),
            "Transfers": "At the horizon, a feeder loses its supply at one end and the other end feeds its whole "
            "route, within the emergency ratings. The operations are in no order.",
            "Against expansion": "The investment is as paid. The other figures are present values. "
            + feeders.LONGER_SEARCH,
            "Lifetime cost": feeders.agreement_sentence(self.case, self.result),
            "Stability": f"The ranking was made with {counted(self.result.seeds, 'seed')}. These won at least once.",
            "Efficiency": feeders.efficiency_sentence(self.result, self.shown),
            "Open point against DG": feeders.open_point_sentence(self.shown),
        }


def basis_sentence(plan: FeederPlan) -> str:
    proof = "Each route is proved to have the least losses" if plan.status == "optimal" else "Not all were routed"
    proof = "The routes were sought" if is_three_phase(plan.case) else proof
    routes = f"{proof} at a design flow of {plan.design_kw:,.6g} kW."
    checked = "by AC power flow" if plan.internals.holds else "without the rest of the network"
    samples = counted(plan.internals.inputs.samples, "sample")
    return f"{counted(len(plan.candidates), 'candidate')} checked {checked} in {samples}. {routes}"


VIEW = FeedersView
