"""Presents a plan of primary feeders."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.optimization.progress import Progress
from distcore.results.network import open_today
from distcore.results.network_map import Shading
from distcore.results.sentences import Figure, assumptions, checking_flow, duration, kilowatts, money, percent
from distcore.results.view import Card, Charts, Investments, MapView, StudyView, Tables
from distcore.studies.feeders import charts as feeder_charts
from distcore.studies.feeders import presentation as feeders
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.result import FeederPlan
from distcore.words import counted, listed, named


class FeedersView(StudyView[FeederPlan]):
    plans_investments = True

    @property
    def shown(self) -> Candidate:
        """The candidate whose details are shown until the user picks another."""
        return self.result.recommended or self.result.candidates[0]

    def map_of(self, candidate: Candidate) -> MapView:
        strokes, marks = feeder_charts.candidate_overlays(candidate)
        today = open_today(self.case)
        opened, caption = [line for line in today if line not in candidate.lines], feeders.route_sentence(candidate)
        return MapView(self.case, None, marks, opened, strokes, Shading("line", []), caption=caption)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return "Planning feeders", f"{progress.activity}."

    @property
    def investments(self) -> Investments:
        built: Investments = {
            ("line", row.Index): f"{row.conductor}, {row.status}" for row in self.result.sections.itertuples()
        }
        return built | {("bus", site): "new substation" for site in self.result.sites.index}

    def _headline(self) -> str:
        case, plan = self.case, self.result
        if not (chosen := plan.recommended):
            return "No feeder can be recommended: every candidate fails in the network or has no load on its route."
        opened = listed(named("line", line) for line in feeders.open_points(plan, chosen) or [chosen.open_line])
        cost = plan.line_cost(chosen)
        work = (
            f"The line work costs {money(cost, case.settings.currency)}" if cost else "Its lines cost nothing to build"
        )
        return f"Best feeder: {feeders.name(chosen)}, open at {opened}. {work}{site_words(case, plan, chosen)}."

    def _proof(self) -> str:
        checked = f"Every sample was checked by AC power flow; {duration(self.result.seconds)}."
        if is_three_phase(self.case):
            stages = " and that of each stage" * bool(len(self.case.table("demand")))
            checked = (
                "The routes, samples and ranking come from the balanced equivalent. The plan as switched was "
                f"checked by {checking_flow(self.case)}, at today's demand{stages}; {duration(self.result.seconds)}."
            )
        return f"{basis_sentence(self.result)} {checked}"

    def _warnings(self) -> Sequence[str]:
        plan = self.result
        found, first = [], plan.candidates[0]
        if first.flag:
            found.append(f"{feeders.name(first)} ranks first but is not recommended. {first.flag}")
        if flagged := [feeders.pair_name(candidate) for candidate in plan.best if candidate.flag]:
            taken = "The plan takes the one that fails least when built on its own."
            found.append(f"Every candidate is flagged for {listed(flagged)}. {taken}")
        if not plan.flow or plan.flow.violations:
            found.append("The whole network does not keep its limits with the plan; the plan's notes say where.")
        return [*found, *plan.warnings]

    def _notes(self) -> Sequence[str]:
        plan = self.result
        flags = [f"{feeders.name(feeder)}: {feeder.flag}" for feeder in plan.best if feeder.flag and feeder.rank > 1]
        return [
            *flags,
            feeders.switching_sentence(plan),
            work_sentence(plan),
            cheaper_sentence(self.case, plan),
            *plan.notes,
        ]

    def _assumed(self) -> str:
        return " ".join([*self.result.assumptions, assumptions(self.case, "vmin_pu", "vmax_pu", "currency")]).strip()

    def _figures(self) -> list[Figure]:
        whole_plan = Figure.plain("Cost of the whole plan", self.result.cost, self.money)
        if not (chosen := self.result.recommended):
            return [whole_plan]
        flow = ", balanced" * is_three_phase(self.case)
        return [
            Figure.plain("Length", chosen.length_km, "{:,.1f} km".format),
            Figure.plain(f"Losses, P99{flow}", chosen.losses_p99_kw, kilowatts),
            Figure.plain(f"Mean loading{flow}", chosen.loading, percent),
            Figure.plain(
                "Ranking stability", chosen.recommended_share if self.result.seeds > 1 else None, percent, False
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
        sites = site_words(self.case, self.result, chosen)
        sentence = f"{best}: {chosen.length_km:,.1f} km from {feeders.name(chosen)}{sites}."
        needs_attention = self.result.warnings or not self.result.flow or self.result.flow.violations
        return Card(self.money(self.result.line_cost(chosen)), sentence, bool(needs_attention))

    def planned_case(self) -> Case:
        return self.result.case

    def _map(self) -> MapView:
        plan = self.result
        strokes, marks = feeder_charts.plan_overlays(plan)
        opened, shading = open_today(plan.case), feeder_charts.plan_shading(plan)
        return MapView(self.case, None, marks, opened, strokes, shading, caption=feeders.plan_sentence(self.case, plan))

    def _tables(self) -> Tables:
        return {
            "Ranking": feeders.ranking_table(self.result),
            **feeders.plan_tables(self.result),
            "Stability": feeders.stability_table(self.result),
            "No route": feeders.rejection_table(self.result),
        }

    def _long_tables(self) -> Tables:
        case, plan = self.case, self.result
        """The details of every candidate."""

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
            "Ranking": feeders.RANKING_BASIS,
            "Feeders": feeders.check_sentence(self.result),
            "Stability": f"The ranking was made with {counted(self.result.seeds, 'seed')}. These won at least once.",
            "Efficiency": feeders.efficiency_sentence(self.result, self.shown),
            "Open point against DG": feeders.open_point_sentence(self.shown),
        }


def site_words(case: Case, plan: FeederPlan, feeder: Candidate) -> str:
    """The new substations that a feeder needs, as the end of a sentence on its cost."""
    prices = plan.sites["cost"][plan.sites.index.isin(feeder.pair)]
    if prices.empty:
        return ""
    price = "" if prices.isna().any() else f" for {money(prices.sum(), case.settings.currency)}"
    return f"; it also needs {counted(len(prices), 'new substation')}{price}"


def basis_sentence(plan: FeederPlan) -> str:
    proof = "Each route is proved to have the least losses" if plan.status == "optimal" else "Not all were routed"
    proof = "The routes were sought" if is_three_phase(plan.case) else proof
    routes = f"{proof} at a design flow of {plan.design_kw:,.6g} kW."
    count = counted(len(plan.candidates), "candidate")
    if not (chosen := plan.recommended):
        return f"{count}. {routes}"
    if not plan.internals.holds:
        return f"Rank {chosen.rank} of {count}, each checked without the rest of the network. {routes}"
    return (
        f"Rank {chosen.rank} of {count}. In the whole network, either end alone carries it and its laterals within "
        f"their limits, in {counted(plan.internals.inputs.samples, 'sample')} of demand and DG. {routes}"
    )


def work_sentence(plan: FeederPlan) -> str:
    """Why the line work of the recommended feeder is not the cost in the ranking."""
    if not (chosen := plan.recommended):
        return ""
    sections = plan.sections.loc[list(chosen.lines)]
    kept, count = sections["work"] == "keep", counted(len(sections), "section")
    reasons = [f"keeps {kept.sum()} of its {count}, where the existing line is as good"] if kept.any() else []
    if larger := (~kept & (sections["conductor"] != chosen.conductor)).sum():
        reasons.append(f"builds {counted(larger, 'shared section')} in another feeder's larger conductor")
    return f"The ranking prices this feeder as a new line. The plan {', and '.join(reasons)}." if reasons else ""


def cheaper_sentence(case: Case, plan: FeederPlan) -> str:
    """Name a cheaper candidate for the same pair. DEA has no prices, so its winner may pay much for low losses."""
    if not (chosen := plan.recommended):
        return ""
    cheapest = min((c for c in plan.candidates if c.pair == chosen.pair and not c.flag), key=lambda c: c.work_cost)
    price = money(cheapest.work_cost, case.settings.currency)
    if cheapest is chosen:
        return ""
    return (
        f"The ranking puts no price on losses or loading. Built on its own, the cheapest that holds for this pair is "
        f"{cheapest.conductor} (rank {cheapest.rank}), with {price} of line work."
    )


VIEW = FeedersView
